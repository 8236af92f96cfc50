"""The ledger's promise, on samples that no instrument would give."""

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pumpmon.measure.ledger import Ledger
from pumpmon.measure.sample import Inputs, Sample
from pumpmon.measure.sums import total, values_of

STEPS = st.lists(
    st.tuples(
        st.integers(1, 2000),  # seconds since the last
        st.none() | st.floats(0, 100),  # kW
        st.none() | st.tuples(st.floats(0, 50), st.integers(1, 5000)),  # a claim's kWh and seconds
    ),
    min_size=1,
    max_size=30,
)


def samples_of(steps):
    time_ms = 10**9
    for step_s, kw, claim in steps:
        time_ms += 1000 * step_s
        yield Sample(
            pump="p",
            time_ms=time_ms,
            status="running",
            reason=None,
            inputs=Inputs(meter_kw=kw),
            flow_gpm=1000,
            head_ft=200,
            input_kw=kw,
            specific_gravity=None,
            powered=kw and kw > 20,
            started=False,
            flow_estimated=False,
            step_ms=1000 * step_s,
            gap_ms=1000 * max(step_s - 600, 0),
            counted_kwh=claim and claim[0],
            counted_kwh_ms=1000 * claim[1] if claim else 0,
        )


@given(STEPS)
def test_no_interval_holds_more_than_its_time_and_posting_in_parts_changes_nothing(steps):
    at_once, in_parts, parts = Ledger(), Ledger(), []
    for sample in samples_of(steps):
        at_once.add(sample)
        in_parts.add(sample)
        parts += in_parts.take().sums.values()
    intervals = at_once.take().sums.values()
    assert all(sums.energy_s < 900.001 and sums.paired_s <= sums.energy_s + 1e-6 for sums in intervals)
    assert values_of(total(parts)) == approx(values_of(total(intervals)), abs=1e-5)


@given(STEPS, st.floats(0, 500), st.integers(1, 20_000))
def test_a_claim_is_the_whole_amount_for_its_time_whatever_was_there(steps, kwh, span_s):
    *earlier, last = samples_of([*steps, (10, 50, (kwh, span_s))])
    ledger = Ledger(low=last.time_ms - 1000 * span_s)
    for sample in (*earlier, last):
        ledger.add(sample)
    sums = total(ledger.take().sums.values())
    assert (sums.kwh, sums.energy_s) == approx((kwh, span_s), abs=1e-6)

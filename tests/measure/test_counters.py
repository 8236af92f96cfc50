import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pumpmon.config.devices import Point
from pumpmon.measure.counters.counter import Bounds, Counter
from pumpmon.measure.counters.evidence import Witness
from pumpmon.measure.sample import Tick

KWH = Point(address=0, type="float32", unit="kWh")
WIDE = Point(address=0, type="uint32", unit="count")
NARROW = Point(address=0, type="uint16", unit="count")


def counter_for(point):
    """A count is 1 Wh, and the motor could be of up to 1000 kW."""
    per_kw = 1 if point is KWH else 1000
    return Counter(point, Bounds(standing=2 * per_kw, assumed=1000 * per_kw, ceiling=5000 * per_kw))


def amounts(point, values, step_ms=10_000):
    """What each reading adds, in counts; or in kWh for a kWh point."""
    counter = counter_for(point)
    claims = [counter.update(Tick(at * step_ms, step_ms, step_ms), value, Witness()) for at, value in enumerate(values)]
    return [claim.amount if claim else 0 for claim in claims]


@pytest.mark.parametrize(
    ("point", "values", "total"),
    [
        pytest.param(KWH, [3737.0, 0, 0, 3737.4], 0.4, id="drops to zero and returns"),
        pytest.param(KWH, [3737.0, *[0] * 50, 3750.0], 13, id="stays at zero for long"),
        pytest.param(KWH, [0, 3737.0, 3737.2, 3737.4], 0.4, id="the first reading is the glitch"),
        pytest.param(KWH, [3737.0, 3737.2, 3737.1999, 3737.4], 0.4, id="rounding takes it back a little"),
        pytest.param(WIDE, [900000, 3, 5, 8], 5, id="is reset"),
        pytest.param(NARROW, [65530, 4], 10, id="wraps"),
        pytest.param(NARROW, [40000, 40010, 3, 13], 20, id="is reset, as a wrap would be too much"),
        pytest.param(NARROW, [40000, 40100, *[0] * 200, 10], 110, id="is reset and rests"),
        pytest.param(WIDE, [100, 110, 1_000_120, 130, 140], 40, id="jumps up and comes back"),
        pytest.param(WIDE, [100, 110, 900, 130, 140], 40, id="jumps up a little and comes back"),
        pytest.param(WIDE, [100, 110, 1_000_120, 1_000_120, 140], 40, id="jumps up for two polls"),
        pytest.param(WIDE, [100, 110, 5_000_000, 5_000_010], 20, id="the meter is replaced"),
        pytest.param(WIDE, [100, 102, 104, 400, 700, 1000], 900, id="the pump starts after idling"),
        pytest.param(WIDE, [100, None, None, 130], 30, id="is not read for a while"),
        pytest.param(Point(address=0, type="int16", unit="count"), [32760, -32766], 10, id="a signed one wraps"),
        pytest.param(Point(address=0, type="uint32", rollover=10**6, unit="count"), [999_995, 5], 10, id="rolls over"),
    ],
)
def test_a_counter_that(point, values, total):
    added = amounts(point, values)
    assert sum(added) == approx(total, abs=1e-6)
    assert min(added) >= 0


def test_a_counter_that_could_have_gone_round_unseen_adds_nothing():
    counter = counter_for(NARROW)
    for time_ms, value in ((0, 0), (10_000, 500)):
        counter.update(Tick(time_ms, 10_000, 10_000), value, Witness())
    assert counter.update(Tick(10_000_000, 9_990_000, 30_000), 700, Witness()) is None
    claims = [
        counter.update(Tick(10_000_000 + at * 10_000, 10_000, 10_000), 700 + 500 * at, Witness()) for at in (1, 2)
    ]
    assert claims[1] == (1000, 20_000, 0)


@given(
    st.integers(0, 65535),
    st.lists(st.tuples(st.integers(20, 50), st.sampled_from([None] * 6 + ["unread", "zero", "high"])), min_size=1),
)
def test_totals_are_exact_through_wraps_and_lone_glitches(start, steps):
    # Each odd reading is followed by a good one, which is what shows it to be odd.
    steps = [(40, None), (40, None), *itertools.chain.from_iterable((step, (30, None)) for step in steps)]
    true = list(itertools.accumulate(count for count, _ in steps))
    values = []
    for total, (_, fault) in zip(true, steps, strict=True):
        value = (start + total) % 65536
        glitch = {"unread": None, "zero": 0 if 500 < value < 65000 else None, "high": (value + 30000) % 65536}
        values.append(glitch.get(fault, value))
    assert sum(amounts(NARROW, values)) == approx(true[-1] - true[0])

"""Claims and withdrawals that reach back over many more samples than a ledger holds."""

import random
import tracemalloc

import pytest
from pytest import approx

from pumpmon.backfill.recompute import recompute
from pumpmon.measure.ledger import Ledger
from pumpmon.measure.sample import ENERGY, FLOW, HEAD, POWER, Inputs, Sample
from pumpmon.measure.sums import SUM_FIELDS, total, values_of
from pumpmon.store import intervals, ledger_feed
from pumpmon.store import samples as stored
from pumpmon.times import END_OF_TIME, HOUR_MS
from tests.support.station import ON, PLAIN, T0

COUNTED = PLAIN + 'energy = "d.kwh"'


@pytest.fixture(autouse=True)
def _short_blocks(monkeypatch):
    monkeypatch.setattr(ledger_feed, "_BLOCK", 20)
    monkeypatch.setattr(intervals, "_SAMPLES_AT_ONCE", 100)


def outage(hours):
    """The meter shows 50 kW and the counter counts 52. It is unreadable but for the first hour and the last."""
    end_s = (hours + 2) * 3600
    return [
        (second, ON if 3600 < second < end_s - 3600 else ON | {"kwh": 1000 + 52 * second / 3600})
        for second in range(0, end_s + 1, 10)
    ]


def test_a_long_claim_is_shared_over_its_time_and_survives_a_recompute(bench_on_both):
    bench = bench_on_both(COUNTED)
    rows = outage(4)
    samples = [sample for at in range(0, len(rows), 300) for sample in bench.feed(rows[at : at + 300])]
    assert max(sample.counted_kwh_ms for sample in samples) >= 4 * HOUR_MS
    # The second range ends before the counter answers.
    for low, high in ((0, 0), (T0, T0 + 3 * HOUR_MS), (0, END_OF_TIME)):
        recompute(bench.config, bench.database, bench.pumps["p"], low, high, False, lambda _: None)
        assert [row["kwh"] for row in bench.history("hour")][:6] == approx([52] * 6)
        assert bench.total()["kwh_per_kgal"] == approx(52 / 59.4)
    with bench.database.reading() as tx:
        part = intervals.sum_samples(tx, bench.pumps["p"], T0 + 7_205_000, T0 + 7_565_000)
    assert (part.kwh, part.energy_s) == approx((5.2, 360))


def sample_at(second, **fields):
    plain = Sample(
        "p", T0 + 1000 * second, "running", None, Inputs(meter_kw=50), 990, 200, 50, None, True, False, False
    )
    return plain._replace(**{"step_ms": 10_000} | fields)


def store(bench, samples, pump="p"):
    with bench.database.writing() as tx:
        stored.insert(tx, bench.pumps, samples)
        intervals.rebuild(tx, bench.pumps[pump], 0, END_OF_TIME)


@pytest.mark.parametrize("is_a_claim", [True, False])
def test_memory_does_not_grow_with_the_reach(bench, is_a_claim):
    made = bench({"short": COUNTED, "long": COUNTED})
    peaks = {}
    for name, hours in (("short", 2), ("long", 12)):
        claim = {"counted_kwh": 52 * hours, "counted_kwh_ms": hours * HOUR_MS}
        last = sample_at(hours * 3600, **claim if is_a_claim else {"withdrawn": POWER, "withdrawn_ms": hours * HOUR_MS})
        samples = [*map(sample_at, range(0, hours * 3600, 10)), last]
        store(made, [sample._replace(pump=name) for sample in samples], name)
        with made.database.writing() as tx:
            tracemalloc.start()
            intervals.rebuild(tx, made.pumps[name], 0, END_OF_TIME)
            part = intervals.sum_samples(tx, made.pumps[name], T0 + HOUR_MS, T0 + HOUR_MS + 360_000)
            peaks[name] = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert (part.kwh, part.gallons) == approx((5.2 if is_a_claim else 0, 5940))
    # To hold the further 3,600 samples would take several MB.
    assert peaks["long"] < peaks["short"] + 300_000


def untidy_samples(chance):
    """Two lanes over the same time, with gaps, missing rates, and claims and withdrawals of every length."""
    samples = []
    for lane in (0, 1):
        second, missing = 0, chance.choice([0, 0.05, 0.5, 1])
        for _ in range(150):
            step_s = chance.choice([10] * 20 + [700])
            second += step_s
            powered = chance.choice([True] * 6 + [False, None])
            fields = {
                "input_kw": None if chance.random() < missing else chance.uniform(45, 55) * bool(powered),
                "flow_gpm": None if chance.random() < 0.1 else chance.uniform(900, 1000) * bool(powered),
                "from_counters": chance.choice([0] * 8 + [POWER, FLOW]),
                "set_aside": chance.choice([0] * 20 + [POWER, ENERGY]),
            }
            for name, hourly in (("counted_kwh", 40), ("counted_gal", 45_000), ("withdrawn", None)):
                if chance.random() < 0.04:
                    back_s = chance.choice([10, 35, chance.randint(1, second + 500)])
                    fields[f"{name}_ms"] = 1000 * back_s
                    amount = (hourly or 0) * back_s / 3600 * chance.choice([0, 0.5, 1, 1, 2])
                    fields[name] = amount if hourly else chance.choice([POWER, FLOW, HEAD, ENERGY])
            timing = {"time_ms": T0 + 1000 * second + lane, "step_ms": 1000 * step_s, "gap_ms": 1000 * (step_s - 10)}
            samples.append(sample_at(0, lane=lane, powered=powered, **timing, **fields))
    return sorted(samples, key=lambda sample: sample.time_ms)


@pytest.mark.parametrize("seed", range(30))
def test_every_sum_is_that_of_a_ledger_that_holds_all_the_spans(bench, monkeypatch, seed):
    monkeypatch.setattr(intervals, "_SAMPLES_AT_ONCE", 1000)
    made, samples = bench(COUNTED), untidy_samples(random.Random(seed))
    store(made, samples)
    whole = Ledger()
    for sample in samples:
        whole.add(sample)
    expected = whole.take()
    found = made.sql(f"SELECT start_ms, last_sample_ms, {', '.join(SUM_FIELDS)} FROM intervals")
    assert {row[0]: row[1] for row in found} == expected.last_ms
    for start_ms, _, *sums in found:
        assert sums == approx(list(values_of(expected.sums[start_ms])), abs=1e-5)

    low, high = T0 + 1_003_000, T0 + 1_500_000
    with made.database.reading() as tx:
        part = intervals.sum_samples(tx, made.pumps["p"], low, high)
        monkeypatch.setattr(ledger_feed, "_BLOCK", 1000)
        held = intervals.postings_from_samples(tx, made.pumps["p"], low, high)
    assert values_of(part) == approx(values_of(total(held.sums.values())), abs=1e-5)

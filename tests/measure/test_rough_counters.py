"""Counters that are coarse, slow, frozen or unread, against the true 0.8418 kWh per 1000 gal and 74.6 %."""

import random

import pytest
from pytest import approx

from tests.support.station import ON, PLAIN, kyz, steady

WATER = 'flow = "d.flow"\nhead = "d.head"\n'
BESIDE_KW = PLAIN + 'energy = "d.kwh"'
TOTALIZER = 'volume = "d.gallons"\nhead = "d.head"\npower = "d.kw"'
COUNTERS_ONLY = 'volume = "d.gallons"\nhead = "d.head"\nenergy = "d.kwh"'


def rows(seconds, on=lambda at: True, counted_at=lambda at: at, grain=0.01):
    """`counted_at` is the time whose totals the counters show. `grain` is a count, in kWh and kgal."""
    run_s = [0]
    for at in range(seconds):
        run_s.append(run_s[-1] + on(at))
    found = []
    for at in range(0, seconds + 1, 10):
        kwh, kgal = (int(run_s[counted_at(at)] * rate / grain) * grain for rate in (50 / 3600, 0.0165))
        counters = {"kwh": 100 + kwh, "gallons": 5000 + 1000 * kgal, "pulses": round(100 * kwh)}
        found.append((at, {"flow": 990 * on(at), "head": 200 if on(at) else 150, "kw": 50 * on(at)} | counters))
    return found


def ratios(made, entries):
    made.feed(entries)
    return made.total()["kwh_per_kgal"], made.total()["efficiency_pct"]


@pytest.mark.parametrize("keys", [BESIDE_KW, TOTALIZER, WATER + kyz()])
@pytest.mark.parametrize(
    "counted_at",
    [lambda at: at - at % 300, lambda at: 1200 if 1200 < at < 1800 else at],
    ids=["refreshed every 5 minutes", "frozen for 10 minutes"],
)
def test_a_counter_that_lags(bench, keys, counted_at):
    made = bench(keys + '\nmotor_power = "75 hp"')
    assert ratios(made, rows(14_400, counted_at=counted_at)) == approx((0.8418, 74.6), rel=0.02)
    assert (made.total()["kwh"], made.total()["gallons"]) == approx((200, 237_600), rel=1e-3)


@pytest.mark.parametrize("keys", [BESIDE_KW, WATER + kyz()])
def test_a_counter_that_sticks_for_good(bench, keys):
    assert ratios(bench(keys), rows(7200, counted_at=lambda at: min(at, 3600))) == approx((0.8418, 74.6), rel=0.02)


@pytest.mark.parametrize("keys", [BESIDE_KW, TOTALIZER, COUNTERS_ONLY])
def test_coarse_counts_on_short_runs(bench, keys):
    assert ratios(bench(keys), rows(28_800, on=lambda at: at % 720 < 240, grain=1)) == approx((0.8418, 74.6), rel=0.02)


@pytest.mark.parametrize("lost", [("kwh",), ("kwh", "kw", "flow", "head")])
def test_dropped_reads_of_a_coarse_counter(bench, lost):
    chance = random.Random(3)
    entries = [
        (at, {k: v for k, v in row.items() if k not in lost} if chance.random() < 0.1 else row)
        for at, row in rows(14_400, grain=1)
    ]
    assert ratios(bench(BESIDE_KW), entries) == approx((0.8418, 74.6), rel=0.015)


def test_a_reset_or_a_new_meter_during_an_outage_invents_no_energy(bench):
    made = bench({"reset": WATER + kyz("d.short"), "swapped": WATER + 'energy = "d.kwh"'})
    hour = rows(3600)
    for pump in made.pumps:
        made.feed([(at, row | {"short": 40_000 + row["pulses"]}) for at, row in hour], pump)
        made.feed([(at + 10_800, row | {"short": row["pulses"], "kwh": row["kwh"] + 5000}) for at, row in hour], pump)
        assert made.total(pump=pump)["kwh"] == approx(100, abs=0.2)


def test_a_rare_count_of_standing_load_is_no_start(bench):
    samples = bench(WATER + kyz(wh=1000)).measure(
        [(at, {"flow": 0, "head": 150, "pulses": at // 18_000}) for at in range(0, 72_000, 10)]
    )
    assert {sample.status for sample in samples} == {"stopped"}


@pytest.mark.parametrize("spike", [{"kw": 65_535}, {"flow": 65_535}])
def test_a_lone_spike_stays_out_of_the_totals(bench, spike):
    made = bench(PLAIN)
    samples = made.feed([*steady(ON, 0, 600), (600, ON | spike), *steady(ON, 610, 3601)])
    assert "is a spike" in samples[60].reason
    assert (made.total()["kwh"], made.total()["gallons"]) == approx((50, 59_400), rel=0.003)


def test_a_gauge_that_falls_to_zero_at_the_same_flow_is_dead(bench):
    made = bench('flow = "d.flow"\ndischarge_pressure = "d.psi"\nlift = "60 ft"\npower = "d.kw"')
    values = [{"psi": 60}, {"psi": 0}, {"psi": 0, "flow": 700}, {"psi": 60}, {"psi": 0, "flow": 1500}]
    samples = made.measure([(10 * at, ON | change) for at, change in enumerate(values)])
    assert [sample.status for sample in samples] == ["running", "incomplete", "incomplete", "running", "running"]

import pytest
from pytest import approx

from tests.support.station import OFF, ON, PLAIN, kyz, steady

HYDRAULICS = 'flow = "d.flow"\nhead = "d.head"\n'
ELECTRICAL = 'volts = "d.volts"\namps = "d.amps"\npower_factor = "d.pf"\n'


def one(bench, keys, **values):
    return bench(keys).measure([(0, values)])[0]


def test_a_running_sample(bench):
    sample = one(bench, PLAIN, **ON)
    assert (sample.status, sample.reason) == ("running", None)
    figures = (sample.water_hp, sample.input_hp, sample.efficiency_pct, sample.kwh_per_kgal)
    assert figures == approx((50, 67.024, 74.6, 0.84175), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "head"),
    [
        ('lift = "36.576 m"', 138.6 + 120),
        ('water_level = "880 ft"\ndischarge_elevation = "1003 ft"', 138.6 + 123),
        ('suction_pressure = "d.suction"\ndischarge_elevation = "3 ft"\nsuction_elevation = "1 ft"', 115.5 + 2),
        ('lift = "0 ft"\nspecific_gravity = 1.2', 115.5),
        # 1000 gpm in an 8 in pipe is 6.383 ft/s, which is 0.6326 ft.
        ('lift = "0 ft"\ndischarge_diameter = "8 in"\ndischarge_loss_k = 2', 138.6 + 3 * 0.6326),
    ],
)
def test_each_way_to_get_head(bench, keys, head):
    pump = f'flow = "d.flow"\npower = "d.kw"\ndischarge_pressure = "d.psi"\n{keys}'
    assert one(bench, pump, flow=1000, psi=60, suction=10, kw=90).head_ft == approx(head, abs=0.001)


@pytest.mark.parametrize(
    ("keys", "volts", "kw"),
    [("", 480, 71.4970), ("phases = 1", 240, 20.64), ('volts_between = "line-neutral"', 277, 71.4618)],
)
@pytest.mark.parametrize("pf", [0.86, -0.86, 86, 1.14])
def test_power_from_volts_amps_and_any_form_of_power_factor(bench, keys, volts, kw, pf):
    sample = one(bench, HYDRAULICS + ELECTRICAL + keys, flow=100, head=100, volts=volts, amps=100, pf=pf)
    assert sample.input_kw == approx(kw, rel=1e-5)


def test_legs_are_averaged_and_give_the_unbalance(bench):
    keys = HYDRAULICS + 'volts = ["d.volts", "467 V", "450 V"]\namps = "100 A"\npower_factor = 0.8'
    inputs = one(bench, keys, flow=1, head=1, volts=460).inputs
    assert (inputs.volts, inputs.volts_unbalance_pct) == approx((459, 100 * 9 / 459))


def test_the_next_source_of_power_stands_in(bench):
    values = ON | {"volts": 480, "amps": 70, "pf": 0.85}
    rows = [(10 * at, values | {"kwh": 1000 + at * 0.151}) for at in range(5)]
    del rows[3][1]["kw"], rows[4][1]["kw"], rows[4][1]["volts"]
    samples = bench(PLAIN + ELECTRICAL + 'energy = "d.kwh"').measure(rows)
    assert [sample.input_kw for sample in samples[2:]] == approx([50, 49.466, 54.36], rel=1e-4)


def test_statuses_through_a_run(bench):
    samples = bench(PLAIN).measure([(0, OFF), *steady(ON, 10, 90), (90, OFF)])
    assert [sample.status for sample in samples] == ["stopped", *["settling"] * 6, "running", "running", "stopped"]
    assert samples[0].efficiency_pct is None


def test_a_missing_input_is_null_with_a_reason(bench):
    _, sample = bench(PLAIN).measure([(0, ON), (10, ON | {"head": "loop fault"})])
    assert (sample.status, sample.reason) == ("incomplete", "no head (d.head: loop fault)")
    assert (sample.head_ft, sample.efficiency_pct, sample.flow_gpm, sample.input_kw) == (None, None, 990, 50)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"kw": 30}, "efficiency 124.3 % from 990 gpm, 200.0 ft, 30.00 kW"),
        ({"kw": 0}, "with no power"),
        ({"kw": -50}, "CT may be reversed"),
        ({"flow": -990}, "meter may be reversed"),
        ({"head": -20}, "head is negative"),
    ],
)
def test_implausible_samples_are_explained(bench, change, reason):
    sample = one(bench, PLAIN, **ON | change)
    assert sample.status == "implausible"
    assert reason in sample.reason


def pulses(kw_at, seconds, step_s, wh):
    """A pulse counter's readings for a power that is a function of time."""
    total_wh = 0.0
    for second in range(seconds):
        if second % step_s == 0:
            yield second, int(total_wh / wh)
        total_wh += kw_at(second) / 3.6


def test_pulses_at_one_a_second_are_within_one_percent(bench):
    rows = [(at, ON | {"pulses": count}) for at, count in pulses(lambda _: 50, 600, 5, 13)]
    samples = bench(HYDRAULICS + kyz(wh=13), spacing_s=5).measure(rows)
    assert {(sample.status, sample.input_kw) for sample in samples[:19]} == {("settling", None)}
    assert [sample.input_kw for sample in samples[20:]] == approx([50] * 100, rel=0.01)


def test_flow_and_head_are_averaged_over_the_same_window(bench):
    def share(second):
        return 1 if second < 300 else 0.6

    rows = [(at, ON | {"flow": 990 * share(at), "pulses": n}) for at, n in pulses(lambda s: 50 * share(s), 600, 5, 10)]
    samples = bench(HYDRAULICS + kyz(), spacing_s=5).measure(rows)
    assert [sample.efficiency_pct for sample in samples[20:]] == approx([74.6] * 100, rel=0.011)


@pytest.mark.parametrize("flow_key", ['flow = "d.flow"', 'volume = "d.gallons"'])
def test_a_window_never_reaches_past_a_start_or_stop(bench, flow_key):
    def on(second):
        return 1200 <= second < 2400

    rows = [
        (at, (ON if on(at) else OFF) | {"pulses": count, "gallons": int(16.5 * min(max(at - 1200, 0), 1200))})
        for at, count in pulses(lambda second: 50 if on(second) else 0.2, 3600, 10, 10)
    ]
    made = bench(f'{flow_key}\nhead = "d.head"\n{kyz()}')
    samples = made.feed(rows)
    running = [sample.input_kw for sample in samples if sample.status == "running"]
    assert running == approx([50] * len(running), rel=0.025)
    assert len(running) > 105
    assert {sample.status for sample in samples[245:]} == {"stopped"}
    assert "implausible" not in {sample.status for sample in samples}
    total = made.total()
    assert (total["starts"], total["kwh"]) == (1, approx(rows[-1][1]["pulses"] * 0.01))
    assert (total["run_hours"], total["efficiency_pct"]) == (approx(1 / 3, abs=1 / 60), approx(74.6, rel=0.01))


def test_a_slow_counter_is_timed_from_count_to_count_within_15_minutes(bench):
    rows = [(at, ON | {"pulses": count}) for at, count in pulses(lambda _: 50, 3000, 10, 2300)]
    samples = bench(HYDRAULICS + kyz(wh=2300)).measure(rows)
    assert samples[89].input_kw is None
    assert [sample.input_kw for sample in samples[90:]] == approx([50] * 210, rel=0.02)


def test_pulses_with_no_flow_are_a_running_pump(bench):
    rows = [(at, {"flow": 0, "head": 260, "pulses": count}) for at, count in pulses(lambda _: 30, 300, 10, 10)]
    last = bench(HYDRAULICS + kyz()).measure(rows)[-1]
    assert (last.status, last.efficiency_pct) == ("running", 0)


@pytest.mark.parametrize("refresh_s", [15, 60])
def test_a_register_refreshed_more_slowly_than_it_is_polled_is_not_a_stop(bench, refresh_s):
    rows = [(at, ON | {"kwh": round(100 + at // refresh_s * refresh_s / 72, 3)}) for at in range(0, 3600, 10)]
    samples = bench(HYDRAULICS + 'energy = "d.kwh"').measure(rows)
    assert {sample.status for sample in samples[110:]} == {"running"}
    assert [sample.input_kw for sample in samples[110:]] == approx([50] * 250, rel=0.015)
    assert not any(sample.started for sample in samples)

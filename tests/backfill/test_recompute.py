import pytest
from pytest import approx

from tests.support.importing import samples_of
from tests.support.process import rows
from tests.support.station import OFF, ON, kyz, steady

LIFT = 'flow = "d.flow"\ndischarge_pressure = "d.psi"\nlift = "61.4 ft"\n'
READINGS = {"psi": 60, "volts": 277.136, "amps": 70, "pf": 0.8592}  # 200 ft and 50 kW
ELECTRICAL = 'volts = "d.volts"\namps = "d.amps"\npower_factor = "d.pf"\n'
ROWS = [(second, ON | READINGS | {"pulses": second * 50 // 36}) for second in range(0, 10_801, 10)]


def correct(bench, old, new):
    bench.config.path.write_text(bench.config.path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("keys", "wrong", "right", "before"),
    [
        (LIFT + 'power = "d.kw"', "11.4 ft", "61.4 ft", 55.95),
        (LIFT + kyz(), "20 Wh", "10 Wh", 37.3),
        (LIFT + ELECTRICAL + 'volts_between = "line-neutral"', '"lines"', '"line-neutral"', None),
    ],
)
def test_a_corrected_constant(tmp_path, bench_on_both, keys, wrong, right, before):
    bench = bench_on_both(keys.replace(right, wrong))
    samples = bench.feed(ROWS)
    correct(bench, wrong, right)
    dry = rows(tmp_path, "recompute", "--dry-run")
    assert samples_of(bench) == samples
    assert rows(tmp_path, "recompute") == dry
    assert [row["efficiency_pct"] for row in dry] == [before and approx(before, rel=1e-3), approx(74.6, rel=1e-3)]
    assert (bench.total()["efficiency_pct"], bench.total()["kwh"]) == approx((74.6, 150), rel=1e-3)
    assert [sample.inputs for sample in samples_of(bench)] == [sample.inputs for sample in samples]


def test_only_the_range_changes(tmp_path, bench):
    made = bench(LIFT + kyz(wh=20))
    made.feed(ROWS)
    correct(made, "20 Wh", "10 Wh")
    rows(tmp_path, "recompute", "--pump", "p", "--from", "2025-06-02 01:00", "--to", "2025-06-02 02:00")
    assert [row["kwh"] for row in made.history("hour")] == approx([100, 50, 100])


def test_with_nothing_corrected_nothing_changes(tmp_path, bench):
    made = bench(LIFT + kyz())
    stopped = steady(OFF | {"psi": 40, "pulses": 15_000}, 20_000, 21_000)
    samples = made.feed([*ROWS[:500], (5000, {"psi": "loop fault"}), *ROWS[501:], *stopped])
    assert rows(tmp_path, "recompute")[1]["changed"] == 0
    assert samples_of(made) == samples

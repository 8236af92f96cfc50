"""`changes` and `factors`, in polling, import and recompute."""

import random
import tomllib

import pytest
from pytest import approx

from pumpmon.errors import InputError
from tests.support.detecting import replayed
from tests.support.process import rows, run
from tests.support.station import ON, PLAIN, POINTS, as_csv, kyz, steady, write_config

HOUR = 3600
PULSED = 'flow = "d.flow"\nhead = "d.head"\n' + kyz()
NEW_CTS = "[[pumps.p.changes]]\nfrom = 2025-06-02T02:00:00\nkyz.multiplier = 2\n"


def with_new_cts():
    """50 kW is 5000 pulses an hour, and half as many after two hours."""
    return [
        (at, {"flow": 990, "head": 200, "pulses": round(5000 * (min(at, 2 * HOUR) + at) / 2 / HOUR)})
        for at in range(0, 4 * HOUR + 1, 36)
    ]


def by_hour(made, field="kwh", *args):
    return [row[field] for row in rows(made.folder, "history", "--by", "hour", *args)[:4]]


def imported(made, entries):
    (made.folder / "rows.csv").write_text(as_csv(entries))
    run(made.folder, "import", "rows.csv")


@pytest.mark.parametrize("way", ["polled", "imported"])
def test_a_constant_holds_from_its_date(bench_on_both, way):
    made = bench_on_both(PULSED + NEW_CTS, spacing_s=36)
    made.feed(with_new_cts()) if way == "polled" else imported(made, with_new_cts())
    assert by_hour(made) == approx([50] * 4, rel=0.011)
    assert "was" not in run(made.folder, "recompute").stderr
    assert by_hour(made) == approx([50] * 4, rel=0.011)
    assert by_hour(made, "efficiency_pct") == approx([74.6] * 4, rel=0.011)


def test_recompute_names_a_constant_that_it_overwrites_and_its_table_puts_that_right(bench):
    made = bench(PULSED, spacing_s=36)
    text, entries = made.config.path.read_text(), with_new_cts()
    imported(made, entries[:201])
    write_config(made.folder, text.replace("multiplier = 1", "multiplier = 2"))
    imported(made, entries[201:])
    done = run(made.folder, "recompute")
    said = done.stdout + done.stderr
    assert "kyz.multiplier was 1 from 2025-06-02 00:00 to 2025-06-02 02:00, and this makes it 2" in " ".join(
        said.split()
    )
    assert by_hour(made)[0] == approx(100, rel=0.011)
    table = "\n".join(said[said.index("[[pumps.p.changes]]") :].splitlines()[:3])
    assert tomllib.loads(table)["pumps"]["p"]["changes"][0]["kyz"] == {"multiplier": 2}
    write_config(made.folder, text + table)
    run(made.folder, "recompute")
    assert by_hour(made) == approx([50] * 4, rel=0.011)


def test_a_change_that_is_written_late_draws_no_warning(bench):
    made = bench(PULSED, spacing_s=36)
    imported(made, with_new_cts())
    write_config(made.folder, made.config.path.read_text() + NEW_CTS)
    done = run(made.folder, "recompute")
    assert "[[pumps.p.changes]]" not in done.stdout + done.stderr
    assert by_hour(made) == approx([50] * 4, rel=0.011)


@pytest.mark.parametrize("seed", range(4))
def test_factors_apply_once_however_often_they_are_changed(bench, seed):
    chance = random.Random(seed)
    counted = 'volume = "d.gallons"\nhead = "d.head"\nenergy = "d.kwh"\n'
    keys, names = (counted, ("volume", "energy")) if seed % 2 else (PLAIN, ("flow", "power"))
    made = bench(keys, spacing_s=60)
    text = made.config.path.read_text()
    imported(made, [(at, ON | {"gallons": 16.5 * at, "kwh": at / 72}) for at in range(0, 4 * HOUR + 1, 60)])
    for _ in range(3):
        water, energy, hour = chance.uniform(0.9, 1.1), chance.uniform(0.9, 1.5), chance.randint(1, 3)
        change = f"[[pumps.p.changes]]\nfrom = 2025-06-02T0{hour}:00:00\nfactors.{names[0]} = 1\n"
        write_config(made.folder, f"{text}factors = {{ {names[0]} = {water}, {names[1]} = {energy} }}\n{change}")
        run(made.folder, "recompute")
        assert by_hour(made) == approx([50 * energy] * 4, rel=0.004)
        assert by_hour(made, "gallons") == approx([59_400 * water] * hour + [59_400] * (4 - hour), rel=0.004)


def test_a_negative_factor_turns_a_ct_round(bench):
    made = bench(PLAIN + "factors = { power = -1 }")
    made.feed(steady(ON | {"kw": -50}, 0, HOUR))
    assert made.total()["efficiency_pct"] == approx(74.6)


def test_a_stations_change_reaches_its_pumps(bench):
    station = '[stations.s]\nflow = "d.flow"\npower = "d.kw"\ndischarge_pressure = "d.psi"\nlift = "100 ft"\n'
    station += '[[stations.s.changes]]\nfrom = "2025-06-02 02:00"\nlift = "120 ft"\n'
    pumps = {"a": 'station = "s"\nrunning = "d.run"', "b": 'station = "s"\nrunning = "d.short"'}
    made = bench(pumps, f'timezone = "UTC"\n{station}')
    imported(made, steady({"flow": 990, "psi": 40, "kw": 50, "run": 1, "short": 0}, 0, 4 * HOUR, 60))
    assert by_hour(made, "head_ft", "--pump", "a") == approx([192.4, 192.4, 212.4, 212.4], abs=0.01)


def test_a_limit_can_begin_on_a_date(bench):
    made = bench(PLAIN + '[[pumps.p.changes]]\nfrom = 2025-06-02T02:00:00\nmin_efficiency = "80 %"', spacing_s=60)
    first, *_ = made.feed(steady(ON, 0, 4 * HOUR, 60))
    (alert,) = replayed(made)
    assert (alert.kind, alert.since_ms - first.time_ms) == ("efficiency_low", approx(2000 * HOUR, abs=60_000))


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ("factors = { flwo = 1.1 }", 'did you mean "flow"'),
        ("factors = { flow = 0 }", "other than 0"),
        ("factors = { amps = 2 }", "is not read from a point"),
        ('[[pumps.p.changes]]\nmotor_power = "50 hp"', "changes.from"),
        ("[[pumps.p.changes]]\nfrom = 2025-01-01", "names no constant"),
        ('[[pumps.p.changes]]\nfrom = 2025-01-01\nflow = "d.gallons"', "only a constant can change"),
        ('[[pumps.p.changes]]\nfrom = 2025-01-01\nmotor_power = "50 ft"', "motor_power"),
        ('[pumps.p.changes]\nfrom = 2025-01-01\nmotor_power = "50 hp"', r"\[\[pumps.p.changes\]\]"),
    ],
)
def test_a_wrong_change_or_factor_is_named(tmp_path, keys, error):
    with pytest.raises(InputError, match=error):
        write_config(tmp_path, f"{POINTS}\n[pumps.p]\n{PLAIN}{keys}")

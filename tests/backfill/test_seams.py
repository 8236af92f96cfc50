"""A fault that was found before a cut in the readings is still known after it."""

import json

import pytest
from pytest import approx

from pumpmon.backfill.recompute import recompute
from pumpmon.daemon.learned import learned_states
from pumpmon.measure.sampler import Sampler
from pumpmon.store.upkeep import purge_some
from pumpmon.times import END_OF_TIME
from tests.support.importing import load_into
from tests.support.station import T0, as_csv
from tests.support.untidy import changed, readings

HOUR, DAY = 3600, 86_400
GAUGE = 'flow = "d.flow"\npower = "d.kw"\ndischarge_pressure = "d.psi"\nlift = "100 ft"\n'
# 1,000 gpm against 100 ft of lift and 43.3 psi, which is 100 ft more, is 37.7 kW of water power, from 60 kW.
EFFICIENCY = 62.8


def dying_gauge(days=6, step_s=300):
    """The gauge dies at the end of the first day."""
    rows = readings(days * DAY, step_s, lambda at: at % DAY < 8 * HOUR)
    return changed(rows, lambda at, _: {"psi": 43.3 + at % 7 / 100 if at < DAY else 0})


def recompute_from(made, day):
    recompute(made.config, made.database, made.pumps["p"], T0 + 1000 * day * DAY, END_OF_TIME, False, lambda _: None)


def efficiencies(made):
    return [row["efficiency_pct"] for row in made.history("day")][:6]


def restart(made, spacing_s, state):
    made.samplers["p"] = Sampler("p", made.config.pumps["p"], made.config.points, 1000 * spacing_s)
    made.samplers["p"].memory.restore(json.loads(json.dumps(state)))


WITHHELD = [approx(EFFICIENCY, rel=0.01), *[None] * 5]


@pytest.mark.parametrize("has_checkpoints", [True, False])
def test_a_dead_gauge_stays_dead_in_a_second_file_and_in_a_recompute(bench_on_both, has_checkpoints):
    made, rows = bench_on_both(GAUGE), dying_gauge()
    for part in (rows[: 3 * 288], rows[3 * 288 :], None):
        if not has_checkpoints:
            with made.database.writing() as tx:
                tx.exec_driver_sql("DELETE FROM checkpoints")
        load_into(made, as_csv(part)) if part else recompute_from(made, 5)
    assert efficiencies(made) == WITHHELD


def test_a_dead_gauge_is_known_after_its_last_sound_day_is_purged(bench):
    made = bench(GAUGE)
    load_into(made, as_csv(dying_gauge()))
    while purge_some(made.database, made.pumps["p"], T0 + 3000 * DAY):
        pass
    recompute_from(made, 0)
    assert efficiencies(made) == WITHHELD


def test_an_earlier_file_outdates_the_later_checkpoints(bench):
    made, rows = bench(GAUGE), dying_gauge()
    load_into(made, as_csv(rows[288:]))
    load_into(made, as_csv(rows[:288]))
    recompute_from(made, 4)
    assert efficiencies(made)[4:] == [None, None]


def test_polling_starts_from_what_an_import_has_learned(bench):
    made, rows = bench(GAUGE, spacing_s=300), dying_gauge()
    load_into(made, as_csv(rows[: 3 * 288]))
    restart(made, 300, learned_states(made.config.database, ["p"])["p"])
    made.feed(rows[3 * 288 :])
    assert efficiencies(made) == WITHHELD


def test_a_stuck_run_signal_is_still_stuck_after_a_restart(bench):
    made = bench('flow = "d.flow"\nhead = "d.head"\npower = "d.kw"\nrunning = "d.run"')
    rows = changed(readings(2 * HOUR), lambda *_: {"run": 0})
    for part in (rows[:240], rows[240:480], rows[480:]):
        made.feed(part)
        restart(made, 10, made.samplers["p"].memory.save())
    # The signal is believed for its first ten minutes.
    assert (made.total()["run_hours"], made.total()["starts"]) == (approx(11 / 6, abs=0.01), 1)


@pytest.mark.parametrize("rates", ["", 'flow = "d.flow"\npower = "d.kw"'])
def test_a_crash_between_two_whole_saves_loses_no_count(bench, rates):
    made, rows, state = bench(f'head = "d.head"\nenergy = "d.kwh"\nvolume = "d.gallons"\n{rates}'), readings(HOUR), {}
    for row in rows[:100]:
        made.feed([row])
        state |= made.samplers["p"].memory.save_changes()
    assert state["habits"]["parts"]["timeline"]["time_ms"] < state["time_ms"]
    restart(made, 10, state)
    made.feed(rows[200:])
    assert (made.total()["kwh"], made.total()["gallons"]) == approx((60, 60_000))


def test_peaks_from_a_wrong_scale_are_forgotten_when_the_configuration_changes(bench):
    made = bench('flow = "d.flow"\nhead = "d.head"\npower = "d.kw"')
    made.feed(changed(readings(HOUR), lambda _, row: {"flow": 100 * row["flow"], "kw": 100 * row["kw"]}))
    state = made.samplers["p"].memory.save()
    made.config.points["d.flow"] = made.config.points["d.flow"].model_copy(update={"scale": 0.01})
    restart(made, 10, state)
    later = changed(readings(2 * HOUR, start_s=HOUR + 10), lambda *_: {"kw": 6000}, 2 * HOUR)
    assert made.feed(later)[-1].reason == "no power (6,000 kW is a spike)"


def test_a_log_that_is_imported_one_reading_a_month_is_one_record(bench):
    made = bench('volume = "d.gallons"\nenergy = "d.kwh"\nhead = "d.head"\n')
    for month in range(5):
        # Each month it runs for 200 hours at 990 gpm, 200 ft and 50 kW.
        values = {"gallons": 11_880_000 * month, "kwh": 10_000 * month, "head": 200}
        load_into(made, as_csv([(30 * DAY * month, values)]))
    months = made.history("month")[:4]
    assert [row["efficiency_pct"] for row in months] == approx([74.6] * 4)
    assert made.total()["kwh"] == approx(40_000)

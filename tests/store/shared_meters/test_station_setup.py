"""A station's table, as an operator comes to it and keeps it."""

import json
import re
import tomllib

import pytest
from pytest import approx

from pumpmon.shipped import CONFIG
from tests.support.process import rows, run, until
from tests.support.sharing import as_table
from tests.support.truth.station import plain_station

STATION = plain_station(2, power="own", days=1)
POINTS = STATION.configuration().partition("[stations.s]")[0]
HEAD = 'discharge_pressure = "s.psi"\nlift = "s.lift"'


def named_twice(power):
    pumps = (f'[pumps.p{at}]\nstation = "s"\nflow = "s.flow"\n{HEAD}\npower = "s.{power(at)}"\n' for at in (0, 1))
    return POINTS + "".join(pumps)


def site(folder, tables, station=STATION):
    (folder / "pumpmon.toml").write_text(f'timezone = "UTC"\n{tables}')
    (folder / "rows.csv").write_text(as_table(station.rows()))


def totals(folder, *options):
    found = rows(folder, "history", "--by", "total", *options)
    return [value for row in found for value in (row["kwh"], row["gallons"], row["efficiency_pct"])]


def test_a_flow_meter_that_is_named_twice_is_shared_out_with_a_warning(tmp_path):
    site(tmp_path, named_twice("kw{}".format))
    done = run(tmp_path, "check")
    table = re.search(r"\[stations\.s\](\n.+ = .+)+", done.stdout + done.stderr)[0]
    assert tomllib.loads(table)["stations"]["s"] == {"flow": "s.flow", "discharge_pressure": "s.psi", "lift": "s.lift"}
    run(tmp_path, "import", "rows.csv")
    assert totals(tmp_path, "--station", "s") == approx(STATION.totals(), rel=0.01)
    assert totals(tmp_path) == approx([*STATION.totals([0]), *STATION.totals([1])], rel=0.03)


def test_two_pumps_that_name_all_the_same_meters_count_once(tmp_path):
    station = plain_station(2, days=1)
    site(tmp_path, named_twice(lambda _: "kw"), station)
    assert "counts it once" in run(tmp_path, "check").stderr
    run(tmp_path, "import", "rows.csv")
    assert totals(tmp_path, "--station", "s")[:2] == approx(station.totals()[:2], rel=0.01)


def test_history_from_before_the_table_was_written_is_split_by_recompute(tmp_path):
    site(tmp_path, named_twice("kw{}".format).replace('station = "s"\n', ""))
    run(tmp_path, "import", "rows.csv")
    site(tmp_path, STATION.configuration())
    before = totals(tmp_path)
    run(tmp_path, "recompute", "--dry-run")
    assert totals(tmp_path) == before
    run(tmp_path, "recompute")
    assert totals(tmp_path, "--station", "s") == approx(STATION.totals(), rel=0.01)
    assert totals(tmp_path) == approx([*STATION.totals([0]), *STATION.totals([1])], rel=0.03)


def test_a_pump_that_was_stored_under_two_names_is_joined(tmp_path):
    station = plain_station(2, power="own", days=2)
    readings, renamed = station.rows(), station.configuration().replace("pumps.p1", "pumps.west")
    half = len(readings) // 2
    for tables, some in ((station.configuration(), readings[:half]), (renamed, readings[half:])):
        site(tmp_path, tables)
        (tmp_path / "rows.csv").write_text(as_table(some))
        run(tmp_path, "import", "rows.csv")
    run(tmp_path, "db", "rename", "p1", "west")
    assert totals(tmp_path, "--station", "s") == approx(station.totals(), rel=0.01)
    assert totals(tmp_path) == approx([*station.totals([0]), *station.totals([1])], rel=0.03)


def test_a_dry_run_a_second_import_a_copy_and_a_new_name_change_no_figure(tmp_path):
    site(tmp_path, STATION.configuration())
    run(tmp_path, "import", "rows.csv", "--dry-run")
    assert not any(totals(tmp_path))
    run(tmp_path, "import", "rows.csv")
    first = totals(tmp_path)
    run(tmp_path, "import", "rows.csv")
    assert totals(tmp_path) == approx(first)

    run(tmp_path, "db", "rename", "p1", "west")
    run(tmp_path, "db", "copy", "sqlite:///copy.db")
    site(tmp_path, 'database = "sqlite:///copy.db"\n' + STATION.configuration().replace("pumps.p1", "pumps.west"))
    assert totals(tmp_path) == approx(first)
    assert ["p0", "west"] in [row["pumps"] for row in rows(tmp_path, "combinations", "--station", "s")]
    assert any(row["flow_gpm"] and row["shared"] for row in rows(tmp_path, "export", "--pump", "west"))
    run(tmp_path, "recompute")
    assert totals(tmp_path) == approx(first, rel=1e-3)


def test_an_export_imports_to_the_same_figures(tmp_path):
    site(tmp_path, STATION.configuration())
    run(tmp_path, "import", "rows.csv")
    first = totals(tmp_path)
    (tmp_path / "export.csv").write_text(run(tmp_path, "export").stdout)
    site(tmp_path, 'database = "sqlite:///new.db"\n' + STATION.configuration())
    run(tmp_path, "import", "export.csv")
    assert totals(tmp_path) == approx(first, rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[stations.s]", "[stations.t]", 'no pump has station = "t"'),
        ("[stations.s]", '[stations.s]\nmotor_power = "50 hp"', "stations.s.motor_power"),
        ('running = "s.run1"', "", "something must show that it runs"),
        ('flow = "s.flow"', 'flow = "s.flwo"', "stations.s.flow"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, words):
    site(tmp_path, plain_station(2, days=0.1).configuration().replace(old, new))
    assert words in run(tmp_path, "check", status=2).stderr


def test_the_example_is_read_and_polled(tmp_path, background, database_url):
    simulator = background("simulate", "--port", 0, "--frozen")
    address = re.search(r"127.0.0.1:\d+", simulator.wait_for("Ctrl-C").log)[0]
    example = (CONFIG / "shared-meters.toml").read_text().replace("127.0.0.1:5020", address)
    (tmp_path / "pumpmon.toml").write_text(f'database = "{database_url}"\npoll_every = "200 ms"\n{example}')
    read = json.loads(run(tmp_path, "read", "--format", "json").stdout)
    (station,) = read["stations"]
    assert station["flow_gpm"] == approx(read["points"]["river.flow"]["value"])
    running = [pump["flow_gpm"] for pump in read["pumps"] if pump["status"] == "running"]
    assert running == ([approx(station["flow_gpm"])] if len(running) == 1 else [None] * len(running))

    daemon = background("run").wait_for("polling")
    until(lambda: len(rows(tmp_path, "export", "--pump", "river-1")) > 10)
    daemon.stop()
    (whole,) = rows(tmp_path, "history", "--station", "river", "--by", "total")
    assert (whole["mean_flow_gpm"], whole["mean_kw"]) == approx((station["flow_gpm"], station["input_kw"]), rel=0.1)
    pumps = rows(tmp_path, "history", "--by", "total")
    assert sum(row["gallons"] for row in pumps) == approx(whole["gallons"])


def test_recompute_takes_in_a_pump_that_was_left_out_and_keeps_one_that_is_retired(tmp_path):
    station = plain_station(2, days=1)
    only_p0 = station.configuration().partition("[pumps.p1]")[0]
    for tables in (only_p0, station.configuration()):
        site(tmp_path, tables, station)
        run(tmp_path, "import", "rows.csv")
    run(tmp_path, "recompute")
    assert totals(tmp_path) == approx([*station.totals([0]), *station.totals([1])], rel=0.03)
    site(tmp_path, only_p0, station)
    assert rows(tmp_path, "recompute")[-1]["kwh"] == approx(station.totals()[0], rel=0.01)

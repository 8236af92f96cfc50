"""A configuration written from an export."""

import os
import pty
import random
import re
import tomllib
from datetime import datetime, timedelta

import pytest
from pytest import approx

from pumpmon.backfill.drafting.headings import read_heading
from tests.support.process import rows, run

START = datetime(2025, 3, 1)


@pytest.mark.parametrize(
    ("heading", "key", "unit", "label"),
    [
        ("Well 4 Disch Press (PSI)", "discharge_pressure", "psi", "well 4"),
        ("WELL04.FLOW_GPM.PV", "flow", "gpm", "well 4"),
        ("Pump2SuctionPressure [kPa]", "suction_pressure", "kPa", "2"),
        ("Pumping Level (ft)", "lift", "ft", ""),
        ("Wet Well Level m", "water_level", "m", "wet well"),
        ("Flow Total (kgal)", "volume", "kgal", ""),
        ("Gallons x1000", "volume", None, "x 1000"),
        ("P1_kWh", "energy", "kWh", "1"),
        ("P1kW", "power", "kW", "1"),
        ("Power Factor", "power_factor", None, ""),
        ("Pump 1 Amps", "amps", "A", "1"),
        ("Current L2 (A)", "amps", "A", ""),
        ("Vab", "volts", "V", ""),
        ("FIT-101 (L/s)", "flow", "L/s", "101"),
        ("Pump 3 VFD Speed (%)", "speed", "%", "3"),
        ("Pressure (psia)", "discharge_pressure", None, "psia"),
        ("Pressure Setpoint (psi)", None, None, ""),
        ("Tank Level (ft)", None, None, ""),
        ("Peak Demand (kW)", None, None, ""),
        ("Power (kVA)", None, None, ""),
        ("Run Hours", None, None, ""),
        ("Flow (%)", None, None, ""),
        ("kWh/kgal", None, None, ""),
    ],
)
def test_what_a_heading_says(heading, key, unit, label):
    found = read_heading(heading)
    assert (found.key, found.unit and found.unit.name, " ".join(found.label)) == (key, unit, label)


def export(folder, columns, name="data.csv"):
    """Write two days of a pump that gives about 1000 gpm for 40 kW, and return its gallons.

    `columns` has a function of the flow, and of the gallons so far, for each heading.
    """
    chance, gallons, lines = random.Random(1), 0.0, [",".join(["Time", *columns])]
    for row in range(577):
        gpm = chance.gauss(1000, 5) * (row % 96 < 48 and row < 576)
        values = (f"{value(gpm, gallons):.3f}" for value in columns.values())
        lines.append(",".join([str(START + timedelta(minutes=5 * row)), *values]))
        gallons += 5 * gpm
    (folder / name).write_text("\n".join(lines) + "\n")
    return gallons


FLOW, KW, PSI, ON = (lambda gpm, _: gpm), (lambda gpm, _: gpm / 25), (lambda gpm, _: gpm / 25), (lambda gpm, _: gpm > 0)


def written(folder):
    return tomllib.loads((folder / "pumpmon.toml").read_text())


def fill_in(folder, **values):
    """Fill in each marked line whose key, or whose point's name, ends with a name that is given."""
    text = (folder / "pumpmon.toml").read_text()
    for key, value in values.items():
        text = re.sub(rf'(?m)^(\w*{key} = .*?)"\?"', rf'\1"{value}"', text)
    (folder / "pumpmon.toml").write_text(text)


def test_what_a_file_cannot_tell_is_marked_and_stops_the_import(tmp_path):
    gallons = export(tmp_path, {"Flow": FLOW, "Pressure (psi)": PSI, "Power (kW)": KW, "Chlorine": FLOW})
    done = run(tmp_path, "init", "--from", "data.csv")
    assert re.search("Chlorine +not used", done.stdout)
    refusal = run(tmp_path, "import", "data.csv", status=2).stderr
    assert re.findall(r"toml: (\S+): is still", refusal) == ["devices.scada.points.pump_flow.unit", "pumps.pump.lift"]
    assert len(refusal.splitlines()) == 2
    fill_in(tmp_path, flow="gpm", lift="50 ft")
    (row,) = rows(tmp_path, "import", "data.csv")
    efficiency_pct = 100 * 1000 * (40 * 2.3067 + 50) / 3960 * 0.7457 / 40
    assert (row["gallons"], row["efficiency_pct"]) == approx((gallons, efficiency_pct), rel=0.003)


def test_at_a_terminal_it_asks_until_the_answer_will_do(tmp_path):
    export(tmp_path, {"Flow": FLOW, "Pressure (psi)": PSI, "Power (kW)": KW})
    ours, theirs = pty.openpty()
    os.write(ours, b"psi\nL/s\n50\n50 ft\n")
    done = run(tmp_path, "init", "--from", "data.csv", stdin=theirs)
    os.close(ours), os.close(theirs)
    assert "needs a unit" in done.stderr
    config = written(tmp_path)
    assert (config["devices"]["scada"]["points"]["pump_flow"]["unit"], config["pumps"]["pump"]["lift"]) == (
        "L/s",
        "50 ft",
    )


def test_counters_and_amounts_from_two_files(tmp_path):
    gallons = export(tmp_path, {"Well 1 Flow Total (gal)": lambda _, gallons: 5e6 + gallons}, "water.csv")
    export(tmp_path, {"Well 1 Energy (kWh)": lambda gpm, _: gpm / 25 / 12}, "power.csv")
    run(tmp_path, "init", "--from", "water.csv", "power.csv")
    (row,) = rows(tmp_path, "import", "water.csv", "power.csv")
    assert (row["pump"], (row["gallons"], row["kwh"])) == ("well-1", approx((gallons, gallons / 1500), rel=0.005))


def test_pumps_that_share_their_meters(tmp_path):
    def on_in(day):
        return lambda gpm, gallons: gpm > 0 and (gallons > 719_000) == day

    shared = {"Station Flow (gpm)": FLOW, "Station kW": KW, "Discharge PSI": PSI, "Suction PSI": lambda *_: 5}
    gallons = export(tmp_path, shared | {"Pump 1 Run": on_in(0), "Pump 2 Run": on_in(1)})
    run(tmp_path, "init", "--from", "data.csv")
    found = {row["pump"]: row["gallons"] for row in rows(tmp_path, "import", "data.csv")}
    assert found == approx({"pump-1": gallons / 2, "pump-2": gallons / 2, "station (station)": gallons}, rel=0.02)


def test_tags_that_are_numbered_apart_are_of_one_pump(tmp_path):
    export(tmp_path, {"FIT-101 (gpm)": FLOW, "JIT-103 (kW)": KW, "YS-104 Run": ON})
    run(tmp_path, "init", "--from", "data.csv")
    assert [set(pump) for pump in written(tmp_path)["pumps"].values()] == [{"flow", "power", "running"}]


@pytest.mark.parametrize(
    ("columns", "marked"),
    [
        ({"Flow A (gpm)": FLOW, "Flow B (gpm)": FLOW, "kW": KW}, {"flow"}),
        ({"Flow (gpm)": FLOW}, {"power"}),
        ({"Flow (gpm)": FLOW, "VFD Power (kW)": KW}, {"power_at"}),
        ({"Flow (gpm)": FLOW, "Motor Amps": KW}, {"volts", "power_factor", "phases"}),
        ({"Flow (gpm)": FLOW, "kW": KW, "PSI": PSI, "Well Level (ft)": PSI}, {"discharge_elevation"}),
    ],
)
def test_nothing_is_guessed(tmp_path, columns, marked):
    export(tmp_path, columns)
    run(tmp_path, "init", "--from", "data.csv")
    assert {key for key, value in written(tmp_path)["pumps"].popitem()[1].items() if value == "?"} == marked


@pytest.mark.parametrize(
    ("headings", "keys"),
    [
        (["Well 1 Flow (gpm)", "Well 1 kW", "Booster Discharge (psi)"], {"flow", "power"}),
        (["Oak St Flow (gpm)", "Oak St kW", "Elm St Pressure (psi)"], {"flow", "power"}),
        (["Well 4 Mag Flow (gpm)", "Well 4 Utility kW", "System PSI"], {"flow", "power", "discharge_pressure", "lift"}),
    ],
)
def test_another_places_gauge_is_not_taken(tmp_path, headings, keys):
    export(tmp_path, dict(zip(headings, (FLOW, KW, PSI), strict=True)))
    run(tmp_path, "init", "--from", "data.csv")
    assert [set(pump) for pump in written(tmp_path)["pumps"].values()] == [keys]


def test_a_sheet_of_monthly_bills(tmp_path):
    months = [(month, 900 + 70 * (month % 5)) for month in range(1, 13)]
    lines = ["Year,Month,Gallons,On-Peak kWh,Off-Peak kWh", ",,(thousands),,"]
    lines += [f"{'2024' * (month == 1)},{month},{kgal},{kgal / 2},{kgal}" for month, kgal in months]
    (tmp_path / "data.csv").write_text("\n".join(lines) + "\n")
    run(tmp_path, "init", "--from", "data.csv")
    fill_in(tmp_path, volume="kgal")
    (row,) = rows(tmp_path, "import", "data.csv")
    assert (row["gallons"], row["kwh_per_kgal"]) == approx((1000 * sum(kgal for _, kgal in months), 1.5))


def test_pumps_that_take_turns_in_a_log_of_runs(tmp_path):
    lines = ["Pump,Start,Runtime (min),Avg Flow (gpm),Avg Power (kW)"]
    lines += [f"{1 + at % 2},{START + timedelta(hours=at)},{10 + at % 7},500,{30 + 6 * (at % 2)}" for at in range(56)]
    (tmp_path / "data.csv").write_text("\n".join(lines) + "\n")
    assert "--runs" in run(tmp_path, "init", "--from", "data.csv").stderr
    assert "add --runs" in run(tmp_path, "import", "data.csv", "--dry-run").stderr
    found = [
        row[field] for row in rows(tmp_path, "import", "data.csv", "--runs") for field in ("gallons", "kwh_per_kgal")
    ]
    assert found == approx([28 * 13 * 500, 1.0, 28 * 13 * 500, 1.2])


def test_odd_text_in_a_heading_stays_text(tmp_path):
    gallons = export(tmp_path, {"Flow ${HOME} \\ ü = (gpm)": FLOW, "kW": KW})
    run(tmp_path, "init", "--from", "data.csv")
    assert rows(tmp_path, "import", "data.csv")[0]["gallons"] == approx(gallons)


def test_a_file_with_nothing_of_a_pump_writes_nothing(tmp_path):
    export(tmp_path, {"Chlorine": FLOW})
    assert '"Chlorine"' in run(tmp_path, "init", "--from", "data.csv", status=2).stderr
    assert not (tmp_path / "pumpmon.toml").exists()


# Each is in kWh and gallons, as worked out apart from pumpmon.
REFERENCES = {
    "well-test/joined.csv": (22.27, 15_411),
    "wastewater-station/station.csv": (118_141, 933_021 * 264.172),
    "import-cases/invalid-9999.csv": (974.5, 680_280),
    "import-cases/home-assistant.csv": (961.9, 721_181),
    "import-cases/daily-report.csv": (16_716, 12_537_000),
    **dict.fromkeys(
        (f"import-cases/{name}.csv" for name in ("two-wells", "meter-number", "day-per-row", "units-in-cells")),
        (974.5, 725_580),
    ),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_real_and_awkward_exports(tmp_path, field_data, name):
    options = re.findall("--on-change", run(tmp_path, "init", "--from", field_data / name).stderr)
    fill_in(tmp_path, flow="gpm", pressure="psi", power="kW", discharge_elevation="30 m")
    fill_in(tmp_path, lift="0 ft" if "well-test" in name else "120 ft")
    last = rows(tmp_path, "import", field_data / name, *options)[-1]
    assert (last["kwh"], last["gallons"]) == approx(REFERENCES[name], rel=0.003)

"""The manual names every key, command, option, field, formula and route, and its examples hold."""

import re
import tomllib
from pathlib import Path

import pytest
import typer

from pumpmon import formulas, units
from pumpmon.analysis.diagnosis import words
from pumpmon.analysis.diagnosis.table import TABLE
from pumpmon.analysis.findings import KINDS
from pumpmon.cli import app
from pumpmon.config.accuracy import Accuracy
from pumpmon.config.devices import Device, Point, Profile
from pumpmon.config.links import Link
from pumpmon.config.machine import Turbine
from pumpmon.config.outlets import Mqtt, Scada
from pumpmon.config.pumps import Kyz, Pump
from pumpmon.config.settings import Alerts, Settings, Web
from pumpmon.config.tariff import PricePeriod, Tariff
from pumpmon.config.watch import WatchedFolder
from pumpmon.config.wet_well import WetWell
from pumpmon.measure.sample import STATUSES
from pumpmon.outputs.scada.registers import BLOCK_REGISTERS
from pumpmon.outputs.web import api, monitoring
from pumpmon.query import advice, bills, combinations, explain
from pumpmon.query.alerts import ALERT_FIELDS, BASELINE_FIELDS
from pumpmon.query.history import FIGURES
from pumpmon.query.samples import SAMPLE_FIELDS
from pumpmon.query.status import DEVICE_FIELDS, STATUS_FIELDS
from tests.support.station import write_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def section(name, heading):
    return re.search(rf"^#+ {re.escape(heading)}\n(.*?)(?=^#|\Z)", page(name), re.S | re.M)[1]


def first_column(text):
    return {name for cell in re.findall(r"^\| (.*?) \|", text, re.M) for name in re.findall(r"`(.*?)`", cell)}


def keys_of(model):
    return {field.alias or name for name, field in model.model_fields.items() if not field.exclude}


@pytest.mark.parametrize(
    ("heading", "model"),
    [
        ("Top level", Settings),
        ("`[links.NAME]`", Link),
        ("`[devices.NAME]`", Device),
        ("`[devices.NAME.points]`", Point),
        ("A profile", Profile),
        ("`[pumps.NAME]`", Pump),
        ("`[pumps.NAME.kyz]`", Kyz),
        ("`[pumps.NAME.turbine]`", Turbine),
        ("`[pumps.NAME.wet_well]`", WetWell),
        ("`[alerts]`", Alerts),
        ("`[tariff]`", Tariff),
        ("`[[tariff.periods]]`", PricePeriod),
        ("`[watch]`", WatchedFolder),
        ("`[web]`", Web),
        ("`[scada]`", Scada),
        ("`[mqtt]`", Mqtt),
    ],
)
def test_configuration_keys(heading, model):
    assert first_column(section("configuration", heading)) == keys_of(model) - {
        "alerts",
        *(("tariff", "tariffs") if model is Settings else ()),
        "watch",
        "web",
        "scada",
        "mqtt",
    }


def test_accuracies_and_causes():
    assert first_column(section("advice", "The error band")) == keys_of(Accuracy)
    assert first_column(section("advice", "`explain`")) == {"cause", *explain.CAUSES}


def test_the_table_of_explanations():
    printed = [line.strip("| ").split(" | ") for line in section("diagnosis", "The explanations").split("\n")[3:-2]]
    assert [(name, where, meaning, check, time) for name, where, meaning, _, check, time in printed] == [
        (f"`{row.name}`", row.where.value, row.meaning, words.check_of(row), words.duration(row.minutes))
        for row in TABLE
    ]


def test_registers():
    text = section("outlets", "SCADA")
    assert re.search("From bit 0: (.*?) \\|", text)[1] == ", ".join(f"`{kind}`" for kind in KINDS)
    assert ", ".join(f"{at} {status}" for at, status in enumerate(STATUSES, 1)) in text
    assert [
        name for cell in re.findall(r"^\| \d.*? \| (.*?) \|", text, re.M) for name in re.findall("`(.*?)`", cell)
    ] == [each.field for each in BLOCK_REGISTERS]


def test_units():
    listed = set(re.split(r"[\s,;|]+", section("configuration", "Units")))
    assert {name for kind in units.KINDS for name in units.spellings(kind)} <= listed


def commands(group, prefix=""):
    for name, command in group.commands.items():
        yield from commands(command, f"{name} ") if hasattr(command, "commands") else [(prefix + name, command)]


def test_commands_and_options():
    table, found = section("commands", "Commands"), dict(commands(typer.main.get_command(app)))
    assert first_column(table) == found.keys()
    shared = first_column(section("commands", "Shared options"))
    as_keys = {f"--{key.replace('_', '-')}" for key in keys_of(Pump) | keys_of(Turbine)}
    for name, command in found.items():
        rows = "".join(re.findall(rf"^\| `{'calc .*?' if name.startswith('calc') else name}` .*", table, re.M))
        options = {
            option for each in command.params for option in (*each.opts, *each.secondary_opts) if option[0] == "-"
        }
        known = shared | set(re.findall(r"`(-[\w-]+)", rows)) | (as_keys if name.startswith("calc") else set())
        assert options <= known, name


@pytest.mark.parametrize(
    ("heading", "fields"),
    [
        ("Sample", SAMPLE_FIELDS),
        ("Status", {*STATUS_FIELDS, "devices"} - set(SAMPLE_FIELDS)),
        ("Device", DEVICE_FIELDS),
        ("History", ("start", "end", "pump", "station", *FIGURES)),
        ("Combination", combinations.FIELDS),
        ("Cause", explain.FIELDS),
        ("Advice", advice.FIELDS),
        ("Bill", (*bills.FIELDS, "demand_charges")),
        ("Alert", ALERT_FIELDS),
        ("Baseline", (*BASELINE_FIELDS, "curve")),
    ],
)
def test_fields(heading, fields):
    assert first_column(section("commands", heading)) == set(fields)


def test_formulas_alert_kinds_and_routes():
    assert first_column(page("formulas")) == set(formulas.__all__) - {"ColumnFriction"}
    assert first_column(section("alerts", "Kinds")) == set(KINDS)
    routes = {route.path for router in (api.router, monitoring.router) for route in router.routes}
    assert {name.split()[1] for name in first_column(section("dashboard", "API"))} == routes | {"/openapi.json"}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_and_toml(path):
    text = path.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = path.parent / target
        assert linked.is_file(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M) if anchor else [""]
        assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
    for block in re.findall(r"```toml\n(.*?)```", text, re.S):
        assert tomllib.loads(block)


@pytest.mark.parametrize("path", [ROOT / "README.md", ROOT / "docs/import.md"], ids=lambda path: path.name)
def test_whole_configurations_load(tmp_path, path):
    assert list(write_config(tmp_path, re.search(r"```toml\n(.*?)```", path.read_text(), re.S)[1]).pumps) == ["well-1"]

"""A real step test of a well, by Kompetenzzentrum Wasser Berlin (kwb.logger, MIT licence).

The reference figures were worked out apart from pumpmon, in SI units.
"""

import csv
from contextlib import closing

import pytest
from pytest import approx

from pumpmon.measure.sampler import Sampler
from pumpmon.store.appender import Appender
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import register
from tests.support.modbus import words
from tests.support.polling import Polling
from tests.support.process import rows
from tests.support.station import at

UNITS = {"flow_m3h": "m3/h", "pressure_bar": "bar", "kw": "kW", "kwh": "kWh", "pf": ""}
UNITS |= dict.fromkeys(("v12", "v23", "v31"), "V") | dict.fromkeys(("a1", "a2", "a3"), "A")
POWER = {
    "metered": 'power = "d.kw"',
    "electrical": 'volts = ["d.v12", "d.v23", "d.v31"]\namps = ["d.a1", "d.a2", "d.a3"]\npower_factor = "d.pf"',
    "counter": 'energy = "d.kwh"',
}


@pytest.fixture
def totals(tmp_path, serve, database_url, field_data):
    server = serve()
    text = f'database = "{database_url}"\n[links.l]\nurl = "{server.url}"\ntimeout = "5 s"\n[devices.d]\nlink = "l"\n'
    for place, (name, unit) in enumerate(UNITS.items()):
        text += f'points.{name} = {{ address = {2 * place}, type = "float32", unit = "{unit}" }}\n'
    for name, power in POWER.items():
        text += f'[pumps.{name}]\nflow = "d.flow_m3h"\ndischarge_pressure = "d.pressure_bar"\nlift = "0 m"\n{power}\n'
    samples = []
    with Polling(tmp_path, text) as polling, (field_data / "well-test/joined.csv").open() as file:
        config = polling.config
        samplers = [Sampler(name, pump, config.points, 2000) for name, pump in config.pumps.items()]
        for row in csv.DictReader(file):
            server.set(0, words(f"{len(UNITS)}f", *(float(row[name]) for name in UNITS)))
            readings = polling.poll()
            samples += [sampler.from_readings(at(row["time"] + "+02:00"), readings) for sampler in samplers]
    with closing(open_database(database_url)) as database:
        with database.writing() as tx:
            pumps = register(tx, config.pump_tables)
        Appender(database, pumps).add(samples)
    return {row["pump"]: row for row in rows(tmp_path, "history", "--by", "total")}


def test_polled_measured_stored_and_queried(totals):
    for name, tolerance in (("metered", 0.005), ("electrical", 0.01), ("counter", 0.005)):
        row = totals[name]
        assert (row["kwh_per_kgal"], row["efficiency_pct"]) == approx((1.445, 61.9), rel=tolerance)
        assert row["gallons"] == approx(15_411, rel=0.001)
    assert totals["counter"]["kwh"] == approx(22.264, abs=0.001)

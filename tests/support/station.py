"""A configuration, and a way to feed it readings through the real measuring and storing code."""

import tempfile
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from pumpmon.config.load import load_config
from pumpmon.config.settings import SQLITE
from pumpmon.measure.sampler import Sampler
from pumpmon.query.history import history
from pumpmon.query.scope import select
from pumpmon.store.appender import Appender
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import register

POINTS = """
[devices.d.points]
flow = { column = "flow", unit = "gpm" }
psi = { column = "psi", unit = "psi" }
suction = { column = "suction", unit = "psi" }
head = { column = "head", unit = "ft" }
kw = { column = "kw", unit = "kW" }
volts = { column = "volts", unit = "V" }
amps = { column = "amps", unit = "A" }
pf = { column = "pf" }
speed = { column = "speed", unit = "Hz" }
kwh = { column = "kwh", unit = "kWh" }
gallons = { column = "gallons", unit = "gal" }
pulses = { column = "pulses", address = 0, type = "uint32", unit = "count" }
run = { column = "run" }
short = { column = "short", address = 2, type = "uint16", unit = "count" }
"""
PLAIN = 'flow = "d.flow"\nhead = "d.head"\npower = "d.kw"\n'

# 990 gpm × 200 ft / 3960 is 50 hp, or 37.3 kW: 74.6 % of 50 kW.
ON = {"flow": 990, "head": 200, "kw": 50}
OFF = {"flow": 0, "head": 150, "kw": 0.2}


def kyz(point="d.pulses", wh=10):
    return f'kyz = {{ count = "{point}", ke = "{wh} Wh", counts_per_pulse = 1, multiplier = 1 }}\n'


def at(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


T0 = at("2025-06-02T00:00+00:00")


def write_config(folder, text):
    path = folder / "pumpmon.toml"
    path.write_text(text)
    return load_config(path)


@cache
def _empty_database():
    with tempfile.TemporaryDirectory() as folder:
        open_database(f"{SQLITE}{folder}/empty.db").close()
        return Path(folder, "empty.db").read_bytes()


def open_quickly(url):
    """As `open_database`, but a new SQLite file is a copy of one that is migrated already."""
    if url.startswith(SQLITE) and not (path := Path(url.removeprefix(SQLITE))).exists():
        path.write_bytes(_empty_database())
    return open_database(url)


class Bench:
    def __init__(self, folder, url, pumps, top='timezone = "UTC"', spacing_s=10):
        self.folder = folder
        pumps = pumps if isinstance(pumps, dict) else {"p": pumps}
        tables = "".join(f'[pumps."{name}"]\n{keys}\n' for name, keys in pumps.items())
        self.config = write_config(folder, f'database = "{url}"\n{top}\n{POINTS}\n{tables}')
        self.samplers = {
            name: Sampler(name, pump, self.config.points, spacing_s * 1000) for name, pump in self.config.pumps.items()
        }
        self.database = open_quickly(self.config.database)
        with self.database.writing() as tx:
            self.pumps = register(tx, self.config.pump_tables)
        self.appender = Appender(self.database, self.pumps)

    def measure(self, rows, pump="p", start=T0, device="d"):
        """`rows` are (seconds, values). A point left out of the values was not read."""
        return [
            self.samplers[pump].from_readings(
                start + round(seconds * 1000), {f"{device}.{name}": value for name, value in values.items()}
            )
            for seconds, values in rows
        ]

    def feed(self, rows, pump="p", start=T0, device="d"):
        samples = self.measure(rows, pump, start, device)
        self.appender.add(samples)
        return [sample._replace(checkpoint=None) for sample in samples]  # as they are read back

    def history(self, by="total", **options):
        with self.database.reading() as tx:
            return history(tx, select(tx, self.config, **options), by)

    def total(self, **options):
        (row,) = self.history(**options)
        return row

    def sql(self, text):
        with self.database.writing() as tx:
            result = tx.exec_driver_sql(text)
            return [tuple(row) for row in result] if result.returns_rows else None


def steady(values, start_s, end_s, step_s=10):
    """Rows from start up to but not including end."""
    return [(seconds, values) for seconds in range(start_s, end_s, step_s)]


def as_csv(entries):
    """A file of rows of (seconds, values)."""
    lines = [
        f"{datetime.fromtimestamp(T0 / 1000 + second, UTC):%F %T},{','.join(map(str, values.values()))}"
        for second, values in entries
    ]
    return "\n".join([f"time,{','.join(entries[0][1])}", *lines])

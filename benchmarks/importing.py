"""Import's speed and memory for a million rows, beside release 1.1, and for five million; and how soon it refuses."""

import datetime as dt
import random
from zoneinfo import ZoneInfo

from benchmarks.releases import both, finished

CONFIG = """
timezone = "America/Chicago"
[devices.scada.points]
flow = { column = "Flow", unit = "gpm" }
pressure = { column = "Pressure", unit = "psi" }
power = { column = "Power", unit = "kW" }
[pumps.p]
flow = "scada.flow"
discharge_pressure = "scada.pressure"
lift = "120 ft"
power = "scada.power"
"""


def write_rows(path, count):
    chance, start = random.Random(1), dt.datetime(2020, 1, 1, tzinfo=dt.timezone(dt.timedelta(hours=-6)))
    zone = ZoneInfo("America/Chicago")
    with path.open("w") as file:
        file.write("Time,Flow,Pressure,Power\n")
        for row in range(count):
            values = ",".join(f"{chance.gauss(mean, mean / 100):.2f}" for mean in (1000, 60, 75))
            file.write(f"{(start + dt.timedelta(seconds=10 * row)).astimezone(zone):%m/%d/%Y %H:%M:%S},{values}\n")


def timed_import(source, folder):
    """Seconds, peak megabytes and the last line of a whole `pumpmon import` into a new database."""
    for old in folder.glob("pumpmon.db*"):
        old.unlink()
    seconds, usage, said = finished(source, folder, "import", "rows.csv")
    return seconds, usage.ru_maxrss / 1024, said


def main(folder):
    (folder / "pumpmon.toml").write_text(CONFIG)
    sources = both(folder)
    for count, names in ((1_000_000, [*sources] * 2), (5_000_000, ["now"])):
        write_rows(folder / "rows.csv", count)
        for name in names:
            seconds, megabytes, _ = timed_import(sources[name], folder)
            print(f"{count:,} rows, {name}: {seconds:.1f} s, {count / seconds:,.0f} a second, {megabytes:.0f} MB")
    for title, piece in (
        ("one line of 500 MB", b"1,2" * 10**6),
        ("500 MB of noise", random.Random(1).randbytes(3 * 10**6)),
    ):
        with (folder / "rows.csv").open("wb") as file:
            file.writelines([piece] * 167)
        seconds, _, said = timed_import(sources["now"], folder)
        print(f"{title}: refused in {seconds:.1f} s. {said}")

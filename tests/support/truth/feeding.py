"""Hands a case's readings to pumpmon: as polls under a supplied clock, as a file, and again by recompute."""

import json
import logging
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from pumpmon.backfill.importing import ImportRequest, import_files
from pumpmon.backfill.recompute import recompute
from pumpmon.daemon.clock import Clock
from pumpmon.measure.sampler import Sampler
from pumpmon.query.history import history
from pumpmon.query.scope import Scope
from pumpmon.sources.files.conventions import Options
from pumpmon.store.appender import Appender
from pumpmon.store.database import run_sql
from pumpmon.store.days import sum_all
from pumpmon.store.pumps import register, stored_pumps
from pumpmon.store.upkeep import purge_some
from pumpmon.times import END_OF_TIME
from tests.support.station import open_quickly, write_config

COMPARED = ("kwh", "gallons", "paired_kwh", "paired_gallons", "water_kwh", "powered_kwh", "run_s", "starts")


class SuppliedTime:
    def __init__(self):
        self.true_s = self.error_s = 0.0

    def monotonic_ns(self):
        return round(self.true_s * 1000) * 10**6

    def time_ns(self):
        return round((self.true_s + self.error_s) * 1000) * 10**6


class Site:
    """A folder with a case's configuration and a database."""

    def __init__(self, case, folder, name):
        self.case, self.folder = case, folder / name
        self.folder.mkdir()
        self.config = write_config(
            self.folder, 'timezone = "UTC"\n[alerts]\nlearn_for = "5000 d"\n' + case.instruments.configuration()
        )
        self.database = open_quickly(self.config.database)
        with self.database.writing() as tx:
            self.pumps = register(tx, self.config.pump_tables)

    def poll(self, restarts=()):
        case, source = self.case, SuppliedTime()
        sampler = clock = appender = None
        waiting = []

        def store():
            while waiting:
                size = case.chance.choice([1, 7, 300, 300])
                appender.add(waiting[:size])
                del waiting[:size]
                if size > 7:
                    sum_all(self.database, self.pumps["p"])  # so that what comes later has days to spoil

        logging.disable(logging.WARNING)
        for row, shown in enumerate([*case.shown, None]):
            for event in case.events.get(row, ()):
                store()
                if event != "restart":
                    self.load(event)
            if shown is None:
                continue
            source.true_s, source.error_s = case.times[row], case.clock_errors[row]
            is_a_restart = row in restarts or "restart" in case.events.get(row, ())
            if sampler is None or case.shown[row - 1] is None or is_a_restart:
                store()
                saved = sampler and json.loads(json.dumps(sampler.memory.save()))
                sampler = Sampler("p", self.config.pumps["p"], self.config.points, 1000 * case.pump.spacing)
                clock, appender = Clock(saved and saved["time_ms"], source), Appender(self.database, self.pumps)
                if saved:
                    sampler.memory.restore(saved, clock.skew_ms)
            readings = {f"d.{name}": float(value) for name, value in case.instruments.as_wired(shown).items()}
            waiting.append(sampler.from_readings(clock.now_ms(), readings, clock.skew_ms))
        store()
        logging.disable(logging.NOTSET)

    def load(self, rows):
        names = self.case.instruments.columns
        lines = [",".join(["time", *names])]
        for time, shown in rows:
            row = self.case.instruments.as_wired(shown)
            cells = (f"{row[name]:.9f}" if name in row else "" for name in names)
            lines.append(",".join([datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds"), *cells]))
        path = self.folder / "rows.csv"
        path.write_text("\n".join(lines))
        import_files(self.config, ImportRequest([path], Options(UTC), ["p"]), lambda *_: None)

    def load_all(self, cuts=()):
        """Import the readings, with a new file from each row in `cuts`."""
        rows = list(zip(self.case.times, self.case.shown, strict=True))
        for first, end in pairwise([0, *cuts, len(rows)]):
            if part := [(time, row) for time, row in rows[first:end] if row is not None]:
                self.load(part)

    def recompute(self, from_s=0):
        recompute(self.config, self.database, self.pumps["p"], round(1000 * from_s), END_OF_TIME, False, lambda _: None)

    def intervals(self):
        return np.array(self.sql(f"SELECT start_ms, {', '.join(COMPARED)} FROM intervals")).reshape(
            -1, 1 + len(COMPARED)
        )

    def purge(self, before_s):
        while purge_some(self.database, self.pumps["p"], round(1000 * before_s)):
            pass
        with self.database.reading() as tx:
            self.pumps = stored_pumps(tx)

    def move_to(self, zone, tariff):
        text = self.config.path.read_text().replace('"UTC"', f'"{zone}"', 1)
        self.config = write_config(self.folder, f"{text}\n{tariff}")

    def history(self, by="total", start=None, end=None):
        low, high = (time and round(1000 * time) for time in (start, end))
        with self.database.reading() as tx:
            return history(tx, Scope(self.config, [self.pumps["p"]], None, low, high), by)

    def sql(self, text):
        with self.database.reading() as tx:
            return run_sql(tx, text)

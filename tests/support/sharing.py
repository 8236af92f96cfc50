"""Feeds a station that shares instruments to pumpmon: by polling with a supplied clock, or by import."""

import json
import shutil
from datetime import UTC, datetime

import msgspec
from pydantic_core import to_json

from pumpmon.alerts.replay import replay
from pumpmon.alerts.watch import Watch
from pumpmon.backfill.recompute import recompute_station
from pumpmon.measure.shared_meters.group import groups
from pumpmon.query.alerts import alert_rows, list_alerts
from pumpmon.query.combinations import combinations
from pumpmon.query.samples import sample_rows
from pumpmon.query.scope import select
from pumpmon.query.status import status
from pumpmon.store.spool_formats import read_sample
from pumpmon.times import END_OF_TIME
from tests.support.importing import load_into
from tests.support.station import T0, Bench

# So that a band is that of the split alone.
EXACT = ("flow", "volume", "head", "discharge_pressure", "lift", "power", "energy", "kyz")
EXACT_INSTRUMENTS = "\n".join(["[stations.s.accuracy]", *(f'{key} = "0 %"' for key in EXACT)])


class SharedBench(Bench):
    def __init__(self, folder, tables, url="sqlite:///pumpmon.db", top=""):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        exact = EXACT_INSTRUMENTS * ("[stations.s]" in tables)
        super().__init__(folder, url, {}, top=f'timezone = "UTC"\n{top}\n{tables}\n{exact}')

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.database.close()

    def poll(self, rows, spacing_s, at_once=48, restart_at=None):
        """As the daemon does: through the spool's format, in batches, with its alerts and its learning."""
        watch = Watch(self.config, self.database, self.pumps, lambda: None)
        (group,) = groups(self.config, self.config.pumps, spacing_s * 1000)
        for first in range(0, len(rows), at_once):
            if restart_at is not None and first <= restart_at < first + at_once:
                states = json.loads(to_json({name: each.memory.save() for name, each in group.samplers.items()}))
                (group,) = groups(self.config, self.config.pumps, spacing_s * 1000)
                for name, sampler in group.samplers.items():
                    sampler.memory.restore(states[name])
            samples = []
            for seconds, values in rows[first : first + at_once]:
                samples += group.from_readings(
                    T0 + 1000 * seconds, {f"s.{name}": value for name, value in values.items()}
                )
            watch.see(self.appender.add([read_sample(row) for row in json.loads(msgspec.json.encode(samples))]))
            while watch.judge_some(10):
                pass

    def load(self, rows, **options):
        return load_into(self, as_table(rows), **options)

    def recompute(self):
        names = self.config.measured_with(next(iter(self.config.pumps)))
        return recompute_station(self.config, self.database, names, 0, END_OF_TIME, False, lambda _: None)

    def _asked(self, question, options):
        with self.database.reading() as tx:
            return list(question(tx, select(tx, self.config, **options)))

    def status(self, **options):
        return {row["pump"]: row for row in self._asked(status, options)}

    def samples(self, **options):
        return self._asked(sample_rows, options)

    def alerts(self, **options):
        return self._asked(list_alerts, options)

    def combinations(self, **options):
        return {"+".join(row["pumps"]): row for row in self._asked(combinations, options)[0]}

    def replayed(self):
        def question(tx, scope):
            pumps = [*scope.pumps, *scope.own_headers]
            return alert_rows(scope, [each for pump in pumps for each in replay(tx, self.config, pump, END_OF_TIME)])

        return self._asked(question, {})


def as_table(rows):
    names = list(rows[0][1])
    lines = [",".join(["time", *names])]
    for seconds, values in rows:
        time = datetime.fromtimestamp(T0 / 1000 + seconds, UTC)
        lines.append(",".join([f"{time:%F %T}", *(str(values.get(name, "Bad")) for name in names)]))
    return "\n".join(lines)

"""What import and recompute do for a station: its header after its pumps, and then the split."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import dropwhile, takewhile

from pumpmon.alerts.judging import rejudge
from pumpmon.backfill.merge import stored_from
from pumpmon.config.settings import SQLITE, Config
from pumpmon.measure.sample import INCOMPLETE, Inputs, Members, Sample
from pumpmon.measure.shared_meters.members import members_of
from pumpmon.measure.sums import Sums
from pumpmon.measure.wiring import Wiring
from pumpmon.store import samples as stored
from pumpmon.store.database import Database
from pumpmon.store.days import sum_all
from pumpmon.store.history import as_one, period_totals
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import StoredPump, pumps_named, register, stored_pumps
from pumpmon.store.revisions import Revisions
from pumpmon.store.shared_meters.learning import learn
from pumpmon.times import DAY_MS, END_OF_TIME

_PAGE = 2000
_OF_ITS_TIME = ("imported", "restarted", "step_ms", "gap_ms")


class MembersAt:
    """A header's pumps as they are stored, for times that only go forward."""

    def __init__(self, config: Config, database: Database, header: str) -> None:
        self._config, self._database, self._header = config, database, config.pumps[header]
        with database.reading() as tx:
            self._pumps = pumps_named(tx, self._header.members)
        self._pages: dict[str, dict[int, Sample]] = {}
        self._ends_ms: dict[str, int] = {}

    def __call__(self, time_ms: int) -> Members:
        return members_of(self._header, self._config.pumps, (self._at(name, time_ms) for name in self._header.members))

    def samples(self, time_ms: int) -> list[Sample]:
        return [sample for name in self._header.members if (sample := self._at(name, time_ms))]

    def has(self, name: str, time_ms: int) -> bool:
        return self._at(name, time_ms) is not None

    def _at(self, name: str, time_ms: int) -> Sample | None:
        if name in self._pumps and time_ms > self._ends_ms.get(name, -1):
            with self._database.reading() as tx:
                page = stored.page(tx, self._pumps[name], time_ms, END_OF_TIME, _PAGE)
            self._pages[name] = {sample.time_ms: sample for sample in page}
            self._ends_ms[name] = page[-1].time_ms if len(page) == _PAGE else END_OF_TIME
        return self._pages.get(name, {}).get(time_ms)


def adopt_earlier_samples(config: Config, database: Database, pumps: Sequence[StoredPump], low: int) -> int:
    """Pumps that each named the station's meters have its readings. Make the header's earlier samples from theirs.

    Returns when the header's samples start. Time before that was measured with other instruments, and must stay so.
    """
    *members, header = pumps
    columns = Wiring(config.pumps[header.name], config.points).columns
    with database.reading() as tx:
        first_ms = stored.nth_time(tx, header, 0, 0) or END_OF_TIME
    if not columns or header.purged_ms or len(members) < 2:
        return first_ms
    others, revisions = MembersAt(config, database, header.name), Revisions(database, header)
    # Only the stretch that runs up to the header's own samples is taken, so it is found first.
    earlier = partial(_samples_between, database, members[0], high=first_ms)
    start_ms = None
    for sample in earlier(low):
        readings = {tuple(getattr(each.inputs, name) for name in columns) for each in others.samples(sample.time_ms)}
        if len(readings) > 1:
            start_ms = None
        elif start_ms is None and None not in readings.pop():
            start_ms = sample.time_ms
    if start_ms is None:
        return first_ms
    for sample in earlier(start_ms):
        inputs = Inputs(**{name: getattr(sample.inputs, name) for name in columns})
        blank = Sample(
            header.name, sample.time_ms, INCOMPLETE, None, inputs, None, None, None, None, None, False, False
        )
        revisions.add(
            blank._replace(
                members=Members(0, ()), lane=sample.lane or 0, **{name: getattr(sample, name) for name in _OF_ITS_TIME}
            )
        )
        if revisions.is_full:
            revisions.apply()
    revisions.apply(is_last=True)
    return start_ms


def _samples_between(database: Database, pump: StoredPump, low: int, high: int) -> Iterator[Sample]:
    return takewhile(
        lambda each: each.time_ms < high, dropwhile(lambda each: each.time_ms < low, stored_from(database, pump, low))
    )


def split_again(config: Config, database: Database, pumps: Sequence[StoredPump], low: int, high: int) -> None:
    """`pumps` are a station's, and then its header."""
    if (from_ms := learn(database, pumps[-1], low, high)) is not None:
        for pump in pumps[:-1]:
            rejudge(database, config, pump, from_ms)
        sum_all(database, pumps[-1])


def learn_its_station_again(config: Config, database: Database, name: str) -> None:
    """After two names have turned out to be one pump's."""
    with database.reading() as tx:
        known = stored_pumps(tx)
    if header := known.get(known[name].header_name or ""):
        members = [pump for pump in known.values() if pump.header_name == header.name != pump.name]
        split_again(config, database, [*members, header], 0, END_OF_TIME)


def totals(database: Database, pumps: Sequence[StoredPump], low: int, high: int) -> list[Sums]:
    """Each pump's, and then the whole station's."""
    with database.reading() as tx:
        *own, left = [period_totals(tx, pump, [(low, high)])[0] for pump in pumps]
    return [each.sums for each in (*own, as_one(left, own))]


@contextmanager
def rehearsal(config: Config, database: Database, names: Sequence[str], low: int, high: int) -> Iterator[Database]:
    """A scratch copy of some pumps' samples around a range. A split rests on what is stored, so a dry run needs one."""
    with (
        tempfile.TemporaryDirectory(prefix="pumpmon-") as folder,
        closing(open_database(f"{SQLITE}{folder}/rehearsal.db")) as scratch,
    ):
        with scratch.writing() as tx:
            copies = register(tx, {name: config.pump_tables[name] for name in names})
        with database.reading() as tx:
            for name, pump in pumps_named(tx, names).items():
                revisions = Revisions(scratch, copies[name])
                before = stored.last_before(tx, pump, low - DAY_MS)
                for sample in stored.between(
                    tx, pump, before.time_ms if before else 0, min(high + DAY_MS, END_OF_TIME)
                ):
                    revisions.add(sample)
                    if revisions.is_full:
                        revisions.apply()
                revisions.apply(is_last=True)
        yield scratch

"""What import and recompute do for a station. They measure its pumps, then its header, and then split its meters."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

from pumpmon.alerts.judging import Rejudge, rejudge
from pumpmon.config.settings import SQLITE, Config
from pumpmon.measure.factors import as_read
from pumpmon.measure.sample import INCOMPLETE, Inputs, Members, Sample
from pumpmon.measure.shared_meters.members import members_of
from pumpmon.measure.sums import Sums
from pumpmon.measure.wiring import Wiring
from pumpmon.store import logbook
from pumpmon.store import samples as stored
from pumpmon.store.database import Database
from pumpmon.store.days import sum_all
from pumpmon.store.history import period_totals, station_totals
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import StoredPump, pumps_named, register, stored_pumps
from pumpmon.store.revisions import Revisions
from pumpmon.store.shared_meters.learning import learn
from pumpmon.times import DAY_MS, END_OF_TIME

_PAGE_SAMPLES = 2000  # This many of each pump's samples are read at once.


class MembersAt:
    """Gives the stored state of a header's pumps at any time. The times that it is asked for must only go forward."""

    def __init__(self, config: Config, database: Database, header: str) -> None:
        self._config, self._database = config, database
        self._header = config.pumps[header]
        with database.reading() as tx:
            self._pumps = pumps_named(tx, self._header.members)
        self._pages: dict[str, dict[int, Sample]] = {}  # by pump and time
        self._ends_ms: dict[str, int] = {}  # by pump, the last time that its page covers

    def __call__(self, time_ms: int) -> Members:
        return members_of(self._header, self._config.pumps, (self._at(name, time_ms) for name in self._header.members))

    def samples(self, time_ms: int) -> list[Sample]:
        return [sample for name in self._header.members if (sample := self._at(name, time_ms))]

    def has(self, name: str, time_ms: int) -> bool:
        return self._at(name, time_ms) is not None

    def _at(self, name: str, time_ms: int) -> Sample | None:
        if name in self._pumps and time_ms > self._ends_ms.get(name, -1):
            with self._database.reading() as tx:
                page = stored.page(tx, self._pumps[name], time_ms, END_OF_TIME, _PAGE_SAMPLES)
            self._pages[name] = {sample.time_ms: sample for sample in page}
            self._ends_ms[name] = page[-1].time_ms if len(page) == _PAGE_SAMPLES else END_OF_TIME
        return self._pages.get(name, {}).get(time_ms)


def adopt_earlier_samples(config: Config, database: Database, pumps: Sequence[StoredPump], low: int) -> int:
    """Make a header's samples from its pumps', for the time when each of them named the station's meters as its own.

    `pumps` are a station's, and then its header. Return when the header's samples now start. Time before that was
    measured with other instruments, and must stay so.
    """
    *members, header = pumps
    columns = Wiring(config.pumps[header.name], config.points).columns
    with database.reading() as tx:
        first_ms = stored.nth_time(tx, header, 0, 0) or END_OF_TIME
    if not columns or header.purged_ms or len(members) < 2:
        return first_ms
    members_at = MembersAt(config, database, header.name)
    # Only the last stretch in which the pumps all had the same readings is taken. It runs up to the header's samples.
    start_ms = None
    for sample in stored.paged(database, members[0], low, first_ms):
        readings = {
            tuple(getattr(each.inputs, name) for name in columns) for each in members_at.samples(sample.time_ms)
        }
        if len(readings) > 1:
            start_ms = None
        elif start_ms is None and None not in readings.pop():
            start_ms = sample.time_ms
    if start_ms is None:
        return first_ms
    earlier = stored.paged(database, members[0], start_ms, first_ms)
    _store(database, header, (_header_sample(header.name, sample, columns) for sample in earlier))
    return start_ms


def _header_sample(header: str, of_a_pump: Sample, columns: Iterable[str]) -> Sample:
    """Give a header's sample with some of a pump's inputs and its timing. Recompute works out the rest."""
    return Sample(
        pump=header,
        time_ms=of_a_pump.time_ms,
        status=INCOMPLETE,
        reason=None,
        inputs=Inputs(**{name: getattr(as_read(of_a_pump.inputs, of_a_pump.factors), name) for name in columns}),
        flow_gpm=None,
        head_ft=None,
        input_kw=None,
        specific_gravity=None,
        powered=None,
        started=False,
        flow_estimated=False,
        imported=of_a_pump.imported,
        restarted=of_a_pump.restarted,
        lane=of_a_pump.lane or 0,
        step_ms=of_a_pump.step_ms,
        gap_ms=of_a_pump.gap_ms,
        members=Members(summed=0, each=()),
    )


def _store(database: Database, pump: StoredPump, samples: Iterable[Sample]) -> None:
    revisions = Revisions(database, pump)
    for sample in samples:
        revisions.add(sample)
        if revisions.is_full:
            revisions.apply()
    revisions.apply(is_last=True)


def split_again(
    config: Config, database: Database, pumps: Sequence[StoredPump], low: int, high: int, judge_again: Rejudge = rejudge
) -> None:
    """Fit, share out and judge again after a range has changed. `pumps` are a station's, and then its header."""
    *members, header = pumps
    if (from_ms := learn(database, header, low, high)) is not None:
        for pump in members:
            judge_again(database, config, pump, from_ms)
        sum_all(database, header)


def learn_its_station_again(config: Config, database: Database, name: str) -> None:
    """Split all the history of a pump's station again, as is needed when two names turn out to be one pump's."""
    with database.reading() as tx:
        known = stored_pumps(tx)
    if header := known.get(known[name].header_name or ""):
        members = [pump for pump in known.values() if pump.header_name == header.name and pump.name != header.name]
        split_again(config, database, [*members, header], 0, END_OF_TIME)


def totals(database: Database, pumps: Sequence[StoredPump], low: int, high: int) -> list[Sums]:
    """Give each pump's sums over a range, and then the station's. `pumps` are a station's, and then its header."""
    with database.reading() as tx:
        *own, left_over = [period_totals(tx, pump, [(low, high)])[0] for pump in pumps]
    return [each.sums for each in (*own, station_totals(left_over, own))]


@contextmanager
def rehearsal(config: Config, database: Database, names: Sequence[str], low: int, high: int) -> Iterator[Database]:
    """Give a scratch database with a copy of some pumps' samples, from a day before a range to a day after it.

    A split rests on what is stored, so a dry run needs somewhere to store.
    """
    with (
        tempfile.TemporaryDirectory(prefix="pumpmon-") as folder,
        closing(open_database(f"{SQLITE}{folder}/rehearsal.db")) as scratch,
    ):
        with scratch.writing() as tx:
            copies = register(tx, {name: config.pump_tables[name] for name in names})
        with database.reading() as tx:
            for name, pump in pumps_named(tx, names).items():
                before = stored.last_before(tx, pump, low - DAY_MS)
                start_ms = before.time_ms if before else 0
                with scratch.writing() as writer:
                    for entry in logbook.entries(tx, [pump.id], [logbook.SOUNDING]):
                        logbook.add(writer, replace(entry, pump_id=copies[name].id))
                _store(scratch, copies[name], stored.between(tx, pump, start_ms, min(high + DAY_MS, END_OF_TIME)))
        yield scratch

"""Import: reads every file, checks that each pump has its columns, then measures and stores."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pumpmon.alerts.judging import Rejudge, rejudge
from pumpmon.backfill.columns import missing_column, points_present, pumps_to_fill
from pumpmon.backfill.merge import Arrival, Merger, Outcome
from pumpmon.backfill.misreads import check_columns, check_lengths, pass_over_repeats
from pumpmon.backfill.shared_meters import MembersAt, rehearsal, split_again, totals
from pumpmon.backfill.summary import warnings_on
from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.config.settings import Config
from pumpmon.errors import InputError, PumpmonError
from pumpmon.measure.amounts import wired_to_amounts
from pumpmon.measure.sample import Inputs, Sample
from pumpmon.measure.sampler import Sampler
from pumpmon.measure.timeline import COARSE_MS
from pumpmon.record import names_of
from pumpmon.sources.files.conventions import Options
from pumpmon.sources.files.feeds import PumpStream, WiredPumps
from pumpmon.sources.files.join import Join
from pumpmon.sources.files.layout import NoTable
from pumpmon.sources.files.on_change import EVERY_MS, joined_on_change
from pumpmon.sources.files.overlaps import settle_overlaps
from pumpmon.sources.files.reader import read_file
from pumpmon.sources.files.report import FileReport
from pumpmon.sources.files.sorter import FIRST_VALUE, Sorter, Stream
from pumpmon.sources.files.unpacking import UnpackedFile, members
from pumpmon.store import earlier_settings, logbook
from pumpmon.store.database import Database
from pumpmon.store.migrate import open_database, open_existing
from pumpmon.store.pumps import StoredPump, pumps_named, register, stored_pumps
from pumpmon.times import minute, span

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".xml", ".xlsx", ".xls", ".ods", "")

Progress = Callable[[str, float, float], None]  # It is given the task, how much is done, and how much there is.


@dataclass(frozen=True)
class ImportRequest:
    paths: Sequence[Path]
    options: Options
    pumps: Sequence[str]
    tolerance_ms: int | None = None
    replace: bool = False
    dry_run: bool = False
    # A watched folder sets the rest.
    window: tuple[int, int] | None = None  # Rows outside it only help to join and to measure those within.
    revised: Sequence[tuple[int, int]] = ()  # In these ranges, the rows replace samples that were imported before.
    rejudge: Rejudge = rejudge


@dataclass
class Result:
    files: list[FileReport] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # about totals that look unlikely
    outcomes: list[Outcome] = field(default_factory=list)


class _Rows(NamedTuple):
    """The rows for one pump, in order of time."""

    each: Iterable[Arrival]
    spacing_ms: int
    size: int
    are_held: bool = False  # Each value holds until the next, however long that is.
    is_a_stated_period: Callable[[Any], bool] = lambda _: False
    notes: Sequence[str] = ()
    silences: Sequence[tuple[int, int]] = ()  # long times with no change, which are found as the rows are read


def import_files(config: Config, request: ImportRequest, progress: Progress) -> Result:
    try:
        with closing(Sorter()) as sorter:
            return _Import(config, request, sorter, progress).run()
    except sqlite3.Error as error:
        raise PumpmonError(f"sorting the rows in a temporary file failed: {error}; TMPDIR sets its folder") from None


def read_files(config: Config, request: ImportRequest, sorter: Sorter) -> list[FileReport]:
    """Read the files into a sorter as an import would, and store nothing."""
    reading = _Import(config, request, sorter, lambda *_: None)
    reading._read_files()
    return reading.result.files


class _Import:
    def __init__(self, config: Config, request: ImportRequest, sorter: Sorter, progress: Progress) -> None:
        self.config, self.request, self.sorter, self.progress = config, request, sorter, progress
        self.result = Result()

    def run(self) -> Result:
        config, request = self.config, self.request
        self._read_files()
        settle_overlaps(self.sorter.streams.values(), self.result.files)
        names, warnings = pumps_to_fill(config, request.pumps, self.sorter, self.result.files)
        self.result.notes += warnings
        self.result.notes += [f"warning: {warning}" for warning in config.station_warnings]
        for stream in self._streams:
            pass_over_repeats(stream, self.result.files)
            check_lengths(stream, self.result.files)
        for name in names:
            self.result.notes += check_columns(config, name, self.sorter.streams.values(), request.options.on_change)
        opened = open_existing(config.database) if request.dry_run else open_database(config.database)
        with closing(opened) as database:
            self._fill_all(database, names)
        state_their_ends = any(stream.states_lengths for stream in self._streams)
        sums = {outcome.pump: outcome.sums for outcome in self.result.outcomes}
        for outcome in self.result.outcomes:
            pump, are_held = config.pumps[outcome.pump], request.options.on_change or state_their_ends
            station = sums.get(pump.header or "")
            unlikely = warnings_on(outcome.sums, outcome.seconds, are_held, "flow" in pump.lacks, station)
            self.result.warnings += [f"warning: {outcome.pump}: {line}" for line in unlikely]
        return self.result

    def _fill_all(self, database: Database, names: Sequence[str]) -> None:
        """Fill each pump that has its own instruments, and each station that shares them."""
        config = self.config
        if self.request.dry_run:
            with database.reading() as tx:
                pumps = stored_pumps(tx)
        else:
            with database.writing() as tx:
                pumps = register(tx, {name: config.pump_tables[name] for name in names})
        for group in dict.fromkeys(map(config.measured_with, names)):
            if len(group) == 1:
                # A dry run registers no pump, so a new one has a stand-in with no samples.
                self._fill_a_pump(database, pumps.get(group[0]) or StoredPump(0, group[0], None, None, None, 0))
            elif self.request.dry_run:
                starts, ends = zip(*(stream.extent for stream in self._streams), strict=True)
                with rehearsal(config, database, group, min(starts), max(ends)) as scratch:
                    self._fill_a_station(scratch, group)
            else:
                self._fill_a_station(database, group)

    @property
    def _streams(self) -> list[Stream]:
        return [*self.sorter.streams.values(), *self.sorter.exports.values()]

    def _read_files(self) -> None:
        """Read every file into the sorter, and refuse a path that has nothing for the pumps."""
        request, points = self.request, self.config.points
        used = (points[point] for name in request.pumps for point in self.config.pumps[name].point_names)
        wanted = [point for point in used if point.column]
        for path in request.paths:
            first = len(self.result.files)
            for member in members(path):
                self._read_member(member, wanted)
            reports = self.result.files[first:]
            if any(report.found for report in reports):
                continue
            if not any(report.names for report in reports):
                raise InputError(f"{path}: none of this export's pumps is in {self.config.path}")
            if not wanted:
                raise InputError(
                    f"{self.config.path}: no pump uses a point with a `column`, so nothing can be imported"
                )
            missing = dict.fromkeys(f"  {missing_column(point.column, self.result.files)}" for point in wanted)
            raise InputError("\n".join([f"{path}: has none of the columns that the pumps use", *missing]))

    def _read_member(self, member: UnpackedFile, wanted: Sequence[Point]) -> None:
        """Read one file, which may be one of several in an archive."""
        request, files = self.request, self.result.files
        if member.is_one_of_several and member.name.suffix.lower() not in _TABLE_SUFFIXES:
            self.result.notes.append(f"{member.name}: was passed over, as its name is not that of a table")
            return
        progress = partial(self._reading, member.name)
        try:
            files += read_file(member, wanted, request.pumps, request.options, self.sorter, len(files), progress)
        except NoTable:
            if not member.is_one_of_several:
                raise
            self.result.notes.append(f"{member.name}: was passed over, as it holds no table")

    def _reading(self, path: Path, share: float) -> None:
        self.progress(f"Reading {path.name}", share, 1)

    def _skip(self, reason: str, file: int, line: int) -> None:
        self.result.files[file].skipped.add(reason, line)

    def _fill_a_pump(self, database: Database, pump: StoredPump) -> None:
        outcome = self._fill(database, pump, self.request.dry_run, self._skip)
        if outcome.changed_from_ms is not None and not self.request.dry_run:
            self.progress(f"Learning {pump.name}", 1, 1)
            self.request.rejudge(database, self.config, pump, outcome.changed_from_ms)

    def _fill_a_station(self, database: Database, names: Sequence[str]) -> None:
        """Store the rows of a station's pumps and then of its header, and split the shared meters again."""
        with database.reading() as tx:
            by_name = pumps_named(tx, names)
        pumps = [by_name[name] for name in names]
        # They all pass over the same rows, which need be counted only once.
        outcomes = [
            self._fill(database, pump, False, self._skip if pump.is_a_header else lambda *_: None) for pump in pumps
        ]
        if times := [time for each in outcomes for time in (each.first_ms, each.last_ms) if time]:
            self.progress(f"Learning {names[-1]}", 1, 1)
            first_ms, last_ms = min(times), max(times)
            split_again(self.config, database, pumps, first_ms, last_ms, self.request.rejudge)
            for outcome, sums in zip(outcomes, totals(database, pumps, first_ms, last_ms), strict=True):
                outcome.sums = sums
                outcome.first_ms, outcome.last_ms = first_ms, last_ms

    def _rows_for(self, name: str, amounts: Sequence[str]) -> _Rows:
        """Give a pump's rows, from pumpmon's own export or by joining the files' columns by time."""
        config = self.config
        streams = list(self.sorter.streams.values())
        if export := self.sorter.exports.get(name):
            return _Rows(_export_rows(export, config.pumps[name]), export.spacing_ms, export.size)
        wired = WiredPumps([wired_to_amounts(config.pumps[each], amounts) for each in config.measured_with(name)])
        if self.request.options.on_change or self.request.options.runs:
            feeds = [feed for stream in streams if (feed := PumpStream(stream, wired, config.points)).slots]
            spacing_ms = min(feed.spacing_ms for feed in feeds)
            size = sum(feed.stream.size for feed in feeds)
            silences: list[tuple[int, int]] = []
            return _Rows(joined_on_change(feeds, silences), spacing_ms, size, are_held=True, silences=silences)
        join = Join(streams, wired, config.points, self.request.tolerance_ms)
        notes = []
        for point, tolerance_ms in join.tolerances_ms.items():
            within = span(tolerance_ms) if tolerance_ms > 10_000 else f"{tolerance_ms / 1000:g} s"
            notes.append(f"{point} is joined by time, within {within}")
        if join.averaged_over:
            notes.append(f"the other columns are averaged over each step of {join.averaged_over}")
        return _Rows(join, join.spacing_ms, join.size, is_a_stated_period=join.is_a_stated_period, notes=notes)

    def _fill(
        self, database: Database, stored: StoredPump, dry_run: bool, skip: Callable[[str, int, int], None]
    ) -> Outcome:
        """Measure one pump's rows, and merge them in among its stored samples."""
        config, notes = self.config, self.result.notes
        name = stored.name
        pump = config.pumps[name]
        present = points_present(config, self.sorter.streams.values())
        amounts = [each for each in present if config.points[each].per_row]
        for point in sorted(present.intersection(pump.point_names) - {*wired_to_amounts(pump, amounts).point_names}):
            notes.append(f"warning: {name}: {point} is not used, as the amounts give that rate")
        rows = self._rows_for(name, amounts)
        if not pump.header:
            notes += [f"{name}: {line}" for line in rows.notes]
            if rows.spacing_ms >= COARSE_MS and not rows.are_held:
                notes.append(f"{name}: samples are {span(rows.spacing_ms)} apart, so run hours and starts are rough")
        with database.reading() as tx:
            soundings = logbook.soundings(tx, stored)
        sampler = Sampler(
            name, pump, config.points, rows.spacing_ms, imported=True, amounts=amounts, soundings=soundings
        )
        members_at = MembersAt(config, database, name) if pump.members else None

        period_ms = None  # where the last row's period began, if the file states its end

        def measure(time_ms: int, payload: Any) -> Sample:
            nonlocal period_ms
            if members_at:
                sampler.members = members_at(time_ms)
            if isinstance(payload, Inputs):
                return sampler.from_inputs(time_ms, payload, {})
            last_ms = sampler.timeline.time_ms or 0
            is_held = last_ms == period_ms or (rows.are_held and time_ms - last_ms <= EVERY_MS)
            period_ms = time_ms if rows.is_a_stated_period(payload) else None
            return sampler.from_readings(time_ms, payload, known_gap_ms=0 if is_held else None)

        merger = Merger(config, database, stored, sampler, self.request.replace, dry_run, self.request.revised)
        if window := self.request.window:
            rows = rows._replace(each=(row for row in rows.each if window[0] <= row[0] <= window[1]))
        outcome = merger.merge(rows.each, measure, skip, lambda done: self.progress(f"Storing {name}", done, rows.size))
        notes += [f"warning: {name}: {line}" for line in outcome.findings.described(config.zone)]
        if outcome.first_ms and outcome.last_ms and not dry_run:
            with database.writing() as tx:
                earlier_settings.forget(tx, stored.id, outcome.first_ms, outcome.last_ms + 1)
        if rows.silences:
            start_ms, end_ms = max(rows.silences, key=lambda silence: silence[1] - silence[0])
            notes.append(
                f"{name}: no value changed for {span(end_ms - start_ms)} from {minute(start_ms, config.zone)}; "
                "if the logger was off, its last values have been counted for that time"
            )
        self.result.outcomes.append(outcome)
        return outcome


def _export_rows(stream: Stream, pump: Pump) -> Iterator[Arrival]:
    """Yield the inputs in pumpmon's own export. Each row has the fields of Inputs, and then flow, head and power."""
    direct = {"meter_flow_gpm": pump.flow, "meter_head_ft": pump.head, "meter_kw": pump.power}
    # A figure stands in only for an input that the export never held.
    empty = [column for column, source in direct.items() if isinstance(source, str)]
    if empty:
        for row in stream.rows():
            empty = [column for column in empty if row[FIRST_VALUE + names_of(Inputs).index(column)] is None]
            if not empty:
                break
    for time_ms, file, line, *values in stream.rows():
        inputs = Inputs(*values[: -len(direct)])
        if empty:
            figures = dict(zip(direct, values[-len(direct) :], strict=True))
            inputs = inputs._replace(**{column: figures[column] for column in empty})
        yield time_ms, file, line, inputs

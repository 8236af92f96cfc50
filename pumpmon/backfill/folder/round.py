"""One round of work on a watched folder: it reads what is new, imports it, and raises the alerts.

A round may be killed at any moment. A file is marked as done only after its rows are stored, so the next one finishes.
"""

import hashlib
import logging
import sqlite3
import tempfile
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from pumpmon.alerts.files.checking import check_new_samples
from pumpmon.alerts.judging import forget_judging, rejudge
from pumpmon.backfill.folder.copies import Copies, Unavailable
from pumpmon.backfill.folder.plan import Planner, must_be_trimmed
from pumpmon.backfill.folder.survey import survey
from pumpmon.backfill.importing import Result, import_files
from pumpmon.backfill.request import request_for
from pumpmon.config.settings import Config
from pumpmon.errors import InputError, PumpmonError
from pumpmon.store import samples
from pumpmon.store.database import Database
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import StoredPump, pumps_named
from pumpmon.store.watch_memory import KnownFile, KnownPump, read_memory, save_memory
from pumpmon.times import minute, now_ms

log = logging.getLogger("pumpmon")

# It has each file's size and time of change, by name, or None for a file that is still being written.
Listing = Mapping[str, tuple[int, int] | None]

_NOT_THE_FILES_FAULT = (PumpmonError, OSError, sqlite3.Error, Unavailable)  # but for an InputError
_TRIMMED = "its last line has no line ending and may be cut short, so that line is left out"


def do_a_round(config: Config, listing: Listing, retries: bool) -> None:
    """`retries` has the files that could not be read tried again, though they have not changed."""
    assert config.settings.watch is not None
    with tempfile.TemporaryDirectory(prefix="pumpmon-") as scratch, closing(open_database(config.database)) as database:
        copies = Copies(config.resolve(config.settings.watch.folder), Path(scratch))
        _Round(config, database, copies).run(listing, retries)


def _wiring(config: Config) -> str:
    columns = [
        (name, point, config.points[point].column, config.points[point].where)
        for name in config.pumps_in_files
        for point in sorted(config.pumps[name].point_names)
    ]
    return hashlib.sha256(repr(columns).encode()).hexdigest()


class _Round:
    def __init__(self, config: Config, database: Database, copies: Copies) -> None:
        assert config.settings.watch is not None
        self._config, self._database, self._copies, self._watch = config, database, copies, config.settings.watch
        self._memory = read_memory(config.spool_path)
        self._problems: dict[str, str] = {}  # by file, from this round's imports

    def run(self, listing: Listing, retries: bool) -> None:
        self._forget_what_has_gone(listing)
        self._meet_the_pumps()
        files = self._memory.files
        for name, stamp in sorted(listing.items()):
            known = files.get(name)
            is_new = known is None or stamp != (known.size, known.modified_ns)
            if stamp and (is_new or (retries and not files[name].is_readable)):
                self._survey(name, *stamp)
        self._decide_on_last_lines()
        self._import({name: file for name, file in files.items() if file.is_readable and listing.get(name)})
        self._save()
        self._check_for_alerts()

    def _save(self) -> None:
        save_memory(self._config.spool_path, self._memory)

    def _forget_what_has_gone(self, listing: Listing) -> None:
        memory = self._memory
        if memory.wiring != (wiring := _wiring(self._config)):
            memory.wiring, memory.files = wiring, {}
        # A share that is not mounted looks like an empty folder, and its files will be back.
        memory.files = {
            name: file for name, file in memory.files.items() if name in listing or (not listing and file.is_done)
        }

    def _meet_the_pumps(self) -> None:
        """Start each new pump's alerts from the end of what is stored, so that nothing is told a second time."""
        names, known = self._config.watched_pumps, self._memory.pumps
        with self._database.reading() as tx:
            latest = {name: samples.latest(tx, pump) for name, pump in pumps_named(tx, names).items()}
        latest_ms = {name: sample.time_ms for name, sample in latest.items() if sample}
        self._memory.pumps = {name: known.get(name) or KnownPump(latest_ms.get(name, 0), now_ms()) for name in names}

    def _survey(self, name: str, size: int, modified_ns: int) -> None:
        file = KnownFile(size, modified_ns)
        if earlier := self._memory.files.get(name):
            file.was_stored, file.problem = earlier.was_stored, earlier.problem
        try:
            survey(self._config, self._watch, self._copies.whole(name, file), file)
        except Unavailable:
            raise
        except Exception as error:
            self._report(name, file, self._reason(name, error))
        self._memory.files[name] = file

    def _reason(self, name: str, error: Exception) -> str:
        if isinstance(error, OSError):
            return f"{name}: cannot be read: {error.strerror}"
        text = self._copies.in_words(str(error) if isinstance(error, InputError) else f"cannot be read: {error!r}")
        return text if text.startswith(f"{name}:") else f"{name}: {text}"

    def _report(self, name: str, file: KnownFile, problem: str) -> None:
        problem = problem.encode(errors="replace").decode()  # A file's name need not be valid text.
        if problem != file.problem:
            log.warning("watch: not imported: %s", problem)
        file.problem = problem

    def _decide_on_last_lines(self) -> None:
        readable = [file for file in self._memory.files.values() if file.is_readable]
        for file in readable:
            if (is_trimmed := must_be_trimmed(file, readable)) != file.is_trimmed:
                file.is_trimmed, file.is_done = is_trimmed, False

    def _import(self, files: Mapping[str, KnownFile]) -> None:
        waiting = [name for name, file in files.items() if not file.is_done]
        waiting.sort(key=lambda name: (files[name].first_ms, name))
        # Plans rest on what was stored before this round, so the files are marked only in the memory's own records.
        as_they_were = {name: replace(file) for name, file in files.items()}
        for group in dict.fromkeys(map(self._config.measured_with, self._config.pumps_in_files)):
            planner = Planner(self._config, group, as_they_were)
            ready = []
            for name in (name for name in waiting if name in planner.files):
                if not (lacking := planner.lacking(planner.files[name])):
                    ready.append(name)
                elif not planner.is_only_for_others(files[name]):
                    columns = ", ".join(f'"{column}"' for column in lacking)
                    self._problems[name] = f"{name}: waits for a file of the same time with {columns}"
            self._import_for(group, planner, ready)
        for name in waiting:
            file = files[name]
            if name in self._problems:
                file.was_stored = as_they_were[name].was_stored
                self._report(name, file, self._problems[name])
                continue
            file.is_done, file.problem = True, None
            first, last = (minute(time_ms, self._config.zone) for time_ms in (file.first_ms, file.last_ms))
            log.info("watch: imported %s, %s to %s%s", name, first, last, f"; {_TRIMMED}" if file.is_trimmed else "")

    def _import_for(self, group: Sequence[str], planner: Planner, ready: Sequence[str]) -> None:
        """Import a group's files at once. If that is refused, take them one by one, so that the sound ones get in."""
        usable = {name for name, file in planner.files.items() if file.is_done}
        if not ready or (len(ready) > 1 and self._try(group, planner, ready, usable) is None):
            return
        for name in ready:
            if (error := self._try(group, planner, [name], usable)) is None:
                usable.add(name)
            else:
                remark = f"; {_TRIMMED}" if planner.files[name].is_trimmed else ""
                self._problems[name] = self._reason(name, error) + remark

    def _try(
        self, group: Sequence[str], planner: Planner, new: Sequence[str], usable: Collection[str]
    ) -> Exception | None:
        """Import some files, and return why they were refused if they were."""
        batch = planner.batch(new, usable, latest_wins=self._watch.replace)
        paths = [self._copies.to_import(name, planner.files[name]) for name in batch.names]
        request = replace(
            request_for(self._config, self._watch, paths),
            pumps=group,
            window=batch.window,
            revised=batch.revised,
            # A watched pump is judged afterwards, when its alerts can be told.
            rejudge=forget_judging if group[0] in self._config.watched_pumps else rejudge,
        )
        for name in new:
            self._memory.files[name].was_stored = True
        self._save()
        try:
            result = import_files(self._config, request, lambda *_: None)
        except InputError as error:
            return error
        except _NOT_THE_FILES_FAULT:
            raise
        except Exception as error:
            return error
        self._log_warnings(result, new)
        return None

    def _log_warnings(self, result: Result, new: Collection[str]) -> None:
        lines = [line.removeprefix("warning: ") for line in (*result.notes, *result.warnings) if "warning: " in line]
        for report in result.files:
            name = self._copies.in_words(str(report.path))
            if name in new or name.partition(":")[0] in new:
                lines += [f"{name}: {warning}" for warning in report.warnings]
                lines += [f"{name}: values left empty: {line}" for line in report.emptied.described()]
                # Files are expected to overlap, so the rows that are there already are not worth a line.
                skipped = [line for line in report.skipped.described() if not _is_an_overlap(line)]
                lines += [f"{name}: rows skipped: {line}" for line in skipped]
        for line in dict.fromkeys(lines):
            log.warning("watch: %s", self._copies.in_words(line))

    def _check_for_alerts(self) -> None:
        with self._database.reading() as tx:
            pumps: Mapping[str, StoredPump] = pumps_named(tx, self._config.watched_pumps)
        failures = []
        for name, pump in pumps.items():
            known = self._memory.pumps[name]
            try:
                checked_ms = check_new_samples(self._database, self._config, pump, known.checked_ms)
            except Exception as error:  # The other pumps' alerts must not wait for this one's.
                failures.append(error)
                continue
            if checked_ms > known.checked_ms:
                known.checked_ms, known.arrived_ms = checked_ms, now_ms()
                self._save()
        if failures:
            raise failures[0]


def _is_an_overlap(line: str) -> bool:
    return "already stored" in line or " repeated (" in line

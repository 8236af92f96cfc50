"""Decides which of a folder's files are imported together, so that the result is that of one import of them all."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from pumpmon.backfill.columns import is_enough
from pumpmon.config.settings import Config
from pumpmon.store.watch_memory import KnownFile
from pumpmon.times import END_OF_TIME

Files = Mapping[str, KnownFile]

_FILES_TO_SHOW_A_HABIT = 2
_SMALL_BYTES = 10_000
_SMALL_FILES = 10  # So many are enough to show the usual time between rows.


class Batch(NamedTuple):
    names: list[str]  # Of several rows with one time, that of the file which is first here stands.
    window: tuple[int, int]
    revised: list[tuple[int, int]]


def _are_alike(one: KnownFile, other: KnownFile) -> bool:
    return (one.points, one.exported) == (other.points, other.exported)


def _overlap(one: KnownFile, other: KnownFile) -> bool:
    return one.first_ms <= other.last_ms and other.first_ms <= one.last_ms


def _is_beside(other: KnownFile, file: KnownFile) -> bool:
    """Whether another file is of the same time as a file, and does more than overlap one of its ends."""
    return other.first_ms <= (file.first_ms + file.last_ms) // 2 <= other.last_ms


def must_be_trimmed(file: KnownFile, files: Iterable[KnownFile]) -> bool:
    """Whether a file's last line must be left out, because it may have been cut in the middle of a number.

    Some programs never end their last line. So the line is kept if most files like it end so, and none has that row.
    """
    if not file.ends_mid_line:
        return False
    alike = [other for other in files if other is not file and _are_alike(file, other)]
    if any(_overlap(file, other) and (other.last_ms, other.size) > (file.last_ms, file.size) for other in alike):
        return True
    unended = sum(other.ends_mid_line for other in alike)
    return unended < _FILES_TO_SHOW_A_HABIT or 2 * unended <= len(alike)


class Planner:
    """Plans for one group, which is a pump or the pumps that share instruments. `files` are all that can be read."""

    def __init__(self, config: Config, group: Sequence[str], files: Files) -> None:
        self._config, self._group = config, group
        self._points = {point for name in group for point in config.pumps[name].point_names}
        self.files = {
            name: file
            for name, file in files.items()
            if self._points.intersection(file.points) or set(group).intersection(file.exported)
        }

    def is_only_for_others(self, file: KnownFile) -> bool:
        """Whether a file has this group's columns only because they also serve a pump that it has enough for."""
        config, have = self._config, set(file.points)
        groups = {config.measured_with(name) for name in config.pumps_in_files}
        served = [group for group in groups if all(is_enough(config, name, have) for name in group)]
        used = {point for group in served for name in group for point in config.pumps[name].point_names}
        return not file.exported and have & self._points <= used

    def lacking(self, file: KnownFile) -> list[str]:
        """Return the columns for which a file must wait. There are none if it can be imported now."""
        have = {point for other in self.files.values() if _is_beside(other, file) for point in other.points}
        if file.exported or self._is_enough(have):
            return []
        # Once the next such file has come, the other half of this one is not waited for, and its readings are missing.
        if any(_are_alike(file, other) and other.first_ms > file.first_ms for other in self.files.values()):
            around = self._within(self._window([file]))
            if self._is_enough({point for other in around.values() for point in other.points}):
                return []
        return sorted(self._config.points[point].column or point for point in self._points - have)

    def batch(self, new: Collection[str], usable: Collection[str], latest_wins: bool) -> Batch:
        """Return an import of some new files, with those of the `usable` ones that lie beside and around them."""
        own = [self.files[name] for name in new]
        # How long a lone row lasts is judged from the files around it, so each new one may correct those near it.
        lone = [self.files[name] for name in usable if self.files[name].first_ms == self.files[name].last_ms]
        if lone and any(file.first_ms == file.last_ms for file in own):
            first_ms, last_ms = min(file.first_ms for file in own), max(file.last_ms for file in own)
            lone.sort(key=lambda file: max(first_ms - file.first_ms, file.first_ms - last_ms))
            own += lone[:_SMALL_FILES]
        window = self._window(own)
        chosen = {
            name: file
            for name, file in self._within(window).items()
            if name in new
            or name in usable
            or any(_is_beside(file, each) and not _are_alike(file, each) for each in own)
        }
        chosen |= self._small_files_around(window, usable)
        revised = [each for file in own if (each := self._revised_by(file))]

        def rank(name: str) -> tuple[int, int, int, str]:
            file = chosen[name]
            is_rewritten = name in new and file.was_stored
            return -file.modified_ns if latest_wins else 0, not is_rewritten, file.first_ms, name

        return Batch(sorted(chosen, key=rank), window, revised)

    def _revised_by(self, file: KnownFile) -> tuple[int, int] | None:
        """Return the time whose imported samples a new file makes wrong, if there is any."""
        stored = [other for other in self.files.values() if other.was_stored]
        start_ms = file.first_ms - file.lead_ms
        # The rows around a late file were taken to have nothing between them, and some may have been held across it.
        if any(other.first_ms > file.last_ms for other in stored):
            low, high = self._window([file])
            return min(low, start_ms) if low else start_ms, file.last_ms if high == END_OF_TIME else high
        # The file has changed, or the samples were made without its columns.
        if file.was_stored or any(_overlap(file, other) and not _are_alike(file, other) for other in stored):
            return start_ms, file.last_ms
        return None

    def _small_files_around(self, window: tuple[int, int], usable: Collection[str]) -> dict[str, KnownFile]:
        """Return more files from each side of a window. If each has a row or two, only several show the spacing."""
        small = [name for name in usable if self.files[name].size < _SMALL_BYTES]
        small.sort(key=lambda name: self.files[name].first_ms)
        before = [name for name in small if self.files[name].last_ms < window[0]]
        after = [name for name in small if self.files[name].first_ms > window[1]]
        return {name: self.files[name] for name in (*before[-_SMALL_FILES:], *after[:_SMALL_FILES])}

    def _is_enough(self, have: set[str]) -> bool:
        return all(is_enough(self._config, name, have) for name in self._group)

    def _window(self, own: Sequence[KnownFile]) -> tuple[int, int]:
        """Return the time from the end of the file before some files to the start of the file after them."""
        first_ms, last_ms = min(file.first_ms for file in own), max(file.last_ms for file in own)
        alike = [other for other in self.files.values() if any(_are_alike(other, file) for file in own)]
        return (
            max((other.last_ms for other in alike if other.last_ms < first_ms), default=0),
            min((other.first_ms for other in alike if other.first_ms > last_ms), default=END_OF_TIME),
        )

    def _within(self, window: tuple[int, int]) -> Files:
        low, high = window
        return {name: file for name, file in self.files.items() if file.first_ms <= high and low <= file.last_ms}

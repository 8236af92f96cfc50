"""Tables with different headings in one file, as when a utility gives each day's energy delivered and then received."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from pumpmon.sources.files.formats import Reshaped
from pumpmon.sources.files.names import folded, without_unit
from pumpmon.sources.files.numbers import is_number
from pumpmon.sources.files.source import HEAD_ROWS, Row, Source
from pumpmon.sources.files.timestamps import stamp_of

_TIME_WORD = re.compile("time|date|period|interval|zeit|datum|fecha|hora|heure", re.I)

Heading = tuple[str, ...]  # the names of a table's columns, as they are written


def _wanted_count(names: Heading, wanted: Collection[str]) -> int:
    return sum(folded(name) in wanted or without_unit(name) in wanted for name in names)


def _kind(names: Heading) -> frozenset[str]:
    return frozenset(map(folded, names))


def _filled(cells: Sequence[Any]) -> Heading:
    return tuple(text for cell in cells if (text := str(cell).strip()))


def _headings(rows: Iterable[Row], wanted: Collection[str]) -> Iterator[tuple[int, Heading]]:
    """Yield each table's heading, with its index among the rows.

    A heading is a row of words that names a time or a wanted column, and has a name for each value in the first row of
    data. So a note among the data is not one.
    """
    words: list[tuple[int, Heading]] = []  # such rows since the last row of data
    for at, (_, cells) in enumerate(rows):
        names = _filled(cells)
        if not any(is_number(name) or stamp_of(name) for name in names):
            if len(names) > 1 and (any(map(_TIME_WORD.search, names)) or _wanted_count(names, wanted)):
                words.append((at, names))
        elif words:
            if wide_enough := [row for row in words if len(row[1]) >= len(names)]:
                yield max(wide_enough, key=lambda row: (_wanted_count(row[1], wanted), len(row[1])))
            words = []


class Tables(Reshaped):
    """All of a file's tables that have one heading."""

    name = "tables with one heading"

    def __init__(self, inner: Source, is_its_own: dict[int, bool]) -> None:
        """`is_its_own` says for the index of each heading among the rows whether its table is one of these."""
        super().__init__(inner)
        self._is_its_own = is_its_own

    def rows(self) -> Iterator[Row]:
        is_inside = False
        for at, row in enumerate(self._inner_rows()):
            if is_inside := self._is_its_own.get(at, is_inside):
                self.ends_mid_line = self._inner.ends_mid_line
                yield row


def split_by_heading(source: Source, wanted: Collection[str]) -> Sequence[Source]:
    """Return a source for each heading that has a wanted name, or the source itself if its headings do not differ.

    The whole file is searched only if a second table starts in its first rows.
    """
    if len(list(_headings(islice(source.rows(), HEAD_ROWS), wanted))) < 2:
        return [source]
    headings = dict(_headings(source.rows(), wanted))
    kinds = {_kind(names): names for names in headings.values()}
    chosen = [kind for kind, names in kinds.items() if _wanted_count(names, wanted)]
    if len(kinds) < 2 or not chosen:
        return [source]
    tables = [Tables(source, {at: _kind(names) == kind for at, names in headings.items()}) for kind in chosen]
    tables[0].remarks = [
        f'the tables headed "{", ".join(names)}" are passed over, as no pump uses their columns'
        for kind, names in kinds.items()
        if kind not in chosen
    ]
    return tables

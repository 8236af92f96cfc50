"""A table with its date in pieces: columns headed Year and Month, and perhaps Day, Hour and Minute."""

from collections.abc import Iterator, Sequence
from typing import Any

from pumpmon.sources.files.formats import Reshaped
from pumpmon.sources.files.names import folded
from pumpmon.sources.files.source import Row
from pumpmon.sources.files.timestamps import number_of, stamp_of

_PARTS = (("year", "yr"), ("month", "mo", "mon"), ("day", "dayofmonth"), ("hour", "hr"), ("minute", "min"))
_DAY, _HOUR, _MINUTE = 2, 3, 4  # their places in `_PARTS`


def _columns_of(header: Sequence[Any]) -> list[int]:
    """Return the columns of the year, the month and so on, as far as the header has them all."""
    names = [folded(cell) for cell in header]
    columns: list[int] = []
    for words in _PARTS:
        if (at := next((at for at, name in enumerate(names) if name in words), None)) is None:
            break
        columns.append(at)
    # An hour with no minute may be one that ends at that time, which the layout finds out from its own column.
    return columns[:_HOUR] if len(columns) == _MINUTE else columns


def _date(parts: Sequence[Any]) -> str:
    words = [f"{number:02.0f}" if (number := number_of(cell)) is not None else str(cell).strip() for cell in parts]
    year, month = words[:_DAY]
    day = words[_DAY:_HOUR]
    date = "-".join([year, month, *day]) if month.isdecimal() else " ".join([*day, month, year])
    return f"{date} {':'.join(words[_HOUR:])}".strip()


class DateParts(Reshaped):
    name = "a date in several columns"

    @staticmethod
    def fits(head: Sequence[Row]) -> bool:
        """A table that also has whole dates needs none made."""
        header = next((at for at, (_, cells) in enumerate(head) if len(_columns_of(cells)) >= _DAY), None)
        if header is None:
            return False
        cells = (cell for _, cells in head[header + 1 :] for cell in cells if number_of(cell) is None)
        return not any((stamp := stamp_of(cell)) and stamp.day for cell in cells)

    def rows(self) -> Iterator[Row]:
        columns: list[int] = []
        year: Any = ""  # A sheet may give it only in the row in which it changes.
        for number, cells in self._inner_rows():
            if not columns and len(found := _columns_of(cells)) >= _DAY:
                columns, date = found, "Date"
            elif not columns or len(cells) <= max(columns) or not any(cells):
                yield number, cells
                continue
            else:
                year = cells[columns[0]] or year
                date = _date([year, *(cells[at] for at in columns[1:])])
            # The date takes the year's place and the other parts are blanked, so that columns keep their numbers.
            yield number, [date if at == columns[0] else "" if at in columns else cell for at, cell in enumerate(cells)]

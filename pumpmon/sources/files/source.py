"""Reads a text file or a workbook as rows of cells, however it was saved."""

import codecs
import csv
import io
import zipfile
from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import islice
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

from pumpmon.encoding import unicode_encoding
from pumpmon.errors import InputError
from pumpmon.sources.files.names import folded, without_unit
from pumpmon.sources.files.origins import Origin

MAX_LINE = 100_000  # characters
MAX_SHEET_BYTES = 400_000_000  # unpacked; a workbook is read into memory whole
HEAD_ROWS = 1000  # the first rows, from which the delimiter, the sheet and the layout are found

Cell = str | float
Row = tuple[int, list[Any]]  # a line number and its cells

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "big5", "cp949", "cp850", "mac_roman")
_LINES_IN_A_CELL = 10  # a quote that is still open after this many more lines is a stray one

Stamped = Literal["start", "end"]  # which end of its period a row's time is


class Source:
    """A file's rows, which can be read any number of times, and what is known of them."""

    path: Path  # for messages
    description: str
    point_decimal = False  # whether 1.234 can only be a little over one
    progress = 0.0  # the share of the file that `rows` has passed
    ends_mid_line = False  # whether the line last read had no line ending, as in a file that was cut short
    # What its format says of its rows:
    stamped: Stamped | None = None
    times_are_starts = False  # True if the times are periods' starts, whatever --stamped says
    holds_amounts = False  # True if the values are the amounts used in each period
    # What is known once all its rows have been read:
    origins: Mapping[int, Origin] = MappingProxyType({})  # of a utility's records, by the first line of each
    remarks: Sequence[str] = ()  # on what it left out, for the report

    def rows(self) -> Iterator[Row]:
        raise NotImplementedError


def _names_found(rows: list[list[Any]], wanted: Collection[str]) -> int:
    """Return how many of the wanted names are among the cells."""
    cells = {cell for row in rows for cell in row if isinstance(cell, str) and not cell.isdigit()}
    return len({name for cell in cells for name in (folded(cell), without_unit(cell)) if name in wanted})


class Text(Source):
    """A delimited text file, such as CSV."""

    def __init__(self, path: Path, file: Path, head: bytes, wanted: Collection[str], encoding: str | None) -> None:
        self.path, self._file = path, file
        try:
            self._encoding = codecs.lookup(encoding or unicode_encoding(head) or _code_page(head, wanted)).name
            start = head[:4000].decode(self._encoding, "replace")
        except LookupError:
            raise InputError(f'--encoding: "{encoding}" is not known; try utf-8, cp1252 or utf-16') from None
        # Text has next to no control characters.
        if sum(char < "\t" for char in start.rstrip("\0")) > len(start) / 100:
            raise InputError(f"{path}: is not a table; pumpmon reads CSV, TSV, workbooks and Green Button XML")
        lines = list(islice(self._lines(), HEAD_ROWS))
        self._delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(lines, delimiter, wanted))
        self.point_decimal = self._delimiter == ","
        self.description = f"{self._encoding} text with {_DELIMITERS[self._delimiter]}"

    def _lines(self) -> Iterator[tuple[int, str]]:
        size = self._file.stat().st_size
        with self._file.open("rb") as raw, io.TextIOWrapper(raw, self._encoding, errors="replace") as text:
            number = 0
            try:
                while line := text.readline(MAX_LINE + 1):
                    number += 1
                    if len(line) > MAX_LINE:
                        raise InputError(f"{self.path}: line {number} is over the limit of {MAX_LINE:,} characters")
                    if not number % 4096:
                        self.progress = raw.tell() / size
                    self.ends_mid_line = line[-1] != "\n"
                    yield number, line.rstrip("\n\0\x1a").lstrip("\ufeff")
            except UnicodeError as error:
                raise InputError(f"{self.path}: is not {self._encoding} text: {error}") from None

    def rows(self) -> Iterator[Row]:
        return _split(self._lines(), self._delimiter)


def _code_page(head: bytes, wanted: Collection[str]) -> str:
    """Return the code page in which the most wanted names appear. A tie goes to the earliest in `_CODE_PAGES`."""
    from charset_normalizer import from_bytes

    start = head[:50_000]
    guess = from_bytes(start).best()
    pages = [*_CODE_PAGES, *([guess.encoding] if guess else [])]
    texts = {page: folded(start.decode(page, "replace")) for page in pages}
    return max(pages, key=lambda page: sum(name in texts[page] for name in wanted))


def _fit(lines: list[tuple[int, str]], delimiter: str, wanted: Collection[str]) -> tuple[int, int]:
    """Score a delimiter by the wanted names that it reveals, and then by how many lines it splits to one width."""
    rows = [cells for _, cells in _split(iter(lines), delimiter)]
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    return _names_found(rows, wanted) if widths else 0, max(widths.values(), default=0)


def _split(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    """Split lines as csv.reader does, except that a stray quote spoils only its own line."""
    ahead: deque[tuple[int, str]] = deque()  # lines that were read in search of a closing quote
    while entry := ahead.popleft() if ahead else next(lines, None):
        number, line = entry
        if '"' not in line:
            yield number, line.split(delimiter)
            continue
        cells = _quoted(line, delimiter)
        used = 0  # how many of the lines ahead belong to this row
        while cells is None and used < _LINES_IN_A_CELL:
            ahead.extend(islice(lines, used + 1 - len(ahead)))
            if used == len(ahead):
                break
            used += 1
            cells = _quoted("\n".join([line, *(text for _, text in islice(ahead, used))]), delimiter)
        if cells:
            for _ in range(used):
                ahead.popleft()
        yield number, cells or [cell.strip().strip('"') for cell in line.split(delimiter)]


def _quoted(text: str, delimiter: str) -> list[str] | None:
    """Return a row's cells, or None if a quote is left open. An added last cell shows which."""
    try:
        cells = next(csv.reader([text + delimiter + "end"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return cells[:-1] if cells[-1] == "end" else None


class Sheet(Source):
    """The sheets of a workbook that have the most wanted names, or if none has any, the longest sheet."""

    def __init__(self, path: Path, file: Path, wanted: Collection[str]) -> None:
        from python_calamine import CalamineWorkbook

        self.path = path
        try:
            if zipfile.is_zipfile(file):
                with zipfile.ZipFile(file) as archive:
                    if sum(entry.file_size for entry in archive.infolist()) > MAX_SHEET_BYTES:
                        raise InputError(f"{path}: unpacks to over {MAX_SHEET_BYTES // 10**6} MB; save it as CSV")
            with file.open("rb") as opened:
                book = CalamineWorkbook.from_filelike(opened)
            sheets = [sheet for name in book.sheet_names if (sheet := book.get_sheet_by_name(name)).height]
            found = [_names_found(list(islice(sheet.iter_rows(), HEAD_ROWS)), wanted) for sheet in sheets]
        except InputError:
            raise
        except BaseException as error:
            raise _unreadable(path, error) from None
        if not sheets:
            raise InputError(f"{path}: is empty")
        best = [sheet for sheet, count in zip(sheets, found, strict=True) if count == max(found)]
        # Sheets with the same columns, such as one a month, are read one after another.
        self._sheets = best if max(found) else [max(sheets, key=lambda sheet: sheet.height)]
        self.description = "sheet " + ", ".join(f'"{sheet.name}"' for sheet in self._sheets)

    def rows(self) -> Iterator[Row]:
        height = sum(sheet.height for sheet in self._sheets)
        done = 0
        for sheet in self._sheets:
            rows = enumerate(sheet.iter_rows(), 1)
            while True:
                try:
                    row = next(rows, None)
                except BaseException as error:
                    raise _unreadable(self.path, error) from None
                if row is None:
                    break
                done += 1
                self.progress = done / height
                yield row[0], [_cell(value) for value in row[1]]


def _unreadable(path: Path, error: BaseException) -> BaseException:
    """Return the error to raise for one of calamine's.

    Its errors have no common base, and a date far out of range makes it panic, which is not an Exception.
    """
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return error
    hint = "" if isinstance(error, Exception) else "; look for a date cell that holds a huge number, or save it as CSV"
    return InputError(f"{path}: is not a workbook that can be read ({error}){hint}")


def _cell(value: Any) -> Cell:
    """Return a workbook's value as text or a float. A duration becomes days, and a date or time becomes ISO text."""
    if isinstance(value, str | float):
        return value
    if isinstance(value, timedelta):
        return value.total_seconds() / 86400
    return float(value) if isinstance(value, int) else str(value.isoformat())

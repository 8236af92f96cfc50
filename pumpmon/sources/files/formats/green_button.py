"""Green Button XML (NAESB ESPI): an Atom feed whose links tie each block of readings to its type."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from pumpmon.errors import InputError
from pumpmon.sources.files.source import MAX_SHEET_BYTES, Row, Source

_WATT_HOURS = "72"  # a code of `uom`
_AMOUNT_FOR_EACH = "4"  # the code of `accumulationBehaviour` for an amount in each interval
_DIRECTIONS = {"1": "delivered", "19": "received"}  # by the code of `flowDirection`
_MOST_SERIES = 500  # every reading is checked against each series
# Intervals that are this many times shorter give the same energy again, as hours do for days, or days for months.
# A smaller ratio is a meter that was set to log faster.
_FINER = 20
_MOST_EVENTS = 2_000_000  # the starts and ends of elements in one entry, which is held in memory whole


class _ReadingType(NamedTuple):
    column: str | None  # None unless it is the Wh delivered or received in each interval
    power_of_ten: int


class _IntervalReading(NamedTuple):
    meter: str
    column: str
    start: int  # in seconds
    duration: int
    amount: str


def _text(element: Element, name: str) -> str:
    return (element.findtext(f".//{{*}}{name}") or "").strip()


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "").rstrip("/") for link in entry.findall("{*}link") if link.get("rel") == relation]


class GreenButton(Source):
    description = "Green Button XML"
    point_decimal = True
    stamped = "start"
    holds_amounts = True
    times_are_starts = True

    def __init__(self, path: Path, file: Path) -> None:
        self.path, self._file = path, file
        if file.stat().st_size > MAX_SHEET_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_SHEET_BYTES // 10**6} MB for XML")
        self._types: dict[str, _ReadingType] = {}
        self._related: dict[str, list[str]] = {}  # by each link of a MeterReading, all that it relates to
        for entry in self._entries():
            if (found := entry.find(".//{*}ReadingType")) is not None:
                self._types[next(iter(_links(entry, "self")), "")] = self._type_of(found)
            elif entry.find(".//{*}MeterReading") is not None:
                related = _links(entry, "related")
                self._related |= dict.fromkeys([*related, *_links(entry, "self")], related)
        if not any(each.column for each in self._types.values()):
            raise InputError(f"{path}: is XML, but not Green Button data with the Wh used in each interval")

    def _type_of(self, element: Element) -> _ReadingType:
        is_energy = _text(element, "uom") == _WATT_HOURS
        is_amounts = _text(element, "accumulationBehaviour") in ("", _AMOUNT_FOR_EACH)
        column = _DIRECTIONS.get(_text(element, "flowDirection") or "1") if is_energy and is_amounts else None
        try:
            return _ReadingType(column, int(_text(element, "powerOfTenMultiplier") or 0))
        except ValueError:
            raise InputError(f"{self.path}: a powerOfTenMultiplier is not a whole number") from None

    def _entries(self) -> Iterator[Element]:
        events = 0
        try:
            with self._file.open("rb") as file:
                for event, element in iterparse(file, events=("start", "end")):
                    events += 1
                    if events > _MOST_EVENTS:
                        raise InputError(f"{self.path}: has an entry of over {_MOST_EVENTS // 2:,} elements")
                    if event == "end" and element.tag.rpartition("}")[2] == "entry":
                        self.progress = file.tell() / self._file.stat().st_size
                        events = 0
                        yield element
                        element.clear()
        except DefusedXmlException:
            raise InputError(f"{self.path}: defines XML entities, which Green Button data does not") from None
        except (ParseError, LookupError) as error:
            raise InputError(f"{self.path}: is not sound XML: {error}") from None

    def _type_for(self, block: Element) -> _ReadingType:
        """Return a block's reading type, by following its links through its MeterReading."""
        if len(self._types) == 1:
            return next(iter(self._types.values()))
        for link in (*_links(block, "up"), *_links(block, "self")):
            for each in (link, link.rpartition("/")[0], link.partition("/IntervalBlock")[0]):
                for related in self._related.get(each, ()):
                    if related in self._types:
                        return self._types[related]
        raise InputError(f"{self.path}: a block of readings is linked to none of the file's reading types")

    def _readings(self) -> Iterator[_IntervalReading]:
        for entry in self._entries():
            readings = entry.findall(".//{*}IntervalReading")
            if not readings or (found := self._type_for(entry)).column is None:
                continue
            meter = next(iter(_links(entry, "self")), "").partition("UsagePoint/")[2].partition("/")[0]
            for reading in readings:
                start, duration, value = (_text(reading, name) for name in ("start", "duration", "value"))
                if not start.isdecimal() or not duration.isdecimal():
                    raise InputError(f"{self.path}: an IntervalReading has no start and duration in seconds")
                amount = f"{value}e{found.power_of_ten} Wh" if value else ""
                yield _IntervalReading(meter, found.column, int(start), int(duration), amount)

    @cached_property
    def _extents(self) -> dict[tuple[str, str, int], tuple[int, int]]:
        """The first start and the last end of each series, by meter, column and duration."""
        extents: dict[tuple[str, str, int], tuple[int, int]] = {}
        for meter, column, start, duration, _ in self._readings():
            first, last = extents.get((meter, column, duration), (start, start))
            extents[meter, column, duration] = min(first, start), max(last, start + duration)
            if len(extents) > _MOST_SERIES:
                raise InputError(f"{self.path}: has over {_MOST_SERIES} meters and lengths of interval")
        return extents

    def _has_finer(self, reading: _IntervalReading) -> bool:
        """Return whether much shorter intervals overlap a reading, as when a file has both hours and days."""
        return any(
            (meter, column) == reading[:2] and first < reading.start + reading.duration and reading.start < last
            for (meter, column, duration), (first, last) in self._extents.items()
            if _FINER * duration <= reading.duration
        )

    def rows(self) -> Iterator[Row]:
        """Yield a header and a row for each reading. Rows are numbered by reading, as the file may be one line."""
        yield 0, ["Start time", "End time", "Channel", "Value", "UsagePoint"]
        for number, each in enumerate(self._readings(), 1):
            if not self._has_finer(each):
                yield number, [str(each.start), str(each.start + each.duration), each.column, each.amount, each.meter]

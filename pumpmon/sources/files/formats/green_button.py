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

_WATT_HOURS, _AMOUNT_FOR_EACH = "72", "4"  # uom, and accumulationBehaviour
_DIRECTIONS = {"1": "delivered", "19": "received"}
_MOST_SERIES = 500
_FINER = 20  # times: hours against days, or days against months, and not a meter that was set to log faster
_MOST_PIECES = 2_000_000  # of one entry, which is held in memory whole


class _Type(NamedTuple):
    column: str | None  # None for what is not electrical energy, one way, for each interval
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
    description, point_decimal = "Green Button XML", True
    stamped, holds_amounts, times_are_starts = "start", True, True

    def __init__(self, path: Path, file: Path) -> None:
        self.path, self._file = path, file
        if file.stat().st_size > MAX_SHEET_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_SHEET_BYTES // 10**6} MB for XML")
        self._types: dict[str, _Type] = {}
        self._related: dict[str, list[str]] = {}  # by each link of a MeterReading, all that it relates to
        for entry in self._entries():
            if (found := entry.find(".//{*}ReadingType")) is not None:
                self._types[next(iter(_links(entry, "self")), "")] = self._type_of(found)
            elif entry.find(".//{*}MeterReading") is not None:
                related = _links(entry, "related")
                self._related |= dict.fromkeys([*related, *_links(entry, "self")], related)
        if not any(each.column for each in self._types.values()):
            raise InputError(f"{path}: is XML, but not Green Button data with the Wh used in each interval")

    def _type_of(self, element: Element) -> _Type:
        is_energy = _text(element, "uom") == _WATT_HOURS
        is_amounts = _text(element, "accumulationBehaviour") in ("", _AMOUNT_FOR_EACH)
        column = _DIRECTIONS.get(_text(element, "flowDirection") or "1") if is_energy and is_amounts else None
        try:
            return _Type(column, int(_text(element, "powerOfTenMultiplier") or 0))
        except ValueError:
            raise InputError(f"{self.path}: a powerOfTenMultiplier is not a whole number") from None

    def _entries(self) -> Iterator[Element]:
        pieces = 0
        try:
            with self._file.open("rb") as file:
                for event, element in iterparse(file, events=("start", "end")):
                    pieces += 1
                    if pieces > _MOST_PIECES:
                        raise InputError(f"{self.path}: has an entry of over {_MOST_PIECES // 2:,} elements")
                    if event == "end" and element.tag.rpartition("}")[2] == "entry":
                        self.progress, pieces = file.tell() / self._file.stat().st_size, 0
                        yield element
                        element.clear()
        except DefusedXmlException:
            raise InputError(f"{self.path}: defines XML entities, which Green Button data does not") from None
        except (ParseError, LookupError) as error:
            raise InputError(f"{self.path}: is not sound XML: {error}") from None

    def _type_for(self, block: Element) -> _Type:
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
                amount = value and f"{value}e{found.power_of_ten} Wh"
                yield _IntervalReading(meter, found.column, int(start), int(duration), amount)

    @cached_property
    def _reach(self) -> dict[tuple[str, str, int], tuple[int, int]]:
        """By meter, column and duration: the first start and the last end."""
        reach: dict[tuple[str, str, int], tuple[int, int]] = {}
        for meter, column, start, duration, _ in self._readings():
            first, last = reach.get((meter, column, duration), (start, start))
            reach[meter, column, duration] = min(first, start), max(last, start + duration)
            if len(reach) > _MOST_SERIES:
                raise InputError(f"{self.path}: has over {_MOST_SERIES} meters and lengths of interval")
        return reach

    def _has_finer(self, reading: _IntervalReading) -> bool:
        """A file may give the same energy by the hour and by the day."""
        return any(
            (meter, column) == reading[:2] and first < reading.start + reading.duration and reading.start < last
            for (meter, column, duration), (first, last) in self._reach.items()
            if _FINER * duration <= reading.duration
        )

    def rows(self) -> Iterator[Row]:
        """A row's number counts the readings, since the file may be one line."""
        yield 0, ["Start time", "End time", "Channel", "Value", "UsagePoint"]
        for number, each in enumerate(self._readings(), 1):
            if not self._has_finer(each):
                yield number, [str(each.start), str(each.start + each.duration), each.column, each.amount, each.meter]

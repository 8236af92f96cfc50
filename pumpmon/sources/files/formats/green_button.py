"""Green Button XML (NAESB ESPI): an Atom feed whose links tie each block of readings to its type."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from pumpmon.errors import InputError
from pumpmon.sources.files.origins import Origin
from pumpmon.sources.files.source import MAX_SHEET_BYTES, Row, Source

_WATT_HOURS = "72"  # a code of `uom`
_AMOUNT_FOR_EACH = ("", "0", "4")  # the codes of `accumulationBehaviour` for none given, and for each interval's amount
# By the code of `flowDirection`. Net is delivered less received, and total is their sum.
_DIRECTIONS = {"": "delivered", "0": "delivered", "1": "delivered", "19": "received", "4": "net", "20": "total"}
_NOT_MEASURED = {"12", "15"}  # the codes of `quality` for a forecast, and for use that is adjusted for the weather
_MOST_EVENTS = 2_000_000  # the starts and ends of elements in one entry, which is held in memory whole


class _ReadingType(NamedTuple):
    column: str
    power_of_ten: int
    interval: str  # in seconds, for readings that give no period of their own
    quality: str  # for readings that give none
    fault: str | None  # why its readings are not the Wh of each interval


def _text(element: Element, name: str) -> str:
    return (element.findtext(f".//{{*}}{name}") or "").strip()


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "").rstrip("/") for link in entry.findall("{*}link") if link.get("rel") == relation]


def _fault_of(kind: Element) -> str | None:
    """Return why a ReadingType cannot be used, or None if it can."""
    if (unit := _text(kind, "uom")) != _WATT_HOURS:
        return f"are not in Wh (their uom is {unit or 'missing'}, not {_WATT_HOURS})"
    if (accumulation := _text(kind, "accumulationBehaviour")) not in _AMOUNT_FOR_EACH:
        return f"are not the amount in each interval (their accumulationBehaviour is {accumulation}, not 4)"
    if (direction := _text(kind, "flowDirection")) not in _DIRECTIONS:
        return f"are not energy delivered, received, net or total (their flowDirection is {direction})"
    return None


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
                links = [*_links(entry, "related"), *_links(entry, "self"), *_links(entry, "up")]
                self._related |= dict.fromkeys([*_links(entry, "related"), *_links(entry, "self")], links)
        if not self._types:
            raise InputError(f"{path}: is XML, but has no Green Button ReadingType to say what its readings are")

    def _type_of(self, element: Element) -> _ReadingType:
        try:
            power_of_ten = int(_text(element, "powerOfTenMultiplier") or 0)
        except ValueError:
            raise InputError(f"{self.path}: a powerOfTenMultiplier is not a whole number") from None
        column = _DIRECTIONS.get(_text(element, "flowDirection"), "")
        interval, quality = _text(element, "intervalLength"), _text(element, "defaultQuality")
        return _ReadingType(column, power_of_ten, interval, quality, _fault_of(element))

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

    def _linked_to(self, block: Element) -> Iterator[str]:
        """Yield a block's own links, and those of its MeterReading."""
        for link in (*_links(block, "up"), *_links(block, "self")):
            yield link
            for each in (link, link.rpartition("/")[0], link.partition("/IntervalBlock")[0]):
                yield from self._related.get(each, ())

    def _type_for(self, block: Element) -> _ReadingType:
        if len(self._types) == 1:
            return next(iter(self._types.values()))
        for link in self._linked_to(block):
            if link in self._types:
                return self._types[link]
        raise InputError(f"{self.path}: a block of readings is linked to none of the file's reading types")

    def _usage_point(self, block: Element) -> str:
        names = (link.partition("UsagePoint/")[2].partition("/")[0] for link in self._linked_to(block))
        return next(filter(None, names), "")

    def _periods(self, block: Element, kind: _ReadingType) -> list[tuple[int, int]]:
        """Return the start and the end of each of an IntervalBlock's readings, in seconds.

        A reading with no `timePeriod` follows the one before it, from the block's start, and is as long as its type
        says. Such readings must fill the block, or there is no telling which are missing.
        """
        end, duration = ((block.findtext(f"{{*}}interval/{{*}}{name}") or "").strip() for name in ("start", "duration"))
        block_end = int(end) + int(duration) if end.isdecimal() and duration.isdecimal() else None
        periods, are_stated = [], True
        for reading in block.iterfind(".//{*}IntervalReading"):
            stated = _text(reading, "start")
            start, length = stated or end, _text(reading, "duration") or kind.interval
            if not start.isdecimal() or not length.isdecimal():
                raise InputError(
                    f"{self.path}: a reading has no timePeriod in seconds, and no block's start and intervalLength "
                    "stand in for it"
                )
            are_stated &= bool(stated)
            periods.append((int(start), int(start) + int(length)))
            end = str(periods[-1][1])
        if not are_stated and block_end not in (None, periods[-1][1]):
            raise InputError(
                f"{self.path}: a block's readings have no timePeriod, and do not fill the block's interval"
            )
        return periods

    def _readings(self, entry: Element, kind: _ReadingType) -> Iterator[tuple[Element, tuple[int, int]]]:
        for block in entry.iterfind(".//{*}IntervalBlock"):
            yield from zip(block.iterfind(".//{*}IntervalReading"), self._periods(block, kind), strict=True)

    def rows(self) -> Iterator[Row]:
        """Yield a header and a row for each reading. Rows are numbered by reading, as the file may be one line."""
        origins: dict[int, Origin] = {}
        faults: set[str] = set()
        number = unmeasured = 0
        yield 1, ["Start time", "End time", "Channel", "Value", "UsagePoint"]
        for entry in self._entries():
            if entry.find(".//{*}IntervalReading") is None:
                continue
            kind, site = self._type_for(entry), self._usage_point(entry)
            if kind.fault:
                faults.add(kind.fault)
                continue
            origins[number + 1] = Origin("UsagePoint", site)
            for reading, (start, end) in self._readings(entry, kind):
                number += 1
                qualities = {(each.text or "").strip() for each in reading.iterfind(".//{*}quality")} or {kind.quality}
                is_measured = not qualities & _NOT_MEASURED
                unmeasured += not is_measured
                amount = f"{value}e{kind.power_of_ten} Wh" if is_measured and (value := _text(reading, "value")) else ""
                yield number, [str(start), str(end), kind.column, amount, site]
        if not number:
            cause = f"its readings {', or '.join(sorted(faults))}" if faults else "it has no IntervalReading"
            raise InputError(f"{self.path}: is Green Button data, but {cause}")
        if unmeasured == number:
            raise InputError(f"{self.path}: all its readings are forecasts, or adjusted for the weather")
        remarks = [f"readings that {fault} are left out" for fault in sorted(faults)]
        if unmeasured:
            remarks.append(f"forecast or weather-adjusted readings are left out: {unmeasured:,}")
        self.origins, self.remarks = origins, remarks

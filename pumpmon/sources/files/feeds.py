"""A stream of rows, as one pump sees it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.measure.sample import Reading
from pumpmon.measure.scaling import scaled
from pumpmon.sources.files.names import column_key
from pumpmon.sources.files.periods import as_periods
from pumpmon.sources.files.sorter import SortedRow, Stream
from pumpmon.times import HOUR_MS

NO_VALUE = "no value in the file"
NOT_NEAR = "no row near this time"
COUNTER_KEYS = ("volume", "energy", "kyz.count")
_RATE_PER_MS = {"energy": HOUR_MS, "volume": 60_000}  # kW and gpm


class Joined(NamedTuple):
    time_ms: int
    file: int
    line: int
    readings: dict[str, Reading]


def _needs_scaling(point: Point) -> bool:
    """A polled point's scale belongs to its register; its column is already in its unit."""
    return point.address is None and (point.raw, point.scale, point.offset, point.form) != (None, 1, 0, "number")


class Wired(NamedTuple):
    """The pumps whose samples are made at the same times: one, or a station's and their header."""

    pumps: Sequence[Pump]

    def sources(self, key: str) -> tuple[Any, ...]:
        return tuple(source for pump in self.pumps for source in pump.sources(key))

    @property
    def point_names(self) -> list[str]:
        return list(dict.fromkeys(name for pump in self.pumps for name in pump.point_names))


class PumpStream:
    def __init__(self, stream: Stream, pump: Wired, points: Mapping[str, Point]) -> None:
        self.stream, self.spacing_ms = stream, stream.spacing_ms
        self.slots = [
            (name, 3 + stream.columns.index(column), points[name] if _needs_scaling(points[name]) else None)
            for name in pump.point_names
            if (column := column_key(points[name])) in stream.columns
        ]
        self.names = {name for name, _, _ in self.slots}
        self.latest: SortedRow | None = None
        self.latest_spacing_ms = self.spacing_ms
        counters = {name for key in COUNTER_KEYS for name in pump.sources(key)}
        self._totals = [at for name, at, _ in self.slots if name in counters]
        self._amounts = {at: _RATE_PER_MS[points[name].unit.kind] for name, at, _ in self.slots if points[name].per_row}

    def rows(self) -> Iterator[SortedRow]:
        return as_periods(self.stream, self._amounts, self._totals) if self.stream.stamped else self.stream.rows()

    def readings(self, row: SortedRow) -> dict[str, Reading]:
        return {
            name: NO_VALUE if (value := row[at]) is None else scaled(point, value) if point else value
            for name, at, point in self.slots
        }

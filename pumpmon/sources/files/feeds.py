"""Picks one pump's points out of a stream of sorted rows, as readings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.config.sums import Term, terms_of
from pumpmon.measure.sample import Reading
from pumpmon.measure.scaling import scaled
from pumpmon.sources.files.names import column_key
from pumpmon.sources.files.periods import BETWEEN_RUNS, as_periods
from pumpmon.sources.files.sorter import FIRST_VALUE, SortedRow, Stream
from pumpmon.times import HOUR_MS

NO_VALUE = "no value in the file"
NOT_NEAR = "no row near this time"
COUNTER_KEYS = ("volume", "energy", "kyz.count")
_ZERO_AT_REST = ("flow", "power", "amps", "speed", "running")
_MS_IN_RATE_UNIT = {"energy": HOUR_MS, "volume": 60_000}  # kW is kWh per hour, and gpm is gallons per minute


class Joined(NamedTuple):
    """The readings of all a pump's points at one time, with the file and line of the row that set that time."""

    time_ms: int
    file: int
    line: int
    readings: dict[str, Reading]


def _needs_scaling(point: Point) -> bool:
    """Return whether a column holds raw values.

    A polled point's scale belongs to its register, so its column is already in its unit.
    """
    return point.address is None and (point.raw, point.scale, point.offset, point.form) != (None, 1, 0, "number")


class WiredPumps(NamedTuple):
    """The pumps whose samples are made at the same times: one, or a station's and their header."""

    pumps: Sequence[Pump]

    def sources(self, key: str) -> tuple[Any, ...]:
        return tuple(source for pump in self.pumps for source in pump.sources(key))

    def summed_with(self, name: str) -> tuple[Term, ...]:
        """Return the terms of the power or flow that a point is part of, or else the point alone."""
        sums = (terms_of(source) for pump in self.pumps for source in (pump.power, pump.flow))
        return next((terms for terms in sums if any(term.name == name for term in terms)), terms_of(name))

    @property
    def point_names(self) -> list[str]:
        return list(dict.fromkeys(name for pump in self.pumps for name in pump.point_names))


class PumpStream:
    """The columns of one stream that a pump uses."""

    def __init__(self, stream: Stream, pump: WiredPumps, points: Mapping[str, Point]) -> None:
        self.stream = stream
        self.spacing_ms = stream.spacing_ms
        # Each slot is a point's name, its index in a row, and the point itself if its values must be scaled.
        self.slots = [
            (name, FIRST_VALUE + stream.columns.index(column), points[name] if _needs_scaling(points[name]) else None)
            for name in pump.point_names
            if (column := column_key(points[name])) in stream.columns
        ]
        self.names = {name for name, _, _ in self.slots}
        # The join keeps here the last row that it has reached, and the spacing around that row.
        self.latest: SortedRow | None = None
        self.latest_spacing_ms = self.spacing_ms
        counters = {name for key in COUNTER_KEYS for name in pump.sources(key)}
        self._totals = [at for name, at, _ in self.slots if name in counters]
        zeros = {name for key in _ZERO_AT_REST for name in pump.sources(key)}
        self._at_rest: dict[str, Reading] = {name: 0.0 if name in zeros else NO_VALUE for name in self.names}
        self._amounts = {
            at: _MS_IN_RATE_UNIT[points[name].unit.kind] for name, at, _ in self.slots if points[name].per_row
        }

    def rows(self) -> Iterator[SortedRow]:
        return as_periods(self.stream, self._amounts, self._totals) if self.stream.stamped else self.stream.rows()

    def readings(self, row: SortedRow) -> dict[str, Reading]:
        if row[-1] is BETWEEN_RUNS:
            return dict(self._at_rest)
        return {
            name: NO_VALUE if (value := row[at]) is None else scaled(point, value) if point else value
            for name, at, point in self.slots
        }

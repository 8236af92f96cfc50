"""Finds a pump with a drive whose speed is not read. Its rows fall in flow, power and head together with no stop."""

from dataclasses import dataclass

from pumpmon.measure.averaged_rows.duty import Row, has_the_flow_per_kw, has_the_head_per_kw, size

_LOW_SHARE = 0.8  # A row under this share of the highest shows how the pump is turned down: by stops, or by a drive.
_DRIVEN_RATIO = 0.08  # Its gpm per kW is further than this from the highest row's only with a drive.
_ENOUGH_ROWS, _MOST_ROWS = 3, 30
_STOPPED_WEIGHT = 0.2  # A driven row outweighs five that could be of stops, since a drive has those too.


@dataclass
class UnreadDrive:
    idle_kw: float
    driven_rows: float = 0.0

    @property
    def is_found(self) -> bool:
        return self.driven_rows >= _ENOUGH_ROWS

    def add(self, row: Row, highest: Row) -> None:
        if row.speed is not None or size(row, highest).value >= _LOW_SHARE:
            return
        tolerance = _DRIVEN_RATIO + self.idle_kw / row.kw.value
        could_be_a_stop = has_the_flow_per_kw(row, highest, tolerance) or has_the_head_per_kw(row, highest)
        self.driven_rows = min(max(self.driven_rows + (-_STOPPED_WEIGHT if could_be_a_stop else 1), 0), _MOST_ROWS)

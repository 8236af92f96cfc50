"""What a detector reports, apart from how it is worded, kept or sent."""

from typing import NamedTuple

EFFICIENCY_DROP = "efficiency_drop"
EFFICIENCY_LOW = "efficiency_low"
ENERGY_INTENSITY_HIGH = "energy_intensity_high"
NO_FLOW = "no_flow"
NO_DATA = "no_data"
IMPLAUSIBLE = "implausible"
VOLTAGE_UNBALANCE = "voltage_unbalance"
STORAGE = "storage"
KINDS = (
    EFFICIENCY_DROP,
    EFFICIENCY_LOW,
    ENERGY_INTENSITY_HIGH,
    NO_FLOW,
    NO_DATA,
    IMPLAUSIBLE,
    VOLTAGE_UNBALANCE,
    STORAGE,
)


class Finding(NamedTuple):
    since_ms: int
    summary: str
    cause: str | None = None
    efficiency: float | None = None
    expected: float | None = None
    share_of_time: float = 1.0  # for a loss that comes and goes
    recurrences: int = 0


class Change(NamedTuple):
    """A condition holds (with its finding), or has cleared (with none)."""

    kind: str
    time_ms: int
    finding: Finding | None

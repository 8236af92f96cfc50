"""What a detector reports, apart from how it is worded, kept or sent."""

from typing import NamedTuple

EFFICIENCY_DROP = "efficiency_drop"
CLOGGING = "clogging"
WELL_DECLINE = "well_decline"
EFFICIENCY_LOW = "efficiency_low"
ENERGY_INTENSITY_HIGH = "energy_intensity_high"
NO_FLOW = "no_flow"
NO_DATA = "no_data"
IMPLAUSIBLE = "implausible"
VOLTAGE_UNBALANCE = "voltage_unbalance"
STORAGE = "storage"
# A kind's position here is the bit that SCADA reads for it, so a new kind goes at the end.
KINDS = (
    EFFICIENCY_DROP,
    EFFICIENCY_LOW,
    ENERGY_INTENSITY_HIGH,
    NO_FLOW,
    NO_DATA,
    IMPLAUSIBLE,
    VOLTAGE_UNBALANCE,
    STORAGE,
    CLOGGING,
    WELL_DECLINE,
)
SHORTFALL_KINDS = (EFFICIENCY_DROP, CLOGGING)  # These are found against the baseline.
LIMIT_KINDS = (EFFICIENCY_LOW, ENERGY_INTENSITY_HIGH)  # These are found against the user's limits.
FAULT_KINDS = (NO_FLOW, NO_DATA, IMPLAUSIBLE, VOLTAGE_UNBALANCE)  # These need neither.

# These are the values of an alert's `suspect`.
PUMP, INSTRUMENT, UNKNOWN = "pump", "instrument", "unknown"


class Measured(NamedTuple):
    """The size of a shortfall, over all the running since it began, or over its last two weeks."""

    excess_per_water_kwh: float
    over_ms: int


class Episode(NamedTuple):
    """The days of a drop that best show its cause."""

    start_ms: int
    end_ms: int


class Finding(NamedTuple):
    since_ms: int
    summary: str
    cause: str | None = None
    efficiency: float | None = None
    expected: float | None = None
    measured: Measured | None = None
    recurrences: int = 0
    episode: Episode | None = None
    suspect: str | None = None
    explanations: tuple[str, ...] | None = None
    uses_less_energy: bool = False  # than before, for each gallon. It then has no extra cost.
    remark: str | None = None  # a whole sentence, to follow the summary
    has_returned: bool = False  # while its alert was still open
    is_worse: bool = False  # than people have been told


class Change(NamedTuple):
    """A condition holds (with its finding), or has cleared (with none)."""

    kind: str
    time_ms: int
    finding: Finding | None

"""The records that pass through pumpmon: readings, a pump's inputs, and samples."""

from collections.abc import Mapping
from typing import NamedTuple

from pumpmon import formulas

# A point's value in its own unit, or the reason that there is none.
Reading = float | str
Readings = Mapping[str, Reading]

KW_PER_GPM_FT = formulas.hp_to_kw(formulas.water_hp(1, 1))
# Below this the pump, or its flow meter, moves no water at all. That is no point on its curve.
NO_FLOW_EFFICIENCY = 0.03

RUNNING = "running"
SETTLING = "settling"
STOPPED = "stopped"
INCOMPLETE = "incomplete"
IMPLAUSIBLE = "implausible"
STATUSES = (RUNNING, SETTLING, STOPPED, INCOMPLETE, IMPLAUSIBLE)

_STEP_FIELDS = (
    *("started", "step_ms", "gap_ms"),
    *("counted_kwh", "counted_kwh_ms", "filled_kwh_ms"),
    *("counted_gal", "counted_gal_ms", "filled_gal_ms"),
)


class Inputs(NamedTuple):
    """What a pump's instruments read, in stored units. Constants stay in the configuration."""

    meter_flow_gpm: float | None = None
    volume_gal: float | None = None
    meter_head_ft: float | None = None
    discharge_psi: float | None = None
    suction_psi: float | None = None
    lift_ft: float | None = None
    water_level_ft: float | None = None
    meter_kw: float | None = None
    volts: float | None = None
    amps: float | None = None
    power_factor: float | None = None
    energy_kwh: float | None = None
    kyz_count: float | None = None
    speed_hz: float | None = None
    speed_rpm: float | None = None
    speed_pct: float | None = None
    volts_unbalance_pct: float | None = None

    @property
    def speed(self) -> float | None:
        """The speed in whichever unit it was read."""
        if self.speed_hz is not None:
            return self.speed_hz
        return self.speed_pct if self.speed_rpm is None else self.speed_rpm


class Sample(NamedTuple):
    """One pump at one time."""

    pump: str
    time_ms: int
    status: str
    reason: str | None
    flow_gpm: float | None
    head_ft: float | None
    input_kw: float | None
    specific_gravity: float | None  # None for water, which saves space in every row
    flow_estimated: bool
    powered: bool | None
    started: bool
    # The step since the sample before: its length (None at a first sample or a change of the
    # clock), and the part at its end that the earlier sample's rates do not reach.
    step_ms: int | None
    gap_ms: int
    # The momentary values, where head_ft and input_kw are means over a counter's window.
    instant_head_ft: float | None
    instant_kw: float | None
    # What a counter adds to the totals, over how long, and how much of that time a rate had
    # already stood in for. An amount of None leaves the step to the earlier sample's rate.
    counted_kwh: float | None
    counted_kwh_ms: int
    filled_kwh_ms: int
    counted_gal: float | None
    counted_gal_ms: int
    filled_gal_ms: int
    inputs: Inputs

    @property
    def water_hp(self) -> float | None:
        if self.flow_gpm is None or self.head_ft is None:
            return None
        return formulas.water_hp(self.flow_gpm, self.head_ft, self.specific_gravity or 1.0)

    @property
    def input_hp(self) -> float | None:
        return None if self.input_kw is None else formulas.kw_to_hp(self.input_kw)

    @property
    def efficiency_pct(self) -> float | None:
        water_hp, input_hp = self.water_hp, self.input_hp
        if not self.powered or water_hp is None or not input_hp:
            return None
        return 100 * formulas.wire_to_water_efficiency(water_hp, input_hp)

    @property
    def kwh_per_kgal(self) -> float | None:
        if not self.powered or self.input_kw is None or not self.flow_gpm:
            return None
        return formulas.kwh_per_kgal(self.input_kw, self.flow_gpm)

    @property
    def reach_ms(self) -> int:
        """The earliest time that this sample adds to."""
        return self.time_ms - max(self.step_ms or 0, self.counted_kwh_ms, self.counted_gal_ms)

    def with_step_of(self, other: "Sample") -> "Sample":
        """This sample with another's account of the time and counts since the sample before."""
        return self._replace(**{name: getattr(other, name) for name in _STEP_FIELDS})

    def cut_at(self, time_ms: int) -> "Sample":
        """This sample with no claim on time before `time_ms`, which other samples now cover."""
        room = self.time_ms - time_ms
        cut = self._replace(step_ms=None, gap_ms=0) if (self.step_ms or 0) > room else self
        if self.counted_kwh is not None and self.counted_kwh_ms > room:
            share = room / self.counted_kwh_ms
            cut = cut._replace(counted_kwh=self.counted_kwh * share, counted_kwh_ms=room, filled_kwh_ms=0)
        if self.counted_gal is not None and self.counted_gal_ms > room:
            share = room / self.counted_gal_ms
            cut = cut._replace(counted_gal=self.counted_gal * share, counted_gal_ms=room, filled_gal_ms=0)
        return cut

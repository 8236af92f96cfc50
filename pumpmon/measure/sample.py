"""The records that pass through pumpmon: readings, a pump's inputs, and samples."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pumpmon import formulas
from pumpmon.record import Record
from pumpmon.units import finite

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

# These bit flags name what a check can set aside. They are stored, so their values are fixed.
POWER, FLOW, HEAD = 1, 2, 4  # the rates
ENERGY, VOLUME = 8, 16  # the amounts that the counters give
COUNTER_READING = 32  # A counter's reading is not believed, though the counter may yet make up for the time.
RUN_SIGNAL = 128  # The `running` point is not believed.
RATES = POWER | FLOW | HEAD
RUN_TIME = 256  # This is only withdrawn. The rows are means over stops, so they do not tell how long the pump ran.
# These two are used in `from_counters`. UNTIMED can also be withdrawn.
LATE = 64  # Even whether the pump runs is known only from slowly refreshed registers.
UNTIMED = 512  # The energy counter moves too seldom to tell in which quarter hour its energy was used.

FINE_STEP_MS = 90_000  # In a longer step, a pump could stop and start unseen.
LONG_ROW_MS = 7_200_000  # In a longer row, it could do so any number of times.
HOLD_SPACINGS = 3  # A rate holds for at most this many times the usual spacing.

# These fields are a sample's "account": they describe the time before it, and not its own moment.
_ACCOUNT_FIELDS = (
    *("lane", "started", "step_ms", "gap_ms", "withdrawn", "withdrawn_ms"),
    *("counted_kwh", "counted_kwh_ms", "filled_kwh_ms"),
    *("counted_gal", "counted_gal_ms", "filled_gal_ms"),
)


class Rates(NamedTuple):
    """Flow, head and power. A rate that is not known is None."""

    flow_gpm: float | None = None
    head_ft: float | None = None
    input_kw: float | None = None

    def without(self, set_aside: int) -> "Rates":
        """Give these rates with None for each one that the flags name."""
        return Rates(
            flow_gpm=None if set_aside & FLOW else self.flow_gpm,
            head_ft=None if set_aside & HEAD else self.head_ft,
            input_kw=None if set_aside & POWER else self.input_kw,
        )


class Tick(Record, frozen=True):
    """The time between two samples, as it really passed, whatever the wall clock did."""

    now_ms: int  # on a clock that never jumps
    elapsed_ms: int
    held_ms: int  # how much of that the earlier sample's rates hold for; the rest is a gap
    jump_ms: int = 0  # how far the wall clock was set forward, or back, meanwhile

    @property
    def gap_ms(self) -> int:
        return 0 if self.jump_ms else self.elapsed_ms - self.held_ms


class Inputs(Record, frozen=True):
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
    dead_amps_legs: float | None = None  # how many legs carry next to no current beside the others, if any do
    running: float | None = None  # a run signal: not 0 while it runs
    others_running: float | None = None  # only in a wet well: a bit for each of its other pumps that runs

    @property
    def counts_energy(self) -> bool:
        return self.energy_kwh is not None or self.kyz_count is not None

    @property
    def depth_ft(self) -> float | None:
        """The depth down to the water, from the gauge for a lift, or from its datum for a level."""
        return self.lift_ft if self.water_level_ft is None else -self.water_level_ft

    @property
    def speed(self) -> float | None:
        """The speed in whichever unit it was read."""
        if self.speed_hz is not None:
            return self.speed_hz
        return self.speed_pct if self.speed_rpm is None else self.speed_rpm


class Member(Record, frozen=True):
    """One of a station's pumps at one time, as its own instruments show it."""

    name: str
    shared: int  # which of FLOW, HEAD and POWER it takes from the header
    running: bool | None = None
    speed: float | None = None
    flow_gpm: float | None = None
    head_ft: float | None = None
    input_kw: float | None = None


class Members(Record, frozen=True):
    """The pumps behind a station's header, at one time."""

    summed: int  # which of FLOW, HEAD and POWER the header takes from them
    each: tuple[Member, ...]

    @classmethod
    def from_lists(cls, lists: Sequence[Any]) -> "Members":
        """Rebuild the record from the nested lists that JSON makes of it."""
        return cls(lists[0], tuple(Member(*each) for each in lists[1]))

    @property
    def running(self) -> tuple[str, ...] | None:
        """The names of the pumps that run, or None if that is unknown for any of them."""
        names = tuple(each.name for each in self.each if each.running)
        return None if any(each.running is None for each in self.each) else names


class Sample(Record, frozen=True):
    """One pump at one time."""

    pump: str
    time_ms: int = 0
    status: str = INCOMPLETE
    reason: str | None = None
    inputs: Inputs = Inputs()
    flow_gpm: float | None = None
    head_ft: float | None = None
    input_kw: float | None = None
    specific_gravity: float | None = None  # None for water, which saves space in every row
    powered: bool | None = None
    started: bool = False
    flow_estimated: bool = False
    power_estimated: bool = False
    imported: bool = False
    restarted: bool = False  # the first after a restart of the daemon, whose clock may have skipped any time
    # The flags of the rates, POWER and FLOW, that only a counter can give. Such a rate is a mean over the counter's
    # window. The other rates are then averaged over the same window, and `instant_...` keep their momentary values.
    from_counters: int = 0
    instant_head_ft: float | None = None
    instant_kw: float | None = None
    # The flags of what the checks set aside in this sample, and of what they withdraw from the `withdrawn_ms` before.
    set_aside: int = 0
    withdrawn: int = 0
    withdrawn_ms: int = 0
    # A new lane starts each time that the clock is set back, so that two real seconds with the same timestamp
    # are both counted. The lane is None for a sample of release 1.0, which has its own arithmetic.
    lane: int | None = 0
    # The step is the time since the sample before. It is None at a first sample or a change of the clock.
    # The gap is the end of the step, for which the earlier sample's rates no longer hold.
    step_ms: int | None = None
    gap_ms: int = 0
    # A counter's claim is the whole amount that was used in the given time before this sample.
    counted_kwh: float | None = None
    counted_kwh_ms: int = 0
    counted_gal: float | None = None
    counted_gal_ms: int = 0
    # Only release 1.0 wrote these.
    filled_kwh_ms: int = 0
    filled_gal_ms: int = 0
    energy_estimated: bool = False  # its counter is past the supply, so that losses are added to the claims
    members: Members | None = None  # only for a station's header
    # The sampler's whole state after this sample, as JSON, about once a day. It is stored apart from the sample.
    checkpoint: str | None = None
    factors: str | None = None  # that its inputs have been multiplied by: see `factors.py`
    flow_uncertainty: float | None = None  # as a share, where the flow is that of a wet well's last runs

    @property
    def held_ms(self) -> int:
        """How much of the step before this sample the earlier sample's rates hold for."""
        return (self.step_ms or 0) - self.gap_ms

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
        return finite(100 * formulas.wire_to_water_efficiency(water_hp, input_hp))

    @property
    def kwh_per_kgal(self) -> float | None:
        if not self.powered or self.input_kw is None or not self.flow_gpm:
            return None
        return finite(formulas.kwh_per_kgal(self.input_kw, self.flow_gpm))

    @property
    def is_in_a_wet_well(self) -> bool:
        """Whether its flow is only that of its last runs, until a claim gives this run's own."""
        return self.inputs.others_running is not None

    @property
    def is_part_of_a_run(self) -> bool:
        """Whether it is a mean over a stop, so that its head has been left out and its level is no pumping level."""
        return self.status == SETTLING and self.head_ft is None

    @property
    def is_empty(self) -> bool:
        """Whether nothing at all could be read."""
        if self.inputs not in _NOTHING_READ:
            return False
        return self.members is None or all(each.running is None for each in self.members.each)

    @property
    def lacks_a_reading(self) -> bool:
        """Whether flow, head or power is unknown, other than while a counter that was read has yet to give a rate.

        A sample does not record which rates its pump takes from a station's header, so for such a
        pump use `lacks_a_reading_besides`.
        """
        return self.lacks_a_reading_besides(0)

    def lacks_a_reading_besides(self, shared: int) -> bool:
        """Give `lacks_a_reading`, leaving out the rates in `shared`, which is a sum of FLOW, HEAD and POWER."""
        awaits_flow = self.inputs.volume_gal is not None and not self._seems_frozen(FLOW, VOLUME)
        awaits_power = self.inputs.counts_energy and not self._seems_frozen(POWER, ENERGY)
        return (
            (self.flow_gpm is None and not shared & FLOW and not awaits_flow)
            or (self.head_ft is None and not shared & HEAD)
            or (self.input_kw is None and not shared & POWER and not awaits_power)
        )

    def _seems_frozen(self, rate: int, count: int) -> bool:
        """Whether a counter seems to have frozen along with its rate, so that it will give no rate either.

        The same flags are set when the rate has one fault and a counter has another.
        """
        return self.set_aside & (COUNTER_READING | rate | count) == COUNTER_READING | rate

    @property
    def reach_ms(self) -> int:
        """The earliest time whose sums this sample affects, by its step, a claim or a withdrawal."""
        if not (self.counted_kwh_ms or self.counted_gal_ms or self.withdrawn_ms):
            return self.time_ms - (self.step_ms or 0)
        return self.time_ms - max(self.step_ms or 0, self.counted_kwh_ms, self.counted_gal_ms, self.withdrawn_ms)

    def with_account_of(self, other: "Sample") -> "Sample":
        """Give this sample with another's account of the time before it."""
        return self._replace(**{name: getattr(other, name) for name in _ACCOUNT_FIELDS})

    def cut_at(self, time_ms: int) -> "Sample":
        """Give this sample with its account cut short, so that it affects no time before `time_ms`."""
        room_ms = self.time_ms - time_ms
        cut = self._replace(withdrawn_ms=min(self.withdrawn_ms, room_ms))
        if (self.step_ms or 0) > room_ms:
            cut = cut._replace(step_ms=None, gap_ms=0)
        if self.counted_kwh is not None and self.counted_kwh_ms > room_ms:
            kwh = self.counted_kwh * room_ms / self.counted_kwh_ms if room_ms else None
            cut = cut._replace(counted_kwh=kwh, counted_kwh_ms=room_ms, filled_kwh_ms=0)
        if self.counted_gal is not None and self.counted_gal_ms > room_ms:
            gallons = self.counted_gal * room_ms / self.counted_gal_ms if room_ms else None
            cut = cut._replace(counted_gal=gallons, counted_gal_ms=room_ms, filled_gal_ms=0)
        return cut


_NOTHING_READ = (Inputs(), Inputs(others_running=0.0))  # A wet well with one pump has no others to read.

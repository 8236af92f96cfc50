"""The records that pass through pumpmon: readings, a pump's inputs, and samples."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pumpmon import formulas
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

# What a check can set aside. A sample holds any sum of these.
POWER, FLOW, HEAD = 1, 2, 4  # the rates
ENERGY, VOLUME = 8, 16  # what the counters give
COUNTER_READING = 32  # a counter is not being believed, though it may yet make up for the time
RUN_SIGNAL = 128  # nor is the `running` point
RATES = POWER | FLOW | HEAD
LATE = 64  # in `from_counters`: even that the pump runs is known only from slowly refreshed registers

FINE_STEP_MS = 90_000  # a pump could stop and start unseen in a longer one
LONG_ROW_MS = 7_200_000  # and could do so any number of times in a row that is longer than this
HOLD_SPACINGS = 3  # a rate holds for at most this many times the usual spacing

# A sample's account of the time since the one before, as against its own figures.
_ACCOUNT_FIELDS = (
    *("lane", "started", "step_ms", "gap_ms", "withdrawn", "withdrawn_ms"),
    *("counted_kwh", "counted_kwh_ms", "filled_kwh_ms"),
    *("counted_gal", "counted_gal_ms", "filled_gal_ms"),
)


class Rates(NamedTuple):
    flow_gpm: float | None = None
    head_ft: float | None = None
    input_kw: float | None = None

    def without(self, set_aside: int) -> "Rates":
        return Rates(
            flow_gpm=None if set_aside & FLOW else self.flow_gpm,
            head_ft=None if set_aside & HEAD else self.head_ft,
            input_kw=None if set_aside & POWER else self.input_kw,
        )


class Tick(NamedTuple):
    """The time between two samples, as it really passed, whatever the wall clock did."""

    now_ms: int  # on a clock that never jumps
    elapsed_ms: int
    held_ms: int  # the part that the earlier sample's rates reach; the rest is a gap
    jump_ms: int = 0  # how far the wall clock was set forward, or back, meanwhile

    @property
    def gap_ms(self) -> int:
        return 0 if self.jump_ms else self.elapsed_ms - self.held_ms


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
    dead_amps_legs: float | None = None  # how many carry next to nothing beside the others, if any do
    running: float | None = None  # a run signal: not 0 while it runs

    @property
    def counts_energy(self) -> bool:
        return self.energy_kwh is not None or self.kyz_count is not None

    @property
    def depth_ft(self) -> float | None:
        """Down to the water: from the gauge, or from the datum of a level."""
        return self.lift_ft if self.water_level_ft is None else -self.water_level_ft

    @property
    def speed(self) -> float | None:
        """The speed in whichever unit it was read."""
        if self.speed_hz is not None:
            return self.speed_hz
        return self.speed_pct if self.speed_rpm is None else self.speed_rpm


class Member(NamedTuple):
    """One of a station's pumps at one time, by its own instruments."""

    name: str
    shared: int  # which of FLOW, HEAD and POWER it takes from the header
    running: bool | None = None
    speed: float | None = None
    flow_gpm: float | None = None
    head_ft: float | None = None
    input_kw: float | None = None


class Members(NamedTuple):
    summed: int  # which of FLOW, HEAD and POWER the header takes from them
    each: tuple[Member, ...]

    @classmethod
    def from_lists(cls, lists: Sequence[Any]) -> "Members":
        return cls(lists[0], tuple(Member(*each) for each in lists[1]))

    @property
    def running(self) -> tuple[str, ...] | None:
        """None unless it is known of them all."""
        names = tuple(each.name for each in self.each if each.running)
        return None if any(each.running is None for each in self.each) else names


class Sample(NamedTuple):
    """One pump at one time."""

    pump: str
    time_ms: int
    status: str
    reason: str | None
    inputs: Inputs
    flow_gpm: float | None
    head_ft: float | None
    input_kw: float | None
    specific_gravity: float | None  # None for water, which saves space in every row
    powered: bool | None
    started: bool
    flow_estimated: bool
    power_estimated: bool = False
    imported: bool = False
    restarted: bool = False  # the first after a restart of the daemon, whose clock may have skipped any time
    # Which of POWER and FLOW only a counter can give. Such a rate is a mean over the counter's
    # window, and so are the others beside it, whose momentary values are kept too.
    from_counters: int = 0
    instant_head_ft: float | None = None
    instant_kw: float | None = None
    # What the checks set aside of this sample, and what they take back of the time before it.
    set_aside: int = 0
    withdrawn: int = 0
    withdrawn_ms: int = 0
    # Each time that the clock is set back starts a new lane, so that two real seconds with one
    # name are both counted. It is None for a sample of release 1.0, which has its own arithmetic.
    lane: int | None = 0
    # The step since the sample before: its length (None at a first sample or a change of the
    # clock), and the part at its end that the earlier sample's rates do not reach.
    step_ms: int | None = None
    gap_ms: int = 0
    # A counter's claim: the whole amount for so long before this sample.
    counted_kwh: float | None = None
    counted_kwh_ms: int = 0
    counted_gal: float | None = None
    counted_gal_ms: int = 0
    # Only release 1.0 wrote these.
    filled_kwh_ms: int = 0
    filled_gal_ms: int = 0
    energy_estimated: bool = False  # its counter is past the supply, so that losses are added to the claims
    members: Members | None = None  # of a station's header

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
    def is_empty(self) -> bool:
        """Whether nothing at all could be read."""
        return self.inputs == _NOTHING and not (
            self.members and any(each.running is not None for each in self.members.each)
        )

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
        """The earliest time that this sample has a say in."""
        return self.time_ms - max(self.step_ms or 0, self.counted_kwh_ms, self.counted_gal_ms, self.withdrawn_ms)

    def with_account_of(self, other: "Sample") -> "Sample":
        """This sample with another's account of the time before it."""
        return self._replace(**{name: getattr(other, name) for name in _ACCOUNT_FIELDS})

    def cut_at(self, time_ms: int) -> "Sample":
        """This sample with no say in the time before `time_ms`."""
        room = self.time_ms - time_ms
        cut = self._replace(withdrawn_ms=min(self.withdrawn_ms, room))
        if (self.step_ms or 0) > room:
            cut = cut._replace(step_ms=None, gap_ms=0)
        if self.counted_kwh is not None and self.counted_kwh_ms > room:
            kwh = self.counted_kwh * room / self.counted_kwh_ms if room else None
            cut = cut._replace(counted_kwh=kwh, counted_kwh_ms=room, filled_kwh_ms=0)
        if self.counted_gal is not None and self.counted_gal_ms > room:
            gallons = self.counted_gal * room / self.counted_gal_ms if room else None
            cut = cut._replace(counted_gal=gallons, counted_gal_ms=room, filled_gal_ms=0)
        return cut


_NOTHING = Inputs()

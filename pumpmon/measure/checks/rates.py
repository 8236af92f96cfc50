"""Checks on flow, head and power: each against its limits, the others, and what the pump usually does."""

from dataclasses import dataclass

from pumpmon.measure.checks import Verdict
from pumpmon.measure.checks.flow_at_rest import GAUGE_ERROR_FT, is_against_a_head
from pumpmon.measure.runs import Runs
from pumpmon.measure.sample import (
    ENERGY,
    FLOW,
    HEAD,
    IMPLAUSIBLE,
    INCOMPLETE,
    LONG_ROW_MS,
    NO_FLOW_EFFICIENCY,
    POWER,
    RATES,
    VOLUME,
    Inputs,
    Rates,
    Tick,
)
from pumpmon.measure.usual import Usual

OVERLOAD = 5  # Even a start does not hold this many times the motor's rating for a whole poll.
_MOST_WATER_POWER = 3  # times that rating, which leaves room for several pumps that are metered as one
_NOISE_SHARE = 0.05  # Water power below zero by less than this share of the input is a meter's noise at no flow.
_ORDINARY_FT = 100  # With no gauge, this head turns a flow into a power, to judge whether it is only noise.
_BACKFLOW_SHARE = 0.3  # of the peak flow, which is more than leaks back through a check valve
_LEAST_REVERSED_KW = 0.5  # Before a pump has been seen running, a backward flow with less power is its meter's zero.
_MORE_FLOW = 1.15  # A flow this many times the peak is clearly more than the pump usually gives.

# Dead leg
_SAME_METER_SHARE = 0.1  # A kW this near to what volts and amps give has lost the same leg as they have.
_LOST_LEG_PCT = 25  # No running motor survives this much unbalance.

# Dead gauge
_LIVE_PSI = 10  # A gauge that usually reads less than this may truly read 0.
_MOVES_OF_A_RUN = 3  # A totalizer may move twice after a stop, but not this often.

# Spike
_SPIKE_TIMES = 2.5  # This many times the most seen leaves room for a second pump on the same meters.
_GROSS_SPIKE_TIMES = 20
_SPIKES_IN_A_ROW = 2  # More are taken as the new normal, and are shown as they are.

# Water with no power
_LEAST_IDLE_KW = 0.5  # Water power must be over twice the idle load, which is taken to be at least this.
_FALLING_SHARE = 0.95  # A flow under this share of the last one is still dying away.
_LONGEST_RUN_ON_MS = 600_000  # A damped meter's flow may take this long to fall after a stop.


def beyond_the_motor(rates: Rates, motor_kw: float | None) -> Verdict | None:
    """Find a power that is far more than the motor could draw."""
    if motor_kw is None or rates.input_kw is None or rates.input_kw <= OVERLOAD * motor_kw:
        return None
    reason = f"{rates.input_kw:,.0f} kW is far beyond the motor's rating"
    return Verdict("beyond the motor", reason, INCOMPLETE, set_aside=POWER)


def water_beyond_the_motor(rates: Rates, motor_kw: float, kw_per_gpm_ft: float) -> Verdict | None:
    """Find more power in the water than the motor could give. It needs no reading of power, and nothing learned."""
    flow, head, _ = rates
    if not flow or not head or flow * head * kw_per_gpm_ft <= _MOST_WATER_POWER * motor_kw:
        return None
    reason = f"{flow:,.0f} gpm at {head:,.0f} ft is far beyond the motor's rating"
    return Verdict("beyond the motor", reason, INCOMPLETE, set_aside=FLOW | HEAD)


def dead_leg(inputs: Inputs, kw: float, by_legs_kw: float | None) -> Verdict | None:
    """Find a lost leg of three, if the power comes from the legs or is as low as they would make it."""
    if by_legs_kw is None or abs(kw - by_legs_kw) > _SAME_METER_SHARE * kw:
        return None
    if inputs.dead_amps_legs:
        reason = "one leg carries no amps; check its CT, and that the motor has all three phases"
    elif (inputs.volts_unbalance_pct or 0) > _LOST_LEG_PCT:
        reason = "one leg has lost its volts; check the meter's fuses, and the supply"
    else:
        return None
    return Verdict("dead leg", reason, IMPLAUSIBLE, set_aside=POWER | ENERGY)


def estimate_in_long_rows(tick: Tick, estimate: int) -> Verdict | None:
    """Set aside a constant power or an estimated flow, in a row too long to tell for how long the pump ran."""
    if tick.held_ms <= LONG_ROW_MS:
        return None
    what = "a set power" if estimate == POWER else "an estimated flow"
    reason = f"readings are too far apart to tell how long {what} held"
    return Verdict("long rows", reason, INCOMPLETE, set_aside=estimate, withdrawn=estimate, withdrawn_ms=tick.held_ms)


def reversed_meter(rates: Rates, inputs: Inputs, kw_per_gpm_ft: float, settling: bool) -> Verdict | None:
    """Find a flow or head that is negative while the pump draws power."""
    flow, head, kw = rates
    if not kw:
        return None
    gpm = inputs.meter_flow_gpm or 0
    if gpm * (_ORDINARY_FT if head is None else abs(head)) * kw_per_gpm_ft < -_NOISE_SHARE * kw and not settling:
        return _reversed_flow(gpm)
    if flow and head and head < 0:
        reason = f"head is negative ({head:.1f} ft); the gauges may be swapped"
        return Verdict("reversed", reason, IMPLAUSIBLE, set_aside=HEAD)
    return None


def reversed_with_no_witness(gpm: float, rates: Rates, usual: Usual, kw_per_gpm_ft: float) -> Verdict | None:
    """Find a flow too far below zero to be a stop, where nothing but the flow tells whether the pump runs.

    `rates` has the pump's set power, if it has one.
    """
    if usual.peak_gpm:
        return _reversed_flow(gpm) if gpm < -_BACKFLOW_SHARE * usual.peak_gpm else None
    water_kw = -gpm * abs(rates.head_ft or _ORDINARY_FT) * kw_per_gpm_ft
    least_kw = _NOISE_SHARE * rates.input_kw if rates.input_kw else _LEAST_REVERSED_KW
    return _reversed_flow(gpm) if water_kw > least_kw else None


def _reversed_flow(gpm: float) -> Verdict:
    reason = f"flow is negative ({gpm:.0f} gpm); the meter may be reversed, which factors = {{ flow = -1 }} corrects"
    return Verdict("reversed", reason, IMPLAUSIBLE, set_aside=FLOW)


def reversed_power(meter_kw: float) -> Verdict:
    reason = f"power is negative ({meter_kw:.1f} kW); a CT may be reversed"
    return Verdict("reversed", reason, IMPLAUSIBLE, set_aside=POWER)


@dataclass(slots=True)
class Over100Percent:
    """Finds more power in the water than in the wire. Any of the three rates may be wrong, so none is used."""

    kw_per_gpm_ft: float
    was_over: bool = False

    def check(self, tick: Tick, rates: Rates, window_ms: int, estimates: int) -> Verdict | None:
        """Rates that are means over a counter's window describe that time, so it is withdrawn, and no time to come."""
        flow, head, kw = rates
        if flow is None or head is None or not kw or (water_kw := flow * head * self.kw_per_gpm_ft) <= kw:
            self.was_over = False
            return None
        if self.was_over:  # The rest of the window has been withdrawn already.
            window_ms = min(window_ms, tick.held_ms)
        self.was_over = True
        reason = f"efficiency {100 * water_kw / kw:.1f} % from {flow:.0f} gpm, {head:.1f} ft, {kw:.2f} kW"
        # An estimate is no evidence against a meter, so if just one of flow and power is metered, that one is kept.
        suspects = estimates | HEAD if estimates in (FLOW, POWER) else RATES | ENERGY | VOLUME
        if window_ms and tick.held_ms > LONG_ROW_MS:
            # One wrong hand reading spoils the steps on both sides of it, and it could be at either end of this one.
            back_ms = window_ms + tick.held_ms
            return Verdict("over 100 %", reason, IMPLAUSIBLE, suspects, withdrawn=suspects, withdrawn_ms=back_ms)
        if window_ms:
            return Verdict("over 100 %", reason, IMPLAUSIBLE, withdrawn=suspects, withdrawn_ms=window_ms)
        return Verdict("over 100 %", reason, IMPLAUSIBLE, set_aside=suspects)


@dataclass(slots=True)
class DeadGauge:
    """Finds a discharge pressure that falls to exactly 0. With an open discharge it does too, but the flow rises."""

    idle_kw: float
    is_dead: bool = False
    last_psi: float = 0.0  # its last live reading, which stands for the usual one until the pump has shown its rates
    zero_ms: int | None = None  # when it fell to 0 from a live reading
    gallons: float | None = None  # the totalizer's last reading
    moves: int = 0  # of the totalizer since then

    def check(self, tick: Tick, rates: Rates, values: Inputs, usual: Usual, counted_gpm: float) -> Verdict | None:
        """`counted_gpm` is the totalizer's last rate, which stands in where no flow is read."""
        if values.discharge_psi != 0:
            if values.discharge_psi is not None:
                self.is_dead, self.zero_ms, self.last_psi = False, None, values.discharge_psi
            return None
        if self.zero_ms is None and (usual.discharge_psi if usual.peak_gpm else self.last_psi) > _LIVE_PSI:
            self.zero_ms, self.gallons, self.moves = tick.now_ms, values.volume_gal, 0
        flow, _, kw = rates
        if flow == 0 or (kw is not None and kw <= self.idle_kw):
            return None
        if values.volume_gal is not None and values.volume_gal != self.gallons:
            self.gallons, self.moves = values.volume_gal, self.moves + 1
        back_ms = 0
        # A long row may hold any amount of running, whose head a reading of 0 cannot be.
        only_power_tells = values.volume_gal is None and kw is not None
        is_pumping = flow is not None or only_power_tells or self.moves >= _MOVES_OF_A_RUN or tick.held_ms > LONG_ROW_MS
        if self.zero_ms is not None and not self.is_dead and is_pumping:
            self.is_dead = not 0 < _MORE_FLOW * usual.peak_gpm <= (flow or counted_gpm)
            back_ms = 0 if flow else tick.now_ms - self.zero_ms
        if not self.is_dead:
            return None
        reason = "the discharge pressure fell to 0 with no more flow"
        return Verdict("dead gauge", reason, INCOMPLETE, set_aside=HEAD, withdrawn=HEAD, withdrawn_ms=back_ms)


@dataclass(slots=True)
class Spike:
    """Finds a flow or power far over the most that has been seen, with nothing to match it in the other."""

    in_a_row: int = 0
    unproven: int = 0  # lone rates in a row that are high enough to be spikes, but may be a rise in duty

    @property
    def is_in_doubt(self) -> bool:
        """Whether the latest rate must not be learned as usual, since a counter may yet show it to be a spike."""
        return 0 < self.unproven <= _SPIKES_IN_A_ROW

    def check(self, rates: Rates, usual: Usual, kw_per_gpm_ft: float, duty_may_rise: bool) -> Verdict | None:
        flow, head, kw = rates
        # Only the other rate could confirm a rise in duty, so without it only a gross spike can be told.
        is_alone = duty_may_rise and (flow is None or kw is None)
        flow_times = flow / usual.peak_gpm if flow and usual.peak_gpm else 0
        power_times = kw / usual.peak_kw if kw and usual.peak_kw else 0
        most_times = flow_times if flow_times > power_times else power_times
        self.unproven = self.unproven + 1 if is_alone and most_times > _SPIKE_TIMES else 0
        if most_times <= (_GROSS_SPIKE_TIMES if is_alone else _SPIKE_TIMES):
            self.in_a_row = 0
            return None
        is_absurd = False
        if flow is not None and kw and not (head or usual.head_ft):  # With no gauge, the two must rise alike.
            if 2 * min(flow_times, power_times) > most_times:
                return None
        elif flow is not None and kw:
            efficiency = flow * (head or usual.head_ft) * kw_per_gpm_ft / kw
            if usual.efficiency / 2 < efficiency <= 1:
                return None
            is_absurd = most_times > _GROSS_SPIKE_TIMES and not NO_FLOW_EFFICIENCY < efficiency <= 1
        self.in_a_row += 1
        if self.in_a_row > _SPIKES_IN_A_ROW and not is_absurd:
            return None
        value = f"{flow:,.0f} gpm" if flow_times > _SPIKE_TIMES else f"{kw:,.0f} kW"
        what = FLOW if flow_times > _SPIKE_TIMES else 0
        if power_times > _SPIKE_TIMES:
            what |= POWER
        return Verdict("spike", f"{value} is a spike", INCOMPLETE, set_aside=what)


@dataclass(slots=True)
class HeadSpike:
    """Finds a spike in the head, where a counter gives the flow or the power.

    The other checks then see only the head's mean over the counter's window, which hides one wrong reading.
    """

    in_a_row: int = 0

    def check(self, head_ft: float, usual: Usual, duty_may_rise: bool) -> Verdict | None:
        most_ft = (_GROSS_SPIKE_TIMES if duty_may_rise else _SPIKE_TIMES) * usual.peak_ft
        is_odd = most_ft > 0 and not -GAUGE_ERROR_FT <= head_ft <= most_ft
        self.in_a_row = self.in_a_row + 1 if is_odd else 0
        if not 0 < self.in_a_row <= _SPIKES_IN_A_ROW:
            return None
        return Verdict("spike", f"{head_ft:,.0f} ft is a spike", INCOMPLETE, set_aside=HEAD)


@dataclass(slots=True)
class WaterWithNoPower:
    """Finds water that is lifted while the pump draws nothing. Either meter may be wrong, so neither rate is used."""

    idle_kw: float
    kw_per_gpm_ft: float
    since_ms: int | None = None
    is_reported: bool = False
    last_gpm: float = 0.0

    def check_without_power(self, flow_gpm: float) -> Verdict | None:
        """While the power goes unread, the flow that had none behind it is no more to be believed."""
        if not self.is_reported or flow_gpm < _FALLING_SHARE * self.last_gpm:
            return None
        reason = f"{flow_gpm:.0f} gpm, as when it last had no power"
        return Verdict("water with no power", reason, INCOMPLETE, set_aside=FLOW)

    def check(self, tick: Tick, rates: Rates, usual: Usual, runs: Runs, window_ms: int) -> Verdict | None:
        """Judge the rates. `window_ms` is the time that they are means over, or 0 if they are momentary."""
        flow, head, kw = rates
        lift_ft = 0.0
        if kw is not None and kw <= self.idle_kw and is_against_a_head(head):
            lift_ft = usual.head_ft if head is None else head
        last_gpm, self.last_gpm = self.last_gpm, flow or 0.0
        if not flow or not lift_ft or flow * lift_ft * self.kw_per_gpm_ft <= 2 * max(self.idle_kw, _LEAST_IDLE_KW):
            self.since_ms = None
            self.is_reported = False
            return None
        # A damped meter runs on after a stop, and that is water which it was late to show at the start.
        stopped_ms = runs.stopped_ms(tick) + tick.held_ms
        if flow < _FALLING_SHARE * last_gpm and stopped_ms <= _LONGEST_RUN_ON_MS and not self.is_reported:
            self.since_ms = None
            return None
        if self.since_ms is None:
            self.since_ms = tick.now_ms - window_ms
        waited_ms = tick.now_ms - self.since_ms + tick.held_ms
        if (
            0 < waited_ms <= runs.settle_ms
            and stopped_ms <= _LONGEST_RUN_ON_MS
            and flow <= _MORE_FLOW * (usual.peak_gpm or flow)
        ):
            return None
        withdrawn_ms = 0 if self.is_reported else tick.now_ms - self.since_ms
        self.is_reported = True
        return Verdict(
            "water with no power",
            f"{flow:.0f} gpm{'' if head is None else f' at {head:.1f} ft'} with no power ({kw:.2f} kW)",
            IMPLAUSIBLE,
            set_aside=FLOW | POWER,
            withdrawn=FLOW | POWER if withdrawn_ms else 0,
            withdrawn_ms=withdrawn_ms,
        )

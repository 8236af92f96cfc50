"""Runs one pump's checks in their order, and gathers the verdicts on each sample."""

from typing import Any

from pumpmon.config.pumps import Pump
from pumpmon.measure.averaged_rows import rows
from pumpmon.measure.averaged_rows.check import NO_WHOLE_ROWS, AveragedRows
from pumpmon.measure.averaged_rows.hidden_runs import HiddenRuns
from pumpmon.measure.averaged_rows.unread_drive import UnreadDrive
from pumpmon.measure.checks import PART_OF_A_RUN, Verdict
from pumpmon.measure.checks.flow_at_rest import FlowAtRest
from pumpmon.measure.checks.frozen import Frozen
from pumpmon.measure.checks.rates import (
    DeadGauge,
    HeadSpike,
    Over100Percent,
    Spike,
    WaterWithNoPower,
    beyond_the_motor,
    dead_leg,
    estimate_in_long_rows,
    reversed_meter,
    reversed_power,
    reversed_with_no_witness,
    water_beyond_the_motor,
)
from pumpmon.measure.checks.readings import AllZeros, no_value_code
from pumpmon.measure.checks.run_signal import RunSignal
from pumpmon.measure.counters.metering import Metered
from pumpmon.measure.factors import by_column
from pumpmon.measure.plant import Plant
from pumpmon.measure.runs import Runs
from pumpmon.measure.sample import (
    FLOW,
    HEAD,
    IMPLAUSIBLE,
    KW_PER_GPM_FT,
    LONG_ROW_MS,
    NO_FLOW_EFFICIENCY,
    POWER,
    RUNNING,
    SETTLING,
    STOPPED,
    Inputs,
    Rates,
    Sample,
    Tick,
)
from pumpmon.measure.timeline import Timeline
from pumpmon.measure.usual import Usual
from pumpmon.measure.wiring import Wiring


class Screening:
    def __init__(
        self, pump: Pump, wiring: Wiring, timeline: Timeline, runs: Runs, usual: Usual, factors: str | None
    ) -> None:
        self._timeline, self._runs, self._usual = timeline, runs, usual
        self._plant = Plant(pump)
        self._motor_kw = pump.motor_power
        self._idle_kw = pump.idle_kw
        self._kw_per_gpm_ft = KW_PER_GPM_FT * pump.specific_gravity
        self._no_value_codes = [
            (name, code * by_column(factors).get(name, 1)) for name, code in wiring.no_value_codes.items() if code
        ]
        self._counts_energy = bool(pump.energy or pump.kyz)
        self._power_is_constant = pump.power_is_constant
        self._is_a_header = bool(pump.members)
        self._lacks_a_rate = not pump.members and bool(pump.elsewhere or pump.lacks or pump.estimates_flow)
        self._estimated = FLOW if pump.estimates_flow else 0  # An estimate is no witness against a meter.
        self._all_zeros = AllZeros()
        self._frozen = Frozen(wiring.columns)
        self._dead_gauge = DeadGauge(self._idle_kw)
        self._spike, self._row_spike = Spike(), Spike()
        self._head_spike = HeadSpike()
        self._no_power = WaterWithNoPower(self._idle_kw, self._kw_per_gpm_ft)
        self._averaged_rows = AveragedRows(UnreadDrive(self._idle_kw))
        self._hidden_runs = HiddenRuns()
        self._reads_speed = isinstance(pump.speed, str)
        self.flow_at_rest = FlowAtRest(usual, self._kw_per_gpm_ft)
        self._is_after_a_tank = pump.flow_after_tank
        self._run_signal = RunSignal(self._idle_kw, self._kw_per_gpm_ft)
        self._over_100 = Over100Percent(self._kw_per_gpm_ft)
        self.verdicts: list[Verdict] = []

    def note(self, verdict: Verdict) -> None:
        """Add a verdict on this sample, cutting what it withdraws to the time that can be reached."""
        self.verdicts.append(verdict._replace(withdrawn_ms=min(verdict.withdrawn_ms, self._timeline.reach_ms)))

    def _without_inputs(self, inputs: Inputs, verdict: Verdict) -> Inputs:
        self.note(verdict)
        return inputs._replace(**dict.fromkeys(verdict.inputs))

    def _without_rates(self, rates: Rates, verdict: Verdict) -> Rates:
        self.note(verdict)
        return rates.without(verdict.set_aside)

    def check_readings(self, tick: Tick, inputs: Inputs) -> Inputs:
        """Start on a sample, and give its inputs less those that cannot be trusted."""
        self.verdicts = []
        runs = self._runs
        if verdict := self._all_zeros.check(tick, inputs, runs.powered):
            inputs = self._without_inputs(inputs, verdict)
        if self._no_value_codes and (verdict := no_value_code(inputs, self._no_value_codes)):
            inputs = self._without_inputs(inputs, verdict)
        if verdict := self._frozen.check(tick, inputs, runs.powered is True, tick.now_ms <= runs.settled_ms):
            inputs = self._without_inputs(inputs, verdict)
        return inputs

    def check_rates(self, tick: Tick, now: Rates, values: Inputs, counted_gpm: float) -> Rates:
        """Give the momentary rates, less those that cannot be right."""
        kw = now.input_kw or 0.0
        is_unbalanced = values.dead_amps_legs or values.volts_unbalance_pct
        may_have_a_dead_leg = is_unbalanced and kw > self._idle_kw
        if may_have_a_dead_leg and (verdict := dead_leg(values, kw, self._plant.electrical_kw(values))):
            self.note(verdict)
        if self._motor_kw and (verdict := beyond_the_motor(now, self._motor_kw)):
            now = self._without_rates(now, verdict)
        if verdict := self._dead_gauge.check(tick, now, values, self._usual, counted_gpm):
            now = self._without_rates(now, verdict)
        # Until a row has been whole, the next may hold many times the running of any so far.
        is_proven = self._averaged_rows.has_whole_rows and tick.held_ms <= LONG_ROW_MS and not self._lacks_a_rate
        duty_may_rise = self._timeline.is_coarse and not is_proven
        metered = now.without(self._estimated) if self._estimated else now
        if verdict := self._spike.check(metered, self._usual, self._kw_per_gpm_ft, duty_may_rise):
            now = self._without_rates(now, verdict)
        if now.input_kw is None and self._plant.is_reversed(values):
            self.note(reversed_power(values.meter_kw or 0.0))
        if (gpm := values.meter_flow_gpm or 0.0) < 0 and self._only_the_flow_tells(now, values):
            verdict = reversed_with_no_witness(gpm, now, self._usual, self._kw_per_gpm_ft)
            now = self._without_rates(now, verdict) if verdict else now
        is_alone = (now.flow_gpm is None or now.input_kw is None) and self._runs.powered
        if is_alone and now.head_ft and (verdict := self._head_spike.check(now.head_ft, self._usual, duty_may_rise)):
            now = self._without_rates(now, verdict)
        if self._motor_kw and now.input_kw is None and not self._usual.peak_gpm:
            verdict = water_beyond_the_motor(now, self._motor_kw, self._kw_per_gpm_ft)
            now = self._without_rates(now, verdict) if verdict else now
        return now

    def _only_the_flow_tells(self, now: Rates, values: Inputs) -> bool:
        has_a_speed = self._reads_speed and values.speed is not None
        return values.running is None and not has_a_speed and (now.input_kw is None or self._power_is_constant)

    def check_flow(self, tick: Tick, now: Rates, powered: bool | None) -> Rates:
        """Give the rates with no flow if that is only its meter's zero. Any other flow must have power behind it."""
        self.flow_at_rest.rows_hold_stops = self._timeline.is_coarse and self._averaged_rows.is_cycling
        now, verdict = self.flow_at_rest.check(tick, now, powered)
        if verdict:
            self.note(verdict)
        if now.flow_gpm is not None and now.input_kw is not None:
            self._check_for_power(tick, now, window_ms=0)
        elif now.flow_gpm and not self._counts_energy and (verdict := self._no_power.check_without_power(now.flow_gpm)):
            now = self._without_rates(now, verdict)
        return now

    def check_run_signal(self, tick: Tick, metered: Rates, values: Inputs) -> Inputs:
        """Give the inputs, less a run signal that is stuck."""
        if values.running is None:
            return values
        verdict = self._run_signal.check(tick, values.running, metered, self._usual)
        if verdict is None:
            return values
        self.note(verdict)
        return values._replace(running=None)

    def _check_for_power(self, tick: Tick, rates: Rates, window_ms: int) -> None:
        if rates.head_ft is None and self.flow_at_rest.lets_water_pass:
            rates = rates._replace(head_ft=0.0)
        if verdict := self._no_power.check(tick, rates, self._usual, self._runs, window_ms):
            self.note(verdict)

    def check_assumed_rate(self, tick: Tick, metered: Metered, assumed: int) -> Metered:
        """Give the figures, less a rate that is assumed while the pump runs if nothing tells how long it ran."""
        if (verdict := estimate_in_long_rows(tick, assumed)) is None:
            return metered
        return metered._replace(shown=metered.shown._replace(rates=self._without_rates(metered.shown.rates, verdict)))

    def check_figures(self, tick: Tick, metered: Metered, last: Sample | None, values: Inputs, estimates: int) -> None:
        """Run the checks on the figures as they will be shown."""
        rates, window_ms = metered.shown.rates, metered.shown.window_ms
        # A counter has yet to show the energy of a flow that has only just begun.
        has_begun = metered.from_counters & (POWER | FLOW) == POWER and not (last and last.flow_gpm)
        is_a_snapshot = metered.from_counters & (POWER | FLOW) == FLOW and self._timeline.is_coarse
        may_be_hidden = is_a_snapshot and tick.held_ms <= LONG_ROW_MS and self._hidden_runs.could_explain_water
        if metered.from_counters and not metered.shown.waiting_for and not has_begun and not may_be_hidden:
            self._check_for_power(tick, rates, window_ms)
        if metered.of_the_row and tick.held_ms > LONG_ROW_MS:
            # A hand reading is judged by its own step, as a window of several steps would hide a wrong one.
            rates, window_ms = metered.of_the_row, tick.held_ms
        elif not metered.powered:
            self._over_100.was_over = False
            return
        if verdict := self._over_100.check(tick, rates, window_ms, estimates):
            self.note(verdict)
        if verdict := reversed_meter(rates, values, self._kw_per_gpm_ft, tick.now_ms < self._runs.settled_ms):
            self.note(verdict)

    def check_the_row_for_a_spike(self, tick: Tick, metered: Metered, estimates: int) -> bool:
        """A rate far over any so far may be a rise in duty, until the counter's amount for the same row is in."""
        if metered.of_the_row is None or estimates:
            return False
        verdict = self._row_spike.check(metered.of_the_row, self._usual, self._kw_per_gpm_ft, duty_may_rise=False)
        if verdict is None or not (what := verdict.set_aside & ~metered.from_counters):
            return False
        self.note(verdict._replace(status=IMPLAUSIBLE, set_aside=0, withdrawn=what, withdrawn_ms=tick.held_ms))
        return True

    def check_the_row(self, tick: Tick, metered: Metered, last: Sample | None, values: Inputs) -> bool:
        """Return whether a coarse row is a mean over a stop. A counter tells that only at the end of the row."""
        check = self._averaged_rows
        # A header needs no such check, since its pumps' run states show its starts and stops.
        if not self._timeline.is_coarse or self._is_a_header:
            check.start_after(tick.now_ms)
            return False
        if self._is_after_a_tank:  # Nothing tells how its water is shared among such rows.
            if metered.powered and not any(verdict.status for verdict in self.verdicts):
                self.note(NO_WHOLE_ROWS)
            return True
        if last and (hidden := self._hidden_runs.check(tick, metered, last)):
            self.note(hidden)
        if last and last.status == STOPPED and not last.flow_gpm:
            check.resting_ft = last.instant_head_ft or last.head_ft
        is_sound = not any(verdict.status for verdict in self.verdicts)
        if metered.from_counters:
            self._check_the_counted_row(tick, metered, last if is_sound else None)
            return False
        row = rows.of_rates(metered.shown.rates, self._speed(values), self.flow_at_rest.zero_gpm)
        if not (row and metered.powered and is_sound):
            return check.is_cycling and metered.powered is not False
        if verdict := check.check(tick, row, began_ms=tick.now_ms):
            self.note(verdict)
        return bool(verdict) and not check.heads_stand

    def _check_the_counted_row(self, tick: Tick, metered: Metered, last: Sample | None) -> None:
        check, zero_gpm = self._averaged_rows, self.flow_at_rest.zero_gpm
        row = last and rows.of_counts(tick, metered, last, self._speed(last.inputs), self._idle_kw, zero_gpm)
        verdict = row and check.check(tick, row, began_ms=tick.now_ms - tick.held_ms)
        if check.heads_stand:
            self.verdicts = [verdict for verdict in self.verdicts if verdict.check != PART_OF_A_RUN]
            return
        # A claim may be shared with rows before this one, and those must go with it.
        spans_ms = [claim.span_ms for claim in (metered.kwh, metered.gallons) if claim and claim.amount]
        if verdict := verdict or (NO_WHOLE_ROWS if check.is_cycling and spans_ms else None):
            back_ms = max(verdict.withdrawn_ms, tick.held_ms, *spans_ms)
            self.note(verdict._replace(status=None, withdrawn=verdict.withdrawn | HEAD, withdrawn_ms=back_ms))

    def _speed(self, inputs: Inputs) -> float | None:
        return abs(inputs.speed or 0.0) if self._reads_speed else None

    def learn(self, tick: Tick, status: str, rates: Rates, inputs: Inputs) -> None:
        """Learn what is usual for this pump from a sample, if its status shows it to be sound."""
        flow, head, kw = rates
        self._all_zeros.learn(tick, inputs, status == STOPPED and not self.verdicts)
        if self._spike.is_in_doubt:
            return
        if status == RUNNING and self._lacks_a_rate:
            self._usual.note_peaks(flow or 0.0, kw or 0.0, tick.held_ms)
        if status in (RUNNING, SETTLING) and flow and head and kw:
            efficiency = flow * head * self._kw_per_gpm_ft / kw
            if efficiency > NO_FLOW_EFFICIENCY:
                self._usual.learn(flow, head, kw, efficiency, tick.held_ms)
                self._usual.discharge_psi = inputs.discharge_psi or 0.0

    def parts(self, to_scale: bool) -> dict[str, Any]:
        """Return the checks that carry state, less those that hold learned amounts unless `to_scale` is set."""
        parts: dict[str, Any] = {f"frozen {reading.name}": reading for reading in self._frozen.readings} | {
            "all zeros": self._all_zeros,
            "dead gauge": self._dead_gauge,
            "run signal": self._run_signal,
            "spike": self._spike,
            "row spike": self._row_spike,
            "hidden runs": self._hidden_runs,
            "head spike": self._head_spike,
            "no power": self._no_power,
            "over 100": self._over_100,
            "flow at rest": self.flow_at_rest,
        }
        if to_scale:
            parts |= {"usual": self._usual, "coarse rows": self._averaged_rows, "drive": self._averaged_rows.drive}
        return parts

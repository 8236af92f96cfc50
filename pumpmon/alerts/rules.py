"""The plain rules, which need no baseline. Each has a delay before it opens, and hysteresis."""

import math
from collections.abc import Collection, Iterator

from pumpmon import formulas
from pumpmon.alerts.condition import RECURS_WITHIN_MS, Condition, Turn
from pumpmon.analysis.findings import (
    EFFICIENCY_LOW,
    ENERGY_INTENSITY_HIGH,
    FAULT_KINDS,
    IMPLAUSIBLE,
    LIMIT_KINDS,
    NO_DATA,
    NO_FLOW,
    VOLTAGE_UNBALANCE,
    WELL_DECLINE,
    Change,
    Finding,
)
from pumpmon.analysis.shared_meters.sample_shares import NO_SHARE, Share
from pumpmon.config.pumps import Pump
from pumpmon.measure import sample as status
from pumpmon.measure.sample import NO_FLOW_EFFICIENCY, Members, Sample
from pumpmon.measure.shared_meters.members import not_its_own
from pumpmon.times import HOUR_MS, span
from pumpmon.units import System, show

# NEMA MG-1 derates a motor above 1 %. Supplies hover there, so the alert opens at 2.
UNBALANCE_OPENS_PCT, UNBALANCE_CLOSES_PCT = 2.0, 1.5

_HYSTERESIS = 0.02  # An alert closes when its figure is clear of the limit by this share.
# Flow is judged against at least this head, so that a lost pressure is not taken for lost flow.
_NOMINAL_HEAD_FT = 100
# A pump with no gauge may be a deep well's, which moves little water for its power and is sound.
_UNGAUGED_HEAD_FT = 500
_COASTING_HP = 1  # A stopped pump that shows more water power than this is no proof of a sound flow meter.

_CAUSES = {
    NO_FLOW: "A closed valve, a dry well or lost prime, a broken shaft, or a failed flow meter. If it pumps to waste "
    "at each start, set `settle` to longer than that takes. If this is a heater, or a drive that idles at no flow, "
    "set `idle_power` above what it draws.",
    NO_DATA: "An instrument, its wiring or its link has failed. `pumpmon read` shows which.",
    IMPLAUSIBLE: "An instrument or a constant is wrong. `pumpmon read` names the likely one.",
    VOLTAGE_UNBALANCE: "A loose connection, a worn contactor or the supply. It heats the motor; above 5 %, stop it.",
}
_WET_WELL_CAUSES = {
    NO_FLOW: "Rags, an air lock, a closed valve, a broken shaft, or a failed level sensor.",
    IMPLAUSIBLE: "A pump that is blocked, air-locked or left in hand, or else a wrong instrument or constant.",
}
_LIMIT_CAUSE = "Wear, a blockage, or running far from the best efficiency point. An efficiency_drop alert tells which."
_UNGAUGED_LIMIT_CAUSE = "Wear, a blockage, or more head, as from a lower water level or a throttled valve."
_AFTER_A_TANK = " If the flow meter is after a pressure tank, nothing is wrong: set `flow_after_tank = true`."


class Rules:
    """One pump's rules. `open_kinds` and `recurring` carry on from its stored alerts."""

    def __init__(
        self,
        pump: Pump,
        delay_ms: int,
        system: System,
        open_kinds: Collection[str] = (),
        recurring: Collection[str] = (),
    ) -> None:
        self._dated, self._pump, self._delay_ms, self._system = pump, pump, delay_ms, system
        self._conditions = {
            kind: Condition(
                delay_ms=delay_ms,
                # A pump that hovers at a limit crosses it at no regular times, so its pauses are no guide.
                least_wait_ms=RECURS_WITHIN_MS if kind in LIMIT_KINDS else 0,
                is_open=kind in open_kinds,
                holds=kind in open_kinds,
                wait_ms=RECURS_WITHIN_MS if kind in recurring else 0,
            )
            for kind in (*FAULT_KINDS, *LIMIT_KINDS)
        }
        self._has_dates = bool(pump.changes)
        self._out_of_use = kinds_out_of_use(pump)
        self._has_limits = not self._out_of_use.issuperset(LIMIT_KINDS)
        self._flow_from = "wet well's level" if pump.wet_well else "flow meter"
        self._has_a_gauge = "head" not in pump.lacks
        self._quiet = not open_kinds  # No alert is open or on its way, so a healthy sample can be passed over.
        self._cleared_by = status.RUNNING  # the status in which sound readings would close `implausible`
        self._shared = not_its_own(pump)
        self._before: Sample | None = None
        self._means: tuple[float, float, float] | None = None  # water kW, input kW, gpm
        self._was_dry = False  # at the sample before
        self._dry_kwh, self._dry_ms = 0.0, 0  # what the present spell of `no_flow` has used, and in how long
        self._findings: dict[str, Finding] = {}  # by kind, as found when the present spell began

    @property
    def soonest_ms(self) -> int:
        """How much more evidence any alert needs, at the least, to open or close."""
        waiting = (each.evidence_ms for each in self._conditions.values() if each.since_ms is not None)
        return self._delay_ms - max((ms for ms in waiting if ms < self._delay_ms), default=0)

    @property
    def open_kinds(self) -> set[str]:
        return {kind for kind, condition in self._conditions.items() if condition.is_open}

    def check(self, sample: Sample, share: Share = NO_SHARE) -> list[Change]:
        """The alerts that the next sample opens or closes."""
        if share is not NO_SHARE and not share.is_withheld and not share.status:
            # What is wrong with a header is the header's alert.
            sample = share.given_to(sample)
        if self._has_dates:
            self._pump = self._dated.at(sample.time_ms)
        before, self._before = self._before, sample
        dry = self._is_dry(sample)
        was_dry = self._was_dry
        if dry or was_dry:
            self._count_waste(before, sample, dry)
        healthy = sample.status in (status.RUNNING, status.STOPPED) and not dry and not sample.set_aside
        limits = self._limits(before, sample, share.uncertainty) if self._has_limits and not was_dry else {}
        is_balanced = (sample.inputs.volts_unbalance_pct or 0) <= UNBALANCE_OPENS_PCT
        if self._quiet and healthy and is_balanced and True not in limits.values():
            return []
        verdicts = (*self._plain(sample, dry), *limits.items())
        if sample.status == status.RUNNING and not sample.set_aside and not self._conditions[IMPLAUSIBLE].holds:
            self._cleared_by = status.RUNNING
            self._conditions[IMPLAUSIBLE].forget_a_start()
        # A row in which a pump stopped has a mean speed too low to lift water, so its share of the flow is none.
        if sample.powered is False and "flow" in self._pump.elsewhere:
            self._conditions[NO_FLOW].forget_a_start()
        turns = [(kind, turn) for kind, bad in verdicts for turn in self._conditions[kind].advance(bad, sample)]
        self._quiet = not any(each.is_open or each.since_ms for each in self._conditions.values())
        return [change for kind, turn in turns if (change := self._change(kind, turn, sample))]

    def _is_dry(self, sample: Sample) -> bool | None:
        """Whether the pump is under power and moves no water. None where the sample cannot tell."""
        flow, kw = sample.flow_gpm, sample.input_kw
        if flow is None or not kw or not sample.powered or sample.status not in (status.RUNNING, status.INCOMPLETE):
            return None
        if NO_FLOW in self._out_of_use:
            return None
        head_ft = max(sample.head_ft or 0, _NOMINAL_HEAD_FT) if self._has_a_gauge else _UNGAUGED_HEAD_FT
        return formulas.hp_to_kw(formulas.water_hp(flow, head_ft)) < NO_FLOW_EFFICIENCY * kw

    def _count_waste(self, before: Sample | None, sample: Sample, dry: bool | None) -> None:
        """Add up the energy that has moved no water, from the first evidence for a spell of `no_flow`."""
        if before and self._was_dry:
            self._dry_kwh += (before.input_kw or 0.0) * sample.held_ms / HOUR_MS
            self._dry_ms += sample.held_ms
        self._was_dry = bool(dry)
        if dry and not self._conditions[NO_FLOW].holds and self._conditions[NO_FLOW].since_ms is None:
            self._dry_kwh, self._dry_ms = 0.0, 0

    def _plain(self, sample: Sample, dry: bool | None) -> Iterator[tuple[str, bool]]:
        """Each rule that this sample is evidence for (True) or against (False)."""
        if sample.members and _is_for_its_pumps_to_tell(sample.members):
            return
        # A sensor that is missing while the pump is stopped may be switched off with it.
        if sample.status != status.STOPPED or not sample.lacks_a_reading_besides(self._shared):
            yield NO_DATA, sample.status == status.INCOMPLETE
        # What is wrong only while stopped, such as a stuck flow meter, is not put right by running.
        is_implausible = sample.status == status.IMPLAUSIBLE or self._is_set_aside(sample, dry)
        if is_implausible:
            self._cleared_by = status.STOPPED if sample.powered is False else status.RUNNING
        is_coasting = sample.status == status.STOPPED and (sample.water_hp or 0) > _COASTING_HP
        if is_implausible or (sample.status == self._cleared_by and not is_coasting and not sample.set_aside):
            yield IMPLAUSIBLE, is_implausible
        if dry is not None and not sample.members:  # A header leaves this alert to its pumps.
            yield NO_FLOW, dry
        unbalance = sample.inputs.volts_unbalance_pct
        if unbalance is not None and not UNBALANCE_CLOSES_PCT <= unbalance <= UNBALANCE_OPENS_PCT:
            yield VOLTAGE_UNBALANCE, unbalance > UNBALANCE_OPENS_PCT

    def _is_set_aside(self, sample: Sample, dry: bool | None) -> bool:
        """Whether a check has set something aside that no other alert speaks of."""
        if sample.status == status.STOPPED:  # A counter's fault is reported while the pump runs.
            of_a_counter = sample.set_aside & ~status.RATES
            return bool(sample.set_aside) and not of_a_counter and not self._conditions[NO_DATA].holds
        return bool(sample.set_aside) and sample.status != status.INCOMPLETE and not dry

    def _limits(self, before: Sample | None, sample: Sample, uncertainty: float) -> dict[str, bool]:
        """Whether each of the user's limits is crossed, by steady running averaged over about the delay.

        A share of a station's meter must be beyond the limit by more than its uncertainty.
        """
        if before is None or sample.gap_ms or not before.status == sample.status == status.RUNNING:
            return {}
        water_kw, kw, gpm = formulas.hp_to_kw(before.water_hp or 0.0), before.input_kw or 0.0, before.flow_gpm or 0.0
        if not (water_kw if self._has_a_gauge else gpm):
            return {}
        if self._means:
            kept = math.exp(-4 * sample.held_ms / (self._delay_ms or 1))
            water_kw += kept * (self._means[0] - water_kw)
            kw += kept * (self._means[1] - kw)
            gpm += kept * (self._means[2] - gpm)
        self._means = water_kw, kw, gpm
        excesses = {}  # Each is over 1 where its limit is crossed.
        if (least := self._pump.min_efficiency) and water_kw:
            excesses[EFFICIENCY_LOW] = least * kw / water_kw
        if most := self._pump.max_energy_intensity:
            excesses[ENERGY_INTENSITY_HIGH] = formulas.kwh_per_kgal(kw, gpm) / most
        margin = uncertainty * kw / water_kw if water_kw else 0.0
        return {
            kind: excess > 1
            for kind, excess in excesses.items()
            if excess and not 1 - _HYSTERESIS <= excess <= 1 + margin
        }

    def _change(self, kind: str, turn: Turn, sample: Sample) -> Change | None:
        """What a turn in a condition does to its alert, if anything."""
        condition = self._conditions[kind]
        if turn is Turn.CLOSED:
            return Change(kind, sample.time_ms, None)
        if turn is not Turn.OPENED and kind in LIMIT_KINDS:  # A limit's alert keeps the figures that it opened with.
            return None
        if turn is Turn.ENDED:
            # A spell that began before a restart has no finding here, and its waste is not known.
            finding = self._findings.pop(kind, None)
            if finding is None or kind != NO_FLOW:
                return None
            remark = (
                f"The last time, that went on for {span(self._dry_ms)} and wasted {self._dry_kwh:,.1f} kWh, "
                f"if the {self._flow_from} is right."
            )
            return Change(kind, sample.time_ms, finding._replace(remark=remark))
        finding = self._findings[kind] = self._finding(kind, condition.began_ms, sample)
        if turn is Turn.OUTLASTED:
            remark = f"This time it has gone on for {span(condition.spell_ms)}, which is much longer than before."
            finding = finding._replace(remark=remark, is_worse=True)
        return Change(kind, sample.time_ms, finding._replace(has_returned=turn is Turn.RETURNED))

    def _finding(self, kind: str, since_ms: int, sample: Sample) -> Finding:
        def shown(value: float | None, name: str) -> str:
            return show(value or 0.0, name, self._system)

        if kind in _CAUSES:
            summary = {
                NO_DATA: f"Readings are missing: {sample.reason}",
                IMPLAUSIBLE: f"Readings are implausible: {sample.reason}",
                NO_FLOW: f"It draws {shown(sample.input_kw, 'kw')} but moves {shown(sample.flow_gpm, 'flow_gpm')}",
                VOLTAGE_UNBALANCE: f"Voltage unbalance is {sample.inputs.volts_unbalance_pct or 0:.1f} %",
            }[kind]
            cause, remark = (_CAUSES | _WET_WELL_CAUSES if self._pump.wet_well else _CAUSES)[kind], None
            if kind == NO_FLOW:
                remark = f"That wastes {sample.input_kw or 0:,.1f} kWh each hour, if the {self._flow_from} is right."
            elif kind == IMPLAUSIBLE and _may_be_a_tank(self._pump, sample):
                cause += _AFTER_A_TANK
            return Finding(since_ms, summary, cause, remark=remark)
        assert self._means is not None
        water_kw, kw, gpm = self._means
        efficiency, intensity = water_kw / kw, formulas.kwh_per_kgal(kw, gpm)
        if kind == EFFICIENCY_LOW:
            limit = self._pump.min_efficiency or 0.0
            summary = f"Efficiency is {100 * efficiency:.1f} %, under its limit of {100 * limit:.1f} %"
            return Finding(since_ms, summary, _LIMIT_CAUSE, efficiency, limit)
        limit = self._pump.max_energy_intensity or math.inf
        summary = f"The pump uses {shown(intensity, 'kwh_per_kgal')}, over its limit of {shown(limit, 'kwh_per_kgal')}"
        if not self._has_a_gauge:
            return Finding(since_ms, summary, _UNGAUGED_LIMIT_CAUSE)
        return Finding(since_ms, summary, _LIMIT_CAUSE, efficiency, efficiency * intensity / limit)


def kinds_out_of_use(pump: Pump) -> set[str]:
    """The kinds of alert for which a pump lacks the limit or the instruments."""
    # A meter after a tank shows what the customers draw, which says nothing of the pump at any one moment.
    has_a_flow = "flow" not in pump.lacks and not pump.flow_after_tank
    by_date = [pump, *(change.pump for change in pump.changes)]
    needs = {
        EFFICIENCY_LOW: has_a_flow and "head" not in pump.lacks and any(each.min_efficiency for each in by_date),
        ENERGY_INTENSITY_HIGH: has_a_flow and any(each.max_energy_intensity for each in by_date),
        NO_FLOW: has_a_flow,
        VOLTAGE_UNBALANCE: len(pump.volts) == 3,
        WELL_DECLINE: pump.level_point,
    }
    return {kind for kind, need in needs.items() if not need}


def _may_be_a_tank(pump: Pump, sample: Sample) -> bool:
    """Whether a flow meter after a pressure tank would explain an implausible sample.

    Such a meter shows water while the pump is stopped, and at times more than the pump could lift.
    """
    has_its_own_meter = not pump.members and (isinstance(pump.flow, str) or pump.volume is not None)
    reason = sample.reason or ""
    is_too_much_water = "with no power" in reason or reason.startswith("efficiency ")
    return has_its_own_meter and not pump.flow_after_tank and is_too_much_water


def _is_for_its_pumps_to_tell(members: Members) -> bool:
    """Whether a header lacks a rate only because one of its pumps does."""
    return any(
        members.summed & flag and rate is None and pump.running is not False
        for pump in members.each
        for flag, rate in ((status.FLOW, pump.flow_gpm), (status.HEAD, pump.head_ft), (status.POWER, pump.input_kw))
    )

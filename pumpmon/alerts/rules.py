"""The plain rules, which need no baseline. Each has a delay before it opens, and hysteresis."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from pumpmon import formulas
from pumpmon.analysis.findings import (
    EFFICIENCY_LOW,
    ENERGY_INTENSITY_HIGH,
    IMPLAUSIBLE,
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
from pumpmon.times import DAY_MS
from pumpmon.units import System, show

# NEMA MG-1 derates a motor above 1 %. Supplies hover there, so the alert opens at 2.
UNBALANCE_OPENS_PCT, UNBALANCE_CLOSES_PCT = 2.0, 1.5
RECURS_WITHIN_MS = 4 * DAY_MS
RECURRING_KINDS = (EFFICIENCY_LOW, ENERGY_INTENSITY_HIGH)

_HYSTERESIS = 0.02  # An alert closes when its figure is clear of the limit by this share.
# Flow is judged against at least this head, so that a lost pressure is not taken for lost flow.
_NOMINAL_HEAD_FT = 100
_COASTING_HP = 1  # A stopped pump that shows more water power than this is no proof of a sound flow meter.

_CAUSES = {
    NO_FLOW: "A closed valve, a dry well or lost prime, a broken shaft, or a failed flow meter. If this is the "
    "station's idle load, raise idle_power.",
    NO_DATA: "An instrument, its wiring or its link has failed. `pumpmon read` shows which.",
    IMPLAUSIBLE: "An instrument or a constant is wrong. `pumpmon read` names the likely one.",
    VOLTAGE_UNBALANCE: "A loose connection, a worn contactor or the supply. It heats the motor; above 5 %, stop it.",
}
_LIMIT_CAUSE = "Wear, a blockage, or running far from the best efficiency point. An efficiency_drop alert tells which."


@dataclass
class _Timer:
    """How long the evidence has been for opening one kind of alert, or for closing it."""

    is_open: bool = False
    recurring: bool = False
    closed_ms: int | None = None
    since_ms: int | None = None  # when the evidence for a change began
    evidence_ms: int = 0
    bad_ms: int | None = None  # when the condition last held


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
        self._pump, self._delay_ms, self._system = pump, delay_ms, system
        self._timers = {kind: _Timer(kind in open_kinds, kind in recurring) for kind in (*_CAUSES, *RECURRING_KINDS)}
        self._has_limits = pump.min_efficiency is not None or pump.max_energy_intensity is not None
        self._quiet = not open_kinds  # No alert is open or on its way, so a healthy sample can be passed over.
        self._cleared_by = status.RUNNING  # the status in which sound readings would close `implausible`
        self._shared = not_its_own(pump)
        self._before: Sample | None = None
        self._means: tuple[float, float, float] | None = None  # water kW, input kW, gpm

    @property
    def soonest_ms(self) -> int:
        """How much more evidence any alert needs, at the least, to open or close."""
        waiting = (timer.evidence_ms for timer in self._timers.values() if timer.since_ms is not None)
        return self._delay_ms - max((ms for ms in waiting if ms < self._delay_ms), default=0)

    def check(self, sample: Sample, share: Share = NO_SHARE) -> list[Change]:
        """The alerts that the next sample opens or closes."""
        if not share.is_withheld and not share.status:  # What is wrong with a header is the header's alert.
            sample = share.given_to(sample)
        before, self._before = self._before, sample
        dry = _is_dry(sample)
        healthy = sample.status in (status.RUNNING, status.STOPPED) and not dry and not sample.set_aside
        held_ms = (sample.step_ms or 0) - sample.gap_ms
        limits = [*self._limits(before, sample, held_ms, share.uncertainty)] if self._has_limits else []
        is_balanced = (sample.inputs.volts_unbalance_pct or 0) <= UNBALANCE_OPENS_PCT
        if self._quiet and healthy and is_balanced and not any(bad for _, bad in limits):
            return []
        verdicts = (*self._plain(sample, dry), *limits)
        if sample.status == status.RUNNING and not sample.set_aside and not self._timers[IMPLAUSIBLE].is_open:
            self._cleared_by, self._timers[IMPLAUSIBLE].since_ms = status.RUNNING, None
        # A row in which a pump stopped has a mean speed too low to lift water, so its share of the flow is none.
        if sample.powered is False and "flow" in self._pump.elsewhere and not self._timers[NO_FLOW].is_open:
            self._timers[NO_FLOW].since_ms = None
        changes = [change for kind, bad in verdicts if (change := self._advance(kind, bad, sample, held_ms))]
        self._quiet = not any(timer.is_open or timer.since_ms for timer in self._timers.values())
        return changes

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
            return bool(sample.set_aside) and not of_a_counter and not self._timers[NO_DATA].is_open
        return bool(sample.set_aside) and sample.status != status.INCOMPLETE and not dry

    def _limits(
        self, before: Sample | None, sample: Sample, held_ms: int, uncertainty: float
    ) -> Iterator[tuple[str, bool]]:
        """Whether each of the user's limits is crossed, by steady running averaged over about the delay.

        A share of a station's meter must be beyond the limit by more than its uncertainty.
        """
        if before is None or sample.gap_ms or not before.status == sample.status == status.RUNNING:
            return
        if _is_dry(before) or not before.water_hp:
            return
        now = (formulas.hp_to_kw(before.water_hp), before.input_kw or 0.0, before.flow_gpm or 0.0)
        weight = 1 - math.exp(-4 * held_ms / (self._delay_ms or 1))
        water_kw, kw, gpm = (old + weight * (new - old) for old, new in zip(self._means or now, now, strict=True))
        self._means = water_kw, kw, gpm
        excesses = {}  # Each is over 1 where its limit is crossed.
        if least := self._pump.min_efficiency:
            excesses[EFFICIENCY_LOW] = least * kw / water_kw
        if most := self._pump.max_energy_intensity:
            excesses[ENERGY_INTENSITY_HIGH] = formulas.kwh_per_kgal(kw, gpm) / most
        for kind, excess in excesses.items():
            if excess and not 1 - _HYSTERESIS <= excess <= 1 + uncertainty * kw / water_kw:
                yield kind, excess > 1

    def _advance(self, kind: str, bad: bool, sample: Sample, held_ms: int) -> Change | None:
        """Adds one sample's evidence to a timer. There is a change when that has lasted for the delay."""
        timer, time_ms = self._timers[kind], sample.time_ms
        if bad or timer.bad_ms is None:
            timer.bad_ms = time_ms
        if bad == timer.is_open:
            timer.since_ms = None
            return None
        if timer.since_ms is None:
            timer.since_ms, timer.evidence_ms = time_ms, 0
        else:
            timer.evidence_ms += held_ms
        may_come_back = not bad and timer.recurring and time_ms - timer.bad_ms < RECURS_WITHIN_MS
        if timer.evidence_ms < self._delay_ms or may_come_back:
            return None
        since_ms = timer.since_ms
        timer.since_ms, timer.is_open = None, bad
        if not bad:
            timer.closed_ms = time_ms
            return Change(kind, time_ms, None)
        lately = timer.closed_ms is not None and time_ms - timer.closed_ms < RECURS_WITHIN_MS
        timer.recurring = kind in RECURRING_KINDS and lately
        return Change(kind, time_ms, self._finding(kind, since_ms, sample))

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
            return Finding(since_ms, summary, _CAUSES[kind])
        assert self._means is not None
        water_kw, kw, gpm = self._means
        efficiency, intensity = water_kw / kw, formulas.kwh_per_kgal(kw, gpm)
        if kind == EFFICIENCY_LOW:
            limit = self._pump.min_efficiency or 0.0
            summary = f"Efficiency is {100 * efficiency:.1f} %, under its limit of {100 * limit:.1f} %"
            return Finding(since_ms, summary, _LIMIT_CAUSE, efficiency, limit)
        limit = self._pump.max_energy_intensity or math.inf
        summary = f"The pump uses {shown(intensity, 'kwh_per_kgal')}, over its limit of {shown(limit, 'kwh_per_kgal')}"
        return Finding(since_ms, summary, _LIMIT_CAUSE, efficiency, efficiency * intensity / limit)


def kinds_out_of_use(pump: Pump) -> set[str]:
    """The kinds of alert for which a pump lacks the limit or the instruments."""
    needs = {
        EFFICIENCY_LOW: pump.min_efficiency,
        ENERGY_INTENSITY_HIGH: pump.max_energy_intensity,
        VOLTAGE_UNBALANCE: len(pump.volts) == 3,
        WELL_DECLINE: pump.level_point,
    }
    return {kind for kind, need in needs.items() if not need}


def _is_dry(sample: Sample) -> bool | None:
    """Whether the pump is under power and moves no water. None where the sample cannot tell."""
    flow, kw = sample.flow_gpm, sample.input_kw
    if flow is None or not kw or not sample.powered or sample.status not in (status.RUNNING, status.INCOMPLETE):
        return None
    water_hp = formulas.water_hp(flow, max(sample.head_ft or 0, _NOMINAL_HEAD_FT))
    return formulas.hp_to_kw(water_hp) < NO_FLOW_EFFICIENCY * kw


def _is_for_its_pumps_to_tell(members: Members) -> bool:
    """Whether a header lacks a rate only because one of its pumps does."""
    return any(
        members.summed & flag and rate is None and pump.running is not False
        for pump in members.each
        for flag, rate in ((status.FLOW, pump.flow_gpm), (status.HEAD, pump.head_ft), (status.POWER, pump.input_kw))
    )

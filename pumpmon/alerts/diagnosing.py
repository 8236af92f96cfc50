"""Gathers a pump's evidence from the store, and has `analysis.diagnosis` say what fits it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import NamedTuple

from pumpmon.alerts.answers import answered
from pumpmon.analysis.curves.model import Curves
from pumpmon.analysis.diagnosis import words
from pumpmon.analysis.diagnosis.evidence import Evidence, across_time, within_runs
from pumpmon.analysis.diagnosis.fitting import explanations
from pumpmon.analysis.diagnosis.surroundings import measure_surroundings
from pumpmon.analysis.diagnosis.table import OF_THE_INSTRUMENTS, Answers, Circumstances, Trouble, suspect_of
from pumpmon.analysis.findings import Change, Finding
from pumpmon.analysis.shared_meters.attribution import another_has_held
from pumpmon.config.pumps import HEAD_KEYS, SUCTION_SIDE, Pump
from pumpmon.config.settings import Config
from pumpmon.measure.points import OperatingPoint
from pumpmon.store import baselines, evidence
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters import station_curves
from pumpmon.store.shared_meters.interval_shares import header_of
from pumpmon.times import DAY_MS, END_OF_TIME, YEAR_MS

_BEFORE_MS = 10 * DAY_MS  # A drop is compared with this much earlier time.
_HEALTHY_WITHIN = 0.25  # That time is healthy enough if it shows less than this share of the drop.
_CLOGGING_MS = 14 * DAY_MS  # Clogging is diagnosed from the runs of this much time.
_SPLIT_ERROR = 0.015  # A share of a station's meter may put this much of a change on the wrong curve.

Points = Sequence[OperatingPoint]


def gauges_of(config: Config, pump: StoredPump) -> Pump | None:
    """Return the settings that describe a pump's head. For a pump that shares gauges, they are its header's."""
    settings = pump.settings_in(config)
    if settings and settings.header and "head" in settings.elsewhere:
        return config.pumps.get(settings.header)
    return settings


def head_constants(config: Config, pump: StoredPump) -> tuple[str, ...]:
    """Return the keys of a pump's head that are constants. For a header, they take in its pumps'."""
    gauges = gauges_of(config, pump)
    tables = [gauges, *(config.pumps.get(name) for name in (gauges.members if gauges else ()))]
    constants = {key for table in tables if table for key in table.constant_inputs}
    return tuple(key for key in ("head", *HEAD_KEYS) if key in constants)


def well_of(config: Config, pump: StoredPump) -> Pump | None:
    """A pump's settings, if it is in a well whose level is read. A level that pumps share is a wet well's."""
    settings = pump.settings_in(config)
    if settings is None or settings.level_point is None or settings.members or settings.wet_well:
        return None
    return None if pump.name in config.pumps and settings.level_point in config.shared_levels else settings


def circumstances(config: Config, pump: StoredPump, trouble: Trouble) -> Circumstances:
    settings = pump.settings_in(config)
    if settings is None:
        return Circumstances(trouble)
    return Circumstances(
        trouble=trouble,
        constants=head_constants(config, pump),
        flow_is_estimated=settings.estimates_flow,
        power_is_the_drives=settings.power_at != "supply",
    )


class Diagnosis(NamedTuple):
    evidence: Evidence
    known: Circumstances
    explanations: tuple[str, ...]

    @classmethod
    def of(cls, evidence: Evidence, known: Circumstances) -> "Diagnosis":
        return cls(evidence, known, explanations(evidence, known))

    def added_to(self, finding: Finding, said: str) -> Finding:
        """Return a finding with these explanations, and a cause that opens with what is said of the evidence."""
        return finding._replace(
            cause=words.cause(said, self.explanations, self.known),
            explanations=self.explanations,
            suspect=suspect_of(self.explanations),
        )


@dataclass
class Diagnoser:
    """Diagnoses one pump against curves that were learned from `first_ms` on."""

    tx: Transaction
    config: Config
    pump: StoredPump
    curves: Curves
    first_ms: int

    def with_its_cause(self, change: Change) -> Change:
        """Return a change of the detector's, with its finding diagnosed."""
        if (finding := change.finding) is None:
            return change
        if finding.episode is None:
            diagnosis = self.of_clogging(finding.since_ms, change.time_ms)
        else:
            trouble = Trouble.RECURRING_DROP if finding.recurrences else Trouble.DROP
            diagnosis = self.of_a_drop(finding.since_ms, self._points(*finding.episode), trouble)
        said = words.what_moved(diagnosis.evidence, within_runs=finding.episode is None)
        if diagnosis.evidence.uses_less_energy:
            finding = finding._replace(uses_less_energy=True)
            said += (
                " If the impeller was trimmed or changed, or the pump slowed on purpose, record that with"
                f" `pumpmon baseline reset --pump {self.pump.name}`."
            )
        return change._replace(finding=diagnosis.added_to(finding, said))

    def of_clogging(self, since_ms: int, time_ms: int) -> Diagnosis:
        known = circumstances(self.config, self.pump, Trouble.FALL_WITHIN_RUNS)
        known = answered(self.tx, self.pump, known, since_ms, time_ms)
        points = self._points(max(since_ms, time_ms - _CLOGGING_MS), time_ms)
        return Diagnosis.of(within_runs(self.curves, points, not known.flow_is_estimated), known)

    def of_a_drop(self, since_ms: int, after: Points, trouble: Trouble = Trouble.DROP) -> Diagnosis:
        """Diagnose some running against the last healthy days before a time."""
        known = circumstances(self.config, self.pump, trouble)
        known = answered(self.tx, self.pump, known, since_ms, after[-1].end_ms if after else END_OF_TIME)
        return self.between(self.healthy_days_before(since_ms, after), after, known.answers, trouble)

    def between(self, before: Points, after: Points, answers: Answers, trouble: Trouble = Trouble.DROP) -> Diagnosis:
        known = circumstances(self.config, self.pump, trouble)
        known = known._replace(ruled_out=self._cleared(before, after), answers=answers)
        return Diagnosis.of(self.evidence(before, after), known)

    def evidence(self, before: Points, after: Points) -> Evidence:
        tx, config, pump = self.tx, self.config, self.pump
        settings, gauges = self._settings, gauges_of(config, pump)
        found = across_time(self.curves, before, after, flow_is_measured=not (settings and settings.estimates_flow))
        if found.shortfall is None or settings is None:
            return found
        if (on := found.on_the_curves) and {"flow", "power"}.intersection(settings.elsewhere):
            found.on_the_curves = on._replace(head=on.head.widened(_SPLIT_ERROR), power=on.power.widened(_SPLIT_ERROR))
        gauged = (header_of(tx, pump) if "head" in settings.elsewhere else None) or pump
        has_own_power = "power" not in settings.elsewhere
        # A reading at rest tells of the side of the drop on which it was taken, and of no other.
        found.surroundings = measure_surroundings(
            evidence.stretch(tx, pump, gauged, before, (0, before[-1].end_ms), has_own_power),
            evidence.stretch(tx, pump, gauged, after, (after[0].start_ms, END_OF_TIME), has_own_power),
            inlet_is_read=any(isinstance(getattr(gauges, key, None), str) for key in SUCTION_SIDE),
            is_a_well=well_of(config, pump) is not None,
        )
        found.second_flow = evidence.second_flow(tx, pump, settings, before, after)
        found.second_power = evidence.second_power(tx, config, pump, settings, before, after)
        return found

    def healthy_days_before(self, since_ms: int, after: Points) -> Points:
        """Return the last days of running before a time, going further back while they show much of the drop."""
        least = _HEALTHY_WITHIN * min(median(map(self.curves.residual, after)), 0) if after else 0.0
        earliest_ms = max(self.first_ms, since_ms - 2 * YEAR_MS)
        found: Points = []
        for high in range(since_ms, earliest_ms, -_BEFORE_MS):
            points = self._points(max(high - _BEFORE_MS, earliest_ms), high)
            # The first days of all may be too few to show how days differ, so the days after them are added.
            found = [*points, *found] if high - _BEFORE_MS < earliest_ms else points or found
            if len(points) > 1 and median(map(self.curves.residual, points)) >= least:
                break
        return [point for point in found if point.start_ms < found[0].start_ms + _BEFORE_MS]

    @cached_property
    def _settings(self) -> Pump | None:
        return self.pump.settings_in(self.config)

    def _points(self, low: int, high: int) -> Points:
        return baselines.operating_points(self.tx, self.pump, low, high)

    def _cleared(self, before: Points, after: Points) -> frozenset[str]:
        """Return the faults of shared instruments, if another pump on them has stayed as it was."""
        header = header_of(self.tx, self.pump)
        if header is None or self._settings is None or not before or not after:
            return frozenset()
        summaries = station_curves.summaries(self.tx, header, before[0].start_ms, after[-1].end_ms)
        if not another_has_held(self.pump.name, summaries, after[0].start_ms):
            return frozenset()
        return frozenset(name for quantity in self._settings.elsewhere for name in OF_THE_INSTRUMENTS[quantity])

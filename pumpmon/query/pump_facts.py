"""Reads from the store what `analysis.advice` needs to know of each pump."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pumpmon.alerts.answers import answered
from pumpmon.alerts.diagnosing import circumstances
from pumpmon.alerts.judging import detector_for, diagnoser_for
from pumpmon.alerts.present import present_shortfall
from pumpmon.analysis.advice.facts import (
    LEAST_POINTS,
    LEAST_SHORTFALL,
    RECENT_MS,
    BestStretch,
    OpenShortfall,
    PumpFacts,
    Waste,
    since_the_last_repair,
)
from pumpmon.analysis.bills.yearly import Yearly, YearOfWork
from pumpmon.analysis.detector.detector import Detector
from pumpmon.analysis.diagnosis.evidence import Evidence
from pumpmon.analysis.diagnosis.fitting import explanations
from pumpmon.analysis.diagnosis.table import Circumstances, Trouble
from pumpmon.analysis.findings import CLOGGING, EFFICIENCY_DROP
from pumpmon.config.pumps import Pump
from pumpmon.measure.points import OperatingPoint
from pumpmon.query.bands import Bands
from pumpmon.query.scope import Scope, select
from pumpmon.query.trends import waste_of
from pumpmon.store import baselines
from pumpmon.store.alerts import Alert
from pumpmon.store.costs import year_of_work
from pumpmon.store.database import Transaction
from pumpmon.store.evidence import friction_ft
from pumpmon.store.history import extent, period_totals
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, YEAR_MS, interval_end, local

_EVIDENCE_MS = 4 * DAY_MS  # With no alert, the cause is looked for in this much of the latest running.


@dataclass
class FactReader:
    """Reads one pump's facts as of the end of a scope, each once and only if it is asked for."""

    tx: Transaction
    scope: Scope
    pump: StoredPump
    settings: Pump
    has_company: bool  # its station has other pumps

    @cached_property
    def _last_ms(self) -> int:
        return (extent(self.tx, self.pump) or (0, 0))[1]

    @property
    def end_ms(self) -> int:
        return min(self.scope.high or self._last_ms, self._last_ms)

    @property
    def as_of_ms(self) -> int | None:
        """The end of the scope, or None if that takes in all that is stored."""
        return None if self.end_ms == self._last_ms else self.end_ms

    @cached_property
    def work(self) -> YearOfWork:
        return year_of_work(self.tx, self.scope.config, self.pump, self.end_ms)

    @cached_property
    def _detector(self) -> Detector:
        return detector_for(self.tx, self.scope.config, self.pump, baselines.load(self.tx, self.pump))

    def known(self, trouble: Trouble, alert: Alert | None, pump: StoredPump | None = None) -> Circumstances:
        """What is known of its plant, or of its header's, with the answers for the trouble that an alert is about."""
        pump = pump or self.pump
        known = circumstances(self.scope.config, pump, trouble)
        return answered(self.tx, pump, known, alert.since_ms if alert else None, self.end_ms)

    @cached_property
    def facts(self) -> PumpFacts:
        tx, config, pump = self.tx, self.scope.config, self.pump
        stored = baselines.load(tx, pump)
        alert = present_shortfall(tx, config, pump, self.as_of_ms)
        waste = waste_of(tx, replace(self.scope, pumps=[pump], station=None, whole=False), alert, self.end_ms)
        names = self._explanations(alert) if alert or waste["kwh_per_year"] else ()
        facts = PumpFacts(
            name=pump.name,
            settings=self.settings,
            header_name=pump.header_name,
            known=self.known(Trouble.UNDER_A_REFERENCE, alert),
            shortfall=OpenShortfall(alert.kind, names, comes_and_goes=alert.recurrences > 0) if alert else None,
            waste=None,
            baseline=self._detector.baseline,
        )
        if waste["kwh_per_year"]:
            yearly = Yearly(waste["kwh_per_year"], waste["cost_per_year"])
            facts.waste = Waste(waste["from_pct"] / 100, waste["to_pct"] / 100, yearly, names)
        since_ms = stored.learn_from_ms if self.as_of_ms is None else 0
        if alert and alert.kind == EFFICIENCY_DROP:
            since_ms = max(since_ms, alert.since_ms)
        points = [point for point in self._recent_points if point.start_ms >= since_ms]
        if not facts.clogs:
            points = since_the_last_repair(points, facts.baseline)
        if len(points) >= LEAST_POINTS:
            self._add_the_running(facts, points, stored.learn_from_ms)
        return facts

    def _explanations(self, alert: Alert | None) -> tuple[str, ...]:
        """Why it is under its baseline. An alert says so itself, unless an earlier release stored it."""
        if alert and alert.explanation_names:
            return alert.explanation_names
        config, latest = self.scope.config, self._latest_points
        known = self.known(Trouble.DROP, alert)
        if self._detector.baseline is None or not latest:
            return explanations(Evidence(), known)
        diagnoser = diagnoser_for(self.tx, config, self.pump, self._detector)
        if alert and alert.kind == CLOGGING:
            return diagnoser.of_clogging(alert.since_ms, self.end_ms).explanations
        since_ms = alert.since_ms if alert else latest[0].start_ms
        after = [point for point in latest if point.start_ms >= since_ms]
        return diagnoser.between(diagnoser.healthy_days_before(since_ms, after), after, known.answers).explanations

    def _best_stretch(self, learn_from_ms: int, known: Circumstances) -> BestStretch | None:
        """Its best two weeks, if they were plainly better than its baseline."""
        best = baselines.best_stretch(self.tx, self.pump, learn_from_ms, self.end_ms, RECENT_MS)
        if best is None or self._detector.baseline is None or best[1] < 1 + LEAST_SHORTFALL:
            return None
        start_ms, over_expected = best
        before = baselines.operating_points(self.tx, self.pump, start_ms, (start_ms // RECENT_MS + 1) * RECENT_MS)
        diagnoser = diagnoser_for(self.tx, self.scope.config, self.pump, self._detector)
        names = diagnoser.between(before, self._latest_points, known.answers).explanations
        return BestStretch(f"{local(start_ms, self.scope.zone):%B %Y}", over_expected, names)

    @property
    def _latest_points(self) -> list[OperatingPoint]:
        recent = self._recent_points
        return [point for point in recent if point.start_ms > recent[-1].start_ms - _EVIDENCE_MS]

    @cached_property
    def _recent_points(self) -> list[OperatingPoint]:
        """Its last two weeks with any running. A standby pump's are made up to enough points from before that."""
        low, high = self.scope.low or 0, interval_end(self.end_ms)
        found = baselines.operating_points(self.tx, self.pump, max(low, high - RECENT_MS), high)
        if len(found) >= LEAST_POINTS:
            return found
        found = baselines.operating_points(self.tx, self.pump, max(low, high - YEAR_MS), high)
        return [
            point
            for at, point in enumerate(found)
            if point.start_ms > found[-1].start_ms - RECENT_MS or len(found) - at <= LEAST_POINTS
        ]

    def _add_the_running(self, facts: PumpFacts, points: list[OperatingPoint], learn_from_ms: int) -> None:
        tx, pump = self.tx, self.pump
        facts.points = points
        facts.sums = period_totals(tx, pump, [(points[0].start_ms, points[-1].end_ms)])[0].sums
        facts.band = Bands(tx, self.scope, pump).of(facts.sums, points[-1].end_ms) or facts.band
        facts.best_stretch = self._best_stretch(learn_from_ms, facts.known)
        # Friction takes many samples to read, so it is left out where no advice could need it.
        if facts.waste or self.settings.curve or self.has_company:
            facts.friction_ft = friction_ft(tx, pump, self.settings, points)
        if facts.waste and not self.settings.header:
            low = baselines.next_interval(tx, pump, learn_from_ms) or learn_from_ms
            first = baselines.operating_points(tx, pump, low, low + RECENT_MS)
            facts.first_friction_ft = friction_ft(tx, pump, self.settings, first)


def stations_of(tx: Transaction, scope: Scope) -> list[list[FactReader]]:
    """The pumps of each station that a scope touches. A pump that is in no station is one by itself."""
    whole = replace(select(tx, scope.config), low=scope.low, high=scope.high)
    wanted = {scope.station_of(pump) or pump.id for pump in scope.pumps}
    grouped = defaultdict(list)
    for pump in whole.pumps:
        settings, key = whole.settings_of(pump), whole.station_of(pump) or pump.id
        if pump.id and settings and key in wanted and not settings.twin_of:
            grouped[key].append((pump, settings))
    stations = [
        [FactReader(tx, whole, pump, settings, has_company=len(pumps) > 1) for pump, settings in pumps]
        for pumps in grouped.values()
    ]
    last_ms = max((reader.end_ms for station in stations for reader in station), default=0)
    in_service = (
        [each for each in station if each.pump.name in scope.config.pumps or each.end_ms > last_ms - RECENT_MS]
        for station in stations
    )
    return [station for station in in_service if station]


def common_fall(station: Sequence[FactReader]) -> Alert | None:
    """The drop that a station's header has, if any."""
    first, names = station[0], {each.pump.header_name for each in station}
    headers = (header for header in first.scope.headers if header.name in names)
    falls = (present_shortfall(first.tx, first.scope.config, header, first.as_of_ms) for header in headers)
    return next(filter(None, falls), None)

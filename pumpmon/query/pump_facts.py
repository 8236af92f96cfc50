"""Reads from the store what `analysis.advice` needs to know of each pump."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

from pumpmon.alerts.evidence import at_rest
from pumpmon.alerts.judging import detector_for
from pumpmon.alerts.present import present_shortfall
from pumpmon.analysis.advice.facts import (
    LEAST_POINTS,
    RECENT_MS,
    BestStretch,
    OpenShortfall,
    PumpFacts,
    Waste,
    since_the_last_repair,
)
from pumpmon.analysis.bills.yearly import Yearly, YearOfWork
from pumpmon.analysis.curves.runs import split_into_runs
from pumpmon.analysis.findings import EFFICIENCY_DROP
from pumpmon.config.pumps import Pump
from pumpmon.measure.points import OperatingPoint
from pumpmon.query.bands import Bands
from pumpmon.query.scope import Scope, select
from pumpmon.query.trends import yearly_waste
from pumpmon.store import baselines
from pumpmon.store.costs import year_of_work
from pumpmon.store.database import Transaction
from pumpmon.store.history import extent, period_totals
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters.interval_shares import header_of
from pumpmon.times import YEAR_MS, interval_end, local

_MOST_RESTS = 12  # More would only take longer.
_FIRST_POINTS = 4  # A run's first hour, before a tank has risen far.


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
    def facts(self) -> PumpFacts:
        tx, config, pump = self.tx, self.scope.config, self.pump
        stored = baselines.load(tx, pump)
        alert = present_shortfall(tx, config, pump, self.as_of_ms)
        facts = PumpFacts(
            name=pump.name,
            settings=self.settings,
            header_name=pump.header_name,
            shortfall=OpenShortfall(alert.kind, alert.suspect) if alert else None,
            waste=self._waste(),
            baseline=detector_for(tx, config, pump, stored).baseline,
        )
        since_ms = stored.learn_from_ms if self.as_of_ms is None else 0
        if alert and alert.kind == EFFICIENCY_DROP:
            since_ms = max(since_ms, alert.since_ms)
        points = [point for point in self._recent_points() if point.start_ms >= since_ms]
        if not facts.clogs:
            points = since_the_last_repair(points, facts.baseline)
        if len(points) >= LEAST_POINTS:
            self._add_the_running(facts, points, stored.learn_from_ms)
        return facts

    def _waste(self) -> Waste | None:
        alone = replace(self.scope, pumps=[self.pump], station=None, whole=False)
        row = yearly_waste(self.tx, alone, self.end_ms)
        if not row["kwh_per_year"]:
            return None
        return Waste(row["from_pct"] / 100, row["to_pct"] / 100, Yearly(row["kwh_per_year"], row["cost_per_year"]))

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
        facts.band = Bands(tx, self.scope, pump).of(facts.sums) or facts.band
        if best := baselines.best_stretch(tx, pump, learn_from_ms, self.end_ms, RECENT_MS):
            facts.best_stretch = BestStretch(f"{local(best[0], self.scope.zone):%B %Y}", best[1])
        # Friction takes many samples to read, so it is left out where no advice could need it.
        if facts.waste or self.settings.curve or self.has_company:
            facts.friction_ft = self._friction_ft(points)
        if facts.waste and not self.settings.header:
            low = baselines.next_interval(tx, pump, learn_from_ms) or learn_from_ms
            facts.first_friction_ft = self._friction_ft(baselines.operating_points(tx, pump, low, low + RECENT_MS))

    def _friction_ft(self, points: Sequence[OperatingPoint]) -> float | None:
        """Its running head less the head at rest, where its gauges show that."""
        gauged = header_of(self.tx, self.pump) if "head" in self.settings.elsewhere else self.pump
        runs, frictions = split_into_runs(points), []
        for run in runs[:: len(runs) // _MOST_RESTS + 1]:
            if gauged and (rest := at_rest(self.tx, gauged, run[0].start_ms)):
                frictions.append(median(point.head_ft for point in run[:_FIRST_POINTS]) - rest.head_ft)
        return max(median(frictions), 0.0) if frictions else None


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
    return [station for station in in_service if station and not _has_a_fault_of_its_own(station)]


def _has_a_fault_of_its_own(station: Sequence[FactReader]) -> bool:
    """Whether its header has a drop. Nothing can be said of pumps whose shared instruments may be wrong."""
    first, names = station[0], {each.pump.header_name for each in station}
    headers = (header for header in first.scope.headers if header.name in names)
    return any(present_shortfall(first.tx, first.scope.config, header, first.as_of_ms) for header in headers)

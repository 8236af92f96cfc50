"""Works out how much of a row an assumed rate holds for, as the pump may have started or stopped within the row."""

from dataclasses import dataclass, field

from pumpmon.measure.counters.marks import Claim
from pumpmon.measure.counters.metering import Metered, Metering
from pumpmon.measure.sample import FINE_STEP_MS, FLOW, LONG_ROW_MS, POWER, Sample, Tick
from pumpmon.times import HOUR_MS

# A row with this share of a full row's amount ran throughout, since noise or a well's drawdown is no stop.
_FULL_ROW_SHARE = 0.93
_ROWS_REMEMBERED = 8


@dataclass
class RunningShare:
    """Scales a constant power, or an estimated flow, by the share of a full row's amount that the other meter saw.

    A full row's amount is the most that the meter has shown in the last few rows.
    """

    assumed: int
    idle_kw: float
    _assumed_per_hour: float | None = None  # when the pump last ran
    _recent_per_hour: list[float] = field(default_factory=list)  # the other meter's amounts an hour

    def __post_init__(self) -> None:
        self._assumes_power = self.assumed == POWER
        self._idle_per_hour = self.idle_kw if self.assumed == FLOW else 0.0  # what the other meter may show at rest

    def with_claim(self, tick: Tick, last: Sample, metered: Metered, metering: Metering | None) -> Metered:
        """Add a claim for the assumed rate's amount, if the ledger does not have it right already."""
        if not FINE_STEP_MS < tick.held_ms <= LONG_ROW_MS or tick.held_ms < tick.elapsed_ms:
            return metered
        if last.from_counters and metering:
            seen = metered.gallons if self._assumes_power else metered.kwh
            one_count = metering.one_count
            flow_gpm, _, kw = metered.shown.rates
            running = metered.powered
        else:
            seen = self._by_its_rate(tick, last)
            one_count = 0.0
            flow_gpm, kw = last.flow_gpm, last.input_kw
            running = last.powered
        per_hour = kw if self._assumes_power else 60 * (flow_gpm or 0.0)
        if running and per_hour:
            self._assumed_per_hour = per_hour
        if seen is None or seen.unwatched_ms or not seen.span_ms or self._assumed_per_hour is None:
            return metered
        share = self._share_of_running(seen, one_count)
        if share == 1 and last.powered and seen.span_ms == tick.held_ms:
            return metered
        claim = Claim(share * self._assumed_per_hour * seen.span_ms / HOUR_MS, seen.span_ms)
        return metered._replace(kwh=claim) if self._assumes_power else metered._replace(gallons=claim)

    def _by_its_rate(self, tick: Tick, last: Sample) -> Claim | None:
        """Give the other meter's amount for the row, taking its rate to be the row's mean."""
        per_hour = 60 * (last.flow_gpm or 0.0) if self._assumes_power else last.input_kw
        if not per_hour or not last.powered or last.set_aside & (FLOW if self._assumes_power else POWER):
            return None
        return Claim(per_hour * tick.held_ms / HOUR_MS, tick.held_ms)

    def _share_of_running(self, seen: Claim, one_count: float) -> float:
        """Give the share of a row for which the pump ran. `seen` may be out by one count either way."""
        hours = seen.span_ms / HOUR_MS
        if seen.amount <= self._idle_per_hour * hours:
            return 0.0
        self._recent_per_hour = [*self._recent_per_hour[1 - _ROWS_REMEMBERED :], (seen.amount - one_count) / hours]
        full_row = max(self._recent_per_hour) * hours
        return 1.0 if seen.amount + one_count >= _FULL_ROW_SHARE * full_row else seen.amount / full_row

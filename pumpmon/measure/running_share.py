"""How much of a row an assumed rate holds for, when the pump may have started or stopped within the row."""

from collections import deque

from pumpmon.measure.counters.account import Claim
from pumpmon.measure.counters.metering import Metered, Metering
from pumpmon.measure.sample import FINE_STEP_MS, FLOW, LONG_ROW_MS, POWER, Sample, Tick
from pumpmon.times import HOUR_MS

_WHOLE = 0.93  # of a whole row's amount: noise, or a well's drawdown, is no stop
_ROWS_REMEMBERED = 8


class RunningShare:
    """A set power, or an estimated flow, goes with the share of a whole row's amount that the other meter saw."""

    def __init__(self, assumed: int, idle_kw: float) -> None:
        self._is_power, self._standing_per_hour = assumed == POWER, idle_kw * (assumed == FLOW)
        self._assumed_per_hour: float | None = None  # when the pump last ran
        self._lately: deque[float] = deque(maxlen=_ROWS_REMEMBERED)  # the other meter's amounts an hour

    def with_claim(self, tick: Tick, last: Sample, metered: Metered, metering: Metering | None) -> Metered:
        """Add a claim for the assumed rate's amount, if the ledger does not have it right already."""
        if not FINE_STEP_MS < tick.held_ms <= LONG_ROW_MS or tick.held_ms < tick.elapsed_ms:
            return metered
        if last.from_counters and metering:
            seen, one_count = metered.gallons if self._is_power else metered.kwh, metering.one_count
            flow_gpm, _, kw = metered.shown.rates
            running = metered.powered
        else:
            seen, one_count = self._by_its_rate(tick, last), 0.0
            flow_gpm, kw, running = last.flow_gpm, last.input_kw, last.powered
        if running and (per_hour := kw if self._is_power else flow_gpm and 60 * flow_gpm):
            self._assumed_per_hour = per_hour
        if seen is None or seen.unwatched_ms or not seen.span_ms or self._assumed_per_hour is None:
            return metered
        share = self._share_of_running(seen, one_count)
        if share == 1 and last.powered and seen.span_ms == tick.held_ms:
            return metered
        claim = Claim(share * self._assumed_per_hour * seen.span_ms / HOUR_MS, seen.span_ms)
        return metered._replace(kwh=claim) if self._is_power else metered._replace(gallons=claim)

    def _by_its_rate(self, tick: Tick, last: Sample) -> Claim | None:
        """The other meter's amount, for a row that may hold its mean."""
        per_hour = last.flow_gpm and 60 * last.flow_gpm if self._is_power else last.input_kw
        if not per_hour or not last.powered or last.set_aside & (POWER if not self._is_power else FLOW):
            return None
        return Claim(per_hour * tick.held_ms / HOUR_MS, tick.held_ms)

    def _share_of_running(self, seen: Claim, one_count: float) -> float:
        hours = seen.span_ms / HOUR_MS
        if seen.amount <= self._standing_per_hour * hours:
            return 0.0
        self._lately.append((seen.amount - one_count) / hours)
        whole = max(self._lately) * hours
        return 1.0 if seen.amount + one_count >= _WHOLE * whole else seen.amount / whole

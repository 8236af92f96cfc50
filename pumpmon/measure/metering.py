"""A pump's counters together: which gives the totals, and which stands in for a missing rate."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.measure.counters import Count, Counter
from pumpmon.measure.sample import Inputs
from pumpmon.measure.window import ENOUGH_COUNTS, Window
from pumpmon.times import HOUR_MS

# Bounds on a counter's first steps, before it has shown its own rate.
_CEILING_KW = 1000
_CEILING_GPM = 20_000
_NO_FLOW_GPM = 1.0
_NO_FLOW_SHARE = 0.02

# Counted and filled amounts as a sample holds them.
Booked = tuple[float | None, int, int]
BY_RATE: Booked = (None, 0, 0)
_AWAITED: Booked = (0.0, 0, 0)


class Rates(NamedTuple):
    flow_gpm: float | None
    head_ft: float | None
    input_kw: float | None


UNKNOWN = Rates(None, None, None)


class Metered(NamedTuple):
    rates: Rates
    averaged: bool
    powered: bool | None  # as far as the counts tell, while there is no input_kw
    waiting: str | None  # why a counter that reads well has no rate yet
    kwh: Booked
    gallons: Booked


class Metering:
    def __init__(self, pump: Pump, points: Mapping[str, Point]) -> None:
        ceiling_kw = 3 * pump.motor_power if pump.motor_power else _CEILING_KW
        self._idle_kw, self._estimated = pump.idle_kw, pump.estimates_flow
        self.counters: dict[str, Counter] = {}
        if pump.energy:
            self.counters["energy"] = Counter(points[pump.energy], 1.0, ceiling_kw)
        if pump.kyz:
            self.counters["kyz.count"] = Counter(points[pump.kyz.count], pump.kyz.kwh_per_count, ceiling_kw)
        if pump.volume:
            self.counters["volume"] = Counter(points[pump.volume], 1.0, _CEILING_GPM * 60)
        self._keys = list(self.counters)
        self._energy_keys = [key for key in self._keys if key != "volume"]
        self._window = Window(list(self.counters.values()), len(Rates._fields))
        self._held = UNKNOWN
        self._backup_kw: float | None = None  # from pulses, while the kWh counter is out
        self._active: bool | None = None
        self._peak_gpm = 0.0

    def update(self, time_ms: int, held_ms: int, gap: bool, inputs: Inputs, now: Rates) -> Metered:
        """Take one sample's counters. `now` holds the momentary values, and the last ones held for `held_ms`."""
        held, self._held = self._held, now
        was_active, active = self._active, self._is_active(now, inputs.speed)
        if active is not None:
            self._active = active
        kwh = gallons = BY_RATE
        values = {"energy": inputs.energy_kwh, "kyz.count": inputs.kyz_count}
        for key in self._energy_keys[1:]:
            self.counters[key].update(time_ms, values[key], None, False)
        if self._energy_keys:
            key = self._energy_keys[0]
            kw = held.input_kw if now.input_kw is not None else self._backup_kw
            kwh = self._book(key, time_ms, values[key], kw, held_ms, (kw or 0) > self._idle_kw)
        if "volume" in self.counters:
            per_hour = None if held.flow_gpm is None or now.flow_gpm is None else held.flow_gpm * 60
            busy = bool(was_active) and self._is_flowing(held.flow_gpm or 0)
            gallons = self._book("volume", time_ms, inputs.volume_gal, per_hour, held_ms, busy)

        used = [key for key in self._energy_keys if now.input_kw is None and self.counters[key].current][:1]
        if now.flow_gpm is None and "volume" in self.counters and self.counters["volume"].current:
            used.append("volume")
        indexes = [self._keys.index(key) for key in used]
        switched = was_active is not None and active is not None and active != was_active
        self._window.advance(time_ms, held_ms, held, indexes, gap or switched)
        self._backup_kw = None
        if not used:
            return Metered(now, False, None, None, kwh, gallons)

        span = self._window.span(indexes)
        per_hours = {key: span.amounts[at] * HOUR_MS / span.duration_ms for at, key in enumerate(used)} if span else {}
        if span is None or not span.ready:
            pace = self._window.paces[indexes[0]]
            powered = False if active is None and pace.stalled else active
            if span and used[0] != "volume":
                doubt = pace.count * HOUR_MS / span.duration_ms
                if abs(per_hours[used[0]] - self._idle_kw) > doubt:
                    powered = per_hours[used[0]] > self._idle_kw
            waiting = f"counted {min(int(span.counts), ENOUGH_COUNTS - 1) if span else 0} of {ENOUGH_COUNTS} for a rate"
            return Metered(now, False, powered, waiting, kwh, gallons)

        flow, head, kw = (
            None if value is None else value if mean is None else mean
            for value, mean in zip(now, span.means, strict=True)
        )
        if "volume" in per_hours:
            flow = per_hours["volume"] / 60
        if used[0] != "volume":
            kw = per_hours[used[0]]
            if used[0] != self._energy_keys[0]:
                self._backup_kw = kw
        return Metered(Rates(flow, head, kw), True, None, None, kwh, gallons)

    def _book(
        self, key: str, time_ms: int, value: float | None, per_hour: float | None, held_ms: int, busy: bool
    ) -> Booked:
        fill = Count(per_hour * held_ms / HOUR_MS, held_ms, 0) if per_hour is not None and held_ms else None
        return self.counters[key].update(time_ms, value, fill, busy) or (BY_RATE if fill else _AWAITED)

    def _is_flowing(self, flow_gpm: float) -> bool:
        return flow_gpm > max(_NO_FLOW_GPM, _NO_FLOW_SHARE * self._peak_gpm)

    def _is_active(self, now: Rates, speed: float | None) -> bool | None:
        """The quickest sign there is that the pump is on."""
        self._peak_gpm = max(self._peak_gpm * 0.9999, now.flow_gpm or 0)
        if now.input_kw is not None:
            return now.input_kw > self._idle_kw
        if speed is not None:
            return abs(speed) > 1
        return None if now.flow_gpm is None or self._estimated else self._is_flowing(now.flow_gpm)

    def save(self) -> dict[str, Any]:
        return {key: counter.save() for key, counter in self.counters.items()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for key, counter in self.counters.items():
            counter.restore(saved.get(key))

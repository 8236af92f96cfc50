"""A pump's counters together: which gives the totals, and which stands in for a missing rate."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.measure.comparison import Comparison
from pumpmon.measure.counters import Counter, Witness
from pumpmon.measure.sample import KW_PER_GPM_FT, Inputs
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
        # The counters that give the totals.
        self._comparisons = {
            key: Comparison(self.counters[key]) for key in self._keys if key not in self._energy_keys[1:]
        }
        self._window = Window(list(self.counters.values()), len(Rates._fields))
        self._held = UNKNOWN
        self._given = UNKNOWN  # the last sample's rates, as the intervals will hold them
        self._on_backup = False  # its power came from pulses, as the kWh counter was out
        self._active: bool | None = None
        self._lifting = False
        self._peak_gpm = 0.0

    def update(self, time_ms: int, held_ms: int, gap: bool, inputs: Inputs, now: Rates) -> Metered:
        """Take one sample's counters. `now` holds the momentary values, and the last ones held for `held_ms`."""
        held, self._held = self._held, now
        was_active, active = self._active, self._is_active(now, inputs.speed)
        if active is not None:
            self._active = active
        booked = self._book(time_ms, held_ms, inputs, held, now, bool(was_active))
        self._compare(0 if gap else held_ms, held, now, bool(was_active and active))

        used = [key for key in self._energy_keys if now.input_kw is None and self.counters[key].current][:1]
        if now.flow_gpm is None and "volume" in self.counters and self.counters["volume"].current:
            used.append("volume")
        switched = was_active is not None and active is not None and active != was_active
        self._window.advance(time_ms, held_ms, held, [self._keys.index(key) for key in used], gap or switched)
        metered = self._rates(used, now, active, booked) if used else Metered(now, False, active, None, *booked)
        self._given = Rates(*(mean if value is None else value for value, mean in zip(now, metered.rates, strict=True)))
        self._on_backup = metered.averaged and used[0] in self._energy_keys[1:]
        return metered

    def _book(
        self, time_ms: int, held_ms: int, inputs: Inputs, held: Rates, now: Rates, was_active: bool
    ) -> tuple[Booked, Booked]:
        kwh = gallons = BY_RATE
        hours, (flow, _, kw) = held_ms / HOUR_MS, self._given
        # Water that is being lifted takes at least its own power.
        water_kw = (held.flow_gpm or 0) * (held.head_ft or 0) * KW_PER_GPM_FT if not self._estimated else 0
        self._lifting = was_active and bool(self._active) and water_kw > 2 * max(self._idle_kw, 0.5)
        least = Witness(held_ms, least=water_kw * hours if self._lifting and held.input_kw is None else 0.0)
        values = {"energy": inputs.energy_kwh, "kyz.count": inputs.kyz_count}
        for key in self._energy_keys[1:]:
            self.counters[key].update(time_ms, values[key], least)
        for key in self._energy_keys[:1]:
            independent = self._on_backup or (held.input_kw is not None and now.input_kw is not None)
            busy = independent and (kw or 0) > self._idle_kw
            witness = Witness(held_ms, None if kw is None else kw * hours, independent, busy, least.least)
            kwh = self.counters[key].update(time_ms, values[key], witness) or BY_RATE
        if "volume" in self.counters:
            independent = held.flow_gpm is not None and now.flow_gpm is not None
            busy = independent and was_active and self._is_flowing(flow or 0)
            witness = Witness(held_ms, None if flow is None else 60 * flow * hours, independent, busy)
            gallons = self.counters["volume"].update(time_ms, inputs.volume_gal, witness) or BY_RATE
        return kwh, gallons

    def _compare(self, held_ms: int, held: Rates, now: Rates, ran: bool) -> None:
        for key, comparison in self._comparisons.items():
            if key == "volume":
                flowed = ran and self._is_flowing(min(held.flow_gpm or 0, now.flow_gpm or 0))
                comparison.update(held_ms, 60 * (held.flow_gpm or 0) if flowed else None)
            else:
                comparison.update(held_ms, held.input_kw if ran and held.input_kw and now.input_kw else None)

    @property
    def discord(self) -> str | None:
        """How a counter disagrees with the rate that is read beside it, if one does."""
        for key, comparison in self._comparisons.items():
            if ratio := comparison.discord:
                rate = "flow" if key == "volume" else "power"
                return f"{key} counts {ratio:.3g} times what the {rate} gives; check the unit and scale of both"
        return None

    def _rates(self, used: list[str], now: Rates, active: bool | None, booked: tuple[Booked, Booked]) -> Metered:
        """The rates that the counters in `used` stand in for."""
        indexes = [self._keys.index(key) for key in used]
        span, for_power = self._window.span(indexes), used[0] != "volume"
        per_hour = {key: span.amounts[at] * HOUR_MS / span.duration_ms for at, key in enumerate(used)} if span else {}
        # No count is only an upper limit on the power of a pump that seems to be on.
        if span is None or not span.ready or (for_power and active and not span.amounts[0]):
            pace = self._window.paces[indexes[0]]
            powered = False if active is None and pace.stalled else active
            if span and for_power and abs(per_hour[used[0]] - self._idle_kw) > pace.count * HOUR_MS / span.duration_ms:
                powered = per_hour[used[0]] > self._idle_kw or self._lifting
            waiting = f"counted {min(int(span.counts), ENOUGH_COUNTS - 1) if span else 0} of {ENOUGH_COUNTS} for a rate"
            return Metered(now, False, powered, waiting, *booked)
        flow, head, kw = (
            None if value is None else value if mean is None else mean
            for value, mean in zip(now, span.means, strict=True)
        )
        flow = per_hour["volume"] / 60 if "volume" in per_hour else flow
        return Metered(Rates(flow, head, per_hour[used[0]] if for_power else kw), True, active, None, *booked)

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
        discords = {key: comparison.discord for key, comparison in self._comparisons.items()}
        return {key: counter.save() for key, counter in self.counters.items()} | {"discords": discords}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for key, counter in self.counters.items():
            counter.restore(saved.get(key))
        for key, comparison in self._comparisons.items():
            comparison.discord = saved.get("discords", {}).get(key)

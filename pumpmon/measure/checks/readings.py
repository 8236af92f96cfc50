"""Checks on what the instruments read, before anything is worked out from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pumpmon.measure.checks import Verdict
from pumpmon.measure.sample import COUNTER_READING, FLOW, HEAD, INCOMPLETE, POWER, RATES, Inputs, Tick
from pumpmon.record import names_of, values_of
from pumpmon.times import span


class CheckedInput(NamedTuple):
    word: str  # its name in a reason
    flag: int  # what is set aside when it is wrong


INPUTS = {
    "meter_flow_gpm": CheckedInput("flow", FLOW),
    "meter_head_ft": CheckedInput("head", HEAD),
    "discharge_psi": CheckedInput("discharge pressure", HEAD),
    "suction_psi": CheckedInput("suction pressure", HEAD),
    "lift_ft": CheckedInput("lift", HEAD),
    "water_level_ft": CheckedInput("water level", HEAD),
    "meter_kw": CheckedInput("power", POWER),
    "volts": CheckedInput("volts", POWER),
    "amps": CheckedInput("amps", POWER),
    "volume_gal": CheckedInput("volume", COUNTER_READING),
    "energy_kwh": CheckedInput("energy", COUNTER_READING),
    "kyz_count": CheckedInput("pulses", COUNTER_READING),
}
COUNTERS = {"volume_gal": FLOW, "energy_kwh": POWER, "kyz_count": POWER}  # the rate that each counter stands for
# An instrument that reads more than this while the pump is stopped is alive.
_ALIVE_AT_REST = {
    "meter_head_ft": 5,
    "discharge_psi": 2,
    "suction_psi": 2,
    "lift_ft": 5,
    "water_level_ft": 5,
    "volts": 50,
}
_AT_REST_MS = 120_000  # It must do so for this long, and not only as the pump stops or starts.
_NOTHING = Inputs()
_ROUNDING = 1e-12  # A reading that has been through a factor and back may be out by this share.


def no_value_code(inputs: Inputs, codes: Sequence[tuple[str, float]]) -> Verdict | None:
    """Find each register with every bit set, which is how many devices say that they have no value."""
    names = []
    for name, code in codes:
        if (value := getattr(inputs, name)) and abs(value / code - 1) <= _ROUNDING:
            names.append(name)
    if not names:
        return None
    *others, last = (INPUTS[name].word for name in names)
    if others:
        reason = (
            f"the {', '.join(others)} and {last} are spikes to their registers' largest values, which stand for none"
        )
    else:
        reason = f"the {last} is a spike to its register's largest value, which stands for none"
    set_aside = 0
    for name in names:
        set_aside |= INPUTS[name].flag
    return Verdict("no-value code", reason, INCOMPLETE, set_aside=set_aside, inputs=tuple(names))


@dataclass(slots=True)
class AllZeros:
    """A gateway that has lost its instruments answers zeros, which look like a stop."""

    alive_at_rest: bool = False  # some instrument reads more than zero during a real stop
    counts: dict[str, float] = field(default_factory=dict)  # the counters' last readings before the zeros
    since_ms: int | None = None  # when the zeros began
    is_certain: bool = False  # that these zeros are a fault, and not a stop
    _alive_ms: int = 0
    _before: Inputs = _NOTHING  # the last inputs that were not all zeros

    def check(self, tick: Tick, inputs: Inputs, was_running: bool | None) -> Verdict | None:
        values = values_of(inputs)
        if any(values):
            self._before = inputs
            return None if self.since_ms is None else self._end(tick, inputs)
        if self.since_ms is None and 0 in values:
            self.since_ms = tick.now_ms
            self.counts = self._last_counts()
            # A counter can be cleared while the pump is stopped, but hardly in the very step that it stops.
            self.is_certain = self.alive_at_rest or bool(self.counts and was_running is not False)
        if not self.is_certain or 0 not in values:
            return None
        return Verdict("all zeros", "every reading is zero", INCOMPLETE, set_aside=RATES, inputs=names_of(Inputs))

    def _last_counts(self) -> dict[str, float]:
        return {name: count for name in COUNTERS if (count := getattr(self._before, name))} or self.counts

    def _end(self, tick: Tick, inputs: Inputs) -> Verdict | None:
        """As the zeros end, withdraw a seeming stop if a counter comes back with its old total."""
        back_ms = tick.now_ms - (self.since_ms or 0)
        was_certain = self.is_certain
        came_back = any((getattr(inputs, name) or 0) >= count for name, count in self.counts.items())
        self.since_ms = None
        self.is_certain = False
        self.counts = {}
        if was_certain or not came_back:
            return None
        reason = f"every reading was zero for {span(back_ms)}, counters too"
        return Verdict("all zeros", reason, None, withdrawn=RATES, withdrawn_ms=back_ms)

    def learn(self, tick: Tick, inputs: Inputs, is_at_rest: bool) -> None:
        """Learn whether any instrument reads more than zero while the pump is stopped."""
        if not is_at_rest:
            self._alive_ms = 0
            return
        gauges = [(getattr(inputs, name), least) for name, least in _ALIVE_AT_REST.items()]
        if any(value is not None and abs(value) > least for value, least in gauges):
            self._alive_ms += tick.held_ms
            self.alive_at_rest = self.alive_at_rest or self._alive_ms > max(_AT_REST_MS, tick.held_ms)
        elif any(value is not None for value, _ in gauges):
            self.alive_at_rest = False
            self._alive_ms = 0

"""Splits a change in pumps' running energy for each gallon among its causes, and puts each into words.

That energy goes with the head over the efficiency. Such a change is split by the logarithmic mean,
which leaves nothing over and does not depend on the order of the causes.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from pumpmon.units import System, show

_STEADY_SHARE = 0.003  # A figure that moves by no more than this share is said to have stayed the same.
_NOTABLE_SHARE = 0.02  # A change of more than this share is worth a word of advice.
_LOOK_TO = {
    "static_level": "The aquifer has fallen, or the well has had less rest. No repair would mend that.",
    "drawdown": "No decline of the well has been shown, so see whether it is pumped longer or harder.",
    "discharge_head": "Look to the valves, the pipe and the pressure setting.",
    "head": "Look to the levels, the valves, the pipe and the pressure setting.",
}
_WELL_HAS_DECLINED = "The well is clogging, or a nearby well is drawing it down: see its alert of well decline."


@dataclass
class Work:
    """What one pump did in one period."""

    gallons: float
    intensity: float  # kWh per 1000 gal, under power
    efficiency: float
    expected: float | None  # the efficiency that its baseline expects
    head_ft: float
    well: dict[str, float]  # its head in feet, split by cause; empty where the well's levels are not known
    well_has_declined: bool  # It has a `well_decline` alert at the end of the period.


def _log_mean(one: float, other: float) -> float:
    return one if math.isclose(one, other) else (other - one) / math.log(other / one)


def _water_shares(works: dict[str, Work]) -> dict[str, float]:
    gallons = sum(work.gallons for work in works.values())
    return defaultdict(float, {name: work.gallons / gallons for name, work in works.items()})


def running_changes(was: dict[str, Work], now: dict[str, Work]) -> dict[str, float]:
    """Return, by cause, the change in the kWh per 1000 gal that the pumps used while running.

    Each pump's own change is weighted by its mean share of the water. A pump that ran in only one period has no
    change of its own, and counts only in the shift of work.
    """
    changes: dict[str, float] = defaultdict(float)
    if not was or not now:
        return changes
    old_shares, new_shares = _water_shares(was), _water_shares(now)
    names = was.keys() | now.keys()
    for name in names:
        before, after = was.get(name) or now[name], now.get(name) or was[name]
        weight = (old_shares[name] + new_shares[name]) / 2 * _log_mean(before.intensity, after.intensity)
        changes["efficiency"] += weight * math.log(before.efficiency / after.efficiency)
        per_ft = weight / _log_mean(before.head_ft, after.head_ft)
        if before.well and after.well:
            for cause, feet in after.well.items():
                changes[cause] += per_ft * (feet - before.well[cause])
        else:
            changes["head"] += per_ft * (after.head_ft - before.head_ft)
        if len(names) > 1:
            changes["work_shift"] += (new_shares[name] - old_shares[name]) * (before.intensity + after.intensity) / 2
    return changes


class CauseSentences:
    """Writes a sentence for each cause. Of several pumps, the sentence names the one that matters most."""

    def __init__(
        self,
        was: dict[str, Work],
        now: dict[str, Work],
        idle: list[float],
        system: System,
        ungauged: Sequence[str] = (),
    ) -> None:
        self._was, self._now = was, now
        self._old_shares, self._new_shares = _water_shares(was), _water_shares(now)
        self._names = sorted(was.keys() | now.keys())
        self._idle = idle  # kWh per 1000 gal, before and after
        self._system = system
        self._ungauged = ungauged  # the pumps that have a flow meter but no gauge

    def of(self, cause: str) -> str:
        if cause == "unknown" and self._ungauged:
            return (
                f"A pressure gauge on {', '.join(self._ungauged)} would tell a change of head from one of efficiency."
            )
        if cause == "unknown":
            return "This is from time in which the head, or the pump that ran, is not known."
        if cause == "idle_energy":
            return f"Energy that moved no water {self._moved(self._idle[0], self._idle[1], 'kwh_per_kgal')}."
        if cause == "work_shift":
            old, new = self._old_shares, self._new_shares
            name = max(self._names, key=lambda each: new[each] - old[each])
            return f"The share of the water that {name} pumped {self._moved(100 * old[name], 100 * new[name], '_pct')}."
        ran_in_both = sorted(self._was.keys() & self._now.keys())
        values = {name: pair for name in ran_in_both if (pair := self._before_and_after(name, cause))}
        if not values:
            return "No pump ran in both periods."
        name = max(values, key=lambda each: self._new_shares[each] * abs(values[each][1] - values[each][0]))
        before, after = values[name]
        whose = f" of {name}" if len(self._names) > 1 else ""
        if cause == "efficiency":
            return f"The efficiency{whose} {self._moved(100 * before, 100 * after, '_pct')}.{self._wear_note(name)}"
        label = "lift from the water at rest" if cause == "static_level" else cause.replace("_", " ")
        sentence = f"The {label}{whose} {self._moved(before, after, 'head_ft')}."
        # A drawdown is set against itself, and must rise by about 8 %. The other causes are set against the whole head.
        reference_ft = 4 * abs(before) + 1 if cause == "drawdown" else self._was[name].head_ft
        if cause == "drawdown" and after > before and self._now[name].well_has_declined:
            sentence += f" {_WELL_HAS_DECLINED}"
        elif after - before > _NOTABLE_SHARE * reference_ft:
            sentence += f" {_LOOK_TO[cause]}"
        return sentence

    def _before_and_after(self, name: str, cause: str) -> tuple[float, float] | None:
        """Return a pump's efficiency, or its feet of head, for a cause. It is None if the cause does not apply."""
        before, after = self._was[name], self._now[name]
        if cause == "efficiency":
            return before.efficiency, after.efficiency
        if before.well and after.well:
            return None if cause == "head" else (before.well[cause], after.well[cause])
        return (before.head_ft, after.head_ft) if cause == "head" else None

    def _wear_note(self, name: str) -> str:
        """Say whether a fall in efficiency is wear. A pump that is pushed along its own curve is not worn."""
        before, after = self._was[name], self._now[name]
        if not before.expected or not after.expected or after.efficiency > (1 - _NOTABLE_SHARE) * before.efficiency:
            return ""
        if after.efficiency / after.expected > (1 - _NOTABLE_SHARE / 2) * before.efficiency / before.expected:
            return " A healthy pump would have done the same at its new head or speed, so this is not wear."
        if after.efficiency > (1 - _NOTABLE_SHARE / 2) * after.expected:
            return " It is now as expected, and was above that before."
        return f" A healthy pump would give {100 * after.expected:.1f} %."

    def _moved(self, before: float, after: float, field: str) -> str:
        old, new = (show(value, field, self._system) for value in (before, after))
        if old == new or abs(after - before) <= _STEADY_SHARE * abs(before):
            return f"stayed at about {new}"
        return f"{'rose' if after > before else 'fell'} from {old.rpartition(' ')[0]} to {new}"

"""Multiplies a pump's readings by its `factors`.

A sample holds its inputs as multiplied, so that all that reads them is right. It also names the factors, so that
recompute can go back to what was read. A counter's reading is never multiplied, as it would leap when its factor
changed. Its factor goes into what each count is worth.
"""

from functools import lru_cache

from pumpmon.config.pumps import COUNTER_FACTORS, Pump
from pumpmon.measure.amounts import RATE_OF
from pumpmon.measure.sample import Inputs
from pumpmon.measure.wiring import COLUMNS, SPEED_COLUMNS


def factors_of(pump: Pump, as_wired: Pump) -> str | None:
    """Return the factors of a pump's rates as text, such as "flow=1.06 power=-1", or None if it has none.

    `as_wired` is the pump as a file feeds it, where the amounts for each row stand for a counter.
    """
    factors = {key: factor for key, factor in pump.factors if key not in COUNTER_FACTORS}
    for counter, rate in RATE_OF.items():
        if getattr(pump, counter) and getattr(as_wired, rate) == getattr(pump, counter):
            factors[rate] = pump.factor(counter)
    return " ".join(f"{key}={factor!r}" for key, factor in sorted(factors.items()) if factor != 1) or None


@lru_cache(maxsize=256)
def by_column(factors: str | None) -> dict[str, float]:
    """Return the factor of each field of Inputs that has one."""
    pairs = (each.split("=") for each in (factors or "").split())
    return {
        column: float(factor)
        for key, factor in pairs
        for column in (SPEED_COLUMNS.values() if key == "speed" else [COLUMNS[key]])
    }


def multiplied(inputs: Inputs, factors: str | None) -> Inputs:
    if not factors:
        return inputs
    # A zero is left as it is, since a negative factor would make it -0.0.
    return inputs._replace(
        **{name: value * factor for name, factor in by_column(factors).items() if (value := getattr(inputs, name))}
    )


def as_read(inputs: Inputs, factors: str | None) -> Inputs:
    """Undo `multiplied`. The last digits are rounded off, so that doing both again and again changes nothing."""
    if not factors:
        return inputs
    read = {name: value / factor for name, factor in by_column(factors).items() if (value := getattr(inputs, name))}
    return inputs._replace(**{name: float(f"{value:.14g}") for name, value in read.items()})

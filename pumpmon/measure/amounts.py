"""Some files give the amount used in each row. It is stored as the rate that gives it, and so needs no counter."""

from collections.abc import Collection, Mapping

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump

RATE_OF = {"energy": "power", "volume": "flow"}


def wired_to_amounts(pump: Pump, names: Collection[str]) -> Pump:
    """Give the pump as an import reads it: each named point gives a rate, in place of a counter."""
    changes: dict[str, str | None] = {}
    for counter, rate in RATE_OF.items():
        if any(name in names for name in pump.sources(counter)):
            changes |= {rate: getattr(pump, counter), counter: None}
    return pump.model_copy(update=changes) if changes else pump


def able_to_take_amounts(pump: Pump, points: Mapping[str, Point]) -> Pump:
    """Give the pump as its samples are judged, whether they were polled or imported.

    A `per_row` point feeds its rate, unless another point does. It also stays a counter if it can be polled.
    """
    changes: dict[str, str | None] = {}
    for counter, rate in RATE_OF.items():
        terms = [points[name] for name in pump.sources(counter)]
        if any(term.per_row for term in terms):
            if not isinstance(getattr(pump, rate), str):
                changes[rate] = getattr(pump, counter)
            if any(term.address is None for term in terms):
                changes[counter] = None
    return pump.model_copy(update=changes) if changes else pump

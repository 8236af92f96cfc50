"""What is said of a pump that has no gauge, or no flow meter."""

from pumpmon.query.scope import Scope
from pumpmon.store.pumps import StoredPump


def one_more_instrument(scope: Scope, pump: StoredPump) -> str | None:
    """Return a sentence on what one more instrument would add, or None if the pump has all three."""
    match scope.lacks(pump):
        case ("head",):
            return "A pressure gauge would add its efficiency, and an alert when it wears."
        case ("flow",):
            return "A flow meter would add its energy for the water pumped, its efficiency, and an alert when it wears."
        case ("flow", "head"):
            return "A flow meter would add the water pumped, and the energy that it takes."
    return None


def without(scope: Scope, quantity: str) -> list[str]:
    """Return the names of the scope's pumps that have no source for `quantity`, which is "flow" or "head"."""
    return [pump.name for pump in scope.pumps if quantity in scope.lacks(pump)]


def left_out_note(scope: Scope) -> str | None:
    """Say which pumps a figure of several pumps leaves out. A figure that none of them has needs no note."""
    left_out = {
        "The water, and the energy for it, leave": without(scope, "flow"),
        "The efficiency and the head leave": [pump.name for pump in scope.pumps if scope.lacks(pump)],
    }
    sentences = [
        f"{figures} out {', '.join(names)}." for figures, names in left_out.items() if 0 < len(names) < len(scope.pumps)
    ]
    return " ".join(sentences) or None

"""`wet_well`: the tank from whose level, or whose floats, a lift station's flows are worked out."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from pumpmon import units
from pumpmon.config.fields import Feet, Table, is_point_name, measured

SETTLE = "20 s"  # A lift station's runs last only minutes, so its pumps' `settle` is shorter by default.
# One of these shows at once whether a pump runs. The first that it has is used.
_SIGNS_OF_RUNNING = ("running", "power", "speed", "amps")


class WetWell(Table):
    diameter: Annotated[Feet, Field(gt=0, le=1000)] | None = None
    area: Annotated[float, measured("area"), Field(gt=0, le=1e6)] | None = None  # in square feet
    inlet_level: Feet | None = None
    band: Annotated[Feet, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.diameter is None) == (self.area is None):
            raise ValueError("needs its diameter, or its area if it is not round")
        return self

    @property
    def gallons_per_ft(self) -> float:
        return (self.area or math.pi / 4 * (self.diameter or 0) ** 2) * units.unit("ft3", "volume").size


def sign_of_running(table: Mapping[str, Any]) -> tuple[str, str] | None:
    """Return the key and the point that show whether a pump runs, if it has any."""
    for key in _SIGNS_OF_RUNNING:
        source = table.get(key)
        point = source[0] if key == "amps" and isinstance(source, list) and source else source
        if is_point_name(point):
            return key, str(point).strip()
    return None


def problems_of(table: Mapping[str, Any]) -> Iterator[str]:
    """Yield what is missing or contradictory in the table of a pump that has a wet well."""
    well = table["wet_well"]
    if meters := [key for key in ("flow", "volume", "displacement") if key in (*table, *table.get("elsewhere", ()))]:
        yield f"its wet_well gives its flow, so leave out {', '.join(meters)}, or else wet_well"
    if sign_of_running(table) is None:
        yield "its wet_well needs a point that shows when it runs: running, power, speed or amps"
    if not isinstance(well, dict) or is_point_name(table.get("water_level")):
        return
    if "band" not in well:
        yield 'its wet_well needs a point for water_level, or with floats, the height between them: band = "3 ft"'
    if "inlet_level" in well:
        yield "inlet_level needs a level sensor; with floats alone, the flow is right only if both are below the inlet"

"""What the maker says of a pump: `[pumps.NAME.turbine]`, and the points of its `curve`."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pumpmon import formulas, units
from pumpmon.config.fields import Feet, Inches, Kilowatts, Table, Whole, measured, one_of
from pumpmon.formulas.column import column_size
from pumpmon.formulas.materials import MATERIALS

Head = Annotated[Feet, Field(ge=0)]
Gpm = Annotated[float, measured("flow"), Field(ge=0)]
Displacement = Annotated[float, measured("displacement"), Field(gt=0)]
Material = Annotated[str, one_of(*MATERIALS)]
PoundsPerFoot = Annotated[float, measured("weight per length"), Field(gt=0)]


def _thrust_factor(value: object) -> float:
    """Read the thrust factor K. A bare number is taken as lb/ft, which is how curve sheets print it."""
    return units.parse(f"{value} lb/ft" if str(value).replace(".", "", 1).isdecimal() else value, "weight per length")


class Turbine(Table):
    """A vertical turbine's column, shaft and bearings, whose losses lie between its bowls and the instruments."""

    column_length: Annotated[Feet, Field(gt=0)]
    column_diameter: Inches | None = None
    shaft_diameter: Inches | None = None
    thrust_factor: Annotated[float, BeforeValidator(_thrust_factor), Field(gt=0)]
    stages: Annotated[Whole, Field(ge=1)] = 1
    impeller_weight: Annotated[float, measured("weight"), Field(ge=0)] = 0.0
    motor_frame: Annotated[str, BeforeValidator(str)] | None = None
    right_angle_gear: bool = False
    # The user may give these figures, which are then used instead of the tables.
    column_loss: Head | None = None
    discharge_head_loss: Head | None = None
    loss_flow: Annotated[Gpm, Field(gt=0)] | None = None
    shaft_loss: Kilowatts | None = None
    shaft_weight: PoundsPerFoot | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.column_loss or self.discharge_head_loss) and self.loss_flow is None:
            raise ValueError("column_loss and discharge_head_loss need loss_flow, the flow at which they hold")
        if self.column_loss is None and self.column_diameter is None:
            raise ValueError("needs column_diameter, or your own column_loss")
        if self.shaft_diameter is None and (self.shaft_loss is None or self.shaft_weight is None):
            raise ValueError("needs shaft_diameter, or your own shaft_loss and shaft_weight")
        # Each check looks a size up in a table, and raises ValueError if it is not there. Its key is the remedy.
        checks = {
            "give column_loss and loss_flow": lambda: (
                self.column_loss is None and column_size(self.column_diameter or 0)
            ),
            "give shaft_loss and shaft_weight": lambda: self.shaft_lb_per_ft,
            "leave motor_frame out": lambda: formulas.thrust_bearing_loss_hp(0, 0, self.motor_frame),
        }
        for remedy, check in checks.items():
            try:
                check()  # type: ignore[no-untyped-call]
            except ValueError as error:
                raise ValueError(f"{error}; or {remedy}") from None
        return self

    @property
    def shaft_lb_per_ft(self) -> float:
        return self.shaft_weight or formulas.shaft_weight_lb_per_ft(self.shaft_diameter or 0)

    def shaft_hp(self, rated_rpm: float) -> float:
        """Return the power lost to friction in the line shaft."""
        if self.shaft_loss is not None:
            return formulas.kw_to_hp(self.shaft_loss)
        return formulas.shaft_friction_hp(self.shaft_diameter or 0, self.column_length, rated_rpm)

    def column_ft(self, flow_gpm: float) -> float:
        """Return the head lost in the column. Raises ValueError for a flow outside the table."""
        if self.column_loss is not None:
            return formulas.discharge_head_loss_ft(flow_gpm, self.column_loss, self.loss_flow or 1)
        return formulas.column_friction(flow_gpm, self.column_diameter or 0, self.column_length).estimate_ft

    def discharge_head_ft(self, flow_gpm: float) -> float:
        """Return the head lost in the discharge head, which is the fitting at the top of the column."""
        return formulas.discharge_head_loss_ft(flow_gpm, self.discharge_head_loss or 0, self.loss_flow or 1)

    def internal_ft(self, flow_gpm: float) -> float:
        """Return the head lost in the column and the discharge head together."""
        return self.column_ft(flow_gpm) + self.discharge_head_ft(flow_gpm)


class CurvePoint(Table):
    flow: Gpm
    head: Head
    efficiency: Annotated[float, measured("ratio"), Field(ge=0)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, value: Any) -> Any:
        is_list = isinstance(value, list) and len(value) in (2, 3)
        return dict(zip(("flow", "head", "efficiency"), value, strict=False)) if is_list else value


def _checked_and_sorted(points: tuple[CurvePoint, ...]) -> tuple[CurvePoint, ...]:
    if len({point.flow for point in points}) < max(len(points), 3):
        raise ValueError("needs at least three points, each at a different flow")
    if any((point.efficiency or 0) > 1 for point in points):
        raise ValueError('an efficiency must be a percentage such as "78 %", or a fraction such as 0.78')
    return tuple(sorted(points, key=lambda point: point.flow))


CurvePoints = Annotated[tuple[CurvePoint, ...], AfterValidator(_checked_and_sorted)]

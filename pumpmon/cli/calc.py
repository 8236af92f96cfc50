"""The `calc` commands. Their options are the configuration's keys, so they are made from lists."""

import inspect
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from pumpmon.cli.options import Format, FormatOption, UnitsOption, system
from pumpmon.cli.output import note, print_rows, print_steps

app = typer.Typer(no_args_is_help=True, help="One-off pump arithmetic from typed figures.")

# Each table has a command's options, with the example that its help gives for each.
_PLANT = {
    "flow": '"1000 gpm"',
    "head": '"260 ft": the whole head',
    "discharge_pressure": '"60 psi"',
    "suction_pressure": '"10 psi"',
    "lift": '"120 ft": from the pumping level up to the gauge',
    "water_level": '"880 ft": an elevation',
    "discharge_elevation": '"1000 ft": of the gauge',
    "suction_elevation": '"998 ft": of the gauge',
    "discharge_diameter": '"8 in": adds velocity head',
    "suction_diameter": '"10 in": adds velocity head',
    "discharge_loss_k": "0.5",
    "suction_loss_k": "0.5",
    "specific_gravity": "1.0",
    "power": '"80 kW"',
    "volts": '"480 V"',
    "amps": '"110 A"',
    "power_factor": "0.86",
    "phases": "3, or 1",
    "volts_between": "lines, or line-neutral",
    "kh": '"1.8 Wh": the utility meter\'s constant',
    "multiplier": "160: the meter's CT ratio times its PT ratio",
    "revolutions": "10: of the meter's disk",
    "seconds": "130: that those revolutions took",
    "motor_power": '"100 hp"',
    "motor_efficiency": '"93 %"',
}
_TURBINE = {
    "bowl_head": '"450 ft": in place of the head at the surface',
    "bowl_efficiency": '"81 %": predicts the power',
    "rated_speed": '"1760 rpm", the default',
    "column_length": '"200 ft"',
    "column_diameter": '"8 in"',
    "shaft_diameter": '"1 1/2 in"',
    "thrust_factor": "12.5: in lb/ft",
    "stages": "5",
    "impeller_weight": '"25.5 lb"',
    "motor_frame": "444TP",
    "column_loss": '"9 ft": your own figure',
    "discharge_head_loss": '"1 ft"',
    "loss_flow": '"1000 gpm": at which those two hold. Default: the flow',
    "shaft_loss": '"2.3 hp": your own figure',
    "shaft_weight": '"6 lb/ft": your own figure',
}
_DISPLACEMENT = {
    "flow": '"50 gpm"',
    "displacement": '"14.8 gal/100 rev"',
    "speed": '"340 rpm"',
    "pressure": '"30 psi"',
    "relief": '"20 psi", the default. "0 psi" for a V-head pump',
    "viscosity": '"30000 SSU"',
    "mechanical_efficiency": '"31 %": in place of the table\'s',
    "series": "100",
}
_MATERIAL = {
    "flow": '"725 gpm": at best efficiency',
    "head": '"38 ft"',
    "efficiency": '"81 %"',
    "pump_type": "10DK",
    "bowl_material": "bronze, steel, stainless or ni-resist",
    "impeller_material": "bronze, steel, stainless or ni-resist",
}


def _calculate(name: str, typed: Mapping[str, Any], format: Format, shown_in: Any) -> None:
    from pumpmon.query.calc import sizing
    from pumpmon.query.calc.plant import plant_figures

    if name in ("plant", "turbine"):
        row, steps = plant_figures(typed, shown_in, turbine=name == "turbine")
    else:
        row, steps = (sizing.material if name == "material" else sizing.displacement)(typed, shown_in)
    if format == Format.TABLE:
        print_steps(steps)
    else:
        print_rows([row], [field for field in row if field != "hints"], format, shown_in)
    for line in filter(None, (row.get("reason"), *row.get("hints", ()))):
        note(f"CHECK: {line}")


def _add_command(name: str, about: str, keys: Mapping[str, str], **flags: str) -> None:
    """Add a command that has a text option for each of `keys`, and a switch for each of `flags`."""

    def command(format: Format, units: Any, **options: Any) -> None:
        _calculate(name, {key: value for key, value in options.items() if value}, format, system(units, None))

    types: dict[str, Any] = {
        key: Annotated[str | None, typer.Option(help=f"Such as {example}.")] for key, example in keys.items()
    }
    types |= {
        key: Annotated[bool, typer.Option(f"--{key.replace('_', '-')}", help=text)] for key, text in flags.items()
    }
    if name in ("plant", "turbine"):
        types["accuracy"] = Annotated[
            list[str] | None, typer.Option(help='Such as "flow=2 %" or "lift=2.31 ft", once for each input.')
        ]
    types |= {"format": FormatOption, "units": UnitsOption}
    defaults = dict.fromkeys(flags, False) | {"format": Format.TABLE}
    # Typer reads a command's options from its signature, so one is made for it.
    parameters = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=defaults.get(key), annotation=kind)
        for key, kind in types.items()
    ]
    command.__signature__, command.__annotations__ = inspect.Signature(parameters), types  # type: ignore[attr-defined]
    app.command(name, help=about)(command)


_add_command("plant", "Wire-to-water efficiency from a pump test.", _PLANT)
_add_command(
    "turbine", "A vertical turbine's bowl head, thrust and losses.", _PLANT | _TURBINE, right_angle_gear="It has one."
)
_add_command("displacement", "A rotary pump's brake horsepower and motor size.", _DISPLACEMENT)
_add_command("material", "A best efficiency point in special materials.", _MATERIAL)

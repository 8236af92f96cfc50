"""The `scada-map` command."""

from pumpmon.cli.options import ConfigOption, Format, FormatOption, PumpOption, StationOption, UnitsOption, load
from pumpmon.cli.output import note, print_rows


def scada_map(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Print the registers that SCADA can read."""
    from pumpmon.config.outlets import MAP_FIELDS
    from pumpmon.outputs.scada.registers import chosen_rows

    loaded = load(config)
    rows = chosen_rows(loaded, pump, station)
    if format == Format.TABLE:  # As text, an address is printed with no thousands separator.
        rows = [row | {key: str(row[key]) for key in ("address", "register")} for row in rows]
    print_rows(rows, MAP_FIELDS, format)
    if loaded.settings.scada is None:
        note("These are not served until the configuration has a [scada] table.")
    if units and units != loaded.settings.units:
        note("The registers are in the configuration's units, whatever --units says.")

import pint
import pytest
from pytest import approx

from pumpmon import units
from pumpmon.errors import InputError

ORACLE = pint.UnitRegistry()
STORED = {
    "flow": "gallon/minute",
    "pressure": "psi",
    "length": "foot",
    "volume": "gallon",
    "power": "kW",
    "energy": "kWh",
    "weight": "pound",
    "energy intensity": "kWh/kilogallon",
}


@pytest.mark.parametrize(
    ("kind", "typed", "same"),
    [
        ("flow", "GPM", "gallon/minute"),
        ("flow", "mgd", "megagallon/day"),
        ("flow", "cfs", "foot**3/s"),
        ("flow", "l/s", "liter/s"),
        ("flow", "L/min", "liter/minute"),
        ("flow", "M3/H", "m**3/hour"),
        ("flow", "m³/s", "m**3/s"),
        ("flow", "MLD", "megaliter/day"),
        ("pressure", "PSIG", "psi"),
        ("pressure", "Bar", "bar"),
        ("pressure", "kpa", "kPa"),
        ("pressure", "mH2O", "meter_H2O"),
        ("length", "m", "meter"),
        ("length", "in", "inch"),
        ("length", "mm", "mm"),
        ("volume", "kgal", "kilogallon"),
        ("volume", "acre-ft", "acre_foot"),
        ("volume", "m³", "m**3"),
        ("volume", "ccf", "100*foot**3"),
        ("power", "w", "watt"),
        ("energy", "WH", "watt_hour"),
        ("weight", "kg", "kg"),
        ("energy intensity", "kWh/m3", "kWh/m**3"),
    ],
)
def test_units_agree_with_pint(kind, typed, same):
    assert units.parse(f"2.5 {typed}", kind) == approx((2.5 * ORACLE(same)).m_as(STORED[kind]), rel=1e-5)


@pytest.mark.parametrize(
    ("typed", "kind", "value"),
    [("100 hp", "power", 74.6), ("1,200 gpm", "flow", 1200), ("1 1/2 in", "length", 0.125), ("500ms", "duration", 0.5)],
)
def test_the_trades_spellings(typed, kind, value):
    assert units.parse(typed, kind) == approx(value)


@pytest.mark.parametrize(
    ("typed", "kind", "message"),
    [
        ("120", "length", 'needs a unit, such as "120 ft"'),
        ("120 psi", "length", "a unit of pressure, not of length"),
        ("2,5 bar", "pressure", "decimal comma"),
        ("1,250 bar", "pressure", "two ways"),
        ("60 psia", "pressure", "absolute"),
        ("10 gmp", "flow", 'did you mean "gpm"'),
        ("1e999 ft", "length", "not a number"),
    ],
)
def test_wrong_quantities(typed, kind, message):
    with pytest.raises(InputError, match=message):
        units.parse(typed, kind)


def test_metric_changes_names_and_values():
    row = {"flow_gpm": 1000, "head_ft": 100, "kwh_per_kgal": 1, "gallons": 1000, "discharge_psi": 100, "kwh": None}
    assert units.convert(row, "metric") == approx(
        {
            "flow_m3h": 227.1247,
            "head_m": 30.48,
            "kwh_per_m3": 0.264172,
            "m3": 3.785412,
            "discharge_bar": 6.894757,
            "kwh": None,
        }
    )

"""One history gives the same totals in every shape, encoding, spelling of dates and container."""

import random

import pytest
from pytest import approx

from tests.support import exports
from tests.support.importing import load_into

UNITS = {"flow": "gpm", "head": "ft", "power": "kW", "volume": "gal", "energy": "kWh"}
RATES = {"flow": "flow", "head": "head", "power": "kw"}
# For each: its columns by the pump's key, its device's keys and its options.
SHAPES = dict.fromkeys(
    ["wide", "end_stamped", "hour_ending", "as_0615", "ranges", "long", "day_rows", "with_units"], (RATES, "", {})
)
SHAPES |= {
    "on_change": (RATES, "", {"on_change": True}),
    "two_sites": (RATES, 'where = { site = "b" }', {}),
    "second_columns": ({key: f"{column} #2" for key, column in RATES.items()}, "", {}),
    "amounts": ({"volume": "gal", "head": "head", "energy": "kwh"}, "", {}),
}


def configured(bench, columns, device=""):
    lines = ['timezone = "UTC"', "[devices.f]", device, "[devices.f.points]"]
    for key, column in columns.items():
        per_row = ", per_row = true" if key in ("volume", "energy") else ""
        lines.append(f'{key} = {{ column = "{column}", unit = "{UNITS[key]}"{per_row} }}')
    return bench("".join(f'{key} = "f.{key}"\n' for key in columns), top="\n".join(lines))


def check_totals(made, periods, result):
    kwh, gallons = sum(each.kw / 2 for each in periods), sum(30 * each.flow for each in periods)
    efficiency = 100 * sum(each.flow * each.head / 2 for each in periods) * 0.746 / 3960 / kwh
    total, first_day = made.total(), made.history("day")[0]
    assert (total["kwh"], total["gallons"]) == approx((kwh, gallons), rel=1e-6)
    # A few of these random rows look like means over a stop, and so give no head.
    assert total["efficiency_pct"] == approx(efficiency, rel=0.01)
    assert total["peak_kw"] == approx(max(each.kw for each in periods))
    assert first_day["kwh"] == approx(sum(each.kw / 2 for each in periods[:48]))
    start = next(each.start for each in periods if each.kw)
    assert next(row for row in made.history("hour") if row["kwh"])["start"] == start.isoformat()
    assert (result.outcomes[0].sums.kwh, result.warnings) == (approx(kwh), [])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", SHAPES)
def test_a_table(bench, shape, seed):
    chance, periods, (columns, device, options) = random.Random(f"{shape}{seed}"), exports.history(seed), SHAPES[shape]
    data = exports.saved(getattr(exports, shape)(periods, lambda at: at.strftime(exports.SPELLINGS[seed])), chance)
    made = configured(bench, columns, device)
    preview = load_into(made, data, dry_run=True, **options)
    check_totals(made, periods, load_into(made, data, **options))
    assert preview.outcomes[0].sums.kwh == approx(made.total()["kwh"])
    assert load_into(made, data, **options).outcomes[0].stored == 0


def test_influx(bench):
    made, periods = configured(bench, RATES), exports.history(1)
    check_totals(made, periods, load_into(made, exports.influx(periods)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("standard", "column"), [("nem12", "E1"), ("green_button", "delivered")])
def test_a_power_utilitys_file_beside_the_stations_own(bench, standard, column, seed):
    made, periods = configured(bench, {"flow": "flow", "head": "head", "energy": column}), exports.history(seed)
    energy = exports.packed(getattr(exports, standard)(periods).encode(), random.Random(seed))
    water = exports.saved(exports.wide(periods, lambda at: f"{at:%F %T}"), random.Random(seed))
    load_into(made, energy, water)
    total = made.total(start="2025-03-12", end="2025-03-16")
    assert (total["kwh"], total["gallons"]) == approx(
        (sum(p.kw / 2 for p in periods), sum(30 * p.flow for p in periods))
    )
    first = next(each for each in periods if each.kw)
    assert next(row for row in made.history("hour") if row["kwh"])["start"] == first.start.isoformat()

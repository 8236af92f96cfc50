"""Bills, and advice on when to pump, from stored readings."""

import json
import random
import re
from itertools import accumulate

import pytest
from pytest import approx

from pumpmon.errors import InputError
from pumpmon.query.advice import advise
from pumpmon.query.bills import bill_rows
from pumpmon.query.scope import select
from pumpmon.times import local
from tests.support.detecting import QUICK, duty, fed, replayed, well_rows
from tests.support.process import run
from tests.support.station import PLAIN, POINTS, at, write_config

UTC = 'timezone = "UTC"\n'
PEAK = 'months = [6, 7, 8, 9]\nweekdays = ["mon", "tue", "wed", "thu", "fri"]\nfrom_hour = 16\nto_hour = 21\n'
T = "[tariff]\nprice_per_kwh = 0.12\ndemand_per_kw = 10\nfixed_per_month = 50\n"
T += "[[tariff.periods]]\nprice_per_kwh = 0.30\ndemand_per_kw = 15\n" + PEAK
JULY = at("2018-07-01T00:00Z")


def running(kw_at, days=31, step_s=900):
    """Rows of a pump that moves 16 gpm for each kW. `kw_at` takes the day and the hour."""
    powers = ((second, kw_at(second // 86400, second % 86400 / 3600)) for second in range(0, days * 86400 + 1, step_s))
    return [(second, {"flow": 16 * kw, "head": 200, "kw": kw}) for second, kw in powers]


def daytime(_, hour):
    return 100 * (8 <= hour < 20)


def site(bench, top, keys="", kw_at=daytime, days=31, step_s=900):
    made = bench(PLAIN + keys, top=UTC + top, spacing_s=step_s)
    made.feed(running(kw_at, days, step_s), start=JULY)
    return made


def station(bench, top, first, second, keys=("", "")):
    tables = {name: f'{PLAIN}station = "s"\n{own}' for name, own in zip("ab", keys, strict=True)}
    tables["b"] = tables["b"].replace('"d.', '"e.')
    made = bench(tables, top=UTC + top + POINTS.replace("devices.d", "devices.e"), spacing_s=900)
    made.feed(running(first), "a", JULY)
    made.feed(running(second), "b", JULY, device="e")
    return made


def bills(made, tariff=None, **options):
    with made.database.reading() as tx:
        return bill_rows(tx, select(tx, made.config, **options), tariff)


def advice(made, kind):
    with made.database.reading() as tx:
        return [row for row in advise(tx, select(tx, made.config), "us") if row["kind"] == kind]


def test_a_bill_names_what_set_each_demand_charge(bench_on_both):
    (row,) = bills(site(bench_on_both, T))
    assert (row["kwh"], row["energy_cost"], row["demand_cost"], row["cost"]) == approx((37_200, 6048, 2500, 8598))
    assert (row["pump"], row["coverage_pct"], row["note"]) == ("p", 100, None)
    assert [(each["hours"], each["peak_time"][:16], each["cost"]) for each in row["demand_charges"]] == [
        ("all hours", "2018-07-01T08:00", approx(1000)),
        ("16:00 to 21:00 on weekdays, June to September", "2018-07-02T16:00", approx(1500)),
    ]


@pytest.mark.parametrize("seed", range(4))
def test_days_add_up_to_their_bills_through_clock_changes_and_a_change_of_price(bench, seed):
    chance = random.Random(seed)
    zone, first = [("America/Chicago", "02-20"), ("Australia/Lord_Howe", "09-15")][seed % 2]
    changed = f"2025-{int(first[:2]) + 1:02}-{chance.randint(10, 28)}"
    top = f"""timezone = "{zone}"
        [tariff]
        price_per_kwh = 0.1
        demand_per_kw = 9
        fixed_per_month = 40
        billing_day = {chance.randint(1, 28)}
        ratchet = {{ share = "90 %", months = 3 }}
        blocks = [{{ up_to = "100 kWh/kW", price_per_kwh = 0.2 }}]
        periods = [{{ price_per_kwh = 0.3, demand_per_kw = 4, from_hour = 1, to_hour = 4 }}]
        changes = [{{ from = {changed}, price_per_kwh = 0.15, fixed_per_month = 70 }}]
    """
    made, sizes = bench(PLAIN, top=top, spacing_s=900), [chance.choice([0, 40, 50, 60]) for _ in range(46)]
    made.feed(running(lambda day, hour: sizes[day] * (hour < 18), 45), start=at(f"2025-{first}T05:15Z"))
    days = made.history("day")
    for bill in bills(made):
        assert sum(day["cost"] for day in days if bill["start"] <= day["start"] < bill["end"]) == approx(bill["cost"])


def test_a_station_has_one_bill_and_a_pump_with_its_own_tariff_another(bench):
    rural = "[tariffs.rural]\nprice_per_kwh = 0.2\nper_hp_month = 2\n"
    made = station(bench, T + rural, daytime, lambda _, hour: 50 * (hour < 9), ('motor_power = "150 hp"', ""))
    (whole,), (own,), (other,) = bills(made), bills(made, pump="b"), bills(made, "rural")
    assert (whole["station"], whole["pump"], whole["peak_kw"], whole["fixed_cost"]) == ("s", None, 150, 50)
    assert (own["peak_kw"], own["fixed_cost"]) == (50, 0)
    assert (other["energy_cost"], other["cost"]) == (approx(0.2 * 31 * 1650), None)
    assert "needs the motor_power of b" in other["note"]
    with pytest.raises(InputError, match='no tariff "rurall"; did you mean "rural"'):
        bills(made, "rurall")


def test_a_stations_tariff_needs_no_header(tmp_path):
    text = (
        f'[tariffs.rural]\nprice_per_kwh = 0.2\n{POINTS}[stations.s]\ntariff = "rural"\n[pumps.p]\n{PLAIN}station = "s"'
    )
    assert {name: pump.tariff for name, pump in write_config(tmp_path, text).pumps.items()} == {"p": "rural"}


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ("demand_minutes = 20", "tariff.demand_minutes: must be 15 or 30"),
        ('holidays = ["July 4"]', 'tariff.holidays: "July 4" is not a date'),
        ('ratchet = { share = "80 %", months = 11 }', "needs demand_per_kw"),
        ('blocks = [{ up_to = "5 gal", price_per_kwh = 1 }]', "tariff.blocks.up_to: .* unit of volume"),
        ("blocks = [{ up_to = '9 kWh', price_per_kwh = 1 }, { up_to = '9 kWh', price_per_kwh = 2 }]", "above the last"),
        ("periods = [{ from_hour = 3 }]", "a period needs price_per_kwh"),
        ("changes = [{ price_per_kwh = 1 }]", "tariff.changes.from"),
        ("changes = [{ from = 2026-01-01, price_per_kw = 1 }]", 'did you mean "price_per_kwh"'),
        ('currency = "EUR"\n[tariffs.b]\nprice_per_kwh = 1\ncurrency = "USD"', "the same currency"),
        (f'{POINTS}[pumps.p]\n{PLAIN}tariff = "rural"', r"pumps.p.tariff: there is no \[tariffs.rural\]"),
    ],
)
def test_a_mistake_in_a_tariff(tmp_path, keys, problem):
    with pytest.raises(InputError, match=problem):
        write_config(tmp_path, f"[tariff]\nprice_per_kwh = 0.1\n{keys}")


def test_hourly_rows_give_a_demand_only_where_a_run_lasts(bench):
    (row,) = bills(site(bench, T, kw_at=lambda day, hour: (20 + 2 * day) * (hour % 3 == 0), step_s=3600))
    assert (row["peak_kw"], row["demand_cost"], row["cost"], row["fixed_cost"]) == (None, None, None, 50)
    assert "do not show the 15-minute demand" in row["note"]


def test_daily_rows_give_no_charge_that_depends_on_the_hour(bench):
    (row,) = bills(site(bench, T, kw_at=lambda day, _: 50 + day % 3, step_s=86400))
    assert (row["energy_cost"], row["demand_cost"], row["fixed_cost"]) == (None, None, 50)
    assert "hours of use" in row["note"]


@pytest.mark.parametrize(
    ("heading", "row", "encoding"),
    [
        ("time,price", "{:%Y-%m-%d %H:%M},{:.4f}", "utf-8"),
        ("Day-ahead prices\n\nZeit;Preis (ct/kWh)", "{:%d.%m.%Y %H:%M};{:.2f}", "utf-16"),
        ("Node,Time,LMP ($/MWh)", "N1,{:%Y-%m-%dT%H:%M}Z,{:.1f}", "utf-8-sig"),
    ],
)
def test_hourly_prices_from_a_file(bench, tmp_path, heading, row, encoding):
    times = 100 if "ct/" in heading else 1000 if "MWh" in heading else 1
    lines = [row.format(local(JULY + 3_600_000 * hour), times * 0.01 * (hour % 24)) for hour in range(24 * 30)]
    lines = [re.sub(r"\.(\d\d)$", r",\1", line) if ";" in row else line for line in lines]
    (tmp_path / "prices.csv").write_text("\r\n".join([heading, *lines]), encoding)
    made = site(bench, '[tariff]\nprice_per_kwh = 0.5\nprices_file = "prices.csv"')
    (bill,) = bills(made)
    assert (bill["cost"], made.total()["cost"]) == approx((30 * sum(range(8, 20)) + 1200 * 0.5,) * 2)
    assert "has none for 3 % of the energy" in bill["note"]


def test_a_file_of_prices_that_cannot_be_used_withholds_the_costs(bench, tmp_path):
    (tmp_path / "prices.csv").write_text("time,price\n2018-07-01 00:00,85\n2018-07-01 01:00,92\n")
    made = site(bench, '[tariff]\nprice_per_kwh = 0.5\nprices_file = "prices.csv"', days=2)
    assert (made.total()["kwh"], made.total()["cost"]) == (approx(2400), None)
    with pytest.raises(InputError, match="too much for a kWh"):
        bills(made)
    assert "too much for a kWh" in run(tmp_path, "check", status=2).stderr


def test_the_command_the_route_and_the_pages(bench, client, tmp_path):
    made = site(bench, T + "[tariffs.flat]\nprice_per_kwh = 0.2\n")
    said = run(tmp_path, "bill").stdout
    assert re.search(r"37,200 +100.0 +6,048.00 +2,500.00 +50.00 +8,598.00", said)
    assert "Demand for all hours: 100.0 kW at 2018-07-01 08:00, $1,000." in said
    web = client(made)
    by_command = json.loads(run(tmp_path, "bill", "--tariff", "flat", "--format", "json").stdout)
    assert web.get("/api/v1/bill?tariff=flat").json() == by_command
    assert by_command[0]["cost"] == approx(7440)
    assert "8598" in web.get("/api/v1/bill?format=csv").text
    for page in ("/pumps/p", "/report"):
        assert re.search(r'id="bills".*\$8,598', web.get(page).text, re.S)


def test_with_no_storage_nothing_can_move(bench):
    assert advice(site(bench, T), "off_peak") == []


@pytest.mark.parametrize(
    ("storage", "hours", "saving"),
    [
        ("1.2 MG", "16:00 to 21:00", 87 * 400 * 0.18 + 4 * 1500),
        ("0.2 MG", "16:00 to 18:00", 87 * 200 * 0.18),
        ("50 kgal", None, None),
    ],
)
def test_off_peak_stays_within_the_storage(bench, storage, hours, saving):
    """An hour is 96,000 gal. August 2017 to July 2018 has 87 weekdays from June to September."""
    rows = advice(site(bench, T, f'storage = "{storage}"'), "off_peak")
    assert [row["cost_per_year"] for row in rows] == ([approx(saving)] if saving else [])
    for row in rows:
        assert f"Keep p off from {hours} on weekdays, June to September." in row["message"]
        assert "if it runs like this all year" in row["message"]


def test_a_pump_that_never_stops_has_no_hours_to_move_to(bench):
    assert advice(site(bench, T, 'storage = "9 MG"', lambda *_: 100), "off_peak") == []


def test_a_season_leaves_out_the_other_months(bench):
    (row,) = advice(site(bench, T, 'storage = "2 MG"\nseason = [7, 8]'), "off_peak")
    assert row["cost_per_year"] == approx((22 + 23) * 400 * 0.18 + 2 * 1500)
    assert "over its season, July to August" in row["message"]


def test_a_stray_run_in_the_peak_hours(bench):
    made = site(bench, T, "season = [7]", lambda day, hour: 100 * (hour < 12 or (day, hour) == (9, 17)))
    (row,) = advice(made, "peak")
    assert row["cost_per_year"] == approx(1500)
    assert "At 2018-07-10 17:00, a short run of p set a demand of 100 kW" in row["message"]


def test_pumps_that_seldom_overlap(bench):
    top = "[tariff]\nprice_per_kwh = 0.1\ndemand_per_kw = 10\n"
    (row,) = advice(station(bench, top, daytime, lambda _, hour: 60 * (hour < 8.5)), "peak")
    assert row["cost_per_year"] == approx(12 * 600)
    assert "stagger a and b" in row["message"]


def test_pumps_that_need_to_run_together_are_left_alone(bench):
    assert advice(station(bench, T, daytime, lambda _, hour: 60 * (10 <= hour < 18)), "peak") == []


@pytest.mark.parametrize(("extra_kw", "lost_flow"), [(6, 0), (0, 0.1)])
def test_a_drop_costs_demand_only_if_it_draws_more_power(bench, extra_kw, lost_flow):
    def each_day(day):
        values = duty(extra_kw=extra_kw * (day > 8))
        return values | {"flow": values["flow"] * (1 - lost_flow * (day > 8))}

    top = re.sub(r"(price_per_kwh = ).*", r"\g<1>0.07\ndemand_per_kw = 18", QUICK)
    (alert,) = replayed(fed(bench, well_rows(17, each_day, hours=(6, 10)), top=top))
    assert alert.cost_per_year == approx(0.07 * alert.kwh_per_year + 12 * 18 * extra_kw, rel=0.05)


def test_a_pump_that_never_stops_leaves_no_turn_for_another(bench):
    assert advice(station(bench, T, lambda *_: 100, lambda _, hour: 60 * (hour < 2)), "peak") == []


@pytest.mark.parametrize(("count_kwh", "demand_cost"), [(1, approx(600)), (40, None)])
def test_the_demand_of_a_kwh_counter(bench, count_kwh, demand_cost):
    """60 kW from 09:00 to 18:00, in a record that starts at rest."""
    made = bench('energy = "d.kwh"', top=UTC + "[tariff]\nprice_per_kwh = 0.1\ndemand_per_kw = 10", spacing_s=900)
    used = [0, *accumulate(15 * (36 <= step % 96 < 72) for step in range(31 * 96))]
    made.feed([(900 * step, {"kwh": 1000 + kwh - kwh % count_kwh}) for step, kwh in enumerate(used)], start=JULY)
    assert bills(made)[0]["demand_cost"] == demand_cost
    assert (made.total()["cost"] is None) == (demand_cost is None)
    assert advice(made, "peak") == []


def test_prices_that_are_headed_as_utc(bench, tmp_path):
    rows = (f"{local(JULY + 3_600_000 * hour):%F %R},{0.01 * (hour % 24):.2f}" for hour in range(72))
    (tmp_path / "prices.csv").write_text("\n".join(["datetime_beginning_utc,price", *rows]))
    made = bench(PLAIN, top='timezone = "America/Chicago"\n[tariff]\nprices_file = "prices.csv"', spacing_s=900)
    made.feed(running(daytime, days=2), start=JULY)
    assert made.total()["cost"] == approx(2 * sum(range(8, 20)))

"""Bills against values worked out by hand from published tariffs."""

import random
from datetime import UTC, date, datetime
from math import isnan
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from pumpmon.analysis.bills.bill import Service, bills_of
from pumpmon.analysis.bills.calendar import billing_spans, table_of
from pumpmon.analysis.bills.hours import in_words
from pumpmon.analysis.bills.load import Load
from pumpmon.analysis.bills.yearly import duty_of
from pumpmon.config.tariff import PricePeriod, Tariff
from pumpmon.times import DAY_MS, INTERVAL_MS, iso
from tests.support.station import at

PEAK = {"months": [6, 7, 8, 9], "weekdays": ["mon", "tue", "wed", "thu", "fri"], "from_hour": 16, "to_hour": 21}
T = {"price_per_kwh": 0.12, "demand_per_kw": 10, "fixed_per_month": 50}
T |= {"periods": [PEAK | {"price_per_kwh": 0.30, "demand_per_kw": 15}]}
JULY, YEAR = ("2018-07-01", "2018-08-01"), ("2018-01-01", "2019-01-01")


def daytime(moment):
    return 100 * (8 <= moment.hour < 20)


def mornings(moment):
    return 100 * (moment.hour < 12)


def bills(table, dates, kw_at=daytime, **service):
    tariff = Tariff.model_validate(table)
    spans = billing_spans(tariff, UTC, *(at(f"{day}T00:00Z") for day in dates))
    times = range(spans[0][0], spans[-1][1], INTERVAL_MS)
    kw = np.array([kw_at(datetime.fromtimestamp(time / 1000, UTC)) for time in times], float)
    return bills_of(Load(spans[0][0], kw / 4, kw, np.ones(len(kw), bool)), spans, Service(tariff, UTC, **service))


def cost(*args, **keys):
    return sum(bill.energy_cost + bill.demand_cost + bill.fixed_cost for bill in bills(*args, **keys))


def test_time_of_use_with_two_demand_charges():
    (bill,) = bills(T, JULY)
    assert (bill.kwh, bill.energy_cost, bill.demand_cost, bill.fixed_cost) == approx((37_200, 6048, 2500, 50))
    assert [iso(each.peak_ms, UTC)[:16] for each in bill.demands] == ["2018-07-01T08:00", "2018-07-02T16:00"]
    assert cost(T | {"holidays": [date(2018, 7, 4)]}, JULY) == approx(8526)
    assert cost(T, ("2026-07-01", "2026-08-01")) == approx(8670)


def test_the_same_water_off_peak():
    assert (cost(T, JULY, mornings), cost(T, YEAR), cost(T, YEAR, mornings)) == approx((5514, 77_352, 65_160))
    stray = datetime(2018, 7, 10, 17, tzinfo=UTC)
    assert cost(T, JULY, lambda moment: mornings(moment) + 100 * (moment == stray)) == approx(5514 + 1507.5)


def test_blocks_by_the_demand():
    """Medina Electric Cooperative's irrigation rate."""
    blocks = [{"up_to": "200 kWh/kW", "price_per_kwh": 0.1278}, {"up_to": "400 kWh/kW", "price_per_kwh": 0.0778}]
    medina = {"price_per_kwh": 0.055, "demand_per_kw": 3.25, "fixed_per_month": 35, "blocks": blocks}
    assert cost(medina, JULY) == approx(4254.16)


def test_blocks_and_a_charge_by_the_horsepower():
    """Park Electric Cooperative's irrigation rate, with its season as one bill."""
    park = {"price_per_kwh": 0.053, "per_hp_month": 19, "blocks": [{"up_to": "500 kWh/hp", "price_per_kwh": 0.068}]}
    assert cost(park, JULY, lambda _: 80_000 / 744, hp=100) == approx(6890)
    (unknown,) = bills(park, JULY)
    assert isnan(unknown.energy_cost)
    assert isnan(unknown.fixed_cost)


def test_a_ratchet():
    table = {"price_per_kwh": 0, "demand_per_kw": 10, "ratchet": {"share": "80 %", "months": 11}}
    found = bills(table, ("2018-01-01", "2019-08-01"), lambda moment: 100 if f"{moment:%Y%m}" == "201807" else 40)
    assert [bill.demand_cost for bill in found] == approx([400] * 6 + [1000] + [800] * 11 + [400])


def test_a_low_power_factor_and_half_hours():
    """Klickitat PUD bills 30-minute demand, and 1 % more for each 1 % of power factor under 97 %."""
    table = {"price_per_kwh": 0, "demand_per_kw": 1, "demand_minutes": 30}
    assert cost(table | {"power_factor": {"billed": "85 %", "least": "97 %"}}, JULY) == approx(112)
    assert cost(table, JULY, lambda moment: 100 * ((moment.hour, moment.minute) in ((8, 15), (8, 30)))) == approx(50)


def test_a_billing_day_and_a_change_within_a_bill():
    change = {"from": date(2018, 8, 1), "price_per_kwh": 0.2, "demand_per_kw": 20, "fixed_per_month": 62}
    table = {"price_per_kwh": 0.1, "demand_per_kw": 10, "fixed_per_month": 31, "billing_day": 12, "changes": [change]}
    (bill,) = bills(table, ("2018-07-20", "2018-07-21"))
    assert (iso(bill.start_ms, UTC)[:10], iso(bill.end_ms, UTC)[:10]) == ("2018-07-12", "2018-08-12")
    assert bill.energy_cost == approx(1200 * (20 * 0.1 + 11 * 0.2))
    assert (bill.demand_cost, bill.fixed_cost) == approx(((20 * 1000 + 11 * 2000) / 31, 20 + 22))


def test_a_month_too_short_for_its_billing_day():
    found = bills({"price_per_kwh": 1, "billing_day": 31}, ("2018-02-01", "2018-03-01"))
    assert [iso(bill.start_ms, UTC)[:10] for bill in found] == ["2018-01-31", "2018-02-28"]


@pytest.mark.parametrize("seed", range(20))
def test_a_bills_intervals_add_up_to_it(seed):
    chance = random.Random(seed)
    zone = ZoneInfo(chance.choice(["America/Chicago", "Australia/Lord_Howe", "Asia/Kathmandu", "America/Santiago"]))
    change = {"from": date(2018, chance.randint(2, 11), chance.randint(1, 28)), "demand_per_kw": 7, "periods": []}
    table = T | {"billing_day": chance.randint(1, 31), "demand_minutes": chance.choice([15, 30]), "changes": [change]}
    tariff = Tariff.model_validate(table | {"ratchet": {"share": 0.9, "months": 6}})
    spans = billing_spans(tariff, zone, at("2018-01-05T00:00Z"), at("2018-12-05T00:00Z"))
    count = (spans[-1][1] - spans[0][0]) // INTERVAL_MS
    kw = np.random.default_rng(seed).exponential(30, count) * (np.arange(count) // 5000 % 2)  # Some bills are idle.
    for bill in bills_of(Load(spans[0][0], kw / 4, kw, np.ones(count, bool)), spans, Service(tariff, zone)):
        assert bill.by_use.sum() + bill.by_time.sum() == approx(bill.energy_cost + bill.demand_cost + 50)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (PEAK, "16:00 to 21:00 on weekdays, June to September"),
        ({"from_hour": 22, "to_hour": 6.5, "months": [12, 1, 2]}, "22:00 to 06:30 every day, December to February"),
        ({"weekdays": ["mon", "wed", "thu"], "months": [3]}, "all day on Monday and Wednesday to Thursday, March"),
    ],
)
def test_hours_in_words(keys, words):
    assert in_words(table_of(PricePeriod(price_per_kwh=1, **keys))) == words


def test_what_a_yearly_figure_rests_on():
    summer = at("2025-05-01T00:00Z"), at("2025-08-01T00:00Z")
    assert duty_of(summer, None, UTC)[1:] == (approx(365 / 92), "if it runs like this all year")
    assert duty_of(summer, [5, 6, 7, 8, 9], UTC)[1:] == (approx(153 / 92), "over its season, May to September")
    since_spring = duty_of((at("2025-03-01T00:00Z"), summer[1]), [5, 6, 7, 8, 9], UTC)
    assert (since_spring.spans[0][0], since_spring.times) == (summer[0], approx(153 / 92))
    assert duty_of((summer[1] - 365 * DAY_MS, summer[1]), [5], UTC)[1:] == (1, "if it runs as in the past year")

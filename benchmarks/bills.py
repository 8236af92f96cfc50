"""Random tariffs and loads, billed by pumpmon and by NREL's PySAM.

PySAM's year has 365 days and starts on a Monday, as 2018 does. It cannot express holidays, a billing day, dated
prices or charges by the horsepower, so tests/analysis/test_bills.py has those, worked out by hand.
"""

import os
import random
from datetime import UTC, datetime, timedelta

import numpy as np
from PySAM import Utilityrate5

from pumpmon.analysis.bills.bill import Service, bills_of
from pumpmon.analysis.bills.calendar import billing_spans
from pumpmon.analysis.bills.load import Load
from pumpmon.config.tariff import Tariff

START = datetime(2018, 1, 1, tzinfo=UTC)
START_MS, QUARTERS = 1000 * round(START.timestamp()), 365 * 96
WEEKDAYS, WEEKEND = ["mon", "tue", "wed", "thu", "fri"], ["sat", "sun"]
NO_LIMIT = 1e38


def draw_load(chance):
    """Up to three pumps, each with runs of random length, and a season."""
    kw = np.zeros(QUARTERS)
    for _ in range(chance.randint(1, 3)):
        size, duty, run, at = chance.uniform(5, 400), chance.uniform(0.05, 0.8), chance.uniform(2, 60), 0
        months = set(chance.sample(range(1, 13), chance.randint(4, 12)))
        while (at := at + round(chance.expovariate(duty / run / (1 - duty)))) < QUARTERS:
            length = 1 + round(chance.expovariate(1 / run))
            if (START + timedelta(minutes=15 * at)).month in months:
                kw[at : at + length] += size * chance.uniform(0.85, 1.15)
            at += length
    return kw + chance.choice([0, 0.4])


def draw_tariff(chance):
    """Periods of energy may overlap. Those of demand do not, as PySAM gives each hour to one."""

    def hours(first, last):
        keys = {"from_hour": first, "to_hour": last}
        if chance.random() < 0.6:
            keys["months"] = sorted(chance.sample(range(1, 13), chance.randint(2, 8)))
        return keys | chance.choice([{}, {"weekdays": WEEKDAYS}, {"weekdays": WEEKDAYS}, {"weekdays": WEEKEND}])

    table = {"price_per_kwh": chance.uniform(0.04, 0.2), "fixed_per_month": chance.choice([0, 35, 410.5])}
    table |= {"demand_per_kw": chance.choice([0, chance.uniform(2, 25)]), "demand_minutes": chance.choice([15, 30])}
    periods = [
        hours(*chance.sample(range(24), 2)) | {"price_per_kwh": chance.uniform(0.02, 0.5)}
        for _ in range(chance.randint(0, 3))
    ]
    edges = sorted(chance.sample(range(25), 4))
    for first, last in (edges[:2], edges[2:])[: chance.randint(0, 2)]:
        periods.append(hours(first, last) | {"demand_per_kw": chance.uniform(2, 20)})
    if table["demand_per_kw"] and chance.random() < 0.4:
        table["ratchet"] = {"share": chance.choice([0.5, 0.8, 1.0]), "months": chance.randint(1, 11)}
    if chance.random() < 0.4:
        unit, size = chance.choice([("kWh", 10_000), ("kWh/kW", 120)])
        limits = np.cumsum([size * chance.uniform(0.3, 1.5) for _ in range(chance.randint(1, 3))])
        table["blocks"] = [
            {"up_to": f"{limit:.0f} {unit}", "price_per_kwh": chance.uniform(0.04, 0.2)} for limit in limits
        ]
    elif chance.random() < 0.3:
        table["prices_file"] = "prices.csv"
    return table | {"periods": periods}


def schedules(periods):
    """PySAM's two tables of a period's number, by month and hour. Number 1 is for the hours outside every period."""

    def number(month, hour, days):
        for at, each in enumerate(periods):
            first, last = each["from_hour"], each["to_hour"]
            in_hours = first <= hour < last if first < last else hour >= first or hour < last
            if in_hours and month in each.get("months", [month]) and each.get("weekdays", days) == days:
                return at + 2
        return 1

    return [
        [[number(month, hour, days) for hour in range(24)] for month in range(1, 13)] for days in (WEEKDAYS, WEEKEND)
    ]


def by_pysam(table, kw, listed):
    model = Utilityrate5.new()
    steps = 2 if table["demand_minutes"] == 30 else 1  # PySAM's demand is over one of its steps.
    load = kw.reshape(-1, steps).mean(axis=1)
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": [0.0] * len(load), "degradation": [0]})
    model.Load.assign({"load": load.tolist(), "load_escalation": [0]})
    priced = [each for each in table["periods"] if "price_per_kwh" in each]
    demanded = [each for each in table["periods"] if "demand_per_kw" in each]
    blocks = [(*each["up_to"].split(), each["price_per_kwh"]) for each in table.get("blocks", [])]
    unit = int(any(spelt == "kWh/kW" for _, spelt, _ in blocks))
    tiers = [*((float(limit), price) for limit, _, price in blocks), (NO_LIMIT, table["price_per_kwh"])]
    rates = {
        "en_electricity_rates": 1,
        "rate_escalation": [0],
        "ur_metering_option": 2 if listed is not None else 0,
        "ur_monthly_fixed_charge": table["fixed_per_month"],
        "ur_ec_tou_mat": [
            [number, tier, limit, unit, period["price_per_kwh"] if period else price, 0]
            for number, period in enumerate([None, *priced], 1)
            for tier, (limit, price) in enumerate(tiers, 1)
        ],
        "ur_dc_enable": 1,
        "ur_dc_flat_mat": [[month, 1, NO_LIMIT, table["demand_per_kw"]] for month in range(12)],
        "ur_dc_tou_mat": [
            [at, 1, NO_LIMIT, each["demand_per_kw"] if each else 0] for at, each in enumerate([None, *demanded], 1)
        ],
    }
    rates["ur_ec_sched_weekday"], rates["ur_ec_sched_weekend"] = schedules(priced)
    rates["ur_dc_sched_weekday"], rates["ur_dc_sched_weekend"] = schedules(demanded)
    if ratchet := table.get("ratchet"):
        rates |= {
            "ur_enable_billing_demand": 1,
            "ur_billing_demand_minimum": 0,
            "ur_billing_demand_lookback_period": ratchet["months"],
            "ur_billing_demand_lookback_percentages": [[100 * ratchet["share"], 1]] * 12,
            "ur_dc_billing_demand_periods": [[number, 1] for number in range(1, len(demanded) + 2)],
            "ur_yearzero_usage_peaks": [0] * 12,
        }
    if listed is not None:
        rates |= {"ur_en_ts_buy_rate": 1, "ur_ts_buy_rate": listed[::steps].tolist()}
    model.ElectricityRates.assign(rates)
    model.execute()
    return np.array(model.Outputs.year1_monthly_utility_bill_wo_sys)


def by_pysam_in_two(table, kw, listed):
    """PySAM's ratchet would raise the periods' demand too, so those charges are billed apart, and added."""
    of_demand = [each for each in table["periods"] if "demand_per_kw" in each]
    if "ratchet" not in table or not of_demand:
        return by_pysam(table, kw, listed)
    nothing = {"price_per_kwh": 0, "fixed_per_month": 0, "demand_per_kw": 0, "demand_minutes": table["demand_minutes"]}
    the_rest = table | {"periods": [each for each in table["periods"] if each not in of_demand]}
    return by_pysam(the_rest, kw, listed) + by_pysam(nothing | {"periods": of_demand}, kw, None)


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "12000-12199").split("-"))
    errors = []
    for seed in range(first, last + 1):
        chance = random.Random(seed)
        table, kw = draw_tariff(chance), draw_load(chance)
        listed = np.repeat([chance.uniform(0.01, 0.4) for _ in range(8760)], 4) if "prices_file" in table else None
        tariff = Tariff.model_validate(table)
        spans = billing_spans(tariff, UTC, START_MS, START_MS + QUARTERS * 900_000)
        bills = bills_of(
            Load(START_MS, kw / 4, kw, np.ones(QUARTERS, bool)), spans, Service(tariff, UTC, listed_prices=listed)
        )
        ours = np.array([bill.energy_cost + bill.demand_cost + bill.fixed_cost for bill in bills])
        theirs = by_pysam_in_two(table, kw, listed)
        errors.append(float((abs(ours - theirs) / np.maximum(theirs, 1)).max()))
        if errors[-1] > 1e-5:
            print(f"seed {seed} differs by {errors[-1]:.2%} in a month: {table}")
    agreed = sum(error <= 1e-5 for error in errors)
    print(f"{agreed} of {len(errors)} agree to a cent in $1,000 each month; the worst is {1e5 * max(errors):.2g} cents")

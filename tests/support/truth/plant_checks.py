"""Holds what pumpmon says of an ordinary plant against the truth."""

import random
import shutil
from itertools import pairwise, takewhile
from types import SimpleNamespace

from pumpmon.alerts.replay import replay
from pumpmon.errors import InputError
from pumpmon.store.pumps import stored_pumps
from tests.support.station import write_config
from tests.support.truth.feeding import Site
from tests.support.truth.plants import Plant

FIGURES = ("kwh", "gallons", "kwh_per_kgal", "efficiency_pct")
TOLERANCE, AGREEMENT, EFFICIENCY_POINTS, ENOUGH_PCT = 0.03, 0.01, 2, 95
POLLED_EVERY = 4  # seeds
# Each problem has one of these after the plant's description.
REFUSED, ALERT, COVERAGE, WRONG, WITHHELD, DIFFERS = "refused", "alert", "coverage", "wrong", "withheld", "differs"


def problems(seed, folder, with_a_fault=False):
    """Everything that is wrong with one seed's figures and alerts, a line for each. `folder` is made, and removed."""
    plant, sites, found = Plant(seed, with_a_fault), [], []
    folder.mkdir()
    try:
        for path in ("imported", "polled") if seed % POLLED_EVERY == 0 else ("imported",):
            sites.append(site := _site(plant, folder, path))
            if path == "imported":
                site.load_all()
            else:
                site.poll()
            found += [f"{kind}: {path}, {text}" for kind, text in _judge(plant, site)]
        if len(sites) > 1:
            found += _differences(*(_row(site, plant.times[0], plant.times[-1]) for site in sites))
    except InputError as error:
        found.append(f"{REFUSED}: {' '.join(str(error).replace(str(folder), '').split())}")
    finally:
        for site in sites:
            site.database.close()
        shutil.rmtree(folder)
    return [f"{plant}: {problem}" for problem in found]


def kinds_of(found):
    return {problem.split("): ", 1)[1].split(":", 1)[0] for problem in found}


def _site(plant, folder, name):
    case = SimpleNamespace(
        pump=plant,
        instruments=plant.meters,
        times=plant.times,
        shown=plant.shown,
        events={},
        clock_errors=[0.0] * len(plant.times),
        chance=random.Random(plant.seed),
    )
    site = Site(case, folder, name)
    # A Site's detector never ends its learning. Here it must, since its alerts count too.
    site.config = write_config(site.folder, f'timezone = "UTC"\n{plant.meters.configuration()}')
    return site


def _row(site, start, end):
    rows = site.history("total", start, end)
    return rows[0] if rows else dict.fromkeys(FIGURES) | {"coverage_pct": 0}


def _differences(imported, polled):
    for field in FIGURES:
        first, second = imported[field], polled[field]
        if (first is None) != (second is None) or (first is not None and abs(first - second) > AGREEMENT * abs(first)):
            yield f"{DIFFERS}: {field} is {first} imported, and {second} polled"


def _judge(plant, site):
    first, middle, last = (plant.times[row] for row in (0, len(plant.times) // 2, -1))
    whole = _row(site, first, last)
    if not plant.fault:
        with site.database.reading() as tx:
            alerts = replay(tx, site.config, stored_pumps(tx)["p"], round(1000 * last) + 1)
        if alerts:
            yield ALERT, f"{len(alerts)} in all, first {alerts[0].kind}: {' '.join(alerts[0].message.split())}"
        if not plant.has("power_only") and not (whole["coverage_pct"] or 0) > ENOUGH_PCT:
            yield COVERAGE, f"only {whole['coverage_pct'] or 0:.1f} %"
    found = list(_figures(plant, whole, first, last))
    yield from found
    # Errors can cancel over the whole record.
    for half, (start, end) in () if found or plant.fault else (("first", (first, middle)), ("second", (middle, last))):
        for kind, text in _figures(plant, _row(site, start, end), start, end):
            yield kind, f"{text}, in the {half} half"


def _is_long(plant, truth, tank_is_level):
    """Whether the rows, the counts and the tank leave an error that is small beside the tolerance."""
    counts = plant.meters.counts
    return (
        truth.run_s >= (6 if plant.is_averaged else 100) * plant.spacing
        and all(getattr(truth, name) >= 300 * counts[name] for name in ("kwh", "gallons") if name in counts)
        and (tank_is_level or truth.gallons >= 100 * plant.tank_gallons)
    )


def _truths(plant, start, end):
    """The truth of the period, and then of each part of it that a ratio may speak for when there is a fault."""
    whole = plant.between(start, end)
    if not plant.fault:
        return [whole]
    times = plant.times[plant.fault.first - 1 : plant.fault.end + 1]
    sound = with_its_stops = whole.plus(plant.between(times[0], times[-1]), -1)
    for low, high in pairwise(times):
        if (row := plant.between(low, high)).run_s < 1e-3:
            with_its_stops = with_its_stops.plus(row)
    return [whole, sound, with_its_stops]


def _share_in_unfinished_runs(plant, start, end):
    """After a tank, nothing can tell the water of a run that the record's first or last row cuts short."""
    rows = [plant.between(low, high).gallons for low, high in pairwise(plant.times)]
    cut_short = 0.0
    if start == plant.times[0]:
        cut_short += sum(takewhile(lambda gallons: gallons > 1e-6, rows))
    if end == plant.times[-1]:
        cut_short += sum(takewhile(lambda gallons: gallons > 1e-6, reversed(rows)))
    return cut_short / plant.between(start, end).gallons


def _figures(plant, row, start, end):
    truths = _truths(plant, start, end)
    is_whole = (start, end) == (plant.times[0], plant.times[-1])
    if not all(_is_long(plant, truth, is_whole and not plant.fault) for truth in truths):
        return
    true = {
        "kwh": [truths[0].kwh],
        "gallons": [truths[0].gallons],
        "kwh_per_kgal": [1000 * truth.kwh / truth.gallons for truth in truths],
        "efficiency_pct": [100 * truth.water_kwh / truth.running_kwh for truth in truths],
    }
    unknowable = FIGURES[1:] if plant.has("power_only") else FIGURES[3:] if plant.has("no_gauge") else ()
    for field in FIGURES:
        stated, low, high = row[field], min(true[field]), max(true[field])
        is_efficiency = field == "efficiency_pct"
        if stated is None:
            may_be_withheld = is_efficiency and (plant.rows_hold_stops or plant.has("after_tank"))
            if not (plant.fault or may_be_withheld or field in unknowable):
                yield WITHHELD, field
        elif field in unknowable:
            yield WRONG, f"{field} is {stated:.5g}, with no instrument to give it"
        else:
            slack = (
                max(row["efficiency_uncertainty_pct"] or 0, EFFICIENCY_POINTS) if is_efficiency else TOLERANCE * high
            )
            may_fall_short = plant.fault and field in ("kwh", "gallons")
            if field == "gallons" and plant.has("after_tank"):
                low *= 1 - _share_in_unfinished_runs(plant, start, end)
            if stated > high + slack or (stated < low - slack and not may_fall_short):
                band = f" ± {slack:.1f}" * is_efficiency
                yield (
                    WRONG,
                    f"{field} is {stated:.5g}{band} for {true[field][0]:.5g} ({stated / true[field][0] - 1:+.1%})",
                )

"""The diagnosis and the advice on whole plants from EPANET, each with a known cause or with none.

It is tuned on seeds under 1000 (SEEDS=0-799), and reported on others. SHOW=1 prints a line for each plant, and SHOW=2
its messages too. KEEP=folder keeps each plant's database, pumpmon.toml and truth.json. A later run then only reads
the alert and the advice again, so empty the folder after a change to the plants, the measuring or the detector.
"""

import json
import os
import shutil
import statistics
import textwrap
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pumpmon.alerts.judging import rejudge
from pumpmon.alerts.present import present_shortfall
from pumpmon.config.load import load_config
from pumpmon.query.advice import advise
from pumpmon.query.scope import select
from pumpmon.store.migrate import open_database
from tests.support.station import Bench

TOP = """timezone = "UTC"
[tariff]
price_per_kwh = 0.12
[devices.d.points.lift]
column = "lift"
unit = "ft"
"""
# A cause must be listed if it makes this share of the drop.
MAIN_SHARE = 1 / 3
MOST_SEEDS_SHOWN = 12


@dataclass(frozen=True)
class Truth:
    """What is kept of a plant, in a form that can be read without EPANET."""

    seed: int
    scenario: str
    group: str  # the scenario, or for wear with a trouble, the explanation of the trouble
    traits: list[str]
    is_sound: bool
    is_metered: bool
    is_ramp: bool  # of the first change, which is the wear if there is any
    has_fault: bool
    causes: dict[str, float]
    drop: float

    @property
    def main_causes(self):
        return {name for name, share in self.causes.items() if share >= MAIN_SHARE}


class Saying(NamedTuple):
    """An alert, or a row of advice."""

    kind: str
    explanations: list[str]
    message: str


class Case(NamedTuple):
    truth: Truth
    alert: Saying | None
    suspect: str | None
    advice: list[Saying]

    @property
    def sayings(self):
        return [self.alert, *self.advice] if self.alert else self.advice

    @property
    def explanations(self):
        return list(dict.fromkeys(name for saying in self.sayings for name in saying.explanations))

    @property
    def lists_the_causes(self):
        return self.truth.main_causes <= set(self.explanations)

    @property
    def lists_the_largest_cause(self):
        return max(self.truth.causes, key=self.truth.causes.get) in self.explanations

    @property
    def blames_the_pump(self):
        """Whether a `repair` or `clogging` row leaves out a true cause, or is given where there is none."""
        causes, rows = self.truth.main_causes, [row for row in self.advice if row.kind in ("repair", "clogging")]
        return any(not causes or not causes <= set(row.explanations) for row in rows)

    def gets(self, kind):
        return any(row.kind == kind for row in self.advice)


def traits_of(site):
    flags = {
        "drive": site.has_drive,
        "held pressure": site.holds_pressure,
        "never stops": site.never_stops,
        "gauge drains": site.gauge_drains,
        "run signal": site.has_run_signal,
        "seasons": site.season > 0,
        "town on main": site.town_on_main > 0,
    }
    return [
        "well" if site.is_well else "booster",
        "metered" if site.is_metered else "constant",
        "flat power" if site.has_flat_power else "rising power",
        f"friction {site.friction:.0%}",
        *(name for name, is_so in flags.items() if is_so),
        f"{site.days} d of {site.row_minutes} min",
    ]


def build(folder, seed):
    """Feeds a plant to pumpmon. The truth is written last, so a folder that has one is complete."""
    # Importing here lets a run on kept plants do without wntr.
    from benchmarks.whole_plants import FAULTS, TROUBLES, draw

    plant = draw(seed)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    bench = Bench(folder, f"sqlite:///{folder}/pumpmon.db", plant.keys, TOP, spacing_s=60 * plant.site.row_minutes)
    with closing(bench.database):
        bench.feed(plant.rows)
        rejudge(bench.database, bench.config, bench.pumps["p"], 0)
    first, last = plant.changes[0], plant.changes[-1]
    truth = Truth(
        seed=seed,
        scenario=plant.scenario,
        group=f"wear + {FAULTS[last.name][0]}" if not plant.is_sound and last.name in TROUBLES else plant.scenario,
        traits=traits_of(plant.site),
        is_sound=plant.is_sound,
        is_metered=plant.site.is_metered,
        is_ramp=first.ramp_days > 0,
        has_fault=first.name in FAULTS,
        causes=plant.causes,
        drop=plant.drop,
    )
    # The site and the changes are there for whoever looks into one plant.
    kept = {"truth": asdict(truth), "site": asdict(plant.site), "changes": [asdict(each) for each in plant.changes]}
    (folder / "truth.json").write_text(json.dumps(kept, indent=1))


def read(folder):
    truth = Truth(**json.loads((folder / "truth.json").read_text())["truth"])
    config = load_config(folder / "pumpmon.toml")
    with closing(open_database(config.database)) as database, database.reading() as tx:
        scope = select(tx, config)
        alert, rows = present_shortfall(tx, config, scope.pumps[0], None), advise(tx, scope, "us")
    advice = [Saying(row["kind"], row["explanations"], row["message"]) for row in rows]
    if alert is None:
        return Case(truth=truth, alert=None, suspect=None, advice=advice)
    words = alert.message if not alert.cause or alert.cause in alert.message else f"{alert.message}\n{alert.cause}"
    saying = Saying(alert.kind, list(alert.explanation_names or ()), words)
    return Case(truth=truth, alert=saying, suspect=alert.suspect, advice=advice)


def one_plant(parent, keeps, seed):
    folder = parent / f"plant{seed}"
    if not (folder / "truth.json").exists():
        build(folder, seed)
    case = read(folder)
    if not keeps:
        shutil.rmtree(folder)
    return case


def show(case, with_messages):
    truth = case.truth
    causes = ", ".join(f"{name} {share:.0%}" for name, share in truth.causes.items())
    parts = [
        f"{truth.seed} {truth.scenario}, {'ramp' if truth.is_ramp else 'step'}, drop {truth.drop:z.1%} ({causes})",
        ", ".join(truth.traits),
        f"listed: {', '.join(case.explanations) or '-'}",
        f"suspect: {case.suspect or '-'}",
        f"kinds: {', '.join(saying.kind for saying in case.sayings) or '-'}",
    ]
    if case.sayings and not case.lists_the_causes:
        parts.append("NOT LISTED")
    print(" | ".join(parts), flush=True)
    if with_messages:
        for saying in case.sayings:
            print(textwrap.indent(f"{saying.kind}: {saying.message}", "    "))


def share(cases, test):
    return f"{sum(bool(test(case)) for case in cases) / len(cases):.1%} of {len(cases)}" if cases else "no such plants"


def count(cases, test):
    """How many pass a test, with the first of their seeds."""
    seeds = [str(case.truth.seed) for case in cases if test(case)]
    more = " ..." if len(seeds) > MOST_SEEDS_SHOWN else ""
    return f"{len(seeds)} of {len(cases)}" + (f" (seeds {' '.join(seeds[:MOST_SEEDS_SHOWN])}{more})" if seeds else "")


def median_explanations(cases):
    return f"{statistics.median(len(case.explanations) for case in cases):g}" if cases else "-"


def report(cases):
    faulty, sound = [case for case in cases if case.truth.has_fault], [case for case in cases if case.truth.is_sound]
    told = [case for case in cases if case.sayings and case.truth.causes]
    print("Where anything is said, the largest cause is listed:", share(told, lambda c: c.lists_the_largest_cause))
    print("  and every main cause:", share(told, lambda case: case.lists_the_causes))
    print("  not listed:", count(told, lambda case: not case.lists_the_causes))
    print("  median number of explanations:", median_explanations(told))
    print("Troubles about which anything is said:", share(faulty, lambda case: case.sayings))
    print("Sound pumps with a repair or clogging row that omits the cause:", count(sound, lambda c: c.blames_the_pump))
    behind = [case for case in sound if not case.truth.is_metered]
    print("Sound pumps behind a constant whose suspect is the pump:", count(behind, lambda c: c.suspect == "pump"))

    worn = [case for case in cases if case.truth.is_metered and case.truth.causes.keys() & {"leakage", "impeller"}]
    alone = [case for case in worn if case.truth.causes.keys() <= {"leakage", "impeller"}]
    mixed = [case for case in worn if case not in alone]
    for name, own in (("with no other trouble", alone), ("with another trouble", mixed)):
        steps, ramps = [c for c in own if not c.truth.is_ramp], [c for c in own if c.truth.is_ramp]
        shares = [share(some, lambda case: case.gets("repair")) for some in (own, steps, ramps)]
        print(f"Worn, fully metered pumps {name} that get a repair: {shares[0]}; steps {shares[1]}; ramps {shares[2]}")

    innocent = [case for case in cases if not case.truth.has_fault]
    quiet, seasonal = [c for c in innocent if not c.truth.causes], [c for c in innocent if c.truth.causes]
    for name, own in (("nothing wrong", quiet), ("only a dry season behind a constant", seasonal)):
        print(f"Plants with {name}: alerts {count(own, lambda c: c.alert)}; advice {count(own, lambda c: c.advice)}")
    report_scenarios(cases)


def report_scenarios(cases):
    groups = defaultdict(list)
    for case in cases:
        groups[case.truth.group].append(case)
    headings = ("plants", "said", "listed", "median", "alert", "pump", "repair", "clogging", "check")
    print(f"\n{'Scenario':<22}" + "".join(f"{heading:>9}" for heading in headings))
    for name, own in sorted(groups.items()):
        told = [case for case in own if case.sayings]
        cells = [
            len(own),
            len(told),
            sum(case.lists_the_causes for case in told if case.truth.causes),
            median_explanations(told),
            sum(case.alert is not None for case in own),
            sum(case.suspect == "pump" for case in own),
            *(sum(case.gets(kind) for case in own) for kind in ("repair", "clogging", "check")),
        ]
        print(f"{name:<22}" + "".join(f"{cell:>9}" for cell in cells))


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "12000-12399").split("-"))
    keep, detail, cases = os.environ.get("KEEP"), int(os.environ.get("SHOW") or 0), []
    with ProcessPoolExecutor() as pool:
        for case in pool.map(partial(one_plant, Path(keep or folder).resolve(), bool(keep)), range(first, last + 1)):
            cases.append(case)
            if detail:
                show(case, with_messages=detail > 1)
    report(cases)

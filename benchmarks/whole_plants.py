"""Whole ordinary plants, each with one pump and one scenario. The hydraulics are EPANET's, and use nothing of pumpmon.

    source ─ drawdown ─ intake ─ pump ─ bowl ─ roughness ─ outlet ─ valve ─ gauge ─ control ─ main ─ pipe ─ tank
                           └──── leakage ─┘                                   └─ bypass, to a ditch or to the intake

The flow meter is after the gauge and the tee. Units are gpm, feet and kW, and heights are measured from the gauge.
"""

import math
import os
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

FEET_PER_PSI = 2.3089
KW_PER_GPM_FOOT = 0.746 / 3960
LEARNING_DAYS = 14

WEARS = (("leakage",), ("impeller",), ("drag",), ("leakage", "impeller"))
# The explanation that is true of each fault, and the largest size that the fault is given.
FAULTS = {
    "leakage": ("leakage", 0.6),  # a share of the duty flow, at the duty head
    "impeller": ("impeller", 0.35),  # a share of the duty head
    "drag": ("drag", 0.4),  # a share of the duty power
    "throttled": ("valve", 0.8),  # a share of the duty head, at the duty flow
    "filter": ("valve", 1.2),  # the same, at the end of a usual run
    "bypass": ("bypass", 0.6),  # a share of the duty flow, at the duty pressure
    "heater": ("other_load", 0.4),  # a share of the duty power
    "load with pump": ("other_load", 0.4),
    "water falls": ("assumed_head", 0.3),  # a share of the duty head
    "wet season": ("assumed_head", 0.3),
    "flow meter": ("flow_meter", 0.3),  # a share of the reading
    "gauge offset": ("gauge", 0.4),  # a share of the duty pressure
    "gauge span": ("gauge", 0.4),
    "power meter": ("power_meter", 0.4),
}
# How often each trouble of a plant is drawn, against the others.
TROUBLES = {
    "throttled": 3,
    "filter": 2,
    "bypass": 4,
    "heater": 2,
    "load with pump": 2,
    "water falls": 3,
    "wet season": 2,
    "flow meter": 3,
    "gauge offset": 1.5,
    "gauge span": 1.5,
    "power meter": 2,
}
# The range of sizes of each change that is no fault, as a share of the duty head.
INNOCENT = {
    "valve after gauge": (0.08, 0.3),
    "measured level falls": (0.04, 0.1),
    "ordinary drawdown": (0, 0),
    "no change": (0, 0),
}
# An operator would soon notice a pump that had lost more of its flow than this, so no fault is made larger.
MOST_FLOW_LOST = 0.5
# A season that moves the apparent efficiency by less than this is lost in the instruments' wander, so is no cause.
LEAST_SEASONAL_DROP = 0.01


@dataclass(frozen=True)
class Site:
    """A plant as it was built. The duty is where the sound pump runs at full speed, at the usual levels."""

    is_well: bool
    is_metered: bool  # otherwise a constant stands for the lift or the suction pressure
    has_drive: bool
    holds_pressure: bool
    never_stops: bool
    gauge_drains: bool
    has_run_signal: bool
    has_flat_power: bool
    bypass_returns: bool  # to the well or the suction pipe, and not to a ditch
    days: int
    row_minutes: int

    flow: float  # at the duty
    head: float
    duty: float  # the duty flow over the best flow
    peak: float  # wire-to-water efficiency at the best flow
    shutoff: float  # the head at no flow over the head at the best flow
    exponent: float  # of the flow, in the head curve
    power_bend: float
    idle_kw: float

    source: float  # the height of the water at rest, in the well or the suction tank
    linear_drawdown: float  # each is in feet at the duty flow
    quadratic_drawdown: float
    slow_drawdown: float  # this part builds up through a run, and recovers after it
    slow_hours: float
    friction: float  # a share of the duty head
    held: float  # the feet that a valve which holds the pressure takes at the duty
    season: float  # half the yearly range of the water table
    season_phase: float
    suction_swing: float  # half the daily range of a booster's suction tank
    tank_band: float  # from where the pump starts to where it stops
    run_hours: float
    town: float  # its mean demand, as a share of the duty flow
    town_on_main: float  # the share of that demand which leaves the main before the tank

    rough_share: float  # the share of a worn impeller's lost head that grows with the square of the flow
    power_relief: float  # the share of its lost head for which a worn impeller no longer draws power
    drag_exponent: float  # of the speed: 1 for a rubbing part, and 3 for friction in the water

    @property
    def intake(self):
        """The height of the pumping water level, or the suction head, at the duty."""
        return self.source - self.linear_drawdown - self.quadratic_drawdown - self.slow_drawdown

    @property
    def gauge(self):
        return self.intake + self.head

    @property
    def tank(self):
        return self.gauge - self.friction * self.head - self.held

    @property
    def kw(self):
        return self.sound_kw(self.flow, speed=1)

    def sound_head(self, flow):
        """At full speed."""

        def shape(of_best):
            return self.shutoff - (self.shutoff - 1) * of_best**self.exponent

        return self.head * shape(flow / self.flow * self.duty) / shape(self.duty)

    def sound_kw(self, flow, speed):
        """The power's slope is the one that puts the peak of efficiency at the best flow."""
        best_flow = self.flow / self.duty
        best_kw = KW_PER_GPM_FOOT * best_flow * self.sound_head(best_flow) / self.peak
        slope, past_best = 1 - self.exponent * (self.shutoff - 1), flow / speed / best_flow - 1
        # The motor and the drive are a little less efficient when slowed, so power falls by less than the cube.
        return best_kw * (1 + slope * past_best - self.power_bend * past_best**2) * speed**2.85

    @property
    def least_speed(self):
        """The speed at which the pump still gives about three quarters of its duty flow."""
        moving = self.source - self.intake + self.friction * self.head
        needed = self.head - moving * (1 - 0.75**2)
        return math.sqrt(1 - (self.sound_head(0.75 * self.flow) - needed) / self.sound_head(0))

    def water_table(self, day):
        return self.source + self.season * math.sin(2 * math.pi * (day / 365 + self.season_phase))


@dataclass(frozen=True)
class Change:
    """A fault, or an innocent change. A step has no ramp."""

    name: str
    onset_day: float
    ramp_days: float
    size: float = 0.0
    gone_day: float = math.inf

    def size_on(self, day):
        inside = min(day - self.onset_day, self.gone_day - day)
        return 0.0 if inside <= 0 else self.size * min(inside / max(self.ramp_days, 1e-9), 1)


@dataclass(frozen=True)
class Plant:
    seed: int
    site: Site
    scenario: str
    changes: list[Change]
    is_sound: bool  # the pump itself
    causes: dict[str, float]  # by the explanation's name, its share of the apparent drop
    drop: float  # the share of the apparent efficiency that is lost at the end, or since the top of a wet season
    keys: str  # of the pump's table, for a device `d` with a point for each reading
    rows: list[tuple[int, dict[str, float]]]  # the seconds from the start, and the readings


class Moment(NamedTuple):
    """What the hydraulics depend on, apart from the faults."""

    speed: float  # 0 at rest
    source: float
    slow_drawdown: float
    tank: float
    town: float
    run_hours: float


class State(NamedTuple):
    """The true figures, with no instrument in the way."""

    flow: float  # at the meter
    well_flow: float
    gauge: float
    intake: float
    kw: float


class Network:
    """EPANET's model of a site, which is solved for one moment at a time."""

    def __init__(self, site, epanet):
        self.site, self.epanet = site, epanet
        self.node = {name: epanet.ENgetnodeindex(name) for name in ("source", "intake", "gauge", "main", "tank")}
        links = ("drawdown", "pump", "leakage", "roughness", "valve", "bypass", "control", "pipe")
        self.link = {name: epanet.ENgetlinkindex(name) for name in links}
        self.settings = {}

    def solve(self, moment, sizes):
        """`sizes` gives the size of each change that is present, by its name."""
        site, epanet = self.site, self.epanet
        fall = sizes.get("water falls", 0) + sizes.get("measured level falls", 0) - sizes.get("wet season", 0)
        source = moment.source - moment.slow_drawdown - fall * site.head
        on_main = moment.town * site.town_on_main
        other_kw = site.idle_kw + sizes.get("heater", 0) * site.kw
        if not moment.speed:
            # The check valve is shut, so the gauge sees the tank, less what the town loses in drawing from it.
            gauge = moment.tank - site.friction * site.head * (on_main / site.flow) ** 1.852
            return State(flow=0, well_flow=0, gauge=0 if site.gauge_drains else gauge, intake=source, kw=other_kw)

        lost_head = sizes.get("impeller", 0) * site.head
        loaded = min(moment.run_hours / site.run_hours, 1.5)
        # EPANET lowers a curve as a whole when it slows the pump, which is how blunted vanes lower it too.
        self._set("pump", moment.speed * math.sqrt(1 - lost_head * (1 - site.rough_share) / site.sound_head(0)))
        self._set("roughness", lost_head * site.rough_share)
        self._set("valve", (sizes.get("throttled", 0) + sizes.get("filter", 0) * loaded) * site.head)
        self._set("leakage", _orifice(site.head, sizes.get("leakage", 0)))
        self._set("bypass", _orifice(site.head if site.bypass_returns else site.gauge, sizes.get("bypass", 0)))
        if not site.holds_pressure:
            self._set("control", sizes.get("valve after gauge", 0) * site.head)
        epanet.ENsetnodevalue(self.node["source"], EN.TANKLEVEL, source)
        epanet.ENsetnodevalue(self.node["tank"], EN.TANKLEVEL, moment.tank)
        epanet.ENsetnodevalue(self.node["main"], EN.BASEDEMAND, on_main)
        epanet.ENrunH()

        # The impeller draws power for all that it moves, which includes what leaks back.
        pump_kw = site.sound_kw(self._flow("pump"), moment.speed) * (1 - site.power_relief * sizes.get("impeller", 0))
        drag_kw = sizes.get("drag", 0) * site.kw * moment.speed**site.drag_exponent
        return State(
            flow=max(self._flow("control"), 0),
            well_flow=self._flow("drawdown"),
            gauge=epanet.ENgetnodevalue(self.node["gauge"], EN.HEAD),
            intake=epanet.ENgetnodevalue(self.node["intake"], EN.HEAD),
            kw=pump_kw + drag_kw + other_kw + sizes.get("load with pump", 0) * site.kw,
        )

    def _set(self, link, setting):
        if self.settings.get(link) != setting:
            self.settings[link] = setting
            self.epanet.ENsetlinkvalue(self.link[link], EN.SETTING, setting)

    def _flow(self, link):
        return self.epanet.ENgetlinkvalue(self.link[link], EN.FLOW)


def _orifice(head, share):
    """The setting of a valve that passes a share of the duty flow under a head. With no share it is all but shut."""
    return head / max(share, 1e-4) ** 2


def _input_file(site):
    # At this bore the duty flow has one foot of velocity head, so a valve's setting is its loss in feet at that flow.
    bore = 12 * math.sqrt(site.flow / 448.831 / math.sqrt(2 * 32.2) / (math.pi / 4))
    piped = site.flow * (1 - site.town * site.town_on_main)
    length = site.friction * site.head * 130**1.852 * bore**4.871 / (10.467 * piped**1.852)
    # The valve's setting is in psi, of which EPANET counts 0.4333 to the foot.
    control = f"PSV {site.gauge * 0.4333}" if site.holds_pressure else "TCV 0"
    curves = [f"head {share * site.flow} {site.sound_head(share * site.flow)}" for share in (0, 1, 1.3)]
    for share in np.linspace(0, 2.5, 51):
        curves.append(f"loss {share * site.flow} {site.linear_drawdown * share + site.quadratic_drawdown * share**2}")
    sections = {
        "JUNCTIONS": [f"{name} 0 0" for name in ("intake", "bowl", "outlet", "gauge", "main")],
        "RESERVOIRS": [f"source {site.source}", f"tank {site.tank}", "ditch 0"],
        "PIPES": [f"pipe main tank {length} {bore} 130"],
        "PUMPS": ["pump intake bowl HEAD head"],
        "VALVES": [
            f"drawdown source intake {bore} GPV loss",
            f"leakage bowl intake {bore} TCV 1e9",
            f"roughness bowl outlet {bore} TCV 0",
            f"valve outlet gauge {bore} TCV 0",
            f"bypass gauge {'intake' if site.bypass_returns else 'ditch'} {bore} TCV 1e9",
            f"control gauge main {bore} {control}",
        ],
        "CURVES": curves,
        "OPTIONS": ["Units GPM", "Headloss H-W", "Accuracy 0.00001"],
        "END": [],
    }
    return "".join("\n".join([f"[{name}]", *lines, ""]) for name, lines in sections.items())


@contextmanager
def opened(site):
    with tempfile.TemporaryDirectory(prefix="pumpmon-epanet-") as folder:
        paths = [os.path.join(folder, f"plant.{suffix}") for suffix in ("inp", "rpt", "bin")]
        with open(paths[0], "w") as file:
            file.write(_input_file(site))
        epanet = ENepanet()
        epanet.ENopen(*paths)
        try:
            epanet.ENopenH()
            epanet.ENinitH(0)
            yield Network(site, epanet)
        finally:
            epanet.ENcloseH()
            epanet.ENclose()


def _draw_names(chance):
    """The names of the changes in a scenario, with any wear first."""
    sort = chance.choice(["wear", "trouble", "both", "nothing"], p=[0.25, 0.45, 0.2, 0.1])
    if sort == "nothing":
        return [str(chance.choice(list(INNOCENT)))]
    wear = list(WEARS[chance.integers(len(WEARS))])
    # A wet season leaves no drop behind it, so it has no share to set beside that of wear.
    troubles = {name: weight for name, weight in TROUBLES.items() if sort != "both" or name != "wet season"}
    weights = np.array(list(troubles.values()))
    trouble = [str(chance.choice(list(troubles), p=weights / weights.sum()))]
    return {"wear": wear, "trouble": trouble, "both": wear + trouble}[sort]


def draw_site(chance, names):
    """A site at which the named changes can happen."""

    def one_in(count):
        return bool(chance.uniform() < 1 / count)

    between = chance.uniform
    needs_constant_lift = "wet season" in names or "ordinary drawdown" in names
    needs_constant = needs_constant_lift or "water falls" in names
    is_well = needs_constant_lift or not one_in(3)
    has_drive = one_in(4)
    holds_pressure = not has_drive and "valve after gauge" not in names and one_in(7)
    has_flat_power, exponent = one_in(2), between(1.8, 2.3)
    power_slope = between(-0.05, 0.15) if has_flat_power else between(0.35, 0.6)
    head, friction = between(150, 420), between(0.05, 0.4)
    held = head * between(0.06, 0.14) if holds_pressure else 0.0
    if is_well:
        # The tank stands at least 15 % of the head above the gauge.
        lift = between(0.25, min(0.65, 0.85 - friction - held / head)) * head
        drawdown = between(0.1, 0.35) * lift
        slow, quadratic = between(0.1, 0.35) * drawdown, between(0.1, 0.4) * drawdown
        source, linear = drawdown - lift, drawdown - slow - quadratic
    else:
        source, linear, quadratic, slow = between(40, 110), 0.0, between(0.005, 0.02) * head, 0.0
    return Site(
        is_well=is_well,
        is_metered="measured level falls" in names or (not needs_constant and not one_in(3.5)),
        has_drive=has_drive,
        holds_pressure=holds_pressure,
        never_stops="filter" not in names and one_in(16),
        gauge_drains=one_in(12),
        has_run_signal=one_in(3),
        has_flat_power=has_flat_power,
        bypass_returns=one_in(2),
        days=int(chance.integers(62, 76) if "wet season" in names else chance.integers(35, 66)),
        row_minutes=15 if one_in(3) else 30,
        flow=between(350, 1800),
        head=head,
        duty=between(0.88, 1.1),
        peak=between(0.6, 0.76),
        shutoff=1 + (1 - power_slope) / exponent,
        exponent=exponent,
        power_bend=between(0.05, 0.25),
        idle_kw=between(0.03, 0.35),
        source=source,
        linear_drawdown=linear,
        quadratic_drawdown=quadratic,
        slow_drawdown=slow,
        slow_hours=between(1, 6),
        friction=friction,
        held=held,
        season=between(0.01, 0.05) * head if is_well and one_in(2) else 0.0,
        season_phase=between(0, 1),
        suction_swing=0.0 if is_well else between(0.5, 3),
        tank_band=between(0.015, 0.06) * head,
        run_hours=math.exp(between(math.log(2.5), math.log(14))),
        town=between(0.25, 0.5),
        town_on_main=between(0.05, 0.3) if one_in(3) else 0.0,
        rough_share=between(0, 0.6),
        power_relief=between(0, 0.3),
        drag_exponent=between(1, 3),
    )


def _draw_timing(chance, site, name):
    """All but a wet season is fully grown five days or more before the readings end."""
    if name == "wet season":
        return Change(
            name=name,
            onset_day=chance.uniform(18, 22),
            ramp_days=chance.uniform(5, 9),
            gone_day=site.days - chance.uniform(8, 14),
        )
    room = site.days - 5 - 18
    ramp_days = chance.uniform(10, min(room, 35)) if chance.uniform() < 0.5 else 0.0
    return Change(name=name, onset_day=18 + chance.uniform(0, min(room - ramp_days, 20)), ramp_days=ramp_days)


def operate(network, changes, days, chance):
    """Runs the plant on its tank's level switches, and yields the day, moment, sizes and true state for each row."""
    site = network.site
    hours, rows_a_day = site.row_minutes / 60, 1440 // site.row_minutes
    daily_demand, daily_speed = np.exp(chance.normal(0, 0.15, days)).tolist(), chance.uniform(0, 1, days).tolist()
    # The tank's fill is 0 where the pump starts and 1 where it stops.
    band_gpm_hours = site.run_hours * site.flow * (1 - site.town)
    fill, is_running, run_hours, slow = 0.5, True, 0.0, site.slow_drawdown * site.town
    least_speed, recovery = site.least_speed, 1 - math.exp(-hours / site.slow_hours)
    for row in range(days * rows_a_day):
        day = row / rows_a_day
        cycle = math.sin(2 * math.pi * (day - 0.3))
        is_running = site.never_stops or fill <= 0 or (is_running and fill < 1)
        run_hours = run_hours + hours if is_running else 0.0
        speed = 1.0
        if site.has_drive:
            speed = least_speed + (1 - least_speed) * min(0.35 + 0.35 * cycle + 0.45 * daily_speed[int(day)], 1)
        moment = Moment(
            speed=speed if is_running else 0.0,
            source=site.water_table(day) + site.suction_swing * math.sin(2 * math.pi * day / 0.83),
            slow_drawdown=slow,
            tank=site.tank + site.tank_band * (fill - 0.5),
            town=site.town * site.flow * daily_demand[int(day)] * (1 + 0.45 * cycle),
            run_hours=run_hours,
        )
        sizes = {change.name: change.size_on(day) for change in changes}
        state = network.solve(moment, sizes)
        yield day, moment, sizes, state

        # Where the pump never stops, the tank feeds another zone too, which takes more as the tank rises.
        spilled = 2 * fill * site.flow * (1 - site.town) if site.never_stops else 0
        fill = max(fill + (state.flow - moment.town - spilled) * hours / band_gpm_hours, -0.5)
        slow += (site.slow_drawdown * state.well_flow / site.flow - slow) * recovery


def _as_shown(site, state, sizes):
    """The state as its instruments show it, before any noise."""
    gauge = state.gauge * (1 - sizes.get("gauge span", 0)) - sizes.get("gauge offset", 0) * site.gauge
    return state._replace(
        flow=state.flow * (1 - sizes.get("flow meter", 0)),
        gauge=max(gauge, 0),
        kw=state.kw * (1 + sizes.get("power meter", 0)),
    )


class Trial:
    """Tries faults on a few days' usual running, to size them and to share a drop out among them."""

    def __init__(self, network, chance):
        self.network, site = network, network.site
        running = [(day, moment, state) for day, moment, _, state in operate(network, [], 6, chance) if moment.speed]
        self.moments = [running[at][:2] for at in chance.choice(len(running), 24, replace=False)]
        # The constant was measured once while the pump ran, and is a little out.
        usual_intake = np.mean([state.intake for _, _, state in running])
        self.constant = round(float(usual_intake + chance.normal(0, 0.01) * site.head))

    def efficiency_and_flow(self, sizes, on_day):
        """The apparent efficiency and the least true flow, with the water table as it is on a day."""
        site, water, kw, flows = self.network.site, 0, 0, []
        for day, moment in self.moments:
            source = moment.source + site.water_table(on_day) - site.water_table(day)
            state = self.network.solve(moment._replace(source=source), sizes)
            shown = _as_shown(site, state, sizes)
            water += shown.flow * (shown.gauge - (shown.intake if site.is_metered else self.constant))
            kw += shown.kw
            flows.append(state.flow)
        return KW_PER_GPM_FOOT * water / kw, min(flows)

    def drop(self, sizes):
        """Against the same plant at the end, with no fault. For a wet season it is from the top to the end."""
        end = self.network.site.days
        faulty, sound = self.efficiency_and_flow(sizes, end)[0], self.efficiency_and_flow({}, end)[0]
        return 1 - sound / faulty if "wet season" in sizes else 1 - faulty / sound

    def seasonal_drop(self):
        """What the season does to the apparent efficiency behind a constant, from the first days to the last."""
        site = self.network.site
        if site.is_metered:
            return 0.0
        return 1 - self.efficiency_and_flow({}, site.days)[0] / self.efficiency_and_flow({}, LEARNING_DAYS / 2)[0]

    def size_for(self, name, drop, beside):
        """The size at which a fault alone makes a drop, or the largest that leaves enough flow beside other faults."""
        site = self.network.site
        least_flow = (1 - MOST_FLOW_LOST) * self.efficiency_and_flow({}, site.days)[1]
        low, high = 0.0, FAULTS[name][1]
        if name == "wet season":
            high = min(high, -0.8 * site.source / site.head)  # The water stays below the ground.
        elif name == "water falls" and not site.is_well:
            high = min(high, 0.9 * site.intake / site.head)  # The suction stays under pressure.
        for _ in range(10):
            size = (low + high) / 2
            has_flow = self.efficiency_and_flow(beside | {name: size}, site.days)[1] >= least_flow
            low, high = (size, high) if has_flow and self.drop({name: size}) < drop else (low, size)
        return low


def _draw_changes(chance, trial, names):
    site = trial.network.site
    timing = _draw_timing(chance, site, names[0])
    if names[0] in INNOCENT:
        return [replace(timing, size=chance.uniform(*INNOCENT[names[0]]))]
    drop = chance.uniform(0.04, 0.2) if len(names) == 1 else chance.uniform(0.06, 0.2)
    weights, sizes, changes = chance.uniform(1, 3, len(names)), {}, []
    for name, weight in zip(names, weights / weights.sum(), strict=True):
        # Half of the troubles that come with wear begin at a time of their own.
        if changes and name in TROUBLES and chance.uniform() < 0.5:
            timing = _draw_timing(chance, site, name)
        sizes[name] = trial.size_for(name, drop * weight, beside=sizes)
        changes.append(replace(timing, name=name, size=sizes[name]))
    return changes


def _causes(trial, changes):
    """Each cause's share of the apparent drop, in proportion to the drop that it makes alone, and the whole drop."""
    sizes = {change.name: change.size for change in changes if change.name in FAULTS}
    drops = {FAULTS[name][0]: max(trial.drop({name: size}), 0) for name, size in sizes.items()}
    seasonal = trial.seasonal_drop()
    if seasonal >= LEAST_SEASONAL_DROP:
        drops["assumed_head"] = drops.get("assumed_head", 0) + seasonal
    whole = 1 - (1 - trial.drop(sizes)) * (1 - seasonal)
    return {name: drop / sum(drops.values()) for name, drop in drops.items() if drop}, whole


def readings(network, changes, chance):
    site, rows = network.site, []
    operated = list(operate(network, changes, site.days, chance))
    shown = np.array([_as_shown(site, state, sizes) for _, _, sizes, state in operated])
    # Each instrument has its own noise, and a wander of which half is left on the next day.
    wander = chance.normal(0, 1, (site.days, shown.shape[1])) * chance.uniform(0.001, 0.003, shown.shape[1])
    for day in range(1, site.days):
        wander[day] += wander[day - 1] / 2
    noise = chance.normal(0, 1, shown.shape) * chance.uniform(0.003, 0.01, shown.shape[1])
    read = shown * (1 + noise + np.repeat(wander, len(shown) // site.days, axis=0))
    for (day, moment, _, _), state in zip(operated, map(State._make, read.tolist()), strict=True):
        values = {"flow": state.flow, "psi": state.gauge / FEET_PER_PSI, "kw": state.kw}
        if site.is_metered:
            values |= {"lift": -state.intake} if site.is_well else {"suction": state.intake / FEET_PER_PSI}
        if site.has_drive:
            values["speed"] = round(60 * moment.speed, 1)
        if site.has_run_signal:
            values["run"] = 1.0 if moment.speed else 0.0
        rows.append((round(day * 86_400), values))
    return rows


def keys_of(site, constant):
    keys = {"flow": "d.flow", "discharge_pressure": "d.psi", "power": "d.kw"}
    if site.is_well:
        keys["lift"] = "d.lift" if site.is_metered else f"{-constant} ft"
    else:
        keys["suction_pressure"] = "d.suction" if site.is_metered else f"{constant / FEET_PER_PSI:.1f} psi"
    if site.has_drive:
        keys |= {"speed": "d.speed", "rated_speed": "60 Hz"}
    if site.has_run_signal:
        keys["running"] = "d.run"
    return "".join(f'{key} = "{value}"\n' for key, value in keys.items())


def draw(seed):
    """A plant with its scenario, its truth and its readings. The same seed always gives the same plant."""
    chance = np.random.default_rng(seed)
    names = _draw_names(chance)
    site = draw_site(chance, names)
    with opened(site) as network:
        trial = Trial(network, chance)
        changes = _draw_changes(chance, trial, names)
        causes, drop = _causes(trial, changes)
        rows = readings(network, changes, chance)
    return Plant(
        seed=seed,
        site=site,
        scenario=" + ".join(names),
        changes=changes,
        is_sound=names[0] in TROUBLES or names[0] in INNOCENT,
        causes=causes,
        drop=drop,
        keys=keys_of(site, trial.constant),
        rows=rows,
    )

"""The table of explanations. To add one, add a row; docs/diagnosis.md prints the table, and a test keeps it true."""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import NamedTuple

from pumpmon.analysis.findings import INSTRUMENT, PUMP, UNKNOWN


class Where(Enum):
    CONFIGURATION = "The configuration"
    ABOVE_GROUND = "Above ground"
    INSTRUMENTS = "Instruments"
    IN_THE_PUMP = "In the pump"
    IN_THE_WELL = "In the well"


class Trouble(Enum):
    """What is to be explained."""

    DROP = auto()  # The pump is worse than it was.
    RECURRING_DROP = auto()  # The same, but it comes and goes.
    FALL_WITHIN_RUNS = auto()
    UNDER_A_REFERENCE = auto()  # The pump is worse than another, its maker's curve or a criterion.
    WELL_DECLINE = auto()
    STAGING = auto()  # Other pumps would use less energy.


class Answers(NamedTuple):
    """The explanations that someone has looked into."""

    ruled_out: frozenset[str] = frozenset()
    found: frozenset[str] = frozenset()


class Circumstances(NamedTuple):
    """What is known of a plant, apart from its readings."""

    trouble: Trouble
    constants: tuple[str, ...] = ()  # the keys of its head that are constants
    flow_is_estimated: bool = False
    power_is_the_drives: bool = False  # so no other load can be in it
    ruled_out: frozenset[str] = frozenset()  # by other evidence, such as the other pumps on the same instruments
    answers: Answers = Answers()


class Effect(NamedTuple):
    """What one form of an explanation does to the evidence, for each unit of its size.

    Flows, `head` and `power` are changes in a natural log. The others are shares of the running head or power.
    """

    # These are the real flows through the impeller, the pipe and the well, each over the flow that is read.
    impeller_flow: float = 0.0
    pipe_flow: float = 0.0
    well_flow: float = 0.0
    # These are the readings, over a healthy pump's at the impeller's flow.
    head: float = 0.0
    power: float = 0.0
    # These are errors in the discharge side of the head, running and at rest, and in its suction side.
    outlet: float = 0.0
    outlet_at_rest: float = 0.0
    inlet: float = 0.0
    power_at_rest: float = 0.0
    second_power: float = 0.0  # a second source of power, over the first


class Explanation(NamedTuple):
    name: str
    where: Where
    meaning: str
    check: str
    minutes: int  # roughly how long the check takes
    troubles: tuple[Trouble, ...]  # that it can explain
    forms: tuple[Effect, ...] = (Effect(),)  # They are equally likely. With no effect, no reading can rule it out.
    is_possible: Callable[[Circumstances], bool] = lambda _: True
    prior: float = 1.0  # how common it is, beside the others
    comes_with: str | None = None  # another that has the same root, so that the two are often found together
    can_pass_for: str | None = None  # another that this one can look just like, so that it is listed with that one


_LASTING = (Trouble.DROP, Trouble.RECURRING_DROP, Trouble.UNDER_A_REFERENCE)
_AT_ANY_TIME = (*_LASTING, Trouble.FALL_WITHIN_RUNS)

_LESS_HEAD = Effect(head=-1)
_MORE_POWER = Effect(power=1)
_RECIRCULATION = Effect(impeller_flow=1)
# By the affinity laws, flow, head and power go with the first, second and third powers of the speed.
_SLOWER = Effect(impeller_flow=0.5, head=-1, power=-1.5)
_FASTER = Effect(impeller_flow=-0.5, head=1, power=1.5)

# The rows are in the order in which to check them.
TABLE = (
    Explanation(
        name="other_model",
        where=Where.CONFIGURATION,
        meaning="The two pumps are of different models",
        check="Compare their nameplates, and their impellers' diameters in the records",
        minutes=5,
        troubles=(Trouble.UNDER_A_REFERENCE,),
    ),
    Explanation(
        name="separate_mains",
        where=Where.CONFIGURATION,
        meaning="The pumps feed separate mains",
        check="Make sure that each can do the other's work, from the same source to the same main",
        minutes=5,
        troubles=(Trouble.STAGING,),
    ),
    Explanation(
        name="speed",
        where=Where.CONFIGURATION,
        meaning="A change of speed that was not read",
        check="Look at any drive's display or belt, and compare it with the pump's `speed`",
        minutes=5,
        troubles=_LASTING,
        forms=(_SLOWER, _FASTER),
        prior=0.1,
    ),
    Explanation(
        name="valve",
        where=Where.ABOVE_GROUND,
        meaning="A valve, strainer or filter before the gauge",
        check="See that the valves are fully open, and strainers and filters clean",
        minutes=10,
        troubles=_AT_ANY_TIME,
        forms=(_LESS_HEAD,),
        can_pass_for="impeller",
    ),
    Explanation(
        name="other_load",
        where=Where.ABOVE_GROUND,
        meaning="Another load on the power meter",
        check="Look for a heater, a fan or another motor, including any that runs only with the pump",
        minutes=15,
        troubles=_AT_ANY_TIME,
        # It may or may not go on at rest, and a second source of power may or may not take it in.
        forms=tuple(Effect(power=1, power_at_rest=on, second_power=seen) for on in (0, 1) for seen in (0, -1)),
        is_possible=lambda known: not known.power_is_the_drives,
    ),
    Explanation(
        name="nearby_well",
        where=Where.ABOVE_GROUND,
        meaning="A nearby well that draws the level down",
        check="Ask whether one has begun to run at the same times",
        minutes=15,
        troubles=(Trouble.WELL_DECLINE,),
    ),
    Explanation(
        name="bypass",
        where=Where.ABOVE_GROUND,
        meaning="Water that leaves before the flow meter",
        check="Look for an open tee, blow-off or relief valve, a leak, or an idle pump that turns backwards",
        minutes=20,
        troubles=(*_AT_ANY_TIME, Trouble.WELL_DECLINE),
        forms=(_RECIRCULATION, Effect(impeller_flow=1, well_flow=1)),  # It goes back to the source, or away.
        is_possible=lambda known: not known.flow_is_estimated,
    ),
    Explanation(
        name="assumed_head",
        where=Where.CONFIGURATION,
        meaning="A level or pressure that is set as a constant has moved",
        check="Measure {constants} late in a run, and log it or correct the configuration",
        minutes=30,
        troubles=_AT_ANY_TIME,
        forms=(_LESS_HEAD,),
        is_possible=lambda known: bool(known.constants),
        prior=10,  # Levels always move.
    ),
    Explanation(
        name="gauge",
        where=Where.INSTRUMENTS,
        meaning="A pressure or level sensor that reads wrong",
        check="Compare it with a test gauge, or with a sounding",
        minutes=30,
        troubles=_LASTING,
        # The discharge gauge's zero has moved, or its span, or the sensor on the suction side is out.
        forms=(
            Effect(head=-1, outlet=-1, outlet_at_rest=-1),
            Effect(head=-1, outlet=-1, outlet_at_rest=-0.65),
            Effect(head=-1, inlet=-1),
        ),
    ),
    Explanation(
        name="power_meter",
        where=Where.INSTRUMENTS,
        meaning="A power reading that is too high",
        check="Time the utility's meter, or clamp a power meter on, and compare the kW",
        minutes=45,
        troubles=_LASTING,
        forms=(Effect(power=1, second_power=-1),),
        prior=0.5,
    ),
    Explanation(
        name="flow_meter",
        where=Where.INSTRUMENTS,
        meaning="A flow reading that is too low",
        check="Compare it with a clamp-on meter, or with a timed rise of the tank",
        minutes=60,
        troubles=(*_LASTING, Trouble.WELL_DECLINE),
        forms=(Effect(impeller_flow=1, pipe_flow=1, well_flow=1),),
    ),
    Explanation(
        name="rags",
        where=Where.IN_THE_PUMP,
        meaning="Rags or debris that build up, and that a stop clears",
        check="Stop the pump briefly late in a run, and see if it recovers; then have its intake and impeller cleared",
        minutes=120,
        troubles=(Trouble.RECURRING_DROP, Trouble.FALL_WITHIN_RUNS),
        # Rags block and drag in any proportion.
        forms=(Effect(head=-1, power=-0.4), _LESS_HEAD, Effect(head=-0.5, power=0.5), _RECIRCULATION, _MORE_POWER),
        prior=3,
    ),
    Explanation(
        name="drag",
        where=Where.IN_THE_PUMP,
        meaning="Drag from a bearing, a rubbing impeller or a motor fault",
        check="Have the shaft turned by hand, and the motor and its vibration tested",
        minutes=180,
        troubles=_LASTING,
        forms=(_MORE_POWER,),
    ),
    Explanation(
        name="well_screen",
        where=Where.IN_THE_WELL,
        meaning="A clogging screen or gravel pack",
        check="Confirm it with a step test and a tape, then have the well rehabilitated, as a new pump would not help",
        minutes=480,
        troubles=(Trouble.WELL_DECLINE,),
    ),
    Explanation(
        name="impeller",
        where=Where.IN_THE_PUMP,
        meaning="A worn, blocked or trimmed impeller",
        check="Have the pump opened, and its intake and impellers inspected",
        minutes=960,
        troubles=_LASTING,
        forms=(_LESS_HEAD, Effect(head=-1, power=-0.35)),  # Worn vanes may also draw somewhat less power.
        can_pass_for="speed",  # when it is trimmed
    ),
    Explanation(
        name="leakage",
        where=Where.IN_THE_PUMP,
        meaning="Leakage past worn rings, or through the column",
        check="Have the pump opened, and its rings, seals and column inspected",
        minutes=960,
        troubles=_LASTING,
        forms=(_RECIRCULATION,),
        is_possible=lambda known: not known.flow_is_estimated,
        comes_with="impeller",
    ),
)
BY_NAME = {row.name: row for row in TABLE}
IN_THE_PUMP = frozenset(row.name for row in TABLE if row.where == Where.IN_THE_PUMP)
# These rows act on one quantity's instruments. Every pump that shares those instruments would show them.
OF_THE_INSTRUMENTS = {"flow": {"flow_meter"}, "head": {"gauge", "assumed_head"}, "power": {"power_meter"}}


def possible(known: Circumstances) -> list[Explanation]:
    """Return the rows that could explain a trouble at a plant, whatever its readings."""
    # What was found in a pump may explain any of the pump's troubles, though the readings had not pointed to it.
    akin = set(_AT_ANY_TIME) if known.trouble in _AT_ANY_TIME else {known.trouble}
    if found := [row for row in TABLE if row.name in known.answers.found and akin.intersection(row.troubles)]:
        return found
    ruled_out = known.ruled_out | known.answers.ruled_out
    rows = (row for row in TABLE if known.trouble in row.troubles and row.name not in ruled_out)
    return [row for row in rows if row.is_possible(known)]


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Return some explanations once each, with the cheapest to check first."""
    wanted = set(names)
    return tuple(row.name for row in TABLE if row.name in wanted)


def suspect_of(names: Iterable[str]) -> str:
    """Return the pump or an instrument if that is all that would be left after a look above ground.

    No sensor can rule out a valve or a tee, so those are not allowed to hide every suspect. They are checked first.
    """
    places = {BY_NAME[name].where for name in names} - {Where.ABOVE_GROUND}
    if places == {Where.IN_THE_PUMP}:
        return PUMP
    return INSTRUMENT if places == {Where.INSTRUMENTS} else UNKNOWN

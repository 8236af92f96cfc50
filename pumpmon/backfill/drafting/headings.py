"""Reads a heading such as "Well 4 Disch Press (PSI)": what it measures, in which unit, and of which pump."""

import re
import unicodedata
from typing import NamedTuple

from pumpmon import units
from pumpmon.config.pumps import INPUT_KINDS


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The words for each of a pump's inputs, with the letters of ISA 5.1's tags. The first input that has a word wins.
_WORDS_FOR = {
    "power_factor": _words("pf cos cosphi factor"),
    "suction_pressure": _words("suction suct suc inlet intake upstream"),
    "lift": _words("lift depth dtw pwl"),
    "head": _words("head tdh"),
    "water_level": _words("level lvl lit lt"),
    "discharge_pressure": _words("pressure press pres pit pt druck presion pression"),
    "volume": _words("totalizer totaliser totalizator volume vol fqi fq"),
    "flow": _words("flow flowrate flw fit fi durchfluss caudal debit"),
    "energy": _words("energy delivered e1"),
    "power": _words("power pwr jit jt leistung potencia puissance"),
    "amps": _words("current amperes"),
    "volts": _words("voltage"),
    "speed": _words("speed spd frequency freq"),
    "running": _words("running run status state on sts"),
}
# The input that a unit of each kind shows, if the words say no more.
_KEY_FOR_KIND = {
    "flow": "flow",
    "volume": "volume",
    "pressure": "discharge_pressure",
    "power": "power",
    "energy": "energy",
    "current": "amps",
    "voltage": "volts",
    "frequency": "speed",
    "rotation": "speed",
}
# A heading with one of these is of something else, whatever its other words say.
_OF_SOMETHING_ELSE = _words("""
    setpoint set sp target command cmd ref reference alarm alm fault fail trip limit min minimum max maximum peak demand
    reactive apparent kva kvar kvah kvarh received export exported solar generator heater building lights
    temp temperature chlorine cl2 dose chemical bearing oil air battery bus dc barometric atmospheric
    differential diff dp loss filter valve tank reservoir tower drawdown static inflow influent
    quality comm auto hand hoa hours hrs runtime starts efficiency specific per cost unbalance imbalance thd neutral
""")
FINER_WORDS = _words("discharge disch dis outlet total sum")  # These mark the likelier of two columns.
DRIVE_WORDS = _words("vfd vsd drive inverter output")
_TARIFF_PERIODS = _words("day night peak on off mid shoulder offpeak onpeak")
# These say nothing of which pump a column is of.
_FILLERS = (
    FINER_WORDS
    | DRIVE_WORDS
    | _words("""
    pump p pmp motor meter rate reading value val pv avg average mean actual act active real input output in out
    sensor transmitter water pumping pumped to of the no usage used use consumption daily today counter feedback fb
    phase ph line leg instantaneous inst signal
""")
)
_LEG = re.compile(r"(?<![a-z])(?:(?P<unit>[vuia]))?[ _]?(?P<leg>l?[123][-_]?(?:l?[123]|n)?|[abc]-?[abcn]?)$")
_LENGTH_WORDS = _words("m ft feet")


class Heading(NamedTuple):
    key: str | None  # the pump's input that it feeds, or None
    unit: units.Unit | None = None
    label: tuple[str, ...] = ()  # its other words, which may name a pump
    words: frozenset[str] = frozenset()
    leg: str | None = None  # the part that it is of: a phase, such as "12", "an" or "b", or a tariff's period


def split_words(text: str) -> list[str]:
    """Give the words of "Well4_DischPress" in lower case. A number such as 1.2 and a unit such as m3/h stay whole."""
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"(?i)(kwh|kw|kpa|kva[rh]*|m3/?h|m3|cl2|mwh)(?![a-z])", lambda unit: f" {unit[1].lower()} ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    return re.findall(r"m3/?h|m3|cl2|^e1$|[^\W\d_]+(?:/[^\W\d_]+)?|\d+(?:\.\d+)*(?:[a-z](?![a-z]))?|%", text)


def names_a_multiplier(text: str) -> bool:
    """Such as "Gallons x1000" and "Flow (100 gpm)" are in no unit that is known."""
    return bool(re.search(r"(?i)(?<![\d.])1,?0{2,}(?!\d)|\bx ?10\b|\b0{2,}'?s|thousand|million|hundred", text))


def read_heading(name: str, given: units.Unit | None = None) -> Heading:
    """`given` is a unit that the file has elsewhere than in the heading."""
    name, _, repeat = name.rpartition(" #") if re.search(r" #\d+$", name) else (name, "", "")
    bracketed = re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", name)
    in_brackets = units.find_unit(bracketed[1]) if bracketed else None
    text = name[: bracketed.start()] if bracketed and in_brackets else name
    words = split_words(text)
    key = next((key for key, known in _WORDS_FOR.items() if known.intersection(words)), None)
    if key == "water_level" and "pumping" in words:  # A pumping level is a depth.
        key = "lift"
    named = [word for word in words if _unit_of(word, key)]
    unit = given or in_brackets or (_unit_of(named[0], key) if len(named) == 1 else None)
    leg = _LEG.search(re.sub(r"(?i)[ _]*(volts?|voltage|amps?|current)?[ _]*$", "", text).lower())
    if leg and leg["unit"] and not key and not unit and leg.start() == 0:  # such as V12 or Ia
        unit = units.unit("V" if leg["unit"] in "vu" else "A")
    key = _key_in(key, unit, words)
    periods = _TARIFF_PERIODS.intersection(words) if key == "energy" and "per" not in words else frozenset()
    other_words = set(words) - periods - ({"neutral"} if key == "volts" else set())
    if key is None or other_words & _OF_SOMETHING_ELSE:
        return Heading(None)
    known = _FILLERS.union(named, periods, *_WORDS_FOR.values())
    part = "_".join(sorted(periods)) or None
    if leg and _is_a_leg(key, text.lower(), leg):
        part, text = re.sub("[-_l]", "", leg["leg"]), text[: leg.start()]
    label = [word.lstrip("0") or word for word in split_words(text) if word not in known]
    return Heading(
        key=key,
        unit=None if names_a_multiplier(name) else unit,
        label=(*label, *filter(None, [repeat])),
        words=frozenset(words),
        leg=part,
    )


def _is_a_leg(key: str, text: str, leg: re.Match[str]) -> bool:
    """In "Pump 1 Amps" and "Amps 2" the number is a pump's, and in "Amps L1" or "Phase 2 Amps" it is a phase's."""
    before = text[: leg.start("leg")]
    if key == "power":
        return leg["leg"].startswith("l") or "ph" in before
    if key not in ("volts", "amps") or re.search(r"(pump|well|booster|motor|\bp)[ _]*$", before):
        return False
    return not leg["leg"].isdecimal() or bool(leg["unit"]) or len(leg["leg"]) == 2 or "ph" in before


def _unit_of(word: str, key: str | None) -> units.Unit | None:
    """Return the unit that a word names. Short words and those such as "meter" are too often something else."""
    unit = units.find_unit(word)
    if unit is None or unit.kind == "length":
        return unit if word in _LENGTH_WORDS and key in ("lift", "head", "water_level") else None
    if unit.kind == "ratio":
        return unit if key in ("speed", "power_factor") else None
    is_plain = len(word) > 2 or word in ("kw", "hz", "hp", "m3")
    return unit if is_plain and unit.kind in _KEY_FOR_KIND else None


def _key_in(key: str | None, unit: units.Unit | None, words: list[str]) -> str | None:
    """Return the input that the words name, unless the unit shows another."""
    if key == "suction_pressure" and {"level", "flow"} & set(words):
        key = "water_level" if "level" in words else "flow"
    if unit is None or not unit.name:
        return key
    if key and unit.kind in INPUT_KINDS[key]:
        return key
    return None if key in ("lift", "head", "water_level") else _KEY_FOR_KIND.get(unit.kind)

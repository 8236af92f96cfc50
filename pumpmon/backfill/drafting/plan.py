"""Gives the columns to pumps. A column that is of no one pump is shared by them all."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from pumpmon.backfill.drafting.headings import FINER_WORDS, Heading, read_heading, split_words
from pumpmon.backfill.drafting.survey import Column, Where
from pumpmon.sources.files.behaviour import holds_amounts, holds_totals

COUNTERS = ("volume", "energy")
SUMMED = ("power", "energy")  # The columns of their phases, or of a tariff's periods, are added up.
_OF_A_MOTOR = ("power", "energy", "amps", "speed", "running")
_A_PUMPS_NAME = re.compile(r"(?i)(?<![a-z])(well|pump|booster|bore|p)[ _#.-]*\d")
_PLACES = {"well", "booster", "bore", "st", "street", "rd", "road", "ave", "north", "south", "east", "west"}
_NO_VALUE_CODES = (-99999, -32768, -9999, -999, 999, 9999, 32767, 65535, 99999)
_SAYS_TOTAL = {"totalizer", "totaliser", "meter", "counter", "reading", "fqi", "fq"}
_LEAST_CHANGES = 8  # to tell a total from amounts by its values alone
_LINE_FREQUENCY_WITHIN = 0.02

Label = tuple[str, ...]


@dataclass(eq=False)
class Signal:
    """A column, with what it is taken for."""

    column: Column
    heading: Heading
    unused_because: str | None = None
    per_row: bool | None = False  # None if the values do not show
    codes: tuple[int, ...] = ()


@dataclass
class Inputs:
    """The columns that could feed each input of one pump, or of all. Several for one input are legs, or a choice."""

    name: str
    signals: dict[str, list[Signal]] = field(default_factory=lambda: defaultdict(list))


@dataclass
class Site:
    pumps: list[Inputs]
    shared: Inputs


def signal_of(column: Column, heading: Heading | None = None) -> Signal:
    heading = heading or read_heading(str(column.name), column.unit)
    values = [value for _, value in column.series]
    if heading.key in ("flow", "power") and not heading.unit and holds_totals(column.series):
        heading = heading._replace(key="volume" if heading.key == "flow" else "energy")
    signal = Signal(column, heading._replace(unit=None) if column.has_a_multiplier else heading)
    if not values:
        signal.unused_because = "it holds no numbers"
    elif heading.key is None:
        signal.unused_because = "its heading names nothing that a pump needs"
    elif heading.key == "running" and not set(values) <= {0, 1}:
        signal.unused_because = "it is not just on and off"
    elif heading.key == "speed" and max(values) - min(values) < _LINE_FREQUENCY_WITHIN * min(values):
        signal.unused_because = "it never changes, like the supply's frequency"
    elif heading.key in COUNTERS:
        signal.per_row = column.holds_amounts or _holds_amounts(column, heading)
    else:
        most = max((abs(value) for value in values if value not in _NO_VALUE_CODES), default=0)
        signal.codes = tuple(code for code in _NO_VALUE_CODES if code in values and abs(code) > 3 * most > 0)
    return signal


def _holds_amounts(column: Column, heading: Heading) -> bool | None:
    """Tell amounts for each row from a running total, or give None."""
    changes = [(before, after) for (_, before), (_, after) in pairwise(column.series) if before != after]
    falls = sum(after < before for before, after in changes)
    if holds_amounts(column.series):
        return True
    if holds_totals(column.series) or (not falls and heading.words & _SAYS_TOTAL):
        return False
    # A total may be cleared or go round now and then, but a short run of amounts may also happen to rise.
    return False if len(changes) >= 3 * _LEAST_CHANGES and falls <= len(changes) / _LEAST_CHANGES else None


def sites_of(signals: Iterable[Signal]) -> list[Site]:
    by_site: dict[Where, list[Signal]] = defaultdict(list)
    for signal in signals:
        if not signal.unused_because:
            by_site[signal.column.where].append(signal)
    return [_site(own, split_words(where[0][1]) if where else []) for where, own in by_site.items()]


def _site(signals: Sequence[Signal], site_words: Sequence[str]) -> Site:
    labels = _pump_labels(signals)
    pumps = {label: Inputs(_name([*site_words, *label])) for label in labels}
    shared = Inputs("-".join(site_words) or "station")
    for signal in signals:
        own = [label for label in labels if set(label) <= set(signal.heading.label)]
        is_elsewhere = all(_are_apart(label, signal.heading.label) for label in labels)
        if not own and (is_elsewhere or (len(labels) > 1 and _A_PUMPS_NAME.search(str(signal.column.name)))):
            signal.unused_because = "its heading seems to name another pump or place"
        else:
            owner = pumps[max(own or labels, key=len)] if own or len(labels) == 1 else shared
            owner.signals[str(signal.heading.key)].append(signal)
    for inputs in (*pumps.values(), shared):
        for key, candidates in inputs.signals.items():
            inputs.signals[key] = _likeliest(candidates)
    return Site(list(pumps.values()), shared)


def _are_apart(one: Label, other: Label) -> bool:
    """Tell whether two labels name different places, as "Well 1" and "Booster" do."""
    first, second = set(one), set(other)
    return bool(first & _PLACES and second & _PLACES and first - second and second - first) and "wet" not in second


def _up_to_its_number(label: Label) -> Label:
    return label[: max((at + 1 for at, word in enumerate(label) if word[0].isdecimal()), default=len(label))]


def _pump_labels(signals: Sequence[Signal]) -> list[Label]:
    """Return the words that name each pump.

    There are several pumps if the headings number them, or if a motor's input is there under several names.
    """
    named = [_up_to_its_number(each.heading.label) for each in signals]
    numbered = {
        label for label, each in zip(named, signals, strict=True) if _A_PUMPS_NAME.search(str(each.column.name))
    }
    by_key: dict[str | None, set[Label]] = defaultdict(set)
    for label, each in zip(named, signals, strict=True):
        if each.heading.key in _OF_A_MOTOR and not {"station", "site", "plant", "main"} & each.heading.words:
            by_key[each.heading.key].add(label)
    repeated = {label for labels in by_key.values() if len(labels - {()}) > 1 for label in labels}
    labels = (numbered | repeated) - {()}
    # "North Well Utility" is of the pump "North Well".
    labels = {label for label in labels if not any(set(other) < set(label) for other in labels)}
    if not labels:
        places = Counter(label for label in named if set(label) & _PLACES and "wet" not in label)
        return [places.most_common(1)[0][0] if places else ()]
    return list({frozenset(label): label for label in named if label in labels}.values())


def _name(words: Sequence[str]) -> str:
    return "-".join(["pump", *words] if not words or words[0][0].isdecimal() else words)


def _likeliest(candidates: list[Signal]) -> list[Signal]:
    """Keep the three phases if they are there, or else a column that says it is the discharge's or the total."""
    legs = [each for each in candidates if each.heading.leg]
    between_lines = [each for each in legs if len(each.heading.leg or "") == 2 and "n" not in (each.heading.leg or "")]
    finer = [each for each in candidates if each.heading.words & FINER_WORDS]
    wholes = [each for each in candidates if not each.heading.leg]
    choices = [(between_lines, 3), (legs, 3), (finer, 1)]
    if candidates[0].heading.key in SUMMED:
        choices = [(finer, 1), (wholes, 1)]
    kept = next((some for some, count in choices if len(some) == count), candidates)
    for each in candidates:
        if each not in kept:
            each.unused_because = f'"{kept[0].column.name}" is used instead'
    return kept

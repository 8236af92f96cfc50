"""Writes the configuration for some sites, and asks for what their files cannot tell."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from pumpmon import units
from pumpmon.backfill.drafting.headings import DRIVE_WORDS, Heading
from pumpmon.backfill.drafting.plan import COUNTERS, SUMMED, Inputs, Signal, Site, signal_of, sites_of
from pumpmon.backfill.drafting.survey import Column, Survey, Where
from pumpmon.config.problems import TO_FILL_IN
from pumpmon.config.pumps import INPUT_KINDS, SUCTION_SIDE
from pumpmon.errors import InputError
from pumpmon.sources.files.behaviour import looks_logged_on_change

_METERS = {"flow": ("flow", "volume"), "power": ("power", "energy", "amps")}
_HEAD_KEYS = ("head", "discharge_pressure", *SUCTION_SIDE)
_ELECTRICAL = ("volts", "amps", "power_factor")
_USUAL_UNITS = 4  # a question lists this many
_PREFACE = """\
# Written by `pumpmon init --from`. Check what each column was taken for.
# docs/configuration.md has every key, and docs/import.md says how files are read.

# Times in the files are taken to be in this machine's zone, unless you name another.
# timezone = "America/Chicago"
"""


class Question(NamedTuple):
    about: str
    text: str
    check: Callable[[str], object]  # It raises InputError if an answer will not do.


Ask = Callable[[Question], str | None]  # It gives None to leave the line marked.


class Draft(NamedTuple):
    text: str
    taken_for: list[tuple[str, str]]  # each column, and what it was taken for
    unanswered: list[Question]
    import_options: list[str]  # those that the files seem to need


def draft(found: Survey, ask: Ask) -> Draft:
    signals = [signal_of(column, _asked_heading(column, ask)) for column in found.columns]
    writer = _Writer(ask)
    tables = [line for site in sites_of(signals) for line in writer.site(site)]
    if not writer.points:
        raise InputError(_nothing_found(found.columns))
    rates = [each for each in writer.points if each.heading.key in ("flow", "power")]
    is_on_change = not found.has_ends and any(looks_logged_on_change(each.column.series) for each in rates)
    return Draft(
        text="\n".join([_PREFACE, *writer.devices(), *tables]),
        taken_for=[(_shown(each.column), writer.taken_for(each)) for each in signals],
        unanswered=writer.unanswered,
        import_options=["--on-change"] * is_on_change,
    )


def _asked_heading(column: Column, ask: Ask) -> Heading | None:
    """Ask what a column with no heading holds."""
    if isinstance(column.name, str) or not column.series:
        return None
    values = [value for _, value in column.series]
    keys = [key for key in INPUT_KINDS if "." not in key]
    text = f"what does it hold, from {min(values):g} to {max(values):g}? One of {', '.join(keys)}"
    return Heading(ask(Question(_shown(column), text, partial(_one_of, keys))), column.unit)


def _nothing_found(columns: Sequence[Column]) -> str:
    if any(isinstance(column.name, int) for column in columns):
        return "the file has no headings; run this at a terminal to be asked about its columns, or add a row of them"
    names = ", ".join(f'"{column.name}"' for column in columns[:12])
    return f'no column is of a pump\'s flow, pressure or power; a heading such as "Flow (gpm)" is, but they are {names}'


def _shown(column: Column) -> str:
    name = f"column {column.name}" if isinstance(column.name, int) else column.name
    return " of ".join([name, *(value for _, value in column.where)])


def _one_of(choices: Sequence[str], answer: str) -> None:
    if answer not in choices:
        raise InputError(f"answer {' or '.join(choices)}")


def _quoted(text: str | int) -> str:
    """Return a TOML value. A "${" would be taken for a variable, and a space in a heading is ignored."""
    return json.dumps(text, ensure_ascii=False).replace("${", "$ {").replace("\x7f", "")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _identifier(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")


class _Writer:
    def __init__(self, ask: Ask) -> None:
        self._ask = ask
        self.unanswered: list[Question] = []
        self.points: dict[Signal, str] = {}  # each one's name
        self._lines: dict[Signal, str] = {}
        self._uses: dict[Signal, str] = {}
        self._devices: dict[Where, str] = {}

    def _answer(self, about: str, text: str, check: Callable[[str], object]) -> tuple[str, str]:
        """Return the answer, or else the mark for one with the comment that goes beside it."""
        question = Question(about, text, check)
        if (answer := self._ask(question)) is not None:
            return answer, ""
        self.unanswered.append(question)
        return TO_FILL_IN, f"  # FILL IN: {' '.join(text.split())}"

    def _quantity(self, owner: str, key: str, text: str, kind: str) -> str:
        answer, comment = self._answer(owner, text, partial(units.parse, kind=kind))
        return f"{key} = {_quoted(answer)}{comment}"

    def _choice(self, owner: str, key: str, text: str, choices: Sequence[str]) -> str:
        answer, comment = self._answer(owner, f"{text} {' or '.join(choices)}", partial(_one_of, choices))
        return f"{key} = {answer if answer.isdecimal() else _quoted(answer)}{comment}"

    def _point(self, signal: Signal, owner: str) -> str:
        """Define a column's point, and return its name."""
        column, key = signal.column, str(signal.heading.key)
        device = self._devices.setdefault(column.where, f"site{len(self._devices) + 1}" if column.where else "scada")
        name = stem = _identifier(f"{owner} {key} {signal.heading.leg or ''}")
        count = 1
        while f"{device}.{name}" in self.points.values():
            count += 1
            name = f"{stem}_{count}"
        fields, comments = [f"column = {_quoted(column.name)}"], ""
        unit = signal.heading.unit.name if signal.heading.unit else ""
        is_a_share = key == "power_factor" and max(abs(value) for _, value in column.series) <= 1
        if not unit and key != "running" and not is_a_share:
            kinds = INPUT_KINDS[key]
            some = [spelling for kind in kinds for spelling in units.spellings(kind)][:_USUAL_UNITS]
            text = f"in which unit is it, such as {', '.join(some)}?"
            unit, comments = self._answer(_shown(column), text, lambda answer: units.unit(answer, *kinds))
        fields += [f"unit = {_quoted(unit)}"] if unit else []
        what = [f"{key} of {owner}", *([f"in {unit}"] if unit not in ("", TO_FILL_IN) else [])]
        per_row, comment = str(signal.per_row).lower(), ""
        if signal.per_row is None:
            text = "is it the amount used in each row (true), or a running total (false)?"
            per_row, comment = self._answer(_shown(column), text, partial(_one_of, ("true", "false")))
        if per_row != "false":
            fields.append(f"per_row = {per_row if per_row == 'true' else _quoted(per_row)}")
        if key in COUNTERS and not comment:
            what.append("the amount in each row" if per_row == "true" else "a running total")
        if signal.codes:
            fields.append(f"invalid = {list(signal.codes)}")
            what.append(f"with {' and '.join(map(str, signal.codes))} for no value")
        self._lines[signal] = f"{name} = {{ {', '.join(fields)} }}{comments}{comment}"
        self._uses[signal] = ", ".join(what)
        self.points[signal] = f"{device}.{name}"
        return self.points[signal]

    def taken_for(self, signal: Signal) -> str:
        return self._uses.get(signal) or f"not used: {signal.unused_because or 'other columns serve'}"

    def devices(self) -> Iterator[str]:
        for where, device in self._devices.items():
            yield "# Each point names a column of the files."
            for heading, value in where:
                yield f"[devices.{device}]\nwhere = {{ {_key(heading)} = {_quoted(value)} }}"
            yield f"[devices.{device}.points]"
            yield from (line for signal, line in self._lines.items() if signal.column.where == where)
            yield ""

    def _input(self, inputs: Inputs, key: str) -> str:
        """Return the line for an input that has columns. If they are not all its parts, one must be chosen."""
        signals = inputs.signals[key]
        is_a_set = len(signals) == 3 or (key == "energy" and len(signals) > 1)
        if is_a_set and all(each.heading.leg for each in signals):
            return f"{key} = [{', '.join(_quoted(self._point(each, inputs.name)) for each in signals)}]"
        if len(signals) == 1 and not (key in SUMMED and signals[0].heading.leg not in (None, "day")):
            return f"{key} = {_quoted(self.points.get(signals[0]) or self._point(signals[0], inputs.name))}"
        names = [self.points.get(each) or self._point(each, inputs.name) for each in signals]
        listed = " or ".join(f"{name} ({each.column.name})" for name, each in zip(names, signals, strict=True))
        answer, comment = self._answer(inputs.name, f"which is its whole {key}, {listed}?", partial(_one_of, names))
        for name, each in zip(names, signals, strict=True):
            if name != answer:
                self._uses[each] = f"perhaps {self._uses[each]}" if comment else "not used: another was chosen"
        return f"{key} = {_quoted(answer)}{comment}"

    def site(self, site: Site) -> Iterator[str]:
        """Yield a site's tables. A station's meter is used only where some pump has none of its own."""
        shared, pumps = site.shared, site.pumps
        lacking = {
            what
            for what, keys in _METERS.items()
            if _has(shared, *keys) and not all(_has(pump, *keys) for pump in pumps)
        }
        shares_its_head = _has(shared, *_HEAD_KEYS) and not any(_has(pump, *_HEAD_KEYS) for pump in pumps)
        in_a_station = bool(lacking or shares_its_head)
        if in_a_station:
            yield f"# The instruments that the pumps share: see docs/stations.md.\n[stations.{_key(shared.name)}]"
            yield from self._flow(shared) if "flow" in lacking else ()
            yield from self._head(shared, shared) if shares_its_head else ()
            yield from self._power(shared) if "power" in lacking else ()
            yield ""
        for pump in pumps:
            yield f"[pumps.{_key(pump.name)}]"
            yield from [f"station = {_quoted(shared.name)}"] if in_a_station else ()
            yield from self._flow(pump)
            yield from () if shares_its_head else self._head(pump, shared)
            yield from self._power(pump) if _has(pump, *_METERS["power"]) or "power" not in lacking else ()
            yield from (self._input(pump, key) for key in ("speed", "running") if _has(pump, key))
            yield ""

    def _flow(self, inputs: Inputs) -> Iterator[str]:
        return (self._input(inputs, key) for key in _METERS["flow"] if _has(inputs, key))

    def _head(self, own: Inputs, shared: Inputs) -> Iterator[str]:
        """Yield the lines for the head, from a pump's own columns where it has them."""

        def source(*keys: str) -> tuple[Inputs, str] | None:
            return next(((inputs, key) for inputs in (own, shared) for key in keys if _has(inputs, key)), None)

        if whole := source("head"):
            yield self._input(*whole)
            return
        discharge, suction = source("discharge_pressure"), source(*SUCTION_SIDE)
        is_a_level = suction is not None and suction[1] == "water_level"
        if not discharge and not is_a_level:
            yield "# No column is a discharge pressure, so there is no efficiency: see docs/configuration.md."
            return
        yield self._input(*discharge) if discharge else 'discharge_pressure = "0 psi"  # at an open outlet'
        if suction is None:
            text = 'how far is it from the water, while it pumps, up to the gauge, such as "120 ft" or "0 ft"?'
            yield self._quantity(own.name, "lift", text, "length")
            yield "# For a booster, give suction_pressure in place of lift."
            return
        yield self._input(*suction)
        if is_a_level:
            top = "gauge" if discharge else "open outlet"
            text = f'how high is the {top} above the zero of the level, such as "30 ft"?'
            yield self._quantity(own.name, "discharge_elevation", text, "length")
            yield "# If that level is a depth below the gauge, call it lift, and leave out discharge_elevation."

    def _power(self, inputs: Inputs) -> Iterator[str]:
        metered = [key for key in ("power", "energy") if _has(inputs, key)]
        yield from (self._input(inputs, key) for key in metered)
        if metered and inputs.signals[metered[0]][0].heading.words & DRIVE_WORDS:
            yield self._choice(inputs.name, "power_at", "where is its power measured?", ("supply", "drive-output"))
        elif not metered and _has(inputs, "amps"):
            yield from self._electrical(inputs)
        elif not metered:
            text = 'no column is its power; what does it draw while it runs, such as "45 kW"?'
            yield self._quantity(inputs.name, "power", text, "power")
        elif all(len(inputs.signals[key]) == 3 for key in ("volts", "amps")) and _volts_between(inputs) == "lines":
            yield from (self._input(inputs, key) for key in _ELECTRICAL if len(inputs.signals[key]) in (1, 3))

    def _electrical(self, inputs: Inputs) -> Iterator[str]:
        """Yield the lines for a power that is worked out from amps."""
        name = inputs.name
        yield from (self._input(inputs, key) for key in _ELECTRICAL if _has(inputs, key))
        if not _has(inputs, "volts"):
            yield self._quantity(name, "volts", 'what are its volts between lines, such as "480 V"?', "voltage")
        elif between := _volts_between(inputs):
            yield f"volts_between = {_quoted(between)}"
        else:
            yield self._choice(name, "volts_between", "its volts are read between", ("lines", "line-neutral"))
        if not _has(inputs, "power_factor"):
            yield self._quantity(name, "power_factor", 'what is its power factor, such as "85 %"?', "ratio")
        if not any(each.heading.leg for each in inputs.signals["amps"]):
            yield self._choice(name, "phases", "how many phases has its motor?", ("1", "3"))


def _has(inputs: Inputs, *keys: str) -> bool:
    return any(inputs.signals[key] for key in keys)


def _volts_between(inputs: Inputs) -> str | None:
    leg = inputs.signals["volts"][0].heading.leg or ""
    return "line-neutral" if leg.endswith("n") else "lines" if len(leg) == 2 else None

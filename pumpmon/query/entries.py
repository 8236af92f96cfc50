"""Checks what someone asks to write in the logbook, and makes an entry of it."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from pumpmon import formulas, units
from pumpmon.alerts.present import present_shortfall, present_well_alert
from pumpmon.analysis.detector.shortfall import SUDDENLY
from pumpmon.analysis.diagnosis.table import BY_NAME, Trouble
from pumpmon.config.pumps import SUCTION_SIDE, Pump
from pumpmon.errors import InputError, suggest
from pumpmon.measure.sample import HOLD_SPACINGS, RUNNING, STOPPED, Sample
from pumpmon.measure.soundings import Levels, constant_key
from pumpmon.query.logbook import SOUNDED_FIELDS
from pumpmon.query.scope import Scope
from pumpmon.store import logbook, samples
from pumpmon.store.alerts import Alert
from pumpmon.store.database import Transaction
from pumpmon.store.logbook import FOUND, NOTE, REPAIR, RULED_OUT, SOUNDING, Entry
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, YEAR_MS, minute, now_ms, parse_time

MOST_CHARACTERS = 2000  # in a note
_MOST_COST = 1e12
_DEEPEST = {"length": 10_000, "pressure": 5000}  # in ft and psi, beyond any well or main
_CLOCK_SLACK_MS = 120_000  # A phone's clock may be this far ahead.
_FAR_FROM_THE_CONSTANT, _LIKE_A_SLIP = 0.03, 0.15  # of the head


class Asked(NamedTuple):
    """The options of `log add`. A note may go with any of the others."""

    at: str | None = None
    note: str | None = None
    repair: bool = False
    cost: float | None = None
    lift: str | None = None
    water_level: str | None = None
    suction_pressure: str | None = None
    ruled_out: str | None = None
    found: str | None = None


class Checked(NamedTuple):
    entry: Entry
    pump: StoredPump  # that it is filed under: a pump, or a station's header
    remarks: list[str]


def checked(tx: Transaction, scope: Scope, pump: StoredPump, asked: Asked) -> Checked:
    """Return the entry that is asked for, or raise an InputError that says what is wrong with it."""
    key = _its_one_key(asked)
    now = now_ms()
    time_ms = parse_time(asked.at, scope.zone, "at") if asked.at else now
    if time_ms > now + _CLOCK_SLACK_MS:
        raise InputError(f"at: {minute(time_ms, scope.zone)} is in the future")
    entry = Entry(0, pump.id, min(time_ms, now), written_ms=now, kind=NOTE, text=_text(asked.note))
    if key in SUCTION_SIDE:
        return _sounding(tx, scope, pump, replace(entry, kind=SOUNDING, key=key), getattr(asked, key))
    if key in (RULED_OUT, FOUND):
        return _answer(tx, scope, pump, replace(entry, kind=key), getattr(asked, key))
    if key == REPAIR:
        if pump.is_a_header:
            raise InputError("a repair is of one pump; name it")
        if asked.cost is not None and not (math.isfinite(asked.cost) and 0 <= asked.cost <= _MOST_COST):
            raise InputError("cost: must be an amount of money, such as 12000")
        entry = replace(entry, kind=REPAIR, value=asked.cost)
    return Checked(entry, pump, [])


def _its_one_key(asked: Asked) -> str:
    keys = [key for key in (REPAIR, *SUCTION_SIDE, RULED_OUT, FOUND) if getattr(asked, key) not in (None, False)]
    if len(keys) > 1:
        raise InputError(f"an entry is of one thing, so give {' and '.join(keys)} one at a time".replace("_", " "))
    if asked.cost is not None and keys != [REPAIR]:
        raise InputError("a cost goes with a repair")
    if not keys and not _text(asked.note):
        raise InputError("there is nothing to log; give a note, a repair, a sounding, or what was ruled out or found")
    return keys[0] if keys else NOTE


def _text(note: str | None) -> str | None:
    """Return a note with its line breaks, but with no other character that a terminal or a database would act on."""
    if len(note or "") > MOST_CHARACTERS:
        raise InputError(f"note: is over the limit of {MOST_CHARACTERS:,} characters")
    lines = re.sub(r"\r\n?", "\n", note or "")
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", " ", lines).strip() or None


def _trouble_at(tx: Transaction, scope: Scope, pump: StoredPump, time_ms: int, of_a_well: bool) -> Alert | None:
    """Return the alert that a pump, or failing that its station, had open at a time."""
    header = [each for each in scope.headers if each.name == pump.header_name != pump.name]
    finders = [present_shortfall, *([present_well_alert] if of_a_well else [])]
    # An import stores no alert, so one that holds at its end must do for the time before.
    alerts = (
        find(tx, scope.config, each, as_of_ms)
        for each in (pump, *header)
        for find in finders
        for as_of_ms in (time_ms, None)
    )
    return next((alert for alert in alerts if alert and alert.since_ms <= time_ms), None)


def _answer(tx: Transaction, scope: Scope, pump: StoredPump, entry: Entry, written: str) -> Checked:
    name = re.sub(r"[- ]", "_", written.strip().lower())
    if name not in BY_NAME:
        raise InputError(f'"{written}" is not an explanation{suggest(name, BY_NAME) or _every_explanation()}')
    troubles = set(BY_NAME[name].troubles)
    if troubles <= {Trouble.UNDER_A_REFERENCE, Trouble.STAGING}:  # Those two have no start.
        return Checked(replace(entry, key=name), pump, [])
    if trouble := _trouble_at(tx, scope, pump, entry.time_ms, Trouble.WELL_DECLINE in troubles):
        return Checked(replace(entry, key=name, drop_ms=trouble.since_ms), pump, [])
    remark = "No drop was open then, so this holds only for advice that rests on a curve or on another pump."
    return Checked(replace(entry, key=name), pump, [remark])


def _every_explanation() -> str:
    return f"; they are {', '.join(BY_NAME)}"


def the_one_named(scope: Scope) -> StoredPump | None:
    """Return the pump that an entry is about, or a station's header. A lone pump need not be named."""
    if scope.station and (headers := [each for each in scope.headers if scope.station_of(each) == scope.station]):
        return headers[0]
    return scope.pumps[0] if len(scope.pumps) == 1 else None


def _whose_head(scope: Scope, pump: StoredPump) -> tuple[StoredPump, Pump | None]:
    """Return the pump itself with its settings, or its station's header if its head is measured there."""
    dated = pump.dated_settings_in(scope.config)
    if dated and dated.header and "head" in dated.elsewhere:
        pump = next(each for each in scope.headers if each.name == dated.header)
    return pump, pump.dated_settings_in(scope.config)


def sounded_key(scope: Scope) -> str | None:
    """Return the constant that a sounding would replace, if there is one."""
    pump = the_one_named(scope)
    dated = _whose_head(scope, pump)[1] if pump else None
    return constant_key(dated) if dated else None


def _sounding(tx: Transaction, scope: Scope, named: StoredPump, entry: Entry, written: str) -> Checked:
    key, (pump, dated) = entry.key or "", _whose_head(scope, named)
    if dated is None or constant_key(dated) != key:
        raise InputError(_why_not_sounded(named, dated, key))
    kind = "pressure" if key == "suction_pressure" else "length"
    try:
        value = units.parse(written, kind)
    except InputError as error:
        raise InputError(f"{key.replace('_', ' ')}: {error}") from None
    if abs(value) > _DEEPEST[kind]:
        raise InputError(f'{key.replace("_", " ")}: "{written}" is beyond any real one')
    others = logbook.soundings(tx, pump)
    if same := [each for each in logbook.entries(tx, [pump.id], [SOUNDING]) if each.time_ms == entry.time_ms]:
        raise InputError(f"entry {same[0].id} is a sounding at that very time; remove it first")
    entry = replace(entry, pump_id=pump.id, value=value)
    if drop := _trouble_at(tx, scope, named, entry.time_ms, of_a_well=False):
        entry = replace(entry, drop_ms=drop.since_ms, reached_ms=drop.since_ms if SUDDENLY in drop.message else None)
    levels = Levels(dated, others, entry.time_ms)
    return Checked(entry, pump, list(_tried_on_its_runs(tx, scope, pump, dated.at(entry.time_ms), entry, levels)))


def _why_not_sounded(pump: StoredPump, settings: Pump | None, key: str) -> str:
    words = key.replace("_", " ")
    if settings and isinstance(getattr(settings, key), str):
        return f"the {words} of {pump.name} is read from a sensor, so there is no constant for a sounding to replace"
    if settings and (own := constant_key(settings)):
        return f"the head of {pump.name} is set up with its {own.replace('_', ' ')}, and not its {words}; give that"
    return f"the head of {pump.name} has no {words} that is a constant, so there is nothing for a sounding to replace"


def _tried_on_its_runs(
    tx: Transaction, scope: Scope, pump: StoredPump, settings: Pump, entry: Entry, levels: Levels
) -> Iterator[str]:
    """Refuse a sounding that makes the nearest run impossible, and yield any remarks on one that does not."""
    system, value = scope.config.settings.units, entry.value or 0.0
    shown = units.show(value, SOUNDED_FIELDS[levels.key], system)
    run = _nearest_run(tx, pump, entry.time_ms)
    if run and run.head_ft and run.efficiency_pct:
        ft_per_unit = formulas.pressure_head_ft(1, settings.specific_gravity) if "pressure" in levels.key else 1.0
        more_ft = (value - levels.at(run.time_ms)) * ft_per_unit * (1 if levels.key == "lift" else -1)
        efficiency_pct = run.efficiency_pct * (1 + more_ft / run.head_ft)
        if not 0 < efficiency_pct <= 100:
            raise InputError(
                f"{shown} would make the efficiency {efficiency_pct:.0f} % at {minute(run.time_ms, scope.zone)}; "
                "check the figure, its unit, and what it is measured from"
            )
        if abs(more_ft) > _LIKE_A_SLIP * run.head_ft:
            yield (
                f"This moves the efficiency from {run.efficiency_pct:.0f} to {efficiency_pct:.0f} %. If the figure "
                "or its unit is a slip, remove the entry."
            )
        if not levels.soundings and entry.drop_ms is None and abs(more_ft) > _FAR_FROM_THE_CONSTANT * run.head_ft:
            constant = units.show(levels.constant, SOUNDED_FIELDS[levels.key], system)
            yield (
                f"The {constant} in the configuration still holds before this. If that was never right, correct it "
                "and run `pumpmon recompute`, or the step will look like a change in the pump."
            )
    then = samples.last_before(tx, pump, entry.time_ms + 1)
    if then and then.status == STOPPED and entry.time_ms - then.time_ms <= HOLD_SPACINGS * then.held_ms:
        yield (
            "The pump was stopped at that time, and the level must be one while it pumps. If this is a level at rest, "
            "remove the entry, and sound the well late in a run."
        )


def _nearest_run(tx: Transaction, pump: StoredPump, time_ms: int) -> Sample | None:
    for low, high in ((-30 * DAY_MS, 1), (0, DAY_MS), (0, 30 * DAY_MS), (-YEAR_MS, 0)):
        if found := samples.last_with_status(tx, pump, RUNNING, time_ms + low, time_ms + high, 1):
            return found[0]
    return None

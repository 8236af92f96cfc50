"""What a wet well's last cycles show: why it gives no flow, and any water that runs back."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pumpmon.analysis.advice import listing
from pumpmon.analysis.advice.listing import Advice
from pumpmon.analysis.bills.yearly import Yearly
from pumpmon.measure.sample import Inputs, Tick
from pumpmon.measure.wet_well.follower import Follower
from pumpmon.measure.wet_well.record import Record
from pumpmon.query.pump_facts import FactReader
from pumpmon.query.scope import Row, Scope
from pumpmon.store.database import Transaction
from pumpmon.store.history import extent
from pumpmon.store.pumps import StoredPump
from pumpmon.store.wet_wells import last_moments
from pumpmon.times import DAY_MS, END_OF_TIME, HOUR_MS

_MOST_MOMENTS = 30_000
_SAWTOOTH_MS, _MOST_CHARTED = 3 * HOUR_MS, 1500


def in_a_wet_well(scope: Scope) -> list[StoredPump]:
    return [pump for pump in scope.pumps if pump.id and (settings := scope.settings_of(pump)) and settings.wet_well]


def _end_ms(tx: Transaction, scope: Scope, pump: StoredPump) -> int:
    return min(scope.high or END_OF_TIME, (extent(tx, pump) or (0, 0))[1] + 1)


def last_cycles(tx: Transaction, scope: Scope, pump: StoredPump) -> Record:
    """Follow the last day of a pump's wet well again, from its samples."""
    settings, end_ms = scope.settings_of(pump), _end_ms(tx, scope, pump)
    assert settings is not None
    assert settings.wet_well is not None
    follower = Follower(settings.wet_well, has_floats=not isinstance(settings.water_level, str))
    for each in last_moments(tx, pump, end_ms - DAY_MS, end_ms, _MOST_MOMENTS):
        step_ms = each.step_ms or 0
        inputs = Inputs(water_level_ft=each.water_level_ft, others_running=each.others_running)
        powered = None if each.powered is None else bool(each.powered)
        follower.follow(Tick(each.time_ms, step_ms, step_ms - each.gap_ms), inputs, powered, each.input_kw)
    return follower.record


def why_no_flow(tx: Transaction, scope: Scope) -> str | None:
    """Return a sentence on why a scope's wet well gives no flow, if it has one that does not."""
    pumps = in_a_wet_well(scope)
    reason = last_cycles(tx, scope, pumps[0]).reason if pumps else None
    return f"The wet well's last cycles give no flow: {reason}." if reason else None


def notes_on_no_flow(tx: Transaction, scope: Scope, rows: Sequence[Row]) -> list[str]:
    """Return that sentence for each pump in a wet well whose last row of history has no water."""
    last = {row.get("pump"): row for row in rows}
    return [
        f"{pump.name}: {sentence}"
        for pump in in_a_wet_well(scope)
        if (row := last.get(None if scope.station else pump.name)) and row["gallons"] is None
        if (sentence := why_no_flow(tx, replace(scope, pumps=[pump])))
    ]


def sawtooth(tx: Transaction, scope: Scope, pump: StoredPump) -> list[Row]:
    """Return the level over the last hours of a range. A gap is a row with none."""
    end_ms = _end_ms(tx, scope, pump)
    moments = last_moments(tx, pump, end_ms - _SAWTOOTH_MS, end_ms, _MOST_MOMENTS)
    return [
        {"start": scope.time(each.time_ms), "water_level_ft": None if each.gap_ms else each.water_level_ft}
        for each in moments[:: len(moments) // _MOST_CHARTED + 1]
    ]


def check_valve_advice(station: Sequence[FactReader], name: str | None) -> Iterator[Advice]:
    """The water may run back through any of the well's pumps, so this is advice for them all."""
    readers = [reader for reader in station if reader.settings.wet_well]
    share = last_cycles(readers[0].tx, readers[0].scope, readers[0].pump).backflow if readers else None
    if share is None:
        return
    # Less water to lift makes for fewer runs, at the same power.
    each = [reader.work.energy_alone(share * reader.work.sums.kwh * reader.work.duty.times) for reader in readers]
    yearly = Yearly(*(sum(filter(None, amounts)) or None for amounts in zip(*each, strict=True)))
    yield listing.of_a_check_valve([reader.pump.name for reader in readers], name, share, yearly)

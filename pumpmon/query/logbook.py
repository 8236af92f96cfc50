"""The logbook as rows."""

from pumpmon.analysis.diagnosis.table import BY_NAME
from pumpmon.query.scope import Row, Scope
from pumpmon.store import logbook
from pumpmon.store.database import Transaction
from pumpmon.store.logbook import FOUND, NOTE, REPAIR, RULED_OUT, SOUNDING, Entry
from pumpmon.store.pumps import StoredPump
from pumpmon.times import END_OF_TIME
from pumpmon.units import System, show

SOUNDED_FIELDS = {"lift": "lift_ft", "water_level": "water_level_ft", "suction_pressure": "suction_psi"}
FIELDS = ("id", "time", "pump", "station", "kind", "message", "note", "explanation", "cost", *SOUNDED_FIELDS.values())


def log_rows(tx: Transaction, scope: Scope, system: System) -> list[Row]:
    """Return the scope's entries, newest first. A pump's take in its station's own."""
    header_names = {pump.header_name for pump in scope.pumps}
    pumps = {pump.id: pump for pump in (*scope.pumps, *(each for each in scope.headers if each.name in header_names))}
    low, high = scope.low or 0, scope.high or END_OF_TIME
    entries = [entry for entry in logbook.entries(tx, pumps) if low <= entry.time_ms < high]
    return [log_row(scope, pumps[entry.pump_id], entry, system) for entry in reversed(entries)]


def log_row(scope: Scope, pump: StoredPump, entry: Entry, system: System) -> Row:
    row = dict.fromkeys(FIELDS) | {
        "id": entry.id,
        "time": scope.time(entry.time_ms),
        "pump": None if pump.is_a_header else pump.name,
        "station": scope.station_of(pump),
        "kind": entry.kind,
        "message": " ".join(filter(None, (_in_words(scope, entry, system), entry.text))),
        "note": entry.text,
    }
    if entry.kind == SOUNDING:
        row[SOUNDED_FIELDS[entry.key or ""]] = entry.value
    elif entry.kind == REPAIR:
        row["cost"] = entry.value
    elif entry.kind != NOTE:
        row["explanation"] = entry.key
    return row


def _in_words(scope: Scope, entry: Entry, system: System) -> str | None:
    key, tariff = entry.key or "", scope.config.any_tariff
    if entry.kind == SOUNDING:
        return f"Sounded: {key.replace('_', ' ')} {show(entry.value or 0.0, SOUNDED_FIELDS[key], system)}."
    if entry.kind == REPAIR and entry.value is not None:
        return f"Repaired, for {tariff.money(entry.value) if tariff else f'{entry.value:,.0f}'}."
    if entry.kind == REPAIR:
        return "Repaired."
    if entry.kind in (RULED_OUT, FOUND):
        meaning = BY_NAME[key].meaning if key in BY_NAME else key
        return f"{'Found' if entry.kind == FOUND else 'Ruled out'}: {meaning[0].lower()}{meaning[1:]}."
    return None


def is_being_measured_again(tx: Transaction, scope: Scope) -> bool:
    """Say whether a sounding has changed time of the scope's pumps that is yet to be measured again."""
    return not {pump.id for pump in scope.pumps}.isdisjoint(each.pump_id for each in logbook.yet_to_measure(tx))

"""The latest state of each pump, of its devices, and of its storage."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from pumpmon.config.settings import Config
from pumpmon.measure.sample import HOLD_SPACINGS
from pumpmon.query.alerts import LEARNING, expectation
from pumpmon.query.samples import SAMPLE_FIELDS, sample_row
from pumpmon.query.scope import Row, Scope
from pumpmon.store import alerts, outbox
from pumpmon.store import samples as stored
from pumpmon.store.database import Transaction
from pumpmon.store.internal_errors import reported_error
from pumpmon.store.mqtt_note import read_mqtt_note
from pumpmon.store.pumps import StoredPump, stored_collectors
from pumpmon.store.shared_meters.sample_shares import latest, what_would_settle
from pumpmon.store.status_file import read_status_file
from pumpmon.store.watch_memory import read_memory
from pumpmon.times import now_ms

# The row of a pump on a header also has these fields of the header, each as `station_<field>`.
HEADER_FIELDS = (
    "status",
    "reason",
    "flow_gpm",
    "head_ft",
    "input_kw",
    "efficiency_pct",
    "kwh_per_kgal",
    "efficiency_uncertainty_pct",
)
STATUS_FIELDS = (
    *SAMPLE_FIELDS,
    "expected_efficiency_pct",
    "baseline",
    "open_alerts",
    "station",
    "age_s",
    "stale",
    "collector",
    "collecting",
    "waiting_samples",
    "lost_samples",
    "storage_error",
    "rejected_samples",
    "message_error",
    "split_note",
    *(f"station_{name}" for name in HEADER_FIELDS),
    "internal_error",
    "mqtt_error",
    "watch_error",
)
DEVICE_FIELDS = ("device", "last_good", "polls", "timeouts", "refusals", "link_errors", "response_ms", "error")
_MOST_FILES_NAMED = _MOST_PUMPS_NAMED = 10
_STORING_DELAY_MS = 5000  # A sample is given this long to reach the database before it counts as overdue.


def status(tx: Transaction, scope: Scope, with_stale_after: bool = False) -> list[Row]:
    """Return a row for each pump: its latest sample, whether that is stale, and its `devices`.

    `with_stale_after` adds `stale_after_s`, the age at which the sample goes stale.
    """
    collectors = stored_collectors(tx)
    status_file = read_status_file(scope.config.spool_path)
    now = now_ms()
    open_alerts = Counter(alert.pump_id for alert in alerts.find(tx, only_open=True))
    troubles = outbox.troubles(tx)
    mqtt_error = read_mqtt_note(scope.config.spool_path)
    watch_error = "; ".join(watch_errors(scope.config)) or None
    headers = {header.name: header for header in scope.headers}
    held = scope.held.samples
    rows = []
    for pump in scope.pumps:
        collector = collectors.get(pump.collector or "")
        sample, share = latest(tx, pump, held)
        report = scope.held.report if pump.name in held else collector.report if collector else {}
        row: Row = dict.fromkeys(STATUS_FIELDS) | {"pump": pump.name, "station": scope.station_of(pump), "stale": True}
        spacing_ms = report.get("poll_every_ms") or (sample.step_ms if sample else None) or 0
        stale_after_ms = HOLD_SPACINGS * spacing_ms + _STORING_DELAY_MS
        if with_stale_after:
            row["stale_after_s"] = stale_after_ms / 1000
        if sample:
            age_ms = now - sample.time_ms
            row |= sample_row(scope, scope.settings_of(pump), sample, share)
            row |= {"age_s": age_ms / 1000, "stale": age_ms > stale_after_ms}
        row |= expectation(tx, scope, pump, None if share.is_withheld else sample)
        row["open_alerts"] = open_alerts[pump.id]
        header = headers.get(pump.header_name or "")
        if header and (header_sample := held.get(header.name) or stored.latest(tx, header)):
            header_row = sample_row(scope, scope.settings_of(header), header_sample)
            row |= {f"station_{name}": header_row[name] for name in HEADER_FIELDS}
            row["split_note"] = what_would_settle(tx, pump, share)
            row["open_alerts"] += open_alerts[header.id]
        # The daemon's own status file is newer than what reached the database.
        is_polled_here = pump.collector == status_file.get("collector", "")
        row |= storage_figures(status_file if is_polled_here else report.get("storage", {}))
        row["message_error"] = troubles.get(pump.id) or row["message_error"]
        row["internal_error"] = reported_error(report, pump.name, pump.header_name)
        row["watch_error"] = watch_error if pump.name in scope.config.pumps_in_files else None
        is_collecting = collector is not None and (collector.alive or pump.name in held)
        row |= {"collector": collector.name if collector else None, "collecting": is_collecting}
        is_published_here = pump.name in scope.config.pumps or not scope.config.pumps
        reported = report.get("mqtt_error") if is_collecting and not is_polled_here else None
        row["mqtt_error"] = reported or (mqtt_error if is_published_here else None)
        rows.append(row | {"devices": _devices(scope, report, pump)})
    return rows


def still_learning(rows: Iterable[Row]) -> str | None:
    """Say which pumps have no baseline yet, so that a lack of advice is not taken for a clean bill of health."""
    names = [row["pump"] for row in rows if row["baseline"] == LEARNING]
    listed = ", ".join(names) if len(names) <= _MOST_PUMPS_NAMED else f"{len(names)} pumps"
    return f"The baseline is still being learned for {listed}, so a fall there could not be seen." if names else None


def devices_by_collector(rows: Iterable[Row]) -> dict[tuple[str, str], Row]:
    """Return each device in some rows of `status` once, by its collector's name and its own."""
    return {(row["collector"], device["device"]): device for row in rows for device in row["devices"]}


def watch_errors(config: Config) -> list[str]:
    """Return what is wrong with the watched folder, and with the files in it."""
    if config.settings.watch is None:
        return []
    problems = [file.problem for _, file in sorted(read_memory(config.spool_path).files.items()) if file.problem]
    if len(problems) > _MOST_FILES_NAMED:
        problems[_MOST_FILES_NAMED:] = [f"the log names {len(problems) - _MOST_FILES_NAMED:,} more"]
    of_the_folder = read_status_file(config.spool_path).get("watch_error")
    return [of_the_folder, *problems] if of_the_folder else problems


def storage_figures(status_file: Mapping[str, Any]) -> Row:
    return {
        "waiting_samples": status_file.get("waiting"),
        "lost_samples": status_file.get("lost"),
        "storage_error": status_file.get("database_error") or status_file.get("spool_error"),
        "rejected_samples": status_file.get("rejected"),
        "message_error": status_file.get("message_error"),
    }


def _devices(scope: Scope, report: Mapping[str, Any], pump: StoredPump) -> list[Row]:
    """Return the health of a pump's own devices, and then of its header's."""
    by_pump = report.get("pumps", {})
    rows = []
    for name in dict.fromkeys([*by_pump.get(pump.name, ()), *by_pump.get(pump.header_name, ())]):
        health = report["devices"][name]
        row = health | {"device": name, "last_good": scope.time(health["last_good_ms"])}
        rows.append({field: row[field] for field in DEVICE_FIELDS})
    return rows

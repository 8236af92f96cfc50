"""The latest state of each pump, of its devices, and of its storage."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from pumpmon.measure.sample import HOLD_SPACINGS
from pumpmon.query.alerts import expectation
from pumpmon.query.samples import SAMPLE_FIELDS, sample_row
from pumpmon.query.scope import Row, Scope
from pumpmon.store import alerts, outbox
from pumpmon.store import samples as stored
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredCollector, StoredPump, stored_collectors
from pumpmon.store.shared_meters.sample_shares import latest, what_would_settle
from pumpmon.store.status_file import read_status_file
from pumpmon.times import now_ms

OF_A_HEADER: tuple[str, ...] = ("status", "reason", "flow_gpm", "head_ft", "input_kw", "efficiency_pct", "kwh_per_kgal")
OF_A_HEADER += ("efficiency_uncertainty_pct",)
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
    *(f"station_{name}" for name in OF_A_HEADER),
)
DEVICE_FIELDS = ("device", "last_good", "polls", "timeouts", "refusals", "link_errors", "response_ms", "error")
_STORING_DELAY_MS = 5000


def status(tx: Transaction, scope: Scope, with_its_patience: bool = False) -> list[Row]:
    """A row for each pump: its latest sample, whether that is stale, and its `devices`.

    `with_its_patience` adds `stale_after_s`.
    """
    collectors, status_file, now = stored_collectors(tx), read_status_file(scope.config.spool_path), now_ms()
    open_alerts = Counter(alert.pump_id for alert in alerts.find(tx, only_open=True))
    troubles, headers, rows = outbox.troubles(tx), {header.name: header for header in scope.headers}, []
    for pump in scope.pumps:
        collector, (sample, share) = collectors.get(pump.collector or ""), latest(tx, pump, scope.held)
        report = collector.report if collector else {}
        row: Row = dict.fromkeys(STATUS_FIELDS) | {"pump": pump.name, "station": scope.station_of(pump), "stale": True}
        spacing_ms = report.get("poll_every_ms") or (sample and sample.step_ms) or 0
        patience_ms = HOLD_SPACINGS * spacing_ms + _STORING_DELAY_MS
        row |= {"stale_after_s": patience_ms / 1000} if with_its_patience else {}
        if sample:
            age_ms = now - sample.time_ms
            row |= sample_row(scope, scope.settings_of(pump), sample, share)
            row |= {"age_s": age_ms / 1000, "stale": age_ms > patience_ms}
        row |= expectation(tx, scope, pump, None if share.is_withheld else sample) | {
            "open_alerts": open_alerts[pump.id]
        }
        header = headers.get(pump.header_name or "")
        if header and (whole := scope.held.get(header.name) or stored.latest(tx, header)):
            of_the_station = sample_row(scope, scope.settings_of(header), whole)
            row |= {f"station_{name}": of_the_station[name] for name in OF_A_HEADER}
            row["split_note"] = what_would_settle(tx, pump, share)
            row["open_alerts"] += open_alerts[header.id]
        # The daemon's own status file is newer than what reached the database.
        row |= storage_figures(
            status_file if pump.collector == status_file.get("collector", "") else report.get("storage", {})
        )
        row["message_error"] = troubles.get(pump.id) or row["message_error"]
        is_collecting = collector is not None and (collector.alive or pump.name in scope.held)
        row |= {"collector": collector and collector.name, "collecting": is_collecting}
        rows.append(row | {"devices": _devices(scope, collector, pump)})
    return rows


def storage_figures(status_file: Mapping[str, Any]) -> Row:
    return {
        "waiting_samples": status_file.get("waiting"),
        "lost_samples": status_file.get("lost"),
        "storage_error": status_file.get("database_error") or status_file.get("spool_error"),
        "rejected_samples": status_file.get("rejected"),
        "message_error": status_file.get("message_error"),
    }


def _devices(scope: Scope, collector: StoredCollector | None, pump: StoredPump) -> list[Row]:
    """Its own, and then its station's."""
    rows, by_pump = [], collector.report.get("pumps", {}) if collector else {}
    for name in dict.fromkeys([*by_pump.get(pump.name, ()), *by_pump.get(pump.header_name, ())]):
        assert collector is not None
        health = collector.report["devices"][name]
        row = health | {"device": name, "last_good": scope.time(health["last_good_ms"])}
        rows.append({field: row[field] for field in DEVICE_FIELDS})
    return rows

"""Each pump and each station as it is now, with today's totals, for systems that show only the present."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pumpmon.analysis.figures import period_figures
from pumpmon.measure.sample import IMPLAUSIBLE, INCOMPLETE, RUNNING, SETTLING, STOPPED
from pumpmon.measure.sums import total
from pumpmon.query.alerts import list_alerts
from pumpmon.query.samples import FIGURES
from pumpmon.query.scope import Row, Scope
from pumpmon.query.status import HEADER_FIELDS, status
from pumpmon.store.database import Transaction
from pumpmon.store.history import period_totals
from pumpmon.store.pumps import StoredPump
from pumpmon.times import INTERVAL_MS, interval_end, now_ms, periods

LIVE = (
    "flow_gpm",
    "head_ft",
    "input_kw",
    "efficiency_pct",
    "expected_efficiency_pct",
    "kwh_per_kgal",
    "efficiency_uncertainty_pct",
)
ESTIMATE_FLAGS = ("flow_estimated", "power_estimated", "shared")
_KEPT_WHEN_STALE = ("age_s", "today_kwh", "today_gallons")
_WORST_FIRST = (IMPLAUSIBLE, INCOMPLETE, SETTLING, RUNNING, STOPPED)
_KGAL_PER_HOUR_PER_GPM = 0.06


@dataclass
class Present:
    """The latest state of a pump or a station. `row` has its fields of `status`, and today's totals."""

    row: Row
    pumps: Sequence[StoredPump]  # The intervals of these add up to its totals.
    alerts: list[Row]
    read_ms: int = field(default_factory=now_ms)

    def at(self, time_ms: int) -> Row:
        """Return the row as it stands a while after it was read, without figures that are stale or implausible."""
        row = self.row | {"open_alerts": len(self.alerts)}
        if row["age_s"] is not None:
            row["age_s"] = max(row["age_s"] + (time_ms - self.read_ms) / 1000, 0.0)
            row["stale"] = row["stale"] or row["age_s"] > row["stale_after_s"]
        if time_ms >= row.pop("today_ends_ms"):
            row |= {"today_kwh": None, "today_gallons": None}
        del row["stale_after_s"]
        if row["stale"]:
            readings = [name for name, value in row.items() if type(value) is float and name not in _KEPT_WHEN_STALE]
            return row | dict.fromkeys((*LIVE, *readings))
        if row["status"] == IMPLAUSIBLE:
            return row | dict.fromkeys(row.keys() & {*LIVE, *FIGURES})
        return row


def present(tx: Transaction, scope: Scope) -> tuple[dict[str, Present], dict[str, Present]]:
    """Return the scope's pumps by name, and their stations by name."""
    now = now_ms()
    alerts = list_alerts(tx, scope, only_open=True)
    rows = status(tx, scope, with_stale_after=True)
    today_start, today_end = next(periods(now, now + 1, "day", scope.zone))
    so_far = today_start, interval_end(now) + INTERVAL_MS

    def with_today(row: Row, summed_pumps: Sequence[StoredPump], own_alerts: list[Row]) -> Present:
        figures = period_figures(total(period_totals(tx, pump, [so_far])[0].sums for pump in summed_pumps))
        today = {"today_kwh": figures["kwh"], "today_gallons": figures["gallons"], "today_ends_ms": today_end}
        return Present(row=row | today, pumps=summed_pumps, alerts=own_alerts, read_ms=now)

    pumps = {}
    rows_by_station = defaultdict(list)
    for pump, row in zip(scope.pumps, rows, strict=True):
        own_alerts = [alert for alert in alerts if _concerns(alert, pump, row["station"])]
        without_devices = {name: value for name, value in row.items() if name != "devices"}
        pumps[pump.name] = with_today(without_devices, [pump], own_alerts)
        settings = scope.settings_of(pump)
        is_retired = bool(scope.config.pumps) and pump.name not in scope.config.pumps and not pump.collector
        if row["station"] and not is_retired and not (settings and settings.twin_of):
            rows_by_station[row["station"]].append(row)
    stations = {}
    for name, own_rows in rows_by_station.items():
        station = scope.of_station(name)
        own_alerts = [alert for alert in alerts if alert["station"] == name]
        lacks = {pump.name: scope.lacks(pump) for pump in station.pumps}
        stations[name] = with_today(
            _station_row(name, own_rows, lacks), [*station.counted, *station.own_headers], own_alerts
        )
    return pumps, stations


def _concerns(alert: Row, pump: StoredPump, station: str | None) -> bool:
    """Tell whether an alert is about a pump, or about the header that the pump is on."""
    if alert["pump"] is None:
        return bool(pump.header_name) and alert["station"] == station
    return bool(alert["pump"] == pump.name)


def _station_row(name: str, rows: Sequence[Row], lacks: Mapping[str, Sequence[str]]) -> Row:
    """Return a station's figures from its own instruments, or else as the sum of its pumps' rows.

    `lacks` says, by pump, which of flow and head it has no source for.
    """
    oldest = max(rows, key=lambda row: (row["stale"], row["age_s"] is None, row["age_s"] or 0))
    station = {"station": name, **{key: oldest[key] for key in ("time", "age_s", "stale", "stale_after_s")}}
    station |= dict.fromkeys(LIVE)
    station |= {flag: any(row[flag] for row in rows) for flag in ESTIMATE_FLAGS}
    station["shared"] = False  # The station has the whole of each meter that its pumps share.
    statuses = [row["status"] for row in rows]
    station["status"] = next((each for each in _WORST_FIRST if each in statuses), None) if all(statuses) else None
    running = [row for row in rows if row["status"] != STOPPED and not lacks[row["pump"]]]
    has_own_meters = all(row["station_status"] for row in rows)
    if has_own_meters:
        station |= {key: rows[0][f"station_{key}"] for key in HEADER_FIELDS}
    else:
        station |= _added_up(rows, lacks)
    all_have_expected = all(row["expected_efficiency_pct"] and row["efficiency_pct"] for row in running)
    if station["efficiency_pct"] and running and all_have_expected:
        running_kw = sum(row["input_kw"] for row in running)
        healthy_kw = sum(row["input_kw"] * row["efficiency_pct"] / row["expected_efficiency_pct"] for row in running)
        idle_kw = station["input_kw"] - running_kw if has_own_meters else 0
        station["expected_efficiency_pct"] = station["efficiency_pct"] * (running_kw + idle_kw) / (healthy_kw + idle_kw)
    return station


def _added_up(rows: Sequence[Row], lacks: Mapping[str, Sequence[str]]) -> Row:
    """Add up pumps' figures. Only the running ones must be known, as a stopped pump's meters may be off with it.

    As in history, a ratio is that of the pumps which have the instruments for it.
    """
    running = [row for row in rows if row["status"] != STOPPED]
    added = {
        key: None if any(row[key] is None for row in running) else sum(row[key] or 0.0 for row in rows)
        for key in ("flow_gpm", "input_kw")
    }
    if all("flow" in lacks[row["pump"]] for row in rows):  # With no meter at all, even a standstill is not measured.
        added["flow_gpm"] = None
    rated = [row for row in running if not lacks[row["pump"]]]
    if rated and all(row["efficiency_pct"] is not None for row in rated):
        kw, gpm = (sum(row[key] for row in rated) for key in ("input_kw", "flow_gpm"))
        for key in ("efficiency_pct", "efficiency_uncertainty_pct"):
            added[key] = sum((row[key] or 0) * row["input_kw"] for row in rated) / kw
        if gpm:
            added["head_ft"] = sum(row["head_ft"] * row["flow_gpm"] for row in rated) / gpm
    metered = [row for row in rows if "flow" not in lacks[row["pump"]]]
    pumping = [row for row in metered if row["status"] != STOPPED]
    is_known = all(row["flow_gpm"] is not None and row["input_kw"] for row in pumping)
    if is_known and (gpm := sum(row["flow_gpm"] for row in pumping)):
        added["kwh_per_kgal"] = sum(row["input_kw"] or 0.0 for row in metered) / (_KGAL_PER_HOUR_PER_GPM * gpm)
    return added

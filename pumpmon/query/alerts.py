"""Alerts and baselines as rows, and what an operator can do to an alert."""

from collections.abc import Collection, Iterable

from pumpmon import formulas
from pumpmon.analysis.findings import KINDS
from pumpmon.errors import InputError, suggest
from pumpmon.measure.points import OperatingPoint
from pumpmon.measure.sample import RUNNING, Sample
from pumpmon.query.scope import NotFound, Row, Scope
from pumpmon.store import alerts, baselines
from pumpmon.store.alerts import EVERY_KIND, EVERY_PUMP, Alert, Silence
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, END_OF_TIME, now_ms

ALERT_FIELDS = (
    *("id", "pump", "kind", "since", "opened", "closed", "acknowledged", "silenced_until", "recurrences"),
    *("efficiency_pct", "expected_efficiency_pct", "kwh_per_year", "cost_per_year", "message", "cause"),
    *("station", "suspect", "explanations"),
)
BASELINE_FIELDS = (
    *("pump", "state", "learned_from", "learned_to", "learned_days"),
    *("efficiency_pct", "scatter_pct", "day_scatter_pct", "speed"),
    *("least_flow_gpm", "most_flow_gpm", "least_head_ft", "most_head_ft", "least_speed", "most_speed"),
)
LEARNING, LEARNED, OUTSIDE = "learning", "learned", "outside what it has learned"


def alert_rows(scope: Scope, found: Iterable[Alert], silences: Collection[Silence] = ()) -> list[Row]:
    """Return a row for each alert that is about the scope's pumps, and was open at some time in its range."""
    names: dict[int | None, str | None] = {pump.id: pump.name for pump in scope.pumps}
    stations: dict[int | None, str | None] = {pump.id: scope.station_of(pump) for pump in scope.pumps}
    for header in scope.headers:  # What is wrong with a station concerns each of its pumps.
        if header in scope.own_headers or any(pump.header_name == header.name for pump in scope.pumps):
            names[header.id] = None
            stations[header.id] = scope.station_of(header)
    if scope.whole:
        names[None] = None  # This lets in the alerts that are about no one pump.
    low, high = scope.low or 0, scope.high or END_OF_TIME
    rows = []
    for alert in found:
        in_range = alert.opened_ms < high and (alert.closed_ms or END_OF_TIME) >= low
        if alert.pump_id in names and in_range:
            silenced = None if alert.closed_ms else alerts.silenced_until(silences, alert.pump_id, alert.kind)
            row: Row = vars(alert) | {
                "id": alert.id or None,
                "pump": names[alert.pump_id],
                "station": stations.get(alert.pump_id),
                "silenced_until": scope.time(silenced),
                "explanations": alert.explanations and alert.explanations.split(),
            }
            row |= {name: scope.time(row[f"{name}_ms"]) for name in ("since", "opened", "closed", "acknowledged")}
            rows.append({name: row[name] for name in ALERT_FIELDS})
    return rows


def list_alerts(tx: Transaction, scope: Scope, only_open: bool = False) -> list[Row]:
    return alert_rows(scope, alerts.find(tx, only_open=only_open), alerts.silences_at(tx, now_ms()))


def alert_by_id(tx: Transaction, alert_id: int) -> Alert:
    if found := alerts.find(tx, alert_id=alert_id):
        return found[0]
    raise NotFound(f"there is no alert {alert_id}; `pumpmon alerts list` shows them")


def acknowledge(tx: Transaction, alert_id: int) -> None:
    alerts.acknowledge(tx, alert_by_id(tx, alert_id).id, now_ms())


def silence(tx: Transaction, scope: Scope, alert_id: int | None, kind: str | None, seconds: float) -> int:
    """Hold back the messages of one alert's pump and kind, or of the scope's pumps, and return until when.

    A length of zero seconds ends the silence.
    """
    if kind is not None and kind not in KINDS:
        raise InputError(f'"{kind}" is not a kind of alert{suggest(kind, KINDS)}')
    pump_ids = [EVERY_PUMP] if scope.whole else [pump.id for pump in (*scope.pumps, *scope.own_headers) if pump.id]
    if alert_id is not None:
        alert = alert_by_id(tx, alert_id)
        pump_ids = [alert.pump_id or EVERY_PUMP]
        kind = alert.kind
    if not pump_ids:
        raise InputError("nothing is stored for that pump yet, so it has no alerts to silence")
    until_ms = now_ms() + round(1000 * seconds)
    for pump_id in pump_ids:
        if seconds:
            alerts.silence(tx, pump_id, kind or EVERY_KIND, until_ms)
        else:
            alerts.end_silences(tx, pump_id, kind or EVERY_KIND)
    return until_ms


def expectation(tx: Transaction, scope: Scope, pump: StoredPump, sample: Sample | None) -> Row:
    """Return the state of a pump's baseline, and what it expects at a sample's operating point."""
    from pumpmon.alerts.judging import detector_for

    if scope.lacks(pump):
        return {"baseline": None, "expected_efficiency_pct": None}
    baseline = detector_for(tx, scope.config, pump, baselines.load(tx, pump)).baseline
    if (
        baseline is None
        or sample is None
        or sample.status != RUNNING
        or not (sample.flow_gpm and sample.head_ft and sample.input_kw)
    ):
        return {"baseline": LEARNED if baseline else LEARNING, "expected_efficiency_pct": None}
    efficiency = formulas.hp_to_kw(sample.water_hp or 0) / sample.input_kw
    point = OperatingPoint(
        start_ms=sample.time_ms,
        end_ms=sample.time_ms,
        seconds=0,
        flow_gpm=sample.flow_gpm,
        head_ft=sample.head_ft,
        input_kw=sample.input_kw,
        efficiency=efficiency,
        speed=abs(sample.inputs.speed or 0) or None,
    )
    compared = baseline.curves.compare(point) if efficiency > 0 else None
    expected = 100 * compared.expected if compared and baseline.knows(compared) else None
    return {"baseline": LEARNED if expected else OUTSIDE, "expected_efficiency_pct": expected}


def baseline_rows(tx: Transaction, scope: Scope) -> list[Row]:
    """Return a row for each pump. `curve` holds flow, head and efficiency across what its baseline has learned."""
    from pumpmon.alerts.judging import detector_for

    rows = []
    for pump in scope.pumps:
        if scope.lacks(pump):  # A baseline needs both flow and head, so this pump is not learning one.
            rows.append(dict.fromkeys(BASELINE_FIELDS) | {"pump": pump.name, "curve": []})
            continue
        detector = detector_for(tx, scope.config, pump, baselines.load(tx, pump))
        state, baseline = detector.state, detector.baseline
        row: Row = dict.fromkeys(BASELINE_FIELDS) | {"pump": pump.name, "state": LEARNED if baseline else LEARNING}
        row |= {"learned_from": scope.time(state.first_ms), "learned_days": state.learned_ms / DAY_MS, "curve": []}
        if baseline:
            curves, scatter = baseline.curves, baseline.scatter
            row |= {"learned_to": scope.time(state.last_ms), "efficiency_pct": 100 * curves.efficiency_at(0.0)}
            row |= {"scatter_pct": 100 * scatter.within_a_day, "day_scatter_pct": 100 * scatter.by_day}
            row["speed"] = curves.speed
            for name, (least, most) in baseline.ranges.items():
                row |= {f"least_{name}": least, f"most_{name}": most}
            row["curve"] = [
                {"flow_gpm": flow, "head_ft": head, "efficiency_pct": 100 * efficiency}
                for flow, head, efficiency in curves.points()
            ]
        rows.append(row)
    return rows

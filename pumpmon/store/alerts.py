"""Alerts and silences."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from typing import NamedTuple

import sqlalchemy as sa

from pumpmon.store.database import Transaction, new_id, run_sql
from pumpmon.store.schema import alerts, silences
from pumpmon.times import END_OF_TIME

# A silence that has one of these in place of a pump's id or a kind applies to all of them.
EVERY_PUMP = 0
EVERY_KIND = ""
_ID_LIMIT = 2**31  # ids are 32-bit integers


@dataclass(frozen=True)
class Alert:
    id: int  # 0 until it is stored
    pump_id: int | None
    kind: str
    since_ms: int
    opened_ms: int
    closed_ms: int | None
    acknowledged_ms: int | None
    recurrences: int
    message: str
    cause: str | None = None
    efficiency_pct: float | None = None
    expected_efficiency_pct: float | None = None
    kwh_per_year: float | None = None
    cost_per_year: float | None = None
    by_centre: bool = False  # `serve` opened it for a silent collector, so that collector's rules leave it alone
    suspect: str | None = None
    explanations: str | None = None  # their names, with a space between. Releases before 1.2 stored none.

    @property
    def explanation_names(self) -> tuple[str, ...] | None:
        return None if self.explanations is None else tuple(self.explanations.split())


def find(tx: Transaction, *, only_open: bool = False, alert_id: int | None = None) -> list[Alert]:
    """Returns alerts, newest first."""
    query = sa.select(alerts).order_by(alerts.c.opened_ms.desc(), alerts.c.id.desc())
    if only_open:
        query = query.where(alerts.c.closed_ms.is_(None))
    if alert_id is not None:
        query = query.where(alerts.c.id == alert_id) if 0 < alert_id < _ID_LIMIT else query.where(sa.false())
    return [Alert(*row) for row in tx.execute(query)]


def latest(tx: Transaction, pump_id: int, kind: str) -> Alert | None:
    """Returns the last alert of a kind that a pump's own rules opened."""
    query = sa.select(alerts).where(alerts.c.pump_id == pump_id, alerts.c.kind == kind, ~alerts.c.by_centre)
    row = tx.execute(query.order_by(alerts.c.id.desc()).limit(1)).first()
    return Alert(*row) if row else None


def open_at(tx: Transaction, pump_id: int, kinds: Collection[str], time_ms: int | None) -> Alert | None:
    """Returns the latest alert of some kinds that was open at a time, or that is still open if the time is None."""
    sql = (
        f"SELECT max(id) FROM alerts WHERE pump_id = ? AND kind IN ({', '.join('?' * len(kinds))})"
        " AND opened_ms <= ? AND (closed_ms IS NULL OR closed_ms > ?)"
    )
    time_ms = END_OF_TIME if time_ms is None else time_ms
    ((alert_id,),) = run_sql(tx, sql, (pump_id, *kinds, time_ms, time_ms))
    return find(tx, alert_id=alert_id)[0] if alert_id else None


def save(tx: Transaction, alert: Alert) -> int:
    """Store a new alert or update a stored one. Returns its id."""
    values = asdict(alert)
    if alert.id:
        tx.execute(sa.update(alerts).where(alerts.c.id == alert.id).values(values))
    else:
        values["id"] = new_id(tx, "alerts")
        tx.execute(sa.insert(alerts).values(values))
    return int(values["id"])


def close_unless_busy(tx: Transaction, alert_id: int, time_ms: int) -> bool:
    """Close an alert that others may be closing too, without waiting for them. Returns whether this call closed it."""
    still_open = sa.select(alerts.c.id).where(alerts.c.id == alert_id, alerts.c.closed_ms.is_(None))
    if tx.scalar(still_open.with_for_update(skip_locked=True)) is None:
        return False
    tx.execute(sa.update(alerts).where(alerts.c.id == alert_id).values(closed_ms=time_ms))
    return True


def acknowledge(tx: Transaction, alert_id: int, time_ms: int) -> None:
    unseen = (alerts.c.id == alert_id, alerts.c.acknowledged_ms.is_(None))
    tx.execute(sa.update(alerts).where(*unseen).values(acknowledged_ms=time_ms))


def silence(tx: Transaction, pump_id: int, kind: str, until_ms: int) -> None:
    tx.execute(sa.delete(silences).where(silences.c.pump_id == pump_id, silences.c.kind == kind))
    tx.execute(sa.insert(silences).values(pump_id=pump_id, kind=kind, until_ms=until_ms))


def end_silences(tx: Transaction, pump_id: int, kind: str) -> None:
    """End the silences of a pump and kind; EVERY_PUMP and EVERY_KIND match any."""
    matching = [column == value for column, value in ((silences.c.pump_id, pump_id), (silences.c.kind, kind)) if value]
    tx.execute(sa.delete(silences).where(sa.true(), *matching))


class Silence(NamedTuple):
    pump_id: int
    kind: str
    until_ms: int


def silences_at(tx: Transaction, time_ms: int) -> list[Silence]:
    return [Silence(*row) for row in tx.execute(sa.select(silences).where(silences.c.until_ms > time_ms))]


def silenced_until(in_force: Collection[Silence], pump_id: int | None, kind: str) -> int | None:
    """Returns when the last silence that covers a pump and kind ends, or None if none covers them."""
    matching = (each for each in in_force if each.pump_id in (EVERY_PUMP, pump_id) and each.kind in (EVERY_KIND, kind))
    return max((each.until_ms for each in matching), default=None)

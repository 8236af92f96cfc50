"""The `no_data` alert for a pump whose files have stopped coming."""

from dataclasses import replace

from pumpmon.alerts.delivery import announce
from pumpmon.analysis.findings import NO_DATA
from pumpmon.config.settings import Config
from pumpmon.store import alerts
from pumpmon.store.alerts import Alert
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump
from pumpmon.times import minute, now_ms

# A stored alert is told from a `no_data` of the plain rules by how its message starts.
_START = "No file has brought new rows since"
_CAUSE = (
    "The export has stopped, the folder cannot be reached, or its files are refused. `pumpmon status` names the "
    "files that were refused. If files come less often than this, lengthen `overdue_after`."
)


def is_for_overdue_files(alert: Alert) -> bool:
    return alert.kind == NO_DATA and alert.message.startswith(_START)


def open_overdue_alerts(tx: Transaction) -> dict[int | None, Alert]:
    """Returns them by their pumps' ids."""
    return {alert.pump_id: alert for alert in alerts.find(tx, only_open=True) if is_for_overdue_files(alert)}


def open_overdue(tx: Transaction, config: Config, pump: StoredPump, arrived_ms: int) -> None:
    alert = Alert(
        id=0,
        pump_id=pump.id,
        kind=NO_DATA,
        since_ms=arrived_ms,
        opened_ms=now_ms(),
        closed_ms=None,
        acknowledged_ms=None,
        recurrences=0,
        message=f"{_START} {minute(arrived_ms, config.zone)}.",
        cause=_CAUSE,
    )
    announce(tx, config, pump.name, replace(alert, id=alerts.save(tx, alert)), "opened")


def close_overdue(tx: Transaction, config: Config, pump: StoredPump) -> None:
    if alert := open_overdue_alerts(tx).get(pump.id):
        closed = replace(alert, closed_ms=now_ms())
        alerts.save(tx, closed)
        announce(tx, config, pump.name, closed, "closed")

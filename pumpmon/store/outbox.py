"""Messages that have yet to reach every recipient, and the last that was given up on."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from pumpmon.store.alerts import Alert
from pumpmon.store.database import Transaction, new_id
from pumpmon.store.schema import alerts, outbox

# The key is a recipient's position in its receiver's URL. The value is what became of the message (SENT or GIVEN_UP,
# in alerts/courier.py), or else for how many seconds it has been failing.
Progress = Mapping[str, str | float]


class Message(NamedTuple):
    id: int
    receiver: str  # a digest of its URL, which holds secrets
    closing: bool
    title: str
    body: str
    progress: Progress
    posted_to: list[str]  # every receiver of its event
    alert: Alert


def post(
    tx: Transaction,
    *,
    alert_id: int,
    receivers: Sequence[str],
    closing: bool,
    title: str,
    body: str,
    sender: str | None,
) -> None:
    """Add a message for each receiver. With no `sender`, the collector of the alert's pump sends them."""
    values = {"alert_id": alert_id, "closing": closing, "title": title, "body": body, "sender": sender}
    for receiver in receivers:
        addressed = {"id": new_id(tx, "outbox"), "receiver": receiver, "posted_to": " ".join(receivers)}
        tx.execute(sa.insert(outbox).values(values | addressed))


def readdress(tx: Transaction, message: Message, receiver: str) -> None:
    """Give a message to a receiver that has replaced the one it was posted to."""
    same_event = outbox.c.alert_id == message.alert.id, outbox.c.title == message.title, outbox.c.body == message.body
    tx.execute(sa.update(outbox).where(*same_event).values(posted_to=outbox.c.posted_to + f" {receiver}"))
    tx.execute(
        sa.update(outbox).where(outbox.c.id == message.id).values(receiver=receiver, progress="{}", trouble=None)
    )


def messages_of(tx: Transaction, sender: str | None, pump_ids: Collection[int]) -> list[Message]:
    """Returns a centre's messages, or with no `sender` those about a collector's pumps, oldest first."""
    about_its_pumps = outbox.c.sender.is_(None) & alerts.c.pump_id.in_(list(pump_ids))
    own = (outbox.c.sender == sender) if sender else about_its_pumps
    names = "id", "receiver", "closing", "title", "body", "progress", "posted_to"
    query = sa.select(*(outbox.c[name] for name in names), alerts).join(alerts, alerts.c.id == outbox.c.alert_id)
    rows = tx.execute(query.where(own).order_by(outbox.c.id))
    return [
        Message(
            id=message_id,
            receiver=receiver,
            closing=closing,
            title=title,
            body=body,
            progress=json.loads(progress),
            posted_to=(posted_to or "").split(),
            alert=Alert(*alert),
        )
        for message_id, receiver, closing, title, body, progress, posted_to, *alert in rows
    ]


def note_progress(tx: Transaction, message_id: int, progress: Progress, trouble: str | None) -> None:
    values = {"progress": json.dumps(progress), "trouble": trouble}
    tx.execute(sa.update(outbox).where(outbox.c.id == message_id).values(values))


def remove(tx: Transaction, message_id: int) -> None:
    tx.execute(sa.delete(outbox).where(outbox.c.id == message_id))


def troubles(tx: Transaction) -> dict[int, str]:
    """Returns a text for each pump id that says which recipients are not getting its messages."""
    query = sa.select(alerts.c.pump_id, outbox.c.trouble).join(alerts, alerts.c.id == outbox.c.alert_id)
    found: dict[int, list[str]] = {}
    for pump_id, trouble in tx.execute(query.where(outbox.c.trouble.is_not(None)).order_by(outbox.c.id)):
        found.setdefault(pump_id, []).append(trouble)
    return {pump_id: "; ".join(dict.fromkeys(sentences)) for pump_id, sentences in found.items()}

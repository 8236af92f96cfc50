"""Posts alerts' messages to the outbox, and empties it."""

import logging
from collections.abc import Collection

from pumpmon.alerts.courier import Courier, is_finished, trouble_with
from pumpmon.alerts.lifecycle import Event, words
from pumpmon.alerts.receivers import Letter, digest
from pumpmon.config.settings import Config
from pumpmon.store import alerts, outbox
from pumpmon.store.alerts import Alert
from pumpmon.store.database import Database, Transaction
from pumpmon.store.outbox import Message
from pumpmon.times import now_ms

log = logging.getLogger("pumpmon")


def announce(tx: Transaction, config: Config, pump: str, alert: Alert, event: Event, sender: str | None = None) -> None:
    """Log an event of a stored alert, and post its message in the same transaction."""
    title, body = words(config, pump, alert, event)
    detail = "" if alert.closed_ms else f": {alert.message}"
    log.info("alert %d: %s%s", alert.id, title.removeprefix("pumpmon: "), detail)
    receivers = list(dict.fromkeys(map(digest, config.settings.alerts.notify)))
    closing = event == "closed"
    outbox.post(tx, alert_id=alert.id, receivers=receivers, closing=closing, title=title, body=body, sender=sender)


def empty_outbox(
    courier: Courier, config: Config, database: Database, sender: str | None, pump_ids: Collection[int] = ()
) -> bool:
    """Do one round over a centre's messages, or a collector's. Returns whether any are still to be sent."""
    with database.reading() as tx:
        messages = outbox.messages_of(tx, sender, pump_ids)
        silences = alerts.silences_at(tx, now_ms())
    urls = {digest(url): url for url in config.settings.alerts.notify}
    any_waiting = False
    # Of the messages that were given up on, the latest for each pump and trouble is kept for `status` to show.
    given_up: dict[tuple[int | None, str], Message] = {}
    courier.start_round()
    for message in messages:
        url = urls.get(message.receiver)
        alert = message.alert
        silenced = alerts.silenced_until(silences, alert.pump_id, alert.kind)
        if url is None:
            _readdress(database, message, urls)
            return True  # the other messages of its event have changed too
        # A silence holds an open alert's message back for later. What opens and closes within it is dropped.
        if silenced and alert.closed_ms:
            _remove(database, message)
            continue
        if silenced:
            any_waiting = True
            continue
        letter = Letter(title=message.title, body=message.body, closing=message.closing)
        progress = courier.advance(config, url, (message.id, letter), letter, message.progress)
        trouble = trouble_with(config, url, progress)
        is_done = is_finished(config, url, progress)
        if is_done and not trouble:
            _remove(database, message)
        elif progress != message.progress:
            with database.writing() as tx:
                outbox.note_progress(tx, message.id, progress, trouble)
        courier.recorded((message.id, letter))
        if is_done and trouble:
            if earlier := given_up.get((alert.pump_id, trouble)):
                _remove(database, earlier)
            given_up[alert.pump_id, trouble] = message
        if not is_done:
            any_waiting = True
    return any_waiting


def _readdress(database: Database, message: Message, receivers: Collection[str]) -> None:
    """Give a message whose receiver has left the configuration to a new one, or drop it if there is none.

    A receiver that is new in the configuration is most likely the old one with its URL corrected.
    """
    new = [receiver for receiver in receivers if message.posted_to and receiver not in message.posted_to]
    with database.writing() as tx:
        if new:
            outbox.readdress(tx, message, new[0])
        else:
            outbox.remove(tx, message.id)
            log.warning('"%s" was not sent to a receiver that is no longer in alerts.notify', message.title)


def _remove(database: Database, message: Message) -> None:
    with database.writing() as tx:
        outbox.remove(tx, message.id)

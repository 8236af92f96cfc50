"""Brings a SQLite file up to date for a reader, when a daemon is holding samples back or died doing so."""

import contextlib
from pathlib import Path

from pumpmon.store.appender import Appender
from pumpmon.store.database import Database, StoreError
from pumpmon.store.holding import request_held_samples, take_over
from pumpmon.store.pumps import revise, stored_pumps
from pumpmon.store.spool import Spool

_MOST_SAMPLES = 10_000  # well over what a daemon ever holds back


def catch_up(database: Database) -> None:
    if database.path:
        request_held_samples(database.path)
        if (spool_path := take_over(database.path)) and spool_path.is_file():
            _store_leftovers(database, spool_path)


def _store_leftovers(database: Database, spool_path: Path) -> None:
    """Store the samples that a dead daemon held back. They stay in the spool too, until a daemon clears it."""
    with contextlib.suppress(StoreError), contextlib.closing(Spool(spool_path)) as spool:
        _, samples = spool.oldest(_MOST_SAMPLES)
        Appender(database, {}).add(samples)
        with database.writing() as tx:  # a daemon that has just started must learn that the past has changed
            for name in {sample.pump for sample in samples}:
                revise(tx, stored_pumps(tx, name)[name])

"""The tables as queries see them. `migrations/` creates them, and a test holds the two together."""

from typing import Any

import sqlalchemy as sa

from pumpmon.measure.intervals import Sums
from pumpmon.measure.sample import Inputs, Sample

# The columns that a Sample fills, in its order, after pump_id.
SAMPLE_COLUMNS = (*Sample._fields[1:-1], *Inputs._fields)

_TEXT = {"status", "reason"}
_FLAGS = {"flow_estimated", "powered", "started"}

metadata = sa.MetaData()


def _column(name: str) -> sa.Column[Any]:
    if name in _TEXT or name in _FLAGS:
        return sa.Column(name, sa.Text() if name in _TEXT else sa.Boolean())
    return sa.Column(name, sa.BigInteger() if name.endswith("_ms") else sa.Double())


def _key(time: str) -> tuple[sa.Column[int], sa.Column[int]]:
    return sa.Column("pump_id", sa.Integer, primary_key=True), sa.Column(time, sa.BigInteger, primary_key=True)


collectors = sa.Table(
    "collectors",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("host", sa.Text),
    sa.Column("seen_ms", sa.BigInteger),
    sa.Column("running", sa.Boolean),
    sa.Column("report", sa.Text),
)
pumps = sa.Table(
    "pumps",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text),
    sa.Column("station", sa.Text),
    sa.Column("settings", sa.Text),
    sa.Column("collector", sa.Text),
    sa.Column("purged_ms", sa.BigInteger),
)
samples = sa.Table("samples", metadata, *_key("time_ms"), *map(_column, SAMPLE_COLUMNS[1:]))
intervals = sa.Table(
    "intervals",
    metadata,
    *_key("start_ms"),
    *map(_column, ("last_sample_ms", *Sums._fields, "judged_kwh", "expected_kwh")),
)

"""The tables as queries see them. `migrations/` creates them, and a test checks that the two agree."""

from typing import Any

import sqlalchemy as sa

from pumpmon.measure.sample import Inputs, Sample
from pumpmon.measure.shared_meters.combinations import COMBINATION_FIELDS, OWN_FIELDS
from pumpmon.measure.sums import SUM_FIELDS, TOTAL_FIELDS
from pumpmon.record import names_of

# The columns that a Sample fills after pump_id: its own fields in their order, and then its inputs.
SAMPLE_COLUMNS = (
    *(name for name in names_of(Sample) if name not in ("pump", "inputs", "checkpoint")),
    *names_of(Inputs),
)

# This selects one pump's rows that start in a range. It takes the pump's id, and the range's start and end.
IN_RANGE = "pump_id = ? AND start_ms >= ? AND start_ms < ?"

DAY_SUMS = (
    *TOTAL_FIELDS,
    *("steady_s", "steady_gallons", "steady_kwh", "steady_water_kwh", "steady_speed_s", "speed_known_s"),
    *("judged_kwh", "expected_kwh", "idle_kwh", "waterless_kwh", "peak_kw"),
)

_TEXT = {"status", "reason", "state", "kind", "message", "cause", "receiver", "title", "body"}
_TEXT |= {"sender", "progress", "posted_to", "trouble", "suspect", "explanations", "members", "standing", "curves"}
_TEXT |= {"factors", "text", "key", "settings"}
FLAGS = {"flow_estimated", "power_estimated", "imported", "restarted", "powered", "started", "closing", "by_centre"}
FLAGS |= {"energy_estimated"}
_INTEGERS = {"from_counters", "set_aside", "withdrawn", "lane"}

metadata = sa.MetaData()


def _column(name: str) -> sa.Column[Any]:
    """Returns a column whose type follows from its name."""
    if name in _TEXT:
        return sa.Column(name, sa.Text())
    if name in FLAGS:
        return sa.Column(name, sa.Boolean())
    return sa.Column(name, sa.BigInteger() if name.endswith("_ms") or name in _INTEGERS else sa.Double())


def _key(time: str) -> tuple[sa.Column[int], sa.Column[int]]:
    return sa.Column("pump_id", sa.Integer, primary_key=True), sa.Column(time, sa.BigInteger, primary_key=True)


def _combination_key(**more: Any) -> list[sa.Column[Any]]:
    kinds = {"pumps": sa.Text, "steady": sa.Integer, "summed": sa.Integer, **more}
    return [*_key("start_ms"), *(sa.Column(name, kind, primary_key=True) for name, kind in kinds.items())]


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
    sa.Column("revision", sa.BigInteger),  # how often its past has been changed
)
samples = sa.Table("samples", metadata, *_key("time_ms"), *map(_column, SAMPLE_COLUMNS[1:]))
# A checkpoint is filed under the start of its day in UTC.
checkpoints = sa.Table(
    "checkpoints", metadata, *_key("start_ms"), _column("time_ms"), sa.Column("state", sa.LargeBinary)
)
intervals = sa.Table(
    "intervals",
    metadata,
    *_key("start_ms"),
    *map(_column, ("last_sample_ms", *SUM_FIELDS, "judged_kwh", "expected_kwh")),
)
days = sa.Table("days", metadata, *_key("start_ms"), *map(_column, DAY_SUMS))
day_loads = sa.Table(
    "day_loads", metadata, *_key("start_ms"), *(sa.Column(name, sa.LargeBinary) for name in ("kwh", "demand_kw"))
)
summed_to = sa.Table("summed_to", metadata, sa.Column("pump_id", sa.Integer, primary_key=True), _column("to_ms"))
# A header's sums for each combination of running pumps are in `parts`, and each pump's own in `part_pumps`.
parts = sa.Table("parts", metadata, *_combination_key(), *map(_column, COMBINATION_FIELDS))
part_pumps = sa.Table(
    "part_pumps", metadata, *_combination_key(pump=sa.Text, shared=sa.Integer), *map(_column, OWN_FIELDS)
)
# The column `standing` holds a station's block summary.
station_curves = sa.Table("station_curves", metadata, *_key("start_ms"), *map(_column, ("standing", "curves")))
well_readings = sa.Table(
    "well_readings",
    metadata,
    *_key("start_ms"),
    sa.Column("age_ms", sa.BigInteger, primary_key=True),
    *map(_column, ("rest_ms", "static_ft", "drawdown_ft", "flow_gpm")),
)
baselines = sa.Table(
    "baselines",
    metadata,
    sa.Column("pump_id", sa.Integer, primary_key=True),
    *map(_column, ("learn_from_ms", "learn_to_ms", "judged_to_ms", "state")),
)
alerts = sa.Table(
    "alerts",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("pump_id", sa.Integer),  # null for an alert about storage
    *map(_column, ("kind", "since_ms", "opened_ms", "closed_ms", "acknowledged_ms")),
    sa.Column("recurrences", sa.Integer),
    *map(_column, ("message", "cause", "efficiency_pct", "expected_efficiency_pct", "kwh_per_year", "cost_per_year")),
    *map(_column, ("by_centre", "suspect", "explanations")),
)
logbook = sa.Table(
    "logbook",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("pump_id", sa.Integer),
    *map(_column, ("time_ms", "written_ms", "kind", "key", "value", "text", "drop_ms")),
    *map(_column, ("reached_ms", "learn_from_ms", "learn_to_ms")),
)
# These are the times that a sounding has changed, and that are yet to be measured again.
to_measure = sa.Table(
    "to_measure", metadata, *_key("start_ms"), sa.Column("asked_ms", sa.BigInteger, primary_key=True), _column("end_ms")
)
# These are the times that were measured with other settings than those in `pumps`.
earlier_settings = sa.Table("earlier_settings", metadata, *_key("start_ms"), *map(_column, ("end_ms", "settings")))
silences = sa.Table(
    "silences",
    metadata,
    sa.Column("pump_id", sa.Integer, primary_key=True),  # 0 for every pump
    sa.Column("kind", sa.Text, primary_key=True),  # empty for every kind
    _column("until_ms"),
)
outbox = sa.Table(
    "outbox",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("alert_id", sa.Integer),
    *map(_column, ("receiver", "closing", "title", "body", "sender", "progress", "posted_to", "trouble")),
)

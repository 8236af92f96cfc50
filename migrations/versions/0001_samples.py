"""Pumps, collectors, samples and intervals."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

INPUTS = """meter_flow_gpm volume_gal meter_head_ft discharge_psi suction_psi lift_ft water_level_ft meter_kw
volts amps power_factor energy_kwh kyz_count speed_hz speed_rpm speed_pct volts_unbalance_pct"""
SUMS = """kwh energy_s gallons volume_s paired_kwh paired_gallons paired_s water_kwh powered_kwh
head_gallon_ft head_gallons run_s starts implausible_s estimated_s stopped_gallons steady_s steady_gallons
steady_kwh steady_water_kwh steady_head_ft_s steady_speed_s speed_known_s"""
WATER_HP = "flow_gpm * head_ft * coalesce(specific_gravity, 1) / 3960"
DERIVED = {
    "water_hp": WATER_HP,
    "input_hp": "input_kw / 0.746",
    "efficiency_pct": f"CASE WHEN powered AND input_kw > 0 THEN 74.6 * {WATER_HP} / input_kw END",
    "kwh_per_kgal": "CASE WHEN powered AND flow_gpm > 0 THEN input_kw * 1000 / (flow_gpm * 60) END",
}


def doubles(names, nullable=True):
    return [sa.Column(name, sa.Double, nullable=nullable) for name in names.split()]


def upgrade():
    # SQLite works the derived columns out when they are read; PostgreSQL has to store them.
    stored = op.get_bind().dialect.name == "postgresql"
    op.create_table(
        "collectors",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("host", sa.Text, nullable=False),
        sa.Column("seen_ms", sa.BigInteger, nullable=False),
        sa.Column("running", sa.Boolean, nullable=False),
        sa.Column("report", sa.Text, nullable=False),
    )
    op.create_table(
        "pumps",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("station", sa.Text),
        sa.Column("settings", sa.Text),
        sa.Column("collector", sa.Text),
        sa.Column("purged_ms", sa.BigInteger, nullable=False, server_default="0"),
    )
    op.create_table(
        "samples",
        sa.Column("pump_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("time_ms", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("reason", sa.Text),
        *doubles("flow_gpm head_ft input_kw specific_gravity"),
        sa.Column("flow_estimated", sa.Boolean, nullable=False),
        sa.Column("powered", sa.Boolean),
        sa.Column("started", sa.Boolean, nullable=False),
        sa.Column("step_ms", sa.BigInteger),
        sa.Column("gap_ms", sa.BigInteger, nullable=False),
        *doubles("instant_head_ft instant_kw counted_kwh"),
        sa.Column("counted_kwh_ms", sa.BigInteger, nullable=False),
        sa.Column("filled_kwh_ms", sa.BigInteger, nullable=False),
        sa.Column("counted_gal", sa.Double),
        sa.Column("counted_gal_ms", sa.BigInteger, nullable=False),
        sa.Column("filled_gal_ms", sa.BigInteger, nullable=False),
        *doubles(INPUTS),
        *(sa.Column(name, sa.Double, sa.Computed(sql, persisted=stored)) for name, sql in DERIVED.items()),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "intervals",
        sa.Column("pump_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("start_ms", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("last_sample_ms", sa.BigInteger, nullable=False),
        *doubles(SUMS, nullable=False),
        *doubles("judged_kwh expected_kwh"),
        sqlite_with_rowid=False,
    )

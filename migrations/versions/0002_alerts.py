"""Baselines, alerts and their outbox."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade():
    op.create_table(
        "baselines",
        sa.Column("pump_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("learn_from_ms", sa.BigInteger, nullable=False),
        sa.Column("learn_to_ms", sa.BigInteger),
        sa.Column("judged_to_ms", sa.BigInteger, nullable=False),
        sa.Column("state", sa.Text),
    )
    op.create_table(
        "alerts",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("pump_id", sa.Integer),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("since_ms", sa.BigInteger, nullable=False),
        sa.Column("opened_ms", sa.BigInteger, nullable=False),
        sa.Column("closed_ms", sa.BigInteger),
        sa.Column("acknowledged_ms", sa.BigInteger),
        sa.Column("recurrences", sa.Integer, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.Column("cause", sa.Text),
        sa.Column("efficiency_pct", sa.Double),
        sa.Column("expected_efficiency_pct", sa.Double),
        sa.Column("kwh_per_year", sa.Double),
        sa.Column("cost_per_year", sa.Double),
    )
    op.create_table(
        "silences",
        sa.Column("pump_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("until_ms", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "outbox",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("alert_id", sa.Integer, nullable=False),
        sa.Column("receiver", sa.Text, nullable=False),
        sa.Column("closing", sa.Boolean, nullable=False),
        sa.Column("title", sa.Text, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )

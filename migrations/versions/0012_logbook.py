"""The logbook, each sample's factors, and the settings that earlier time was measured with."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade():
    op.add_column("samples", sa.Column("factors", sa.Text))
    op.create_table(
        "logbook",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("pump_id", sa.Integer, nullable=False),
        sa.Column("time_ms", sa.BigInteger, nullable=False),
        sa.Column("written_ms", sa.BigInteger, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("key", sa.Text),
        sa.Column("value", sa.Double),
        sa.Column("text", sa.Text),
        sa.Column("drop_ms", sa.BigInteger),
        sa.Column("reached_ms", sa.BigInteger),
        sa.Column("learn_from_ms", sa.BigInteger),
        sa.Column("learn_to_ms", sa.BigInteger),
    )
    op.create_index("logbook_by_pump", "logbook", ["pump_id", "time_ms"])
    op.create_table(
        "to_measure",
        sa.Column("pump_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("start_ms", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("asked_ms", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("end_ms", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "earlier_settings",
        sa.Column("pump_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("start_ms", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("end_ms", sa.BigInteger, nullable=False),
        sa.Column("settings", sa.Text, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        op.execute("CREATE SEQUENCE logbook_ids OWNED BY logbook.id")
        # A collector's role may have been granted the tables alone.
        op.execute("GRANT USAGE ON SEQUENCE logbook_ids TO PUBLIC")

"""What a pump in a wet well stores with each sample."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade():
    op.add_column("samples", sa.Column("flow_uncertainty", sa.Double))
    op.add_column("samples", sa.Column("others_running", sa.Double))

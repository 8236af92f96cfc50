"""The explanations that fit each alert. One that is open gains them when it is next updated."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade():
    op.add_column("alerts", sa.Column("explanations", sa.Text))

"""Record which observations belong to one unit."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    # It is NULL in the rows that are already there, so their hashes hold.
    op.add_column("observations", sa.Column("unit", sa.Integer(), nullable=True))

"""Add the methods that a fit used, the user's code, claims, and each attempt's evaluations and error."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    # Each is NULL in the rows that are already there, so their seals hold.
    op.add_column("batches", sa.Column("code", sa.JSON(), nullable=True))
    op.add_column("fits", sa.Column("methods", sa.JSON(), nullable=True))
    op.add_column("fits", sa.Column("claims", sa.JSON(), nullable=True))
    op.add_column("attempts", sa.Column("evaluations", sa.Integer(), nullable=True))
    op.add_column("attempts", sa.Column("error", sa.Text(), nullable=True))
    op.add_column("tallies", sa.Column("evaluations", sa.BigInteger(), nullable=True))
    op.add_column("decisions", sa.Column("method", sa.JSON(), nullable=True))

"""Give observations windows, causes and named covariates, and fits the records of their parameters."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    # SQLite adds a column in place, so no table is rebuilt, and rows and triggers are not touched.
    op.add_column("observations", sa.Column("entry", sa.Double(), nullable=True))
    op.add_column("observations", sa.Column("truncated_at", sa.Double(), nullable=True))
    op.add_column("observations", sa.Column("cause", sa.Text(), nullable=True))
    op.add_column("observations", sa.Column("covariates", sa.JSON(), nullable=True))
    for name in ("left_truncated", "right_truncated"):
        op.add_column(
            "datasets", sa.Column(name, sa.BigInteger(), nullable=False, server_default=sa.text("0"))
        )
    op.add_column("datasets", sa.Column("causes", sa.JSON(), nullable=True))
    op.add_column("datasets", sa.Column("covariates", sa.JSON(), nullable=True))
    op.add_column("fits", sa.Column("parameters", sa.JSON(), nullable=True))
    op.add_column("fits", sa.Column("can_bootstrap", sa.Boolean(), nullable=True))

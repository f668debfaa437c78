"""Add seals, the number of fits that each batch holds, and what a running batch is doing."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("batches", sa.Column("lease_activity", sa.JSON(), nullable=True))
    op.add_column("batches", sa.Column("held", sa.Integer(), server_default=sa.text("0"), nullable=False))
    op.execute("UPDATE batches SET held = (SELECT count(*) FROM fits WHERE fits.batch_id = batches.id)")
    op.add_column("fits", sa.Column("unsealed", sa.Boolean(), nullable=True))
    op.execute("UPDATE fits SET unsealed = true WHERE state <> 'pending'")
    op.create_table(
        "seals",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("digest", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("follows", sa.Text(), nullable=False),
        sa.Column("record", sa.Text(), nullable=True),
        sa.Column("traces", sa.Text(), nullable=True),
        sa.Column("sealed_by", sa.Text(), nullable=True),
        sa.Column("sealed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("pruning", sa.Text(), nullable=True),
        sa.Column("witness", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name="fk_seals_fits"),
        sa.PrimaryKeyConstraint("fit_id", "digest", name="pk_seals"),
    )

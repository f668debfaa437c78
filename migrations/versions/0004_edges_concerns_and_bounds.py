"""Add edges, concerns and the version of the rules; let bounds be of any quantile, and tests of no root."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def _edges() -> None:
    op.create_table(
        "edges",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("model", sa.Text(), nullable=True),
        sa.Column("components", sa.Integer(), nullable=True),
        sa.Column("fix", sa.JSON(), nullable=False),
        sa.Column("stand_in", sa.JSON(), nullable=False),
        sa.Column("free_params", sa.Integer(), nullable=False),
        sa.Column("loglik", sa.Double(), nullable=False),
        sa.Column("params", sa.JSON(), nullable=False),
        sa.Column("b1", sa.Double(), nullable=True),
        sa.Column("b10", sa.Double(), nullable=True),
        sa.Column("lacks", sa.Text(), nullable=True),
        sa.Column("contends", sa.Boolean(), nullable=False),
        sa.Column("role", sa.Text(), nullable=True),
        sa.Column("favoured", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name=op.f("fk_edges_fits")),
        sa.PrimaryKeyConstraint("fit_id", "number", name=op.f("pk_edges")),
    )


def _bounds() -> None:
    """Each bound so far is a 95% two-sided one on B10."""
    with op.batch_alter_table("bounds") as table:
        table.add_column(sa.Column("quantile", sa.Double(), nullable=False, server_default=sa.text("0.1")))
        table.add_column(sa.Column("level", sa.Double(), nullable=False, server_default=sa.text("0.95")))
        table.add_column(sa.Column("side", sa.Text(), nullable=False, server_default="both"))
        table.add_column(sa.Column("missing", sa.JSON(), nullable=True))
        table.drop_constraint(op.f("pk_bounds"), type_="primary")
        table.alter_column("root", existing_type=sa.Integer(), nullable=True)
        table.create_primary_key(op.f("pk_bounds"), ["fit_id", "method", "quantile", "level", "side"])
        table.create_foreign_key(op.f("fk_bounds_fits"), "fits", ["fit_id"], ["id"])


def upgrade() -> None:
    op.add_column("fits", sa.Column("concerns", sa.JSON(), nullable=True))
    op.add_column("fits", sa.Column("rules_version", sa.Integer(), nullable=True))
    _edges()
    _bounds()
    with op.batch_alter_table("tests") as table:
        table.alter_column("root", existing_type=sa.Integer(), nullable=True)
        table.create_foreign_key(op.f("fk_tests_fits"), "fits", ["fit_id"], ["id"])

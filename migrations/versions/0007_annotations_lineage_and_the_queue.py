"""Add annotations, tombstones, the parent of a refit, the queue, and the tables that searches read."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

REFUSALS = {
    "decisions": "decisions are append-only: add a new one with tracker choose",
    "annotations": "annotations are append-only: add a new one with tracker note or tracker tag",
}
KEPT = "NOT EXISTS (SELECT 1 FROM fits WHERE id = OLD.fit_id AND state = 'removed')"

STANDINGS = """
INSERT INTO standings (fit_id, root, overridden, loglik, b1, b10, p_value, rivals, concerns)
SELECT f.id, d.root,
    d.rule IS NULL OR coalesce(d.root, 0) <> coalesce(
        (SELECT root FROM decisions WHERE fit_id = f.id ORDER BY decided_at, uuid LIMIT 1), 0),
    r.loglik, r.b1, r.b10,
    (SELECT p_value FROM tests WHERE fit_id = f.id AND root = d.root AND statistic = 'cvm' AND method IS NOT NULL
        ORDER BY created_at DESC, id DESC LIMIT 1),
    (SELECT count(*) FROM roots WHERE fit_id = f.id AND rival),
    CAST(f.concerns AS TEXT)
FROM fits f
JOIN decisions d
    ON d.id = (SELECT id FROM decisions WHERE fit_id = f.id ORDER BY decided_at DESC, uuid DESC LIMIT 1)
LEFT JOIN roots r ON r.fit_id = f.id AND r.number = d.root
"""
PARAMS = """
INSERT INTO standing_params (name, fit_id, value, stderr)
SELECT p.name, p.fit_id, p.value, p.stderr
FROM standings s JOIN root_params p ON p.fit_id = s.fit_id AND p.root = s.root
"""


def _tables() -> None:
    op.create_table(
        "annotations",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uuid", sa.Text(), nullable=False),
        sa.Column("fit_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=True),
        sa.Column("made_by", sa.Text(), nullable=False),
        sa.Column("made_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name="fk_annotations_fits"),
        sa.PrimaryKeyConstraint("id", name="pk_annotations"),
        sa.UniqueConstraint("uuid", name="uq_annotations_uuid"),
    )
    op.create_index("ix_annotations_fit_id", "annotations", ["fit_id"])
    op.create_index("ix_annotations_kind_fit_id", "annotations", ["kind", "fit_id"])
    op.create_table(
        "standings",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("root", sa.Integer(), nullable=True),
        sa.Column("overridden", sa.Boolean(), nullable=False),
        *(sa.Column(name, sa.Double(), nullable=True) for name in ("loglik", "b1", "b10", "p_value")),
        sa.Column("rivals", sa.Integer(), nullable=False),
        sa.Column("concerns", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name="fk_standings_fits"),
        sa.PrimaryKeyConstraint("fit_id", name="pk_standings"),
    )
    op.create_table(
        "standing_params",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("stderr", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name="fk_standing_params_fits"),
        sa.PrimaryKeyConstraint("name", "fit_id", name="pk_standing_params"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_standing_params_fit_id", "standing_params", ["fit_id"])
    op.execute(STANDINGS)
    op.execute(PARAMS)


def _postgres_guards() -> None:
    op.execute("DROP TRIGGER IF EXISTS decisions_append_only ON decisions")
    op.execute(
        "CREATE OR REPLACE FUNCTION tracker_refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
        f"IF TG_OP = 'DELETE' THEN IF NOT ({KEPT}) THEN RETURN OLD; END IF; END IF; "
        "RAISE EXCEPTION USING MESSAGE = TG_ARGV[0]; END $$"
    )
    for table, message in REFUSALS.items():
        for name, events, each in (
            ("append_only", "UPDATE OR TRUNCATE", "STATEMENT"),
            ("no_delete", "DELETE", "ROW"),
        ):
            op.execute(
                f"CREATE TRIGGER {table}_{name} BEFORE {events} ON {table} "
                f"FOR EACH {each} EXECUTE FUNCTION tracker_refuse_change('{message}')"
            )


def _sqlite_guards() -> None:
    """A later migration that rebuilds `fits` must drop these first, since they name it."""
    for table, message in REFUSALS.items():
        # INSERT OR REPLACE deletes without firing a delete trigger.
        replaces = f"WHEN EXISTS (SELECT 1 FROM {table} WHERE id = NEW.id OR uuid = NEW.uuid)"
        for event, condition in (("update", ""), ("delete", f"WHEN {KEPT}"), ("insert", replaces)):
            op.execute(f"DROP TRIGGER IF EXISTS {table}_no_{event}")
            op.execute(
                f"CREATE TRIGGER {table}_no_{event} BEFORE {event} ON {table} {condition} "
                f"BEGIN SELECT RAISE(ABORT, '{message}'); END"
            )


def upgrade() -> None:
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    op.add_column("batches", sa.Column("queued_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("batches", sa.Column("cancelled_by", sa.Text(), nullable=True))
    op.add_column("batches", sa.Column("cancelled_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("batches", sa.Column("setbacks", sa.JSON(), nullable=True))
    with op.batch_alter_table("fits") as fits:
        fits.add_column(sa.Column("parent", sa.Text(), nullable=True))
        fits.drop_constraint(op.f("ck_fits_state"), type_="check")
        fits.create_check_constraint(
            op.f("ck_fits_state"), "state IN ('pending', 'done', 'failed', 'removed')"
        )
    op.create_index("ix_fits_parent", "fits", ["parent"])
    op.create_index(
        "ix_fits_listed", "fits", ["id", "batch_id", "use", "state", "verdict", "model", "components"]
    )
    if is_sqlite:
        with op.batch_alter_table("datasets", recreate="always", table_kwargs={"sqlite_autoincrement": True}):
            pass
    _tables()
    if is_sqlite:
        _sqlite_guards()
    else:
        _postgres_guards()

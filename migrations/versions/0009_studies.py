"""Add studies with their factors, arms and estimates, and the views for users' own SQL."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

NOT_RETRACTED = "NOT EXISTS (SELECT 1 FROM annotations x WHERE x.kind = 'retraction' AND x.fit_id = f.id)"
USES = "JOIN dataset_uses u ON u.batch_id = f.batch_id AND u.number = f.use"
VIEWS = {
    "chosen_estimates": f"""
        SELECT f.id AS fit_id, f.batch_id, u.dataset_id, u.name AS dataset, f.model, f.components, f.verdict,
            s.root, s.overridden, s.loglik, s.b1, s.b10, s.p_value, p.name AS parameter, p.value AS estimate, p.stderr
        FROM fits f {USES}
        JOIN standings s ON s.fit_id = f.id
        JOIN standing_params p ON p.fit_id = f.id
        WHERE {NOT_RETRACTED}
    """,
    "solver_attempts": f"""
        SELECT f.id AS fit_id, f.batch_id, u.dataset_id, f.model, f.components, f.arm,
            a.number AS attempt, a.solver, a.start, t.origin, a.outcome, a.root, r.kind,
            coalesce(a.root = s.root, false) AS reached_chosen, a.loglik, a.iterations, a.evaluations, a.seconds
        FROM fits f {USES}
        JOIN standings s ON s.fit_id = f.id
        JOIN attempts a ON a.fit_id = f.id
        JOIN starts t ON t.fit_id = f.id AND t.number = a.start
        LEFT JOIN roots r ON r.fit_id = f.id AND r.number = a.root
        WHERE {NOT_RETRACTED}
    """,
    "study_results": f"""
        SELECT c.study, c.batch_id, c.fit_id, c.cell, c.replicate, c.dataset, c.factors, c.arm, c.verdict,
            e.estimand, e.truth, e.estimate, e.stderr, e.lower, e.upper, e.covers, e.bounded_by
        FROM (
            SELECT min(b.id) OVER (PARTITION BY coalesce(b.study, b.uuid)) AS study, f.batch_id, f.id AS fit_id,
                f.cell, u.replicate, u.name AS dataset, u.factors, f.arm, f.verdict,
                row_number() OVER (PARTITION BY coalesce(b.study, b.uuid), f.cell, u.replicate ORDER BY f.id) AS copy
            FROM fits f {USES}
            JOIN batches b ON b.id = f.batch_id
            WHERE f.state = 'done' AND u.recipe IS NOT NULL AND {NOT_RETRACTED}
        ) c
        JOIN estimates e ON e.fit_id = c.fit_id
        WHERE c.copy = 1
    """,
}


def upgrade() -> None:
    # Each is NULL in the rows that are already there, so their seals hold.
    op.add_column("batches", sa.Column("study", sa.Text(), nullable=True))
    op.create_index("ix_batches_study", "batches", ["study"])
    op.add_column("dataset_uses", sa.Column("factors", sa.JSON(), nullable=True))
    op.add_column("fits", sa.Column("arm", sa.Text(), nullable=True))
    op.add_column("fits", sa.Column("truth", sa.JSON(), nullable=True))
    op.add_column("fits", sa.Column("life_stderr", sa.JSON(), nullable=True))
    # Its rows for older fits take the models to work out, so `tracker db upgrade` adds those.
    op.create_table(
        "estimates",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("position", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("estimand", sa.Text(), nullable=False),
        *(sa.Column(name, sa.Double()) for name in ("truth", "estimate", "stderr", "lower", "upper")),
        sa.Column("covers", sa.Boolean()),
        sa.Column("bounded_by", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name="fk_estimates_fits"),
        sa.PrimaryKeyConstraint("fit_id", "position", name="pk_estimates"),
        sqlite_with_rowid=False,
    )
    for name, query in VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")

"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "batches",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uuid", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("spec", sa.JSON(), nullable=False),
        sa.Column("seed", sa.Text(), nullable=False),
        sa.Column("search_version", sa.Integer(), nullable=False),
        sa.Column("versions", sa.JSON(), nullable=False),
        sa.Column("launched_by", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("lease_holder", sa.Text(), nullable=True),
        sa.Column("lease_expires", sa.Double(), nullable=True),
        sa.Column("lease_taken", sa.Double(), nullable=True),
        sa.Column("finished_before", sa.Integer(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_batches")),
        sa.UniqueConstraint("uuid", name=op.f("uq_batches_uuid")),
    )
    op.create_table(
        "datasets",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("hash", sa.Text(), nullable=False),
        sa.Column("units", sa.BigInteger(), nullable=False),
        sa.Column("exact", sa.BigInteger(), nullable=False),
        sa.Column("right_censored", sa.BigInteger(), nullable=False),
        sa.Column("left_censored", sa.BigInteger(), nullable=False),
        sa.Column("interval_censored", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_datasets")),
        sa.UniqueConstraint("hash", name=op.f("uq_datasets_hash")),
    )
    op.create_table(
        "dataset_uses",
        sa.Column("batch_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("dataset_id", sa.Integer(), nullable=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("series", sa.Integer(), nullable=False),
        sa.Column("replicate", sa.Integer(), nullable=False),
        sa.Column("recipe", sa.JSON(), nullable=True),
        sa.Column("true_params", sa.JSON(), nullable=True),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.id"], name=op.f("fk_dataset_uses_batches")),
        sa.ForeignKeyConstraint(["dataset_id"], ["datasets.id"], name=op.f("fk_dataset_uses_datasets")),
        sa.PrimaryKeyConstraint("batch_id", "number", name=op.f("pk_dataset_uses")),
    )
    op.create_index("ix_dataset_uses_dataset_id", "dataset_uses", ["dataset_id"])
    op.create_table(
        "observations",
        sa.Column("dataset_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("lower", sa.Double(), nullable=True),
        sa.Column("upper", sa.Double(), nullable=True),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.Column("covariate", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["dataset_id"], ["datasets.id"], name=op.f("fk_observations_datasets")),
        sa.PrimaryKeyConstraint("dataset_id", "number", name=op.f("pk_observations")),
    )
    op.create_table(
        "prunings",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uuid", sa.Text(), nullable=False),
        sa.Column("batch_id", sa.Integer(), nullable=False),
        sa.Column("traces", sa.BigInteger(), nullable=False),
        sa.Column("bytes", sa.BigInteger(), nullable=False),
        sa.Column("pruned_by", sa.Text(), nullable=False),
        sa.Column("pruned_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.id"], name=op.f("fk_prunings_batches")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_prunings")),
        sa.UniqueConstraint("uuid", name=op.f("uq_prunings_uuid")),
    )
    op.create_table(
        "tags",
        sa.Column("batch_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("tag", sa.Text(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.id"], name=op.f("fk_tags_batches")),
        sa.PrimaryKeyConstraint("batch_id", "tag", name=op.f("pk_tags")),
    )
    op.create_table(
        "fits",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uuid", sa.Text(), nullable=False),
        sa.Column("batch_id", sa.Integer(), nullable=False),
        sa.Column("use", sa.Integer(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("cell", sa.Integer(), nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("components", sa.Integer(), nullable=False),
        sa.Column("free_params", sa.Integer(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("verdict", sa.Text(), nullable=True),
        sa.Column("advice", sa.Text(), nullable=True),
        sa.Column("test_note", sa.Text(), nullable=True),
        sa.Column("param_names", sa.JSON(), nullable=True),
        sa.Column("search", sa.JSON(), nullable=True),
        sa.Column("seconds", sa.Double(), nullable=True),
        sa.Column("trace_bytes", sa.BigInteger(), nullable=True),
        sa.Column("software", sa.JSON(), nullable=True),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint("state IN ('pending', 'done', 'failed')", name=op.f("ck_fits_state")),
        sa.ForeignKeyConstraint(
            ["batch_id", "use"],
            ["dataset_uses.batch_id", "dataset_uses.number"],
            name=op.f("fk_fits_dataset_uses"),
        ),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.id"], name=op.f("fk_fits_batches")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_fits")),
        sa.UniqueConstraint("uuid", name=op.f("uq_fits_uuid")),
    )
    op.create_index("ix_fits_batch_id_state_position", "fits", ["batch_id", "state", "position"])
    op.create_index("ix_fits_batch_id_use", "fits", ["batch_id", "use"])
    op.create_table(
        "pairings",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("solver", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("other", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("root", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("both", sa.Integer(), nullable=False),
        sa.Column("only_solver", sa.Integer(), nullable=False),
        sa.Column("only_other", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name=op.f("fk_pairings_fits")),
        sa.PrimaryKeyConstraint("fit_id", "solver", "other", "root", name=op.f("pk_pairings")),
    )
    op.create_table(
        "roots",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("spurious", sa.Boolean(), nullable=False),
        sa.Column("rival", sa.Boolean(), nullable=False),
        sa.Column("loglik", sa.Double(), nullable=False),
        sa.Column("hits", sa.Integer(), nullable=False),
        sa.Column("b1", sa.Double(), nullable=True),
        sa.Column("b10", sa.Double(), nullable=True),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("supports", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name=op.f("fk_roots_fits")),
        sa.PrimaryKeyConstraint("fit_id", "number", name=op.f("pk_roots")),
    )
    op.create_table(
        "starts",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("params", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name=op.f("fk_starts_fits")),
        sa.PrimaryKeyConstraint("fit_id", "number", name=op.f("pk_starts")),
    )
    op.create_table(
        "tallies",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("solver", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("outcome", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("root", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("at_maximum", sa.Boolean(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("iterations", sa.BigInteger(), nullable=False),
        sa.Column("seconds", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name=op.f("fk_tallies_fits")),
        sa.PrimaryKeyConstraint("fit_id", "solver", "outcome", "root", name=op.f("pk_tallies")),
    )
    op.create_table(
        "attempts",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("start", sa.Integer(), nullable=False),
        sa.Column("solver", sa.Text(), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("root", sa.Integer(), nullable=True),
        sa.Column("loglik", sa.Double(), nullable=True),
        sa.Column("iterations", sa.Integer(), nullable=False),
        sa.Column("seconds", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["fit_id", "root"], ["roots.fit_id", "roots.number"], name=op.f("fk_attempts_roots")
        ),
        sa.ForeignKeyConstraint(
            ["fit_id", "start"], ["starts.fit_id", "starts.number"], name=op.f("fk_attempts_starts")
        ),
        sa.PrimaryKeyConstraint("fit_id", "number", name=op.f("pk_attempts")),
    )
    op.create_table(
        "bounds",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("root", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("method", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("lower", sa.Double(), nullable=True),
        sa.Column("upper", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["fit_id", "root"], ["roots.fit_id", "roots.number"], name=op.f("fk_bounds_roots")
        ),
        sa.PrimaryKeyConstraint("fit_id", "root", "method", name=op.f("pk_bounds")),
    )
    op.create_table(
        "decisions",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uuid", sa.Text(), nullable=False),
        sa.Column("fit_id", sa.Integer(), nullable=False),
        sa.Column("root", sa.Integer(), nullable=True),
        sa.Column("rule", sa.Text(), nullable=True),
        sa.Column("thresholds", sa.JSON(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("decided_by", sa.Text(), nullable=False),
        sa.Column("decided_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["fit_id", "root"], ["roots.fit_id", "roots.number"], name=op.f("fk_decisions_roots")
        ),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name=op.f("fk_decisions_fits")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_decisions")),
        sa.UniqueConstraint("uuid", name=op.f("uq_decisions_uuid")),
    )
    op.create_index("ix_decisions_fit_id_decided_at_uuid", "decisions", ["fit_id", "decided_at", "uuid"])
    op.create_table(
        "root_eigenvalues",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("root", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("position", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["fit_id", "root"], ["roots.fit_id", "roots.number"], name=op.f("fk_root_eigenvalues_roots")
        ),
        sa.PrimaryKeyConstraint("fit_id", "root", "position", name=op.f("pk_root_eigenvalues")),
    )
    op.create_table(
        "root_params",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("root", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("position", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("stderr", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["fit_id", "root"], ["roots.fit_id", "roots.number"], name=op.f("fk_root_params_roots")
        ),
        sa.PrimaryKeyConstraint("fit_id", "root", "position", name=op.f("pk_root_params")),
    )
    op.create_table(
        "tests",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uuid", sa.Text(), nullable=False),
        sa.Column("fit_id", sa.Integer(), nullable=False),
        sa.Column("root", sa.Integer(), nullable=False),
        sa.Column("statistic", sa.Text(), nullable=False),
        sa.Column("method", sa.Text(), nullable=True),
        sa.Column("information", sa.Text(), nullable=True),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("p_value", sa.Double(), nullable=True),
        sa.Column("mc_error", sa.Double(), nullable=True),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("seed", sa.Text(), nullable=True),
        sa.Column("tested_by", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["fit_id", "root"], ["roots.fit_id", "roots.number"], name=op.f("fk_tests_roots")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tests")),
        sa.UniqueConstraint("uuid", name=op.f("uq_tests_uuid")),
    )
    op.create_index("ix_tests_fit_id", "tests", ["fit_id"])
    op.create_table(
        "traces",
        sa.Column("fit_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("attempt", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("iterates", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["fit_id", "attempt"], ["attempts.fit_id", "attempts.number"], name=op.f("fk_traces_attempts")
        ),
        sa.PrimaryKeyConstraint("fit_id", "attempt", name=op.f("pk_traces")),
    )

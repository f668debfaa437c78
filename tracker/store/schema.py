"""The tables. Alembic alone creates and changes them; a test holds the migrations to this file.

docs/database.md describes them for those who write their own SQL.
"""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    and_,
    text,
)

# Oldest first. Named here so that a query need not import Alembic to check a database.
REVISIONS = ("0001", "0002", "0003", "0004", "0005", "0006", "0007", "0008", "0009", "0010")
VERSION_TABLE = "tracker_version"

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(referred_table_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
    }
)


class Moment(TypeDecorator[datetime]):
    """A time in UTC. SQLite keeps no zone, so it is put back on reading."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


Json = JSON(none_as_null=True)


def _required(name: str, *details: Any, **options: Any) -> Column[Any]:
    return Column(name, *details, nullable=False, **options)


def _key(name: str, *details: Any) -> Column[Any]:
    return Column(name, *details, primary_key=True, autoincrement=False)


def _id() -> Column[int]:
    return Column("id", Integer, primary_key=True)


def _uuid() -> Column[str]:
    return _required("uuid", Text, unique=True)


def _of_fit() -> Column[int]:
    return _key("fit_id", Integer, ForeignKey("fits.id"))


def _refers(column: str, table: str) -> ForeignKeyConstraint:
    """A foreign key to a start, an attempt or a root, which are numbered within their fit."""
    return ForeignKeyConstraint(["fit_id", column], [f"{table}.fit_id", f"{table}.number"])


datasets = Table(
    "datasets",
    metadata,
    _id(),
    _required("hash", Text, unique=True),
    _required("units", BigInteger),
    _required("exact", BigInteger),
    _required("right_censored", BigInteger),
    _required("left_censored", BigInteger),
    _required("interval_censored", BigInteger),
    _required("created_at", Moment),
    _required("left_truncated", BigInteger, server_default=text("0")),
    _required("right_truncated", BigInteger, server_default=text("0")),
    Column("causes", Json),
    Column("covariates", Json),  # the names other than `covariate`
    sqlite_autoincrement=True,  # the number of one that was removed must never name other data
)

observations = Table(
    "observations",
    metadata,
    _key("dataset_id", Integer, ForeignKey("datasets.id")),
    _key("number", Integer),
    Column("lower", Double),  # NULL is an open end
    Column("upper", Double),
    _required("count", BigInteger),
    Column("covariate", Double),
    Column("entry", Double),
    Column("truncated_at", Double),
    Column("cause", Text),  # "" is unknown; NULL throughout a dataset that records no causes
    Column("covariates", Json),  # by name: all but a numeric `covariate`
    Column(
        "unit", Integer
    ),  # shared by the rows of one unit; NULL throughout a dataset whose units have one row each
)

batches = Table(
    "batches",
    metadata,
    _id(),
    _uuid(),
    _required("name", Text),
    _required("spec", Json),
    _required("seed", Text),  # it can exceed 64 bits
    _required("search_version", Integer),
    _required("versions", Json),
    _required("launched_by", Text),
    _required("created_at", Moment),
    Column("lease_holder", Text),
    Column("lease_expires", Double),  # in seconds since 1970, by the database's clock
    Column("lease_taken", Double),
    Column("finished_before", Integer),  # fits that had finished when it was taken
    Column("lease_activity", Json),  # a `leases.Activity`
    # The fits that were put into this database. An archive may bring only a few.
    _required("held", Integer, server_default=text("0")),
    # The queue.
    Column("queued_at", Moment),  # NULL unless it was launched for an agent to run
    Column("cancelled_by", Text),
    Column("cancelled_at", Moment),
    Column("setbacks", Json),  # why agents could not finish it
    Column("code", Json),  # the version, digest and source of each piece of the user's code, by its reference
    Column("study", Text, index=True),  # shared by the batches of one study. See `studies.py`
)

tags = Table(
    "tags",
    metadata,
    _key("batch_id", Integer, ForeignKey("batches.id")),
    _key("tag", Text),
)

# Content is shared between all who fit it, so its name and source belong to each use.
dataset_uses = Table(
    "dataset_uses",
    metadata,
    _key("batch_id", Integer, ForeignKey("batches.id")),
    _key("number", Integer),
    Column("dataset_id", Integer, ForeignKey("datasets.id"), index=True),  # NULL until a simulation is drawn
    _required("name", Text),
    _required("source", Text),
    _required("note", Text),
    _required("series", Integer),  # with the replicate, it spawns a simulation's seed
    _required("replicate", Integer),
    Column("recipe", Json),
    Column("true_params", Json),
    Column("quantity", Text),  # what the times or values are of, in the file's own words
    Column("pooled", Json),  # a sentence for each group, stress or cause that the data are pooled over
    Column("group_by", Text),  # the column that divided a file into this use and others,
    Column("group_value", Text),  # and the value that its rows have there
    Column("factors", Json),  # the level of each factor, where a study has named arms or factors other than n
)

prunings = Table(
    "prunings",
    metadata,
    _id(),
    _uuid(),
    _required("batch_id", Integer, ForeignKey("batches.id")),
    _required("traces", BigInteger),
    _required("bytes", BigInteger),
    _required("pruned_by", Text),
    _required("pruned_at", Moment),
)

fits = Table(
    "fits",
    metadata,
    _id(),
    _uuid(),
    _required("batch_id", Integer, ForeignKey("batches.id")),
    _required("use", Integer),
    _required("position", Integer),  # in the batch's plan; it spawns the fit's seed
    _required("cell", Integer),
    _required("model", Text),
    _required("components", Integer),
    _required("free_params", Integer),
    _required("options", Json),
    _required("state", Text),
    Column("error", Text),
    Column("verdict", Text),
    Column("advice", Text),
    Column("test_note", Text),
    Column("param_names", Json),
    Column("search", Json),
    Column("seconds", Double),
    Column("trace_bytes", BigInteger),
    Column("software", Json),  # where it is not the batch's: the fit was resumed under another version
    Column("finished_at", Moment),
    Column("parameters", Json),  # NULL where only `param_names` was stored
    Column("can_bootstrap", Boolean),  # whether `test_note` says that only the bootstrap can test it
    Column("concerns", Json),  # NULL under the first rules, which knew none,
    Column("rules_version", Integer),  # and so is this
    Column("unsealed", Boolean),  # true if it finished before there were seals, and has none; else NULL
    Column("parent", Text, index=True),  # the UUID of the fit that this one repeats on newer data
    Column("methods", Json),  # each has its source only if that is not the batch's
    Column("claims", Json),
    Column("arm", Text),  # NULL unless the spec names its arms
    Column("truth", Json),  # a `studies.truth.Truth`, if the data are simulated
    Column("life_stderr", Json),  # of B1 and B10 at the rule's choice, if the data are simulated
    ForeignKeyConstraint(["batch_id", "use"], ["dataset_uses.batch_id", "dataset_uses.number"]),
    CheckConstraint("state IN ('pending', 'done', 'failed', 'removed')", name="state"),
    Index(None, "batch_id", "state", "position"),
    Index(None, "batch_id", "use"),
    # The rows are wide, and a listing needs only these.
    Index("ix_fits_listed", "id", "batch_id", "use", "state", "verdict", "model", "components"),
)

# The condition that joins a fit to its batch's use of a dataset.
OF_USE = and_(fits.c.batch_id == dataset_uses.c.batch_id, fits.c.use == dataset_uses.c.number)

starts = Table(
    "starts",
    metadata,
    _of_fit(),
    _key("number", Integer),
    _required("origin", Text),
    _required("params", Json),
)

roots = Table(
    "roots",
    metadata,
    _of_fit(),
    _key("number", Integer),
    _required("kind", Text),
    _required("spurious", Boolean),
    _required("rival", Boolean),
    _required("loglik", Double),
    _required("hits", Integer),
    Column("b1", Double),
    Column("b10", Double),
    Column("note", Text),
    _required("supports", Json),
)

root_params = Table(
    "root_params",
    metadata,
    _key("fit_id", Integer),
    _key("root", Integer),
    _key("position", Integer),
    _required("name", Text),
    _required("value", Double),
    Column("stderr", Double),
    _refers("root", "roots"),
)

root_eigenvalues = Table(
    "root_eigenvalues",
    metadata,
    _key("fit_id", Integer),
    _key("root", Integer),
    _key("position", Integer),
    _required("value", Double),
    _refers("root", "roots"),
)

edges = Table(
    "edges",
    metadata,
    _of_fit(),
    _key("number", Integer),
    _required("kind", Text),
    Column("model", Text),  # of which `params` is a point; NULL for the fit's own
    Column("components", Integer),
    _required("fix", Json),
    _required("stand_in", Json),  # values that put a component where the data cannot see it
    _required("free_params", Integer),
    _required("loglik", Double),
    _required("params", Json),
    Column("b1", Double),
    Column("b10", Double),
    Column("lacks", Text),
    _required("contends", Boolean),
    Column("role", Text),
    _required("favoured", Boolean),
)

attempts = Table(
    "attempts",
    metadata,
    _key("fit_id", Integer),
    _key("number", Integer),
    _required("start", Integer),
    _required("solver", Text),
    _required("outcome", Text),
    Column("root", Integer),
    Column("loglik", Double),
    _required("iterations", Integer),
    _required("seconds", Double),
    Column("evaluations", Integer),  # NULL in fits that are older than this count
    Column("error", Text),  # what a user's solver raised
    _refers("start", "starts"),
    _refers("root", "roots"),
)

traces = Table(
    "traces",
    metadata,
    _key("fit_id", Integer),
    _key("attempt", Integer),
    _required("iterates", LargeBinary),
    _refers("attempt", "attempts"),
)

# Attempts from random and user starts, added up, so that rates never scan the attempts.
tallies = Table(
    "tallies",
    metadata,
    _of_fit(),
    _key("solver", Text),
    _key("outcome", Text),
    _key("root", Integer),  # 0 for none
    _required("at_maximum", Boolean),
    _required("attempts", Integer),
    _required("iterations", BigInteger),
    _required("seconds", Double),
    Column("evaluations", BigInteger),
)

# For two solvers and a maximum: the common starts from which each reached it. Root 0 counts all common starts.
pairings = Table(
    "pairings",
    metadata,
    _of_fit(),
    _key("solver", Text),
    _key("other", Text),
    _key("root", Integer),
    _required("both", Integer),
    _required("only_solver", Integer),
    _required("only_other", Integer),
)

tests = Table(
    "tests",
    metadata,
    _id(),
    _uuid(),
    _required("fit_id", Integer, ForeignKey("fits.id"), index=True),
    Column("root", Integer),  # NULL for a likelihood ratio whose larger model has no chosen root
    _required("statistic", Text),
    Column("method", Text),  # NULL where there is no p-value
    Column("information", Text),
    _required("value", Double),
    Column("p_value", Double),
    Column("mc_error", Double),
    Column("note", Text),
    _required("settings", Json),
    Column("seed", Text),
    _required("tested_by", Text),
    _required("created_at", Moment),
    _refers("root", "roots"),
)

# The bounds that a spec asked for.
bounds = Table(
    "bounds",
    metadata,
    _of_fit(),
    Column("root", Integer),  # NULL where an edge answered
    _key("method", Text),
    Column("lower", Double),
    Column("upper", Double),
    Column("quantile", Double, primary_key=True, server_default=text("0.1")),
    Column("level", Double, primary_key=True, server_default=text("0.95")),
    Column("side", Text, primary_key=True, server_default="both"),
    Column("missing", Json),  # why each figure that was asked for is NULL
    _refers("root", "roots"),
)

decisions = Table(
    "decisions",
    metadata,
    _id(),
    _uuid(),
    _required("fit_id", Integer, ForeignKey("fits.id")),
    Column("root", Integer),
    Column("rule", Text),  # NULL where a person chose
    Column("thresholds", Json),
    _required("reason", Text),
    _required("decided_by", Text),
    _required("decided_at", Moment),
    Column("method", Json),  # with its source, where a user's rule was applied after the fit
    _refers("root", "roots"),
    Index(None, "fit_id", "decided_at", "uuid"),
)

# What people have added to a fit: a note, tag, untag, prediction, retraction or removal.
annotations = Table(
    "annotations",
    metadata,
    _id(),
    _uuid(),
    _required("fit_id", Integer, ForeignKey("fits.id"), index=True),
    _required("kind", Text),
    _required("text", Text),
    Column("details", Json),
    _required("made_by", Text),
    _required("made_at", Moment),
    Index(None, "kind", "fit_id"),
)

# Where each finished fit stands under its latest decision, so that a search need not work that out.
standings = Table(
    "standings",
    metadata,
    _of_fit(),
    Column("root", Integer),
    _required("overridden", Boolean),
    Column("loglik", Double),
    Column("b1", Double),
    Column("b10", Double),
    Column("p_value", Double),
    _required("rivals", Integer),
    Column("concerns", Text),  # as JSON
)

standing_params = Table(
    "standing_params",
    metadata,
    _key("name", Text),
    Column("fit_id", Integer, ForeignKey("fits.id"), primary_key=True, autoincrement=False, index=True),
    _required("value", Double),
    Column("stderr", Double),
    sqlite_with_rowid=False,
)

# What each fit of simulated data estimated, at the root that its rule chose.
estimates = Table(
    "estimates",
    metadata,
    _of_fit(),
    _key("position", Integer),
    _required("estimand", Text),
    *(Column(name, Double) for name in ("truth", "estimate", "stderr", "lower", "upper")),
    Column("covers", Boolean),
    _required("bounded_by", Text),
    sqlite_with_rowid=False,
)

STANDINGS = (standings, standing_params)
# These tables follow from the others, so no archive or seal holds them.
DERIVED = (*STANDINGS, estimates)
VIEWS = ("chosen_estimates", "solver_attempts", "study_results")  # the migrations define them

# The links of each fit's chain. docs/audit.md says what they prove.
seals = Table(
    "seals",
    metadata,
    _of_fit(),
    _key("digest", Text),
    _required("kind", Text),  # fit, test, decision, annotation, or join
    _required("follows", Text),  # digests, with spaces between
    Column("record", Text),  # the UUID of the test, decision or annotation
    Column("traces", Text),  # their own digest, so that they can be pruned
    Column("sealed_by", Text),  # NULL, unless the link is younger than what it seals,
    Column("sealed_at", Moment),  # and so is this
    # The digest does not cover these.
    Column("pruning", Text),  # the digest of the pruning that took the traces
    Column("witness", Text),  # what another database would have otherwise: ids, and when the data were stored
)

# Columns that mean nothing in another database.
LOCAL = {
    "lease_holder",
    "lease_expires",
    "lease_taken",
    "finished_before",
    "lease_activity",
    "held",
    "queued_at",
    "cancelled_by",
    "cancelled_at",
    "setbacks",
    "witness",
}

"""Checks of the database that need no model: its file, hashes, references, counts and guards."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from sqlalchemy import Connection, ForeignKeyConstraint, Select, exists, func, select, text

from tracker.data.observations import Observations
from tracker.store import estimates
from tracker.store.decisions import stale_standings
from tracker.store.digests import raw_columns
from tracker.store.lookup import require
from tracker.store.observations import ROWS_AT_ONCE, census_of, load_observations, rows_of
from tracker.store.schema import (
    attempts,
    batches,
    dataset_uses,
    datasets,
    decisions,
    fits,
    metadata,
    observations,
    roots,
)
from tracker.store.upkeep import only_of_tombstones

Fault = tuple[str, str]  # what was altered, and how

# For each dialect: the query for the triggers in force on a table, and the endings of the names of our triggers,
# which keep a table append-only.
_GUARDS = {
    "sqlite": (
        "SELECT name FROM sqlite_master WHERE type = 'trigger' AND tbl_name = :name",
        ("no_update", "no_delete", "no_insert"),
    ),
    "postgresql": (
        "SELECT tgname FROM pg_trigger WHERE tgrelid = CAST(:name AS regclass) AND tgenabled <> 'D'",
        ("append_only", "no_delete"),
    ),
}


def _file(connection: Connection) -> Iterator[Fault]:
    for found in connection.scalars(text("PRAGMA integrity_check(20)")).all():
        if found != "ok":
            yield "the file", " ".join(found.removeprefix("*** in database main ***").split())


def _guards(connection: Connection) -> Iterator[Fault]:
    query, endings = _GUARDS[connection.dialect.name]
    for name in ("decisions", "annotations"):
        if {f"{name}_{each}" for each in endings} - set(connection.scalars(text(query), {"name": name})):
            yield name, "the triggers that keep them from being changed are gone"


def _as_written(connection: Connection, dataset_id: int, data: Observations) -> bool:
    """Whether a dataset's rows are exactly those that storing `data` writes. Reading passes over some changes."""
    c = observations.c
    query = select(*raw_columns(observations)).where(c.dataset_id == dataset_id).order_by(c.number)
    written = rows_of(dataset_id, data)
    with connection.execute(query.execution_options(yield_per=ROWS_AT_ONCE)) as stored:
        return all(tuple(row) == wanted for row, wanted in zip(stored, written, strict=True))


def of_dataset(connection: Connection, dataset_id: int) -> str | None:
    """What is wrong with a stored dataset, held against its hash and its counts, or None if nothing is."""
    try:
        row, data = require(connection, datasets, dataset_id), load_observations(connection, dataset_id)
        if data.hash != row.hash or not _as_written(connection, dataset_id, data):
            return "its observations do not match its hash"
    except (ValueError, TypeError):  # it has no rows, or a value that is not of its column's kind
        return "its observations do not match its hash"
    found = census_of(data)
    wrong = {name for name, value in found.items() if getattr(row, name) != value}
    if wrong & {"causes", "covariates"}:
        return "its lists of causes and covariates do not match its observations"
    return "its counts of units do not match its observations" if wrong else None


def _datasets(connection: Connection) -> Iterator[Fault]:
    for dataset_id in connection.scalars(select(datasets.c.id).order_by(datasets.c.id)).all():
        if problem := of_dataset(connection, dataset_id):
            yield f"dataset {dataset_id}", problem


def _batches(connection: Connection) -> Iterator[Fault]:
    kept = select(func.count()).where(fits.c.batch_id == batches.c.id).scalar_subquery()
    wrong = select(batches.c.id, batches.c.held, kept).where(batches.c.held != kept).order_by(batches.c.id)
    for batch_id, held, found in connection.execute(wrong):
        yield f"batch {batch_id}", f"it has {found} fits, and should have {held}"


@cache
def _dangling() -> list[tuple[ForeignKeyConstraint, Select[Any]]]:
    """For each foreign key, the query for its first values that refer to nothing."""
    queries = []
    for table in metadata.sorted_tables:
        for key in sorted(table.foreign_key_constraints, key=lambda each: each.referred_table.name):
            found = exists().where(*(element.column == element.parent for element in key.elements))
            filled = (column.is_not(None) for column in key.columns)
            queries.append((key, select(*key.columns).where(*filled, ~found).distinct().limit(20)))
    return queries


def _references(connection: Connection) -> Iterator[Fault]:
    for key, query in _dangling():
        for row in connection.execute(query).mappings():
            which = ", ".join(f"{name} {value}" for name, value in row.items())
            yield key.table.name, f"rows with {which} refer to {key.referred_table.name} that are gone"


def _counts(connection: Connection) -> Iterator[Fault]:
    kept = select(func.count()).where(attempts.c.fit_id == fits.c.id).scalar_subquery()
    hits = (
        select(func.coalesce(func.sum(roots.c.hits), 0)).where(roots.c.fit_id == fits.c.id).scalar_subquery()
    )
    reached = select(func.count(attempts.c.root)).where(attempts.c.fit_id == fits.c.id).scalar_subquery()
    for fit_id, search, found in connection.execute(
        select(fits.c.id, fits.c.search, kept).where(fits.c.state == "done")
    ):
        if not isinstance(search, dict) or search.get("attempts") != found:
            yield f"fit {fit_id}", "it has lost or gained attempts"
    complaints = {
        "its roots' hits do not match its attempts": hits != reached,
        "it has no decision": ~exists().where(decisions.c.fit_id == fits.c.id),
    }
    for complaint, wrong in complaints.items():
        for fit_id in connection.scalars(
            select(fits.c.id).where(fits.c.state == "done", wrong).order_by(fits.c.id)
        ):
            yield f"fit {fit_id}", complaint


def _standings(connection: Connection) -> Iterator[Fault]:
    for fit_id in stale_standings(connection):
        yield f"fit {fit_id}", "searches do not see it as it is recorded. `tracker db upgrade` mends that"
    for fit_id in estimates.stale(connection):
        yield f"fit {fit_id}", "its study does not see it as it is recorded. `tracker db upgrade` mends that"


def _tombstones(connection: Connection) -> Iterator[Fault]:
    for batch_id in connection.scalars(
        select(dataset_uses.c.batch_id).where(only_of_tombstones()).distinct()
    ):
        yield f"batch {batch_id}", "it names a dataset that none of its fits has"


def checks(is_sqlite: bool) -> dict[str, Callable[[Connection], Iterator[Fault]]]:
    """The checks, each under a phrase that says what it checks. A check yields the faults that it finds.

    Postgres has no check of its files, but reports a damaged page when another check reads it.
    """
    of_the_file = {"the file's own integrity": _file} if is_sqlite else {}
    return {
        **of_the_file,
        "the guards on decisions and annotations": _guards,
        "each dataset against its hash": _datasets,
        "references": _references,
        "that no fit is missing from its batch": _batches,
        "each fit's counts of attempts and decisions": _counts,
        "the tables that searches read": _standings,
        "that removed fits left no data": _tombstones,
    }

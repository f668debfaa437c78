"""Checks of the database that need no model: hashes, references, counts and the guard on decisions."""

from collections.abc import Iterator

from sqlalchemy import Connection, and_, exists, func, select, text

from tracker.store.lookup import require
from tracker.store.queries.datasets import census
from tracker.store.queries.observations import load_observations
from tracker.store.schema import attempts, datasets, decisions, fits, metadata, roots
from tracker.store.writing.datasets import census_of

Problem = tuple[str, str]  # what was altered, and how

_GUARDS = {
    "sqlite": ("SELECT count(*) FROM sqlite_master WHERE type = 'trigger' AND name LIKE 'decisions_no_%'", 3),
    "postgresql": (
        "SELECT count(*) FROM pg_trigger WHERE tgrelid = CAST('decisions' AS regclass) AND tgenabled <> 'D' "
        "AND tgname = 'decisions_append_only'",
        1,
    ),
}


def _datasets(connection: Connection) -> Iterator[Problem]:
    for dataset_id in connection.scalars(select(datasets.c.id).order_by(datasets.c.id)).all():
        where = f"dataset {dataset_id}"
        try:
            row, data = require(connection, datasets, dataset_id), load_observations(connection, dataset_id)
        except ValueError:  # it has no rows, or a value that is not of its column's kind
            yield where, "its observations do not match its hash"
            continue
        stored, found = census(row), census_of(data)
        if data.hash != row.hash:
            yield where, "its observations do not match its hash"
        elif (stored["causes"], stored["covariates"]) != (found["causes"], found["covariates"]):
            yield where, "its lists of causes and covariates do not match its observations"
        elif stored != found:
            yield where, "its counts of units do not match its observations"


def _references(connection: Connection) -> Iterator[Problem]:
    for table in metadata.sorted_tables:
        for key in sorted(table.foreign_key_constraints, key=lambda each: each.referred_table.name):
            columns = [element.parent for element in key.elements]
            found = exists().where(and_(*(element.column == element.parent for element in key.elements)))
            lost = (
                select(*columns)
                .where(*(column.is_not(None) for column in columns), ~found)
                .distinct()
                .limit(20)
            )
            for values in connection.execute(lost):
                which = ", ".join(
                    f"{column.name} {value}" for column, value in zip(columns, values, strict=True)
                )
                yield table.name, f"rows with {which} refer to {key.referred_table.name} that are gone"


def _counts(connection: Connection) -> Iterator[Problem]:
    kept = select(func.count()).where(attempts.c.fit_id == fits.c.id).scalar_subquery()
    hits = (
        select(func.coalesce(func.sum(roots.c.hits), 0)).where(roots.c.fit_id == fits.c.id).scalar_subquery()
    )
    reached = select(func.count(attempts.c.root)).where(attempts.c.fit_id == fits.c.id).scalar_subquery()
    complaints = {
        "it has lost or gained attempts": kept != fits.c.search["attempts"].as_integer(),
        "its roots' hits do not match its attempts": hits != reached,
        "it has no decision": ~exists().where(decisions.c.fit_id == fits.c.id),
    }
    for complaint, wrong in complaints.items():
        for fit_id in connection.scalars(
            select(fits.c.id).where(fits.c.state == "done", wrong).order_by(fits.c.id)
        ):
            yield f"fit {fit_id}", complaint


def problems(connection: Connection) -> Iterator[Problem]:
    query, guards = _GUARDS[connection.dialect.name]
    if connection.scalar(text(query)) != guards:
        yield "decisions", "the triggers that keep them from being changed are gone"
    for check in (_datasets, _references, _counts):
        yield from check(connection)

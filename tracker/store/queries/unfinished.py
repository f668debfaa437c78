"""Queries of the fits that a batch has still to run."""

import json
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Integer, Row, Text, bindparam, cast, select

from tracker.store.prepared import Statement, prepared
from tracker.store.queries.annotations import is_retracted
from tracker.store.schema import OF_USE, dataset_uses, fits


@prepared
def _pending() -> Statement:
    f, u = fits.c, dataset_uses.c
    return (
        select(f.id, f.position, f.use, f.model, f.components, f.options)
        .add_columns(u.dataset_id, u.recipe, u.series, u.replicate)
        .join_from(fits, dataset_uses, OF_USE)
        .where(f.batch_id == bindparam("batch"), f.state == "pending", f.position > bindparam("after"))
        .order_by(f.position)
        .limit(bindparam("most", type_=Integer))
    )


def pending(connection: Connection, batch_id: int, after: int, most: int) -> Sequence[Row[Any]]:
    """The next pending fits beyond a position, with what it takes to get their data."""
    return _pending().rows(connection, batch=batch_id, after=after, most=most)


def models(connection: Connection, batch_id: int, states: Sequence[str] = ("pending",)) -> set[str]:
    """The name of every model that the batch's unretracted fits in these states use or simulate."""
    f, u = fits.c, dataset_uses.c
    # Postgres cannot look inside JSON that names a letter which its encoding lacks.
    query = select(f.model, cast(u.recipe, Text)).join_from(fits, dataset_uses, OF_USE).distinct()
    rows = connection.execute(
        query.where(f.batch_id == batch_id, f.state.in_(states), ~is_retracted(f.id))
    ).all()
    return {model for model, _ in rows} | {json.loads(recipe)["model"] for _, recipe in rows if recipe}


def has_time_limit(connection: Connection, batch_id: int) -> bool:
    f = fits.c
    plans = select(cast(f.options, Text)).where(f.batch_id == batch_id, f.state == "pending").distinct()
    return any(json.loads(plan).get("time_limit") for plan in connection.scalars(plans).all())

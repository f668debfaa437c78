"""Refusing a request for too many things, before the work on them starts."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

from fastapi import Request
from sqlalchemy import func, select

from tracker import limits
from tracker.errors import InputError
from tracker.results import Result
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.lookup import LARGEST_ID, require
from tracker.store.records import DatasetDetail
from tracker.store.schema import datasets, observations

_FIGURES = ("quantile", "time", "return_period")


def check_query(request: Request, command: str) -> None:
    for names, what, most in (
        (_FIGURES, "quantiles, times and return periods", limits.WEB_FIGURES),
        (("root",), "fits and roots", limits.WEB_COMPARED),
    ):
        asked = sum(len(request.query_params.getlist(name)) for name in names)
        if asked > most:
            raise InputError(
                f"The web view takes at most {most:,} {what} in one request, not {asked:,}. "
                f"For more, run `{command}`."
            )


def _too_many_rows(remedy: str) -> InputError:
    return InputError(f"The web view gives at most {limits.WEB_ROWS:,} rows in one answer. {remedy}")


def listing(query: Callable[..., Sequence[Any]], command: str) -> Callable[..., Sequence[Any]]:
    """A query of `History` that takes a `limit`. It refuses a long list, since a cut one would pass for the whole."""

    @wraps(query)
    def limited(**given: Any) -> Sequence[Any]:
        most = limits.WEB_ROWS
        if given["limit"] and given["limit"] <= most:
            return query(**given)
        if "offset" not in given:
            rows = query(**given | {"limit": most + 1})
            if len(rows) > most:
                raise _too_many_rows(f"Give a `limit`, or run `{command}`.")
            return rows
        beyond = min(given["offset"] + most, LARGEST_ID)
        if given["offset"] >= 0 and query(**given | {"offset": beyond, "limit": 1}):
            raise _too_many_rows(f"Page with `limit` and `offset`, or run `{command.format(**given)}`.")
        return query(**given)

    return limited


def dataset(
    query: Callable[[int | str], Result[DatasetDetail]], db: Target
) -> Callable[[int | str], Result[DatasetDetail]]:
    @wraps(query)
    def limited(dataset: int | str) -> Result[DatasetDetail]:
        with open_database(db) as database, database.reading() as connection:
            own = observations.c.dataset_id == require(connection, datasets, dataset).id
            rows = connection.execute(select(func.count()).where(own)).scalar_one()
        if rows > limits.WEB_ROWS:
            raise _too_many_rows(f"For all {rows:,}, run `tracker datasets {dataset} --format json`.")
        return query(dataset)

    return limited

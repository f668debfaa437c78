"""Fits' numbers."""

from sqlalchemy import Connection, bindparam, func, select

from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.lookup import FitRef, require
from tracker.store.schema import fits

_FIRST = select(func.min(fits.c.id).label("id")).where(fits.c.batch_id == bindparam("batch"))


def fit_number(db: Target, fit: FitRef) -> int:
    """For work that reads the database more than once: `last` may be another fit by then."""
    if not isinstance(fit, str):
        return fit
    with open_database(db) as database, database.reading() as connection:
        return int(require(connection, fits, fit).id)


def first_fit(connection: Connection, batch: int) -> int:
    return int(connection.execute(_FIRST, {"batch": batch}).scalar_one())

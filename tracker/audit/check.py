"""The check of a whole database: its integrity, and then each finished fit against its seal and its data."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Row, select

from tracker.audit import integrity, recheck
from tracker.audit.integrity import Fault
from tracker.batches.progress import Progress
from tracker.batches.stored import Stored
from tracker.models.catalog import is_own
from tracker.models.request import OwnModels
from tracker.store import schema, seals
from tracker.store.database import Database, DatabaseError
from tracker.store.records import Check, Sealed
from tracker.store.schema import fits
from tracker.store.seals import verify

_OF_EACH_FIT = ("each seal", "each root, edge, verdict and decision against the data")


@contextmanager
def _unreadable(where: str, found: list[Fault]) -> Iterator[None]:
    """An altered row can break anything that reads it, and that is a finding too."""
    try:
        yield
    except DatabaseError as error:
        if not error.is_damage:
            raise
        found.append((where, f"it cannot be read ({error.cause})"))
    except Exception as error:
        found.append((where, f"it cannot be read back ({type(error).__name__}: {error})"))


def check_database(database: Database, own: OwnModels, progress: Progress) -> Check:
    """Find what was altered. Fits of a user's models are held to their data only if those are in `own`."""
    found: list[Fault] = []
    checks = integrity.checks(database.is_sqlite)
    for check in checks.values():  # in a transaction each, as are the fits, so that writers can go on
        with _unreadable("the database", found), database.reading() as connection:
            found += check(connection)
    every: list[Row[Any]] = []
    skipped, checked, sealed = [], 0, 0
    with _unreadable("the database", found), database.reading() as connection:
        listed = select(fits.c.id, fits.c.model, fits.c.state, fits.c.unsealed).order_by(fits.c.id)
        has_seal = fits.c.id.in_(select(schema.seals.c.fit_id))
        every += connection.execute(listed.where((fits.c.state != "pending") | has_seal | fits.c.unsealed))
    for position, fit in enumerate(every):
        progress("fits", position, len(every))
        where = f"fit {fit.id}"
        with _unreadable(where, found), database.reading() as connection:
            sealing, _ = verify(connection, fit.id)
            found += [(where, problem) for problem in sealing["alterations"]]
            sealed += not fit.unsealed
        if fit.state != "done":
            continue
        with _unreadable(where, found):
            if is_own(fit.model) and fit.model not in own:
                skipped.append(fit.id)
                continue
            checked += 1
            with database.reading() as connection:
                stored = Stored.load(connection, fit.id, own)
            found += [(where, problem) for problem in recheck.problems(stored)]
    return {
        "database": database.label,
        "ok": not found,
        "checked": checked,
        "skipped": skipped,
        "problems": [{"where": where, "problem": problem} for where, problem in dict.fromkeys(found)],
        "checks": [*checks, *_OF_EACH_FIT],
        "sealed": sealed,
        "unsealed": [fit.id for fit in every if fit.unsealed],
    }


def seal_database(database: Database, own: OwnModels, progress: Progress) -> Sealed:
    """Seal as of now the fits that are older than seals, but for those on which a fault may bear."""
    found, sealed = check_database(database, own, progress), 0
    faulty = {problem["where"] for problem in found["problems"]}
    due = found["unsealed"] if all(where.startswith("fit ") for where in faulty) else []
    for position, fit_id in enumerate(due):
        progress("seals", position, len(due))
        if f"fit {fit_id}" not in faulty:
            with database.writing() as connection:
                sealed += seals.seal_late(connection, fit_id)
    return {"database": database.label, "sealed": sealed, "problems": found["problems"]}

"""The check of a whole database: its integrity, and then each finished fit against its data."""

from sqlalchemy import select

from tracker.audit import integrity, recheck
from tracker.batches.pool import Progress
from tracker.batches.stored import Stored
from tracker.models.catalog import is_own
from tracker.models.request import OwnModels
from tracker.store.database import Database, DatabaseError
from tracker.store.records.checks import Check
from tracker.store.schema import fits


def check_database(database: Database, own: OwnModels, progress: Progress) -> Check:
    """Find what was altered. Fits of a user's models are skipped unless those are in `own`."""
    with database.reading() as connection:
        found = list(integrity.problems(connection))
        done = select(fits.c.id, fits.c.model).where(fits.c.state == "done")
        finished = connection.execute(done.order_by(fits.c.id)).all()
    skipped = []
    for position, (fit_id, name) in enumerate(finished):
        progress("fits", position, len(finished))
        if is_own(name) and name not in own:
            skipped.append(fit_id)
            continue
        try:
            with database.reading() as connection:  # a short one each, so that writers can go on
                stored = Stored.load(connection, fit_id, own)
            found += [(f"fit {fit_id}", problem) for problem in recheck.problems(stored)]
        except DatabaseError:
            raise
        except Exception as error:  # an altered row can break anything that reads it
            found.append((f"fit {fit_id}", f"it cannot be read back ({type(error).__name__}: {error})"))
    return {
        "database": database.label,
        "ok": not found,
        "checked": len(finished) - len(skipped),
        "skipped": skipped,
        "problems": [{"where": where, "problem": problem} for where, problem in found],
    }

"""The Python API's functions that add to a fit's record: tags, notes and retractions."""

from sqlalchemy import Connection, select

from tracker import results
from tracker.audit.seals import sealed_audit
from tracker.errors import InputError
from tracker.results import FitResult, Result
from tracker.store import annotations, fits, seals
from tracker.store.address import Target
from tracker.store.annotations import NOTE, TAG, UNTAG
from tracker.store.database import Database, open_database
from tracker.store.leases import hold_idle
from tracker.store.lookup import FitRef, require
from tracker.store.records import Retracted, SealedAudit
from tracker.store.schema import batches
from tracker.store.schema import fits as fit_table
from tracker.store.values import storable

TAG_CHARACTERS = 200
TEXT_CHARACTERS = 20_000


def _text(what: str, given: object, most: int = TEXT_CHARACTERS) -> str:
    text = "" if given is None else storable(str(given)).replace("\r\n", "\n").strip()
    if not text:
        raise InputError(f"{what} cannot be empty.")
    if len(text) > most:
        raise InputError(f"{what} may have {most:,} characters, and this one has {len(text):,}.")
    return text


def held_open(connection: Connection, fit: FitRef) -> int:
    """The number of a fit that can still be added to. Nobody else can until the transaction ends."""
    number: int = require(connection, fit_table, fit).id
    seals.lock_fits(connection, number)
    if require(connection, fit_table, number).state == "removed":
        raise InputError(f"Fit {number} was removed for good. `tracker audit {number}` has its tombstone.")
    return number


def audited(database: Database, number: int) -> SealedAudit:
    """Read once the addition is committed, since verifying a seal would keep other writers waiting."""
    with database.reading() as connection:
        return sealed_audit(connection, number)


def _tag(connection: Connection, number: int, text: str, remove: bool) -> None:
    has = fits.show(connection, number)["tags"]
    label = text if text in has else _text("A tag", text, TAG_CHARACTERS)  # a batch's may be any text
    if remove and label not in has:
        others = f"Its tags are: {', '.join(has)}." if has else "It has none."
        raise InputError(f"Fit {number} has no tag {label!r}. {others}")
    if remove or label not in has:
        annotations.add(connection, number, UNTAG if remove else TAG, label)


def tag(fit: FitRef, text: str, *, remove: bool = False, db: Target = None) -> FitResult[SealedAudit]:
    """Give a fit a label to find it by, or take one away, and return the fit's audit. Both stay on record."""
    with open_database(db) as database:
        with database.writing() as connection:
            number = held_open(connection, fit)
            _tag(connection, number, text, remove)
        return results.of_fit("tag", audited(database, number), db)


def note(fit: FitRef, text: str, *, db: Target = None) -> FitResult[SealedAudit]:
    """Add a remark to a fit for good, and return the fit's audit."""
    remark = _text("A note", text)
    with open_database(db) as database:
        with database.writing() as connection:
            number = held_open(connection, fit)
            annotations.add(connection, number, NOTE, remark)
        return results.of_fit("note", audited(database, number), db)


def _one(connection: Connection, fit: FitRef) -> tuple[int, int, str]:
    found = fits.show(connection, fit)
    number, batch = found["fit"], found["batch"]
    if before := found["retracted"]:
        raise InputError(f"Fit {number} was retracted already, by {before['by']}: {before['reason']}")
    if found["state"] == "pending":
        raise InputError(
            f"Fit {number} is pending. Let it finish, or retract all of its batch with --batch {batch}."
        )
    return number, batch, found["name"]


def retract(
    fit: FitRef | None = None, *, reason: str, batch: int | None = None, db: Target = None
) -> Result[Retracted]:
    """Withdraw a fit, or every fit of a batch, from listings and rates. It cannot be undone; the record stays."""
    if (fit is None) == (batch is None):
        raise InputError("Name either a fit or, with --batch, a batch.")
    why = _text("The reason for a retraction", reason)
    with open_database(db) as database, database.writing() as connection:
        if fit is not None:
            number, batch_id, name = _one(connection, fit)
            due = [number]
        else:
            whole = require(connection, batches, batch or 0)
            batch_id, name = whole.id, whole.name
            # Whoever runs a cancelled batch is about to stop, and stores no fit that is closed.
            if not whole.cancelled_at:
                hold_idle(connection, batch_id, f"Stop it first, with `tracker cancel {batch_id}`.")
            of_batch = select(fit_table.c.id).where(fit_table.c.batch_id == batch_id)
            due = list(connection.scalars(of_batch.order_by(fit_table.c.id)))
        count, not_run = annotations.retract(connection, due, why)
    retracted: Retracted = {
        "fit": None if fit is None else due[0],
        "batch": batch_id,
        "name": name,
        "fits": count,
        "before": len(due) - count,
        "not_run": not_run,
        "reason": why,
    }
    return results.one("retract", retracted)

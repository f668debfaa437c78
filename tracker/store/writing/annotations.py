"""Writing annotations. They are only ever added."""

from collections.abc import Mapping, Sequence
from uuid import uuid4

from sqlalchemy import Connection, func, insert, select, update

from tracker.store.queries.annotations import RETRACTION, is_retracted
from tracker.store.schema import annotations, fits
from tracker.store.seals.contents import NEVER_RAN
from tracker.store.seals.digests import Body
from tracker.store.values import in_pages, now, now_after, storable, user
from tracker.store.writing import seals

Details = Mapping[str, object] | None


def store(connection: Connection, kind: str, text: str, by_fit: Mapping[int, Details]) -> list[str]:
    """Store one for each fit, unsealed as yet, and give their UUIDs."""
    last = connection.scalar(select(func.max(annotations.c.made_at)).where(annotations.c.fit_id.in_(by_fit)))
    shared = {"kind": kind, "text": storable(text), "made_by": user(), "made_at": now_after(last)}
    rows = [{"uuid": str(uuid4()), "fit_id": fit, "details": kept, **shared} for fit, kept in by_fit.items()]
    connection.execute(insert(annotations), rows)
    return [str(row["uuid"]) for row in rows]


def add(connection: Connection, fit_id: int, kind: str, text: str, details: Details = None) -> None:
    seals.hold(connection, fit_id)
    seals.added(connection, [fit_id], store(connection, kind, text, {fit_id: details}))


def close_pending(connection: Connection, fit_ids: Sequence[int]) -> int:
    """Close as failed those of these fits that are retracted and pending, so that they never run."""
    closing = update(fits).where(fits.c.id.in_(fit_ids), fits.c.state == "pending", is_retracted(fits.c.id))
    closing = closing.values(state="failed", error=NEVER_RAN, finished_at=now())
    if closed := list(connection.scalars(closing.returning(fits.c.id))):
        seals.finished(connection, dict.fromkeys(closed, Body.of({})))
    return len(closed)


def retract(connection: Connection, fit_ids: Sequence[int], reason: str) -> tuple[int, int]:
    """Give how many were not retracted before, and how many of those were pending."""
    retracted = not_run = 0
    for page in in_pages(fit_ids):
        seals.hold(connection, *page)
        standing = select(fits.c.id).where(fits.c.id.in_(page), ~is_retracted(fits.c.id))
        if not (due := list(connection.scalars(standing))):
            continue
        seals.added(connection, due, store(connection, RETRACTION, reason, dict.fromkeys(due)))
        retracted, not_run = retracted + len(due), not_run + close_pending(connection, due)
    return retracted, not_run

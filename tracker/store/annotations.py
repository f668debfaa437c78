"""Annotations: the notes, tags, saved predictions, proofs, retractions and removals that people add to a fit.

Annotations are only ever added, and each is sealed. Of a fit's taggings with one text, the latest by time is in
force.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any, cast
from uuid import uuid4

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    exists,
    func,
    insert,
    select,
    tuple_,
    update,
)

from tracker.store import seals
from tracker.store.digests import NEVER_RAN, Body
from tracker.store.records import Annotations, ProofRecord, Retraction, Signed, Tombstone
from tracker.store.schema import annotations, fits, tags
from tracker.store.values import IDS, in_pages, now, now_after, stamp, storable, user

NOTE, TAG, UNTAG = "note", "tag", "untag"
PREDICTION, RETRACTION, REMOVAL = "prediction", "retraction", "removal"
PROOF = "proof"  # its text is the outcome


@cache
def is_retracted(fit_id: ColumnElement[int]) -> ColumnElement[bool]:
    """The condition that the fit with this id is retracted."""
    each = annotations.alias()
    return exists().where(each.c.kind == RETRACTION, each.c.fit_id == fit_id).correlate_except(each)


def is_proved(root: ColumnElement[int]) -> ColumnElement[bool]:
    """The condition on `fits` that a proof of this root of the fit has succeeded."""
    each = annotations.alias()
    of_root = each.c.fit_id == fits.c.id, each.c.details["root"].as_integer() == root
    return exists().where(each.c.kind == PROOF, each.c.text == "proved", *of_root).correlate_except(each)


def has_tag(tag: str) -> ColumnElement[bool]:
    """The condition on `fits` that a fit has this tag.

    A batch's tag holds for each of its fits that has no tagging of its own with that text.
    """
    each, later = annotations.alias().c, annotations.alias().c
    told = select(each.fit_id).where(each.kind.in_((TAG, UNTAG)), each.text == tag)
    outdated = exists().where(
        later.fit_id == each.fit_id,
        later.kind.in_((TAG, UNTAG)),
        later.text == tag,
        tuple_(later.made_at, later.uuid) > tuple_(each.made_at, each.uuid),
    )
    from_batch = fits.c.batch_id.in_(select(tags.c.batch_id).where(tags.c.tag == tag))
    return fits.c.id.in_(told.where(each.kind == TAG, ~outdated)) | (from_batch & fits.c.id.not_in(told))


_BATCH_TAGS = select(tags).where(tags.c.batch_id.in_(IDS))


def batch_tags(connection: Connection, batch_ids: Collection[int]) -> dict[int, list[str]]:
    """The tags with which these batches were launched, by batch."""
    found = defaultdict(list)
    for row in connection.execute(_BATCH_TAGS, {"ids": list(batch_ids)}).all():
        found[row.batch_id].append(row.tag)
    return found


_OF_FITS = (
    select(annotations)
    .where(annotations.c.fit_id.in_(IDS))
    .order_by(annotations.c.made_at, annotations.c.uuid)
)
_FOR_LISTINGS = _OF_FITS.where(annotations.c.kind.in_((TAG, UNTAG, RETRACTION, PROOF)))


def taggings_and_retractions(connection: Connection, fit_ids: Collection[int]) -> dict[int, list[Row[Any]]]:
    """The annotations that a listing of fits shows, by fit and oldest first."""
    found = defaultdict(list)
    for row in connection.execute(_FOR_LISTINGS, {"ids": list(fit_ids)}).all():
        found[row.fit_id].append(row)
    return found


def _signed(row: Row[Any]) -> Signed:
    return {"by": row.made_by, "at": stamp(row.made_at)}


def tags_in_force(of_batch: Collection[str], made: Sequence[Row[Any]]) -> list[str]:
    """A fit's tags in alphabetical order, from its batch's tags and its own annotations, oldest first."""
    held = dict.fromkeys(of_batch, TAG) | {row.text: row.kind for row in made if row.kind in (TAG, UNTAG)}
    return sorted(tag for tag, kind in held.items() if kind == TAG)


def retraction(made: Sequence[Row[Any]]) -> Retraction | None:
    """The first retraction among a fit's annotations, if there is one."""
    first = next((row for row in made if row.kind == RETRACTION), None)
    return None if first is None else {"reason": first.text, **_signed(first)}


def refit_command(made: Sequence[Row[Any]]) -> str | None:
    """The command that fits again from a better root than any of the fit's, if one of its proofs has met one."""
    commands = ((row.details or {}).get("refit") for row in made if row.kind == PROOF)
    return next(filter(None, commands), None)


def _proof(row: Row[Any]) -> ProofRecord:
    kept = {key: value for key, value in (row.details or {}).items() if key != "refit"}
    return cast(ProofRecord, {**kept, **_signed(row)})


def _tombstone(row: Row[Any]) -> Tombstone:
    kept = row.details or {}
    return {
        "hash": kept.get("hash"),
        "seal": kept.get("seal"),
        "seals": kept.get("seals", []),
        **_signed(row),
    }


def trail(connection: Connection, fit_id: int) -> Annotations:
    """A fit's notes, taggings, saved predictions and proofs, oldest first, and its tombstone if it was removed."""
    made = connection.execute(_OF_FITS, {"ids": [fit_id]}).all()
    saved = [(row, row.details or {}) for row in made if row.kind == PREDICTION]
    return {
        "notes": [{"text": row.text, **_signed(row)} for row in made if row.kind == NOTE],
        "taggings": [
            {"tag": row.text, "removed": row.kind == UNTAG, **_signed(row)}
            for row in made
            if row.kind in (TAG, UNTAG)
        ],
        "saved_predictions": [
            {
                "rows": kept.get("rows", []),
                "versions": kept.get("versions", {}),
                "chosen": kept.get("chosen"),
                **_signed(row),
            }
            for row, kept in saved
        ],
        "proofs": [_proof(row) for row in made if row.kind == PROOF],
        "removed": next((_tombstone(row) for row in made if row.kind == REMOVAL), None),
    }


# Writing annotations.


Details = Mapping[str, object] | None


def store(
    connection: Connection, kind: str, text: str, by_fit: Mapping[int, Details], by: str | None = None
) -> list[str]:
    """Store one annotation for each fit, with that fit's details, and return the UUIDs. The caller seals them."""
    last = connection.scalar(select(func.max(annotations.c.made_at)).where(annotations.c.fit_id.in_(by_fit)))
    shared = {"kind": kind, "text": storable(text), "made_by": by or user(), "made_at": now_after(last)}
    rows = [{"uuid": str(uuid4()), "fit_id": fit, "details": kept, **shared} for fit, kept in by_fit.items()]
    connection.execute(insert(annotations), rows)
    return [str(row["uuid"]) for row in rows]


def add(connection: Connection, fit_id: int, kind: str, text: str, details: Details = None) -> None:
    """Add one annotation to a fit, and seal it."""
    seals.lock_fits(connection, fit_id)
    seals.seal_records(connection, [fit_id], store(connection, kind, text, {fit_id: details}))


def add_proof(connection: Connection, fit_id: int, proof: Mapping[str, Any], by: str | None = None) -> None:
    """Add a proof to a fit, and seal it. The caller has locked the fit."""
    seals.seal_records(connection, [fit_id], store(connection, PROOF, proof["outcome"], {fit_id: proof}, by))


def close_pending(connection: Connection, fit_ids: Sequence[int]) -> int:
    """Mark as failed those of these fits that are retracted and pending, so that they never run. Count them."""
    closing = update(fits).where(fits.c.id.in_(fit_ids), fits.c.state == "pending", is_retracted(fits.c.id))
    closing = closing.values(state="failed", error=NEVER_RAN, finished_at=now())
    if closed := list(connection.scalars(closing.returning(fits.c.id))):
        seals.seal_finished(connection, dict.fromkeys(closed, Body.of({})))
    return len(closed)


def retract(connection: Connection, fit_ids: Sequence[int], reason: str) -> tuple[int, int]:
    """Retract these fits. Return how many were not retracted before, and how many of those were pending."""
    retracted = not_run = 0
    for page in in_pages(fit_ids):
        seals.lock_fits(connection, *page)
        standing = select(fits.c.id).where(fits.c.id.in_(page), ~is_retracted(fits.c.id))
        if not (due := list(connection.scalars(standing))):
            continue
        seals.seal_records(connection, due, store(connection, RETRACTION, reason, dict.fromkeys(due)))
        retracted, not_run = retracted + len(due), not_run + close_pending(connection, due)
    return retracted, not_run

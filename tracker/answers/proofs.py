"""Proving a root of a stored fit, and adding the proof to its audit trail."""

from functools import partial
from typing import Any

from sqlalchemy import Connection

from tracker import limits
from tracker.answers.loading import spreading
from tracker.audit.amendments import held_open
from tracker.batches.planning.plan import checked_time_limit
from tracker.batches.stored import StoredFit, code_of_model
from tracker.batches.where import Progress, Where, silent
from tracker.errors import InputError
from tracker.fitting.proofs import ProofRequest, proof_of
from tracker.store import annotations, fits, schema
from tracker.store.address import Target
from tracker.store.database import open_database, patiently
from tracker.store.lookup import FitRef, require
from tracker.store.records import FitRow, ProofRecord


def _limit(what: str, given: Any, most: float) -> float | None:
    if given is None:
        return None
    if not 0 < (number := limits.real(what, given)) < most:
        raise InputError(f"{what} must lie between 0 and {most:g}, not {number:g}.")
    return number


def prove_stored(
    db: Target,
    fit: FitRef,
    root: int | None,
    spread_ratio: float | None,
    min_weight: float | None,
    time_limit: float,
    where: Where,
    progress: Progress | None,
) -> tuple[ProofRecord, FitRow]:
    """Return the proof as it was stored, and its fit as that now stands. The arguments are those of `tracker.prove`."""
    request = ProofRequest(
        _limit("The spread ratio", spread_ratio, 1),
        _limit("The least weight", min_weight, 0.5),
        checked_time_limit(time_limit) or ProofRequest.seconds,
    )
    with open_database(db) as database:
        with database.writing() as connection:  # so that one who may not write learns it before the work
            number = held_open(connection, fit)
        with database.reading() as connection:
            if code_of_model(require(connection, schema.fits, number)):
                raise InputError(
                    f"Fit {number} cannot be proved: nothing shows that a density of your own is log-concave."
                )
            stored = StoredFit.load(connection, number, {})
        with spreading(where, None) as spread:
            made = proof_of(
                stored.fitted, stored.root(root), request, spread, partial(progress or silent, "boxes")
            )

        def add(connection: Connection) -> tuple[ProofRecord, FitRow]:
            annotations.add_proof(connection, held_open(connection, number), made)
            return annotations.trail(connection, number)["proofs"][-1], fits.summary(connection, number)

        return patiently(database.writing, add)

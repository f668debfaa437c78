"""Testing stored fits, of their fit or against one another, and adding the tests to their records."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Row

from tracker.answers.loading import load, spreading
from tracker.batches.planning.plan import checked_seed
from tracker.batches.where import Progress, Where
from tracker.errors import InputError
from tracker.inference import likelihood_ratio
from tracker.inference.gof import HypothesisTest
from tracker.options import AnyModel
from tracker.roots.rounds import Spread
from tracker.store import seals, writing
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.lookup import FitRef
from tracker.store.records import Audit, RatioTest


def run_and_store(
    db: Target,
    fit_id: int,
    make: Callable[[np.random.SeedSequence, Spread], Sequence[HypothesisTest]],
    seed: int,
    where: Where,
    progress: Progress | None,
) -> list[Row[Any]]:
    """Make tests, with their resamples spread over the workers, add them to a fit, and return their rows."""
    with open_database(db) as database:
        with database.writing() as connection:  # so that one who may not write learns it before the work
            seals.lock_fits(connection, fit_id)
        with spreading(where, progress) as spread:
            made = make(np.random.SeedSequence(seed), spread)
        return writing.add_tests(database, fit_id, made, seed)


def test_nested(
    db: Target,
    small: FitRef,
    large: FitRef,
    resamples: int | None,
    seed: int | str | None,
    model: AnyModel | None,
    where: Where,
    progress: Progress | None,
) -> tuple[RatioTest, list[Audit]]:
    """Return the test as it was stored, and the two fits. The arguments are those of `tracker.lrt`."""
    null, other = load(db, small, model), load(db, large, model)
    number = null.job.seed if seed is None else checked_seed(seed)
    for fit in (null.record, other.record):
        if fit["retracted"]:
            raise InputError(f"Fit {fit['fit']} is retracted, so no test can rest on it.")

    def make(sequence: np.random.SeedSequence, spread: Spread) -> list[HypothesisTest]:
        made = likelihood_ratio.test(null.with_edges(), other.with_edges(), resamples, sequence, spread)
        return [replace(made, settings={**made.settings, "against_fit": null.record["uuid"]})]

    (row,) = run_and_store(db, other.job.fit_id, make, number, where, progress)
    record: RatioTest = {
        "small": null.job.fit_id,
        "large": other.job.fit_id,
        "statistic": row.value,
        "df": row.settings["df"],
        "p_value": row.p_value,
        "method": row.method,
        "mc_error": row.mc_error,
        "resamples": row.settings.get("resamples"),
        "seed": row.seed if row.method == "bootstrap" else None,
        "note": row.note,
    }
    return record, [null.record, other.record]

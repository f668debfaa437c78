"""The Python API's tests of fit and memberships."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np

from tracker import results
from tracker.api.arguments import AnyModel
from tracker.batches.planning import own_models
from tracker.batches.planning.plan import checked_seed, gof_request
from tracker.batches.stored import StoredFit
from tracker.batches.where import Progress, Where, silent
from tracker.errors import InputError
from tracker.inference.fitted import Spread
from tracker.inference.gof import run
from tracker.results import Rows
from tracker.store import fits, seals
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.lookup import FitRef
from tracker.store.records import ObservationRow, TestRecord
from tracker.store.values import finite, many
from tracker.store.writing import add_tests


def read(db: Target, fit: FitRef, model: AnyModel | None) -> StoredFit:
    _, own = own_models.resolve([] if model is None else [model])
    with open_database(db) as database, database.reading() as connection:
        return StoredFit.load(connection, fit, own)


@contextmanager
def spreading(where: Where, progress: Progress | None) -> Iterator[Spread]:
    """A way to spread resamples over workers. The cluster is reached only when there are some to spread."""
    with ExitStack() as stack:

        @cache
        def connected() -> Spread:
            return stack.enter_context(where.connect()).spread(progress or silent, "rounds of resamples")

        yield lambda function, calls: connected()(function, calls)


def gof(
    fit: FitRef,
    *,
    root: int | None = None,
    statistics: str | Sequence[str] = (),
    method: str | None = None,
    information: str = "observed",
    resamples: int = 999,
    seed: int | str | None = None,
    model: AnyModel | None = None,
    db: Target = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> Rows[TestRecord]:
    """Test the fit at a root, by default the chosen one; store the tests, and return them.

    `model` is needed only for a fit of your own model. The rest are the options of `tracker gof`.
    """
    request = gof_request(
        statistics=many(statistics), method=method, information=information, resamples=resamples
    )
    where, number = Where(workers, scheduler, client), checked_seed(seed)
    stored = read(db, fit, model)
    root = stored.root(root)
    with open_database(db) as database:
        with database.writing() as connection:  # so that one who may not write learns it before the work
            seals.lock_fits(connection, stored.record["fit"])
        with spreading(where, progress) as spread:
            made = run(stored.fitted, root, request, np.random.SeedSequence(number), spread)
        added = add_tests(database, stored.record["fit"], made, number)
    return results.rows("gof", map(fits.test_record, added), stored.record)


def memberships(fit: FitRef, *, root: int | None = None, db: Target = None) -> Rows[ObservationRow]:
    """For each distinct observation, the chance that it came from each component."""
    stored = read(db, fit, None)
    root = stored.root(root)
    model, data = stored.fitted.model, stored.fitted.data
    if model.mixing is None:
        raise InputError(f"{model.name} is no mixture, so it has no components to belong to.")
    with np.errstate(all="ignore"):
        shares = model.mixing.memberships(stored.fitted.params[root][None], data)[0].tolist()
    rows: list[ObservationRow] = [
        {**row, **{f"component{k}": finite(share) for k, share in enumerate(each, start=1)}}
        for row, each in zip(data.records(), shares, strict=True)
    ]
    return results.rows("memberships", rows, stored.record)

"""What every answer needs first: the stored fit, and a place to draw resamples."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from tracker import stopping
from tracker.batches.planning import own_code
from tracker.batches.session import SpreadRunner
from tracker.batches.stored import StoredFit
from tracker.batches.where import Progress, Where, silent
from tracker.options import AnyModel
from tracker.roots.rounds import Runner, Spread, run_here, spread_here
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.lookup import FitRef, require
from tracker.store.schema import fits

COUNTED = "rounds of resamples"  # in reports of progress


def fit_number(db: Target, fit: FitRef) -> int:
    """Return a fit's number, for work that reads the database more than once: `last` may be another fit by then."""
    if not isinstance(fit, str):
        return fit
    with open_database(db) as database, database.reading() as connection:
        return int(require(connection, fits, fit).id)


def load(db: Target, fit: FitRef, model: AnyModel | None) -> StoredFit:
    """Return a finished fit with its model and data. `model` names the user's own, if the fit is of one."""
    own = own_code.supplied(model)
    with open_database(db) as database, database.reading() as connection:
        stored = StoredFit.load(connection, fit, own)
    stored.require_same_likelihood()
    return stored


def _in_this_thread(progress: Progress | None) -> Spread:
    def spread(function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> Iterator[Any]:
        for done, result in enumerate(spread_here(function, calls), start=1):
            (progress or silent)(COUNTED, done, len(calls))
            yield result

    return spread


@contextmanager
def spreading(where: Where, progress: Progress | None) -> Iterator[Spread]:
    """Give a function that spreads resamples over workers. The cluster is reached only when there are some.

    Work that may be told to stop, as a server's may, stays in this thread, since workers would not see the signal.
    """
    with ExitStack() as stack:

        @cache
        def connected() -> Spread:
            return stack.enter_context(where.connect()).spread(progress or silent, COUNTED)

        if stopping.is_watched():
            yield _in_this_thread(progress)
        else:
            yield lambda function, calls: connected()(function, calls)


@contextmanager
def searching(where: Where, progress: Progress | None) -> Iterator[tuple[Runner, Spread]]:
    """Give a way to run the attempts of one search on workers, and one to spread resamples, as `spreading` does."""
    if stopping.is_watched():
        yield run_here, _in_this_thread(progress)
        return
    with where.connect() as pool:
        yield SpreadRunner(pool, progress or silent), pool.spread(progress or silent, COUNTED)

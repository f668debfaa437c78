"""The Python API's queries. They answer from the database alone, and never change it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta

from sqlalchemy import Connection

from tracker import limits
from tracker.api import lineage
from tracker.audit import batch_comparison
from tracker.audit.seals import sealed_audit
from tracker.errors import InputError, pick
from tracker.models.outcome import MEANINGS
from tracker.roots.choose import VERDICTS
from tracker.store.address import Target
from tracker.store.lookup import LARGEST_ID
from tracker.store.migrate import open_database
from tracker.store.queries import (
    attempts,
    basins,
    cells,
    compare,
    datasets,
    fits,
    rates,
    space,
    status,
)
from tracker.store.records.batch_comparison import BatchComparison
from tracker.store.records.batches import BatchRow, BatchStatus, CellSummary
from tracker.store.records.datasets import DatasetDetail, DatasetRow
from tracker.store.records.fits import Fit, FitRow, SealedAudit
from tracker.store.records.lineage import Generation
from tracker.store.records.roots import ComparedRoot, RootRecord
from tracker.store.records.search import Attempt, Basins, Iterate, SolverRates
from tracker.store.records.upkeep import DatabaseInfo

When = str | date | None


def _moment(when: When, end: bool = False) -> datetime | None:
    """The moment that a date names, local unless it has a zone. With `end`, just after that day or second."""
    if when is None:
        return None
    text = str(when).strip()
    try:
        if len(text) <= len("2026-01-31"):
            return datetime.combine(date.fromisoformat(text) + timedelta(days=end), time()).astimezone()
        return (datetime.fromisoformat(text) + timedelta(seconds=end)).astimezone()
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a date. Write it as 2026-01-31 or 2026-01-31T14:30.") from None


def _limit(limit: int | None) -> int | None:
    return None if limit is None else limits.whole("The limit", limit, 0, LARGEST_ID)


def _offset(offset: int) -> int:
    return limits.whole("The offset", offset, 0, LARGEST_ID)


class History:
    """The fits in one database. Each method returns what the command of its name prints as JSON.

    `db` is a path or a URL; without it, `TRACKER_DB` or else `./tracker.db`.
    """

    def __init__(self, db: Target = None) -> None:
        self._db = db

    @contextmanager
    def _reading(self) -> Iterator[Connection]:
        with open_database(self._db) as database, database.reading() as connection:
            yield connection

    def datasets(self, *, limit: int | None = None) -> list[DatasetRow]:
        with self._reading() as connection:
            return datasets.listing(connection, limit=_limit(limit))

    def dataset(self, dataset: int) -> DatasetDetail:
        """What `tracker datasets ID` prints."""
        from tracker.store.queries import observations  # it needs NumPy, and other queries do not

        with self._reading() as connection:
            return observations.show(connection, dataset)

    def fits(
        self,
        *,
        dataset: int | None = None,
        batch: int | None = None,
        model: str | None = None,
        verdict: str | None = None,
        state: str | None = None,
        tag: str | None = None,
        since: When = None,
        until: When = None,
        overridden: bool = False,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[FitRow]:
        """The fits that match, newest first. `since` and `until` are both inclusive."""
        verdict = verdict and pick("verdict", verdict, VERDICTS)
        state = state and pick("state", state, ("pending", "done", "failed"))
        where = fits.Filter(
            dataset,
            batch,
            model,
            verdict,
            state,
            tag,
            _moment(since),
            _moment(until, end=True),
            bool(overridden),
        )
        with self._reading() as connection:
            return fits.listing(connection, where, _limit(limit), _offset(offset))

    def show(self, fit: int) -> Fit:
        with self._reading() as connection:
            return fits.show(connection, fit)

    def roots(self, fit: int) -> list[RootRecord]:
        return self.show(fit)["roots"]

    def attempts(
        self,
        fit: int,
        *,
        solver: str | None = None,
        outcome: str | None = None,
        root: int | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[Attempt]:
        outcome = outcome and pick("outcome", outcome, ["converged", *MEANINGS])
        with self._reading() as connection:
            return attempts.listing(connection, fit, solver, outcome, root, _limit(limit), _offset(offset))

    def trace(self, fit: int, attempt: int) -> list[Iterate]:
        with self._reading() as connection:
            return attempts.trace(connection, fit, attempt)

    def compare(self, *roots: int | str) -> list[ComparedRoot]:
        """Roots side by side. Name each as `"FIT:ROOT"`, or a fit for its chosen root and the rivals."""
        with self._reading() as connection:
            return compare.compare(connection, roots)

    def compare_batches(self, a: int, b: int) -> BatchComparison:
        """What `tracker compare --batch A --batch B` prints."""
        with self._reading() as connection:
            return batch_comparison.compare(connection, a, b)

    def lineage(
        self, fit: int, *, at: Mapping[str, object] | str | Sequence[str] | None = None
    ) -> list[Generation]:
        """A fit's generations, oldest first. `at` is the condition of use, for a regression's B-lives."""
        with self._reading() as connection:
            return lineage.generations(connection, fit, at)

    def solvers(
        self,
        fit: int | None = None,
        *,
        dataset: int | None = None,
        batch: int | None = None,
        model: str | None = None,
        tag: str | None = None,
        by: str | None = None,
    ) -> list[SolverRates]:
        """Success rates from random and user starts, in one fit or in all that match."""
        by = by and pick("grouping", by, rates.GROUPINGS)
        with self._reading() as connection:
            return rates.solvers(connection, fit, fits.Filter(dataset, batch, model, tag=tag), by)

    def audit(self, fit: int, *, seal: str | None = None) -> SealedAudit:
        """With a `seal` from a report, `against_seal` says whether the record is still that one."""
        with self._reading() as connection:
            return sealed_audit(connection, fit, seal)

    def batches(self, *, limit: int | None = None, offset: int = 0) -> list[BatchRow]:
        with self._reading() as connection:
            return status.listing(connection, _limit(limit), _offset(offset))

    def status(self, batch: int | None = None) -> BatchStatus:
        with self._reading() as connection:
            return status.status(connection, batch)

    def summary(self, batch: int) -> list[CellSummary]:
        from tracker.batches.summary import summarize  # it needs SciPy, and other queries do not

        with self._reading() as connection:
            found = cells.gather(connection, batch)
        return [summarize(cell) for cell in found]

    def basins(self, fit: int) -> Basins:
        """What `tracker basins` printed when it made this fit."""
        with self._reading() as connection:
            return basins.basins(connection, fit)

    def info(self) -> DatabaseInfo:
        """What `tracker db info` prints."""
        with open_database(self._db) as database:
            return space.info(database)

"""The Python API's queries. They answer from the database alone, and never change it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from typing import Any

from sqlalchemy import Connection

from tracker import limits
from tracker.audit.seals import sealed_audit
from tracker.errors import pick
from tracker.models.outcome import MEANINGS
from tracker.roots.choose import VERDICTS
from tracker.store.address import Target
from tracker.store.lookup import LARGEST_ID, DatasetRef, FitRef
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
from tracker.store.records.fits import Fit, SealedAudit
from tracker.store.records.lineage import Generation
from tracker.store.records.roots import ComparedRoot, RootRecord
from tracker.store.records.search import Attempt, Basins, Iterate, SolverRates
from tracker.store.records.upkeep import DatabaseInfo
from tracker.store.search import columns as picking
from tracker.store.search.conditions import STATES, moment
from tracker.store.search.keys import Keys

When = str | date | None


def _moment(when: When, end: bool = False) -> datetime | None:
    return None if when is None else moment(when, end)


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

    def dataset(self, dataset: DatasetRef) -> DatasetDetail:
        """What `tracker datasets ID` prints."""
        from tracker.store.queries import observations  # it needs NumPy, and other queries do not

        with self._reading() as connection:
            return observations.show(connection, dataset)

    def fits(
        self,
        *,
        dataset: DatasetRef | None = None,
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
        where: str | None = None,
        sort: Keys = None,
        columns: Keys = None,
        retracted: bool = False,
    ) -> list[Any]:
        """The fits that match, newest first. `since` and `until` are both inclusive.

        `where` is an expression, such as `p_value < 0.05 and params.shape > 3`. `sort` and `columns` take keys,
        with commas between; `-b10` descends. Retracted fits are listed only with `retracted`, and then alone.
        A row is a `FitRow`, or else has just the `columns`.
        """
        wanted = fits.Filter(
            dataset,
            batch,
            model,
            verdict and pick("verdict", verdict, VERDICTS),
            state and pick("state", state, STATES),
            tag,
            _moment(since),
            _moment(until, end=True),
            bool(overridden),
            bool(retracted),
            where,
        )
        with self._reading() as connection:
            rows = fits.listing(connection, wanted, _limit(limit), _offset(offset), sort)
            return rows if columns is None else picking.picked(connection, rows, columns)

    def show(self, fit: FitRef) -> Fit:
        with self._reading() as connection:
            return fits.show(connection, fit)

    def roots(self, fit: FitRef) -> list[RootRecord]:
        return self.show(fit)["roots"]

    def attempts(
        self,
        fit: FitRef,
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

    def trace(self, fit: FitRef, attempt: int) -> list[Iterate]:
        with self._reading() as connection:
            return attempts.trace(connection, fit, attempt)

    def compare(self, *roots: int | str) -> list[ComparedRoot]:
        """Roots side by side. Name each as `"FIT:ROOT"`, or a fit for its chosen root and the rivals."""
        with self._reading() as connection:
            return compare.compare(connection, roots)

    def compare_batches(self, a: int, b: int) -> BatchComparison:
        """What `tracker compare --batch A --batch B` prints."""
        from tracker.audit import batch_comparison  # every command imports this file, and few need that one

        with self._reading() as connection:
            return batch_comparison.compare(connection, a, b)

    def lineage(
        self, fit: FitRef, *, at: Mapping[str, object] | str | Sequence[str] | None = None
    ) -> list[Generation]:
        """A fit's generations, oldest first. `at` is the condition of use, for a regression's B-lives."""
        from tracker.api import lineage  # as in `compare_batches`

        with self._reading() as connection:
            return lineage.generations(connection, fit, at)

    def solvers(
        self,
        fit: FitRef | None = None,
        *,
        dataset: DatasetRef | None = None,
        batch: int | None = None,
        model: str | None = None,
        tag: str | None = None,
        by: str | None = None,
        where: str | None = None,
    ) -> list[SolverRates]:
        """Success rates from random and user starts, in one fit or in all that match."""
        by = by and pick("grouping", by, rates.GROUPINGS)
        wanted = fits.Filter(
            dataset, batch, model, tag=tag, retracted=False if fit is None else None, where=where
        )
        with self._reading() as connection:
            return rates.solvers(connection, fit, wanted, by)

    def audit(self, fit: FitRef, *, seal: str | None = None) -> SealedAudit:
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

    def basins(self, fit: FitRef) -> Basins:
        """What `tracker basins` printed when it made this fit."""
        with self._reading() as connection:
            return basins.basins(connection, fit)

    def info(self) -> DatabaseInfo:
        """What `tracker db info` prints."""
        with open_database(self._db) as database:
            return space.info(database)

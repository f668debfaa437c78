"""The Python API's queries. They answer from the database alone, and never change it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from typing import TypedDict, Unpack, overload

from sqlalchemy import Connection

from tracker import limits, results
from tracker.api.arguments import At
from tracker.audit.seals import sealed_audit
from tracker.errors import pick
from tracker.models.vocabulary import OUTCOME_MEANINGS
from tracker.results import FitResult, Result, Rows
from tracker.roots.rules import VERDICTS
from tracker.store import attempts, batch_results, batch_status, comparisons, datasets, fits, search, upkeep
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.lookup import LARGEST_ID, DatasetRef, FitRef
from tracker.store.records import (
    Attempt,
    Basins,
    BatchComparison,
    BatchRow,
    BatchStatus,
    CellSummary,
    ComparedRoot,
    DatabaseInfo,
    DatasetDetail,
    DatasetRow,
    Fit,
    FitColumns,
    FitRow,
    Generation,
    Iterate,
    RootRecord,
    SealedAudit,
    SolverRates,
)
from tracker.store.search import STATES, Filter, Keys, parse_moment

When = str | date | None


class _Listing(TypedDict, total=False):
    dataset: DatasetRef | None
    batch: int | None
    model: str | None
    verdict: str | None
    state: str | None
    tag: str | None
    since: When
    until: When
    overridden: bool
    limit: int | None
    offset: int
    where: str | None
    sort: Keys
    retracted: bool


def _moment(when: When, end: bool = False) -> datetime | None:
    return None if when is None else parse_moment(when, end)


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

    def datasets(self, *, limit: int | None = None) -> Rows[DatasetRow]:
        with self._reading() as connection:
            return results.rows("datasets", datasets.listing(connection, limit=_limit(limit)))

    def dataset(self, dataset: DatasetRef) -> Result[DatasetDetail]:
        """What `tracker datasets ID` prints."""
        from tracker.store import observations  # it needs NumPy, and other queries do not

        with self._reading() as connection:
            return results.one("dataset", observations.show(connection, dataset))

    @overload
    def fits(self, *, columns: None = None, **options: Unpack[_Listing]) -> Rows[FitRow]: ...
    @overload
    def fits(self, *, columns: str | Iterable[str], **options: Unpack[_Listing]) -> Rows[FitColumns]: ...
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
    ) -> Rows[FitRow] | Rows[FitColumns]:
        """The fits that match, newest first. `since` and `until` are both inclusive.

        `where` is an expression, such as `p_value < 0.05 and params.shape > 3`. `sort` and `columns` take keys,
        with commas between; `-b10` descends. Retracted fits are listed only with `retracted`, and then alone.
        A row is a `FitRow`, or else has just the `columns`.
        """
        wanted = Filter(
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
            if columns is None:
                return results.rows("fits", rows)
            return results.rows("columns", search.pick_columns(connection, rows, columns))

    def show(self, fit: FitRef) -> FitResult[Fit]:
        with self._reading() as connection:
            return results.of_fit("fit", fits.show(connection, fit), self._db)

    def roots(self, fit: FitRef) -> Rows[RootRecord]:
        found = results.plain(self.show(fit))
        return results.rows("roots", found["roots"], found, fit=found)

    def attempts(
        self,
        fit: FitRef,
        *,
        solver: str | None = None,
        outcome: str | None = None,
        root: int | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> Rows[Attempt]:
        outcome = outcome and pick("outcome", outcome, ["converged", *OUTCOME_MEANINGS])
        with self._reading() as connection:
            return results.rows(
                "attempts",
                attempts.listing(connection, fit, solver, outcome, root, _limit(limit), _offset(offset)),
            )

    def trace(self, fit: FitRef, attempt: int) -> Rows[Iterate]:
        with self._reading() as connection:
            return results.rows("trace", attempts.trace(connection, fit, attempt))

    def compare(self, *roots: int | str) -> Rows[ComparedRoot]:
        """Roots side by side. Name each as `"FIT:ROOT"`, or a fit for its chosen root and the rivals."""
        with self._reading() as connection:
            return results.rows("compare", comparisons.compare(connection, roots))

    def compare_batches(self, a: int, b: int) -> Result[BatchComparison]:
        """What `tracker compare --batch A --batch B` prints."""
        from tracker.audit import batch_comparison  # every command imports this file, and few need that one

        with self._reading() as connection:
            return results.one("compare batches", batch_comparison.compare(connection, a, b))

    def lineage(self, fit: FitRef, *, at: At = None) -> Rows[Generation]:
        """A fit's generations, oldest first. `at` is the condition of use, for a regression's B-lives."""
        from tracker.answers import lineage  # as in `compare_batches`

        with self._reading() as connection:
            return results.rows("lineage", lineage.generations(connection, fit, at))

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
    ) -> Rows[SolverRates]:
        """Success rates from random and user starts, in one fit or in all that match."""
        by = by and pick("grouping", by, attempts.GROUPINGS)
        wanted = Filter(dataset, batch, model, tag=tag, retracted=False if fit is None else None, where=where)
        with self._reading() as connection:
            return results.rows("solvers", attempts.solver_rates(connection, fit, wanted, by))

    def audit(self, fit: FitRef, *, seal: str | None = None) -> FitResult[SealedAudit]:
        """With a `seal` from a report, `against_seal` says whether the record is still that one."""
        with self._reading() as connection:
            return results.of_fit("audit", sealed_audit(connection, fit, seal), self._db)

    def batches(self, *, limit: int | None = None, offset: int = 0) -> Rows[BatchRow]:
        with self._reading() as connection:
            return results.rows(
                "batches", batch_status.list_batches(connection, _limit(limit), _offset(offset))
            )

    def status(self, batch: int | None = None) -> Result[BatchStatus]:
        with self._reading() as connection:
            return results.one("status", batch_status.status(connection, batch))

    def summary(self, batch: int) -> Rows[CellSummary]:
        from tracker.batches.summary import summarize  # it needs SciPy, and other queries do not

        with self._reading() as connection:
            found = batch_results.by_cell(connection, batch)
        return results.rows("summary", [summarize(cell) for cell in found])

    def basins(self, fit: FitRef) -> Result[Basins]:
        """What `tracker basins` printed when it made this fit."""
        with self._reading() as connection:
            return results.one("basins", attempts.basins(connection, fit))

    def info(self) -> Result[DatabaseInfo]:
        """What `tracker db info` prints."""
        with open_database(self._db) as database:
            return results.one("info", upkeep.info(database))

"""The queries, which are the methods of `History`. They answer from the database alone, and never change it."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any, Unpack, overload

from tracker.documents import audits, batch_comparison, cautions, comparisons, formats, listings
from tracker.documents import batches as batch_documents
from tracker.documents import fits as fit_documents
from tracker.documents import lineage as lineage_documents
from tracker.documents import studies as study_documents
from tracker.documents.tree import Caution, Document
from tracker.inference.closed_form import CRITERIA
from tracker.models.vocabulary import OUTCOME_MEANINGS
from tracker.operations import keys, results
from tracker.operations.declaration import (
    Against,
    AnyBatch,
    At,
    BatchId,
    Effect,
    FitFilter,
    FitId,
    Limit,
    Offset,
    Operation,
)
from tracker.operations.inference import FitResult, of_fit
from tracker.operations.results import Result, Rows, View
from tracker.options import Option
from tracker.roots.rules import VERDICTS
from tracker.store.records import (
    FIT_STATES,
    MEASURES,
    SOLVER_GROUPINGS,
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
    MeasureRow,
    RankedFit,
    ResultRow,
    RootRecord,
    SealedAudit,
    SolverRates,
    TracedIterate,
)

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from tracker.store.study_results import Study

Keys = str | Iterable[str] | None  # several, or one text with commas between them
Criterion = Annotated[str, Option("The criterion that orders the rows.", noun="criterion", choices=CRITERIA)]
OfDataset = Annotated[int | str | None, Option("Only fits of this dataset, or of all with this name.", "ID")]
OfBatch = Annotated[int | None, Option("Only fits of this batch, or of any in its study.", "ID")]
OfModel = Annotated[str | None, Option("Only fits of this model.")]
OfTag = Annotated[str | None, Option("Only fits with this tag.", "TEXT")]


def of_batch(status: BatchStatus) -> Result[BatchStatus]:
    """Return a batch's status as a result."""
    return results.one(status, View(batch_documents.status, (), formats.without_specs))


class History:
    """The fits in one database. Each method returns what the command of its name prints as JSON.

    Args:
        db: A SQLite file or a Postgres URL. Else `TRACKER_DB`, else `./tracker.db`.

    Example:
        >>> fit = tracker.fit("example:rockette", tags="paper", seed=1, db="lab.db")
        >>> history = tracker.History("lab.db")
        >>> [row["verdict"] for row in history.fits(tag="paper")]
        ['clear']
    """

    def __init__(self, db: str | os.PathLike[str] | None = None) -> None:
        self._given_db = db

    @contextmanager
    def _reading(self) -> Iterator["Connection"]:
        from tracker.store.database import open_database

        with open_database(self._given_db) as database, database.reading() as connection:
            yield connection

    @Operation(
        Effect.READS, "Query", example="tracker datasets 1 --format csv", routes=["/datasets"], listing=True
    )
    def datasets(self, *, limit: Limit = None, offset: Offset = 0) -> Rows[DatasetRow]:
        """List the stored datasets, newest first.

        Returns a row for each, with its name, its hash and a count of each kind of observation.
        """
        from tracker.store import datasets

        with self._reading() as connection:
            return results.rows(
                datasets.listing(connection, limit=limit, offset=offset),
                View(listings.datasets, (), long=True),
            )

    @Operation(
        Effect.READS, "Query", routes=["/datasets/{dataset}"], no_command="`tracker datasets ID` runs it."
    )
    def dataset(
        self, dataset: Annotated[int | str, Option("The dataset's number or name.", "ID")]
    ) -> Result[DatasetDetail]:
        """Give one dataset, with where it came from. As CSV it is a data file again.

        Returns its `observations`, and its `uses` in batches.
        """
        from tracker.store import observations

        with self._reading() as connection:
            found = observations.show(connection, dataset)
        return results.one(
            found, View(listings.dataset, (), lambda each: each["observations"], long="observations")
        )

    @overload
    def fits(self, *, columns: None = None, **options: "Unpack[keys.fits]") -> Rows[FitRow]: ...
    @overload
    def fits(self, *, columns: str | Iterable[str], **options: "Unpack[keys.fits]") -> Rows[FitColumns]: ...
    @Operation(
        Effect.READS,
        "Query",
        example="tracker fits --where \"p_value < 0.05 or verdict = 'ambiguous'\" --sort=-b10",
        routes=["/fits"],
        listing=True,
    )
    def fits(
        self,
        *,
        where: FitFilter = None,
        sort: Annotated[
            Keys, Option("The order: b10, or -b10 to descend, which the shell takes as --sort=-b10.", "KEY")
        ] = None,
        columns: Annotated[
            Keys, Option("Only these, as in fit,p_value,params.shape; params is every estimate.", "KEYS")
        ] = None,
        dataset: OfDataset = None,
        batch: OfBatch = None,
        model: OfModel = None,
        verdict: Annotated[
            str | None, Option("Only fits with this verdict.", "WORD", choices=VERDICTS)
        ] = None,
        state: Annotated[str | None, Option("Only fits in this state.", "WORD", choices=FIT_STATES)] = None,
        tag: OfTag = None,
        since: Annotated[str | date | None, Option("Launched on or after this day or time.", "DATE")] = None,
        until: Annotated[str | date | None, Option("Launched on or before this day or time.", "DATE")] = None,
        overridden: Annotated[bool, Option("Only fits whose first choice was overridden.")] = False,
        retracted: Annotated[bool, Option("Only retracted fits, which are otherwise left out.")] = False,
        limit: Limit = None,
        offset: Offset = 0,
    ) -> Rows[FitRow] | Rows[FitColumns]:
        """List and search fits, newest first.

        Returns a row for each fit, with its verdict and the figures of its chosen root; or with just the `columns`.

        Example:
            >>> fit = tracker.fit("example:rockette", seed=1)
            >>> list(tracker.History().fits(where="params.shape > 4", columns="model,verdict"))
            [{'model': 'weibull', 'verdict': 'clear'}]
        """
        from tracker.store import fits, search
        from tracker.store.address import anchored

        wanted = search.Filter.of_options(
            since,
            until,
            dataset=dataset,
            batch=batch,
            model=model,
            verdict=verdict,
            state=state,
            tag=tag,
            overridden=bool(overridden),
            retracted=bool(retracted),
            where=where,
        )
        with self._reading() as connection:
            rows = fits.listing(connection, wanted, limit, offset, sort)
            if columns is not None:
                return results.rows(
                    search.pick_columns(connection, rows, columns),
                    View(listings.columns, rows, long=True, of_rows=True),
                )
        shown_by = partial(History(anchored(self._given_db))._listing, where, sort)
        return results.rows(rows, View(shown_by, rows, long=True, of_rows=True, verdicts=False))

    def _listing(self, where: str | None, sort: Keys, rows: Sequence[FitRow]) -> Document:
        """Show fits with the figures by which they were found. Only the rows that are shown pay for reading those."""
        from tracker.store import search

        if not (rows and (named := search.figures_named(where, sort))):
            return listings.fits(rows)
        with self._reading() as connection:
            return listings.fits(rows, search.pick_columns(connection, rows, named))

    @Operation(Effect.READS, "Query", example="tracker show 1", routes=["/fits/{fit}"], cost="lookup")
    def show(self, fit: FitId) -> FitResult[Fit]:
        """Give a stored fit: its leading roots and its verdict.

        Returns the fit as `tracker.fit` did, but with whatever has been decided since.
        """
        from tracker.store import fits

        with self._reading() as connection:
            return of_fit(fits.show(connection, fit), self._given_db, fit_documents.overview)

    @Operation(
        Effect.READS,
        "Query",
        example="tracker roots 1 --format csv",
        routes=["/fits/{fit}/roots"],
        cost="lookup",
        listing=True,
    )
    def roots(self, fit: FitId) -> Rows[RootRecord]:
        """List every root of a fit, highest first, spikes included.

        Returns a row for each root, with its `kind`, `loglik`, `params` and `stderr`.
        """
        found = results.plain(self.show(fit))
        return results.rows(found["roots"], View(partial(fit_documents.roots, found), [found], long=True))

    @Operation(
        Effect.READS,
        "Query",
        example="tracker attempts 1 --root 3",
        routes=["/fits/{fit}/attempts"],
        listing=True,
    )
    def attempts(
        self,
        fit: FitId,
        *,
        solver: Annotated[str | None, Option("Only this solver's attempts.")] = None,
        outcome: Annotated[
            str | None,
            Option("Only attempts that ended this way.", "WORD", choices=("converged", *OUTCOME_MEANINGS)),
        ] = None,
        root: Annotated[int | None, Option("Only attempts that reached this root.", "N")] = None,
        limit: Limit = None,
        offset: Offset = 0,
    ) -> Rows[Attempt]:
        """List a fit's attempts, failed ones included.

        Returns a row for each attempt, with its solver, its start, its outcome and the root that it reached.
        """
        from tracker.store import attempts, fits

        with self._reading() as connection:
            about = fits.summary(connection, fit)
            rows = attempts.listing(connection, about["fit"], solver, outcome, root, limit, offset)
        return results.rows(rows, View(partial(listings.attempts, about["fit"]), [about], long=True))

    @Operation(
        Effect.READS,
        "Query",
        example="tracker trace 1 17",
        routes=["/fits/{fit}/attempts/{attempt}/trace"],
        cost="lookup",
        listing=True,
    )
    def trace(
        self, fit: FitId, attempt: Annotated[int, Option("The attempt's number.", "ATTEMPT")]
    ) -> Rows[Iterate]:
        """List the iterates of one attempt.

        Returns a row for each iterate that was kept, with its `params`, `loglik` and `gradient_norm`.
        """
        from tracker.store import attempts, fits

        with self._reading() as connection:
            about = fits.summary(connection, fit)
            return results.rows(
                attempts.trace(connection, about["fit"], attempt), View(listings.trace, [about], long=True)
            )

    @Operation(
        Effect.READS,
        "Query",
        example="tracker traces --batch 1 --solver em --format csv",
        routes=["/traces"],
        listing=True,
    )
    def traces(
        self,
        fit: Annotated[int | str | None, Option("One fit. Else all that match.", "FIT")] = None,
        *,
        batch: OfBatch = None,
        where: FitFilter = None,
        solver: Annotated[str | None, Option("Only this solver's attempts.")] = None,
        limit: Limit = None,
        offset: Offset = 0,
    ) -> Rows[TracedIterate]:
        """List the iterates of many attempts as one table.

        Returns the rows of `trace`, each with its `fit`, `attempt`, `solver`, `start`, `origin`, `outcome` and `root`.
        A fit whose traces were pruned or never kept has none.

        Example:
            >>> fit = tracker.fit("example:rockette", solvers=["newton", "simplex"], starts=2, seed=1)
            >>> {row["solver"] for row in tracker.History().traces(fit["fit"], solver="simplex")}
            {'simplex'}
        """
        from tracker.store import attempts, fits
        from tracker.store.search import Filter

        wanted = Filter(batch=batch, retracted=False if fit is None else None, where=where)
        with self._reading() as connection:
            about = [] if fit is None else [fits.summary(connection, fit)]
            rows = attempts.many_traces(connection, fit, wanted, solver, limit, offset)
        return results.rows(rows, View(listings.traces, about, long=True))

    @Operation(Effect.READS, "Query", example="tracker compare 1:1 1:3 2", routes=["/compare"])
    def compare(
        self,
        *roots: Annotated[
            int | str,
            Option("A root, or a fit for its chosen root and the rivals.", "FIT[:ROOT]", singular="root"),
        ],
    ) -> Rows[ComparedRoot]:
        """Set roots side by side, within or across fits.

        Returns a row for each root, with its `gap` below the highest of them on the same dataset.

        Example:
            >>> fit = tracker.fit("example:perera-1", components=2, seed=1)
            >>> [round(root["gap"], 2) for root in tracker.History().compare(fit["fit"])]
            [0.0, 0.84]
        """
        from tracker.store import comparisons as queries
        from tracker.store import fits

        with self._reading() as connection:
            rows = queries.compare(connection, roots)
            about = [fits.summary(connection, fit) for fit in dict.fromkeys(row["fit"] for row in rows)]
        return results.rows(
            rows,
            View(
                comparisons.roots, about, last=("regress", "causes", "retracted", "verdict", "equal", "fix")
            ),
        )

    @Operation(
        Effect.READS,
        "Query",
        routes=["/compare/batches"],
        no_command="`tracker compare --batch A --batch B` runs it.",
    )
    def compare_batches(self, a: BatchId, b: BatchId) -> Result[BatchComparison]:
        """Say where two batches on the same data differ.

        Returns the `differences` between pairs of fits, and those in the options, the software and the solvers' rates.
        """
        from tracker.audit.batch_comparison import compare

        with self._reading() as connection:
            return results.one(
                compare(connection, a, b),
                View(batch_comparison.comparison, (), lambda found: found["differences"]),
            )

    @Operation(
        Effect.READS, "Query", example="tracker ranking 2 --by aic", routes=["/batches/{batch}/ranking"]
    )
    def ranking(self, batch: BatchId, *, by: Criterion = "bic") -> Rows[RankedFit]:
        """Rank the fits of a finished selection by AIC, AICc and BIC.

        Returns what `select` does: a row for each fit, best first. Retracted fits are left out, with a caution.
        """
        from tracker.store import batch_status, fits
        from tracker.store import comparisons as queries
        from tracker.store.search import Filter

        with self._reading() as connection:
            ranked = queries.ranking(connection, batch, by)
            pooled = fits.show(connection, ranked[0]["fit"])["data"]["pooled"]
            left_out = fits.listing(connection, Filter(batch=batch, retracted=True))
            asked: Any = batch_status.status(connection, batch)["spec"].get("select", {})
        shown_by = partial(
            comparisons.ranking, pooled=pooled, left_out=left_out, tests_asked=bool(asked.get("resamples"))
        )
        return results.rows(ranked, View(shown_by, [*ranked, *left_out]))

    @Operation(Effect.READS, "Query", example="tracker lineage 1", routes=["/fits/{fit}/lineage"])
    def lineage(self, fit: FitId, *, at: At = None) -> Rows[Generation]:
        """List a fit's generations, oldest first: their B-lives, and where the choice moved to another branch.

        Returns a row for each generation, with its `figures` and their `changes` since the one before.
        """
        from tracker.answers.lineage import generations

        with self._reading() as connection:
            rows = generations(connection, fit, at)
        return results.rows(rows, View(lineage_documents.lineage, rows, verdicts=False))

    @Operation(
        Effect.READS, "Query", example="tracker solvers --model weibull", routes=["/solvers"], listing=True
    )
    def solvers(
        self,
        fit: Annotated[int | str | None, Option("One fit. Else all that match.", "FIT")] = None,
        *,
        where: FitFilter = None,
        dataset: OfDataset = None,
        batch: OfBatch = None,
        model: OfModel = None,
        tag: OfTag = None,
        by: Annotated[
            str | None,
            Option("What to split the rates by.", "WORD", noun="grouping", choices=SOLVER_GROUPINGS),
        ] = None,
    ) -> Rows[SolverRates]:
        """Compare the solvers: success rates, cost per success, failures, and wins on common starts.

        Returns a row for each solver, with its `rates` from random and user starts and its `paired` comparisons.
        """
        from tracker.store import attempts, fits
        from tracker.store.search import Filter

        wanted = Filter(dataset, batch, model, tag=tag, retracted=False if fit is None else None, where=where)
        with self._reading() as connection:
            about: list[cautions.Standing] = [] if fit is None else [fits.summary(connection, fit)]
            pooled = cautions.of_mixed_methods([] if about else fits.mixed_methods(connection, wanted))
            if batch is not None and fit is None:  # a success is to reach the root in force
                about = cautions.but_for_verdicts(fits.listing(connection, replace(wanted, overridden=True)))
            return results.rows(
                attempts.solver_rates(connection, fit, wanted, by),
                View(comparisons.solvers, about, long=True, cautions=pooled),
            )

    @Operation(
        Effect.READS,
        "Audit",
        example="tracker audit 1",
        routes=["/fits/{fit}/audit"],
        cost="lookup",
        failed=lambda audit: audit["against_seal"] in ("different", "removed"),
    )
    def audit(
        self,
        fit: FitId,
        *,
        seal: Annotated[
            str | None,
            Option(
                "A report's seal. The command exits with 3 unless the record is that, or only added to.",
                "HEX",
            ),
        ] = None,
    ) -> FitResult[SealedAudit]:
        """Tell how a fit was made, and why each leading root was or was not chosen.

        Returns the fit with its `decisions`, its `seal` and any `alterations`. With a `seal` from a report,
        `against_seal` says whether the record is still that one.
        """
        from tracker.audit.seals import sealed_audit

        with self._reading() as connection:
            return of_fit(sealed_audit(connection, fit, seal), self._given_db, audits.audit)

    @Operation(Effect.READS, "Query", example="tracker batches", routes=["/batches"], listing=True)
    def batches(self, *, limit: Limit = None, offset: Offset = 0) -> Rows[BatchRow]:
        """List batches, newest first.

        Returns a row for each, with its state and its numbers of fits.
        """
        from tracker.store import batch_status

        with self._reading() as connection:
            return results.rows(
                batch_status.list_batches(connection, limit, offset),
                View(batch_documents.listing, (), long=True),
            )

    @Operation(Effect.READS, "Launch", example="tracker status", routes=["/batches/{batch}"], cost="lookup")
    def status(self, batch: AnyBatch = None) -> Result[BatchStatus]:
        """Say how far a batch has got, how fast, and whether it is queued, running or stalled.

        Returns its `state`, its numbers of fits that are `done`, `failed` and `pending`, and its `spec`.
        """
        from tracker.store import batch_status

        with self._reading() as connection:
            return of_batch(batch_status.status(connection, batch))

    @Operation(
        Effect.READS, "Query", example="tracker summary 3", routes=["/batches/{batch}/summary"], listing=True
    )
    def summary(self, batch: BatchId) -> Rows[CellSummary]:
        """Sum up each cell of a batch: verdicts, roots, bias, coverage, and the p-values' uniformity.

        Returns a row for each cell, which is one kind of dataset met by one planned fit. Its figures are of the
        roots that the rule chose, and leave out retracted fits.
        """
        from tracker.batches.summary import summarize
        from tracker.store import batch_results, fits, studies
        from tracker.store.search import Filter

        with self._reading() as connection:
            cells = batch_results.by_cell(connection, batch)
            overridden = fits.listing(connection, Filter(batch=batch, overridden=True))
            missing, replaced = studies.retracted(connection, batch)
            pooled = cautions.of_mixed_methods(fits.mixed_methods(connection, Filter(batch=batch)))
        about = cautions.but_for_verdicts(overridden)  # each cell gives its own shares of those
        shown_by = partial(batch_documents.summary, retracted=missing, replaced=replaced)
        return results.rows(map(summarize, cells), View(shown_by, about, long=True, cautions=pooled))

    def _study(self, batch: int) -> tuple["Study", list[Caution]]:
        """Read a batch's study, with the cautions that must lead its figures."""
        from tracker.store import fits, study_results
        from tracker.store.search import Filter

        with self._reading() as connection:
            study = study_results.load(connection, batch)
            mixed = cautions.of_mixed_methods(fits.mixed_methods(connection, Filter(batch=batch)))
        return study, mixed + study_documents.cautions(study)

    @Operation(
        Effect.READS,
        "Query",
        example="tracker results 3 --format csv",
        routes=["/batches/{batch}/results"],
        listing=True,
    )
    def results(self, batch: BatchId, *, limit: Limit = None, offset: Offset = 0) -> Rows[ResultRow]:
        """List what each fit of a simulation study estimated, beside the truth.

        Returns a row for each finished fit and estimand: its `replicate`, `arm`, factors and `verdict`, and the
        `truth`, `estimate`, `stderr`, `lower` and `upper`. Components are matched to the true ones.
        """
        from tracker.answers import studies

        study, warned = self._study(batch)
        rows = islice(studies.results(study), offset, offset + limit if limit else None)
        shown_by = partial(study_documents.results, studies.group_keys(study, None))
        return results.rows(rows, View(shown_by, (), long=True, cautions=warned))

    @Operation(
        Effect.READS,
        "Query",
        example="tracker measures 3 --estimand b10 --measure bias,rmse,coverage --format latex",
        routes=["/batches/{batch}/measures"],
    )
    def measures(
        self,
        batch: BatchId,
        *,
        by: Annotated[
            Keys, Option("The factors and arm to group by, or none. Else all of them.", "KEYS")
        ] = None,
        estimands: Annotated[
            Keys, Option("Only these, as in shape1,b10.", "NAMES", singular="estimand")
        ] = None,
        measures: Annotated[
            Keys, Option(f"Only these, of {', '.join(MEASURES)}.", "NAMES", singular="measure")
        ] = None,
        against: Against = None,
    ) -> Rows[MeasureRow]:
        """Measure a simulation study: bias, coverage, verdicts, tests and solvers, with Monte Carlo errors.

        Returns a row for each group, estimand and measure, with its `value`, its `mcse`, the `fits` on which it rests
        and those that it has `left_out`.

        Example:
            >>> samples = {"n": [20, 40], "replicates": 5, "simulate": {"params": {"shape": 2, "scale": 100}}}
            >>> batch = tracker.run({"datasets": samples, "fits": {"name": "default"}}, seed=1)
            >>> rows = tracker.History().measures(batch["batch"], estimands="shape", measures="bias")
            >>> [(row["n"], row["fits"]) for row in rows]
            [(20, 5), (40, 5)]
        """
        from tracker.answers import studies

        study, warned = self._study(batch)
        keys = studies.group_keys(study, by)
        shown_by = partial(study_documents.measures, keys, study, bool(measures))
        rows = studies.measures(study, keys, estimands, measures, against)
        return results.rows(rows, View(shown_by, (), cautions=warned))

    @Operation(
        Effect.READS,
        "Query",
        routes=["/fits/{fit}/basins"],
        name="stored basins",
        no_command="`tracker plot FIT --kind basins` draws them.",
    )
    def basins(self, fit: FitId) -> Result[Basins]:
        """Give the domains of attraction that were mapped with a fit.

        Returns what `tracker.basins` did when it made the fit.
        """
        from tracker.store import attempts, fits

        with self._reading() as connection:
            about = fits.summary(connection, fit)
            found = attempts.basins(connection, about["fit"])
        return results.one(found, View(fit_documents.basins, [about], lambda each: each["solvers"]))

    @Operation(Effect.READS, "Keep", example="tracker db info", routes=["/db"], name="db info")
    def info(self) -> Result[DatabaseInfo]:
        """Say which database is in use and what takes the space.

        Returns its size in `bytes`, with the sizes of its `tables` and of the traces of its largest `batches`.
        """
        from tracker.store import upkeep
        from tracker.store.database import open_database

        with open_database(self._given_db) as database:
            return results.one(
                upkeep.info(database), View(listings.database, (), lambda found: found["tables"])
            )

"""The operations that infer from a stored fit: tests of fit, proofs, predictions, forecasts and distributions."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from tracker.batches.where import Where
from tracker.documents import audits, formats, listings, predictions
from tracker.documents.tree import Document, document, sentence, step
from tracker.inference.options import (
    PROOF_SECONDS,
    RESAMPLES,
    BoundMethod,
    Information,
    Level,
    Resamples,
    Side,
    Statistics,
    TestMethod,
)
from tracker.inference.options import resamples as number_of_resamples
from tracker.operations import results
from tracker.operations.declaration import (
    At,
    DaskClient,
    Db,
    Effect,
    FitId,
    OnProgress,
    Operation,
    OwnModel,
    Period,
    Scheduler,
    Seed,
    Shipments,
    WorkerCount,
)
from tracker.operations.results import Result, Rows, View
from tracker.options import AnyModel, Option, Pairs, many
from tracker.store.records import (
    Fit,
    Forecast,
    ObservationRow,
    Prediction,
    ProofRecord,
    RatioTest,
    TestRecord,
)

if TYPE_CHECKING:
    from tracker.answers.distributions import FittedDistribution

FitRecord = TypeVar("FitRecord", bound=Fit, covariant=True)
F = TypeVar("F", bound=Fit)

AnyRoot = Annotated[int | None, Option("The root. Else the chosen one.", "N")]
Roots = Annotated[int | None, Option("This root alone. Else the chosen one and its rivals.", "N")]
Covariate = Annotated[float | None, Option("The stress or age, for a power-law.", "VALUE")]
FitsSeed = Annotated[int | str | None, Option("The seed of the resamples. Else the fit's own.", "N")]


@Operation(Effect.APPENDS, "Infer", example="tracker gof 1 --method bootstrap", routes=["/fits/{fit}/tests"])
def gof(
    fit: FitId,
    *,
    root: AnyRoot = None,
    statistics: Statistics = (),
    method: TestMethod = None,
    information: Information = "observed",
    resamples: Resamples = RESAMPLES,
    seed: Seed = None,
    model: OwnModel = None,
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> Rows[TestRecord]:
    """Test the goodness of fit at a root, and store the tests.

    Returns a row for each statistic, with its `value` and `p_value`. A small p means a poor fit.

    Example:
        >>> fit = tracker.fit([31, 46, 56, 68, 75, 90, 104, 131], seed=1)
        >>> tracker.gof(fit["fit"], statistics="ad")[0]["p_value"] > 0.05
        True
    """
    from tracker.answers.loading import load
    from tracker.answers.tests import run_and_store
    from tracker.batches.planning.plan import checked_seed, gof_request
    from tracker.inference.gof import run
    from tracker.store.fits import test_record

    request = gof_request(many(statistics), method, information, resamples)
    where, number = Where(workers, scheduler, client), checked_seed(seed)
    stored = load(db, fit, model)
    make = partial(run, stored.fitted, stored.root(root), request)
    added = run_and_store(db, stored.record["fit"], make, number, where, progress)
    return results.rows(map(test_record, added), View(predictions.tests, [stored.record]))


@Operation(Effect.APPENDS, "Infer", example="tracker lrt 1 2", routes=["/likelihood-ratios"])
def lrt(
    small: Annotated[
        int | str, Option("The fit of the smaller model, which is the null hypothesis.", "SMALL")
    ],
    large: Annotated[int | str, Option("The fit of the model that contains it, to the same data.", "LARGE")],
    *,
    resamples: Annotated[
        int | None, number_of_resamples("Use the bootstrap, with N resamples. Else 999, if it is needed.")
    ] = None,
    seed: FitsSeed = None,
    model: OwnModel = None,
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> Result[RatioTest]:
    """Test a fit against a larger one that contains it, by their likelihood ratio, and store the test.

    The p-value comes from the chi-squared law where that holds, and otherwise from the bootstrap.

    Returns the `statistic`, its `df` and its `p_value`. A small p means that the larger model is needed.

    Example:
        >>> lives = [31, 46, 56, 68, 75, 90, 104, 131]
        >>> small, large = (tracker.fit(lives, model=name, seed=1) for name in ("exponential", "weibull"))
        >>> test = tracker.lrt(small["fit"], large["fit"], resamples=199)
        >>> test["df"], test["p_value"] < 0.05
        (1, True)
    """
    from tracker.answers.tests import test_nested

    where = Where(workers, scheduler, client)
    record, about = test_nested(db, small, large, resamples, seed, model, where, progress)
    return results.one(record, View(partial(predictions.ratio_test, about[0], about[1]), about))


@Operation(Effect.APPENDS, "Infer", example="tracker prove 1", routes=["/fits/{fit}/proofs"])
def prove(
    fit: FitId,
    *,
    root: AnyRoot = None,
    spread_ratio: Annotated[
        float | None, Option("The least that one component's spread may be of the other's. Else 0.1.", "R")
    ] = None,
    min_weight: Annotated[float | None, Option("The least weight of a component. Else 5 / n.", "W")] = None,
    time_limit: Annotated[
        float, Option("End as undecided after about so many seconds.", "S")
    ] = PROOF_SECONDS,
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> Result[ProofRecord]:
    """Prove that no point of a region fits better than a root, and store the proof.

    It works for a mixture of two, a limited population and two hidden competing risks.

    Returns the `outcome`, which is proved, refuted or undecided, with the `region` and a `sentence` that states both.

    Example:
        >>> fit = tracker.fit([3, 5, 6, 8, 9, 11, 70, 81, 88, 94, 103, 115], components=2, seed=1)
        >>> tracker.prove(fit["fit"])["outcome"]
        'proved'
    """
    from tracker.answers.proofs import prove_stored

    where = Where(workers, scheduler, client)
    proof, about = prove_stored(db, fit, root, spread_ratio, min_weight, time_limit, where, progress)
    return results.one(proof, View(audits.proof, [about]))


def _saved(fit: int, rows: Sequence[Prediction]) -> Document:
    return document(
        predictions.predictions(rows),
        sentence("Saved. ", step("audit", fit=fit), " and the report list these figures."),
    )


@Operation(
    Effect.READS,
    "Infer",
    example="tracker predict 1 --quantile 0.1 --level 0.9 --side lower",
    routes=["/fits/{fit}/predict"],
    cost="inference",
    listing=True,
)
def predict(
    fit: FitId,
    *,
    quantiles: Annotated[
        float | Iterable[float],
        Option("A share failed: 0.1 is B10. Else B1 and B10.", "P", singular="quantile"),
    ] = (),
    times: Annotated[
        float | Iterable[float], Option("A time for the reliability.", "T", singular="time")
    ] = (),
    mean: Annotated[bool, Option("The mean life.")] = False,
    return_periods: Annotated[
        float | Iterable[float],
        Option("The level exceeded once in N blocks, such as years.", "N", singular="return_period"),
    ] = (),
    events_per_year: Annotated[
        float | None,
        Option("The mean number of excesses in a year. Return periods are then in years.", "RATE"),
    ] = None,
    incidence: Annotated[
        bool, Option("At each time, the chance of having failed by each cause while all of them act.")
    ] = False,
    given: Annotated[
        float | None, Option("For a unit that has survived to this age. Lives are then what remains.", "AGE")
    ] = None,
    parameters: Annotated[bool, Option("Instead, bounds on the model's parameters.")] = False,
    covariate: Covariate = None,
    at: At = None,
    level: Level = 0.95,
    side: Side = "both",
    method: BoundMethod = "calibrated",
    root: Roots = None,
    resamples: Resamples = RESAMPLES,
    seed: FitsSeed = None,
    save: Annotated[
        bool, Option("Add the figures and their method to the audit trail, to quote them.", appends=True)
    ] = False,
    model: OwnModel = None,
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> Rows[Prediction]:
    """Give B-lives, reliabilities, means or return levels with bounds, at the chosen root and its rivals.

    Returns a row for each figure at each root, with its `estimate`, `lower` and `upper`. A row's `notes` say what
    must be known before it is used.

    Example:
        >>> fit = tracker.fit([31, 46, 56, 68, 75, 90, 104, 131], seed=1)
        >>> (b10,) = tracker.predict(fit["fit"], quantiles=0.1, side="lower", method="profile")
        >>> b10["lower"] < b10["estimate"]
        True
    """
    from tracker.answers import predictions as answers
    from tracker.answers.loading import load, spreading
    from tracker.answers.questions import PredictionRequest
    from tracker.batches.planning.plan import bound_request, checked_seed
    from tracker.store.database import open_database

    asked = PredictionRequest.checked(
        quantiles, times, parameters, covariate, at, mean, return_periods, given, incidence, events_per_year
    )
    request = bound_request(method, level, side, resamples)
    where, number = Where(workers, scheduler, client), None if seed is None else checked_seed(seed)
    stored = load(db, fit, model)
    if save:  # a refusal must come before the work
        with open_database(db) as database, database.writing() as connection:
            answers.require_quotable(connection, stored.record["fit"])
    with spreading(where, progress) as spread:
        rows = answers.answer(stored, asked, request, root, number, spread)
    if not save:
        return results.rows(rows, View(predictions.predictions, [stored.record]))
    with open_database(db) as database, database.writing() as connection:
        answers.save(connection, stored, rows)
    return results.rows(rows, View(partial(_saved, stored.record["fit"]), [stored.record]))


@Operation(
    Effect.READS,
    "Infer",
    example="tracker forecast 1 --horizon 12 --period 3",
    routes=["/fits/{fit}/forecast"],
    cost="inference",
)
def forecast(
    fit: FitId,
    *,
    horizon: Annotated[float, Option("How far ahead, in the data's unit of age.", "H")],
    period: Period = None,
    shipments: Shipments = (),
    at: At = None,
    level: Level = 0.95,
    side: Side = "both",
    method: BoundMethod = "calibrated",
    root: Roots = None,
    resamples: Resamples = RESAMPLES,
    seed: FitsSeed = None,
    model: OwnModel = None,
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> Rows[Forecast]:
    """Forecast the failures among the units that are still running, with a prediction interval.

    Returns a row for each period at each root, with the number `expected` and its `lower` and `upper` limits, and
    the same for the total so far.

    Example:
        >>> fleet = {"time": [4, 7, 9, 12], "status": ["failed"] * 3 + ["right"], "count": [1, 2, 3, 500]}
        >>> fit = tracker.fit(fleet, seed=1)
        >>> rows = tracker.forecast(fit["fit"], horizon=12, period=6, method="profile")
        >>> [(row["start"], row["end"], row["running"]) for row in rows]
        [(0.0, 6.0, 500), (6.0, 12.0, 500)]
    """
    from tracker.answers import forecasts
    from tracker.answers.loading import load, spreading
    from tracker.batches.planning.plan import bound_request, checked_seed

    outlook = forecasts.Outlook.checked(horizon, period, shipments, at)
    request = bound_request(method, level, side, resamples)
    where, number = Where(workers, scheduler, client), None if seed is None else checked_seed(seed)
    stored = load(db, fit, model)
    with spreading(where, progress) as spread:
        rows = forecasts.answer(stored, outlook, request, root, number, spread)
    return results.rows(rows, View(predictions.forecasts, [stored.record]))


@Operation(
    Effect.READS,
    "Infer",
    routes=["/fits/{fit}/memberships"],
    no_command="`tracker predict --memberships` runs it.",
)
def memberships(fit: FitId, *, root: AnyRoot = None, db: Db = None) -> Rows[ObservationRow]:
    """Give the chance that each observation came from each component of a mixture.

    Returns a row for each distinct observation, with `component1`, `component2` and so on.
    """
    from tracker.answers.loading import load
    from tracker.answers.predictions import memberships as chances

    stored = load(db, fit, None)
    return results.rows(chances(stored, root), View(listings.memberships, [stored.record], long=True))


def _distribution(
    fit: int | str,
    root: int | None,
    at: Pairs,
    covariate: float | None,
    model: AnyModel | None,
    db: Any,
    depth: int,
) -> "FittedDistribution":
    """`depth` is how many calls lie between the user's line, where the warning is laid, and this function."""
    from tracker.answers.distributions import stored_distribution

    found = stored_distribution(fit, root, at, covariate, model, db)
    if found.notes:
        warnings.warn(" ".join(found.notes), stacklevel=depth + 2)
    return found


_AN_OBJECT = "It returns a Python object. `predict` gives the same figures as text."


@Operation(Effect.READS, "Infer", no_command=_AN_OBJECT, no_route=_AN_OBJECT)
def distribution(
    fit: FitId,
    root: AnyRoot = None,
    *,
    at: At = None,
    covariate: Covariate = None,
    model: OwnModel = None,
    db: Db = None,
) -> "FittedDistribution":
    """Give a stored fit's distribution at a root. Where an edge wins, it is the one from which `predict` answers.

    Returns an object with SciPy's `cdf`, `sf`, `pdf`, `ppf`, `rvs` and `mean`. It warns of all that is in the
    object's `notes`, such as a verdict that is not clear.

    Example:
        >>> fit = tracker.fit([31, 46, 56, 68, 75, 90, 104, 131], seed=1)
        >>> life = tracker.distribution(fit["fit"])
        >>> print(round(life.cdf(fit["b10"]), 6))
        0.1
    """
    return _distribution(fit, root, at, covariate, model, db, depth=2)


class FitResult(Result[FitRecord]):
    """A dict with the keys of a stored fit. It shows itself as the command's table, and gives its distribution."""

    def distribution(
        self,
        root: int | None = None,
        *,
        at: Pairs = None,
        covariate: float | None = None,
        model: AnyModel | None = None,
    ) -> "FittedDistribution":
        """Return the distribution at a root, by default the one chosen now. See `tracker.distribution`."""
        return _distribution(
            f"uuid:{self['uuid']}", root, at, covariate, model, self._view and self._view.db, depth=1
        )


def of_fit(record: F, db: Any, shown_by: Callable[[F], Document], **view: Any) -> FitResult[F]:
    """Return a whole fit as a result. `view` has further fields of its `View`."""
    from tracker.store.address import anchored

    made: FitResult[F] = FitResult(record)
    made._given_db = db
    made._view = replace(View(shown_by, [record], formats.per_root, db=anchored(db)), **view)
    return made

"""The operations that read or fit one dataset."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Any, Unpack, overload

from tracker import limits
from tracker.batches.planning.settings import REGRESS, FitSettings
from tracker.batches.where import Where
from tracker.documents import comparisons, fits, formats, lineage, listings
from tracker.inference.options import resamples as number_of_resamples
from tracker.models.catalog import NAMES
from tracker.operations import keys, results
from tracker.operations.declaration import (
    At,
    DaskClient,
    Db,
    Effect,
    FitId,
    OnProgress,
    Operation,
    OwnMethods,
    OwnModel,
    Scheduler,
    Seed,
    WorkerCount,
)
from tracker.operations.history import Criterion, History
from tracker.operations.inference import FitResult, of_fit
from tracker.operations.results import Result, Rows, View
from tracker.options import READING, AnyModel, Option, Pairs, counts, many
from tracker.reading.options import Reading, is_none
from tracker.store.records import (
    Basins,
    Fit,
    GroupFit,
    RankedFit,
    Refit,
    Understanding,
)

if TYPE_CHECKING:
    from tracker.batches.planning.planned import PlannedBatch
    from tracker.reading.dataset import Dataset

MODELS = (
    f"{', '.join(NAMES)}; mixture(A, B), competing(A, B), competing(A) for recorded causes, or limited(A), "
    "which nest. A family may be one of SciPy's, such as scipy.burr12, or your own as module:Class."
)
_OWN_STARTS = ("start", "box", "sampling")  # they name one model's parameters, or would compete with a grid

Data = Annotated[
    Any,
    Option(
        "A file, - for standard input, example:NAME, or dataset: and a number or name. In Python, also an array of "
        "exact values, a data frame, or a mapping of columns.",
        "DATA",
        is_file=True,
    ),
]
ModelName = Annotated[AnyModel, Option(MODELS, suggestions=NAMES, names_method="model")]
Components = Annotated[int, Option("The number of components in the mixture.", "N")]
Tags = Annotated[str | Sequence[str], Option("A label to find it by.", "TEXT", singular="tag")]


def _planner(name: str) -> Callable[..., "PlannedBatch"]:
    """Return a function of `batches.planning.one_dataset`, which is imported only when it is called."""
    return lambda **options: resolve_name(f"tracker.batches.planning.one_dataset:{name}")(**options)


def _any_failed(result: Any) -> bool:
    return any(fit["state"] == "failed" for fit in many(result))


def _understanding(dataset: "Dataset") -> Result[Understanding]:
    from tracker.store.observations import census_of

    rows = [{"line": line, **next(row.records())} for line, row in dataset.first]
    columns = ["line", *dataset.observations.columns()]
    record: Understanding = {
        "name": dataset.name,
        "source": dataset.source,
        "note": dataset.note,
        "hash": dataset.observations.hash,
        **census_of(dataset.observations),
        "quantity": dataset.quantity,
        "pooled": list(dataset.pooled),
        "group": dataset.group[1] if dataset.group else None,
        "columns": [
            {"column": title, "role": role, "reason": reason} for title, role, reason in dataset.columns
        ],
        "rows": [{key: row.get(key) for key in columns} for row in rows],
    }
    return results.one(
        record, View(lambda found: listings.understanding([found]), (), lambda found: found["columns"])
    )


@overload
def read(data: Any, *, group_by: None = None, **options: "Unpack[keys.read]") -> Result[Understanding]: ...
@overload
def read(data: Any, *, group_by: str, **options: "Unpack[keys.read]") -> Rows[Result[Understanding]]: ...
@Operation(
    Effect.READS,
    "Launch",
    example="tracker read example:cables-simulated",
    routes=["/read"],
    groups=[Reading],
)
def read(
    data: Data,
    *,
    model: Annotated[
        AnyModel | None, Option("Read the data as a fit of this model would.", names_method="model")
    ] = None,
    regress: Annotated[Pairs, REGRESS] = None,
    db: Db = None,
    **options: Any,
) -> Result[Understanding] | Rows[Result[Understanding]]:
    """Show how each column of a file is understood, and the first rows. Nothing is stored.

    Returns each column's role and a count of each kind of observation; with `group_by`, a list of those. In doubt it
    raises `InputError`, whose message has the options for each reading.

    Example:
        >>> found = tracker.read({"hours": [150, 310, 400], "status": ["failed", "failed", "right"]})
        >>> found["exact"], found["right_censored"]
        (2, 1)
    """
    from tracker.batches.planning import own_code, sources
    from tracker.batches.planning.plan import FitPlan
    from tracker.data.needs import Needs

    reading = Reading.of(options)
    if model is None and not regress:
        causes = reading.cause_column is not None and not is_none(reading.cause_column)
        needs = Needs("competing risks", causes=causes, allows_covariate=reading.covariate is not None)
    else:
        loader = own_code.Loader()
        plan = FitPlan.of({"regress": regress}, model=loader.name("model", model or "weibull"))
        needs = plan.request(loader.own).needs()
    found = list(map(_understanding, sources.load(data, [needs], db, reading)))
    if reading.group_by is None:
        return found[0]
    return results.rows(found, View(listings.understanding, (), lambda groups: groups[0]["columns"]))


@overload
def fit(data: Any, *, group_by: None = None, **options: "Unpack[keys.fit]") -> FitResult[Fit]: ...
@overload
def fit(data: Any, *, group_by: str, **options: "Unpack[keys.fit]") -> Rows[FitResult[GroupFit]]: ...
@Operation(
    Effect.LAUNCHES,
    "Launch",
    example="tracker fit example:perera-1 --components 2",
    routes=["/fits"],
    groups=[FitSettings, Reading],
    plan=_planner("plan_fit"),
    failed=_any_failed,
)
def fit(
    data: Data,
    *,
    model: ModelName = "weibull",
    components: Components = 1,
    seed: Seed = None,
    tags: Tags = (),
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
    **options: Any,
) -> FitResult[Fit] | Rows[FitResult[GroupFit]]:
    """Find the roots of a likelihood, choose one, and store the evidence.

    Returns the fit with its `verdict`, its `roots` and the number of the `chosen` one. With `group_by` it returns a
    list of fits, each with its `group`, its `predictions` and the `group_test`. Bad input raises `InputError`, and
    stores nothing.

    Example:
        >>> fit = tracker.fit("example:perera-1", components=2, seed=1)
        >>> fit["verdict"], round(fit["roots"][fit["chosen"] - 1]["params"]["shape1"], 3)
        ('ambiguous', 4.154)
    """
    from tracker.batches.coordinator import launched
    from tracker.batches.planning.one_dataset import plan_fit
    from tracker.store.fits import first_of_batch, show

    where = Where(workers, scheduler, client)
    planned = plan_fit(data, model, components, seed=seed, tags=tags, db=db, **options)
    with launched(planned, db, where, progress) as (database, batch):
        if options.get("group_by") is None:
            with database.reading() as connection:
                return of_fit(show(connection, first_of_batch(connection, batch)), db, fits.overview)
    from tracker.answers import groups
    from tracker.answers.loading import spreading

    with spreading(where, progress) as spread:
        compared = groups.compared(db, groups.members(db, batch), planned.own, spread)
    each = [of_fit(group, db, fits.overview) for group in compared]
    return results.rows(each, View(comparisons.side_by_side, compared, formats.per_group))


@Operation(
    Effect.LAUNCHES,
    "Launch",
    example='tracker verify example:rockette --claim shape=5,scale=5 --source "a supplier"',
    routes=["/verifications"],
    groups=[FitSettings, Reading],
    plan=_planner("plan_verification"),
    failed=_any_failed,
)
def verify(
    data: Data,
    *,
    claims: Annotated[
        Mapping[str, Any] | Iterable[Mapping[str, Any] | str] | str | os.PathLike[str],
        Option(
            "An estimate to judge; or a file, or in Python a data frame, with a column for each parameter and a row "
            "for each estimate. Either may have its own `source`.",
            "NAME=VALUE,...|FILE",
            singular="claim",
            may_be_file=True,
        ),
    ] = (),
    source: Annotated[
        str | Sequence[str], Option("Where the claims come from: one text for all, or one for each.", "TEXT")
    ] = (),
    model: ModelName = "weibull",
    components: Components = 1,
    seed: Seed = None,
    tags: Tags = (),
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
    **options: "Unpack[keys.verify]",
) -> FitResult[Fit]:
    """Judge estimates that were made elsewhere: whether each is a root, of what kind, and how far below the best.

    It runs the search of `fit`, with the claims as further starts, and stores them with the fit.

    Returns the fit. Each of its `claims` has the `root` that the claim is, or None, with that root's `kind`, the `gap`
    to the chosen root's log-likelihood, and a `sentence` that says so.

    Example:
        >>> printed = dict(shape1=1.693, scale1=2.967, weight1=0.457, shape2=2.628, scale2=0.968)
        >>> fit = tracker.verify("example:perera-1", components=2, claims=printed, source="Perera", seed=1)
        >>> fit["claims"][0]["kind"], round(fit["claims"][0]["gap"], 2)
        ('saddle', 0.96)
    """
    from tracker.batches.coordinator import launched
    from tracker.batches.planning.one_dataset import plan_verification
    from tracker.store.fits import first_of_batch, show

    where = Where(workers, scheduler, client)
    planned = plan_verification(
        data, claims, source, model=model, components=components, seed=seed, tags=tags, db=db, **options
    )
    with launched(planned, db, where, progress) as (database, batch), database.reading() as connection:
        return of_fit(
            show(connection, first_of_batch(connection, batch)), db, fits.overview, rows=formats.per_claim
        )


@Operation(
    Effect.LAUNCHES,
    "Launch",
    example="tracker select example:perera-1 --model weibull --model lognormal --components 1-3",
    routes=["/selections"],
    groups=[FitSettings, Reading],
    leaves_out=_OWN_STARTS,
    not_served={"by": "The batch is queued, and `ranking` orders its fits when it is done."},
    plan=_planner("plan_selection"),
    failed=_any_failed,
)
def select(
    data: Data,
    *,
    models: Annotated[
        AnyModel | Iterable[AnyModel],
        Option(f"{MODELS} Else weibull.", singular="model", suggestions=NAMES, names_method="model"),
    ] = "weibull",
    components: Annotated[
        int | Iterable[int],
        Option(
            "Numbers of components: 2, 1-4 or 1,3. For a regression without ties, 1-3 means 1.",
            "N-M",
            from_text=counts,
            default_text="1-3",
        ),
    ] = (1, 2, 3),
    by: Criterion = "bic",
    resamples: Annotated[
        int | None, number_of_resamples("Test each model against the next simpler one, with N resamples.")
    ] = None,
    seed: Seed = None,
    tags: Tags = (),
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
    **options: "Unpack[keys.select]",
) -> Rows[RankedFit]:
    """Fit several models as one batch, and rank their chosen roots by AIC, AICc and BIC.

    A model that is no mixture is fitted once, and each value in `fix` goes to the models that have its name. A model
    that `equal` can tie is fitted both tied and free. Where an edge wins, its model is fitted too.
    With `group_by`, each group is ranked apart.

    Returns a row for each fit, best first, with its criteria and its verdict.

    Example:
        >>> ranked = tracker.select("example:rockette", models=["weibull", "exponential"], components=1, seed=1)
        >>> [row["model"] for row in ranked]
        ['weibull', 'exponential']
    """
    from tracker.batches.coordinator import launch
    from tracker.batches.planning.one_dataset import plan_selection

    where = Where(workers, scheduler, client)
    planned = plan_selection(data, models, components, resamples, seed=seed, tags=tags, db=db, **options)
    return History(db).ranking(launch(planned, db, where, progress), by=by)


def _axes(option: str, texts: Sequence[str]) -> dict[str, str | None]:
    items = (item.partition("=") for text in texts for item in text.split(","))
    return {name.strip(): ends or None for name, _, ends in items}


@Operation(
    Effect.LAUNCHES,
    "Launch",
    example="tracker basins example:rockette --solver newton --solver continuation",
    routes=["/basins"],
    groups=[FitSettings, Reading],
    leaves_out=_OWN_STARTS,
    plan=_planner("plan_basins"),
)
def basins(
    data: Data,
    *,
    model: ModelName = "weibull",
    components: Components = 1,
    vary: Annotated[
        Mapping[str, Any] | Sequence[str],
        Option(
            "An axis of the grid; give two. Else the first two free parameters.",
            "NAME[=LOW:HIGH]",
            from_text=_axes,
        ),
    ] = (),
    points: Annotated[
        int, Option("Grid points along each axis.", "N", noun="number of points", between=(2, 500))
    ] = 21,
    radius: Annotated[float, Option("How far to seek the safe radius, relative to the root.", "R")] = 0.5,
    trials: Annotated[
        int, Option("Starts within that radius.", "N", noun="number of trials", between=(0, 100_000))
    ] = 500,
    root: Annotated[
        int | None, Option("The root to map. Else the chosen one.", "N", between=(1, limits.STARTS))
    ] = None,
    seed: Seed = None,
    tags: Tags = (),
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
    **options: "Unpack[keys.basins]",
) -> Result[Basins]:
    """Map each solver's domain of attraction around a root, and its largest safe radius.

    Returns the grid's `axes`, and for each of the `solvers` its `map`, its `share` of the grid and its `safe_radius`.
    """
    from tracker.batches.coordinator import launched
    from tracker.batches.planning.one_dataset import plan_basins
    from tracker.store.fits import first_of_batch

    where = Where(workers, scheduler, client)
    planned = plan_basins(
        data,
        vary,
        points,
        radius,
        trials,
        root,
        model=model,
        components=components,
        seed=seed,
        tags=tags,
        db=db,
        **options,
    )
    with launched(planned, db, where, progress) as (database, batch), database.reading() as connection:
        made = first_of_batch(connection, batch)
    return History(db).basins(made)


@Operation(
    Effect.LAUNCHES,
    "Launch",
    example="tracker refit 1 pumps-june.csv",
    routes=["/fits/{fit}/refits"],
    groups=[Reading],
    not_served={"at": "The refit is queued, and `lineage` compares it when it is done."},
    plan=_planner("plan_refit"),
    failed=_any_failed,
)
def refit(
    fit: FitId,
    data: Data,
    *,
    as_given: Annotated[
        bool,
        Option(
            "Read the data only by the options given here, and not as the fit's were read.", panel=READING
        ),
    ] = False,
    at: At = None,
    model: OwnModel = None,
    methods: OwnMethods = (),
    seed: Seed = None,
    tags: Tags = (),
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
    **options: "Unpack[keys.refit]",
) -> FitResult[Refit]:
    """Repeat a fit on newer data, and say whether the same branch wins and how the B-lives moved.

    The data are read as the fit's were, but for the reading options given. The search also starts from the fit's
    roots. It warns if the data do not look like a later state of the fit's, or if a decision is not carried over.

    Returns the new fit. Its key `refit` says what has changed.

    Example:
        >>> may = tracker.fit({"time": [31, 46, 56, 60], "status": ["failed"] * 3 + ["right"]}, seed=1)
        >>> june = tracker.refit(may["fit"], {"time": [31, 46, 56, 68], "status": ["failed"] * 4}, seed=1)
        >>> june["refit"]["moved"]
        False
    """
    from tracker.answers.lineage import generation
    from tracker.answers.questions import in_use
    from tracker.batches.coordinator import launched
    from tracker.batches.planning.one_dataset import plan_refit
    from tracker.store.fits import first_of_batch, show

    where = Where(workers, scheduler, client)
    planned = plan_refit(fit, data, as_given, model, methods, db, seed=seed, tags=tags, **options)
    if at:  # a mistake in it is to store nothing
        in_use(planned.series[0].plans[0].make_model(planned.own), None, at)
    with launched(planned, db, where, progress) as (database, batch), database.reading() as connection:
        made = show(connection, first_of_batch(connection, batch))
        row = generation(connection, made["fit"], at)
    for caution in row["cautions"]:
        warnings.warn(caution, stacklevel=3)
    if row["override"]:
        warnings.warn(f"The later decision on fit {row['parent']} was not carried over.", stacklevel=3)
    record: Refit = {**made, "refit": row, "carried": list(planned.carried), "remarks": list(planned.remarks)}
    return of_fit(record, db, lineage.refit, rows=formats.per_continued_root)

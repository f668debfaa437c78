"""The Python API's functions that fit one dataset."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict, Unpack, overload

from tracker import results
from tracker.answers import groups
from tracker.api.arguments import AnyModel, by_column
from tracker.api.inference import spreading
from tracker.api.names import first_fit
from tracker.api.reading import FileOptions, ReadingOptions, require_known
from tracker.batches import selection
from tracker.batches.coordinator import launch, launched
from tracker.batches.planning import own_models, refits, sources
from tracker.batches.planning.plan import FitPlan, checked_seed, gof_request
from tracker.batches.planning.planned import PlannedBatch, Proposal, Series
from tracker.batches.where import Progress, Where, Workers
from tracker.errors import InputError, pick
from tracker.inference.closed_form import CRITERIA
from tracker.models.request import OwnModels
from tracker.reading.dataset import Dataset
from tracker.reading.options import Reading
from tracker.results import FitResult, Result, Rows
from tracker.store import attempts, comparisons, fits
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.records import Basins, Fit, GroupFit, RankedFit
from tracker.store.values import many
from tracker.store.writing import Use

Values = Mapping[str, Any]


class _SearchOptions(TypedDict, total=False):
    fix: Values | None
    regress: Mapping[str, str] | str | Sequence[str] | None  # relations by column, or as COLUMN=RELATION
    solvers: str | Sequence[str]
    starts: int | None
    seed: int | str | None
    rule: str
    thresholds: Values | None
    traces: str
    tags: str | Sequence[str]
    db: Target
    time_limit: float | None  # in seconds, for each fit
    workers: Workers
    scheduler: str | None
    client: Any  # a Dask client of yours
    progress: Progress | None  # called with what is being counted, the number done and the total so far


class Options(ReadingOptions, _SearchOptions):
    """What `fit`, `select` and `basins` all take. Each is the command's option of the same name."""


class _OfFit(FileOptions, _SearchOptions, total=False):
    model: AnyModel
    components: int
    start: Values | Sequence[Values]
    box: Values | None
    sampling: str


def _plan(options: Options, **more: Any) -> FitPlan:
    require_known(options, Options.__annotations__)
    given = {key: value for key, value in options.items() if key in vars(FitPlan()) and value is not None}
    regress = by_column("--regress", "RELATION", options.get("regress"))
    return FitPlan(**{**given, "solvers": many(options.get("solvers", ())), "regress": regress, **more})


def _where(options: Options) -> Where:
    return Where(options.get("workers"), options.get("scheduler"), options.get("client"))


def _plans(proposal: Proposal, dataset: Dataset) -> list[FitPlan]:
    try:
        return proposal.for_data(dataset.observations)
    except InputError as error:
        if dataset.group is None:
            raise
        raise InputError(f"Where {' is '.join(dataset.group)}: {getattr(error, 'reason', error)}") from None


def _batch(data: Any, proposal: Proposal, own: OwnModels, options: Options) -> PlannedBatch:
    seed, reading = checked_seed(options.get("seed")), Reading.of(options)
    loaded = sources.load(data, proposal.needs, options.get("db"), reading)
    series = [Series(Use.of(each), _plans(proposal, each)) for each in loaded]
    tags = [str(tag) for tag in many(options.get("tags", ()))]
    first, spec = loaded[0], refits.spec_of(series[0].plans, reading)
    name = f"{first.name.rpartition(' (')[0]} by {first.group[0]}" if first.group else first.name
    return PlannedBatch(name, spec, seed, tags, series, own)


def batch_of_one(data: Any, model: AnyModel, options: Options, **plan: Any) -> PlannedBatch:
    """The checked batch of one model. `plan` has further fields of its `FitPlan`. Nothing is stored."""
    (name,), own = own_models.resolve([model])
    return _batch(data, Proposal([_plan(options, model=name, **plan)], own), own, options)


@overload
def fit(data: Any, *, group_by: None = None, **options: Unpack[_OfFit]) -> FitResult[Fit]: ...
@overload
def fit(data: Any, *, group_by: str, **options: Unpack[_OfFit]) -> Rows[FitResult[GroupFit]]: ...
def fit(
    data: Any,
    *,
    model: AnyModel = "weibull",
    components: int = 1,
    start: Values | Sequence[Values] = (),
    box: Values | None = None,
    sampling: str = "uniform",
    **options: Unpack[Options],
) -> FitResult[Fit] | Rows[FitResult[GroupFit]]:
    """Find the roots of a likelihood, choose one, store the evidence, and return what `tracker fit` prints.

    `data` is an array of exact values, a mapping of column names to arrays, a path, `example:NAME` or
    `dataset:ID`. `model` is a name, a formula such as `limited(weibull)`, or a subclass of `tracker.Model`. The
    other arguments are the options of `tracker fit`, with `solvers`, `thresholds` and `tags` in the plural; a
    Dask `client`; and a `progress` callback. Bad input raises `InputError` and stores nothing.

    With `group_by` it returns a list of fits, each with its `group`, its `predictions` and the `group_test`.
    """
    plan = {"components": components, "start": many(start), "box": box or {}, "sampling": sampling}
    where, progress, db = _where(options), options.get("progress"), options.get("db")
    planned = batch_of_one(data, model, options, **plan)
    with launched(planned, db, where, progress) as (database, batch_id):
        if options.get("group_by") is None:
            with database.reading() as connection:
                return results.of_fit("fit", fits.show(connection, first_fit(connection, batch_id)), db)
    with spreading(where, progress) as spread:
        compared = groups.compared(db, groups.members(db, batch_id), planned.own, spread)
    return results.rows("groups", [results.of_fit("fit", each, db) for each in compared])


def select(
    data: Any,
    *,
    models: AnyModel | Iterable[AnyModel] = "weibull",
    components: int | Iterable[int] = (1, 2, 3),
    by: str = "bic",
    resamples: int | None = None,
    **options: Unpack[Options],
) -> Rows[RankedFit]:
    """Fit each model with each number of components as one batch, and rank them, best first by `by`.

    A model that is no mixture is fitted once, and each value in `fix` goes to the models that have its name.
    Where an edge wins, its model is fitted too. With `resamples`, each model is tested against the next
    simpler one by the bootstrap. With `group_by`, each group is ranked apart. The other
    arguments are those of `fit`.
    """
    if resamples is not None:
        gof_request(resamples=resamples)
    names, own = own_models.resolve(many(models))
    criterion = pick("criterion", by, CRITERIA)
    proposal = Proposal.across(_plan(options), names, many(components), own)
    if len({needs.causes for needs in proposal.needs}) > 1:
        raise InputError(
            "A model with a component for each cause explains the causes as well as the times, so its likelihood "
            "cannot be compared with one of the times alone. Select among each kind separately: such as "
            '"competing(weibull)" with "competing(lognormal)", and weibull with "competing(weibull, weibull)".'
        )
    where, progress = _where(options), options.get("progress")
    batch_id = launch(_batch(data, proposal, own, options), options.get("db"), where, progress)
    with open_database(options.get("db")) as database:
        selection.fit_edges(database, batch_id, own, where, progress)
        if resamples is not None:
            with spreading(where, progress) as spread:
                selection.test_nested(database, batch_id, own, resamples, spread)
        with database.reading() as connection:
            ranked = comparisons.ranking(connection, batch_id, criterion)
            pooled = fits.show(connection, ranked[0]["fit"])["data"]["pooled"]
    return results.rows("select", ranked, pooled=pooled)


def basins(
    data: Any,
    *,
    model: AnyModel = "weibull",
    components: int = 1,
    vary: Values | Sequence[str] = (),
    points: int = 21,
    radius: float = 0.5,
    trials: int = 500,
    root: int | None = None,
    **options: Unpack[Options],
) -> Result[Basins]:
    """Map each solver's domain of attraction around a root, and find how near a start must be to be safe.

    `vary` names two parameters, or maps each to its range. The other arguments are those of `fit`.
    """
    ranges = dict(vary) if isinstance(vary, Mapping) else dict.fromkeys(many(vary))
    mapped = {"vary": ranges, "points": points, "radius": radius, "trials": trials, "root": root}
    if options.get("group_by") is not None:
        raise InputError("Basins are of one fit. Keep one group with --only, and leave out --group-by.")
    planned = batch_of_one(data, model, options, components=components, basins=mapped)
    where, progress, db = _where(options), options.get("progress"), options.get("db")
    with launched(planned, db, where, progress) as (database, batch_id), database.reading() as connection:
        return results.one("basins", attempts.basins(connection, first_fit(connection, batch_id)))

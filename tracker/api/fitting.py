"""The Python API's functions that fit one dataset."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, TypedDict, Unpack

from tracker.api import selection
from tracker.api.arguments import by_column
from tracker.api.batches import launch
from tracker.api.history import History
from tracker.api.inference import spreading
from tracker.batches import own_models, sources
from tracker.batches.cluster import Where
from tracker.batches.plan import FitPlan, checked_request, checked_seed
from tracker.batches.planned import PlannedBatch, Series
from tracker.batches.pool import Progress
from tracker.batches.proposal import Proposal
from tracker.errors import InputError, pick
from tracker.fitting.criteria import CRITERIA
from tracker.models.request import OwnModels
from tracker.store.address import Target
from tracker.store.migrate import open_database
from tracker.store.queries import ranking
from tracker.store.records.fits import Fit, RankedFit
from tracker.store.records.search import Basins
from tracker.store.values import many
from tracker.store.writing.batches import Use

Values = Mapping[str, Any]


class Options(TypedDict, total=False):
    """What `fit`, `select` and `basins` all take. Each is the command's option of the same name."""

    fix: Values | None
    regress: Mapping[str, str] | str | Sequence[str] | None  # relations by column, or as COLUMN=RELATION
    solvers: str | Sequence[str]
    starts: int | None
    seed: int | str | None
    rule: str
    thresholds: Values | None
    traces: str
    tags: str | Sequence[str]
    column: str | None
    covariate: str | None
    status_column: str | None
    count_column: str | None
    lower_column: str | None
    upper_column: str | None
    entry_column: str | None
    truncation_column: str | None
    cause_column: str | None
    failed: str | int | None
    sheet: str | int | None
    encoding: str | None
    decimal: str | None
    only: Values | str | Sequence[str] | None  # a value or several by column, or as COLUMN=VALUE
    db: Target
    workers: int | None
    scheduler: str | None
    client: Any  # a Dask client of yours
    progress: Progress | None  # called with what is being counted, the number done and the total so far


def _plan(options: Options, **more: Any) -> FitPlan:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    given = {key: value for key, value in options.items() if key in vars(FitPlan()) and value is not None}
    regress = by_column("--regress", "RELATION", options.get("regress"))
    return FitPlan(**{**given, "solvers": many(options.get("solvers", ())), "regress": regress, **more})


def _where(options: Options) -> Where:
    return Where(options.get("workers"), options.get("scheduler"), options.get("client"))


def _launch(data: Any, proposal: Proposal, own: OwnModels, options: Options) -> int:
    db, seed, where = options.get("db"), checked_seed(options.get("seed")), _where(options)
    loaded = sources.load(data, proposal.needs, db, options)
    plans = proposal.for_data(loaded.observations)
    series = Series(Use(loaded.name, loaded.source, loaded.note, loaded.observations), plans)
    tags = [str(tag) for tag in many(options.get("tags", ()))]
    planned = PlannedBatch(loaded.name, {"fits": [asdict(plan) for plan in plans]}, seed, tags, [series], own)
    return launch(planned, db, where, options.get("progress"))


def _launch_one(data: Any, model: Any, options: Options, **plan: Any) -> int:
    (name,), own = own_models.resolve([model])
    batch_id = _launch(data, Proposal([_plan(options, model=name, **plan)], own), own, options)
    return History(options.get("db")).fits(batch=batch_id)[0]["fit"]


def fit(
    data: Any,
    *,
    model: Any = "weibull",
    components: int = 1,
    start: Values | Sequence[Values] = (),
    box: Values | None = None,
    sampling: str = "uniform",
    **options: Unpack[Options],
) -> Fit:
    """Find the roots of a likelihood, choose one, store the evidence, and return what `tracker fit` prints.

    `data` is an array of exact values, a mapping of column names to arrays, a path, `example:NAME` or
    `dataset:ID`. `model` is a name, a formula such as `limited(weibull)`, or a subclass of `tracker.Model`. The
    other arguments are the options of `tracker fit`, with `solvers`, `thresholds` and `tags` in the plural; a
    Dask `client`; and a `progress` callback. Bad input raises `InputError` and stores nothing.
    """
    plan = {"components": components, "start": many(start), "box": box or {}, "sampling": sampling}
    return History(options.get("db")).show(_launch_one(data, model, options, **plan))


def select(
    data: Any,
    *,
    models: Any = "weibull",
    components: int | Iterable[int] = (1, 2, 3),
    by: str = "bic",
    resamples: int | None = None,
    **options: Unpack[Options],
) -> list[RankedFit]:
    """Fit each model with each number of components as one batch, and rank them, best first by `by`.

    A model that is no mixture is fitted once, and each value in `fix` goes to the models that have its name.
    Where an edge wins, its model is fitted too. With `resamples`, each model is tested against the next
    simpler one by the bootstrap. The other
    arguments are those of `fit`.
    """
    if resamples is not None:
        checked_request(resamples=resamples)
    names, own = own_models.resolve(many(models))
    criterion = pick("criterion", by, CRITERIA)
    proposal = Proposal.across(_plan(options), names, many(components), own)
    if len({needs.causes for needs in proposal.needs}) > 1:
        raise InputError(
            "A model with a component for each cause explains the causes as well as the times, so its likelihood "
            "cannot be compared with one of the times alone. Select among each kind separately: such as "
            '"competing(weibull)" with "competing(lognormal)", and weibull with "competing(weibull, weibull)".'
        )
    batch_id = _launch(data, proposal, own, options)
    where, progress = _where(options), options.get("progress")
    with open_database(options.get("db")) as database:
        selection.fit_edges(database, batch_id, own, where, progress)
        if resamples is not None:
            with spreading(where, progress) as spread:
                selection.test_nested(database, batch_id, own, resamples, spread)
        with database.reading() as connection:
            return ranking.ranking(connection, batch_id, criterion)


def basins(
    data: Any,
    *,
    model: Any = "weibull",
    components: int = 1,
    vary: Values | Sequence[str] = (),
    points: int = 21,
    radius: float = 0.5,
    trials: int = 500,
    root: int | None = None,
    **options: Unpack[Options],
) -> Basins:
    """Map each solver's domain of attraction around a root, and find how near a start must be to be safe.

    `vary` names two parameters, or maps each to its range. The other arguments are those of `fit`.
    """
    ranges = dict(vary) if isinstance(vary, Mapping) else dict.fromkeys(many(vary))
    mapped = {"vary": ranges, "points": points, "radius": radius, "trials": trials, "root": root}
    fit_id = _launch_one(data, model, options, components=components, basins=mapped)
    return History(options.get("db")).basins(fit_id)

"""The Python API's functions that start work."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tracker import limits
from tracker.batches import coordinator, own_models
from tracker.batches.plan import FitPlan, checked_seed
from tracker.batches.tasks import Progress
from tracker.data import dataset
from tracker.errors import InputError, pick
from tracker.history import History
from tracker.models.catalog import OwnModels
from tracker.models.own import Own
from tracker.models.protocol import Model
from tracker.store import datasets, ranking
from tracker.store.address import Target
from tracker.store.migrate import open_database
from tracker.store.values import Record

Values = Mapping[str, Any]


def _many(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]


def _load(
    data: Any, models: Sequence[Model], column: str | None, covariate: str | None, db: Target
) -> dataset.Dataset:
    needs = [model.needs for model in models]
    if covariate is not None and not any(model.has_covariate or isinstance(model, Own) for model in models):
        raise InputError(f"{models[0].name} has no covariate. The model that has one is power-law.")
    if not (isinstance(data, str) and data.startswith("dataset:")):
        return dataset.load(data, needs, column, covariate)
    number = data.removeprefix("dataset:")
    if not number.isdecimal() or len(number) > 18:
        raise InputError(f"{data!r} names no dataset. Write its number, as in dataset:3.")
    with open_database(db) as database, database.reading() as connection:
        stored = datasets.load(connection, int(number))
    dataset.require_met(stored, needs)
    return stored


def _launch(
    data: Any,
    plans: Sequence[FitPlan],
    own: OwnModels,
    seed: int | str | None,
    tags: str | Sequence[str],
    column: str | None,
    covariate: str | None,
    db: Target,
    workers: int | None,
    progress: Progress | None,
) -> int:
    plans = [plan.checked(own) for plan in plans]
    batch_seed = checked_seed(seed)
    if workers is not None:
        limits.whole("The number of workers", workers, 1, limits.WORKERS)
    loaded = _load(data, [plan.make_model(own) for plan in plans], column, covariate, db)
    for plan in plans:
        plan.require_suited(loaded.observations, own)
    with open_database(db, create=True) as database:
        batch_id = coordinator.register(database, loaded, plans, batch_seed, map(str, _many(tags)), own)
        coordinator.work(database, batch_id, own, workers, progress or (lambda *_: None))
    return batch_id


def fit(
    data: Any,
    *,
    model: Any = "weibull",
    components: int = 1,
    fix: Values | None = None,
    solvers: str | Sequence[str] = (),
    starts: int | None = None,
    start: Values | Sequence[Values] = (),
    box: Values | None = None,
    sampling: str = "uniform",
    seed: int | str | None = None,
    rule: str = "largest-regular",
    thresholds: Values | None = None,
    tags: str | Sequence[str] = (),
    column: str | None = None,
    covariate: str | None = None,
    db: Target = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Record:
    """Find the roots of a likelihood, choose one, store the evidence, and return what `tracker fit` prints.

    `data` is an array of exact values, a mapping of column names to arrays, a path, `example:NAME` or
    `dataset:ID`. `model` is a name or a subclass of `tracker.Model`. `progress` is called with what is being
    counted, the number done and the total so far. The other arguments are the options of `tracker fit`.
    Bad input raises `InputError` and stores nothing.
    """
    (name,), own = own_models.resolve([model])
    plan = FitPlan(
        name,
        components,
        fix or {},
        _many(solvers),
        starts,
        _many(start),
        box or {},
        sampling,
        rule,
        thresholds or {},
    )
    batch_id = _launch(data, [plan], own, seed, tags, column, covariate, db, workers, progress)
    history = History(db)
    return history.show(history.fits(batch=batch_id)[0]["fit"])


def select(
    data: Any,
    *,
    models: Any = "weibull",
    components: int | Iterable[int] = (1, 2, 3),
    by: str = "bic",
    fix: Values | None = None,
    solvers: str | Sequence[str] = (),
    starts: int | None = None,
    seed: int | str | None = None,
    rule: str = "largest-regular",
    thresholds: Values | None = None,
    tags: str | Sequence[str] = (),
    column: str | None = None,
    covariate: str | None = None,
    db: Target = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> list[Record]:
    """Fit each model with each number of components as one batch, and rank them, best first by `by`.

    A model that is no mixture is fitted once, and each value in `fix` goes to the models that have its name.
    The other arguments are those of `fit`.
    """
    names, own = own_models.resolve(_many(models))
    criterion = pick("criterion", by, ranking.CRITERIA)
    shared = FitPlan(solvers=_many(solvers), starts=starts, rule=rule, thresholds=thresholds or {})
    plans = shared.across(names, _many(components), fix or {}, own)
    batch_id = _launch(data, plans, own, seed, tags, column, covariate, db, workers, progress)
    with open_database(db) as database, database.reading() as connection:
        return ranking.ranking(connection, batch_id, criterion)

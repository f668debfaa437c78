"""The Python API's functions that start work."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tracker import limits
from tracker.batches import coordinator
from tracker.batches.plan import FitPlan, checked_seed
from tracker.data import dataset
from tracker.errors import InputError
from tracker.history import History
from tracker.models.protocol import Model
from tracker.store import datasets
from tracker.store.address import Target
from tracker.store.migrate import open_database
from tracker.store.values import Record


def _many(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | Mapping) else list(value)


def _load(data: Any, column: str | None, model: Model, db: Target) -> dataset.Dataset:
    positive_for = model.label if model.positive else None
    if not (isinstance(data, str) and data.startswith("dataset:")):
        return dataset.load(data, column, positive_for)
    number = data.removeprefix("dataset:")
    if not number.isdecimal() or len(number) > 18:
        raise InputError(f"{data!r} names no dataset. Write its number, as in dataset:3.")
    with open_database(db) as database, database.reading() as connection:
        stored = datasets.load(connection, int(number))
    if positive_for:
        dataset.require_positive(stored, positive_for)
    return stored


def fit(
    data: Any,
    *,
    model: str = "weibull",
    components: int = 1,
    solvers: str | Sequence[str] = (),
    starts: int | None = None,
    start: Mapping[str, Any] | Sequence[Mapping[str, Any]] = (),
    seed: int | str | None = None,
    rule: str = "largest-regular",
    thresholds: Mapping[str, Any] | None = None,
    tags: str | Sequence[str] = (),
    column: str | None = None,
    db: Target = None,
    workers: int | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Record:
    """Find the roots of a likelihood, choose one, store the evidence, and return what `tracker fit` prints.

    `data` is an array of exact values, a mapping of column names to arrays, a path, `example:NAME` or
    `dataset:ID`. `progress` is called with what is being counted, the number done and the total so far.
    The other arguments are the options of `tracker fit`. Bad input raises `InputError` and stores nothing.
    """
    plan = FitPlan(
        model, components, _many(solvers) or FitPlan.solvers, starts, _many(start), rule, thresholds or {}
    )
    plan = plan.checked()
    batch_seed = checked_seed(seed)
    if workers is not None:
        limits.whole("The number of workers", workers, 1, limits.WORKERS)
    loaded = _load(data, column, plan.make_model(), db)
    with open_database(db, create=True) as database:
        batch_id = coordinator.register(database, loaded, plan, batch_seed, map(str, _many(tags)))
        coordinator.work(database, batch_id, workers, progress or (lambda *_: None))
    history = History(db)
    return history.show(history.fits(batch=batch_id)[0]["fit"])

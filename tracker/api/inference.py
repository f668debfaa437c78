"""The Python API's tests and predictions."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from tracker import limits
from tracker.api.batches import silent
from tracker.batches import own_models
from tracker.batches.cluster import Where
from tracker.batches.plan import checked_request, checked_seed
from tracker.batches.pool import Pool, Progress
from tracker.batches.stored import Stored
from tracker.errors import InputError, pick
from tracker.inference import bounds, targets
from tracker.inference import gof as tests
from tracker.inference.fitted import Spread, spread_here
from tracker.models.protocol import Model
from tracker.store.address import Target
from tracker.store.migrate import open_database
from tracker.store.queries import fits
from tracker.store.records.datasets import ObservationRow
from tracker.store.records.roots import Prediction, TestRecord
from tracker.store.values import finite, many
from tracker.store.writing import results


def load(db: Target, fit: int, model: Any, root: int | None = None) -> tuple[Stored, int]:
    """A fit, and the root that was named or else the chosen one."""
    _, own = own_models.resolve([] if model is None else [model])
    with open_database(db) as database, database.reading() as connection:
        stored = Stored.load(connection, fit, own)
        return stored, stored.root(connection, root)


@contextmanager
def spreading(method: str | None, where: Where, progress: Progress | None) -> Iterator[Spread]:
    """A way to spread resamples over workers. Only a bootstrap is worth a cluster."""
    if method != "bootstrap":
        yield spread_here
        return
    with where.connect() as client:
        yield Pool(client).spread(progress or silent, "rounds of resamples")


def gof(
    fit: int,
    *,
    root: int | None = None,
    statistics: str | Sequence[str] = (),
    method: str | None = None,
    information: str = "observed",
    resamples: int = 999,
    seed: int | str | None = None,
    model: Any = None,
    db: Target = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> list[TestRecord]:
    """Test the fit at a root, by default the chosen one; store the tests, and return them.

    `model` is needed only for a fit of your own model. The rest are the options of `tracker gof`.
    """
    request = checked_request(
        statistics=many(statistics), method=method, information=information, resamples=resamples
    )
    where, number = Where(workers, scheduler, client), checked_seed(seed)
    stored, root = load(db, fit, model, root)
    with spreading(tests.method_for(stored.fitted, root, request), where, progress) as spread:
        made = tests.run(stored.fitted, root, request, np.random.SeedSequence(number), spread)
    with open_database(db) as database, database.writing() as connection:
        return [
            fits.test_record(row) for row in results.add_tests(connection, stored.record["fit"], made, number)
        ]


def _require_predictable(model: Model, covariate: float | None) -> None:
    if model.has_covariate != (covariate is not None):
        need = (
            "depends on its covariate: give --covariate VALUE" if model.has_covariate else "has no covariate"
        )
        raise InputError(f"The {model.name} model {need}.")
    if not model.has_cdf:
        raise InputError(f"{model.name} needs a cdf method to predict.")
    if covariate is not None and limits.real("The covariate", covariate) <= 0:
        raise InputError(f"The covariate must be positive, not {covariate}.")


def _between_0_and_1(what: str, value: Any, least: float = 0.0) -> float:
    if not least < (number := limits.real(what, value)) < 1:
        raise InputError(f"{what} must lie between {least:g} and 1, not {number:g}. For 90%, write 0.9.")
    return number


def predict(
    fit: int,
    *,
    quantiles: float | Iterable[float] = (),
    times: float | Iterable[float] = (),
    covariate: float | None = None,
    level: float = 0.95,
    side: str = "both",
    method: str = "wald",
    root: int | None = None,
    resamples: int = 999,
    seed: int | str | None = None,
    model: Any = None,
    db: Target = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> list[Prediction]:
    """B-lives and reliabilities with confidence bounds, at the chosen root and its rivals or at `root`.

    With neither `quantiles` nor `times`, B1 and B10. The rest are the options of `tracker predict`.
    """
    at_times = [limits.real("A time", time) for time in many(times)]
    shares = [_between_0_and_1("A quantile", share) for share in many(quantiles)] or (
        [] if at_times else [0.01, 0.1]
    )
    how = {"method": pick("method", method, bounds.METHODS), "side": pick("side", side, bounds.SIDES)}
    level = _between_0_and_1("The level", level, 0.5 if how["side"] != "both" else 0)
    where, number, count = (
        Where(workers, scheduler, client),
        checked_seed(seed),
        checked_request(resamples=resamples).resamples,
    )
    stored, first = load(db, fit, model, root)
    fitted = stored.fitted
    _require_predictable(fitted.model, covariate)
    law = fitted.working.given(None if covariate is None else np.array([float(covariate)]))
    asked: list[tuple[float | None, float | None]] = [(share, None) for share in shares]
    asked += [(None, time) for time in at_times]
    drawn = how["method"] == "bootstrap"
    rows: list[Prediction] = []
    with spreading(how["method"], where, progress) as spread, np.errstate(all="ignore"):
        for each in fitted.contenders if root is None else [first]:
            wanted: list[targets.Target] = [
                targets.quantile(law, fitted.points([each])[0], share) for share in shares
            ]
            wanted += [targets.Reliability(law, time) for time in at_times]
            found = bounds.bounds(
                fitted,
                each,
                wanted,
                how["method"],
                level,
                how["side"],
                count,
                np.random.SeedSequence(number),
                spread,
            )
            root_record = stored.record["roots"][each - 1]
            for (quantile, time), result in zip(asked, found, strict=True):
                rows.append(
                    {
                        "root": root_record["root"],
                        "kind": root_record["kind"],
                        "chosen": root_record["chosen"],
                        "rival": root_record["rival"],
                        "spurious": root_record["spurious"],
                        "quantile": quantile,
                        "time": time,
                        "covariate": covariate,
                        "estimate": result.estimate,
                        "lower": result.lower,
                        "upper": result.upper,
                        "no_maximum": result.no_maximum,
                        "level": level,
                        "method": how["method"],
                        "side": how["side"],
                        "resamples": count if drawn else None,
                        "seed": str(number) if drawn else None,
                    }
                )
    return [row for place in range(len(asked)) for row in rows[place :: len(asked)]]


def memberships(fit: int, *, root: int | None = None, db: Target = None) -> list[ObservationRow]:
    """For each distinct observation, the chance that it came from each component."""
    stored, root = load(db, fit, None, root)
    model, data = stored.fitted.model, stored.fitted.data
    if not model.has_memberships:
        raise InputError(f"{model.name} is no mixture, so it has no components to belong to.")
    with np.errstate(all="ignore"):
        shares = model.memberships(stored.fitted.params[root], data).tolist()
    return [
        {**row, **{f"component{k}": finite(share) for k, share in enumerate(each, start=1)}}
        for row, each in zip(data.records(), shares, strict=True)
    ]

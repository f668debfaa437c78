"""The Python API's predictions."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tracker import limits
from tracker.api.arguments import by_column
from tracker.api.inference import load, spreading
from tracker.arrays import Floats
from tracker.batches.cluster import Where
from tracker.batches.plan import checked_request, checked_seed
from tracker.batches.pool import Progress
from tracker.data.observations import COVARIATE
from tracker.errors import InputError, pick
from tracker.inference import bounds, targets
from tracker.inference.bounds import Bounds
from tracker.inference.fitted import Fitted
from tracker.models import factors
from tracker.models.curves import Curves
from tracker.models.factors import Condition, Level
from tracker.models.model import Model
from tracker.store.address import Target
from tracker.store.records.roots import AccelerationRecord, Prediction
from tracker.store.values import finite, many

MOST_CONDITIONS = 12  # for each to get its acceleration factor; of more, the mildest and the harshest do


def in_use(model: Model, covariate: float | None, at: Mapping[str, object]) -> Condition:
    """The checked condition at which to predict."""
    if not model.factors and (at or covariate is not None):
        raise InputError(f"The {model.name} model has no covariate.")
    if model.needs.covariate and covariate is None and not at:
        raise InputError(f"The {model.name} model depends on its covariate: give --covariate VALUE.")
    if covariate is not None:
        if at or len(model.factors) > 1:
            raise InputError(
                "Give each covariate by its name, with --at COLUMN=VALUE, and leave out --covariate."
            )
        at = {model.factors[0].column: covariate}
    return factors.condition(model.factors, at)


def _require_within_reach(curves: Curves, point: Floats, shares: Sequence[float]) -> None:
    """A life that overflows would be read as that of a share that never fails."""
    lives = curves.quantile(point, np.array(shares))
    if not np.isfinite(lives).all() or (lives == curves.floor(point[0])).all():
        raise InputError(
            "This condition lies too far from those in the data: life there is beyond the range of numbers. "
            "Check its units."
        )


def _accelerations(fitted: Fitted, root: int, use: Condition) -> list[tuple[Condition, targets.Acceleration]]:
    """The factor of each condition in the data against that of use, mildest first."""
    if not fitted.model.accelerates:
        return []
    point, curves = fitted.points([root]), fitted.working.curves

    def median(condition: Condition) -> targets.Quantile:
        return targets.quantile(curves.given(factors.as_covariates(condition)), point[0], 0.5)

    lives = curves.given(fitted.data.covariates).quantile(point, np.array([0.5]))[0]
    tested = factors.tested(fitted.model.factors, fitted.data)
    if len(tested) > MOST_CONDITIONS:
        tested = factors.tested(
            fitted.model.factors, fitted.data.rows(np.array([lives.argmax(), lives.argmin()]))
        )
    found = [(each, targets.Acceleration(median(use), median(each))) for each in tested if each != use]
    return sorted(found, key=lambda pair: pair[1].at(point)[0])


def _factor_records(conditions: Sequence[Condition], found: Sequence[Bounds]) -> list[AccelerationRecord]:
    return [
        {"at": condition, "factor": finite(each.estimate), "lower": each.lower, "upper": each.upper}
        for condition, each in zip(conditions, found, strict=True)
    ]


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
    at: Mapping[str, Level] | str | Iterable[str] | None = None,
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

    With neither `quantiles` nor `times`, B1 and B10. `at` gives each covariate's value in use. The rest
    are the options of `tracker predict`.
    """
    at_times = [limits.real("A time", time) for time in many(times)]
    shares = [_between_0_and_1("A quantile", share) for share in many(quantiles)] or (
        [] if at_times else [0.01, 0.1]
    )
    method, side = pick("method", method, bounds.METHODS), pick("side", side, bounds.SIDES)
    level = _between_0_and_1("The level", level, 0.5 if side != "both" else 0)
    where, number = Where(workers, scheduler, client), checked_seed(seed)
    count, drawn = checked_request(resamples=resamples).resamples, method == "bootstrap"
    stored, first = load(db, fit, model, root)
    fitted = stored.fitted
    columns = [factor.column for factor in fitted.model.factors]
    use = in_use(fitted.model, covariate, by_column("--at", "VALUE", at, columns))
    if not fitted.model.has_cdf:
        raise InputError(f"{fitted.model.name} needs a cdf method to predict.")
    curves = fitted.working.curves.given(factors.as_covariates(use))
    if use:
        _require_within_reach(curves, fitted.points([first]), [*shares, 0.5])
    if drawn and bounds.cut_short(fitted, first):
        warnings.warn(
            "The data end before the failures had stopped. With right truncation or a limited population, "
            "bootstrap bounds are then too narrow. Prefer --method profile.",
            stacklevel=2,
        )
    asked: list[tuple[float | None, float | None]] = [(share, None) for share in shares]
    asked += [(None, time) for time in at_times]
    named = use.get(COVARIATE, covariate)
    rows: list[Prediction] = []
    with spreading(method, where, progress) as spread, np.errstate(all="ignore"):
        for each in fitted.contenders if root is None else [first]:
            point, accelerations = fitted.points([each]), _accelerations(fitted, each, use)
            wanted: list[targets.Target] = [targets.quantile(curves, point[0], share) for share in shares]
            wanted += [targets.Reliability(curves, time) for time in at_times]
            wanted += [target for _, target in accelerations]
            found = bounds.bounds(
                fitted, each, wanted, method, level, side, count, np.random.SeedSequence(number), spread
            )
            role = stored.record["roots"][each - 1]
            rows += [
                {
                    "root": role["root"],
                    "kind": role["kind"],
                    "chosen": role["chosen"],
                    "rival": role["rival"],
                    "spurious": role["spurious"],
                    "quantile": quantile,
                    "time": time,
                    "covariate": None if isinstance(named, str) else named,
                    "estimate": finite(result.estimate),
                    "lower": result.lower,
                    "upper": result.upper,
                    "no_maximum": result.no_maximum,
                    "level": level,
                    "method": method,
                    "side": side,
                    "resamples": count if drawn else None,
                    "seed": str(number) if drawn else None,
                    "at": use,
                    "acceleration": _factor_records([at for at, _ in accelerations], found[len(asked) :]),
                }
                for (quantile, time), result in zip(asked, found, strict=False)
            ]
    return [row for place in range(len(asked)) for row in rows[place :: len(asked)]]

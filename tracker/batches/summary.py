"""The summary of a batch's study, cell by cell, against the truth where the data were simulated.

A cell is one planned fit on all the replicates of one kind of dataset.
"""

from collections.abc import Sequence
from math import nan, sqrt
from typing import Any

import numpy as np

from tracker.batches.planning.plan import wanted_bounds
from tracker.errors import InputError
from tracker.inference import study
from tracker.inference.closed_form import wilson
from tracker.models import factors
from tracker.roots.rules import CONCERNS, VERDICTS
from tracker.store.batch_results import (
    BoundKind,
    Cell,
    ParameterEstimate,
    PValue,
)
from tracker.store.estimates import StoredBounds
from tracker.store.records import (
    BoundSummary,
    CellSummary,
    EstimatorSummary,
    Rate,
    TestCalibration,
    as_rate,
    ties_in,
)
from tracker.store.studies import TestKind
from tracker.store.values import finite
from tracker.studies import measures
from tracker.studies.simulation import Recipe

_USUAL = (0.1, 0.95, "both")  # the quantile, level and side of the bounds in `b10_coverage`


def _mcse(share: float | None, fits: int) -> float | None:
    return None if share is None or fits < 2 else sqrt(share * (1 - share) / fits)


@np.errstate(all="ignore")
def _estimator(estimates: list[ParameterEstimate], truth: float | None) -> EstimatorSummary:
    values, errors = np.array(estimates, dtype=float).T
    found, covering = study.estimator(values, errors, truth), int(np.isfinite(errors).sum())
    departures = values if truth is None else study.errors_of(values, truth)
    return {
        "truth": found.truth,
        "mean": found.mean,
        "median": found.median,
        "sd": finite(found.sd),
        "bias": found.bias,
        "rmse": finite(found.rmse),
        "coverage": found.coverage,
        "skewness": found.skewness,
        "normality_p": found.normality_p,
        "fits": len(values),
        "coverage_fits": covering,
        "mcse": {
            "mean": finite(measures.mean(departures).mcse),
            "sd": finite(measures.deviation(departures).mcse),
            "rmse": None if truth is None else finite(measures.root_mean_square(departures).mcse),
            "coverage": _mcse(found.coverage, covering),
        },
    }


def _calibration(test: TestKind, p_values: list[PValue]) -> TestCalibration:
    found = study.calibration(*np.array(p_values).T)
    return {
        "statistic": test.statistic,
        "method": test.method,
        "information": test.information,
        "p_values": len(p_values),
        "size": as_rate(found.size),
        "uniformity": found.uniformity,
        "uniformity_p": found.uniformity_p,
        "mcse": _mcse(found.size["rate"], len(p_values)),
        "resamples": test.resamples,
    }


def summarize(cell: Cell) -> CellSummary:
    """A cell's shares of each verdict and concern, and how its estimators, tests and bounds perform."""
    about, done, truth = cell.about, cell.states["done"], cell.truth
    options = about["options"]

    def share(count: int) -> float | None:
        return count / done if done else None

    sorts = {key: cell.fits_with[key] for key in ("several_maxima", "spurious_maxima", "saddles")}
    counts = {
        **{key: cell.verdicts[key] for key in VERDICTS},
        **{key: cell.concerns[key] for key in CONCERNS},
        **sorts,
    }
    usual = {kind.method: found for kind, found in cell.bounds.items() if kind[1:] == _USUAL}
    b10 = truth.get("B10")
    return {
        "cell": about["cell"],
        "name": about["name"],
        "model": about["model"],
        "components": about["components"],
        "n": about["recipe"]["n"] if about["recipe"] else about["units"],
        "fix": options["fix"],
        "solvers": options["solvers"],
        "starts": options["starts"],
        "rule": options["rule"],
        "fits": cell.states.total(),
        "done": done,
        "failed": cell.states["failed"],
        "pending": cell.states["pending"],
        "verdicts": {verdict: share(cell.verdicts[verdict]) for verdict in VERDICTS},
        "several_maxima": share(cell.fits_with["several_maxima"]),
        "spurious_maxima": share(cell.fits_with["spurious_maxima"]),
        "saddles": share(cell.fits_with["saddles"]),
        "params": {
            name: _estimator(estimates, truth.get(name))
            for name, estimates in cell.estimates.items()
            if name not in options["fix"]
        },
        "b10_coverage": {}
        if b10 is None
        else {method: _coverage(found, b10) for method, found in usual.items()},
        "tests": [_calibration(test, list(by_fit.values())) for test, by_fit in cell.p_values.items()],
        "regress": options.get("regress", {}),
        **ties_in(options),
        "concerns": {concern: share(cell.concerns[concern]) for concern in CONCERNS},
        "bounds": _bound_misses(cell),
        "arm": about["arm"],
        "overridden": cell.fits_with["overridden"],
        "no_estimate": cell.fits_with["no_estimate"],
        "b10_fits": {} if b10 is None else {method: len(found) for method, found in usual.items()},
        "mcse": {key: _mcse(share(count), done) for key, count in counts.items()},
    }


# How often bounds miss the truth


def _true_life(stored: dict[str, Any], quantile: float, at: dict[str, object]) -> float:
    """The true quantile of a simulation at the condition `at`. NaN if it is unknown: a summary runs no user's code."""
    if quantile == 0.1 and stored["b10"] is not None:
        return float(stored["b10"])
    recipe = Recipe(**stored)
    try:
        model = recipe.make_model({})
        curves = model.curves.given(factors.as_covariates(factors.condition(model.factors, at)))
    except InputError:
        return nan
    with np.errstate(all="ignore"):
        return float(curves.quantile(np.array([recipe.params]), np.array([quantile]))[0, 0])


def _bound_summary(
    kind: BoundKind, found: Sequence[StoredBounds], fits: int, truth: float, at: dict[str, Any]
) -> BoundSummary:
    sides = [side for side in ("lower", "upper") if kind.side in (side, "both")]
    misses = {
        side: as_rate(wilson(fits - sum(each.holds(side, truth) for each in found), fits)) for side in sides
    }
    return {
        "method": kind.method,
        "quantile": kind.quantile,
        "level": kind.level,
        "side": kind.side,
        "truth": finite(truth),
        "lower_misses": misses.get("lower"),
        "upper_misses": misses.get("upper"),
        "not_found": fits - sum("not-found" not in each.missing.values() for each in found),
        "fits": fits,
        "at": at,
    }


def _bound_misses(cell: Cell) -> list[BoundSummary]:
    """How often each planned bound misses the truth, over every fit that is done, whether or not it gave a bound."""
    recipe, fits = cell.about["recipe"], cell.states["done"]
    if not recipe or not fits:
        return []
    summaries = []
    for asked in map(wanted_bounds, cell.about["options"]["bounds"]):
        for quantile in asked.quantiles:
            kind = BoundKind(asked.request.method, quantile, asked.request.level, asked.request.side)
            if not np.isnan(truth := _true_life(recipe, quantile, dict(asked.at))):
                summaries.append(_bound_summary(kind, cell.bounds.get(kind, []), fits, truth, dict(asked.at)))
    return summaries


def _coverage(found: Sequence[StoredBounds], truth: float) -> Rate:
    """The share of these two-sided bounds that hold the truth."""
    return as_rate(
        wilson(sum(each.holds("lower", truth) and each.holds("upper", truth) for each in found), len(found))
    )

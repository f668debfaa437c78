"""The summary of a batch, cell by cell, against the truth where the data were simulated.

A cell is one planned fit on all the replicates of one kind of dataset.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, nan

import numpy as np

from tracker.batches.planning.plan import wanted_bounds
from tracker.batches.planning.simulation import Recipe
from tracker.errors import InputError
from tracker.inference import study
from tracker.inference.closed_form import wilson
from tracker.models import factors
from tracker.models.request import ModelRequest
from tracker.roots.rules import CONCERNS, VERDICTS
from tracker.store.batch_results import (
    BoundKind,
    Cell,
    CellAbout,
    CellRecipe,
    ParameterEstimate,
    StoredBounds,
    TestKind,
)
from tracker.store.records import BoundSummary, CellSummary, EstimatorSummary, Rate, TestCalibration, as_rate
from tracker.store.values import finite

_USUAL = (0.1, 0.95, "both")  # the quantile, level and side of the bounds in `b10_coverage`
_MOST_RELABELLED = 6  # components, whose every order is tried


def _relabelled(request: ModelRequest, truth: dict[str, float]) -> dict[str, float]:
    """The true values, with the components in the order that best suits the fixed values, which keep their numbers."""
    model, unfixed = request.make(), replace(request, fix={}).make()
    names, held = model.parameters.names, model.parameters.held
    points = unfixed.geometry.arrangements(np.array([truth[name] for name in names]))
    distances = np.abs(points - model.parameters.pin(points))[:, held].sum(axis=1)
    nearest = points[distances.argmin()]
    return dict(zip(names, model.geometry.order(nearest[None])[0].tolist(), strict=True))


def truth_of(about: CellAbout) -> dict[str, float]:
    """The true values that a cell's fits estimate, by name. It is empty unless the data were simulated.

    It has B10 where that is known. If the fitted model is the simulated one it has the parameters too, with the
    components in the fitted model's order.
    """
    recipe, truth, options = about["recipe"], about["true_params"], about["options"]
    if not recipe:
        return {}
    life = {} if recipe["b10"] is None else {"B10": recipe["b10"]}
    drawn = (recipe["model"], recipe["components"], recipe.get("regress", {}))
    if drawn != (about["model"], about["components"], options.get("regress", {})):
        return life
    if options["fix"] and 1 < about["components"] <= _MOST_RELABELLED and not options.get("causes"):
        try:
            truth = _relabelled(ModelRequest(about["model"], about["components"], options["fix"]), truth)
        except InputError:  # only the user's code could say which component is which
            return life
    return {**truth, **life}


def _estimator(estimates: list[ParameterEstimate], truth: float | None) -> EstimatorSummary:
    values, errors = np.array(estimates, dtype=float).T
    found = study.estimator(values, errors, truth)
    return {
        "truth": found.truth,
        "mean": found.mean,
        "median": found.median,
        "sd": found.sd,
        "bias": found.bias,
        "rmse": found.rmse,
        "coverage": found.coverage,
        "skewness": found.skewness,
        "normality_p": found.normality_p,
    }


def _calibration(test: TestKind, p_values: list[float]) -> TestCalibration:
    found = study.calibration(np.array(p_values))
    return {
        "statistic": test.statistic,
        "method": test.method,
        "information": test.information,
        "p_values": len(p_values),
        "size": as_rate(found.size),
        "uniformity": found.uniformity,
        "uniformity_p": found.uniformity_p,
    }


def summarize(cell: Cell) -> CellSummary:
    """A cell's shares of each verdict and concern, and how its estimators, tests and bounds perform."""
    about, done, truth = cell.about, cell.states["done"], truth_of(cell.about)
    options = about["options"]

    def share(count: int) -> float | None:
        return count / done if done else None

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
        "b10_coverage": _b10_coverage(cell, truth["B10"]) if "B10" in truth else {},
        "tests": [_calibration(test, list(by_fit.values())) for test, by_fit in cell.p_values.items()],
        "regress": options.get("regress", {}),
        "concerns": {concern: share(cell.concerns[concern]) for concern in CONCERNS},
        "bounds": _bound_misses(cell),
    }


# How often bounds miss the truth


def _true_life(stored: CellRecipe, quantile: float, at: dict[str, object]) -> float:
    """The true quantile of a simulation at the condition `at`. NaN if it is unknown: a summary runs no user's code."""
    if quantile == 0.1 and stored["b10"] is not None:
        return stored["b10"]
    recipe = Recipe(**stored)  # type: ignore[call-arg]
    try:
        model = recipe.make_model({})
        curves = model.curves.given(factors.as_covariates(factors.condition(model.factors, at)))
    except InputError:
        return nan
    with np.errstate(all="ignore"):
        return float(curves.quantile(np.array([recipe.params]), np.array([quantile]))[0, 0])


def _end(found: StoredBounds, side: str) -> float:
    """One end of stored bounds. An end that was not found is NaN, which counts as a miss."""
    value = found.lower if side == "lower" else found.upper
    if value is not None:
        return value
    why = found.missing.get(side)
    if why == "not-found":
        return nan
    return inf if why == "never" or side == "upper" else -inf


def _holds(found: StoredBounds, side: str, truth: float) -> bool:
    return _end(found, side) <= truth if side == "lower" else _end(found, side) >= truth


def _bound_summary(kind: BoundKind, found: Sequence[StoredBounds], fits: int, truth: float) -> BoundSummary:
    sides = [side for side in ("lower", "upper") if kind.side in (side, "both")]
    misses = {
        side: as_rate(wilson(fits - sum(_holds(each, side, truth) for each in found), fits)) for side in sides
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
                summaries.append(_bound_summary(kind, cell.bounds.get(kind, []), fits, truth))
    return summaries


def _b10_coverage(cell: Cell, truth: float) -> dict[str, Rate]:
    """By method, the share of two-sided 95% bounds on B10 that hold the truth, among those at the choice in force."""
    rates = {}
    for kind, found in cell.bounds.items():
        kept = [each for each in found if each.in_force]
        if kind[1:] == _USUAL and kept:
            held = sum(_holds(each, "lower", truth) and _holds(each, "upper", truth) for each in kept)
            rates[kind.method] = as_rate(wilson(held, len(kept)))
    return rates

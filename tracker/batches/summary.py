"""The summary of a batch, cell by cell, against the truth where the data were simulated."""

from dataclasses import replace

import numpy as np

from tracker.batches import coverage
from tracker.inference import study
from tracker.models.request import ModelRequest
from tracker.roots.rules import CONCERNS, VERDICTS
from tracker.store.batch_results import Cell, CellAbout, ParameterEstimate, TestKind
from tracker.store.records import CellSummary, EstimatorSummary, TestCalibration, as_rate


def _relabelled(request: ModelRequest, truth: dict[str, float]) -> dict[str, float]:
    """The truth under the labels that suit the fixed values best, since those keep their components' numbers."""
    model, unfixed = request.make(), replace(request, fix={}).make()
    names, held = model.parameters.names, model.parameters.held
    points = unfixed.geometry.arrangements(np.array([truth[name] for name in names]))
    nearest = points[np.abs(points - model.parameters.pin(points))[:, held].sum(axis=1).argmin()]
    return dict(zip(names, model.geometry.order(nearest[None])[0].tolist(), strict=True))


def truth_of(about: CellAbout) -> dict[str, float]:
    """The true parameters, if the fitted model has them, with components in that model's order."""
    recipe, truth, options = about["recipe"], about["true_params"], about["options"]
    if not recipe:
        return {}
    life = {} if recipe["b10"] is None else {"B10": recipe["b10"]}
    drawn = (recipe["model"], recipe["components"], recipe.get("regress", {}))
    if drawn != (about["model"], about["components"], options.get("regress", {})):
        return life
    if options["fix"] and 1 < about["components"] <= 6 and not options.get("causes"):
        truth = _relabelled(ModelRequest(about["model"], about["components"], options["fix"]), truth)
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
        "b10_coverage": coverage.of_b10(cell, truth["B10"]) if "B10" in truth else {},
        "tests": [_calibration(test, list(by_fit.values())) for test, by_fit in cell.p_values.items()],
        "regress": options.get("regress", {}),
        "concerns": {concern: share(cell.concerns[concern]) for concern in CONCERNS},
        "bounds": coverage.misses(cell),
    }

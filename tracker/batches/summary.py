"""The summary of a batch, cell by cell, against the truth where the data were simulated."""

from itertools import permutations

import numpy as np

from tracker.inference import study
from tracker.models.catalog import MODELS, make_model
from tracker.roots.choose import VERDICTS
from tracker.store.queries.cells import Cell, CellAbout, Estimate, TestKind
from tracker.store.records.batches import CellSummary, EstimatorSummary, TestCalibration
from tracker.store.records.search import as_rate


def _relabelled(truth: dict[str, float], order: tuple[int, ...]) -> dict[str, float]:
    def source(name: str) -> str:
        stem = name.rstrip("0123456789")
        return name if stem == name or name in ("t0", "v0") else f"{stem}{order[int(name[len(stem) :]) - 1]}"

    return {name: truth[source(name)] for name in truth}


def truth_of(about: CellAbout) -> dict[str, float]:
    """The true parameters, if the fitted model has them, with components in that model's order."""
    recipe, truth, fix = about["recipe"], about["true_params"], about["options"]["fix"]
    if not recipe:
        return {}
    life = {} if recipe["b10"] is None else {"B10": recipe["b10"]}
    if (recipe["model"], recipe["components"]) != (about["model"], about["components"]):
        return life
    if fix and 1 < about["components"] <= 6 and about["model"] in MODELS:
        model = make_model(about["model"], about["components"], fix)
        labellings = (_relabelled(truth, order) for order in permutations(range(1, model.components + 1)))
        nearest = min(labellings, key=lambda each: sum(abs(each.get(key, v) - v) for key, v in fix.items()))
        ordered = model.order(np.array([[nearest[name] for name in model.names]]))[0]
        truth = dict(zip(model.names, ordered.tolist(), strict=True))
    return {**truth, **life}


def _estimator(estimates: list[Estimate], truth: float | None) -> EstimatorSummary:
    values, errors = np.array(estimates, dtype=float).T
    found = study.estimator(values, errors, truth)
    return {
        "truth": found["truth"],
        "mean": found["mean"],
        "median": found["median"],
        "sd": found["sd"],
        "bias": found["bias"],
        "rmse": found["rmse"],
        "coverage": found["coverage"],
        "skewness": found["skewness"],
        "normality_p": found["normality_p"],
    }


def _calibration(test: TestKind, p_values: list[float]) -> TestCalibration:
    found = study.calibration(np.array(p_values))
    return {
        "statistic": test.statistic,
        "method": test.method,
        "information": test.information,
        "p_values": found["p_values"],
        "size": as_rate(found["size"]),
        "uniformity": found["uniformity"],
        "uniformity_p": found["uniformity_p"],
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
        "b10_coverage": {
            method: as_rate(study.coverage(np.array(ends, dtype=float), truth["B10"]))
            for method, ends in cell.bounds.items()
            if "B10" in truth
        },
        "tests": [_calibration(test, list(by_fit.values())) for test, by_fit in cell.p_values.items()],
    }

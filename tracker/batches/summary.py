"""The summary of a batch, cell by cell, against the truth where the data were simulated."""

from itertools import permutations

import numpy as np

from tracker.inference import study
from tracker.models.catalog import MODELS, make_model
from tracker.roots.choose import VERDICTS
from tracker.store.queries.cells import Cell
from tracker.store.values import Record


def _relabelled(truth: Record, order: tuple[int, ...]) -> Record:
    def source(name: str) -> str:
        stem = name.rstrip("0123456789")
        return name if stem == name or name in ("t0", "v0") else f"{stem}{order[int(name[len(stem) :]) - 1]}"

    return {name: truth[source(name)] for name in truth}


def truth_of(about: Record) -> Record:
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


def summarize(cell: Cell) -> Record:
    about, done, truth = cell.about, cell.states["done"], truth_of(cell.about)

    def share(count: int) -> float | None:
        return count / done if done else None

    estimates = {name: np.array(pairs, dtype=float).T for name, pairs in cell.estimates.items()}
    return {
        **{key: about[key] for key in ("cell", "name", "model", "components")},
        "n": about["recipe"]["n"] if about["recipe"] else about["units"],
        **{key: about["options"][key] for key in ("fix", "solvers", "starts", "rule")},
        "fits": cell.states.total(),
        **{state: cell.states[state] for state in ("done", "failed", "pending")},
        "verdicts": {verdict: share(cell.verdicts[verdict]) for verdict in VERDICTS},
        **{sort: share(cell.having[sort]) for sort in ("several_maxima", "spurious_maxima", "saddles")},
        "params": {
            name: study.estimator(values, errors, truth.get(name))
            for name, (values, errors) in estimates.items()
            if name not in about["options"]["fix"]
        },
        "b10_coverage": {
            method: study.coverage(np.array(ends, dtype=float), truth["B10"])
            for method, ends in cell.bounds.items()
            if "B10" in truth
        },
        "tests": [
            {"statistic": statistic, "method": method, "information": information}
            | study.calibration(np.array(list(p_values.values())))
            for (statistic, method, information), p_values in cell.p_values.items()
        ],
    }

"""How often the verdict is confident where it should not be, and stays so where it should."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from tracker.batches.planning.plan import FitPlan
from tracker.fitting.evidence import Evidence, gather
from tracker.models.vocabulary import NEVER
from tracker.roots.rules import in_region
from tracker.studies.simulation import Recipe

SAMPLES = int(os.environ.get("SAMPLES", 100))
SEED = 2031
NARROW = 0.1  # of the widest spread


def is_clear(fit: Evidence) -> bool:
    return fit.verdict == "clear"


def clear_beside_its_edge(fit: Evidence) -> bool:
    if not is_clear(fit) or fit.chosen is None:
        return False
    never = max(edge.loglik for edge in fit.edges if edge.kind == NEVER)
    return in_region(fit.findings.roots[fit.chosen - 1].loglik - never, 5)


def chooses_narrow(fit: Evidence) -> bool:
    supports = fit.findings.roots[fit.chosen - 1].supports if fit.chosen else ()
    return any(each.spread < NARROW for each in supports)


class Case(NamedTuple):
    truth: Recipe
    model: str
    components: int
    counts: Callable[[Evidence], bool]


def drawn(model: str, params: list[float], n: int, components: int = 1, **seen: Mapping[str, Any]) -> Recipe:
    return Recipe(model, components, {}, params, n, None, seen.get("censor", {}), seen.get("group", {}), None)


BROAD = [0, 1.5, 0.6, 3, 2, 0.4]
CASES = {
    "most never fail: clear beside its edge": Case(
        drawn("limited(weibull)", [0.25, 1, 50], 100, censor={"time": 1000}),
        "weibull",
        2,
        clear_beside_its_edge,
    ),
    "one censored Weibull: clear as limited": Case(
        drawn("weibull", [1.5, 100], 100, censor={"time": 80}), "limited(weibull)", 1, is_clear
    ),
    "one Weibull: clear with two components": Case(drawn("weibull", [2, 100], 100), "weibull", 2, is_clear),
    "one grouped Weibull: clear with two components": Case(
        drawn("weibull", [2, 100], 100, group={"width": 20}), "weibull", 2, is_clear
    ),
    "broad normals, 400: a narrow component": Case(
        drawn("normal", BROAD, 400, 2), "normal", 2, chooses_narrow
    ),
    "broad normals, 3,000: a narrow component": Case(
        drawn("normal", BROAD, 3000, 2), "normal", 2, chooses_narrow
    ),
    "a real narrow tenth of 400: chosen": Case(
        drawn("normal", [0, 3, 0.9, 1, 0.1, 0.1], 400, 2), "normal", 2, chooses_narrow
    ),
    "Perera's population 4: clear": Case(
        drawn("weibull", [2, 0.5, 0.5, 4, 3, 0.5], 100, 2), "weibull", 2, is_clear
    ),
    "Perera's population 5: clear": Case(
        drawn("weibull", [2, 1, 0.5, 8, 4, 0.5], 100, 2), "weibull", 2, is_clear
    ),
}


def outcome(name: str, sample: int) -> bool:
    case = CASES[name]
    data = case.truth.draw(SEED, list(CASES).index(name), sample, {})
    plan = FitPlan(case.model, case.components, tests=()).checked()
    with np.errstate(all="ignore"):
        return case.counts(gather(plan.problem(data, SEED, sample)))


def run() -> None:
    with ProcessPoolExecutor() as pool:
        for name in CASES:
            count = sum(pool.map(outcome, [name] * SAMPLES, range(SAMPLES)))
            print(f"{name}: {count} of {SAMPLES}", flush=True)

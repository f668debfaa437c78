from functools import cache, partial

import numpy as np
import pytest

from tests.models.cases import CASES
from tests.support import searched
from tracker.models.surface import Surface
from tracker.solvers.catalog import suited


def maximum(case, data):
    truth = [dict(zip(case.model.parameters.names, case.params, strict=True))]
    return searched(data, case.name, case.components, start=truth, fix=case.fix or {})[1]


# Every solver suits one of these: a mixture of two Weibulls, and a GEV.
QUICK = [CASES[1], next(case for case in CASES if case.name == "gev-min")]
PAIRS = [
    pytest.param(
        case,
        data,
        found_once,
        solver,
        id=f"{case}-{solver}-{'censored' if censored else 'complete'}",
        marks=() if case in QUICK else pytest.mark.slow,
    )
    for case in CASES
    for censored in (False, True)
    for data in [case.data(3, n=150, censored=censored)]
    for found_once in [cache(partial(maximum, case, data))]
    for solver in suited(case.model, data)
    if censored or solver.startswith("kaylan")
]


@pytest.mark.parametrize(("case", "data", "found_once", "solver"), PAIRS)
def test_every_solver_finds_the_maximum_of_every_model_it_suits(case, data, found_once, solver):
    model, options, best = case.model, {"fix": case.fix or {}}, found_once()
    # A third of a standard error off in every coordinate, which even plain Newton should manage.
    surface = Surface(model, data)
    point = surface.at_params(best.params[None])
    near = surface.coordinates.params(point.theta + 0.3 / np.sqrt(-np.diag(point.raw_hessian[0])))[0]
    start = [dict(zip(model.parameters.names, near, strict=True))]
    findings, reached = searched(data, case.name, case.components, start=start, solvers=[solver], **options)
    assert reached.params == pytest.approx(best.params, rel=1e-6, abs=1e-7)
    assert findings.attempts.iterations[0] > 0

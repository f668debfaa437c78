import numpy as np
import pytest
from scipy import stats

from tests.support import evidence
from tracker.data.dataset import load
from tracker.models.catalog import make_model
from tracker.models.outcome import Outcome
from tracker.roots.verify import Chunk, attempt
from tracker.solvers import driver
from tracker.solvers.em import EM
from tracker.solvers.safeguarded import Safeguarded

PERERA = load("example:perera-1").observations
ROCKETTE_STARTS = [{"scale": scale, "shape": shape} for scale, shape in [(8, 2), (8, 6), (4, 2), (4, 6)]]


@pytest.mark.parametrize(
    ("solver", "successes"),
    [("newton", [False, False, False, True]), ("safeguarded", [True] * 4), ("em", [True] * 4)],
)
def test_rockette_from_the_starts_of_hirose_and_komori(solver, successes):
    fit = evidence("example:rockette", solvers=[solver], start=ROCKETTE_STARTS)
    assert (fit.findings.reached == 1).tolist() == successes
    assert fit.findings.roots[0].params == pytest.approx([4.31300, 5.53935], abs=1e-5)


@pytest.mark.parametrize("solver", [Safeguarded(), EM(max_iterations=30)])
def test_climbers_never_descend_and_keep_every_iterate(solver):
    model = make_model("weibull", 2)
    starts = model.random_starts(PERERA, 20, np.random.default_rng(3))
    paths = driver.run(solver, model, PERERA, starts)
    for start, end, trace in zip(starts, paths.end, paths.traces, strict=True):
        assert trace["iteration"].tolist() == list(range(len(trace)))
        assert trace["params"][0] == pytest.approx(start)
        assert trace["params"][-1] == pytest.approx(end)
        assert trace["loglik"] == pytest.approx(model.derivatives(trace["params"], PERERA).value)
        assert (np.diff(trace["loglik"]) > -1e-9).all()


def test_an_em_step_for_normals_is_the_textbook_one():
    x, start = PERERA.lower, np.array([1.0, 0.5, 0.6, 3.0, 1.0, 0.4])
    member = np.array([0.6 * stats.norm.pdf(x, 1, 0.5), 0.4 * stats.norm.pdf(x, 3, 1)])
    member /= member.sum(axis=0)
    mean = member @ x / member.sum(axis=1)
    variance = (member * (x - mean[:, None]) ** 2).sum(axis=1) / member.sum(axis=1)
    paths = driver.run(EM(max_iterations=1), make_model("normal", 2), PERERA, start[None])
    expected = np.column_stack([mean, np.sqrt(variance), member.mean(axis=1)]).ravel()
    assert paths.end[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("solver", "outcome"),
    [(EM(least_gain=0.5), Outcome.STALLED), (Safeguarded(max_iterations=1), Outcome.ITERATION_LIMIT)],
)
def test_a_solver_that_stops_short_has_found_no_root(solver, outcome):
    start = np.array([[1.0, 0.5, 0.5, 1.0, 4.0, 0.5]])
    attempts = attempt(Chunk(solver, np.array([0]), start), make_model("weibull", 2), PERERA)
    assert attempts.outcome.tolist() == [outcome]

import numpy as np
import pytest
from scipy import stats

from tests.support import evidence, searched
from tracker.data.observations import Observations
from tracker.models.coordinates import Coordinates, SquareRoots
from tracker.models.request import make_model
from tracker.models.surface import Surface
from tracker.models.vocabulary import Outcome
from tracker.reading.dataset import load
from tracker.roots.search import search
from tracker.roots.starts import SearchOptions
from tracker.roots.verify import Chunk, attempt
from tracker.solvers.catalog import make_solver
from tracker.solvers.continuation import Euler, PredictorCorrector
from tracker.solvers.fixed_point import EM, FirstScheme, SecondScheme
from tracker.solvers.newton import Safeguarded, Shifted

PERERA = load("example:perera-1").observations
ROCKETTE_STARTS = [{"scale": scale, "shape": shape} for scale, shape in [(8, 2), (8, 6), (4, 2), (4, 6)]]


@pytest.mark.parametrize(
    ("solver", "successes"),
    [
        ("newton", [False, False, False, True]),
        ("safeguarded", [True] * 4),
        ("em", [True] * 4),
        ("simplex", [True] * 4),
    ],
)
def test_rockette_from_the_starts_of_hirose_and_komori(solver, successes):
    fit = evidence("example:rockette", solvers=[solver], start=ROCKETTE_STARTS)
    assert (fit.findings.reached == 1).tolist() == successes
    assert fit.findings.roots[0].params == pytest.approx([4.31300, 5.53935], abs=1e-5)


@pytest.mark.parametrize("solver", [Safeguarded(), EM(max_iterations=30)])
def test_climbers_never_descend_and_keep_every_iterate(solver):
    model = make_model("weibull", 2)
    starts = model.starts.random(PERERA, 20, np.random.default_rng(3))
    paths = solver.solve(model, PERERA, starts)
    for start, end, trace in zip(starts, paths.end, paths.traces, strict=True):
        assert trace["iteration"].tolist() == list(range(len(trace)))
        assert trace["params"][0] == pytest.approx(start)
        assert trace["params"][-1] == pytest.approx(end)
        assert trace["loglik"] == pytest.approx(model.likelihood.derivatives(trace["params"], PERERA).value)
        assert (np.diff(trace["loglik"]) > -1e-9).all()


def test_an_em_step_for_normals_is_the_textbook_one():
    x, start = PERERA.lower, np.array([1.0, 0.5, 0.6, 3.0, 1.0, 0.4])
    member = np.array([0.6 * stats.norm.pdf(x, 1, 0.5), 0.4 * stats.norm.pdf(x, 3, 1)])
    member /= member.sum(axis=0)
    mean = member @ x / member.sum(axis=1)
    variance = (member * (x - mean[:, None]) ** 2).sum(axis=1) / member.sum(axis=1)
    paths = EM(max_iterations=1).solve(make_model("normal", 2), PERERA, start[None])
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


def test_continuation_succeeds_from_at_least_three_of_the_four_starts():
    fit = evidence("example:rockette", solvers=["continuation"], start=ROCKETTE_STARTS)
    assert (fit.findings.reached == 1).sum() >= 3


def test_continuation_keeps_to_its_curve_and_passes_turning_points():
    model = make_model("weibull", 2)
    starts = model.starts.random(PERERA, 30, np.random.default_rng(0))
    paths = PredictorCorrector(max_iterations=150).solve(model, PERERA, starts)
    surface, turned = Surface(model, PERERA, Coordinates), 0
    for trace in paths.traces:
        on_curve = surface.at_params(trace["params"][: max(1, len(trace) - 1)])
        score = on_curve.raw_gradient * on_curve.scale[0]
        remaining = score @ score[0] / (score[0] @ score[0])  # 1 - t
        assert np.abs(score - np.outer(remaining, score[0])).max() < 0.02 * np.abs(score).max()
        turned += len(set(np.sign(np.linalg.det(on_curve.hessian)))) > 1
    assert turned


def test_naive_continuation_is_equation_5_with_the_first_score():
    model, data = make_model("weibull"), load("example:rockette").observations
    theta = np.array([[6.0, 4.0]])
    path = Euler().solve(model, data, theta).traces[0]["params"]
    first = model.likelihood.derivatives(theta, data).gradient[0]
    for _ in range(10):
        theta = theta - 0.1 * np.linalg.solve(model.likelihood.derivatives(theta, data).hessian[0], first)
    assert (len(path), path[-1]) == (11, pytest.approx(theta[0]))


@pytest.mark.parametrize("scheme", [FirstScheme, SecondScheme])
def test_a_kaylan_harris_step_is_the_thesis_equations(scheme):
    x, (c, theta, p) = PERERA.lower, np.array([[3.0, 1.5], [1.0, 2.5], [0.45, 0.55]])[:, :, None]
    own = stats.weibull_min.pdf(x, c, scale=theta)
    ratio = own / (p * own).sum(axis=0)
    shape = ratio.sum(axis=1) / (ratio * np.log(x / theta) * ((x / theta) ** c - 1)).sum(axis=1)  # 2.7
    scale = ((ratio * x**c).sum(axis=1) / ratio.sum(axis=1)) ** (1 / c[:, 0])  # 2.8
    gap = ratio[0] - ratio[1]
    weight = p[0, 0] * ratio[0].mean() if scheme is FirstScheme else p[0, 0] + gap.sum() / (gap @ gap)
    surface = Surface(make_model("weibull", 2), PERERA, Coordinates)
    point = surface.at_params(np.hstack([c, theta, p]).reshape(1, 6))
    expected = [shape[0], scale[0], weight, shape[1], scale[1]]
    assert scheme().trial(surface, point, np.array([0]))[0] == pytest.approx(expected)


def test_the_shift_makes_the_largest_eigenvalue_minus_five():
    surface = Surface(make_model("weibull", 2), PERERA, SquareRoots)
    point = surface.at_params(np.array([[2.0, 3.0, 0.5, 3.0, 0.9, 0.5]]))  # not concave: Perera, section 2.6
    hessian = point.raw_hessian[0]
    largest = np.linalg.eigvalsh(hessian)[-1]
    assert largest > 0
    for failures, matrix in enumerate([hessian, hessian - (largest + 5) * np.eye(5)]):
        step = Shifted().trial(surface, point, np.array([failures])) - point.theta
        assert step[0] == pytest.approx(-np.linalg.solve(matrix, point.raw_gradient[0]))


def test_the_closed_form_m_step_maximizes_q():
    model = make_model("perturbed-weibull", fix={"cutoff": 1, "shape": 2})
    data, anchor = load("example:perturbed-simulated").observations, np.array([[2.0, 1.5, 0.6]])
    assert model.mixing.expected(model.mixing.m_step(anchor, data), anchor, data).gradient[
        0, 1:
    ] == pytest.approx(0, abs=1e-9)


def test_a_chain_marks_its_stages(cli):
    chain = ["--solver", "Simplex+Continuation+Newton", "--start", "scale=8,shape=2"]
    fit = cli.json("fit", "example:rockette", *chain)
    stages = [row["stage"] for row in cli.json("trace", 1, 1)]
    assert list(dict.fromkeys(stages)) == ["simplex", "continuation", "newton"]
    assert (
        fit["search"]["solvers"]["simplex+continuation+newton"]["links"][1]["links"][0]["links"][0]["delta"]
        == 0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("beta", [2, 8])
@pytest.mark.parametrize("n", [10, 50])
def test_no_interior_maximum_of_the_profile_grid_is_missed(n, beta):
    model, compared = make_model("gev-min"), 0

    def shapes_at_maxima(data, seed, solver=None):
        any_start = list(model.starts.estimates(data)[:1])
        options = SearchOptions([make_solver(solver)], user=any_start) if solver else SearchOptions()
        roots = search(model, data, options, seed).roots
        return [root.params[2] for root in roots if root.kind == "maximum" and root.params[2] < 1]

    for sample in range(6):
        seed = np.random.SeedSequence([1994, n, beta, sample])
        data = Observations.of(np.random.default_rng(seed).weibull(beta, n))
        if grid := shapes_at_maxima(data, seed, "profile-grid"):
            compared += 1
            assert np.isclose(shapes_at_maxima(data, seed), grid[0], atol=1e-4).any()
            assert np.isclose(shapes_at_maxima(data, seed, "gumbel-continuation"), grid[0], atol=1e-4).any()
    assert compared


def test_a_step_that_is_halved_to_nothing_ends_the_attempt():
    """So long after entry, rounding hides the last of the climb."""
    lives = np.random.default_rng(0).exponential(100, 40)
    findings, best = searched(Observations.of(lives + 1e6, entry=np.full(40, 1e6)), "exponential")
    assert best.params == pytest.approx([lives.mean()])
    assert Outcome.ITERATION_LIMIT not in findings.attempts.outcome
    assert findings.attempts.iterations.max() < 100

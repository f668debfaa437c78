"""A user's solvers, start schemes and rules, and SciPy's optimisers."""

from copy import copy, deepcopy

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

import tracker
from tests.methods.made_up import NELDER, PERERA_ROOTS, ROCKETTE, regular_roots
from tests.support import evidence, numerical_gradient
from tracker.data.observations import Observations
from tracker.models.request import make_model
from tracker.models.surface import Surface
from tracker.solvers.catalog import SOLVER, make_solver
from tracker.solvers.problem import SCIPY_METHODS, Problem
from tracker.testing import check_solver

LIVES = [3.1, 4.6, 5.6, 6.8]
PERERA = {"data": "example:perera-1", "components": 2, "seed": 1}


def newton(problem, x, steps=30):
    for _ in range(steps):
        x = x - np.linalg.solve(problem.hessian(x), problem.gradient(x))
        problem.record(x)
    return x


def test_a_problem_is_the_likelihood_in_unconstrained_coordinates():
    problem = Problem(make_model("weibull", 2, {"shape1": 1.5}), Observations.of(LIVES))
    x = problem.point({"scale1": 3, "weight1": 0.25, "shape2": 4, "scale2": 6})
    assert dict(zip(problem.names, np.exp(x), strict=True)) == pytest.approx(
        {"scale1": 3, "weight1": 1 / 3, "shape2": 4, "scale2": 6}
    )
    assert list(problem.params(x).values()) == pytest.approx([1.5, 3, 0.25, 4, 6, 0.75])
    density = (
        stats.weibull_min.pdf(LIVES, 1.5, scale=3) / 4 + stats.weibull_min.pdf(LIVES, 4, scale=6) * 3 / 4
    )
    assert problem.loglik(x) == pytest.approx(np.log(density).sum())
    assert problem.gradient(x) == pytest.approx(numerical_gradient(problem.loglik, x, 1e-6), abs=1e-6)
    assert problem.hessian(x) == pytest.approx(numerical_gradient(problem.gradient, x, 1e-6), abs=1e-6)
    assert problem.loglik(x + 1000) == problem.loglik(x * np.nan) == -np.inf


def test_the_attempts_traces_and_rates_of_a_users_solver_stand_beside_ours(module, cli):
    module(NELDER)
    solvers = ["mine:nelder", "safeguarded", "mine:nelder(tol=1)+newton"]
    fit = tracker.fit("example:rockette", solvers=solvers, starts=3, seed=1)
    assert fit["roots"][0]["params"] == pytest.approx(ROCKETTE, rel=1e-5)
    assert {row["solver"]: row["reached_chosen"] for row in cli.json("solvers", 1)} == dict.fromkeys(
        solvers, 3
    )
    own, chained = (cli.json("attempts", 1, "--solver", name)[0] for name in solvers[::2])
    trace = cli.json("trace", 1, own["attempt"])
    assert trace[0]["params"] == pytest.approx(own["start_params"]) and 20 < len(trace) < own["evaluations"]
    for row in trace[::10]:
        shape, scale = row["params"].values()
        assert row["loglik"] == pytest.approx(stats.weibull_min.logpdf(LIVES, shape, scale=scale).sum())
    stages = [row["stage"] for row in cli.json("trace", 1, chained["attempt"])]
    assert list(dict.fromkeys(stages)) == ["mine:nelder(tol=1)", "newton"]


def test_evaluations_are_the_points_that_a_solver_asked_about():
    def asking(problem, start):
        for _ in range(7):
            problem.loglik(start)
        return newton(problem, start + 0.01, steps=10)

    tracker.fit(LIVES, solvers=[asking, "newton"], start=[ROCKETTE | {"shape": 4}, ROCKETTE], seed=1)
    own, _, ours, at_the_root = tracker.History().attempts(1)
    assert (own["evaluations"], own["iterations"], own["root"]) == (17, 10, 1)
    assert ours["evaluations"] == ours["iterations"] + 1
    rates = {row["solver"]: row["evaluations_per_success"] for row in tracker.History().solvers(1)}
    assert rates == {own["solver"]: 17, "newton": (ours["evaluations"] + at_the_root["evaluations"]) / 2}


@pytest.mark.parametrize("name", ["safeguarded", "em(steps=5)", "continuation", "kaylan-harris-3"])
def test_our_own_counts_are_of_the_evaluations_that_were_made(name, monkeypatch):
    points = []
    for method in ("at", "expected"):
        original = getattr(Surface, method)
        monkeypatch.setattr(
            Surface,
            method,
            lambda s, theta, *more, f=original: points.append(len(theta)) or f(s, theta, *more),
        )
    data = Observations.of([1, 1.2, 1.5, 1.7, 2, 5, 6, 6.5, 7, 8])
    paths = make_solver(name).solve(make_model("weibull", 2), data, np.array([[3, 1.5, 0.4, 5, 7, 0.6]]))
    assert paths.evaluations.tolist() == [sum(points)]


def test_a_solver_sees_the_parameters_that_the_user_knows():
    lives = stats.weibull_min.ppf((np.arange(60) + 0.5) / 60, 2.5, 10, 5)
    shape, threshold, scale = stats.weibull_min.fit(lives, 2.5, loc=10, scale=5)

    def by_scipy(problem, start):
        return problem.point({"shape": shape, "scale": scale, "threshold": threshold})

    tracker.fit(lives, model="weibull3", solvers=by_scipy, starts=2, seed=1)
    (rates,) = tracker.History().solvers(1)
    assert (rates["reached_chosen"], rates["evaluations_per_success"]) == (2, None)


def raises(problem, start):
    raise KeyError("the \x00second\nline")


def meddles(problem, start):
    problem.data.lower[:] = problem.data.upper[:] = start[:] = 1.0
    raise SystemExit(3)


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (raises, "KeyError: 'the \\x00second\\nline'"),
        (meddles, "SystemExit: 3"),
        (lambda problem, start: start * np.nan, "not finite"),
        (lambda problem, start: start + 1j, "a vector of 2 coordinates, not complex numbers"),
        (lambda problem, start: start[:1], "a vector of 2 coordinates, not an array of shape (1,)"),
        (lambda problem, start: None, "not NoneType"),
        (lambda problem, start: problem.params(start), "problem.point(params) makes one"),
    ],
)
def test_a_bad_solver_spoils_only_its_own_attempts(solver, words, cli):
    fit = tracker.fit(LIVES, solvers=[solver, "safeguarded"], starts=2, seed=1)
    assert fit["roots"][0]["params"] == pytest.approx(ROCKETTE, rel=1e-5)
    attempts = cli.json("attempts", 1)
    assert [row["outcome"] for row in attempts] == ["error"] * 2 + ["converged"] * 3
    assert all(words in row["error"] for row in attempts[:2]) and attempts[2]["error"] is None
    assert "failed in 2 attempts" in " ".join(cli.text("show", 1).split())


def test_a_solvers_word_is_not_proof():
    tracker.fit(LIVES, solvers=lambda problem, start: start, start={"shape": 2, "scale": 5}, starts=0, seed=1)
    assert tracker.History().attempts(1)[0]["outcome"] == "stalled"


@pytest.mark.slow
def test_a_solver_that_hangs_spoils_only_its_own_fit():
    def hangs(problem, start):
        while True:
            pass

    fits = [{"solvers": hangs, "starts": 1, "time_limit": 1}, {"starts": 1}]
    batch = tracker.run({"datasets": {"example": "rockette"}, "fits": fits}, workers=1)
    failed = tracker.History().audit(1)
    assert (batch["done"], batch["failed"]) == (1, 1) and "time limit" in failed["error"]
    assert "while True" in failed["methods"][1]["source"]


def test_basins_maps_a_users_solver():
    found = tracker.basins(
        LIVES, solvers=newton, vary={"shape": (4, 5), "scale": (5.4, 5.7)}, points=3, trials=4, radius=0.01
    )
    assert [(each["share"], each["safe_radius"]) for each in found["solvers"]] == [(1, None)]


@pytest.mark.parametrize("method", SCIPY_METHODS)
def test_scipys_optimisers_reach_the_maximum_in_any_unit(method):
    for unit in (1, 1e6):
        fit = evidence(
            Observations.of(np.array(LIVES) * unit),
            solvers=[f"scipy.{method}"],
            start=[{"shape": 3.5, "scale": 5.2 * unit}],
        )
        assert fit.findings.roots[0].params == pytest.approx(
            [ROCKETTE["shape"], ROCKETTE["scale"] * unit], rel=1e-5
        )


def test_scipys_settings_are_passed_on():
    fit = evidence(
        Observations.of(LIVES), solvers=["scipy.trust-exact(maxiter=2)"], start=[{"shape": 0.5, "scale": 50}]
    )
    assert fit.findings.attempts.iterations.tolist() == [2]


# Start schemes


def test_a_users_scheme_draws_the_random_starts_from_the_fits_seed():
    def draw(problem, count, rng, shape=2.0):
        return [{"shape": shape, "scale": rng.choice(problem.data.upper)} for _ in range(count)]

    drawn = []
    for seed in (1, 1, 2):
        fit = tracker.fit(LIVES, sampling=draw, starts=8, seed=seed)
        drawn.append(
            [
                row["start_params"]
                for row in tracker.History().attempts(fit["fit"])
                if row["origin"] == "random"
            ]
        )
    assert drawn[0] == drawn[1] != drawn[2]
    assert len(drawn[0]) == 8 and all(each["shape"] == 2 and each["scale"] in LIVES for each in drawn[0])


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda problem, count, rng: 1 / 0, "raised ZeroDivisionError"),
        (lambda problem, count, rng: [ROCKETTE], "must return 2 mappings of parameter values, not 1"),
        (lambda problem, count, rng: np.ones((count, 2)), "problem.params(x) makes one"),
        (lambda problem, count, rng: [{"shape": np.nan, "scale": 1}] * count, "shape must be a number"),
    ],
)
def test_a_bad_scheme_fails_its_fit_and_says_why(draw, words):
    fit = tracker.fit(LIVES, sampling=draw, starts=2)
    assert fit["state"] == "failed" and words in fit["error"]


# Rules


def second_regular(roots, data):
    return [root["root"] for root in roots if root["kind"] == "maximum" and not root["spurious"]][1]


def test_a_rule_sees_the_roots_as_in_the_json_and_its_choice_is_tested(cli):
    def best_fitting(roots, data, seen=[]):  # noqa: B006
        seen.append((roots, data.units))
        return max((root for root in roots if root["p_value"]), key=lambda root: -root["p_value"])["root"]

    fit = tracker.fit(**PERERA, rule=best_fitting)
    ((roots, units),) = best_fitting.__defaults__[0]
    assert units == 100 and roots == [root | {"chosen": False} for root in fit["roots"]]
    assert regular_roots(fit) == PERERA_ROOTS and round(fit["loglik"], 4) == -137.3578
    assert cli.json("predict", 1, "--quantile", 0.1, "--method", "wald")[0]["estimate"] == pytest.approx(
        0.46421, abs=1e-5
    )
    assert cli.json("db", "check")["ok"] and tracker.replay(1, methods=best_fitting)["agrees"]
    assert (
        "chosen by largest-regular"
        in cli.json("gof", 1, "--method", "bootstrap", "--resamples", 9)[0]["note"]
    )


def test_a_fit_is_not_clear_if_its_rule_passed_over_the_top(cli):
    assert tracker.fit(LIVES, rule=lambda roots, data: 1)["verdict"] == "clear"
    fit = tracker.fit(LIVES, rule=lambda roots, data: None)
    assert (fit["verdict"], fit["concerns"], fit["chosen"]) == ("ambiguous", ["rule"], None)
    assert "chose no root, where the default rule would choose root 1" in fit["advice"]
    assert cli.json("db", "check")["ok"]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda roots, data: roots[99], "raised IndexError"),
        (lambda roots, data: roots[0], "must return a root's number or None, not dict"),
        (lambda roots, data: True, "not bool"),
        (lambda roots, data: 0, "returned 0, which is no root's number"),
    ],
)
def test_a_bad_rule_fails_its_fit_and_says_why(rule, words):
    fit = tracker.fit(LIVES, rule=rule, starts=1)
    assert fit["state"] == "failed" and words in fit["error"]


def test_a_rule_can_be_applied_later_but_cannot_choose_a_saddle(cli):
    tracker.fit(**PERERA)
    with pytest.raises(tracker.InputError, match="of the kind saddle"):
        tracker.choose(
            1, rule=lambda roots, data: next(root["root"] for root in roots if root["kind"] == "saddle")
        )
    audit = tracker.choose(1, rule=second_regular)
    assert (round(audit["loglik"], 4), audit["overridden"]) == (-137.3578, True)
    assert "def second_regular" in audit["methods"][-1]["source"]
    assert cli.json("db", "check")["ok"] and cli.json("replay", 1)["agrees"]
    assert "add --rule" in " ".join(cli.refused("choose", 1, "--threshold", "min-failures=3").split())


def test_basins_are_of_the_root_that_a_users_rule_chooses():
    found = tracker.basins(**PERERA, rule=second_regular, points=2, trials=0)
    assert found["params"]["shape1"] == pytest.approx(2.414, abs=1e-3)


# The test kit


@pytest.mark.parametrize(
    "name", [*(each for each in SOLVER.ours if each != "gumbel"), "scipy.trust-exact", newton]
)
def test_our_solvers_pass_the_check_for_authors(name):
    check_solver(name)


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (lambda problem, start: start, "did not reach the maximum"),
        (raises, "failed: KeyError"),
        (
            lambda problem, start: newton(problem, start + np.random.default_rng().normal() / 1e3),
            "another path",
        ),
        (lambda start: start, "must take the arguments"),
    ],
)
def test_the_check_finds_a_faulty_solver(solver, words):
    with pytest.raises(AssertionError, match=words):
        check_solver(solver)


def test_a_lone_family_that_narrows_among_distinct_failures_has_diverged_and_is_not_unbounded():
    def narrow(problem, start):
        return problem.point({"mu": 4.0, "sigma": 1e-9})

    for values, outcome in (([4, 5, 7], "diverged"), ([4, 4, 4], "unbounded")):
        fit = tracker.fit(values, model="normal", solvers=narrow, start={"mu": 4, "sigma": 1}, seed=1)
        assert tracker.History().attempts(fit["fit"])[0]["outcome"] == outcome


@pytest.mark.parametrize("method", ["bfgs", "nelder-mead", "l-bfgs-b", "trust-exact", "slsqp", "cg"])
def test_one_of_scipys_methods_that_runs_out_of_steps_is_said_to(method):
    tracker.fit(
        "example:rockette", solvers=f"scipy.{method}(maxiter=1)", start={"shape": 1, "scale": 20}, seed=1
    )
    assert tracker.History().attempts(1)[0]["outcome"] == "iteration-limit"


@pytest.mark.parametrize(
    "options", [{"starts": np.ones((3, 5))}, {"start": ["shape=1"]}, {"start": np.ones((3, 2))}]
)
def test_starts_of_the_wrong_kind_are_refused(options):
    with pytest.raises(tracker.InputError, match=r"not an array|A point is a mapping"):
        tracker.fit("example:rockette", **options)


def test_the_check_is_on_the_number_of_components_that_is_named():
    def idle_on_three(problem, start):
        return start if len(problem.names) == 8 else minimize(lambda x: -problem.loglik(x), start, tol=1e-9).x

    with pytest.raises(AssertionError, match="weibull with 3 component"):
        check_solver(idle_on_three, components=3)


def test_evaluations_through_a_copy_of_the_problem_are_counted():
    def through_copies(problem, start):
        deepcopy(problem).loglik(start + 1)
        copy(problem).loglik(start)
        return start

    tracker.fit("example:rockette", solvers=through_copies, start={"shape": 4, "scale": 5}, seed=1)
    assert tracker.History().attempts(1)[0]["evaluations"] == 2


def test_the_steps_of_a_solver_that_records_none_are_explained(cli):
    def silent(problem, start):
        return minimize(lambda x: -problem.loglik(x), start, tol=1e-9).x

    tracker.fit("example:rockette", solvers=silent, starts=2, seed=1)
    assert "only the points that it records" in " ".join(cli.text("solvers", 1).split())


def test_a_scheme_that_repeats_one_start_gets_no_chance_of_a_new_maximum():
    def same(problem, count, rng):
        return [{"shape": 2.0, "scale": 5.0}] * count

    fits = [tracker.fit("example:rockette", starts=50, seed=1, sampling=each) for each in (same, "uniform")]
    chances = [tracker.History().audit(fit["fit"])["search"]["new_maximum_chance"] for fit in fits]
    assert chances == [None, 0]


@pytest.mark.parametrize("solver", ["newton", "continuation", "scipy.bfgs"])
def test_no_solver_finds_a_second_root_of_a_concave_likelihood_from_absurd_starts(solver):
    lives = 1000 * np.random.default_rng(1).weibull(2, 40)
    box = {"shape": (1, 100), "scale": (100, 3000)}
    fit = tracker.fit(lives, solvers=[solver], box=box, starts=40, seed=1)
    assert [root["kind"] for root in fit["roots"]] == ["maximum"]


@pytest.mark.parametrize("model", ["weibull", "gamma", "scipy.weibull_min"])
def test_a_maximum_that_a_solver_stopped_short_of_is_no_edge(model):
    start = {"c" if "scipy" in model else "shape": 3, "scale": 3}
    fit = tracker.fit("example:rockette", model=model, solvers=["safeguarded(steps=1)"], start=start)
    assert (fit["roots"], fit["edges"]) == ([], [])


def test_a_search_goes_on_to_the_maxima_that_its_solver_stopped_short_of():
    options = {"components": 2, "solvers": ["em(steps=5)"], "starts": 30, "seed": 1}
    fit = tracker.fit("example:perera-1", **options)
    heights = [root["loglik"] for root in fit["roots"] if root["kind"] == "maximum" and not root["spurious"]]
    assert heights == pytest.approx([-136.52208, -137.35778], abs=1e-5)
    assert "other" not in [edge["kind"] for edge in fit["edges"]]


@pytest.mark.parametrize("model", ["competing(weibull, weibull)", "competing(weibull, lognormal)"])
def test_the_check_of_a_solver_has_a_sample_of_competing_risks(model):
    tracker.testing.check_solver("safeguarded", model=model)
    with pytest.raises(AssertionError, match="did not reach"):
        tracker.testing.check_solver(lambda problem, start: start, model=model)


@pytest.mark.parametrize(
    "starts", [{"sampling": lambda problem, count, rng: [{"loc": 16.0}] * count}, {"box": {"loc": (10, 20)}}]
)
def test_a_verdict_says_that_the_user_confined_the_starts(starts):
    values = [-20, -19, 0, 15, 16, 17, 60, 100, 100.1, 100.2, 100.3, 100.4, 100.5]
    confined, free = (
        tracker.fit(values, model="scipy.cauchy", fix={"scale": 1}, seed=1, **each) for each in (starts, {})
    )
    assert ["may have been missed" in fit["advice"] for fit in (confined, free)] == [True, False]

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import tracker
from tests.models.tiers import tiered
from tests.support import TRACKER, run
from tracker.batches.planning.own_code import supplied
from tracker.data.observations import Observations
from tracker.models.user import own_model
from tracker.models.user_checks import require_true_derivatives
from tracker.reading.dataset import load

X = load("example:perera-1").observations.lower

SOURCE = """
import math, pathlib
import numpy as np
import tracker

pathlib.Path("imported").touch()

class Exponential(tracker.Model):
    parameters = {"rate": "positive"}

    def loglik(self, params, data):
        return data.count @ (math.log(params[0]) - params[0] * data.lower)

class Broken(Exponential):
    def loglik(self, params, data):
        raise KeyError("oops")
"""


class Gamma(tracker.Model):
    parameters = {"shape": "positive", "scale": "positive"}

    def loglik(self, params, data):
        shape, scale = params
        x = data.lower / scale
        return data.count @ ((shape - 1) * np.log(x) - x - special.gammaln(shape) - np.log(scale))

    def cdf(self, params, x):
        return special.gammainc(params[0], x / params[1])


class Gaussian(tracker.Model):
    parameters = {"mu": "real", "sigma": "positive"}

    def loglik(self, params, data):
        return -data.count @ (
            ((data.lower - params[0]) / params[1]) ** 2 / 2 + np.log(params[1] * np.sqrt(2 * np.pi))
        )

    def cdf(self, params, x):
        return special.ndtr((x - params[0]) / params[1])


class GaussianWithGradient(Gaussian):
    def gradient(self, params, data):
        z = (data.lower - params[0]) / params[1]
        return [data.count @ z / params[1], data.count @ (z * z - 1) / params[1]]

    def guess(self, data):
        return [np.median(data.lower), np.ptp(data.lower)]


class Cauchy(tracker.Model):
    parameters = {"centre": "real"}

    def loglik(self, params, data):
        return -data.count @ np.log1p((data.lower - params[0]) ** 2)


@pytest.fixture
def module(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(SOURCE)
    yield "mine"
    sys.modules.pop("mine", None)


@pytest.mark.parametrize("unit", tiered([1, 1e6], quick=[1e6]))
def test_a_gamma_agrees_with_scipy(unit):
    (root,) = tracker.fit(X * unit, model=Gamma, seed=1)["roots"]
    shape, _, scale = stats.gamma.fit(X * unit, floc=0)
    assert root["params"] == pytest.approx({"shape": shape, "scale": scale}, rel=1e-6)
    assert root["b10"] == pytest.approx(stats.gamma.ppf(0.1, shape, scale=scale), rel=1e-6)


@pytest.mark.parametrize("model", [Gaussian, GaussianWithGradient()])
@pytest.mark.parametrize("offset", tiered([-1.5, 1e4], quick=[-1.5]))
def test_numerical_derivatives_give_what_analytic_ones_do(model, offset):
    (own,), (ours,) = (
        tracker.fit(np.log(X) + offset, model=each, seed=1)["roots"] for each in (model, "normal")
    )
    for key in ("loglik", "params", "stderr", "b1", "p_value"):
        assert own[key] == pytest.approx(ours[key], rel=1e-4)


def test_every_root_of_a_cauchy_location():
    # With two values a distance 2d apart, the maxima are at +-sqrt(d^2 - 1), and a minimum lies between.
    fit = tracker.fit([-5, 5], model=Cauchy, seed=1)
    roots = sorted((root["params"]["centre"], root["kind"]) for root in fit["roots"])
    assert [kind for _, kind in roots] == ["maximum", "minimum", "maximum"]
    assert [centre for centre, _ in roots] == pytest.approx([-np.sqrt(24), 0, np.sqrt(24)], abs=1e-6)
    assert (fit["verdict"], fit["test_note"]) == ("ambiguous", "No p-value: the model has no cdf method.")


@pytest.mark.slow
def test_the_code_is_imported_only_when_it_is_named(module):
    run(*TRACKER, "fit", "example:rockette", "--model", "mine:Exponential", "--workers", 2)
    Path("imported").unlink()
    for query in (["show", 1], ["audit", 1], ["trace", 1, 1], ["fits", "--model", "mine:Exponential"]):
        assert run(*TRACKER, *query)
    assert tracker.History().roots(1)[0]["params"]["rate"] == pytest.approx(4 / 20.1)
    assert not Path("imported").exists()


def test_one_failed_fit_does_not_stop_the_rest(module, cli):
    result = cli(
        "select", "example:rockette", "--model", "mine:Broken", "--model", "weibull", "--components", 1
    )
    assert result.status == 3
    assert [(fit["model"], fit["state"]) for fit in cli.json("fits")] == [
        ("weibull", "done"),
        ("mine:Broken", "failed"),
    ]
    assert "KeyError: 'oops'" in cli.text("show", 1)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent:Thing", "No module named"),
        ("mine:Absent", "no attribute"),
        ("mine:math", "subclass"),
        ("tracker:Model", "needs `parameters`"),
    ],
)
def test_what_is_no_model(name, message, module, cli):
    assert message in cli.refused("fit", "example:rockette", "--model", name)


class Levelling(tracker.Model):
    parameters = {"share": "unit", "scale": "positive"}

    def cdf(self, params, x):
        return params[0] * stats.expon.cdf(x, scale=params[1])

    def loglik(self, params, data):
        density = params[0] * stats.expon.pdf(data.lower, scale=params[1])
        return data.count @ np.log(np.where(data.kinds["exact"], density, 1 - self.cdf(params, data.lower)))


@pytest.mark.slow
def test_a_cdf_that_levels_off_has_no_b_life_beyond_its_level():
    lives = np.arange(1.0, 21)
    data = {"time": [*lives, 1e4], "status": ["failed"] * 20 + ["right"], "count": [1] * 20 + [380]}
    root = tracker.fit(data, model=Levelling, starts=5, seed=1)["roots"][0]
    assert (root["b1"], root["b10"]) == (pytest.approx(-lives.mean() * np.log(0.8), rel=1e-5), None)
    b1, b10 = tracker.predict(1, model=Levelling, resamples=39)
    assert b1["lower"] < b1["estimate"] < b1["upper"]
    assert b10["estimate"] is b10["upper"] is None


def normal_with_slips(in_gradient=0.0, in_hessian=0.0, noise=0.0):
    class Slipped(tracker.Model):
        parameters = {"mu": "real", "sigma": "positive"}

        def loglik(self, params, data):
            exact = data.count @ stats.norm.logpdf(data.lower, *params)
            return exact + noise * np.sin(1e9 * params.sum())

        def gradient(self, params, data):
            z, sigma = (data.lower - params[0]) / params[1], params[1]
            return [data.count @ z / sigma, (data.count @ (z * z - 1) + in_gradient) / sigma]

        def hessian(self, params, data):
            z = (data.lower - params[0]) / params[1]
            mixed, bend = -2 * data.count @ z, data.count @ (1 - (3 + in_hessian) * z * z)
            return np.array([[-data.count.sum(), mixed], [mixed, bend]]) / params[1] ** 2

    return Slipped


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_derivatives_that_are_not_those_of_the_loglik_fail_the_fit(unit):
    values = unit * np.random.default_rng(3).normal(10, 2, 12)
    for slip, method in (({"in_gradient": 1.0}, "gradient"), ({"in_hessian": -0.2}, "hessian")):
        fit = tracker.fit(values, model=normal_with_slips(**slip), starts=3, seed=1)
        assert (fit["state"], fit["roots"]) == ("failed", [])
        assert f"The {method} of {__name__}:Slipped does not match its loglik" in fit["error"]
    for noise in (0.0, 1e-9):
        fit = tracker.fit(values, model=normal_with_slips(noise=noise), starts=3, seed=1)
        assert fit["roots"][0]["params"]["sigma"] == pytest.approx(values.std())


def test_a_kink_and_a_weight_that_the_loglik_ignores_are_no_slip_in_the_gradient():
    class Kinked(tracker.Model):
        parameters = {"mu": "real", "first": "weight", "second": "weight"}

        def loglik(self, params, data):
            return (
                3 * np.log(params[1])
                + 5 * np.log(1 - params[1])
                - data.count @ np.abs(data.lower - params[0])
            )

        def gradient(self, params, data):
            return [data.count @ np.sign(data.lower - params[0]), 3 / params[1], 5 / params[2]]

    data, code = Observations.of([1.0, 2.0, 4.0]), next(iter(supplied(Kinked).values()))
    points = [np.array([2 + beside, 0.3, 0.7]) for beside in (0, 1e-9, 1e-4, 2e-3, 0.5)]
    require_true_derivatives(own_model(code, {}), data, points)
    Kinked.gradient = lambda self, params, data: [0.0, 3 / params[1], 5 / params[2]]
    with pytest.raises(
        tracker.InputError, match="gives 0 as the derivative by mu, and differences of loglik give -1"
    ):
        require_true_derivatives(own_model(code, {}), data, points)


def test_a_prediction_is_refused_if_only_the_cdf_has_changed():
    def exponential(rate_in_cdf):
        class Exponential(tracker.Model):
            parameters = {"mean": "positive"}

            def loglik(self, params, data):
                return data.count @ stats.expon.logpdf(data.lower, scale=params[0])

            def cdf(self, params, x):
                return stats.expon.cdf(rate_in_cdf * x, scale=params[0])

        return Exponential

    tracker.fit([2, 4, 4, 6], model=exponential(1), starts=2, seed=1)
    b10 = tracker.predict(1, model=exponential(1), quantiles=0.1, method="wald")[0]["estimate"]
    assert b10 == pytest.approx(-4 * np.log(0.9))
    with pytest.raises(tracker.InputError, match="gives another likelihood or other lives"):
        tracker.predict(1, model=exponential(2), method="wald")


def test_data_are_not_said_to_be_pooled_over_the_covariate_that_was_named_for_the_model():
    class Proportional(tracker.Model):
        parameters = {"mean": "positive"}

        def loglik(self, params, data):
            return data.count @ stats.expon.logpdf(data.lower, scale=params[0] * data.covariate)

    table = {"time": np.arange(1.0, 13), "z": [1, 2, 3] * 4}
    assert tracker.fit(table, covariate="z", model=Proportional, starts=2)["data"]["pooled"] == []


def test_a_likelihood_that_depends_on_the_order_of_the_rows_gets_a_caution():
    class ByPosition(tracker.Model):
        parameters = {"scale": "positive", "ratio": "positive"}

        def places(self, data):
            return np.arange(len(data.lower))

        def loglik(self, params, data):
            return data.count @ stats.expon.logpdf(
                data.lower, scale=params[0] * params[1] ** self.places(data)
            )

    class ByCovariate(ByPosition):
        def places(self, data):
            return data.covariate

    gaps = {"time": [90.0, 120, 60, 45, 50, 20, 31, 12], "covariate": range(8)}
    wrong, right = (tracker.fit(gaps, model=each, starts=2, seed=1) for each in (ByPosition, ByCovariate))
    assert wrong["advice"].startswith("Caution: your loglik depends on the order of the rows")
    assert "Caution" not in right["advice"] and right["roots"][0]["params"]["ratio"] < 1


def test_a_likelihood_that_ignores_the_counts_of_tied_rows_gets_a_caution():
    class Uncounted(tracker.Model):
        parameters = {"scale": "positive"}

        def loglik(self, params, data):
            return stats.expon.logpdf(data.lower, scale=params[0]).sum()

    tied, distinct = (tracker.fit(each, model=Uncounted, starts=2) for each in ([2, 4, 4, 6], [2, 4, 5, 6]))
    assert "ignores data.count" in tied["advice"] and "Caution" not in distinct["advice"]


class LogLogistic(tracker.Model):
    parameters = {"shape": "positive", "scale": "positive"}

    def loglik(self, params, data):
        return data.count @ stats.fisk.logpdf(data.lower, params[0], scale=params[1])

    def cdf(self, params, x):
        return stats.fisk.cdf(x, params[0], scale=params[1])


@pytest.mark.parametrize("shape", [0.5, 0.9, 1.1, 3])
def test_a_mean_from_a_cdf_alone_exists_only_if_the_tail_is_light_enough(shape):
    lives = stats.fisk.ppf((np.arange(200) + 0.5) / 200, shape, scale=70)
    params = tracker.fit(lives, model=LogLogistic, starts=10, seed=1)["roots"][0]["params"]
    right = stats.fisk.mean(params["shape"], scale=params["scale"]) if shape > 1 else np.inf
    assert tracker.distribution(1, model=LogLogistic).mean() == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize("shape", [0.7935, 0.795, 0.8, 0.81])
def test_the_lower_bound_on_an_infinite_mean_is_where_the_likelihood_has_fallen_enough(shape):
    lives = stats.fisk.ppf((np.arange(50) + 0.5) / 50, shape, scale=70)
    top = tracker.fit(lives, model="loglogistic", seed=1)["roots"][0]["loglik"]
    (row,) = tracker.predict(1, mean=True, method="profile")
    shapes = 1 + np.geomspace(1e-6, 1, 4000)[:, None]
    held = stats.fisk.logpdf(lives, shapes, scale=row["lower"] * np.sinc(1 / shapes)).sum(axis=1).max()
    assert 2 * (top - held) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_the_mean_of_a_users_cure_model_has_no_upper_bound():
    class Cure(tracker.Model):
        parameters = {"share": "unit", "scale": "positive"}

        def loglik(self, params, data):
            failed = np.log(params[0]) + stats.expon.logpdf(data.lower, scale=params[1])
            return data.count @ np.where(
                data.lower == data.upper, failed, np.log1p(-self.cdf(params, data.lower))
            )

        def cdf(self, params, x):
            return params[0] * stats.expon.cdf(x, scale=params[1])

    lives = stats.expon.ppf((np.arange(20) + 0.5) / 20)
    tracker.fit({"lower": np.r_[lives, [9] * 60], "upper": np.r_[lives, [np.inf] * 60]}, model=Cure, seed=1)
    (row,) = tracker.predict(1, mean=True, method="profile", model=Cure)
    assert row["missing"]["upper"] == "none"


def test_a_discrete_model_has_bounds_on_its_parameters_alone():
    class Geometric(tracker.Model):
        parameters = {"p": "unit"}

        def loglik(self, params, data):
            return data.count @ stats.geom.logpmf(data.lower, params[0])

        def cdf(self, params, x):
            return stats.geom.cdf(x, params[0])

    demands = stats.geom.rvs(0.02, size=25, random_state=1)
    top = tracker.fit(demands, model=Geometric, seed=1)["roots"][0]["loglik"]
    for options in ({"method": "profile"}, {"parameters": True}):
        with pytest.raises(tracker.TrackerError, match="has steps"):
            tracker.predict(1, model=Geometric, **options)
    (row,) = tracker.predict(1, parameters=True, method="profile", model=Geometric)
    fall = top - stats.geom.logpmf(demands, row["lower"]).sum()
    assert 2 * fall == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_a_solver_that_returns_its_start_has_stalled():
    def idle(problem, start):
        return start

    tracker.fit("example:rockette", solvers=idle, start={"shape": 7.86, "scale": 3.35}, seed=1)
    assert {row["outcome"] for row in tracker.History().attempts(1) if "idle" in row["solver"]} == {"stalled"}


class OwnNormal(tracker.Model):
    parameters = {"mu": "real", "sigma": "positive"}

    def loglik(self, params, data):
        return data.count @ stats.norm(*params).logpdf(data.lower)

    def cdf(self, params, x):
        return special.ndtr((x - params[0]) / params[1])


@pytest.mark.parametrize(("centre", "unit"), [(5, 1), (5e-9, 1e-9), (1e7, 1), (0, 1e8)])
def test_the_p_value_of_a_users_model_is_that_of_ours_in_any_unit(centre, unit):
    z = np.random.default_rng(22).normal(size=50)
    start = {"mu": centre, "sigma": unit}
    own, ours = (
        tracker.fit(centre + unit * z, model=model, start=start)["roots"][0]
        for model in (OwnNormal, "normal")
    )
    assert own["p_value"] == pytest.approx(ours["p_value"], rel=1e-3)


def test_bounds_that_need_resamples_are_refused_without_a_cdf():
    class Bare(Gamma):
        cdf = tracker.Model.cdf

    fit = tracker.fit("example:rockette", model=Bare, starts=3, seed=1)
    with pytest.raises(tracker.InputError, match="needs a cdf method to be resampled"):
        tracker.predict(fit["fit"], parameters=True, model=Bare)


class Line(tracker.Model):
    parameters = {"intercept": "real", "slope": "real", "sigma": "positive"}

    def loglik(self, params, data):
        z = (data.lower - params[0] - params[1] * data.covariate) / params[2]
        return data.count @ (-np.log(params[2]) - z**2 / 2)


class LogRate(tracker.Model):
    parameters = {"intercept": "real", "slope": "real"}

    def loglik(self, params, data):
        log_rate = params[0] + params[1] * data.covariate
        return data.count @ (log_rate - np.exp(log_rate) * data.lower)


@pytest.mark.parametrize(("unit", "origin"), [(1e4, 0), (1e7, 0), (10, 2000), (1e7, 1.7e9)])
def test_a_regression_has_one_maximum_and_no_edge_whatever_the_covariate(unit, origin):
    side = np.repeat([-1.0, 1.0], 25)
    times = np.random.default_rng(2).exponential(100 * np.exp(side))
    table, groups = {"time": times, "covariate": origin + unit * side}, times.reshape(2, 25)
    tops = {
        Line: -25 * np.log(groups.var(axis=1).mean()) - 25,
        LogRate: -25 * np.log(groups.mean(axis=1)).sum() - 50,
    }
    for model, top in tops.items():
        fit = tracker.fit(table, model=model, seed=1)
        assert (fit["verdict"], fit["edges"]) == ("clear", [])
        assert fit["loglik"] == pytest.approx(top, abs=1e-5)
        assert "unless the model uses data.covariate" in fit["data"]["pooled"][0]


def test_a_hopeless_start_is_not_taken_for_an_edge():
    times, side = np.array([1.0, 2, 3, 10, 20, 30]), np.repeat([-1e4, 1e4], 3)
    fit = tracker.fit(
        {"time": times, "covariate": side}, model=LogRate, start={"intercept": 5, "slope": 0.003}
    )
    assert fit["edges"] == [] and fit["loglik"] == pytest.approx(-3 * np.log(2 * 20) - 6)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from tests.support import chosen, evidence, numerical_gradient
from tracker.data.observations import Observations
from tracker.models.request import ModelRequest

LAWS = {
    "weibull": stats.gumbel_l,
    "exponential": stats.gumbel_l,
    "lognormal": stats.norm,
    "loglogistic": stats.logistic,
    "normal": stats.norm,
}
REGRESS = {"celsius": "arrhenius", "volts": "power", "lot": "groups"}


def sample(seed=1, n=120):
    """Late entries, survivors and intervals, at four conditions and in three lots."""
    rng = np.random.default_rng(seed)
    columns = {
        "celsius": rng.choice([60.0, 90.0], n),
        "volts": rng.choice([10.0, 14.0], n),
        "lot": rng.choice(["B", "A", "C"], n),
    }
    x = np.exp(design(columns) @ [-3, 0.3, -1, 0.2, -0.3] + 0.4 * rng.normal(size=n))
    lower = np.where(np.arange(n) % 5 == 1, 0.8 * x, x)
    upper = np.where(np.arange(n) % 5 == 2, np.inf, x)
    return Observations.of(lower, upper, covariates=columns, entry=np.where(np.arange(n) % 3, -np.inf, x / 2))


def design(columns):
    lots = [columns["lot"] == lot for lot in "BC"]
    arrhenius = 11605 / (columns["celsius"] + 273.15)
    return np.column_stack([np.ones(len(arrhenius)), arrhenius, np.log(columns["volts"]), *lots])


def by_scipy(family, params, data):
    sigma = {"exponential": 1, "weibull": 1 / params[-1], "loglogistic": 1 / params[-1]}.get(
        family, params[-1]
    )
    law = LAWS[family](design(data.covariates) @ params[:5], sigma)
    view = data if family == "normal" else data.logged
    density = law.pdf(view.lower) / (1 if family == "normal" else data.lower)
    chance = np.where(data.kinds["exact"], density, law.sf(view.lower) - law.sf(view.upper))
    return np.log(chance / law.sf(view.entry)) @ data.count


@pytest.mark.parametrize("family", LAWS)
def test_the_root_is_scipys_maximum_with_its_standard_errors(family):
    data = sample()
    fit = evidence(data, family, regress=REGRESS)
    root = chosen(fit)
    assert fit.names[:5] == ["intercept", "celsius", "volts", "lot[B]", "lot[C]"]
    assert root.loglik == pytest.approx(by_scipy(family, root.params, data))
    whiten = np.linalg.cholesky(root.covariance)

    def loglik(step):
        return by_scipy(family, root.params + whiten @ step, data)

    zero = np.zeros(len(root.params))
    assert numerical_gradient(loglik, zero, 1e-4) == pytest.approx(0, abs=1e-5)
    hessian = numerical_gradient(lambda step: numerical_gradient(loglik, step, 1e-3), zero, 1e-3)
    assert hessian == pytest.approx(-np.eye(len(zero)), abs=1e-3)


def test_a_normal_regression_is_least_squares():
    rng = np.random.default_rng(1)
    x = rng.normal(size=30)
    y = 3 - 2 * x + rng.normal(size=30)
    root = chosen(evidence(Observations.of(y, covariates={"x": x}), "normal", regress={"x": "linear"}))
    line = stats.linregress(x, y)
    assert root.params == pytest.approx(
        [line.intercept, line.slope, np.std(y - line.intercept - line.slope * x)]
    )


@pytest.mark.slow
@settings(max_examples=12)
@given(st.sampled_from(list(LAWS)), st.floats(-12, 12), st.floats(-1e7, 1e7), st.floats(-9, 9))
def test_no_result_depends_on_a_unit_or_an_origin(family, power, origin, time_power):
    data, unit, time = sample(), 10**power, 10**time_power
    celsius, volts = data.covariates["celsius"], data.covariates["volts"]
    moved = {**data.covariates, "celsius": (celsius + origin) * unit, "volts": volts * unit}
    other = Observations.of(
        data.lower * time, data.upper * time, data.count, covariates=moved, entry=data.entry * time
    )
    one, two = (
        chosen(evidence(each, family, regress={**REGRESS, "celsius": "linear"})) for each in (data, other)
    )
    slopes = np.array([unit, 1, 1, 1]) / (time if family == "normal" else 1)
    assert two.loglik + data.census["exact"] * np.log(time) == pytest.approx(one.loglik, abs=1e-6)
    assert two.params[1:5] * slopes == pytest.approx(one.params[1:5], rel=1e-6)
    assert two.stderr[1:5] * slopes == pytest.approx(one.stderr[1:5], rel=1e-6)


def test_the_power_relation_is_the_power_law():
    data = sample()
    plain = Observations.of(data.lower, data.upper, data.count, data.covariates["volts"], entry=data.entry)
    shape, m, k = chosen(evidence(plain, "power-law")).params
    assert chosen(evidence(plain, regress={"covariate": "power"})).params == pytest.approx(
        [np.log(k), -m, shape]
    )


@pytest.mark.parametrize("fix", [{"celsius": 0.3}, {"intercept": -3}, {"sigma": 0.4, "lot[C]": 0}])
def test_fixed_values_are_in_the_users_own_terms(fix):
    data = sample()
    fit = evidence(data, "lognormal", regress=REGRESS, fix=fix)
    root, free = chosen(fit), np.array([name not in fix for name in fit.names])
    assert {name: root.params[fit.names.index(name)] for name in fix} == fix
    assert np.isnan(root.stderr[~free]).all()

    def minus_loglik(step):
        params = root.params.copy()
        params[free] += step * root.stderr[free]
        return -by_scipy("lognormal", params, data)

    assert -optimize.minimize(minus_loglik, np.full(free.sum(), 0.02)).fun == pytest.approx(
        root.loglik, abs=1e-6
    )


def test_failures_at_one_stress_give_no_slope():
    data = Observations.of(
        [5, 7, 9, 50], [5, 7, 9, np.inf], [1, 1, 1, 9], covariates={"kV": [30, 30, 30, 10]}
    )
    fit = evidence(data, regress={"kV": "power"})
    assert (fit.verdict, fit.findings.roots) == ("no-maximum", [])
    assert "Every failure has kV = 30" in fit.advice


def test_a_column_may_have_a_parameters_name():
    data = Observations.of([1, 2, 4], covariates={"shape": [1, 2, 2]})
    model = ModelRequest("weibull", regress={"shape": "linear"}).for_data(data).make()
    assert model.parameters.names == ["intercept", "slope[shape]", "shape"]

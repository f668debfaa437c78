import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.support import censored_every_way, numerical_gradient
from tracker.data.observations import Observations
from tracker.models import components
from tracker.models.catalog import make_model
from tracker.models.coordinates import Coordinates, Unconstrained
from tracker.models.surface import Surface

SCIPY = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "normal": stats.norm,
}


@st.composite
def cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    model = make_model(draw(st.sampled_from(sorted(SCIPY))), draw(st.integers(1, 3)))
    table = np.column_stack(
        [rng.uniform(0.8, 3, (model.components, 2)), rng.dirichlet([3] * model.components)]
    )
    return model, table.ravel()[: len(model.names)], censored_every_way(rng.uniform(0.3, 3, 24), rng)


def scipy_mixture(model, params, method, x):
    table = np.append(params, 1.0)[: 3 * model.components].reshape(-1, 3)
    return sum(weight * getattr(SCIPY[model.name](a, b), method)(x) for a, b, weight in table)


@given(cases())
def test_log_likelihood_agrees_with_scipy(case):
    model, params, data = case
    mass = scipy_mixture(model, params, "sf", data.lower) - scipy_mixture(model, params, "sf", data.upper)
    exact = data.kinds["exact"]
    mass[exact] = scipy_mixture(model, params, "pdf", data.lower[exact])
    assert model.derivatives(params[None], data).value[0] == pytest.approx(np.log(mass) @ data.count)


@given(cases(), st.sampled_from([Coordinates, Unconstrained]), st.booleans())
def test_derivatives_agree_with_numerical_ones(case, coordinates, for_em):
    model, params, data = case
    surface = Surface(model, data, coordinates)
    theta = surface.coordinates.theta(params[None])[0]
    anchor = surface.coordinates.params(theta[None] * 0.9) if for_em else None

    def at(theta):
        return surface.at(theta[None], anchor)[0]

    point = at(theta)
    gradient = numerical_gradient(lambda theta: at(theta).loglik, theta, 1e-6)
    hessian = numerical_gradient(lambda theta: at(theta).gradient / at(theta).scale, theta, 1e-6)
    assert point.gradient / point.scale == pytest.approx(gradient, rel=1e-5, abs=1e-5)
    assert point.hessian / np.outer(point.scale, point.scale) == pytest.approx(hessian, rel=1e-5, abs=1e-5)


@given(cases())
def test_distribution_functions(case):
    model, params, _ = case
    q = np.array([1e-6, 0.01, 0.5, 0.999])
    x = model.quantile(params[None], q)[0]
    assert scipy_mixture(model, params, "cdf", x) == pytest.approx(q, rel=1e-8)
    assert model.cdf(params[None], x)[0] == pytest.approx(q, rel=1e-8)
    numerical = numerical_gradient(lambda p: scipy_mixture(model, p, "cdf", x), params, 1e-6)
    assert model.cdf_gradient(params[None], x)[0] == pytest.approx(numerical, abs=1e-7)


def test_blocks_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    model, data = make_model("weibull", 2), censored_every_way(rng.uniform(1, 3, 90), rng)
    starts = model.random_starts(data, 7, rng)
    whole = model.derivatives(starts, data)
    monkeypatch.setattr(components, "BLOCK", 10)
    for blocked, expected in zip(model.derivatives(starts, data), whole, strict=True):
        assert blocked == pytest.approx(expected)


@pytest.mark.parametrize(("lower", "upper"), [(40.0, 41.0), (-41.0, -40.0)])
def test_an_interval_far_in_a_tail(lower, upper):
    value = make_model("normal").derivatives(np.array([[0.0, 1.0]]), Observations.of([lower], [upper])).value
    assert value[0] == pytest.approx(stats.norm.logsf(40))

"""Means and remaining life, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from tracker.models.lifetimes import Scope, mean_life
from tracker.models.request import ModelRequest, make_model

KNOWN = [
    ("weibull", [0.2, 50], stats.weibull_min(0.2, scale=50)),
    ("weibull", [80, 4e9], stats.weibull_min(80, scale=4e9)),
    ("exponential", [3e-6], stats.expon(scale=3e-6)),
    ("lognormal", [2, 4], stats.lognorm(4, scale=np.exp(2))),
    ("normal", [-12.7, 0.001], stats.norm(-12.7, 0.001)),
    ("loglogistic", [1.2, 7], stats.fisk(1.2, scale=7)),
    ("gamma", [0.3, 9], stats.gamma(0.3, scale=9)),
    ("birnbaum-saunders", [1.1, 100], stats.fatiguelife(1.1, scale=100)),
    ("gumbel-min", [30, 2], stats.gumbel_l(30, 2)),
    ("gev-max", [100, 20, 0.7], stats.genextreme(-0.7, 100, 20)),
    ("gev-max", [100, 20, -0.4], stats.genextreme(0.4, 100, 20)),
    ("weibull3", [1.5, 100, 500], stats.weibull_min(1.5, 500, 100)),
]


def mean_of(name, params, scope=None):
    model = make_model(name)
    found = mean_life((scope or Scope()).curves(model.solved), model.inward(np.array([params], dtype=float)))
    return found.endless[0] * np.inf if found.endless[0] else found.finite[0]


@pytest.mark.parametrize(("name", "params", "law"), KNOWN)
def test_the_mean_of_each_family(name, params, law):
    assert mean_of(name, params) == pytest.approx(law.mean(), rel=2e-5)


@pytest.mark.parametrize(("name", "params", "law"), KNOWN[1:3] + KNOWN[6:8] + KNOWN[11:])
def test_the_life_that_remains(name, params, law):
    age, model = law.ppf(0.8), make_model(name)
    left = integrate.quad(law.sf, age, law.isf(1e-14))[0] / law.sf(age)
    assert mean_of(name, params, Scope(age=age)) == pytest.approx(left, rel=2e-5)
    curves, point = Scope(age=age).curves(model.solved), model.inward(np.array([params], dtype=float))
    assert curves.quantile(point, np.array([0.5]))[0, 0] == pytest.approx(law.ppf(0.9) - age, rel=1e-7)


def test_what_remains_at_an_age_that_hardly_any_unit_reaches():
    assert mean_of("exponential", [2.0], Scope(age=600.0)) == pytest.approx(2, rel=1e-5)
    left = np.sqrt(np.pi) / 2 * special.erfcx(12.0)
    assert mean_of("weibull", [2, 1], Scope(age=12.0)) == pytest.approx(left, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "params", "expected"),
    [
        ("limited(weibull)", [0.999, 2, 10], np.inf),
        ("loglogistic", [0.99, 7], np.inf),
        ("gev-max", [0, 1, 1.05], np.inf),
        ("gev-min", [0, 1, -1.05], -np.inf),
    ],
)
def test_a_mean_that_does_not_exist(name, params, expected):
    assert mean_of(name, params) == expected


def test_random_mixtures_and_competing_risks():
    rng = np.random.default_rng(1)
    shapes, scales = np.exp(rng.uniform(-0.9, 3.5, (2, 150))), np.exp(rng.uniform(0, 9, (2, 150)))
    weight, alone = rng.uniform(0.01, 0.99, 150), scales * special.gamma(1 + 1 / shapes)
    mixed = np.column_stack([shapes[0], scales[0], weight, shapes[1], scales[1], 1 - weight])
    found = mean_life(make_model("mixture(weibull, weibull)").curves, mixed).finite
    assert found == pytest.approx(weight * alone[0] + (1 - weight) * alone[1], rel=1e-4)

    curves, risks = (
        ModelRequest("competing(weibull)", causes=["A", "B"]).make().curves,
        mixed[:, [0, 1, 3, 4]],
    )
    y = np.linspace(-25, 22, 40_000)[:, None]
    with np.errstate(over="ignore"):
        area = np.exp(y - sum(np.exp(shapes[k] * (y - np.log(scales[k]))) for k in (0, 1)))
    assert mean_life(curves, risks).finite == pytest.approx(np.trapezoid(area, y, axis=0), rel=1e-4)
    assert mean_life(curves.of_causes([1]), risks).finite == pytest.approx(alone[1], rel=1e-5)

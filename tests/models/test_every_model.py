from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.models.cases import CASES
from tests.models.tiers import tiered
from tests.support import chosen, evidence, numerical_gradient
from tracker.data.observations import Observations
from tracker.models.catalog import NAMES
from tracker.models.coordinates import Coordinates, SquareRoots, Unconstrained
from tracker.models.surface import Surface

every_case = pytest.mark.parametrize("case", CASES, ids=str)
# One case of each model, and the mixtures, whose weights give the coordinates the most to do.
ONE_OF_EACH = list({case.name: case for case in reversed(CASES)}.values())
MIXTURES = [case for case in CASES if case.components > 1 and case.name in ("normal", "power-law")]
every_case_in_tiers = pytest.mark.parametrize("case", tiered(CASES, quick=[CASES[1], *MIXTURES]), ids=str)
seeds = given(seed=st.integers(0, 10**6))


def fit(case, data):
    return evidence(data, case.name, case.components, fix=case.fix or {}, starts=10)


def test_every_model_has_a_case_or_a_reference_test_of_its_own():
    own = {
        path.stem.removeprefix("test_").replace("_", "-") for path in Path(__file__).parent.glob("test_*.py")
    }
    assert {case.name for case in CASES} | own >= set(NAMES)


@every_case
@settings(max_examples=3)
@seeds
def test_log_likelihood_agrees_with_scipy(case, seed):
    data, params = case.data(seed), np.array(case.params, dtype=float)
    low, high = (case.scipy("cdf", params, x, data.covariate) for x in (data.lower, data.upper))
    density = case.scipy("pdf", params, data.midpoints, data.covariate)
    expected = np.log(np.where(data.kinds["exact"], density, high - low)) @ data.count
    assert case.model.likelihood.derivatives(params[None], data).value[0] == pytest.approx(expected)
    assert case.model.likelihood.loglik(params[None], data)[0] == pytest.approx(expected)


@every_case_in_tiers
@pytest.mark.parametrize("coordinates", [Coordinates, Unconstrained, SquareRoots])
@settings(max_examples=3)
@seeds
def test_derivatives_agree_with_numerical_ones(case, coordinates, seed):
    model, params = case.model, np.array([case.params], dtype=float)
    surface = Surface(model, case.data(seed), coordinates)
    theta = surface.coordinates.theta(params)[0]
    assert surface.coordinates.params(theta[None]) == pytest.approx(params)
    for anchor in [None, surface.coordinates.params(theta[None] * 0.98)][: 1 + bool(model.mixing)]:

        def at(theta, anchor=anchor):
            return (
                surface.at(theta) if anchor is None else surface.expected(theta, anchor.repeat(len(theta), 0))
            )

        point = at(theta[None])
        steps = np.diag(1e-5 * point.scale[0])
        up, down = at(theta + steps), at(theta - steps)
        gradient = (up.loglik - down.loglik) / 2e-5
        hessian = (up.raw_gradient - down.raw_gradient) * point.scale / 2e-5
        assert point.gradient[0] == pytest.approx(gradient, rel=1e-5, abs=1e-5)
        assert point.hessian[0] == pytest.approx(hessian, rel=1e-5, abs=1e-5)


@every_case
def test_distribution_functions(case):
    q, params = np.array([1e-4, 0.01, 0.5, 0.999]), np.array(case.params, dtype=float)
    covariate = np.array([2.0, 3, 5, 8])
    model = case.model.curves.given({"covariate": covariate})
    x = model.quantile(params[None], q)[0]
    assert case.scipy("cdf", params, x, covariate) == pytest.approx(q, rel=1e-8)
    assert model.cdf(params[None], x)[0] == pytest.approx(q, rel=1e-8)
    numerical = numerical_gradient(lambda p: case.scipy("cdf", p, x, covariate), params, 1e-6)
    assert model.cdf_gradient(params[None], x)[0] == pytest.approx(numerical, abs=1e-7)


@pytest.mark.parametrize("case", tiered(CASES, quick=ONE_OF_EACH), ids=str)
def test_a_large_sample_gives_back_its_parameters(case):
    root = chosen(fit(case, case.data(1, n=500, censored=False)))
    error, held = root.params - case.params, case.model.parameters.held
    assert (error[held] == 0).all()
    assert np.isnan(root.stderr[held]).all()
    assert (np.abs(error / root.stderr)[~held] < 4).all()


@pytest.mark.parametrize("case", tiered([case for case in CASES if not case.fix], quick=CASES[:1]), ids=str)
def test_a_change_of_unit_changes_only_the_unit(case):
    data, powers = case.data(2, n=120), Random(str(case))
    one = chosen(fit(case, data))
    for unit in (10 ** powers.uniform(-9, -1), 10 ** powers.uniform(1, 9)):
        scaled = Observations.of(data.lower * unit, data.upper * unit, data.count, data.covariate)
        other = chosen(fit(case, scaled))
        assert other.loglik + data.census["exact"] * np.log(unit) == pytest.approx(one.loglik, abs=1e-6)
        model, q = case.model.curves.given({"covariate": np.array([5.0])}), np.array([0.1])
        assert model.quantile(other.params[None], q) / unit == pytest.approx(
            model.quantile(one.params[None], q)
        )


@every_case_in_tiers
@settings(max_examples=2)
@seeds
def test_counts_equal_repeated_rows_in_any_order(case, seed):
    data, params = case.data(seed), np.array([case.params], dtype=float)
    rows = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(data)), data.count))
    unmerged = data.rows(rows, np.ones(len(rows), dtype=int))
    for repeated, counted in zip(
        *(case.model.likelihood.derivatives(params, each) for each in (unmerged, data)), strict=True
    ):
        assert repeated == pytest.approx(counted)

import numpy as np
import pytest
from scipy import stats

from tests.support import FILES, chosen, evidence
from tracker.data.observations import Observations
from tracker.inference import edf, kernel
from tracker.inference.imhof import tail_probability
from tracker.models.catalog import make_model


@pytest.mark.parametrize("x", [0.1, 3, 10, 25, 1e4])
def test_imhof_on_equal_weights_is_chi_squared(x):
    assert tail_probability(np.ones(8), x) == pytest.approx(stats.chi2.sf(x, 8), abs=1e-7)


def test_imhof_with_negative_weights_is_an_f_ratio():
    weights = np.r_[np.full(4, 1 / 4), np.full(6, -2.5 / 6)]
    assert tail_probability(weights, 0.0) == pytest.approx(stats.f.sf(2.5, 4, 6), abs=1e-7)


def test_the_statistic_with_ties_agrees_with_scipy():
    values = np.random.default_rng(1).normal(size=60).round(1)
    data = Observations.of(values)
    expected = stats.cramervonmises(values, "norm").statistic
    assert edf.cramer_von_mises(stats.norm.cdf(data.lower), data.count) == pytest.approx(expected)


def test_eigenvalues_for_a_normal_agree_with_pereras_table_4_1():
    data = Observations.of(np.random.default_rng(1).normal(size=50))
    root = chosen(evidence(data, "normal"))
    values = kernel.eigenvalues(make_model("normal"), root.params, root.covariance * 50)
    assert values[:6] * 100 == pytest.approx([1.844, 1.351, 0.539, 0.439, 0.254, 0.217], rel=0.01)


def test_censored_data_get_a_reason_and_no_number():
    fit = evidence(FILES / "layouts" / "clean.csv")
    assert fit.tests == []
    assert "needs complete data" in fit.test_note

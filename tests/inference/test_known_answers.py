"""Quick checks, against closed forms, of the parts that other tests reach only through commands and plots."""

import numpy as np
import pytest
from scipy import stats

from tests.support import fitted
from tracker.data.observations import Observations
from tracker.inference import closed_form, edf, homogeneity, profile, study
from tracker.roots.rounds import spread_here


def exact(values):
    return Observations.of(values, values, np.ones(len(values), dtype=np.int64))


def test_two_exponential_groups_are_compared_as_by_the_f_test(monkeypatch):
    monkeypatch.setattr(homogeneity, "RESAMPLES", 199)
    one, other = np.arange(1.0, 9), 2 * np.arange(1.0, 9) + 0.5
    whole, *groups = (fitted(exact(each), "exponential") for each in (np.r_[one, other], one, other))
    found = homogeneity.compare(whole, groups, np.random.SeedSequence(1), spread_here)
    statistic = 16 * np.log(np.r_[one, other].mean() ** 2 / (one.mean() * other.mean()))
    assert found[:3] == pytest.approx((statistic, 1, stats.chi2.sf(statistic, 1)))
    assert found.resamples == 199
    assert found.bootstrap == pytest.approx(2 * stats.f.sf(other.mean() / one.mean(), 16, 16), abs=0.07)


def test_a_grid_over_both_parameters_is_the_likelihood_itself():
    values = np.array([3.1, 4.6, 5.6, 6.8])
    fit, shapes, scales = fitted(exact(values)), np.array([2.0, 4, 6]), np.array([5.0, 6])
    found = profile.over_grid(fit.model, fit.data, [0, 1], [shapes, scales], fit.points([1]))
    due = stats.weibull_min.logpdf(values, shapes[:, None], scale=scales[:, None, None]).sum(axis=2)
    assert found == pytest.approx(due)


def test_plotting_positions_are_the_middles_of_kaplan_and_meiers_steps():
    data = Observations.of(np.array([1.0, 2, 3, 4]), np.array([1, np.inf, 3, 4]), np.ones(4, dtype=np.int64))
    values, shares = edf.positions(data)
    assert (values.tolist(), shares.tolist()) == ([1, 3, 4], [0.125, 0.4375, 0.8125])


def test_turnbull_shares_a_wide_interval_among_the_narrow_ones():
    found = edf.masses(Observations.of(np.array([1.0, 2, 1]), np.array([2.0, 3, 3]), np.array([1, 3, 4])))
    assert (found.lower.tolist(), found.upper.tolist()) == ([1, 2], [2, 3])
    assert found.mass == pytest.approx([0.25, 0.75], abs=1e-5)


def test_proportions_agree_with_scipy():
    due = stats.binomtest(3, 20)
    lower, upper = due.proportion_ci(method="wilson")
    assert closed_form.wilson(3, 20) == pytest.approx({"rate": 0.15, "lower": lower, "upper": upper})
    assert closed_form.sign_test(3, 17) == pytest.approx(due.pvalue)
    assert closed_form.sign_test(520, 580) == pytest.approx(stats.binomtest(520, 1100).pvalue, rel=0.01)


def test_information_criteria():
    due = {"aic": 24, "aicc": 24 + 12 / 7, "bic": 20 + 2 * np.log(10)}
    assert closed_form.criteria(-10, 2, 10) == pytest.approx(due)
    assert closed_form.criteria(-10, 2, 3)["aicc"] is None


def test_the_measures_of_a_study():
    found = study.estimator(np.array([1.0, 2, 6]), np.array([1.0, np.nan, 2]), truth=2.0)
    assert found[:7] == pytest.approx((2, 3, 2, 7**0.5, 1, (17 / 3) ** 0.5, 0.5))
    uniform = (np.arange(100) + 0.5) / 100
    assert study.calibration(uniform).size["rate"] == 0.05
    assert study.calibration(uniform).uniformity_p > 0.99
    assert study.calibration(uniform**2).uniformity_p < 1e-4

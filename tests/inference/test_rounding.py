"""Rounding is recognised, and a test of fit allows for it."""

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.cli import made_up
from tests.support import FILES, evidence, fitted
from tracker.data.observations import Observations
from tracker.inference import gof
from tracker.inference.bootstrap import draw
from tracker.inference.rounding import marked, rounding_of
from tracker.models.request import make_model

LAW = made_up.weibull(2, 100)
LIVES = LAW.rvs(300, random_state=np.random.default_rng(1))


def to_digits(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in values])


def bootstrap(data, statistic="cvm", resamples=99):
    request = gof.GofRequest([statistic], "bootstrap", resamples=resamples)
    return gof.run(fitted(data, starts=2), 1, request, np.random.SeedSequence(1))[0]


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (LIVES.round(1), "steps of 0.1"),
        (np.floor(LIVES / 6) * 6 + 3, "steps of 6"),
        ((np.ceil(LIVES) / 24).round(4), "steps of 0.04167"),
        (np.r_[0.5, (LIVES / 20).round().clip(1) * 20], "steps of 20"),
        (to_digits(LIVES, 2), "2 significant digits"),
        (to_digits(np.r_[7, LIVES.clip(10)], 1), "1 significant digit"),
        (to_digits(np.r_[3, LIVES.clip(10)], 1), "1 significant digit"),
        (LIVES, "None"),
        (np.r_[LIVES, LIVES[:5]], "None"),
    ],
)
def test_the_rounding_is_recognised(values, said):
    assert str(rounding_of(Observations.of(values), 0.0)) == said


def test_marked_data_have_resamples_rounded_to_the_nearest_step():
    data = Observations.of(np.floor(LIVES / 30) * 30 + 15, count=np.full(300, 1000))
    rounded = marked(data, rounding_of(data, 0.0))
    (sample,) = draw(make_model("weibull"), np.array([2.0, 100.0]), rounded, 1, np.random.default_rng(1))
    assert sample.lower[:9].tolist() == list(range(15, 270, 30))
    expected = 300_000 * np.diff(LAW.cdf([*range(0, 271, 30), np.inf]))
    assert stats.chisquare([*sample.count[:9], sample.count[9:].sum()], expected).pvalue > 0.001


@pytest.mark.slow
def test_rounded_values_are_tested_as_their_intervals_are(cli):
    for name in ("rounded", "rounded-as-intervals"):
        cli.text("fit", FILES / "answers" / f"{name}.csv")
    options = ("--statistic", "ad", "--resamples", 399, "--seed", 1)
    (rounded,), (grouped,) = (cli.json("gof", fit, *options) for fit in (1, 2))
    assert rounded["value"] == pytest.approx(grouped["value"], rel=1e-4)
    assert [rounded["p_value"], grouped["p_value"]] == pytest.approx([0.89, 0.89], abs=0.06)
    assert rounded["settings"]["rounding"] == {"step": 6, "digits": None, "as_intervals": True}
    assert grouped["note"] is None
    assert "rounded to steps of 6" in cli.text("gof", 1, "--resamples", 9, "--workers", 2)


def test_the_bias_of_rounded_estimates_is_not_taken_for_a_poor_fit():
    edges = np.arange(0, 441, 40.0)
    count = (2e7 * np.diff(LAW.cdf(edges))).round()  # as close to the law as counts can be
    assert bootstrap(Observations.of(edges[1:] - 20, count=count), resamples=19).p_value == 1


def test_a_wrong_model_of_rounded_values_is_rejected():
    values = np.exp(np.random.default_rng(1).normal(4, 0.7, 600))
    assert bootstrap(Observations.of(np.floor(values / 20) * 20 + 10)).p_value == 0.01


def test_fine_rounding_leaves_the_statistic_and_the_asymptotic_test():
    values = LIVES[:60].round()
    shape, _, scale = stats.weibull_min.fit(values, floc=0)
    test = bootstrap(Observations.of(values), resamples=9)
    expected = stats.cramervonmises(values, made_up.weibull(shape, scale).cdf).statistic
    assert test.value == pytest.approx(expected, rel=1e-3)
    assert "steps of 1, so the resamples are rounded too" in test.note
    fit = evidence(Observations.of(values))
    assert (fit.tests[0].method, fit.test_note) == ("asymptotic", None)


@pytest.mark.slow
def test_coarse_rounding_gets_no_confident_asymptotic_p(cli):
    fit = tracker.fit(np.floor(LIVES / 30) * 30 + 15)
    assert made_up.chosen(fit)["p_value"] is None
    assert "`tracker gof 1` uses the bootstrap" in " ".join(cli.text("show", 1).split())
    (test,) = tracker.gof(1, statistics="cvm", resamples=99, seed=1)
    assert (test["method"], test["p_value"] > 0.05) == ("bootstrap", True)
    assert "in doubt" in tracker.gof(1, method="asymptotic")[0]["note"]


def test_ties_in_a_tail_are_heavy_sooner():
    assert gof.heavily_tied(Observations.of(np.r_[[1] * 8, 2:94]))
    assert not gof.heavily_tied(Observations.of(np.r_[[47] * 7, 1:94]))


def test_ties_that_rounding_does_not_explain_leave_the_p_in_doubt():
    data = Observations.of([6.12, 19.92, 29.64, 35.41, 52.33], count=[5, 16, 12, 18, 9])
    assert "in doubt" in bootstrap(data, resamples=9).note

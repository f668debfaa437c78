"""Which components of a composition are spurious, on made-up data."""

import numpy as np
import pytest

from tests.support import chosen, evidence
from tracker.data.observations import Observations
from tracker.models.vocabulary import Support
from tracker.roots.rules import SWAPPED, Thresholds, flag

MANY = Support(80, 1.0, False)


@pytest.mark.parametrize(
    ("support", "spurious"),
    [
        (Support(2.5, 0.5, False, exposed=True), False),
        (Support(2.4, 0.5, False, exposed=True), True),
        (Support(9, 0.04, False, exposed=True), True),
        (Support(1, 0.001, False, exposed=True, recorded=True), False),
    ],
)
def test_a_risk_needs_half_the_failures_and_a_recorded_cause_none(support, spurious):
    assert flag([MANY, support], Thresholds()).spurious is spurious


def test_a_recorded_cause_with_two_close_failures_is_regular():
    lives = np.r_[100 * np.random.default_rng(1).weibull(1.5, 40), 61.0, 61.5]
    fit = evidence(Observations.of(lives, cause=np.array(["a"] * 40 + ["b"] * 2)), "competing(weibull)")
    assert (fit.verdict, fit.flags[0].spurious) == ("clear", False)


def test_the_one_family_of_a_limited_population_is_regular_on_four_failures():
    data = Observations.of([1, 2, 4, 7, 500], [1, 2, 4, 7, np.inf], [1, 1, 1, 1, 396])
    fit = evidence(data, "limited(weibull)")
    assert (fit.verdict, chosen(fit).params[0]) == ("clear", pytest.approx(0.01, rel=1e-6))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_a_limited_share_that_stands_for_wear_out_is_set_aside(family):
    rng = np.random.default_rng(2)
    narrow = np.where(rng.random(400) < 0.4, 50 * rng.weibull(8, 400), np.inf)
    fit = evidence(
        Observations.of(np.minimum(narrow, 200 * rng.weibull(1, 400))),
        f"competing(limited(weibull), {family})",
    )
    share, shape = fit.findings.roots[0].params[:2]
    assert (share, shape) == (pytest.approx(0.4, abs=0.1), pytest.approx(8, rel=0.25))
    assert (fit.flags[0].note, fit.verdict) == (SWAPPED, "unreliable")
    assert fit.chosen != 1

"""Bounds that a spec asks for, and how often they miss."""

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.support import sql
from tracker.inference.closed_form import wilson

QUICK = {"tests": [], "starts": 1}


def run(datasets, **fits):
    tracker.run({"seed": 1, "traces": "none", "datasets": datasets, "fits": QUICK | fits})
    (cell,) = tracker.History().summary(1)
    return cell


def test_misses_are_counted_on_each_side_against_the_true_quantile(db):
    simulated = {"n": 5, "replicates": 30, "simulate": {"model": "exponential", "params": {"scale": 10}}}
    asked = {"method": "wald", "quantiles": [0.5], "level": 0.6}
    cell = run(simulated, model="exponential", bounds=[asked, "wald"])
    median, b10 = cell["bounds"]
    assert (median["truth"], b10["truth"]) == pytest.approx([10 * np.log(2), -10 * np.log(0.9)])
    history = tracker.History()
    scales = np.array([history.show(fit)["roots"][0]["params"]["scale"] for fit in range(1, 31)])
    z = np.log(scales / 10) * np.sqrt(5)
    misses = [(z > stats.norm.ppf(0.8)).mean(), (z < stats.norm.ppf(0.2)).mean()]
    assert [median["lower_misses"]["rate"], median["upper_misses"]["rate"]] == pytest.approx(misses)
    assert cell["b10_coverage"]["wald"]["rate"] == pytest.approx((np.abs(z) < 1.96).mean())
    assert history.show(1)["options"]["bounds"][1] == "wald"


def test_a_fit_without_a_bound_counts_as_a_miss(cli):
    simulated = {
        "n": 3,
        "replicates": 12,
        "simulate": {"params": {"shape": 2, "scale": 10}},
        "censor": {"time": 5},
    }
    (found,) = run(simulated, bounds={"method": "profile", "side": "lower"})["bounds"]
    lowers = [
        lower for (lower,) in sql(None, "SELECT lower FROM bounds WHERE missing NOT LIKE '%not-found%'")
    ]
    assert found["not_found"] == 12 - len(lowers) > 0
    above = sum(lower is not None and lower > found["truth"] for lower in lowers)
    assert found["lower_misses"] == pytest.approx(wilson(found["not_found"] + above, 12))
    assert found["upper_misses"] is None
    assert f"counting {found['not_found']} not found" in " ".join(cli.text("summary", 1).split())


def test_bounds_at_a_condition_of_use():
    truth = {
        "params": {"intercept": 5, "x": -1, "shape": 2},
        "regress": {"x": "linear"},
        "covariates": {"x": [1, 2]},
    }
    asked = {"at": {"x": 0}, "side": "lower", "resamples": 19}
    cell = run({"n": 20, "replicates": 2, "simulate": truth}, regress={"x": "linear"}, bounds=asked)
    (found,) = cell["bounds"]
    assert (found["method"], found["not_found"]) == ("calibrated", 0)
    assert found["truth"] == pytest.approx(stats.weibull_min.ppf(0.1, 2, scale=np.exp(5)))


def test_a_summary_counts_concerns_and_bounds_from_edges():
    truth = {"model": "limited(weibull)", "params": {"share": 0.3, "shape": 1, "scale": 10}}
    simulated = {"n": 60, "replicates": 4, "simulate": truth, "censor": {"time": 1000}}
    cell = run(simulated, components=2, starts=10, bounds="profile")
    raised = ["edge" in row["concerns"] for row in tracker.History().fits()]
    assert cell["concerns"]["edge"] == np.mean(raised) > 0
    assert sql(None, "SELECT count(*) FROM bounds WHERE root IS NULL") == [(sum(raised),)]


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ("exact", "method"),
        ({"quantiles": 10}, "between 0 and 1"),
        ({"level": 0.999, "resamples": 99}, "at least 1,999"),
        ({"at": {"x": 1}}, "no covariate"),
        ([{"resamples": 99}, {"resamples": 199}], "Two bounds"),
        ({"quantile": 0.1}, "Did you mean quantiles"),
    ],
)
def test_bad_bounds_are_refused_before_any_work(bounds, words):
    with pytest.raises(tracker.InputError, match=words):
        tracker.run({"datasets": {"example": "rockette"}, "fits": {"bounds": bounds}}, dry_run=True)

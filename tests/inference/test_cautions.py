"""Where bounds could look surer than the data are: they widen, or the row says why not."""

import re

import numpy as np
import pytest
from scipy import optimize, stats

import tracker
from tests.inference.support import with_quick
from tests.support import answer
from tracker.data.observations import Observations
from tracker.fitting import cautions
from tracker.fitting.cautions import PredictedValue
from tracker.inference.bounds import Bounds


def notes(row):
    return " ".join(row["notes"])


def evenly(law, n):
    return law.ppf((np.arange(n) + 0.5) / n)


@pytest.mark.parametrize(("failures", "level"), [(1, 0.9), (1, 0.99), (2, 0.95), (3, 0.99)])
def test_a_timed_test_with_hardly_a_failure_has_the_poisson_bound(failures, level):
    data = {"time": [400, 1000], "status": ["failed", "right"], "count": [failures, 100 - failures]}
    tracker.fit(data, model="exponential", seed=1)
    (row,) = tracker.predict(1, parameters=True, side="lower", level=level, resamples=199)
    hours = 400 * failures + 1000 * (100 - failures)
    assert row["lower"] == pytest.approx(2 * hours / stats.chi2.ppf(level, 2 * failures + 2), rel=0.01)


@pytest.mark.slow
def test_so_has_one_group_with_hardly_a_failure_and_the_others_are_left_alone():
    many = evenly(stats.expon(scale=100), 60)
    data = {
        "time": [*many, 400, 1000],
        "status": ["failed"] * 61 + ["right"],
        "count": [1] * 61 + [99],
        "lot": ["A"] * 60 + ["B"] * 2,
    }
    tracker.fit(data, model="exponential", regress={"lot": "groups"}, seed=1)
    asked = {"quantiles": -np.expm1(-1), "side": "lower", "level": 0.95}
    (few,), (other,) = (tracker.predict(1, at={"lot": lot}, resamples=399, **asked) for lot in "BA")
    assert few["lower"] == pytest.approx(2 * 99_400 / stats.chi2.ppf(0.95, 4), rel=0.01)
    assert other["lower"] == pytest.approx(2 * many.sum() / stats.chi2.ppf(0.95, 120), rel=0.03)


@pytest.mark.slow
def test_and_one_cause():
    data = {
        "time": [*evenly(stats.expon(scale=100), 30), 150, 1000],
        "status": ["failed"] * 31 + ["right"],
        "count": [1] * 31 + [20],
        "cause": ["a"] * 30 + ["b", ""],
    }
    tracker.fit(data, model="competing(exponential)", seed=1)
    _, rare = tracker.predict(1, parameters=True, side="lower", level=0.99, resamples=199)
    hours = np.dot(data["time"], data["count"])
    assert rare["lower"] == pytest.approx(2 * hours / stats.chi2.ppf(0.99, 4), rel=0.01)


def test_maxima_beyond_the_corner_get_no_figures(cli):
    fit = tracker.fit(-evenly(stats.weibull_min(0.5, 100, 500), 50), model="gev-max", seed=1)
    assert "lie beyond that corner" in fit["advice"]
    assert "no chosen root" in cli.refused("predict", 1)


@pytest.mark.slow
def test_a_composition_can_end_at_its_familys_corner():
    x = evenly(stats.weibull_min(0.6, 100, 500), 20)
    fit = tracker.fit(x, model="limited(weibull3)", starts=4, seed=1)
    assert (fit["state"], fit["edges"][0]["kind"]) == ("done", "corner")
    assert fit["edges"][0]["loglik"] == pytest.approx(-20 * (1 + np.log(x.mean() - x.min())), abs=1e-3)


def test_rounded_values_beyond_the_corner():
    values = np.round(evenly(stats.weibull_min(0.5, 100, 500), 200), -2)
    advice = tracker.fit(values, model="weibull3", seed=1)["advice"]
    assert "--fix threshold=50`" in advice
    assert "give each as the interval" in advice


@pytest.mark.parametrize("model", ["weibull3", "gev-min"])
def test_a_shape_under_1_is_not_answered_from_the_corner(model, cli):
    law = stats.weibull_min(0.5, 100, 500)
    fit = tracker.fit(law.rvs(100, np.random.default_rng(1)), model=model, seed=1)
    assert (fit["verdict"], fit["edges"][0]["kind"], fit["edges"][0]["b10"]) == ("no-maximum", "corner", None)
    assert "The shape is under 1" in fit["advice"]
    for row in tracker.predict(1, quantiles=[0.1, 0.5], times=200, resamples=199):
        truth = law.sf(200) if row["time"] else law.ppf(row["quantile"])
        assert row["lower"] < truth < row["upper"]
        assert "threshold fixed at" in notes(row)
    advised = cli.json(*fit["advice"].split("`")[1].split()[1:])
    assert advised["roots"][0]["params"]["shape"] == pytest.approx(0.5, abs=0.1)
    assert tracker.check()["ok"]
    assert "with the threshold fixed" in tracker.plot(1).legends[0].get_texts()[1].get_text()


@pytest.mark.slow
def test_parameters_at_the_corner_are_the_models_own():
    x = evenly(stats.expon(100, 50), 40)
    assert tracker.fit(x, model="weibull3", seed=1)["edges"][0]["b10"] is not None
    shape, scale, threshold = tracker.predict(1, parameters=True, method="profile")
    assert [each["estimate"] for each in (shape, scale, threshold)] == pytest.approx(
        [1, x.mean() - x.min(), x.min()], rel=0.025
    )  # the model's climbs stop 2% short of shape 1
    # At shape 1 the profile of the scale is that of an exponential.
    ratio = optimize.brentq(lambda r: 40 * (np.log(r) + 1 / r - 1) - 1.92073, 0.3, 1)
    assert scale["lower"] == pytest.approx(ratio * (x.mean() - x.min()), rel=0.025)
    assert threshold["lower"] < 100 < threshold["upper"] <= x.min()


@pytest.mark.slow
def test_at_the_corner_calibration_only_widens():
    """A third of samples of 20 with a shape of 1.5 end there, and its own resamples would shorten their upper bound."""
    assert tracker.fit(evenly(stats.expon(100, 50), 20), model="weibull3", seed=1)["chosen"] is None
    (default,), (plain,) = (
        tracker.predict(1, quantiles=0.1, level=0.9, method=each, resamples=39)
        for each in ("calibrated", "profile")
    )
    assert default["lower"] < plain["lower"]
    assert default["upper"] >= plain["upper"] * (1 - 1e-4)


@pytest.mark.slow
def test_an_edges_answer_says_what_the_fitted_model_allows_beyond_it():
    """Wear-out could begin as soon as the test has ended."""
    data = {
        "time": [*evenly(stats.weibull_min(1.2, scale=60), 20), 1000],
        "status": ["failed"] * 20 + ["right"],
        "count": [1] * 20 + [380],
    }
    assert tracker.fit(data, components=2, seed=1)["chosen"] is None
    life, _ = tracker.predict(1, quantiles=0.1, times=3000, side="lower", method="profile")
    assert (life["model"], life["conditional"], life["missing"]["lower"]) == (
        "limited(weibull)",
        True,
        "never",
    )
    assert 900 < float(notes(life).partition("B10 down to ")[2].split()[0]) < 1100
    assert "R(3000) down without a bound" in notes(life)


@pytest.mark.parametrize(
    "model", with_quick(["mixture(weibull, weibull)", "competing(limited(weibull), weibull)"], 0)
)
@pytest.mark.parametrize("scale", with_quick([20, 119, 200], 0))
def test_late_wear_out_is_allowed_for_at_every_later_age(model, scale):
    data = {
        "time": [*evenly(stats.weibull_min(1.2, scale=scale), 20), 1000],
        "status": ["failed"] * 20 + ["right"],
        "count": [1] * 20 + [180],
    }
    assert tracker.fit(data, model=model, seed=1)["chosen"] is None
    said = notes(tracker.predict(1, quantiles=0.5, times=[1100, 5000], side="lower", method="profile")[0])
    assert 990 < float(said.partition("B50 down to ")[2].split(",")[0]) < 1050
    assert re.search(r"R\(1100\) down (without a bound|to \S+e-\d+) and R\(5000\) down without a bound", said)


def test_lives_before_the_first_inspection_are_said_to_be_unseen():
    fit = tracker.fit(
        answer("first-inspection.csv"), components=2, fix={"shape1": 10, "scale1": 1e-4}, seed=1
    )
    assert "Lives under 168, the first inspection, follow from the fixed values" in fit["advice"]
    (early,), (late,) = (tracker.predict(1, quantiles=share, method="profile") for share in (0.01, 0.5))
    assert "Nothing was seen before the first inspection, at 168. For B1 " in notes(early)
    assert late["notes"] == []


def test_a_bound_that_the_counts_contradict_is_said_to_be_so():
    tracker.fit(np.r_[evenly(stats.uniform(1, 1), 10), evenly(stats.norm(100, 5), 190)], model="normal")
    b1, median = tracker.predict(1, quantiles=[0.01, 0.9], method="profile")
    assert "contradict the lower bound on B1: 10 of 200 units had failed by" in notes(b1)
    assert "contradict the upper bound" not in notes(median)


@pytest.mark.parametrize(
    "figure",
    [
        PredictedValue("B10", 0.1, None, Bounds(9, 5.5, 20)),
        PredictedValue("R(5.5)", None, 5.5, Bounds(0.95, 0.9, 1)),
    ],
)
def test_a_contradiction_is_a_count_with_a_chance_under_one_in_a_thousand(figure):
    most = int(stats.binom.isf(1e-3, 100, 0.1))
    found = [
        cautions.against_the_data(Observations.of([4.0, 10.0], [5.0, np.inf], [count, 100 - count]), [figure])
        for count in (most, most + 1)
    ]
    assert list(map(len, found)) == [0, 1]


def test_survivors_can_contradict_an_upper_bound():
    data = Observations.of([5.0, 30.0], [5.0, np.inf], [1, 99])
    (said,) = cautions.against_the_data(data, [PredictedValue("B10", 0.1, None, Bounds(9, 4, 20))])
    assert "upper bound on B10: 99 of 100 units outlasted 20" in said


def test_so_can_those_at_the_very_age_asked_about():
    data = Observations.of([5.0, 30.0], [5.0, np.inf], [1, 99])
    assert cautions.against_the_data(data, [PredictedValue("R(30)", None, 30, Bounds(0.4, 0.3, 0.5))])


def test_rounding_contradicts_nothing():
    tracker.fit(np.round(evenly(stats.norm(10, 2), 1000)), model="normal")
    assert tracker.predict(1, times=[8, 8.4, 9.6, 10], method="profile")[0]["notes"] == []


def test_an_unreliable_verdict_is_repeated_with_the_bounds():
    assert (
        tracker.fit(answer("narrow-bump.txt"), model="normal", components=2, seed=1)["verdict"]
        == "unreliable"
    )
    assert "verdict is unreliable" in notes(tracker.predict(1, method="wald")[0])


@pytest.mark.slow
def test_a_factor_that_has_run_off_keeps_its_lower_bound():
    """Only the hottest units fail. The slope's bound gives each factor's."""
    hot = evenly(stats.weibull_min(2, scale=1000), 10)
    data = {
        "time": [*hot, 5000, 5000],
        "status": ["failed"] * 10 + ["right"] * 2,
        "count": [1] * 10 + [15, 10],
        "temp": [120] * 10 + [80, 100],
    }
    tracker.fit(data, regress={"temp": "arrhenius"}, seed=1)
    asked = {"side": "lower", "method": "profile"}
    rows = {row["parameter"]: row for row in tracker.predict(1, parameters=True, **asked)}
    (row,) = tracker.predict(1, quantiles=0.1, at={"temp": 40}, **asked)
    apart = 11605 / 313.15 - 11605 / (np.array([80, 100, 120]) + 273.15)
    assert [each["lower"] for each in row["acceleration"]] == pytest.approx(
        np.exp(rows["temp"]["lower"] * apart), rel=0.01
    )


@pytest.mark.slow
def test_a_normal_limit_that_attempts_left_far_behind_gives_no_answer():
    """The normal's B10 of these positive values is negative, and its log-likelihood thousands below a lognormal's."""
    fit = tracker.fit(np.random.default_rng(0).lognormal(0, 7, 300), model="lognormal3", seed=1)
    assert "too near that failure" in fit["advice"] and "At that edge" not in fit["advice"]
    for ask in (tracker.predict, tracker.distribution):
        with pytest.raises(tracker.InputError, match=r"no.maximum"):
            ask(1)

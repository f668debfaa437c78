"""Bounds and advice where the likelihood levels off, or where the data lie very close together."""

import numpy as np
import pytest
from scipy import optimize, stats

import tracker

FALL = stats.chi2.ppf(0.95, 1) / 2


def profile(**asked):
    (row,) = tracker.predict(1, method="profile", **asked)
    return row


def test_a_region_that_is_open_upward_has_no_upper_bound():
    x = stats.weibull_min.ppf((np.arange(10) + 0.5) / 10 * -np.expm1(-1.5), 2, scale=100)
    end = 100 * np.sqrt(1.5)
    fit = tracker.fit({"time": x, "truncated_at": np.full(10, end)})
    power = 1 / np.log(end / x).mean()  # as the scale grows, F tends to (x / end) ** power
    assert fit["loglik"] - stats.powerlaw.logpdf(x, power, scale=end).sum() < FALL
    row = profile(quantiles=0.1)
    assert (row["lower"] < row["estimate"], row["upper"]) == (True, None)


def test_a_region_that_is_open_downward_reaches_zero():
    law = stats.fisk(4, scale=130)
    x = law.isf((np.arange(12) + 0.5) / 12 * law.sf(100))
    fit = tracker.fit({"time": x, "entry": np.full(12, 100.0)}, model="loglogistic")
    power = 1 / np.log(x / 100).mean()  # as the scale shrinks, the law tends to Pareto's
    assert fit["loglik"] - stats.pareto.logpdf(x, power, scale=100).sum() < FALL
    assert profile(quantiles=0.1)["lower"] == 0


def limited(failures, survivors, end):
    data = {
        "lower": [*failures, end],
        "upper": [*failures, np.inf],
        "count": [1] * len(failures) + [survivors],
    }
    return tracker.fit(data, model="limited(weibull)", seed=1)


def best_with_life(life, q, failures, survivors, end):
    """The highest log-likelihood of a limited Weibull whose q-quantile is `life`."""

    def loss(free):
        share, shape = free
        law = stats.weibull_min(shape, scale=life / (-np.log1p(-q / share)) ** (1 / shape))
        return -(np.log(share) + law.logpdf(failures)).sum() - survivors * np.log1p(-share * law.cdf(end))

    ranges = [(q * 1.0001, 1), (0.2, 9)]
    return -min(
        optimize.minimize(loss, [share, 1.5], bounds=ranges, tol=1e-12).fun for share in (1.2 * q, 0.9)
    )


def test_bounds_are_found_where_the_region_reaches_a_share_of_one():
    data = stats.weibull_min.ppf((np.arange(10) + 0.5) / 10 * 0.7, 2, scale=100), 200, 110
    fit, row = limited(*data), profile(quantiles=0.02)
    for side in ("lower", "upper"):
        assert fit["loglik"] - best_with_life(row[side], 0.02, *data) == pytest.approx(FALL, abs=0.01)
    (drawn,) = tracker.predict(1, quantiles=0.02, method="bootstrap", resamples=39, seed=1)
    assert "too narrow" in drawn["notes"][0]


def test_a_life_that_the_estimate_never_reaches_has_a_lower_bound_if_the_data_allow_it():
    data = stats.weibull_min.ppf((np.arange(32) + 0.5) / 32, 1.5, scale=100), 368, 1000
    fit, row = limited(*data), profile(quantiles=0.1)
    assert row["estimate"] is row["upper"] is None
    assert fit["loglik"] - best_with_life(row["lower"], 0.1, *data) == pytest.approx(FALL, abs=0.01)
    assert profile(quantiles=0.3)["lower"] is None
    (wald,) = tracker.predict(1, quantiles=0.1, method="wald")
    assert tracker.predict(1, times=wald["lower"], method="wald")[0]["lower"] == pytest.approx(0.9)
    (drawn,) = tracker.predict(1, quantiles=0.1, method="bootstrap", resamples=199, seed=1)
    assert drawn["lower"] == pytest.approx(row["lower"], rel=0.3)


def test_a_fixed_slope_leaves_no_doubt_of_the_acceleration():
    volts = np.repeat([10.0, 20.0], 8)
    lives = 1e4 / volts**2 * np.random.default_rng(1).weibull(2, 16)
    tracker.fit({"time": lives, "volts": volts}, regress={"volts": "power"}, fix={"volts": -2})
    for each, factor in zip(profile(quantiles=0.1, at={"volts": 5})["acceleration"], (4, 16), strict=True):
        assert [each["lower"], each["factor"], each["upper"]] == pytest.approx([factor] * 3)


def test_an_exponential_is_found_long_after_entry():
    lives = np.random.default_rng(0).exponential(100, 40)
    (root,) = tracker.fit({"time": lives + 1e6, "entry": np.full(40, 1e6)}, model="exponential")["roots"]
    assert root["params"]["scale"] == pytest.approx(lives.mean())


def test_a_gamma_is_found_on_values_that_hardly_differ():
    x = 100 + 0.01 * np.random.default_rng(1).normal(size=30)
    (root,) = tracker.fit(x, model="gamma", seed=1)["roots"]
    assert root["params"]["shape"] == pytest.approx(x.mean() ** 2 / x.var(), rel=1e-3)


def test_one_inspection_needs_a_fixed_spread():
    data = {
        "lower": [0, 100] * 3,
        "upper": [100, np.inf] * 3,
        "count": [2, 18, 8, 12, 15, 5],
        "x": [1, 1, 2, 2, 3, 3],
    }
    assert "inspected at the same age" in tracker.fit(data, regress={"x": "linear"})["advice"]
    assert tracker.fit(data, regress={"x": "linear"}, fix={"shape": 2})["verdict"] == "clear"


@pytest.mark.slow
def test_advice_on_recorded_causes_names_the_share_that_runs_off():
    rng = np.random.default_rng(3)
    wear = stats.weibull_min.ppf((np.arange(120) + 0.5) / 120, 3, scale=100)
    defect = np.where(rng.random(120) < 0.2, 5 * rng.weibull(1.5, 120), np.inf)
    data = {"time": np.minimum(wear, defect), "cause": np.where(wear < defect, "ageing", "defect")}
    assert (
        "--fix share1=1" in tracker.fit(data, model="competing(limited(weibull))", starts=5, seed=1)["advice"]
    )
    assert (
        tracker.fit(data, model="competing(limited(weibull))", fix={"share1": 1}, seed=1)["verdict"]
        == "clear"
    )
    whole = tracker.fit(data, model="limited(competing(weibull))", starts=5, seed=1)
    assert '`tracker fit dataset:1 --model "competing(weibull)"`' in whole["advice"]


@pytest.mark.slow
def test_a_spike_does_not_open_the_region():
    rng = np.random.default_rng(4)
    x = np.r_[rng.weibull(2, 25), 4 * rng.weibull(4, 25)]
    end = np.quantile(x, 0.8)
    fit = tracker.fit(
        {"lower": np.minimum(x, end), "upper": np.where(x > end, np.inf, x)}, components=2, seed=1
    )
    # Units that never fail are an edge within the region, so only a bound around the one root is closed.
    assert fit["loglik"] - next(edge["loglik"] for edge in fit["edges"] if edge["kind"] == "never") < FALL
    assert profile(quantiles=0.9, root=fit["chosen"])["missing"] == {"upper": "none"}
    with pytest.warns(UserWarning, match="spurious"):
        tracker.choose(1, next(root["root"] for root in fit["roots"] if root["spurious"]), reason="any other")
    life = profile(quantiles=0.9, root=fit["chosen"])["upper"]

    def loss(free):
        """The second scale is the one that makes `life` the B90."""
        shape1, scale1, weight, shape2 = free
        early = stats.weibull_min(shape1, scale=scale1)
        late = stats.weibull_min(
            shape2, scale=life / np.log((1 - weight) / (0.1 - weight * early.sf(life))) ** (1 / shape2)
        )
        density = weight * early.pdf(x[x <= end]) + (1 - weight) * late.pdf(x[x <= end])
        return -np.log(density).sum() - (x > end).sum() * np.log(
            weight * early.sf(end) + (1 - weight) * late.sf(end)
        )

    best = optimize.minimize(loss, [4, 1, 0.2, 1.5], bounds=[(1, 12), (0.5, 2), (0.05, 0.7), (0.5, 9)])
    assert fit["roots"][fit["chosen"] - 1]["loglik"] + best.fun == pytest.approx(FALL, abs=0.01)

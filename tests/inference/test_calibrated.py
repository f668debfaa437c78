"""The default bounds, and the profile on which they rest."""

import numpy as np
import pytest
from scipy import optimize, stats

import tracker
from tests.support import PUMPS, answer, evidence, fitted
from tracker.data.observations import Observations
from tracker.inference import bootstrap, profile
from tracker.inference.bootstrap import ResampleFits, draw
from tracker.roots.rounds import spread_here

SEED = np.random.SeedSequence(1)


def ends(row):
    return [row["lower"], row["upper"]]


@pytest.mark.slow
def test_lognormal_bounds_are_the_exact_ones():
    """The signed root is a pivot here, so its calibration gives the noncentral t and chi-squared bounds."""
    logs = np.random.default_rng(1).normal(3, 0.5, 7)
    tracker.fit(np.exp(logs), model="lognormal", seed=1)
    mean, s, n = logs.mean(), logs.std(ddof=1), 7
    (b10,) = tracker.predict(1, quantiles=0.1, level=0.9, resamples=3999)
    factors = stats.nct.ppf([0.95, 0.05], n - 1, stats.norm.isf(0.1) * np.sqrt(n)) / np.sqrt(n)
    assert (mean - np.log(ends(b10))) / s == pytest.approx(factors, rel=0.05)
    assert (b10["method"], b10["resamples"], b10["seed"], b10["conditional"]) == (
        "calibrated",
        3999,
        "1",
        False,
    )
    mu, sigma = tracker.predict(1, parameters=True, level=0.9, resamples=3999)
    assert (mu["parameter"], sigma["parameter"]) == ("mu", "sigma")
    assert (np.array(ends(mu)) - mean) / s * np.sqrt(n) == pytest.approx(
        stats.t.ppf([0.05, 0.95], 6), rel=0.06
    )
    assert ends(sigma) == pytest.approx(s * np.sqrt(6 / stats.chi2.ppf([0.95, 0.05], 6)), rel=0.04)
    (reliability,) = tracker.predict(1, times=b10["lower"], side="lower", resamples=3999)
    assert reliability["lower"] == pytest.approx(0.9, abs=0.01)


def test_a_test_stopped_at_the_third_failure_has_the_exact_bounds():
    data = {"time": [20, 50, 90, 90], "status": ["failed"] * 3 + ["right"], "count": [1, 1, 1, 17]}
    tracker.fit(data, fix={"shape": 1}, seed=1)
    (row,) = tracker.predict(1, parameters=True, level=0.9, resamples=3999)
    assert ends(row) == pytest.approx(2 * (160 + 17 * 90) / stats.chi2.ppf([0.95, 0.05], 6), rel=0.05)


@pytest.mark.slow
def test_the_answer_repeats_with_any_number_of_workers():
    tracker.fit("example:rockette")
    first, seen = tracker.predict(1, resamples=599), []
    assert tracker.predict(1, resamples=599, workers=2, progress=lambda *each: seen.append(each[1:])) == first
    assert seen[-1] == (3, 3)
    assert tracker.predict(1, resamples=599, seed=5)[0]["lower"] != first[0]["lower"]


def test_many_failures_need_no_resamples():
    tracker.fit(np.random.default_rng(1).weibull(2, 600))
    (row,), (plain,) = (tracker.predict(1, quantiles=0.1, method=each) for each in ("calibrated", "profile"))
    assert (row["method"], row["resamples"], ends(row)) == ("calibrated", None, ends(plain))


def test_a_resample_with_no_top_counts_as_extreme():
    roots = np.r_[np.arange(1.0, 18), np.nan, np.nan] - 9
    assert [profile.critical_value(roots, tail, -1) for tail in (0.15, 0.1)] == [8, np.inf]
    assert profile.critical_value(roots, 0.15, 1) == 8
    assert profile.critical_value(np.arange(1.0, 20), 0.1, -1) == 18


@pytest.mark.slow
def test_a_threshold_with_a_shape_under_2():
    tracker.fit(answer("threshold.txt"), model="weibull3", seed=1)
    asked = {"quantiles": 0.1, "side": "lower", "resamples": 199}
    (plain,), (default,), (percentile,) = (
        tracker.predict(1, method=method, **asked) for method in ("profile", "calibrated", "bootstrap")
    )
    assert plain["lower"] == pytest.approx(565.6, abs=0.2)
    assert default["lower"] < 589.2  # the truth
    assert (default["no_maximum"], percentile["no_maximum"], default["notes"]) == (0, 0, [])
    assert "too narrow" in percentile["notes"][0]


@pytest.mark.slow
def test_a_threshold_is_bounded_by_the_first_failure():
    tracker.fit(answer("threshold.txt"), model="weibull3", seed=1)
    shape, scale, threshold = tracker.predict(1, parameters=True, method="profile")
    x = np.loadtxt(answer("threshold.txt"))
    assert threshold["upper"] == pytest.approx(x.min(), abs=0.1)
    assert shape["missing"] == {"lower": "none"}
    at_end = stats.weibull_min.fit(x, floc=threshold["lower"])
    assert stats.weibull_min.logpdf(x, *at_end).sum() == pytest.approx(-134.53128 - 1.92073, abs=2e-3)
    assert scale["lower"] < scale["estimate"] < scale["upper"]


@pytest.mark.slow
def test_data_that_every_method_refused_get_a_bound():
    tracker.fit(answer("no-bounds.csv"), model="weibull3", seed=1)
    (row,) = tracker.predict(1, quantiles=0.1, side="lower", resamples=39)
    assert row["lower"] < row["estimate"]


@pytest.mark.parametrize(
    ("name", "quantile", "expected"),
    [("flood-1.txt", 0.99, [1113, 12085]), ("flood-2.txt", 0.99, [997]), ("flood-2.txt", 0.999, [1058])],
)
def test_profile_bounds_on_a_flood(name, quantile, expected):
    tracker.fit(answer(name), model="gev-max", seed=1)
    (row,) = tracker.predict(1, quantiles=quantile, method="profile")
    assert ends(row)[: len(expected)] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_bound_that_does_not_exist(cli):
    tracker.fit(PUMPS, components=3, seed=1)
    (row,) = tracker.predict(1, quantiles=0.9, method="profile", side="upper")
    assert (row["upper"], row["missing"]) == (None, {"upper": "none"})
    assert "there is no bound on that side" in cli.text(
        "predict", 1, "--quantile", 0.9, "--method", "profile"
    )


def pumps_height(b1, start):
    """The best that two Weibulls do with this B1, by a simplex from one start."""
    failed = PUMPS["time"][:30]

    def minus_loglik(p):
        shapes, scales = np.exp(p[::2]), np.exp(p[1::2])
        first, second = stats.weibull_min.cdf(b1, shapes, scale=scales)
        if not 0 < (weight := (0.01 - second) / (first - second)) < 1:
            return 1e3 + abs(weight)
        density = stats.weibull_min.pdf(failed[:, None], shapes, scale=scales) @ [weight, 1 - weight]
        return -np.log(density).sum() - 10 * np.log(
            stats.weibull_min.sf(3000, shapes, scale=scales) @ [weight, 1 - weight]
        )

    return -optimize.minimize(minus_loglik, np.log(start), method="Nelder-Mead", tol=1e-8).fun


@pytest.mark.slow
def test_the_chosen_roots_bound_holds_whichever_rival_is_right(cli):
    tracker.fit(PUMPS, components=2, seed=1)
    chosen, rival = tracker.predict(1, quantiles=0.01, level=0.99, side="lower", method="profile")
    level = -256.09838 - stats.norm.ppf(0.99) ** 2 / 2
    assert pumps_height(chosen["lower"], [0.65, 3000, 7.5, 2680]) == pytest.approx(level, abs=5e-3)
    assert (chosen["conditional"], rival["conditional"]) == (False, True)
    assert "hold only if that root is right" in " ".join(cli.text("predict", 1, "--resamples", 39).split())


def test_a_known_rival_is_heeded_without_the_luck_of_fresh_starts(monkeypatch):
    """It lies 2.39 below the top, and so within a region that reaches down 2.71."""
    monkeypatch.setattr(profile, "FRESH_STARTS", 0)
    tracker.fit(PUMPS, components=2, seed=1)
    chosen, rival = tracker.predict(1, quantiles=0.9, level=0.99, side="upper", method="profile")
    assert chosen["upper"] > rival["estimate"] > 1.5 * chosen["estimate"]


@pytest.mark.slow
def test_an_estimate_outside_its_bounds_is_flagged(cli):
    tracker.fit(PUMPS, components=2, seed=1)
    tracker.choose(1, 2, reason="teardown")
    assert "lies outside its bounds" in cli.text("predict", 1, "--method", "profile", "--level", 0.8)
    assert not any(row["outside"] for row in tracker.predict(1, method="profile", level=0.99))


def test_digits_follow_the_uncertainty(cli):
    cli.text("fit", answer("tight-values.txt"), "--model", "normal")
    shown = cli.text("predict", 1, "--method", "wald")
    assert "12.69761" in shown
    assert "12.69871" in shown


def test_no_failures_and_a_fixed_shape_give_the_weibayes_bound(cli):
    fit = tracker.fit(answer("zero-failures.csv"), fix={"shape": 2})
    assert "`tracker predict 1" in fit["advice"]
    life, reliability = tracker.predict(1, quantiles=0.1, times=1111.5, level=0.9, side="lower")
    assert (life["estimate"], life["lower"], life["method"]) == (
        None,
        pytest.approx(1111.5, abs=0.05),
        "weibayes",
    )
    assert reliability["lower"] == pytest.approx(0.9, abs=1e-4)
    (scale,) = tracker.predict(1, parameters=True, level=0.8)
    assert ends(scale) == [pytest.approx(1111.5 / np.sqrt(-np.log(0.9)), rel=1e-4), None]
    tracker.fit(answer("zero-failures.csv"))
    assert "no chosen root" in cli.refused("predict", 2)


@pytest.mark.slow
def test_percentile_bounds_are_corrected_for_bias():
    tracker.fit([1.0, 2.0, 6.0], fix={"shape": 1})
    (row,) = tracker.predict(1, parameters=True, method="bootstrap", level=0.8, resamples=3999, seed=1)
    law = stats.gamma(3)  # of a resample's mean, since the data's is 3
    shift = 2 * stats.norm.ppf(law.cdf(3))
    assert ends(row) == pytest.approx(law.ppf(stats.norm.cdf(shift + stats.norm.ppf([0.1, 0.9]))), rel=0.06)


@pytest.mark.slow
def test_null_likelihood_ratios_have_their_limiting_law():
    """A share of 1 is a boundary, where the ratio is 0 half of the time and else chi-squared."""
    life = stats.expon.ppf((np.arange(300) + 0.5) / 300)
    data = Observations.of(np.minimum(life, 2), np.where(life < 2, life, np.inf))
    smaller, larger = (fitted(data, name).landscape for name in ("exponential", "limited(exponential)"))
    ratios = bootstrap.likelihood_ratios(smaller, larger, 600, SEED, spread_here)
    assert len(ratios) == 600
    assert (ratios < 1e-3).mean() == pytest.approx(0.5, abs=0.08)
    assert ratios.mean() == pytest.approx(0.5, abs=0.13)


@pytest.fixture(scope="module")
def strangers():
    """A fit, and samples whose tops lie far from its own, with the height that a full search reaches in each."""
    rng = np.random.default_rng(2)
    own = fitted(np.r_[rng.normal(0, 1, 50), rng.normal(8, 1, 50)], "normal", 2)
    samples = [Observations.of(np.r_[rng.normal(-40, 1, 50), rng.normal(-32, 1, 50)]) for _ in range(10)]
    return own, samples, [evidence(sample, "normal", 2) for sample in samples]


@pytest.mark.slow
def test_a_mixtures_resamples_get_fresh_starts(strangers):
    own, samples, searched = strangers
    tops = [fit.findings.roots[fit.chosen - 1].loglik for fit in searched]
    with np.errstate(all="ignore"):
        assert ResampleFits(own.landscape, samples, np.random.default_rng(1)).loglik == pytest.approx(
            tops, abs=1e-3
        )


@pytest.mark.slow
def test_so_do_those_of_a_test_of_fit(strangers):
    own, samples, searched = strangers
    with np.errstate(all="ignore"):
        found = bootstrap._statistics(own, own.chosen, samples, np.random.default_rng(1))
    assert found[:, 0] == pytest.approx([fit.tests[0].value for fit in searched], rel=1e-3)


def test_a_resample_that_runs_to_an_edge_counts_there():
    own = fitted(answer("threshold.txt"), "weibull3")
    top = own.landscape.top
    with np.errstate(all="ignore"):
        samples = draw(top.model, top.params, own.data, 40, np.random.default_rng(1))
        found = ResampleFits(own.landscape, samples, np.random.default_rng(1)).loglik
    corners = np.array([-len(each) * (1 + np.log(each.lower.mean() - each.lower.min())) for each in samples])
    assert (found > corners - 1e-3).all()
    assert 10 < np.isclose(found, corners, atol=1e-3).sum() < 40

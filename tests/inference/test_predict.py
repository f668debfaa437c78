import numpy as np
import pytest
from scipy import optimize, stats

import tracker
from tests.support import FILES
from tracker.reading.dataset import load

X = load("example:perera-1").observations.lower


def test_wald_bounds_for_a_lognormal():
    tracker.fit(X, model="lognormal")
    mu, sigma, z = np.log(X).mean(), np.log(X).std(), stats.norm.ppf(0.1)
    (row,) = tracker.predict(1, quantiles=0.1, level=0.9, method="wald")
    error = sigma * np.sqrt((1 + z * z / 2) / 100)
    expected = np.exp(mu + z * sigma + np.array([0, -1, 1]) * stats.norm.ppf(0.95) * error)
    assert [row["estimate"], row["lower"], row["upper"]] == pytest.approx(expected, rel=1e-6)
    (one_sided,) = tracker.predict(1, quantiles=0.1, level=0.95, side="lower", method="wald")
    assert (one_sided["lower"], one_sided["upper"]) == (pytest.approx(row["lower"]), None)


def test_profile_bounds_on_censored_data_agree_with_a_direct_profile():
    fit = tracker.fit(FILES / "layouts" / "clean.csv")
    data = load(FILES / "layouts" / "clean.csv").observations

    def fall(time, share):
        def minus_loglik(shape):
            law = stats.weibull_min(shape, scale=time / (-np.log1p(-share)) ** (1 / shape))
            return -data.count @ np.where(data.kinds["exact"], law.logpdf(data.lower), law.logsf(data.lower))

        return 2 * (fit["loglik"] + optimize.minimize_scalar(minus_loglik, bounds=(0.1, 9)).fun)

    life, reliability = tracker.predict(1, quantiles=0.1, times=500, method="profile")
    falls = [fall(life[end], 0.1) for end in ("lower", "upper")] + [
        fall(500, 1 - reliability[end]) for end in ("lower", "upper")
    ]
    assert falls == pytest.approx([stats.chi2.ppf(0.95, 1)] * 4, abs=1e-3)


def test_profile_bounds_of_a_mixture_agree_with_a_direct_profile():
    tracker.fit(X, components=2)
    (row,) = tracker.predict(1, quantiles=0.1, method="profile", root=1)

    def fall(b10, start):
        def minus_loglik(p):
            first, second = stats.weibull_min.cdf(b10, p[::2], scale=p[1::2])
            weight = (0.1 - second) / (first - second)
            density = stats.weibull_min.pdf(X[:, None], p[::2], scale=p[1::2]) @ [weight, 1 - weight]
            return -np.log(density).sum() if 0 < weight < 1 else 1e3 + abs(weight)

        return 2 * (optimize.minimize(minus_loglik, start, method="Nelder-Mead").fun - 136.52208)

    assert [
        fall(row["lower"], [4.2, 1.03, 1.05, 2.0]),
        fall(row["upper"], [4.2, 1.03, 1.5, 2.5]),
    ] == pytest.approx([3.8415] * 2, abs=0.01)


def test_bootstrap_bounds_for_an_exponential_are_near_the_exact_ones():
    tracker.fit(X, fix={"shape": 1})
    (row,) = tracker.predict(1, quantiles=0.5, method="bootstrap", resamples=1999, seed=1)
    exact = np.log(2) * 2 * X.sum() / stats.chi2.ppf([0.975, 0.025], 200)
    assert [row["lower"], row["upper"]] == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("method", ["wald", "profile", "bootstrap"])
def test_bounds_respect_their_range(method):
    tracker.fit("example:rockette")
    life, *reliabilities = tracker.predict(
        1, quantiles=1e-4, times=[0.5, 8], method=method, resamples=99, seed=1
    )
    assert 0 < life["lower"] < life["estimate"] < life["upper"]
    assert all(0 <= row["lower"] < row["estimate"] < row["upper"] <= 1 for row in reliabilities)


def test_the_chosen_root_and_its_rival_together(cli):
    cli.text("fit", "example:perera-1", "--components", 2)
    rows = cli.json("predict", 1, "--resamples", 39)
    assert [(row["quantile"], row["root"]) for row in rows] == [(0.01, 1), (0.01, 3), (0.1, 1), (0.1, 3)]
    assert [row["estimate"] for row in rows] == pytest.approx([0.08795, 0.17275, 0.49145, 0.46421], abs=1e-5)
    assert "no maximum" in cli.refused("predict", 1, "--root", 4)
    assert "between 0 and 1" in cli.refused("predict", 1, "--quantile", 10)
    first = 0.36910 * stats.weibull_min.pdf(np.sort(X), 4.15415, scale=1.03491)
    second = 0.63090 * stats.weibull_min.pdf(np.sort(X), 1.27137, scale=2.27884)
    members = [row["component1"] for row in cli.json("predict", 1, "--memberships")]
    assert members == pytest.approx(first / (first + second), abs=1e-4)


def test_a_power_law_predicts_at_a_covariate(cli):
    cli.text("fit", "example:cables-simulated", "--model", "power-law")
    assert "--covariate" in cli.refused("predict", 1)
    for method in ("wald", "profile"):
        (row,) = cli.json("predict", 1, "--covariate", 30, "--quantile", 0.1, "--method", method)
        assert row["estimate"] == pytest.approx(
            stats.weibull_min.ppf(0.1, 2.12446, scale=38.3314 * 30**-0.41481), rel=1e-4
        )
        assert row["lower"] < row["estimate"] < row["upper"]


def test_wald_bounds_are_refused_where_they_fail(cli):
    tracker.fit(5 + stats.weibull_min.ppf((np.arange(60) + 0.5) / 60, 1.5), model="weibull3")
    assert "Use --method calibrated" in cli.refused("predict", 1, "--method", "wald")
    row = cli.json("predict", 1, "--resamples", 99)[1]
    assert row["lower"] < 5 + stats.weibull_min.ppf(0.1, 1.5) < row["upper"]


def test_bounds_that_would_mislead_are_withheld(cli):
    cli.text("fit", "example:epoxy-2", "--model", "weibull3")
    assert "at least 1,999 resamples" in cli.refused("predict", 1, "--method", "bootstrap", "--level", 0.999)
    (row,) = cli.json("predict", 1, "--time", 20, "--method", "bootstrap", "--resamples", 39)
    assert row["lower"] < row["estimate"] == row["upper"] == 1  # below the threshold, 22.09
    # A threshold can be negative, so no logs are taken.
    (row,) = cli.json("predict", 1, "--quantile", 0.01, "--method", "wald")
    assert row["lower"] + row["upper"] == pytest.approx(2 * row["estimate"])
    tracker.fit([5.0], fix={"shape": 2})
    assert "nothing is left to test" in cli.refused("gof", 2)

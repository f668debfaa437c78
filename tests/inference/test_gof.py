"""Statistics of incomplete data, which data can be tested, and what is said of a bootstrap p."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import tracker
from tests.cli import made_up
from tests.inference.test_schemes import found_at_visits
from tests.support import FILES, fitted
from tracker.data.observations import Observations
from tracker.inference import edf, gof
from tracker.inference.options import STATISTICS
from tracker.models.request import make_model

NORMAL, STANDARD = make_model("normal"), np.array([0.0, 1.0])
RNG = np.random.default_rng


def statistics(data):
    return dict(zip(STATISTICS, edf.statistics(NORMAL, STANDARD, data), strict=True))


def by_quadrature(estimate, n, reach):
    z = np.linspace(0, reach, 1_000_001)[1:-1]
    gap = estimate(z) - z
    squares = {"cvm": gap**2, "ad": gap**2 / (z * (1 - z)), "watson": (gap - gap.mean()) ** 2}
    extremes = {"dplus": max(gap.max(), 0), "dminus": -gap.min(), "kuiper": np.ptp(np.r_[0, gap])}
    found = {name: n * integrate.trapezoid(square, z) for name, square in squares.items()}
    return {**found, **extremes, "ks": np.abs(gap).max()}


def said(text):
    return " ".join(text.split())


def test_censored_statistics_are_centred_within_the_reach_of_the_data():
    x, end = RNG(2).normal(-0.5, 1, 50), RNG(3).uniform(-1.5, 0, 50)
    z = stats.norm.cdf(np.minimum(x, end))
    estimate = stats.ecdf(stats.CensoredData.right_censored(z, x > end)).cdf.evaluate
    found = statistics(Observations.of(np.minimum(x, end), np.where(x > end, np.inf, x)))
    assert found == pytest.approx(by_quadrature(estimate, 50, z.max()), rel=1e-3)


def test_statistics_keep_their_digits_where_few_of_very_many_fail():
    n, z = 10**11, np.sort(RNG(1).uniform(0, 3e-10, 30))
    x = stats.norm.ppf([*z, 3e-10])
    found = statistics(Observations.of(x, [*x[:-1], np.inf], [*[1] * 30, n - 30]))
    expected = by_quadrature(lambda at: np.searchsorted(z, at) / n, n, 3e-10)
    assert found == pytest.approx(expected, rel=1e-3, abs=0)


def test_statistics_of_exact_values_among_overlapping_intervals():
    lower, upper = np.array([-np.inf, -1, -0.5, 0.2, 0.2, 0.9]), np.array([-0.3, 0.5, -0.5, 0.2, 1.5, np.inf])
    count, low, high = np.array([4, 9, 2, 1, 3, 1]), stats.norm.cdf(lower), stats.norm.cdf(upper)

    def estimate(z):
        return (
            sum(c * np.interp(z, [a, b + 1e-12], [0, 1]) for a, b, c in zip(low, high, count, strict=True))
            / 20
        )

    found = statistics(Observations.of(lower, upper, count))
    assert found == pytest.approx(by_quadrature(estimate, 20, 1), rel=2e-3)


def with_a_limit(x):
    return Observations.of(np.where(x < 50, -np.inf, x), np.maximum(x, 50))


def overlapping(x):
    return Observations.of(*found_at_visits(x, np.cumsum(RNG(1).uniform(10, 30, (len(x), 9)), axis=1)))


def partly_exact(x):
    timed, cell = np.arange(len(x)) % 2 == 0, np.ceil(x / 30) * 30
    return Observations.of(np.where(timed, x, cell - 30), np.where(timed, x, cell))


def with_withdrawals(x):
    end, cell = RNG(1).choice([60, 120, 180], len(x)), np.ceil(x / 20) * 20
    return Observations.of(np.where(x > end, end, cell - 20), np.where(x > end, np.inf, cell))


def among_very_many(x):
    x = x[x < 170]
    return Observations.of([*x, 170], [*x, np.inf], [*np.ones(len(x)), 10**11])


@pytest.mark.parametrize(
    "observed", [with_a_limit, overlapping, partly_exact, with_withdrawals, among_very_many]
)
def test_the_right_model_passes_and_a_wrong_one_fails(observed):
    q = RNG(1).permutation((np.arange(150) + 0.5) / 150)
    right = 170 * np.sqrt(q) if observed is among_very_many else made_up.weibull(2, 100).ppf(q)
    wrong = np.where(q < 0.5, 40 + 60 * q, 80 + 80 * q)
    request = gof.GofRequest(["cvm"], resamples=39)
    passed, failed = (
        gof.run(fitted(observed(x), starts=2), 1, request, np.random.SeedSequence(1))[0]
        for x in (right, wrong)
    )
    assert (passed.p_value > 0.2, failed.p_value) == (True, 1 / 40)


@pytest.mark.slow
def test_exact_values_and_intervals_are_tested_with_a_threshold(cli):
    assert "tracker gof 1" in said(
        cli.text("fit", FILES / "answers" / "no-bounds.csv", "--model", "weibull3")
    )
    assert cli.json("gof", 1, "--resamples", 39, "--seed", 1)[0]["p_value"] > 0.05


THREE_CELLS = {"lower": [0, 10, 20], "upper": [10, 20, np.inf], "count": [12, 30, 9]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "why"),
    [
        (THREE_CELLS, "nothing is left to test"),
        ({**THREE_CELLS, "lower": [-np.inf, 10, 20]}, "nothing is left to test"),
        (
            {"lower": [0, 10, 10, 20], "upper": [10, 20, np.inf, np.inf], "count": [12, 30, 5, 9]},
            "nothing is left to test",
        ),
        (
            {"lower": [5, 15, 20], "upper": [5, 15, np.inf], "count": [22, 30, 9]},
            "nothing is left to test",
        ),
        ({"lower": [1, 2, 3, 4], "upper": [3, 5, 3, 9]}, "do not say when each unit was inspected"),
    ],
    ids=["three cells", "open below", "withdrawals", "rounded", "few and overlapping"],
)
def test_where_no_test_is_possible_none_is_advised(data, why, cli):
    tracker.fit(data)
    shown = said(cli.text("show", 1))
    assert why in shown
    assert "tracker gof" not in shown
    for method in ([], ["--method", "asymptotic"], ["--method", "bootstrap"]):
        refusal = said(cli.refused("gof", 1, *method))
        assert why in refusal
        assert "--method" not in refusal


def test_three_cells_can_test_one_parameter():
    tracker.fit(THREE_CELLS, model="exponential")
    assert tracker.gof(1, statistics="cvm", resamples=39, seed=1)[0]["p_value"] == 1 / 40


def test_cells_are_counted_at_each_stress():
    cells = {name: column * 2 for name, column in THREE_CELLS.items()}
    cells |= {"count": [12, 30, 9, 25, 20, 4], "load": [1, 1, 1, 2, 2, 2]}
    assert tracker.fit(cells, regress={"load": "linear"})["can_bootstrap"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "k", "shown"),
    [("weibull", 99, "1.000 0.962 to 1.000"), ("exponential", 0, "0.010 0.000 to 0.038")],
)
def test_a_p_at_either_end_has_a_monte_carlo_interval(model, k, shown, cli):
    tracker.fit(made_up.weibull(3, 100).ppf((np.arange(50) + 0.5) / 50), model=model)
    options = ("--statistic", "cvm", "--method", "bootstrap", "--resamples", 99, "--seed", 1)
    (test,) = cli.json("gof", 1, *options)
    assert test["p_value"] == (k + 1) / 100
    assert test["mc_error"] == pytest.approx(stats.binom.std(100, 0.01) / 100)
    assert test["settings"]["mc_interval"] == pytest.approx(
        stats.binomtest(k, 99).proportion_ci(method="wilson")
    )
    assert shown in said(cli.text("gof", 1, *options))
    cli.text("report", 1, "--output", "report.html")
    assert f"({shown[6:]})" in Path("report.html").read_text()

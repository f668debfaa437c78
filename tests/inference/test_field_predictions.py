"""Predictions from regressions, limited populations and truncated data."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import tracker
from tests.cli import made_up
from tests.cli.made_up import Z, arrhenius, chosen, weibull, written
from tests.service.service_support import in_process

IN_USE = ("--at", "celsius=40", "--at", "design=Old")
REGRESS = {"celsius": "arrhenius", "design": "groups"}


def terms(celsius, design):
    return np.array([np.ones_like(celsius), arrhenius(celsius), design == "Old"], dtype=float).T


class Oven:
    """Complete lognormal lives, whose fit is that of least squares."""

    def __init__(self):
        self.data = made_up.oven_test()
        logs, design = np.log(self.data["time"]), terms(self.data["celsius"], self.data["design"])
        self.n, self.slopes = len(logs), np.linalg.lstsq(design, logs)[0]
        self.sigma = np.sqrt(np.mean((logs - design @ self.slopes) ** 2))
        self.covariance = self.sigma**2 * np.linalg.inv(design.T @ design)

    def bounded(self, weights, errors):
        """The exponential of a sum of slopes, with bounds so many standard errors away."""
        error = np.sqrt(weights @ self.covariance @ weights)
        return np.exp(weights @ self.slopes + np.array([0, -1, 1]) * errors * error)


@pytest.fixture
def oven():
    made = Oven()
    tracker.fit(made.data, model="lognormal", regress=REGRESS, seed=1)
    return made


def figures(row, first="estimate"):
    return [row[first], row["lower"], row["upper"]]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["wald", "profile", "bootstrap"])
def test_life_in_use_and_acceleration_factors(method, oven, cli):
    errors = np.sqrt(oven.n * np.expm1(Z**2 / oven.n)) if method == "profile" else Z
    # In logs, and in standard errors: the Monte Carlo error of 399 resamples is about 0.2.
    slack = 0.6 if method == "bootstrap" else 1e-3
    options = ("--method", method, "--resamples", 399, "--seed", 1)
    (row,) = cli.json("predict", 1, *IN_USE, "--quantile", 0.5, *options)
    use = terms(40.0, "Old")
    assert row["at"] == {"celsius": 40, "design": "Old"}
    assert len(row["acceleration"]) == 6
    found = [(use, figures(row))]
    found += [(use - terms(**each["at"]), figures(each, "factor")) for each in row["acceleration"]]
    for weights, given in found:
        expected, error = oven.bounded(weights, errors), np.sqrt(weights @ oven.covariance @ weights)
        assert given[0] == pytest.approx(expected[0], rel=1e-6)
        assert np.log(given) == pytest.approx(np.log(expected), abs=slack * error)


@pytest.mark.slow
def test_the_condition_is_given_alike_everywhere(oven, cli):
    rows = cli.json("predict", 1, *IN_USE, "--time", 9000, "--method", "profile")
    centre = terms(40.0, "Old") @ oven.slopes
    assert rows[0]["estimate"] == pytest.approx(stats.norm.sf(np.log(9000), centre, oven.sigma))
    assert tracker.predict(1, times=9000, at={"Design": "old", "celsius": 40}, method="profile") == rows
    query = {"time": 9000, "at": ["celsius=40", "design=Old"], "method": "profile"}
    with in_process("tracker.db", accepting=False) as client:
        assert client.get("/api/fits/1/predict", params=query).json() == rows
    table = cli.text("predict", 1, *IN_USE, "--resamples", 39)
    assert "acceleration factor" in table
    assert "celsius 40, design Old" in table


def test_a_missing_or_bad_condition_is_refused(oven, cli):
    for options, message in [
        ([], "--at celsius=VALUE --at design=VALUE"),
        (["--at", "celsius=40"], "--at design=VALUE"),
        (["--at", "celsius"], "COLUMN=VALUE"),
        (["--at", "celsius=hot", "--at", "design=Old"], "celsius"),
        (["--at", "celsius=nan", "--at", "design=Old"], "celsius"),
        (["--at", "celsius=-300", "--at", "design=Old"], "above -273.15"),
        (["--at", "celsius=40", "--at", "design=Odd"], "New, Old"),
        ([*IN_USE, "--at", "volts=3"], "Unknown covariate 'volts'"),
        ([*IN_USE, "--at", "celsius=50"], "twice"),
        ([*IN_USE, "--at", "Celsius=50"], "twice"),
        (["--covariate", 40], "by its name"),
    ]:
        assert message in cli.refused("predict", 1, *options)
    tracker.fit(oven.data["time"])
    assert "no covariate" in cli.refused("predict", 2, "--at", "celsius=40")


def test_a_life_beyond_the_range_of_numbers_is_not_called_never(oven, cli):
    assert "too far" in cli.refused("predict", 1, "--at", "celsius=-273", "--at", "design=Old")


@pytest.mark.slow
def test_a_power_law_is_the_regression_on_a_power(cli):
    volts = np.resize([10.0, 20.0, 40.0], 45)
    time = 1e5 * volts**-2 * np.random.default_rng(1).weibull(2, 45)
    tracker.fit({"time": time, "covariate": volts}, model="power-law", seed=1)
    tracker.fit({"time": time, "volts": volts}, regress="volts=power", seed=1)

    def law(x, at):
        return weibull(np.exp(x[0]), np.exp(x[1]) * (at / 20) ** x[2])

    best, _ = made_up.maximum(lambda x: law(x, volts).logpdf(time).sum(), [0.7, 5.5, -2])
    rows = [
        cli.json("predict", fit, "--quantile", 0.1, "--resamples", 39, *options)[0]
        for fit, options in [(1, ("--covariate", 5)), (1, ("--at", "covariate=5")), (2, ("--at", "volts=5"))]
    ]
    for row in rows:
        assert row["estimate"] == pytest.approx(law(best, 5).ppf(0.1), rel=1e-5)
        assert figures(row) == pytest.approx(figures(rows[0]), rel=1e-5)
        factors = [each["factor"] for each in row["acceleration"]]
        assert factors == pytest.approx(np.array([2, 4, 8.0]) ** -best[2], rel=1e-5)
    assert "--covariate" in cli.refused("predict", 1)


@pytest.mark.slow
@pytest.mark.parametrize("data", [made_up.late_entries(), made_up.returns()], ids=["left", "right"])
def test_bounds_on_truncated_data(data):
    def loglik(x):
        shape, b10 = np.exp(x)
        return made_up.loglik(weibull(shape, b10 / (-np.log(0.9)) ** (1 / shape)), data)

    def fall(log_b10):
        found = optimize.minimize_scalar(lambda s: -loglik([s, log_b10]), bounds=(-1, 2), method="bounded")
        return top + found.fun - Z**2 / 2

    best, top = made_up.maximum(loglik, [0.7, 3.5])
    steps = 1e-3 * np.eye(2)
    curvature = [
        [
            loglik(best + a + b) - loglik(best + a - b) - loglik(best - a + b) + loglik(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    error = np.sqrt(np.linalg.inv(-np.array(curvature) / 4e-6)[1, 1])
    tracker.fit(data, seed=1)
    (wald,), (profile,) = (tracker.predict(1, quantiles=0.1, method=each) for each in ("wald", "profile"))
    assert figures(wald) == pytest.approx(np.exp(best[1] + np.array([0, -Z, Z]) * error), rel=1e-4)
    ends = [optimize.brentq(fall, best[1], best[1] + side * 4 * error, xtol=1e-6) for side in (-1, 1)]
    assert figures(profile)[1:] == pytest.approx(np.exp(ends), rel=1e-4)


@pytest.fixture
def defective():
    """Nearly all that can fail have, so the share and the law are those of the failures."""
    data = made_up.few_defective()
    failures = data["time"][data["status"] == "failed"]
    shape, _, scale = stats.weibull_min.fit(failures, floc=0)
    return tracker.fit(data, model="limited(weibull)", seed=1), len(failures) / 400, weibull(shape, scale)


@pytest.mark.parametrize("method", ["wald", "profile", "bootstrap"])
def test_a_b_life_that_does_not_exist(method, defective, cli):
    _, share, law = defective
    command = ("predict", 1, "--method", method, "--resamples", 39, "--seed", 1)
    b1, b10, late = cli.json(*command, "--quantile", 0.01, "--quantile", 0.1, "--time", 1e4)
    assert b1["lower"] < b1["estimate"] == pytest.approx(law.ppf(0.01 / share), rel=1e-4)
    assert b1["estimate"] < b1["upper"]
    assert (b10["estimate"], b10["upper"]) == (None, None)
    assert late["lower"] < late["estimate"] == pytest.approx(1 - share)
    assert "never" in cli.text(*command)
    assert list(csv.DictReader(io.StringIO(cli.text(*command, "--format", "csv"))))[1]["estimate"] == ""


@pytest.mark.parametrize("method", ["wald", "profile", "bootstrap"])
def test_a_b_life_that_may_not_exist_has_no_upper_bound(method, defective):
    _, share, law = defective
    asked = share - np.sqrt(share * (1 - share) / 400) / 2  # half a standard error below the share
    (row,) = tracker.predict(1, quantiles=asked, method=method, resamples=39, seed=1)
    assert row["lower"] < row["estimate"] == pytest.approx(law.ppf(asked / share), rel=1e-4)
    assert row["upper"] is None


@pytest.mark.slow
def test_a_fit_without_a_b10_is_shown_everywhere(defective, cli):
    assert chosen(defective[0])["b10"] is None
    assert cli.json("fits")[0]["b10"] is None
    for command in (["show", 1], ["fits"], ["roots", 1], ["compare", 1], ["summary", 1], ["audit", 1]):
        for output in ("table", "csv"):
            assert not {"inf", "nan"} & set(cli.text(*command, "--format", output).replace(",", " ").split())
    cli.text("report", 1, "--output", "fit.html")
    assert "never" in Path("fit.html").read_text()


def test_the_chance_that_a_survivor_is_defective(cli):
    data = made_up.censored(made_up.few_defective(share=0.4)["time"], 30)
    share, shape, scale = chosen(tracker.fit(data, model="limited(weibull)", seed=1))["params"].values()
    *failures, survivor = cli.json("predict", 1, "--memberships")
    assert {(row["component1"], row["component2"]) for row in failures} == {(1, 0)}
    waiting = share * weibull(shape, scale).sf(30)
    assert survivor["component1"] == pytest.approx(waiting / (waiting + 1 - share))
    assert survivor["component1"] + survivor["component2"] == pytest.approx(1)


def test_the_chance_of_each_cause(cli):
    fit = cli.json("fit", written(made_up.two_causes(masked=0.3)), "--model", "competing(weibull)")
    params = chosen(fit)["params"]
    seal, wear = (weibull(params[f"shape{k}"], params[f"scale{k}"]) for k in (1, 2))
    *failures, survivor = cli.json("predict", 1, "--memberships")
    assert (survivor["upper"], survivor["component1"], survivor["component2"]) == (None, None, None)
    assert {row["cause"] for row in failures} == {"seal", "wear", None}
    for row in failures:
        first, second = (law.pdf(row["lower"]) / law.sf(row["lower"]) for law in (seal, wear))
        expected = {"seal": 1, "wear": 0, None: first / (first + second)}[row["cause"]]
        assert [row["component1"], row["component2"]] == pytest.approx([expected, 1 - expected])
    assert cli.text("predict", 1, "--memberships", "--limit", 0).split()[-2:] == [
        "110",
        str(survivor["count"]),
    ]

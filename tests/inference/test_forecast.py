"""Forecasts of failures: the published ones, and intervals against exact results."""

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.cli import made_up
from tests.support import PUMPS, answer, field
from tracker import InputError

NEVADA = {"layout": "nevada"}


@pytest.mark.parametrize(
    ("name", "options", "loglik", "asked", "expected"),
    [
        ("compressors", {}, -551.8561, {"horizon": 1, "period": 1, "shipments": 1000}, 13.1073),
        ("compressors", {}, -551.8561, {"horizon": 5, "period": 1, "shipments": 1000}, 78.5416),
        ("nevada", {**NEVADA, "ages": "exact"}, -85.9092, {"horizon": 1}, 28.5923),
        ("nevada", {**NEVADA, "ages": "intervals"}, -94.0717, {"horizon": 1}, 15.4004),
        ("warranty-dates", {"as_of": "2015-12-31"}, -6767.8965, {"horizon": 30}, 64.816),
    ],
)
def test_published_forecasts(name, options, loglik, asked, expected):
    assert tracker.fit(field(name), **options)["loglik"] == pytest.approx(loglik, abs=1e-4)
    assert tracker.forecast(1, method="wald", **asked)[-1]["total_expected"] == pytest.approx(
        expected, rel=2e-5
    )


@pytest.mark.slow
def test_the_bearing_cage_allows_for_the_error_of_its_estimates():
    tracker.fit(field("bearing-cage"), seed=1)
    (row,) = tracker.forecast(1, horizon=300, level=0.9, resamples=399)
    assert (row["expected"], row["lower"]) == (pytest.approx(5.0582, rel=2e-5), 1)
    assert 11 <= row["upper"] <= 13


def fleet(failures, units):
    return {"lower": [0, 100], "upper": [100, np.inf], "count": [failures, units - failures]}


@pytest.mark.parametrize("failures", [4, 30])
def test_rare_failures_give_the_negative_binomial(failures):
    """It is the law of a Poisson count given an earlier one, under Jeffreys' prior."""
    tracker.fit(fleet(failures, 10**6), model="exponential", seed=1)
    (row,) = tracker.forecast(1, horizon=200, level=0.9, resamples=199)
    law = stats.nbinom(failures + 0.5, 1 / 3)
    assert row["expected"] == pytest.approx(2 * failures, rel=1e-3)
    assert (row["lower"], row["upper"]) == pytest.approx(law.ppf([0.05, 0.95]), abs=0.3 * law.std())


def test_a_well_known_law_gives_the_binomial():
    tracker.fit(
        {"lower": [0, 1, 1], "upper": [1, np.inf, 30], "count": [10**6, 40, 10**6]}, model="exponential"
    )
    first, second = tracker.forecast(1, horizon=2, period=1)
    for row, key, chance in ((first, "", 0.5), (second, "", 0.25), (second, "total_", 0.75)):
        assert row[f"{key}expected"] == pytest.approx(40 * chance, rel=1e-3)
        assert [row[f"{key}lower"], row[f"{key}upper"]] == stats.binom(40, chance).ppf(
            [0.025, 0.975]
        ).tolist()


def test_each_survivor_stays_at_its_own_condition_and_new_units_take_theirs():
    rng, volts = np.random.default_rng(5), np.repeat([10.0, 20.0], 40)
    p = tracker.fit(
        {**made_up.censored(3e4 / volts**2 * rng.weibull(2, 80), 90), "volts": volts}, regress="volts=power"
    )["roots"][0]["params"]
    running = [row for row in tracker.History().dataset(1)["observations"] if row["upper"] is None]

    def law(at):
        return made_up.weibull(p["shape"], np.exp(p["intercept"] + p["volts"] * np.log(at)))

    old = sum(row["count"] * (1 - law(row["volts"]).sf(140) / law(row["volts"]).sf(90)) for row in running)
    rows = tracker.forecast(1, horizon=50, period=30, shipments=[100, 7], at={"volts": 15}, method="profile")
    assert [(row["start"], row["end"], row["shipped"]) for row in rows] == [(0, 30, 100), (30, 50, 107)]
    assert rows[1]["total_expected"] == pytest.approx(old + 100 * law(15).cdf(50) + 7 * law(15).cdf(20))
    assert rows[1]["total_expected"] == pytest.approx(rows[0]["expected"] + rows[1]["expected"])


@pytest.mark.slow
def test_each_rival_has_its_forecast(cli):
    roots = tracker.fit(PUMPS, components=2, seed=1)["roots"]
    rows = cli.json("forecast", 1, "--horizon", 500, "--method", "profile")
    assert [(row["root"], row["conditional"]) for row in rows] == [(1, False), (2, True)]
    for row, p in zip(rows, (root["params"] for root in roots), strict=False):
        now, then = sum(
            p[f"weight{k}"] * made_up.weibull(p[f"shape{k}"], p[f"scale{k}"]).sf([3000, 3500]) for k in (1, 2)
        )
        assert row["lower"] < row["expected"] == pytest.approx(10 * (1 - then / now))
        assert row["expected"] < row["upper"] <= 10


def test_an_edge_says_when_the_fitted_model_allows_more():
    tracker.fit(answer("never-fail.csv"), components=2, seed=1)
    (row,) = tracker.forecast(1, horizon=500, method="profile")
    assert (row["kind"], row["upper"]) == ("edge", 0)
    assert "allows more" in " ".join(row["notes"])


def test_with_no_failures_there_is_an_upper_limit_and_no_estimate():
    """After none in one exposure, the count in an equal one is geometric."""
    tracker.fit({"time": [100], "status": ["right"], "count": [10**5]}, fix={"shape": 1})
    (row,) = tracker.forecast(1, horizon=100, side="upper", level=0.9)
    assert (row["expected"], row["lower"], row["upper"]) == (None, None, stats.nbinom(1, 0.5).ppf(0.9))


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"horizon": 0}, "above 0"),
        ({"horizon": 1, "period": 1e-9}, "more than 400 periods"),
        ({"horizon": 1, "shipments": 5}, "--period"),
        ({"horizon": 3, "period": 1, "shipments": [5, 6]}, "once for all 3 periods"),
        ({"horizon": 1}, "No unit .* is still running"),
    ],
)
def test_refusals(asked, message):
    tracker.fit([3.1, 4.6, 5.6, 6.8])
    with pytest.raises(InputError, match=message):
        tracker.forecast(1, **asked)


def test_many_ages_with_large_cohorts_among_them():
    ages = np.r_[1000, 1300, 1600, 1900, np.arange(1, 199), 200, 2000]
    data = {"time": ages, "failed": np.arange(204) < 4, "count": np.r_[[20] * 4, [1] * 198, 5000, 500]}
    tracker.fit(data)
    (row,) = tracker.forecast(1, horizon=200, method="profile")
    plugged = stats.poisson(row["expected"]).ppf([0.05, 0.95])
    assert 0.7 * plugged[0] < row["lower"] < plugged[0] < plugged[1] < row["upper"] < 1.3 * plugged[1]


def test_shipments_that_cannot_fail_yet_change_nothing():
    data = made_up.censored(500 + 300 * np.random.default_rng(1).weibull(2, 30), 850)
    tracker.fit(data, fix={"location": 500})
    alone, more = (
        tracker.forecast(1, horizon=300, period=300, shipments=n, method="profile")[0] for n in (0, 100)
    )
    assert [more[key] for key in ("expected", "lower", "upper")] == pytest.approx(
        [alone[key] for key in ("expected", "lower", "upper")]
    )

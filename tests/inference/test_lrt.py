"""`tracker lrt`, against closed forms and SciPy's fits."""

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.support import field

RNG = np.random.default_rng(7)
X = RNG.uniform(0, 1, 80)
LIVES = 100 * np.exp(0.3 * X) * RNG.weibull(1.2, 80)


def fitted(*options):
    return [tracker.fit({"time": LIVES, "x": X}, column="time", seed=1, **each)["fit"] for each in options]


def test_a_slope_is_tested_by_the_chi_squared_law_and_the_test_is_stored(cli):
    fitted({"model": "lognormal"}, {"model": "lognormal", "regress": "x=linear"})
    test = cli.json("lrt", 1, 2)
    statistic = -80 * np.log(1 - stats.pearsonr(X, np.log(LIVES)).statistic ** 2)
    assert (test["method"], test["df"]) == ("chi-square", 1)
    assert [test["statistic"], test["p_value"]] == pytest.approx([statistic, stats.chi2.sf(statistic, 1)])
    (stored,) = tracker.History().audit(2)["roots"][0]["tests"]
    assert (stored["p_value"], stored["settings"]["against_fit"]) == (
        test["p_value"],
        tracker.History().show(1)["uuid"],
    )
    assert tracker.check()["ok"] and "differ" not in cli.text("replay", 2)
    assert "chi-square, with 1 degree" in tracker.report(2)
    by_resamples = tracker.lrt(1, 2, resamples=999)
    assert [each["agrees"] for each in tracker.replay(2)["tests"]] == [True, True]
    assert by_resamples["p_value"] == pytest.approx(stats.pearsonr(X, np.log(LIVES)).pvalue, abs=0.04)


@pytest.mark.parametrize(
    ("small", "large", "method"),
    [
        ({"model": "exponential"}, {"model": "gamma"}, "chi-square"),
        ({"fix": {"shape": 1}}, {}, "chi-square"),
        ({"model": "exponential"}, {"regress": "x=linear:scale,shape"}, "chi-square"),
        ({"model": "exponential"}, {"model": "exponential", "components": 2}, "bootstrap"),
    ],
)
def test_nested_models_are_recognised(small, large, method):
    test = tracker.lrt(*fitted(small, large))
    assert test["method"] == method and (method == "chi-square" or "boundary" in test["note"])


@pytest.mark.parametrize(
    ("small", "large", "words"),
    [
        ({"model": "exponential"}, {"model": "lognormal"}, "not nested in the second: no parameters"),
        ({}, {"model": "lognormal", "regress": "x=linear"}, "not nested in the second: no parameters"),
        (
            {"regress": "x=power"},
            {"regress": "x=linear:scale,shape"},
            "not nested in the second: no parameters",
        ),
        (
            {"model": "limited(exponential)"},
            {"regress": "x=linear"},
            "not nested in the second: no parameters",
        ),
        ({"regress": "x=linear"}, {}, "Give the smaller model first"),
        ({"model": "exponential", "regress": "x=linear"}, {"model": "gen-gamma"}, "depends on x"),
    ],
)
def test_models_that_are_not_nested_are_refused(small, large, words):
    with pytest.raises(tracker.InputError, match=words):
        tracker.lrt(*fitted(small, large))


def test_fits_of_other_data_are_refused():
    tracker.fit(LIVES, model="exponential")
    tracker.fit(LIVES[1:])
    with pytest.raises(tracker.InputError, match="not of the same data"):
        tracker.lrt(1, 2)


def test_coles_trend_at_fremantle():
    for regress in (None, "year=linear"):
        tracker.fit(field("fremantle"), column="sea_level", model="gev-max", regress=regress, seed=1)
    test = tracker.lrt(1, 2)
    assert (test["statistic"], test["method"]) == (
        pytest.approx(2 * (49.91281 - 43.56663), abs=1e-4),
        "chi-square",
    )


@pytest.mark.slow
def test_select_ranks_tied_against_free():
    rows = tracker.select("example:perera-1", components=[1, 2], equal="shape", resamples=19, seed=1)
    by_model = {(row["components"], *row.get("equal", ())): row for row in rows}
    assert by_model.keys() == {(1,), (2,), (2, "shape")} and len(rows) == 3
    assert by_model[(2,)]["lr_against"] == "weibull with equal shape"
    assert by_model[2, "shape"]["bic"] == pytest.approx(2 * 137.40456 + 4 * np.log(100), abs=1e-3)
    assert by_model[2, "shape"]["bic_rank"] == 1 and by_model[(2,)]["lr_p_value"] > 0.05

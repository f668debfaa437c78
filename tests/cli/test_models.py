from math import log
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.support import FILES

ROCKETTE, CABLES = "example:rockette", "example:cables-simulated"


@pytest.mark.slow
def test_select_picks_two_groups_for_the_cables(db, cli):
    rows = cli.json(
        "select", CABLES, "--model", "power-law", "--components", "1-3", "--starts", 20, "--seed", 1
    )
    best = rows[0]
    assert (best["components"], best["free_params"], best["bic_rank"], best["aic_rank"]) == (2, 6, 1, 1)
    deviance = 2 * 1055.38691
    expected = [deviance + 12, deviance + 12 + 84 / 293, deviance + 6 * log(300)]
    assert [best["aic"], best["aicc"], best["bic"]] == pytest.approx(expected, abs=1e-4)
    assert {row["batch"] for row in rows} == {1}
    assert cli.json("fit", "dataset:1", "--model", "power-law")["loglik"] == pytest.approx(
        -1147.47746, abs=1e-5
    )


def test_select_fits_a_model_that_is_no_mixture_once(cli):
    text = cli.text(
        "select", "example:epoxy-1", "--model", "weibull3", "--model", "normal", "--components", "1,2"
    )
    assert max(map(len, text.splitlines())) <= 80
    assert "no-maximum" in text.partition("─\n")[2].splitlines()[3]
    assert [row["model"] for row in cli.json("fits")] == ["gumbel-min", "normal", "normal", "weibull3"]


def test_a_fixed_shape_of_one_is_the_exponential(cli):
    fit = cli.json("fit", ROCKETTE, "--fix", "shape=1")
    (root,) = fit["roots"]
    assert (fit["free_params"], root["params"]) == (1, pytest.approx({"shape": 1, "scale": 5.025}))
    assert root["stderr"] == {"shape": None, "scale": pytest.approx(5.025 / 2)}


@pytest.mark.parametrize("label", [1, 2])
def test_a_fixed_parameter_keeps_its_label(label):
    q = (np.arange(150) + 0.5) / 150
    x = np.r_[stats.expon.ppf(q, scale=20), stats.weibull_min.ppf(q, 5, scale=2)]
    params = tracker.fit(x, components=2, fix={f"shape{label}": 1}, seed=1)["roots"][0]["params"]
    assert params[f"shape{label}"] == 1
    assert (params[f"scale{label}"], params[f"scale{3 - label}"]) == pytest.approx((20, 2), rel=0.02)


def test_a_known_location_shifts_the_data():
    x = np.loadtxt(Path(tracker.__file__).parent / "examples" / "perera-1.csv", skiprows=1)
    root = tracker.fit(x + 100, components=2, fix={"location": 100})["roots"][0]
    assert (root["loglik"], root["b10"], root["p_value"]) == pytest.approx(
        (-136.52208, 100.49145, 0.118), abs=5e-4
    )


def test_no_p_value_where_the_theory_fails():
    fit = tracker.fit(5 + stats.weibull_min.ppf((np.arange(60) + 0.5) / 60, 1.5), model="weibull3")
    assert fit["roots"][0]["tests"] == []
    assert "shape is 2 or less" in fit["test_note"]


@pytest.mark.parametrize("sampling", ["uniform", "sobol"])
def test_starts_from_a_box(sampling, cli):
    box = ["--box", "shape=1:5,scale2=2:3", "--box", "weight1=0:1", "--sampling", sampling]
    cli.text("fit", "example:perera-1", "--components", 2, "--starts", 32, *box)
    starts = [row["start_params"] for row in cli.json("attempts", 1) if row["origin"] == "random"]
    for name, low, high in [("shape1", 1, 5), ("shape2", 1, 5), ("scale2", 2, 3), ("weight2", 0, 1)]:
        cells = np.histogram([start[name] for start in starts], 32, (low, high))[0]
        assert cells.sum() == 32
        assert (cells == 1).all() == (sampling == "sobol")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            [ROCKETTE, "--model", "gev-min", "--solver", "em"],
            "simplex, bfgs, naive-continuation, predictor-corrector",
        ),
        ([ROCKETTE, "--solver", "simplex+profile-grid"], "needs a GEV"),
        ([FILES / "layouts" / "clean.csv", "--solver", "kaylan-harris-3"], "on complete data"),
        ([ROCKETTE, "--solver", "newton+"], "Unknown solver"),
        ([ROCKETTE, "--model", "gev-min", "--components", 2], "has one component"),
        ([CABLES, "--model", "power-law", "--components", 7], "from 1 to 6"),
        ([ROCKETTE, "--model", "power-law"], "needs a covariate"),
        ([CABLES, "--covariate", "years"], "has no covariate"),
        ([ROCKETTE, "--model", "perturbed-weibull"], "--fix cutoff=S"),
        ([ROCKETTE, "--fix", "shap=1"], "Did you mean shape"),
        ([ROCKETTE, "--fix", "shape=0"], "must be positive"),
        ([ROCKETTE, "--fix", "shape=1,scale=2"], "nothing to fit"),
        ([ROCKETTE, "--fix", "location=4"], "line 2: a failure by 3.1"),
        ([ROCKETTE, "--components", 3, "--fix", "weight1=0.7,weight2=0.4"], "sum to 1"),
        ([ROCKETTE, "--box", "shape=3:1"], "from low to high"),
        ([ROCKETTE, "--box", "shape=-1:1"], "must be positive"),
        ([ROCKETTE, "--sampling", "sobol"], "needs a box"),
    ],
)
def test_refused_before_any_work(arguments, message, cli):
    assert message in cli.refused("fit", *arguments)
    assert list(Path().iterdir()) == []

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.support import sql
from tracker.inference import study
from tracker.inference.closed_form import sign_test


def test_a_summary_agrees_with_the_samples(db):
    simulate = {"model": "normal", "params": {"mu": 10, "sigma": 2}}
    tracker.run(
        {
            "seed": 1,
            "datasets": {"n": 15, "replicates": 40, "simulate": simulate},
            "fits": {"model": "normal", "starts": 0},
        }
    )
    samples = np.array(sql(db, "SELECT lower FROM observations ORDER BY dataset_id")).reshape(40, 15)
    means, deviations = samples.mean(axis=1), samples.std(axis=1)
    (cell,) = tracker.History().summary(1)
    assert (cell["n"], cell["verdicts"]["clear"], cell["several_maxima"], cell["saddles"]) == (15, 1, 0, 0)
    mu, sigma = cell["params"]["mu"], cell["params"]["sigma"]
    assert (mu["bias"], sigma["rmse"]) == pytest.approx(
        (means.mean() - 10, np.sqrt(np.mean((deviations - 2) ** 2)))
    )
    assert mu["coverage"] == np.mean(np.abs(means - 10) < 1.959964 * deviations / np.sqrt(15))
    assert mu["normality_p"] == pytest.approx(stats.shapiro(means).pvalue, abs=1e-6)
    assert cell["params"]["B10"]["truth"] == pytest.approx(stats.norm.ppf(0.1, 10, 2))
    p_values = np.array(sql(db, "SELECT p_value FROM tests"))
    assert cell["tests"][0]["size"]["rate"] == np.mean(p_values <= 0.05)


def test_a_cells_shares_are_of_the_fits_that_are_done():
    samples = {"n": 8, "replicates": 4, "simulate": {"params": {"shape": 2, "scale": 3}}}
    tracker.run({"datasets": samples, "fits": {"starts": 1}}, seed=1)
    sql("tracker.db", "UPDATE fits SET state = 'failed', verdict = NULL WHERE id = 4")
    (cell,) = tracker.History().summary(1)
    assert (cell["fits"], cell["done"], cell["failed"], cell["verdicts"]["clear"]) == (4, 3, 1, 1)


def test_the_truth_follows_the_labels_of_the_fitted_model():
    params = {"shape1": 1, "scale1": 50, "weight1": 0.4, "shape2": 6, "scale2": 2}
    fits = [{"components": 2, "starts": 5, "fix": fix} for fix in ({}, {"shape1": 1})]
    tracker.run(
        {"seed": 1, "datasets": {"n": 300, "simulate": {"components": 2, "params": params}}, "fits": fits}
    )
    free, fixed = (cell["params"]["scale1"] for cell in tracker.History().summary(1))
    assert (free["truth"], fixed["truth"]) == (2, 50)
    assert (free["mean"], fixed["mean"]) == pytest.approx((2, 50), rel=0.3)


@pytest.mark.parametrize(
    ("statistic", "p_value"), [(0.78, 0.49), (1.28, 0.24), (0.95, 0.38), (1.47, 0.18), (2.43, 0.05)]
)
def test_uniformity_agrees_with_pereras_table_6_2(statistic, p_value):
    from scipy.optimize import brentq

    grid = (np.arange(500) + 0.5) / 500
    power = brentq(lambda power: study.calibration(grid**power).uniformity - statistic, 1, 2)
    found = study.calibration(grid**power)
    known = {"loc": 0, "scale": 1}
    scipy = stats.goodness_of_fit(stats.uniform, grid**power, known_params=known, n_mc_samples=1)
    assert (found.uniformity, found.uniformity_p) == pytest.approx((scipy.statistic, p_value), abs=0.006)


@pytest.mark.parametrize(("wins", "losses"), [(0, 7), (12, 5), (9, 9), (700, 640)])
def test_the_sign_test(wins, losses):
    assert sign_test(wins, losses) == pytest.approx(stats.binomtest(wins, wins + losses).pvalue, rel=1e-3)


def test_paired_counts_and_costs_agree_with_the_attempts(db, cli):
    tracker.fit("example:perera-1", components=2, solvers=["shifted", "safeguarded"], starts=40, seed=1)
    attempts = [a for a in cli.json("attempts", 1) if a["origin"] == "random"]
    ours, theirs = (
        {a["start"] for a in attempts if a["solver"] == s and a["root"] == 1}
        for s in ("safeguarded", "shifted")
    )
    safeguarded, shifted = cli.json("solvers")
    counts = {
        "starts": 40,
        "both": len(ours & theirs),
        "wins": len(ours - theirs),
        "losses": len(theirs - ours),
    }
    assert safeguarded["paired"][0].items() >= counts.items()
    assert shifted["paired"][0]["wins"] == counts["losses"]
    steps = sum(a["iterations"] for a in attempts if a["solver"] == "shifted")
    assert shifted["iterations_per_success"] == pytest.approx(steps / len(theirs))


def test_basins_on_rockettes_data(db, cli):
    grid = ["--vary", "scale=4:8", "--vary", "shape=2:6", "--points", 2, "--trials", 100, "--seed", 1]
    found = cli.json("basins", "example:rockette", "--solver", "newton", "--solver", "safeguarded", *grid)
    newton, safeguarded = found["solvers"]
    assert newton["map"] == [[None, None], [1, None]]  # Hirose and Komori, section 2.3
    assert (safeguarded["share"], safeguarded["safe_radius"]) == (1, None)
    trials = [a for a in cli.json("attempts", 1, "--solver", "newton") if a["origin"] == "user"][4:]
    missed = np.array([list(a["start_params"].values()) for a in trials if a["root"] != 1])
    assert newton["safe_radius"] == pytest.approx(
        np.linalg.norm(missed / [4.31300, 5.53935] - 1, axis=1).min(), abs=1e-4
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["example:epoxy-2", "--model", "weibull3"],
        ["example:perera-1", "--components", 2, "--root", 3, "--vary", "weight1"],
    ],
)
def test_basins_are_drawn_around_their_root(arguments, cli):
    text = cli.text("basins", *arguments, "--points", 5, "--trials", 5, "--radius", 0.01)
    assert "#" in text.splitlines()[7]
    assert "over 0.01" in text


def test_the_p_values_of_an_exact_bootstrap_test_are_taken_as_uniform():
    random = np.random.default_rng(1)
    studies = random.integers(1, 21, size=(200, 200)) / 20
    rejected = [study.calibration(p_values, 1 / 20).uniformity_p < 0.05 for p_values in studies]
    assert np.mean(rejected) < 0.1
    assert study.calibration(np.ceil(random.random(200) ** 2 * 20) / 20, 1 / 20).uniformity_p < 0.001


def test_a_summary_allows_for_the_steps_of_a_bootstrap():
    samples = {"n": 12, "replicates": 80, "simulate": {"model": "normal", "params": {"mu": 0, "sigma": 1}}}
    exact = {"statistic": "cvm", "method": "bootstrap", "resamples": 19}  # since the statistic is pivotal
    tracker.run({"seed": 1, "datasets": samples, "fits": {"model": "normal", "starts": 0, "tests": [exact]}})
    (cell,) = tracker.History().summary(1)
    assert cell["tests"][0]["uniformity_p"] > 0.01


def test_the_weight_that_a_fixed_one_implies_has_no_bias():
    found = study.estimator(np.full(20, 1 - 0.7), np.zeros(20), 0.3)
    assert (found.bias, found.sd, found.rmse) == (0, 0, 0)

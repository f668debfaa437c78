"""Results and measures, against pandas and the formulas of Morris, White and Crowther."""

import re
import shutil
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import tracker
from tests.release.recorded import lab
from tests.studies.made_up import ARMS, QUICK, flowing, results, weibulls
from tests.support import sql
from tracker.audit.check import _lives_differ
from tracker.documents.plots.studies import _intervals
from tracker.documents.plots.subjects import BatchSubject
from tracker.documents.studies import with_error
from tracker.inference.closed_form import clustered_rate, clustered_sign_test
from tracker.models.request import ModelRequest, make_model
from tracker.store.estimates import Estimate
from tracker.studies import measures
from tracker.studies.simulation import Recipe
from tracker.studies.truth import matched, truth_for

KEYS = ["n", "shape", "arm"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Under so much censoring, some samples have no failure and so no estimate."""
    path = tmp_path_factory.mktemp("study") / "study.db"
    tracker.run(weibulls(12, n=(4, 25), censor={"fraction": 0.6}), db=path)
    return path


@pytest.fixture
def study(stored):
    shutil.copy(stored, "tracker.db")
    return tracker.History()


def by_the_paper(rows):
    """Each measure with its Monte Carlo standard error, from the paper's table of performance measures."""
    rows = rows.dropna(subset="estimate")
    n, error, variance = len(rows), rows.estimate - rows.truth, rows.stderr**2
    mse, covered = (error**2).mean(), ((rows.lower <= rows.truth) & (rows.truth <= rows.upper)).mean()
    return {
        "bias": (error.mean(), np.sqrt(((rows.estimate - rows.estimate.mean()) ** 2).sum() / (n * (n - 1)))),
        "empirical-se": (rows.estimate.std(), rows.estimate.std() / np.sqrt(2 * (n - 1))),
        "model-se": (np.sqrt(variance.mean()), np.sqrt(variance.var() / (4 * n * variance.mean()))),
        "rmse": (np.sqrt(mse), np.sqrt(((error**2 - mse) ** 2).sum() / (n * (n - 1))) / (2 * np.sqrt(mse))),
        "coverage": (covered, np.sqrt(covered * (1 - covered) / n)),
    }


def test_measures_and_their_errors_follow_from_the_results(study):
    found = study.measures(1).to_frame().dropna(subset="estimand").set_index([*KEYS, "estimand", "measure"])
    groups = results().dropna(subset="truth").groupby([*KEYS, "estimand"])
    assert len(groups) == 4 * (4 + 4 + 2) and found.left_out.max() > 0
    for key, rows in groups:
        for measure, expected in by_the_paper(rows).items():
            row = found.loc[*key, measure]
            assert (row.value, row.mcse) == pytest.approx(expected), (key, measure)
            assert (row.fits, row.left_out) == (rows.estimate.count(), rows.estimate.isna().sum())
        assert found.value[*key, "median-error"] == pytest.approx((rows.estimate - rows.truth).median())


def test_the_shares_are_of_the_fits_and_a_solvers_error_is_from_the_spread_between_datasets(study):
    fits = results().query("estimand == 'b10' and arm == 'newton' and n == 4")
    found = study.measures(1, by="n,arm").to_frame().query("arm == 'newton' and n == 4").set_index("measure")
    assert found.value["no-estimate"] == pytest.approx(fits.estimate.isna().mean()) != 0
    assert found.value["clear"] == pytest.approx((fits.verdict == "clear").mean())
    rates = []
    for fit in fits.fit:
        ends = [each["root"] for each in study.attempts(fit) if each["origin"] == "random"]
        rates.append(np.mean([root is not None and root == study.show(fit)["chosen"] for root in ends]))
    assert tuple(found.loc["success", ["value", "mcse"]]) == pytest.approx((np.mean(rates), stats.sem(rates)))
    (solver,) = study.solvers(where=f"fit in ({', '.join(map(str, fits.fit))})")
    assert (solver["datasets"], solver["attempts"]) == (24, 6 * 24)


def test_the_interval_of_solvers_allows_for_starts_that_share_a_dataset():
    tracker.run(weibulls(30, n=(8,), shape=2, fits={"solvers": ["newton", "safeguarded"], "starts": 20}))
    query = "SELECT avg(reached_chosen) FROM solver_attempts WHERE solver = 'newton' GROUP BY fit_id"
    rates = np.ravel(sql("tracker.db", query.replace("GROUP", "AND origin = 'random' GROUP")))
    newton = tracker.History().solvers()[0]
    assert newton["mcse"]["reached_chosen"] == pytest.approx(stats.sem(rates))
    rate = newton["rates"]["reached_chosen"]
    assert (rate["upper"] - rate["lower"]) / 2 == pytest.approx(
        stats.t.ppf(0.975, 29) * stats.sem(rates), rel=0.05
    )


def test_a_tests_rejections_are_counted_among_the_fits_that_have_a_p_value():
    tracker.run(weibulls(30, n=(60,), shape=1, fits=ARMS[2]))
    p_values = np.ravel(sql("tracker.db", "SELECT p_value FROM tests"))
    (row,) = tracker.History().measures(1, measures="rejected")
    assert (row["test"], row["fits"], row["value"]) == ("cvm", 30, pytest.approx((p_values <= 0.05).mean()))


def test_differences_between_arms_are_paired(study):
    rows = results().query("estimand == 'b10' and n == 25 and shape == 3")
    estimates = rows.pivot(index="replicate", columns="arm", values="estimate").dropna()
    gaps = estimates["lognormal"] - estimates["newton"]
    found = study.measures(1, estimands="b10", measures="bias", against="newton").to_frame()
    row = found.set_index(KEYS).loc[25, 3, "lognormal"]
    assert (row.value, row.mcse, row.fits) == pytest.approx((gaps.mean(), stats.sem(gaps), len(gaps)))
    assert (row.lower, row.upper) == pytest.approx(tuple(stats.ttest_1samp(gaps, 0).confidence_interval()))
    assert row.mcse < stats.sem(estimates["newton"]) / 3 and "newton" not in set(found.arm)


def test_pooling_arms_that_share_their_data_adds_no_precision():
    tracker.run(weibulls(10, n=(15,), shape=2, fits=[ARMS[1], {"name": "again", **QUICK}]))
    apart, pooled = (
        tracker.History().measures(1, by=by, estimands="shape", measures="bias") for by in ("arm", "n")
    )
    assert (pooled[0]["fits"], pooled[0]["mcse"]) == (20, pytest.approx(apart[0]["mcse"]))


def test_the_standard_error_of_b10_is_by_the_delta_method():
    """For a normal sample, B10 is the mean less 1.28 deviations, and those two are independent."""
    data = {"n": 30, "simulate": {"model": "normal", "params": {"mu": 10, "sigma": 2}}}
    tracker.run({"seed": 1, "datasets": data, "fits": {"model": "normal", **QUICK}})
    rows = results().set_index("estimand")
    assert rows.stderr["b10"] == pytest.approx(
        rows.estimate["sigma"] * np.sqrt((1 + stats.norm.ppf(0.1) ** 2 / 2) / 30)
    )


def test_bounds_that_an_arm_asks_for_are_its_intervals():
    bounds = [{"method": "profile", "side": "lower", "level": 0.6}]
    tracker.run(weibulls(8, n=(10,), shape=2, fits={"name": "profile", "bounds": bounds, **QUICK}))
    rows = results().query("estimand == 'b10'")
    asked = tracker.predict(1, quantiles=0.1, method="profile", side="lower", level=0.6)
    assert rows.lower.iloc[0] == pytest.approx(asked[0]["lower"]) and rows.upper.isna().all()
    found = tracker.History().measures(1, estimands="b10", measures="coverage")
    assert 0 < found[0]["value"] == (rows.lower <= rows.truth).mean() < 1
    assert "60% profile, lower" in flowing(repr(found))


def test_components_that_trade_labels_give_no_bias():
    """The two medians are equal, so an order by medians is a toss of a coin."""
    params = {"mu1": 0, "sigma1": 5, "weight1": 0.5, "mu2": 0, "sigma2": 0.5}
    data = {"n": 300, "replicates": 12, "simulate": {"model": "normal", "components": 2, "params": params}}
    tracker.run(
        {
            "seed": 1,
            "datasets": data,
            "fits": {"name": "a", "model": "normal", "components": 2, "start": "truth"},
        }
    )
    as_fitted = np.ravel(
        sql("tracker.db", "SELECT estimate FROM chosen_estimates WHERE parameter = 'sigma1'")
    )
    assert as_fitted.min() < 1 < 4 < as_fitted.max()
    wide = results().query("estimand == 'sigma1'")
    assert (
        set(wide.truth) == {5} and wide.estimate.between(4, 6).all() and wide.stderr.between(0.2, 0.5).all()
    )
    assert abs(tracker.History().summary(1)[0]["params"]["sigma1"]["bias"]) < 0.3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "name",
    [
        "mixture(weibull, weibull, weibull)",
        "mixture(competing(weibull, weibull), competing(weibull, weibull))",
        "mixture(weibull, loglogistic, weibull)",
    ],
)
def test_the_matching_undoes_any_exchange_of_components_in_any_unit(name, seed):
    rng, request = np.random.default_rng(seed), ModelRequest(name)
    model = request.make()
    unit = [10.0 ** (3 * seed) if each.stem == "scale" else 1 for each in model.parameters]
    point = model.parameters.pin(np.exp(rng.uniform(-1, 1, (1, len(unit)))) * unit)[0]
    recipe = Recipe(model.name, model.components, {}, point.tolist(), 20, None, {}, {}, None, stream=1)
    truth, names = truth_for(recipe, request), model.parameters.names
    arrangements = np.unique(model.geometry.arrangements(point), axis=0)
    assert len(arrangements) > 1
    for arranged in arrangements:
        estimates = dict(zip(names, arranged * rng.uniform(0.99, 1.01, len(names)), strict=True))
        assert [estimates[source] for source in matched(truth, estimates).values()] == pytest.approx(
            point, rel=0.011
        )


def test_components_of_different_families_keep_their_places():
    request = ModelRequest("mixture(weibull, loglogistic)")
    recipe = Recipe(request.name, 2, {}, [2, 1, 0.5, 6, 9, 0.5], 20, None, {}, {}, None, stream=1)
    names = request.make().parameters.names
    assert matched(truth_for(recipe, request), dict(zip(names, [6, 9, 0.5, 2, 1, 0.5], strict=True))) == {
        n: n for n in names
    }


def test_a_study_is_of_its_rule_and_counts_overrides_and_retractions(cli):
    params = {"shape1": 2, "scale1": 3, "weight1": 0.5, "shape2": 3, "scale2": 0.9}
    data = {"n": 60, "replicates": 3, "simulate": {"components": 2, "params": params}}
    tracker.run({"seed": 1, "datasets": data, "fits": {"components": 2, "starts": 20}})
    history = tracker.History()
    before, summary = history.measures(1), history.summary(1)[0]
    other = next(
        root["root"] for root in history.roots(1) if root["kind"] == "maximum" and not root["chosen"]
    )
    with pytest.warns(UserWarning, match="is spurious"):
        tracker.choose(1, other, reason="a whim")
    assert [row | {"overridden": 0} for row in history.measures(1)] == before
    assert history.summary(1)[0] == summary | {"overridden": 1}
    assert flowing(cli.text("measures", 1)).startswith("The choice of root was later overridden in 1 fit.")
    assert cli.text("solvers", "--batch", 1).startswith("The first choice of root was overridden in fit 1.")
    tracker.retract(2, reason="a slip")
    assert {row["fits"] + row["left_out"] for row in history.measures(1)} == {2}
    assert "Left out as retracted: 1 fit." in cli.text("results", 1, "--format", "markdown")


def test_a_failed_fit_is_a_row_without_an_estimate_and_is_counted():
    def fussy(roots, data):
        return 1 if data.lower.min() > 1 else 1 / 0

    batch = tracker.run(weibulls(8, n=(10,), shape=2, fits={"name": "fussy", "rule": fussy, **QUICK}))
    assert batch["failed"] and results().query("estimand == 'shape'").verdict.isna().sum() == batch["failed"]
    found = tracker.History().measures(1).to_frame().groupby("measure").first()
    assert found.value["no-estimate"] == batch["failed"] / 8
    assert found.left_out["bias"] == found.left_out["clear"] == batch["failed"]


def test_best_root_holds_each_arm_to_the_highest_regular_root_of_any():
    params = {"shape1": 1.5, "scale1": 2, "weight1": 0.5, "shape2": 3, "scale2": 4}
    data = {"n": 60, "replicates": 8, "simulate": {"components": 2, "params": params}}
    fits = [{"name": "truth", "start": "truth", "components": 2}, {"name": "search", "components": 2}]
    tracker.run({"seed": 1, "traces": "none", "datasets": data, "fits": fits})
    levels = results().query("estimand == 'b1'").pivot(index="replicate", columns="arm", values="loglik")
    levels = levels.dropna(how="all")
    expected = (levels.rsub(levels.max(axis=1), axis=0) < 1e-6).mean()
    found = {row["arm"]: row["value"] for row in tracker.History().measures(1, measures="best-root")}
    assert found == pytest.approx(expected.to_dict()) and found["truth"] < 1


def test_a_summary_gives_the_same_errors_and_each_line_its_count(study, cli):
    cell = study.summary(1)[0]
    rows = study.measures(1, estimands="shape").to_frame().query("n == 4 and shape == 1 and arm == 'newton'")
    found, shape = rows.set_index("measure"), cell["params"]["shape"]
    names = {"mean": "bias", "sd": "empirical-se", "rmse": "rmse", "coverage": "coverage"}
    assert shape["mcse"] == pytest.approx({key: found.mcse[name] for key, name in names.items()})
    assert shape["fits"] == 12 - cell["no_estimate"] == found.fits["bias"]
    assert "Estimates of b10" in tracker.report(batch=1)


def test_a_batch_of_the_release_can_be_measured(tmp_path):
    with lab(tmp_path, stored=True):
        rows, found = (
            results(8),
            tracker.History().measures(8).to_frame().set_index(["n", "estimand", "measure"]),
        )
        for (n, estimand), own in rows[rows.estimand.isin(["shape", "scale"])].groupby(["n", "estimand"]):
            stored = [tracker.History().show(fit)["roots"][0]["params"][estimand] for fit in own.fit]
            assert own.estimate.tolist() == stored
            for measure, expected in by_the_paper(own).items():
                assert tuple(found.loc[(n, estimand, measure), ["value", "mcse"]]) == pytest.approx(expected)
        assert rows.query("estimand == 'b1'").truth.tolist() == pytest.approx(
            [3 * np.sqrt(-np.log(0.99))] * 6
        )
        assert set(rows.query("estimand == 'b10'").bounded_by) == {"95% wald"}


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--by", "size"], "Choose from: n, shape, arm"),
        (["--estimand", "b5"], "Unknown estimand"),
        (["--measure", "mse"], "Did you mean rmse?"),
        (["--against", "nobody"], "Unknown arm"),
        (["--against", "newton", "--by", "n"], "--by must include arm"),
    ],
)
def test_an_unknown_key_or_name_is_refused(arguments, said, study, cli):
    assert said in flowing(cli.refused("measures", 1, *arguments))


def test_a_batch_of_real_data_has_no_truth(cli):
    tracker.fit("example:rockette", starts=1)
    assert "has no simulated data" in cli.refused("measures", 1)
    assert "has no simulated data" in cli.refused("extend", 1, "--replicates", 2)


# The formulas alone, on many repeats


def covers(intervals, truth):
    return np.mean([each.lower <= truth <= each.upper for each in intervals])


def test_the_intervals_of_the_formulas_cover():
    rng, datasets = np.random.default_rng(1), np.arange(60)

    def repeated(formula, draw):
        return [measures.measured(formula, draw(), datasets) for _ in range(1000)]

    def clustered():  # starts succeed together on some datasets, and fail together on others
        trials = rng.integers(10, 30, 60)
        return np.column_stack([rng.binomial(trials, rng.beta(0.8, 1.2, 60)), trials]).astype(float)

    found = [
        covers(repeated(measures.median, lambda: rng.exponential(size=60)), np.log(2)),
        covers(repeated(measures.deviation, lambda: rng.normal(size=60)), 1),
        covers(repeated(measures.root_mean_square, lambda: rng.normal(size=60)), 1),
        covers(repeated(measures.share, lambda: 1.0 * (rng.random(60) < 0.9)), 0.9),
        covers(repeated(measures.rate, clustered), 0.4),
    ]
    assert found == pytest.approx([0.95] * 5, abs=0.025)


@pytest.mark.parametrize("formula", [measures.median, measures.deviation, measures.root_mean_square])
def test_the_error_of_a_paired_difference_is_its_spread_over_repeats(formula):
    rng = np.random.default_rng(1)
    samples = rng.multivariate_normal([0, 0.2], [[1, 1.1], [1.1, 1.5]], (600, 200))
    found = [measures.difference(formula, *each.T) for each in samples]
    assert np.mean([each.mcse for each in found]) == pytest.approx(
        np.std([each.value for each in found]), rel=0.1
    )


def test_a_rate_at_which_every_start_succeeded_is_only_as_sure_as_its_datasets():
    expected = stats.binomtest(5, 5).proportion_ci(method="wilson").low
    assert clustered_rate(Counter({(100, 100): 5}))["lower"] == pytest.approx(expected)


def test_a_solver_that_wins_every_start_on_four_datasets_has_won_four_times():
    assert clustered_sign_test(200, 0, 4 * 50**2, 4) == stats.binomtest(4, 4).pvalue
    assert clustered_sign_test(12, 5, 17, 17) == pytest.approx(stats.binomtest(12, 17).pvalue)


@pytest.mark.parametrize(
    ("value", "mcse", "written"),
    [
        (0.21349, 0.0141, "0.213 (0.014)"),
        (0.21349, 0.041, "0.21 (0.04)"),
        (-0.0004, 0.041, "0.00 (0.04)"),
        (1234.5, 170, "1230 (170)"),
        (1234.5, 0.97, "1234.5 (1.0)"),
        (3.21e9, 4e8, "3.2e9 (0.4e9)"),
        (3.21e-9, 1.2e-10, "3.21e-9 (0.12e-9)"),
        (1e7, 300.0, "1.00000e7 (0.00003e7)"),
        (1e7 + 0.037, 0.005, "10000000.037 (0.005)"),
        (2e-9, 6e-8, "0.2e-8 (6.0e-8)"),
        (9.99e7, 4e7, "1.0e8 (0.4e8)"),
        (1.23456, None, "1.23"),
    ],
)
def test_a_figure_has_the_digits_that_its_error_allows(value, mcse, written):
    assert with_error(value, mcse) == written


def test_a_table_shows_the_figures_of_the_json(study, cli):
    asked = ["measures", 1, "--estimand", "b10", "--measure", "bias,coverage"]
    rows = (
        pd.DataFrame(cli.json(*asked))
        .query("n == 25 and shape == 3 and arm == 'newton'")
        .set_index("measure")
    )
    line = next(
        each for each in cli.text(*asked, "--format", "markdown").splitlines() if "| 25 | 3 | newton" in each
    )
    bias, error, covered, _, fits, left_out = map(float, re.findall(r"-?[\d.]+", line.partition("newton")[2]))
    assert abs(bias - rows.value["bias"]) < error / 5 and abs(covered - 100 * rows.value["coverage"]) <= 0.5
    assert (error, fits, left_out) == (pytest.approx(rows.mcse["bias"], rel=0.2), 12, 0)


# Plots


def test_a_plot_has_each_arms_measure_and_interval(study):
    figure = tracker.plot(batch=1, measure="rmse", estimand="b10", vary="shape")
    rows = (
        study.measures(1, estimands="b10", measures="rmse").to_frame().query("n == 25 and arm == 'lognormal'")
    )
    panel = next(axes for axes in figure.axes if axes.get_title() == "n = 25")
    line, _, (bars,) = panel.containers[2]
    assert line.get_ydata().tolist() == rows.value.tolist()
    assert np.array(bars.get_segments())[:, :, 1] == pytest.approx(rows[["lower", "upper"]].to_numpy())
    assert [text.get_text() for text in figure.legends[0].texts] == [arm["name"] for arm in ARMS]
    assert "in all are left out" in figure.get_suptitle()


def test_a_zip_plot_has_the_misses_on_top(study):
    (panel,) = tracker.plot(batch=1, kind="zip", estimand="b10", cell=9).axes
    rows = results().query("estimand == 'b10' and n == 25 and shape == 1 and arm == 'lognormal'")
    covering, missing = (np.array(each.get_segments()).reshape(-1, 2, 2) for each in panel.collections)
    assert sorted(covering[:, 0, 0]) == sorted(rows[rows.covers.astype(bool)].lower)
    assert len(covering) + len(missing) == 12 and covering[:, 0, 1].max() < missing[:, 0, 1].min(initial=1)


def test_solvers_in_different_arms_race_on_their_common_starts():
    tracker.run(
        weibulls(3, fits=[{"name": each, "solvers": each, "starts": 4} for each in ("newton", "simplex")])
    )
    (panel,) = tracker.plot(batch=1, kind="profiles").axes
    rates = [row["rates"]["reached_chosen"]["rate"] for row in tracker.History().solvers()]
    assert [line.get_ydata()[-1] for line in panel.lines] == pytest.approx(rates)


def test_solvers_race_to_one_root_though_their_arms_choose_by_different_rules():
    truth = {"shape1": 6, "scale1": 1.05, "weight1": 0.4, "shape2": 1.2, "scale2": 1.3}
    arm = {"components": 2, "starts": 4}
    tracker.run(
        {
            "seed": 2,
            "datasets": [{"n": 40, "replicates": 6, "simulate": {"components": 2, "params": truth}}],
            "fits": [
                arm | {"name": "regular", "solvers": "safeguarded"},
                arm | {"name": "largest", "solvers": "safeguarded(steps=301)", "rule": "largest"},
            ],
        }
    )
    chosen = results().pivot_table(index="replicate", columns="arm", values="loglik")
    assert (chosen.largest > chosen.regular + 0.01).any()
    (panel,) = tracker.plot(batch=1, kind="profiles").axes
    regular = tracker.History().solvers(batch=1)[0]  # both take the same steps, so both have this one's rate
    assert regular["solver"] == "safeguarded"
    rate = regular["rates"]["reached_chosen"]["rate"]
    assert [line.get_ydata()[-1] for line in panel.lines] == pytest.approx([rate, rate])


def test_a_measure_goes_only_with_a_plot_of_a_study(study):
    with pytest.raises(tracker.InputError, match="go only with --kind measure or zip"):
        tracker.plot(batch=1, kind="rates", measure="bias")


def test_bounds_count_toward_the_coverage_even_where_the_estimate_is_infinite():
    simulate = {"model": "limited(weibull)", "params": {"share": 0.11, "shape": 2, "scale": 10}}
    data = {"n": 60, "replicates": 8, "simulate": simulate, "censor": {"time": 50}}
    fits = {"name": "a", "model": "limited(weibull)", "start": "truth", "bounds": "profile", "tests": []}
    tracker.run({"seed": 1, "datasets": data, "fits": fits})
    rows = results().query("estimand == 'b10'")
    stored = np.array(sql("tracker.db", "SELECT lower, upper FROM bounds ORDER BY fit_id"), dtype=float)
    held = (stored[:, 0] <= rows.truth.iloc[0]) & ~(stored[:, 1] < rows.truth.iloc[0])
    (found,) = tracker.History().measures(1, estimands="b10", measures="coverage")
    assert rows.estimate.isna().any() and (found["fits"], found["value"]) == (8, held.mean())
    assert "of 8 fits" in tracker.plot(batch=1, kind="zip").axes[0].get_title()


def test_an_estimand_is_the_same_true_component_in_an_arm_that_fixes_a_value():
    params = {"shape1": 6, "scale1": 300, "weight1": 0.5, "shape2": 2, "scale2": 1}
    data = {"n": 80, "replicates": 3, "simulate": {"components": 2, "params": params}}
    arms = [{"name": "free"}, {"name": "fixed", "fix": {"shape1": 2}}]
    tracker.run(
        {"seed": 1, "datasets": data, "fits": [arm | {"components": 2, "start": "truth"} for arm in arms]}
    )
    rows = results()
    assert rows.query("estimand == 'scale1'").estimate.between(250, 350).all()
    assert set(rows.query("estimand == 'scale1'").truth) == {300}
    assert set(rows.query("arm == 'fixed' and estimand == 'shape2'").estimate) == {2}
    assert tracker.History().measures(1, estimands="scale1", measures="rmse", against="free")[0]["fits"] == 3


def test_replicates_that_happen_to_have_equal_data_are_separate_datasets():
    tracker.run(weibulls(25, n=(4,), shape=2, group={"edges": [3, 6]}, fits={"solvers": "newton", **QUICK}))
    history = tracker.History()
    (solver,), (measured,) = history.solvers(), history.measures(1, measures="success")
    assert len(history.datasets()) < 25 == solver["datasets"]
    assert solver["mcse"]["reached_chosen"] == pytest.approx(measured["mcse"])


def test_arms_that_reach_the_same_roots_differ_by_nothing():
    tracker.run(
        weibulls(5, n=(15,), shape=2, fits=[ARMS[1], {"name": "simplex", "solvers": "simplex", **QUICK}])
    )
    rows = tracker.History().measures(1, estimands="shape", against="simplex")
    assert {(row["value"], row["mcse"]) for row in rows} == {(0, 0)}


@pytest.mark.parametrize("fix", [{"weight1": 0.45}, {"shape1": 4}])
@pytest.mark.parametrize("shape2", [4, 4.3])
def test_a_fixed_value_does_not_tell_components_apart(fix, shape2):
    params = {"shape1": 4, "scale1": 1, "weight1": 0.5, "shape2": shape2, "scale2": 5}
    swapped = params | {"scale1": 5, "scale2": 1}
    data = {"n": 100, "replicates": 2, "simulate": {"components": 2, "params": params}}
    tracker.run(
        {"seed": 1, "datasets": data, "fits": {"name": "a", "components": 2, "fix": fix, "start": swapped}}
    )
    root = tracker.History().show(1)["roots"][0]["params"]
    assert root["scale1"] > 4
    assert results().query("estimand == 'scale1'").estimate.between(0.8, 1.2).all()
    matched = results().query("fit == 1").set_index("estimand").estimate
    for stem in ("shape", "scale", "weight"):
        assert (matched[f"{stem}1"], matched[f"{stem}2"]) == (root[f"{stem}2"], root[f"{stem}1"])
    assert tracker.History().summary(1)[0]["params"]["scale1"]["mean"] < 2


def test_a_fit_that_gave_no_bounds_is_a_miss_as_in_the_summary():
    fits = {"name": "a", "bounds": "profile", **QUICK}
    tracker.run(weibulls(10, n=(6,), shape=2, censor={"fraction": 0.85}, fits=fits))
    history = tracker.History()
    (found,), lost = (
        history.measures(1, estimands="b10", measures="coverage"),
        history.summary(1)[0]["bounds"][0],
    )
    rows = results().query("estimand == 'b10'")
    assert lost["not_found"] > 0 and found["fits"] == 10
    assert found["value"] == ((rows.lower <= rows.truth) & ~(rows.upper < rows.truth)).mean()


def test_a_simulated_power_law_far_from_a_covariate_of_one_gets_a_reference():
    params, fix = {"shape": 2, "k": 10, "m": 200}, {"reference": 2005}
    simulate = {"model": "power-law", "params": params, "fix": fix, "covariate": [2000, 2005, 2010]}
    tracker.run(
        {"seed": 1, "datasets": {"n": 60, "simulate": simulate}, "fits": {"model": "power-law", **QUICK}}
    )
    rows = results()
    assert rows.truth.tolist() == [params[name] for name in rows.estimand] and rows.stderr.notna().all()


def test_a_difference_of_coverages_names_the_intervals_of_both_arms():
    fits = [
        {"name": "plain", **QUICK},
        {"name": "half", "bounds": {"method": "profile", "level": 0.5}, **QUICK},
    ]
    tracker.run(weibulls(3, n=(10,), shape=2, fits=fits))
    found = tracker.History().measures(1, estimands="b10", measures="coverage", against="half")
    assert found[0]["bounded_by"] == "1.96 stderr against 50% profile"
    assert "'1.96 stderr' against '50% profile'" in flowing(repr(found))


def test_on_one_dataset_the_sign_test_is_of_its_starts():
    tracker.fit("example:rockette", solvers=["safeguarded", "newton(steps=1)"], starts=12, seed=1)
    (pair,) = tracker.History().solvers()[1]["paired"]
    exact = stats.binomtest(pair["wins"], pair["wins"] + pair["losses"]).pvalue
    assert pair["p_value"] == pytest.approx(exact) and exact < 0.01


@pytest.mark.parametrize("noise", [0.003, 0.05, 1])
def test_the_interval_of_a_difference_of_medians_holds_for_close_arms_too(noise):
    rng, held = np.random.default_rng(5), []
    for _ in range(150):
        ours = rng.normal(size=50)
        found = measures.difference(measures.median, ours, ours + noise * rng.normal(size=50))
        held.append(found.lower <= 0 <= found.upper)  # both medians are 0
    assert np.mean(held) >= 0.92


def test_long_names_stay_distinct_in_a_plot():
    stem = "an arm with a name that goes on and on and on"
    tracker.run(weibulls(2, n=(10,), shape=2, fits=[{"name": f"{stem} {end}", "starts": 1} for end in "ab"]))
    legend = tracker.plot(batch=1, measure="bias").legends[0]
    assert [flowing(text.get_text()) for text in legend.texts] == [f"{stem} a", f"{stem} b"]


def test_a_single_value_is_a_level_of_another_entrys_factor():
    entry = {"n": 20, "replicates": 2, "simulate": {"params": {"shape": 2, "scale": 1}}}
    datasets = [entry | {"censor": {"fraction": each}} for each in ([0, 0.5], 0.5)]
    datasets[1]["simulate"] = {"params": {"shape": 2, "scale": 3}}
    tracker.run({"seed": 1, "datasets": datasets, "fits": [{"name": "a", "starts": 1}]})
    rows = tracker.History().measures(1, by=["fraction"], measures=["bias"], estimands=["shape"])
    assert {row["fraction"]: row["fits"] for row in rows} == {0: 2, 0.5: 4}


def test_a_repeated_test_changes_neither_the_summary_nor_the_measures():
    tests = [{"statistic": "cvm", "method": "bootstrap", "resamples": 19}]
    tracker.run(weibulls(3, n=[15]) | {"fits": [{"name": "tested", "tests": tests, **QUICK}]})
    history = tracker.History()
    before = history.summary(1), history.measures(1, measures="rejected")
    tracker.gof(1, statistics="cvm", method="bootstrap", resamples=39)
    assert (history.summary(1), history.measures(1, measures="rejected")) == before


def test_the_interval_of_a_spread_stops_at_zero():
    found = measures.measured(measures.root_mean_square, np.array([0.0, 0.0, 0.0, 4.0]), np.arange(4))
    assert (found.value, found.lower) == (2, 0)


def test_a_plot_of_one_cell_is_of_that_cell_when_an_earlier_one_is_retracted(study):
    for fit in study.fits(batch=1, where="cell = 1", limit=0):
        tracker.retract(fit["fit"], reason="a mistake")
    assert BatchSubject("tracker.db", 1, cell=2).cells[0].about["cell"] == 2
    with pytest.raises(tracker.InputError, match="Every fit in cell 1 of batch 1 is retracted"):
        tracker.plot(batch=1, kind="estimates", cell=1)


def test_a_table_says_why_an_arm_has_no_bias(cli):
    arms = [{"name": name, "model": name, **QUICK} for name in ("weibull", "loglogistic")]
    tracker.run(weibulls(3, n=[15]) | {"fits": arms})
    for estimand, is_said in (("shape", True), ("b10", False)):
        said = flowing(cli.text("measures", 1, "--measure", "bias", "--estimand", estimand))
        assert ("no finite true value in an arm's model" in said) == is_said


@pytest.mark.parametrize("is_paired", [False, True])
def test_the_error_of_a_pooled_empirical_se_is_that_of_reruns(is_paired):
    rng, sigmas = np.random.default_rng(4), np.repeat([0.5, 1, 2, 10], 100)
    found = []
    for _ in range(300):
        ours = rng.normal(0, sigmas)
        if is_paired:
            found.append(measures.difference(measures.any_deviation, ours, ours + rng.normal(0, sigmas / 2)))
        else:
            found.append(measures.measured(measures.any_deviation, ours, np.arange(400)))
    over_reruns = np.std([each.value for each in found])
    assert 0.95 < np.mean([each.mcse for each in found]) / over_reruns < 1.3


def test_pooled_scenarios_get_the_error_of_a_spread_that_does_not_assume_normal_errors():
    simulate = {"model": "normal", "params": {"mu": 0, "sigma": [0.1, 0.2, 0.3, 10]}}
    datasets = [{"n": 10, "replicates": 12, "simulate": simulate}]
    tracker.run({"seed": 1, "datasets": datasets, "fits": [{"name": "a", "model": "normal", **QUICK}]})
    errors = np.array([row["estimate"] for row in tracker.History().results(1) if row["estimand"] == "mu"])
    (row,) = tracker.History().measures(1, by="arm", estimands="mu", measures="empirical-se")
    squares = (errors - errors.mean()) ** 2
    assert row["mcse"] == pytest.approx(squares.std(ddof=1) / (2 * errors.std(ddof=1) * np.sqrt(48)))


def test_fits_whose_model_has_no_truth_in_their_scenario_are_counted_as_left_out():
    datasets = [{"n": 15, "replicates": 3, "simulate": {"params": {"shape": [1, 2.5], "scale": 5}}}]
    tracker.run({"seed": 1, "datasets": datasets, "fits": [{"name": "a", "model": "gamma", **QUICK}]})
    rows = tracker.History().measures(1, by="arm", estimands="shape", measures="bias,empirical-se,model-se")
    assert [(row["fits"], row["left_out"]) for row in rows] == [(3, 3), (3, 3), (6, 0)]


def test_a_mirrored_law_has_no_true_parameters_however_far_it_lies_from_zero():
    simulate = {"model": "gumbel-min", "params": {"loc": 1e7, "scale": 0.1}}
    arms = [{"name": name, "model": name, **QUICK} for name in ("gumbel-min", "gumbel-max")]
    tracker.run({"seed": 1, "datasets": [{"n": 15, "simulate": simulate}], "fits": arms})
    rows = [row for row in tracker.History().results(1) if row["estimand"] == "scale"]
    assert {row["arm"]: row["truth"] for row in rows} == {"gumbel-min": 0.1, "gumbel-max": None}


def test_planned_tests_that_differ_in_one_setting_are_told_apart(cli):
    tests = [{"statistic": "cvm", "information": each} for each in ("observed", "expected")]
    tests += [{"statistic": "ks", "resamples": each} for each in (19, 39)]
    tracker.run(weibulls(2, n=[15]) | {"fits": [{"name": "tested", "tests": tests, **QUICK}]})
    assert {row["test"]: row["fits"] for row in tracker.History().measures(1, measures="rejected")} == {
        "cvm with observed information": 2,
        "cvm with expected information": 2,
        "ks with 19 resamples": 2,
        "ks with 39 resamples": 2,
    }
    assert "The asymptotic (expected information) test rejects" in flowing(cli.text("summary", 1))


def test_rates_from_different_starts_are_not_passed_off_as_comparable(cli):
    race = {"solvers": ["safeguarded", "newton"], "starts": 3}
    arms = [
        {"name": "race", **race},
        {"name": "near", "solvers": "safeguarded", "starts": 3, "box": {"shape": [1, 3]}},
        {"name": "far", "solvers": "newton", "starts": 3, "box": {"shape": [30, 90]}},
    ]
    tracker.run(weibulls(2, n=[15]) | {"fits": arms})
    assert "not be like for like" in flowing(cli.text("solvers", "--batch", 1))
    assert "not be like for like" not in flowing(cli.text("solvers", "--batch", 1, "--by", "cell"))


def test_a_zip_plot_ranks_bounds_that_have_no_finite_estimate_by_how_nearly_they_miss():
    ranked = [(20.0, 11.0), (None, 13.5), (None, 17.2), (None, 17.9), (None, 21.0), (None, None)]
    found = [
        Estimate("b10", 17.45, at, None, lower, None, bool(lower and lower < 17.45)) for at, lower in ranked
    ]
    cell = SimpleNamespace(fits=[SimpleNamespace(estimates=[each]) for each in reversed(found)])
    assert _intervals(cell, "b10") == found


@pytest.mark.parametrize("formula", [measures.deviation, measures.any_deviation])
def test_one_estimate_has_no_empirical_standard_error(formula):
    found = measures.measured(formula, np.array([2.0, np.nan]), np.arange(2))
    assert np.isnan(found.value) and found.fits == 1


@pytest.mark.parametrize("n", [6, 8, 14, 51])
def test_the_interval_of_a_median_is_scipys(n):
    values = np.random.default_rng(n).exponential(size=n)
    found = measures.measured(measures.median, values, np.arange(n))
    assert (found.lower, found.upper) == tuple(stats.quantile_test(values).confidence_interval())


@pytest.mark.parametrize(("wins", "losses"), [(0.0, 0.03), (0.02, 0.01), (0.3, 0.1)])
def test_the_interval_of_a_difference_of_shares_holds_where_few_pairs_disagree(wins, losses):
    rng, held = np.random.default_rng(1), []
    for _ in range(400):
        lot = rng.random(40)
        found = measures.difference(measures.share, 1.0 * (lot < 1 - losses), 1.0 * (lot > wins))
        held.append(found.lower <= wins - losses <= found.upper)
    assert np.mean(held) > 0.93


def test_rates_that_agree_on_a_few_datasets_may_yet_differ():
    counts = np.tile([5.0, 5.0], (10, 1))
    found = measures.difference(measures.rate, counts, counts)
    assert found.lower < -0.2 and found.value == 0 and found.upper > 0.2


def test_the_error_of_a_difference_of_spreads_is_at_least_that_of_the_delta_method():
    rng = np.random.default_rng(1)
    for _ in range(200):
        ours = rng.normal(size=9)
        theirs = ours * np.where(rng.random(9) < 0.2, 1.5, 1.0)
        terms = [(each - each.mean()) ** 2 / (2 * each.std(ddof=1)) for each in (ours, theirs)]
        found = measures.difference(measures.any_deviation, ours, theirs)
        assert found.mcse >= stats.sem(terms[0] - terms[1]) - 1e-12


@pytest.mark.parametrize(("family", "truth"), [("weibull", 3), ("gamma", None)])
def test_another_family_has_no_true_parameters_however_few_units_can_fail(family, truth):
    simulate = {"model": "limited(weibull)", "params": {"share": 0.0005, "shape": 2, "scale": 3}}
    datasets = {"n": 40_000, "simulate": simulate, "censor": {"time": 10}}
    tracker.run({"seed": 1, "datasets": datasets, "fits": {"model": f"limited({family})", "tests": []}})
    assert [row["truth"] for row in tracker.History().results(1) if row["estimand"] == "scale"] == [truth]


def test_the_figures_of_a_part_of_a_study_lead_with_a_caution(cli):
    datasets = {"n": 10, "replicates": 6, "simulate": {"params": {"shape": 2, "scale": 3}}}
    tracker.run({"seed": 1, "datasets": datasets, "fits": {"tests": []}})
    assert "only a part" not in cli("measures", 1)
    cli("export", "part.gz", "--where", "fit in (2, 3)")
    cli("import", "part.gz", "--db", "part.db")
    for command in ("measures", "summary"):
        assert "lacks at least 4 of its fits" in " ".join(cli(command, 1, "--db", "part.db").out.split())


def test_a_search_that_makes_more_starts_on_hard_samples_has_no_lower_rate():
    entry = {"n": 10, "replicates": 30, "simulate": {"params": {"shape": 2, "scale": 10}}}
    arms = [{"name": "default"}, {"name": "ten", "starts": 10}]
    tracker.run({"seed": 2, "datasets": [entry | {"censor": {"fraction": 0.9}}], "fits": arms})
    study = tracker.History()
    with_failures = np.mean([row["estimate"] is not None for row in study.results(1)])
    rates = study.solvers(batch=1, by="cell")
    assert rates[0]["attempts"] > rates[1]["attempts"]
    assert [row["rates"]["reached_chosen"]["rate"] for row in rates] == pytest.approx([with_failures] * 2)
    assert [row["value"] for row in study.measures(1, measures="success")] == pytest.approx(
        [with_failures] * 2
    )
    assert study.measures(1, measures="success", against="ten")[0]["value"] == 0


def test_a_summary_keeps_two_bootstraps_apart():
    tests = [{"statistic": "cvm", "method": "bootstrap", "resamples": each} for each in (9, 39)]
    tracker.run(weibulls(6, n=(60,), shape=2, fits={"model": "exponential", "tests": tests}))
    (cell,) = tracker.History().summary(1)
    assert {each["resamples"]: each["size"]["rate"] for each in cell["tests"]} == {9: 0, 39: 1}


@pytest.mark.parametrize(
    ("model", "params", "laws"),
    [
        ("mixture(lognormal, lognormal)", [2, 0.3, 0.1, 9, 0.2, 0.9], [(0.3, 0, np.e**2), (0.2, 0, np.e**9)]),
        ("mixture(lognormal, lognormal)", [7, 0.2, 0.9, 2, 0.3, 0.1], [(0.3, 0, np.e**2), (0.2, 0, np.e**7)]),
        ("mixture(lognormal, lognormal)", [2, 1, 0.1, 2.5, 1, 0.9], [(1, 0, np.e**2), (1, 0, np.e**2.5)]),
        ("mixture(weibull, lognormal)", [2, 1, 0.1 + 1e-13, 7, 0.2, 0.9], [(2, 0, 1), (0.2, 0, np.e**7)]),
    ],
)
def test_a_b10_in_the_gap_after_a_tenth_of_the_units_is_where_the_tails_balance(model, params, laws):
    early = (stats.weibull_min if "weibull" in model else stats.lognorm)(*laws[0])
    late = stats.lognorm(*laws[1])
    expected = optimize.brentq(lambda t: early.logsf(t) - late.logcdf(t) - np.log(9), 0.1, 1e4)
    found = make_model(model).curves.quantile(np.array([params], dtype=float), np.array([0.1, 0.5]))[0]
    assert found[0] == pytest.approx(expected)
    assert 0.1 * early.cdf(found[1]) + 0.9 * late.cdf(found[1]) == pytest.approx(0.5)


def test_a_life_that_was_stored_elsewhere_in_a_gap_passes_the_check():
    model, params = make_model("lognormal", 2), np.array([2, 0.3, 0.1, 9, 0.2, 0.9])
    found = model.curves.quantile(params[None], np.array([0.01, 0.1]))[0]
    verdicts = [_lives_differ({"b1": found[0], "b10": age}, found, model, params) for age in (88.9, 20, None)]
    assert verdicts == [False, True, True]


def test_a_median_among_ties_has_an_interval_but_no_error():
    found = measures.measured(measures.median, np.repeat([1.0, 2.0, 3.0], [5, 30, 5]), np.arange(40))
    assert (found.value, found.lower, found.upper, np.isnan(found.mcse)) == (2, 2, 2, True)


def test_a_standard_error_that_is_the_same_in_every_fit_has_no_error():
    errors = 20**-0.5 + 1e-12 * np.random.default_rng(1).normal(size=20)
    found = measures.measured(measures.root_mean_square, errors, np.arange(20))
    assert with_error(found.value, found.mcse) == "0.224 (0)"

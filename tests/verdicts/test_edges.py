"""Verdicts against the likelihood's edges. The figures for the files in `answers` were found independently."""

import numpy as np
import pytest
from scipy import optimize, stats

import tracker
from tests.inference.support import with_quick
from tests.support import PUMPS, answer, evidence, field, sql
from tracker.data.observations import Observations


@pytest.mark.slow
def test_a_life_test_where_most_units_never_fail(db, cli):
    fit = cli.json("fit", answer("never-fail.csv"), "--components", 2, "--seed", 1)
    assert (fit["verdict"], fit["concerns"], fit["chosen"]) == ("unreliable", ["edge"], None)
    top, single = fit["edges"]
    assert (top["model"], top["role"], single["model"], single["role"]) == (
        "limited(weibull)",
        "top",
        "weibull",
        None,
    )
    assert top["loglik"] == pytest.approx(-171.05824, abs=1e-5)
    assert top["params"] == pytest.approx({"share": 0.24, "shape": 0.9894, "scale": 45.91}, rel=2e-4)
    assert [top["b1"], top["b10"]] == pytest.approx([1.889, 24.58], rel=3e-4)
    for command in ("show", "audit"):
        shown = " ".join(cli.text(command, 1).split())
        assert "-171.05824 1.889 24.58" in shown
        assert 'tracker fit dataset:1 --model "limited(weibull)"' in shown
    assert "8.85 below edge 1" in cli.json("audit", 1)["roots"][0]["why"]
    assert cli.json("fits")[0]["concerns"] == ["edge"]
    assert cli.json("db", "check")["ok"]


@pytest.mark.slow
def test_predictions_come_from_the_edge_that_wins(cli):
    tracker.fit(answer("never-fail.csv"), components=2, seed=1)
    tracker.fit(answer("never-fail.csv"), model="limited(weibull)", seed=1)
    from_edge, direct = (tracker.predict(fit, resamples=39) for fit in (1, 2))
    assert [row["estimate"] for row in from_edge] == pytest.approx([1.889, 24.58], rel=3e-4)
    assert [row["lower"] for row in from_edge] == pytest.approx([row["lower"] for row in direct], rel=0.15)
    assert {(row["root"], row["kind"], row["model"]) for row in from_edge} == {
        (None, "edge", "limited(weibull)")
    }
    assert "come from limited(weibull)" in " ".join(cli.text("predict", 1, "--method", "profile").split())
    (row,) = tracker.predict(1, quantiles=0.01, root=1, method="profile")
    assert (row["estimate"], row["conditional"]) == (pytest.approx(0.052, abs=1e-3), True)


@pytest.mark.slow
def test_select_tries_the_model_of_an_edge_that_wins(db):
    best, *others = tracker.select(answer("never-fail-select.csv"), components=[1, 2], seed=1)
    assert (best["model"], best["bic_rank"], best["batch"]) == ("limited(weibull)", 1, 1)
    assert [best["loglik"], best["b1"], best["b10"]] == pytest.approx([-217.898, 4.169, 34.21], rel=2e-4)
    assert len(others) == 2
    assert "too small" not in tracker.History().show(2)["advice"]
    assert tracker.replay(best["fit"])["agrees"]


@pytest.mark.slow
def test_select_does_not_repeat_a_model_that_it_has():
    rows = tracker.select(
        answer("never-fail-select.csv"), models=["weibull", "limited(weibull)"], components=[1, 2]
    )
    assert sorted(row["model"] for row in rows) == ["limited(weibull)", "weibull", "weibull"]


def test_failures_before_the_first_inspection():
    fit = tracker.fit(answer("first-inspection.csv"), components=2, seed=1)
    assert (fit["verdict"], fit["concerns"][0], fit["chosen"]) == ("unreliable", "edge", None)
    top = fit["edges"][0]
    assert top["loglik"] == pytest.approx(-246.23663, abs=1e-5)
    expected = {"weight1": 0.118, "shape2": 2.206, "scale2": 1168, "weight2": 0.882}
    assert top["params"] == pytest.approx(expected, rel=2e-3)
    assert (top["b1"], top["b10"]) == (None, None)
    assert "B10 under 168" in fit["advice"]
    b1, b10, median = tracker.predict(1, quantiles=[0.01, 0.1, 0.5], method="profile")
    assert b10["missing"] == {"estimate": "undetermined", "lower": "none"}
    assert 165 < b1["upper"] <= 168 < b10["upper"]
    assert median["estimate"] == pytest.approx(
        stats.weibull_min.ppf(0.382 / 0.882, 2.206, scale=1168), rel=2e-3
    )
    assert tracker.check()["ok"]


def test_a_component_that_the_user_fixed_whole_is_not_spurious():
    fit = tracker.fit(field("ic-lfp"), components=2, fix={"scale2": 1e12, "shape2": 5}, seed=1)
    assert fit["loglik"] == pytest.approx(-293.03289, abs=1e-5)


def test_the_same_on_made_up_data():
    fit = tracker.fit(answer("never-fail.csv"), components=2, fix={"scale2": 1e12, "shape2": 5}, seed=1)
    assert (fit["verdict"], fit["loglik"]) == ("clear", pytest.approx(-171.05824, abs=1e-5))


def test_a_third_component_that_adds_little():
    fit = tracker.fit(PUMPS, components=3, seed=1)
    assert (fit["verdict"], fit["concerns"][0], fit["chosen"]) == ("ambiguous", "fewer", 1)
    (simpler,) = (edge for edge in fit["edges"] if edge["role"] == "simpler")
    assert fit["loglik"] - simpler["loglik"] == pytest.approx(0.34, abs=0.01)
    assert "--components 2-3 --resamples" in fit["advice"]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "first"), [(1, "fewer"), (3, "spike")])
def test_a_large_sample_of_one_weibull_is_not_called_too_small(seed, first):
    """In the second, chance has made a bump that lies just outside the rival region."""
    fit = evidence(np.random.default_rng(seed).weibull(2, 3000), components=2)
    assert fit.concerns[0] == first
    assert "too small" not in fit.advice


def test_a_chance_bump_is_not_chosen():
    fit = tracker.fit(answer("narrow-bump.txt"), model="normal", components=2, seed=1)
    assert fit["loglik"] == pytest.approx(-906.69153, abs=1e-5)
    assert any("chance would make among 400" in (root["note"] or "") for root in fit["roots"])


def test_a_real_narrow_component_is_chosen():
    rng = np.random.default_rng(5)
    fit = tracker.fit(
        np.r_[rng.normal(0, 3, 360), rng.normal(1, 0.1, 40)], model="normal", components=2, seed=1
    )
    params = fit["roots"][fit["chosen"] - 1]["params"]
    assert (fit["verdict"], min(params["sigma1"], params["sigma2"])) == (
        "clear",
        pytest.approx(0.1, abs=0.05),
    )


def test_a_threshold_that_the_user_gives_is_used_as_given():
    given = {"narrow-failures": 10}
    fit = tracker.fit(answer("narrow-bump.txt"), model="normal", components=2, thresholds=given, seed=1)
    params = fit["roots"][fit["chosen"] - 1]["params"]
    assert min(params["sigma1"], params["sigma2"]) == pytest.approx(0.045, abs=1e-3)


def test_a_collapse_on_equal_values_is_named():
    fit = tracker.fit(answer("tied-cluster.txt"), model="normal", components=2, seed=1)
    assert fit["concerns"][0] == "ties"
    assert "8 values of 30" in fit["advice"]
    assert "too small" not in fit["advice"]


def test_a_verdict_says_when_it_is_by_earlier_thresholds(cli):
    cli.text("fit", "example:epoxy-1", "--model", "normal", "--components", 2, "--seed", 1)
    assert "earlier thresholds" not in " ".join(cli.text("show", 1).split())
    cli("choose", 1, "--threshold", "min-failures=0.5", "--threshold", "narrow-failures=0")
    assert "by the earlier thresholds" in " ".join(cli.text("show", 1).split())
    assert cli.json("db", "check")["ok"]


@pytest.mark.parametrize("seed", with_quick(range(4), 3))
def test_edges_agree_with_direct_fits_of_the_simpler_models(seed):
    rng = np.random.default_rng(seed)
    life = np.where(rng.random(80) < 0.6, 50 * rng.weibull(1.5, 80), np.inf)
    failed = life[life < 120]

    def minus_loglik(p, share=None):
        law, share = stats.weibull_min(np.exp(p[0]), scale=np.exp(p[1])), share or stats.logistic.cdf(p[2])
        return -np.log(share * law.pdf(failed)).sum() - (80 - len(failed)) * np.log1p(-share * law.cdf(120))

    limited = optimize.minimize(minus_loglik, [0.4, 4, 0.4], method="Nelder-Mead", tol=1e-9)
    single = optimize.minimize(minus_loglik, [0, 4.5], (1.0,), method="Nelder-Mead", tol=1e-9)
    fit = evidence(Observations.of(np.minimum(life, 120), np.where(life < 120, life, np.inf)), components=2)
    found = {edge.model.name: edge.loglik for edge in fit.edges if edge.less}
    assert found == pytest.approx({"limited(weibull)": -limited.fun, "weibull": -single.fun}, abs=1e-5)
    assert fit.verdict != "clear"


def test_edges_keep_the_fixed_values():
    fit = tracker.fit(answer("never-fail.csv"), components=2, fix={"shape1": 1, "shape2": 1}, seed=1)
    assert [(edge["model"], edge["fix"]) for edge in fit["edges"]] == [
        ("limited(weibull)", {"shape": 1}),
        ("weibull", {"shape": 1}),
    ]
    assert tracker.fit(answer("never-fail.csv"), model="limited(weibull)", fix={"share": 0.3})["edges"] == []


def test_the_interior_maximum_of_a_threshold_law_stays_the_estimate():
    fit = tracker.fit(answer("threshold.txt"), model="weibull3", seed=1)
    assert (fit["verdict"], fit["chosen"]) == ("clear", 1)
    assert {edge["kind"]: edge["contends"] for edge in fit["edges"]} == {"corner": False, "limit": False}
    x = np.loadtxt(answer("threshold.txt"))
    corner = next(edge for edge in fit["edges"] if edge["kind"] == "corner")
    assert corner["loglik"] == pytest.approx(-len(x) * (1 + np.log(x.mean() - x.min())), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ("UPDATE edges SET loglik = loglik - 1 WHERE number = 2", "edge 2: its log-likelihood"),
        ("UPDATE edges SET b10 = 99 WHERE number = 1", "edge 1: its B-lives"),
        ("DELETE FROM edges WHERE number = 1", "its verdict is stored as unreliable"),
        ("UPDATE fits SET concerns = '[]'", "its concerns"),
    ],
)
def test_an_altered_edge_is_found(change, problem):
    tracker.fit(answer("never-fail.csv"), components=2, seed=1)
    sql(None, change)
    assert any(problem in each["problem"] for each in tracker.check()["problems"])


@pytest.mark.slow
def test_edges_travel_in_an_archive_and_their_commands_follow(db, cli):
    tracker.fit(answer("never-fail.csv"), components=2, seed=1, db="first.db")
    cli.text("export", "a.jsonl.gz", "--db", "first.db")
    tracker.fit("example:rockette")
    cli.text("import", "a.jsonl.gz")
    moved = cli.json("show", 2)
    assert moved["edges"] == cli.json("show", 1, "--db", "first.db")["edges"]
    assert "tracker fit dataset:2 " in moved["advice"]


@pytest.mark.slow
def test_a_fit_under_the_first_rules_keeps_its_verdict(cli):
    """Such a fit has no edges or concerns, and chose the best regular maximum."""
    tracker.fit(answer("never-fail.csv"), components=2, seed=1)
    sql(None, "DELETE FROM edges")
    sql(None, "DELETE FROM seals")
    sql(None, "UPDATE fits SET verdict = 'clear', concerns = NULL, rules_version = NULL, unsealed = true")
    sql(None, "DROP TRIGGER decisions_no_update")
    first = '{"min_failures": 5, "narrow_failures": 10, "narrow_spread": 0.05, "separate_failures": 2.5}'
    sql(None, f"UPDATE decisions SET root = 1, thresholds = '{first}'")
    cli.text("db", "upgrade")  # which brings the tables that searches read into step
    assert [each["where"] for each in tracker.check()["problems"]] == ["decisions"]  # the trigger
    assert "by older rules" in " ".join(cli.text("show", 1).split())
    again = cli.json("replay", 1)
    assert (again["agrees"], again["newer_rules"]) == (True, True)
    assert again["verdict"] == {"stored": "clear", "replayed": "unreliable"}
    (row,) = tracker.predict(1, quantiles=0.01, method="profile")
    assert "8.85 above its chosen root" in row["notes"][0]


@pytest.mark.slow
def test_edges_are_drawn_and_reported(cli):
    tracker.fit(answer("never-fail.csv"), components=2, seed=1)
    for kind in ("probability", "density", "waterfall"):
        cli.text("plot", 1, "--kind", kind, "--output", "p.svg")
        with open("p.svg") as picture:  # noqa: PTH123
            assert "edge 1, top" in picture.read()
    page = tracker.report(1)
    for words in ("Concerns: edge.", "a component never fails", "calibrated likelihood-ratio", "24.58"):
        assert words in page


def test_where_the_top_has_no_name_a_rival_edge_is_offered():
    data = {
        "lower": [0, 24, 48, 96, 168, 1000],
        "upper": [24, 48, 96, 168, 500, np.inf],
        "count": [21, 1, 5, 4, 1, 280],
    }
    assert tracker.select(data, components=[1, 2], seed=1)[0]["model"] == "limited(weibull)"
    fit = tracker.History().show(2)
    assert (fit["edges"][0]["model"], fit["edges"][0]["b1"]) == (None, None)
    assert "B1 under 24" in fit["advice"]
    assert fit["advice"].endswith('--model "limited(weibull)"`.')


def test_failures_that_all_precede_the_first_inspection_show_only_their_share():
    fit = tracker.fit(
        {"lower": [0, 1000], "upper": [24, np.inf], "count": [20, 280]}, model="limited(weibull)"
    )
    assert "6.7% of the units failed early" in fit["advice"]

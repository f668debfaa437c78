"""Specs that simulate and fit truncated data, causes, limited populations and regressions."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import tracker
from tests.cli import made_up
from tests.cli.made_up import arrhenius, chosen, weibull, written
from tracker.batches.planning import spec as specs
from tracker.store.database import open_database
from tracker.studies.simulation import Recipe

WEIBULL = {"params": {"shape": 2, "scale": 100}}
CAUSES = {
    "model": "competing(weibull)",
    "causes": ["seal", "wear"],
    "params": {"shape1": 1, "scale1": 200, "shape2": 4, "scale2": 100},
}
LIMITED = {"model": "limited(weibull)", "params": {"share": 0.3, "shape": 2, "scale": 20}}
OVEN = {
    "model": "lognormal",
    "regress": {"celsius": "arrhenius", "design": "groups"},
    "covariates": {"celsius": [80, 100, 120], "design": ["New", "Old"]},
    "params": {"intercept": -12, "celsius": 0.6, "design[Old]": -0.5, "sigma": 0.4},
}
QUICK = {"starts": 2, "tests": []}


def spec_of(simulate, fits=None, n=40, **data):
    fits = fits or {key: simulate[key] for key in ("model", "regress") if key in simulate}
    return {"seed": 1, "datasets": {"simulate": simulate, "n": n, **data}, "fits": {**QUICK, **fits}}


def drawn(simulate, n=4000, **data):
    """A simulated sample, with a row for each unit."""
    planned = specs.load(spec_of(simulate, n=n, **data), None, None, None, None)
    sample = Recipe(**planned.series[0].use.recipe).draw(1, 0, 1, {})
    assert sample.units == n
    return sample.rows(np.repeat(np.arange(len(sample)), sample.count))


def uniform(values):
    return stats.kstest(values, "uniform").pvalue > 0.001


def as_often(happened, chance):
    return stats.binomtest(int(happened.sum()), len(happened), chance).pvalue > 0.001


@pytest.mark.parametrize(
    "window",
    [{"entry": [0, 50, 600]}, {"truncated_at": [0.01, 90]}, {"entry": [20, 70], "truncated_at": [60, 150]}],
)
def test_lives_are_conditional_on_their_windows(window):
    sample, law = drawn({**WEIBULL, **window}), weibull(2, 100)
    entry, end = sample.window
    assert set(np.maximum(entry, 0)) == set(window.get("entry", [0]))
    assert set(end) == set(window.get("truncated_at", [np.inf]))
    assert uniform((law.sf(entry) - law.sf(sample.lower)) / (law.sf(entry) - law.sf(end)))


@pytest.mark.parametrize(
    ("model", "params", "cdf"),
    [
        ("gamma", {"shape": 3, "scale": 2}, stats.gamma(3, scale=2).cdf),
        ("loglogistic", {"shape": 3, "scale": 2}, stats.fisk(3, scale=2).cdf),
        (
            "mixture(weibull, lognormal)",
            {"shape1": 2, "scale1": 2, "weight1": 0.3, "mu2": 2, "sigma2": 0.3},
            lambda x: 0.3 * weibull(2, 2).cdf(x) + 0.7 * stats.lognorm(0.3, scale=np.exp(2)).cdf(x),
        ),
        (
            "competing(limited(weibull), weibull)",
            {"share1": 0.3, "shape1": 1, "scale1": 2, "shape2": 4, "scale2": 10},
            lambda x: 1 - (1 - 0.3 * weibull(1, 2).cdf(x)) * weibull(4, 10).sf(x),
        ),
    ],
)
def test_any_model_is_drawn_from_its_own_distribution(model, params, cdf):
    sample = drawn({"model": model, "params": params, "entry": 1}, n=2000)
    assert uniform((cdf(sample.lower) - cdf(1)) / (1 - cdf(1)))


def test_causes_come_in_their_proportions_and_at_their_ages():
    sample = drawn({**CAUSES, "masked": 0.25, "entry": 30}, censor={"time": 110})
    seal, wear, failed = weibull(1, 200), weibull(4, 100), np.isfinite(sample.upper)
    assert as_often(~failed, seal.sf(110) * wear.sf(110) / seal.sf(30) / wear.sf(30))
    assert set(sample.cause[~failed]) == {""}
    assert as_often(sample.cause[failed] == "", 0.25)
    for low, high in ((30, 70), (70, 110)):
        by_seal = integrate.quad(lambda t: seal.pdf(t) * wear.sf(t), low, high)[0]
        by_either = seal.sf(low) * wear.sf(low) - seal.sf(high) * wear.sf(high)
        known = (sample.cause != "") & (low < sample.upper) & (sample.upper <= high)
        assert as_often(sample.cause[known] == "seal", by_seal / by_either)


@pytest.mark.parametrize("end", [{"censor": {"time": 30}}, {"group": {"edges": [15, 30]}}])
def test_units_that_never_fail_are_censored(end):
    sample, law = drawn({**LIMITED, "entry": 10}, **end), weibull(2, 20)
    survived = np.isinf(sample.upper)
    assert set(sample.lower[survived]) == {30}
    assert as_often(survived, (1 - 0.3 * law.cdf(30)) / (1 - 0.3 * law.cdf(10)))


def test_a_failure_in_the_last_cell_of_its_window_keeps_its_cause():
    sample = drawn({**CAUSES, "truncated_at": 100}, n=100, group={"edges": [50]})
    assert set(sample.upper) == {50, 100}
    assert set(sample.cause) == {"seal", "wear"}


def test_a_regression_is_drawn_at_each_condition():
    sample = drawn(OVEN, n=3000)
    celsius, design = sample.covariates["celsius"], sample.covariates["design"]
    assert len(set(zip(celsius, design, strict=True))) == 6
    centre = -12 + 0.6 * arrhenius(celsius) - 0.5 * (design == "Old")
    assert uniform(stats.norm.cdf(np.log(sample.lower), centre, 0.4))


@pytest.mark.parametrize(
    ("simulate", "data", "b10"),
    [
        ({**WEIBULL, "entry": [0, 50]}, {"censor": {"time": 150}}, weibull(2, 100).ppf(0.1)),
        (CAUSES, {"censor": {"time": 110}}, 20.7046),  # t / 200 + (t / 100)^4 = -log 0.9
        (LIMITED, {"censor": {"time": 100}}, weibull(2, 20).ppf(1 / 3)),
        (OVEN, {}, None),
    ],
)
def test_the_summary_has_the_truth(simulate, data, b10, cli):
    tracker.run(spec_of(simulate, n=300, replicates=3, **data))
    (cell,) = cli.json("summary", 1)
    truth = {**simulate["params"], **({"B10": b10} if b10 else {})}
    assert cell["done"] == 3
    assert {name: each["truth"] for name, each in cell["params"].items()} == pytest.approx(truth, rel=1e-4)
    assert {name: each["mean"] for name, each in cell["params"].items()} == pytest.approx(truth, rel=0.3)
    assert max(map(len, cli.text("summary", 1).splitlines())) <= 80


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulate", "end"), [(CAUSES, 25), ({**CAUSES, "masked": 0.9}, 40), (LIMITED, 12), (OVEN, 150)]
)
def test_a_replicate_that_lacks_a_cause_or_any_failure_gets_a_verdict(simulate, end, cli):
    status = tracker.run(spec_of(simulate, n=6, replicates=6, censor={"time": end}))
    assert (status["done"], status["failed"]) == (6, 0)
    fits = [cli.json("show", number) for number in range(1, 7)]
    assert any(fit["data"]["exact"] == 0 for fit in fits)
    assert any(fit["data"]["exact"] > 0 for fit in fits)
    lacking = [f for f in fits if not f["data"]["exact"] or len(f["data"]["causes"] or "") == 1]
    assert {fit["verdict"] for fit in lacking} <= {"no-maximum", "unreliable"}
    assert all("Verdict" in cli.text("show", fit["fit"]) for fit in fits)
    assert cli.json("db", "check")["ok"]


def test_each_file_has_its_own_causes_and_groups(cli):
    files = [made_up.two_causes(), made_up.two_causes(names=("z", "b"))]
    datasets = [{"file": written(each, f"{place}.csv")} for place, each in enumerate(files)]
    tracker.run({"datasets": datasets, "fits": {"model": ["competing(weibull)", "weibull"], **QUICK}})
    first, plain, second, other = (cli.json("show", number) for number in range(1, 5))
    assert [fit["causes"] for fit in (first, plain, second)] == [["seal", "wear"], [], ["b", "z"]]
    wear = {**files[0], "status": np.where(files[0]["cause"] == "wear", "failed", "right")}
    shape = made_up.weibull_fit(wear)[0][0]
    assert [chosen(first)["params"]["shape2"], chosen(second)["params"]["shape1"]] == pytest.approx(
        [shape, shape], rel=1e-5
    )
    assert [chosen(fit)["loglik"] for fit in (plain, other)] == pytest.approx(
        [made_up.weibull_fit(files[0])[1]] * 2
    )

    files = [made_up.oven_test(), made_up.oven_test(designs=("Z", "B"))]
    datasets = [{"file": written(each, f"{place}.csv")} for place, each in enumerate(files)]
    tracker.run({"datasets": datasets, "fits": {"model": "lognormal", "regress": {"design": "groups"}}})
    logs = np.log(files[0]["time"])
    gap = logs[1::2].mean() - logs[::2].mean()
    assert chosen(cli.json("show", 5))["params"]["design[Old]"] == pytest.approx(gap)
    assert chosen(cli.json("show", 6))["params"]["design[Z]"] == pytest.approx(-gap)


def test_a_spec_names_the_columns_of_windows_and_causes(cli):
    data = made_up.late_entries()
    written({"time": data["time"], "status": data["status"], "x": data["entry"]}, "late.csv")
    early = made_up.returns()
    written({"time": early["time"], "x": early["truncated_at"]}, "early.csv")
    datasets = [
        {"file": "late.csv", "entry_column": "x"},
        {"file": "early.csv", "truncation_column": "x"},
        {"file": written(data), "entry_column": "none"},
    ]
    tracker.run({"datasets": datasets, "fits": QUICK})
    expected = [data, early, {"time": data["time"], "status": data["status"]}]
    assert [fit["loglik"] for fit in cli.json("fits")[::-1]] == pytest.approx(
        [made_up.weibull_fit(each)[1] for each in expected]
    )
    modes = made_up.two_causes()
    modes["x"] = modes.pop("cause")
    named = {"file": written(modes), "cause_column": "x"}
    tracker.run({"datasets": named, "fits": {"model": "competing(weibull)", **QUICK}})
    assert cli.json("show", 4)["causes"] == ["seal", "wear"]


@pytest.mark.parametrize(
    "spec",
    [
        spec_of(
            {**CAUSES, "masked": 0.2, "entry": [0, 20]},
            {"model": ["competing(weibull)", "gamma"]},
            censor={"time": 110},
        ),
        spec_of(OVEN, replicates=2),
    ],
)
def test_a_batch_resumes_from_the_database_alone(spec, cli):
    tracker.run(spec, db="whole.db")
    with open_database("tracker.db", create=True) as database:
        specs.load(spec, None, None, None, None).register(database)
    assert cli.json("status")["pending"] == 2
    assert cli.json("resume")["done"] == 2
    for number in (1, 2):
        resumed, whole = cli.json("show", number), cli.json("show", number, "--db", "whole.db")
        assert resumed["roots"] == whole["roots"] != []


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (spec_of({**WEIBULL, "entry": 50, "truncated_at": 50}), "must lie above its entry"),
        (spec_of({**WEIBULL, "truncated_at": 0}), "where a unit can fail"),
        (spec_of({**WEIBULL, "truncated_at": 50}, censor={"time": 40}), "does not go with censor"),
        (spec_of({**WEIBULL, "entry": 50}, censor={"time": 40}), "beyond every entry"),
        (spec_of({**WEIBULL, "entry": [0, 50]}, censor={"time": 50}), "beyond every entry"),
        (spec_of({**WEIBULL, "entry": 50}, censor={"failures": 4}), "beyond every entry"),
        (spec_of({**WEIBULL, "entry": -5}), "negative"),
        (
            spec_of({"model": "gen-pareto", "params": {"scale": 1, "xi": -0.5}, "entry": [0, 5]}),
            "No unit",
        ),
        (
            spec_of(
                {"model": "weibull3", "params": {"shape": 2, "scale": 1, "threshold": 9}, "truncated_at": 5}
            ),
            "No unit",
        ),
        (spec_of({**WEIBULL, "masked": 0.5}), "records no causes"),
        (spec_of({**WEIBULL, "causes": ["a", "b"]}), "records no causes"),
        (spec_of(WEIBULL, {"model": "competing(weibull)"}), "cause"),
        (spec_of(WEIBULL, {"regress": {"volts": "power"}}), "volts"),
        (spec_of({**CAUSES, "causes": ["wear", "seal"]}), "sorted order"),
        (spec_of({**CAUSES, "causes": ["a|b", "c"]}), "sorted order"),
        (spec_of({**CAUSES, "causes": ["a", "b", "c"]}), "shape3"),
        (spec_of({**CAUSES, "masked": 1}), "masked"),
        (spec_of(LIMITED), "never fail"),
        (spec_of(LIMITED, censor={"failures": 30}), "never fail"),
        (spec_of({**WEIBULL, "model": "limited(weibull"}), "ends where"),
        (spec_of({**OVEN, "covariates": {"celsius": [80, 100]}}), "the same columns"),
        (spec_of({**OVEN, "covariates": {"celsius": ["a", "b"], "design": ["New", "Old"]}}), "numbers"),
        (spec_of({**OVEN, "covariates": {"celsius": [80, "b"], "design": ["New", "Old"]}}), "numbers"),
        (spec_of({**OVEN, "covariates": {"celsius": [80, -300], "design": ["New", "Old"]}}), "above -273"),
        (spec_of({**OVEN, "covariates": {"celsius": [80, 100], "design": ["New", "Old"]}}), "collinear"),
        (spec_of({**OVEN, "covariates": {"celsius": 80, "design": ["New", "Old"]}}), "in every row"),
        (spec_of({**OVEN, "covariates": {"celsius": [8, 9, 7], "design": ["", "Old"]}}), "blank"),
        (spec_of(OVEN, {"model": "power-law", "regress": OVEN["regress"]}), "has its own covariate"),
        (spec_of({**OVEN, "params": {**OVEN["params"], "celsius": 600}}), "too large"),
    ],
)
def test_a_bad_spec_is_refused_and_stores_nothing(spec, message):
    with pytest.raises(tracker.InputError, match=message):
        tracker.run(spec)
    assert not Path("tracker.db").exists()


def test_a_fit_that_does_not_suit_a_dataset_is_named_with_it():
    in_step = {**OVEN, "covariates": {"celsius": [80, 120], "design": ["New", "Old"]}}
    spec = {"datasets": [{"n": [20], "simulate": in_step}], "fits": [QUICK, {"regress": OVEN["regress"]}]}
    with pytest.raises(tracker.InputError, match=r"fits\[2\] on datasets\[1\]: .* collinear"):
        tracker.run(spec)


@pytest.mark.slow
def test_a_summary_tells_apart_regressions_that_differ_in_their_relation(cli):
    fits = [{**QUICK, "regress": {"celsius": relation}} for relation in ("arrhenius", "linear")]
    tracker.run({"datasets": [{"n": [20], "simulate": OVEN}], "fits": fits}, workers=1)
    text = cli.text("summary", 1)
    assert "Cell 1: weibull by celsius (arrhenius)" in text
    assert "Cell 2: weibull by celsius (linear)" in text

"""Advice names the true cause, and is safe to follow. To test a new sentence, add a case that brings it out."""

import shlex

import numpy as np
import pytest

from tests.cli import made_up, thrift
from tests.cli.following import Case, Trail, commands
from tests.support import FILES

ANSWERS = FILES / "answers"
ONE_STRESS = ANSWERS / "one-stress-fails.csv"
OPEN = np.inf


def between(*rows):
    return dict(zip(("lower", "upper", "count"), zip(*rows, strict=True), strict=True))


def exact(*values):
    return {"time": values}


def lives(failed, running=(), **columns):
    return {"time": [*failed, *running], "status": ["F"] * len(failed) + ["S"] * len(running), **columns}


LAST_FAILS = lives([100], [50, 80])
EARLY = np.array([0.01, 0.02, 0.05, 0.1, 0.4, 1, 3, 9])
GENTLE = -np.log1p(-(np.arange(8) + 0.5) / 8)  # an exponential's quantiles
CORNER, SKEWED = exact(*EARLY + 1), exact(19.5, 19.1, 18.8, 18.5, 18, 17.8, 17, 16, 14, 11, 5)
RETURNS = {"time": [60, 80, 90, 95, 99, 20, 70], "truncated_at": [100] * 7}
SIX = [210, 340, 455, 520, 690, 810]
OVEN = made_up.oven_test()
THREE_LOTS = lives(SIX, [900] * 4, lot=["A", "B, old"] * 3 + ["A", "C", "C", "D"])
ONE_CAUSE = {**made_up.few_defective(), "cause": np.where(made_up.few_defective()["time"] < 100, "seal", "")}
WEAR = made_up.weibull(3, 100).ppf((np.arange(40) + 0.5) / 40)
WEAR_AND_DEFECTS = lives([*WEAR, 1, 2, 2.5, 3, 4, 5, 7, 9], cause=["ageing"] * 40 + ["defect"] * 8)

CASES = {
    # The data alone.
    "no failures": Case(ANSWERS / "zero-failures.csv", "", "no failures", known={"shape": 2}),
    "all had failed": Case(between((0, 10, 3), (0, 20, 4)), "--fix shape=2", "had failed when first seen"),
    "one inspection": Case(between((0, 10, 3), (10, OPEN, 7)), "", "at the same age", known={"shape": 2}),
    "equal values": Case(exact(7, 7, 7), "--model normal", "All values are equal", known={"sigma": 1}),
    "the last one fails": Case(LAST_FAILS, "", "outlast the only failure time", known={"shape": 2}),
    "the last one fails, GEV": Case(
        LAST_FAILS, "--model gev-min --fix k=0.1", "outlast", known={"scale": 20}
    ),
    "two cells": Case(between((10, 20, 9), (20, 30, 4)), "", "may have failed at 20", known={"shape": 2}),
    "fewer fail later": Case(
        between((0, 10, 8), (10, OPEN, 2), (0, 20, 3), (20, OPEN, 7)), "", "no more often", known={"shape": 1}
    ),
    "returns": Case(RETURNS, "", "Right-truncated data show only", known={"scale": 200}),
    "no failures, a known shape": Case(
        ANSWERS / "zero-failures.csv", "--fix shape=2", "Weibayes", "--side lower"
    ),
    # Verdicts on a likelihood that has maxima.
    "most never fail": Case(
        ANSWERS / "never-fail.csv", "--components 2", "never fail", "limited(weibull)", b10=24.58
    ),
    "the same, with a known shape": Case(
        ANSWERS / "never-fail.csv",
        "--components 2 --fix shape=1",
        "never fail",
        "limited(weibull) --fix shape=1",
    ),
    "before the first inspection": Case(
        ANSWERS / "first-inspection.csv", "--components 2", "by the first inspection", "--fix scale1=0.000168"
    ),
    "a component fewer": Case(
        ANSWERS / "one-weibull.txt", "--components 2 --starts 10", "this much structure", "--model weibull"
    ),
    "a share of nearly 1": Case(
        lives(WEAR[:30], [WEAR[29] + 3] * 10),
        "--model limited(weibull)",
        "this much structure",
        "--model weibull",
    ),
    "a tied cluster": Case(ANSWERS / "tied-cluster.txt", "--model normal --components 2", "8 values of 30"),
    # One family.
    "a bounded tail": Case(SKEWED, "--model gen-pareto --fix location=2", "the law is uniform"),
    "a fixed pole": Case(SKEWED, "--model gen-pareto --fix xi=-1.5", "end of the support"),
    "q runs off": Case(SKEWED, "--model gen-gamma", "q has grown without limit"),
    "the GEV's corner": Case(
        exact(*GENTLE + 1), "--model gev-min", "shape 1 corner", "--model weibull", {"k": 0.3}
    ),
    "the same, of maxima": Case(SKEWED, "--model gev-max", "shape 1 corner", "gumbel-max", {"xi": -0.3}),
    "k beyond the corner": Case(SKEWED, "--model gev-min --fix k=1.5", "With k fixed", "gumbel-min"),
    "a heavy tail on ties": Case(
        exact(*[1] * 6, 2, 3, 50), "--model gev-max", "smallest values", "gumbel-max"
    ),
    "the Gumbel limit": Case(SKEWED, "--model weibull3", "Gumbel limit", "gumbel-min"),
    "beyond it, a corner": Case(CORNER, "--model frechet3", "Gumbel limit", "gumbel-min"),
    "the normal limit": Case(SKEWED, "--model lognormal3", "normal limit", "--model normal"),
    "a corner": Case(
        exact(*GENTLE + 1), "--model weibull3", "shape 1 corner", "--model weibull", {"threshold": 0.5}
    ),
    "a corner below 0": Case(
        exact(*GENTLE - 1), "--model weibull3", "shape 1 corner", known={"threshold": -2}
    ),
    "beyond the corner": Case(
        CORNER, "--model weibull3", "shape is under 1", "weibull3 --fix threshold=1", {"threshold": 0.5}
    ),
    "a lognormal corner": Case(CORNER, "--model lognormal3", "corner", "lognormal", {"threshold": 0.5}),
    "a shape under 1": Case(
        SKEWED, "--model weibull3 --fix shape=0.8", "shape fixed", "weibull --fix shape=0.8", {"threshold": 1}
    ),
    "a known threshold": Case(
        RETURNS, "--model weibull3 --fix threshold=5", "truncated", known={"scale": 200}
    ),
    # Structures.
    "too many components": Case(
        SKEWED,
        "--components 3 --fix shape=1 --fix location=2",
        "this much structure",
        "weibull --fix shape=1 --fix location=2",
    ),
    "nothing is spared": Case(
        SKEWED, "--model limited(weibull) --fix location=2", "becomes weibull", "location=2"
    ),
    "no survivors seen": Case(
        made_up.returns(),
        "--model limited(weibull) --fix shape=2",
        "Only units that failed",
        "weibull --fix shape=2",
    ),
    "no uniform part": Case(
        SKEWED,
        "--model perturbed-weibull --fix cutoff=4 --fix shape=5",
        "becomes weibull",
        "weibull --fix shape=5",
    ),
    "one cause": Case(
        ONE_CAUSE,
        "--model limited(competing(weibull)) --fix shape1=2",
        "only cause",
        "limited(weibull) --fix shape=2",
    ),
    "no unit is spared wear": Case(
        WEAR_AND_DEFECTS, "--model competing(limited(weibull)) --starts 5", "spared", "--fix share1=1"
    ),
    "no unit is spared at all": Case(
        WEAR_AND_DEFECTS,
        "--model limited(competing(weibull)) --starts 5",
        "becomes competing(weibull)",
        "competing(weibull)",
    ),
    "a cause collapses": Case(
        lives(SIX, cause=["wear"] * 5 + ["seal"]),
        "--model competing(weibull)",
        "cause seal",
        known={"shape1": 2},
    ),
    # Covariates.
    "one stress fails": Case(
        ONE_STRESS, "--model power-law", "covariate = 40", "weibull --only covariate=40", {"m": 3}, b10=236.6
    ),
    "the same, regressed": Case(
        ONE_STRESS, "--regress volts=power", "volts = 40", "weibull --only volts=40", {"volts": -3}, b10=236.6
    ),
    "the same, in groups": Case(
        ONE_STRESS, "--regress volts=groups", "no failures", "weibull --only volts=40", b10=236.6
    ),
    "the same, with two lines": Case(
        ONE_STRESS, "--model power-law --components 2 --fix shape=1", "covariate = 40", "--only covariate=40"
    ),
    "the same, in a huge unit": Case(
        lives(SIX, [1000] * 4, stress=[4e30] * 8 + [3.9e30] * 2),
        "--model power-law",
        "4e+30",
        "=4e+30",
        {"m": 3},
    ),
    "one stress at all": Case(lives(SIX, volts=[40] * 6), "--model power-law", "= 40", "weibull", {"m": 3}),
    "one stress of two covariates": Case(
        {**OVEN, "status": np.where(OVEN["celsius"] == 120, "failed", "right")},
        "--model lognormal --regress celsius=arrhenius --regress design=groups --fix sigma=0.4",
        "celsius = 120",
        "lognormal --regress design=groups --fix sigma=0.4 --only celsius=120",
        {"celsius": 0.6},
    ),
    "an exact line": Case(
        lives([9, 4], [1], volts=[10, 20, 15]), "--model power-law", "passes", known={"shape": 2}
    ),
    "a known slope": Case(
        lives([9], [1, 10], volts=[20, 20, 10]),
        "--regress volts=power --fix volts=-2",
        "passes",
        known={"shape": 2},
    ),
    "groups of survivors": Case(
        THREE_LOTS,
        "--regress lot=groups",
        "C of lot has no failures, nor has D",
        "--only lot=A --only 'lot=B, old'",
    ),
    "one of the groups kept": Case(
        THREE_LOTS,
        "--regress lot=groups --only lot=A --only lot=C",
        "no failures",
        "DATA --model weibull --only lot=A",
    ),
    "constant in the rows kept": Case(
        {**OVEN, "status": np.resize([1, 1, 1, 1, 0], 48)},
        "--regress celsius=arrhenius --regress design=groups --only celsius=80 --failed 1",
        "80 in every row",
        "--failed 1 --only celsius=80 --model weibull --regress design=groups",
    ),
    "collinear": Case(
        {**OVEN, "oven": np.resize(["a", "b", "c"], 48)},
        "--regress celsius=linear --regress oven=groups",
        "collinear",
        "weibull --regress oven=groups",
    ),
    "partly collinear": Case(
        lives([*SIX, 300, 610], lot=list("AABBCCCC"), line=list("xxxxyyzz")),
        "--regress lot=groups --regress line=groups",
        "collinear",
        "--regress lot=groups --regress line=groups --fix line[z]=0",
    ),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow if place % 5 else ()) for place, name in enumerate(CASES)],
)
def test_advice_is_true_and_safe_to_follow(name, cli, monkeypatch):
    thrift.few_resamples(monkeypatch)
    Trail(cli, CASES[name]).check()


@pytest.mark.parametrize("options", ["--model power-law", "--model power-law --covariate volts"])
def test_advice_on_the_covariate_works_for_the_file_too(options, cli):
    (words,) = commands(cli.json("fit", ONE_STRESS, *options.split())["advice"])
    fit = cli.json(*(ONE_STRESS if word == "DATA" else word for word in words), *options.split()[2:])
    assert fit["b10"] == pytest.approx(236.6, abs=0.05)


@pytest.mark.parametrize(
    ("bad", "fault"),
    [
        ("--model weibull --fix shape=2", "it pools"),
        ("--model weibull --fix shape=2 --only volts=30", "it drops"),
        ("--model weibull --only volts=40", "it frees shape"),
        ("--model weibull --only volts=50", "is refused"),
    ],
)
def test_bad_advice_would_be_caught(bad, fault, cli):
    trail = Trail(cli, Case(ONE_STRESS, "--regress volts=power --fix shape=2", ""))
    with pytest.raises(AssertionError, match=fault):
        trail.follow(trail.first, None, f"Try `tracker fit DATA {bad}`.")


def test_a_loop_would_be_caught(cli):
    trail, again = Trail(cli, CASES["one stress fails"]), "fit DATA --model power-law"
    with pytest.raises(AssertionError, match="it loops"):
        trail.follow(trail.first, None, f"`tracker {again}`", seen=[shlex.split(again)])

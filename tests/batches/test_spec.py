import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.batches.support import slow_on_postgres
from tests.support import FILES, ROOT, sql
from tracker.studies.simulation import Recipe

SPEC = """
name = "solver-study"
seed = 1
tags = ["study"]

[[datasets]]
file = "failures.csv"

[[datasets]]
n = [50, 100]
replicates = 2
simulate = { model = "weibull", components = 2, params = { shape1 = 2, scale1 = 3, weight1 = 0.5, shape2 = 3, scale2 = 0.9 } }

[[fits]]
model = "Weibull"
components = [1, 2]
solvers = ["safeguarded", "newton"]
starts = 5
"""  # noqa: E501


@pytest.fixture
def spec():
    Path("study").mkdir()
    Path("study/failures.csv").write_bytes((FILES / "layouts" / "clean.csv").read_bytes())
    Path("study/spec.toml").write_text(SPEC)
    return Path("study/spec.toml")


def test_a_dry_run_counts_and_writes_nothing(spec, cli):
    size = cli.json("run", spec, "--dry-run")
    counts = {"name": "solver-study", "datasets": 5, "cells": 6, "fits": 10, "attempts": 100}
    assert list(size.items())[:5] == list(counts.items())
    assert "10 fits" in cli.text("run", spec, "--dry-run")
    assert not Path("tracker.db").exists()


@slow_on_postgres
def test_every_dataset_meets_every_fit(spec, db, cli):
    batch = cli.json("run", spec)
    assert batch.items() >= {"batch": 1, "state": "done", "done": 10, "pending": 0, "tags": ["study"]}.items()
    assert batch["spec"]["text"] == SPEC
    fits = cli.json("fits")[::-1]
    assert [(fit["dataset"], fit["components"]) for fit in fits] == [
        (d, g) for d in range(1, 6) for g in (1, 2)
    ]
    assert fits[0]["loglik"] == pytest.approx(-55.6264, abs=1e-4)
    by_median = {"shape1": 3, "scale1": 0.9, "weight1": 0.5, "shape2": 2, "scale2": 3, "weight2": 0.5}
    assert cli.json("show", 3)["data"]["true_params"] == by_median
    assert [(row["n"], row["attempts"]) for row in cli.json("solvers", "--by", "n")][::2] == [
        (11, 10),
        (50, 20),
        (100, 20),
    ]
    for query in (
        ["batches"],
        ["status"],
        ["summary", 1],
        *(["solvers", "--by", by] for by in ("dataset", "model", "batch", "cell")),
    ):
        assert max(map(len, cli.text(*query).splitlines())) <= 80
        assert cli.text(*query, "--format", "csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_saved_on_windows(spec, encoding, cli):
    spec.write_bytes(SPEC.replace("\n", "\r\n").encode(encoding))
    assert cli.json("run", spec, "--dry-run")["fits"] == 10


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("replicates", "replicats", "datasets[2].replicats: unknown key. Did you mean replicates?"),
        ("params", "parms", "datasets[2].simulate.parms: unknown key. Did you mean params?"),
        ("[[fits]]", "[[fit]]", "fit: unknown key. Did you mean fits?"),
        ("starts = 5", 'starts = "5"', "fits[1].starts[1]: input should be a valid integer"),
        ("n = [50, 100]", "n = [50, 0]", "datasets[2].n[2]: input should be greater"),
        ("n = [50, 100]", "", "datasets[2]: a simulation needs its sample size"),
        ('"newton"', '"nweton"', "fits[1]: Unknown solver 'nweton'. Did you mean newton?"),
        ('"newton"', '"kaylan-harris-1"', "datasets[1]: The solver kaylan-harris-1 needs"),
        ("shape2 = 3", "shape3 = 3", "datasets[2]: Unknown parameter 'shape3'"),
        ("failures.csv", "absent.csv", "absent.csv: no such file"),
        ('"failures.csv"', '"failures.csv"\nreplicates = 3', "replicates goes only with simulate"),
        ("replicates = 2", "replicates = 999999999999", "the limit is 2,000,000"),
        ("seed = 1", "seed = ", "is not valid TOML"),
    ],
)
def test_a_mistake_names_its_key(right, wrong, message, spec, cli):
    spec.write_text(SPEC.replace(right, wrong))
    assert message in cli.refused("run", spec)
    assert not Path("tracker.db").exists()


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tracker" / "examples").glob("*.toml")), ids=lambda path: path.stem
)
def test_every_example_is_valid(path, cli):
    assert cli.json("run", f"example:{path.stem}", "--dry-run")["name"] == path.stem


@pytest.mark.slow
def test_hiroses_table_4_in_small(cli):
    cli.text("run", "example:hirose-table-4", "--replicates", 25)
    rates = [row["reached_maximum"] / 25 for row in cli.json("solvers", "--by", "cell")]
    by_beta = [
        np.mean(row)
        for row in (
            [0.158, 0.064, 0.006, 0],
            [0.327, 0.238, 0.104, 0.039],
            [0.454, 0.516, 0.504, 0.432],
            [0.518, 0.65, 0.742, 0.819],
        )
    ]
    assert np.reshape(rates, (4, 4)).mean(axis=1) == pytest.approx(by_beta, abs=0.12)


def draw(n=2000, **options):
    recipe = {"censor": {}, "group": {}, **options}
    return Recipe("weibull", 1, {}, [2, 3], n, None, b10=None, **recipe).draw(1, 0, 1, {})


def test_simulated_censoring_and_grouping():
    law = stats.weibull_min(2, scale=3)
    assert stats.kstest(draw().lower, law.cdf).pvalue > 0.01
    by_time = draw(censor={"time": 3})
    assert by_time.lower.max() == 3
    assert stats.binomtest(by_time.failures, 2000, law.cdf(3)).pvalue > 0.01
    by_count = draw(censor={"failures": 40})
    assert (by_count.failures, by_count.lower[-1]) == (40, by_count.upper[-2])
    share = law.expect(lambda x: 1 - x / 6, ub=6)
    assert stats.binomtest(draw(censor={"uniform": [0, 6]}).failures, 2000, share).pvalue > 0.01
    for grouping in ({"group": {"edges": [1, 2, 3]}}, {"group": {"width": 1}, "censor": {"time": 3}}):
        grouped = draw(**grouping)
        assert grouped.upper.tolist() == [1, 2, 3, np.inf]
        assert stats.chisquare(grouped.count, 2000 * np.diff(law.cdf([0, 1, 2, 3, np.inf]))).pvalue > 0.01


FLAKY = """
import math, pathlib, tracker

class Flaky(tracker.Model):
    parameters = {"rate": "positive"}

    def loglik(self, params, data):
        if pathlib.Path("broken").exists():
            raise RuntimeError("not today")
        return data.count @ (math.log(params[0]) - params[0] * data.lower)
"""


@slow_on_postgres
def test_a_failed_fit_is_kept_and_can_be_retried(db, cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "flaky", raising=False)
    Path("flaky.py").write_text(FLAKY)
    Path("broken").touch()
    batch = tracker.run(
        {"datasets": [{"example": "rockette"}], "fits": [{"model": ["flaky:Flaky", "weibull"], "starts": 2}]}
    )
    assert (batch["state"], batch["done"], batch["failed"]) == ("done", 1, 1)
    assert cli.json("fits", "--state", "failed")[0]["error"] == "RuntimeError: not today"
    Path("broken").unlink()
    assert cli("resume").status == 3
    del sys.modules["flaky"]
    assert "add --model flaky:Flaky" in cli.refused("resume", "--retry-failed")
    assert "flaky" not in sys.modules
    assert cli.json("resume", "--retry-failed", "--model", "flaky:Flaky")["done"] == 2
    assert sql(db, "SELECT count(*) FROM decisions") == [(2,)]

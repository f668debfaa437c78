import csv
import io
import re
from collections import Counter
from datetime import date, timedelta

import pytest
from scipy import stats

import tracker
from tests.support import FILES, hard

QUERIES = [
    ["datasets"],
    ["fits"],
    ["roots", 1],
    ["attempts", 1],
    ["trace", 1, 1],
    ["compare", 1, 2, 3],
    ["solvers"],
    ["db", "info"],
    *([command, fit] for command in ("show", "audit") for fit in range(1, 6)),
]


@pytest.fixture(scope="module")
def filled(module_db):
    options = {"seed": 1, "db": module_db}
    tracker.fit("example:perera-1", components=2, solvers=["safeguarded", "newton"], tags="pumps", **options)
    tracker.fit("example:perera-2", components=2, **options)
    tracker.fit(FILES / "layouts" / "clean.csv", model="lognormal", tags=["pumps", "2026"], **options)
    tracker.fit(hard("no-failures"), **options)
    tracker.fit(hard("huge-values"), components=2, **options)
    return module_db


@pytest.fixture(autouse=True)
def _use(filled, own_folder, monkeypatch):
    monkeypatch.setenv("TRACKER_DB", filled)


@pytest.mark.slow
@pytest.mark.parametrize("query", QUERIES, ids=str)
def test_every_format(query, cli):
    text = cli.text(*query)
    assert max(map(len, text.splitlines())) <= 80
    assert "\u2026" not in text
    assert cli.json(*query)
    header, *rows = csv.reader(io.StringIO(cli.text(*query, "--format", "csv")))
    assert rows
    assert {len(row) for row in rows} == {len(header)}


def test_the_face(cli):
    lines = cli.text("show", 1).splitlines()
    rows = [line.split() for line in lines if line[:4].strip().isdigit() and line[4] == " " and "-13" in line]
    assert [row[1:3] for row in rows] == [
        ["chosen", "-136.52208"],
        ["rival", "-137.35778"],
        ["saddle", "-137.48280"],
    ]
    assert [row[-1] for row in rows] == ["0.118", "0.041", "-"]
    assert sum("spurious maxima" in line for line in lines) == 1
    assert lines[-4] == "Concerns: rival."
    assert lines[-3].startswith("Verdict: ambiguous. Root 3 fits")
    assert " ".join(lines[-2:]).endswith("They part at B1 (0.08795 against 0.1728).")


def test_the_json_contract(cli):
    fit = cli.json("show", 1)
    expected = {
        "fit": 1,
        "batch": 1,
        "dataset": 1,
        "model": "weibull",
        "components": 2,
        "chosen": 1,
        "seed": "1",
    }
    assert fit.items() >= expected.items()
    assert cli.json("roots", 1) == fit["roots"]
    root = fit["roots"][0]
    assert (root["root"], root["kind"], root["spurious"]) == (1, "maximum", False)
    assert list(root["params"]) == ["shape1", "scale1", "weight1", "shape2", "scale2", "weight2"]
    assert root["stderr"]["shape1"] == pytest.approx(0.988, abs=1e-3)
    test = {"statistic": "cvm", "method": "asymptotic", "information": "observed"}
    assert root["tests"][0].items() >= test.items()
    assert cli.json("show", 4).items() >= {"verdict": "no-maximum", "chosen": None, "loglik": None}.items()


def test_censored_data_show_no_p_value(cli):
    assert "No p-value" in cli.text("show", 3)
    assert cli.json("roots", 3)[0]["tests"] == []


@pytest.mark.parametrize(
    ("options", "fits"),
    [
        ([], [5, 4, 3, 2, 1]),
        (["--dataset", 2], [2]),
        (["--model", "LogNormal"], [3]),
        (["--verdict", "ambiguous", "--tag", "pumps"], [1]),
        (["--tag", "pumps"], [3, 1]),
        (["--tag", "' OR 1=1 --"], []),
        (
            ["--since", date.today() - timedelta(1), "--until", date.today() + timedelta(1), "--limit", 2],
            [5, 4],
        ),
        (["--since", date.today() + timedelta(2)], []),
        (["--until", date.today() - timedelta(2)], []),
    ],
)
def test_filters(options, fits, cli):
    assert [row["fit"] for row in cli.json("fits", *options)] == fits


def test_a_long_table_is_cut_and_says_so(cli):
    assert "Cut after 40 rows" in cli.text("attempts", 1)
    assert "Cut" not in cli.text("attempts", 1, "--limit", 0)
    assert len(cli.json("attempts", 1)) == cli.json("show", 1)["search"]["attempts"]


def test_a_trace_runs_from_its_start_to_its_root(cli):
    attempt = cli.json("attempts", 1, "--root", 3)[0]
    trace = cli.json("trace", 1, attempt["attempt"])
    assert [row["iteration"] for row in trace] == list(range(attempt["iterations"] + 1))
    assert trace[0]["params"] == pytest.approx(attempt["start_params"])
    assert trace[-1]["loglik"] == pytest.approx(-137.35778, abs=1e-5)


def test_hits_and_rates_agree_with_the_attempts(cli):
    attempts, roots = cli.json("attempts", 1), cli.json("roots", 1)
    assert {root["root"]: root["hits"] for root in roots} == Counter(a["root"] for a in attempts if a["root"])
    maxima = {root["root"] for root in roots if root["kind"] == "maximum"}
    for row in cli.json("solvers", 1):
        own = [a for a in attempts if a["solver"] == row["solver"] and a["origin"] == "random"]
        assert row["attempts"] == len(own) == 100
        assert Counter(converged=row["converged"], **row["failures"]) == Counter(a["outcome"] for a in own)
        assert row["reached_maximum"] == sum(a["root"] in maxima for a in own)
        assert row["reached_chosen"] == sum(a["root"] == 1 for a in own)
        assert row["mean_iterations"] == pytest.approx(sum(a["iterations"] for a in own) / 100)
        rate = row["rates"]["reached_chosen"]
        interval = stats.binomtest(row["reached_chosen"], 100).proportion_ci(method="wilson")
        assert [rate["lower"], rate["upper"]] == pytest.approx(list(interval))


def test_rates_over_all_history_add_up(cli):
    each = sum(row["reached_chosen"] for fit in range(1, 6) for row in cli.json("solvers", fit))
    assert sum(row["reached_chosen"] for row in cli.json("solvers")) == each


def test_compare(cli):
    best, rival, other = cli.json("compare", 1, "3:1")
    assert (best["gap"], rival["gap"], other["gap"]) == pytest.approx((0, 0.83570, 0), abs=2e-5)
    assert (rival["b1"], rival["b10"], rival["p_value"]) == pytest.approx((0.17275, 0.46421, 0.041), abs=5e-4)
    assert (best["verdict"], rival["verdict"]) == ("ambiguous", "ambiguous")
    assert re.search(r"verdict +ambiguous +ambiguous", cli.text("compare", 1))


def test_audit_accounts_for_each_root(cli):
    fit = cli.json("audit", 1)
    assert [root["why"].split(":")[0] for root in fit["roots"][:4]] == [
        "chosen",
        "spurious",
        "a rival",
        "a saddle",
    ]
    (decision,) = fit["decisions"]
    assert (decision["root"], decision["rule"], decision["thresholds"]["min_failures"]) == (
        1,
        "largest-regular",
        5,
    )
    assert {"python", "root-tracker", "numpy", "scipy"} <= set(fit["versions"])
    assert cli.json("audit", 2)["rules"]["largest"] == 1


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (["show", 99], "no fit 99"),
        (["show", 10**30], "no fit"),
        (["solvers", 99], "no fit 99"),
        (["fits", "--dataset", 99], "no dataset 99"),
        (["trace", 1, 9999], "no attempt 9999"),
        (["compare", "1:999"], "no root 999"),
        (["compare", "one"], "neither a fit"),
        (["compare", 4], "no chosen root"),
        (["fits", "--verdict", "ambigous"], "Did you mean ambiguous"),
        (["fits", "--since", "Monday"], "not a date"),
        (["fit", "dataset:99"], "no dataset 99"),
    ],
)
def test_unknown_things(query, message, cli):
    assert message in cli.refused(*query)

"""--group-by: a fit for each group, side by side, and the test of whether they differ."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import tracker
from tests.cli import thrift

OLD, NEW = (scale * np.random.default_rng(scale).exponential(size=5) for scale in (100, 400))
FRAME = pd.DataFrame({"Life (h)": np.r_[OLD, NEW], "design": ["<b>old"] * 5 + ["new"] * 5})


@pytest.fixture(scope="module")
def grouped(tmp_path_factory):
    db = tmp_path_factory.mktemp("groups") / "groups.db"
    return db, tracker.fit(FRAME, model="exponential", group_by="design", seed=1, db=db)


def test_each_group_is_a_fit_of_one_batch_with_its_bounds(grouped):
    db, fits = grouped
    assert [(each["group"], each["batch"]) for each in fits] == [("<b>old", 1), ("new", 1)]
    assert [each["group"] for each in tracker.History(db).fits()] == ["new", "<b>old"]
    for fit, values in zip(fits, (OLD, NEW), strict=True):
        assert fit["roots"][0]["params"]["scale"] == pytest.approx(values.mean())
        exact = -np.log(0.9) * 2 * values.sum() / stats.chi2.ppf([0.975, 0.025], 10)
        assert [fit["predictions"][1][side] for side in ("lower", "upper")] == pytest.approx(exact, rel=0.1)


def test_the_ratio_and_its_exact_p_value(grouped):
    """The ratio of two exponential means has the F law."""

    def statistic(ratio):
        return 20 * np.log((1 + ratio) / 2) - 10 * np.log(ratio)

    test, seen = grouped[1][0]["group_test"], statistic(NEW.mean() / OLD.mean())
    exact = 2 * stats.f.sf(optimize.brentq(lambda ratio: statistic(ratio) - seen, 1, 1e3), 10, 10)
    assert (test["statistic"], test["df"], test["asymptotic_p_value"]) == pytest.approx(
        (seen, 1, stats.chi2.sf(seen, 1))
    )
    assert test["method"] == "bootstrap"
    assert test["p_value"] == pytest.approx(exact, abs=3 * np.sqrt(exact / 999) + 0.001)


def test_one_plot_and_a_report_show_them_all(grouped, monkeypatch):
    thrift.few_resamples(monkeypatch)
    figure = tracker.plot(batch=1, db=grouped[0])
    assert [each.get_text() for each in figure.legends[0].get_texts()] == ["<b>old", "new"]
    assert figure.axes[0].get_xlabel() == "Life (h)"
    page = tracker.report(batch=1, db=grouped[0])
    assert ("likelihood ratio is" in page, "&lt;b&gt;old" in page, "<b>old" in page) == (True, True, False)


def test_groups_travel_in_archives(grouped, db):
    tracker.export_archive("groups.gz", db=grouped[0])
    tracker.import_archive("groups.gz")
    fit = tracker.History().show(2)
    assert (fit["group"], fit["data"]["group_by"], fit["data"]["quantity"]) == ("new", "design", "Life (h)")


def test_a_group_without_failures_still_counts(cli, monkeypatch):
    thrift.few_resamples(monkeypatch)
    Path("lots.csv").write_text("hours,status,count,lot\n50,F,60,10\n80,F,60,10\n100,S,200,9")
    first, second = cli.json("fit", "lots.csv", "--model", "exponential", "--group-by", "lot")
    assert (first["group"], first["verdict"], second["group"]) == ("9", "no-maximum", "10")
    assert first["group_test"]["statistic"] == pytest.approx(240 * np.log(27_800 / 7_800))


def test_select_ranks_within_each_group_and_a_spec_makes_a_fit_of_each(cli):
    FRAME.to_csv("lives.csv", index=False)
    rows = cli.json(
        "select",
        "lives.csv",
        "--model",
        "weibull",
        "--model",
        "exponential",
        "--components",
        1,
        "--group-by",
        "design",
    )
    assert [(row["group"], row["bic_rank"]) for row in rows] == [
        ("<b>old", 1),
        ("<b>old", 2),
        ("new", 1),
        ("new", 2),
    ]
    spec = {"datasets": {"file": "lives.csv", "group_by": "design"}, "fits": {}}
    assert tracker.run(spec, dry_run=True)["fits"] == 2


@pytest.mark.parametrize(
    ("content", "column", "said"),
    [
        ("time,mode\n5,A\n6,B", "mode", "competing(weibull)"),
        ("time,lot\n5,A\n6,", "lot", "line 3: lot is missing"),
        ("time,lot\n" + "".join(f"5,{n}\n" for n in range(201)), "lot", "at most 200"),
    ],
    ids=["causes", "blank", "many"],
)
def test_refusals(content, column, said, cli):
    Path("data.csv").write_text(content)
    assert said in cli.refused("fit", "data.csv", "--group-by", column)


def test_groups_with_causes(monkeypatch):
    thrift.few_resamples(monkeypatch)
    rng = np.random.default_rng(3)
    data = {
        "time": rng.exponential(50, 60),
        "cause": rng.choice(["seal", "rod"], 60),
        "lot": ["A", "B"] * 30,
    }
    test = tracker.fit(data, model="competing(exponential)", group_by="lot", seed=1)[0]["group_test"]
    frame = pd.DataFrame(data)

    def top(part):
        return sum(n * np.log(n / part.time.sum()) for n in part.cause.value_counts())

    assert (test["statistic"], test["df"]) == pytest.approx(
        (2 * (sum(top(part) for _, part in frame.groupby("lot")) - top(frame)), 2)
    )

import base64
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.cli import thrift
from tests.models.cases import CASES
from tests.support import FILES, hard
from tracker.data.observations import Observations
from tracker.documents.plots.catalog import FIT_PLOTS
from tracker.inference import profile
from tracker.inference.edf import masses, positions
from tracker.models.request import make_model
from tracker.reading.dataset import load

NASTY = r"=<script>alert(1)</script> [red]$\frac$"


def test_positions_of_censored_data_are_the_middles_of_kaplan_meier_steps():
    data = load(FILES / "layouts" / "clean.csv").observations
    time, censored = np.repeat(data.lower, data.count), np.repeat(data.kinds["right"], data.count)
    estimate = stats.ecdf(stats.CensoredData.right_censored(time, censored)).cdf.evaluate
    x, share = positions(data)
    assert x.tolist() == sorted(time[~censored])
    assert share == pytest.approx((estimate(x) + estimate(x - 1e-6)) / 2)


def test_positions_of_grouped_data_are_the_shares_failed():
    x, share = positions(Observations.of([-np.inf, 1, 2, 4], [1, 2, 4, np.inf], [1, 2, 3, 4]))
    assert (x.tolist(), share) == ([1, 2, 4], pytest.approx([0.1, 0.3, 0.6]))


def test_units_inspected_once_give_the_isotonic_estimate():
    # 1 of 4 failed at time 1, 3 of 4 at 2, and 2 of 4 at 3: the last two pool to 5 of 8.
    found = masses(Observations.of([-np.inf] * 3 + [1, 2, 3], [1, 2, 3] + [np.inf] * 3, [1, 3, 2, 3, 1, 2]))
    assert (found.upper.tolist(), np.cumsum(found.mass)) == (
        [1, 2, np.inf],
        pytest.approx([1 / 4, 5 / 8, 1], abs=1e-5),
    )


def test_the_probability_plot_is_weibull_paper_with_both_roots():
    tracker.fit("example:perera-1", components=2)
    (axes,) = tracker.plot(1).axes
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    assert list(lines) == ["data", "root 1, chosen", "root 3, rival"]
    assert lines["data"][:, 1] == pytest.approx(np.log(-np.log1p(-(np.arange(100) + 0.5) / 100)))
    b10 = [np.interp(np.log(-np.log(0.9)), *lines[label].T[::-1]) for label in list(lines)[1:]]
    assert (axes.get_xscale(), b10) == ("log", pytest.approx([0.49145, 0.46421], abs=1e-3))


def test_the_surface_is_a_profile():
    data, model = load("example:epoxy-2").observations, make_model("weibull3")
    found = profile.over_grid(
        model, data, [0, 2], (np.array([3.0, 6.0]), np.array([20.0])), np.array([[4.5, 6.2, 22.0]])
    )
    fits = (stats.weibull_min.fit(data.lower, f0=shape, floc=20) for shape in (3, 6))
    assert found[0] == pytest.approx(
        [stats.weibull_min.logpdf(data.lower, *each).sum() for each in fits], abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", list({(case.name, case.components): case for case in CASES}.values()), ids=str
)
def test_every_plot_of_every_model_has_labelled_axes(case):
    data = case.data(3, n=60)
    columns = {"lower": data.lower, "upper": data.upper, "count": data.count, **data.covariates}
    tracker.fit(columns, model=case.name, components=case.components, fix=case.fix, starts=5, seed=1)
    # A surface takes the longest, and is the same code for every mixture.
    surface = case.components == 1 and case.model.parameters.free > 1
    for kind in set(FIT_PLOTS) - {
        "basins",
        "forecast",
        "lineage",
        "return-level" if case.name != "gev-max" else "",
        "" if surface else "surface",
        "" if data.covariates else "life-stress",
    }:
        at = {name: float(values[0]) for name, values in data.covariates.items()}
        axes = tracker.plot(1, kind, at=at if at and kind in ("reliability", "hazard") else None).axes[0]
        assert axes.get_xlabel()
        assert axes.get_ylabel()
        assert np.isfinite([*axes.get_xlim(), *axes.get_ylim()]).all()


def test_files_in_each_format(cli):
    cli.text("basins", "example:rockette", "--points", 3, "--trials", 0)
    assert cli.text("plot", 1) == "Wrote fit-1-probability.png\n"
    for name, start in (("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")):
        cli.text("plot", 1, "--kind", "basins", "--output", name)
        assert Path(name).read_bytes().startswith(start)
    assert "must end in" in cli.refused("plot", 1, "--output", "tracker.db")
    assert "Did you mean density" in cli.refused("plot", 1, "--kind", "densty")
    assert "no two solvers" in cli.refused("plot", "--batch", 1, "--kind", "profiles")
    assert "either a fit" in cli.refused("report")


def test_a_report_is_whole_and_keeps_text_as_text(cli, monkeypatch):
    thrift.few_resamples(monkeypatch)
    spec = {"name": NASTY, "tags": [NASTY], "fits": {"solvers": ["safeguarded", "newton"]}}
    tracker.run(
        {
            **spec,
            "datasets": {
                "name": NASTY,
                "n": 30,
                "replicates": 9,
                "simulate": {"params": {"shape": 2, "scale": 3}},
            },
        }
    )
    tracker.choose(1, 1, reason=NASTY)
    for arguments, name, pictures in (([1], "fit-1.html", 8), (["--batch", 1], "batch-1.html", 6)):
        cli.text("report", *arguments)
        page = Path(name).read_text()
        assert "<script" not in page
        assert "=&lt;script&gt;alert(1)&lt;/script&gt; [red]$\\frac$" in page
        links = re.findall(r'(?:src|href)="([^"]*)"', page)
        assert all(link.startswith("data:") for link in links)
        drawn = [base64.b64decode(link.partition(",")[2]) for link in links if "svg" in link[:20]]
        assert len(drawn) == pictures
        assert not any(b"<script" in picture.replace(b"&lt;", b"") for picture in drawn)
    assert NASTY in " ".join(cli.text("choose", 1, 1, "--reason", NASTY).split())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["no-failures", "one-value"])
def test_a_fit_without_a_root_still_has_a_report(name):
    tracker.fit(hard(name))
    assert "Verdict: no-maximum" in tracker.report(1)


def test_a_dataset_prints_back_as_a_file(db, cli):
    cli.text("fit", FILES / "layouts" / "clean.csv")
    assert cli.json("datasets", 1)["uses"][0]["source"].endswith("clean.csv")
    assert "7 failures, 4 right-censored" in cli.text("datasets", 1)
    Path("again.csv").write_text(cli.text("datasets", 1, "--format", "csv"))
    assert cli.json("fit", "again.csv")["dataset"] == 1

"""Plots of truncated data, compositions and regressions."""

import html
import re
import shlex
from base64 import b64decode
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.cli import made_up, thrift
from tracker.data.observations import Observations
from tracker.inference.edf import positions

LAW = stats.weibull_min(2, scale=10)


def lines(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_late_entrants_join_the_risk_set_when_they_enter():
    # At risk: 2 at time 2, then 3 at 4, 2 at 5 and 1 at 7. So S is 1/2, 1/3, 1/6.
    data = Observations.of([2, 4, 5, 7], [2, 4, 5, np.inf], entry=np.array([0.0, 0, 3, 3]))
    x, share = positions(data, LAW.cdf)
    assert (x.tolist(), share) == ([2, 4, 5], pytest.approx([1 / 4, 7 / 12, 3 / 4]))


def test_right_truncation_gives_the_product_limit_in_reverse():
    # Lynden-Bell: at 4, one of 2 that could be seen there; at 3, one of 2; at 2, one of 2.
    data = Observations.of([1, 2, 3, 4], truncated_at=np.array([2.5, 3.5, 6, 6]))
    x, share = positions(data)
    assert (x.tolist(), share) == ([1, 2, 3, 4], pytest.approx([1 / 16, 3 / 16, 3 / 8, 3 / 4], abs=1e-5))


@pytest.mark.parametrize("sides", ["left", "right", "both"])
@pytest.mark.parametrize("grouped", [False, True])
def test_positions_of_truncated_data_follow_the_whole_law(sides, grouped):
    rng = np.random.default_rng(3)
    x = LAW.rvs(6000, random_state=rng)
    entry = rng.integers(4, 10, len(x)) if sides != "right" else np.full(len(x), -np.inf)
    end = rng.integers(10, 16, len(x)) if sides != "left" else np.full(len(x), np.inf)
    seen = (x > entry) & (x < end)
    lower, upper = (np.floor(x), np.ceil(x)) if grouped else (x, x)
    data = Observations.of(lower[seen], upper[seen], entry=1.0 * entry[seen], truncated_at=1.0 * end[seen])
    at, share = positions(data, LAW.cdf)
    assert share == pytest.approx(LAW.cdf(at), abs=0.025)
    ignoring, wrong = positions(Observations.of(lower[seen], upper[seen]))
    assert np.abs(wrong - LAW.cdf(ignoring)).max() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    ["limited(weibull)", "competing(weibull)", "mixture(weibull, lognormal)", "limited(competing(gamma))"],
)
def test_a_compositions_line_runs_through_its_truncated_data(model):
    rng = np.random.default_rng(4)
    early, late, entry = 30 * rng.weibull(1, 900), 20 * rng.weibull(3, 900), rng.uniform(0, 8, 900)
    strong = rng.lognormal(4, 0.2, 900) if "mixture" in model else np.inf
    life = np.where(rng.random(900) < 0.7, np.minimum(early, late), strong)
    table = {"time": life.clip(0, 60), "status": np.where(life < 60, "failed", "right"), "entry": entry}
    if "competing" in model:
        table["cause"] = np.where(life < 60, np.where(early < late, "early", "late"), "")
    seen = {name: column[life > entry] for name, column in table.items()}
    root = tracker.fit(seen, model=model, starts=10, seed=1)["chosen"]
    drawn = lines(tracker.plot(1, "pp"))[f"root {root}, chosen"]
    # Two risks that every unit runs cannot level off, and the plot must show it.
    assert (np.abs(drawn[:, 0] - drawn[:, 1]).max() < 0.07) == (model != "competing(weibull)")
    assert f"data, adjusted for truncation by root {root}" in lines(tracker.plot(1))
    assert tracker.plot(1, "density").axes[0].get_ylim()[1] < 0.2


@pytest.fixture
def life_test():
    """Lognormal lives, and the least-squares line of their logs, which is the maximum."""
    rng = np.random.default_rng(5)
    celsius = np.repeat([80.0, 120.0, 160.0], 20)
    stress = 11605 / (celsius + 273.15)
    logs = -12 + 0.6 * stress + rng.normal(0, 0.4, 60)
    tracker.fit(
        {"time": np.exp(logs), "celsius": celsius}, model="lognormal", regress={"celsius": "arrhenius"}
    )
    line = np.polyfit(stress, logs, 1)
    return lambda at: np.polyval(line, 11605 / (at + 273.15)), np.std(logs - np.polyval(line, stress))


def test_life_against_stress_is_straight_and_reaches_the_condition_of_use(life_test):
    location, sigma = life_test
    figure = tracker.plot(1, "life-stress", at={"celsius": 25})
    drawn = lines(figure)
    for name, share in (("B10", 0.1), ("median", 0.5), ("B90", 0.9)):
        celsius, life = drawn[name].T
        assert np.log(life) == pytest.approx(location(celsius) + sigma * stats.norm.ppf(share), abs=1e-5)
    assert celsius.min() < 25 == drawn["in use"][0, 0]
    across, up = figure.axes[0].transData.transform(drawn["median"]).T
    assert np.abs(np.corrcoef(across, up)[0, 1]) == pytest.approx(1, abs=1e-9)


def test_each_stress_has_its_own_points_and_line(life_test):
    location, _ = life_test
    (axes,) = tracker.plot(1, at={"celsius": 25}).axes
    for celsius in (80, 120, 160):
        assert lines(axes.figure)[f"celsius {celsius}"][:, 1] == pytest.approx(
            stats.norm.ppf((np.arange(20) + 0.5) / 20)
        )
    fitted = [line.get_xydata() for line in axes.lines if len(line.get_xdata()) > 100]
    medians = [np.interp(0, z, np.log(x)) for x, z in (each.T for each in fitted)]
    assert medians == pytest.approx(location(np.array([80, 120, 160, 25])), abs=1e-4)


def test_a_fit_without_a_covariate_has_no_life_stress_plot(cli):
    cli.text("fit", "example:rockette")
    assert "has no covariate" in cli.refused("plot", 1, "--kind", "life-stress")


def three_stresses(volts):
    """A lognormal regression with long titles, at six conditions for each voltage."""
    rng = np.random.default_rng(6)
    heat, volt, maker = (
        np.repeat(each.ravel(), 4)
        for each in np.meshgrid(
            [80.0, 100, 120], volts, ["Northern Capacitor Works", "Northern Capacitor Co"]
        )
    )
    life = rng.lognormal(9 - heat / 40 - volt / 20, 0.3)
    relations = {"Oven (°C)": "arrhenius", "Voltage [V]": "power", "Supplier": "groups"}
    columns = dict(zip(relations, (heat, volt, maker), strict=True))
    tracker.fit({"time": life, **columns}, model="lognormal", regress=relations, starts=2, seed=1)
    return dict(zip(relations, (40, 5, "Northern Capacitor Co"), strict=True))


@pytest.mark.slow
def test_the_report_gives_lives_and_accelerations_at_the_condition_of_use(life_test, cli, monkeypatch):
    thrift.few_resamples(monkeypatch)
    location, _ = life_test
    cli.text("report", 1, "--at", "celsius=100")
    page = Path("fit-1.html").read_text(encoding="utf-8")
    cells = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in page.split("<tr")]
    found = {row[0]: row for row in cells if row}
    assert float(found["B50"][3]) == pytest.approx(np.exp(location(100)), rel=1e-3)
    assert float(found["celsius 160"][1]) == pytest.approx(np.exp(location(100) - location(160)), rel=1e-3)
    pictures = re.findall(r'base64,([^"]*)" alt="The (.*?) plot', page)
    assert {kind for image, kind in pictures if b"in use" in b64decode(image)} == {
        "probability",
        "life-stress",
        "reliability",
        "hazard",
    }
    assert "'kelvin'" in cli.refused("report", 1, "--at", "kelvin=300")


@pytest.mark.slow
def test_at_is_refused_by_a_plot_that_cannot_show_it_but_not_by_the_report(cli, monkeypatch):
    thrift.few_resamples(monkeypatch)
    use = three_stresses([10.0, 20, 30])
    at = ",".join(f"{column}={value}" for column, value in use.items())
    for kind in ("probability", "pp", "waterfall"):
        assert "--kind life-stress" in cli.refused("plot", 1, "--kind", kind, "--at", at)
    assert "--batch" in cli.refused("plot", "--batch", 1, "--at", at)
    assert cli.json("predict", 1, "--at", at)[0]["at"] == use
    assert {"probability", "life-stress", "pp"} <= set(
        re.findall("The (\\S+) plot", tracker.report(1, at=at))
    )
    thrift.no_pictures(monkeypatch)
    hint = html.unescape(re.search("<code>(tracker report.*?)</code>", tracker.report(1))[1])
    assert shlex.split(hint)[4::2] == [f"{column}=VALUE" for column in use]


def test_the_report_explains_a_life_that_is_never_reached(monkeypatch):
    thrift.few_resamples(monkeypatch)
    thrift.no_pictures(monkeypatch)
    tracker.fit(made_up.few_defective(), model="limited(weibull)", starts=4, seed=1)
    assert "Never: no more than that share" in html.unescape(tracker.report(1))


@pytest.mark.parametrize(("kind", "entries"), [("life-stress", 7), ("probability", 13)])
def test_a_legend_of_long_labels_is_whole_and_within_the_picture(kind, entries):
    figure = tracker.plot(1, kind, at=three_stresses([10.0, 20]))
    figure.draw_without_rendering()
    (legend,) = figure.legends
    box = legend.get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    assert len(legend.texts) == entries


def test_the_lines_of_conditions_differ_and_have_no_markers():
    three_stresses([10.0, 20])
    figure = tracker.plot(1)
    fitted = [line for line in figure.axes[0].lines if len(line.get_xdata()) > 100]
    looks = {(line.get_color(), line.get_linestyle()) for line in fitted}
    assert (len(looks), {line.get_marker() for line in fitted}) == (12, {"None"})
    assert looks == {(each.get_color(), each.get_linestyle()) for each in figure.legends[0].legend_handles}


@pytest.mark.parametrize("model", ["competing(weibull)", "limited(competing(weibull))"])
def test_the_density_names_each_cause(model):
    data = made_up.two_causes()
    if "limited" in model:
        never = {"time": 1000.0, "status": "right", "cause": ""}
        data = {name: np.r_[column, [never[name]] * 40] for name, column in data.items()}
    params = made_up.chosen(tracker.fit(data, model=model, starts=4, seed=1))["params"]
    laws = [made_up.weibull(params[f"shape{place}"], params[f"scale{place}"]) for place in (1, 2)]
    figure = tracker.plot(1, "density")
    for cause, (own, other) in {"seal": laws, "wear": laws[::-1]}.items():
        x, height = lines(figure)[f"cause {cause}"][10:].T
        assert height == pytest.approx(params.get("share", 1) * own.pdf(x) * other.sf(x), abs=1e-5)
    assert len({line.get_color() for line in figure.axes[0].lines}) == 3

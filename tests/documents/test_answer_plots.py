"""The plots of reliability, hazard, return levels and forecasts, by what they draw."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tracker
from tests.cli import made_up
from tests.support import field
from tracker import InputError
from tracker.inference.edf import masses
from tracker.reading.dataset import load

HOURS = np.array([20.0, 35, 50, 50, 70, 90, 120, 120])
FAILED = np.array([1, 0, 1, 1, 0, 1, 0, 0], dtype=bool)


def drawn(axes, label):
    (line,) = (each for each in axes.lines if each.get_label().startswith(label))
    return line.get_xdata(), line.get_ydata()


@pytest.fixture
def law():
    fit = tracker.fit(pd.DataFrame({"Life (kh)": HOURS, "failed": FAILED}), seed=1)
    return made_up.weibull(**fit["roots"][0]["params"])


def test_reliability_beside_kaplan_and_meier(law):
    axes = tracker.plot(1, "reliability").axes[0]
    (x, fitted), (ages, steps) = drawn(axes, "root 1"), drawn(axes, "data (Kaplan-Meier)")
    assert fitted == pytest.approx(100 * law.sf(x))
    estimate = stats.ecdf(stats.CensoredData.right_censored(HOURS, ~FAILED)).sf
    between = np.array([10.0, 30, 60, 100])
    assert np.interp(between, ages, steps) == pytest.approx(100 * estimate.evaluate(between))
    assert axes.get_xlabel() == "Life (kh)"


def test_hazard(law):
    axes = tracker.plot(1, "hazard").axes[0]
    x, rate = drawn(axes, "root 1")
    assert rate[5:] == pytest.approx((law.pdf(x) / law.sf(x))[5:], rel=1e-3)
    rates, ends, _ = axes.patches[0].get_data()
    assert rates @ np.diff(ends) == pytest.approx(-np.log(7 / 8 * 4 / 6 * 2 / 3))


@pytest.mark.usefixtures("law")
def test_the_probability_plot_shows_the_survivors():
    figure = tracker.plot(1)
    assert [35, 70, 120] in [list(line.get_xdata()) for line in figure.axes[0].lines]
    assert "4 survivors, along the top" in [each.get_text() for each in figure.legends[0].get_texts()]


def test_a_forecast(law):
    each, total = tracker.plot(1, horizon=60, period=60).axes
    expected = (1 - law.sf(HOURS[~FAILED] + 60) / law.sf(HOURS[~FAILED])).sum()
    assert total.lines[0].get_ydata() == pytest.approx([0, expected])
    assert each.patches[0].get_data().values == pytest.approx([expected])
    for asked, message in (
        ({"kind": "forecast"}, "--horizon"),
        ({"kind": "pp", "horizon": 5}, "goes only with"),
    ):
        with pytest.raises(InputError, match=message):
            tracker.plot(1, **asked)


def test_return_levels():
    flows = stats.gumbel_r(900, 200).rvs(30, random_state=1)
    p = tracker.fit({"Flow (m3/s)": flows}, model="gumbel-max")["roots"][0]["params"]
    axes = tracker.plot(1, "return-level").axes[0]
    x, levels = drawn(axes, "root 1")
    hundred = dict(zip((each.get_text() for each in axes.get_xticklabels()), axes.get_xticks(), strict=True))[
        "100"
    ]
    assert np.interp(hundred, x, levels) == pytest.approx(stats.gumbel_r(**p).isf(0.01))
    assert axes.get_ylabel() == "Flow (m3/s)"


def test_turnbulls_estimate_on_overlapping_intervals():
    data = load(field("circuit-pack-overlapping")).observations
    found = masses(data)
    assert [found.mass[found.upper <= age].sum() for age in (13, 192)] == pytest.approx(
        [0.014505, 0.034481], abs=2e-6
    )
    within = (found.lower >= data.lower[:, None]) & (found.upper <= data.upper[:, None])
    assert data.count @ np.log(within @ found.mass) == pytest.approx(-468.3735, abs=1e-3)

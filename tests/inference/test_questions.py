"""Means, remaining life, causes and return levels: on published data, and against exact results."""

import re

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.cli import made_up
from tests.support import PUMPS, answer, field, hard
from tracker import InputError


def estimates(fit=1, **asked):
    return [row["estimate"] for row in tracker.predict(fit, method="wald", **asked)]


def test_the_bearing_cage():
    tracker.fit(field("bearing-cage"))
    assert estimates(mean=True) + estimates(mean=True, given=1000) == pytest.approx(
        [10447.6, 9512.26], rel=1e-5
    )
    (row,) = tracker.predict(1, quantiles=0.1, method="profile")
    assert (row["lower"], row["upper"]) == pytest.approx((2093, 22144), rel=1e-3)


def test_device_g():
    tracker.fit(field("device-g"), model="competing(weibull)")
    found = [
        estimates(**asked)[0] for asked in ({"mean": True}, {"times": 100}, {"times": 200, "given": 100})
    ]
    assert found == pytest.approx([196.008, 0.690929, 0.732927], rel=1e-5)


def test_the_shock_absorbers_by_cause():
    tracker.fit(field("shock-absorber-causes"), model="competing(weibull)")
    assert estimates(quantiles=0.1) == pytest.approx([13614.9, 16048.1, 18410.4], rel=1e-5)


def test_an_exponential_mean_has_its_exact_bounds_at_any_age():
    values = 50 * np.random.default_rng(2).exponential(size=6)
    tracker.fit(values, model="exponential", seed=1)
    (new,), (old,) = (
        tracker.predict(1, mean=True, given=given, level=0.9, resamples=399) for given in (None, 400)
    )
    exact = [values.mean(), *(2 * values.sum() / stats.chi2.ppf([0.95, 0.05], 12))]
    assert [new[key] for key in ("estimate", "lower", "upper")] == pytest.approx(exact, rel=0.1)
    assert [old[key] for key in ("estimate", "lower", "upper")] == pytest.approx(
        [new[key] for key in ("estimate", "lower", "upper")], rel=1e-3
    )


@pytest.mark.slow
def test_each_rival_has_its_own_remaining_life():
    fit = tracker.fit(PUMPS, components=2, seed=1)
    rows = tracker.predict(1, quantiles=0.5, times=2500, given=1000, method="profile")
    assert [row["root"] for row in rows] == [1, 2, 1, 2]
    for median, reliability in zip(rows[:2], rows[2:], strict=True):
        p = fit["roots"][median["root"] - 1]["params"]
        ages = np.array([1000, 1000 + median["estimate"], 2500])
        alive = sum(
            p[f"weight{k}"] * made_up.weibull(p[f"shape{k}"], p[f"scale{k}"]).sf(ages) for k in (1, 2)
        )
        assert alive[1:] / alive[0] == pytest.approx([0.5, reliability["estimate"]])
        assert median["lower"] < median["estimate"] < median["upper"]


@pytest.mark.slow
def test_a_cause_alone_and_the_unit_without_it():
    rng, names = np.random.default_rng(4), np.array(["rod", "seal", "valve"])
    lives = rng.exponential([[100], [200], [400]], (3, 90))
    data = {"time": lives.min(axis=0), "cause": names[lives.argmin(axis=0)]}
    tracker.fit(data, model="competing(exponential)")
    rows = tracker.predict(1, mean=True, method="profile")
    assert [(row["cause"], row["without"]) for row in rows] == [
        (None, None),
        *((n, None) for n in names),
        *((None, n) for n in names),
    ]
    for row in rows:
        acting = (data["cause"] == row["cause"]) if row["cause"] else (data["cause"] != row["without"])
        alone = tracker.fit({"time": data["time"], "failed": acting}, model="exponential")
        (same,) = tracker.predict(alone["fit"], mean=True, method="profile")
        assert row["estimate"] == pytest.approx(data["time"].sum() / acting.sum(), rel=1e-5)
        assert (row["lower"], row["upper"]) == pytest.approx((same["lower"], same["upper"]), rel=1e-3)


@pytest.mark.slow
def test_a_population_that_never_fails_has_no_mean(cli):
    tracker.fit(answer("never-fail.csv"), model="limited(weibull)", seed=1)
    assert tracker.predict(1, mean=True, method="profile")[0]["missing"]["estimate"] == "never"
    assert re.search(r"mean life .* infinite", cli.text("predict", 1, "--mean", "--method", "profile"))


@pytest.mark.slow
def test_maxima_speak_of_values_and_return_levels(cli):
    fit = cli.json("fit", answer("flood-1.txt"), "--model", "gev-max", "--seed", 1)
    rows, p = cli.json("predict", 1, "--method", "profile"), fit["roots"][0]["params"]
    assert [row["return_period"] or row["quantile"] for row in rows] == [0.01, 0.1, 10, 50, 100]
    assert rows[-1]["estimate"] == pytest.approx(stats.genextreme(-p["xi"], p["loc"], p["scale"]).isf(0.01))
    assert (rows[-1]["lower"], rows[-1]["upper"]) == pytest.approx((1113, 12085), rel=1e-3)
    for command in (["show"], ["roots"], ["audit"], ["compare"], ["predict", "--method", "profile"]):
        text = cli.text(command[0], 1, *command[1:])
        assert not re.search(r"B1|failure", text), command
        assert "100-block" in text or command == ["compare"]
    assert "maxima" in cli.refused("forecast", 1, "--horizon", 1)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"given": 100, "times": 50}, "give --time 150"),
        ({"given": -1}, "no unit is younger than 0"),
        ({"given": 1e9}, "no unit survives"),
        ({"return_periods": 1}, "above 1"),
        ({"mean": True, "parameters": True}, "parameters alone"),
    ],
)
def test_refusals(asked, message):
    tracker.fit([3.1, 4.6, 5.6, 6.8])
    with pytest.raises(InputError, match=message):
        tracker.predict(1, **asked)


def test_an_infinite_mean_has_the_lower_bound_that_the_data_give():
    values = np.array([5, 20, 45, 80, 130, 260, 700, 2500.0])
    top = tracker.fit(values, model="loglogistic")["loglik"]
    (row,) = tracker.predict(1, mean=True, method="profile")
    shapes = np.linspace(1.01, 4, 3000)[:, None]
    scales = row["lower"] * np.sinc(1 / shapes)
    best = stats.fisk(shapes, scale=scales).logpdf(values).sum(axis=1).max()
    assert 2 * (top - best) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)
    assert row["missing"] == {"estimate": "never", "upper": "none"}


@pytest.mark.slow
def test_surviving_an_age_before_any_failure_changes_no_bound_at_the_corner():
    lives = 40 + np.random.default_rng(1).exponential(35, 20)
    tracker.fit(lives, model="weibull3", seed=1)
    age, scale = 0.99 * lives.min(), lives.mean() - lives.min()
    new, old = (
        tracker.predict(1, times=age, given=given, method="profile")[0]["lower"] for given in (None, 0)
    )
    assert old == pytest.approx(new, abs=1e-4)
    # An exponential's log-likelihood falls by n for each scale that its threshold moves back.
    assert old == pytest.approx(np.exp((lives.min() - age) / scale - 1.92 / 20), abs=1e-3)
    assert tracker.plot(1, "hazard").axes[0].lines


def test_certainty_before_a_threshold_that_was_fixed_for_the_user_is_disowned(cli):
    tracker.fit(hard("corner"), model="weibull3", seed=1)
    early, late = (
        " ".join(cli.text("predict", 1, "--time", age, "--method", "profile").split()) for age in (36, 45)
    )
    assert f"the 20 units that reached that age show {stats.beta.ppf(0.025, 20, 1):.3f}" in early
    assert "Do not rely" not in late


def test_the_periods_of_excesses_are_not_called_years(cli):
    tracker.fit(
        stats.genpareto(0.1, scale=5).rvs(40, random_state=1), model="gen-pareto", fix={"location": 0}
    )
    assert "100-excess level" in cli.text("predict", 1, "--method", "wald")


def test_the_mean_of_a_perturbed_weibull():
    fit = tracker.fit("example:perturbed-simulated", model="perturbed-weibull", fix={"cutoff": 1}, seed=1)
    shape, scale, phi = fit["roots"][fit["chosen"] - 1]["params"].values()
    (row,) = tracker.predict(fit["fit"], mean=True, method="wald")
    assert row["estimate"] == pytest.approx(phi / 2 + (1 - phi) * stats.weibull_min.mean(shape, scale=scale))

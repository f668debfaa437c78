"""A power law's answers do not depend on the unit of its covariate."""

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.cli import made_up
from tracker.models.request import make_model
from tracker.reading.dataset import load

MPA = np.repeat([300.0, 330, 360, 400], 8)
YEARS = np.repeat([2004.0, 2008, 2012, 2016], 8)


def lives(covariate, m):
    scale = 1000 * (covariate / covariate[0]) ** -m
    return made_up.censored(scale * np.random.default_rng(7).weibull(2, len(covariate)), 1200)


def by_scipy(columns, covariate):
    """The shape, m and scale at the first covariate; and the log-likelihood."""
    x = np.log(covariate / covariate[0])

    def loglik(p):
        return made_up.loglik(made_up.weibull(np.exp(p[0]), np.exp(p[2] - p[1] * x / x.std())), columns)

    (shape, m, scale), top = made_up.maximum(loglik, [0.5, 1, 7])
    return (np.exp(shape), m / x.std(), np.exp(scale)), top


def answers(fit, at, method):
    rows = tracker.predict(
        fit["fit"], covariate=at, quantiles=0.1, times=300, method=method, resamples=99, seed=1
    )
    return [row[key] for row in rows for key in ("estimate", "lower", "upper")]


@pytest.mark.parametrize(
    ("covariate", "m", "unit", "rebased"),
    [
        pytest.param(MPA, 5, 1e6, False, marks=pytest.mark.slow),
        pytest.param(MPA, 25, 1e6, False, marks=pytest.mark.slow),
        (MPA, 45, 1e6, True),
        pytest.param(MPA, 25, 1e-12, False, marks=pytest.mark.slow),
        pytest.param(YEARS / 2000, 400, 2000, True, marks=pytest.mark.slow),
        pytest.param(YEARS / 2000, -100, 2000, True, marks=pytest.mark.slow),
    ],
)
def test_estimates_and_bounds_are_the_same_in_any_unit(covariate, m, unit, rebased, cli):
    columns = lives(covariate, m)
    (shape, m, scale), top = by_scipy(columns, covariate)
    plain, scaled = (
        tracker.fit({**columns, "covariate": covariate * each}, model="power-law", seed=1)
        for each in (1, unit)
    )
    root, fix = made_up.chosen(scaled), scaled["options"]["fix"]
    assert (scaled["verdict"], "reference" in fix) == ("clear", rebased)
    assert [root["loglik"], root["params"]["shape"], root["params"]["m"]] == pytest.approx(
        [top, shape, m], 1e-5
    )
    lever = np.log(covariate[0] * unit / fix.get("reference", 1))
    assert np.log(root["params"]["k"]) - root["params"]["m"] * lever == pytest.approx(np.log(scale), abs=1e-4)
    assert root["stderr"]["m"] == pytest.approx(made_up.chosen(plain)["stderr"]["m"], rel=1e-6)
    for method in ("wald", "profile", "bootstrap"):
        found = answers(scaled, covariate[0] * unit, method)
        assert found[0] == pytest.approx(stats.weibull_min.ppf(0.1, shape, scale=scale), rel=1e-4)
        assert None not in found
        assert found == pytest.approx(answers(plain, covariate[0], method), rel=1e-4)
    assert ("with reference=" in cli.text("show", scaled["fit"])) == rebased
    assert cli.json("db", "check")["ok"] and cli.json("replay", scaled["fit"])["agrees"]


def test_a_reference_says_where_the_scale_is_k():
    columns = {**lives(MPA, 5), "covariate": MPA}
    (shape, m, scale), top = by_scipy(columns, MPA)
    for fix in ({"reference": 300}, {"reference": 300, "k": scale}, {"reference": 300, "m": m}):
        root = made_up.chosen(tracker.fit(columns, model="power-law", fix=fix, seed=1))
        assert [*root["params"].values(), root["loglik"]] == pytest.approx([shape, m, scale, top], rel=1e-5)


def test_a_linear_trend_is_the_same_in_calendar_years():
    columns = lives(YEARS, 400)
    fits = [
        tracker.fit({**columns, "year": YEARS - zero}, regress="year=linear", seed=1) for zero in (0, 2000)
    ]
    for method in ("wald", "profile"):
        assert answers(fits[0], 2005, method) == pytest.approx(answers(fits[1], 5, method), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "power"), [(1e30, 1), (2000, 0.004)])
def test_groups_are_found_in_any_unit(unit, power):
    """Raising the covariate to a power only divides each m by it."""
    data = load("example:cables-simulated", [make_model("power-law").needs]).observations
    columns = {"lower": data.lower, "upper": data.upper, "count": data.count}
    plain, scaled = (
        made_up.chosen(
            tracker.fit({**columns, "covariate": each}, model="power-law", components=2, starts=10, seed=1)
        )
        for each in (data.covariate, unit * data.covariate**power)
    )
    assert scaled["loglik"] == pytest.approx(plain["loglik"], abs=1e-6)
    assert scaled["params"]["m2"] * power == pytest.approx(plain["params"]["m2"], rel=1e-5)

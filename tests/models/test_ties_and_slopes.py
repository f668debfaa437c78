"""Tied and regressed parameters, against REFERENCE values, SciPy's distributions and finite differences."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import tracker
from tests.support import field, numerical_gradient, planned
from tracker.data.observations import Observations
from tracker.models.surface import Surface

slow = pytest.mark.slow
RNG = np.random.default_rng(26)
X = np.round(RNG.uniform(1980, 2020, 120))
GROUP = RNG.choice(["a", "b"], 120)
TREND = np.exp(0.02 * (X - 2000))
ONE = 100 * RNG.weibull(2, 120) * TREND
TWO = np.where(RNG.random(120) < 0.4, 20, 150) * RNG.weibull(3, 120) * TREND
LEAK, WEAR = 150 * RNG.weibull(0.9, 120), 100 * RNG.weibull(4, 120) * TREND
CAUSES = {"time": np.minimum(LEAK, WEAR), "cause": np.where(LEAK < WEAR, "Leak (seal)", "wear out")}


def best(fit):
    return fit["roots"][fit["chosen"] - 1]


def ended(lives, end, **more):
    return {"lower": np.minimum(lives, end), "upper": np.where(lives > end, np.inf, lives), **more}


FLOOD = {"column": "sea_level", "model": "gev-max"}
TONE = {"column": "tuned", "model": "normal", "components": 2, "regress": "stretch=linear"}


@pytest.mark.parametrize(
    ("name", "options", "loglik", "params"),
    [
        (
            "faithful",
            {"model": "normal", "components": 2, "equal": "sigma"},
            -1034.00176,
            {"mu1": 54.6136, "mu2": 80.0903, "sigma2": 5.8691},
        ),
        ("fremantle", FLOOD, 43.56663, {"xi": -0.21743}),
        (
            "fremantle",
            FLOOD | {"regress": "year=linear"},
            49.91281,
            {"year": 0.0020322, "scale": 0.124326, "xi": -0.12531},
        ),
        (
            "fremantle",
            FLOOD | {"regress": ["year=linear", "soi=linear"]},
            53.89875,
            {"year": 0.0021140, "soi": 0.054518},
        ),
        (
            "fremantle",
            FLOOD | {"regress": "year=linear:loc,scale"},
            50.75242,
            {"year": 0.0018563, "scale[year]": -0.0035548},
        ),
        (
            "glass-capacitors",
            {"regress": ["celsius=linear", "volts=linear:scale,shape"]},
            -243.73297,
            {"shape[volts]": -0.0030653},
        ),
        (
            "tone",
            TONE,
            145.41685,
            {"intercept1": 1.56083, "stretch1": 0.217556, "sigma2": 0.0045245, "weight1": 0.62813},
        ),
        ("tone", TONE | {"equal": "sigma"}, 107.25670, {}),
        (
            "device-g",
            {"model": "competing(Surge=lognormal, Wearout=weibull)"},
            -148.00057,
            {"mu1": 5.57281, "scale2": 340.384},
        ),
    ],
)
def test_the_reference_values(name, options, loglik, params):
    root = best(tracker.fit(field(name), seed=1, **options))
    assert root["loglik"] == pytest.approx(loglik, abs=2e-5)
    assert {key: root["params"][key] for key in params} == pytest.approx(params, rel=1e-4)


def test_tone_has_a_second_maximum_which_is_a_rival():
    (rival,) = (root for root in tracker.fit(field("tone"), seed=2, **TONE)["roots"] if root["rival"])
    assert [rival["loglik"], rival["params"]["sigma1"]] == pytest.approx([141.19840, 0.046192], rel=2e-5)


def test_the_reference_incidences():
    tracker.fit(field("device-g"), model="competing(weibull)", seed=1)
    rows = tracker.predict(1, times=300, incidence=True, method="wald")
    assert {row["cause"]: row["estimate"] for row in rows} == pytest.approx(
        {"Surge": 0.507179, "Wearout": 0.231146}, abs=2e-6
    )


@pytest.mark.parametrize("solver", ["safeguarded", "em"])
def test_pereras_shapes_tied(solver, cli):
    fit = cli.json(
        "fit",
        "example:perera-1",
        "--components",
        2,
        "--equal",
        "shape",
        "--solver",
        solver,
        "--starts",
        6,
        "--seed",
        1,
    )
    expected = {
        "shape1": 2.34455,
        "scale1": 0.98933,
        "weight1": 0.64520,
        "shape2": 2.34455,
        "scale2": 3.55384,
        "weight2": 0.3548,
    }
    assert best(fit)["params"] == pytest.approx(expected, abs=2e-5)
    assert (fit["loglik"], fit["free_params"], fit["equal"]) == (
        pytest.approx(-137.40456, abs=1e-5),
        4,
        ["shape"],
    )
    assert [row["fit"] for row in tracker.History().fits(where="equal = 'shape'")] == [1]
    tracker.fit("example:rockette")
    assert tracker.History().fits(columns=["equal"]) == [{"equal": None}, {"equal": ["shape"]}]
    assert tracker.check()["ok"]


def two_weibulls(p, x, time):
    weight = special.expit(p["weight[intercept]1"] + p["weight[x]1"] * x)
    first, second = (
        stats.weibull_min.pdf(time, p[f"shape{k}"], scale=np.exp(p[f"intercept{k}"] + p[f"x{k}"] * x))
        for k in (1, 2)
    )
    return np.log(weight * first + (1 - weight) * second)


def gev(p, x, time):
    scale = np.exp(p["scale[intercept]"] + p["scale[x]"] * x)
    return stats.genextreme.logpdf(time, -p["xi"], p["intercept"] + p["x"] * x, scale)


def gamma(p, x, time):
    return stats.gamma.logpdf(time, np.exp(p["shape[intercept]"] + p["shape[x]"] * x), scale=p["scale"])


def fisk(p, x, time):
    return stats.fisk.logpdf(time, p["c"], scale=np.exp(p["intercept"] + p["x"] * x))


MODELS = [
    (TWO, {"components": 2, "equal": "shape", "regress": "x=linear:scale,weight"}, two_weibulls),
    (ONE, {"model": "gev-max", "regress": "x=linear:loc,scale"}, gev),
    (ONE, {"model": "gamma", "regress": "x=linear:shape"}, gamma),
    pytest.param(ONE, {"model": "scipy.fisk", "regress": "x=linear"}, fisk, marks=slow),
]


@pytest.mark.parametrize(("time", "options", "logpdf"), MODELS)
def test_a_root_is_a_maximum_of_scipys_likelihood_whatever_the_covariates_unit(time, options, logpdf):
    x = (X - 2000) / 10
    fit, other = (tracker.fit({"time": time, "x": each}, seed=1, **options) for each in (x, 1e3 * X))
    params = best(fit)["params"]
    assert logpdf(params, x, time).sum() == pytest.approx(fit["loglik"])

    def loss(values):
        moved = dict(zip(params, values, strict=True))
        return -logpdf(moved | {"shape2": moved.get("shape1")}, x, time).sum()

    with np.errstate(all="ignore"):
        assert -optimize.minimize(loss, list(params.values()), method="Powell").fun < fit["loglik"] + 1e-6
    assert (other["verdict"], other["loglik"]) == (fit["verdict"], pytest.approx(fit["loglik"], abs=1e-7))
    one, two = (
        tracker.predict(each["fit"], quantiles=0.1, at={"x": at}, method="profile")[0]
        for each, at in ((fit, 2.5), (other, 2025e3))
    )
    keys = ("estimate", "lower", "upper")
    assert [two[key] for key in keys] == pytest.approx([one[key] for key in keys], rel=1e-3)


@pytest.mark.parametrize(
    ("model", "components", "options"),
    [
        ("weibull", 3, {"equal": ["shape1,shape3"]}),
        ("weibull", 3, {"equal": ["weight1,weight3"]}),
        ("lognormal", 4, {"equal": ["weight2,weight4"], "regress": {"x": "linear"}}),
        ("normal", 3, {"regress": {"g": "groups:weight,sigma"}, "equal": ["mu1,mu2"]}),
        ("limited(gamma)", 1, {"regress": {"g": "groups:share", "x": "linear"}}),
        ("competing(weibull)", 1, {"regress": {"x": "power"}, "equal": ["x"]}),
    ],
)
def test_derivatives_agree_with_differences(model, components, options):
    lower = np.floor(CAUSES["time"] / 10) * 10 + 1
    upper = np.select([np.arange(120) % 3 == 0, np.arange(120) % 3 == 1], [lower, lower + 10], np.inf)
    data = Observations.of(
        lower, upper, covariates={"x": X - 1970, "g": GROUP}, cause=CAUSES["cause"], entry=lower / 3
    )
    plan, _ = planned(data, model, components, None, **options)
    made = plan.make_model().solved
    surface = Surface(made, made.view(data))
    with np.errstate(all="ignore"):
        point = surface.at_params(made.starts.random(surface.data, 1, np.random.default_rng(1)))
        theta, step = point.theta[0], 1e-4 * point.scale[0]
        slopes = numerical_gradient(lambda each: surface.at(each[None]).loglik[0], theta, step)
        bends = numerical_gradient(lambda each: surface.at(each[None]).raw_gradient[0], theta, step)
    assert point.raw_gradient[0] == pytest.approx(slopes, rel=1e-4, abs=1e-4)
    assert point.raw_hessian[0] == pytest.approx(bends, rel=1e-4, abs=1e-3)


def test_a_share_for_each_group_is_its_count_of_failures_once_they_have_all_come():
    lives = np.where(np.arange(120) % np.where(GROUP == "a", 4, 2) == 0, ONE, np.inf)
    fit = tracker.fit(ended(lives, 1e4, g=GROUP), model="limited(weibull)", regress="g=groups:share", seed=1)
    a, b = (special.logit(np.isfinite(lives[each == GROUP]).mean()) for each in "ab")
    params = best(fit)["params"]
    assert [params["share[intercept]"], params["share[g[b]]"]] == pytest.approx([a, b - a], abs=1e-6)
    assert tracker.distribution(1, at={"g": "b"}).cdf(1e5) == pytest.approx(special.expit(b))


@pytest.mark.parametrize("regress", ["x=linear:share", "g=groups:share"])
def test_a_covariate_that_separates_the_failures_gives_an_edge(regress):
    failed = (X < 2000) if regress.startswith("x") else (GROUP == "a")
    fit = tracker.fit(
        ended(np.where(failed, ONE, np.inf), 1e4, x=X, g=GROUP),
        model="limited(weibull)",
        regress=regress,
        seed=1,
    )
    law = stats.weibull_min(*stats.weibull_min.fit(ONE[failed], floc=0))
    assert fit["chosen"] is None
    assert fit["edges"][0]["loglik"] == pytest.approx(law.logpdf(ONE[failed]).sum(), abs=2e-3)


def test_a_line_through_a_few_points_is_spurious():
    x = np.r_[np.linspace(0, 1, 60), np.linspace(0.1, 0.9, 5)]
    y = np.r_[np.random.default_rng(3).normal(size=60), 2 * x[60:] - 1 + 1e-3 * np.array([1, -1, 0, 1, -1])]
    fit = tracker.fit({"value": y, "x": x}, model="normal", components=2, regress="x=linear", seed=1)
    on_the_line = [
        root for root in fit["roots"] if min(abs(root["params"][f"x{k}"] - 2) for k in (1, 2)) < 0.02
    ]
    assert on_the_line and all(root["spurious"] for root in on_the_line if root["kind"] == "maximum")


def test_a_simpler_structure_keeps_its_ties_and_slopes():
    table = {"time": TWO, "x": X}
    three = tracker.fit(
        {"time": TWO, "x": X}, components=3, equal="shape", regress="x=linear", starts=10, seed=1
    )
    two = tracker.fit(table, components=2, equal="shape", regress="x=linear", seed=1)
    fewer = next(edge for edge in three["edges"] if edge["kind"] == "fewer")
    assert (fewer["loglik"], fewer["free_params"]) == (pytest.approx(two["loglik"]), 6)
    assert tracker.check()["ok"]


@pytest.mark.parametrize("given", [None, 30.0])
def test_each_cause_has_its_own_family_and_incidence(given):
    fit = tracker.fit(
        CAUSES | {"x": X},
        model="competing(WEAR OUT=weibull, leak seal=lognormal)",
        regress="x=linear",
        seed=1,
    )
    assert fit["model"] == "competing(Leak seal=lognormal, wear out=weibull)"
    p = best(fit)["params"]
    first, second = (np.exp(p[f"intercept{k}"] + p[f"x{k}"] * 2010) for k in (1, 2))
    leak, wear = stats.lognorm(p["sigma1"], scale=first), stats.weibull_min(p["shape2"], scale=second)
    start = given or 0.0
    expected = [
        integrate.quad(lambda t, own=own, other=other: own.pdf(t) * other.sf(t), start, 90)[0]
        / (leak.sf(start) * wear.sf(start))
        for own, other in ((leak, wear), (wear, leak))
    ]
    rows = tracker.predict(1, times=90, given=given, incidence=True, at={"x": 2010}, resamples=39)
    assert [row["estimate"] for row in rows] == pytest.approx(expected, rel=1e-6)
    assert all(
        row["quantity"] == "incidence" and row["lower"] < row["estimate"] < row["upper"] for row in rows
    )


def test_return_periods_of_excesses_can_be_in_years(cli):
    values = 30 + stats.genpareto(0.1, scale=5 * TREND).rvs(random_state=1)
    fit = tracker.fit(
        {"value": values, "x": X}, model="gen-pareto", fix={"location": 30}, regress="x=linear", seed=1
    )
    p = best(fit)["params"]
    (row,) = tracker.predict(1, return_periods=100, events_per_year=3, at={"x": 2020}, method="wald")
    law = stats.genpareto(p["xi"], 30, np.exp(p["intercept"] + p["x"] * 2020))
    assert (row["estimate"], row["return_period"]) == (pytest.approx(law.isf(1 / 300)), 100)
    assert "50-year level" in cli.text(
        "predict", 1, "--events-per-year", 3, "--at", "x=2020", "--method", "wald"
    )


def test_a_users_own_likelihood_can_be_tied():
    class Halves(tracker.Model):
        parameters = {"mean1": "real", "mean2": "real"}

        def loglik(self, params, data):
            return data.count @ (
                stats.norm.logpdf(data.lower, params[0]) + stats.norm.logpdf(data.lower + 2, params[1])
            )

    fit = tracker.fit([1.0, 2.0, 6.0], model=Halves, equal="mean", seed=1)
    assert best(fit)["params"] == pytest.approx({"mean1": 4, "mean2": 4}, abs=1e-4)


def test_a_study_simulates_and_fits_ties():
    params = {"shape": 3, "scale1": 1, "scale2": 8, "weight1": 0.5}
    drawn = {"n": 200, "replicates": 2, "simulate": {"components": 2, "equal": ["shape"], "params": params}}
    tracker.run({"datasets": drawn, "fits": {"components": 2, "equal": ["shape"], "starts": 2}}, seed=1)
    rows = [row for row in tracker.History().results(1) if row["estimand"] == "shape2"]
    assert len(rows) == 2 and all(row["truth"] == 3 and abs(row["estimate"] - 3) < 0.7 for row in rows)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"model": "mixture(weibull, lognormal)", "equal": "shape1,mu2"},
            "shape1 is positive and mu2 is of either sign",
        ),
        ({"model": "mixture(weibull, lognormal)", "equal": "shape"}, "names only shape1"),
        ({"equal": "shape"}, "has none that can be tied"),
        ({"components": 2, "equal": "scale", "regress": "x=linear:scale1"}, "depend on the same covariates"),
        ({"components": 2, "equal": "shape", "fix": {"shape1": 1, "shape2": 2}}, "fixed at different values"),
        ({"components": 2, "equal": ["shape", "scale"]}, "cannot be identified: other values of weight1"),
        ({"model": "competing(weibull, weibull)", "equal": "shape"}, "other values of scale1 and scale2"),
        ({"regress": "x=linear:sigma"}, "Unknown parameter 'sigma'"),
        ({"regress": "x=linear:"}, "lacks a parameter's name"),
        ({"model": "competing(wear out=weibull, rust=weibull)"}, "Unknown cause 'rust'"),
        ({"model": "competing(wear out=weibull, weibull)"}, "must name each cause once"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, words):
    table = CAUSES if "=" in options.get("model", "") else {"time": TWO, "x": X / 1e4}
    with pytest.raises(tracker.InputError, match=words):
        tracker.fit(table, column="time", **options)


def test_return_levels_are_drawn_at_a_condition():
    options = {"column": "flow", "model": "gev-max", "regress": "year=linear"}
    p = best(tracker.fit("example:floods-simulated", seed=1, **options))["params"]
    places, levels = tracker.plot(1, "return-level", at={"year": 2030}).axes[0].lines[0].get_data()
    law = stats.genextreme(-p["xi"], p["intercept"] + 2030 * p["year"], p["scale"])
    assert levels == pytest.approx(law.ppf(stats.gumbel_r.cdf(places)))


@pytest.mark.parametrize("shape", [0.2, 0.5])
def test_an_incidence_allows_for_a_pole_beside_a_cause_of_either_sign(shape):
    rng = np.random.default_rng(1)
    a, b = 1000 * rng.weibull(shape, 300), rng.normal(1000, 250, 300)
    table = {"time": np.minimum(a, b), "cause": np.where(a < b, "a", "b")}
    p = best(tracker.fit(table, model="competing(a=weibull, b=normal)", seed=1))["params"]
    first, second = stats.weibull_min(p["shape1"], scale=p["scale1"]), stats.norm(p["mu2"], p["sigma2"])
    rows = tracker.predict(1, times=[900, 1e4], incidence=True, method="wald")[::2]
    expected = [integrate.quad(lambda u: second.sf(first.ppf(u)), 0, first.cdf(t))[0] for t in (900, 1e4)]
    assert [row["estimate"] for row in rows] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("equal", "weights"),
    [("weight", [1 / 3] * 3), ("weight1,weight3", [0.15, 0.7, 0.15])],
)
def test_tied_weights_of_groups_far_apart_share_their_units(equal, weights):
    groups = [stats.norm(mu).ppf((np.arange(n) + 0.5) / n) for mu, n in ((0, 14), (50, 70), (100, 16))]
    fit = tracker.fit(np.concatenate(groups), model="normal", components=3, equal=equal, seed=1)
    assert sorted(best(fit)["params"][f"weight{k}"] for k in (1, 2, 3)) == pytest.approx(sorted(weights))
    each = (np.log(w) + stats.norm.logpdf(x, x.mean(), x.std()) for w, x in zip(weights, groups, strict=True))
    assert fit["loglik"] == pytest.approx(sum(map(np.sum, each)))
    assert fit["free_params"] == (6 if equal == "weight" else 7)


def test_tying_a_regressed_parameter_ties_each_of_its_coefficients():
    options = {"model": "competing(weibull)", "regress": "x=linear", "seed": 1}
    whole, each = (
        tracker.fit(CAUSES | {"x": X}, equal=equal, **options) for equal in ("scale", ["intercept", "x"])
    )
    assert (whole["free_params"], whole["equal"]) == (4, ["intercept", "x"])
    assert best(whole)["params"] == pytest.approx(best(each)["params"])


@pytest.mark.parametrize("shape", [1.4, 3])
def test_an_incidence_of_a_cause_with_a_threshold(shape):
    rng = np.random.default_rng(1)
    a, b = 300 + 500 * rng.weibull(shape, 300), rng.lognormal(6.7, 0.8, 300)
    table = {"time": np.minimum(a, b), "cause": np.where(a < b, "a", "b")}
    p = best(tracker.fit(table, model="competing(a=weibull3, b=lognormal)", seed=1))["params"]
    first = stats.weibull_min(p["shape1"], p["threshold1"], p["scale1"])
    second = stats.lognorm(p["sigma2"], scale=np.exp(p["mu2"]))
    rows = tracker.predict(1, times=[450, 900], incidence=True, method="profile")[::2]
    expected = [integrate.quad(lambda u: second.sf(first.ppf(u)), 0, first.cdf(t))[0] for t in (450, 900)]
    assert [row["estimate"] for row in rows] == pytest.approx(expected, abs=1e-4)
    assert all(row["lower"] < row["estimate"] < row["upper"] for row in rows)


@pytest.mark.parametrize("xi", [-0.45, -0.3, -0.15])
@pytest.mark.parametrize("regress", ["dam=groups", "dam=linear"])
def test_a_slope_that_only_censored_rows_inform_has_no_estimate_where_the_support_ends(xi, regress):
    """Once the support after the dam ends below the gauge's limit, the likelihood is exactly level."""
    before = stats.genextreme(-xi, 300, 70).ppf((np.arange(50) + 0.5) / 50)
    table = {"lower": [*before, *[-np.inf] * 25], "upper": [*before, *[220] * 25], "dam": [0] * 50 + [1] * 25}
    fit = tracker.fit(table, model="gev-max", regress=regress, seed=1)
    alone = stats.genextreme(*stats.genextreme.fit(before, -xi, loc=300, scale=70))
    assert (fit["verdict"], fit["chosen"]) == ("no-maximum", None)
    assert fit["edges"][0]["loglik"] == pytest.approx(alone.logpdf(before).sum(), abs=1e-3)
    assert "Where dam is not 0, every value is left-censored" in fit["advice"]


@pytest.mark.parametrize(("model", "regress"), [("gev-min", "x=linear"), ("weibull3", "x=linear:threshold")])
@pytest.mark.parametrize("shape", [2.2, 3])
def test_failures_at_one_stress_give_no_slope_for_a_threshold(model, regress, shape):
    lives = 40 + stats.weibull_min(shape, scale=60).ppf((np.arange(40) + 0.5) / 40)
    table = ended(np.r_[lives, [np.inf] * 20], 200, x=[30] * 40 + [20, 10] * 10)
    fit = tracker.fit(table, model=model, regress=regress, seed=1)
    assert fit["chosen"] is None and "Every failure has x = 30" in fit["advice"]


def test_an_incidence_keeps_its_limit_far_beyond_the_data():
    rng = np.random.default_rng(1)
    a, b = rng.gamma(0.14, 1e5, 200), stats.gumbel_l(1230, 200).rvs(200, rng).clip(1)
    table = {"time": np.minimum(a, b), "cause": np.where(a < b, "a", "b")}
    p = best(tracker.fit(table, model="competing(a=gamma, b=gumbel-min)", seed=1))["params"]
    first, second = stats.gamma(p["shape1"], scale=p["scale1"]), stats.gumbel_l(p["loc2"], p["scale2"])
    expected = integrate.quad(lambda u: first.cdf(second.ppf(u)), 0, 1)[0]
    rows = tracker.predict(1, times=[3e3, 1e6], incidence=True, method="wald")[::2]
    assert [row["estimate"] for row in rows] == pytest.approx([expected] * 2, abs=2e-6)


@pytest.mark.parametrize("seed", [701, 643, 654])
def test_the_best_slanted_line_that_spares_some_survivors_is_an_edge(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(30, 90, 80).round(1), rng.uniform(10, 40, 80).round(1)
    can_fail = rng.random(80) < special.expit(0.3 + [0, 0.4, 1][seed % 3] * ((x - 60) / 14 + (y - 25) / 9))
    lives, end = np.where(can_fail, 100 * rng.weibull(1.8, 80), 1e9), rng.uniform(40, 260, 80).round()
    time, failed = np.minimum(lives, end), lives < end

    def weibull_top(kept):
        def loss(shape):
            power = (time[kept] ** shape).sum() / failed.sum()
            return -(np.log(shape / power) - 1 + (shape - 1) * np.log(time[failed])).sum()

        return -optimize.minimize_scalar(loss, bounds=(0.3, 8)).fun

    angles = np.linspace(0, 2 * np.pi, 3000)[:, None]
    across = np.cos(angles) * x / 2 + np.sin(angles) * y
    divisions = np.unique(across >= across[:, failed].min(axis=1, keepdims=True), axis=0)
    regress = {"x": "linear:share", "y": "linear:share"}
    fit = tracker.fit(ended(lives, end, x=x, y=y), model="limited(weibull)", regress=regress, seed=1)
    assert fit["verdict"] != "clear"
    assert fit["edges"][0]["loglik"] == pytest.approx(max(map(weibull_top, divisions)), abs=0.01)


def test_components_whose_weights_have_no_slopes_can_trade_places():
    rng = np.random.default_rng(2)
    x = rng.uniform(-1, 1, 300)
    group = np.where(rng.random(300) < special.expit(2 * x), 0, rng.integers(1, 3, 300))
    table = {"value": rng.normal(20 * group), "x": x}
    fit = tracker.fit(table, model="normal", components=3, equal="sigma", regress="x=linear:weight1", seed=1)
    assert fit["verdict"] == "clear"

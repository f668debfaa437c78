"""Bounds on quantities that an edge leaves free, or that lie very far from the data, against SciPy's profiles."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import tracker
from tracker.models import lifetimes
from tracker.models.request import make_model

DROP = stats.chi2.ppf(0.95, 1) / 2
SHARES = (np.arange(25) + 0.5) / 25
# Samples that are a little more spread on a log axis than any Weibull or lognormal law would leave them.
HEAD = {"time": 20 * np.exp(-0.6 * stats.gamma(0.7).ppf(SHARES)), "truncated_at": np.full(25, 20.0)}
TAIL = {"time": 10 * np.exp(0.8 * stats.gamma(0.7).ppf(SHARES)), "entry": np.full(25, 10.0)}


def profile(table, law_of, bounds):
    def loss(x):
        law = law_of(x)
        seen = law.logsf(table["entry"]) if "entry" in table else law.logcdf(table["truncated_at"])
        return (seen - law.logpdf(table["time"])).sum()

    return -optimize.minimize_scalar(loss, bounds=bounds).fun


def bounded(table, model, **question):
    fit = tracker.fit(table, model=model, seed=1)
    assert fit["chosen"] is None
    return fit["edges"][0]["loglik"], tracker.predict(fit["fit"], method="profile", **question)[0]


def test_a_life_that_runs_off_beyond_the_windows_has_a_lower_bound_near_the_data():
    top, b10 = bounded(HEAD, "lognormal", quantiles=0.1)
    assert b10["missing"] == {"estimate": "undetermined", "upper": "none"}

    def law(sigma):
        return stats.lognorm(sigma, scale=b10["lower"] * np.exp(-sigma * stats.norm.ppf(0.1)))

    assert top - profile(HEAD, law, (0.1, 8)) == pytest.approx(DROP, abs=2e-3)


def test_a_reliability_that_vanishes_before_entry_has_an_upper_bound_near_the_data():
    top, row = bounded(TAIL, "weibull", times=15)
    assert row["missing"] == {"estimate": "undetermined", "lower": "none"}

    def law(shape):
        return stats.weibull_min(shape, scale=15 / (-np.log(row["upper"])) ** (1 / shape))

    assert top - profile(TAIL, law, (0.05, 3)) == pytest.approx(DROP, abs=2e-3)


def test_competing_risks_inherit_the_freedom_of_their_edge():
    _, two = bounded(HEAD, "competing(weibull, weibull)", quantiles=0.1)
    assert two["missing"]["upper"] == "none" and two["lower"] < 20


@pytest.mark.parametrize("question", [{"mean": True}, {"times": 15}])
def test_a_gamma_whose_shape_vanishes_leaves_its_mean_and_reliability_free(question):
    _, row = bounded(TAIL, "gamma", **question)
    assert row["missing"] == {"estimate": "undetermined", "lower": "none"}


def test_vast_bounds_at_a_maximum_are_finite():
    ages = np.array([0, 6, 12, 48, 168, 500, 1000, 2000, np.inf])
    count = np.array([6, 2, 2, 1, 1, 1, 1, 1400])
    fit = tracker.fit({"lower": ages[:-1], "upper": ages[1:], "count": count}, model="lognormal", seed=1)
    b99, mean = tracker.predict(1, quantiles=0.99, mean=True, method="profile")

    @np.errstate(divide="ignore")
    def drop(mu_of):
        sigmas = np.linspace(5, 60, 50_000)[:, None]
        return (
            fit["loglik"]
            - (np.log(np.diff(stats.norm.cdf(np.log(ages), mu_of(sigmas), sigmas))) @ count).max()
        )

    assert drop(lambda sigma: np.log(b99["upper"]) - sigma * stats.norm.ppf(0.99)) == pytest.approx(
        DROP, abs=2e-3
    )
    assert drop(lambda sigma: np.log(mean["lower"]) - sigma**2 / 2) == pytest.approx(DROP, abs=2e-3)


@pytest.mark.parametrize(("window", "free"), [({"entry": 40.0}, "lower"), ({"truncated_at": 190.0}, "upper")])
def test_a_component_that_truncation_hides_leaves_the_median_without_a_bound(window, free):
    """One Weibull fits these data nearly as well, so a second may hold any share where no window reaches."""
    lives = stats.weibull_min([[7], [10]], scale=[[100], [135]]).ppf((np.arange(15) + 0.5) / 15).ravel()
    table = {"time": lives} | {name: np.full(30, age) for name, age in window.items()}
    assert tracker.fit(table, components=2, seed=1)["chosen"]
    assert tracker.predict(1, quantiles=0.5, method="profile")[0]["missing"].get(free) in (
        "none",
        "not-found",
    )


def test_a_rival_limit_that_slopes_up_to_the_root_keeps_its_lives():
    x = stats.t.rvs(5, 500, 20, size=60, random_state=3)
    fit = tracker.fit(x, model="scipy.t", seed=1)
    (edge,) = fit["edges"]
    assert [edge["b1"], edge["b10"]] == pytest.approx(stats.norm.ppf([0.01, 0.1], x.mean(), x.std()), abs=0.1)
    assert "without a bound" not in fit["advice"] and "as at df=" in fit["advice"]


def test_a_bound_brings_back_a_variance_that_was_estimated_as_zero():
    class RandomEffects(tracker.Model):
        parameters = {"mu": "real", "tau2": "positive"}

        def loglik(self, params, data):
            return data.count @ stats.norm.logpdf(
                data.lower, params[0], np.sqrt(data.covariate**2 + params[1])
            )

    value, error = np.array([0.12, 0.45, -0.2, 0.5, -0.15]), np.array([0.05, 0.2, 0.22, 0.25, 0.2])
    fit = tracker.fit({"value": value, "se": error}, model=RandomEffects, covariate="se", seed=1)
    mu = tracker.predict(1, model=RandomEffects, parameters=True, method="profile")[0]
    spreads = np.hypot(error, np.linspace(0, 1, 2000)[:, None])
    for bound in mu["lower"], mu["upper"]:
        held = stats.norm.logpdf(value, bound, spreads).sum(axis=1).max()
        assert fit["edges"][0]["loglik"] - held == pytest.approx(DROP, abs=2e-3)


@pytest.mark.slow
def test_an_edge_at_which_the_numbers_overflow_gives_no_bound_that_is_too_tight():
    """One component splits into units that fail at once and units that never do, as its shape falls to 0."""
    ages, count = (
        np.array([0, 50, 100, 200, 300, 400, 500, 600, np.inf]),
        np.array([8, 0, 2, 6, 12, 10, 5, 7]),
    )
    fit = tracker.fit({"lower": ages[:-1], "upper": ages[1:], "count": count}, components=2, seed=1)
    parts = stats.weibull_min([[0.00674], [4.24]], scale=[[1.4e-11], [403]])
    survival = np.array([0.259, 0.741]) @ parts.sf(ages)
    assert count @ np.log(-np.diff(survival)) > fit["edges"][0]["loglik"] - DROP
    at_500, mean = tracker.predict(1, times=500, mean=True, method="profile", side="lower")
    assert at_500["lower"] is None or at_500["lower"] < survival[6]
    assert mean["missing"].get("lower") != "none"


def test_a_life_that_moves_along_a_short_ridge_is_undetermined():
    table = {"lower": [0, 24, 500], "upper": [24, 48, np.inf], "count": [12, 4, 14]}
    tracker.fit(table, model="limited(weibull)", seed=1)
    within, beyond = tracker.predict(1, times=[26, 100], method="profile")
    assert within["missing"] == {"estimate": "undetermined"}
    assert beyond["estimate"] == pytest.approx(14 / 30, abs=1e-4)


def test_a_walk_that_slides_along_the_end_of_the_floats_gives_no_bound_that_is_too_tight():
    """As the shape falls to 0, so does the mean. On the way the scale passes 1e-154, whose square underflows."""
    time, entry, end = (
        np.array(text.split(), dtype=float)
        for text in (
            "410 113 233 449 235 250 616 359 115 242 47 118 395 857 59 "
            "301 512 358 191 748 53 363 522 36 68 186 217 125 436 202",
            "35 49 151 39 206 51 202 63 56 157 41 62 65 146 29 "
            "73 24 254 190 82 12 121 100 12 61 135 199 81 47 35",
            "858 362 812 892 806 856 806 895 450 367 526 417 802 971 730 "
            "440 884 557 579 927 738 930 586 208 853 653 660 337 445 241",
        )
    )
    top, mean = bounded({"time": time, "entry": entry, "truncated_at": end}, "weibull", mean=True)
    shape, log_scale = 0.003, -1617.0
    law = stats.gumbel_l(log_scale, 1 / shape)
    seen = law.logsf(np.log(entry)) + np.log(-np.expm1(law.logsf(np.log(end)) - law.logsf(np.log(entry))))
    assert (law.logpdf(np.log(time)) - np.log(time) - seen).sum() > top - DROP
    assert mean["lower"] is None or mean["lower"] < np.exp(log_scale + special.gammaln(1 + 1 / shape))


def entered_late(seed):
    """Lives that go on for a Weibull time on a log axis, from entries between 50 and 300."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([20, 40, 80]))
    entry = np.round(rng.uniform(50, rng.choice([55, 100, 300]), n), 1)
    return entry, np.round(
        entry * np.exp(rng.weibull(rng.choice([0.8, 1, 1.3]), n) * rng.choice([0.3, 0.6])) + 0.1, 1
    )


@pytest.mark.parametrize(
    ("model", "seed", "sign", "kind"),
    [
        ("weibull3", 3013, 1, "before-entry"),
        ("lognormal3", 3029, 1, "before-entry"),
        ("gev-min", 3047, 1, "before-entry"),
        ("gev-max", 3047, -1, "after-window-pareto"),
        ("frechet3", 3043, -1, "after-window-pareto"),
    ],
)
def test_truncation_leaves_a_threshold_law_a_shifted_pareto_tail(model, seed, sign, kind):
    entry, time = entered_late(seed)

    def loss(threshold):
        shape = len(time) / np.log((time - threshold) / (entry - threshold)).sum()
        return np.log(time - threshold).sum() - len(time) * (np.log(shape) - 1)

    best = optimize.minimize_scalar(loss, bounds=(-500, entry.min()))
    fit = tracker.fit(
        {"time": sign * time, "entry" if sign > 0 else "truncated_at": sign * entry}, model=model, seed=1
    )
    edge = next(each for each in fit["edges"] if each["kind"] == kind)
    assert fit["verdict"] != "clear" and "corner" not in fit["advice"]
    assert [edge["loglik"], edge["params"]["threshold"]] == pytest.approx(
        [-best.fun, sign * best.x], abs=0.05
    )
    assert edge["loglik"] == pytest.approx(-best.fun, abs=1e-4)


@pytest.mark.slow
def test_a_root_with_a_shape_under_1_has_bounds_on_both_sides_of_it():
    entry, time = entered_late(3047)
    fit = tracker.fit(
        {"time": time, "entry": entry},
        model="weibull3",
        start={"shape": 0.34, "scale": 7.8, "threshold": 52.6},
    )
    (row,) = tracker.predict(fit["fit"], times=100, root=1, method="profile")
    shape, scale, threshold = fit["roots"][0]["params"].values()
    law = stats.weibull_min(shape, threshold, 0.7 * scale)
    assert (law.logpdf(time) - law.logsf(entry)).sum() > fit["roots"][0]["loglik"] - 0.2
    assert row["lower"] is None or row["lower"] < law.sf(100)


def test_a_mean_that_falls_to_0_along_an_edge_has_no_lower_bound():
    table = TAIL | {"time": 10 + 30 * stats.gamma(0.5).ppf(SHARES)}
    top, mean = bounded(table, "gamma", mean=True)
    assert profile(table, lambda scale: stats.gamma(1e-30, scale=scale), (1, 1000)) > top - 0.01
    assert mean["missing"]["lower"] == "none"


def test_a_share_that_the_data_cannot_see_does_not_make_the_mean_surely_infinite():
    table = {"time": 100 * SHARES**0.4, "truncated_at": np.full(25, 100.0)}
    assert bounded(table, "limited(weibull)", mean=True)[1]["missing"].get("lower") != "never"


def test_beyond_the_end_of_an_edges_support_a_reliability_is_certain():
    tracker.fit([1, 2, 3.5, 4, 5.5, 6, 7, 8, 8.5, 9, 9.6, 10], model="gen-pareto", seed=1)
    within, beyond = tracker.predict(1, times=[9, 11], method="profile")
    assert [within["estimate"], beyond["estimate"]] == pytest.approx([0.1, 0.0])


def test_a_limit_law_gives_the_bounds_that_overflow_hides_from_its_family():
    top, row = bounded(TAIL, "weibull", times=30, given=10)
    # The Pareto law's shape has the likelihood of an exponential rate, and the reliability is 3^-shape.
    logs = np.log(TAIL["time"] / 10)
    shape = optimize.brentq(
        lambda a: 25 * np.log(a / 10) - (a + 1) * logs.sum() - top + DROP, 1 / logs.mean(), 50
    )
    assert row["lower"] <= 3**-shape * 1.001


@pytest.mark.slow
def test_a_climb_that_stops_part_way_up_a_ridge_is_no_edge():
    """From its top, the profile falls steadily to the Frechet limit. Only that limit and a power law are edges."""
    lives = np.array([8.25, 10.1, 1.41, 0.48, 7.42, 8.21, 8.69, 0.36, 2.69, 10.34, 9.21, 5.95, 5.54])
    table = {"lower": [*lives, 12], "upper": [*lives, np.inf], "count": [1] * 13 + [7]}
    edges = tracker.fit(table, model="scipy.exponweib", seed=1)["edges"]
    assert edges and all(each["params"]["a"] < 0.1 or each["params"]["a"] > 1e7 for each in edges)


def heavy_tail():
    rng = np.random.default_rng(5)
    entry = rng.uniform(10, 30, 50)
    return {"time": entry * np.exp(rng.gamma(0.6, 1, 50)), "entry": entry}


@pytest.mark.parametrize(("mu", "sigma"), [(-341.0, 13.8), (-300.0, 22.0)])
def test_the_mean_is_found_where_the_median_underflows(mu, sigma):
    found = lifetimes.mean_life(make_model("lognormal").curves, np.array([[mu, sigma]]))
    assert not found.endless[0]
    assert found.finite[0] == pytest.approx(np.exp(mu + sigma**2 / 2), rel=1e-3, abs=1e-100)


def test_a_lognormal_at_its_pareto_edge_has_an_upper_bound_on_its_mean():
    top, mean = bounded(heavy_tail(), "lognormal", mean=True)

    def law_of(sigma):
        return stats.lognorm(sigma, scale=mean["upper"] * np.exp(-(sigma**2) / 2))

    assert top - profile(heavy_tail(), law_of, (0.3, 10)) == pytest.approx(DROP, abs=2e-3)


def test_a_structure_whose_edge_is_a_limit_law_is_bounded_no_tighter_than_its_family():
    time, entry = heavy_tail().values()
    table = {
        "lower": np.minimum(time, 6 * entry),
        "upper": np.where(time > 6 * entry, np.inf, time),
        "entry": entry,
    }
    alone, limited = (
        bounded(table, each, mean=True, given=50, side="lower")[1] for each in ("weibull", "limited(weibull)")
    )
    assert limited["lower"] <= alone["lower"] * 1.001

"""What `clear` rests on: concavity, or a search with a scan toward every boundary."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

import tracker
from scripts.benchmarks import false_clear
from tests.studies.made_up import flowing
from tests.support import evidence
from tracker.data.observations import Observations
from tracker.models.lifetimes import mean_life
from tracker.models.request import make_model
from tracker.reading.dataset import load

pytestmark = pytest.mark.filterwarnings("ignore:This fit has no chosen root")
slow = pytest.mark.slow
FAULTS = Path(__file__).parents[1] / "files" / "faults"
LOWER_MAXIMUM = {"shape1": 2.16, "shape2": 2.414, "scale1": 3.422, "scale2": 0.979, "weight1": 0.375}
SADDLE = {"shape1": 1.693, "shape2": 2.628, "scale1": 2.967, "scale2": 0.968, "weight1": 0.457}
LIVES = [3.1, 4.6, 5.6, 6.8, 7.7, 9.9]


def fitted(name, model, **options):
    return tracker.fit(FAULTS / f"{name}.csv", model=model, seed=1, **options)


@pytest.mark.parametrize(
    ("name", "loglik", "b10"), [("gengamma-edge", -92.8759, 344.5), ("gengamma-runoff", -79.9337, 670.2)]
)
def test_a_generalised_gamma_below_its_power_law_is_answered_from_there(name, loglik, b10):
    fit = fitted(name, "gen-gamma")
    top = fit["edges"][0]
    assert (fit["chosen"], top["kind"], top["favoured"]) == (None, "power", True)
    assert top["loglik"] == pytest.approx(loglik, abs=1e-4) and "lognormal" not in fit["advice"]
    (row,) = tracker.predict(1, quantiles=0.1, method="profile")
    assert row["lower"] < row["estimate"] == pytest.approx(b10, rel=1e-3) and row["estimate"] < row["upper"]
    assert tracker.distribution(1).model == "power"
    with pytest.raises(tracker.InputError, match="parameters of gen-gamma have no estimate"):
        tracker.predict(1, parameters=True)
    assert tracker.check()["ok"]


def test_the_scan_alone_reaches_the_limits_that_the_generalised_gamma_declares():
    values = load(FAULTS / "gengamma-edge.csv").observations.lower
    logs = np.log(values)
    by_hand = [
        -len(logs) * (np.log(np.abs(logs - end).mean()) + 1) - logs.sum() for end in (logs.max(), logs.min())
    ]
    fit = evidence(Observations.of(values), "gen-gamma")
    assert [edge.loglik for edge in fit.edges] == pytest.approx(by_hand, abs=1e-5)
    scanned = make_model("gen-gamma").likelihood.loglik(
        np.array(fit.findings.levels), Observations.of(values)
    )
    assert [np.abs(scanned - each).min() < 1e-3 for each in by_hand] == [True, True]


def test_a_truncated_mixture_whose_late_component_can_run_off_has_no_upper_bound():
    fit = fitted("truncated-mixture", "weibull", components=2)
    edge = fit["edges"][0]
    assert (fit["verdict"], edge["role"], edge["b10"]) == ("ambiguous", "rival", None)
    assert edge["loglik"] == pytest.approx(-497.9602, abs=1e-4)
    assert "may leave B1 and B10 without a bound" in fit["advice"]
    (row,) = tracker.predict(1, quantiles=0.1, method="profile")
    assert (round(row["estimate"]), row["missing"]) == (182, {"upper": "none"})


@pytest.mark.parametrize("origin", [0, 40])
def test_a_short_tail_is_answered_from_the_uniform_law(origin):
    values = load(FAULTS / "short-tail.csv").observations.lower + origin
    fit = tracker.fit(values, model="gen-pareto", fix={"location": origin} if origin else {}, seed=1)
    assert fit["edges"][0]["kind"] == "uniform" and "exponential" not in fit["advice"]
    (row,) = tracker.predict(1, return_periods=100, method="profile")
    found = np.array([row[key] for key in ("lower", "estimate", "upper")]) - origin
    assert found == pytest.approx([15.0, 15.7, 26.0], rel=0.01)


@pytest.mark.parametrize("model", ["lognormal", pytest.param("weibull", marks=slow), "loglogistic"])
def test_units_that_entered_late_are_predicted_by_the_pareto_limit(model):
    data = load(FAULTS / "late-entry-given.csv").observations
    index = data.failures / np.log(data.lower / data.entry).sum()
    edge = fitted("late-entry-given", model)["edges"][0]
    assert (edge["kind"], edge["b1"], edge["b10"]) == ("before-entry", None, None)
    assert edge["params"]["shape"] == pytest.approx(index, rel=1e-3)
    (row,) = tracker.predict(1, given=1000, times=1300, method="profile")
    assert row["estimate"] == pytest.approx(0.800, abs=1e-3) and not row["missing"]
    (b10,) = tracker.predict(1, quantiles=0.1, method="profile")
    assert b10["missing"] == {"estimate": "undetermined", "lower": "none"}


def test_a_gamma_whose_shape_falls_to_zero_predicts_and_forecasts_from_there():
    data = load(FAULTS / "late-entry-gamma.csv").observations
    assert fitted("late-entry-gamma", "gamma")["edges"][0]["loglik"] == pytest.approx(-75.5049, abs=1e-4)
    law = stats.gamma(np.geomspace(1e-7, 30, 120)[:, None, None], scale=np.geomspace(20, 1e5, 500)[:, None])
    each = np.where(data.lower == data.upper, law.logpdf(data.lower), law.logsf(data.lower))
    with np.errstate(invalid="ignore"):
        loglik = (each - law.logsf(data.entry)) @ data.count
        allowed = np.exp(law.logsf(1300) - law.logsf(1000))[loglik > -75.5049 - 1.9207]
    (row,) = tracker.predict(1, given=1000, times=1300, method="profile")
    found = [row[key] for key in ("lower", "estimate", "upper")]
    assert found == pytest.approx([allowed.min(), 0.669, allowed.max()], abs=4e-3)
    assert 2 < tracker.forecast(1, horizon=300, method="profile")[0]["expected"] < 4


def test_one_start_is_not_enough_for_clear():
    fit = tracker.fit("example:perera-1", components=2, start=LOWER_MAXIMUM, seed=1)
    assert (fit["verdict"], fit["concerns"], fit["basis"]) == ("ambiguous", ["unsearched"], "given")
    assert "not searched" in fit["advice"] and "comes close" not in fit["advice"]
    assert tracker.check()["ok"] and tracker.replay(1)["agrees"]
    assert [each["fit"] for each in tracker.History().fits(where="concern = 'unsearched'")] == [1]


def test_a_saddle_is_not_listed_again_as_an_edge():
    fit = tracker.fit("example:perera-1", components=2, start=SADDLE, solvers="newton", seed=1)
    assert [root["kind"] for root in fit["roots"]] == ["saddle"]
    assert [edge["kind"] for edge in fit["edges"]] == ["fewer"]


CAUSES = {"lower": [2, 3, 4, 5, 7, 8, 9], "cause": [*"abababb"]}


@pytest.mark.parametrize(
    ("data", "model", "options", "basis"),
    [
        ({"lower": LIVES}, "weibull", {"start": [{"shape": 1, "scale": 1}]}, "concave"),
        ({"lower": LIVES, "upper": np.array(LIVES) + 1}, "loglogistic", {}, "concave"),
        ({"lower": LIVES, "entry": [1, 0, 0, 2, 0, 3]}, "weibull", {}, "search"),
        ({"lower": LIVES}, "gamma", {"starts": 1}, "search"),
        ({"lower": LIVES}, "gamma", {"starts": 10, "probes": False}, "search"),
        ({"lower": LIVES}, "gamma", {"starts": 9, "probes": False}, "given"),
        (CAUSES, "competing(weibull)", {}, "concave"),
        (CAUSES | {"cause": [*"ababab", ""]}, "competing(weibull)", {}, "search"),
        (CAUSES | {"upper": [2, 3, 4, 5, 7, 8, 10]}, "competing(weibull)", {}, "search"),
    ],
)
def test_the_basis_follows_from_the_model_the_data_and_the_starts(data, model, options, basis):
    fit = evidence(Observations.of(**data), model, **options)
    assert (fit.basis, "unsearched" in fit.concerns) == (basis, basis == "given")


def with_a_dip(beyond):
    """A likelihood with a sharp maximum at 0, from which no climb leaves, and whatever lies `beyond` a dip of 30."""

    class Dipped(tracker.Model):
        parameters = {"a": "real", "b": "real"}

        def loglik(self, params, data):
            a, b = params
            near = -(a**2) / 2
            return float(special.logsumexp([near, -30.0, beyond(a)])) - (b - np.tanh(a)) ** 2

        def guess(self, data):
            return [0.0, 0.0]

    return Dipped


@pytest.mark.parametrize(("level", "verdict"), [(1.0, "unreliable"), (-2.0, "ambiguous"), (-4.0, "clear")])
def test_a_level_beyond_a_deep_dip_is_an_edge_if_it_is_high_enough(level, verdict):
    model = with_a_dip(lambda a: level + special.log_expit(a - 40))
    fit = tracker.fit([0.1, 0.2], model=model, starts=10, seed=1)
    assert fit["verdict"] == verdict
    assert [edge["loglik"] for edge in fit["edges"]] == pytest.approx(
        [] if verdict == "clear" else [level], abs=1e-4
    )


def test_a_maximum_that_only_the_scan_passes_becomes_a_root():
    fit = tracker.fit(
        [0.1, 0.2], model=with_a_dip(lambda a: 5 - (np.arcsinh(a) + 3.6) ** 2 * 4), starts=10, seed=1
    )
    assert fit["roots"][0]["params"]["a"] == pytest.approx(np.sinh(-3.6), rel=1e-4)
    assert fit["search"]["starts"]["scan"] and fit["chosen"] == 1


@slow
def test_rivals_of_a_users_model_are_said_to_part_at_b1():
    class TwoWeibulls(tracker.Model):
        parameters = dict.fromkeys(["shape1", "scale1", "shape2", "scale2"], "positive") | {"weight1": "unit"}

        def _mixed(self, function, params, x):
            first, second = (function(x, params[at], scale=params[at + 1]) for at in (0, 2))
            return params[4] * first + (1 - params[4]) * second

        def loglik(self, params, data):
            return data.count @ np.log(self._mixed(stats.weibull_min.pdf, params, data.lower))

        def cdf(self, params, x):
            return self._mixed(stats.weibull_min.cdf, params, x)

    higher = {"shape1": 1.271, "shape2": 4.154, "scale1": 2.279, "scale2": 1.035, "weight1": 0.631}
    fit = tracker.fit("example:perera-1", model=TwoWeibulls, start=[higher, LOWER_MAXIMUM], seed=1)
    assert "They part at B1 (0.08795 against 0.1728)" in fit["advice"]


def test_a_table_has_the_digits_that_the_standard_errors_need(cli):
    values = load(FAULTS / "digits.csv").observations.lower
    shown = flowing(cli.text("fit", FAULTS / "digits.csv", "--model", "normal"))
    assert (
        f"{values.mean():.4f}" in shown
        and f"{stats.norm.ppf(0.01, values.mean(), values.std()):.4f}" in shown
    )
    assert f"{stats.norm.ppf(0.1, values.mean(), values.std()):.4f}" in cli.text("audit", 1)


@pytest.mark.parametrize(("sigma", "seed"), [(3.2, 3), (4, 0), (4, 2)])
def test_a_very_skewed_lognormal_has_its_maximum_beside_the_first_failure(sigma, seed):
    values = 10 + np.exp(sigma * np.random.default_rng(seed).normal(size=100))

    def loss(log_gap):
        logs = np.log(values - values.min() + np.exp(log_gap))
        return logs.sum() - stats.norm.logpdf(logs, logs.mean(), logs.std()).sum()

    best = optimize.minimize_scalar(loss, bounds=(-22, -5), method="bounded")
    assert tracker.fit(values, model="lognormal3", seed=1)["loglik"] == pytest.approx(-best.fun, abs=1e-6)
    assert tracker.check()["ok"]


def test_a_loglogistic_has_a_mean_at_any_shape_above_one():
    finite, endless = mean_life(make_model("loglogistic").curves, np.array([[1.0005, 2.0], [1.0, 2.0]]))
    assert endless.tolist() == [0, 1] and finite[0] == pytest.approx(
        stats.fisk.mean(1.0005, scale=2), rel=1e-5
    )


def test_the_distribution_at_the_corner_has_the_shape_one():
    tracker.fit([10, 10.7, 11.5, 12.6, 14, 16.5, 21], model="weibull3", seed=1)
    assert tracker.distribution(1).params["shape"] == 1


def test_a_forecast_counts_no_failure_of_a_new_unit_before_the_age_of_zero():
    values = [1.0, 2, 4, 7, 9, 13]
    tracker.fit(values, model="normal", seed=1)
    law = stats.norm(np.mean(values), np.std(values))
    (row,) = tracker.forecast(1, horizon=1, period=1, shipments=1000, method="wald")
    assert row["expected"] == pytest.approx(1000 * (1 - law.sf(1) / law.sf(0)))


def test_components_with_weights_fixed_at_a_half_are_not_their_own_rivals():
    values = np.r_[stats.norm(0, 1).ppf(np.arange(1, 30) / 30), stats.norm(8, 2).ppf(np.arange(1, 30) / 30)]
    assert evidence(Observations.of(values), "normal", 2, fix={"weight1": 0.5}).verdict == "clear"


@pytest.mark.parametrize(("model", "law"), [("normal", stats.norm), ("gumbel-max", stats.gumbel_r)])
@pytest.mark.parametrize("spread", [0.1, 0.01, 1e-4])
def test_a_maximum_is_found_where_the_location_dwarfs_the_spread(model, law, spread):
    values = 1e7 + law.rvs(0, spread, 100, random_state=1)
    fit = tracker.fit(values, model=model, seed=1)
    assert fit["verdict"] == "clear"
    assert fit["roots"][0]["loglik"] == pytest.approx(
        -law.nnlf(law.fit(values - 1e7), values - 1e7), abs=1e-3
    )


def test_hiroses_rule_does_not_excuse_an_edge_that_truncation_opens():
    data = false_clear.draw("gev-max", 2, 2244).data
    fit = evidence(data, "gev-max")

    def loglik(law):
        return data.count @ (law.logpdf(data.lower) - np.log(law.sf(data.entry) - law.sf(data.truncated_at)))

    (shape, _, threshold), (loc, scale, xi) = fit.edges[0].params, fit.findings.roots[0].params
    at_edge = loglik(stats.genpareto(-1 / shape, scale=threshold / shape))
    assert at_edge == pytest.approx(fit.edges[0].loglik)
    assert at_edge > loglik(stats.genextreme(-xi, loc, scale)) + 0.4
    assert (fit.verdict, fit.chosen) == ("unreliable", None)


@pytest.mark.parametrize(
    ("start", "solver"),
    [
        (SADDLE, "newton"),
        (LOWER_MAXIMUM | {"shape1": 3}, "em(steps=1)"),
        (SADDLE, lambda problem, x: x * np.nan),
    ],
)
def test_an_edge_far_below_where_the_users_start_stopped_is_not_called_the_top(start, solver):
    fit = tracker.fit("example:perera-1", components=2, start=start, solvers=solver)
    assert (fit["concerns"], [edge["role"] for edge in fit["edges"]]) == (["unsearched"], [None])
    assert fit["advice"].startswith(("Only your own starts were tried", "Every attempt failed"))


class OwnLognormal(tracker.Family):
    parameters, support = {"m": "real", "s": "positive"}, "positive"

    def logpdf(self, x, m, s):
        return stats.norm.logpdf(np.log(x), m, s) - np.log(x)

    def logsf(self, x, m, s):
        return stats.norm.logsf(np.log(x), m, s)


@pytest.mark.parametrize("seed", [0, 4])
def test_the_scan_follows_a_users_family_along_a_bent_ridge_to_its_power_law(seed):
    lives = np.random.default_rng(seed).lognormal(7, 1.5, 2000)
    lives = lives[lives < 300][:60]
    limit = stats.powerlaw(1 / np.log(300 / lives).mean(), scale=300).logpdf(lives).sum()
    fit = tracker.fit({"time": lives, "truncated_at": np.full(60, 300.0)}, model=OwnLognormal, seed=1)
    assert fit["verdict"] == "ambiguous"
    assert fit["edges"][0]["loglik"] == pytest.approx(limit, abs=0.05)


def test_the_scan_does_not_lose_a_late_component_that_takes_all_the_weight():
    rng = np.random.default_rng(1)
    lives = np.r_[rng.lognormal(4.3, 1.4, 60), rng.lognormal(7, 0.28, 120)]
    lives = lives[lives < 1000]
    data = {"time": lives, "truncated_at": np.full(len(lives), 1000.0)}
    fit = tracker.fit(data, model="lognormal", components=2, seed=1)

    def loss(point):  # in the limit, the late component is a power law within the window
        early = stats.lognorm(np.exp(point[1]), scale=np.exp(point[0]))
        late, share = stats.powerlaw(np.exp(point[2]), scale=1000), special.expit(point[3])
        return -np.log(share * early.pdf(lives) / early.cdf(1000) + (1 - share) * late.pdf(lives)).sum()

    limit = -optimize.minimize(loss, [4.3, 0.3, 1.5, 0]).fun
    assert fit["verdict"] != "clear"
    assert any(edge["loglik"] == pytest.approx(limit, abs=0.05) for edge in fit["edges"])


def test_a_law_that_sharpens_into_the_uniform_has_that_edge():
    values = stats.gennorm(4, 10, 1).rvs(50, random_state=38)
    fit = tracker.fit(values, model="scipy.gennorm", seed=1)
    assert fit["verdict"] == "unreliable"
    assert fit["edges"][0]["loglik"] == pytest.approx(-50 * np.log(np.ptp(values)), abs=0.01)


@slow
@pytest.mark.parametrize("seed", [1, 4])
def test_a_maximum_near_the_end_of_a_support_is_a_root_and_the_plateau_beyond_has_no_saddle(seed):
    values = stats.johnsonsb(0.5, 1.2, 0, 10).rvs(60, random_state=seed)
    expected = stats.johnsonsb.logpdf(values, *stats.johnsonsb.fit(values, 0.5, 1.2, floc=0, scale=10)).sum()
    roots = tracker.fit(values, model="scipy.johnsonsb", seed=1)["roots"]
    assert (roots[0]["kind"], roots[0]["loglik"]) == ("maximum", pytest.approx(expected, abs=1e-4))
    assert not [root for root in roots if root["kind"] == "saddle" and root["params"]["scale"] > 1e6]


def test_the_uniform_edge_of_truncated_excesses_ends_at_the_largest():
    data = false_clear.draw("gen-pareto", 3, 996).data
    expected = -np.log(np.minimum(data.truncated_at, data.upper.max())).sum()
    fit = evidence(data, "gen-pareto")
    assert (fit.verdict, fit.edges[0].loglik) == ("unreliable", pytest.approx(expected))


def test_a_clear_verdict_on_a_moving_support_does_not_rule_out_an_edge():
    values = stats.genpareto.rvs(0.1, size=200, random_state=1)
    fit = tracker.fit(values, model="scipy.genpareto", seed=1)
    assert fit["verdict"] == "clear" and "may have been missed" in fit["advice"]


class NegativeBinomial(tracker.Model):
    parameters = {"mean": "positive", "k": "positive"}

    def loglik(self, params, data):
        return data.count @ stats.nbinom.logpmf(data.lower, params[1], params[1] / params.sum())


class BetaBinomial(tracker.Model):
    parameters = {"a": "positive", "b": "positive"}

    def loglik(self, params, data):
        return data.count @ stats.betabinom.logpmf(data.lower, 20, *params)


def poisson_limit(rng):
    x = rng.negative_binomial(12, 0.7, 60)
    return x, stats.poisson.logpmf(x, x.mean()).sum()


def binomial_limit(rng):
    x = rng.binomial(20, rng.beta(12, 36, 40))
    return x, stats.binom.logpmf(x, 20, x.mean() / 20).sum()


def exponential_limit(rng):
    x = 100 * rng.pareto(4, 50)
    return x, stats.expon.logpdf(x, scale=x.mean()).sum()


@pytest.mark.parametrize(
    ("model", "sample", "seed"),
    [
        (NegativeBinomial, poisson_limit, 0),
        (NegativeBinomial, poisson_limit, 3),
        (BetaBinomial, binomial_limit, 2),
        ("scipy.lomax", exponential_limit, 3),
    ],
)
def test_a_limit_is_found_before_a_formula_loses_its_digits(model, sample, seed):
    values, limit = sample(np.random.default_rng(seed))
    fit = tracker.fit({"time": values}, model=model, starts=10, seed=1)
    rivals = [limit] if fit["roots"][0]["loglik"] - limit < stats.chi2.ppf(0.95, 2) / 2 else []
    assert [edge["loglik"] for edge in fit["edges"]] == pytest.approx(rivals, abs=2e-3)
    assert (fit["chosen"], fit["verdict"]) == (1, "ambiguous" if rivals else "clear")


def test_a_winning_edge_of_a_users_likelihood_names_the_point_to_check():
    fit = tracker.fit({"time": [4, 5, 5, 6]}, model=NegativeBinomial, start={"mean": 5, "k": 3})
    assert fit["chosen"] is None and "This rests on your loglik at mean=5" in fit["advice"]


def test_a_family_that_is_spread_without_limit_is_not_refused():
    data = false_clear.draw("weibull", 7, 30).data
    ours, scipys = (evidence(data, model) for model in ("weibull", "scipy.weibull_min"))
    assert scipys.verdict == ours.verdict
    assert scipys.edges[0].loglik == pytest.approx(ours.edges[0].loglik, abs=0.01)


@pytest.mark.parametrize("scale", [1e2, 1e50, 1e250])
@pytest.mark.parametrize("shape", [1e-9, 1e-15, 1e-18, 1e-26])
def test_the_tail_of_a_gamma_with_a_tiny_shape_keeps_its_digits(shape, scale):
    found = make_model("gamma").curves.log_survival(np.array([[shape, scale]]), np.array([50.0]))
    assert found[0, 0] == pytest.approx(np.log(shape * special.exp1(50 / scale)), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("model", "is_closed"),
    [("gamma", False), ("gamma", True), ("weibull", True), ("normal", True), ("lognormal", True)],
)
def test_a_window_whose_chance_cancels_gives_no_edge(model, is_closed, seed):
    """These samples are spread over tens of units, so no law can give them a mean density of more than a tenth."""
    rng = np.random.default_rng(seed)
    lives, entry = 100 * np.exp(rng.normal(0, 0.4, 500)), rng.uniform(10, 90, 500)
    end = entry + rng.uniform(80, 200, 500) if is_closed else np.full(500, np.inf)
    seen = np.flatnonzero((entry < lives) & (lives < end))[:25]
    fit = evidence(Observations.of(lives[seen], entry=entry[seen], truncated_at=end[seen]), model)
    assert all(edge.loglik < 25 * np.log(0.1) for edge in fit.edges)


@pytest.mark.parametrize("seed", [12, 13])
def test_a_normal_with_late_entry_has_its_exponential_tail_for_an_edge(seed):
    rng = np.random.default_rng(seed)
    entry = rng.uniform(10, 20, 40)
    waits = 3 * rng.weibull(1.2, 40)
    fit = tracker.fit({"time": entry + waits, "entry": entry}, model="normal", seed=1)
    assert fit["verdict"] == "ambiguous"
    assert fit["edges"][0]["loglik"] == pytest.approx(-40 * np.log(waits.mean()) - 40, abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [12, 48])
def test_a_component_of_which_only_the_tail_is_seen_is_found(seed):
    rng = np.random.default_rng(seed)
    entry = rng.uniform(10, 12, 120)
    waits = rng.weibull(rng.uniform(0.8, 1.1), 60) * rng.uniform(2, 8)
    time = np.r_[entry[:60] + waits, rng.normal(25, 2, 60)]

    def loss(p):
        tail, hump = stats.expon(10, np.exp(p[0])), stats.norm(p[1], np.exp(p[2]))
        seen = np.logaddexp(p[3] + tail.logsf(entry), hump.logsf(entry))
        return (seen - np.logaddexp(p[3] + tail.logpdf(time), hump.logpdf(time))).sum()

    fit = tracker.fit({"time": time, "entry": entry}, model="normal", components=2, seed=1)
    assert (fit["chosen"], fit["edges"][0]["b10"]) == (None, None)
    assert fit["edges"][0]["loglik"] == pytest.approx(
        -optimize.minimize(loss, [1.5, 25, 0.7, 0]).fun, abs=0.05
    )


@pytest.mark.parametrize("xi", [-1.8, -2.6])
def test_the_top_of_inspected_data_may_be_a_cusp(xi):
    """With the support ending at an inspection, the generalized Pareto is a beta law of one parameter."""
    rng = np.random.default_rng(1)
    values, steps = stats.genpareto(xi, scale=-10 * xi).rvs(150, rng), rng.choice([0.7, 1.1, 2.0], 150)
    lower = np.floor(values / steps) * steps
    upper = lower + steps

    def best_ending_at(end):
        def loss(shape):
            law = stats.beta(1, shape, scale=end)
            return -np.log(law.sf(lower) - law.sf(upper)).sum()

        return -optimize.minimize_scalar(loss, bounds=(0.05, 3)).fun

    top = max(map(best_ending_at, np.unique(upper[upper > lower.max()])))
    fit = tracker.fit({"lower": lower, "upper": upper}, model="gen-pareto", seed=1)
    assert max(each["loglik"] for each in fit["roots"] + fit["edges"]) > top - 1e-3
    assert "never turns" not in fit["advice"]


def test_a_scale_that_settles_between_two_inspections_is_not_said_to_run_off():
    data = {"lower": [86.34, 87.58, 126], "upper": [109, 110.3, np.inf], "count": [1, 1, 6]}
    advice = tracker.fit(data, model="limited(weibull)", seed=1)["advice"]
    assert "as shape grows, and never turns" in advice

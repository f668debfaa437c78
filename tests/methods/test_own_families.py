"""A user's families and SciPy's. Our own families, whose derivatives are exact, are the independent method."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import tracker
from tests.methods.made_up import PERERA_ROOTS, WEIBULL, Normal, RateWeibull, Weibull, regular_roots
from tests.support import PUMPS, censored_every_way, evidence, field, logliks
from tracker.batches.planning.own_code import supplied
from tracker.data.observations import Observations
from tracker.models import catalog
from tracker.models.family_checks import require_sound_at
from tracker.models.lifetimes import mean_life
from tracker.models.request import ModelRequest, make_model
from tracker.models.surface import Surface
from tracker.models.vocabulary import DECLARED
from tracker.testing import check_family

OWN = supplied([Weibull, RateWeibull, Normal])
WEIBULL_NAME, RATE_NAME, NORMAL_NAME = OWN
slow = pytest.mark.slow


def quantiles(law, count):
    return law.ppf((np.arange(count) + 0.5) / count)


@pytest.mark.parametrize("model", [Weibull, pytest.param("scipy.weibull_min", marks=slow)])
def test_pereras_roots_are_each_found_once(model):
    fit = tracker.fit("example:perera-1", model=model, components=2, seed=1)
    assert (regular_roots(fit), fit["verdict"], fit["chosen"]) == (PERERA_ROOTS, "ambiguous", 1)
    root = fit["roots"][0]
    assert list(root["params"].values()) == pytest.approx(
        [4.154, 1.035, 0.369, 1.271, 2.279, 0.631], abs=1e-3
    )
    assert list(root["stderr"].values()) == pytest.approx(
        [0.988, 0.066, 0.090, 0.141, 0.298, 0.090], abs=1e-3
    )
    assert (root["b10"], root["p_value"]) == pytest.approx((0.49145, 0.118), abs=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e8])
@pytest.mark.parametrize(
    ("name", "ours"),
    [
        (WEIBULL_NAME, "weibull"),
        (NORMAL_NAME, "normal"),
        ("scipy.gamma", "gamma"),
        ("scipy.gumbel_r", "gumbel-max"),
    ],
)
@pytest.mark.parametrize("structure", ["mixture(@, @)", "competing(limited(@), @)"])
def test_numerical_derivatives_agree_with_exact_ones(structure, name, ours, unit):
    rng = np.random.default_rng(1)
    data = censored_every_way(rng.uniform(2, 9, 24) * unit, rng, 0.3 * unit)
    theirs, exact = (make_model(structure.replace("@", each), own=OWN) for each in (name, ours))
    points = exact.starts.random(data, 6, rng)
    scale = exact.geometry.scales(points, data)
    found, expected = (each.likelihood.derivatives(points, data) for each in (theirs, exact))
    assert found.value == pytest.approx(expected.value, rel=1e-10)
    assert found.gradient * scale == pytest.approx(expected.gradient * scale, rel=1e-6, abs=1e-6)
    square = scale[:, :, None] * scale[:, None, :]
    assert found.hessian * square == pytest.approx(expected.hessian * square, rel=1e-5, abs=1e-5)
    shares = np.array([1e-6, 0.1, 0.3])
    assert theirs.curves.quantile(points, shares) == pytest.approx(
        exact.curves.quantile(points, shares), rel=1e-7
    )


CAUSES = {
    "lower": [2, 3, 4, 5, 7, 8, 9, 9],
    "upper": [2, 4, 4, 5, 8, 8, 9, np.inf],
    "cause": [*"abababb", ""],
}


@pytest.mark.parametrize(
    ("structure", "data"),
    [
        ("limited(@)", Observations.of([1, 2, 2.5, 3, 4, 30], [1, 2, 2.5, 3, 4, np.inf], [1, 1, 1, 1, 1, 9])),
        ("competing(@)", Observations.of(**CAUSES)),
        ("@", Observations.of([3, 4, 6, 7, 9], entry=[2, 2, 5, 0, 1], truncated_at=[20] * 5)),
        pytest.param("competing(@, @)", PUMPS, marks=slow),
        pytest.param("mixture(@, lognormal)", PUMPS, marks=slow),
    ],
)
def test_a_users_family_gives_our_roots_edges_and_verdict_in_every_structure(structure, data):
    own, ours = (evidence(data, structure.replace("@", name), own=OWN) for name in (WEIBULL_NAME, "weibull"))
    assert (own.verdict, own.concerns) == (ours.verdict, ours.concerns)
    assert logliks(own) == pytest.approx(logliks(ours), abs=1e-6)
    assert own.lives[own.chosen - 1] == pytest.approx(ours.lives[ours.chosen - 1], rel=1e-6)
    assert [(edge.kind, round(edge.loglik, 4)) for edge in own.edges] == [
        (e.kind, round(e.loglik, 4)) for e in ours.edges if e.kind not in DECLARED
    ]


@slow
@pytest.mark.parametrize("name", ["aarset", "made up"])
def test_a_narrow_component_is_found_in_awkward_parameters(name):
    narrow = np.r_[
        quantiles(stats.weibull_min(0.9, scale=30), 36), quantiles(stats.weibull_min(70, scale=85), 14)
    ]
    data = Observations.of(narrow) if name == "made up" else field(name)
    own, ours = (evidence(data, each, 2, own=OWN) for each in (RATE_NAME, "weibull"))
    assert logliks(own)[0] == pytest.approx(logliks(ours)[0], abs=1e-6)


def test_noise_in_a_far_tail_does_not_spoil_a_mixture():
    """SciPy finds this family's survival function as 1 - cdf, which the narrow component makes as small as 1e-14."""
    data = Observations.of(np.arange(2, 7, 0.25), np.inf + np.zeros(20))
    point = np.array([[30, 2.2, 0.4, 2, 6, 0.6]])
    found, exact = (
        make_model(each, 2).likelihood.derivatives(point, data) for each in ("scipy.fisk", "loglogistic")
    )
    assert found.gradient == pytest.approx(exact.gradient, abs=1e-6)
    assert found.hessian == pytest.approx(exact.hessian, rel=1e-4, abs=1e-4)


def test_a_parameter_named_location_is_no_origin():
    (root,) = tracker.fit([-1, 2, 6], model=Normal, fix={"location": 2}, starts=2)["roots"]
    assert root["params"] == pytest.approx({"location": 2, "sigma": math.sqrt(25 / 3)})


def test_parameters_that_the_data_cannot_tell_apart_are_refused():
    class Product(tracker.Family):
        parameters = {"a": "positive", "b": "positive"}
        support = "positive"

        def logpdf(self, x, a, b):
            return np.log(a * b) - a * b * x

        def logsf(self, x, a, b):
            return -a * b * x

    with pytest.raises(AssertionError, match="no data can tell them apart"):
        check_family(Product)
    (root,) = tracker.fit([1, 2, 3], model=Product, fix={"a": 2}, starts=2)["roots"]
    assert root["params"]["b"] == pytest.approx(0.25)


def test_a_kink_is_no_smooth_maximum():
    surface = Surface(make_model("scipy.laplace"), Observations.of([1, 2, 4, 7, 9]))
    with np.errstate(all="ignore"):
        assert surface.at_params(np.array([[4, 2.6], [5, 2.6]])).finite.tolist() == [False, True]


@slow
def test_a_top_against_the_end_of_the_support_is_an_edge():
    fit = tracker.fit([1, 2, 4, 7, 9], model="scipy.uniform", starts=3, seed=1)
    assert fit["verdict"] == "no-maximum" and fit["edges"][0]["loglik"] == pytest.approx(
        -5 * np.log(9), abs=1e-3
    )


@pytest.mark.parametrize(
    ("law", "names"),
    [
        (stats.burr12(3, 2, scale=50), ["c", "d", "scale"]),
        (stats.genextreme(0.1, 1e4, 30), ["c", "loc", "scale"]),
        (stats.t(4, -3, 0.01), ["df", "loc", "scale"]),
    ],
    ids=lambda each: getattr(getattr(each, "dist", None), "name", ""),
)
def test_scipys_families_have_scipys_names_and_estimates(law, names):
    lives = quantiles(law, 150)
    origin = {"loc": law.args[1], "scale": law.args[2]} if "loc" in names else {"floc": 0, "scale": 50}
    expected = law.dist.fit(lives, *law.args[: law.dist.numargs], **origin)
    fit = tracker.fit(lives, model=law.dist, seed=1)
    assert (fit["model"], list(fit["roots"][0]["params"]), fit["verdict"]) == (
        f"scipy.{law.dist.name}",
        names,
        "clear",
    )
    assert fit["loglik"] == pytest.approx(law.dist.logpdf(lives, *expected).sum(), abs=2e-3)
    assert fit["b10"] == pytest.approx(law.dist.ppf(0.1, **fit["roots"][0]["params"]), rel=1e-9)


def test_bounds_tests_plots_and_em_are_as_for_ours():
    own, ours = (tracker.fit(PUMPS, model=each, seed=1)["fit"] for each in (Weibull, "weibull"))
    for method in ("wald", "profile"):
        found, expected = (
            tracker.predict(each, quantiles=0.1, method=method, model=Weibull)[0] for each in (own, ours)
        )
        assert [found[key] for key in ("lower", "upper")] == pytest.approx(
            [expected[key] for key in ("lower", "upper")], rel=1e-4
        )
    found, expected = (
        tracker.gof(each, method="bootstrap", resamples=19, seed=1, model=Weibull)[0] for each in (own, ours)
    )
    assert (found["value"], found["p_value"]) == pytest.approx((expected["value"], expected["p_value"]))
    drawn = [tracker.plot(each, model=Weibull).axes[0].get_yticks() for each in (own, ours)]
    assert drawn[0] == pytest.approx(drawn[1])  # both are on Weibull paper
    start = [{"shape1": 2, "scale1": 400, "weight1": 0.3, "shape2": 5, "scale2": 2800}]
    paths = [
        evidence(PUMPS, each, 2, own=OWN, solvers=["em"], start=start) for each in (WEIBULL_NAME, "weibull")
    ]
    assert logliks(paths[0]) == pytest.approx(logliks(paths[1])) != []


def test_a_users_family_can_be_simulated_and_summed_up_without_its_code():
    spec = {
        "datasets": [
            {"n": 30, "replicates": 3, "simulate": {"model": Weibull, "params": {"shape": 2, "scale": 9}}}
        ],
        "fits": {"model": [Weibull, "weibull"], "starts": 2},
    }
    tracker.run(spec, seed=1)
    own, ours = tracker.History().summary(1)
    assert own["params"]["shape"]["mean"] == pytest.approx(ours["params"]["shape"]["mean"], rel=1e-6)
    assert own["params"]["B10"]["truth"] == pytest.approx(stats.weibull_min.ppf(0.1, 2, scale=9))


def faulty(**members):
    return type("Faulty", (Weibull,), members)


def in_place(self, x, shape, scale):
    x /= scale
    return -(x**shape)


@pytest.mark.parametrize(
    ("family", "words"),
    [
        (
            faulty(logpdf=lambda s, x, shape, scale: Weibull.logpdf(s, x, shape, scale) + np.log(scale)),
            "does not match",
        ),
        (
            faulty(logpdf=lambda s, x, shape, scale: Weibull.logpdf(s, x, shape, scale) + 0.01),
            "does not match",
        ),
        (faulty(logcdf=lambda s, x, shape, scale: s.logsf(x, shape, scale)), "logcdf of .* does not match"),
        (faulty(logsf=lambda s, x, shape, scale: np.exp(-((x / scale) ** shape))), "has no quartiles"),
        (faulty(logsf=lambda s, x, shape, scale: -((x / scale) ** math.sqrt(shape))), "raised TypeError"),
        (faulty(logsf=lambda s, x, shape, scale: -np.sum((x / scale) ** shape)), "a value for each x"),
        (faulty(logsf=in_place), "read-only"),
        (faulty(logpdf=tracker.Family.logpdf), "needs the method logpdf"),
        (faulty(support="all"), "needs `support`"),
        (faulty(parameters={"weight": "unit"}), "cannot have a parameter named weight"),
        (faulty(parameters={"shape": "whole"}), "its domain real, positive or unit"),
        (type("Faulty", (Normal,), {"support": "positive"}), "does not begin at 1"),
        ("scipy.burr13", "Did you mean scipy.burr12?"),
        ("scipy.poisson", "no such continuous distribution"),
    ],
)
def test_an_unsound_family_is_refused_before_any_work(family, words, tmp_path):
    with pytest.raises(tracker.InputError, match=words):
        tracker.fit([1, 2, 3], model=family)
    assert not (tmp_path / "tracker.db").exists()
    with pytest.raises(AssertionError, match=words):
        check_family(family)


def test_a_family_whose_support_begins_at_zero_needs_positive_data():
    assert (
        ModelRequest("scipy.lognorm").needs().above == 0 and ModelRequest("scipy.norm").needs().above is None
    )


@pytest.mark.parametrize("family", [*catalog.FAMILIES, Weibull, RateWeibull, Normal])
def test_our_families_pass_the_check_for_authors(family):
    check_family(family)


def test_a_changed_family_gives_no_figures_from_stale_roots(module, cli):
    module(WEIBULL)
    cli.text("fit", "example:rockette", "--model", "mine:Weibull", "--starts", 2)
    asked = ["predict", 1, "--model", "mine:Weibull", "--method", "wald"]
    module(f"{WEIBULL}\n# A remark.\n")
    assert cli.json(*asked)[0]["estimate"] > 0
    module(WEIBULL.replace("x / scale", "x * scale").replace("shape / scale", "shape * scale"))
    for command in (asked, ["refit", 1, "example:rockette", "--model", "mine:Weibull"]):
        assert "has changed since fit 1 was made" in " ".join(cli.refused(*command).split())


@pytest.mark.parametrize("shape", [0.95, 1.06, 1.3])
def test_a_tail_that_rounds_to_zero_does_not_shorten_the_mean(shape):
    """SciPy's fisk computes 1 - cdf."""
    found = mean_life(make_model("scipy.fisk").curves, np.array([[shape, 3.0]]))
    assert found.endless[0] == (shape < 1)
    if shape > 1:
        assert found.finite[0] == pytest.approx(3 * np.pi / shape / np.sin(np.pi / shape), rel=2e-3)


def test_two_heavy_tails_leave_no_mean():
    found = mean_life(make_model("scipy.cauchy").curves, np.array([[0.0, 1.0]]))
    assert np.isnan(found.finite[0]) and not found.endless[0]


@pytest.mark.parametrize("seed", range(1, 4))
@pytest.mark.parametrize(
    "values", [[56.0, 37.9, 4731.8, -62.9, -99.8, 2.2], [-22.1, 23.5, 6564.6, 372.0, 17.4, 4.4]]
)
def test_the_highest_of_a_lone_familys_many_maxima_is_found(values, seed):
    grid = np.linspace(-150, 150, 30_001)
    top = stats.cauchy.logpdf(np.array(values)[:, None], grid).sum(axis=0).max()
    fit = evidence(Observations.of(values), "scipy.cauchy", seed=seed, fix={"scale": 1})
    assert fit.verdict == "ambiguous" and logliks(fit)[0] == pytest.approx(top, abs=1e-3)


class Knot(tracker.Family):
    """After the knot its hazard should be a + b."""

    parameters = {"a": "positive", "b": "positive"}
    support = "positive"

    def logsf(self, x, a, b):
        return -a * x - b * np.maximum(x - 50_000, 0)

    def logpdf(self, x, a, b):
        return np.log(np.where(x < 50_000, a, b)) + self.logsf(x, a, b)


GUARDED = faulty(logpdf=lambda s, x, shape, scale: np.log(np.exp(Weibull.logpdf(s, x, shape, scale)) + 1e-10))


@pytest.mark.parametrize(("family", "unit"), [(Knot, 6e4), (GUARDED, 1e9)])
def test_a_mismatch_that_shows_only_at_the_size_of_the_data_gives_no_estimate(family, unit):
    own = supplied(family)
    with pytest.raises(tracker.InputError, match="does not match its survival function"):
        evidence(Observations.of(quantiles(stats.weibull_min(3), 50) * unit), next(iter(own)), own=own)


def test_a_collapse_within_a_family_is_no_edge():
    class TwoRisks(tracker.Family):
        parameters = {"k": "positive", "a": "positive", "c": "positive"}
        support = "positive"

        def logsf(self, x, k, a, c):
            return -((x / a) ** k) - x / c

        def logpdf(self, x, k, a, c):
            return np.log(k / a * (x / a) ** (k - 1) + 1 / c) + self.logsf(x, k, a, c)

    own, lives = supplied(TwoRisks), np.r_[quantiles(stats.expon(scale=60), 19), 300]
    start = {"k": 1e4, "a": 300, "c": 70}
    assert not evidence(Observations.of(lives), next(iter(own)), own=own, start=[start]).edges


def test_a_floor_under_the_density_cannot_hide_an_outlier():
    own = supplied(
        faulty(logpdf=lambda s, x, shape, scale: np.maximum(Weibull.logpdf(s, x, shape, scale), -34.5))
    )
    lives = np.r_[quantiles(stats.weibull_min(4, scale=1000), 40), 10_000]
    with pytest.raises(tracker.InputError, match="Remove any floor"):
        evidence(Observations.of(lives), next(iter(own)), own=own)


def test_a_pole_at_the_end_of_the_support_is_no_floor():
    require_sound_at(make_model("scipy.beta"), np.array([[2.3, 0.6, 7.0]]), Observations.of([1, 6.9999]))
    with pytest.raises(tracker.InputError, match="Remove any floor"):
        own = supplied(GUARDED)
        require_sound_at(
            make_model(next(iter(own)), own=own), np.array([[4.0, 1.0]]), Observations.of([1, 9])
        )


@slow
@pytest.mark.parametrize("seed", range(2))
def test_the_skew_normals_stationary_point_at_no_skew_is_no_maximum(seed):
    """At the normal estimates the score vanishes, and the likelihood is cubic in the skew."""
    values = stats.skewnorm(3, scale=10.0**seed).rvs(60, random_state=seed)
    starts = [
        {"a": a, "loc": values.mean() - 0.8 * a * values.std(), "scale": values.std()} for a in (-0.1, -1e-4)
    ]
    roots = tracker.fit(values, model="scipy.skewnorm", start=starts, seed=1)["roots"]
    assert [root["kind"] for root in roots if abs(root["params"]["a"]) < 0.1] == ["degenerate"]


@slow
def test_a_top_against_the_end_of_the_support_is_not_said_to_run_off():
    fit = tracker.fit(stats.pareto(3, scale=1000).rvs(60, random_state=1), model="scipy.pareto", seed=1)
    assert "its end meets a value" in fit["advice"] and "never turns" not in fit["advice"]


def test_a_family_whose_units_may_never_fail_is_told_so_and_not_that_its_density_is_wrong():
    class MayFall(Gompertz):
        parameters = {"level": "positive", "growth": "real"}

    lives = np.random.default_rng(1).exponential(
        1000, 300
    )  # Nelder and Mead find a maximum with growth -0.0016
    data = {"time": np.minimum(lives, 220), "status": np.where(lives < 220, "failed", "right")}
    fit = tracker.fit(data, model=MayFall, starts=2, seed=1)
    assert fit["state"] == "failed" and "49% of the units" in fit["error"]  # exp(level / growth)
    own = supplied(MayFall)
    with pytest.raises(tracker.InputError, match=r"never fail.*limited\(FAMILY\)"):
        require_sound_at(make_model(*own, own=own), np.array([[0.1, -0.1]]), Observations.of([1.0, 2.0]))


def test_a_family_that_is_never_narrow_passes_its_check():
    check_family("scipy.lomax")


def test_a_law_on_a_circle_is_refused():
    with pytest.raises(tracker.TrackerError, match="does not begin at 1"):
        require_sound_at(
            make_model("scipy.vonmises"), np.array([[0.1, 0.0, 0.002]]), Observations.of([-1.0, 1.0])
        )


def test_a_statistic_that_cannot_be_computed_is_no_test_and_stops_no_batch():
    class Exponential(tracker.Model):
        parameters = {"rate": "positive"}

        def loglik(self, params, data):
            return len(data.lower) * np.log(params[0]) - params[0] * data.lower.sum()

        def cdf(self, params, x):
            return np.where(x == 3, np.nan, -np.expm1(-params[0] * x))

    fit = tracker.fit(np.arange(1.0, 12), model=Exponential, starts=2, seed=1)
    assert fit["state"] == "done" and "is not a chance at every value" in fit["test_note"]


def test_a_mean_that_does_not_exist_has_no_bounds():
    tracker.fit(
        stats.cauchy(50, 3).rvs(30, random_state=1), model="scipy.cauchy", start={"loc": 50, "scale": 3}
    )
    (row,) = tracker.predict(1, mean=True, method="profile")
    assert row["missing"] == {"estimate": "undetermined", "lower": "none", "upper": "none"}


class Lomax(tracker.Family):
    parameters, support = {"a": "positive", "s": "positive"}, "positive"

    def logpdf(self, x, a, s):
        return np.log(a / s) - (a + 1) * np.log1p(x / s)

    def logsf(self, x, a, s):
        return -a * np.log1p(x / s)


class Gompertz(tracker.Family):
    parameters, support = {"level": "positive", "growth": "positive"}, "positive"

    def logpdf(self, x, level, growth):
        return np.log(level) + growth * x + self.logsf(x, level, growth)

    def logsf(self, x, level, growth):
        return -level / growth * np.expm1(growth * x)


def test_a_drift_over_a_plateau_is_named_by_where_the_likelihood_rose():
    lives = 100 * np.random.default_rng(3).exponential(
        1, 20
    )  # less spread than an exponential, which is the limit
    assert "as a grows and s grows" in tracker.fit(lives, model=Lomax, seed=1)["advice"]


def test_a_bound_at_an_edge_lets_the_parameter_that_ran_off_come_back():
    lives = 100 * np.random.default_rng(8).exponential(1, 20)
    tracker.fit(lives, model=Gompertz, seed=1)
    lower = tracker.predict(1, parameters=True, method="profile", model=Gompertz)[0]["lower"]
    profile = Gompertz().logpdf(lives, lower, np.geomspace(1e-9, 0.05, 3000)[:, None]).sum(axis=1).max()
    top = stats.expon.logpdf(lives, 0, lives.mean()).sum()
    assert 2 * (top - profile) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("shape", [6e3, 2e4])
def test_the_curvature_along_a_narrow_valley_is_not_lost_in_rounding(shape, seed):
    lives = stats.gamma(shape, scale=500 / shape).rvs(80, random_state=seed)
    a = stats.gamma.fit(lives, floc=0)[0]
    fit = tracker.fit(lives, model="scipy.gamma", starts=10, seed=1)
    exact = np.sqrt(a / (80 * (a * special.polygamma(1, a) - 1)))
    assert (fit["roots"][0]["params"]["a"], fit["roots"][0]["stderr"]["a"]) == pytest.approx(
        (a, exact), rel=2e-3
    )


@pytest.mark.parametrize("k", [1.3, 2.1, 5.0])
def test_a_tail_whose_formula_overflows_does_not_spoil_the_mean(k):
    found = mean_life(make_model("scipy.mielke").curves, np.array([[k, 1.4, 1.0]]))
    exact = k / 1.4 * special.beta((k + 1) / 1.4, 1 - 1 / 1.4)
    assert (found.finite[0], found.endless[0]) == (pytest.approx(exact, rel=1e-3), 0)


def test_a_top_at_a_kink_is_not_said_never_to_turn():
    values = stats.laplace(20, 2).rvs(51, random_state=1)  # whose top is at the median
    advice = tracker.fit(values, model="scipy.laplace", seed=1)["advice"]
    assert "may be a kink" in advice and "never turns" not in advice


@slow
def test_noise_on_the_way_to_a_limit_makes_no_roots():
    """Burr's law tends to the Weibull as d grows, and the slope toward that limit has a closed form."""
    values = stats.burr12(2, 3, scale=100).rvs(80, random_state=5)
    shape, _, scale = stats.weibull_min.fit(values, floc=0)
    hazards = (values / scale) ** shape
    assert (hazards**2 / 2 - hazards).sum() < 0  # by 1 / d, so the likelihood rises all the way
    fit = evidence(Observations.of(values), "scipy.burr12")
    assert fit.findings.roots == []
    assert fit.edges[0].loglik == pytest.approx(
        stats.weibull_min.logpdf(values, shape, 0, scale).sum(), abs=1e-3
    )


@pytest.mark.parametrize("mass", [0.995, 1.005, 1.05])
def test_a_density_whose_whole_mass_is_not_one_is_refused(mass):
    class Scaled(tracker.Family):
        parameters = {"shape": "positive", "scale": "positive"}
        support = "positive"

        def logpdf(self, x, shape, scale):
            return np.log(shape / x) + shape * np.log(x / scale) + self.logsf(x, shape, scale)

        def logsf(self, x, shape, scale):
            return np.log(mass) - (x / scale) ** shape

    with pytest.raises(tracker.InputError, match="does not begin at 1"):
        tracker.fit("example:rockette", model=Scaled)


def test_a_scipy_law_that_runs_to_its_limit_predicts_as_the_limit_does():
    lives = 900 * np.random.default_rng(1).weibull(2, 40)  # so that the Lomax law tends to the exponential
    tracker.fit(lives, model="scipy.lomax", seed=1)
    (b10,) = tracker.predict(1, quantiles=0.1, method="profile")

    def fall(life):
        scale = life / -np.log(0.9)
        return (
            stats.expon.logpdf(lives, scale=lives.mean()).sum() - stats.expon.logpdf(lives, scale=scale).sum()
        )

    assert b10["estimate"] == pytest.approx(stats.expon.ppf(0.1, scale=lives.mean()), rel=1e-4)
    assert fall(b10["upper"]) == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.01)


def test_nothing_is_predicted_where_a_familys_tails_are_not_numbers():
    class Overflowing(tracker.Family):
        parameters, support = {"shape": "positive", "scale": "positive"}, "positive"

        def logpdf(self, x, shape, scale):
            return np.log(shape / scale) - (shape + 1) * np.log1p(x / scale)

        def logsf(self, x, shape, scale):
            return np.where(shape < 1e4, -shape * np.log1p(x / scale), np.nan)

    tracker.fit(900 * np.random.default_rng(1).weibull(2, 40), model=Overflowing, seed=1)
    with pytest.raises(tracker.TrackerError, match="is not a number at the estimate"):
        tracker.predict(1, method="profile", model=Overflowing)


@pytest.mark.parametrize("model", ["exponential", "scipy.expon"])
def test_a_tiny_reliability_has_its_bounds(model):
    lives = np.random.default_rng(1).exponential(100, 40)
    tracker.fit(lives, model=model, seed=1)
    (row,) = tracker.predict(1, times=5000, method="profile")
    top = stats.expon.logpdf(lives, scale=lives.mean()).sum()
    falls = [
        top - stats.expon.logpdf(lives, scale=-5000 / np.log(row[end])).sum() for end in ("lower", "upper")
    ]
    assert row["lower"] < row["estimate"] < row["upper"] < 1e-11
    assert falls == pytest.approx([stats.chi2.ppf(0.95, 1) / 2] * 2, abs=0.01)


@pytest.mark.parametrize(("law", "seed"), [("lomax", 1), ("lomax", 3), ("lomax", 5), ("burr12", 1)])
def test_the_largest_shape_of_a_scipy_law_is_no_root(law, seed):
    """The Lomax law rises to the exponential, since the lives vary less than that, and Burr's rises to the Weibull."""
    lives = np.round(stats.weibull_min(2, scale=50).rvs(25, random_state=1), 1)
    limit = stats.expon if law == "lomax" else stats.weibull_min
    fit = tracker.fit(lives, model=f"scipy.{law}", seed=seed)
    assert (fit["verdict"], fit["roots"]) == ("no-maximum", [])
    assert fit["edges"][0]["loglik"] == pytest.approx(-limit.nnlf(limit.fit(lives, floc=0), lives), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "verdict"), [(194, "unreliable"), (1, "ambiguous")])
def test_the_border_of_the_parameters_with_a_pole_is_an_edge(seed, verdict):
    """At c = -1 the generalised Pareto law is uniform, and beyond that its likelihood has no bound."""
    x = stats.genpareto.rvs(-0.3, size=10, random_state=seed)
    fit = tracker.fit(x, model="scipy.genpareto", seed=1)
    assert fit["verdict"] == verdict
    assert [edge["loglik"] for edge in fit["edges"]] == pytest.approx([-10 * np.log(x.max())], abs=1e-3)


class RateForm(tracker.Family):
    parameters = {"rate": "positive", "k": "positive"}
    support = "positive"

    def logpdf(self, x, rate, k):
        return np.log(rate * k) + (k - 1) * np.log(x) - rate * x**k

    def logsf(self, x, rate, k):
        return -rate * x**k


@pytest.mark.parametrize("unit", [0.25, 1, 4])
def test_a_maximum_in_a_narrow_valley_has_its_bounds_in_any_unit(unit):
    x = unit * stats.weibull_min(14.9, scale=458).ppf((np.arange(20) + 0.5) / 20)
    shape, _, scale = stats.weibull_min.fit(x, floc=0)
    fit = tracker.fit(x, model=RateForm, seed=1)
    assert fit["verdict"] == "clear"
    assert fit["loglik"] == pytest.approx(stats.weibull_min.logpdf(x, shape, scale=scale).sum(), abs=1e-4)
    rate = tracker.predict(1, model=RateForm, parameters=True, method="profile")[0]
    for bound in rate["lower"], rate["upper"]:
        near = -np.log(bound) / np.log(scale)
        held = optimize.minimize_scalar(
            lambda k, bound=bound: -RateForm().logpdf(x, bound, k).sum(), bounds=(0.95 * near, 1.05 * near)
        )
        assert fit["loglik"] + held.fun == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=2e-3)


def test_a_profile_that_falls_gently_but_steadily_is_no_edge():
    """The lives are those of Aarset, "How to identify a bathtub hazard rate"."""

    class Makeham(tracker.Family):
        parameters = {"a": "positive", "b": "positive", "c": "positive"}
        support = "positive"

        def logpdf(self, x, a, b, c):
            return np.log(a + b * np.exp(c * x)) + self.logsf(x, a, b, c)

        def logsf(self, x, a, b, c):
            return -a * x - b / c * np.expm1(c * x)

    lives = """0.1 0.2 1 1 1 1 1 2 3 6 7 11 12 18 18 18 18 18 21 32 36 40 45 46 47 50 55 60 63 63 67 67 67 67 72 75 79
    82 82 83 84 84 84 85 85 85 85 85 86 86"""
    fit = tracker.fit(np.array(lives.split(), dtype=float), model=Makeham, seed=1)
    assert (fit["verdict"], fit["edges"]) == ("clear", [])

"""Properties that cross families, structures and kinds of data."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

from tests.models.crossing import (
    FAMILIES,
    KINDS,
    STRUCTURES,
    data_of,
    family_params,
    in_unit,
    model_of,
    point_of,
)
from tests.models.tiers import tiered
from tests.support import chosen, evidence, numerical_gradient
from tracker.data.observations import Observations
from tracker.data.stack import Stack
from tracker.inference.bootstrap import draw_lives
from tracker.models import catalog, jets
from tracker.models.curves import Window
from tracker.models.likelihood import General
from tracker.models.parameters import Parameters
from tracker.models.request import make_model
from tracker.models.structures import Competing, Mixture
from tracker.models.surface import Surface
from tracker.solvers.fixed_point import EM

RNG = np.random.default_rng
every_family = pytest.mark.parametrize("family", FAMILIES)
every_family_in_tiers = pytest.mark.parametrize("family", tiered(FAMILIES, quick=["weibull"]))
every_kind = pytest.mark.parametrize("kind", KINDS)


def case(structure, family, kind):
    rng = RNG(list(f"{structure}{family}{kind}".encode()))
    model = model_of(structure.format(family))
    params = point_of(model, rng)
    return model, params, data_of(model, params, kind, rng)


@pytest.mark.parametrize(
    ("family", "structure", "kind"),
    tiered(
        product(FAMILIES, STRUCTURES, ["censored", "doubly truncated"]),
        quick=[
            *product(FAMILIES, STRUCTURES[:1], ["censored"]),
            *product(["weibull"], STRUCTURES, ["doubly truncated"]),
        ],
    ),
)
def test_derivatives_agree_with_numerical_ones(family, structure, kind):
    model, params, data = case(structure, family, kind)
    surface = Surface(model, data)
    point = surface.at_params(params[None])
    steps = np.diag(1e-4 * point.scale[0])
    up, down = surface.at(point.theta + steps), surface.at(point.theta - steps)
    assert point.gradient[0] == pytest.approx((up.loglik - down.loglik) / 2e-4, rel=2e-5, abs=2e-5)
    hessian = (up.raw_gradient - down.raw_gradient) * point.scale / 2e-4
    assert point.hessian[0] == pytest.approx(hessian, rel=2e-4, abs=2e-4)


def weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


def by_scipy(formula, p):
    """The survival function, and the density of failing by each cause, written out."""
    if formula == "limited(weibull)":
        law = weibull(*p[1:])
        return lambda x: 1 - p[0] * law.cdf(x), [lambda x: p[0] * law.pdf(x)]
    if formula == "mixture(weibull, lognormal)":
        one, other = weibull(*p[:2]), stats.lognorm(p[4], scale=np.exp(p[3]))
        density = [lambda x: p[2] * one.pdf(x) + p[5] * other.pdf(x)]
        return lambda x: p[2] * one.sf(x) + p[5] * other.sf(x), density
    share, *rest = p if "limited" in formula else (1, *p)
    one, other = weibull(*rest[:2]), weibull(*rest[2:])
    densities = [
        lambda x: share * one.pdf(x) * other.sf(x),
        lambda x: other.pdf(x) * (1 - share * one.cdf(x)),
    ]
    return lambda x: (1 - share * one.cdf(x)) * other.sf(x), densities


@every_kind
@pytest.mark.parametrize(
    "formula",
    [
        "limited(weibull)",
        "mixture(weibull, lognormal)",
        "competing(weibull, weibull)",
        "competing(weibull)",
        "competing(limited(weibull), weibull)",
    ],
)
def test_the_log_likelihood_is_the_textbook_one(formula, kind):
    model, params, data = case(formula, "", kind)
    survival, densities = by_scipy(formula, params)
    expected = 0.0
    for row, (entry, closes) in zip(data.records(), np.transpose(data.window), strict=True):
        named = row.get("cause") or "a|b"
        allowed = [density for density, cause in zip(densities, "ab", strict=False) if cause in named]
        if row["upper"] is None:
            chance = survival(row["lower"])
        elif row["lower"] == row["upper"]:
            chance = sum(density(row["upper"]) for density in allowed)
        else:
            chance = sum(integrate.quad(density, row["lower"] or 0, row["upper"])[0] for density in allowed)
        expected += row["count"] * np.log(chance / (survival(entry) - (closes < np.inf) * survival(closes)))
    assert model.likelihood.loglik(params[None], data)[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("params", "lower", "upper"),
    [
        ([0.2, 50, 60, 10], 0, 100),
        ([0.5, 1e6, 3, 1e3], 0, 1),
        ([1, 10, 200, 30], 5, 40),
        ([2, 1, 4, 2], 3, 4),
    ],
)
def test_causes_share_an_interval_rightly_beside_poles_spikes_and_far_tails(params, lower, upper):
    _, densities = by_scipy("competing(weibull)", params)
    edges = np.geomspace(lower or 1e-60, upper, 200_001)
    for cause, density in zip("ab", densities, strict=True):
        data = model_of("competing(weibull)").view(Observations.of([lower], [upper], cause=[cause]))
        with np.errstate(all="ignore"):
            expected = integrate.simpson(np.nan_to_num(density(edges)) * edges, x=np.log(edges))
        found = model_of("competing(weibull)").likelihood.loglik(np.array([params], dtype=float), data)
        assert found[0] == pytest.approx(np.log(expected), abs=1e-6)


@every_family
@pytest.mark.parametrize("kind", tiered(KINDS, quick=["censored"]))
def test_a_share_of_one_and_a_lone_component_equal_the_family(family, kind):
    model, params, data = case("{0}", family, kind)
    expected = model.likelihood.derivatives(params[None], data)
    whole = model_of(f"limited({family})", share=1).likelihood.derivatives(np.r_[1, params][None], data)
    found = [(whole.value, whole.gradient[:, 1:], whole.hessian[:, 1:, 1:])]
    for structure, point in ((Competing, params), (Mixture, np.r_[params, 1])):
        lone = structure([catalog.family(family)])
        parameters = Parameters(lone.parameters, {})
        value, gradient, hessian = General(lone, parameters).derivatives(point[None], data)
        found.append((value, gradient[:, : len(params)], hessian[:, : len(params), : len(params)]))
    for each in found:
        for ours, theirs in zip(each, expected, strict=True):
            assert ours == pytest.approx(theirs, rel=1e-8, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "components"),
    [
        (name, k)
        for name in ("weibull", "lognormal", "normal", "exponential", "loglogistic", "power-law")
        for k in (1, 3)
    ],
)
def test_the_fast_path_equals_the_general_likelihood(name, components):
    model, rng = make_model(name, components), RNG(1)
    rows = data_of(make_model("weibull"), np.array([2.0, 10.0]), "censored", rng, n=40)
    data = Observations.of(rows.lower, rows.upper, rows.count, rng.uniform(1, 4, len(rows)))
    params = model.starts.estimates(data)[:2]
    general = General(model.likelihood.distribution, model.parameters)
    assert type(model.likelihood) is not General
    for method, arguments in (("derivatives", (params, data)), ("expected", (params, params[::-1], data))):
        fast, slow = (getattr(each, method)(*arguments) for each in (model.likelihood, general))
        for ours, theirs in zip(fast, slow, strict=True):
            assert ours == pytest.approx(theirs, rel=1e-8, abs=1e-8)


@every_family_in_tiers
@pytest.mark.parametrize("structure", STRUCTURES[:5])
def test_quantiles_invert_the_cdf_and_the_gradient_is_numerical(family, structure):
    model, params, _ = case(structure, family, "exact")
    q, curves = np.array([1e-6, 0.01, 0.25]), model.curves
    x = curves.quantile(params[None], q)[0]
    assert curves.cdf(params[None], x)[0] == pytest.approx(q, rel=1e-7)
    numerical = numerical_gradient(lambda p: curves.cdf(p[None], x[1:])[0], params, 1e-7)
    assert curves.cdf_gradient(params[None], x[1:])[0] == pytest.approx(numerical, abs=1e-6)
    assert np.isinf(curves.quantile(params[None], np.array([0.99]))[0, 0]) == structure.startswith("limited")


@pytest.mark.parametrize("structure", tiered(STRUCTURES, quick=["competing({0})"]))
def test_stacked_samples_give_what_separate_ones_do(structure):
    model, rng = model_of(structure.format("gamma")), RNG(3)
    points = np.array([point_of(model, rng) for _ in range(3)])
    samples = [data_of(model, point, "doubly truncated", rng, 30 + 10 * i) for i, point in enumerate(points)]
    together = model.likelihood.derivatives(points, Stack(samples))
    for row, sample in enumerate(samples):
        for ours, theirs in zip(together, model.likelihood.derivatives(points[[row]], sample), strict=True):
            assert ours[row] == pytest.approx(theirs[0], rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("entry", [3.0, 80.0])  # at 80, the chance of getting there is e^-64
def test_draws_within_a_window_follow_the_truncated_law(entry):
    window = Window(np.full(400, entry), np.full(400, entry + 1))
    x = make_model("weibull").curves.sample(np.array([2.0, 10.0]), 400, RNG(1), window)
    assert (
        stats.kstest(x, stats.truncweibull_min(2, entry / 10, (entry + 1) / 10, scale=10).cdf).pvalue > 0.01
    )


def sample_of(model, params, rng, n, entering=True):
    """Some units enter late, and the test ends at an age that a few outlast."""
    end = model.curves.quantile(params[None], 0.93 * model.curves.cdf(params[None], np.array([1e9]))[0])[0, 0]
    entry = np.where(np.arange(n) % 2 * entering, end * rng.uniform(0.1, 0.5, n), -np.inf)
    with np.errstate(all="ignore"):
        x, causes = draw_lives(model, params, n, {}, Window(entry, np.full(n, np.inf)), rng)
    cause = None if causes is None else np.array(model.causes)[causes]
    return Observations.of(np.minimum(x, end), np.where(x > end, np.inf, x), entry=entry, cause=cause)


@every_family_in_tiers
def test_known_causes_equal_the_separate_fits(family):
    model = model_of(f"competing({family})")
    truth = np.r_[family_params(family, 10, 0.6), family_params(family, 12, 0.3)]
    data = sample_of(model, truth, RNG(1), 240)
    together = chosen(evidence(data, model.name, starts=2))
    separate = [
        chosen(
            evidence(
                Observations.of(data.lower, np.where(mine, data.upper, np.inf), data.count, entry=data.entry),
                family,
                starts=2,
            )
        )
        for mine in (data.cause == "a", data.cause == "b")
    ]
    assert together.loglik == pytest.approx(sum(root.loglik for root in separate), abs=1e-6)
    assert together.params == pytest.approx(np.concatenate([root.params for root in separate]), rel=1e-5)
    assert together.stderr == pytest.approx(np.concatenate([root.stderr for root in separate]), rel=1e-4)


@pytest.mark.parametrize(
    ("family", "structure"),
    tiered(
        [(family, STRUCTURES[:2][i % 2]) for i, family in enumerate(FAMILIES)]
        + [("weibull", "competing({0})"), ("gamma", "mixture({0}, normal)"), ("weibull", STRUCTURES[6])],
        quick=[("lognormal", "limited({0})"), ("weibull", "competing({0})")],
    ),
)
def test_the_unit_of_time_changes_only_the_unit(family, structure):
    model, rng = model_of(structure.format(family)), RNG(2)
    truth = point_of(model, rng)
    first = model.likelihood.distribution.leaves[0]
    truth[first.columns] = family_params(family, 3, 0.8 if len(truth) > 4 else 0.4)
    data, unit = sample_of(model, truth, rng, 300), 10 ** rng.choice([-7.3, 8.6])
    one, other = (evidence(each, model.name, starts=4) for each in (data, in_unit(data, unit)))
    assert chosen(other).loglik + data.census["exact"] * np.log(unit) == pytest.approx(
        chosen(one).loglik, abs=1e-6
    )
    assert other.lives[other.chosen - 1] / unit == pytest.approx(one.lives[one.chosen - 1], rel=1e-5)


@pytest.mark.parametrize("structure", tiered(STRUCTURES[1:7], quick=["mixture({0}, lognormal)"]))
def test_em_never_descends_and_shares_the_likelihoods_gradient(structure):
    model, params, data = case(structure, "weibull", "doubly truncated")
    q = model.mixing.expected(params[None], params[None], data)
    assert q.gradient == pytest.approx(model.likelihood.derivatives(params[None], data).gradient, abs=1e-7)
    paths = EM(max_iterations=4).solve(model, data, params[None])
    assert len(paths.traces[0]) > 2
    assert (np.diff(paths.traces[0]["loglik"]) > -1e-8).all()


def test_nested_components_are_ordered_within_and_then_between():
    model = model_of("competing(mixture(weibull, weibull), mixture(weibull, weibull))")
    assert model.parameters.names[:4] == ["shape1_1", "scale1_1", "weight1_1", "shape1_2"]
    assert model.parameters.free == 10
    params = np.array([[2, 90, 0.3, 3, 50, 0.7, 4, 9, 0.4, 5, 5, 0.6]])
    assert model.geometry.order(params).tolist() == [[5, 5, 0.6, 4, 9, 0.4, 3, 50, 0.7, 2, 90, 0.3]]


@pytest.mark.parametrize(
    "q", tiered([-3, -0.021, -0.019, -1e-3, 0, 1e-9, 0.019, 0.021, 0.5, 8], quick=[-3, 0.019])
)
def test_the_generalized_gammas_tails_are_the_integrals_of_its_density(q):
    family, params = catalog.family("gen-gamma"), jets.constants(np.array([[0.0, 1.0, q]]))

    def log_density(w):
        return family.log_density(params, np.exp(np.array([w]))).value[0, 0] + w

    with np.errstate(all="ignore"):
        for w in np.array([-6.0, -1.0, 0.3, 5.0]) / np.where(np.array([-1, -1, 1, 1]) * q > 1, abs(q), 1):
            ends = (w, 300) if w > 0 else (-400, w)
            near = w + np.sign(w) * np.array([0.1, 1, 10])
            tail = integrate.quad(
                lambda v, w=w: np.exp(log_density(v) - log_density(w)),
                *ends,
                points=near,
                epsrel=1e-12,
                limit=200,
            )[0]
            found = (family.log_sf if w > 0 else family.log_cdf)(params, np.exp(np.array([w]))).value[0, 0]
            assert found == pytest.approx(np.log(tail) + log_density(w), abs=1e-8)


def test_the_generalized_gamma_is_smooth_through_the_lognormal():
    data = data_of(make_model("lognormal"), np.array([2.0, 0.5]), "censored", RNG(1))
    at = make_model("gen-gamma").likelihood.derivatives(
        np.array([[2, 0.5, q] for q in (-1e-5, 0, 1e-5)]), data
    )
    assert at.value[1] == pytest.approx(
        make_model("lognormal").likelihood.loglik(np.array([[2, 0.5]]), data)[0]
    )
    assert at.gradient[1, 2] == pytest.approx((at.value[2] - at.value[0]) / 2e-5, rel=1e-6)
    assert at.hessian[1, 2] == pytest.approx((at.gradient[2] - at.gradient[0]) / 2e-5, rel=1e-4)

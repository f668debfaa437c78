"""Published and independently computed results."""

import re

import numpy as np
import pytest
from scipy import stats

from tests.support import FILES, chosen, evidence, field, hard, logliks, numerical_gradient
from tracker.models.vocabulary import Outcome
from tracker.reading.dataset import load


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_perera_1_whatever_the_seed(seed):
    fit = evidence("example:perera-1", components=2, seed=seed)
    assert logliks(fit)[:2] == pytest.approx([-136.52208, -137.35778], abs=1e-5)
    assert logliks(fit, "saddle")[0] == pytest.approx(-137.48280, abs=1e-5)
    assert logliks(fit, spurious=True)[0] == pytest.approx(-136.56911, abs=1e-5)
    assert (fit.chosen, fit.rivals, fit.verdict) == (1, [3], "ambiguous")
    assert [test.p_value for test in fit.tests] == pytest.approx([0.118, 0.041], abs=5e-4)


def test_perera_1_in_detail():
    fit = evidence("example:perera-1", components=2)
    best, spike, rival, saddle = fit.findings.roots[:4]
    assert best.params == pytest.approx([4.15415, 1.03491, 0.36910, 1.27137, 2.27884, 0.63090], abs=1e-5)
    assert spike.params == pytest.approx([35513, 0.69833, 0.01996, 1.28722, 1.85048, 0.98004], rel=3e-4)
    assert rival.params == pytest.approx([2.41417, 0.97912, 0.62466, 2.16010, 3.42245, 0.37534], abs=1e-5)
    assert saddle.params == pytest.approx([2.62816, 0.96783, 0.54308, 1.69273, 2.96727, 0.45692], abs=1e-5)
    assert best.stderr == pytest.approx([0.988, 0.066, 0.090, 0.141, 0.298, 0.090], abs=1e-3)
    assert np.isnan(saddle.stderr).all()
    assert fit.lives[[0, 2]].ravel() == pytest.approx([0.08795, 0.49145, 0.17275, 0.46421], abs=1e-5)
    assert [test.value for test in fit.tests] == pytest.approx([0.04028, 0.05493], abs=1e-5)
    assert sum(root.kind == "maximum" for root in fit.findings.roots) > 30


def test_standard_errors_at_the_rival_agree_with_a_numerical_hessian():
    # The thesis's Table 2.4 differs from this Hessian by up to 1.5%.
    x, pdf = load("example:perera-1").observations.lower, stats.weibull_min.pdf

    def loglik(p):
        return np.log(p[2] * pdf(x, p[0], scale=p[1]) + (1 - p[2]) * pdf(x, p[3], scale=p[4])).sum()

    published = np.array([2.41417, 0.97912, 0.62466, 2.16010, 3.42245])
    hessian = numerical_gradient(lambda p: numerical_gradient(loglik, p, 1e-4), published, 1e-4)
    rival = evidence("example:perera-1", components=2).findings.roots[2]
    assert rival.stderr[:5] == pytest.approx(np.sqrt(np.diag(np.linalg.inv(-hessian))), rel=1e-3)


@pytest.mark.slow
def test_perera_2_under_both_rules():
    fit = evidence("example:perera-2", components=2)
    assert fit.verdict == "unreliable"
    assert logliks(fit, spurious=True)[:2] == pytest.approx([-160.50718, -163.44902], abs=1e-5)
    assert logliks(fit)[:3] == pytest.approx([-168.9817, -169.2428, -169.3171], abs=1e-4)
    assert logliks(fit, "saddle")[0] == pytest.approx(-169.3764, abs=1e-4)
    assert chosen(fit).loglik == pytest.approx(-168.9817, abs=1e-4)
    largest = evidence("example:perera-2", components=2, rule="largest")
    assert (largest.chosen, largest.verdict) == (1, "unreliable")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "components", "loglik", "params"),
    [
        ("faithful", "normal", 2, -1034.0017, None),
        ("acidity", "normal", 2, -184.6447, None),
        ("galaxies", "normal", 3, -203.1792, None),
        ("galaxies", "normal", 4, -197.4538, None),
        ("aarset", "weibull", 2, -212.9323, None),
        ("armature-bars", "weibull", 2, -274.7710, None),
        ("shock-absorber", "weibull", 1, -123.9954, None),
        ("shock-absorber", "lognormal", 1, -124.6085, None),
        ("bearing-cage", "weibull", 1, -76.4369, [2.03532, 11792.2]),
        ("turbine-wheel", "weibull", 1, -189.2872, None),
        ("turbine-cracks", "weibull", 1, -309.6312, [1.48477, 2182.00]),
        ("oxford", "gev-max", 1, -228.8965, None),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_field_data(name, model, components, loglik, params, seed):
    root = chosen(evidence(field(name), model, components, seed))
    assert root.loglik == pytest.approx(loglik, abs=1e-4)
    if params:
        assert root.params == pytest.approx(params, rel=1e-5)


def test_acidity_has_a_rival():
    fit = evidence(field("acidity"), "normal", 2)
    assert fit.verdict == "ambiguous"
    assert fit.findings.roots[fit.rivals[0] - 1].loglik == pytest.approx(-187.2345, abs=1e-4)


def test_the_group_of_three_galaxies_is_real():
    fit = evidence(field("galaxies"), "normal", 3)
    assert fit.chosen == 1
    assert "3.0 failures: few" in fit.flags[0].note


@pytest.mark.parametrize(
    ("path", "loglik", "params"),
    [
        (hard("huge-values"), -289.4229, [85.2185, 4.22098e9]),
        (hard("decades"), -20.2756, [0.504587, 415.633]),
        (FILES / "layouts" / "clean.csv", -55.6264, [1.58501, 1066.16]),
    ],
)
def test_one_weibull(path, loglik, params):
    fit = evidence(path)
    assert (fit.verdict, len(fit.findings.roots)) == ("clear", 1)
    assert chosen(fit).loglik == pytest.approx(loglik, abs=1e-4)
    assert chosen(fit).params == pytest.approx(params, rel=1e-5)


def test_a_collapse_on_a_tie_is_no_root():
    fit = evidence(hard("ties"), components=2)
    assert chosen(fit).loglik == pytest.approx(-179.5305, abs=1e-4)
    unbounded = fit.findings.attempts.outcome == Outcome.UNBOUNDED
    assert unbounded.any()
    assert not fit.findings.reached[unbounded].any()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("one-value", "All values are equal"),
        ("no-failures", "no failures"),
        ("last-one-fails", "shape grows without"),
    ],
)
def test_no_maximum(name, cause):
    fit = evidence(hard(name))
    assert (fit.verdict, fit.chosen, fit.findings.roots) == ("no-maximum", None, [])
    assert cause in fit.advice


@pytest.mark.parametrize(
    ("name", "model", "loglik", "params"),
    [
        ("alloy-t7987", "weibull3", -363.9360, {"threshold": 92.995}),
        ("glass-fibre", "weibull3", -14.2853, {"threshold": -1.5934, "shape": 11.856}),
        ("portpirie", "gev-max", 4.33906, {"xi": -0.0501}),
        ("insulating-fluid", "power-law", -160.8202, {"m": 17.8697, "shape": 0.83383}),
    ],
)
def test_field_data_beyond_mixtures(name, model, loglik, params):
    fit = evidence(field(name), model)
    assert chosen(fit).loglik == pytest.approx(loglik, abs=1e-4)
    found = dict(zip(fit.names, chosen(fit).params, strict=True))
    assert {name: found[name] for name in params} == pytest.approx(params, rel=1e-4, abs=1e-4)


# The GEV's loc, scale, k and log-likelihood; the Gumbel's log-likelihood; and Hirose's Table 2 for the
# three-parameter law that has a maximum.
EPOXY = {
    1: ([27.85661, 0.79060, -0.15261], -28.67165, -28.979, [6.553, 5.181, 33.037]),
    2: ([28.33137, 1.37754, 0.22080], -35.37474, -36.446, [4.529, 6.239, 22.092]),
    3: ([27.97154, 0.95891, 0.18984], -28.65169, -29.165, [5.267, 5.051, 22.921]),
    4: ([28.03203, 0.77834, -0.08111], -27.44415, -27.613, [12.329, 9.596, 37.628]),
    5: ([28.24803, 0.98214, 0.20787], -28.82357, -29.503, [4.811, 4.725, 23.523]),
}


@pytest.mark.parametrize("case", EPOXY)
def test_epoxy_under_four_models(case):
    params, loglik, gumbel, table_2 = EPOXY[case]
    data = f"example:epoxy-{case}"
    assert chosen(evidence(data, "gev-min")).params == pytest.approx(params, abs=1e-5)
    assert chosen(evidence(data, "gumbel-min")).loglik == pytest.approx(gumbel, abs=5e-4)
    has, lacks = (evidence(data, model) for model in ("weibull3", "frechet3")[:: 1 if params[2] > 0 else -1])
    assert (has.verdict, chosen(has).loglik) == ("clear", pytest.approx(loglik, abs=1e-5))
    assert chosen(has).params == pytest.approx(table_2, abs=2e-3)
    assert (lacks.verdict, lacks.findings.roots) == ("no-maximum", [])
    level = re.search(r"Gumbel limit \(log-likelihood (\S+)\). Fit gumbel-min", lacks.advice)[1]
    assert float(level) == pytest.approx(gumbel, abs=5.5e-4)


@pytest.mark.parametrize("model", ["weibull3", "gev-min"])
def test_the_corner(model):
    fit, x = evidence(hard("corner"), model), np.loadtxt(hard("corner"), skiprows=1)
    exponential = stats.expon.logpdf(x, *stats.expon.fit(x)).sum()
    assert fit.verdict == "no-maximum"
    assert "shape 1 corner" in fit.advice
    assert f"first failure (log-likelihood {exponential:.4f})" in fit.advice


@pytest.mark.slow
@pytest.mark.parametrize(
    ("groups", "loglik", "params"),
    [
        (1, -1147.47746, [2.12446, 0.41481, 38.3314]),
        (2, -1055.38691, [5.04922, 2.81313, 27.4716, 0.26587, 0.48547, 0.86394, 0.51453]),
    ],
)
def test_cables(groups, loglik, params):
    root = chosen(evidence("example:cables-simulated", "power-law", groups))
    assert root.loglik == pytest.approx(loglik, abs=1e-5)
    assert root.params == pytest.approx(params, rel=3e-5)


@pytest.mark.parametrize("solver", ["safeguarded", "em"])
@pytest.mark.parametrize(
    ("known", "loglik", "params"),
    [({"shape": 2}, -320.00548, [2, 2.85076, 0.28068]), ({}, -319.70958, [2.15980, 2.92262, 0.29601])],
)
def test_perturbed_weibull(known, loglik, params, solver):
    fix = {"cutoff": 1, **known}
    fit = evidence("example:perturbed-simulated", "perturbed-weibull", fix=fix, solvers=[solver])
    assert chosen(fit).loglik == pytest.approx(loglik, abs=1e-5)
    assert chosen(fit).params == pytest.approx(params, abs=1e-5)
    assert (fit.findings.reached[fit.findings.attempts.solver == solver] == fit.chosen).mean() > 0.9

"""A stored fit's distribution, against SciPy's."""

import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import tracker
from tests.cli import made_up
from tests.support import FILES
from tracker import InputError
from tracker.models.lifetimes import freeze
from tracker.models.request import make_model

ANSWERS = FILES / "answers"
SHARES = np.array([1e-12, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-6])
TAILS = np.array([1e-8, 1e-17, 1e-40, 1e-150])
weibull = made_up.weibull

FAMILIES = [
    ("weibull", [2.5, 30], weibull(2.5, 30)),
    ("weibull", [0.6, 30], weibull(0.6, 30)),
    ("exponential", [30], stats.expon(scale=30)),
    ("lognormal", [1, 1.5], stats.lognorm(1.5, scale=np.e)),
    ("normal", [-4, 2], stats.norm(-4, 2)),
    ("loglogistic", [3, 30], stats.fisk(3, scale=30)),
    ("gamma", [2.5, 30], stats.gamma(2.5, scale=30)),
    ("birnbaum-saunders", [0.7, 30], stats.fatiguelife(0.7, scale=30)),
    ("gen-gamma", [1, 0.5, 0.5], stats.gengamma(4, 1, scale=np.e / 4)),
    ("gumbel-min", [10, 2], stats.gumbel_l(10, 2)),
    ("gumbel-max", [10, 2], stats.gumbel_r(10, 2)),
    ("gev-max", [10, 2, 0.2], stats.genextreme(-0.2, 10, 2)),  # SciPy's c is minus Coles's xi
    ("gev-max", [10, 2, -0.25], stats.genextreme(0.25, 10, 2)),
    ("gev-min", [10, 2, 0.25], stats.weibull_min(4, 2, 8)),
    ("gen-pareto", [2, 0.3], stats.genpareto(0.3, scale=2)),
    ("gen-pareto", [2, -0.25], stats.genpareto(-0.25, scale=2)),
    ("weibull3", [2.5, 30, -7], stats.weibull_min(2.5, -7, 30)),
    ("lognormal3", [1, 0.5, 7], stats.lognorm(0.5, 7, np.e)),
]


def at_point(name, params, components=1):
    model = make_model(name, components)
    return freeze(model.solved, model.inward(np.array([params], dtype=float))[0], {})


def close(expected, rel=1e-7):
    return pytest.approx(expected, rel=rel, abs=0, nan_ok=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # SciPy's own, at infinity
@pytest.mark.parametrize(("name", "params", "law"), FAMILIES, ids=[f"{n}{p}" for n, p, _ in FAMILIES])
def test_each_family(name, params, law):
    ours, (low, high) = at_point(name, params), law.support()
    far = law.isf(TAILS) if high == np.inf else []
    x = np.r_[-np.inf, low - 1, low, law.ppf(SHARES), far, high, high + 1, np.inf]
    assert ours.cdf(x) == close(law.cdf(x))
    # SciPy's log-logistic sf ends at 1e-16, but that law is symmetric in logs.
    assert ours.sf(x) == close(law.cdf(900 / x.clip(0)) if name == "loglogistic" else law.sf(x))
    assert ours.pdf(x) == close(np.where(np.isfinite(x), law.pdf(x), 0))
    q = np.r_[-0.1, 0, SHARES, 1, 1.1]
    assert ours.ppf(q) == close(law.ppf(q))
    assert ours.mean() == close(law.mean(), 1e-5)


@np.errstate(all="ignore")
def test_the_frechet_of_minima_is_a_mirrored_one():
    ours, law = at_point("frechet3", [2.5, 30, 70]), stats.invweibull(2.5, -70, 30)
    x = np.array([-1e9, -100, 40, 65, 71])
    assert (ours.cdf(x), ours.sf(x), ours.pdf(x)) == (
        close(law.sf(-x)),
        close(law.cdf(-x)),
        close(law.pdf(-x)),
    )
    assert ours.ppf(np.array([0, 0.1, 1])) == close(-law.isf([0, 0.1, 1]))
    assert ours.mean() == close(-law.mean(), 1e-5)


@pytest.mark.parametrize(("name", "params"), [("loglogistic", [0.9, 30]), ("gev-max", [10, 2, 1.2])])
def test_a_heavy_tail_has_no_mean(name, params):
    assert at_point(name, params).mean() == np.inf


A, B, C = weibull(0.8, 20), weibull(4, 100), stats.lognorm(0.5, scale=np.exp(5))
STRUCTURES = {
    "mixture(weibull, weibull)": (
        [0.8, 20, 0.3, 4, 100, 0.7],
        lambda x: 0.3 * A.sf(x) + 0.7 * B.sf(x),
        lambda x: 0.3 * A.pdf(x) + 0.7 * B.pdf(x),
    ),
    "mixture(weibull, lognormal)": (
        [0.8, 20, 0.3, 5, 0.5, 0.7],
        lambda x: 0.3 * A.sf(x) + 0.7 * C.sf(x),
        lambda x: 0.3 * A.pdf(x) + 0.7 * C.pdf(x),
    ),
    "competing(weibull, weibull)": (
        [0.8, 20, 4, 100],
        lambda x: A.sf(x) * B.sf(x),
        lambda x: A.pdf(x) * B.sf(x) + B.pdf(x) * A.sf(x),
    ),
    "competing(limited(weibull), weibull)": (
        [0.1, 0.8, 20, 4, 100],
        lambda x: (1 - 0.1 * A.cdf(x)) * B.sf(x),
        lambda x: 0.1 * A.pdf(x) * B.sf(x) + B.pdf(x) * (1 - 0.1 * A.cdf(x)),
    ),
}


@pytest.mark.parametrize("name", STRUCTURES)
@np.errstate(all="ignore")
def test_each_structure(name):
    params, sf, pdf = STRUCTURES[name]
    ours, x = at_point(name, params), np.array([-1, 1e-3, 5, 80, 200, 450, 20_000])
    assert (ours.sf(x), ours.pdf(x)) == (close(sf(x)), close(pdf(x)))
    assert ours.cdf(x) == close(1 - sf(x))
    assert 1 - sf(ours.ppf(SHARES[1:])) == close(SHARES[1:])
    assert ours.ppf(np.array([0.0, 1.0])).tolist() == [0, np.inf]
    assert ours.mean() == close(integrate.quad(sf, 0, np.inf)[0], 1e-5)


def test_scipys_conventions():
    fit = tracker.fit("example:rockette", db="lab.db")
    ours, law = fit.distribution(), weibull(**fit["roots"][0]["params"])
    assert (ours.params, ours.notes) == (fit["roots"][0]["params"], [])
    for given in (0.5, 1, np.nan, -3, [], [0.2, np.nan, 7], np.full((2, 1, 3), 0.4), np.array(0.3), (0, 1)):
        for method in ("cdf", "sf", "pdf", "ppf"):
            found, expected = getattr(ours, method)(given), getattr(law, method)(given)
            assert (type(found), found.shape) == (type(expected), expected.shape)
            assert found == close(expected)
    for size in (None, 0, 3, (2, 3)):
        for state in (int, np.random.RandomState, np.random.default_rng):
            found, expected = ours.rvs(size, state(7)), law.rvs(size, state(7))
            assert (np.shape(found), found) == (np.shape(expected), close(expected))
    assert ours.rvs() != ours.rvs()
    assert stats.kstest(ours.rvs(50_000, 1), law.cdf).pvalue > 0.01


def test_units_that_never_fail():
    fit = tracker.fit(made_up.few_defective(), model="limited(weibull)", starts=4, seed=1)
    share, shape, scale = made_up.chosen(fit)["params"].values()
    ours, law, x = fit.distribution(), weibull(shape, scale), np.array([0, 10, 1e4, np.inf])
    assert (ours.cdf(x), ours.sf(x)) == (close(share * law.cdf(x)), close(1 - share * law.cdf(x)))
    assert ours.pdf(10) == close(share * law.pdf(10))
    assert ours.ppf([share / 2, share * 1.001, 1]) == close([law.median(), np.inf, np.inf])
    assert ours.mean() == np.inf
    assert stats.binomtest(np.isfinite(ours.rvs(4000, 1)).sum(), 4000, share).pvalue > 0.01


@np.errstate(all="ignore")
def test_a_uniform_component():
    model, x = make_model("perturbed-weibull", fix={"cutoff": 2}), np.array([0, 1, 2, 3, 40])
    ours, laws = freeze(model, np.array([2, 1.5, 0.6]), {}), (stats.uniform(0, 2), weibull(2, 1.5))
    for method in ("cdf", "sf", "pdf"):
        assert getattr(ours, method)(x * 1.0) == close(
            [0.6, 0.4] @ np.array([getattr(law, method)(x) for law in laws])
        )
    assert (ours.support, ours.mean()) == ((0, np.inf), close(0.6 + 0.4 * laws[1].mean(), 1e-4))


def test_a_fixed_location():
    fit = tracker.fit([12, 13.5, 11, 17, 10.4, 25], model="exponential", fix={"location": 10})
    ours, law, x = fit.distribution(), stats.expon(10, 28.9 / 6), [9, 10, 15, 900]
    assert (ours.pdf(x), ours.sf(x), ours.ppf(0)) == (close(law.pdf(x), 1e-5), close(law.sf(x), 1e-4), 10)
    assert ours.mean() == close(law.mean(), 1e-5)


def test_a_regression_needs_its_condition():
    regress = {"celsius": "arrhenius", "design": "groups"}
    fit = tracker.fit(made_up.oven_test(), model="lognormal", regress=regress, starts=2)
    intercept, slope, old, sigma = made_up.chosen(fit)["params"].values()
    law = stats.lognorm(sigma, scale=np.exp(intercept + slope * made_up.arrhenius(40) + old))
    ours, x = fit.distribution(at={"celsius": 40, "design": "Old"}), law.ppf(SHARES)
    assert (ours.cdf(x), ours.pdf(x), ours.ppf(SHARES)) == (close(SHARES), close(law.pdf(x)), close(x))
    assert (ours.mean(), ours.ppf(0), ours.sf(np.inf)) == (close(law.mean(), 1e-5), 0, 0)
    for at in (None, {"celsius": 40}, {"celsius": -273, "design": "Old"}):
        with pytest.raises(InputError):
            fit.distribution(at=at)


def test_a_power_law_agrees_with_predict():
    tracker.fit("example:cables-simulated", model="power-law", starts=4, seed=1)
    life, reliability = tracker.predict(1, quantiles=0.1, times=50, covariate=10, method="wald")[:2]
    with warnings.catch_warnings(action="ignore"):
        ours = tracker.distribution(1, covariate=10)
    assert (ours.ppf(0.1), ours.sf(50)) == close((life["estimate"], reliability["estimate"]))


class Life(tracker.Model):
    parameters = {"shape": "positive", "scale": "positive"}

    def guess(self, data):
        return [4, 5]

    def loglik(self, params, data):
        shape, scale = params
        hazard = (data.lower / scale) ** shape
        return data.count @ ((data.lower == data.upper) * np.log(shape * hazard / data.lower) - hazard)

    def cdf(self, params, x):
        return 1 - np.exp(-((x / params[1]) ** params[0]))


class Careless(Life):
    """It takes every unit for a failure, and drops a constant."""

    def loglik(self, params, data):
        hazard = (data.lower / params[1]) ** params[0]
        return data.count @ (np.log(params[0] * hazard) - hazard)


@pytest.mark.parametrize("model", [Life, Careless])
def test_a_users_model(model):
    fit = tracker.fit("example:rockette", model=model, starts=2, seed=1)
    with pytest.raises(InputError, match="--model"):
        fit.distribution()
    ours, law = fit.distribution(model=model), weibull(**fit["roots"][0]["params"])
    x = np.r_[-2, 0, law.ppf([0.001, 0.5, 0.999]), law.isf(TAILS) if model is Life else law.isf(1e-5)]
    assert (ours.sf(x), ours.pdf(x)) == (close(law.sf(x), 1e-6), close(law.pdf(x), 1e-5))
    assert ours.cdf([-np.inf, -2, 5, np.inf]) == close(law.cdf([-np.inf, -2, 5, np.inf]))
    assert (ours.ppf([0, 0.1, 1]), ours.mean()) == (close(law.ppf([0, 0.1, 1])), close(law.mean(), 1e-5))


def test_it_follows_decisions_and_warns_of_doubts():
    fit = tracker.fit("example:perera-1", components=2, seed=1)

    def warned(message, *root):
        with pytest.warns(UserWarning, match=message) as caught:
            found = fit.distribution(*root)
        assert caught[0].filename == __file__
        assert all(note in repr(found) for note in found.notes)
        return found

    assert warned("is ambiguous. Root 3 fits almost as well").ppf(0.1) == close(0.49145, 1e-4)  # Perera
    warned("Root 2 is spurious", 2)
    warned("Root 4 is no maximum", 4)
    tracker.choose(1, 3, reason="a teardown")
    assert warned("ambiguous").ppf(0.1) == close(0.46421, 1e-4)
    tracker.retract(1, reason="the wrong file")
    warned("retracted: the wrong file")
    with pytest.raises(InputError, match="no root 999"):
        fit.distribution(999)


@pytest.mark.parametrize(
    ("data", "options", "time", "said"),
    [
        (ANSWERS / "never-fail.csv", {"components": 2}, 50, r"come from limited\(weibull\)"),
        (ANSWERS / "first-inspection.csv", {"components": 2}, 500, "no chosen root"),
        ([19.5, 19.1, 18.8, 18.5, 18, 17.8, 17, 16, 14, 11, 5], {"model": "weibull3"}, 15, "from gumbel-min"),
        ([1.01, 1.02, 1.05, 1.1, 1.4, 2, 4, 10], {"model": "weibull3"}, 3, "threshold fixed"),
    ],
)
def test_where_an_edge_wins_it_answers_as_in_predict(data, options, time, said):
    fit = tracker.fit(data, **options, starts=10, seed=1)
    with pytest.warns(UserWarning, match=said):
        ours = fit.distribution()
    (row,) = tracker.predict(1, times=time, method="profile", side="lower")
    assert (ours.root, ours.model, ours.sf(time)) == (None, row["model"], close(row["estimate"]))


@pytest.mark.parametrize(
    ("fix", "said"), [({}, "no chosen root"), ({"shape": 2}, "No unit of fit 1 has failed")]
)
def test_without_an_estimate_there_is_none(fix, said):
    with pytest.raises(InputError, match=said):
        tracker.fit(ANSWERS / "zero-failures.csv", fix=fix).distribution()


def test_a_result_finds_its_database_from_another_folder(monkeypatch, tmp_path):
    fit = tracker.fit([3.1, 4.6, 5.6, 6.8])
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert fit.distribution().params["shape"] == pytest.approx(4.31300, abs=1e-5)

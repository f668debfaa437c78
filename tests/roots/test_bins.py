"""Large data are searched in bins. The search of all the data, from the same seed, is the standard."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.inference.support import with_quick
from tests.support import searched
from tracker.batches.planning.plan import FitPlan
from tracker.data import bins
from tracker.data.observations import Observations
from tracker.fitting.evidence import gather
from tracker.models.request import make_model

N = 3000


@pytest.fixture(autouse=True)
def smaller_than_usual(monkeypatch):
    """The whole search, which is the standard, takes time in proportion."""
    monkeypatch.setattr(bins, "LARGE", N)


def weibull(seed, n, shape, scale):
    return scale * np.random.default_rng(seed).weibull(shape, n)


def ended(x, ends):
    return Observations.of(np.minimum(x, ends), np.where(x <= ends, x, np.inf))


def beside(*group):
    return Observations.of(np.r_[weibull(1, N, 2, 100), *group])


def heaped(seed):
    """A fifth of the values are rounded up to one of dozens of heaps, and a tight group lies between two."""
    rng = np.random.default_rng(seed)
    x = rng.permutation(np.r_[100 * rng.weibull(2, 6300), 25 * rng.weibull(4, 230)])
    x[:1200] = np.ceil(x[:1200] / 5) * 5
    return np.r_[x, rng.normal(82.3, 0.002, 22)]


TWO = np.r_[weibull(1, N // 2, 2, 3), weibull(2, N // 2, 3, 0.9)]
MORE = np.r_[TWO, weibull(3, N // 4, 2, 3)]  # failures and survivors each need their own bins
CASES = {
    "two groups": (Observations.of(TWO), "weibull", 2),
    "three early failures": (beside(weibull(2, 3, 8, 0.01)), "weibull", 2),
    "twelve late ones": (beside(weibull(2, 12, 30, 900)), "weibull", 2),
    "a narrow group within one bin": (beside(weibull(2, 20, 20000, 80)), "weibull", 2),
    "one group taken for two": (beside(), "weibull", 2),
    "a tied cluster": (beside(np.full(40, 70.0)), "weibull", 2),
    "censored at random": (ended(MORE, np.random.default_rng(3).uniform(0, 6, len(MORE))), "lognormal", 2),
    "a threshold": (Observations.of(1e6 + weibull(4, N, 1.6, 10)), "weibull3", 1),
    "far from zero": (Observations.of(1e4 + np.log(TWO)), "normal", 2),
}


@pytest.mark.parametrize("case", with_quick(CASES, 0))
def test_bins_lead_to_the_verdict_and_the_root_of_the_whole_search(case):
    data, model, components = CASES[case]
    problem = FitPlan(model, components, tests=()).checked().problem(data, 1, 0)
    binned, whole = gather(problem), gather(replace(problem, options=replace(problem.options, bins=False)))
    assert binned.findings.bins < len(data) / 4 and whole.findings.bins is None
    assert (binned.verdict, binned.concerns) == (whole.verdict, whole.concerns)
    assert (binned.chosen is None) == (whole.chosen is None)
    if whole.chosen:
        ours, theirs = (each.findings.roots[each.chosen - 1] for each in (binned, whole))
        assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-4)
        assert ours.params == pytest.approx(theirs.params, rel=1e-5)
        assert ours.stderr == pytest.approx(theirs.stderr, rel=1e-3)
    assert [edge.loglik for edge in binned.edges] == pytest.approx(
        [edge.loglik for edge in whole.edges], abs=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_bins_keep_the_units_and_nearly_the_likelihood(seed):
    rng = np.random.default_rng(seed)
    n, shape, scale = 80_000, rng.uniform(0.5, 8), 10 ** rng.uniform(-6, 9)
    x, seen, count = scale * rng.weibull(shape, n), scale * rng.uniform(0.2, 2, n), rng.integers(1, 50, n)
    left, right = (x < seen) & (rng.random(n) < 0.2), x > seen
    lower, upper = np.select([left, right], [-np.inf, seen], x), np.select([left, right], [seen, np.inf], x)
    data = Observations.of(lower, upper, count, covariate=rng.integers(1, 3, n))
    few = bins.binned(data, 0.0)
    assert few.census == data.census
    law = stats.weibull_min(shape, scale=scale)
    each = np.select([left, right], [law.logcdf(seen), law.logsf(seen)], law.logpdf(x))
    (ours,) = make_model("weibull").likelihood.loglik(np.array([[shape, scale]]), few)
    assert ours == pytest.approx(each @ count, abs=0.2)


def test_data_that_differ_in_more_than_their_values_are_not_binned():
    x = weibull(1, N, 2, 100)
    assert bins.binned(Observations.of(x, entry=x * np.random.default_rng(2).random(N)), 0.0) is None
    assert bins.binned(Observations.of(x, x + 1), 0.0) is None


def test_the_record_says_how_large_data_were_searched(cli):
    fit = tracker.fit(TWO, components=2, seed=1)
    shape1, scale1, weight1, shape2, scale2, weight2 = fit["roots"][0]["params"].values()
    density = weight1 * stats.weibull_min.pdf(TWO, shape1, scale=scale1)
    density += weight2 * stats.weibull_min.pdf(TWO, shape2, scale=scale2)
    assert fit["loglik"] == pytest.approx(np.log(density).sum(), abs=1e-7)
    assert f"run on {fit['search']['bins']:,} weighted rows" in " ".join(cli.text("audit", 1).split())
    attempts = tracker.History().attempts(1)
    assert len(attempts) == fit["search"]["attempts"] > 100
    first = next(each for each in attempts if each["root"] == 1)
    trace = cli.json("trace", 1, first["attempt"])
    assert [trace[0]["stage"], trace[-1]["stage"]] == ["bins", "safeguarded"]
    assert trace[-1]["loglik"] == pytest.approx(fit["loglik"], abs=1e-6)
    assert tracker.replay(1)["agrees"]
    assert not tracker.check()["problems"]
    assert "bins" not in tracker.fit(TWO, starts=3)["search"]


@np.errstate(over="ignore")
def with_the_group(x):
    """The log-likelihood of a rough fit that has a component on that group."""
    shape, _, scale = stats.weibull_min.fit(x, floc=0)
    group = stats.gumbel_l.logpdf(np.log(x), np.log(82.301), 1 / 45_000) - np.log(x)
    rest = stats.weibull_min.logpdf(x, shape, scale=scale)
    return np.logaddexp(np.log(22 / len(x)) + group, np.log1p(-22 / len(x)) + rest).sum()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(7))
def test_heaps_do_not_hide_a_tight_group(seed):
    findings, best = searched(Observations.of(x := heaped(seed)), components=2)
    assert findings.bins
    assert best.loglik > with_the_group(x)


@pytest.mark.parametrize("seed", with_quick(range(8), 0))
def test_a_group_that_fills_most_of_its_bin_is_found(seed):
    scale = 45 + 10 * seed
    x = np.r_[weibull(seed, 5600, 2, 100), weibull(seed + 100, 50, 400, scale)]
    findings, best = searched(Observations.of(x), components=2)
    broad = np.log(5600 / 5650) + stats.weibull_min.logpdf(x, 2, scale=100)
    with np.errstate(over="ignore"):
        narrow = np.log(50 / 5650) + stats.weibull_min.logpdf(x, 400, scale=scale)
    assert findings.bins
    assert best.loglik > np.logaddexp(broad, narrow).sum()

"""Resamples of data with limits, inspections, withdrawals and many units are observed as those data were."""

import numpy as np
import pytest
from scipy import stats

from tests.cli.made_up import weibull
from tests.inference.support import as_recorded
from tests.inference.test_field_resamples import as_often, pooled, resamples
from tracker import InputError, limits
from tracker.data.observations import Observations
from tracker.inference.bootstrap import draw
from tracker.inference.schemes import scheme_of
from tracker.models.request import make_model

LAW = weibull(2, 100)
RNG = np.random.default_rng


def lives(n):
    return LAW.rvs(n, random_state=RNG(7))


def bounds(samples):
    return pooled(samples, "lower").clip(0), pooled(samples, "upper")


def plain(data, count):
    return draw(make_model("weibull"), np.array([2.0, 100.0]), data, count, RNG(1))


def found_at_visits(life, visits):
    visits = np.c_[np.zeros(len(life)), visits, np.full(len(life), np.inf)]
    unit, visit = np.arange(len(life)), (visits < life[:, None]).sum(axis=1)
    return visits[unit, visit - 1], visits[unit, visit]


@pytest.mark.parametrize("below", [-np.inf, 0])
def test_a_detection_limit(below):
    x = lives(80)
    lower, upper = bounds(resamples(Observations.of(np.where(x < 60, below, x), np.maximum(x, 60))))
    hidden = lower < upper
    assert set(upper[hidden]) == {60}
    assert lower[hidden].max() <= 0 < 60 < lower[~hidden].min()
    assert as_often(hidden, LAW.cdf(60))


def test_two_detection_limits_are_each_used_as_often():
    x, limit = lives(3000), np.resize([40.0, 40.0, 90.0], 3000)
    data = Observations.of(np.where(x < limit, -np.inf, x), np.maximum(x, limit))
    lower, upper = bounds(resamples(data, count=10))
    shares = [np.mean((lower < upper) & (upper == each)) for each in (40, 90)]
    assert shares == pytest.approx([2 / 3 * LAW.cdf(40), LAW.cdf(90) / 3], abs=0.02)


def test_units_with_their_own_inspections():
    visits = np.cumsum(RNG(2).uniform(5, 60, (1000, 20)), axis=1)
    data = Observations.of(*found_at_visits(lives(1000), visits))
    lower, upper = bounds(resamples(data, count=10))
    # A life falls in a gap in proportion to its width: E[w^2] / E[w] for a uniform w.
    assert np.mean((upper - lower)[lower > 0]) == pytest.approx(32.5 + 55**2 / 12 / 32.5, rel=0.05)
    assert np.mean(lower + upper) / 2 == pytest.approx(LAW.mean(), rel=0.03)


def test_exact_values_among_intervals_keep_their_share():
    x, timed = np.sort(lives(120)), np.arange(120) % 3 == 0
    cell = np.ceil(x / 50) * 50
    lower, upper = bounds(resamples(Observations.of(np.where(timed, x, cell - 50), np.where(timed, x, cell))))
    assert np.mean(lower == upper) == pytest.approx(1 / 3, abs=0.03)
    assert set((upper - lower)[lower < upper]) == {50}
    assert stats.kstest(lower[lower == upper], LAW.cdf).pvalue > 0.001


def test_withdrawals_at_inspections():
    x, end = lives(4000), np.resize([50.0, 100.0, 150.0, 150.0], 4000)
    cell = np.ceil(x / 50) * 50
    data = Observations.of(np.where(x > end, end, cell - 50), np.where(x > end, np.inf, cell))
    lower, upper = bounds(resamples(data, count=10))
    assert set(upper) == {50, 100, 150, np.inf}
    withdrawn = [np.mean(np.isinf(upper) & (lower == each)) for each in (50, 100, 150)]
    assert withdrawn == pytest.approx([0.25, 0.25, 0.5] * LAW.sf([50, 100, 150]), abs=0.012)


def test_each_stress_is_censored_at_its_own_end_though_the_harsher_ran_longer():
    stress, end = np.resize([0.0, 1.0], 80), np.resize([60.0, 110.0], 80)
    x = lives(80) * np.exp(-0.1 * stress)
    data = Observations.of(np.minimum(x, end), np.where(x > end, np.inf, x), covariates={"stress": stress})
    samples = resamples(data, "lognormal", (4.4, -0.1, 0.6), regress={"stress": "linear"})
    (lower, upper), stress = bounds(samples), np.concatenate([each.covariates["stress"] for each in samples])
    for level, last in ((0, 60), (1, 110)):
        own = stress == level
        assert set(lower[own & np.isinf(upper)]) == {last} == {lower[own].max()}
        assert as_often(np.isinf(upper[own]), stats.norm.sf(np.log(last), 4.4 - 0.1 * level, 0.6))


def test_late_entrants_watched_for_a_while_but_only_up_to_an_age():
    entry = np.linspace(1, 100, 90)
    x, end = np.hypot(entry, lives(90)), np.minimum(entry + 70, 130)
    samples = resamples(Observations.of(np.minimum(x, end), np.where(x > end, np.inf, x), entry=entry))
    (lower, upper), entry = bounds(samples), pooled(samples, "entry")
    end = np.minimum(entry + 70, 130)
    assert lower[np.isinf(upper)] == pytest.approx(end[np.isinf(upper)])
    assert as_often(np.isinf(upper), LAW.sf(end) / LAW.sf(entry))


def test_counts_of_a_billion_units_are_multinomial():
    edges = np.array([0, 40, 80, 120, 160, np.inf])
    expected = 1e9 * np.diff(LAW.cdf(edges))
    samples = plain(Observations.of(edges[:-1], edges[1:], expected.round()), 300)
    counts = np.array([sample.count for sample in samples])
    pearson = ((counts - expected) ** 2 / expected).sum(axis=1)
    assert stats.kstest(pearson, stats.chi2(4).cdf).pvalue > 0.001


def test_a_few_failures_among_a_billion_units():
    end = LAW.ppf(3e-8)
    x = end * np.arange(1, 31) / 31
    samples = plain(Observations.of([*x, end], [*x, np.inf], [*[1] * 30, 10**9 - 30]), 200)
    assert {sample.units for sample in samples} == {10**9}
    failures = np.array([sample.failures for sample in samples])
    assert [failures.mean(), failures.var()] == pytest.approx([30, 30], rel=0.25)
    times = np.concatenate([sample.lower[sample.kinds["exact"]] for sample in samples])
    assert stats.kstest(LAW.cdf(times) / 3e-8, "uniform").pvalue > 0.001


def test_the_resamples_of_bounds_are_never_rounded():
    data = Observations.of(np.ceil(lives(200) / 20) * 20 - 10)
    for sample in plain(data, 3):
        assert sample.complete
        assert len(sample) == 200
    values = np.linspace(1.2345, 200, 200)
    assert np.array_equal(as_recorded(data, values, RNG(1)), [values, values])


def test_a_resample_with_too_many_distinct_values_is_refused():
    with pytest.raises(InputError, match="distinct values"):
        scheme_of(Observations.of([10, 20, 30], count=[limits.RESAMPLED_UNITS, 1, 1]))

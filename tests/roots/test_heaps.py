"""Values that are only partly rounded lie in heaps. A heap and its chance neighbours are no group."""

import numpy as np
import pytest
from scipy import stats

from tests.support import evidence
from tracker.data.observations import Observations
from tracker.models.request import make_model


def partly_rounded(seed, *group):
    rng = np.random.default_rng(seed)
    x = np.r_[100 * rng.weibull(2, 900), 200 * rng.weibull(5, 60)]
    rounded = rng.random(len(x)) < 0.3
    x[rounded] = np.maximum(20, np.round(x[rounded] / 20) * 20)
    return np.r_[x, *group]


def narrow_maxima(fit):
    pairs = zip(fit.findings.roots, fit.flags, strict=True)
    return [
        (root, flag)
        for root, flag in pairs
        if root.kind == "maximum" and min(each.spread for each in root.supports) < 0.02
    ]


@pytest.mark.parametrize("seed", [4, 11])  # in which chance puts a few values close to a heap
def test_a_maximum_on_a_heap_is_spurious(seed):
    fit = evidence(Observations.of(partly_rounded(seed)), components=2)
    found = narrow_maxima(fit)
    assert max(min(each.failures for each in root.supports) for root, _ in found) > 15
    assert all(flag.spurious for _, flag in found)
    assert fit.verdict != "clear"


@pytest.mark.slow
def test_a_tight_group_stays_regular_though_it_is_rounded():
    group = np.round(np.random.default_rng(5).normal(90, 0.15, 50), 1)
    fit = evidence(Observations.of(partly_rounded(1, group)), components=2)
    (root, flag), *_ = narrow_maxima(fit)
    assert (root.params[[1, 4]][root.params[[0, 3]].argmax()], flag.spurious) == (
        pytest.approx(90, abs=0.2),
        False,
    )


def test_the_gain_counts_the_heaviest_tie_once():
    x = np.r_[np.linspace(1, 9, 30), [5.01] * 12, [4.99] * 2]
    narrow, broad = 0.2 * stats.norm.pdf(x, 5, 0.05), 0.8 * stats.norm.pdf(x, 5, 2.5)
    share, once = narrow / (narrow + broad), np.r_[0:31, 42:44]
    weight = share[once].sum() / share.sum()
    expected = np.log1p(weight * narrow / broad)[once].sum() - share[once].sum()
    point = np.array([[5, 0.05, 0.2, 5, 2.5, 0.8]])
    failures, gains = make_model("normal", 2).likelihood.failures_and_gains(point, Observations.of(x))
    assert (failures[0, 0], gains[0, 0]) == pytest.approx((share.sum(), expected))

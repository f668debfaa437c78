"""The likelihood-ratio test of whether groups differ: a fit for each, against one for them all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference.bootstrap import ResampleFits, draw
from tracker.inference.fitted import Fitted, Landscape
from tracker.inference.schemes import scheme_of
from tracker.roots.rounds import Spread

AMPLE = 100  # with so many failures in each group, the chi-squared law serves for a model of one component
RESAMPLES, MIXTURE_RESAMPLES = 999, 199
CHUNK = 100  # resamples in one task


class Comparison(NamedTuple):
    """The result of the test. The last two fields are None if there was no bootstrap."""

    statistic: float
    freedom: int
    asymptotic: float  # the p-value by the chi-squared law
    bootstrap: float | None = None  # the p-value by the bootstrap
    resamples: int | None = None  # the number of resamples in which every likelihood has a top


def _top(fitted: Fitted) -> float:
    """Return the log-likelihood of a fit's top. With no failures it rises to 0 as life grows."""
    if not fitted.data.failures:
        return 0.0
    if fitted.landscape is None:
        raise InputError("the likelihood of some group, or of them all, has no top")
    return fitted.landscape.top.loglik


def _tops(landscape: Landscape, samples: Sequence[Observations], rng: np.random.Generator) -> Floats:
    failed = np.array([each.failures > 0 for each in samples])
    return np.where(failed, ResampleFits(landscape, samples, rng).loglik, 0.0)


@np.errstate(all="ignore")
def _ratios(
    whole: Landscape, groups: Sequence[Observations], count: int, seed: np.random.SeedSequence
) -> Floats:
    """Draw each group, as it was observed, at the top of the pooled fit, and return the statistics."""
    rng, (model, params, _) = np.random.default_rng(seed), whole.top
    drawn = [draw(model, params, data, count, rng) for data in groups]
    apart = sum(_tops(whole, samples, rng) for samples in drawn)
    return 2 * (apart - _tops(whole, [Observations.joined(each) for each in zip(*drawn, strict=True)], rng))


def _null(whole: Fitted, groups: Sequence[Fitted], seed: np.random.SeedSequence, spread: Spread) -> Floats:
    """Return the bootstrap distribution of the statistic, which is empty if the groups cannot be resampled."""
    data = [whole.model.view(each.data) for each in groups]
    try:
        for each in data:
            scheme_of(each)
    except InputError:
        return np.empty(0)
    total = RESAMPLES if whole.model.components == 1 else MIXTURE_RESAMPLES
    counts = [min(CHUNK, total - first) for first in range(0, total, CHUNK)]
    calls = [(whole.landscape, data, *each) for each in zip(counts, seed.spawn(len(counts)), strict=True)]
    ratios = np.concatenate(list(spread(_ratios, calls)))
    return ratios[np.isfinite(ratios)]


def compare(
    whole: Fitted, groups: Sequence[Fitted], seed: np.random.SeedSequence, spread: Spread
) -> Comparison:
    """Test the pooled fit, `whole`, against the separate fits of its `groups`.

    The p-value comes from the chi-squared law, and also from the bootstrap unless failures are ample or the
    data cannot be resampled. Raises `InputError`, with a clause that says why, if there can be no test.
    """
    statistic = max(0.0, 2 * (sum(map(_top, groups)) - _top(whole)))
    freedom = sum(each.model.parameters.free for each in groups) - whole.model.parameters.free
    if freedom < 1:
        raise InputError("one fit for them all has as many parameters as those of the groups")
    found = Comparison(statistic, freedom, float(chdtrc(freedom, statistic)))
    ample = whole.model.components == 1 and min(each.data.failures for each in groups) >= AMPLE
    if ample or not whole.data.failures or not whole.model.has_cdf:
        return found
    if not len(null := _null(whole, groups, seed, spread)):
        return found
    return found._replace(
        bootstrap=float(((null >= statistic - 1e-6).sum() + 1) / (len(null) + 1)), resamples=len(null)
    )

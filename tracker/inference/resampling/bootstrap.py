"""The parametric bootstrap: resamples drawn at a point, observed as the data were, and measured."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference.fitted import Fitted, Spread
from tracker.inference.landscape import FRESH_STARTS, Landscape, Peak, Survey
from tracker.inference.resampling.drawing import draw
from tracker.inference.resampling.schemes import scheme_of
from tracker.inference.testing import edf

LARGER_STARTS = 10  # random ones for the larger model of a likelihood-ratio test
CHUNK = 100  # resamples
VALUES = 100  # in a resample, beyond which a chunk has fewer

# From resamples to a row of values for each.
Measure = Callable[[Sequence[Observations], np.random.Generator], Floats]


@np.errstate(all="ignore")
def _chunk(
    peak: Peak, data: Observations, measure: Measure, count: int, seed: np.random.SeedSequence
) -> Floats:
    rng = np.random.default_rng(seed)
    return measure(draw(peak.model, peak.params, data, count, rng), rng)


def measured(
    peak: Peak,
    data: Observations,
    measure: Measure,
    resamples: int,
    seed: np.random.SeedSequence,
    stream: int,
    spread: Spread,
    most: int = CHUNK,
) -> Floats:
    """The rows of all the chunks, which depend on the problem alone. Each `stream` of a seed has other resamples."""
    size = max(1, min(most, most * VALUES // scheme_of(data).size))  # which refuses before any work
    counts = [min(size, resamples - first) for first in range(0, resamples, size)]
    keys = ((*seed.spawn_key, 0, stream, chunk) for chunk in range(len(counts)))
    seeds = (np.random.SeedSequence(seed.entropy, spawn_key=key) for key in keys)
    calls = [(peak, data, measure, count, own) for count, own in zip(counts, seeds, strict=True)]
    parts = [part for part in spread(_chunk, calls) if len(part)]
    if not parts:
        raise InputError(f"None of {resamples} resamples has a maximum: the data are too few for this model.")
    return np.concatenate(parts)


def _statistics(
    fitted: Fitted, root: int, samples: Sequence[Observations], rng: np.random.Generator
) -> Floats:
    model, known = fitted.working, fitted.points(dict.fromkeys([root, *fitted.contenders]))
    fresh = FRESH_STARTS if model.components > 1 else 1
    starts = [
        np.concatenate([model.starts.covering(known, s), model.starts.random(s, fresh, rng)]) for s in samples
    ]
    params, loglik = fitted.chooser.choose(samples, starts)
    return np.array(
        [edf.statistics(model, params[i], samples[i]) for i in np.flatnonzero(np.isfinite(loglik)).tolist()]
    )


def edf_statistics(
    fitted: Fitted, root: int, resamples: int, seed: np.random.SeedSequence, spread: Spread
) -> Floats:
    """A row for each resample that has a root to choose."""
    measure = partial(_statistics, fitted, root)
    return measured(fitted.peak(root), fitted.data, measure, resamples, seed, root, spread)


def _ratios(
    smaller: Landscape, larger: Landscape, samples: Sequence[Observations], rng: np.random.Generator
) -> Floats:
    null, model = Survey(smaller, samples, rng), larger.branches[0].model
    own, grows = null.summits[0], model.starts.precursor(larger.data)
    grown = (
        grows and grows.model and grows.model.parameters.names == smaller.branches[0].model.parameters.names
    )

    def more(position: int, sample: Observations) -> Floats:
        fewer = own.params[(own.owner == position) & own.regular][:1]
        warm = model.starts.one_more(fewer, sample).values() if grown and len(fewer) else ()
        return np.concatenate(
            [*warm, model.starts.estimates(sample), model.starts.random(sample, LARGER_STARTS, rng)]
        )

    gain = Survey(larger, samples, rng, more).loglik - null.loglik
    return 2 * gain[np.isfinite(null.loglik)].clip(0)[:, None]


def likelihood_ratios(
    smaller: Landscape, larger: Landscape, resamples: int, seed: np.random.SeedSequence, spread: Spread
) -> Floats:
    """Of the two tops. The larger model gets the default search's probes, lest the data had a better search."""
    return measured(smaller.top, smaller.data, partial(_ratios, smaller, larger), resamples, seed, 0, spread)[
        :, 0
    ]

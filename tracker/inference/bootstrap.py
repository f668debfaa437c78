"""The parametric bootstrap: resamples drawn at a root, observed as the data were, and fitted again."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference import edf
from tracker.inference.fitted import Fitted, Spread
from tracker.inference.resampling import draw
from tracker.inference.schemes import scheme_of
from tracker.models.model import Model

FRESH_STARTS = 4  # for a mixture; one for other models
LARGER_STARTS = 10  # random ones for the larger model of a likelihood-ratio test
CHUNK_UNITS = 10_000

# From resamples and their chosen roots, with the log-likelihoods, to a row of values for each.
Measure = Callable[[Sequence[Observations], Floats, Floats, np.random.Generator], Floats]


@np.errstate(all="ignore")
def _chunk(fitted: Fitted, root: int, measure: Measure, count: int, seed: np.random.SeedSequence) -> Floats:
    model, rng = fitted.working, np.random.default_rng(seed)
    known = fitted.points(dict.fromkeys([root, *fitted.contenders]))
    samples = draw(model, known[0], fitted.data, count, rng)
    fresh = FRESH_STARTS if model.components > 1 else 1
    starts = [
        np.concatenate([model.starts.covering(known, s), model.starts.random(s, fresh, rng)]) for s in samples
    ]
    params, loglik = fitted.chooser.choose(samples, starts)
    found = np.flatnonzero(np.isfinite(loglik))
    return (
        measure([samples[i] for i in found], params[found], loglik[found], rng)
        if found.size
        else np.empty((0, 0))
    )


def replicates(
    fitted: Fitted, root: int, measure: Measure, resamples: int, seed: np.random.SeedSequence, spread: Spread
) -> Floats:
    """A row for each resample that has a root to choose. The chunks depend on the problem alone."""
    scheme_of(fitted.data)  # to refuse before any work
    size = max(1, min(100, CHUNK_UNITS // fitted.data.units))
    counts = [min(size, resamples - first) for first in range(0, resamples, size)]
    keys = ((*seed.spawn_key, 0, root, chunk) for chunk in range(len(counts)))
    seeds = (np.random.SeedSequence(seed.entropy, spawn_key=key) for key in keys)
    calls = [(fitted, root, measure, count, own) for count, own in zip(counts, seeds, strict=True)]
    parts = [part for part in spread(_chunk, calls) if len(part)]
    if not parts:
        raise InputError(f"None of {resamples} resamples has a maximum: the data are too few for this model.")
    return np.concatenate(parts)


def _statistics(model: Model, samples: Sequence[Observations], params: Floats, *_: object) -> Floats:
    return np.array([edf.statistics(model, row, sample) for row, sample in zip(params, samples, strict=True)])


def edf_statistics(fitted: Fitted) -> Measure:
    return partial(_statistics, fitted.working)


def _ratios(
    larger: Fitted, samples: Sequence[Observations], params: Floats, loglik: Floats, rng: np.random.Generator
) -> Floats:
    model = larger.working
    starts = [
        np.concatenate(
            [
                *model.starts.one_more(row[None], s).values(),
                model.starts.estimates(s),
                model.starts.random(s, LARGER_STARTS, rng),
            ]
        )
        for row, s in zip(params, samples, strict=True)
    ]
    # Where the larger model has no root to choose, it gains nothing.
    return np.nan_to_num(2 * (larger.chooser.choose(samples, starts)[1] - loglik)).clip(0)[:, None]


def likelihood_ratios(larger: Fitted) -> Measure:
    """The larger model gets the default search's probes, lest the data's ratio come from a better search."""
    return partial(_ratios, larger)

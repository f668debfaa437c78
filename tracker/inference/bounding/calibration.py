"""Critical values for the signed root of the likelihood ratio, from a bootstrap at the top.

Jeng and Meeker, "Comparisons of approximate confidence interval procedures for type I censored data".
"""

from collections.abc import Sequence
from functools import partial
from math import ceil

import numpy as np
from scipy.special import gammainccinv

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.inference.bounding.targets import Target
from tracker.inference.landscape import Landscape, Survey, held_to, standing
from tracker.models import factors
from tracker.models.model import Model

MANY = 500  # failures in each component, from which the normal law is nearer the truth than 999 resamples are
VERY_MANY = 10_000  # failures in all, from which that holds beside a rival or an edge too
DEPTH = 6.0  # below a resample's top, to which its other summits are starts for the constrained climb
SUMMITS = 3
EMPTY = 0.2  # of the tail: the share of resamples with no failure from which they cut it short
BEARS = 0.4  # the correlation of a part's failures with a signed root, from which its target rests on them
CONDITIONS = 50  # beyond which a covariate is a measurement, and its values are no parts of a test
CHUNK = 250  # resamples: many, since the last slow climbs cost as much for few


def needless(landscape: Landscape, regular: bool) -> bool:
    """Whether failures are so many that calibration changes nothing. `regular`: large-sample theory holds."""
    (model, params, loglik), data = landscape.top, landscape.data
    alone = sum((branch.loglik > loglik - DEPTH).sum() for branch in landscape.branches) == 1
    counts = [each.failures for each in model.geometry.supports(params[None], data)[0]] or [data.failures]
    return data.failures >= VERY_MANY or (regular and bool(alone) and min(counts) >= MANY)


def _constrained(survey: Survey, targets: Sequence[Target], truth: Floats) -> Floats:
    """With axes (sample, target): the highest log-likelihood at which the target has its true value."""
    landscape, size = survey.landscape, len(survey.samples)
    best = np.full((size, len(targets)), -np.inf)
    for climber, found in zip(survey.climbers, survey.summits, strict=True):
        rank = np.arange(len(found)) - np.searchsorted(found.owner, found.owner)
        near = found[(rank < SUMMITS) & (found.loglik > survey.loglik[found.owner] - DEPTH)]
        starts, owner = near.params, near.owner
        if climber.model is landscape.top.model:  # the true point meets every constraint
            starts, owner = (
                np.r_[starts, np.tile(landscape.top.params, (size, 1))],
                np.r_[owner, np.arange(size)],
            )
        which, owner = np.arange(len(targets)).repeat(len(owner)), np.tile(owner, len(targets))
        ends = held_to(climber, targets, which, truth[which], np.tile(starts, (len(targets), 1)), owner)
        sound = standing(climber, ends, owner, landscape.thresholds)[0]
        np.maximum.at(best, (owner[sound], which[sound]), ends.loglik[sound])
    return best


def _side(target: Target, value: float, model: Model, params: Floats) -> Floats:
    return np.sign(target.gap(model, params, np.full(len(params), value)))


def signed_roots(
    landscape: Landscape, targets: Sequence[Target], samples: Sequence[Observations], rng: np.random.Generator
) -> Floats:
    """With axes (sample, target); positive where the estimate is above the truth, and NaN where it has no top."""
    model, params, _ = landscape.top
    truth = np.array([target.value(model, params[None])[0] for target in targets])
    survey = Survey(landscape, samples, rng)
    # Where every constrained climb ended on a spike, the true point itself is the best that is known.
    at_truth = np.array([model.likelihood.loglik(params[None], sample)[0] for sample in samples])
    held = _constrained(survey, targets, truth)
    held = np.where(np.isfinite(held), held, at_truth[:, None])

    signs = np.column_stack(
        [survey.at_tops(partial(_side, *pair)) for pair in zip(targets, truth, strict=True)]
    )
    return signs * np.sqrt(2 * np.maximum(survey.loglik[:, None] - held, 0.0))


def critical(roots: Floats, tail: float, sign: int) -> float:
    """For the lower (-1) or upper bound that misses with the chance `tail`. A lost resample counts as extreme."""
    ordered = np.sort(np.nan_to_num(-sign * roots, nan=np.inf, posinf=np.inf))
    return max(float(ordered[min(ceil((len(roots) + 1) * (1 - tail) - 1e-9), len(roots)) - 1]), 0.0)


def _failures(model: Model, data: Observations, samples: Sequence[Observations]) -> Floats:
    """With a row for each sample: its failures in all, by each cause, and at each of the data's conditions."""
    conditions = factors.tested(model.factors, data) if model.factors else []
    if len(conditions) > CONDITIONS:
        conditions = []
    rows = []
    for each in samples:
        failed = each.count * ~each.kinds["right"]
        by_cause = [each.surely_failed_by(cause) for cause in range(len(model.causes))]
        by_condition = [
            failed[np.all([each.covariates[column] == value for column, value in at.items()], axis=0)].sum()
            for at in conditions
        ]
        rows.append([each.failures, *by_cause, *by_condition])
    return np.array(rows, dtype=float)


def roots_and_failures(
    landscape: Landscape, targets: Sequence[Target], samples: Sequence[Observations], rng: np.random.Generator
) -> Floats:
    """Each sample's signed roots, and then its counts of failures."""
    counts = _failures(landscape.top.model, landscape.data, samples)
    return np.column_stack([signed_roots(landscape, targets, samples, rng), counts])


def least_for_counts(landscape: Landscape, roots: Floats, counts: Floats, tail: float) -> Floats:
    """For each target, the least critical value where it rests on failures so few that resamples often have none.

    No resample can have fewer, so the signed roots stop short whatever the level. This value gives a Poisson
    mean its exact bound.
    """
    least = np.zeros(roots.shape[1])
    (observed,) = _failures(landscape.top.model, landscape.data, [landscape.data])
    for part in np.flatnonzero((observed > 0) & ((counts == 0).mean(axis=0) >= EMPTY * tail)).tolist():
        seen, mean = observed[part], gammainccinv(observed[part] + 1, tail)
        exact = np.sqrt(2 * (mean - seen - seen * np.log(mean / seen)))
        bears = np.abs(np.corrcoef(counts[:, part], np.nan_to_num(roots).T)[0, 1:]) > BEARS
        least = np.maximum(least, exact * (bears | (part == 0)))
    return least

"""Why the bootstrap W² rejects too seldom on Perera's population 2: each suspect, removed in turn."""

import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.stats import spearmanr

from tracker.arrays import Floats
from tracker.batches.planning.plan import FitPlan
from tracker.data.observations import Observations
from tracker.fitting.assessment import assess
from tracker.inference import edf
from tracker.inference.bootstrap import draw
from tracker.inference.fitted import FRESH_STARTS, Fitted
from tracker.roots.rounds import run_here
from tracker.roots.search import search
from tracker.studies.simulation import Recipe

SAMPLES = int(os.environ.get("SAMPLES", 600))
RESAMPLES = 39
SEED = 7
TRUTH = [1.5, 2, 0.5, 3, 4, 0.5]


class Trial(NamedTuple):
    """Values of W², NaN where there is no root."""

    own: float
    resampled: Floats
    second: Floats  # of one resample of each resample
    climbed: float  # at the root that one climb from the truth reaches
    climbed_resampled: Floats


def tested(
    fitted: Fitted, samples: Sequence[Observations], starts: Sequence[Floats]
) -> tuple[Floats, Floats]:
    params, loglik = fitted.chooser.choose(samples, starts)
    each = zip(params, loglik, samples, strict=True)
    values = [edf.statistics(fitted.working, p, s)[0] if np.isfinite(top) else np.nan for p, top, s in each]
    return params, np.array(values)


@np.errstate(all="ignore")
def trial(sample: int) -> Trial | None:
    data = Recipe("weibull", 2, {}, TRUTH, 100, None, {}, {}, None).draw(SEED, 0, sample, {})
    problem = FitPlan("weibull", 2, tests=()).checked().problem(data, SEED, sample)
    findings = search(problem.model, data, problem.options, problem.seed)
    fitted = assess(problem.model, data, findings, problem.options, problem.seed, run_here).fitted
    if fitted.chosen is None:
        return None
    model, known, rng = fitted.working, fitted.points(fitted.contenders), np.random.default_rng(sample)

    def with_fresh(points: Floats, each: Observations) -> Floats:
        return np.concatenate([points, model.starts.random(each, FRESH_STARTS, rng)])

    first = draw(model, known[0], data, RESAMPLES, rng)
    roots, resampled = tested(fitted, first, [with_fresh(known, each) for each in first])
    roots = roots[np.isfinite(resampled)]
    second = [draw(model, root, data, 1, rng)[0] for root in roots]
    _, twice = tested(
        fitted, second, [with_fresh(root[None], each) for root, each in zip(roots, second, strict=True)]
    )
    near, (climbed,) = tested(fitted, [data], [np.array([TRUTH])])
    again = np.full(RESAMPLES, np.nan)
    if np.isfinite(climbed):
        _, again = tested(fitted, draw(model, near[0], data, RESAMPLES, rng), [near] * RESAMPLES)
    return Trial(edf.statistics(model, known[0], data)[0], resampled, twice, climbed, again)


def p_value(value: float, null: Floats) -> float:
    return float(1 + (null >= value).sum()) / (1 + np.isfinite(null).sum())


def fast_double(each: Trial) -> float:
    below = (each.resampled < each.own).sum() / np.isfinite(each.resampled).sum()
    return p_value(float(np.nanquantile(each.second, below)), each.resampled)


def run() -> None:
    with ProcessPoolExecutor() as pool:
        trials = [each for each in pool.map(trial, range(SAMPLES)) if each]
    own, resampled = np.array([each.own for each in trials]), np.array([each.resampled for each in trials])
    variants = {
        "as it is": [p_value(each.own, each.resampled) for each in trials],
        "lost resamples counted as perfect fits": [
            p_value(t.own, np.nan_to_num(t.resampled)) for t in trials
        ],
        "one climb from the truth": [
            p_value(t.climbed, t.climbed_resampled) for t in trials if t.climbed > 0
        ],
        "the fast double bootstrap": list(map(fast_double, trials)),
        "against all samples' resamples pooled": [p_value(value, resampled) for value in own],
    }
    for name, values in variants.items():
        print(f"{name}: rejects {(np.round(values, 2) <= 0.05).mean():.1%} of {len(values)}")
    print(f"resamples lost: {np.isnan(resampled).mean():.1%}")
    print(
        f"rank correlation of W² with its resamples' mean: {spearmanr(own, np.nanmean(resampled, axis=1))[0]:.2f}"
    )
    print(
        f"95% points: {np.quantile(own, 0.95):.3f} in samples, {np.nanquantile(resampled, 0.95):.3f} in resamples"
    )

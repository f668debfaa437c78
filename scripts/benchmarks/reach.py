"""How often the default search reaches the best regular maximum that one twenty times as long finds."""

import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.request import make_model
from tracker.roots.rounds import Findings
from tracker.roots.rules import Thresholds, flag
from tracker.roots.search import search
from tracker.roots.starts import SearchOptions

# Perera's Table 6.1.
POPULATIONS = {1: (2, 3, 0.5, 3, 0.9, 0.5), 2: (1.5, 2, 0.5, 3, 4, 0.5), 3: (1, 2, 0.5, 3, 4, 0.5)}
SAMPLES = int(os.environ.get("SAMPLES", 200))
SEED = 2027


def best_regular(findings: Findings) -> float:
    maxima = (root for root in findings.roots if root.kind == "maximum")
    return max(
        (root.loglik for root in maxima if not flag(root.supports, Thresholds()).spurious), default=-np.inf
    )


def account(default: Floats, longer: Floats) -> str:
    """From the best regular log-likelihood of each search. A sample in which neither found one is no success."""
    found, missed = np.isfinite(default) | np.isfinite(longer), np.flatnonzero(default < longer - 1e-6)
    return (
        f"reached in {found.sum() - len(missed)} of {found.sum()}; missed samples: {missed.tolist() or 'none'}; "
        f"neither search found a regular maximum in {(~found).sum()} more"
    )


def best_of_each(population: int, sample: int) -> tuple[float, float]:
    draw, short, long = np.random.SeedSequence([SEED, population, sample]).spawn(3)
    model = make_model("weibull", 2)
    data = Observations.of(
        model.curves.sample(np.array(POPULATIONS[population]), 100, np.random.default_rng(draw))
    )
    default = search(model, data, SearchOptions(), short)
    longer = search(model, data, SearchOptions(starts=20 * len(default.attempts)), long)
    return best_regular(default), best_regular(longer)


def run() -> None:
    with ProcessPoolExecutor() as pool:
        for population in POPULATIONS:
            bests = list(pool.map(best_of_each, [population] * SAMPLES, range(SAMPLES)))
            print(f"population {population}: {account(*np.transpose(bests))}", flush=True)

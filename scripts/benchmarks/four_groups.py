"""Whether the default search reaches the maximum nearest the truth, for four power-law groups."""

import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from scripts.benchmarks.reach import best_regular
from tracker.data.observations import Observations
from tracker.models.request import make_model
from tracker.roots.search import search
from tracker.roots.starts import SearchOptions

SAMPLES = int(os.environ.get("SAMPLES", 50))
TRUTH = np.array([5, 2.5, 30, 0.15, 0.25, 0.45, 0.25, 0.75, 0.25, 1.05, 0.25])
STEP = 0.5  # of the step-stress test


def shortfall(sample: int) -> float:
    """How far the best regular maximum is below the one reached from the true parameters; NaN without one."""
    seed, model = np.random.SeedSequence([2002, sample]), make_model("power-law", 4)
    rng = np.random.default_rng(seed)
    years = rng.integers(4, 26, 500).astype(float)
    lower = np.floor(model.curves.given({"covariate": years}).sample(TRUTH, 500, rng) / STEP) * STEP
    data = Observations.of(lower, lower + STEP, covariate=years)
    nearest = best_regular(search(model, data, SearchOptions(user=[TRUTH]), seed))
    return (
        nearest - best_regular(search(model, data, SearchOptions(), seed)) if np.isfinite(nearest) else np.nan
    )


def run() -> None:
    with ProcessPoolExecutor() as pool:
        gaps = np.array(list(pool.map(shortfall, range(SAMPLES))))
    print(f"{np.isfinite(gaps).sum()} of {SAMPLES} samples have a regular maximum near the truth")
    reached, higher = (gaps < 1e-6).sum(), (gaps < -1e-6).sum()
    print(f"the default search reaches it, or a higher one, in {reached} ({higher} higher)")

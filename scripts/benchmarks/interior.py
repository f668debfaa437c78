"""Whether the default search and Hirose's continuation find each interior maximum that his grid finds."""

import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np

from tracker.data.observations import Observations
from tracker.models.request import make_model
from tracker.roots.search import search
from tracker.roots.starts import SearchOptions
from tracker.solvers.catalog import make_solver

SAMPLES = int(os.environ.get("SAMPLES", 1000))


class Found(NamedTuple):
    grid: bool  # the grid found an interior maximum with k < 1
    default: bool  # and so did the others, the same one
    continuation: bool
    beyond: bool  # the default search found one where the grid found none


def found(n: int, beta: float, sample: int) -> Found:
    seed = np.random.SeedSequence([1994, n, int(beta), sample])
    model, data = make_model("gev-min"), Observations.of(np.random.default_rng(seed).weibull(beta, n))

    def maxima(options: SearchOptions) -> list[float]:
        roots = search(model, data, options, seed).roots
        return [root.params[2] for root in roots if root.kind == "maximum" and root.params[2] < 1]

    any_start = list(model.starts.estimates(data)[:1])
    grid, continuation = (
        maxima(SearchOptions([make_solver(name)], user=any_start))
        for name in ("profile-grid", "gumbel-continuation")
    )
    default = maxima(SearchOptions())
    same = (bool(grid and np.isclose(others, grid[0], atol=1e-4).any()) for others in (default, continuation))
    return Found(bool(grid), next(same), next(same), bool(default and not grid))


def run() -> None:
    with ProcessPoolExecutor() as pool:
        for n, beta in product((10, 20, 50, 100), (2, 8)):
            results = list(pool.map(found, [n] * SAMPLES, [beta] * SAMPLES, range(SAMPLES), chunksize=10))
            grid, default, continuation, beyond = np.sum(results, axis=0)
            missed = [
                sample for sample, r in enumerate(results) if r.grid and not (r.default and r.continuation)
            ]
            print(
                f"n={n} beta={beta}: the grid finds {grid} of {SAMPLES}; of those, default {default}, "
                f"gumbel-continuation {continuation}; default alone {beyond}; missed: {missed or 'none'}",
                flush=True,
            )

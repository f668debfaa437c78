"""A 999-resample test of perera-1, against SciPy's goodness_of_fit on a hand-written mixture."""

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import tracker
from tracker.reading.dataset import load

ROOT = (4.15415, 1.03491, 1.27137, 2.27884, 0.36910)


class Mixture(stats.rv_continuous):
    """With direct sampling and the root as its start, which is as fast as SciPy's own fit gets."""

    def _argcheck(self, c1: Any, s1: Any, c2: Any, s2: Any, w: Any) -> Any:
        return (c1 > 0) & (s1 > 0) & (c2 > 0) & (s2 > 0) & (w > 0) & (w < 1)

    def _pdf(self, x: Any, c1: Any, s1: Any, c2: Any, s2: Any, w: Any) -> Any:
        u1, u2 = (x / s1) ** c1, (x / s2) ** c2
        return (w * c1 * u1 * np.exp(-u1) + (1 - w) * c2 * u2 * np.exp(-u2)) / x

    def _cdf(self, x: Any, c1: Any, s1: Any, c2: Any, s2: Any, w: Any) -> Any:
        return 1 - w * np.exp(-((x / s1) ** c1)) - (1 - w) * np.exp(-((x / s2) ** c2))

    def _rvs(
        self, c1: Any, s1: Any, c2: Any, s2: Any, w: Any, size: Any = None, random_state: Any = None
    ) -> Any:
        first = random_state.random(size) < w
        return np.where(first, s1, s2) * random_state.weibull(np.where(first, c1, c2), size)

    def _fitstart(self, data: Any, args: Any = None) -> tuple[float, ...]:
        return (*ROOT, 0, 1)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder) / "bootstrap.db"
        tracker.fit("example:perera-1", components=2, seed=1, db=db)
        began = time.perf_counter()
        (ours,) = tracker.gof(1, statistics="cvm", method="bootstrap", seed=1, db=db)
        middle = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        x, known = load("example:perera-1").observations.lower, {"loc": 0, "scale": 1}
        theirs = stats.goodness_of_fit(
            Mixture(a=0), x, known_params=known, statistic="cvm", n_mc_samples=999, rng=1
        )
    seconds = middle - began, time.perf_counter() - middle
    print(
        f"tracker {seconds[0]:.1f} s, p {ours['p_value']:.3f}; SciPy {seconds[1]:.1f} s, p {theirs.pvalue:.3f}"
    )
    print(
        f"tracker is {seconds[1] / seconds[0]:.1f} times as fast, with six starts for each resample to SciPy's one"
    )

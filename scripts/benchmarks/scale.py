"""Time and memory of a default fit of two Weibulls as the sample grows."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from scripts.benchmarks.timing import peak_gigabytes
from tracker import fit


def _fit(n: int) -> tuple[float, float]:
    rng = np.random.default_rng(1)
    x = np.where(rng.random(n) < 0.5, 3 * rng.weibull(2, n), 0.9 * rng.weibull(3, n))
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        assert fit(x, components=2, seed=1, db=f"{folder}/fit.db")["chosen"]
        seconds = time.perf_counter() - began
    return seconds, peak_gigabytes()


def measured(n: int) -> tuple[float, float]:
    """Seconds and peak gigabytes, in a process of its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_fit, n).result()


def growth() -> None:
    small, large = measured(10_000), measured(100_000)
    longer, larger = large[0] / small[0], large[1] / small[1]
    print(f"100,000 observations against 10,000: {longer:.1f} times the time, {larger:.2f} times the memory")


def million() -> None:
    seconds, memory = measured(1_000_000)
    print(f"a million observations: {memory:.2f} GB, {seconds:.0f} s")

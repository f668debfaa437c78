"""Time and memory of a default fit of two Weibulls as the sample grows."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from scripts.benchmarks.jobs import two_weibulls
from scripts.benchmarks.timing import peak_gigabytes
from tracker import fit


def _fit(n: int) -> tuple[float, float]:
    x = two_weibulls(n)["time"]
    with tempfile.TemporaryDirectory() as folder:
        fit(x[:100], components=2, db=f"{folder}/fit.db")  # which imports all, and makes the database
        began = time.perf_counter()
        assert fit(x, components=2, seed=1, db=f"{folder}/fit.db")["chosen"]
        seconds = time.perf_counter() - began
    return seconds, peak_gigabytes()


def measured(n: int) -> tuple[float, float]:
    """Seconds and peak gigabytes, in a process of its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_fit, n).result()


def _compare(few: int, many: int) -> None:
    small, large = measured(few), measured(many)
    print(
        f"{many:,} observations take {large[0]:.1f} s and {large[1]:.2f} GB. Against {few:,}: "
        f"{large[0] / small[0]:.1f} times the time, {large[1] / small[1]:.2f} times the memory"
    )


def growth() -> None:
    _compare(10_000, 100_000)


def million() -> None:
    _compare(100_000, 1_000_000)

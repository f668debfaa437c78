"""A long batch: its speed with one worker and with two, and the coordinator's memory at two sizes."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import tracker
from scripts.benchmarks.timing import peak_gigabytes

POPULATION = {"shape1": 2, "scale1": 3, "weight1": 0.5, "shape2": 3, "scale2": 0.9}


def spec(replicates: int, **fit: Any) -> dict[str, Any]:
    data = {"n": 100, "replicates": replicates, "simulate": {"components": 2, "params": POPULATION}}
    return {"seed": 1, "datasets": [data], "fits": [{"components": 2, **fit}]}


def _run(plan: dict[str, Any], workers: int | None) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        tracker.run(plan, db=Path(folder) / "batch.db", workers=workers)
        return time.perf_counter() - began, peak_gigabytes()


def measured(plan: dict[str, Any], workers: int | None) -> tuple[float, float]:
    """Seconds and peak memory of a coordinator in a process of its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_run, plan, workers).result()


def workers() -> None:
    one, two = (measured(spec(400), count)[0] for count in (1, 2))
    print(f"400 fits: {one:.0f} s with one worker, {two:.0f} s with two: {one / two:.2f} times as fast")


def memory() -> None:
    small, large = (measured(spec(count, starts=5, probes=False, tests=[]), 2)[1] for count in (500, 5000))
    print(f"the coordinator's peak memory for 5,000 fits is {large / small:.2f} times that for 500")

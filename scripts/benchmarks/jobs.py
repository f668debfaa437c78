"""The data of the everyday jobs. Both we and the peers draw them from here, so this needs only NumPy."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Columns = dict[str, NDArray[np.float64]]


def two_weibulls(n: int) -> Columns:
    """Perera's first population."""
    rng = np.random.default_rng(1)
    return {"time": np.where(rng.random(n) < 0.5, 3 * rng.weibull(2, n), 0.9 * rng.weibull(3, n))}


def _ended_at(end: float, lives: NDArray[np.float64]) -> Columns:
    return {"time": np.minimum(lives, end), "failed": (lives <= end) * 1.0}


def _accelerated() -> Columns:
    """25 units at each of four temperatures, with an activation energy of 0.7 eV."""
    celsius = np.resize([80.0, 100.0, 120.0, 140.0], 100)
    scale = 1000 * np.exp(0.7 * 11605 * (1 / (celsius + 273.15) - 1 / 383.15))
    return _ended_at(3000, scale * np.random.default_rng(1).weibull(2, 100)) | {"celsius": celsius}


def _truncated() -> Columns:
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 60, 100)
    return {"time": 100 * np.sqrt((entry / 100) ** 2 + rng.exponential(size=100)), "entry": entry}


def _limited() -> Columns:
    rng = np.random.default_rng(1)
    return _ended_at(300, np.where(rng.random(100) < 0.4, 100 * rng.weibull(2, 100), np.inf))


DATA: dict[str, Callable[[], Columns]] = {
    "one-weibull": lambda: {"time": 100 * np.random.default_rng(1).weibull(2, 100)},
    "two-weibulls": lambda: {"time": np.loadtxt("tracker/examples/perera-1.csv", skiprows=1)},
    "large-mixture": lambda: two_weibulls(100_000),
    "accelerated": _accelerated,
    "regressed-shape": _accelerated,
    "regressed-gamma": _accelerated,
    "regressed-gen-gamma": _accelerated,
    "truncated": _truncated,
    "limited": _limited,
}

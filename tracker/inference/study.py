"""What the replicates of a simulation say about an estimator and a test."""

import warnings
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.inference.imhof import tail_probability
from tracker.inference.proportions import Z_95, wilson

LEVEL = 0.05
_ORDERS = np.arange(1.0, 1001)
_UNIFORMITY_WEIGHTS = 1 / (
    _ORDERS * (_ORDERS + 1)
)  # of A^2 with nothing estimated; the rest add up to 1/1001


def _normality(values: Floats) -> dict[str, float | None]:
    from scipy import stats  # a second to import

    if len(values) < 8 or np.ptp(values) <= 1e-9 * np.abs(values).max():
        return {"skewness": None, "normality_p": None}
    scaled = (values - np.median(values)) / np.ptp(values)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*N > 5000")
        return {"skewness": float(stats.skew(scaled)), "normality_p": float(stats.shapiro(scaled).pvalue)}


def estimator(values: Floats, errors: Floats, truth: float | None) -> dict[str, Any]:
    """Coverage is that of estimate +- 1.96 standard errors. Normality is the Shapiro-Wilk test's."""
    found: dict[str, Any] = {"truth": truth, "mean": float(values.mean()), "median": float(np.median(values))}
    found |= {
        "sd": float(values.std(ddof=1)) if len(values) > 1 else None,
        "bias": None,
        "rmse": None,
        "coverage": None,
    }
    if truth is not None:
        found |= {
            "bias": float(values.mean() - truth),
            "rmse": float(np.sqrt(np.mean((values - truth) ** 2))),
        }
        if (known := np.isfinite(errors)).any():
            found["coverage"] = float((np.abs(values - truth) <= Z_95 * errors)[known].mean())
    return {**found, **_normality(values)}


def coverage(ends: Floats, truth: float) -> dict[str, float]:
    """Of intervals, a row each. A missing end is open."""
    return wilson(int((~(ends[:, 0] > truth) & ~(ends[:, 1] < truth)).sum()), len(ends))


def calibration(p_values: Floats) -> dict[str, Any]:
    """The share of rejections at 5%, and the Anderson-Darling test of uniformity (Perera, section 6.4)."""
    z, n = np.sort(p_values).clip(1e-9, 1 - 1e-9), len(p_values)
    statistic = float(-n - (2 * np.arange(n) + 1) @ (np.log(z) + np.log1p(-z[::-1])) / n)
    return {
        "p_values": n,
        "size": wilson(int((p_values <= LEVEL).sum()), n),
        "uniformity": statistic,
        "uniformity_p": tail_probability(_UNIFORMITY_WEIGHTS, statistic - 1 / 1001),
    }

"""What the replicates of a simulation say about an estimator and a test."""

import warnings
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.inference.closed_form import Z_95, wilson
from tracker.inference.imhof import tail_probability

LEVEL = 0.05
# The eigenvalues of A^2 with nothing estimated. Those left out add up to 1/1001.
_UNIFORMITY_WEIGHTS = 1 / (np.arange(1.0, 1001) * np.arange(2.0, 1002))


class Estimator(NamedTuple):
    """The sampling distribution of one estimate over the replicates. A measure that cannot be had is None."""

    truth: float | None
    mean: float
    median: float
    sd: float | None
    bias: float | None
    rmse: float | None
    coverage: float | None  # of estimate +- 1.96 standard errors
    skewness: float | None
    normality_p: float | None  # of the Shapiro-Wilk test


class Calibration(NamedTuple):
    """How nearly uniform a test's p-values are, as they should be under a true model."""

    size: dict[str, float]  # the share of rejections at 5%, as `wilson` gives it
    uniformity: float  # the Anderson-Darling statistic of the p-values (Perera, section 6.4)
    uniformity_p: float


def _skewness_and_normality(values: Floats) -> tuple[float | None, float | None]:
    from scipy import stats  # a second to import

    if len(values) < 8 or np.ptp(values) <= 1e-9 * np.abs(values).max():
        return None, None
    scaled = (values - np.median(values)) / np.ptp(values)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*N > 5000")
        return float(stats.skew(scaled)), float(stats.shapiro(scaled).pvalue)


def errors_of(estimates: Floats, truth: float) -> Floats:
    """Return the estimates less the truth. Rounding is no error, as in the weight that a fixed one implies."""
    return np.where(np.abs(estimates - truth) <= 1e-14 * abs(truth), 0.0, estimates - truth)


def estimator(values: Floats, errors: Floats, truth: float | None) -> Estimator:
    """Summarise the estimates in `values`, whose standard errors are `errors`, against the `truth` if known."""
    bias = rmse = covered = None
    departures = values if truth is None else errors_of(values, truth)
    if truth is not None:
        bias, rmse = float(departures.mean()), float(np.sqrt(np.mean(departures**2)))
        if (known := np.isfinite(errors)).any():
            covered = float((np.abs(departures) <= Z_95 * errors)[known].mean())
    sd = float(departures.std(ddof=1)) if len(values) > 1 else None
    centres = float(values.mean()), float(np.median(values))
    return Estimator(truth, *centres, sd, bias, rmse, covered, *_skewness_and_normality(values))


def continuous(p_values: Floats, steps: Floats | float) -> Floats:
    """Move each p-value to a random place in the step below it, and return them in order.

    A bootstrap with B resamples gives only multiples of 1 / (B + 1), which are not uniform even if the test is exact.
    The moved values are. The step of an asymptotic p-value is 0, and the seed is fixed.
    """
    return np.sort(p_values - steps * np.random.default_rng(0).random(len(p_values)))


def calibration(p_values: Floats, steps: Floats | float = 0.0) -> Calibration:
    """Measure a test's size at the 5% level, and test its p-values for uniformity. `continuous` explains `steps`."""
    z, n = continuous(p_values, steps).clip(1e-9, 1 - 1e-9), len(p_values)
    statistic = float(-n - (2 * np.arange(n) + 1) @ (np.log(z) + np.log1p(-z[::-1])) / n)
    size = wilson(int((p_values <= LEVEL).sum()), n)
    return Calibration(size, statistic, tail_probability(_UNIFORMITY_WEIGHTS, statistic - 1 / 1001))

"""Measures of performance, with their Monte Carlo standard errors.

The formulas are those of Morris, White and Crowther, "Using simulation studies to evaluate statistical methods". They
are for one fit to a dataset. `measured` widens them where several fits share one, and `difference` pairs two arms.
Both need each fit's influence on the measure, which matters only up to a constant factor.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtri, stdtrit

from tracker.arrays import Floats, Ints
from tracker.inference.closed_form import Z_95, rate_interval, wilson

SAME = 1e-7  # two arms agree if no fit differs by more than this share of the largest value
CONSTANT = 1e-9  # the fits of one arm agree if they differ by no more than this share of the largest value
RESAMPLES = 200


class Statistic(NamedTuple):
    """A measure over independent fits. `mcse` is NaN if they are too few."""

    value: float
    mcse: float
    influence: Floats


Formula = Callable[[Floats], Statistic]  # of an array with a row for each fit


def _deviation(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def mean(values: Floats) -> Statistic:
    """The mean, which for errors is the bias."""
    return Statistic(
        float(values.mean()), _deviation(values) / math.sqrt(len(values)), values - values.mean()
    )


def _median_ends(values: Floats) -> tuple[float, float, float]:
    """The closest two values that hold the true median with a chance of 95% or more, whatever the distribution.

    The third number is the chance that it lies below both. Fewer than six values have no such pair, and give NaN.
    """
    tails = bdtr(np.arange(len(values) // 2), len(values), 0.5)
    rank, ordered = int((tails <= 0.025).sum()), np.sort(values)
    if rank == 0:
        return math.nan, math.nan, math.nan
    return float(ordered[rank - 1]), float(ordered[-rank]), float(tails[rank - 1])


def median(values: Floats) -> Statistic:
    """The median. The paper has no error for it, so that is taken from the width of its interval."""
    (low, high, tail), middle = _median_ends(values), float(np.median(values))
    # If both ends are one tied value, the median may still jump to the next in another run.
    width = high - low if high - low > SAME * np.ptp(values) else math.nan
    return Statistic(middle, width / (2 * float(ndtri(1 - tail))), np.sign(values - middle))


def deviation(values: Floats) -> Statistic:
    """The standard deviation, which for estimates is the empirical standard error. Its error assumes them normal."""
    found, squares = _deviation(values), (values - values.mean()) ** 2
    return Statistic(found, found / math.sqrt(2 * max(len(values) - 1, 1)), squares - squares.mean())


def any_deviation(values: Floats) -> Statistic:
    """The standard deviation of values that need not be normal, as those of pooled scenarios are not.

    Its error is by the delta method, but no less than for normal values, since a small sample understates its tails.
    """
    found = deviation(values)
    by_moments = mean(found.influence).mcse / (2 * found.value) if found.value else 0.0
    return found._replace(mcse=max(found.mcse, by_moments))


def root_mean_square(values: Floats) -> Statistic:
    """The RMSE of errors, or the average model standard error of standard errors. Its error is by the delta method."""
    square = mean(values**2)
    found = math.sqrt(square.value)
    return Statistic(found, square.mcse / (2 * found) if found else 0.0, square.influence)


def share(values: Floats) -> Statistic:
    """The share of ones among zeros and ones."""
    found = float(values.mean())
    mcse = math.sqrt(found * (1 - found) / len(values)) if len(values) > 1 else math.nan
    return Statistic(found, mcse, values - found)


def rate(counts: Floats) -> Statistic:
    """The mean of the fits' rates of success, where each row has a fit's successes and trials."""
    return mean(counts[:, 0] / counts[:, 1])


class Measured(NamedTuple):
    """A measure with its Monte Carlo standard error and 95% interval. What cannot be had is NaN."""

    value: float
    mcse: float
    lower: float
    upper: float
    fits: int


NOTHING = Measured(math.nan, math.nan, math.nan, math.nan, 0)


def _is_known(values: Floats) -> np.ndarray:
    return np.isfinite(values if values.ndim == 1 else values[:, 0])


def _by_students_t(value: float, mcse: float, datasets: int, fits: int) -> Measured:
    reach = float(stdtrit(datasets - 1, 0.975)) * mcse
    return Measured(value, mcse, value - reach, value + reach, fits)


@np.errstate(all="ignore")
def measured(formula: Formula, values: Floats, datasets: Ints) -> Measured:
    """Apply a formula to the fits whose values are not NaN. `datasets` says which dataset each fit is of."""
    known = _is_known(values)
    if not known.any():
        return NOTHING
    values, (distinct, owners) = values[known], np.unique(datasets[known], return_inverse=True)
    fits, count = len(values), len(distinct)
    value, mcse, influence = formula(values)
    # Rounding, or a solver's last digits, must not look like a spread.
    if fits > 1 and np.ptp(values) <= CONSTANT * np.abs(values).max() and formula not in (share, rate):
        value, mcse = (0.0 if formula in (deviation, any_deviation) else value), 0.0
    inflation = 1.0  # of the variance, by fits that share a dataset
    if count == 1:
        return Measured(value, math.nan, math.nan, math.nan, fits)
    if count < fits and influence.any():
        together = np.bincount(owners, influence)
        inflation = (
            float(together @ together / (influence @ influence)) * count / (count - 1) * (fits - 1) / fits
        )
    mcse *= math.sqrt(inflation)
    if formula is rate:
        ends = rate_interval(value, mcse, count, fits**2 / float((1 / values[:, 1]).sum()))
    elif formula is share:
        effective = np.clip(fits / inflation, count, fits) if influence.any() else count
        ends = wilson(value * effective, effective)
    elif formula is median and count == fits:
        return Measured(value, mcse, *_median_ends(values)[:2], fits)
    else:
        found = _by_students_t(value, mcse, count, fits)
        is_a_spread = formula in (deviation, any_deviation, root_mean_square)
        return found._replace(lower=0.0) if is_a_spread and found.lower < 0 else found
    return Measured(value, mcse, float(ends["lower"]), float(ends["upper"]), fits)


def _error_of_medians(ours: Floats, theirs: Floats) -> float:
    """The standard error of a difference of paired medians, by a bootstrap of the pairs.

    Influences will not do. Close arms put every dataset on the same side of their medians, and yet the medians differ
    by chance.
    """
    random = np.random.default_rng(0)
    drawn = (random.integers(len(ours), size=len(ours)) for _ in range(RESAMPLES))
    return _deviation(np.array([np.median(ours[rows]) - np.median(theirs[rows]) for rows in drawn]))


def _between_shares(found: Measured, wins: int, losses: int) -> Measured:
    """Give a difference of paired shares an interval that has a width even if no pair disagrees.

    It adds one win and one loss, as in Bonett and Price, "Adjusted Wald confidence interval for a difference of
    binomial proportions based on paired data".
    """
    pairs = found.fits + 2
    won, lost = (wins + 1) / pairs, (losses + 1) / pairs
    reach = Z_95 * math.sqrt((won + lost - (won - lost) ** 2) / pairs)
    return found._replace(lower=max(won - lost - reach, -1.0), upper=min(won - lost + reach, 1.0))


@np.errstate(all="ignore")
def difference(formula: Formula, ours: Floats, theirs: Floats) -> Measured:
    """Return one arm's measure less another's, on the datasets where both have a value. Each row is one dataset."""
    both = _is_known(ours) & _is_known(theirs)
    if not both.any():
        return NOTHING
    ours, theirs = ours[both], theirs[both]
    # Without this, a solver's tolerance would look significant.
    if np.abs(ours - theirs).max() <= SAME * np.abs(ours).max():
        theirs = ours
    a, b = formula(ours), formula(theirs)
    if formula is median and len(ours) > 3:
        return _by_students_t(a.value - b.value, _error_of_medians(ours, theirs), len(ours), len(ours))
    sizes = math.sqrt(a.influence @ a.influence) * math.sqrt(b.influence @ b.influence)
    correlation = a.influence @ b.influence / sizes if sizes else 0.0
    variance = (a.mcse - b.mcse) ** 2 + 2 * (
        1 - correlation if correlation < 1 - 1e-14 else 0.0
    ) * a.mcse * b.mcse
    if formula is any_deviation and a.value and b.value:  # each arm's own floor can cancel the other's
        variance = max(variance, mean(a.influence / (2 * a.value) - b.influence / (2 * b.value)).mcse ** 2)
    found = _by_students_t(a.value - b.value, math.sqrt(variance), len(ours), len(ours))
    if formula is share:
        return _between_shares(found, int((ours > theirs).sum()), int((ours < theirs).sum()))
    return _between_shares(found, 0, 0) if formula is rate and found.value == found.mcse == 0 else found

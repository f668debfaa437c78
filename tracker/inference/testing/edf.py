"""Statistics of the empirical distribution function (Perera, sections 3.2 and 3.6), for any kind of data.

All compare an estimate G of the distribution of z = F(x) with the uniform. For complete data G is the
empirical distribution, and the integrals below equal the usual computing formulas. For right-censored data it
is Kaplan and Meier's, up to the last observation. Otherwise each unit is spread evenly over its interval of z.
"""

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.curves import Window
from tracker.models.model import Model

QUADRATIC = ("cvm", "ad", "watson")
STATISTICS = (*QUADRATIC, "ks", "kuiper", "dplus", "dminus")

_EDGE = 1e-15
_FINE = np.linspace(0, 1, 513)[1:-1]


def _collect(n: float, square: float, weighted: float, mean: float, reach: float, gaps: Floats) -> Floats:
    """Every statistic, from the integrals of G - z, its square, and its square over z (1 - z); and its extremes."""
    plus, minus = max(gaps.max(), 0.0), max(-gaps.min(), 0.0)
    return np.array(
        [
            n * square,
            n * weighted,
            n * (square - mean**2 / reach),
            max(plus, minus),
            plus + minus,
            plus,
            minus,
        ]
    )


def _of_steps(n: float, z: Floats, level: Floats, reach: float) -> Floats:
    """G is 0 up to the first z, and then `level` from each z to the next; the last level holds up to `reach`."""
    low, high = np.r_[_EDGE, z].clip(_EDGE, 1 - _EDGE), np.r_[z, reach].clip(_EDGE, 1 - _EDGE)
    level = np.r_[0.0, level]
    before, after = level - low, level - high
    step = high - low
    weighted = level**2 * np.log1p(step / low) + (1 - level) ** 2 * np.log1p(step / (1 - high)) - step
    square, mean = (before**3 - after**3).sum() / 3, (before**2 - after**2).sum() / 2
    return _collect(n, square, weighted.sum(), mean, max(reach, _EDGE), np.r_[before, after])


def _of_intervals(n: float, low: Floats, high: Floats, count: Floats) -> Floats:
    """A row too narrow to have a slope, as an exact value is, makes a step."""
    narrow = high - low <= 1e-8 * high + _EDGE
    high = np.maximum(high, low)
    knots = np.r_[low, high, _FINE]
    order = np.argsort(knots, kind="stable")
    density = count / n / np.where(narrow, np.inf, high - low)
    steps = np.cumsum(np.r_[0 * low, narrow * count / n, 0 * _FINE][order])
    z, slope = knots[order], np.cumsum(np.r_[density, -density, 0 * _FINE][order])
    gaps = np.r_[0.0, np.cumsum(slope[:-1] * np.diff(z))] + steps - z
    z, gaps = np.r_[0.0, z.clip(0, 1), 1.0], np.r_[0.0, gaps, 0.0]
    weighted = gaps**2 / np.maximum(z * (1 - z), 1e-9)
    square, weighted_square, mean = (float(np.trapezoid(f, z)) for f in (gaps**2, weighted, gaps))
    return _collect(n, square, weighted_square, mean, 1.0, gaps)


def at_risk(count: Floats, time: Floats | None = None, entry: Floats | None = None) -> Floats:
    """The units on test at each row. Rows are in order, failures before units censored at the same value."""
    remaining = np.cumsum(count[::-1])[::-1]
    if time is None or entry is None:
        return remaining
    entered = np.minimum(entry, np.nextafter(time, -np.inf))  # a unit is always at risk of its own end
    order = np.argsort(entered)
    return remaining - np.r_[np.cumsum(count[order][::-1])[::-1], 0.0][np.searchsorted(entered[order], time)]


def kaplan_meier(
    count: Floats, failed: Floats, time: Floats | None = None, entry: Floats | None = None
) -> Floats:
    """The survival after each row, for rows as `at_risk` takes them."""
    return np.cumprod(1 - count * failed / at_risk(count, time, entry), dtype=float)


def residuals(model: Model, params: Floats, data: Observations) -> tuple[Floats, Floats]:
    """Each row's bounds as values of z, the cdf of a unit with that row's covariates and window."""
    curves = model.curves.given(data.covariates)

    def z(end: Floats) -> Floats:
        x = np.where(np.isinf(end), data.midpoints, end)
        seen = (
            curves.cdf_within(params[None], x, Window(*data.window))
            if data.truncated
            else curves.cdf(params[None], x)
        )
        return np.where(np.isinf(end), end > 0, seen[0])

    low = z(data.lower)
    return low, z(data.upper) if data.has_intervals else np.where(data.kinds["right"], 1.0, low)


def statistics(model: Model, params: Floats, data: Observations) -> Floats:
    """The value of each statistic, in the order of STATISTICS."""
    count, n = data.count.astype(float), float(data.units)
    z, high = residuals(model, params, data)
    if data.has_intervals:
        return _of_intervals(n, z, high, count)
    failed = data.kinds["exact"]
    order = np.lexsort([~failed, z])
    level = 1 - kaplan_meier(count[order], failed[order].astype(float))
    return _of_steps(n, z[order], level, 1.0 if failed.all() else float(z[order[-1]]))

"""The empirical distribution function of any kind of data: its estimates, and the statistics of tests of fit.

The estimates are Kaplan and Meier's and Turnbull's, and serve for plots. Truncated data say nothing of the ages
at which no unit could be seen. As in Meeker and Escobar, "Statistical Methods for Reliability Data", the fitted
model supplies the share that fails at those ages, and only that.

The statistics (Perera, sections 3.2 and 3.6) compare an estimate G of the distribution of z = F(x) with the
uniform. For complete data G is the empirical distribution, and the integrals here equal the usual computing
formulas. For right-censored data G is Kaplan and Meier's, up to the last observation. Otherwise each unit is
spread evenly over its interval of z.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints, ParallelArrays
from tracker.data.observations import Observations
from tracker.models.curves import Window
from tracker.models.model import Model

TURNBULL_ITERATIONS = 3000

_EDGE = 1e-15  # keeps z off 0 and 1
_FINE = np.linspace(0, 1, 513)[1:-1]  # further knots for the trapezoidal rule

Cdf = Callable[[Floats], Floats]


def at_risk(count: Floats, time: Floats | None = None, entry: Floats | None = None) -> Floats:
    """Return the number of units at risk at each row.

    The rows must be in order of time, with failures before any units that are censored at the same value. Give
    `time` and `entry` if units enter late.
    """
    remaining = np.cumsum(count[::-1])[::-1]
    if time is None or entry is None:
        return remaining
    entered = np.minimum(entry, np.nextafter(time, -np.inf))  # a unit is always at risk of its own end
    order = np.argsort(entered)
    return remaining - np.r_[np.cumsum(count[order][::-1])[::-1], 0.0][np.searchsorted(entered[order], time)]


def kaplan_meier(
    count: Floats, failed: Floats, time: Floats | None = None, entry: Floats | None = None
) -> Floats:
    """Return Kaplan and Meier's estimate of survival after each row, for rows as `at_risk` takes them."""
    return np.cumprod(1 - count * failed / at_risk(count, time, entry), dtype=float)


@dataclass
class Masses(ParallelArrays):
    """A nonparametric estimate of a distribution. It puts each mass somewhere within its interval."""

    lower: Floats
    upper: Floats
    mass: Floats
    before: Floats  # the share that failed earlier


def _covered(first: Ints, last: Ints, count: Floats, mass: Floats) -> Floats:
    """Return, for each cell, the sum of count / chance over the runs of cells that hold it."""
    total = np.r_[0.0, np.cumsum(mass)]
    share = count / np.maximum(total[last] - total[first], 1e-300)
    return np.cumsum(np.bincount(first, share, len(total)) - np.bincount(last, share, len(total)))[:-1]


def _turnbull(data: Observations) -> Masses:
    """Return Turnbull's self-consistent estimate on the innermost intervals.

    The ends of the truncation windows divide those intervals too, which is Frydman's correction.
    """
    rows, count = len(data), data.count / data.units
    entry, truncated_at = data.window
    ends = np.r_[data.lower, truncated_at, data.upper, entry]  # half open a cell, and half close one
    # At one value: an exact row opens, then cells close, then the others open.
    order = np.lexsort(
        [np.r_[np.where(data.kinds["exact"], 0, 2), np.full(rows, 2), np.ones(2 * rows)], ends]
    )
    opens = order < 2 * rows
    inner = np.flatnonzero(opens[:-1] & ~opens[1:])
    first, last_seen, last, first_seen = np.searchsorted(inner, np.argsort(order)).reshape(4, rows)
    first_seen = np.minimum(first_seen, first)
    mass = np.full(len(inner), 1 / len(inner))
    for _ in range(TURNBULL_ITERATIONS if rows < 20_000 else TURNBULL_ITERATIONS // 10):
        gain = _covered(first, last, count, mass)
        if data.truncated:
            gain /= np.maximum(_covered(first_seen, last_seen, count, mass), 1e-9)
        mass *= np.maximum(gain, 0.0)
        mass /= mass.sum()
        if gain.max() < 1 + 1e-7:
            break
    found = Masses(ends[order[inner]], ends[order[inner + 1]], mass, np.cumsum(mass) - mass)
    return found[mass > 1e-3 / data.units] if data.has_intervals else found[mass > 1e-12]


def _within_reach(data: Observations) -> Masses:
    """Return the estimate that is conditional on the ages which the truncation windows cover."""
    if data.has_intervals or data.truncated_at is not None:
        return _turnbull(data)
    failed = data.kinds["exact"]
    survival = kaplan_meier(data.count.astype(float), failed.astype(float), data.lower, data.entry)
    before = 1 - np.r_[1.0, survival]
    return Masses(data.lower, data.lower, np.diff(before), before[:-1])[failed]


def _stretches(data: Observations) -> list[Observations]:
    """Divide the rows of truncated data wherever no unit links the ages on one side to those on the other."""
    entry, truncated_at = data.window
    left = np.where(data.kinds["right"], data.lower, data.upper)
    start = data.lower if data.entry is None else entry
    end = truncated_at if data.entry is None else np.where(np.isfinite(truncated_at), truncated_at, left)
    order = np.argsort(start, kind="stable")
    gap = start[order][1:] - np.maximum.accumulate(end[order])[:-1]
    breaks = np.flatnonzero(gap > 0 if data.entry is None else gap >= 0) + 1
    return [data.rows(np.sort(rows)) for rows in np.split(order, breaks)]


@np.errstate(invalid="ignore")
def masses(data: Observations, cdf: Cdf | None = None) -> Masses:
    """Return the nonparametric estimate of the distribution of these data.

    For truncated data, the fitted `cdf` supplies the shares that fail at ages which no window covers. Without
    it, the estimate is conditional on the unbroken stretch of ages that has the most failures.
    """
    if not data.truncated:
        return _within_reach(data)
    stretches = _stretches(data)
    if cdf is None:
        return _within_reach(max(stretches, key=lambda stretch: stretch.failures))
    parts = []
    for place, stretch in enumerate(stretches):
        found, (entry, truncated_at) = _within_reach(stretch), stretch.window
        reach = np.array([entry.min(), truncated_at.max()])
        low, high = np.where(
            np.isinf(reach), reach > 0, cdf(np.where(np.isinf(reach), stretch.ends[0], reach))
        )
        # The mass next to a break takes all that is left, only because no unit was there to outlast it.
        runs_out = (found.before + found.mass > 1 - 1e-9) & (place + 1 < len(stretches)) & np.isinf(reach[1])
        runs_in = (found.before < 1e-9) & (place > 0) & np.isinf(reach[0])
        found.mass, found.before = (high - low) * found.mass, low + (high - low) * found.before
        parts.append(found[~runs_out & ~runs_in])
    return Masses.join(parts)


def positions(data: Observations, cdf: Cdf | None = None) -> tuple[Floats, Floats]:
    """Return the plotting positions: values, and the share that has failed by each.

    The share is the middle of the step at an exact value, and the top of the step at the end of an interval.
    """
    found = masses(data, cdf)
    share = found.before + np.where(found.lower == found.upper, found.mass / 2, found.mass)
    shown = np.isfinite(found.upper) & (share > 0) & (share < 1 - 0.1 / data.units)
    return found.upper[shown], share[shown]


def _collect(n: float, square: float, weighted: float, mean: float, reach: float, gaps: Floats) -> Floats:
    """Return every statistic, from the extremes of G - z and three integrals over z up to `reach`.

    The integrals are those of G - z (`mean`), of its square, and of its square over z (1 - z) (`weighted`).
    """
    plus, minus = max(gaps.max(), 0.0), max(-gaps.min(), 0.0)
    cvm, ad, watson = n * square, n * weighted, n * (square - mean**2 / reach)
    return np.array([cvm, ad, watson, max(plus, minus), plus + minus, plus, minus])


def _of_steps(n: float, z: Floats, level: Floats, reach: float) -> Floats:
    """Return the statistics of a step function G, which rises to each `level` at its z and ends at `reach`."""
    low, high = np.r_[_EDGE, z].clip(_EDGE, 1 - _EDGE), np.r_[z, reach].clip(_EDGE, 1 - _EDGE)
    level = np.r_[0.0, level]
    before, after = level - low, level - high
    step = high - low
    weighted = level**2 * np.log1p(step / low) + (1 - level) ** 2 * np.log1p(step / (1 - high)) - step
    square, mean = (before**3 - after**3).sum() / 3, (before**2 - after**2).sum() / 2
    return _collect(n, square, weighted.sum(), mean, max(reach, _EDGE), np.r_[before, after])


def _of_intervals(n: float, low: Floats, high: Floats, count: Floats) -> Floats:
    """Return the statistics of a G that spreads each row's units evenly from `low` to `high`.

    A row that is too narrow to have a slope, such as an exact value, makes a step.
    """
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


def residuals(model: Model, params: Floats, data: Observations) -> tuple[Floats, Floats]:
    """Return each row's lower and upper bound as values of z, the cdf for that row's covariates and window."""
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
    """Return the value of each statistic at one point of the model, in the order of `options.STATISTICS`."""
    count, n = data.count.astype(float), float(data.units)
    z, high = residuals(model, params, data)
    if data.has_intervals:
        return _of_intervals(n, z, high, count)
    failed = data.kinds["exact"]
    order = np.lexsort([~failed, z])
    level = 1 - kaplan_meier(count[order], failed[order].astype(float))
    return _of_steps(n, z[order], level, 1.0 if failed.all() else float(z[order[-1]]))

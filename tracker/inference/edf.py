"""The empirical distribution function of any kind of data: its estimates, and the statistics of tests of fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints, ParallelArrays
from tracker.data.observations import Observations
from tracker.models.curves import Window
from tracker.models.model import Model

# The distribution function as the data alone estimate it, for plots.
#
# Truncated data say nothing of the ages at which no unit could be seen. As in Meeker and Escobar, "Statistical
# Methods for Reliability Data", the fitted model supplies the share that fails at those ages, and only that.


ITERATIONS = 3000

Cdf = Callable[[Floats], Floats]


@dataclass
class Masses(ParallelArrays):
    """The estimate puts each mass somewhere within its interval, and says no more."""

    lower: Floats
    upper: Floats
    mass: Floats
    before: Floats  # the share that failed earlier


def _covered(first: Ints, last: Ints, count: Floats, mass: Floats) -> Floats:
    """For each cell, the sum of count / chance over the runs of cells that hold it."""
    total = np.r_[0.0, np.cumsum(mass)]
    share = count / np.maximum(total[last] - total[first], 1e-300)
    return np.cumsum(np.bincount(first, share, len(total)) - np.bincount(last, share, len(total)))[:-1]


def _turnbull(data: Observations) -> Masses:
    """Self-consistency on the innermost intervals, which the windows' ends divide too (Frydman's correction)."""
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
    for _ in range(ITERATIONS if rows < 20_000 else ITERATIONS // 10):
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
    """The estimate for the units that fail, or survive, within the reach of the windows."""
    if data.has_intervals or data.truncated_at is not None:
        return _turnbull(data)
    failed = data.kinds["exact"]
    before = (
        1 - np.r_[1.0, kaplan_meier(data.count.astype(float), failed.astype(float), data.lower, data.entry)]
    )
    return Masses(data.lower, data.lower, np.diff(before), before[:-1])[failed]


def _stretches(data: Observations) -> list[Observations]:
    """The rows, divided where no unit links the ages on one side to those on the other."""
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
    """Without a fitted `cdf`, truncated data give the estimate within their longest unbroken stretch."""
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
    """Values and the share failed: the middle of the step at an exact value, its top at an interval's end."""
    found = masses(data, cdf)
    share = found.before + np.where(found.lower == found.upper, found.mass / 2, found.mass)
    shown = np.isfinite(found.upper) & (share > 0) & (share < 1 - 0.1 / data.units)
    return found.upper[shown], share[shown]


# Statistics of the empirical distribution function (Perera, sections 3.2 and 3.6), for any kind of data.
#
# All compare an estimate G of the distribution of z = F(x) with the uniform. For complete data G is the
# empirical distribution, and the integrals below equal the usual computing formulas. For right-censored data it
# is Kaplan and Meier's, up to the last observation. Otherwise each unit is spread evenly over its interval of z.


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

"""The distribution function as the data alone estimate it, for plots.

Truncated data say nothing of the ages at which no unit could be seen. As in Meeker and Escobar, "Statistical
Methods for Reliability Data", the fitted model supplies the share that fails at those ages, and only that.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints, ParallelArrays
from tracker.data.observations import Observations
from tracker.inference.testing.edf import kaplan_meier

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

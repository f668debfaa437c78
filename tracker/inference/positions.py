"""The distribution function as the data alone estimate it, for plots."""

from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.inference.edf import kaplan_meier

ITERATIONS = 3000


class Masses(NamedTuple):
    """The estimate puts each mass somewhere within its interval, and says no more."""

    lower: Floats
    upper: Floats
    mass: Floats


def _turnbull(data: Observations) -> Masses:
    """Self-consistency on the innermost intervals. A row is (lower, upper], or one exact value."""
    rows, count = len(data), data.count / data.units
    ends = np.r_[data.lower, data.upper]
    # At one value: an exact row opens, then rows close, then censored rows open.
    order = np.lexsort([np.r_[np.where(data.kinds["exact"], 0, 2), np.ones(rows)], ends])
    opens = order < rows
    inner = np.flatnonzero(opens[:-1] & ~opens[1:])
    first, last = np.searchsorted(inner, np.argsort(order)).reshape(2, rows)
    mass = np.full(len(inner), 1 / len(inner))
    for _ in range(ITERATIONS if rows < 20_000 else ITERATIONS // 10):
        total = np.r_[0.0, np.cumsum(mass)]
        share = count / np.maximum(total[last] - total[first], 1e-300)
        gain = np.cumsum(np.bincount(first, share, len(total)) - np.bincount(last, share, len(total)))[:-1]
        mass *= gain
        if gain.max() < 1 + 1e-7:
            break
    return Masses(ends[order[inner]], ends[order[inner + 1]], mass)


def masses(data: Observations) -> Masses:
    if data.census["left"] or data.census["interval"]:
        found = _turnbull(data)
        return Masses(*(column[found.mass > 1e-3 / data.units] for column in found))
    failed = data.kinds["exact"]
    drops = -np.diff(kaplan_meier(data.count.astype(float), failed.astype(float)), prepend=1.0)
    return Masses(data.lower[failed], data.lower[failed], drops[failed])


def positions(data: Observations) -> tuple[Floats, Floats]:
    """Values and the share failed: the middle of the step at an exact value, its top at an interval's end."""
    lower, upper, mass = masses(data)
    share = np.cumsum(mass) - np.where(lower == upper, mass / 2, 0.0)
    shown = np.isfinite(upper) & (share < 1 - 0.1 / data.units)
    return upper[shown], share[shown]

"""When units were inspected, and so the cell in which each life would have been recorded."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations

NEIGHBOURS = 4  # rows on each side that lend their width, where none begins at an inspection
STEPS = 60  # inspections that are borrowed one by one; later ones are evenly spaced
_GOLDEN = (5**0.5 - 1) / 2


class Units(NamedTuple):
    """What is settled about each unit before its life is drawn."""

    lower: Floats  # of its own row
    upper: Floats
    limit: Floats
    end: Floats
    luck: Floats  # in (0, 1), and makes every further choice


class Cells(NamedTuple):
    low: Floats
    high: Floats
    exact: Mask  # whether a life within the cell is timed


class Schedule(Protocol):
    def cells(self, values: Floats, units: Units) -> Cells:
        """The cell that holds each value. A unit's cells never overlap, whichever values it is asked about."""


@dataclass(frozen=True)
class Shared:
    """The same cells for all units."""

    edges: Floats  # from minus infinity to infinity
    timed: Mask

    def cells(self, values: Floats, units: Units) -> Cells:
        cell = np.maximum(np.searchsorted(self.edges, values), 1)
        return Cells(self.edges[cell - 1], self.edges[cell], self.timed[cell - 1])


WATCHED = Shared(np.array([-np.inf, np.inf]), np.array([True]))


@dataclass(frozen=True)
class Even:
    """Cells of one width, which go on beyond the data."""

    origin: float
    width: float

    def cells(self, values: Floats, units: Units) -> Cells:
        cell = np.ceil((values - self.origin) / self.width)
        low, high = self.origin + (cell - 1) * self.width, self.origin + cell * self.width
        return Cells(low, high, np.zeros(len(values), dtype=bool))


class _Onward:
    """Carries a unit's inspections forward. Each next interval is that of a row that begins there, or near it."""

    def __init__(self, lower: Floats, upper: Floats, count: Ints, usual: Floats) -> None:
        order = np.argsort(lower, kind="stable")
        self.lower, self.upper, self.usual = lower[order], upper[order], np.unique(usual)
        # A wide interval catches more failures, so the rows show it more often than it was used.
        self.weight = np.r_[0.0, np.cumsum((count / (upper - lower))[order])]

    def _after(self, last: Floats, luck: Floats) -> Floats:
        first, stop = np.searchsorted(self.lower, last), np.searchsorted(self.lower, last, "right")
        reach = NEIGHBOURS * (first == stop)
        first, stop = np.maximum(first - reach, 0), np.minimum(stop + reach, len(self.lower))
        chance = self.weight[first] + luck * (self.weight[stop] - self.weight[first])
        lender = (np.searchsorted(self.weight, chance, "right") - 1).clip(first, stop - 1)
        width = self.upper[lender] - self.lower[lender]
        due = last + width
        nearest = self.usual[np.searchsorted((self.usual[1:] + self.usual[:-1]) / 2, due)]
        return np.where(
            reach == 0, self.upper[lender], np.where(abs(nearest - due) < width / 2, nearest, due)
        )

    def cells(self, values: Floats, start: Floats, end: Floats, luck: Floats) -> tuple[Floats, Floats]:
        low, high, going = start.copy(), start.copy(), np.arange(len(values))
        for step in range(STEPS):
            low[going] = last = high[going]
            due = self._after(last, (luck[going] + step * _GOLDEN) % 1)
            # The end is an inspection too, and takes the place of one that is due just before it.
            high[going] = np.where(due + (due - last) / 2 > end[going], end[going], due)
            if not (going := going[values[going] > high[going]]).size:
                return low, high
        width = (high - low)[going]
        high[going] += np.ceil((values - high)[going] / width) * width
        low[going] = high[going] - width
        return low, high


class Borrowed:
    """Each unit keeps the inspections that its row shows, and borrows earlier and later ones from other rows."""

    def __init__(self, rows: Observations) -> None:
        usual = np.r_[rows.lower, rows.upper.max()]
        self.later = _Onward(rows.lower, rows.upper, rows.count, usual)
        self.earlier = _Onward(-rows.upper, -rows.lower, rows.count, -usual)

    def cells(self, values: Floats, units: Units) -> Cells:
        low, high = units.lower.copy(), units.upper.copy()
        late, early = (values > high) & np.isfinite(values), values < low
        low[late], high[late] = self.later.cells(values[late], high[late], units.end[late], units.luck[late])
        back = self.earlier.cells(-values[early], -low[early], -units.limit[early], units.luck[early])
        high[early], low[early] = -back[0], -back[1]
        low[values == np.inf] = high[values == np.inf] = np.inf
        return Cells(low, high, np.zeros(len(values), dtype=bool))


def covered(points: Floats, rows: Observations) -> Mask:
    """Whether each point lies strictly within one of these intervals."""
    slack = 1e-9 * np.nan_to_num(rows.upper - rows.lower, posinf=0.0)  # ends may be sums, as in x + 0.05
    begun = np.searchsorted(np.sort(rows.lower + slack), points, "left")
    return begun > np.searchsorted(np.sort(rows.upper - slack), points, "right")


def inspections(rows: Observations) -> Floats:
    """Every bound, but for those at which a row was only cut to its window."""
    entry, truncated_at = rows.window
    bounds = np.unique(np.r_[rows.lower[rows.lower > entry], rows.upper[rows.upper < truncated_at]])
    return bounds[np.isfinite(bounds)]


def overlap(rows: Observations) -> bool:
    """Whether one of these intervals spans an inspection of another."""
    return bool(covered(inspections(rows), rows).any())


def _even(rows: Observations, others: Floats) -> Even | None:
    """One interval alone shows no regular spacing, unless the `others` times keep to it too."""
    widths = rows.upper - rows.lower
    steps = (np.r_[rows.ends, others if len(rows.ends) < 3 else []] - rows.ends[0]) / widths[0]
    regular = np.allclose(widths, widths[0], rtol=1e-6, atol=0) and np.allclose(steps, steps.round(), 0, 1e-4)
    return Even(rows.ends[0], widths[0]) if regular else None


def schedule_of(data: Observations, inspected: Mask) -> tuple[Schedule, bool]:
    """The schedule that the `inspected` rows show, and whether it accounts for the exact values too.

    It does where they lie apart from the intervals, as when a test is watched at first and inspected later.
    """
    if not inspected.any():
        return WATCHED, True
    rows, exact = data.rows(inspected), data.lower[data.kinds["exact"]]
    if overlap(rows):
        return Borrowed(rows), not exact.size
    apart = not covered(exact, rows).any()
    others = inspections(data.rows(~inspected & ~data.kinds["exact"]))
    if exact.size and apart:
        edges = np.r_[-np.inf, inspections(rows), np.inf]
        timed = np.bincount(np.searchsorted(edges, exact) - 1, minlength=len(edges) - 1) > 0
        timed[[0, -1]] = True
        timed[np.searchsorted(edges, rows.midpoints) - 1] = False
        return Shared(edges, timed), True
    edges = np.r_[-np.inf, np.union1d(inspections(rows), others[~covered(others, rows)]), np.inf]
    uneven = Borrowed(rows) if exact.size else Shared(edges, np.zeros(len(edges) - 1, dtype=bool))
    return _even(rows, others) or uneven, apart

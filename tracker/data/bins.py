"""Large data in a few hundred bins, so that a search can run on few rows.

The values in each bin are replaced by two weighted values with the same mean, variance and skewness. That is
Gauss's two-point rule, so any likelihood that is smooth across each bin barely changes. Bins shrink to single
rows where a likelihood might not be smooth: toward both ends, and around heaps and the tightest clusters.
"""

from dataclasses import replace
from itertools import repeat

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tracker.arrays import Floats, Ints
from tracker.data.observations import Kind, Observations, sortable

LARGE = 5000  # the fewest rows that are worth binning
SAVING = 4  # the least factor by which bins must cut the rows
LEFT_WHOLE = 500  # a set of like rows is binned only if it has more than this

QUANTILES = 80  # the number of bins of equal counts
WIDTHS = 40  # the number of bins of equal widths; the cuts of both kinds are made
TAIL_GROWTH = 1.5  # from one bin to the next, inward
HEAP = 5  # a heap's count lies this many standard deviations above the usual
CLUSTERS, MOST_CLUSTERS = 12, 60  # clusters that get finer bins; the larger number if they beat chance
AROUND = 3  # bins on each side, against which a cluster is measured
CLUSTER_GROWTH = 4  # from one bin to the next, away from a cluster
FLANKS = np.array([0.125, 0.25, 0.5, 1, 2, 4])  # further cuts beside a cluster, in its widths

_ONE_VALUE: tuple[Kind, ...] = ("exact", "right", "left")


def _growing(ratio: float, most: float) -> Ints:
    """The powers of `ratio` that lie below `most`, rounded down."""
    return (ratio ** np.arange(np.log(most) / np.log(ratio))).astype(np.int64)


def _among(cuts: Ints, rows: int) -> Ints:
    """The distinct cuts within these rows, in order, with both ends."""
    return np.unique(np.r_[0, cuts.clip(0, rows), rows])


def _even_cuts(y: Floats, total: Floats) -> Ints:
    """Cut by equal counts and by equal widths, and more finely toward both ends.

    Each cut is the first row of a bin. `total` holds the number of units before each row, and then the number of
    all.
    """
    by_count = np.searchsorted(total, np.linspace(0, total[-1], QUANTILES + 1))
    by_width = np.searchsorted(y, np.linspace(y[0], y[-1], WIDTHS + 1)[:-1])
    tail = _growing(TAIL_GROWTH, 4 * len(y) / QUANTILES)
    return _among(np.r_[by_count, by_width, tail, len(y) - tail], len(y))


def _heaps(count: Floats, cuts: Ints) -> Ints:
    """The rows with far more units than the others of their bins."""
    usual = np.repeat(np.add.reduceat(count, cuts[:-1]) / np.diff(cuts), np.diff(cuts))
    return np.flatnonzero(count > usual + HEAP * np.sqrt(usual))


def _usual_below(y: Floats, total: Floats, cuts: Ints) -> Floats:
    """The number of units that are expected below each row, if there were no clusters.

    Units are taken to be even within each bin, and no denser there than in most bins around it. So a cluster that
    fills much of its own bin does not pass for the usual density.
    """
    knots = np.unique(np.r_[cuts[:-1], len(y) - 1])
    widths = np.maximum(np.diff(y[knots]), 1e-300)
    density = np.diff(total[knots]) / widths
    around = sliding_window_view(np.pad(density, AROUND, mode="edge"), 2 * AROUND + 1)
    usual = np.minimum(density, np.median(around, axis=1))
    return np.interp(y, y[knots], np.r_[0.0, np.cumsum(usual * widths)])


def _clusters(y: Floats, count: Floats, cuts: Ints) -> list[slice]:
    """The runs of rows that the usual density around them explains worst."""
    total = np.r_[0.0, np.cumsum(count)]
    below = _usual_below(y, total, cuts)
    found: list[tuple[float, int, int]] = []
    for length in _growing(1.6, min(3 * np.diff(cuts).max() + 3, len(y)))[2:].tolist():
        every = max(1, length // 4)
        seen = total[length::every] - total[:-length:every]
        due = (below[length - 1 :: every] - below[: 1 - length : every]) * (length + 1) / (length - 1)
        dense = np.flatnonzero(seen > np.minimum(2 * due, 1.2 * due + 2 * np.sqrt(due)))
        seen, due = seen[dense], np.maximum(due[dense], 1e-300)
        gain = (seen - 0.5) * np.log(seen / due) - seen + due  # about what a component there would add
        best = np.argsort(-gain)[: 50 * MOST_CLUSTERS]  # enough to outlast those that overlap
        found += zip(gain[best].tolist(), (dense[best] * every).tolist(), repeat(length))
    chosen: list[slice] = []
    taken, by_chance = np.zeros(len(y), dtype=bool), np.log(total[-1])
    for added, first, length in sorted(found, reverse=True):
        if len(chosen) >= (MOST_CLUSTERS if added > by_chance else CLUSTERS):
            break
        if not taken[run := slice(first, first + length)].any():
            taken[run] = True
            chosen.append(run)
    return chosen


def _cuts(y: Floats, count: Floats) -> Ints:
    """The first row of each bin, and then the number of rows."""
    even = _even_cuts(y, np.r_[0.0, np.cumsum(count)])
    # A heap keeps its own row and its neighbours'. No maximum lies on one value, so it is not a cluster.
    heaps, level = _heaps(count, even), count.copy()
    level[heaps] = 1.0
    cuts = [even, (heaps[:, None] + [-1, 0, 1, 2]).ravel()]
    away = _growing(CLUSTER_GROWTH, len(y) / QUANTILES) * 2
    for run in _clusters(y, level, even):
        low, high = y[run.start], y[run.stop - 1]
        flanks = np.concatenate([low - FLANKS * (high - low), high + FLANKS * (high - low)])
        within = np.linspace(run.start, run.stop, 7).astype(np.int64)
        cuts += [run.start - away, within, run.stop + away, y.searchsorted(flanks)]
    return _among(np.concatenate(cuts), len(y))


def _stand_ins(x: Floats, count: Floats, origin: float | None) -> tuple[Ints, Floats, Floats]:
    """Replace distinct values, given in order, by two for each bin. Narrow bins keep their own values.

    Returns three arrays over the stand-ins: a row whose other columns each one takes, its value and its count.
    """
    y = x if origin is None else np.log(x - origin)
    cuts = _cuts(y, count)
    first, last, sizes = cuts[:-1], cuts[1:] - 1, np.diff(cuts)
    width = np.maximum(y[last] - y[first], 1e-300)
    place = (y - np.repeat(y[first], sizes)) / np.repeat(width, sizes)
    units = np.add.reduceat(count, first)
    mean = np.add.reduceat(count * place, first) / units
    place -= np.repeat(mean, sizes)
    squares = count * place * place
    variance, third = np.add.reduceat(squares, first) / units, np.add.reduceat(squares * place, first) / units
    lower = np.round(units * (1 + third / np.sqrt(third**2 + 4 * variance**3)) / 2).clip(1, units - 1)
    odds = np.sqrt((units - lower) / lower)
    pair = y[first] + width * (mean + np.sqrt(variance) * np.array([-odds, 1 / odds]))
    values = np.clip(pair if origin is None else origin + np.exp(pair), x[first], x[last])
    wide = (sizes > 2) & (variance > 0)
    kept = np.flatnonzero(np.repeat(~wide, sizes))
    return (
        np.r_[kept, first[wide], first[wide]],
        np.r_[x[kept], values[:, wide].ravel()],
        np.r_[count[kept], lower[wide], (units - lower)[wide]],
    )


def _alike(data: Observations, rows: Ints) -> list[Ints]:
    """Group these rows by all their columns but the value, and return the groups that are large enough to bin."""
    others = (*data.covariates.values(), data.entry, data.truncated_at, data.cause)
    if not (keys := [sortable(column[rows]) for column in others if column is not None]):
        return [rows] if len(rows) > LEFT_WHOLE else []
    order = np.lexsort(keys)
    table = np.array(keys)[:, order]
    changes = (table[:, 1:] != table[:, :-1]).any(axis=0)
    ends = np.r_[0, np.flatnonzero(changes) + 1, len(rows)]
    return [rows[order[ends[each] : ends[each + 1]]] for each in np.flatnonzero(np.diff(ends) > LEFT_WHOLE)]


@np.errstate(all="ignore")
def _binned(data: Observations, origin: float | None) -> Observations:
    data = replace(data, unit=None)  # a bin mixes the rows of many units
    untouched = np.ones(len(data), dtype=bool)
    parts = []
    for kind in _ONE_VALUE:
        x = data.upper if kind == "left" else data.lower
        usable = data.kinds[kind] & (x > (-np.inf if origin is None else origin))
        for rows in _alike(data, np.flatnonzero(usable)):
            untouched[rows] = False
            like, values, count = _stand_ins(x[rows], data.count[rows].astype(float), origin)
            part = data.rows(rows[like], count.astype(np.int64))
            lower, upper = (np.where(np.isfinite(end), values, end) for end in (part.lower, part.upper))
            parts.append(replace(part, lower=lower, upper=upper))
    return replace(Observations.joined([data.rows(untouched), *parts]), causes=data.causes)


def binned(data: Observations, origin: float | None) -> Observations | None:
    """Return the binned data, or None if they are small or would not shrink to a quarter of their rows.

    With an `origin`, bins are laid out on the log of the distance from it. Without one, they are laid out on the
    values themselves. Rows with two finite, unequal bounds are never binned.
    """
    if len(data) < LARGE:
        return None
    bins = data.once(("bins", origin), lambda: _binned(data, origin))
    return bins if len(bins) * SAVING <= len(data) else None

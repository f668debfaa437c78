"""The mean of any distribution, as the area under its survival function.

Gauss-Legendre panels lie between the quantiles of its parts, so that none slips between the nodes, on an axis
that is logarithmic far out. Beyond the last panel the tail is taken to be a power, which also tells whether the
mean exists.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from tracker.arrays import Floats, Mask
from tracker.models.curves import Curves

_CUTS = np.array([0.5, 1e-9, 1e-4, 0.01, 0.15, 0.85, 0.99, 1 - 1e-4, 1 - 1e-7, 1 - 1e-11, 1 - 1e-15])
_BEYOND = np.array([0.3, 1.0, 2.0, 4.0])  # further panels, in lengths of the upper half
_PLACES, _WEIGHTS = leggauss(7)
FINE = 1e-2  # of the typical distance, below which the axis is linear
NOTHING = -700.0  # the log of a height, below which its fall can no longer be measured
SLOWEST = 1e-3  # fall of a tail on the axis, below which it has no mean
ROWS = 100  # points at once, so that the arrays stay in the cache
FARTHEST = 600.0  # on the axis


class Means(NamedTuple):
    """At many points. Where some units never fail or a tail is too heavy, `finite` only shows the way back."""

    finite: Floats
    endless: Floats  # the sign of the infinity, or 0


def _area(log_share: Callable[[Floats], Floats], marks: Floats, typical: Floats) -> tuple[Floats, Mask]:
    """Under a share that falls with the distance from a pivot. `marks` and `typical` are distances.

    Also whether it is endless. The figure is then that of the panels, and grows as the tail gets heavier.
    """
    unit = FINE * typical[:, None]
    marked = np.log1p(np.where(np.isfinite(marks) & (marks > 0), marks, 0.0) / unit).clip(max=FARTHEST / 2)
    last = marked.max(axis=1, keepdims=True)
    further = np.minimum(
        last + _BEYOND * np.maximum(last + np.log(FINE), 1.0), FARTHEST - np.log(unit).clip(0)
    )
    edges = np.sort(np.column_stack([0 * last, np.full_like(last, 2.0), marked, further]), axis=1)
    half = np.diff(edges)[..., None] / 2
    y = (edges[:, :-1, None] + half * (_PLACES + 1)).reshape(len(edges), -1)
    y = np.column_stack([y, edges[:, -1] - 1, edges[:, -1]])
    heights = np.nan_to_num(y + log_share(unit * np.expm1(y)), nan=-np.inf, neginf=-np.inf)
    body = (np.exp(heights[:, :-2]) * (half * _WEIGHTS).reshape(len(y), -1)).sum(axis=1)
    decay = heights[:, -2] - heights[:, -1]
    lasts = heights[:, -1] > NOTHING
    tail = np.where(lasts, np.exp(heights[:, -1]) / np.maximum(decay, SLOWEST), 0.0)
    return unit[:, 0] * (body + tail), lasts & (decay < SLOWEST)


def _mean(curves: Curves, params: Floats) -> Floats:
    parts = np.stack(np.broadcast_arrays(*curves.landmarks(params, _CUTS)), axis=1)
    floor = curves.floor(params[0])
    pivot = parts[:, :1, 0] if floor is None else np.full((len(params), 1), floor)
    typical = parts[:, :, 5 if floor is None else 0] - (parts[:, :, 0] if floor is None else pivot)
    typical = np.where(typical > 0, typical, np.inf).min(axis=1)
    marks = parts.reshape(len(params), -1) - pivot
    above, upward = _area(lambda far: curves.log_survival(params, pivot + far), marks, typical)
    below, downward = 0 * above, np.zeros_like(upward)
    if floor is None:
        below, downward = _area(lambda far: np.log(curves.cdf(params, pivot - far)), -marks, typical)
    finite = np.where(np.isfinite(typical), pivot[:, 0] + above - below, np.nan)
    return np.column_stack([finite, np.where(upward, 1.0, -1.0 * downward)])


@np.errstate(all="ignore")
def mean(curves: Curves, params: Floats) -> Means:
    parts = [_mean(curves, params[first : first + ROWS]) for first in range(0, len(params), ROWS)]
    return Means(*np.concatenate([np.empty((0, 2)), *parts]).T)

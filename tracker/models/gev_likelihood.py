"""The log-likelihood of the generalized extreme-value law for minima, by (loc, scale, k).

Hirose, "Parameter estimation in the extreme-value distributions using the continuation method", equation 3.
With z = (x - loc) / scale, w = log(1 + k z) / k has the smallest extreme law, so everything follows from the
derivatives of w. They are smooth through k = 0, where series take over.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from tracker.arrays import Floats, Mask
from tracker.data.group import Group
from tracker.data.observations import Observations
from tracker.models.laws import CEILING, SmallestExtreme
from tracker.models.protocol import Derivatives

LAW = SmallestExtreme()

# log(1 + u) / u and its first two derivatives, as power series.
_SERIES = np.column_stack(
    [polynomial.polyder((-1.0) ** np.arange(13) / np.arange(1, 14), order)[:11] for order in range(3)]
)
_SERIES_RANGE = 0.02
_PAIRS = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # where each second derivative is kept


class Reduced(NamedTuple):
    """w, with axes (point, x); its 3 first and 6 second derivatives, on an axis before those."""

    w: Floats
    first: Floats
    second: Floats
    outside: Mask  # of the support, where w is as good as infinite and its derivatives count for nothing


def reduce(params: Floats, x: Floats) -> Reduced:
    loc, scale, k = params.T[:, :, None]
    z = (x - loc) / scale
    outside = ~(k * z > -1)
    z[outside] = 0.0
    u = k * z
    r = 1 / (1 + u)
    near = np.abs(u) < _SERIES_RANGE
    safe = np.where(near, 1.0, u)
    g = np.log1p(safe) / safe
    g1 = (r - g) / safe
    g2 = (-r * r - 2 * g1) / safe
    g[near], g1[near], g2[near] = polynomial.polyval(u[near], _SERIES)
    w = LAW.bound(np.where(outside, np.where(k > 0, -1e100, CEILING), z * g))
    by_loc, rr = -r / scale, (r / scale) ** 2
    by_loc_k = z * r * r / scale
    first = np.stack([by_loc, by_loc * z, z * z * g1])
    second = np.stack([-k * rr, rr, by_loc_k, z * (2 + u) * rr, by_loc_k * z, z * z * z * g2])
    return Reduced(w, first, second, outside)


def _outer(weight: Floats, vectors: Floats) -> Floats:
    rows = vectors.transpose(1, 0, 2)
    return (rows * weight[:, None, :]) @ rows.transpose(0, 2, 1)


def _exact(params: Floats, group: Group) -> Derivatives:
    """log f = (1 - k) w - exp(w) - log scale."""
    w, first, second, outside = reduce(params, group.lower)
    scale, k, units = params[:, 1], params[:, 2:], group.count.sum(axis=-1)
    hazard = np.exp(w)
    slope = (1 - k - hazard) * group.count
    value = np.vecdot((1 - k) * w - hazard, group.count) - units * np.log(scale)
    value[outside.any(axis=1)] = -np.inf
    gradient = np.vecdot(first, slope).T
    gradient[:, 1] -= units / scale
    gradient[:, 2] -= np.vecdot(w, group.count)
    hessian = np.vecdot(second, slope).T[:, _PAIRS] - _outer(hazard * group.count, first)
    total = np.vecdot(first, group.count).T
    hessian[:, 2, :] -= total
    hessian[:, :, 2] -= total
    hessian[:, 1, 1] += units / scale**2
    return Derivatives(value, gradient, hessian)


def _censored(params: Floats, group: Group) -> Derivatives:
    ends = [(sign, reduce(params, x)) for sign, x in group.ends]
    log_p = LAW.log_probability([(sign, end.w) for sign, end in ends])
    score, hessian = np.zeros((3, *log_p.shape)), np.zeros((len(params), 3, 3))
    for sign, end in ends:
        f, slope = LAW.over(log_p, sign, end.w)
        f[end.outside] = 0.0
        score += f * end.first
        counted = f * group.count
        hessian += np.vecdot(end.second, counted).T[:, _PAIRS] + _outer(counted * slope, end.first)
    hessian -= _outer(np.broadcast_to(group.count, log_p.shape), score)
    value = np.vecdot(log_p, group.count)
    return Derivatives(np.where(value < -1e99, -np.inf, value), np.vecdot(score, group.count).T, hessian)


def derivatives(params: Floats, data: Observations) -> Derivatives:
    total = Derivatives(np.zeros(len(params)), np.zeros((len(params), 3)), np.zeros((len(params), 3, 3)))
    for rows, group in data.blocks(len(params), 3):
        part = (_exact if group.kind == "exact" else _censored)(params[rows], group)
        for whole, piece in zip(total, part, strict=True):
            whole[rows] += piece
    return total

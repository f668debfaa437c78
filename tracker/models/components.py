"""The log-likelihood of a mixture of location-scale components, and its derivatives.

With z = (y - loc) / sigma, an interval has probability P = [F(z)], the bracket being the difference between
its ends. Every derivative of P with respect to loc and log sigma is made of [f z^m] and [f' z^m]. An exact
value is the limit in which the bracket becomes d/dz. The mixture's Hessian is then each component's own
second derivatives, weighted by membership, less the outer product of each observation's score.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Rows
from tracker.data.observations import Group, Observations
from tracker.models.laws import CEILING, Law
from tracker.models.protocol import Derivatives

# Values in one work array. A dozen such arrays fit a core's cache, and memory does not grow with the data.
BLOCK = 12_000


@dataclass
class Components(Rows):
    """Arrays with a row per point and a column per component."""

    loc: Floats
    sigma: Floats
    weight: Floats

    def standardize(self, law: Law, y: Floats) -> Floats:
        """z, with axes (component, point, observation)."""
        z = y - self.loc.T[:, :, None]
        z *= 1 / self.sigma.T[:, :, None]
        return law.bound(z)


class _Terms(NamedTuple):
    """log(weight P), then [f], [f z], [f'], [f' z] and [f' z^2], each over P."""

    log_share: Floats
    f: Floats
    fz: Floats
    d: Floats
    dz: Floats
    dzz: Floats


def _terms(law: Law, parts: Components, group: Group) -> _Terms:
    if group.kind == "exact":
        z = parts.standardize(law, group.lower)
        log_f, slope, bend = law.density(z)
        log_f += np.log(parts.weight / parts.sigma).T[:, :, None]
        dz = bend * z + slope
        return _Terms(log_f, slope, slope * z + 1, bend, dz, (dz + slope) * z)

    if group.kind == "right":
        ends = [(-1.0, parts.standardize(law, group.lower))]
        log_p = law.log_sf(ends[0][1])
    elif group.kind == "left":
        ends = [(1.0, parts.standardize(law, group.upper))]
        log_p = law.log_cdf(ends[0][1])
    else:
        ends = [(-1.0, parts.standardize(law, group.lower)), (1.0, parts.standardize(law, group.upper))]
        log_p = law.log_between(ends[0][1], ends[1][1])
    brackets = np.zeros((5, *log_p.shape))
    for sign, z in ends:
        log_f, slope, _ = law.density(z)
        f = sign * np.exp(np.minimum(log_f - log_p, CEILING))
        d = f * slope
        for bracket, term in zip(brackets, (f, f * z, d, d * z, d * z * z), strict=True):
            bracket += term
    return _Terms(log_p + np.log(parts.weight).T[:, :, None], *brackets)


def _memberships(log_share: Floats) -> tuple[Floats, Floats]:
    """Each observation's log-likelihood, and the chance that it came from each component."""
    top = log_share.max(axis=0)
    share = np.exp(log_share - top)
    total = share.sum(axis=0)
    share *= 1 / total
    return top + np.log(total), share


def _blocks(parts: Components, data: Observations) -> Iterator[tuple[slice, Group]]:
    points, components = parts.loc.shape
    width = BLOCK // components
    for group in data.groups:
        for first in range(0, len(group.count), width):
            part = slice(first, first + width)
            piece = Group(group.kind, group.lower[part], group.upper[part], group.count[part])
            height = width // len(piece.count)
            for top in range(0, points, height):
                yield slice(top, top + height), piece


def derivatives(
    law: Law, parts: Components, data: Observations, anchor: Components | None = None
) -> Derivatives:
    """Derivatives with respect to every loc, then every log sigma, then every log weight.

    With `anchor`, they are those of EM's Q function.
    """
    points, k = parts.loc.shape
    value = np.zeros(points)
    first = np.zeros((3, k, points))
    second = np.zeros((3, k, points))
    outer = np.zeros((points, 3 * k, 3 * k))
    for rows, group in _blocks(parts, data):
        terms = _terms(law, parts[rows], group)
        if anchor is None:
            loglik, member = _memberships(terms.log_share)
        else:
            _, member = _memberships(_terms(law, anchor[rows], group).log_share)
            loglik = (member * terms.log_share).sum(axis=0)
        value[rows] += loglik @ group.count
        counted = member * group.count
        scores = np.stack([member * terms.f, member * terms.fz, member])
        first[:, :, rows] += scores @ group.count
        for total, term in zip(second, (terms.d, terms.dz, terms.dzz), strict=True):
            total[:, rows] += np.vecdot(counted, term)
        if anchor is not None:
            scores = np.stack([terms.f, terms.fz, np.ones_like(member)]) * np.sqrt(member)
        flat = scores.reshape(3 * k, *member.shape[1:]).transpose(1, 0, 2)
        outer[rows] += (flat * group.count) @ flat.transpose(0, 2, 1)

    hessian = -outer.reshape(points, 3, k, 3, k)
    if anchor is not None:
        hessian *= np.eye(k)[:, None, :]  # in Q the components do not interact
    (f, fz, member), (d, dz, dzz) = first, second
    own = np.array([[d, dz + f, f], [dz + f, dzz + fz, fz], [f, fz, member]])
    each = np.arange(k)
    hessian[:, :, each, :, each] += own.transpose(2, 3, 0, 1)
    chain = np.concatenate([-1 / parts.sigma, np.full((points, k), -1.0), np.ones((points, k))], axis=1)
    gradient = first.reshape(3 * k, points).T * chain
    return Derivatives(value, gradient, hessian.reshape(outer.shape) * chain[:, :, None] * chain[:, None, :])


def failures(law: Law, parts: Components, data: Observations) -> Floats:
    """The number of failures that each component accounts for."""
    total = np.zeros(parts.loc.shape)
    for rows, group in _blocks(parts, data):
        if group.kind != "right":
            total[rows] += (_memberships(_terms(law, parts[rows], group).log_share)[1] @ group.count).T
    return total


def cdf(law: Law, parts: Components, y: Floats) -> Floats:
    return (parts.weight.T[:, :, None] * law.cdf(parts.standardize(law, y))).sum(axis=0)


def cdf_gradient(law: Law, parts: Components, y: Floats) -> Floats:
    """Derivatives of `cdf` in the order of `derivatives`, on a third axis."""
    z = parts.standardize(law, y)
    f = np.exp(law.density(z)[0])
    columns = np.stack([-f / parts.sigma.T[:, :, None], -f * z, law.cdf(z)]) * parts.weight.T[:, :, None]
    return columns.reshape(-1, *z.shape[1:]).transpose(1, 2, 0)


def quantile(law: Law, parts: Components, q: Floats) -> Floats:
    """Bisection between the components' own quantiles, which bracket the mixture's (Perera 5.2)."""
    own = parts.loc.T[:, :, None] + parts.sigma.T[:, :, None] * law.quantile(q)
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(56 if len(own) > 1 else 0):
        middle = (low + high) / 2
        below = cdf(law, parts, middle) < q
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2

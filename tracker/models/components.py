"""The log-likelihood of a mixture of location-scale components, and its derivatives.

With z = (y - loc) / sigma, an interval has probability P = [F(z)], the bracket being the difference between
its ends. Every derivative of P with respect to loc and log sigma is made of [f z^m] and [f' z^m]. An exact
value is the limit in which the bracket becomes d/dz. The mixture's Hessian is then each component's own
second derivatives, weighted by membership, less the outer product of each observation's score.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Rows, bisect
from tracker.data.group import Group
from tracker.data.observations import Observations
from tracker.models.laws import Law
from tracker.models.protocol import Derivatives

# The log-likelihood of each observation under one more component, of weight 1 and with no parameter.
Background = Callable[[Group], Floats]


@dataclass
class Components(Rows):
    """Arrays with a row per point and a column per component."""

    loc: Floats
    sigma: Floats
    weight: Floats

    def centres(self, x: Floats | None) -> Floats:
        """loc, with axes (component, point, observation)."""
        return self.loc.T[:, :, None]

    def standardize(self, law: Law, y: Floats, x: Floats | None = None) -> Floats:
        z = y - self.centres(x)
        z *= 1 / self.sigma.T[:, :, None]
        return law.bound(z)


@dataclass
class Lines(Components):
    """Components whose location is loc + slope * x at the covariate x."""

    slope: Floats

    def centres(self, x: Floats | None) -> Floats:
        assert x is not None
        return self.loc.T[:, :, None] + self.slope.T[:, :, None] * x


class _Shares(NamedTuple):
    log_share: Floats  # log(weight P)
    brackets: Callable[[], tuple[Floats, ...]]  # [f], [f z], [f'], [f' z] and [f' z^2], each over P


def _x(group: Group) -> Floats | None:
    with np.errstate(all="ignore"):
        return np.log(group.covariates["covariate"]) if "covariate" in group.covariates else None


def _shares(law: Law, parts: Components, group: Group) -> _Shares:
    if group.kind == "exact":
        z = parts.standardize(law, group.lower, _x(group))
        log_f, slope, bend = law.density(z)
        log_f += np.log(parts.weight / parts.sigma).T[:, :, None]

        def limits() -> tuple[Floats, ...]:
            fz, dz = slope * z, bend * z  # in place from here: this is the hottest loop
            dz += slope
            dzz = dz * z
            dzz += fz
            fz += 1
            return slope, fz, bend, dz, dzz

        return _Shares(log_f, limits)

    ends = [(sign, parts.standardize(law, y, _x(group))) for sign, y in group.ends]
    log_p = law.log_probability(ends)

    def differences() -> tuple[Floats, ...]:
        terms = []
        for sign, z in ends:
            f, slope = law.over(log_p, sign, z)
            d = f * slope
            dz = d * z
            terms.append((f, f * z, d, dz, dz * z))
        return terms[0] if len(terms) == 1 else tuple(map(np.add, *terms))

    return _Shares(log_p + np.log(parts.weight).T[:, :, None], differences)


def _mix(log_share: Floats, group: Group, background: Background | None) -> tuple[Floats, Floats]:
    """Each observation's log-likelihood, and the chance that it came from each component."""
    components = len(log_share)
    if components == 1 and background is None:
        return log_share[0], np.ones_like(log_share)
    if background is not None:
        log_share = np.concatenate([log_share, np.broadcast_to(background(group), log_share[:1].shape)])
    top = log_share.max(axis=0)
    share = log_share - top
    np.exp(np.maximum(share, -700.0, out=share), out=share)  # exp is slow where it underflows
    total = share.sum(axis=0)
    share *= 1 / total
    top += np.log(total)
    return top, share[:components]


def loglik(law: Law, parts: Components, data: Observations, background: Background | None = None) -> Floats:
    value = np.zeros(len(parts))
    for rows, group in data.blocks(*parts.loc.shape):
        each, _ = _mix(_shares(law, parts[rows], group).log_share, group, background)
        value[rows] += np.vecdot(each, group.count)
    return value


def derivatives(
    law: Law,
    parts: Components,
    data: Observations,
    anchor: Components | None = None,
    background: Background | None = None,
) -> Derivatives:
    """By every loc, then every log sigma, every log weight and, for lines, every slope.

    With `anchor`, they are those of EM's Q function.
    """
    points, k = parts.loc.shape
    features = 4 if isinstance(parts, Lines) else 3
    value = np.zeros(points)
    first = np.zeros((features, k, points))
    second = np.zeros((6, k, points))
    outer = np.zeros((points, features * k, features * k))
    for rows, group in data.blocks(points, k):
        log_share, brackets = _shares(law, parts[rows], group)
        if anchor is None:
            each, member = _mix(log_share, group, background)
        else:
            _, member = _mix(_shares(law, anchor[rows], group).log_share, group, background)
            each = (member * log_share).sum(axis=0)
        value[rows] += np.vecdot(each, group.count)
        f, fz, d, dz, dzz = brackets()
        scores = np.empty((features, *member.shape))
        np.multiply(member, f, out=scores[0])
        np.multiply(member, fz, out=scores[1])
        scores[2] = member
        single = group.count.max() == 1 == group.count.min()
        counted = member if single else member * group.count
        sums = [(counted, d), (counted, dz), (counted, dzz)]
        if features == 4 and (x := _x(group)) is not None:
            np.multiply(scores[0], x, out=scores[3])
            by_x = counted * x
            sums += [(by_x, d), (by_x, dz), (by_x * x, d)]
        first[:, :, rows] += np.vecdot(scores, group.count)
        for total, pair in zip(second, sums, strict=False):
            total[:, rows] += np.vecdot(*pair)
        if anchor is not None:
            scores /= np.sqrt(np.maximum(member, 1e-300))  # Q squares each score before weighting it
        flat = scores.reshape(features * k, *member.shape[1:]).transpose(1, 0, 2)
        outer[rows] += (flat if single else flat * group.count[..., None, :]) @ flat.transpose(0, 2, 1)
    return _assemble(parts, value, first, second, outer, interacting=anchor is None)


def _assemble(
    parts: Components, value: Floats, first: Floats, second: Floats, outer: Floats, interacting: bool
) -> Derivatives:
    features, k, points = first.shape
    hessian = -outer.reshape(points, features, k, features, k)
    if not interacting:
        hessian *= np.eye(k)[:, None, :]
    (f, fz, member), fx = first[:3], first[-1]
    d, dz, dzz, dx, dzx, dxx = second
    own = np.array(
        [
            [d, dz + f, f, dx],
            [dz + f, dzz + fz, fz, dzx + fx],
            [f, fz, member, fx],
            [dx, dzx + fx, fx, dxx],
        ]
    )
    each = np.arange(k)
    hessian[:, :, each, :, each] += own[:features, :features].transpose(2, 3, 0, 1)
    ones, by_loc = np.ones((points, k)), -1 / parts.sigma
    chain = np.concatenate([by_loc, -ones, ones, by_loc][:features], axis=1)
    gradient = first.reshape(features * k, points).T * chain
    return Derivatives(value, gradient, hessian.reshape(outer.shape) * chain[:, :, None] * chain[:, None, :])


def failures(law: Law, parts: Components, data: Observations) -> Floats:
    """The number of failures that each component accounts for."""
    total = np.zeros(parts.loc.shape)
    for rows, group in data.blocks(*parts.loc.shape):
        if group.kind != "right":
            _, member = _mix(_shares(law, parts[rows], group).log_share, group, None)
            total[rows] += np.vecdot(member, group.count).T
    return total


def memberships(
    law: Law, parts: Components, data: Observations, background: Background | None = None
) -> Floats:
    """With axes (point, row of the data, component). A row that says nothing keeps the weights."""
    prior = parts.weight / (parts.weight.sum(axis=1, keepdims=True) + (background is not None))
    member = np.repeat(prior[:, None, :], len(data), axis=1)
    for rows, group in data.blocks(*parts.loc.shape):
        share = _mix(_shares(law, parts[rows], group).log_share, group, background)[1]
        member[rows, group.rows] = share.transpose(1, 2, 0)
    return member


def cdf(law: Law, parts: Components, y: Floats, x: Floats | None = None) -> Floats:
    return (parts.weight.T[:, :, None] * law.cdf(parts.standardize(law, y, x))).sum(axis=0)


def cdf_gradient(law: Law, parts: Components, y: Floats, x: Floats | None = None) -> Floats:
    """Derivatives of `cdf` in the order of `derivatives`, on a third axis."""
    z = np.maximum(parts.standardize(law, y, x), -1e100)  # at a time of 0, f z is 0 and not NaN
    f = np.exp(law.density(z)[0])
    by_loc = -f / parts.sigma.T[:, :, None]
    columns = np.stack([by_loc, -f * z, law.cdf(z), *([] if x is None else [by_loc * x])])
    return (columns * parts.weight.T[:, :, None]).reshape(-1, *z.shape[1:]).transpose(1, 2, 0)


def quantile(law: Law, parts: Components, q: Floats, x: Floats | None = None) -> Floats:
    """The components' own quantiles bracket the mixture's (Perera 5.2)."""
    own = parts.centres(x) + parts.sigma.T[:, :, None] * law.quantile(q)
    if len(own) == 1:
        return own[0]
    return bisect(lambda y: cdf(law, parts, y, x) < q, own.min(axis=0), own.max(axis=0))

"""Likelihoods that give what the general one gives, sooner. Truncated data go to the general one.

Their kernel is the log-likelihood of a mixture of one location-scale law, with its derivatives written out. With
z = (y - loc) / sigma, an interval has probability P = [F(z)], the bracket being the difference between its ends.
Every derivative of P with respect to loc and log sigma is made of [f z^m] and [f' z^m]. An exact value is the
limit in which the bracket becomes d/dz. The mixture's Hessian is then each component's own second derivatives,
weighted by membership, less the outer product of each observation's score.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from tracker import stopping
from tracker.arrays import Floats, ParallelArrays
from tracker.data.observations import COVARIATE, Group, Observations
from tracker.data.stack import Sample
from tracker.models.coordinates import Derivatives, Unconstrained
from tracker.models.distribution import Distribution
from tracker.models.families import LocationScale, Weibull
from tracker.models.laws import CEILING, Law
from tracker.models.likelihood import General
from tracker.models.parameters import Parameters

_SUMS = {3: 6, 4: 10}  # over the data, by the number of features: 3, or with a slope 4


@dataclass
class Components(ParallelArrays):
    """The components of a mixture of one location-scale law, with a row per point and a column per component."""

    loc: Floats
    sigma: Floats
    weight: Floats

    def centres(self, group: Group) -> Floats:
        """loc, with axes (component, point, observation)."""
        return self.loc.T[:, :, None]

    def standardise(self, law: Law, y: Floats, group: Group) -> Floats:
        """Return z, with axes (component, point, observation)."""
        z = y - self.centres(group)
        z *= 1 / self.sigma.T[:, :, None]
        return law.bound(z)


@dataclass
class Lines(Components):
    """Components whose location is loc + slope * x, where x is the log of the covariate."""

    slope: Floats

    def centres(self, group: Group) -> Floats:
        return self.loc.T[:, :, None] + self.slope.T[:, :, None] * np.log(group.covariates[COVARIATE])


class _Brackets(NamedTuple):
    """[f], [f z], [f'], [f' z] and [f' z^2], each over P."""

    density: Floats
    density_z: Floats
    slope: Floats
    slope_z: Floats
    slope_zz: Floats


class _Shares(NamedTuple):
    """Each component's share in the chance of each row, with the brackets that are computed only on demand."""

    log_share: Floats  # log(weight P)
    brackets: Callable[[], _Brackets]


def _of_exact(law: Law, parts: Components, group: Group) -> _Shares:
    z = parts.standardise(law, group.lower, group)
    log_f, score, bend = law.log_density(z)
    log_f += np.log(parts.weight / parts.sigma).T[:, :, None]

    def limits() -> _Brackets:
        slope = score * score  # in place from here: this is the hottest loop
        slope += bend
        density_z, slope_z = score * z, slope * z
        slope_z += score
        slope_zz = slope_z * z
        slope_zz += density_z
        density_z += 1
        return _Brackets(score, density_z, slope, slope_z, slope_zz)

    return _Shares(log_f, limits)


def _log_probability(law: Law, ends: list[tuple[float, Floats]]) -> Floats:
    """From the signs and z of the finite ends. An interval is taken from the nearer tail."""
    if len(ends) == 1:
        sign, z = ends[0]
        return law.log_cdf(z) if sign > 0 else law.log_sf(z)
    (_, lower), (_, upper) = ends
    right = lower > 0
    larger = np.where(right, law.log_sf(lower), law.log_cdf(upper))
    smaller = np.where(right, law.log_sf(upper), law.log_cdf(lower))
    return larger + np.log(-np.expm1(np.minimum(smaller - larger, -1e-300)))


def _of_censored(law: Law, parts: Components, group: Group) -> _Shares:
    ends = [(sign, parts.standardise(law, y, group)) for sign, y in group.ends]
    log_p = _log_probability(law, ends)

    def at_end(sign: float, z: Floats) -> _Brackets:
        log_f, score, _ = law.log_density(z)
        density = sign * np.exp(np.minimum(log_f - log_p, CEILING))
        slope = density * score
        slope_z = slope * z
        return _Brackets(density, density * z, slope, slope_z, slope_z * z)

    def differences() -> _Brackets:
        each = [at_end(*end) for end in ends]
        return each[0] if len(each) == 1 else _Brackets(*map(np.add, *each))

    return _Shares(log_p + np.log(parts.weight).T[:, :, None], differences)


def _shares(law: Law, parts: Components, group: Group) -> _Shares:
    return (_of_exact if group.kind == "exact" else _of_censored)(law, parts, group)


def _mix(log_share: Floats) -> tuple[Floats, Floats]:
    """Each observation's log-likelihood, and the chance that it came from each component."""
    if len(log_share) == 1:
        return log_share[0], np.ones(log_share.shape)
    top = log_share.max(axis=0)
    share = log_share - top
    np.exp(np.maximum(share, -700.0, out=share), out=share)  # exp is slow where it underflows
    total = share.sum(axis=0)
    share *= 1 / total
    top += np.log(total)
    return top, share


def kernel_loglik(law: Law, parts: Components, data: Sample) -> Floats:
    """Return the log-likelihood at each point, for data that are already on the law's axis."""
    value = np.zeros(len(parts))
    for rows, group in data.blocks(*parts.loc.shape):
        stopping.check()
        each, _ = _mix(_shares(law, parts[rows], group).log_share)
        value[rows] += np.vecdot(each, group.count)
    return value


@cache
def _own_terms(features: int, k: int) -> Floats:
    """The matrix that takes the sums of `in_sigmas` to each component's own second derivatives."""
    density, density_z, member, density_x = 0, 1, 2, 3
    slope, slope_z, slope_zz, slope_x, slope_zx, slope_xx = range(features, features + 6)
    table = [
        [[slope], [slope_z, density], [density], [slope_x]],
        [[slope_z, density], [slope_zz, density_z], [density_z], [slope_zx, density_x]],
        [[density], [density_z], [member], [density_x]],
        [[slope_x], [slope_zx, density_x], [density_x], [slope_xx]],
    ]
    matrix = np.zeros((_SUMS[features], k, features, k, features, k))
    for i, j, component in product(range(features), range(features), range(k)):
        matrix[table[i][j], component, i, component, j, component] = 1.0
    return matrix.reshape(_SUMS[features] * k, -1)


def in_sigmas(law: Law, parts: Components, data: Sample, anchor: Components | None = None) -> Derivatives:
    """The derivatives by every -loc / sigma, every -log sigma, every log weight and, for lines, -slope / sigma.

    Each sigma that divides is held constant. With `anchor`, they are those of EM's Q function.
    """
    points, k = parts.loc.shape
    features = 4 if isinstance(parts, Lines) else 3
    value, sums = np.zeros(points), np.zeros((_SUMS[features], k, points))
    outer = np.zeros((points, features * k, features * k))
    for rows, group in data.blocks(points, k):
        stopping.check()
        log_share, brackets = _shares(law, parts[rows], group)
        if anchor is None:
            each, member = _mix(log_share)
        else:
            _, member = _mix(_shares(law, anchor[rows], group).log_share)
            each = (member * log_share).sum(axis=0)
        value[rows] += np.vecdot(each, group.count)
        density, density_z, slope, slope_z, slope_zz = brackets()
        scores = np.empty((features, *member.shape))
        np.multiply(member, density, out=scores[0])
        np.multiply(member, density_z, out=scores[1])
        scores[2] = member
        counted = member if group.single else member * group.count
        pairs = [(counted, slope), (counted, slope_z), (counted, slope_zz)]
        if features == 4:
            x = np.log(group.covariates[COVARIATE])
            np.multiply(scores[0], x, out=scores[3])
            by_x = counted * x
            pairs += [(by_x, slope), (by_x, slope_z), (by_x * x, slope)]
        sums[:features, :, rows] += np.vecdot(scores, group.count)
        sums[features:, :, rows] += [np.vecdot(*pair) for pair in pairs]
        if anchor is not None:
            scores /= np.sqrt(np.maximum(member, 1e-300))  # Q squares each score before weighting it
        flat = scores.reshape(features * k, *member.shape[1:]).transpose(1, 0, 2)
        outer[rows] += (flat if group.single else flat * group.count[..., None, :]) @ flat.transpose(0, 2, 1)
    if anchor is not None:  # in Q the components do not interact
        outer *= np.tile(np.eye(k), (features, features))
    by_point = sums.reshape(len(sums) * k, points).T
    own = (by_point @ _own_terms(features, k)).reshape(outer.shape)
    return Derivatives(value, by_point[:, : features * k], own - outer)


def kernel_derivatives(
    law: Law, parts: Components, data: Sample, anchor: Components | None = None
) -> Derivatives:
    """The derivatives by every loc, then every log sigma, every log weight and, for lines, every slope."""
    value, gradient, hessian = in_sigmas(law, parts, data, anchor)
    ones, by_loc = np.ones(parts.sigma.shape), -1 / parts.sigma
    chain = np.concatenate([by_loc, -ones, ones, by_loc], axis=1)[:, : gradient.shape[1]]
    return Derivatives(value, gradient * chain, hessian * chain[:, :, None] * chain[:, None, :])


class KernelLikelihood(General, ABC):
    """A likelihood that the kernel computes. A subclass maps its parameters to the kernel's components and back."""

    family: LocationScale

    @abstractmethod
    def _components(self, params: Floats) -> Components:
        """Return the kernel's components at these points."""

    @abstractmethod
    def _by_parameters(self, params: Floats, local: Derivatives) -> Derivatives:
        """The kernel's derivatives, turned into those by the model's parameters."""

    def _view(self, data: Sample) -> Sample:
        return data.beyond(self.origin).logged if self.family.logged else data

    def _log_sum(self, data: Sample) -> Floats | float:
        return data.beyond(self.origin).log_sum if self.family.logged else 0.0

    def _derivatives(self, params: Floats, data: Sample, anchor: Components | None) -> Derivatives:
        local = kernel_derivatives(self.family.law, self._components(params), self._view(data), anchor)
        return self._by_parameters(params, local._replace(value=local.value - self._log_sum(data)))

    def derivatives(self, params: Floats, data: Sample) -> Derivatives:
        return super().derivatives(params, data) if data.truncated else self._derivatives(params, data, None)

    def expected(self, params: Floats, anchor: Floats, data: Sample) -> Derivatives:
        if data.truncated:
            return super().expected(params, anchor, data)
        return self._derivatives(params, data, self._components(anchor))

    def loglik(self, params: Floats, data: Sample) -> Floats:
        if data.truncated:
            return super().loglik(params, data)
        on_axis = kernel_loglik(self.family.law, self._components(params), self._view(data))
        return on_axis - self._log_sum(data)

    def layout(self, data: Observations) -> Hashable:
        view = data.beyond(self.origin).logged if self.family.logged else data
        return super().layout(data), tuple(view.rows_by_kind)


class OneFamily(KernelLikelihood):
    """The likelihood of one location-scale family, alone or mixed with itself."""

    def __init__(
        self, distribution: Distribution, parameters: Parameters, origin: float, family: LocationScale
    ) -> None:
        super().__init__(distribution, parameters, origin)
        self.family, self._count = family, len(distribution.leaves)
        self.is_plain = not parameters.ties and all(weights.mass == 1 for weights in parameters.weights)
        # For each parameter: where the kernel keeps the derivative by it or by its log, and with which sign.
        feature = {family.centre: 0, family.width: 1, "weight": 2}
        self._places = np.array(
            [feature[each.stem] * self._count + (*each.component, 1)[0] - 1 for each in parameters]
        )
        self._signs = np.array(
            [-1.0 if family.sharpens and each.stem == family.width else 1.0 for each in parameters]
        )
        self._logged = np.array([each.domain != "real" for each in parameters])
        # The same for the coordinates of a search, as a matrix; and which of those are measured in which sigma.
        kept = Unconstrained.of(parameters).kept
        signs = self._signs * np.where(self._places < 2 * self._count, -1, 1)
        self._to_coordinates = np.eye(3 * self._count)[:, self._places[kept]] * signs[kept]
        self._scale_columns = np.minimum(self._places[kept], self._count)

    @property
    def has_weibull_scores(self) -> bool:
        """Whether the score is that of Weibull components, for which Kaylan and Harris wrote their equations."""
        return isinstance(self.family, Weibull)

    def in_scales(self, params: Floats, data: Sample) -> tuple[Derivatives, Floats]:
        """Return the derivatives by the unconstrained coordinates, measured in their scales, and those scales.

        `Surface` would make the same from `derivatives`, but the kernel's own variables are nearly these, so this
        is quicker. The data must be untruncated, the weights free, and nothing tied.
        """
        parts, count, turn = self._components(params), self._count, self._to_coordinates
        value, gradient, hessian = in_sigmas(self.family.law, parts, self._view(data))
        if count > 1:  # weights that must sum to 1 cost each unit the log of their sum
            weights = slice(2 * count, None)
            due = gradient[:, weights].sum(axis=1, keepdims=True) * parts.weight
            gradient[:, weights] -= due
            hessian[:, weights, weights] += due[:, :, None] * (parts.weight[:, None, :] - np.eye(count))
        scale = np.ones((len(params), count + 1))
        scale[:, :count] = parts.sigma
        scaled = Derivatives(value - self._log_sum(data), gradient @ turn, turn.T @ hessian @ turn)
        return scaled, scale.take(self._scale_columns, axis=1)

    def _components(self, params: Floats) -> Components:
        table = params.reshape(len(params), self._count, len(self.parameters) // self._count)
        weight = table[:, :, -1] if self._count > 1 else np.ones((len(params), 1))
        return Components(*self.family.place(table), weight)

    def _by_parameters(self, params: Floats, local: Derivatives) -> Derivatives:
        gradient = local.gradient[:, self._places] * self._signs
        hessian = local.hessian[:, self._places[:, None], self._places] * (self._signs[:, None] * self._signs)
        return Derivatives(local.value, gradient, hessian).unlogged(params, self._logged)


class PerturbedSteps(General):
    """The perturbed Weibull's likelihood, with Naika and Pasha's M-step (C) for complete data and a known shape."""

    def m_step(self, params: Floats, data: Observations) -> Floats | None:
        if not (data.complete and self.parameters.held[0]):
            return None
        shape, counted = self.parameters.fixed["shape"], self.memberships(params, data)[:, :, 1] * data.count
        units, largest = counted.sum(axis=1), data.lower[-1]
        scale = largest * (counted @ (data.lower / largest) ** shape / units) ** (1 / shape)
        return self.parameters.pin(np.column_stack([params[:, 0], scale, 1 - units / data.units]))

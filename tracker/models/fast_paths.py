"""Likelihoods that give what the general one gives, sooner. Truncated data go to the general one."""

from abc import ABC, abstractmethod
from collections.abc import Hashable

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.data.sample import Sample
from tracker.models import jets, kernel
from tracker.models.coordinates import Unconstrained
from tracker.models.derivatives import Derivatives
from tracker.models.distribution import Distribution
from tracker.models.families.location_scale import LocationScale
from tracker.models.likelihood import General
from tracker.models.parameters import Parameters
from tracker.models.structures.power_law import SCATTER, LogLinear


class _ByKernel(General, ABC):
    family: LocationScale

    @abstractmethod
    def _components(self, params: Floats) -> kernel.Components: ...

    @abstractmethod
    def _by_parameters(self, params: Floats, local: Derivatives) -> Derivatives:
        """The kernel's derivatives, turned into those by the model's parameters."""

    def _view(self, data: Sample) -> Sample:
        return data.beyond(self.origin).logged if self.family.logged else data

    def _log_sum(self, data: Sample) -> Floats | float:
        return data.beyond(self.origin).log_sum if self.family.logged else 0.0

    def _derivatives(self, params: Floats, data: Sample, anchor: kernel.Components | None) -> Derivatives:
        local = kernel.derivatives(self.family.law, self._components(params), self._view(data), anchor)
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
        return kernel.loglik(self.family.law, self._components(params), self._view(data)) - self._log_sum(
            data
        )

    def layout(self, data: Observations) -> Hashable:
        view = data.beyond(self.origin).logged if self.family.logged else data
        return super().layout(data), tuple(view.rows_by_kind)


class OneFamily(_ByKernel):
    """One location-scale family, alone or mixed with itself."""

    def __init__(
        self, distribution: Distribution, parameters: Parameters, origin: float, family: LocationScale
    ) -> None:
        super().__init__(distribution, parameters, origin)
        self.family, self._count = family, len(distribution.leaves)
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

    def in_scales(self, params: Floats, data: Sample) -> tuple[Derivatives, Floats]:
        """As `Surface` would make them from `derivatives`: by unconstrained coordinates, in their scales; and those.

        The kernel's own variables are nearly these. The data must be untruncated, and the weights free.
        """
        parts, count, turn = self._components(params), self._count, self._to_coordinates
        value, gradient, hessian = kernel.in_sigmas(self.family.law, parts, self._view(data))
        if count > 1:  # weights that must sum to 1 cost each unit the log of their sum
            weights = slice(2 * count, None)
            due = gradient[:, weights].sum(axis=1, keepdims=True) * parts.weight
            gradient[:, weights] -= due
            hessian[:, weights, weights] += due[:, :, None] * (parts.weight[:, None, :] - np.eye(count))
        scale = np.ones((len(params), count + 1))
        scale[:, :count] = parts.sigma
        scaled = Derivatives(value - self._log_sum(data), gradient @ turn, turn.T @ hessian @ turn)
        return scaled, scale.take(self._scale_columns, axis=1)

    def _components(self, params: Floats) -> kernel.Components:
        table = params.reshape(len(params), self._count, len(self.parameters) // self._count)
        weight = table[:, :, -1] if self._count > 1 else np.ones((len(params), 1))
        return kernel.Components(*self.family.place(table), weight)

    def _by_parameters(self, params: Floats, local: Derivatives) -> Derivatives:
        gradient = local.gradient[:, self._places] * self._signs
        hessian = local.hessian[:, self._places[:, None], self._places] * (self._signs[:, None] * self._signs)
        return Derivatives(local.value, gradient, hessian).unlogged(params, self._logged)


class StraightLines(_ByKernel):
    """The power laws."""

    distribution: LogLinear
    family = SCATTER

    def _components(self, params: Floats) -> kernel.Lines:
        features = zip(*self.distribution.lines(jets.constants(params)), strict=True)
        return kernel.Lines(*(np.hstack([each.value for each in feature]) for feature in features))

    def _by_parameters(self, params: Floats, local: Derivatives) -> Derivatives:
        intercepts, sigmas, weights, slopes = zip(
            *self.distribution.lines(jets.variables(params)), strict=True
        )
        return local.composed([*intercepts, *map(jets.log, sigmas + weights), *slopes], params.shape[1])


class PerturbedSteps(General):
    """Naika and Pasha's M-step (C), for complete data and a known shape."""

    def m_step(self, params: Floats, data: Observations) -> Floats | None:
        if not (data.complete and self.parameters.held[0]):
            return None
        shape, counted = self.parameters.fixed["shape"], self.memberships(params, data)[:, :, 1] * data.count
        units, largest = counted.sum(axis=1), data.lower[-1]
        scale = largest * (counted @ (data.lower / largest) ** shape / units) ** (1 / shape)
        return self.parameters.pin(np.column_stack([params[:, 0], scale, 1 - units / data.units]))

"""A Weibull mixed with a uniform on (0, cutoff).

Naika and Pasha, "Estimation of the parameters in perturbed Weibull model using EM algorithm". The density is
phi (odds * Weibull + uniform) with odds = (1 - phi) / phi: one component on a background with no parameter.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from tracker.arrays import Floats, Ints, Mask, bisect
from tracker.data.group import Group
from tracker.data.observations import Observations
from tracker.models import advice, components
from tracker.models.components import Components
from tracker.models.mixture import Weibull
from tracker.models.outcome import Outcome
from tracker.models.protocol import EMPTY, Derivatives, Limit, Model


class PerturbedWeibull(Model):
    name = "perturbed-weibull"
    label = "perturbed Weibull"
    parameters = {"shape": "positive", "scale": "positive", "phi": "unit"}
    constants = ("cutoff",)
    positive = True
    has_memberships = True

    def __init__(self, components: int = 1, fixed: Mapping[str, float] | None = None) -> None:
        super().__init__(components, fixed)
        self._weibull = Weibull(
            1, {name: self.fixed[name] for name in ("shape", "scale") if name in self.fixed}
        )

    @property
    def cutoff(self) -> float:
        return self.fixed["cutoff"]

    def _uniform(self, x: Floats) -> Floats:
        return np.clip(x / self.cutoff, 0.0, 1.0)

    def _background(self, group: Group) -> Floats:
        """The uniform's log-likelihood for each row, on the log scale."""
        top = np.log(self.cutoff)
        if group.kind == "exact":
            return np.where(group.lower <= top, group.lower - top, -np.inf)
        with np.errstate(divide="ignore"):
            return np.log(np.exp(np.minimum(group.upper - top, 0)) - np.exp(np.minimum(group.lower - top, 0)))

    def _parts(self, params: Floats) -> Components:
        return Components(np.log(params[:, 1:2]), 1 / params[:, :1], 1 / params[:, 2:] - 1)

    def _derivatives(self, params: Floats, data: Observations, anchor: Components | None) -> Derivatives:
        law, view, phi = self._weibull.law, data.logged, params[:, 2]
        local = components.derivatives(law, self._parts(params), view, anchor, self._background)
        units = np.zeros(len(params))
        for rows, group in view.blocks(len(params), 1):
            units[rows] += group.count.sum(axis=-1)
        by_phi = -1 / (phi * (1 - phi))  # of log odds
        jacobian = np.zeros((len(params), 3, 3))
        jacobian[:, 0, 1], jacobian[:, 1, 0], jacobian[:, 2, 2] = 1.0, -1.0, by_phi
        value, gradient, hessian = local.chained(jacobian).unlogged(params, np.array([True, True, False]))
        hessian[:, 2, 2] += local.gradient[:, 2] * (1 - 2 * phi) * by_phi**2 - units / phi**2
        gradient[:, 2] += units / phi
        return Derivatives(value + units * np.log(phi) - data.log_sum, gradient, hessian)

    def derivatives(self, params: Floats, data: Observations) -> Derivatives:
        return self._derivatives(params, data, None)

    def expected(self, params: Floats, anchor: Floats, data: Observations) -> Derivatives:
        return self._derivatives(params, data, self._parts(anchor))

    def _in_weibull(self, params: Floats, data: Observations) -> Floats:
        return components.memberships(self._weibull.law, self._parts(params), data.logged, self._background)[
            :, :, 0
        ]

    def m_step(self, params: Floats, data: Observations) -> Floats | None:
        """The paper's step (C), for complete data and a known shape."""
        if not (data.complete and self.held[0]):
            return None
        shape, counted = self.fixed["shape"], self._in_weibull(params, data) * data.count
        units, largest = counted.sum(axis=1), data.lower[-1]
        scale = largest * (counted @ (data.lower / largest) ** shape / units) ** (1 / shape)
        return self.pin(np.column_stack([params[:, 0], scale, 1 - units / data.units]))

    def memberships(self, params: Floats, data: Observations) -> Floats:
        weibull = self._in_weibull(params[None], data)[0]
        return np.column_stack([1 - weibull, weibull])

    def scales(self, params: Floats, data: Observations) -> Floats:
        return np.column_stack([self._weibull.scales(params[:, :2], data), params[:, 2] * (1 - params[:, 2])])

    def cdf(self, params: Floats, x: Floats) -> Floats:
        phi = params[:, 2:]
        return phi * self._uniform(x) + (1 - phi) * self._weibull.cdf(params[:, :2], x)

    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        own = self._weibull.cdf_gradient(params[:, :2], x) * (1 - params[:, 2:, None])
        return np.dstack([own, self._uniform(x) - self._weibull.cdf(params[:, :2], x)])

    def quantile(self, params: Floats, q: Floats) -> Floats:
        weibull, uniform = self._weibull.quantile(params[:, :2], q), q * self.cutoff
        return bisect(
            lambda x: self.cdf(params, x) < q, np.minimum(weibull, uniform), np.maximum(weibull, uniform)
        )

    def random_starts(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self.pin(
            np.column_stack([self._weibull.random_starts(data, count, rng), rng.uniform(0.02, 0.9, count)])
        )

    def estimates(self, data: Observations) -> Floats:
        """phi starts at the share of values up to the cutoff, as in the paper."""
        early = np.clip(data.count[data.upper <= self.cutoff].sum() / data.units, 0.02, 0.98)
        return self.pin(np.column_stack([self._weibull.estimates(data), [early]]))

    def runaway(self, params: Floats, data: Observations) -> Ints:
        emptied = np.minimum(params[:, 2], 1 - params[:, 2]) * data.units < EMPTY
        return np.where(
            emptied & ~self.held[2], Outcome.LEFT_DOMAIN, self._weibull.runaway(params[:, :2], data)
        )

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        return self._weibull.on_plateau(params[:, :2], data)

    def limit(self) -> Model | None:
        return self._weibull if self._weibull.free else None

    def explain_no_maximum(self, data: Observations, outcomes: Counter[str], limit: Limit | None) -> str:
        if data.lower.max() <= self.cutoff:
            return "No value lies beyond the cutoff, and the uniform explains them all. Check the cutoff."
        if not outcomes["left-domain"]:
            return advice.LEVELS_OFF
        level = f" (log-likelihood {limit.loglik:.4f})" if limit else ""
        return f"phi runs to 0{level}: the data show no uniform part. Fit weibull instead."

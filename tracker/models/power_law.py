"""The Weibull power-law regression, and its mixture of lines through a common point.

Hirose and Komori, "Maximum likelihood estimation in a mixture regression model using the EM algorithm",
equations 19 to 25. At the covariate t, group i has the scale v0 (t / t0)^-m_i; a single group has k t^-m.
In logs these are straight lines with smallest-extreme scatter. Step-stress results are intervals.
"""

from collections import Counter
from collections.abc import Mapping
from copy import copy

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models import advice, components
from tracker.models import power_law_starts as starts
from tracker.models.components import Lines
from tracker.models.labels import Labels
from tracker.models.laws import SmallestExtreme
from tracker.models.outcome import Outcome
from tracker.models.power_law_starts import Fan
from tracker.models.protocol import EMPTY, FAR, Derivatives, Domain, Limit, Model
from tracker.models.support import Support

LAW = SmallestExtreme()
PARALLEL = 30  # spans of the log covariate, beyond which the common point has gone and the lines are parallel


class PowerLaw(Model):
    name = "power-law"
    label = "power-law"
    most_components = 6
    positive = True
    has_covariate = True
    has_memberships = True

    def __init__(self, components: int = 1, fixed: Mapping[str, float] | None = None) -> None:
        super().__init__(components, fixed)
        parameters: dict[str, Domain] = {"shape": "positive", "m": "real", "k": "positive"}
        if components > 1:
            parameters = {"shape": "positive", "t0": "positive", "v0": "positive"}
            for group in range(1, components + 1):
                parameters[f"m{group}"], parameters[f"weight{group}"] = "real", "weight"
        self.parameters = parameters
        self._logged = np.array([domain != "real" for domain in parameters.values()])
        self._labels = Labels(self, first=3 if components > 1 else 0)
        self._x: Floats | None = None

    def given(self, covariate: Floats | None) -> Model:
        assert covariate is not None
        bound = copy(self)
        bound._x = np.log(covariate)
        return bound

    def split(self, params: Floats) -> Fan:
        if self.components == 1:
            ones = np.ones((len(params), 1))
            return Fan(1 / params[:, 0], np.zeros(len(params)), np.log(params[:, 2]), params[:, 1:2], ones)
        return Fan(
            1 / params[:, 0], np.log(params[:, 1]), np.log(params[:, 2]), params[:, 3::2], params[:, 4::2]
        )

    def _join(self, fan: Fan) -> Floats:
        if self.components == 1:
            return np.column_stack([1 / fan.sigma, fan.m, np.exp(fan.y0 + fan.m[:, 0] * fan.x0)])
        groups = np.stack([fan.m, fan.weight], axis=2).reshape(len(fan), 2 * self.components)
        return np.column_stack([1 / fan.sigma, np.exp(fan.x0), np.exp(fan.y0), groups])

    def _lines(self, params: Floats) -> Lines:
        fan = self.split(params)
        sigma = np.repeat(fan.sigma[:, None], self.components, axis=1)
        return Lines(fan.y0[:, None] + fan.m * fan.x0[:, None], sigma, fan.weight, -fan.m)

    def _jacobian(self, params: Floats) -> Floats:
        """Of each line's loc, log sigma, log weight and slope, by the m and the logs of the others."""
        g, each = self.components, np.arange(self.components)
        jacobian = np.zeros((len(params), 4, g, len(self.parameters)))
        m = 3 + 2 * each if g > 1 else np.array([1])
        jacobian[:, 0, :, 2], jacobian[:, 1, :, 0], jacobian[:, 3, each, m] = 1.0, -1.0, -1.0
        if g > 1:
            jacobian[:, 0, :, 1], jacobian[:, 0, each, m] = params[:, m], np.log(params[:, 1:2])
            jacobian[:, 2, each, m + 1] = 1.0
        return jacobian.reshape(len(params), 4 * g, len(self.parameters))

    def _derivatives(self, params: Floats, data: Observations, anchor: Lines | None) -> Derivatives:
        local = components.derivatives(LAW, self._lines(params), data.logged, anchor)
        value, gradient, hessian = local.chained(self._jacobian(params))
        if self.components > 1:  # loc holds the product of m and log t0
            hessian[:, 1, 3::2] += local.gradient[:, : self.components]
            hessian[:, 3::2, 1] += local.gradient[:, : self.components]
        return Derivatives(value - data.log_sum, gradient, hessian).unlogged(params, self._logged)

    def derivatives(self, params: Floats, data: Observations) -> Derivatives:
        return self._derivatives(params, data, None)

    def loglik(self, params: Floats, data: Observations) -> Floats:
        return components.loglik(LAW, self._lines(params), data.logged) - data.log_sum

    def expected(self, params: Floats, anchor: Floats, data: Observations) -> Derivatives:
        return self._derivatives(params, data, self._lines(anchor))

    def memberships(self, params: Floats, data: Observations) -> Floats:
        return components.memberships(LAW, self._lines(params[None]), data.logged)[0]

    def scales(self, params: Floats, data: Observations) -> Floats:
        fan, (centre, spread) = self.split(params), starts.design(data.logged)
        if self.components == 1:
            return np.column_stack([params[:, 0], fan.sigma / spread, params[:, 2] * fan.sigma])
        lever = np.hypot(centre - fan.x0, spread)
        scales = params.copy()
        scales[:, 1] *= np.minimum(fan.sigma / np.abs(fan.m).max(axis=1), lever)
        scales[:, 2] *= fan.sigma
        scales[:, 3::2] = (fan.sigma / lever)[:, None]
        scales[:, 4::2] *= 1 - fan.weight
        return scales

    def order(self, params: Floats) -> Floats:
        return self._labels.order(params, self.split(params).m)

    def cdf(self, params: Floats, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return components.cdf(LAW, self._lines(params), np.log(np.maximum(x, 0.0)), self._x)

    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        local = components.cdf_gradient(LAW, self._lines(params), np.log(np.maximum(x, 1e-300)), self._x)
        return local @ self._jacobian(params) / np.where(self._logged, params, 1.0)[:, None, :]

    def quantile(self, params: Floats, q: Floats) -> Floats:
        return np.exp(components.quantile(LAW, self._lines(params), q, self._x))

    def _starts(self, fan: Fan, data: Observations) -> Floats:
        if self.components == 1 and self.fixed.keys() & {"m", "k"}:
            fan = starts.constrained(fan, data.logged, self.fixed.get("m"), self.fixed.get("k"))
        return self.pin(self._join(fan))

    def random_starts(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self._starts(starts.random(data.logged, self.components, count, rng), data)

    def estimates(self, data: Observations) -> Floats:
        return self._starts(starts.from_regression(data.logged, self.components), data)

    def precursor(self, data: Observations) -> tuple[Model, Observations] | None:
        """The paper's path (section 4.1): one group after another as if continuous, and then as grouped."""
        if data.logged.census["interval"]:
            grouped, middle = data.logged.kinds["interval"], data.midpoints
            lower, upper = np.where(grouped, middle, data.lower), np.where(grouped, middle, data.upper)
            return self, Observations.of(lower, upper, data.count, data.covariate)
        return (PowerLaw(self.components - 1), data) if self.components > 1 else None

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        return {"warm": maxima} if data.logged.census["interval"] else self.one_more(maxima, data)

    def one_more(self, fewer: Floats, data: Observations) -> dict[str, Floats]:
        fan = starts.divided(PowerLaw(self.components - 1).split(fewer), data.logged)
        return {"warm": self.pin(self._labels.rotations(self._join(fan)))}

    def runaway(self, params: Floats, data: Observations) -> Ints:
        fan, view = self.split(params), data.logged
        centre, spread = starts.design(view)
        outcome = np.zeros(len(params), dtype=np.int64)
        far = np.maximum(fan.sigma, np.abs(fan.m).max(axis=1) * spread) > FAR * view.span
        if self.components > 1:
            far |= np.abs(fan.x0 - centre) > PARALLEL * 4 * spread
        outcome[far] = Outcome.DIVERGED
        outcome[fan.sigma < 1e-9 * view.span] = (
            Outcome.UNBOUNDED if data.census["exact"] else Outcome.DIVERGED
        )
        outcome[(fan.weight * data.units < EMPTY).any(axis=1)] = Outcome.LEFT_DOMAIN
        return outcome

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """A line that no failure holds, or a fit so sharp that every row is certain."""
        unheld = components.failures(LAW, self._lines(params), data.logged).min(axis=1) < EMPTY
        return unheld | (np.abs(self.loglik(params, data)) < EMPTY)

    def supports(self, params: Floats, data: Observations) -> list[list[Support]]:
        """The groups share one shape, so only the count can make a maximum spurious."""
        if self.components == 1:
            return super().supports(params, data)
        failures = components.failures(LAW, self._lines(params), data.logged)
        return [[Support(each, 1.0, False) for each in row] for row in failures.tolist()]

    def explain_no_maximum(self, data: Observations, outcomes: Counter[str], limit: Limit | None) -> str:
        assert data.covariate is not None
        if len(np.unique(data.covariate[~data.kinds["right"]])) == 1:
            return "Every failure has the same covariate, so m cannot be estimated. Fix m, or fit weibull."
        if self.components > 1:
            return advice.too_many_components(self.components, data, outcomes)
        if outcomes["error"] or outcomes["left-domain"]:
            return "k is too large or small to compute. Give the covariate in a unit that brings it near 1."
        return advice.LEVELS_OFF

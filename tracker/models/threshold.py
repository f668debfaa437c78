"""The three-parameter Weibull and Frechet laws for minima (Hirose 1994, equations 1, 2 and 5).

Each is one side of the GEV: k = side / shape, GEV scale = scale / shape, loc = threshold + side * scale. In
their own parameters the likelihood is a long ridge toward the Gumbel limit, so the search works in the GEV's.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.models import advice
from tracker.models.gev import GevMin, corner_note
from tracker.models.mixture import GumbelMin
from tracker.models.outcome import Outcome
from tracker.models.protocol import Derivatives, Limit, Model

GUMBEL_SHAPE = 1e4  # as good as infinite


class ThreeParameter(Model):
    parameters = {"shape": "positive", "scale": "positive", "threshold": "real"}
    side: int
    other: str  # the model on the other side of the Gumbel limit

    @property
    def gev(self) -> GevMin:
        gev = GevMin()
        gev.side = self.side
        return gev

    def to_gev(self, params: Floats) -> Floats:
        shape, scale, threshold = params.T
        return np.column_stack([threshold + self.side * scale, scale / shape, self.side / shape])

    def from_gev(self, gev: Floats) -> Floats:
        """Shape and scale come out negative on the other side of the Gumbel limit."""
        loc, scale, k = gev.T
        return np.column_stack([self.side / k, self.side * scale / k, loc - scale / k])

    def jacobian(self, params: Floats) -> Floats:
        """Of `to_gev`."""
        shape, scale, _ = params.T
        jacobian = np.zeros((len(params), 3, 3))
        jacobian[:, 0, 1:] = self.side, 1.0
        jacobian[:, 1, 0], jacobian[:, 1, 1] = -scale / shape**2, 1 / shape
        jacobian[:, 2, 0] = -self.side / shape**2
        return jacobian

    def derivatives(self, params: Floats, data: Observations) -> Derivatives:
        shape, scale, _ = params.T
        inner = self.gev.derivatives(self.to_gev(params), data)
        _, by_scale, by_k = inner.gradient.T
        own = inner.chained(self.jacobian(params))
        own.hessian[:, 0, 0] += 2 * (by_scale * scale + by_k * self.side) / shape**3
        own.hessian[:, [0, 1], [1, 0]] -= (by_scale / shape**2)[:, None]
        return own

    def scales(self, params: Floats, data: Observations) -> Floats:
        shape, scale, _ = params.T
        return np.column_stack([shape, scale / shape, scale / shape])

    def cdf(self, params: Floats, x: Floats) -> Floats:
        return self.gev.cdf(self.to_gev(params), x)

    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        return self.gev.cdf_gradient(self.to_gev(params), x) @ self.jacobian(params)

    def quantile(self, params: Floats, q: Floats) -> Floats:
        return self.gev.quantile(self.to_gev(params), q)

    def _placed(self, gev: Floats, data: Observations) -> Floats:
        """Starts from the GEV's, with the fixed values put in and the others moved to suit them."""
        shape, scale, threshold = self.pin(self.from_gev(gev)).T
        if self.held[2]:
            scale = np.maximum(self.side * (gev[:, 0] - threshold), gev[:, 1])
            shape = scale / gev[:, 1]
        elif self.fixed:
            shape, scale = (shape, gev[:, 1] * shape) if self.held[0] else (scale / gev[:, 1], scale)
            scale = self.fixed.get("scale", scale)
            edge = data.ends[0 if self.side > 0 else -1] - self.side * gev[:, 1] / 10
            threshold = self.side * np.minimum(self.side * gev[:, 0] - scale, self.side * edge)
        return self.pin(np.column_stack(np.broadcast_arrays(shape, scale, threshold)))

    def random_starts(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self._placed(self.gev.random_starts(data, count, rng), data)

    def estimates(self, data: Observations) -> Floats:
        return self._placed(self.gev.estimates(data), data)

    def covering(self, params: Floats, data: Observations) -> Floats:
        moved = params.copy()
        if not self.held[2]:
            edge = data.ends[0 if self.side > 0 else -1] - self.side * params[:, 1] / params[:, 0] / 100
            moved[:, 2] = self.side * np.minimum(self.side * params[:, 2], self.side * edge)
        return moved

    def runaway(self, params: Floats, data: Observations) -> Ints:
        outcome = self.gev.runaway(self.to_gev(params), data)
        if self.held[2]:
            outcome[:] = 0  # there is no corner to run to
        return np.where(params[:, 0] > GUMBEL_SHAPE, Outcome.DIVERGED, outcome)

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        return self.gev.on_plateau(self.to_gev(params), data)

    def limit(self) -> Model | None:
        return None if self.fixed else GumbelMin()

    def explain_no_maximum(self, data: Observations, outcomes: Counter[str], limit: Limit | None) -> str:
        if limit is not None:
            rise = self.gev.derivatives(np.append(limit.params, 0.0)[None], data).gradient[0, 2]
            if rise * self.side < 0:
                return (
                    "The shape grows without bound: the likelihood runs to the Gumbel limit (log-likelihood "
                    f"{limit.loglik:.4f}). Fit gumbel-min instead, or {self.other}, which lies beyond it."
                )
        if self.side < 0 or not outcomes["unbounded"]:
            return advice.LEVELS_OFF
        return (
            "The likelihood runs to the shape 1 corner, where the threshold meets the first failure"
            f"{'' if self.fixed else corner_note(data)}, and has no bound beyond it. "
            "Fit weibull instead, with --fix location=X if you know a threshold."
        )


class Weibull3(ThreeParameter):
    name = "weibull3"
    label = "three-parameter Weibull"
    side = 1
    other = "frechet3"

    @property
    def needs(self) -> Needs:
        return Needs(self.label, self.fixed.get("threshold"))

    def irregularity(self, params: Floats) -> str | None:
        regular = params[0] > 2 or self.held[2]
        return None if regular else "the shape is 2 or less, where large-sample theory fails"


class Frechet3(ThreeParameter):
    name = "frechet3"
    label = "Fr\u00e9chet"
    side = -1
    other = "weibull3"


def working_form(model: Model) -> tuple[Model, Callable[[Floats], Floats]]:
    """The model in which this one is solved, and the way from its parameters to that one's."""
    return (
        (model.gev, model.to_gev)
        if isinstance(model, ThreeParameter) and not model.fixed
        else (model, np.asarray)
    )

"""What can be predicted. Each is bounded on a scale that has no ends, so its bounds respect its range."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from tracker.arrays import Floats
from tracker.models.own import Own
from tracker.models.protocol import Model


def _log_odds(model: Model, params: Floats, x: float) -> tuple[float, Floats]:
    """Of failure by x, and its gradient."""
    point, at = params[None], np.array([x])
    share = float(np.clip(model.cdf(point, at)[0, 0], 1e-300, 1 - 1e-16))
    return float(logit(share)), model.cdf_gradient(point, at)[0, 0] / (share * (1 - share))


@dataclass(frozen=True)
class Reliability:
    model: Model
    time: float

    def at(self, params: Floats) -> Floats:
        """On the unbounded scale, at many points."""
        return -logit(self.model.cdf(params, np.array([self.time]))[:, 0])

    def natural(self, value: float) -> float:
        return float(expit(value))

    def mismatch(self, params: Floats, value: float) -> tuple[float, Floats, float]:
        """Zero where the target has this value; with its derivatives by the parameters and by the value."""
        odds, gradient = _log_odds(self.model, params, self.time)
        return odds + value, gradient, 1.0


@dataclass(frozen=True)
class Quantile:
    model: Model
    share: float
    floor: float | None  # below which the variable cannot lie
    width: float  # of the distribution near this quantile, on the unbounded scale

    def at(self, params: Floats) -> Floats:
        x = self.model.quantile(params, np.array([self.share]))[:, 0]
        return x if self.floor is None else np.log(np.maximum(x - self.floor, 0.0))

    def natural(self, value: float) -> float:
        return float(value if self.floor is None else self.floor + np.exp(value))

    def mismatch(self, params: Floats, value: float) -> tuple[float, Floats, float]:
        odds, gradient = _log_odds(self.model, params, self.natural(value))
        step = 1e-4 * self.width
        around = np.array([self.natural(value - step), self.natural(value + step)])
        below, above = logit(self.model.cdf(params[None], around)[0].clip(1e-300, 1 - 1e-16))
        return odds - float(logit(self.share)), gradient, float(above - below) / (2 * step)


def quantile(model: Model, params: Floats, share: float) -> Quantile:
    """A variable that cannot be negative is bounded in logs. Of a user's model only its cdf can say."""
    floor = model.needs.above
    if isinstance(model, Own) and np.nan_to_num(model.cdf(params[None], np.zeros(1))[0, 0]) == 0:
        floor = 0.0
    near = [
        Quantile(model, float(expit(logit(share) + side)), floor, 1.0).at(params[None])[0]
        for side in (-0.1, 0.1)
    ]
    return Quantile(model, share, floor, float(near[1] - near[0]) * 5)


Target = Quantile | Reliability

"""What can be predicted. Each is bounded on a scale that has no ends, so its bounds respect its range."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from tracker.arrays import Floats
from tracker.models.curves import Curves


def _log_odds(curves: Curves, params: Floats, x: float) -> tuple[float, Floats]:
    """The log odds of failure by x, and their gradient."""
    point, at = params[None], np.array([x])
    share = float(np.clip(curves.cdf(point, at)[0, 0], 1e-300, 1 - 1e-16))
    return float(logit(share)), curves.cdf_gradient(point, at)[0, 0] / (share * (1 - share))


@dataclass(frozen=True)
class Reliability:
    curves: Curves
    time: float

    def at(self, params: Floats) -> Floats:
        """Its value on the unbounded scale, at many points."""
        return -logit(self.curves.cdf(params, np.array([self.time]))[:, 0])

    def natural(self, value: float) -> float:
        return float(expit(value))

    def mismatch(self, params: Floats, value: float) -> tuple[float, Floats, float]:
        """Zero where the target has this value; with its derivatives by the parameters and by the value."""
        odds, gradient = _log_odds(self.curves, params, self.time)
        return odds + value, gradient, 1.0


@dataclass(frozen=True)
class Quantile:
    curves: Curves
    share: float
    floor: float | None  # below which the variable cannot lie
    width: float  # of the distribution near this quantile, on the unbounded scale

    def at(self, params: Floats) -> Floats:
        x = self.curves.quantile(params, np.array([self.share]))[:, 0]
        return x if self.floor is None else np.log(np.maximum(x - self.floor, 0.0))

    def natural(self, value: float) -> float:
        return float(value if self.floor is None else self.floor + np.exp(value))

    def mismatch(self, params: Floats, value: float) -> tuple[float, Floats, float]:
        odds, gradient = _log_odds(self.curves, params, self.natural(value))
        step = 1e-4 * self.width
        around = np.array([self.natural(value - step), self.natural(value + step)])
        below, above = logit(self.curves.cdf(params[None], around)[0].clip(1e-300, 1 - 1e-16))
        return odds - float(logit(self.share)), gradient, float(above - below) / (2 * step)


def quantile(curves: Curves, params: Floats, share: float) -> Quantile:
    """The quantile as a target near one point. A variable that cannot be negative is bounded in logs."""
    floor = curves.floor(params)
    below, at, above = (
        Quantile(curves, float(expit(logit(share) + side)), floor, 1.0).at(params[None])[0]
        for side in (-0.1, 0, 0.1)
    )
    # Just above the share, a limited population may have no quantile.
    return Quantile(
        curves, share, floor, float(above - below if np.isfinite(above) else 2 * (at - below)) * 5
    )


@dataclass(frozen=True)
class Acceleration:
    """How many times as long life is at one condition as at another. Any quantile gives the same factor."""

    in_use: Quantile
    on_test: Quantile

    def at(self, params: Floats) -> Floats:
        return self.in_use.at(params) - self.on_test.at(params)

    def natural(self, value: float) -> float:
        return float(np.exp(value))

    def mismatch(self, params: Floats, value: float) -> tuple[float, Floats, float]:
        in_use, on_test = (
            slope(each, params, each.at(params[None])[0]) for each in (self.in_use, self.on_test)
        )
        gradient = np.where(
            np.isclose(in_use, on_test, rtol=1e-6, atol=0), 0.0, in_use - on_test
        )  # else noise
        return float(self.at(params[None])[0] - value), gradient, -1.0


Target = Quantile | Reliability | Acceleration


def slope(target: Target, params: Floats, value: float) -> Floats:
    """The gradient of a target, on its unbounded scale, at a point where it has this value."""
    _, by_params, by_value = target.mismatch(params, value)
    return -by_params / by_value

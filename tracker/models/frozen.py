"""A model at one point, on the whole line: the ends of its support, infinite values and far tails included."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from tracker.arrays import Floats
from tracker.data.group import Covariates
from tracker.data.observations import Observations
from tracker.models import jets, means
from tracker.models.curves import Curves, DistributionCurves
from tracker.models.distribution import Span
from tracker.models.model import Model

FAR = 1e300  # as good as infinite
TAIL = 1e-4  # the share beyond which a user's cdf has lost digits
STEP = 1e-5  # of the local scale, for the slope of a user's cdf


class Frozen(ABC):
    """Each method takes a flat array without NaN."""

    def __init__(self, curves: Curves, params: Floats) -> None:
        self.curves, self.point = curves, params[None]

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def _cdf(self, x: Floats) -> Floats:
        """Like the next two, it is asked only about values inside the support."""

    @abstractmethod
    def _sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _pdf(self, x: Floats) -> Floats: ...

    @cached_property
    def _never(self) -> float:
        """The share that never fails."""
        return float(self._sf(np.array([FAR]))[0]) if self.curves.levels_off(self.point[0]) else 0.0

    def _anywhere(
        self, function: Callable[[Floats], Floats], x: Floats, below: float, above: float
    ) -> Floats:
        low, high = self.support
        found = np.where(x <= low, below, above)
        if (inside := (low < x) & (x < high)).any():
            found[inside] = function(x[inside])
        return found

    def cdf(self, x: Floats) -> Floats:
        return self._anywhere(self._cdf, x, 0.0, 1 - self._never).clip(0, 1)

    def sf(self, x: Floats) -> Floats:
        return self._anywhere(self._sf, x, 1.0, self._never).clip(0, 1)

    def _density_at_end(self, end: float, inward: float) -> float:
        """Its limit. Near an end it is a power of the distance, whose sign two values tell."""
        near, further = self._pdf(end + inward * (1e-13 * abs(end) or 1e-100) * np.array([1.0, 2.0]))
        if abs(near - further) <= 1e-5 * near:
            return float(near)
        return np.inf if near > further else 0.0

    def pdf(self, x: Floats) -> Floats:
        found = self._anywhere(self._pdf, x, 0.0, 0.0)
        for end, inward in zip(self.support, (1, -1), strict=True):
            if np.isfinite(end) and (x == end).any():
                found[x == end] = self._density_at_end(end, inward)
        return found

    def ppf(self, q: Floats) -> Floats:
        found = np.select([q == 0, q == 1], self.support, np.nan)
        if (inside := (q > 0) & (q < 1)).any():
            found[inside] = self.curves.quantile(self.point, q[inside])[0]
        return found

    def mean(self) -> float:
        (finite,), (endless,) = means.mean(self.curves, self.point)
        return float(endless * np.inf if endless else finite)


class _Exact(Frozen):
    """One of the product's own models, which have every function in logs."""

    curves: DistributionCurves

    @cached_property
    def support(self) -> tuple[float, float]:
        params = jets.constants(self.point)
        each = (leaf.family.support(params[leaf.columns]) for leaf in self.curves.distribution.leaves)
        lows, highs = self.curves.origin + np.array([np.ravel(np.broadcast_arrays(*ends)) for ends in each]).T
        # Of its families' upper ends, the first that no unit outlasts.
        ends = (end for end in np.sort(highs) if self._sf(np.nextafter([end], FAR))[0] == 0)
        return float(lows.min()), np.inf if self._never else float(next(ends, np.inf))

    def _cdf(self, x: Floats) -> Floats:
        return self.curves.cdf(self.point, x)[0]

    def _sf(self, x: Floats) -> Floats:
        return np.exp(self.curves.log_survival(self.point, x)[0])

    def _pdf(self, x: Floats) -> Floats:
        at = Span.at(x - self.curves.origin)
        return np.exp(self.curves.distribution.log_failure(jets.constants(self.point), at).value[0])


class _OfUser(Frozen):
    """It has only a cdf. In the tails the likelihood of one unit knows more, if it is of the same distribution."""

    def __init__(self, model: Model, params: Floats) -> None:
        super().__init__(model.curves, params)
        self.likelihood = model.likelihood
        self.quartiles = self.curves.quantile(self.point, (1 - self._never) * np.array([0.25, 0.5, 0.75]))[0]

    @cached_property
    def support(self) -> tuple[float, float]:
        floor = self.curves.floor(self.point[0])
        return -np.inf if floor is None else floor, np.inf

    @cached_property
    def _never(self) -> float:
        if not self.curves.levels_off(self.point[0]):
            return 0.0
        return 1 - float(np.nanmax(self._cdf(np.geomspace(1, 1e80, 81))))

    def _cdf(self, x: Floats) -> Floats:
        return self.curves.cdf(self.point, x)[0]

    def _slope(self, x: Floats) -> Floats:
        first, median, third = self.quartiles
        step = STEP * np.minimum(np.maximum(third - first, np.abs(x - median)), x - self.support[0])
        return (self._cdf(x + step) - self._cdf(x - step)) / (2 * step)

    def _chances(self, lower: Floats, upper: Floats) -> Floats:
        units = (
            Observations.of(np.array([low]), np.array([high])) for low, high in zip(lower, upper, strict=True)
        )
        return np.exp([self.likelihood.loglik(self.point, unit)[0] for unit in units])

    def _mended(
        self, rough: Callable[[Floats], Floats], exact: Callable[[Floats], Floats], x: Floats, tail: Floats
    ) -> Floats:
        """`tail` is the share beyond each x."""
        found, far = rough(x), tail < TAIL
        try:
            if far.any() and np.allclose(exact(self.quartiles), rough(self.quartiles), rtol=1e-6, atol=0):
                better = exact(x[far])
                found[far] = np.where(np.isnan(better), found[far], better)
        except Exception:  # the user's likelihood need not take a single unit, or a censored one
            return found
        return found

    def _sf(self, x: Floats) -> Floats:
        return self._mended(
            lambda x: 1 - self._cdf(x), lambda x: self._chances(x, x + np.inf), x, 1 - self._cdf(x)
        )

    def _pdf(self, x: Floats) -> Floats:
        failed = self._cdf(x)
        tail = np.minimum(failed, 1 - self._never - failed)
        return self._mended(self._slope, lambda x: self._chances(x, x), x, tail)


def freeze(model: Model, params: Floats, at: Covariates) -> Frozen:
    curves = model.curves.given(at)
    if isinstance(curves, DistributionCurves):
        return _Exact(curves, params)
    return _OfUser(model, params)

"""The distribution of life that a fitted model implies.

`Scope` narrows it to the units that a question is about, `mean_life` integrates it, and `freeze` gives it at one
point with the methods of a SciPy distribution.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from tracker.arrays import Floats, Mask
from tracker.data.observations import Covariates, Observations
from tracker.models import jets
from tracker.models.curves import Curves, DistributionCurves, Window
from tracker.models.distribution import Paper, Span
from tracker.models.model import Model
from tracker.models.user import OwnCurves

HAZARD_STEP = 1e-6  # of an age, for the hazard there


@dataclass(frozen=True)
class Remaining(Curves):
    """The curves of the life that is left to a unit which has survived to an age."""

    whole: Curves
    age: float

    @property
    def plain(self) -> bool:
        return self.whole.plain

    def _hazard(self, params: Floats, x: Floats) -> Floats:
        spent = np.exp(self.whole.log_hazard(params, np.array([self.age])))
        return np.maximum(np.exp(self.whole.log_hazard(params, self.age + np.maximum(x, 0.0))) - spent, 0.0)

    def log_hazard(self, params: Floats, x: Floats) -> Floats:
        return np.log(self._hazard(params, x))

    def log_survival(self, params: Floats, x: Floats) -> Floats:
        then, later = (self.whole.log_survival(params, self.age + each) for each in (np.zeros(1), x))
        return np.minimum(later - then, 0.0)

    def cdf(self, params: Floats, x: Floats) -> Floats:
        return -np.expm1(-self._hazard(params, x))

    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        ages = (np.array([self.age]), self.age + np.maximum(x, 0.0))
        then, later = (self.whole.cdf_gradient(params, age) for age in ages)
        lasts, reached = 1 - self.cdf(params, x), 1 - self.whole.cdf(params, ages[0])
        return (later - lasts[..., None] * then) / reached[..., None]

    def quantile(self, params: Floats, q: Floats) -> Floats:
        window = Window(np.full(q.shape, self.age), np.full(q.shape, np.inf))
        return self.whole.quantile_within(params, q, window) - self.age

    def landmarks(self, params: Floats, q: Floats) -> list[Floats]:
        """Those of the whole life, and those of a constant hazard, which serve at an age beyond all the others."""
        step = HAZARD_STEP * (abs(self.age) or 1.0)
        steady = -np.log1p(-q) * step / self._hazard(params, np.array([step]))
        return [*(each - self.age for each in self.whole.landmarks(params, q)), steady]

    def paper(self, positive_data: bool) -> Paper:
        return self.whole.paper(positive_data)

    def floor(self, params: Floats) -> float:
        return 0.0


@dataclass(frozen=True)
class Scope:
    """The units that a question is about: at what condition, exposed to which causes, and how old already."""

    at: Covariates = field(default_factory=dict)
    causes: tuple[int, ...] | None = None  # the places of those that act, if not all do
    age: float | None = None  # to which the units have survived; lives are then what remains

    def curves(self, model: Model) -> Curves:
        """Return the model's curves for these units."""
        curves = model.curves.given(self.at)
        if self.causes is not None:
            curves = curves.of_causes(self.causes)
        return curves if self.age is None else Remaining(curves, self.age)


_CUTS = np.array([0.5, 1e-9, 1e-4, 0.01, 0.15, 0.85, 0.99, 1 - 1e-4, 1 - 1e-7, 1 - 1e-11, 1 - 1e-15])
_BEYOND = np.array([0.3, 1.0, 2.0, 4.0])  # further panels, in lengths of the upper half
_PLACES, _WEIGHTS = leggauss(7)
FINE = 1e-2  # of the typical distance, below which the axis is linear
TINY = 1e-100  # the least typical distance
_LADDER = TINY * np.exp(np.arange(0.0, 290.0, 2.5))  # of distances, up to 1e25
NOTHING = -700.0  # the log of a height, below which its fall can no longer be measured
SLOWEST = 1e-6  # fall of a tail on the axis, below which it has no mean
ROWS = 100  # points at once, so that the arrays stay in the cache
FARTHEST = 600.0  # on the axis


class Means(NamedTuple):
    """The mean at each of many points.

    Where some units never fail or a tail is too heavy, the mean is infinite and `endless` has its sign. `finite`
    is then no mean, but it grows with the tail, and so shows a search the way back.
    """

    finite: Floats
    endless: Floats  # the sign of the infinity, or 0


def _area(log_share: Callable[[Floats], Floats], marks: Floats, typical: Floats) -> tuple[Floats, Mask]:
    """Integrate a share that falls with the distance from a pivot. `marks` and `typical` are such distances.

    Returns the area, and whether it is endless. An endless area is given as that of the panels, which grows as
    the tail gets heavier.
    """
    unit = FINE * typical[:, None]
    marked = np.log1p(np.where(np.isfinite(marks) & (marks > 0), marks, 0.0) / unit).clip(max=FARTHEST / 2)
    last = marked.max(axis=1, keepdims=True)
    further = np.minimum(
        last + _BEYOND * np.maximum(last + np.log(FINE), 1.0), FARTHEST - np.log(unit).clip(0)
    )
    edges = np.sort(np.column_stack([0 * last, np.full_like(last, 2.0), marked, further]), axis=1)
    half = np.diff(edges)[..., None] / 2
    y = (edges[:, :-1, None] + half * (_PLACES + 1)).reshape(len(edges), -1)
    y = np.column_stack([y, edges[:, -1] - 1, edges[:, -1]])
    heights = np.nan_to_num(y + log_share(unit * np.expm1(y)), nan=-np.inf, neginf=-np.inf)
    body = (np.exp(heights[:, :-2]) * (half * _WEIGHTS).reshape(len(y), -1)).sum(axis=1)
    decay = heights[:, -2] - heights[:, -1]
    lasts = heights[:, -1] > NOTHING
    tail = np.where(lasts, np.exp(heights[:, -1]) / np.maximum(decay, SLOWEST), 0.0)
    return unit[:, 0] * (body + tail), lasts & (decay < SLOWEST)


def _mean(curves: Curves, params: Floats) -> Floats:
    """The two fields of `Means`, as columns."""
    parts = np.stack(np.broadcast_arrays(*curves.landmarks(params, _CUTS)), axis=1)
    medians, floor = parts[:, :, 0], curves.floor(params[0])
    if floor is None:  # measure both ways from the first median, by the distance to the 85% quantile
        pivot, typical = medians[:, :1], parts[:, :, 5] - medians
    else:
        pivot = np.full((len(params), 1), floor)
        typical = medians - pivot
    # A median can underflow, as that of a gamma with a tiny shape does, while the far tail holds the mean.
    has_vanished = (typical < TINY).all(axis=1)
    typical = np.where(has_vanished, TINY, np.where(typical >= TINY, typical, np.inf).min(axis=1))
    marks = parts.reshape(len(params), -1) - pivot
    if has_vanished.any():  # then even the last quantile may be far short of the ages that hold the mean
        marks = np.column_stack([marks, has_vanished[:, None] * _LADDER])
    above, upward = _area(lambda far: curves.log_survival(params, pivot + far), marks, typical)
    below, downward = 0 * above, np.zeros_like(upward)
    if floor is None:
        below, downward = _area(lambda far: np.log(curves.cdf(params, pivot - far)), -marks, typical)
    finite = np.where(np.isfinite(typical), pivot[:, 0] + above - below, np.nan)
    finite[upward & downward] = np.nan  # with two heavy tails there is no mean, not even an infinite one
    return np.column_stack([finite, 1.0 * upward - downward])


@np.errstate(all="ignore")
def mean_life(curves: Curves, params: Floats) -> Means:
    """Return the mean at each point, as the area under the survival function.

    Gauss-Legendre panels lie between the quantiles of the distribution's parts, so that no part slips between the
    nodes, on an axis that is logarithmic far out. Beyond the last panel the tail is taken to be a power, which
    also tells whether the mean exists.
    """
    parts = [_mean(curves, params[first : first + ROWS]) for first in range(0, len(params), ROWS)]
    return Means(*np.concatenate([np.empty((0, 2)), *parts]).T)


FAR = 1e300  # as good as infinite
TAIL = 1e-4  # the share beyond which a user's cdf has lost digits
SLOPE_STEP = 1e-5  # of the local scale, for the slope of a user's cdf


class Frozen(ABC):
    """A model at one point, on the whole line: the ends of its support, infinite values and far tails included.

    Each method takes a flat array without NaN.
    """

    def __init__(self, curves: Curves, params: Floats) -> None:
        self.curves, self.point = curves, params[None]

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The lower and the upper end of the support."""

    @abstractmethod
    def _cdf(self, x: Floats) -> Floats:
        """The cdf. Like `_sf` and `_pdf`, it is asked only about values inside the support."""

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
        """Return the chance of failing by each x."""
        return self._anywhere(self._cdf, x, 0.0, 1 - self._never).clip(0, 1)

    def sf(self, x: Floats) -> Floats:
        """Return the chance of outlasting each x."""
        return self._anywhere(self._sf, x, 1.0, self._never).clip(0, 1)

    def _density_at_end(self, end: float, inward: float) -> float:
        """The density's limit at an end. Near the end it is a power of the distance, whose sign two values tell."""
        near, further = self._pdf(end + inward * (1e-13 * abs(end) or 1e-100) * np.array([1.0, 2.0]))
        if abs(near - further) <= 1e-5 * near:
            return float(near)
        return np.inf if near > further else 0.0

    def pdf(self, x: Floats) -> Floats:
        """Return the density at each x. At an end of the support it is the limit from inside."""
        found = self._anywhere(self._pdf, x, 0.0, 0.0)
        for end, inward in zip(self.support, (1, -1), strict=True):
            if np.isfinite(end) and (x == end).any():
                found[x == end] = self._density_at_end(end, inward)
        return found

    def ppf(self, q: Floats) -> Floats:
        """Return the quantiles. They are the ends of the support at 0 and 1, and NaN for a q outside that range."""
        found = np.select([q == 0, q == 1], self.support, np.nan)
        if (inside := (q > 0) & (q < 1)).any():
            found[inside] = self.curves.quantile(self.point, q[inside])[0]
        return found

    def mean(self) -> float:
        """Return the mean, which is infinite if some units never fail or a tail is too heavy."""
        (finite,), (endless,) = mean_life(self.curves, self.point)
        return float(endless * np.inf if endless else finite)


class _Exact(Frozen):
    """One of the product's own models, which have every function in logs."""

    curves: DistributionCurves

    @cached_property
    def support(self) -> tuple[float, float]:
        tree, params = self.curves.distribution.unmapped(jets.constants(self.point))
        each = (leaf.family.support(params[leaf.columns]) for leaf in tree.leaves)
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
    """A user's model, which has only a cdf.

    In the tails, the likelihood of one unit keeps more digits than the cdf. It is used there if the two agree at
    the quartiles.
    """

    curves: OwnCurves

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
        return 1 - self.curves.ever_failing(self.point).item()

    def _cdf(self, x: Floats) -> Floats:
        return self.curves.cdf(self.point, x)[0]

    def _slope(self, x: Floats) -> Floats:
        first, median, third = self.quartiles
        step = SLOPE_STEP * np.minimum(np.maximum(third - first, np.abs(x - median)), x - self.support[0])
        return (self._cdf(x + step) - self._cdf(x - step)) / (2 * step)

    def _chances(self, lower: Floats, upper: Floats) -> Floats:
        units = (
            Observations.of(np.array([low]), np.array([high])) for low, high in zip(lower, upper, strict=True)
        )
        return np.exp([self.likelihood.loglik(self.point, unit)[0] for unit in units])

    def _mended(
        self, rough: Callable[[Floats], Floats], exact: Callable[[Floats], Floats], x: Floats, tail: Floats
    ) -> Floats:
        """Return `rough`, or `exact` where the share beyond x, which `tail` holds, is small."""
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
    """Return the model's distribution at one point and at the covariates `at`."""
    curves = model.curves.given(at)
    if isinstance(curves, DistributionCurves):
        return _Exact(curves, params)
    return _OfUser(model, params)

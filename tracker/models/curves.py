"""A model's distribution as its users need it: plain arrays, with a row per point and a column per x or q."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tracker import stopping
from tracker.arrays import Floats, bisect_floats
from tracker.data.observations import Covariates
from tracker.models import jets
from tracker.models.distribution import Distribution, Paper, Span
from tracker.models.jets import Jets

SLIM = 1e-6  # a window's chance, below which differences of the cdf lose too many digits
NEARLY_ALL = 1 - 1e-9


class Window(NamedTuple):
    """The ages within which each unit could be seen. An open end is infinite."""

    entry: Floats
    truncated_at: Floats


class Curves(ABC):
    """A model's distribution function, quantiles and random draws, for tests, bounds and plots.

    Methods take `params` with a row per point, unless they say that they are for one point.
    """

    has_cdf = True  # false only for a user's model without a `cdf`, on which no method here may be called

    @property
    def plain(self) -> bool:
        """Whether the distribution is one family, whose quantiles have a formula."""
        return False

    @abstractmethod
    def cdf(self, params: Floats, x: Floats) -> Floats:
        """Return the chance of failing by each x."""

    @abstractmethod
    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        """Return the derivatives of `cdf`, with the parameters on a third axis."""

    @abstractmethod
    def quantile(self, params: Floats, q: Floats) -> Floats:
        """Return the inverse of `cdf`. It is infinite for a share that never fails."""

    @abstractmethod
    def paper(self, positive_data: bool) -> Paper:
        """Return the axes of the probability plot on which one component is straight."""

    @abstractmethod
    def floor(self, params: Floats) -> float | None:
        """Return the least possible value of the variable, at this one point or any near it, if there is one."""

    def log_hazard(self, params: Floats, x: Floats) -> Floats:
        """Return the log of the cumulative hazard, -log(1 - cdf)."""
        return np.log(-np.log1p(-self.cdf(params, x)))

    def log_survival(self, params: Floats, x: Floats) -> Floats:
        """Return the log of 1 - cdf."""
        return np.log1p(-self.cdf(params, x))

    def jumps(self, params: Floats) -> bool:
        """Whether, at this one point, the cdf has steps, as that of a user's discrete model has."""
        return False

    def given(self, covariates: Covariates) -> Self:
        """Return the curves at these covariates, which have one value, or one for each x or q."""
        return self

    def component_quantiles(self, params: Floats, q: Floats) -> list[Floats]:
        """Return the quantiles of each outermost component, taken alone."""
        return [self.quantile(params, q)]

    def landmarks(self, params: Floats, q: Floats) -> list[Floats]:
        """Return the quantiles of each family in the distribution. Between these, the whole cdf is smooth."""
        return [self.quantile(params, q)]

    def of_causes(self, causes: Sequence[int]) -> Self:
        """Return the curves as they would be if only the causes in these places acted."""
        raise NotImplementedError("it does not tell causes apart")

    def _failed_by(self, params: Floats, end: Floats) -> Floats:
        """The cdf, at ends that may be open."""
        return np.where(np.isinf(end), end > 0, self.cdf(params, np.where(np.isinf(end), 1.0, end)))

    def cdf_within(self, params: Floats, x: Floats, window: Window) -> Floats:
        """Return the distribution function of the units that can be seen within their windows."""
        low, high = (self._failed_by(params, end) for end in window)
        return (self._failed_by(params, x) - low) / (high - low)

    def quantile_within(self, params: Floats, q: Floats, window: Window) -> Floats:
        """Return the inverse of `cdf_within`."""
        low, high = (self._failed_by(params, end) for end in window)
        return np.clip(self.quantile(params, low + q * (high - low)), *window)

    @np.errstate(all="ignore")
    def levels_off(self, params: Floats) -> bool:
        """Whether, at this one point, some units never fail."""
        return bool(np.isinf(self.quantile(params[None], np.array([NEARLY_ALL]))).any())

    def sample(
        self, params: Floats, size: int, rng: np.random.Generator, window: Window | None = None
    ) -> Floats:
        """Draw `size` values at one point, each within its window if given. A unit that never fails is infinite."""
        q = rng.random(size)
        if window is None:
            return self.quantile(params[None], q)[0]
        return self.quantile_within(params[None], q, window)[0]


@dataclass(frozen=True)
class DistributionCurves(Curves):
    """The curves of a `Distribution`, which are computed in logs and so are accurate far into both tails."""

    distribution: Distribution
    origin: float = 0.0  # from which its values are measured
    lowest: float | None = None  # what `floor` returns

    def given(self, covariates: Covariates) -> Self:
        return replace(self, distribution=self.distribution.given(covariates))

    @property
    def plain(self) -> bool:
        return [leaf.limited for leaf in self.distribution.leaves] == [False]

    @np.errstate(all="ignore")
    def log_hazard(self, params: Floats, x: Floats) -> Floats:
        stopping.check()
        point, age = jets.constants(params), x - self.origin
        hazard = -self.distribution.log_survival(point, age).value
        if not (early := hazard < SLIM).any():
            return np.log(hazard)
        return np.where(early, self.distribution.log_failure(point, Span(None, age)).value, np.log(hazard))

    @np.errstate(all="ignore")
    def log_survival(self, params: Floats, x: Floats) -> Floats:
        return self.distribution.log_survival(jets.constants(params), x - self.origin).value

    def _cdf(self, params: Jets, x: Floats) -> jets.Jet:
        return jets.exp(self.distribution.log_failure(params, Span(None, x - self.origin)))

    @np.errstate(all="ignore")
    def cdf(self, params: Floats, x: Floats) -> Floats:
        return np.minimum(self._cdf(jets.constants(params), x).value, 1.0)

    @np.errstate(all="ignore")
    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        cdf = self._cdf(jets.variables(params), x)
        gradient = np.zeros((*cdf.value.shape, params.shape[1]))
        for i, slope in cdf.first.items():
            gradient[:, :, i] = slope
        return gradient

    @np.errstate(all="ignore")
    def quantile(self, params: Floats, q: Floats) -> Floats:
        stopping.check()
        return self.origin + self.distribution.quantile(jets.constants(params), q)

    @np.errstate(all="ignore")
    def component_quantiles(self, params: Floats, q: Floats) -> list[Floats]:
        return [
            self.origin + each for each in self.distribution.component_quantiles(jets.constants(params), q)
        ]

    @np.errstate(all="ignore")
    def landmarks(self, params: Floats, q: Floats) -> list[Floats]:
        return [self.origin + each for each in self.distribution.landmarks(jets.constants(params), q)]

    def levels_off(self, params: Floats) -> bool:
        if self.plain:
            return super().levels_off(params)
        return bool((self.cdf(params[None], np.array([self.distribution.farthest])) < NEARLY_ALL).any())

    def of_causes(self, causes: Sequence[int]) -> Self:
        return replace(self, distribution=self.distribution.of_causes(causes))

    def paper(self, positive_data: bool) -> Paper:
        families = [leaf.family for leaf in self.distribution.leaves if leaf.family.parameters]
        return families[0].paper(positive_data)

    def floor(self, params: Floats) -> float | None:
        return self.lowest

    def _log_between(self, params: Jets, lower: Floats, upper: Floats) -> Floats:
        """The log of the chance of failing between the ends. An open upper end takes in the units that never fail."""
        lower, upper = lower - self.origin, upper - self.origin
        failing = self.distribution.log_failure(params, Span(lower, upper)).value
        return np.where(upper == np.inf, self.distribution.log_survival(params, lower).value, failing)

    @np.errstate(all="ignore")
    def cdf_within(self, params: Floats, x: Floats, window: Window) -> Floats:
        point = jets.constants(params)
        log_share = self._log_between(point, window.entry, x) - self._log_between(point, *window)
        return np.where(x > window.entry, np.exp(np.minimum(log_share, 0.0)), 0.0)

    @np.errstate(all="ignore")
    def quantile_within(self, params: Floats, q: Floats, window: Window) -> Floats:
        point = jets.constants(params)
        log_chance = self._log_between(point, *window)
        if log_chance.min() > np.log(SLIM):
            return super().quantile_within(params, q, window)
        low, high = (np.broadcast_to(end.clip(-1e150, 1e150), log_chance.shape) for end in window)
        found = bisect_floats(
            lambda x: self._log_between(point, window.entry, x) < np.log(q) + log_chance, low, high
        )
        return np.where(found < 1e150, found, np.inf)

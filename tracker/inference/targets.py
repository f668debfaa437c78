"""What can be bounded: reliabilities, incidences, quantiles, means, acceleration factors and parameters.

Each target is measured on a scale without ends, such as a log or a logit, so that its bounds respect its range.
All but parameters can be evaluated in any model, since a bound looks at the edges of a likelihood too.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit, logit

from tracker.arrays import Floats
from tracker.data.observations import Covariates, Observations
from tracker.models import jets, lifetimes, quadrature
from tracker.models.distribution import Span
from tracker.models.lifetimes import Scope
from tracker.models.model import Model

FAR_LOG = 28.0  # a factor of 1e12, beyond which a positive quantity is as good as 0 or infinite
FAR_WIDTHS = 1e6  # the same for a quantity of either sign, in widths
FAR_LOGIT = 25.0  # the same for a probability
SLIVER = 18.0  # a factor of nearly 1e8 below the data, at which a mean is as good as 0
FAR_HAZARD = 5.0  # a tiny reliability is followed until its cumulative hazard is so many times the estimate's
VANISHED = 745.0  # a cumulative hazard at which the reliability is too small for a float
LINEAR = 50.0  # the scale of a mean of either sign is nearly linear within so many widths
MOVED = 0.01  # a change of a target that no rounding explains
SHORT = 1e-3  # a parameter stops short of its limit by this share of a width


@dataclass(frozen=True, kw_only=True)
class Target(ABC):
    """A quantity to be bounded. Values are on its unbounded scale, except for what `natural` returns."""

    width: float  # a change on its scale that alters the distribution markedly
    ends: tuple[float, float]  # on its scale; a bound that would lie beyond an end does not exist
    is_a_log: bool = False  # if so, a profile that is still falling at an end is followed further

    @abstractmethod
    def value(self, model: Model, params: Floats) -> Floats:
        """Return the target at each row of `params`, which are points of `model`."""

    @abstractmethod
    def natural(self, value: float) -> float:
        """Convert a value from the target's scale to the quantity itself."""

    def endless(self, model: Model, params: Floats) -> Floats:
        """Return, at each point, the sign of the infinity for which a finite `value` stands, or else 0."""
        return np.zeros(len(params))

    def exact(self, model: Model, params: Floats) -> Floats:
        """Return `value`, with infinities where the target is `endless`."""
        signs = self.endless(model, params)
        return np.where(signs == 0, self.value(model, params), np.copysign(np.inf, signs))

    def gap(self, model: Model, params: Floats, value: Floats) -> Floats:
        """Return a constraint that holds the target at `value`: smooth, cheap, and signed as the target less it."""
        return self.value(model, params) - value

    def limit(self, model: Model, params: Floats) -> Floats:
        """Return `value`, or the infinity that it tends to if it moves with a parameter that has run off."""
        value = self.value(model, params)
        if not model.run_off:
            return value
        # The square root brings a vast or tiny value halfway back, on a log scale.
        nearer = np.where(np.isin(model.parameters.names, model.run_off), np.sqrt(np.abs(params)), params)
        change = value - self.value(model, nearer)
        return np.where(np.abs(change) > MOVED, np.copysign(np.inf, change), value)

    def has_run_off(self, value: float, data: Observations) -> bool:
        """Whether a value at an edge is so far from the data that it only shows how far the way there was followed."""
        return False

    def passes(self, collapse: bool, limit: bool) -> bool:
        """Whether the target has no bound if its profile ends in a component's `collapse` or at a `limit`."""
        return False

    def stand_in(self, model: Model, params: Floats, data: Observations) -> "Target":
        """Return a target to calibrate in place of this one, at a point where this one is infinite.

        The stand-in has a finite value there, and its bounds move with this target's.
        """
        return self


def _far_from(here: float, usual: float) -> tuple[float, float]:
    """Return the ends for a logarithm, far from both values. At an edge, `here` may itself have run off."""
    return float(np.fmin(here, usual)) - FAR_LOG, float(np.fmax(here, usual)) + FAR_LOG


def _on_scale(x: Floats, floor: float | None) -> Floats:
    """Return the log of the distance above the `floor`, or x itself if there is no floor."""
    return x if floor is None else np.log(np.maximum(x - floor, 0.0))


def _outlasts(
    model: Model, scope: Scope, params: Floats, x: Floats, odds: Floats, floor: float | None
) -> Floats:
    """Return a smooth value that is positive where the log odds of outlasting x exceed `odds`."""
    curves = scope.curves(model)

    def by_hazard() -> Floats:
        return np.log(-log_expit(odds)) - curves.log_hazard(params, x[:, None])[:, 0]

    if not curves.plain:
        return by_hazard()
    gap = _on_scale(curves.quantile(params, expit(-odds)[:, None])[:, 0], floor) - _on_scale(x, floor)
    far = odds < -FAR_LOGIT  # where the share that has failed rounds to 1, and so has no quantile
    return np.where(far, by_hazard(), gap) if far.any() else gap


@dataclass(frozen=True)
class Reliability(Target):
    """The chance of surviving to a time, on the logit scale."""

    time: float
    scope: Scope
    floor: float | None  # below which the variable cannot lie

    def value(self, model: Model, params: Floats) -> Floats:
        hazard = np.exp(self.scope.curves(model).log_hazard(params, np.array([self.time]))[:, 0])
        return -hazard - np.log(-np.expm1(-hazard))

    def natural(self, value: float) -> float:
        return float(expit(value))

    def gap(self, model: Model, params: Floats, value: Floats) -> Floats:
        return _outlasts(model, self.scope, params, np.full(len(value), self.time), value, self.floor)

    def stand_in(self, model: Model, params: Floats, data: Observations) -> Target:
        return quantile(
            model, params, data, 0.001 if self.value(model, params[None])[0] > 0 else 0.999, self.scope
        )


def reliability(model: Model, params: Floats, time: float, scope: Scope) -> Reliability:
    """Make the target for the reliability at `time` of the units in `scope`, near the point `params`."""
    curves = scope.curves(model)
    hazard = -float(curves.log_survival(params[None], np.array([time]))[0, 0])
    least = -max(FAR_LOGIT, FAR_HAZARD * hazard) if hazard < VANISHED else -FAR_LOGIT
    return Reliability(time, scope, curves.floor(params), width=1.0, ends=(least, FAR_LOGIT))


@dataclass(frozen=True)
class Incidence(Target):
    """The chance of failing by one recorded cause by a time, while all the causes act. It is on the logit scale."""

    time: float  # the whole age
    cause: int
    scope: Scope

    def value(self, model: Model, params: Floats) -> Floats:
        assert model.distribution is not None, "only a distribution has causes"
        whole, point = model.distribution.given(self.scope.at), jets.constants(params)
        since = None if self.scope.age is None else np.array([self.scope.age - model.origin])
        span = Span(since, np.array([self.time - model.origin]))
        terms = quadrature.log_failures(whole, point, span, quadrature.FINE_ORDER)
        own = [term for term, leaf in zip(terms, whole.leaves, strict=True) if leaf.cause == self.cause]
        log_chance = jets.log_sum(own).value[:, 0]
        if since is not None:
            log_chance = log_chance - whole.log_survival(point, since).value[:, 0]
        return log_chance - np.log(-np.expm1(log_chance))

    def natural(self, value: float) -> float:
        return float(expit(value))


def incidence(model: Model, params: Floats, time: float, cause: int, scope: Scope) -> Incidence:
    """Make the target for the incidence of the cause in this place, near the point `params`."""
    target = Incidence(time, cause, scope, width=1.0, ends=(-FAR_LOGIT, FAR_LOGIT))
    here = float(np.nan_to_num(target.value(model, params[None])[0], neginf=0.0, posinf=0.0))
    return replace(target, ends=(min(-FAR_LOGIT, FAR_HAZARD * here), FAR_LOGIT))


@dataclass(frozen=True)
class Quantile(Target):
    """The life by which a share of the units has failed, on the log scale if it has a floor."""

    share: float
    scope: Scope
    floor: float | None

    def value(self, model: Model, params: Floats) -> Floats:
        return _on_scale(self.scope.curves(model).quantile(params, np.array([self.share]))[:, 0], self.floor)

    def natural(self, value: float) -> float:
        return float(value if self.floor is None else self.floor + np.exp(value))

    def gap(self, model: Model, params: Floats, value: Floats) -> Floats:
        x = value if self.floor is None else self.floor + np.exp(value)
        return _outlasts(model, self.scope, params, x, np.full(len(x), -logit(self.share)), self.floor)

    def has_run_off(self, value: float, data: Observations) -> bool:
        seen = _on_scale(data.ends, self.floor)
        if self.floor is None or value == np.inf or not (seen := seen[np.isfinite(seen)]).size:
            return False
        return not seen.min() - FAR_LOG < value < seen.max() + FAR_LOG

    def stand_in(self, model: Model, params: Floats, data: Observations) -> Target:
        return reliability(model, params, float(data.ends[-1]), self.scope)


def quantile(model: Model, params: Floats, data: Observations, share: float, scope: Scope) -> Quantile:
    """Make the target for the life by which `share` of the units in `scope` fail, near the point `params`."""
    curves = scope.curves(model)
    floor = curves.floor(params)
    below, here, above = _on_scale(
        curves.quantile(params[None], expit(logit(share) + np.r_[-0.1, 0, 0.1]))[0], floor
    )
    seen = _on_scale(data.ends, floor)
    seen = np.r_[seen, here][np.isfinite(np.r_[seen, here])] if np.isfinite(seen).any() else np.zeros(1)
    # Just above the share, a limited population may have no quantile.
    width = 5 * float(above - below if np.isfinite(above) else 2 * (here - below))
    if not 0 < width < np.inf:
        width = data.span if floor is None else 1.0
    reach = FAR_LOG if floor is not None else FAR_WIDTHS * max(width, data.span)
    ends = seen.min() - reach, seen.max() + reach
    return Quantile(share, scope, floor, width=width, ends=ends, is_a_log=floor is not None)


@dataclass(frozen=True)
class Mean(Target):
    """The mean life. Its scale is logarithmic far from the data, since a mean can be vast."""

    median: Quantile
    centre: float
    unit: float  # within which the scale of a variable of either sign is linear

    def value(self, model: Model, params: Floats) -> Floats:
        found, floor = lifetimes.mean_life(self.median.scope.curves(model), params).finite, self.median.floor
        return np.arcsinh((found - self.centre) / self.unit) if floor is None else _on_scale(found, floor)

    def endless(self, model: Model, params: Floats) -> Floats:
        return lifetimes.mean_life(self.median.scope.curves(model), params).endless

    def natural(self, value: float) -> float:
        plain = self.median.floor is None
        return float(self.centre + self.unit * np.sinh(value)) if plain else self.median.natural(value)

    def has_run_off(self, value: float, data: Observations) -> bool:
        return self.median.has_run_off(value, data)

    def stand_in(self, model: Model, params: Floats, data: Observations) -> Target:
        return self.median.stand_in(model, params, data)


def mean(model: Model, params: Floats, data: Observations, scope: Scope) -> Mean:
    """Make the target for the mean life of the units in `scope`, near the point `params`."""
    median = quantile(model, params, data, 0.5, scope)
    if median.floor is not None:
        target = Mean(median, 0.0, 1.0, width=median.width, ends=median.ends, is_a_log=True)
        # The mean of a wide law lies far above its median.
        here = target.exact(model, params[None])[0]
        last = max(median.ends[1], here + FAR_LOG) if np.isfinite(here) else median.ends[1]
        # A mean far below the data is that of a sliver of the units, which its integral soon fails to see.
        least = _on_scale(data.ends[-1:], median.floor)[0] - SLIVER
        return replace(target, ends=(max(median.ends[0], np.fmin(least, here - SLIVER / 4)), last))
    centre = float(np.nan_to_num(median.value(model, params[None])[0], posinf=data.ends[-1]))
    return Mean(median, centre, LINEAR * median.width, width=1 / LINEAR, ends=(-FAR_LOG, FAR_LOG))


@dataclass(frozen=True)
class Acceleration(Target):
    """How many times as long life is at one condition as at another. Any quantile gives the same factor."""

    in_use: Quantile
    on_test: Quantile

    def value(self, model: Model, params: Floats) -> Floats:
        return self.in_use.value(model, params) - self.on_test.value(model, params)

    def natural(self, value: float) -> float:
        return float(np.exp(value))


def acceleration(
    model: Model, params: Floats, data: Observations, use: Covariates, test: Covariates
) -> Acceleration:
    """Make the target for the acceleration factor of the condition `test` over `use`, near the point `params`."""
    in_use, on_test = (quantile(model, params, data, 0.5, Scope(each)) for each in (use, test))
    here = float((in_use.value(model, params[None]) - on_test.value(model, params[None]))[0])
    return Acceleration(in_use, on_test, width=in_use.width, ends=_far_from(here, 0.0), is_a_log=True)


def _same(x: Floats) -> Floats:
    return x


_LINKS: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "real": (_same, _same),
    "positive": (np.log, np.exp),
    "unit": (logit, expit),
    "weight": (logit, expit),
}


@dataclass(frozen=True)
class ParameterTarget(Target):
    """One parameter of the model `owner`. It can be evaluated only in that model or its working form."""

    owner: Model
    column: int

    def value(self, model: Model, params: Floats) -> Floats:
        link = _LINKS[self.owner.parameters.records[self.column].domain][0]
        return link((params if model is self.owner else self.owner.outward(params))[:, self.column])

    def passes(self, collapse: bool, limit: bool) -> bool:
        """A real parameter is bounded by its limit, as a threshold is by the first failure."""
        return collapse or (limit and self.owner.parameters.records[self.column].domain != "real")

    def natural(self, value: float) -> float:
        return float(_LINKS[self.owner.parameters.records[self.column].domain][1](np.array(value)))


@np.errstate(all="ignore")
def parameter_targets(owner: Model, params: Floats, data: Observations) -> dict[str, ParameterTarget]:
    """Make a target for each free parameter of `owner`, by name, near a point of its working form."""
    own = owner.outward(params[None])
    scales, found = owner.geometry.scales(own, data)[0], {}
    limits, guesses = owner.geometry.limits(data), owner.starts.estimates(data)
    rough = guesses[0] if len(guesses) else own[0]  # a user's model may have no guess
    for column in np.flatnonzero(~owner.parameters.held).tolist():
        record = owner.parameters.records[column]
        here = float(_LINKS[record.domain][0](own[0, column]))
        if record.domain == "real":
            width = float(scales[column])
            ends = here - FAR_WIDTHS * width, here + FAR_WIDTHS * width
        elif record.domain == "positive":
            width, ends = float(scales[column] / own[0, column]), _far_from(here, np.log(rough[column]))
        else:
            width, ends = 1.0, (-FAR_LOGIT, FAR_LOGIT)
        if limits is not None:  # the likelihood has no bound beyond them
            low, high = _LINKS[record.domain][0](limits[:, column])
            ends = float(np.fmax(ends[0], low + SHORT * width)), float(np.fmin(ends[1], high - SHORT * width))
        is_a_log = record.domain == "positive" and (limits is None or np.isinf(limits[:, column]).all())
        found[record.name] = ParameterTarget(owner, column, width=width, ends=ends, is_a_log=bool(is_a_log))
    return found

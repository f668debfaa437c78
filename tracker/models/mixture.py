"""Mixtures of Weibull, lognormal or normal components, and the Gumbel laws, which are one such component."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models import advice, components, mixture_starts
from tracker.models.components import Components
from tracker.models.labels import Labels
from tracker.models.laws import Gaussian, LargestExtreme, Law, SmallestExtreme
from tracker.models.outcome import Outcome
from tracker.models.protocol import EMPTY, FAR, Derivatives, Domain, Limit, Model
from tracker.models.support import Support


class Mixture(Model):
    """Components of one location-scale law, for the values themselves or, if `positive`, for their logs."""

    most_components = limits.COMPONENTS
    has_memberships = True
    law: Law
    own: dict[str, Domain]  # the parameters of one component
    narrowing: str  # how a collapsing component shows in those parameters
    _features: tuple[int, int]  # what each of them sets: 0 for loc, 1 for sigma

    def __init__(self, components: int = 1, fixed: Mapping[str, float] | None = None) -> None:
        super().__init__(components, fixed)
        if components == 1:
            self.parameters = self.own
        else:
            each: dict[str, Domain] = {**self.own, "weight": "weight"}
            self.parameters = {f"{name}{k + 1}": each[name] for k in range(components) for name in each}
        self.location = self.fixed.get("location", 0.0)
        self._labels = Labels(self, first=0)
        # For each parameter: which of loc, log sigma and log weight it sets, and for which component.
        features = [*self._features, 2][: len(self.parameters) // components]
        self._slots = np.array([f * components + k for k in range(components) for f in features])
        self._logged = np.array([domain != "real" for domain in self.parameters.values()])
        self._sigma_free = ~self.held[self._slots // components == 1]
        self._sign = np.array([-1.0 if name.startswith("shape") else 1.0 for name in self.parameters])

    @abstractmethod
    def _loc_sigma(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """loc and sigma from a component's two parameters."""

    @abstractmethod
    def _own(self, loc: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        """The inverse of `_loc_sigma`."""

    def split(self, params: Floats) -> Components:
        table = params.reshape(len(params), self.components, len(self.parameters) // self.components)
        weight = table[:, :, 2] if self.components > 1 else np.ones((len(params), 1))
        return Components(*self._loc_sigma(table[:, :, 0], table[:, :, 1]), weight)

    def join(self, parts: Components) -> Floats:
        table = np.stack([*self._own(parts.loc, parts.sigma), parts.weight], axis=2)
        return table.reshape(len(table), 3 * self.components)[:, : len(self.parameters)]

    def view(self, data: Observations) -> Observations:
        """The data as the components see them."""
        return data.beyond(self.location).logged if self.positive else data

    def _y(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x - self.location, 0.0)) if self.positive else x

    def _log_sum(self, data: Observations) -> float:
        return data.beyond(self.location).log_sum if self.positive else 0.0

    def _natural(self, params: Floats, local: Derivatives, data: Observations) -> Derivatives:
        gradient = local.gradient[:, self._slots] * self._sign
        hessian = local.hessian[:, self._slots[:, None], self._slots] * (self._sign[:, None] * self._sign)
        return Derivatives(local.value - self._log_sum(data), gradient, hessian).unlogged(
            params, self._logged
        )

    def derivatives(self, params: Floats, data: Observations) -> Derivatives:
        local = components.derivatives(self.law, self.split(params), self.view(data))
        return self._natural(params, local, data)

    def loglik(self, params: Floats, data: Observations) -> Floats:
        return components.loglik(self.law, self.split(params), self.view(data)) - self._log_sum(data)

    def expected(self, params: Floats, anchor: Floats, data: Observations) -> Derivatives:
        local = components.derivatives(self.law, self.split(params), self.view(data), self.split(anchor))
        return self._natural(params, local, data)

    def memberships(self, params: Floats, data: Observations) -> Floats:
        return components.memberships(self.law, self.split(params[None]), self.view(data))[0]

    def cdf(self, params: Floats, x: Floats) -> Floats:
        return components.cdf(self.law, self.split(params), self._y(x))

    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        local = components.cdf_gradient(self.law, self.split(params), self._y(x))
        return local[:, :, self._slots] * (self._sign / np.where(self._logged, params, 1.0))[:, None, :]

    def quantile(self, params: Floats, q: Floats) -> Floats:
        y = components.quantile(self.law, self.split(params), q)
        return self.location + np.exp(y) if self.positive else y

    def scales(self, params: Floats, data: Observations) -> Floats:
        parts = self.split(params)
        local = np.concatenate([parts.sigma, np.ones_like(parts.sigma), 1 - parts.weight], axis=1)
        return local[:, self._slots] * np.where(self._logged, params, 1.0)

    def _medians(self, parts: Components) -> Floats:
        return parts.loc + parts.sigma * self.law.quantile(np.array(0.5))

    def order(self, params: Floats) -> Floats:
        return self._labels.order(params, self._medians(self.split(params)))

    def random_starts(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self.pin(
            self.join(mixture_starts.random(self.law, self.view(data), self.components, count, rng))
        )

    def _each_way(self, parts: Components) -> Floats:
        return self.pin(self._labels.rotations(self.join(parts)))

    def estimates(self, data: Observations) -> Floats:
        return self._each_way(mixture_starts.slices(self.law, self.view(data), self.components))

    def _fewer(self) -> "Mixture":
        return type(self)(self.components - 1, {"location": self.location})

    def precursor(self, data: Observations) -> tuple[Model, Observations] | None:
        return (self._fewer(), data) if self.components > 1 else None

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        fewer = self._fewer().split(maxima)
        return {
            "warm": self._each_way(mixture_starts.divided(self.law, fewer)),
            "spike": self._each_way(mixture_starts.spikes(self.law, fewer[:1], self.view(data))),
        }

    def runaway(self, params: Floats, data: Observations) -> Ints:
        parts, view = self.split(params), self.view(data)
        near = np.searchsorted((view.ends[1:] + view.ends[:-1]) / 2, parts.loc)
        # At a root a component spans two values, and one unit in n can hold its sigma at gap / n.
        floor = np.maximum(view.gaps[near] / (20 * view.units), 1e-14 * np.abs(parts.loc))
        narrow = (parts.sigma < floor) & self._sigma_free
        far = np.maximum(parts.sigma, np.abs(parts.loc - view.ends[near])) > FAR * view.span
        outcome = np.zeros(len(params), dtype=np.int64)
        outcome[(narrow | far).any(axis=1)] = Outcome.DIVERGED
        if narrow.any():
            on_value = np.isin(view.ends[near], view.lower[view.kinds["exact"]])
            outcome[(narrow & on_value).any(axis=1)] = Outcome.UNBOUNDED
        outcome[(parts.weight * view.units < EMPTY).any(axis=1)] = Outcome.LEFT_DOMAIN
        return outcome

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        # Two parameters cannot be held by fewer than two values or bounds.
        parts = self.split(params)
        low, high = self.law.quantile(np.array([1e-5, 1 - 1e-5]))
        reach = np.searchsorted(self.view(data).ends, [parts.loc + z * parts.sigma for z in (low, high)])
        return (reach[1] - reach[0] < 2).any(axis=1)

    def supports(self, params: Floats, data: Observations) -> list[list[Support]]:
        if self.components == 1:
            return super().supports(params, data)
        parts = self.split(params)
        failures = components.failures(self.law, parts, self.view(data))
        spread = parts.sigma / parts.sigma.max(axis=1, keepdims=True)
        low, high = self.law.quantile(np.array([0.0005, 0.9995]))
        z = (self._medians(parts)[:, :, None] - parts.loc[:, None, :]) / parts.sigma[:, None, :]
        separate = ((z < low) | (z > high) | np.eye(self.components, dtype=bool)).all(axis=2)
        rows = zip(failures.tolist(), spread.tolist(), separate.tolist(), strict=True)
        return [[Support(*each) for each in zip(*row, strict=True)] for row in rows]

    def explain_no_maximum(self, data: Observations, outcomes: Counter[str], limit: Limit | None) -> str:
        if self.components > 1:
            return advice.too_many_components(self.components, data, outcomes)
        if outcomes["unbounded"]:
            return (
                f"No unit is known to outlast the only failure time, so {self.narrowing}. "
                "An estimate needs a second failure time, or a survivor beyond the first."
            )
        return advice.LEVELS_OFF


class Weibull(Mixture):
    name = "weibull"
    label = "Weibull"
    positive = True
    constants = ("location",)
    law = SmallestExtreme()
    own = {"shape": "positive", "scale": "positive"}
    narrowing = "the shape grows without bound"
    _features = (1, 0)

    def _loc_sigma(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        return np.log(second), 1 / first

    def _own(self, loc: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        return 1 / sigma, np.exp(loc)


class Normal(Mixture):
    name = "normal"
    label = "normal"
    law: Law = Gaussian()
    own = {"mu": "real", "sigma": "positive"}
    narrowing = "sigma shrinks to zero"
    _features = (0, 1)

    def _loc_sigma(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        return first, second

    def _own(self, loc: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        return loc, sigma


class Lognormal(Normal):
    name = "lognormal"
    label = "lognormal"
    positive = True
    constants = ("location",)


class GumbelMin(Normal):
    name = "gumbel-min"
    label = "Gumbel"
    most_components = 1
    has_memberships = False
    law: Law = SmallestExtreme()
    own = {"loc": "real", "scale": "positive"}
    narrowing = "the scale shrinks to zero"


class GumbelMax(GumbelMin):
    name = "gumbel-max"
    law = LargestExtreme()

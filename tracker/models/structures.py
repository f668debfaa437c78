"""Distributions that are built from others: mixtures, competing risks and limited failure populations."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tracker.arrays import Floats, ParallelArrays, bisect
from tracker.data.observations import COVARIATE, Covariates
from tracker.models import jets
from tracker.models.distribution import Distribution, Family, Leaf, Mapped, Place, Span
from tracker.models.families import LocationScale, PlainLocationScale, Weibull
from tracker.models.jets import CERTAIN, IMPOSSIBLE, Jet, Jets
from tracker.models.laws import SmallestExtreme
from tracker.models.vocabulary import Parameter

# A distribution that is made of numbered components.


class Composite(Distribution):
    def __init__(self, parts: Sequence[Distribution], extra: Sequence[Parameter] = ()) -> None:
        """Each component has the parameters of its part, and then the `extra` ones."""
        self.parts = tuple(parts)
        self.competes = any(part.competes for part in parts)
        self.parameters = ()
        self.places: list[slice] = []  # of each part's parameters among all
        for number, part in enumerate(parts, start=1):
            self.places.append(slice(len(self.parameters), len(self.parameters) + len(part.parameters)))
            self.parameters += tuple(each.within(number) for each in (*part.parameters, *extra))

    def each(self, params: Jets) -> Iterator[tuple[Distribution, Jets]]:
        """Each part, with its own parameters."""
        return ((part, params[place]) for part, place in zip(self.parts, self.places, strict=True))

    def _exposes(self, part: Distribution) -> bool:
        """Whether every unit runs the risk of each leaf of this part."""
        return False

    @cached_property
    def leaves(self) -> tuple[Leaf, ...]:
        return tuple(
            leaf._replace(
                first=place.start + leaf.first,
                component=(position + 1, *leaf.component),
                cause=position if self.causes else None,
                exposed=self._exposes(part),
            )
            for position, (part, place) in enumerate(zip(self.parts, self.places, strict=True))
            for leaf in part.leaves
        )

    def component_quantiles(self, params: Jets, q: Floats) -> list[Floats]:
        return [part.quantile(own, q) for part, own in self.each(params)]

    def landmarks(self, params: Jets, q: Floats) -> list[Floats]:
        return [marks for part, own in self.each(params) for marks in part.landmarks(own, q)]


# A mixture: each unit belongs to one component, with the chance that its weight gives.


CLOSE = 1e-4  # in the least sigma: the bracket of a quantile at which bisection ends


class Mixture(Composite):
    def __init__(self, parts: Sequence[Distribution]) -> None:
        super().__init__(parts, [Parameter("weight", "weight")])

    @property
    def common_family(self) -> LocationScale | None:
        """The location-scale family of every component, if they have one."""
        first = self.parts[0]
        return (
            first if isinstance(first, LocationScale) and all(part is first for part in self.parts) else None
        )

    def weights(self, params: Jets) -> Jets:
        return [params[place.stop] for place in self.places]

    def log_failures(self, params: Jets, span: Span) -> list[Jet]:
        return [
            term + jets.log(weight)
            for (part, own), weight in zip(self.each(params), self.weights(params), strict=True)
            for term in part.log_failures(own, span)
        ]

    def log_survivals(self, params: Jets, x: Floats) -> list[Jet]:
        return [
            part.log_survival(own, x) + jets.log(weight)
            for (part, own), weight in zip(self.each(params), self.weights(params), strict=True)
        ]

    def quantile(self, params: Jets, q: Floats) -> Floats:
        """Within one family it is quicker on that family's axis, where the components' bracket it (Perera 5.2)."""
        if (family := self.common_family) is None:
            return super().quantile(params, q)
        places = [family.located(own) for _, own in self.each(params)]
        loc, sigma = (np.array([np.atleast_2d(place[i].value) for place in places]) for i in (0, 1))
        weight, law = np.array([each.value for each in self.weights(params)]), family.law
        own, sharpness = loc + sigma * law.quantile(q), 1 / sigma
        low, high, close = own.min(axis=0), own.max(axis=0), CLOSE * sigma.min(axis=0)

        def excess(z: Floats) -> Floats:
            return (weight * law.cdf(z)).sum(axis=0) - q

        halvings = np.nan_to_num(np.log2((high - low) / close), neginf=0).max(initial=0)
        y = bisect(
            lambda y: excess(law.bound((y - loc) * sharpness)) < 0, low, high, int(min(halvings, 56)) + 1
        )
        for _ in range(2):  # each of Newton's steps squares the error
            z = law.bound((y - loc) * sharpness)
            step = excess(z) / (weight * sharpness * np.exp(law.log_density(z)[0])).sum(axis=0)
            y = np.where(np.abs(step) <= close, y - step, y)
        return np.exp(y) if family.logged else y


# Competing risks: each unit is exposed to every component, independently, and the first one fails it.


class Competing(Composite):
    def __init__(self, parts: Sequence[Distribution], causes: Sequence[str] = ()) -> None:
        """`causes` names the cause that each part stands for, where the data record them."""
        super().__init__(parts)
        self.causes = tuple(causes)
        self.competes = True

    def of_causes(self, causes: Sequence[int]) -> Distribution:
        fewer = Competing([self.parts[each] for each in causes], [self.causes[each] for each in causes])
        fewer.places = [self.places[each] for each in causes]
        return fewer

    def quantile(self, params: Jets, q: Floats) -> Floats:
        return self.component_quantiles(params, q)[0] if len(self.parts) == 1 else super().quantile(params, q)

    def _exposes(self, part: Distribution) -> bool:
        return isinstance(part, Family)

    def _each_outlasts(self, params: Jets, x: Floats | None) -> list[Jet]:
        return [CERTAIN if x is None else part.log_survival(own, x) for part, own in self.each(params)]

    def log_survivals(self, params: Jets, x: Floats) -> list[Jet]:
        return [sum(self._each_outlasts(params, x), CERTAIN)]

    def log_failures(self, params: Jets, span: Span) -> list[Jet]:
        """Term k: component k fails in the span, those before it outlast the span, and the later ones reach it."""
        outlast = self._each_outlasts(params, span.upper)
        reach = outlast if span.exact else self._each_outlasts(params, span.lower)
        terms = []
        for k, (part, own) in enumerate(self.each(params)):
            others = sum([*outlast[:k], *reach[k + 1 :]], CERTAIN)
            terms += [term + others for term in part.log_failures(own, span)]
        return terms


# A limited failure population: only a share of the units can ever fail.


SHARE = Parameter("share", "unit")


class Limited(Distribution):
    def __init__(self, inner: Distribution) -> None:
        self.inner = inner
        self.parameters = (SHARE, *inner.parameters)
        self.causes, self.competes = inner.causes, inner.competes

    @cached_property
    def leaves(self) -> tuple[Leaf, ...]:
        return tuple(
            leaf._replace(first=leaf.first + 1, limited=True, exposed=False) for leaf in self.inner.leaves
        )

    @property
    def kinds_of_unit(self) -> int:
        """The last are those that never fail."""
        return self.inner.kinds_of_unit + 1

    def log_failures(self, params: Jets, span: Span) -> list[Jet]:
        log_share = jets.log(params[0])
        return [term + log_share for term in self.inner.log_failures(params[1:], span)]

    def log_survivals(self, params: Jets, x: Floats) -> list[Jet]:
        log_share, rest = jets.log(params[0]), 1 - params[0]
        immune = jets.where(rest.value > 0, jets.log(rest), IMPOSSIBLE)
        return [*(term + log_share for term in self.inner.log_survivals(params[1:], x)), immune]

    def quantile(self, params: Jets, q: Floats) -> Floats:
        among_them = q / params[0].value
        reached = among_them < 1
        return np.where(reached, self.inner.quantile(params[1:], np.where(reached, among_them, 0.5)), np.inf)

    def landmarks(self, params: Jets, q: Floats) -> list[Floats]:
        return self.inner.landmarks(params[1:], q)

    def of_causes(self, causes: Sequence[int]) -> Distribution:
        return Limited(self.inner.of_causes(causes))


# The uniform distribution from 0 to a known end. It has no parameter, and serves only as a component.


class Uniform(Family):
    name = label = "uniform"
    parameters = ()
    law = SmallestExtreme()
    logged = True
    width = None

    def __init__(self, end: float) -> None:
        self.end = end

    def log_density(self, params: Jets, x: Floats) -> Jet:
        return Jet(np.full(x.shape, -np.log(self.end)))

    def log_cdf(self, params: Jets, x: Floats) -> Jet:
        return Jet(np.log(x / self.end))

    def log_sf(self, params: Jets, x: Floats) -> Jet:
        return Jet(np.log1p(-x / self.end))

    def quantile(self, params: Jets, q: Floats) -> Floats:
        return q * self.end

    def support(self, params: Jets) -> tuple[float, float]:
        return 0.0, np.nextafter(self.end, np.inf)  # the end itself belongs to it

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        return []


# The mixture of a uniform on (0, cutoff), with the weight phi, and a Weibull.
#
# Naika and Pasha, "Estimation of the parameters in perturbed Weibull model using EM algorithm".


class PerturbedWeibull(Mixture):
    """It differs from any other mixture only in the names and the order of its parameters."""

    def __init__(self, cutoff: float) -> None:
        super().__init__([Uniform(cutoff), Weibull()])
        self.cutoff = cutoff
        self.parameters = (*Weibull.parameters, Parameter("phi", "unit"))
        self.places = [slice(0, 0), slice(0, 2)]

    def weights(self, params: Jets) -> Jets:
        return params[2], 1 - params[2]


# The Weibull power-law regression, and its mixture of lines through a common point.
#
# Hirose and Komori, "Maximum likelihood estimation in a mixture regression model using the EM algorithm",
# equations 19 to 25. In logs each group is a straight line with smallest-extreme scatter. Step-stress results
# are intervals.


MOST_GROUPS = 6
SCATTER = PlainLocationScale(SmallestExtreme(), logged=True)
_SHAPE = Parameter("shape", "positive")


class Line(NamedTuple):
    """One group: at the covariate t, the log of its scale is intercept + slope * log t."""

    intercept: Jet
    sigma: Jet
    weight: Jet
    slope: Jet


@dataclass
class Fan(ParallelArrays):
    """At many points, the lines y = y0 - m (x - x0). `m` and `weight` have a column per line."""

    sigma: Floats
    x0: Floats
    y0: Floats
    m: Floats
    weight: Floats


class LogLinear(Mapped):
    """What the two models share."""

    log_covariate: Floats

    @abstractmethod
    def lines(self, params: Jets) -> list[Line]: ...

    @abstractmethod
    def fan(self, params: Floats) -> Fan: ...

    @abstractmethod
    def params_of(self, fan: Fan) -> Floats: ...

    def given(self, covariates: Covariates) -> Self:
        bound = copy(self)
        bound.log_covariate = np.log(covariates[COVARIATE])
        return bound

    def inner_params(self, params: Jets) -> Jets:
        groups = [
            (line.intercept + line.slope * self.log_covariate, line.sigma, line.weight)
            for line in self.lines(params)
        ]
        return [each for group in groups for each in group][: len(self.inner.parameters)]


class PowerLaw(LogLinear):
    """At the covariate t, the scale is k (t / exp(x0))^-m."""

    parameters = (_SHAPE, Parameter("m", "real"), Parameter("k", "positive"))
    inner = SCATTER

    def __init__(self, x0: float = 0.0) -> None:
        self.x0 = x0

    def lines(self, params: Jets) -> list[Line]:
        shape, m, k = params
        return [Line(jets.log(k) + m * self.x0, 1 / shape, Jet(np.ones_like(m.value)), -m)]

    def fan(self, params: Floats) -> Fan:
        ones = np.ones((len(params), 1))
        return Fan(
            1 / params[:, 0], np.full(len(params), self.x0), np.log(params[:, 2]), params[:, 1:2], ones
        )

    def params_of(self, fan: Fan) -> Floats:
        return np.column_stack([1 / fan.sigma, fan.m, np.exp(fan.y0 + fan.m[:, 0] * (fan.x0 - self.x0))])

    def taken_from(self, other: "PowerLaw", params: Jets) -> Jets:
        """These parameters, from those of the same line with its k measured elsewhere."""
        shape, m, k = params
        return [shape, m, jets.exp(jets.log(k) + m * (other.x0 - self.x0))]

    @np.errstate(all="ignore")
    def given_to(self, other: "PowerLaw", params: Floats) -> Floats:
        """The inverse of `taken_from`."""
        return np.column_stack([params[:, :2], other.params_of(self.fan(params))[:, 2]])


class PowerLawGroups(LogLinear):
    """At the covariate t, group i has the scale v0 (t / t0)^-m_i."""

    def __init__(self, groups: int) -> None:
        own = (Parameter("m", "real"), Parameter("weight", "weight"))
        shared = (_SHAPE, Parameter("t0", "positive"), Parameter("v0", "positive"))
        self.parameters = (*shared, *(each.within(group + 1) for group in range(groups) for each in own))
        self.inner = Mixture([SCATTER] * groups)

    def lines(self, params: Jets) -> list[Line]:
        sigma, x0, y0 = 1 / params[0], jets.log(params[1]), jets.log(params[2])
        return [
            Line(y0 + m * x0, sigma, weight, -m) for m, weight in zip(params[3::2], params[4::2], strict=True)
        ]

    def fan(self, params: Floats) -> Fan:
        return Fan(
            1 / params[:, 0], np.log(params[:, 1]), np.log(params[:, 2]), params[:, 3::2], params[:, 4::2]
        )

    def params_of(self, fan: Fan) -> Floats:
        groups = np.stack([fan.m, fan.weight], axis=2).reshape(len(fan), len(self.parameters) - 3)
        return np.column_stack([1 / fan.sigma, np.exp(fan.x0), np.exp(fan.y0), groups])

"""Distributions that are built from others: mixtures, competing risks and limited failure populations.

The structures in which life depends on covariates are in `regression.py` and `power_law.py`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from tracker.arrays import Floats, Mask, bisect, bisect_floats
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.distribution import Distribution, Family, Leaf, Place, Span
from tracker.models.families import LocationScale, Weibull
from tracker.models.jets import CERTAIN, IMPOSSIBLE, Jet, Jets
from tracker.models.laws import SmallestExtreme
from tracker.models.vocabulary import Parameter


class Composite(Distribution):
    """A distribution that is made of numbered components."""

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
        """Yield each part, with its own parameters."""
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


CLOSE = 1e-4  # in the least sigma: the bracket of a quantile at which bisection ends
# A fitted weight is often a round share of the units, such as 5 in 50, but for the last digits that a solver leaves.
SAME_SHARE = 1e-9


class Mixture(Composite):
    """A mixture: each unit belongs to one component, with the chance that its weight gives."""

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
        """Return the weight of each component."""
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
        """Invert the cdf, with care where q is the whole weight of the earliest components.

        Between those and the rest, the cdf may be q to the last digit over a long gap. The quantile is then the age at
        which the survivors of the earliest components weigh as much as the failures of the rest.
        """
        found = self._inverse(params, q)
        medians = np.array(np.broadcast_arrays(*self.component_quantiles(params, np.array([0.5]))))
        weights = np.array(np.broadcast_arrays(*(each.value for each in self.weights(params))))
        for median in medians:
            is_early = medians <= median
            at_a_gap = (np.abs((weights * is_early).sum(axis=0) - q) < SAME_SHARE * q) & ~is_early.all(axis=0)
            if at_a_gap.any():
                found = np.where(at_a_gap, self._balance(params, is_early), found)
        return found

    def _balance(self, params: Jets, is_early: Mask) -> Floats:
        """The age at which the early components have as many survivors as the others have failures."""

        def is_too_soon(x: Floats) -> Mask:
            surviving = np.array([each.value for each in self.log_survivals(params, x)])
            parts = zip(self.each(params), self.weights(params), strict=True)
            failed = [(part.log_failure(own, Span(None, x)) + jets.log(w)).value for (part, own), w in parts]
            return np.logaddexp.reduce(np.where(is_early, surviving, -np.inf)) > np.logaddexp.reduce(
                np.where(is_early, -np.inf, failed)
            )

        high = np.full(is_early.shape[1:], self.farthest)
        return bisect_floats(is_too_soon, np.zeros_like(high) if self.positive else -high, high)

    def _inverse(self, params: Jets, q: Floats) -> Floats:
        """Invert the cdf. A mixture of one family is inverted more quickly, on that family's own axis.

        There the components' quantiles bracket the mixture's (Perera 5.2). Bisection narrows the bracket, and
        Newton's method finishes.
        """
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


class Competing(Composite):
    """Competing risks: each unit is exposed to every component, independently, and the first one fails it."""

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

    def is_concave(self, data: Observations) -> bool:
        """If every failure has an exact time and one cause, the likelihood has a factor for each cause."""
        is_known = (
            sum(map(data.surely_failed_by, range(len(self.causes)))) == data.failures == data.census["exact"]
        )
        return bool(self.causes) and is_known and all(part.is_concave(data) for part in self.parts)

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


SHARE = Parameter("share", "unit")


class Limited(Distribution):
    """A limited failure population: only a share of the units can ever fail."""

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
        """One more than the inner distribution has. The last kind are the units that never fail."""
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


class Uniform(Family):
    """The uniform distribution from 0 to a known end. It has no parameter, and serves only as a component."""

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


class PerturbedWeibull(Mixture):
    """The mixture of a uniform on (0, cutoff), with the weight phi, and a Weibull.

    From Naika and Pasha, "Estimation of the parameters in perturbed Weibull model using EM algorithm". It differs
    from any other mixture only in the names and the order of its parameters.
    """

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

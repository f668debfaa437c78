"""A mixture: each unit belongs to one component, with the chance that its weight gives."""

from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, bisect
from tracker.models import jets
from tracker.models.distribution import Distribution, Span
from tracker.models.families.location_scale import LocationScale
from tracker.models.jets import Jet, Jets
from tracker.models.parameter import Parameter
from tracker.models.structures.composite import Composite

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

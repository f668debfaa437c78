"""A distribution that is made of numbered components."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from tracker.arrays import Floats
from tracker.models.distribution import Distribution, Leaf
from tracker.models.jets import Jets
from tracker.models.parameter import Parameter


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

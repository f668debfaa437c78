"""Competing risks: each unit is exposed to every component, independently, and the first one fails it."""

from collections.abc import Sequence

from tracker.arrays import Floats
from tracker.models.distribution import Distribution, Span
from tracker.models.families.family import Family
from tracker.models.jets import CERTAIN, Jet, Jets
from tracker.models.structures.composite import Composite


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

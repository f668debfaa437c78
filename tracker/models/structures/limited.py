"""A limited failure population: only a share of the units can ever fail."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tracker.arrays import Floats
from tracker.models import jets
from tracker.models.distribution import Distribution, Leaf, Span
from tracker.models.jets import IMPOSSIBLE, Jet, Jets
from tracker.models.parameter import Parameter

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

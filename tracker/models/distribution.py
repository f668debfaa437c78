"""What families and structures have in common. All works in logs, on jets, with axes (point, value)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from tracker.arrays import Floats, bisect_floats
from tracker.data.group import Covariates
from tracker.models.jets import Jet, Jets, log_sum
from tracker.models.parameter import Parameter

if TYPE_CHECKING:
    from tracker.models.families.family import Family


class Span(NamedTuple):
    """The values in (lower, upper], or else exactly `upper`, whose chance is then a density."""

    lower: Floats | None  # None is from the very beginning
    upper: Floats
    exact: bool = False

    @classmethod
    def at(cls, x: Floats) -> Self:
        return cls(x, x, True)


class Leaf(NamedTuple):
    """A family, where it stands within a distribution."""

    family: "Family"
    first: int = 0  # the column of its first parameter
    component: tuple[int, ...] = ()  # numbered as in `Parameter`
    cause: int | None = None  # its place among the causes, where the data record them
    limited: bool = False  # whether it can fail only a share of the units
    exposed: bool = False  # whether it is a competing risk that every unit runs

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + len(self.family.parameters))


class Distribution(ABC):
    parameters: tuple[Parameter, ...]
    causes: tuple[str, ...] = ()  # those of the data, if it tells them apart
    competes = False  # whether a unit is exposed to several leaves at once

    @property
    @abstractmethod
    def leaves(self) -> tuple[Leaf, ...]: ...

    @abstractmethod
    def log_failures(self, params: Jets, span: Span) -> list[Jet]:
        """The chance of failing in the span, as a term for each leaf.

        Each term is the chance of failing by that leaf, except over an interval where leaves compete.
        """

    @abstractmethod
    def log_survivals(self, params: Jets, x: Floats) -> list[Jet]:
        """The chance of outlasting x, as a term for each part of the population."""

    def log_failure(self, params: Jets, span: Span) -> Jet:
        return log_sum(self.log_failures(params, span))

    def log_survival(self, params: Jets, x: Floats) -> Jet:
        return log_sum(self.log_survivals(params, x))

    def given(self, covariates: Covariates) -> "Distribution":
        """The distribution at these covariates, which have one value or one for each x or q."""
        return self

    def quantile(self, params: Jets, q: Floats) -> Floats:
        """The value by which the share q has failed; infinite if so many never do."""
        reach, log_q = self.farthest, np.log(q)
        ends = np.full(np.broadcast_shapes(params[0].value.shape, q.shape), reach)
        found = bisect_floats(
            lambda x: self.log_failure(params, Span(None, x)).value < log_q, ends * (self.positive - 1), ends
        )
        return np.where(found < reach, found, np.inf)

    def component_quantiles(self, params: Jets, q: Floats) -> list[Floats]:
        return [self.quantile(params, q)]

    def landmarks(self, params: Jets, q: Floats) -> list[Floats]:
        """The quantiles of each family within it. Between them, its own curve is smooth."""
        return [self.quantile(params, q)]

    def of_causes(self, causes: Sequence[int]) -> "Distribution":
        """With the same parameters, as it would be if only the causes in these places acted."""
        raise NotImplementedError("it does not tell causes apart")

    @property
    def positive(self) -> bool:
        """Whether it takes positive values only."""
        return all(leaf.family.logged for leaf in self.leaves)

    @property
    def farthest(self) -> float:
        """The value that is as good as endless."""
        return 1e300 if self.positive else 1e150

    @property
    def kinds_of_unit(self) -> int:
        """The number of components to which a unit, or its failure, can belong."""
        return len({leaf.component[:1] for leaf in self.leaves})


class Mapped(Distribution):
    """Another distribution, whose parameters are functions of this one's and of covariates."""

    inner: Distribution

    @abstractmethod
    def inner_params(self, params: Jets) -> Jets: ...

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        return self.inner.leaves

    def log_failures(self, params: Jets, span: Span) -> list[Jet]:
        return self.inner.log_failures(self.inner_params(params), span)

    def log_survivals(self, params: Jets, x: Floats) -> list[Jet]:
        return self.inner.log_survivals(self.inner_params(params), x)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        return self.inner.quantile(self.inner_params(params), q)

    def component_quantiles(self, params: Jets, q: Floats) -> list[Floats]:
        return self.inner.component_quantiles(self.inner_params(params), q)

    def landmarks(self, params: Jets, q: Floats) -> list[Floats]:
        return self.inner.landmarks(self.inner_params(params), q)

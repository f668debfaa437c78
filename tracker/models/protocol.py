"""What a model is. Every `params` is an array with a row per point and a column per parameter."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations

# "weight" parameters are positive and sum to 1.
Domain = Literal["real", "positive", "weight"]


class Derivatives(NamedTuple):
    """A value per row with its gradient and Hessian. Weights are differentiated as if each were free."""

    value: Floats
    gradient: Floats
    hessian: Floats


@dataclass(frozen=True)
class Support:
    """What one component of a mixture rests on."""

    failures: float
    spread: float  # relative to the widest component's
    separate: bool  # its median lies outside the central 99.9% of every other component


class Model(ABC):
    """A parametric family. It holds no data, so one instance serves any number of fits."""

    name: str
    label: str  # the name within a sentence
    parameters: Mapping[str, Domain]
    components: int = 1
    positive: bool = False  # whether observations must be positive

    @property
    def names(self) -> list[str]:
        return list(self.parameters)

    def columns(self, domain: Domain) -> Ints:
        return np.flatnonzero([found == domain for found in self.parameters.values()])

    @property
    def free(self) -> int:
        """The number of free parameters."""
        return len(self.parameters) - bool(self.columns("weight").size)

    @abstractmethod
    def derivatives(self, params: Floats, data: Observations) -> Derivatives:
        """The log-likelihood on the scale of the data, with its gradient and Hessian."""

    @abstractmethod
    def expected(self, params: Floats, anchor: Floats, data: Observations) -> Derivatives:
        """EM's Q function: the complete-data log-likelihood, with memberships taken at `anchor`."""

    @abstractmethod
    def cdf(self, params: Floats, x: Floats) -> Floats:
        """The distribution function, with a row per point and a column per x."""

    @abstractmethod
    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        """Derivatives of `cdf`, with the parameters on a third axis."""

    @abstractmethod
    def quantile(self, params: Floats, q: Floats) -> Floats:
        """The inverse of `cdf`, with a row per point and a column per q."""

    def sample(self, params: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Draw values at one point."""
        return self.quantile(params[None], rng.random(size))[0]

    @abstractmethod
    def scales(self, params: Floats) -> Floats:
        """The change in each parameter that alters the distribution markedly.

        Steps, tolerances, eigenvalues and distances are measured in these, so that none of them depends on
        the unit of time or on how narrow a component is.
        """

    def order(self, params: Floats) -> Floats:
        """The same points with exchangeable components in the model's order."""
        return params

    @abstractmethod
    def random_starts(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        """Starts spread over the region that the data make plausible."""

    @abstractmethod
    def estimates(self, data: Observations) -> Floats:
        """Starts from rough estimators."""

    def simpler(self) -> "Model | None":
        """The model whose maxima `grow` builds on."""
        return None

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        """Starts by origin, made from the leading maxima of the simpler model."""
        return {}

    @abstractmethod
    def runaway(self, params: Floats, data: Observations) -> Ints:
        """The outcome of each row that has gone where no root can be, and 0 for the others."""

    @abstractmethod
    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """Whether a flat likelihood at this point means a limit being approached, and not a ridge."""

    def supports(self, params: Floats, data: Observations) -> list[list[Support]]:
        """For each point, what its components rest on. Empty where no maximum can be spurious."""
        return [[] for _ in params]

    @abstractmethod
    def explain_no_maximum(self, data: Observations, outcomes: Counter[str]) -> str:
        """Where the likelihood runs, given how the attempts ended, and what to do instead."""

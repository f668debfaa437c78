"""What a model is. Every `params` is an array with a row per point and a column per parameter."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.models.support import Support

# A "unit" parameter lies between 0 and 1. The "weight" parameters are positive and sum to 1.
Domain = Literal["real", "positive", "unit", "weight"]

EMPTY = 1e-3  # units in a component that has emptied
FAR = 1e4  # spans of the data, beyond which a location or spread has run off


class Derivatives(NamedTuple):
    """A value per row with its gradient and Hessian. Weights are differentiated as if each were free."""

    value: Floats
    gradient: Floats
    hessian: Floats

    def chained(self, jacobian: Floats) -> "Derivatives":
        """By other variables, without the term that comes from their curvature."""
        gradient = (self.gradient[:, None, :] @ jacobian)[:, 0]
        return Derivatives(self.value, gradient, jacobian.transpose(0, 2, 1) @ self.hessian @ jacobian)

    def unlogged(self, params: Floats, logged: Mask) -> "Derivatives":
        """By the parameters, from derivatives by the logs of those marked."""
        slope = 1 / np.where(logged, params, 1.0)
        gradient = self.gradient * slope
        hessian = self.hessian * slope[:, :, None] * slope[:, None, :]
        each = np.arange(len(logged))
        hessian[:, each, each] -= gradient * slope * logged
        return Derivatives(self.value, gradient, hessian)


class Limit(NamedTuple):
    """The best maximum of a model's `limit`."""

    params: Floats
    loglik: float


class Model(ABC):
    """A parametric family, some of whose parameters may be fixed. It holds no data."""

    name: str
    label: str  # the name within a sentence
    parameters: Mapping[str, Domain]
    constants: tuple[str, ...] = ()  # what `fixed` may give beside parameters; never estimated
    most_components = 1
    positive = False  # whether observations must be positive
    has_covariate = False
    has_cdf = True
    takes_stacks = True  # whether `derivatives` can give each row its own sample
    has_memberships = False  # whether `expected` and `memberships` work

    def __init__(self, components: int = 1, fixed: Mapping[str, float] | None = None) -> None:
        self.components = components
        self.fixed = dict(fixed or {})

    @property
    def names(self) -> list[str]:
        return list(self.parameters)

    @property
    def needs(self) -> Needs:
        return Needs(
            self.label, self.fixed.get("location", 0.0) if self.positive else None, self.has_covariate
        )

    @cached_property
    def held(self) -> Mask:
        """Which parameters are fixed."""
        return np.array([name in self.fixed for name in self.parameters])

    def columns(self, domain: Domain) -> Ints:
        """Of the parameters with this domain that are not fixed."""
        return np.flatnonzero(np.array([found == domain for found in self.parameters.values()]) & ~self.held)

    @property
    def free(self) -> int:
        """The number of free parameters."""
        return int((~self.held).sum()) - bool(self.columns("weight").size)

    @property
    def free_weight(self) -> float:
        """What the fixed weights leave to the others."""
        return 1 - sum(value for name, value in self.fixed.items() if self.parameters.get(name) == "weight")

    def pin(self, params: Floats) -> Floats:
        """The same points with the fixed values put in."""
        pinned, weights = params.copy(), self.columns("weight")
        pinned[:, self.held] = [self.fixed[name] for name in self.parameters if name in self.fixed]
        pinned[:, weights] *= self.free_weight / pinned[:, weights].sum(axis=1, keepdims=True).clip(1e-300)
        return pinned

    # The likelihood

    @abstractmethod
    def derivatives(self, params: Floats, data: Observations) -> Derivatives:
        """The log-likelihood on the scale of the data, with its gradient and Hessian."""

    def loglik(self, params: Floats, data: Observations) -> Floats:
        return self.derivatives(params, data).value

    def expected(self, params: Floats, anchor: Floats, data: Observations) -> Derivatives:
        """EM's Q function: the complete-data log-likelihood, with memberships taken at `anchor`."""
        raise NotImplementedError

    def m_step(self, params: Floats, data: Observations) -> Floats | None:
        """The maximum of Q, where it has a closed form."""
        return None

    def memberships(self, params: Floats, data: Observations) -> Floats:
        """At one point, the chance that each row of the data came from each component."""
        raise NotImplementedError

    @abstractmethod
    def scales(self, params: Floats, data: Observations) -> Floats:
        """The change in each parameter that alters the distribution markedly.

        Steps, tolerances, eigenvalues and distances are measured in these, so that none of them depends on
        the unit of time or on how narrow a component is.
        """

    def order(self, params: Floats) -> Floats:
        """The same points with exchangeable components in the model's order."""
        return params

    # The distribution

    def given(self, covariate: Floats | None) -> "Model":
        """The model whose distribution is that at these covariates: one, or one for each x or q."""
        return self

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

    # Starts

    @property
    def default_starts(self) -> int:
        """Random starts in two rounds of the default search."""
        return max(20, 100 * (self.components - 1))

    @abstractmethod
    def random_starts(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        """Starts spread over the region that the data make plausible."""

    @abstractmethod
    def estimates(self, data: Observations) -> Floats:
        """Starts from rough estimators."""

    def precursor(self, data: Observations) -> "tuple[Model, Observations] | None":
        """An easier problem, on whose maxima `grow` builds."""
        return None

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        """Starts by origin, made from the leading maxima of the precursor."""
        return {}

    def one_more(self, fewer: Floats, data: Observations) -> dict[str, Floats]:
        """Starts by origin, made from maxima with one component fewer."""
        return self.grow(fewer, data)

    def covering(self, params: Floats, data: Observations) -> Floats:
        """The same points, moved where need be so that their support holds the data."""
        return params

    # Where roots are not

    def belongs(self, params: Floats) -> Mask:
        """Whether each point is one of this model's, and not only of the wider one in which it is solved."""
        return np.ones(len(params), dtype=bool)

    @abstractmethod
    def runaway(self, params: Floats, data: Observations) -> Ints:
        """The outcome of each row that has gone where no root can be, and 0 for the others."""

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """Whether a flat likelihood at this point means a limit being approached, and not a ridge."""
        return np.zeros(len(params), dtype=bool)

    def supports(self, params: Floats, data: Observations) -> list[list[Support]]:
        """For each point, what its components rest on. Empty where no maximum can be spurious."""
        return [[] for _ in params]

    def irregularity(self, params: Floats) -> str | None:
        """Why large-sample theory fails at this maximum, if it does."""
        return None

    def limit(self) -> "Model | None":
        """The smaller model at this one's edge, to which its likelihood may run."""
        return None

    @abstractmethod
    def explain_no_maximum(self, data: Observations, outcomes: Counter[str], limit: Limit | None) -> str:
        """Where the likelihood runs, given how the attempts ended, and what to do instead."""

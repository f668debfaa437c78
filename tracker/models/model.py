"""A model, and the interfaces of the parts that it is made of.

A search reads the likelihood's `Geometry`, begins at the `Starts`, and asks the `Advice` what to say if it finds
no maximum. `assembly.py` puts the parts together for each kind of model.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.data.stack import Sample, UnpaddedStack
from tracker.models import jets
from tracker.models.coordinates import jacobian_of
from tracker.models.curves import Curves
from tracker.models.distribution import Distribution, Family
from tracker.models.factors import Factor
from tracker.models.fast_paths import OneFamily
from tracker.models.jets import Jets
from tracker.models.likelihood import General, Likelihood
from tracker.models.parameters import Parameters
from tracker.models.vocabulary import Outcome, Parameter, Support

EMPTY = 1e-3  # units in a component that has emptied
FAR = 1e4  # spans of the data, beyond which a location or spread has run off

SAME_HEIGHT = 1e-3  # a difference of log-likelihoods that is as good as none

# Takes points and their stacked samples, and returns what `Geometry.runaway` would for each.
StackedRunaway = Callable[[Floats, UnpaddedStack], Ints]


class Geometry(ABC):
    """What a search must know of a likelihood beyond its values: its scales, its labels, and where it holds no root."""

    @abstractmethod
    def scales(self, params: Floats, data: Observations) -> Floats:
        """Return the change in each parameter that alters the distribution markedly.

        Steps, tolerances, eigenvalues and distances are measured in these scales, so that none of them depends on
        the unit of time or on how narrow a component is.
        """

    def room(self, params: Floats, data: Observations) -> Floats | None:
        """Return how far one step along a narrow ridge may move each parameter.

        None means one scale, which suits a model whose parameters were chosen to leave no such ridge.
        """
        return None

    @abstractmethod
    def runaway(self, params: Floats, data: Observations) -> Ints:
        """Return the `Outcome` of each point that has gone where no root can be, and 0 for the others."""

    @property
    def stacked_runaway(self) -> StackedRunaway | None:
        """`runaway` for points that each have their own sample; None if stacking could change a bit of a search."""
        return None

    def order(self, params: Floats) -> Floats:
        """Return the same points, with exchangeable components in the model's standard order."""
        return params

    def arrangements(self, params: Floats) -> Floats:
        """Return one point with its exchangeable components in every order, a row for each."""
        return params[None]

    @property
    def exchangeable(self) -> list[Ints]:
        """Each set of components that may trade places, innermost first, with the columns of each in a row."""
        return []

    def belongs(self, params: Floats) -> Mask:
        """Whether each point of a working form is also a point of the model that the form stands in for."""
        return np.ones(len(params), dtype=bool)

    def limits(self, data: Observations) -> Floats | None:
        """Return the least and the greatest of each parameter, in two rows, if a climb must not pass them."""
        return None

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """Whether the data have lost their hold on each point, so that it is on its way to a limit."""
        return np.zeros(len(params), dtype=bool)

    def has_ridges(self, data: Observations) -> bool:
        """Whether different points can fit these data equally. If not, any flat place is a plateau."""
        return True

    def supports(self, params: Floats, data: Sample) -> list[list[Support]]:
        """Return, for each point, what its components rest on. The list is empty where no maximum can be spurious."""
        return [[] for _ in params]

    def collapses(self, params: Floats, data: Observations) -> Floats:
        """Return, for each point, the value in the data nearest to the narrowest component; NaN if unknown."""
        return np.full(len(params), np.nan)

    def irregularity(self, params: Floats) -> str | None:
        """Say why large-sample theory fails at this one maximum, if it does."""
        return None


class Precursor(NamedTuple):
    """An easier problem, on whose maxima a search can build."""

    model: "Model | None"  # None is the same model
    data: Observations


def usual_count(components: int) -> int:
    """Return the number of random starts in two rounds of the default search, for a model with so many components."""
    return max(20, 100 * (components - 1))


class Starts(ABC):
    """Where a search of one model should begin. Starts have a row each, and come with the fixed values put in."""

    usual = usual_count(1)  # random starts in two rounds of the default search

    @abstractmethod
    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` starts, spread over the region that the data make plausible."""

    @abstractmethod
    def estimates(self, data: Observations) -> Floats:
        """Return starts from rough estimators, such as moments."""

    def precursor(self, data: Observations) -> Precursor | None:
        """Return an easier problem to solve first, if there is one. `grow` makes starts from its maxima."""
        return None

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        """Make starts from the leading maxima of the precursor. The keys name their origin, such as "warm"."""
        return {}

    def one_more(self, fewer: Floats, data: Observations) -> dict[str, Floats]:
        """Make starts from maxima with one component fewer. The keys name their origin."""
        return self.grow(fewer, data)

    def unseen(self, data: Observations) -> Floats | None:
        """Return any starts at which one component fails its units only later, or outside every window."""
        return None

    def covering(self, params: Floats, data: Observations) -> Floats:
        """Return the same points, moved where need be so that their support holds the data."""
        return params


class SimplerTop(NamedTuple):
    """The best maximum of a simpler model."""

    name: str  # as --model takes it
    params: Floats
    loglik: float
    fix: Mapping[str, float]  # by its own names


class Drift(NamedTuple):
    """The highest attempt that did not collapse, and the parameters that it was still moving."""

    loglik: float
    rising: list[Parameter]
    falling: list[Parameter]

    @property
    def moving(self) -> list[Parameter]:
        """The parameters that were still rising or falling."""
        return [*self.rising, *self.falling]

    @property
    def how(self) -> str:
        """A clause such as " as shape grows", which is empty if no parameter was moving."""
        moves = [f"{each.name} grows" for each in self.rising]
        moves += [f"{each.name} falls" for each in self.falling]
        return f" as {' and '.join(moves)}" if moves else ""

    def __str__(self) -> str:
        return f"The likelihood rises to {self.loglik:.4f}{self.how}, and never turns."


class Ending(NamedTuple):
    """How a search that found no maximum ended."""

    outcomes: Counter[Outcome]
    simpler: SimplerTop | None
    drift: Drift | None
    collapses: Floats  # the points at which attempts ended as unbounded

    @property
    def commonest(self) -> Outcome:
        """The outcome with which most attempts ended."""
        return self.outcomes.most_common(1)[0][0]

    @property
    def runs_to_simpler(self) -> bool:
        """Whether a simpler model's maximum is as high as any attempt that did not collapse."""
        return self.simpler is not None and (
            self.drift is None or self.drift.loglik < self.simpler.loglik + SAME_HEIGHT
        )


@dataclass(frozen=True, kw_only=True)
class Advice(ABC):
    """What one kind of model has to say when its likelihood has no maximum."""

    @abstractmethod
    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        """Say, in sentences for the user, why the search ended so and what would give an estimate."""


@dataclass(frozen=True)
class WorkingForm:
    """The same distributions in other parameters, in which the likelihood is easier to climb."""

    model: "Model"
    forward: Callable[[Jets], Jets]  # to that model's parameters
    outward: Callable[[Floats], Floats]  # and back
    suits: Callable[[Observations], bool] = lambda data: True  # whether it is the easier form on these data

    def inward(self, params: Floats) -> Floats:
        """Convert points to the working model's parameters."""
        moved = params.copy()
        for column, each in enumerate(self.forward(jets.constants(params))):
            moved[:, column] = each.value[:, 0]
        return moved

    def jacobian(self, params: Floats) -> Floats:
        """Return the derivatives of `inward`, with axes (point, working parameter, parameter)."""
        return jacobian_of(self.forward(jets.variables(params)), *params.shape)


@dataclass(frozen=True, eq=False)
class Model:
    """A statistical model, made of a few small parts that each answer one kind of question.

    A model holds no observations and never changes. `request.ModelRequest` makes one from the user's words.
    Code that needs something of a model asks for that capability, and never checks the model's name. A
    capability that is None is one that this model lacks.
    """

    name: str
    components: int
    parameters: Parameters
    needs: Needs  # what the model asks of its data
    likelihood: Likelihood
    curves: Curves
    geometry: Geometry
    starts: Starts
    advice: Advice
    distribution: Distribution | None = None  # None for a user's model, which gives only a likelihood
    origin: float = 0.0  # from which positive values are measured
    factors: tuple[Factor, ...] = ()  # the covariates on which life depends
    mixing: General | None = None  # the likelihood, if it can give EM's steps and the memberships
    working: WorkingForm | None = None  # other parameters, in which the model is solved
    base: "Model | None" = None  # of a regression, the model at any one condition
    # Of a limit law, the parameters whose vast or tiny values stand for infinity or 0.
    run_off: tuple[str, ...] = ()

    @property
    def has_cdf(self) -> bool:
        """Whether `curves` can be used. A user's model need not give a distribution function."""
        return self.curves.has_cdf

    @property
    def causes(self) -> tuple[str, ...]:
        """The causes that the data record, if the model has a component for each."""
        return () if self.distribution is None else self.distribution.causes

    @property
    def other_families(self) -> tuple[Family, ...]:
        """The families within it that are the user's or SciPy's, from which simpler models are to be made."""
        leaves = () if self.distribution is None else self.distribution.leaves
        return tuple(dict.fromkeys(leaf.family for leaf in leaves if not leaf.family.is_ours))

    @property
    def has_moving_end(self) -> bool:
        """Whether the support of some family within it moves with the parameters."""
        return self.distribution is not None and any(
            leaf.family.moving_end for leaf in self.distribution.leaves
        )

    @property
    def has_undeclared_corners(self) -> bool:
        """Whether a family that is not ours has an end of its support that moves with the parameters."""
        return any(family.moving_end for family in self.other_families)

    @property
    def has_exact_derivatives(self) -> bool:
        """Whether its formulas are all our own. Those of any other are differentiated numerically."""
        return self.distribution is not None and not self.other_families

    @property
    def interior(self) -> bool:
        """Whether an interior maximum stays the estimate beside a higher edge, which is Hirose's rule."""
        return self.distribution is not None and self.distribution.keeps_interior_maximum

    def is_concave(self, data: Observations) -> bool:
        """Whether the log-likelihood of these data is concave in some parameters, so that a maximum is the only one."""
        if self.distribution is None or data.truncated or (self.parameters.ties and self.components > 1):
            return False
        return self.distribution.is_concave(data)

    @property
    def accelerates(self) -> bool:
        """Whether the covariates only speed time up or slow it down, so that acceleration factors exist."""
        return self.distribution is not None and self.distribution.accelerates and not self.origin

    @property
    def one_family(self) -> OneFamily | None:
        """The likelihood, if the model is one location-scale family, alone or mixed, with free weights and no ties."""
        if isinstance(self.likelihood, OneFamily) and self.likelihood.is_plain:
            return self.likelihood
        return None

    @property
    def strays(self) -> StackedRunaway | None:
        """`geometry.runaway` for points that each have their own sample, if searches can be stacked exactly."""
        return self.geometry.stacked_runaway

    @property
    def solved(self) -> "Model":
        """The model in which everything is computed: the working form, if there is one, or else this model."""
        return self if self.working is None else self.working.model

    def inward(self, params: Floats) -> Floats:
        """Convert points from this model's parameters to those of `solved`."""
        return params if self.working is None else self.working.inward(params)

    def outward(self, params: Floats) -> Floats:
        """Convert points from the parameters of `solved` to this model's."""
        return params if self.working is None else self.working.outward(params)

    def at_centre(self, params: Floats) -> tuple["Model", Floats]:
        """Return a model without covariates, and these points in it. A regression is taken at its mean condition."""
        if self.base is None or self.distribution is None:
            return self, params
        return self.base, self.distribution.at_centre(params)

    @property
    def regress(self) -> dict[str, str]:
        """How the model depends on each column, as --regress takes it."""
        return {factor.column: factor.asked for factor in self.factors} if self.base else {}

    def suited_to(self, data: Observations) -> "Model":
        """Return this model, without its working form if its own parameters are the better for these data."""
        return self if self.working is None or self.working.suits(data) else replace(self, working=None)

    def same_as(self, other: "Model") -> bool:
        """Whether the two models have the same name, the same parameters, and the same fixed values and ties."""
        mine, theirs = (
            (m.name, m.parameters.names, m.parameters.fixed, m.parameters.ties) for m in (self, other)
        )
        return mine == theirs

    def view(self, data: Observations) -> Observations:
        """Return the data without the covariates and causes that this model does not use."""
        kept = data.keeping((factor.column for factor in self.factors), bool(self.causes))
        return kept if kept.causes == self.causes else replace(kept, causes=self.causes)

"""What every distribution must give, whether it is a family or a structure that is built from families.

Chances are computed in logs and on jets, with axes (point, value), so a formula gives its own derivatives. A
family gives only its formulas within its support. Values outside the support, and intervals, are handled for it
here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from tracker.arrays import Floats, Mask, bisect_floats
from tracker.data.observations import Covariates, Observations
from tracker.models import jets
from tracker.models.jets import CERTAIN, IMPOSSIBLE, Jet, Jets, Values, log_sum
from tracker.models.laws import CEILING, Law, SmallestExtreme
from tracker.models.vocabulary import Parameter


class Span(NamedTuple):
    """The values in (lower, upper], or else exactly `upper`, whose chance is then a density."""

    lower: Floats | None  # None is from the very beginning
    upper: Floats
    exact: bool = False

    @classmethod
    def at(cls, x: Floats) -> Self:
        """Return the span of exactly the values x."""
        return cls(x, x, True)


class Leaf(NamedTuple):
    """One family within a distribution, with its place among the parameters and the components."""

    family: "Family"
    first: int = 0  # the column of its first parameter
    component: tuple[int, ...] = ()  # numbered as in `Parameter`
    cause: int | None = None  # its place among the causes, where the data record them
    limited: bool = False  # whether it can fail only a share of the units
    exposed: bool = False  # whether it is a competing risk that every unit runs

    @property
    def columns(self) -> slice:
        """The columns of the family's parameters among all of the distribution's."""
        return slice(self.first, self.first + len(self.family.parameters))


class Distribution(ABC):
    """A distribution of life, seen as a tree whose leaves are families.

    Its methods take `params` as a jet for each parameter, with a row per point.
    """

    parameters: tuple[Parameter, ...]
    causes: tuple[str, ...] = ()  # those of the data, if it tells them apart
    competes = False  # whether a unit is exposed to several leaves at once
    accelerates = False  # whether it has covariates, which only speed time up or slow it down
    # Whether an interior maximum stays the estimate beside a higher edge. That is Hirose's rule for his laws.
    keeps_interior_maximum = False

    @property
    @abstractmethod
    def leaves(self) -> tuple[Leaf, ...]:
        """The families within the distribution, in the order of their parameters."""

    @abstractmethod
    def log_failures(self, params: Jets, span: Span) -> list[Jet]:
        """Return the log of the chance of failing in the span, as a term for each leaf.

        Each term is the chance of failing by that leaf, except over an interval where leaves compete.
        """

    @abstractmethod
    def log_survivals(self, params: Jets, x: Floats) -> list[Jet]:
        """Return the log of the chance of outlasting x, as a term for each part of the population."""

    def log_failure(self, params: Jets, span: Span) -> Jet:
        """Return the log of the whole chance of failing in the span, or of the density at an exact value."""
        return log_sum(self.log_failures(params, span))

    def log_survival(self, params: Jets, x: Floats) -> Jet:
        """Return the log of the whole chance of outlasting x."""
        return log_sum(self.log_survivals(params, x))

    def given(self, covariates: Covariates) -> "Distribution":
        """Return the distribution at these covariates, which have one value, or one for each x or q."""
        return self

    def unmapped(self, params: Jets) -> tuple["Distribution", Jets]:
        """Return the tree of families that lies within, and its parameters, which `Leaf.columns` index."""
        return self, params

    def at_centre(self, params: Floats) -> Floats:
        """Return the parameters of that tree at the mean of any covariates."""
        return params

    def quantile(self, params: Jets, q: Floats) -> Floats:
        """Return the value by which the share q has failed. It is infinite if so many never fail."""
        reach, log_q = self.farthest, np.log(q)
        high = np.full(np.broadcast_shapes(params[0].value.shape, q.shape), reach)
        low = np.zeros_like(high) if self.positive else -high
        found = bisect_floats(lambda x: self.log_failure(params, Span(None, x)).value < log_q, low, high)
        return np.where(found < reach, found, np.inf)

    def component_quantiles(self, params: Jets, q: Floats) -> list[Floats]:
        """Return the quantiles of each outermost component, taken alone."""
        return [self.quantile(params, q)]

    def landmarks(self, params: Jets, q: Floats) -> list[Floats]:
        """Return the quantiles of each leaf. Between these, the whole distribution function is smooth."""
        return [self.quantile(params, q)]

    def of_causes(self, causes: Sequence[int]) -> "Distribution":
        """Return the distribution, with the same parameters, if only the causes in these places acted."""
        raise NotImplementedError("it does not tell causes apart")

    def is_concave(self, data: Observations) -> bool:
        """Whether, without truncation, the log-likelihood of these data is concave in some parameters."""
        return False

    @property
    def positive(self) -> bool:
        """Whether the distribution takes positive values only."""
        return all(leaf.family.logged for leaf in self.leaves)

    @property
    def farthest(self) -> float:
        """A value that is as good as infinite, and at which the formulas do not yet overflow."""
        return 1e300 if self.positive else 1e150

    @property
    def kinds_of_unit(self) -> int:
        """The number of components to which a unit, or its failure, can belong."""
        return len({leaf.component[:1] for leaf in self.leaves})


class Mapped(Distribution):
    """A distribution that computes the parameters of an inner one from its own parameters and from covariates."""

    inner: Distribution

    @abstractmethod
    def inner_params(self, params: Jets) -> Jets:
        """Return the parameters of the inner distribution."""

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        return self.inner.leaves

    def log_failures(self, params: Jets, span: Span) -> list[Jet]:
        return self.inner.log_failures(self.inner_params(params), span)

    def log_survivals(self, params: Jets, x: Floats) -> list[Jet]:
        return self.inner.log_survivals(self.inner_params(params), x)

    def unmapped(self, params: Jets) -> tuple[Distribution, Jets]:
        return self.inner, self.inner_params(params)

    def _alike(self, params: Jets) -> Jets:
        """The inner parameters as arrays of one shape, which a structure needs to find its quantiles."""
        inner = self.inner_params(params)
        if isinstance(self.inner, Family):
            return inner
        return [Jet(each) for each in np.broadcast_arrays(*(each.value for each in inner))]

    def quantile(self, params: Jets, q: Floats) -> Floats:
        return self.inner.quantile(self._alike(params), q)

    def component_quantiles(self, params: Jets, q: Floats) -> list[Floats]:
        return self.inner.component_quantiles(self._alike(params), q)

    def landmarks(self, params: Jets, q: Floats) -> list[Floats]:
        return self.inner.landmarks(self._alike(params), q)


_HALF = np.array([0.5])
_QUARTILES = np.array([0.25, 0.75])
# The largest 1 / shape at which a climb can still hold the threshold off the first failure.
SHORT_OF_POLE = 0.98

Limits = dict[str, tuple[float, float]]  # the range of some parameters, by stem


def runs_to_pole(data: Observations, side: int) -> bool:
    """Whether a density with a pole below (1) or above (-1) these data must close in on an exact value.

    Truncation on that side can hide the pole, and such a density then has maxima and edges of its own.
    """
    view = data if side > 0 else data.mirrored
    exact = view.upper[view.kinds["exact"]]
    return view.entry is None and bool(exact.size) and bool(exact.min() <= view.upper.min())


class Paper(NamedTuple):
    """The axes of a probability plot."""

    law: Law
    logged: bool

    @property
    def name(self) -> str:
        """The paper's usual name, such as Weibull or Lognormal."""
        return self.law.papers[self.logged]


RESIDUAL_PAPER = Paper(SmallestExtreme(), logged=True)  # on which a standard exponential is straight


class Place(NamedTuple):
    """Where a distribution lies on its probability paper: the location and scale of the law that is most like it."""

    loc: Floats
    sigma: Floats


class LimitLaw(NamedTuple):
    """A law with a closed form, to which a family tends at one boundary of its parameters."""

    kind: str  # one of the kinds of edge in `vocabulary.py`
    family: "Family"
    at: Mapping[str, float] = {}  # the first family's value there, if it is finite
    fix: Mapping[str, float] = {}  # of the law's own parameters
    # Whether the family has this limit on these data.
    exists: Callable[[Observations], bool] = lambda data: True
    keeps: Sequence[str] = ()  # the first family's parameters that the law has too, and that may be fixed


class Family(Distribution):
    """A named family of distributions, such as the Weibull. A new family subclasses this, or one of its subclasses.

    Methods that take `Floats` for parameters take a row per point and a column per parameter. `log_density`,
    `log_cdf` and `log_sf` are asked only about values within the support.
    """

    name: str
    label: str  # the name within a sentence
    law: Law  # on whose paper the family is straight, or nearly
    logged: bool  # whether its values are positive, and that paper's axis is their log
    width: str | None  # the parameter by which it can narrow to a point
    mixes = False  # whether --components applies to it
    leans = False  # whether `placed` has a third parameter to vary
    moving_end = False  # whether its support depends on its parameters
    pole_side = 1  # 1 if any pole of the density is at the lower end of the support, and -1 if at the upper
    # The parameters, other than `width`, that say where it lies.
    centres: tuple[str, ...] = ("loc", "mu", "scale")
    is_ours = True  # False if it is the user's or SciPy's, and so is not in the catalog

    @property
    def location(self) -> str | None:
        """The parameter that says where the family lies, which --regress takes unless it is told another."""
        stems = [each.stem for each in self.parameters]
        return next((stem for stem in ("loc", "mu", "scale") if stem in stems), None)

    @abstractmethod
    def log_density(self, params: Jets, x: Floats) -> Jet:
        """Return the log of the density at x."""

    @abstractmethod
    def log_cdf(self, params: Jets, x: Floats) -> Jet:
        """Return the log of the distribution function at x."""

    @abstractmethod
    def log_sf(self, params: Jets, x: Floats) -> Jet:
        """Return the log of the survival function at x."""

    @abstractmethod
    def quantile(self, params: Jets, q: Floats) -> Floats: ...

    @abstractmethod
    def placed(self, place: Place, lean: Floats) -> Sequence[Floats]:
        """Return parameters that put the family roughly at this place, as an array for each.

        `lean` runs from -1 to 1 over the likely values of a further shape, and is ignored by a family that has
        none.
        """

    def place(self, params: Floats) -> Place:
        """Return where the family lies at each point. By default that is found from its quartiles."""
        quartiles = self.quantile(jets.constants(params), _QUARTILES)
        low, high = (np.log(quartiles) if self.logged else quartiles).T
        z_low, z_high = self.law.quantile(_QUARTILES)
        sigma = (high - low) / (z_high - z_low)
        return Place(low - sigma * z_low, sigma)

    def scales(self, params: Floats) -> Floats:
        """Return the change in each parameter that alters the distribution markedly. By default, its own size."""
        return params

    def scales_on(self, params: Floats, data: Observations) -> Floats:
        """Return the `scales`, shortened where a smaller change alters the likelihood of these data markedly."""
        return self.scales(params)

    def support(self, params: Jets) -> tuple[Values, Values]:
        """Return the lower and the upper end of the support."""
        return 0.0 if self.logged else -np.inf, np.inf

    def paper(self, positive_data: bool) -> Paper:
        """Return the probability paper on which to plot the family, for data that are all positive or not."""
        return Paper(self.law, self.logged)

    @property
    def limit_laws(self) -> Sequence[LimitLaw]:
        """The family's limits that have a closed form. Each fit of the family alone fits these too."""
        return ()

    def at_a_limit(self, params: Floats) -> Mask | bool:
        """Whether a shape has gone so far that the family is as good as another, which it never reaches."""
        return False

    def corner(self, params: Floats) -> tuple[Floats, Floats] | None:
        """Return the ends of the stretch beside a pole of the density, in which a failure makes the fit collapse.

        Both are NaN at a point whose density has no pole. A family that never has one returns None.
        """
        return None

    def with_pole_at(self, ends: Floats, span: float) -> Floats:
        """Return a point for each of these ends of the support, with a pole there; or none, if it can have no pole."""
        return np.empty((0, len(self.parameters)))

    def has_a_moving_pole(self, params: Floats) -> Mask | bool:
        """Whether the likelihood may have no bound near each point, for a family that cannot give its `corner`."""
        return False

    def spikes_on(self, params: Floats, x: Floats) -> Mask | bool:
        """Whether a part of the family has collapsed on one of these values, which its `place` would not show."""
        return False

    def limits(self, data: Observations) -> Limits:
        """Return the ranges of parameters, by stem, beyond which the likelihood of these data has no bound."""
        return {}

    def irregularity(self, params: Floats, held: Mask) -> str | None:
        """Say why large-sample theory fails at this one point, if it does. `held` marks the fixed parameters."""
        return None

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        return (Leaf(self),)

    def _anywhere(
        self, function: Callable[[Jets, Floats], Jet], params: Jets, x: Floats, before: Jet, after: Jet
    ) -> Jet:
        """Evaluate `function` within the support, and give `before` below the support and `after` above it."""
        low, high = self.support(params)
        early, late = x <= low, x >= high
        if not (outside := early | late).any():
            return function(params, x)
        inside = function(params, np.where(outside, self.quantile(params, _HALF), x))
        return jets.where(outside, jets.where(early, before, after), inside)

    def log_survivals(self, params: Jets, x: Floats) -> list[Jet]:
        return [self._anywhere(self.log_sf, params, x, CERTAIN, IMPOSSIBLE)]

    def _log_failed(self, params: Jets, x: Floats) -> Jet:
        return self._anywhere(self.log_cdf, params, x, IMPOSSIBLE, CERTAIN)

    def log_failures(self, params: Jets, span: Span) -> list[Jet]:
        if span.exact:
            return [self._anywhere(self.log_density, params, span.upper, IMPOSSIBLE, IMPOSSIBLE)]
        if span.lower is None:
            return [self._log_failed(params, span.upper)]
        # An interval is taken from the nearer tail, where the difference keeps its digits.
        alive = self.log_survival(params, span.lower)
        from_above = jets.log_difference(alive, self.log_survival(params, span.upper))
        if (late := alive.value < np.log(0.5)).all():
            return [from_above]
        from_below = jets.log_difference(*(self._log_failed(params, x) for x in (span.upper, span.lower)))
        return [jets.where(late, from_above, from_below)]


class Transformed(Family):
    """A family with F(x) = G(z), where G is its law and z is a rising function of x and the parameters."""

    @abstractmethod
    def standardised(self, params: Jets, x: Floats) -> Jet:
        """Return z at each x."""

    @abstractmethod
    def log_slope(self, params: Jets, x: Floats, z: Jet) -> Jet:
        """Return the log of dz / dx."""

    def _bounded(self, z: Jet) -> Jet:
        """Clip z. Half the law's ceiling leaves room for the squares of slopes, whatever the parameters' sizes."""
        held = z.clipped(-1e50, 1e50)
        self.law.bound(held.value, CEILING / 2)
        return held

    def log_density(self, params: Jets, x: Floats) -> Jet:
        z = self.standardised(params, x)
        held = self._bounded(z)
        log_f, slope, bend = self.law.log_density(held.value)
        return held.through(log_f, lambda: (slope, bend)) + self.log_slope(params, x, z)

    def _tail(self, params: Jets, x: Floats, function: Callable[[Floats], Floats], sign: float) -> Jet:
        z = self._bounded(self.standardised(params, x))
        log_tail = function(z.value)
        return z.through(log_tail, lambda: self.law.tail_derivatives(z.value, log_tail, sign))

    def log_cdf(self, params: Jets, x: Floats) -> Jet:
        return self._tail(params, x, self.law.log_cdf, 1.0)

    def log_sf(self, params: Jets, x: Floats) -> Jet:
        return self._tail(params, x, self.law.log_sf, -1.0)

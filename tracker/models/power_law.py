"""The Weibull power-law regression, and its mixture of lines through a common point.

From Hirose and Komori, "Maximum likelihood estimation in a mixture regression model using the EM algorithm",
equations 19 to 25. In logs each group is a straight line with smallest-extreme scatter, and the starts and the
geometry work on those lines. Step-stress results are intervals.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from tracker.arrays import Floats, Ints, Mask, ParallelArrays
from tracker.data.needs import Needs
from tracker.data.observations import COVARIATE, Covariates, Observations
from tracker.data.stack import Sample
from tracker.models import catalog, jets
from tracker.models.advice import of_too_many, offer
from tracker.models.assembly import Fixed, put_together
from tracker.models.coordinates import Derivatives
from tracker.models.distribution import Mapped
from tracker.models.factors import Factor
from tracker.models.families import PlainLocationScale
from tracker.models.fast_paths import KernelLikelihood, Lines
from tracker.models.geometry import Labels
from tracker.models.jets import Jet, Jets
from tracker.models.laws import SmallestExtreme
from tracker.models.model import (
    EMPTY,
    FAR,
    Advice,
    Ending,
    Geometry,
    Model,
    Precursor,
    Starts,
    WorkingForm,
    usual_count,
)
from tracker.models.parameters import Parameters
from tracker.models.regression_checks import (
    AT_THAT_VALUE,
    of_no_line,
    of_one_condition,
)
from tracker.models.starts import moments
from tracker.models.structures import Mixture
from tracker.models.suggestion import Suggestion, if_known
from tracker.models.vocabulary import Outcome, Parameter, Support

MOST_GROUPS = 6


SCATTER = PlainLocationScale(SmallestExtreme(), logged=True)


_SHAPE = Parameter("shape", "positive")


class Line(NamedTuple):
    """One group: at the covariate t, the log of its scale is intercept + slope * log t."""

    intercept: Jet
    sigma: Jet
    weight: Jet
    slope: Jet


@dataclass
class Fan(ParallelArrays):
    """At many points, the lines y = y0 - m (x - x0). `m` and `weight` have a column per line."""

    sigma: Floats
    x0: Floats
    y0: Floats
    m: Floats
    weight: Floats


class LogLinear(Mapped):
    """A distribution whose groups are straight lines in the logs of life and of the covariate."""

    log_covariate: Floats

    @abstractmethod
    def lines(self, params: Jets) -> list[Line]:
        """Return the line of each group."""

    @abstractmethod
    def fan(self, params: Floats) -> Fan:
        """Return the lines at each point, as a fan through their common point."""

    @abstractmethod
    def params_of(self, fan: Fan) -> Floats:
        """Return the parameters of a fan, which is the inverse of `fan`."""

    def given(self, covariates: Covariates) -> Self:
        bound = copy(self)
        bound.log_covariate = np.log(covariates[COVARIATE])
        return bound

    def inner_params(self, params: Jets) -> Jets:
        groups = [
            (line.intercept + line.slope * self.log_covariate, line.sigma, line.weight)
            for line in self.lines(params)
        ]
        return [each for group in groups for each in group][: len(self.inner.parameters)]


class PowerLaw(LogLinear):
    """One line: at the covariate t, the Weibull's scale is k (t / exp(x0))^-m."""

    parameters = (_SHAPE, Parameter("m", "real"), Parameter("k", "positive"))
    inner = SCATTER
    accelerates = True

    def __init__(self, x0: float = 0.0) -> None:
        self.x0 = x0

    def is_concave(self, data: Observations) -> bool:
        return True

    def lines(self, params: Jets) -> list[Line]:
        shape, m, k = params
        return [Line(jets.log(k) + m * self.x0, 1 / shape, Jet(np.ones_like(m.value)), -m)]

    def fan(self, params: Floats) -> Fan:
        ones = np.ones((len(params), 1))
        return Fan(
            1 / params[:, 0], np.full(len(params), self.x0), np.log(params[:, 2]), params[:, 1:2], ones
        )

    def params_of(self, fan: Fan) -> Floats:
        return np.column_stack([1 / fan.sigma, fan.m, np.exp(fan.y0 + fan.m[:, 0] * (fan.x0 - self.x0))])

    def taken_from(self, other: "PowerLaw", params: Jets) -> Jets:
        """Convert the parameters of `other`, which measures k at another covariate, to this law's."""
        shape, m, k = params
        return [shape, m, jets.exp(jets.log(k) + m * (other.x0 - self.x0))]

    @np.errstate(all="ignore")
    def given_to(self, other: "PowerLaw", params: Floats) -> Floats:
        """The inverse of `taken_from`."""
        return np.column_stack([params[:, :2], other.params_of(self.fan(params))[:, 2]])


class PowerLawGroups(LogLinear):
    """A mixture of lines with one shape: at the covariate t, group i has the scale v0 (t / t0)^-m_i."""

    def __init__(self, groups: int) -> None:
        own = (Parameter("m", "real"), Parameter("weight", "weight"))
        shared = (_SHAPE, Parameter("t0", "positive"), Parameter("v0", "positive"))
        self.parameters = (*shared, *(each.within(group + 1) for group in range(groups) for each in own))
        self.inner = Mixture([SCATTER] * groups)

    def lines(self, params: Jets) -> list[Line]:
        sigma, x0, y0 = 1 / params[0], jets.log(params[1]), jets.log(params[2])
        return [
            Line(y0 + m * x0, sigma, weight, -m) for m, weight in zip(params[3::2], params[4::2], strict=True)
        ]

    def fan(self, params: Floats) -> Fan:
        return Fan(
            1 / params[:, 0], np.log(params[:, 1]), np.log(params[:, 2]), params[:, 3::2], params[:, 4::2]
        )

    def params_of(self, fan: Fan) -> Floats:
        groups = np.stack([fan.m, fan.weight], axis=2).reshape(len(fan), len(self.parameters) - 3)
        return np.column_stack([1 / fan.sigma, np.exp(fan.x0), np.exp(fan.y0), groups])


class StraightLines(KernelLikelihood):
    """The likelihood of a power law, with one group or several, computed by the kernel."""

    distribution: LogLinear
    family = SCATTER

    def _components(self, params: Floats) -> Lines:
        features = zip(*self.distribution.lines(jets.constants(params)), strict=True)
        return Lines(*(np.hstack([each.value for each in feature]) for feature in features))

    def _by_parameters(self, params: Floats, local: Derivatives) -> Derivatives:
        intercepts, sigmas, weights, slopes = zip(
            *self.distribution.lines(jets.variables(params)), strict=True
        )
        return local.composed([*intercepts, *map(jets.log, sigmas + weights), *slopes], params.shape[1])


# Where a common point is tried, in standard deviations of the log covariate from its mean.
PIVOTS = np.array([-8.0, -4.0, -2.5, -1.5, 0.0, 2.0, 4.0])
LARGEST_LOG = 700.0  # of a number, with a little room


def design(data: Observations) -> tuple[float, float]:
    """Return the mean and the standard deviation of the covariate's log, with 1 in place of a deviation of 0."""
    assert data.covariate is not None
    centre, spread = moments(np.log(data.covariate), data.count.astype(float))
    return centre, spread if spread > 1e-12 else 1.0


def _least_squares_line(data: Observations) -> tuple[Fan, Floats]:
    """The least-squares line, pivoted at the mean covariate, and its residuals."""
    assert data.covariate is not None
    centre, spread = design(data)
    x, y = np.log(data.covariate) - centre, data.midpoints
    level = np.average(y, weights=data.count)
    slope = np.average(x * (y - level), weights=data.count) / spread**2
    residuals = y - level - slope * x
    deviation = max(moments(residuals, data.count.astype(float))[1], np.ptp(residuals) / 20, data.span / 1e3)
    sigma = deviation / SmallestExtreme.deviation
    line = [sigma, centre, level - SmallestExtreme.mean * sigma, [-slope], [1.0]]
    return Fan(*(np.array([value]) for value in line)), residuals


def _opened(line: Fan, data: Observations, pivots: Floats, offsets: Floats, weight: Floats) -> Fan:
    """Open fans from pivots on a line. `offsets` say how far each of their lines lies from that line amid the data."""
    centre, spread = design(data)
    x0 = centre + pivots * spread
    lever = np.where(pivots > 0, -spread, spread) * np.hypot(pivots, 1)
    y0 = line.y0 - line.m[:, 0] * (x0 - line.x0)
    sigma = np.broadcast_to(line.sigma / np.sqrt(offsets.shape[1]), x0.shape)
    return Fan(sigma, x0, y0, line.m - offsets / lever[:, None], weight / weight.sum(axis=1, keepdims=True))


def _random(data: Observations, groups: int, count: int, rng: np.random.Generator) -> Fan:
    line, residuals = _least_squares_line(data)
    draws = rng.random((count, 3 + 2 * groups))
    (pivot, width, level), where, share = draws[:, :3].T, draws[:, 3::2], draws[:, 4::2]
    # A fan that opens toward larger covariates is the physical case, and gets most of the starts.
    pivots = np.interp(pivot, [0, 0.75, 1], [-7, -1, 5])
    offsets = np.interp(where, np.linspace(0, 1, len(residuals)), np.sort(residuals))
    fan = _opened(line, data, pivots, offsets, 0.3 - np.log1p(-share))
    fan.sigma = fan.sigma * 2 ** (2 * width - 1)
    fan.y0 = fan.y0 + line.sigma * (level - 0.5)
    return fan


def _evenly(line: Fan, data: Observations, groups: int) -> Fan:
    """A fan of evenly spaced lines with equal weights, from each of the usual pivots."""
    offsets = np.tile(np.linspace(-1, 1, groups) * line.sigma[0], (len(PIVOTS), 1))
    return _opened(line[:1], data, PIVOTS, offsets, np.ones_like(offsets))


def _constrained(line: Fan, data: Observations, m: float | None, pinned: Fan) -> Fan:
    """Single lines turned about the middle of the data, to a fixed m or else through the pinned point."""
    centre, spread = design(data)
    level = line.y0 - line.m[:, 0] * (centre - line.x0)
    slope = np.full(len(line), m) if m is not None else (pinned.y0 - level) / (centre - pinned.x0[0] or 1.0)
    sigma = np.hypot(line.sigma, (slope - line.m[:, 0]) * spread)
    return Fan(sigma, np.full(len(line), centre), level, slope[:, None], line.weight)


def _held_in_range(line: Fan, data: Observations, x0: Floats) -> Fan:
    """Single lines turned about the middle of the data, where need be, so that a number can hold their k at x0."""
    centre, _ = design(data)
    level = line.y0 - line.m[:, 0] * (centre - line.x0)
    log_k = level + line.m[:, 0] * (centre - x0)
    m = line.m[:, 0] + (log_k.clip(-LARGEST_LOG, LARGEST_LOG) - log_k) / (centre - x0[0] or 1.0)
    return Fan(line.sigma, np.full(len(line), centre), level, m[:, None], line.weight)


def _divided(fewer: Fan, data: Observations) -> Fan:
    """One more line: each in turn parts in two, or sheds a small one to either side."""
    if fewer.m.shape[1] == 1:
        return _evenly(fewer, data, 2)
    centre, spread = design(data)
    step = fewer.sigma / np.hypot(centre - fewer.x0, spread)
    fans = []
    for line in range(fewer.m.shape[1]):
        for offset, share in [(0.6, 0.5), (1.2, 0.5), (1.5, 0.15), (-1.5, 0.15), (3.0, 0.05), (-3.0, 0.05)]:
            fan = fewer.copy()
            fan.sigma *= 1 - share / 2
            fan.m[:, line] -= offset * step * share / (1 - share)
            fan.weight[:, line] *= 1 - share
            fan.m = np.column_stack([fan.m, fewer.m[:, line] + offset * step])
            fan.weight = np.column_stack([fan.weight, fewer.weight[:, line] * share])
            fans.append(fan)
    return Fan.join(fans)


class OneLineStarts(Starts):
    """The starts of a power law, around the least-squares line of log life on the log covariate."""

    def __init__(self, distribution: LogLinear, parameters: Parameters) -> None:
        self.distribution, self.parameters, self.groups = distribution, parameters, len(distribution.leaves)
        self.usual = usual_count(self.groups)

    def _params(self, fan: Fan, data: Observations) -> Floats:
        if self.groups == 1:
            pinned = self.distribution.fan(self.parameters.pin(np.ones((1, len(self.parameters)))))
            if (fixed := self.parameters.fixed).keys() & {"m", "k"}:
                fan = _constrained(fan, data.logged, fixed.get("m"), pinned)
            fan = _held_in_range(fan, data.logged, pinned.x0)
        return self.parameters.pin(self.distribution.params_of(fan))

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self._params(_random(data.logged, self.groups, count, rng), data)

    def estimates(self, data: Observations) -> Floats:
        line, _ = _least_squares_line(data.logged)
        return self._params(line if self.groups == 1 else _evenly(line, data.logged, self.groups), data)

    def precursor(self, data: Observations) -> Precursor | None:
        """The paper's path (section 4.1) reaches grouped data by way of their midpoints."""
        if not data.logged.census["interval"]:
            return None
        lower, upper = (
            np.where(data.logged.kinds["interval"], data.midpoints, end) for end in (data.lower, data.upper)
        )
        return Precursor(
            None,
            Observations.of(
                lower, upper, data.count, data.covariate, entry=data.entry, truncated_at=data.truncated_at
            ),
        )

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        return {"warm": maxima}


class SeveralLinesStarts(OneLineStarts):
    """The starts of a mixture of lines. On exact values, the paper's path adds one group after another."""

    def __init__(
        self,
        distribution: LogLinear,
        parameters: Parameters,
        fewer: LogLinear,
        make_fewer: Callable[[], Model],
    ) -> None:
        super().__init__(distribution, parameters)
        self.fewer, self.make_fewer = fewer, make_fewer
        self._turns = self.groups if Labels(parameters, distribution.leaves).matter else 1

    def precursor(self, data: Observations) -> Precursor | None:
        return super().precursor(data) or Precursor(self.make_fewer(), data)

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        return super().grow(maxima, data) if data.logged.census["interval"] else self.one_more(maxima, data)

    def one_more(self, fewer: Floats, data: Observations) -> dict[str, Floats]:
        fan = _divided(self.fewer.fan(fewer), data.logged)
        turned = (
            Fan(fan.sigma, fan.x0, fan.y0, np.roll(fan.m, shift, axis=1), np.roll(fan.weight, shift, axis=1))
            for shift in range(self._turns)
        )
        return {"warm": self._params(Fan.join(list(turned)), data)}


PARALLEL = 30  # spans of the log covariate, beyond which the common point has gone and the lines are parallel


class OneLineGeometry(Geometry):
    """The geometry of a power law with one group."""

    def __init__(self, likelihood: StraightLines) -> None:
        self.likelihood, self.fan = likelihood, likelihood.distribution.fan

    def scales(self, params: Floats, data: Observations) -> Floats:
        sigma = self.fan(params).sigma
        return np.column_stack([params[:, 0], sigma / design(data)[1], params[:, 2] * sigma])

    def _far(self, params: Floats, data: Observations) -> Mask:
        """Whether a spread or a slope has run off. A fixed value sets its own length, which may dwarf the data's."""
        fan, span = self.fan(params), data.logged.span
        far = FAR * (max(span, 1.0) if self.likelihood.parameters.fixed else span)
        return np.maximum(fan.sigma, np.abs(fan.m).max(axis=1) * design(data)[1]) > far

    def runaway(self, params: Floats, data: Observations) -> Ints:
        fan, outcome = self.fan(params), np.zeros(len(params), dtype=np.int64)
        outcome[self._far(params, data)] = Outcome.DIVERGED
        outcome[fan.sigma < 1e-9 * data.logged.span] = (
            Outcome.UNBOUNDED if data.census["exact"] else Outcome.DIVERGED
        )
        outcome[(fan.weight * data.units < EMPTY).any(axis=1)] = Outcome.LEFT_DOMAIN
        return outcome

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """A line that no failure holds, or a fit so sharp that every row is certain."""
        unheld = self.likelihood.failures(params, data).min(axis=1) < EMPTY
        return unheld | (np.abs(self.likelihood.loglik(params, data)) < EMPTY)


class SeveralLinesGeometry(OneLineGeometry):
    """The geometry of a mixture of lines, whose common point may run off too. The groups are ordered by m."""

    def __init__(self, likelihood: StraightLines) -> None:
        super().__init__(likelihood)
        self.labels = Labels(likelihood.parameters, likelihood.distribution.leaves)

    def scales(self, params: Floats, data: Observations) -> Floats:
        fan, (centre, spread) = self.fan(params), design(data)
        lever = np.hypot(centre - fan.x0, spread)
        scales = params.copy()
        scales[:, 1] *= np.minimum(fan.sigma / np.abs(fan.m).max(axis=1), lever)
        scales[:, 2] *= fan.sigma
        scales[:, 3::2] = (fan.sigma / lever)[:, None]
        scales[:, 4::2] *= 1 - fan.weight
        return scales

    def _far(self, params: Floats, data: Observations) -> Mask:
        centre, spread = design(data)
        return super()._far(params, data) | (np.abs(self.fan(params).x0 - centre) > PARALLEL * 4 * spread)

    def arrangements(self, params: Floats) -> Floats:
        return self.labels.arrangements(params)

    @property
    def exchangeable(self) -> list[Ints]:
        return self.labels.columns

    def order(self, params: Floats) -> Floats:
        return self.labels.order(params, self.fan(params).m)

    def supports(self, params: Floats, data: Sample) -> list[list[Support]]:
        """The groups share one shape, so only the count can make a maximum spurious."""
        return [
            [Support(each, 1.0, False) for each in row]
            for row in self.likelihood.failures(params, data).tolist()
        ]


@dataclass(frozen=True)
class ForAPowerLaw(Advice):
    """The advice for a power law, which first asks whether all failures lie at one end of the covariate's range."""

    def no_maximum(self, model: Model, data: Observations, ending: Ending) -> str:
        assert data.covariate is not None
        (factor,), fixed = model.factors, model.parameters.fixed
        value, *others = np.unique(data.covariate[~data.kinds["right"]]).tolist()
        ends = {data.covariate.min(), data.covariate.max()}
        if not others and value in ends and not fixed.keys() & {"m", "k"}:
            shape = {"shape": fixed["shape"]} if "shape" in fixed else {}
            only = {factor.column: [value]} if len(ends) > 1 else {}
            alone = Suggestion("weibull", model.components, shape, only=only)
            known = f" Or give a known slope: {if_known(['m'])}." if model.components == 1 else ""
            return of_one_condition(factor.column, value, "m") + offer(model, AT_THAT_VALUE, alone) + known
        return of_too_many(model, data, ending) if model.components > 1 else of_no_line(model, data, ending)


REFERENCE = "reference"  # a constant: the covariate at which a single power law's scale is k


def _lines(groups: int, factor: Factor) -> LogLinear:
    """The distribution in which so many groups are solved. A single line is measured from the middle of the data."""
    return PowerLawGroups(groups) if groups > 1 else PowerLaw(*factor.centres)


def _of_lines(distribution: LogLinear, fixed: Fixed, factor: Factor) -> Model:
    parameters, groups = Parameters(distribution.parameters, fixed), len(distribution.leaves)
    likelihood = StraightLines(distribution, parameters)
    geometry, starts = OneLineGeometry(likelihood), OneLineStarts(distribution, parameters)
    if groups > 1:
        geometry, fewer = SeveralLinesGeometry(likelihood), _lines(groups - 1, factor)
        starts = SeveralLinesStarts(distribution, parameters, fewer, partial(_of_lines, fewer, {}, factor))
    needs = Needs(catalog.POWER_LAW, 0.0, covariate=True, allows_covariate=True)
    model = put_together(catalog.POWER_LAW, likelihood, needs, geometry, starts, ForAPowerLaw())
    return replace(model, factors=(factor,), mixing=likelihood)


def power_law_model(groups: int, fixed: Fixed, factors: Sequence[Factor] = ()) -> Model:
    """Make the model of a power law with so many groups. `factors` holds the covariate, once the data are known.

    A single line whose k is free is solved in a working form that measures k at the middle of the data.
    """
    (factor,) = factors or [Factor(COVARIATE, "power")]
    if groups > 1:
        return _of_lines(PowerLawGroups(groups), fixed, factor)
    stated = PowerLaw(math.log(fixed.get(REFERENCE, 1.0)))
    model = _of_lines(stated, fixed, factor)
    if "k" in fixed or not factor.centres:
        return model
    centred = PowerLaw(*factor.centres)
    forward, outward = partial(centred.taken_from, stated), partial(centred.given_to, stated)
    return replace(model, working=WorkingForm(_of_lines(centred, fixed, factor), forward, outward))

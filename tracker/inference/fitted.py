"""A fit as inference needs it, with the local optima of its likelihood.

`Fitted` holds a fit, whether it was just made or comes from the store. A bound must allow for every part of the
likelihood that is nearly as high as the top, and not only for the chosen root. So `Fitted.landscape` collects
the local optima, in the fit's own model and in the simpler models at its edges.

Optima are points of a model's working form (`Model.solved`).
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tracker.arrays import Floats, Ints, Mask, ParallelArrays, positions_by_key
from tracker.data.observations import Observations
from tracker.data.stack import Stack
from tracker.models import edges as simpler_models
from tracker.models.coordinates import Unconstrained
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import CORNER, DECLARED, FEWER, NEVER, SHARE
from tracker.roots.ascent import ClimbEnds, Maximiser
from tracker.roots.edges import Edge, edge_by_climbing
from tracker.roots.rounds import IDLE, may_be_top
from tracker.roots.rules import ONE_BOUNDARY, Thresholds, flag
from tracker.roots.verify import SETTLED, WEAK, Root, describe
from tracker.solvers.newton import FLAT, across_ridges, climb

DEPTH = 12.0  # an optimum further below the top than this matters neither to a bound nor to a resample
MOST_OPTIMA = 6  # that are kept for the fit's own model
DISTINCT = 1e-3  # two optima are the same if their log-likelihoods differ by no more than this
FRESH_STARTS = 4  # random starts on each resample of a mixture; other models get one
USUAL_STARTS = 9  # random starts, which show what values the data suggest
WANDERERS, WANDERING_STEPS = 60, 400
WANDERING_REACH = 40.0  # the greatest size of the log of a wanderer's parameter, well short of any overflow
MOST_SCATTERED = 1500  # points that are kept of all those visited
RESAMPLE_TRIALS = 100  # the most steps of a climb to a resample's root


class Optimum(NamedTuple):
    """One local optimum of a likelihood: a maximum, or the point that stands for an edge."""

    model: Model
    params: Floats
    loglik: float


class ModelOptima(NamedTuple):
    """The known local optima within one model, one to a row and highest first."""

    model: Model
    params: Floats
    loglik: Floats


def _together(optima: Sequence[Optimum]) -> ModelOptima:
    """Collect optima that share a model."""
    params, loglik = [each.params for each in optima], [each.loglik for each in optima]
    return ModelOptima(optima[0].model, np.array(params), np.array(loglik))


@dataclass
class LocalOptima(ParallelArrays):
    """The local optima that climbs reached on one or more samples, by sample and then highest first."""

    owner: Ints  # the position of the sample
    params: Floats
    loglik: Floats
    regular: Mask  # False if a broad component rests on few failures: that cannot be the top, but bounds allow for it


def screen_ends(
    maximiser: Maximiser, ends: ClimbEnds, owner: Ints, thresholds: Thresholds | None
) -> tuple[Mask, Mask]:
    """Return two masks over the ends of climbs: the admissible ends, and the regular ones.

    An end is admissible if its likelihood is bounded, and it is neither a spike nor set aside. A regular end is
    not spurious in any way. `owner` gives each end's sample. Without `thresholds`, every bounded end is both.
    """
    admissible = np.isfinite(ends.loglik)
    regular = admissible.copy()
    if thresholds is not None and maximiser.model.components > 1:
        bounded = np.flatnonzero(admissible)
        for group, sample in maximiser.by_layout(owner[bounded]):
            rows = bounded[group]
            supports = maximiser.model.geometry.supports(ends.params[rows], sample(np.arange(len(rows))))
            flags = [flag(each, thresholds, IDLE) for each in supports]
            admissible[rows] = [not (each.narrow or each.set_aside) for each in flags]
            regular[rows] = [not each.spurious for each in flags]
    return admissible, regular


def local_optima(
    maximiser: Maximiser, starts: Floats, thresholds: Thresholds | None, owner: Ints | None = None
) -> LocalOptima:
    """Climb from the starts, and return each sample's distinct admissible ends.

    `owner` gives each start's sample, if the maximiser has several.
    """
    if owner is None:
        owner = np.zeros(len(starts), dtype=np.int64)
    ends = maximiser(starts, owner)
    order = np.lexsort([-ends.loglik, owner])
    ends, owner = ends[order], owner[order]
    distinct = np.ones(len(owner), dtype=bool)
    distinct[1:] = (np.diff(owner) != 0) | (np.abs(np.diff(ends.loglik)) > DISTINCT)
    ends, owner = ends[distinct], owner[distinct]
    admissible, regular = screen_ends(maximiser, ends, owner, thresholds)
    return LocalOptima(owner, maximiser.model.geometry.order(ends.params), ends.loglik, regular)[admissible]


@dataclass(frozen=True)
class Landscape:
    """The local optima of one likelihood that a bound or a resample must allow for."""

    data: Observations
    optima: Sequence[ModelOptima]  # those of the fit's own model, and then those of each simpler model
    top: Optimum  # the highest regular maximum or edge
    thresholds: Thresholds | None  # by which spikes are ruled out; None if the top is itself a spike
    whole: bool = True  # False for the neighbourhood of one root, in which no other optimum is sought
    has_edges: bool = False  # whether any edge is high enough to matter

    def own_model(self, owner: Model) -> Self:
        """Return the landscape for bounds on the parameters of `owner`, the fit's model.

        The simpler models are left out, since their parameters are others. A threshold law is kept in two forms:
        its working form is best far from the threshold, and its own parameters are best near it.
        """
        own, top = self.optima[0], self.top
        if top.model is not own.model:
            top = Optimum(own.model, own.params[0], float(own.loglik[0]))
        optima = [own]
        if owner.working:
            optima.append(ModelOptima(owner, owner.outward(own.params), own.loglik))
        return replace(self, optima=optima, top=top)

    @cached_property
    def unseen_optima(self) -> LocalOptima | None:
        """The optima at which a component fails no unit within the data. None if the model has no such points.

        Its units fail just after the last age seen, or truncation hides them all. These points fit as well as an edge
        without that component, but predict other lives, so a bound must start from them too.
        """
        if not self.whole or (starts := self.optima[0].model.starts.unseen(self.data)) is None:
            return None
        return local_optima(self.maximisers[0], starts, self.thresholds)

    @cached_property
    def brought_back(self) -> Floats:
        """The optima of the fit's own model that lie at an edge, with usual values for the parameters that ran off.

        The likelihood is level in such a parameter, so no climb would bring it back, though a bound may need it. The
        other parameters are kept, so that none changes its meaning. A model of several components has none.
        """
        model, params, _ = self.optima[0]
        found, surface = [params[:0]], Surface(model, self.data)
        if not self.whole or model.components > 1:
            return found[0]
        points = surface.at_params(params)
        points = points[points.finite]
        for point, values, vectors in zip(points.params, *np.linalg.eigh(points.hessian), strict=True):
            is_level = (np.abs(vectors[:, np.abs(values) < WEAK]) > 0.3).any(axis=1)
            if is_level.any():
                usual = model.starts.random(self.data, USUAL_STARTS, np.random.default_rng(0))
                ran_off = np.isin(np.arange(len(point)), surface.coordinates.kept[is_level])
                found.append(model.parameters.pin(np.where(ran_off, usual, point)))
        return np.concatenate(found)

    @cached_property
    def scattered(self) -> ModelOptima:
        """Admissible points of the fit's own model, scattered over the high ground of its likelihood.

        Truncation can give that ground arms that no known optimum leads into. So a population wanders over it, by the
        steps of ter Braak, "A Markov chain Monte Carlo version of the genetic algorithm Differential Evolution".
        """
        model, data, rng = self.optima[0].model, self.data, np.random.default_rng(0)
        coordinates, limits = Unconstrained.of(model.parameters), model.geometry.limits(data)
        params = model.starts.random(data, WANDERERS, rng)
        loglik = np.nan_to_num(model.likelihood.loglik(params, data), nan=-np.inf)
        visited = []
        for _ in range(WANDERING_STEPS):
            theta = coordinates.theta(params)
            one, other = theta[rng.integers(WANDERERS, size=(2, WANDERERS))]
            trial = coordinates.params(theta + (one - other) * np.exp(rng.uniform(-4, 0.3, (WANDERERS, 1))))
            height = model.likelihood.loglik(trial, data)
            moves = (np.log(rng.random(WANDERERS)) < 2 * (height - loglik)) & (
                height < self.top.loglik + DISTINCT
            )
            moves &= (np.abs(np.log(np.abs(trial))) < WANDERING_REACH).all(axis=1) & model.geometry.belongs(
                trial
            )
            if limits is not None:
                moves &= ((trial >= limits[0]) & (trial <= limits[1])).all(axis=1)
            params[moves], loglik[moves] = trial[moves], height[moves]
            visited.append(params[moves & (loglik > self.top.loglik - DEPTH / 3)])
        params = rng.permutation(np.concatenate(visited))[:MOST_SCATTERED]
        params = params[model.geometry.runaway(params, data) == 0]
        params = params[may_be_top(model, params, data, self.thresholds or Thresholds())]
        return ModelOptima(model, params, model.likelihood.loglik(params, data))

    @cached_property
    def maximisers(self) -> list[Maximiser]:
        """A maximiser on the data for each model in `optima`."""
        return [Maximiser(each.model, self.data) for each in self.optima]

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "maximisers"}


@dataclass(frozen=True)
class Chooser:
    """A short search of many resamples at once, which gives each the root that the fit's rule would choose."""

    model: Model
    data: Observations  # the original data, which set the scales and limits for their resamples
    rule: str
    thresholds: Thresholds

    def _eligible(self, point: Point, surface: Surface, stack: Stack, owner: Ints) -> Mask:
        """Mark the points that are maxima which the rule may choose."""
        eligible = (
            point.finite & (point.score < surface.tolerance) & self.model.geometry.belongs(point.params)
        )
        level = point[eligible]
        settled = np.abs(across_ridges(level)).max(axis=1) < 100 * SETTLED  # looser, since none is polished
        eligible[eligible] = settled & (np.linalg.eigvalsh(level.hessian)[:, -1] < -FLAT)
        if self.rule != "largest":
            supports = self.model.geometry.supports(point.params[eligible], stack.pick(owner[eligible]))
            eligible[eligible] = [not flag(each, self.thresholds).spurious for each in supports]
        return eligible

    def _search(self, stack: Stack, starts: Sequence[Floats]) -> tuple[Floats, Floats]:
        surface = Surface(self.model, self.data)
        owner = np.repeat(np.arange(len(starts)), [len(each) for each in starts])

        def evaluate(theta: Floats, rows: Ints) -> Point:
            point = surface.at(theta, stack.pick(owner[rows]))
            gone = surface.runaway(point.params) != 0
            point.gradient[gone] = point.hessian[gone] = 0.0  # which ends the climb, and is no maximum
            return point

        point = climb(
            surface, evaluate, surface.coordinates.theta(np.concatenate(starts)), 0.0, RESAMPLE_TRIALS
        )
        rows = np.flatnonzero(self._eligible(point, surface, stack, owner))
        rows = rows[np.argsort(point.loglik[rows], kind="stable")]  # the highest is written last
        params, loglik = np.full((len(starts), point.params.shape[1]), np.nan), np.full(len(starts), np.nan)
        params[owner[rows]], loglik[owner[rows]] = point.params[rows], point.loglik[rows]
        return params, loglik

    def choose(self, samples: Sequence[Observations], starts: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Climb from each sample's own starts, and return its chosen root and log-likelihood, or NaN for none."""
        alike = positions_by_key(
            self.model.likelihood.layout(sample) if sample.failures and len(own) else None
            for sample, own in zip(samples, starts, strict=True)
        )
        params = np.full((len(samples), len(self.model.parameters)), np.nan)
        loglik = np.full(len(samples), np.nan)
        for members in alike:
            found = self._search(Stack([samples[i] for i in members]), [starts[i] for i in members])
            params[members], loglik[members] = found
        return params, loglik


class FixedThresholdFit(NamedTuple):
    """A Weibull fit with its threshold fixed just short of the first failure, which beats the corner.

    It shows that the shape is under 1, and that the corner wins only because such a shape has no maximum.
    """

    edge: Edge
    mirrored: bool  # whether it is a fit of minus the variable, as for maxima; it then answers no question


@dataclass(frozen=True)
class Fitted:
    """A fit's model, data, roots, edges and verdict. Roots are known by their numbers."""

    model: Model
    data: Observations
    params: Mapping[int, Floats]  # by root, in the model's own parameters
    contenders: Sequence[int]  # the chosen root, the best regular one and its rivals
    rule: str
    thresholds: Thresholds
    verdict: str
    chosen: int | None
    edges: Sequence[Edge] = ()
    favoured: Edge | None = None  # the edge from which questions are answered, if an edge wins

    @property
    def working(self) -> Model:
        """The model's working form, in which all is computed. It has the same distributions."""
        return self.model.solved

    def points(self, roots: Iterable[int]) -> Floats:
        """Return these roots, one to a row, in the working form's parameters."""
        params = np.array([self.params[root] for root in roots])
        return self.model.inward(params.reshape(-1, len(self.model.parameters)))

    @cached_property
    def described(self) -> dict[int, Root]:
        """The roots whose curvature and supports have been computed so far, in the working form."""
        return {}

    @np.errstate(all="ignore")
    def _described(self, roots: Collection[int]) -> list[Root]:
        if new := [root for root in roots if root not in self.described]:
            surface = Surface(self.working, self.data)
            self.described.update(
                zip(new, describe(surface, surface.at_params(self.points(new))), strict=True)
            )
        return [self.described[root] for root in roots]

    def root(self, number: int) -> Root:
        """Return a root in the working form, with its kind, covariance and supports."""
        return self._described([number])[0]

    def optimum(self, number: int) -> Optimum:
        """Return a root as an `Optimum`."""
        root = self.root(number)
        return Optimum(self.working, root.params, root.loglik)

    @property
    def chooser(self) -> Chooser:
        """The search that applies this fit's rule to resamples."""
        return Chooser(self.working, self.data, self.rule, self.thresholds)

    def around(self, number: int) -> Landscape:
        """Return the landscape as it would be if this root were known to be the right one."""
        top = self.optimum(number)
        flagged = flag(self.root(number).supports, self.thresholds)
        thresholds = None if flagged.narrow or flagged.set_aside else self.thresholds
        return Landscape(self.data, [_together([top])], top, thresholds, whole=False)

    def edge_model(self, edge: Edge) -> Model:
        """Return an edge's model, which is the very object in `model` if the two are the same model."""
        return self.model if edge.model.same_as(self.model) else edge.model

    def edge_optimum(self, edge: Edge) -> Optimum:
        """Return an edge as an `Optimum`."""
        model = self.edge_model(edge)
        return Optimum(model.solved, model.inward(edge.params[None])[0], edge.loglik)

    @cached_property
    @np.errstate(all="ignore")
    def beyond_the_corner(self) -> FixedThresholdFit | None:
        """The fit with a fixed threshold, if the favoured edge is the shape 1 corner and that fit is clearly higher.

        Fixing the threshold costs little: for a shape under 1, the first failure gives it far more closely than the
        data give the other parameters.
        """
        corner = self.favoured
        if corner is None or corner.kind != CORNER or not (side := simpler_models.corner_side(self.model)):
            return None
        data = self.data if side > 0 else self.data.mirrored
        if (less := simpler_models.threshold_at_first_failure(data)) is None:
            return None
        found = edge_by_climbing(less, simpler_models.make(less, self.model), data)
        if found and found.loglik > corner.loglik + ONE_BOUNDARY:
            return FixedThresholdFit(found, mirrored=side < 0)
        return None

    @np.errstate(all="ignore")
    def _optima_in(self, model: Model, known: Sequence[Optimum], top: Optimum) -> ModelOptima:
        """Return the leading optima of one model: its highest, and any others within DEPTH of the top.

        If none is known, climbs from rough estimates supply some. If those fail, the estimates themselves serve.
        """
        own = [each for each in known if each.model is model]
        least = min(top.loglik - DEPTH, max((each.loglik for each in own), default=0.0))
        own = [each for each in own if each.loglik >= least]
        if not own:
            starts = model.starts.estimates(self.data)
            found = local_optima(Maximiser(model, self.data), starts, self.thresholds)
            own = [Optimum(model, *pair) for pair in zip(found.params, found.loglik, strict=True)]
            own = own or [Optimum(model, start, -np.inf) for start in starts]
        return _together(sorted(own, key=lambda each: -each.loglik)[:MOST_OPTIMA])

    def _add_structures(self, model: Model, optima: list[ModelOptima], top: Optimum) -> None:
        """Add to the `optima` those of each simpler structure of a model that is not yet among them.

        Where a structure's own top is a limit law, the edge is that law. A bound may yet be reached in the structure.
        """
        for less in simpler_models.simpler(model, self.data):
            if (
                less.kind in (FEWER, SHARE, NEVER)
                and (step := simpler_models.make(less, model)).parameters.free
            ):
                if not any(step.solved.same_as(each.model) for each in optima):
                    optima.append(self._optima_in(step.solved, (), top))
                self._add_structures(step, optima, top)

    @cached_property
    def landscape(self) -> Landscape | None:
        """All the optima that bounds must allow for; None if there is neither a regular maximum nor an edge."""
        regular, admissible = [], []
        for root in self._described(self.params):
            if root.kind != "maximum":
                continue
            optimum, flagged = (
                Optimum(self.working, root.params, root.loglik),
                flag(root.supports, self.thresholds),
            )
            if not flagged.spurious:
                regular.append(optimum)
            if not (flagged.narrow or flagged.set_aside):
                admissible.append(optimum)
        edges = [self.edge_optimum(edge) for edge in self.edges]
        if not regular and not edges:
            return None
        top = max(regular + edges, key=lambda each: each.loglik)
        simpler = [
            _together([edge])
            for edge in edges
            if edge.model is not self.working
            and edge.model.parameters.free
            and edge.loglik > top.loglik - DEPTH
        ]
        optima = [self._optima_in(self.working, admissible + edges, top), *simpler]
        if any(edge.kind in DECLARED and edge.loglik > top.loglik - DEPTH for edge in self.edges):
            self._add_structures(self.model, optima, top)
        has_edges = any(edge.loglik > top.loglik - DEPTH for edge in edges)
        return Landscape(self.data, optima, top, self.thresholds, has_edges=has_edges)

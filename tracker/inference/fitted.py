"""A fit as inference needs it, with the local optima of its likelihood."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from tracker.arrays import Floats, Ints, Mask, ParallelArrays, positions_by_key
from tracker.data.observations import Observations
from tracker.data.stack import Stack
from tracker.inference.targets import Target
from tracker.models import edges as simpler_models
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import CORNER
from tracker.roots.ascent import Ends, Maximiser
from tracker.roots.edges import IDLE, Edge, climbed
from tracker.roots.rules import ONE_BOUNDARY, Thresholds, flag
from tracker.roots.verify import SETTLED, Root, describe
from tracker.solvers.newton import FLAT, across_ridges, climb

# A short search of many resamples at once, each of which gets the root that the fit's rule would choose.


TRIALS = 100


@dataclass(frozen=True)
class Chooser:
    model: Model
    data: Observations  # the original, which sets scales and limits for resamples of its size and kind
    rule: str
    thresholds: Thresholds

    def _eligible(self, point: Point, surface: Surface, stack: Stack, owner: Ints) -> Mask:
        eligible = (
            point.finite
            & (point.gradient_norm < surface.tolerance)
            & self.model.geometry.belongs(point.params)
        )
        level = point[eligible]
        settled = np.abs(across_ridges(level)).max(axis=1) < 100 * SETTLED  # these are not polished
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

        point = climb(surface, evaluate, surface.coordinates.theta(np.concatenate(starts)), 0.0, TRIALS)
        rows = np.flatnonzero(self._eligible(point, surface, stack, owner))
        rows = rows[np.argsort(point.loglik[rows], kind="stable")]  # the highest is written last
        params, loglik = np.full((len(starts), point.params.shape[1]), np.nan), np.full(len(starts), np.nan)
        params[owner[rows]], loglik[owner[rows]] = point.params[rows], point.loglik[rows]
        return params, loglik

    def choose(self, samples: Sequence[Observations], starts: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Each sample's chosen root and its log-likelihood; NaN where there is none."""
        alike = positions_by_key(
            self.model.likelihood.layout(sample) if sample.failures and len(own) else None
            for sample, own in zip(samples, starts, strict=True)
        )
        params, loglik = (
            np.full((len(samples), len(self.model.parameters)), np.nan),
            np.full(len(samples), np.nan),
        )
        for members in alike:
            found = self._search(Stack([samples[i] for i in members]), [starts[i] for i in members])
            params[members], loglik[members] = found
        return params, loglik


# A likelihood with all its regular branches and edges, and the same for many resamples at once.


FRESH_STARTS = 4  # on each resample, for a mixture; one for other models
DISTINCT = 1e-3  # in log-likelihood


class ModelOptima(NamedTuple):
    """One model in its working form, with the known tops of its likelihood, highest first."""

    model: Model
    params: Floats
    loglik: Floats


class Optimum(NamedTuple):
    model: Model
    params: Floats
    loglik: float


@dataclass(frozen=True)
class Landscape:
    data: Observations
    branches: Sequence[ModelOptima]  # the fit's own model comes first
    top: Optimum
    thresholds: Thresholds | None  # by which a spike is told; None if the top is one itself
    whole: bool = True  # else it is the neighbourhood of one root, and no other is sought

    def own_model(self, owner: Model) -> Self:
        """Without the simpler models, whose parameters are others. `owner` is the fit's model.

        Its working form is best far from a threshold, and its own parameters near one, so both are climbed.
        """
        own = self.branches[0]
        top = (
            self.top
            if self.top.model is own.model
            else Optimum(own.model, own.params[0], float(own.loglik[0]))
        )
        plain = [ModelOptima(owner, owner.outward(own.params), own.loglik)] if owner.working else []
        return replace(self, branches=[own, *plain], top=top)

    @cached_property
    def late(self) -> "LocalOptima | None":
        """Tops of its own model that fit as an edge does, but part from it as soon as the data end."""
        if not self.whole or (starts := self.branches[0].model.starts.late(self.data)) is None:
            return None
        return summits(self.climbers[0], starts, np.zeros(len(starts), dtype=np.int64), self.thresholds)

    @cached_property
    def climbers(self) -> list[Maximiser]:
        return [Maximiser(branch.model, self.data) for branch in self.branches]

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "climbers"}


@dataclass
class LocalOptima(ParallelArrays):
    """Where climbs ended, for several samples."""

    owner: Ints
    params: Floats
    loglik: Floats
    regular: Mask  # else a broad component rests on few failures: it cannot be the top, but a bound heeds it


def standing(climber: Maximiser, ends: Ends, owner: Ints, thresholds: Thresholds | None) -> tuple[Mask, Mask]:
    """Which ends are bounded and no spikes, and which of those are regular too."""
    sound = np.isfinite(ends.loglik)
    regular = sound.copy()
    if thresholds is not None and climber.model.components > 1:
        found = np.flatnonzero(sound)
        for rows, sample in climber.by_layout(owner[found]):
            supports = climber.model.geometry.supports(ends.params[found[rows]], sample(np.arange(len(rows))))
            flags = [flag(each, thresholds, IDLE) for each in supports]
            sound[found[rows]] = [not (each.narrow or each.set_aside) for each in flags]
            regular[found[rows]] = [not each.spurious for each in flags]
    return sound, regular


def summits(climber: Maximiser, starts: Floats, owner: Ints, thresholds: Thresholds | None) -> LocalOptima:
    """Each sample's distinct ends that are no spikes, highest first."""
    ends = climber(starts, owner)
    order = np.lexsort([-ends.loglik, owner])
    ends, owner = ends[order], owner[order]
    new = np.r_[True, (np.diff(owner) != 0) | (np.abs(np.diff(ends.loglik)) > DISTINCT)][: len(owner)]
    ends, owner = ends[new], owner[new]
    sound, regular = standing(climber, ends, owner, thresholds)
    return LocalOptima(owner, climber.model.geometry.order(ends.params), ends.loglik, regular)[sound]


def held_to(
    climber: Maximiser, targets: Sequence[Target], which: Ints, values: Floats, starts: Floats, owner: Ints
) -> Ends:
    """Climbs, each of which keeps one of the targets at a value."""

    def gap(params: Floats, rows: Ints) -> Floats:
        gaps, own = np.empty(len(rows)), which[rows]
        for target in np.unique(own).tolist():
            here = own == target
            gaps[here] = targets[target].gap(climber.model, params[here], values[rows[here]])
        return gaps

    return climber(starts, owner, gap)


# From a sample's position and the sample, to more starts in the fit's own model.
MoreStarts = Callable[[int, Observations], Floats]


class ResampleFits:
    """The top of each of many resamples: its highest regular maximum or edge."""

    def __init__(
        self,
        landscape: Landscape,
        samples: Sequence[Observations],
        rng: np.random.Generator,
        more: MoreStarts | None = None,
    ) -> None:
        self.landscape, self.samples = landscape, samples
        self.climbers = [Maximiser(branch.model, landscape.data, samples) for branch in landscape.branches]
        self.summits = []
        self.loglik = np.full(len(samples), -np.inf)  # which stays where no climb found a bound
        self._branch, self._row = np.full((2, len(samples)), -1)
        for place, climber in enumerate(self.climbers):
            starts = [self._starts(place, position, rng, more) for position in range(len(samples))]
            owner = np.repeat(np.arange(len(samples)), [len(each) for each in starts])
            found = summits(climber, np.concatenate(starts), owner, landscape.thresholds)
            self.summits.append(found)
            rows = np.flatnonzero(found.regular & (found.loglik > self.loglik[found.owner]))[::-1]
            whose = found.owner[rows]  # the highest is written last
            self.loglik[whose], self._branch[whose], self._row[whose] = found.loglik[rows], place, rows

    def _starts(self, place: int, position: int, rng: np.random.Generator, more: MoreStarts | None) -> Floats:
        (model, known, _), sample = self.landscape.branches[place], self.samples[position]
        starts = [model.starts.covering(known, sample)]
        if not place and sample.failures:
            starts.append(model.starts.random(sample, FRESH_STARTS if model.components > 1 else 1, rng))
            starts += [more(position, sample)] if more else []
        return np.concatenate(starts)

    def at_tops(self, function: Callable[[Model, Floats], Floats]) -> Floats:
        """A value at each sample's top; NaN where it has none."""
        values = np.full(len(self.samples), np.nan)
        for place, (climber, found) in enumerate(zip(self.climbers, self.summits, strict=True)):
            if (here := self._branch == place).any():
                values[here] = function(climber.model, found.params[self._row[here]])
        return values


# A fit as inference needs it, whether it was just made or comes from the store.


DEPTH = 12.0  # below the top, beyond which a branch matters neither to a bound nor to a resample
BRANCHES = 6  # of the fit's own model

# Calls a function with each of these arguments, wherever it likes, and gives the results in order.
Spread = Callable[[Callable[..., Any], Sequence[Sequence[Any]]], Iterable[Any]]


def spread_here(function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> Iterable[Any]:
    return (function(*arguments) for arguments in calls)


class Steeper(NamedTuple):
    """The fit which shows that a corner wins only since a shape under 1 has no maximum."""

    edge: Edge
    mirrored: bool  # it is of minus the variable, as for maxima, and no model here can answer in its place


@dataclass(frozen=True)
class Fitted:
    model: Model
    data: Observations
    params: Mapping[int, Floats]  # by root
    contenders: Sequence[int]  # the chosen root, the best regular one and its rivals
    rule: str
    thresholds: Thresholds
    verdict: str
    chosen: int | None
    edges: Sequence[Edge] = ()
    favoured: Edge | None = None  # the one to answer from, where an edge wins

    @property
    def working(self) -> Model:
        """The model in which all is computed. Distributions do not depend on the choice."""
        return self.model.solved

    def points(self, roots: Iterable[int]) -> Floats:
        """These roots, in the working model's parameters."""
        params = np.array([self.params[root] for root in roots])
        return self.model.inward(params.reshape(-1, len(self.model.parameters)))

    @cached_property
    def described(self) -> dict[int, Root]:
        """The roots whose curvature and supports are known so far, in the working model."""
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
        return self._described([number])[0]

    def peak(self, number: int) -> Optimum:
        root = self.root(number)
        return Optimum(self.working, root.params, root.loglik)

    @property
    def chooser(self) -> Chooser:
        return Chooser(self.working, self.data, self.rule, self.thresholds)

    def around(self, number: int) -> Landscape:
        """The likelihood as it would be if this root were known to be the right one."""
        peak = self.peak(number)
        spike = flag(self.root(number).supports, self.thresholds)
        thresholds = None if spike.narrow or spike.set_aside else self.thresholds
        branch = ModelOptima(peak.model, peak.params[None], np.array([peak.loglik]))
        return Landscape(self.data, [branch], peak, thresholds, whole=False)

    def edge_model(self, edge: Edge) -> Model:
        return self.model if edge.model.same_as(self.model) else edge.model

    def edge_peak(self, edge: Edge) -> Optimum:
        model = self.edge_model(edge)
        return Optimum(model.solved, model.inward(edge.params[None])[0], edge.loglik)

    @cached_property
    @np.errstate(all="ignore")
    def beyond_the_corner(self) -> Steeper | None:
        """For a shape under 1, the first failure gives the threshold far more closely than the data give the rest."""
        corner = self.favoured
        if corner is None or corner.kind != CORNER or not (side := simpler_models.corner_side(self.model)):
            return None
        data = self.data if side > 0 else self.data.mirrored
        less = simpler_models.threshold_at_first_failure(data)
        found = less and climbed(less, simpler_models.make(less, self.model), data)
        return Steeper(found, side < 0) if found and found.loglik > corner.loglik + ONE_BOUNDARY else None

    def _own_branch(self, peaks: Sequence[Optimum]) -> ModelOptima:
        """Where it has no maximum, the ends of climbs from rough estimates stand for its tops."""
        model = self.working
        if not peaks:
            starts = model.starts.estimates(self.data)
            found = summits(
                Maximiser(model, self.data), starts, np.zeros(len(starts), dtype=np.int64), self.thresholds
            )
            peaks = [Optimum(model, *pair) for pair in zip(found.params, found.loglik, strict=True)]
            peaks = peaks or [Optimum(model, start, -np.inf) for start in starts]
        best = sorted(peaks, key=lambda peak: -peak.loglik)[:BRANCHES]
        return ModelOptima(
            model, np.array([peak.params for peak in best]), np.array([peak.loglik for peak in best])
        )

    @cached_property
    def landscape(self) -> Landscape | None:
        """None if there is neither a regular maximum nor an edge."""
        maxima = [
            (Optimum(self.working, root.params, root.loglik), flag(root.supports, self.thresholds))
            for root in self._described(self.params)
            if root.kind == "maximum"
        ]
        edges = [self.edge_peak(edge) for edge in self.edges]
        if not (tops := [*(peak for peak, its in maxima if not its.spurious), *edges]):
            return None
        top = max(tops, key=lambda peak: peak.loglik)
        peaks = [*(peak for peak, its in maxima if not (its.narrow or its.set_aside)), *edges]
        own = [peak for peak in peaks if peak.model is self.working]
        highest = max((peak.loglik for peak in own), default=0.0)
        with np.errstate(all="ignore"):
            branches = [
                self._own_branch([peak for peak in own if peak.loglik >= min(top.loglik - DEPTH, highest)])
            ]
        branches += [
            ModelOptima(model, params[None], np.array([loglik]))
            for model, params, loglik in edges
            if model is not self.working and model.parameters.free and loglik > top.loglik - DEPTH
        ]
        return Landscape(self.data, branches, top, self.thresholds)

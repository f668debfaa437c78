"""A fit as inference needs it, whether it was just made or comes from the store."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.inference.landscape import Branch, Landscape, Peak, summits
from tracker.models import edges as simpler_models
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.models.vocabulary import CORNER
from tracker.roots.ascent import Climber
from tracker.roots.choose import ONE_BOUNDARY
from tracker.roots.classify import Root, describe
from tracker.roots.edges import Edge, climbed
from tracker.roots.resamples import Chooser
from tracker.roots.spurious import Thresholds, flag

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

    def peak(self, number: int) -> Peak:
        root = self.root(number)
        return Peak(self.working, root.params, root.loglik)

    @property
    def chooser(self) -> Chooser:
        return Chooser(self.working, self.data, self.rule, self.thresholds)

    def around(self, number: int) -> Landscape:
        """The likelihood as it would be if this root were known to be the right one."""
        peak = self.peak(number)
        spike = flag(self.root(number).supports, self.thresholds)
        thresholds = None if spike.narrow or spike.set_aside else self.thresholds
        branch = Branch(peak.model, peak.params[None], np.array([peak.loglik]))
        return Landscape(self.data, [branch], peak, thresholds, whole=False)

    def edge_model(self, edge: Edge) -> Model:
        return self.model if edge.model.same_as(self.model) else edge.model

    def edge_peak(self, edge: Edge) -> Peak:
        model = self.edge_model(edge)
        return Peak(model.solved, model.inward(edge.params[None])[0], edge.loglik)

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

    def _own_branch(self, peaks: Sequence[Peak]) -> Branch:
        """Where it has no maximum, the ends of climbs from rough estimates stand for its tops."""
        model = self.working
        if not peaks:
            starts = model.starts.estimates(self.data)
            found = summits(
                Climber(model, self.data), starts, np.zeros(len(starts), dtype=np.int64), self.thresholds
            )
            peaks = [Peak(model, *pair) for pair in zip(found.params, found.loglik, strict=True)]
            peaks = peaks or [Peak(model, start, -np.inf) for start in starts]
        best = sorted(peaks, key=lambda peak: -peak.loglik)[:BRANCHES]
        return Branch(
            model, np.array([peak.params for peak in best]), np.array([peak.loglik for peak in best])
        )

    @cached_property
    def landscape(self) -> Landscape | None:
        """None if there is neither a regular maximum nor an edge."""
        maxima = [
            (Peak(self.working, root.params, root.loglik), flag(root.supports, self.thresholds))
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
            Branch(model, params[None], np.array([loglik]))
            for model, params, loglik in edges
            if model is not self.working and model.parameters.free and loglik > top.loglik - DEPTH
        ]
        return Landscape(self.data, branches, top, self.thresholds)

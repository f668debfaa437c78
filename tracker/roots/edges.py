"""The edges of a likelihood: the limits to which it tends at the boundaries of the parameters.

A named edge is the best fit of a simpler model that the fit's model declares, such as a mixture with one
component fewer. An unnamed edge, of the kind OTHER, is any other bounded level that an attempt ran off to, or that
the scan found.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.data.observations import Observations
from tracker.models import edges as simpler_models
from tracker.models.curves import Window
from tracker.models.edges import Simpler
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.models.vocabulary import BY_TRUNCATION, DECLARED, EARLY, FEWER, OTHER, SHARE, Outcome
from tracker.roots.ascent import ClimbEnds, Maximiser
from tracker.roots.corners import cusps, may_be_unbounded, rough_climbs
from tracker.roots.rounds import CONTINUED, IDLE, Findings, Runner, may_be_top, run_here
from tracker.roots.rules import HIGHER, Thresholds, flag, region_depth
from tracker.roots.search import brief_search
from tracker.roots.separation import separations
from tracker.roots.verify import are_maxima

MOST_UNNAMED = 3  # unnamed edges that are kept
SAME_END = 0.01  # two edges are one if their log-likelihoods differ by less than this,
SAME_LAW = 0.02  # or their distribution functions, at each value in the data


@dataclass(frozen=True, eq=False)
class Edge:
    """One edge, given as a point of the model that the fit's model becomes there."""

    kind: str
    less: Simpler | None  # the simpler model's description; None if the point belongs to the fit's own model
    model: Model  # the model of which `params` is a point; the parameters of a stand-in are free in it
    params: Floats
    loglik: float
    lacks: str | None = None  # FEWER or SHARE, if it has that much less structure than the fit's model


def loglik_at(edge: Edge, data: Observations) -> float:
    """Compute the log-likelihood of these data at an edge's point."""
    return float(edge.model.solved.likelihood.loglik(edge.model.inward(edge.params[None]), data)[0])


def _best_regular(findings: Findings, thresholds: Thresholds) -> tuple[Floats, float] | None:
    """Return the parameters and log-likelihood of the highest regular maximum, if there is one."""
    maxima = (root for root in findings.roots if root.kind == "maximum")
    return next(((r.params, r.loglik) for r in maxima if not flag(r.supports, thresholds).spurious), None)


def edge_by_climbing(less: Simpler, model: Model, data: Observations) -> Edge | None:
    """Fit a simpler model that has only one optimum, from its rough estimates. Returns None if that fails."""
    starts = model.starts.estimates(data)
    # Under truncation the likelihood is level once the support covers every window, so start at its tightest too.
    limits = model.geometry.limits(data)
    if data.truncated and limits is not None and less.kind not in BY_TRUNCATION:
        tightest = np.where(np.isfinite(limits[0]), limits[0], limits[1])
        starts = np.concatenate([starts, np.where(np.isfinite(tightest), tightest, starts)])
    ends = Maximiser(model, data)(starts)
    # A tail law that has been stopped short of its pole is only the family's corner again.
    ends = ends[np.isfinite(ends.loglik) & ~(ends.at_limit & (less.kind in BY_TRUNCATION))]
    best = ends[np.argsort(-ends.loglik)]
    return Edge(less.kind, less, model, best.params[0], float(best.loglik[0])) if len(best) else None


@dataclass(frozen=True)
class _EdgeFinder:
    """Finds the edges of models on one dataset, and remembers each simpler model that it has fitted."""

    data: Observations
    thresholds: Thresholds
    seed: np.random.SeedSequence
    runner: Runner
    known: dict[str, Edge | None]  # by simpler model, since several paths can lead to one

    def _is_regular(self, model: Model, params: Floats) -> Mask:
        return may_be_top(model, params, self.data, self.thresholds)

    def _is_on_a_slope(self, model: Model, ends: ClimbEnds) -> Mask:
        """Mark the ends, other than the highest, from which a climb still gains. They lie on the way to another top."""
        is_lower = ends.loglik < np.nan_to_num(ends.loglik, nan=-np.inf).max(initial=-np.inf) - SAME_END
        if is_lower.any():
            onward = Maximiser(model, self.data)(ends.params[is_lower]).params
            is_lower[is_lower] = model.likelihood.loglik(onward, self.data) > ends.loglik[is_lower] + SAME_END
        return is_lower

    def _run_off_ends(self, model: Model, findings: Findings, least: float) -> Floats:
        """Climb on from the highest attempts that reached no root, and return the ends that are no root."""
        attempts, solved = findings.attempts, model.solved
        isolated = [
            number for number, root in enumerate(findings.roots, start=1) if root.kind != "degenerate"
        ]
        # An attempt that a moving end of the support has stopped may be far below the height that it was heading for.
        loose = attempts[
            attempts.is_bounded
            & ((attempts.loglik > least) | model.has_undeclared_corners)
            & ~np.isin(findings.reached, isolated)
        ]
        points = model.inward(loose.end[np.argsort(-loose.loglik, kind="stable")])
        if model.other_families:  # the scan may have been stopped by its derivatives
            points = np.concatenate(
                [model.inward(np.reshape(findings.levels, (-1, points.shape[1]))), points]
            )
        best = _best_regular(findings, self.thresholds)
        jumps = separations(solved, self.data, model.inward(best[0][None]) if best else points[:1])
        points = np.concatenate([jumps, points])
        points = points[self._is_regular(solved, points) & solved.geometry.belongs(points)]
        if not len(points):
            return points
        if model.other_families:
            ends = rough_climbs(solved, self.data, points, model.inward(findings.starts))
        else:
            ends = Maximiser(solved, self.data)(points[:CONTINUED])
            if self.data.truncated and solved.has_exact_derivatives and not solved.has_moving_end:
                # With no pole, an end that is steep and yet no collapse was stopped by overflow, far along its ridge.
                is_stopped = np.isnan(ends.loglik) & (
                    solved.geometry.runaway(ends.params, self.data) != Outcome.UNBOUNDED
                )
                ends.loglik[is_stopped] = solved.likelihood.loglik(ends.params[is_stopped], self.data)
        ends = ends[~self._is_on_a_slope(solved, ends)]
        heights = np.array([findings.roots[number - 1].loglik for number in isolated])
        is_a_root = (np.abs(ends.loglik[:, None] - heights) < HIGHER).any(axis=1)
        points = ends.params[np.isfinite(ends.loglik) & ~ends.at_limit & ~is_a_root]
        # A solver may have stopped short of a maximum, which is no edge although no attempt has reached it.
        return points[~are_maxima(Surface(solved, self.data), points)] if len(points) else points

    def unnamed(self, model: Model, findings: Findings, least: float) -> list[Edge]:
        """Return the bounded levels above `least` that attempts ran off to or that the scan found, highest first."""
        solved, scanned = model.solved, np.reshape(findings.levels, (-1, len(model.parameters)))
        if model.other_families and len(scanned):
            scanned = scanned[~may_be_unbounded(model, self.data, scanned)]
        points = np.concatenate(
            [self._run_off_ends(model, findings, least), model.inward(scanned), cusps(solved, self.data)]
        )
        if not len(points := points[self._is_regular(solved, points)]):
            return []
        # The log-likelihood is that of the point as it will be stored, since near a limit the last digits can matter.
        points = model.outward(solved.geometry.order(points))
        heights = solved.likelihood.loglik(model.inward(points), self.data)
        kept = np.isfinite(points).all(axis=1) & (heights > least)
        pairs = zip(points[kept], heights[kept].tolist(), strict=True)
        found = _highest_first([Edge(OTHER, None, model, *pair) for pair in pairs])
        # Climbs get stuck along a moving end of the support, so the lower ones need not have reached any edge.
        return found[:1] if model.has_undeclared_corners else found

    def _top(self, less: Simpler, parent: Model) -> Edge | None:
        """Return the best that a simpler model does, at a regular maximum or at an edge of its own."""
        model = simpler_models.make(less, parent)
        if less.kind in DECLARED:
            return edge_by_climbing(less, model, self.data)
        if not model.parameters.free:
            params = model.parameters.pin(np.ones((1, len(model.parameters))))
            loglik = float(model.likelihood.loglik(params, self.data)[0])
            return Edge(less.kind, less, model, params[0], loglik) if np.isfinite(loglik) else None
        findings = brief_search(model, self.data, self.thresholds, self.seed, self.runner)
        found = []
        if best := _best_regular(findings, self.thresholds):
            found.append(Edge(less.kind, less, model, *best))
        unnamed = next(iter(self.unnamed(model, findings, best[1] + HIGHER if best else -np.inf)), None)
        if unnamed or not best:
            found += self.named(model)
        if unnamed and all(unnamed.loglik > each.loglik + SAME_END for each in found):
            found.append(replace(unnamed, less=less))
        top = max(found, key=lambda each: each.loglik, default=None)
        return self._freed(top, less, parent) if top and less.stand_in else top

    def _freed(self, edge: Edge, less: Simpler, parent: Model) -> Edge | None:
        """Restate an edge with a stand-in as a point of the model in which the stand-in is free.

        A stand-in is a component that was fixed long before the first inspection, to hold the units that had
        failed by then. Returns None if it holds too few failures.
        """
        assert edge.less is not None
        placed = set(less.stand_in.values())
        stand_in = {name: value for name, value in edge.less.fix.items() if value in placed}
        if edge.less is not less:
            if not stand_in:
                return None  # it has emptied, and another path leads there
            fix = {name: value for name, value in edge.less.fix.items() if name not in stand_in}
            less = edge.less._replace(fix=fix, stand_in=stand_in | dict(edge.less.stand_in))
        model = simpler_models.make(less._replace(stand_in={}), parent)
        supports = edge.model.geometry.supports(edge.params[None], self.data)[0]
        if any(each.fixed and IDLE < each.failures < self.thresholds.min_failures for each in supports):
            return None
        return replace(edge, kind=EARLY, less=less, model=model)

    def named(self, model: Model) -> list[Edge]:
        """Return the best fit of each simpler model that this model declares, without repeats."""
        found: dict[str, Edge] = {}
        for less in simpler_models.simpler(model, self.data):
            if (key := less.identity) not in self.known:
                self.known[key] = None
                self.known[key] = self._top(less, model)
            if (edge := self.known[key]) is not None and edge.less is not None:
                # An edge lacks whatever structure was given up on any of the paths that lead to it.
                end = repr((edge.less.identity, edge.kind == OTHER))
                steps = {less.kind, edge.lacks, found[end].lacks if end in found else None}
                lacks = next((kind for kind in (FEWER, SHARE) if kind in steps), None)
                found[end] = replace(edge, lacks=lacks)
        return list(found.values())


def _highest_first(edges: Sequence[Edge]) -> list[Edge]:
    return sorted(edges, key=lambda edge: -edge.loglik)


def _stands_for(known: Edge, other: Edge, data: Observations) -> bool:
    """Whether another edge is only the `known` one again, or a point on the way to it."""
    if abs(known.loglik - other.loglik) < SAME_END:
        return True
    if known.loglik < other.loglik or not known.model.has_cdf:
        return False
    one, two = (
        edge.model.curves.given(data.covariates).cdf_within(
            edge.params[None], data.midpoints, Window(*data.window)
        )
        for edge in (known, other)
    )
    return bool(np.abs(one - two).max() < SAME_LAW)


@np.errstate(all="ignore")
def named_edges(
    model: Model, data: Observations, thresholds: Thresholds, seed: np.random.SeedSequence
) -> list[Edge]:
    """Return the named edges, highest first. They can be found without the attempts of a search."""
    return _highest_first(_EdgeFinder(data, thresholds, seed, run_here, {}).named(model))


@np.errstate(all="ignore")
def find(
    model: Model,
    data: Observations,
    findings: Findings,
    thresholds: Thresholds,
    seed: np.random.SeedSequence,
    runner: Runner,
) -> list[Edge]:
    """Return all the edges of a likelihood that has been searched, highest first."""
    finder = _EdgeFinder(data, thresholds, seed, runner, {})
    edges, best = finder.named(model), _best_regular(findings, thresholds)
    heights = [edge.loglik for edge in edges] + ([best[1]] if best else [])
    depth, most = region_depth(model.parameters.free), len(edges) + MOST_UNNAMED
    unnamed = finder.unnamed(model, findings, max(heights, default=-np.inf) - depth)
    for edge in unnamed:
        is_near = edge.loglik > unnamed[0].loglik - depth
        if is_near and len(edges) < most and not any(_stands_for(known, edge, data) for known in edges):
            edges.append(edge)
    return _highest_first(edges)

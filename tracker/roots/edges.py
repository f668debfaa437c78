"""The edges of a likelihood: the best of each simpler model, and whatever else an attempt ran off to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models import edges as simpler_models
from tracker.models.edges import Simpler
from tracker.models.model import Model
from tracker.models.vocabulary import CORNER, EARLY, FEWER, OTHER, SHARE, Outcome
from tracker.roots.ascent import Maximiser
from tracker.roots.rounds import Findings, Runner, run_here
from tracker.roots.rules import HIGHER, Thresholds, flag
from tracker.roots.search import brief_search

IDLE = 0.01  # failures in a component that has emptied, or never fails
NET_TRIES = 12  # attempts from which to climb on
SAME_END = 0.01  # in log-likelihood, within which a climb has run to an edge that is known


@dataclass(frozen=True, eq=False)
class Edge:
    kind: str
    less: Simpler | None  # None if the point is one of the fit's own model
    model: Model  # of which `params` is a point; a stand-in is free in it
    params: Floats
    loglik: float
    lacks: str | None = None  # FEWER or SHARE, if it has that much less structure than the fit's model


def loglik_at(edge: Edge, data: Observations) -> float:
    return float(edge.model.solved.likelihood.loglik(edge.model.inward(edge.params[None]), data)[0])


def best_regular(findings: Findings, thresholds: Thresholds) -> tuple[Floats, float] | None:
    maxima = (root for root in findings.roots if root.kind == "maximum")
    return next(((r.params, r.loglik) for r in maxima if not flag(r.supports, thresholds).spurious), None)


def climbed(less: Simpler, model: Model, data: Observations) -> Edge | None:
    """The top of a simpler model that has only one."""
    ends = Maximiser(model, data)(model.starts.estimates(data))
    ends = ends[np.isfinite(ends.loglik)]
    best = ends[np.argsort(-ends.loglik)]
    return Edge(less.kind, less, model, best.params[0], float(best.loglik[0])) if len(best) else None


@dataclass(frozen=True)
class _Finder:
    data: Observations
    thresholds: Thresholds
    seed: np.random.SeedSequence
    runner: Runner
    known: dict[str, Edge | None]  # by simpler model, since several paths can lead to one

    def _is_regular(self, model: Model, params: Floats) -> list[bool]:
        supports = model.geometry.supports(params, self.data)
        return [not flag(each, self.thresholds, IDLE).spurious for each in supports]

    def net(self, model: Model, findings: Findings, above: float) -> Edge | None:
        """The highest bounded end above this level that is no maximum."""
        attempts, solved = findings.attempts, model.solved
        maxima = [number for number, root in enumerate(findings.roots, start=1) if root.kind == "maximum"]
        rows = np.flatnonzero(
            (attempts.loglik > above + HIGHER)
            & np.isfinite(attempts.end.sum(axis=1) + attempts.loglik)
            & ~np.isin(findings.reached, maxima)
            & ~np.isin(attempts.outcome, (Outcome.UNBOUNDED, Outcome.ERROR))
        )
        if not rows.size:
            return None
        points = model.inward(attempts.end[rows[np.argsort(-attempts.loglik[rows], kind="stable")]])
        points = points[self._is_regular(solved, points) & solved.geometry.belongs(points)][:NET_TRIES]
        ends = Maximiser(solved, self.data)(points)
        ends = ends[(ends.loglik > above + HIGHER) & ~ends.at_limit]
        if not len(ends) or not len(ends := ends[np.array(self._is_regular(solved, ends.params))]):
            return None
        best = int(ends.loglik.argmax())
        params = model.outward(solved.geometry.order(ends.params[best][None]))[0]
        return (
            Edge(OTHER, None, model, params, float(ends.loglik[best])) if np.isfinite(params).all() else None
        )

    def _top(self, less: Simpler, parent: Model) -> Edge | None:
        """The best that a simpler model does, at a maximum or at an edge of its own."""
        model = simpler_models.make(less, parent)
        if less.kind == CORNER:
            return climbed(less, model, self.data)
        if not model.parameters.free:
            params = model.parameters.pin(np.ones((1, len(model.parameters))))
            loglik = float(model.likelihood.loglik(params, self.data)[0])
            return Edge(less.kind, less, model, params[0], loglik) if np.isfinite(loglik) else None
        findings = brief_search(model, self.data, self.thresholds, self.seed, self.runner)
        found = []
        if best := best_regular(findings, self.thresholds):
            found.append(Edge(less.kind, less, model, *best))
        net = self.net(model, findings, best[1] if best else -np.inf)
        if net or not best:
            found += self.named(model)
        if net and all(net.loglik > each.loglik + SAME_END for each in found):
            found.append(replace(net, less=less))
        top = max(found, key=lambda each: each.loglik, default=None)
        return self._freed(top, less, parent) if top and less.stand_in else top

    def _freed(self, edge: Edge, less: Simpler, parent: Model) -> Edge | None:
        """The edge as a point of the model in which its stand-in may move, if that holds enough failures."""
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
        found: dict[str, Edge] = {}
        for less in simpler_models.simpler(model, self.data):
            if (key := repr(less[1:])) not in self.known:
                self.known[key] = None
                self.known[key] = self._top(less, model)
            if (edge := self.known[key]) is not None and edge.less is not None:
                other = found.get(key := repr((edge.less[1:], edge.kind == OTHER)))
                steps = {less.kind, edge.lacks, other and other.lacks}
                found[key] = replace(
                    edge, lacks=next((kind for kind in (FEWER, SHARE) if kind in steps), None)
                )
        return list(found.values())


def highest_first(edges: Sequence[Edge]) -> list[Edge]:
    return sorted(edges, key=lambda edge: -edge.loglik)


@np.errstate(all="ignore")
def named_edges(
    model: Model, data: Observations, thresholds: Thresholds, seed: np.random.SeedSequence
) -> list[Edge]:
    """The edges that can be found without the attempts of a search."""
    return highest_first(_Finder(data, thresholds, seed, run_here, {}).named(model))


@np.errstate(all="ignore")
def find(
    model: Model,
    data: Observations,
    findings: Findings,
    thresholds: Thresholds,
    seed: np.random.SeedSequence,
    runner: Runner,
) -> list[Edge]:
    finder = _Finder(data, thresholds, seed, runner, {})
    edges, best = finder.named(model), best_regular(findings, thresholds)
    net = finder.net(model, findings, best[1] if best else -np.inf)
    if net and all(net.loglik > edge.loglik + SAME_END for edge in edges):
        edges.append(net)
    return highest_first(edges)

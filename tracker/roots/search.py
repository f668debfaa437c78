"""The search for every root of one likelihood."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.outcome import Outcome
from tracker.models.surface import Surface
from tracker.roots import basins, probes
from tracker.roots.basins import BasinLayout, BasinOptions
from tracker.roots.box import SAMPLINGS, fill
from tracker.roots.choose import DEFAULT_RULE, choose
from tracker.roots.classify import Root, Roots
from tracker.roots.findings import Findings, maxima_of
from tracker.roots.origins import FOLLOWED, PARENT
from tracker.roots.restate import restate
from tracker.roots.spurious import Thresholds, flag
from tracker.roots.verify import Attempts, Chunk, attempt
from tracker.solvers.driver import Solver
from tracker.solvers.newton import Newton
from tracker.solvers.safeguarded import Safeguarded

# Raise this with any change that makes a seed give other starts or roots.
SEARCH_VERSION = 2

LEADING = 5  # regular maxima between which saddles are sought
RANDOM_ROUNDS = 12
PROBE_ROUNDS = 4
SADDLES_PER_ROUND = 12

# Runs chunks wherever it likes, and returns their attempts in order.
Runner = Callable[[Sequence[Chunk], Model, Observations], Iterable[Attempts]]


def run_here(chunks: Sequence[Chunk], model: Model, data: Observations) -> Iterable[Attempts]:
    return (attempt(chunk, model, data) for chunk in chunks)


class Inherited(NamedTuple):
    """The starts that a refit has from its parent."""

    maxima: Sequence[Floats] = ()
    others: Sequence[Floats] = ()  # saddles and minima
    followed: Sequence[Floats] = ()  # where maxima arrived, on being followed to these data


@dataclass(frozen=True)
class SearchOptions:
    solvers: Sequence[Solver] = (Safeguarded(),)
    starts: int | None = None  # random ones; None is rounds as needed, or none beside the user's own
    user: Sequence[Floats] = ()
    box: Mapping[str, Sequence[float]] = field(default_factory=dict)  # of the random starts
    sampling: str = SAMPLINGS[0]
    thresholds: Thresholds = field(default_factory=Thresholds)
    rule: str = DEFAULT_RULE
    probes: bool = True
    basins: BasinOptions | None = None
    inherited: Inherited = field(default_factory=Inherited)

    @property
    def user_only(self) -> bool:
        return len(self.user) > 0 and self.starts is None

    def random_starts(self, model: Model) -> int:
        """In the first round."""
        if self.starts is not None:
            return self.starts
        return 0 if self.user_only else model.starts.usual // 2

    @property
    def probing(self) -> bool:
        return self.probes and not self.user_only

    def planned_attempts(self, model: Model) -> int:
        """All but the probes' and later rounds', which depend on what is found."""
        if self.basins:
            return self.random_starts(model) + (self.basins.points**2 + self.basins.trials) * len(
                self.solvers
            )
        return (self.random_starts(model) + len(self.user)) * len(self.solvers)


def chunk_size(model: Model, data: Observations) -> int:
    """Starts in a chunk. It depends on the problem alone, since rechunking changes the last bits."""
    return max(1, min(1000, 1_000_000 // (len(data) * model.components)))


class _Search:
    def __init__(self, model: Model, data: Observations, options: SearchOptions, runner: Runner) -> None:
        self.model, self.data, self.options, self.runner = model, data, options, runner
        self.surface = Surface(model, data)
        self.roots = Roots(self.surface)
        self.origins: list[str] = []
        self.starts = np.empty((0, len(model.parameters)))
        self.solvers: dict[str, Solver] = {solver.name: solver for solver in options.solvers}
        # A map needs its root first, and the solvers that it compares are saved for the map.
        self.climbers = [Safeguarded()] if options.basins else options.solvers
        self.attempts: list[Attempts] = []
        self.reached: list[Ints] = []

    def run(self, work: Iterable[tuple[str, Floats, Sequence[Solver]]]) -> None:
        """One round: for each origin, its starts and the solvers to run from them."""
        rows: dict[Solver, list[int]] = {}
        for origin, params, solvers in work:
            for solver in solvers:
                rows.setdefault(solver, []).extend(range(len(self.starts), len(self.starts) + len(params)))
            self.origins += [origin] * len(params)
            self.starts = np.concatenate([self.starts, params])
        size = chunk_size(self.model, self.data)
        chunks = [
            Chunk(solver, np.array(starts[first : first + size]), self.starts[starts[first : first + size]])
            for solver, starts in rows.items()
            for first in range(0, len(starts), size)
        ]
        self.solvers |= {chunk.solver.name: chunk.solver for chunk in chunks}
        for attempts in self.runner(chunks, self.model, self.data):
            converged = attempts.outcome == Outcome.CONVERGED
            reached = np.full(len(attempts), -1)
            reached[converged] = self.roots.add(attempts.end[converged])
            self.attempts.append(attempts)
            self.reached.append(reached)

    def ranked(self, kind: str) -> list[Root]:
        return sorted((root for root in self.roots.found if root.kind == kind), key=lambda root: -root.loglik)

    def regular(self) -> list[Root]:
        return [r for r in self.ranked("maximum") if not flag(r.supports, self.options.thresholds).spurious]

    def climb(self, user: Floats, random: Floats, rng: np.random.Generator) -> None:
        work = [("user", user, self.climbers), ("random", random, self.climbers)]
        if self.options.probing:
            made = {"estimate": self.model.starts.estimates(self.data), **self._grown(rng)}
            work += [(origin, params, [Safeguarded()]) for origin, params in made.items()]
        self.run(work)

    def go_on(self, draw: Callable[[], Floats]) -> None:
        """More rounds of random starts, until one brings no new regular maximum. With one alone, it was easy."""
        known = 1
        for _ in range(RANDOM_ROUNDS - 1):
            if (found := len(self.regular())) == known:
                return
            known = found
            self.run([("random", draw(), self.climbers)])

    def inherit(self, maxima: Floats, others: Floats, followed: Floats) -> None:
        """After the random starts, so that what these find cannot cut those short."""
        climb = [Safeguarded()]
        self.run([(PARENT, maxima, climb), (PARENT, others, [Newton()]), (FOLLOWED, followed, climb)])

    def _grown(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Starts built on a short search of an easier problem, whose attempts are not this fit's."""
        precursor = self.model.starts.precursor(self.data)
        if precursor is None:
            return {}
        model, data = precursor.model or self.model, precursor.data
        easier = _Search(model, data, SearchOptions(thresholds=self.options.thresholds), self.runner)
        easier.climb(easier.starts, model.starts.random(data, 20 * (model.components - 1), rng), rng)
        leading = (easier.regular() or easier.ranked("maximum"))[:3]
        return (
            self.model.starts.grow(np.array([root.params for root in leading]), self.data) if leading else {}
        )

    def probe(self) -> None:
        """Look for saddles between the leading maxima, and for more maxima beyond the saddles."""
        joined: set[tuple[Root, Root]] = set()
        left: set[Root] = set()
        for _ in range(PROBE_ROUNDS):
            pairs = [pair for pair in combinations(self.regular()[:LEADING], 2) if pair not in joined]
            saddles = [root for root in self.ranked("saddle") if root not in left][:SADDLES_PER_ROUND]
            if not pairs and not saddles:
                return
            joined.update(pairs)
            left.update(saddles)
            between = ("between", probes.between(self.surface, pairs), [Newton()])
            self.run([between, ("escape", probes.escape(self.surface, saddles), [Safeguarded()])])

    def findings(self) -> Findings:
        found = self.roots.found
        order = sorted(range(len(found)), key=lambda position: -found[position].loglik)
        number = np.zeros(len(found) + 1, dtype=np.int64)  # the last place serves -1, which is no root
        number[order] = np.arange(1, len(found) + 1)
        return Findings(
            self.origins,
            self.starts,
            list(self.solvers.values()),
            Attempts.join(self.attempts),
            number[np.concatenate(self.reached)],
            [found[position] for position in order],
        )


def _centre(roots: Sequence[Root], options: SearchOptions) -> Root | None:
    """The root whose domain of attraction is to be mapped."""
    number = options.basins and options.basins.root
    flags = [flag(root.supports, options.thresholds) for root in roots]
    number = number or choose(maxima_of(roots, flags), (), options.rule)[0]
    return roots[number - 1] if number and number <= len(roots) else None


@np.errstate(all="ignore")
def search(
    model: Model,
    data: Observations,
    options: SearchOptions,
    seed: np.random.SeedSequence,
    runner: Runner = run_here,
) -> Findings:
    # Spawning counts its children, so a copy leaves the caller's seed good for the same search again.
    for_starts, for_box, for_probes, for_basins = np.random.default_rng(copy(seed)).spawn(4)
    user = np.array(options.user).reshape(-1, len(model.parameters))
    random = model.starts.random(data, options.random_starts(model), for_starts)
    if options.box:
        random = fill(model, random, options.box, options.sampling, for_box)
    inward = model.inward
    work = _Search(model.solved, data, options, runner)

    def findings() -> Findings:
        return work.findings() if model.working is None else restate(model.working, work.findings())

    work.climb(inward(user), inward(random), for_probes)
    if options.starts is None and not options.user_only:
        work.go_on(lambda: inward(model.starts.random(data, len(random), for_starts)))
    if any(options.inherited):
        work.inherit(*(inward(np.array(each).reshape(-1, user.shape[1])) for each in options.inherited))
    if options.probing:
        work.probe()
    found = findings()
    if options.basins is None or (centre := _centre(found.roots, options)) is None:
        return found
    scales = model.geometry.scales(centre.params[None], data)[0]
    starts, axes, radii = basins.starts(model, centre.params, scales, options.basins, for_basins)
    work.run([("user", inward(starts), options.solvers)])
    mapped = findings()  # the map may have found more roots, and moved the numbers
    number = next(
        i for i, root in enumerate(mapped.roots, start=1) if np.array_equal(root.params, centre.params)
    )
    return replace(mapped, basins=BasinLayout(number, len(found.starts) + 1, axes, radii))


@np.errstate(all="ignore")
def brief_search(
    model: Model, data: Observations, thresholds: Thresholds, seed: np.random.SeedSequence, runner: Runner
) -> Findings:
    """For the highest regular maximum alone: one round of starts, and no saddles."""
    rng = np.random.default_rng(copy(seed))
    work = _Search(model.solved, data, SearchOptions(thresholds=thresholds), runner)
    work.climb(work.starts, model.inward(model.starts.random(data, model.starts.usual // 4, rng)), rng)
    return work.findings() if model.working is None else restate(model.working, work.findings())

"""The rounds of a search, each of which runs some starts and adds the roots that they reach to the findings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.models.vocabulary import Outcome
from tracker.roots import starts
from tracker.roots.rules import FOLLOWED, PARENT, Flag, Maximum, flag
from tracker.roots.starts import BasinLayout, SearchOptions
from tracker.roots.verify import Attempts, Chunk, Root, Roots, attempt
from tracker.solvers.driver import Solver
from tracker.solvers.newton import Newton, Safeguarded
from tracker.solvers.trace import continued

# What a search returns.


@dataclass(frozen=True)
class Findings:
    origins: list[str]  # of each start
    starts: Floats
    solvers: list[Solver]  # the user's and the probes'
    attempts: Attempts
    reached: Ints  # each attempt's root number, or 0
    roots: list[Root]  # highest first: root 1 is roots[0]
    basins: BasinLayout | None = None
    bins: int | None = None  # the rows that stood for large data while they were searched

    def stages(self, solver: Solver) -> list[str]:
        """The names of the stages that its traces mark."""
        return solver.stages if self.bins is None else [*solver.stages, "bins"]


def chance_of_new_maximum(findings: Findings, regular: Iterable[int]) -> float | None:
    """Good-Turing: the share of random starts without which a regular maximum would have been missed."""
    random = findings.origins.count("random")
    if not random:
        return None
    sources = (np.unique(findings.attempts.start[findings.reached == number]) for number in regular)
    return sum(len(starts) == 1 and findings.origins[starts[0]] == "random" for starts in sources) / random


def maxima_of(roots: Sequence[Root], flags: Sequence[Flag]) -> list[Maximum]:
    numbered = enumerate(zip(roots, flags, strict=True), start=1)
    return [
        Maximum(n, root.loglik, flag.spurious, flag.set_aside)
        for n, (root, flag) in numbered
        if root.kind == "maximum"
    ]


# The rounds of a search: each runs some starts, and adds the roots that they reach to those that are known.


LEADING = 5  # regular maxima between which saddles are sought
RANDOM_ROUNDS = 12
PROBE_ROUNDS = 4
SADDLES_PER_ROUND = 12

# One round: for each origin, its starts and the solvers to run from them.
Work = Iterable[tuple[str, Floats, Sequence[Solver]]]
# Runs chunks wherever it likes, and returns their attempts in order.
Runner = Callable[[Sequence[Chunk], Model, Observations], Iterable[Attempts]]


def run_here(chunks: Sequence[Chunk], model: Model, data: Observations) -> Iterable[Attempts]:
    return (attempt(chunk, model, data) for chunk in chunks)


def chunk_size(model: Model, data: Observations) -> int:
    """Starts in a chunk. It depends on the problem alone, since rechunking changes the last bits."""
    return max(1, min(1000, 1_000_000 // (len(data) * model.components)))


class Rounds:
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
        self.is_regular = cache(lambda root: not flag(root.supports, options.thresholds).spurious)

    def _laid_out(self, work: Work) -> list[Chunk]:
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
        return chunks

    def attempted(self, chunks: Sequence[Chunk]) -> Iterable[Attempts]:
        return self.runner(chunks, self.model, self.data)

    def take(self, made: Iterable[Attempts]) -> None:
        for attempts in made:
            converged = attempts.outcome == Outcome.CONVERGED
            reached = np.full(len(attempts), -1)
            reached[converged] = self.roots.add(attempts.end[converged])
            self.attempts.append(attempts)
            self.reached.append(reached)

    def run(self, work: Work) -> None:
        self.take(self.attempted(self._laid_out(work)))

    def ranked(self, kind: str) -> list[Root]:
        return sorted((root for root in self.roots.found if root.kind == kind), key=lambda root: -root.loglik)

    def regular(self) -> list[Root]:
        return [root for root in self.ranked("maximum") if self.is_regular(root)]

    def opening(
        self, user: Floats, random: Floats, rng: np.random.Generator, second: Floats | None = None
    ) -> list[Chunk]:
        """The first round, which is yet to be run. The random starts of the `second` may go with it."""
        work = [("user", user, self.climbers), ("random", random, self.climbers)]
        if self.options.probing:
            made = {"estimate": self.model.starts.estimates(self.data), **self._grown(rng)}
            work += [(origin, params, [Safeguarded()]) for origin, params in made.items()]
        return self._laid_out(work if second is None else [*work, ("random", second, self.climbers)])

    def climb(self, random: Floats, rng: np.random.Generator) -> None:
        self.take(self.attempted(self.opening(random[:0], random, rng)))

    def _regular_without(self, last: int) -> int:
        """The number of regular maxima that were reached without so many of the last starts."""
        starts = np.concatenate([each.start for each in self.attempts])
        reached = set(np.concatenate(self.reached)[starts < len(self.starts) - last].tolist()) - {-1}
        return len({self.roots.found[position] for position in reached} & set(self.regular()))

    def go_on(self, draw: Callable[[], Floats], second: Floats | None) -> None:
        """More rounds of random starts, until one brings no new regular maximum. With one alone, it was easy."""
        made, known = (1, 1) if second is None else (2, self._regular_without(len(second)))
        for _ in range(RANDOM_ROUNDS - made):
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
        easier = Rounds(model, data, SearchOptions(thresholds=self.options.thresholds), self.runner)
        easier.climb(model.starts.random(data, 20 * (model.components - 1), rng), rng)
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
            between = ("between", starts.between_maxima(self.surface, pairs), [Newton()])
            self.run([between, ("escape", starts.off_saddles(self.surface, saddles), [Safeguarded()])])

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


# From a search of binned data to roots of all the data. Only those that could bear on a verdict are carried over.


DEPTH = 30.0  # below the best regular maximum: further than any rival region reaches
DOUBTFUL = 5  # maxima within that depth that bins distort, and as many that are spurious
OTHERS = 2  # saddles and ridges within it
FAITHFUL = 1.0  # the most by which bins may change a log-likelihood, and not distort it
ON_BINS = 1  # the stage, in a trace


def _leading(roots: list[Root], whole: Rounds) -> tuple[list[int], list[int]] | None:
    """The positions of the maxima to carry over, and of the other roots.

    They are ranked by their heights on all the data, since a narrow component can profit from the bins alone.
    None if the bins distort a regular maximum that is higher than all those that they do not.
    """
    points = np.array([root.params for root in roots]).reshape(len(roots), len(whole.model.parameters))
    height = np.nan_to_num(whole.model.likelihood.loglik(points, whole.data), nan=-np.inf)
    faithful = np.abs(height - [root.loglik for root in roots]) <= FAITHFUL
    ranked = np.argsort(-height, kind="stable").tolist()
    maxima = [at for at in ranked if roots[at].kind == "maximum"]
    regular = [at for at in maxima if whole.is_regular(roots[at])]
    high = height > max(height[regular or ranked], default=np.inf) - DEPTH
    if regular and not faithful[regular[0]] and height[regular[0]] > height[faithful].max(initial=-np.inf):
        return None
    sound = [at for at in regular if faithful[at]]
    return (
        [at for rank, at in enumerate(sound) if rank < LEADING or high[at]]
        + [at for at in regular if high[at] and not faithful[at]][:DOUBTFUL]
        + [at for at in maxima if high[at] and at not in regular][:DOUBTFUL],
        [at for at in ranked if high[at] and at not in maxima][:OTHERS],
    )


def _judge_the_rest(attempts: Attempts, on_a_root: Mask, whole: Rounds) -> None:
    """Attempts that were not carried over keep their outcome, unless it says something that only bins made true."""
    model, data = whole.model, whole.data
    collapsed = np.flatnonzero((attempts.outcome == Outcome.UNBOUNDED) & ~on_a_root)
    on_a_stand_in = collapsed[model.geometry.runaway(attempts.end[collapsed], data) != Outcome.UNBOUNDED]
    attempts.outcome[on_a_stand_in], attempts.loglik[on_a_stand_in] = Outcome.PASSED_OVER, np.nan
    # Any that might be above every regular maximum could be at an edge, and so needs its true height.
    level = max((root.loglik for root in whole.regular()), default=np.nanmedian(attempts.loglik))
    loose = ~on_a_root & (attempts.outcome != Outcome.UNBOUNDED) & (attempts.loglik > level - FAITHFUL)
    attempts.loglik[loose] = model.likelihood.loglik(attempts.end[loose], data)


def carry_over(found: Findings, whole: Rounds) -> bool:
    """Give a search of all the data, which has run nothing yet, the attempts that were made on its bins.

    Each attempt that reached a leading root goes on from there. False if the bins prove to be a poor likeness.
    """
    if (leading := _leading(found.roots, whole)) is None:
        return False
    maxima, others = (
        np.array([found.roots[at].params for at in each]).reshape(-1, found.starts.shape[1])
        for each in leading
    )
    whole.run([("", maxima, [Safeguarded()]), ("", others, [Newton(max_iterations=10)])])
    onward = Attempts.join([found.attempts[:0], *whole.attempts])
    roots, carried = np.concatenate([found.reached[:0], *whole.reached]), [*leading[0], *leading[1]]
    attempts, reached = found.attempts.copy(), np.full(len(found.attempts), -1)
    for trace in attempts.trace:
        trace["stage"] = ON_BINS
    attempts.outcome[found.reached > 0] = Outcome.PASSED_OVER
    for row, at in enumerate(carried):
        own = np.flatnonzero(found.reached == at + 1)
        reached[own], attempts.outcome[own] = roots[row], onward.outcome[row]
        attempts.end[own], attempts.loglik[own] = onward.end[row], onward.loglik[row]
        attempts.iterations[own] += onward.iterations[row] + 1
        attempts.seconds[own] += onward.seconds[row] / len(own)
        for each in own:
            attempts.trace[each] = continued(attempts.trace[each], onward.trace[row])
    _judge_the_rest(attempts, found.reached > 0, whole)
    whole.origins, whole.starts = found.origins, found.starts
    whole.attempts, whole.reached = [attempts], [reached]
    whole.solvers = {solver.name: solver for solver in found.solvers}
    return True

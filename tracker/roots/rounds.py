"""The rounds of a search, each of which runs some starts and adds the roots that they reach to the findings.

Large data are searched in bins. `carry_over` then continues the attempts that matter on all the data.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.models.vocabulary import Outcome
from tracker.roots import starts
from tracker.roots.ascent import Maximiser
from tracker.roots.rules import CLAIM, FOLLOWED, HIGHER, PARENT, Flag, Maximum, Thresholds, flag, region_depth
from tracker.roots.scan import scan
from tracker.roots.starts import BasinLayout, SearchOptions
from tracker.roots.verify import Attempts, Chunk, DistinctRoots, Root, attempt
from tracker.solvers.driver import Solver
from tracker.solvers.newton import Newton, Safeguarded
from tracker.solvers.trace import continued

LEADING = 5  # the number of highest regular maxima between which saddles are sought
RANDOM_ROUNDS = 12  # at most
PROBE_ROUNDS = 4  # at most
SADDLES_PER_ROUND = 12
CONTINUED = 12  # the most attempts that reached no root from whose ends a climb goes on

IDLE = 0.01  # a component with fewer failures than this has emptied, or never fails

CARRIED_DEPTH = 30.0  # roots this far below the best regular maximum are carried over; no rival lies so low
CARRIED_DOUBTFUL = (
    5  # the most maxima that are carried over although distorted, and likewise although spurious
)
CARRIED_OTHERS = 2  # the most saddles and ridges that are carried over
FAITHFUL = 1.0  # bins distort a root if they change its log-likelihood by more than this
ON_BINS = 1  # the stage that marks, in a trace, the iterates that were made on bins

# The work of one round: for each origin, its starts and the solvers to run from them.
Work = Iterable[tuple[str, Floats, Sequence[Solver]]]
# A runner runs chunks, in this process or on workers, and returns their attempts in order.
Runner = Callable[[Sequence[Chunk], Model, Observations], Iterable[Attempts]]
# Calls a function with each tuple of arguments, in this process or on workers, and returns the results in order.
Spread = Callable[[Callable[..., Any], Sequence[Sequence[Any]]], Iterable[Any]]


@dataclass(frozen=True)
class Findings:
    """What a search returns: every start, every attempt, and the distinct roots that they reached."""

    origins: list[str]  # of each start, such as "user" or "random"
    starts: Floats
    solvers: list[Solver]  # the user's and the probes'
    attempts: Attempts
    reached: Ints  # each attempt's root number, or 0
    roots: list[Root]  # highest first: root 1 is roots[0]
    basins: BasinLayout | None = None
    bins: int | None = None  # the number of bins, if large data were searched in bins
    levels: Sequence[Floats] = ()  # the points at which the scan found that the likelihood levels off

    def stages(self, solver: Solver) -> list[str]:
        """Return the names of the stages that this solver's traces mark."""
        return solver.stages if self.bins is None else [*solver.stages, "bins"]


def chance_of_new_maximum(findings: Findings, regular: Iterable[int]) -> float | None:
    """Estimate the chance that one more random start would find a new regular maximum.

    This is the Good-Turing estimate: the share of random starts that were alone in reaching one of the
    `regular` roots. It is None if there were no random starts, or if most of them repeat others, since the
    estimate needs independent draws.
    """
    drawn = findings.starts[np.array(findings.origins) == "random"]
    random = len(drawn)
    if 2 * len(np.unique(drawn, axis=0)) <= random:
        return None
    sources = (np.unique(findings.attempts.start[findings.reached == number]) for number in regular)
    return sum(len(starts) == 1 and findings.origins[starts[0]] == "random" for starts in sources) / random


def maxima_of(roots: Sequence[Root], flags: Sequence[Flag]) -> list[Maximum]:
    """Return the maxima among these roots, numbered and flagged as the rules take them."""
    numbered = enumerate(zip(roots, flags, strict=True), start=1)
    return [
        Maximum(n, root.loglik, flag.spurious, flag.set_aside)
        for n, (root, flag) in numbered
        if root.kind == "maximum"
    ]


def may_be_top(model: Model, params: Floats, data: Observations, thresholds: Thresholds) -> Mask:
    """Mark the points, at or near an edge, that are not spurious. A component may have emptied there."""
    supports = model.geometry.supports(params, data) if len(params) else []
    return np.array([not flag(each, thresholds, IDLE).spurious for each in supports], dtype=bool)


def run_here(chunks: Sequence[Chunk], model: Model, data: Observations) -> Iterable[Attempts]:
    """Run the chunks one after another in this process. This is the default `Runner`."""
    return (attempt(chunk, model, data) for chunk in chunks)


def spread_here(function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> Iterable[Any]:
    """Make the calls one after another in this process. This is the default `Spread`."""
    return (function(*arguments) for arguments in calls)


def chunk_size(model: Model, data: Observations) -> int:
    """Return the number of starts in a chunk.

    It must depend on the problem alone, and not on the workers, because rechunking changes the last bits of
    results.
    """
    return max(1, min(1000, 1_000_000 // (len(data) * model.components)))


class Rounds:
    """A search in progress: the starts so far, their attempts, and the roots that those have reached.

    `model` is in its working form (`Model.solved`), and so are all the points that the methods take and return.
    """

    def __init__(self, model: Model, data: Observations, options: SearchOptions, runner: Runner) -> None:
        self.model, self.data, self.options, self.runner = model, data, options, runner
        self.surface = Surface(model, data)
        self.roots = DistinctRoots(self.surface)
        self.origins: list[str] = []
        self.starts = np.empty((0, len(model.parameters)))
        self.solvers: dict[str, Solver] = {solver.label: solver for solver in options.solvers}
        # A map of basins needs its root first, so the solvers that it compares run only on the map's starts.
        self.main_solvers = [Safeguarded()] if options.basins else options.solvers
        self.attempts: list[Attempts] = []
        self.reached: list[Ints] = []  # each attempt's position in `roots.found`, or -1
        self.levels: list[Floats] = []
        self.is_regular = cache(lambda root: not flag(root.supports, options.thresholds).spurious)

    def _laid_out(self, work: Work) -> list[Chunk]:
        """Record the starts of this work, and divide it into chunks."""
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
        self.solvers |= {chunk.solver.label: chunk.solver for chunk in chunks}
        return chunks

    def attempted(self, chunks: Sequence[Chunk]) -> Iterable[Attempts]:
        """Run the chunks, and return their attempts without recording them."""
        return self.runner(chunks, self.model, self.data)

    def take(self, made: Iterable[Attempts]) -> None:
        """Record these attempts, and the roots that they reached."""
        for attempts in made:
            converged = attempts.outcome == Outcome.CONVERGED
            reached = np.full(len(attempts), -1)
            reached[converged] = self.roots.add(attempts.end[converged])
            self.attempts.append(attempts)
            self.reached.append(reached)

    def run(self, work: Work) -> None:
        """Run one round, and record its starts, attempts and roots."""
        self.take(self.attempted(self._laid_out(work)))

    def ranked(self, kind: str) -> list[Root]:
        """Return the known roots of this kind, highest first."""
        return sorted((root for root in self.roots.found if root.kind == kind), key=lambda root: -root.loglik)

    def regular(self) -> list[Root]:
        """Return the known regular maxima, highest first."""
        return [root for root in self.ranked("maximum") if self.is_regular(root)]

    def opening(
        self, user: Floats, random: Floats, rng: np.random.Generator, second: Floats | None = None
    ) -> list[Chunk]:
        """Lay out the first round as chunks, without running it.

        It has the `user`'s starts, the `random` ones, and the probes that need no known root. The random starts
        of the `second` round may be run with it.
        """
        work = [("user", user, self.main_solvers), ("random", random, self.main_solvers)]
        if self.options.probing:
            made = {"estimate": self.model.starts.estimates(self.data), **self._grown(rng)}
            work += [(origin, params, [Safeguarded()]) for origin, params in made.items()]
        return self._laid_out(work if second is None else [*work, ("random", second, self.main_solvers)])

    def climb(self, random: Floats, rng: np.random.Generator) -> None:
        """Run a first round from these random starts, with none from the user."""
        self.take(self.attempted(self.opening(random[:0], random, rng)))

    def _regular_without(self, last: int) -> int:
        """Count the regular maxima that would be known without so many of the `last` starts."""
        starts = np.concatenate([each.start for each in self.attempts])
        reached = set(np.concatenate(self.reached)[starts < len(self.starts) - last].tolist()) - {-1}
        return len({self.roots.found[position] for position in reached} & set(self.regular()))

    def go_on(self, draw: Callable[[], Floats], second: Floats | None) -> None:
        """Run more rounds of random starts from `draw`, until a round brings no new regular maximum.

        A first round that found exactly one regular maximum needs no second. `second` has the starts of the
        second round, if they were run with the first.
        """
        made, known = (1, 1) if second is None else (2, self._regular_without(len(second)))
        for _ in range(RANDOM_ROUNDS - made):
            if (found := len(self.regular())) == known:
                return
            known = found
            self.run([("random", draw(), self.main_solvers)])

    def inherit(self, maxima: Floats, others: Floats, followed: Floats) -> None:
        """Run the starts that a refit inherits.

        Call this after the random rounds, which would stop early if the inherited roots were already known.
        """
        climb = [Safeguarded()]
        self.run([(PARENT, maxima, climb), (PARENT, others, [Newton()]), (FOLLOWED, followed, climb)])

    def from_claims(self, claims: Floats) -> None:
        """Start from estimates that were made elsewhere. Newton's method finds a saddle that a climb would leave."""
        self.run([(CLAIM, claims, [Safeguarded(), Newton()])])

    def _grown(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Return starts, by origin, that build on the maxima of an easier problem, such as one component fewer.

        The attempts on the easier problem are not kept.
        """
        precursor = self.model.starts.precursor(self.data)
        if precursor is None:
            return {}
        model, data = precursor.model or self.model, precursor.data
        easier = Rounds(model, data, SearchOptions(thresholds=self.options.thresholds), self.runner)
        easier.climb(model.starts.random(data, 20 * (model.components - 1), rng), rng)
        leading = (easier.regular() or easier.ranked("maximum"))[:3]
        if not leading:
            return {}
        return self.model.starts.grow(np.array([root.params for root in leading]), self.data)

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

    def _loose(self) -> Attempts:
        """Return the bounded attempts that reached no root, nor a spike, highest first."""
        attempts = Attempts.join(self.attempts)
        loose = attempts[attempts.is_bounded & (np.concatenate(self.reached) < 0)]
        loose = loose[np.argsort(-loose.loglik, kind="stable")]
        return loose[may_be_top(self.model, loose.end, self.data, self.options.thresholds)]

    def _highest_loose_end(self) -> tuple[Floats, float] | None:
        loose = self._loose()
        return (loose.end[0], float(loose.loglik[0])) if len(loose) else None

    def _start_where_unexplained(self, points: Floats) -> None:
        """Run from those of the points from which a climb reaches neither the height of a known root nor a spike."""
        if not len(points):
            return
        ends = Maximiser(self.model, self.data)(points)
        heights = np.array([root.loglik for root in self.roots.found])
        is_known = (np.abs(ends.loglik[:, None] - heights) < HIGHER).any(axis=1)
        is_new = ~is_known & may_be_top(self.model, ends.params, self.data, self.options.thresholds)
        if is_new.any():
            self.run([("scan", points[is_new], [Safeguarded()])])

    def finish_climbs(self) -> None:
        """Start again from the highest ends at which other solvers than the default stopped short of a new maximum."""
        if list(self.main_solvers) == [Safeguarded()]:
            return
        self._start_where_unexplained(self._loose().end[:CONTINUED])

    def scan(self) -> None:
        """Scan from the best regular maximum, or if there is none from the best attempt, and keep the levels.

        A peak on the way that no known root explains is a new start. If that brings a better maximum, the scan is
        made again from there.
        """
        for _ in range(PROBE_ROUNDS):
            best = self.regular()[:1]
            if not (top := (best[0].params, best[0].loglik) if best else self._highest_loose_end()):
                return
            start, height = top
            levels, peaks = scan(self.surface, start, height - region_depth(self.model.parameters.free))
            self.levels += list(levels)
            self._start_where_unexplained(peaks)
            if self.regular()[:1] == best:
                return

    def findings(self) -> Findings:
        """Return all that has been found, with the roots numbered from 1, highest first."""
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
            levels=self.levels,
        )


def _roots_to_carry(roots: list[Root], whole: Rounds) -> tuple[list[int], list[int]] | None:
    """Return the positions of the maxima to carry over from bins, and those of the other roots.

    Roots are ranked by their log-likelihood on all the data, since a narrow component can profit from the bins
    alone. Returns None if the bins distort the best regular maximum, and it is higher than every undistorted
    root.
    """
    points = np.array([root.params for root in roots]).reshape(len(roots), len(whole.model.parameters))
    height = np.nan_to_num(whole.model.likelihood.loglik(points, whole.data), nan=-np.inf)
    faithful = np.abs(height - [root.loglik for root in roots]) <= FAITHFUL
    ranked = np.argsort(-height, kind="stable").tolist()
    maxima = [at for at in ranked if roots[at].kind == "maximum"]
    regular = [at for at in maxima if whole.is_regular(roots[at])]
    high = height > max(height[regular or ranked], default=np.inf) - CARRIED_DEPTH
    if regular and not faithful[regular[0]] and height[regular[0]] > height[faithful].max(initial=-np.inf):
        return None
    sound = [at for at in regular if faithful[at]]
    leading = [at for rank, at in enumerate(sound) if rank < LEADING or high[at]]
    distorted = [at for at in regular if high[at] and not faithful[at]]
    spurious = [at for at in maxima if high[at] and at not in regular]
    others = [at for at in ranked if high[at] and at not in maxima]
    return leading + distorted[:CARRIED_DOUBTFUL] + spurious[:CARRIED_DOUBTFUL], others[:CARRIED_OTHERS]


def _judge_the_rest(attempts: Attempts, on_a_root: Mask, whole: Rounds) -> None:
    """Correct, in place, the attempts that reached no root on the bins.

    An attempt that collapsed on a value which only the bins contain is marked as passed over.
    """
    model, data = whole.model, whole.data
    collapsed = np.flatnonzero((attempts.outcome == Outcome.UNBOUNDED) & ~on_a_root)
    on_a_stand_in = collapsed[model.geometry.runaway(attempts.end[collapsed], data) != Outcome.UNBOUNDED]
    attempts.outcome[on_a_stand_in], attempts.loglik[on_a_stand_in] = Outcome.PASSED_OVER, np.nan
    # An attempt that comes near the best regular maximum could be at an edge, so it needs its true log-likelihood.
    level = max((root.loglik for root in whole.regular()), default=np.nanmedian(attempts.loglik))
    loose = ~on_a_root & (attempts.outcome != Outcome.UNBOUNDED) & (attempts.loglik > level - CARRIED_DEPTH)
    attempts.loglik[loose] = model.likelihood.loglik(attempts.end[loose], data)


def carry_over(found: Findings, whole: Rounds) -> bool:
    """Fill `whole`, a search of all the data that has run nothing yet, from what was `found` on bins.

    Only the roots that could bear on the verdict are refined on all the data, and each attempt that reached
    such a root is continued from it. Attempts that reached other roots are marked as passed over. Returns
    False, and does nothing, if the bins prove to be a poor likeness of the data.
    """
    if (leading := _roots_to_carry(found.roots, whole)) is None:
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
        attempts.evaluations[own] += onward.evaluations[row]
        attempts.seconds[own] += onward.seconds[row] / len(own)
        for each in own:
            attempts.trace[each] = continued(attempts.trace[each], onward.trace[row])
    _judge_the_rest(attempts, found.reached > 0, whole)
    whole.origins, whole.starts, whole.levels = found.origins, found.starts, list(found.levels)
    whole.attempts, whole.reached = [attempts], [reached]
    whole.solvers = {solver.label: solver for solver in found.solvers}
    return True

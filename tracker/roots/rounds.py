"""The rounds of a search: each runs some starts, and adds the roots that they reach to those that are known."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.models.vocabulary import Outcome
from tracker.roots import probes
from tracker.roots.classify import Root, Roots
from tracker.roots.findings import Findings
from tracker.roots.options import SearchOptions
from tracker.roots.origins import FOLLOWED, PARENT
from tracker.roots.spurious import flag
from tracker.roots.verify import Attempts, Chunk, attempt
from tracker.solvers.driver import Solver
from tracker.solvers.newton import Newton, Safeguarded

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

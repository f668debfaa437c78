"""The search for every root of one likelihood.

A search runs the user's starts and rounds of random starts, then probes between and beyond the roots that
those have found, and last scans outward from the best of them. It works in the model's working form (`Model.solved`),
and restates its findings in the model's own parameters. The first rounds of many small searches can be run in one
array, by `stacked_openings`.
"""

import time
from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tracker.arrays import Floats, positions_by_key
from tracker.data.bins import binned
from tracker.data.observations import Observations
from tracker.data.stack import UnpaddedStack
from tracker.models.model import Model, WorkingForm, usual_count
from tracker.models.surface import StackedSurface
from tracker.models.vocabulary import SEARCH, Outcome
from tracker.roots.rounds import (
    LEADING,
    Findings,
    Rounds,
    Runner,
    carry_over,
    chunk_size,
    maxima_of,
    run_here,
)
from tracker.roots.rules import Thresholds, choose, flag
from tracker.roots.starts import BasinLayout, BasinOptions, SearchOptions, basin_starts, drawn_by, fill_box
from tracker.roots.verify import Attempts, Chunk, Root, verified
from tracker.solvers.newton import Safeguarded

# Raise this with any change that makes a seed give other starts or roots.
SEARCH_VERSION = 4
# A round is small if starts times rows times components is at most this. Its calls then cost more than its arithmetic.
SMALL_ROUND = 15_000
# In a sample with more rows than this, the arithmetic outweighs the calls that stacking saves.
MOST_STACKED_ROWS = 1000


def _restated_root(working: WorkingForm, root: Root) -> Root:
    params = working.outward(root.params[None])
    back = np.linalg.inv(working.jacobian(params)[0])
    return replace(
        root,
        params=params[0],
        covariance=None if root.covariance is None else back @ root.covariance @ back.T,
    )


def _restated_findings(working: WorkingForm, findings: Findings) -> Findings:
    """Convert findings from a model's working form to the model's own parameters.

    A root that only the working form has is dropped, and its attempts count as diverged: on the way there, one
    of the model's own parameters passed through infinity.
    """
    ours = np.array(
        [False, *(working.model.geometry.belongs(root.params[None])[0] for root in findings.roots)]
    )
    attempts = findings.attempts.copy()
    attempts.outcome[(findings.reached > 0) & ~ours[findings.reached]] = Outcome.DIVERGED
    attempts.end = working.outward(attempts.end)
    for row, trace in enumerate(attempts.trace):
        attempts.trace[row] = trace = trace.copy()
        trace["params"] = working.outward(trace["params"])
    return replace(
        findings,
        starts=working.outward(findings.starts),
        attempts=attempts,
        levels=[working.outward(point[None])[0] for point in findings.levels],
        reached=(np.cumsum(ours) * ours)[findings.reached],
        roots=[
            _restated_root(working, root) for root, kept in zip(findings.roots, ours[1:], strict=True) if kept
        ],
    )


def _centre(roots: Sequence[Root], wanted: BasinOptions, options: SearchOptions) -> Root | None:
    """Return the root whose domain of attraction is to be mapped, or None if there is no such root."""
    flags = [flag(root.supports, options.thresholds) for root in roots]
    number = wanted.root or choose(maxima_of(roots, flags), (), options.rule)[0]
    return roots[number - 1] if number and number <= len(roots) else None


def _bins(model: Model, data: Observations, options: SearchOptions) -> Observations | None:
    return binned(data, model.needs.above) if options.may_bin else None


def size_in_chunks(model: Model, data: Observations, options: SearchOptions) -> float:
    """Estimate a search's work in chunks: the first round, or carrying roots over from bins if that is more."""
    bins = _bins(model, data, options)
    first = options.planned_attempts(model) / chunk_size(model, bins or data)
    return first if bins is None else max(first, LEADING / chunk_size(model, data))


def _findings(model: Model, rounds: Rounds, bins: Observations | None = None) -> Findings:
    found = replace(rounds.findings(), bins=None if bins is None else len(bins))
    return found if model.working is None else _restated_findings(model.working, found)


class Search:
    """One search, in two steps, so that its first round can be run together with those of other searches.

    Making a `Search` lays out the first round, as the chunks in `opening`, and `finish` does the rest. The same
    seed always gives the same starts and roots.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        model: Model,
        data: Observations,
        options: SearchOptions,
        seed: np.random.SeedSequence,
        runner: Runner = run_here,
    ) -> None:
        self.model, self.data, self.options, self.seed, self.runner = model, data, options, seed, runner
        # Spawning counts its children, so a copy leaves the caller's seed good for the same search again.
        for_starts, for_box, for_probes, self._for_basins = copy(seed).spawn(4)
        self._rng, self._bins = np.random.default_rng(for_starts), _bins(model, data, options)
        self.rounds = Rounds(model.solved, self._bins or data, options, runner)
        random = self._random()
        if options.box:
            random = fill_box(model, random, options.box, options.sampling, np.random.default_rng(for_box))
        user = self._inward(options.user)
        self._second = self._next_round() if self._takes_two_rounds(len(random)) else None
        rng = np.random.default_rng(for_probes)
        self.opening = self.rounds.opening(user, model.inward(random), rng, self._second)

    def _takes_two_rounds(self, starts: int) -> bool:
        """Whether to run the second round with the first.

        A small sample of a mixture mostly needs a second round, which then costs little more.
        """
        is_small = starts * len(self.rounds.data) * self.model.components <= SMALL_ROUND
        return self.options.in_rounds and self.model.starts.usual > usual_count(1) and is_small

    def _random(self) -> Floats:
        data = self.data if self.options.common else self.rounds.data
        count = self.options.random_starts(self.model)
        if scheme := self.options.own_scheme:
            return drawn_by(scheme, self.model, data, count, self._rng)
        return self.model.starts.random(data, count, self._rng)

    def _next_round(self) -> Floats:
        return self.model.inward(self._random())

    def _inward(self, points: Sequence[Floats]) -> Floats:
        return self.model.inward(np.array(points).reshape(-1, len(self.model.parameters)))

    def _inherit(self, rounds: Rounds) -> None:
        if any(self.options.inherited):
            rounds.inherit(*map(self._inward, self.options.inherited))

    def _scan(self, rounds: Rounds) -> None:
        if self.options.basis(self.model, self.data) == SEARCH:
            rounds.finish_climbs()
            rounds.scan()

    def _try_claims(self, rounds: Rounds) -> None:
        """Run from the claims. They come last, so that the rest of the search is the same with them as without."""
        if claims := self.options.claims:
            known, best = len(rounds.roots.found), rounds.regular()[:1]
            rounds.from_claims(self._inward([claim.params for claim in claims]))
            if len(rounds.roots.found) > known and self.options.probing and self._bins is None:
                rounds.probe()
            if rounds.regular()[:1] != best:
                self._scan(rounds)

    def _on_all_the_data(self) -> Findings:
        """Carry the roots over from the bins, or search afresh without bins if those were a poor likeness."""
        whole = Rounds(self.model.solved, self.data, self.options, self.runner)
        if not carry_over(self.rounds.findings(), whole):
            return search(self.model, self.data, replace(self.options, bins=False), self.seed, self.runner)
        self._inherit(whole)
        self._try_claims(whole)
        return _findings(self.model, whole, self._bins)

    def _with_basins(self, found: Findings, centre: Root, wanted: BasinOptions) -> Findings:
        """Run the starts that map the domain of attraction of `centre`, and return the enlarged findings."""
        model, rng = self.model, np.random.default_rng(self._for_basins)
        scales = model.geometry.scales(centre.params[None], self.data)[0]
        starts, axes, radii = basin_starts(model, centre.params, scales, wanted, rng)
        self.rounds.run([("user", model.inward(starts), self.options.solvers)])
        mapped = _findings(model, self.rounds)  # the map may have found more roots, and moved the numbers
        number = next(
            i for i, root in enumerate(mapped.roots, start=1) if np.array_equal(root.params, centre.params)
        )
        return replace(mapped, basins=BasinLayout(number, len(found.starts) + 1, axes, radii))

    @np.errstate(all="ignore")
    def finish(self, opened: Attempts | None = None) -> Findings:
        """Complete the search. `opened` has the attempts of the first round, if they were made elsewhere."""
        rounds, options = self.rounds, self.options
        rounds.take(rounds.attempted(self.opening) if opened is None else [opened])
        if options.in_rounds:
            rounds.go_on(self._next_round, self._second)
        if self._bins is not None:
            rounds.probe()
            self._scan(rounds)
            return self._on_all_the_data()
        self._inherit(rounds)
        if options.probing:
            rounds.probe()
        self._scan(rounds)
        self._try_claims(rounds)
        found = _findings(self.model, rounds)
        if options.basins is None or (centre := _centre(found.roots, options.basins, options)) is None:
            return found
        return self._with_basins(found, centre, options.basins)


def search(
    model: Model,
    data: Observations,
    options: SearchOptions,
    seed: np.random.SeedSequence,
    runner: Runner = run_here,
) -> Findings:
    """Search a model's likelihood on these data for all its roots, running the attempts through `runner`."""
    return Search(model, data, options, seed, runner).finish()


@np.errstate(all="ignore")
def brief_search(
    model: Model, data: Observations, thresholds: Thresholds, seed: np.random.SeedSequence, runner: Runner
) -> Findings:
    """Search for the highest regular maximum alone, with one short round of starts and no saddles."""
    options = SearchOptions(thresholds=thresholds)

    def climbed(searched: Observations) -> Rounds:
        rng, rounds = np.random.default_rng(copy(seed)), Rounds(model.solved, searched, options, runner)
        rounds.climb(model.inward(model.starts.random(searched, model.starts.usual // 4, rng)), rng)
        return rounds

    if (bins := _bins(model, data, options)) is not None:
        whole = Rounds(model.solved, data, options, runner)
        if carry_over(climbed(bins).findings(), whole):
            return _findings(model, whole, bins)
    return _findings(model, climbed(data))


def _stacking_key(search: Search) -> Hashable | None:
    """Return what searches must share to be stacked, or None if this search cannot be stacked."""
    model, data = search.rounds.model, search.rounds.data
    solvers = [chunk.solver for chunk in search.opening]
    if model.strays is None or data.truncated or len(data) > MOST_STACKED_ROWS or solvers != [Safeguarded()]:
        return None
    view = data.beyond(model.origin)
    return model, UnpaddedStack.shape(view.logged if model.needs.above is not None else view)


def _stacked(searches: Sequence[Search]) -> list[Attempts]:
    """Run the first rounds of these searches in one array, with each row on its own sample."""
    began, chunks = time.perf_counter(), [search.opening[0] for search in searches]
    sizes = [len(chunk.start) for chunk in chunks]
    samples = UnpaddedStack([search.rounds.data for search in searches]).pick(
        np.repeat(np.arange(len(sizes)), sizes)
    )
    surface, solver = StackedSurface(searches[0].rounds.model, samples), Safeguarded()
    whole = Chunk(
        solver, np.concatenate([c.start for c in chunks]), np.concatenate([c.params for c in chunks])
    )
    attempts = verified(whole, solver.solve_on(surface, whole.params), surface, began)
    return [attempts[first:last] for first, last in pairwise(np.cumsum([0, *sizes]))]


def stacked_openings(searches: Sequence[Search]) -> list[Attempts | None]:
    """Run together the first rounds of those searches that can be stacked, and return each one's attempts.

    A search that can be stacked with no other gets None, and is left to run its first round itself.

    No result may depend on which searches happen to be together. So searches are stacked only if every
    operation then stays the same to the last bit: they share a model that declares this, and their samples have
    one shape.
    """
    found: dict[int, Attempts] = {}
    for members in positions_by_key(map(_stacking_key, searches)):
        if len(members) > 1:
            found |= zip(members, _stacked([searches[each] for each in members]), strict=True)
    return [found.get(position) for position in range(len(searches))]

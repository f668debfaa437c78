"""The attempts of many small searches in one array, each row on its own sample.

No result may depend on which searches happen to be together. So only those are stacked whose every operation is
then the same to the last bit: one model that says so, on samples of one shape.
"""

import time
from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np

from tracker.arrays import positions_by_key
from tracker.data.stack import UnpaddedStack
from tracker.models.surface import StackedSurface
from tracker.roots.search import Search
from tracker.roots.verify import Attempts, Chunk, verified
from tracker.solvers.newton import Safeguarded

MOST_ROWS = 1000  # in a sample. Beyond this the arithmetic outweighs the calls that stacking saves


def _kind(search: Search) -> Hashable | None:
    """What searches must share to be stacked; None if this one cannot be."""
    model, data = search.rounds.model, search.rounds.data
    solvers = [chunk.solver for chunk in search.opening]
    if model.strays is None or data.truncated or len(data) > MOST_ROWS or solvers != [Safeguarded()]:
        return None
    view = data.beyond(model.origin)
    return model, UnpaddedStack.shape(view.logged if model.needs.above is not None else view)


def _stacked(searches: Sequence[Search]) -> list[Attempts]:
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


def openings(searches: Sequence[Search]) -> list[Attempts | None]:
    """The attempts of each search's first round; None where it has no fellow, and is left to run them itself."""
    found: dict[int, Attempts] = {}
    for members in positions_by_key(map(_kind, searches)):
        if len(members) > 1:
            found |= zip(members, _stacked([searches[each] for each in members]), strict=True)
    return [found.get(position) for position in range(len(searches))]

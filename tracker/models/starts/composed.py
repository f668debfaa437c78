"""Starts for a family or for any composition of families."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.families.family import Family, Place
from tracker.models.geometry.labels import Labels
from tracker.models.likelihood import General
from tracker.models.starts import sketches
from tracker.models.starts.realising import Realising
from tracker.models.starts.sketches import Sketch
from tracker.models.starts.starts import Precursor, Starts, usual_count

if TYPE_CHECKING:
    from tracker.models.model import Model

LEANS = np.array([0.05, -0.9, -0.45, 0.5, 0.9])
WIDENINGS = 12  # doublings of a leaf's spread, to bring the data within its support


class Fewer(NamedTuple):
    """The plain mixture with one leaf fewer, whose maxima show how the data divide."""

    family: Family
    make: Callable[[], "Model"]


class Sketched(Starts):
    def __init__(self, likelihood: General, fewer: Fewer | None) -> None:
        self.likelihood, self.fewer = likelihood, fewer
        self.distribution, self.parameters = likelihood.distribution, likelihood.parameters
        self.leaves = self.distribution.leaves
        self.usual = usual_count(len(self.leaves) - max(len(self.distribution.causes) - 1, 0))
        self._logged = any(leaf.family.logged for leaf in self.leaves)
        self._leans = any(leaf.family.leans for leaf in self.leaves)
        self._labels_matter = Labels(self.parameters, self.leaves).matter

    def _view(self, data: Observations) -> Observations:
        return data.beyond(self.likelihood.origin).logged if self._logged else data

    def _spread(self, view: Observations) -> float:
        """Where survivors belong to no component, a crowd of them must not hide how widely the failures lie."""
        spread = view.once("spread", lambda: sketches.spread_of(view))
        if self.distribution.competes or any(leaf.limited for leaf in self.leaves):
            return max(spread, sketches.moments(*sketches.failure_values(view))[1])
        return spread

    def _realised(self, sketch: Sketch, data: Observations, lean: Floats | None = None) -> Floats:
        realising = Realising(
            self.distribution, self.parameters, data.beyond(self.likelihood.origin), self._logged
        )
        lean = np.full(sketch.mean.shape, LEANS[0]) if lean is None else lean
        return self.covering(realising(sketch, lean), data)

    def _each_way(self, sketch: Sketch, data: Observations) -> Floats:
        return self._realised(sketch.rotations() if self._labels_matter else sketch, data)

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        view = self._view(data)
        sketch = sketches.random(view, len(self.leaves), self._spread(view), count, rng)
        return self._realised(sketch, data, rng.uniform(-1, 1, sketch.mean.shape) if self._leans else None)

    def estimates(self, data: Observations) -> Floats:
        view = self._view(data)
        if view.suspects is not None and self.distribution.causes:
            causes = [leaf.cause or 0 for leaf in self.leaves]
            return self._realised(sketches.by_cause(view, causes, self._spread(view)), data)
        sketch = sketches.slices(view, len(self.leaves), self._spread(view))
        if self._leans and len(self.leaves) == 1:
            return self._realised(sketch[np.zeros(len(LEANS), dtype=int)], data, LEANS[:, None])
        return self._each_way(sketch, data)

    def precursor(self, data: Observations) -> Precursor | None:
        return self.fewer and Precursor(self.fewer.make(), data)

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        assert self.fewer is not None
        family, view, k = self.fewer.family, self._view(data), len(self.leaves) - 1
        table = maxima.reshape(len(maxima) * k, -1)
        loc, sigma = (each.reshape(-1, k) for each in family.place(table[:, : len(family.parameters)]))
        weight = table[:, -1].reshape(-1, k) if k > 1 else np.ones_like(loc)
        fewer = Sketch(loc + family.law.mean * sigma, sigma * family.law.deviation, weight)
        narrow = [sketches.last_failures(fewer[:1], view)] if self.distribution.competes else []
        if not all(leaf.exposed for leaf in self.leaves):
            narrow.append(sketches.spikes(fewer[:1], family.law, view))
        return {
            "warm": self._each_way(sketches.divided(fewer), data),
            "spike": self._each_way(Sketch.join(narrow), data),
        }

    def late(self, data: Observations) -> Floats | None:
        if len(self.leaves) < 2 or self.distribution.causes or not data.census["right"]:
            return None
        share = 1e-9 if self.distribution.competes else data.census["right"] / data.units
        return self._each_way(sketches.with_one_late(self._view(data), len(self.leaves), share), data)

    def covering(self, params: Floats, data: Observations) -> Floats:
        bounded = [leaf for leaf in self.leaves if leaf.family.moving_end]
        moved = params.copy()
        for times in range(1, WIDENINGS + 1) if bounded else ():
            if not (rows := np.flatnonzero(~np.isfinite(self.likelihood.loglik(moved, data)))).size:
                break
            for leaf in bounded:
                loc, sigma = leaf.family.place(params[rows, leaf.columns])
                wider = leaf.family.placed(Place(loc, sigma * 2**times), np.full(len(rows), LEANS[0]))
                moved[rows, leaf.columns] = np.column_stack(wider)
            moved = self.parameters.pin(moved)
        return moved

"""From a sketch, with a column for each leaf, to the parameters of any composition of families."""

from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, bisect
from tracker.data.observations import Observations
from tracker.models.distribution import Distribution
from tracker.models.families.family import Family, Place
from tracker.models.parameters import Parameters
from tracker.models.starts.sketches import Sketch
from tracker.models.structures.competing import Competing
from tracker.models.structures.limited import Limited
from tracker.models.structures.mixture import Mixture

BINS = 100  # of ages, for a rough count of the failures that a leaf would make
LARGEST_SHARE = 0.9
OUT_OF_REACH = 30  # sigmas between a leaf and the values that it was meant for


class _Exposure(NamedTuple):
    """Ages, each with the number of units last seen there, less the number that entered there."""

    ages: Floats
    units: Floats


def _binned(ages: Floats, units: Floats) -> _Exposure:
    kept = np.flatnonzero(np.isfinite(ages))
    kept = kept[np.argsort(ages[kept])]
    if len(kept) <= BINS:
        return _Exposure(ages[kept], units[kept])
    edges = np.linspace(0, len(kept), BINS + 1).astype(int)
    return _Exposure(ages[kept[(edges[1:] + edges[:-1]) // 2]], np.add.reduceat(units[kept], edges[:-1]))


def _exposure(data: Observations, logged: bool, failures_only: bool) -> _Exposure:
    view = data.logged if logged else data
    units = view.count * (~view.kinds["right"] if failures_only else 1.0) * 1.0
    (left, leaving), (entered, entering) = _binned(view.midpoints, units), _binned(view.window[0], units)
    return _Exposure(np.r_[left, entered], np.r_[leaving, -entering])


class Realising:
    """The weights of a sketch are shares of the failures.

    A mixture takes them for its weights. A risk that every unit runs is moved along its axis, and a limited one
    is given a share, so that each makes about that many failures.
    """

    def __init__(
        self, distribution: Distribution, parameters: Parameters, data: Observations, logged: bool
    ) -> None:
        """`logged` says whether the sketches are on a log axis."""
        self.distribution, self.parameters, self.data, self.logged = distribution, parameters, data, logged
        self.leaves = distribution.leaves

    def __call__(self, sketch: Sketch, lean: Floats) -> Floats:
        self._weight, self._lean = sketch.weight, lean
        self._params = np.full((len(sketch), len(self.parameters)), 0.5)
        for k, leaf in enumerate(self.leaves):
            mean, deviation, law = sketch.mean[:, k], sketch.deviation[:, k], leaf.family.law
            if self.logged and not leaf.family.logged:
                mean, deviation = np.exp(mean), np.exp(mean) * deviation
            sigma = deviation / law.deviation
            self._put(k, Place(mean - law.mean * sigma, sigma))
            if self.parameters.held[leaf.columns].any():
                self._bring_back(k, mean)
        self._params = self.parameters.pin(self._params)
        self._walk(self.distribution, 0, 0, among_failures=False)
        return self.parameters.pin(self._params)

    def _put(self, k: int, place: Place) -> None:
        leaf = self.leaves[k]
        self._params[:, leaf.columns] = np.column_stack(leaf.family.placed(place, self._lean[:, k]))

    def _bring_back(self, k: int, mean: Floats) -> None:
        """Where its fixed values put a leaf out of reach of the data, widen it or move it to suit them."""
        family, columns = self.leaves[k].family, self.leaves[k].columns
        self._params = self.parameters.pin(self._params)
        loc, sigma = self._place(k)
        if (lost := np.abs(loc - mean) > OUT_OF_REACH * sigma).any():
            widths = np.array([each.stem == family.width for each in family.parameters])
            wider = np.abs(loc - mean) if (widths & ~self.parameters.held[columns]).any() else sigma
            placed = np.column_stack(family.placed(Place(mean, wider), self._lean[:, k]))
            self._params[lost, columns] = placed[lost]

    def _place(self, k: int) -> Place:
        return self.leaves[k].family.place(self._params[:, self.leaves[k].columns])

    def _standardised(self, k: int, place: Place, among_failures: bool) -> tuple[Floats, Floats]:
        ages, units = _exposure(self.data, self.leaves[k].family.logged, among_failures)
        return (ages - place.loc[:, None]) / place.sigma[:, None], units

    def _walk(
        self, node: Distribution, column: int, leaf: int, among_failures: bool, mixed: bool = False
    ) -> None:
        """`column` and `leaf` are those at which this node's own begin."""
        if isinstance(node, Limited):
            self._walk(node.inner, column + 1, leaf, True, mixed)
            self._params[:, column] = self._share(
                range(leaf, leaf + len(node.leaves)), among_failures or mixed
            )
        elif isinstance(node, Mixture | Competing):
            for part, place in zip(node.parts, node.places, strict=True):
                own = range(leaf, leaf + len(part.leaves))
                if isinstance(node, Mixture):
                    self._params[:, column + place.stop] = self._weight[:, own].sum(axis=1)
                elif isinstance(part, Family) and not mixed:
                    self._settle(leaf, among_failures)
                elif isinstance(part, Mixture) and not mixed:
                    self._settle(own[-1], among_failures)  # so that some of its units outlast the data
                self._walk(
                    part, column + place.start, leaf, among_failures, mixed or isinstance(node, Mixture)
                )
                leaf += len(own)

    def _due(self, own: range) -> Floats:
        return self._weight[:, own].sum(axis=1) * max(self.data.failures, 1)

    def _share(self, own: range, among_failures: bool) -> Floats:
        reached = np.full(len(self._params), 1e-9)
        for k in own:
            law, (z, units) = self.leaves[k].family.law, self._standardised(k, self._place(k), among_failures)
            reached = np.fmax(reached, law.cdf(law.bound(z)) @ units)
        return np.minimum(self._due(own) / reached, LARGEST_SHARE)

    def _settle(self, k: int, among_failures: bool) -> None:
        """Move a leaf to where the hazard that the units ran adds up to the failures that are its due."""
        law, place, due = self.leaves[k].family.law, self._place(k), self._due(range(k, k + 1))
        z, units = self._standardised(k, place, among_failures)
        shift = bisect(
            lambda shift: -law.log_sf(law.bound(z - shift[:, None])) @ units > due,
            z.min(axis=1) - 3,
            z.max(axis=1) + 30,
            steps=14,
        )
        self._put(k, Place(place.loc + shift * place.sigma, place.sigma))

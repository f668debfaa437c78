"""The geometry of a family or of any composition of families, from where each leaf lies among the data."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import permutations

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.data.stack import Sample, UnpaddedStack
from tracker.models import jets
from tracker.models.coordinates import others_of
from tracker.models.distribution import Leaf, Place
from tracker.models.families import LocationScale
from tracker.models.likelihood import General
from tracker.models.model import EMPTY, FAR, Geometry, StackedRunaway
from tracker.models.parameters import Parameters
from tracker.models.structures import Competing
from tracker.models.threshold_families import STRAIGHT, THRESHOLD
from tracker.models.vocabulary import Outcome, Support

Path = tuple[int, ...]  # of a component, as in `Parameter`


def _under(path: Path, paths: Sequence[Path]) -> list[int]:
    return [place for place, other in enumerate(paths) if other[: len(path)] == path]


class Labels:
    """Which components may trade places: those of one structure that are alike, fixed values, ties and all.

    `matter` says whether some components cannot trade places, so that a start depends on which label each one is
    given.
    """

    def __init__(
        self, parameters: Parameters, leaves: Sequence[Leaf], marks: Sequence[Hashable] = ()
    ) -> None:
        """`marks` has anything else, for each parameter, in which components must agree to be alike."""
        paths = {leaf.component[:depth] for leaf in leaves for depth in range(1, len(leaf.component) + 1)}
        alike: dict[Hashable, list[tuple[list[int], list[int]]]] = defaultdict(list)
        # A mixture's only free weight is as good as fixed.
        implied = {
            parameters.names[free[0]]: round(mass, 12)
            for _, free, mass in parameters.weights
            if len(free) == 1
        }
        fixed = parameters.fixed | implied
        marked = dict(zip(parameters.names, marks, strict=False))
        for path in sorted(paths, key=lambda path: (-len(path), path)):  # inner components are ordered first
            columns = _under(path, [each.component for each in parameters])
            members = _under(path, [leaf.component for leaf in leaves])
            records = [parameters.records[column] for column in columns]
            form = [
                (
                    each.stem,
                    each.component[len(path) :],
                    fixed.get(each.name),
                    parameters.tie_of.get(each.name),
                    marked.get(each.name),
                )
                for each in records
            ]
            kinds = [(leaves[member].family.name, leaves[member].cause) for member in members]
            alike[path[:-1], *form, *kinds].append((columns, members))
        # For each set of components that may trade places: the columns of each, and its leaves.
        self._sets: list[tuple[Ints, Ints]] = [
            (np.array([columns for columns, _ in found]), np.array([members for _, members in found]))
            for found in alike.values()
            if len(found) > 1
        ]
        self.columns = [columns for columns, _ in self._sets]
        self._leaves = len(leaves)
        self.matter = len(leaves) > 1 and not any(len(columns) == len(leaves) for columns, _ in self._sets)

    def order(self, params: Floats, key: Floats) -> Floats:
        """Sort each point's exchangeable components by the sum of their leaves' keys. `key` has a column per leaf."""
        ordered = params.copy()
        for columns, members in self._sets:
            rank = np.argsort(key[:, members].sum(axis=2), axis=1, kind="stable")
            source = columns[rank].reshape(len(params), columns.size)
            ordered[:, columns.ravel()] = np.take_along_axis(ordered, source, axis=1)
        return ordered

    def arrangements(self, params: Floats) -> Floats:
        """Return one point under every ranking of its leaves."""
        keys = np.array(list(permutations(range(self._leaves))), dtype=float)
        return self.order(np.tile(params, (len(keys), 1)), keys)


_BULK = np.array([1e-5, 1 - 1e-5])
_CORE = np.array([0.0005, 0.5, 0.9995])


def _places(params: Floats, leaves: list[Leaf]) -> Place:
    """The place of each leaf, with axes (point, leaf)."""
    loc, sigma = np.empty((2, len(params), len(leaves)))
    for k, leaf in enumerate(leaves):
        loc[:, k], sigma[:, k] = leaf.family.place(params[:, leaf.columns])
    return Place(loc, sigma)


def _quantiles(params: Floats, leaf: Leaf, q: Floats) -> Floats:
    return leaf.family.quantile(jets.constants(params[:, leaf.columns]), q)


class ComposedGeometry(Geometry):
    """The geometry of any distribution without covariates."""

    def __init__(self, likelihood: General) -> None:
        self.likelihood, parameters = likelihood, likelihood.parameters
        self.leaves = [leaf for leaf in likelihood.distribution.leaves if leaf.family.parameters]
        self.labels = Labels(parameters, self.leaves)
        self._held = parameters.held
        self._weights = np.flatnonzero([each.domain == "weight" for each in parameters])
        self._shares = parameters.columns("unit")
        self._medians = np.array([leaf.family.law.quantile(np.array(0.5)) for leaf in self.leaves])
        # With its threshold known, a leaf has no corner, and may rightly lie far from the data.
        self._moving = [leaf for leaf in self.leaves if not self._held[leaf.columns].all()]
        self._watched = [leaf for leaf in self._moving if not self._is_held(leaf, THRESHOLD.stem)]
        by_axis = defaultdict(list)
        for leaf in self._watched:
            by_axis[leaf.family.logged].append(leaf)
        self._axes = [
            (logged, leaves, [self._can_narrow(leaf) for leaf in leaves])
            for logged, leaves in by_axis.items()
        ]
        self._placed = {logged: [*map(self._is_placed, own)] for logged, own in by_axis.items()}

    def _is_held(self, leaf: Leaf, stem: str) -> bool:
        pairs = zip(leaf.family.parameters, self._held[leaf.columns], strict=True)
        return any(held and each.stem == stem for each, held in pairs)

    def _can_narrow(self, leaf: Leaf) -> bool:
        return leaf.family.width is not None and not self._is_held(leaf, leaf.family.width)

    def _is_placed(self, leaf: Leaf) -> bool:
        """Whether a fixed value says where the leaf lies."""
        return any(self._is_held(leaf, stem) for stem in set(leaf.family.centres) - {leaf.family.width})

    def scales(self, params: Floats, data: Observations) -> Floats:
        scales = params * (1 - params)  # right for weights and shares, and the leaves have the rest
        for columns, _, _ in self.likelihood.parameters.weights if data.truncated else ():
            scales[:, columns] = params[:, columns] * others_of(params[:, columns])
        for leaf in self.leaves:
            scales[:, leaf.columns] = leaf.family.scales_on(params[:, leaf.columns], data)
        return scales

    def arrangements(self, params: Floats) -> Floats:
        return self.labels.arrangements(params)

    @property
    def exchangeable(self) -> list[Ints]:
        return self.labels.columns

    def medians(self, params: Floats) -> Floats:
        """Return the median of each leaf on its own axis, with axes (point, leaf)."""
        loc, sigma = _places(params, self.leaves)
        return loc + sigma * self._medians

    def order(self, params: Floats) -> Floats:
        """Sort exchangeable components by rising medians."""
        return self.labels.order(params, self.medians(params))

    def strays(self, params: Floats, data: Observations | UnpaddedStack) -> Ints:
        """Return the outcomes of `runaway`, as far as the leaves' locations and spreads show them."""
        data = data.beyond(self.likelihood.origin)
        outcome = np.zeros(len(params), dtype=np.int64)
        for logged, leaves, can_narrow in self._axes:
            view, (loc, sigma) = data.logged if logged else data, _places(params, leaves)
            near = view.nearest(loc)
            # At a root a component spans two values, and one unit in n can hold its sigma at gap / n.
            narrow = (sigma < np.maximum(near.gap / (20 * view.units), 1e-14 * np.abs(loc))) & can_narrow
            away = np.abs(loc - near.end)
            span, placed = view.span, self._placed[logged]
            if any(placed):  # a fixed centre is no runaway, nor is a spread that reaches it
                span = np.maximum(span, away * placed)
            if not all(can_narrow):  # nor is a fixed spread
                span = np.where(can_narrow, span, np.maximum(span, sigma))
            if (gone := narrow | (np.maximum(sigma, away) > FAR * span)).any():
                outcome[gone.any(axis=1) & (outcome == 0)] = Outcome.DIVERGED
                on_a_value = (narrow & near.exact).any(axis=1)
                # In a single distribution, no other component can explain the other values.
                if isinstance(self.likelihood.distribution, LocationScale):
                    on_a_value &= np.logical_not(data.has_distinct_failures)
                outcome[on_a_value] = Outcome.UNBOUNDED
        return outcome

    @property
    def stacked_runaway(self) -> StackedRunaway | None:
        """A lone location-scale family has no corner, limit or weight, so `strays` is all of `runaway`."""
        return self.strays if isinstance(self.likelihood.distribution, LocationScale) else None

    def runaway(self, params: Floats, data: Observations) -> Ints:
        outcome, data = self.strays(params, data), data.beyond(self.likelihood.origin)
        for leaf in self._moving:
            if (gone := leaf.family.at_a_limit(params[:, leaf.columns])) is not False:
                outcome[gone & (outcome == 0)] = Outcome.DIVERGED
        for leaf in self._watched:
            if (corner := leaf.family.corner(params[:, leaf.columns])) is not None:
                first, last = np.searchsorted(data.lower[data.kinds["exact"]], corner)
                outcome[first != last] = Outcome.UNBOUNDED
        if self._weights.size:
            lightest = params.take(self._weights, axis=1).min(axis=1)
            is_empty = lightest * data.units < EMPTY
            # Truncation can hide the other components, so that a light one still explains failures.
            if data.truncated and is_empty.any():
                is_empty[is_empty] = ~(self.likelihood.failures(params[is_empty], data).min(axis=1) > EMPTY)
            outcome[is_empty] = Outcome.LEFT_DOMAIN.value
        if self._shares.size:
            shares = params[:, self._shares]
            least = np.minimum(shares, 1 - shares).min(axis=1)
            outcome[least * data.units < EMPTY] = Outcome.LEFT_DOMAIN.value
        return outcome

    def limits(self, data: Observations) -> Floats | None:
        ends = np.repeat([[-np.inf], [np.inf]], len(self._held), axis=1)
        for leaf in self._watched:
            own = leaf.family.limits(data.beyond(self.likelihood.origin))
            for column, each in enumerate(leaf.family.parameters, start=leaf.first):
                if each.stem in own and not self._held[column]:
                    ends[:, column] = own[each.stem]
        return ends if np.isfinite(ends).any() else None

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """A leaf cannot be held by fewer values or bounds than it has free parameters, nor by fewer than two."""
        ends, loose = data.beyond(self.likelihood.origin).ends, np.zeros(len(params), dtype=bool)
        for leaf in self._moving:
            first, last = np.searchsorted(ends, _quantiles(params, leaf, _BULK).T)
            loose |= last - first < max(2, (~self._held[leaf.columns]).sum())
        return loose

    def has_ridges(self, data: Observations) -> bool:
        return len(self.leaves) > 1 or len(data.ends) <= self.likelihood.parameters.free

    def irregularity(self, params: Floats) -> str | None:
        reasons = (
            leaf.family.irregularity(params[leaf.columns], self._held[leaf.columns]) for leaf in self.leaves
        )
        return next(filter(None, reasons), None)

    def collapses(self, params: Floats, data: Observations) -> Floats:
        medians = np.column_stack([_quantiles(params, leaf, _CORE[1:2]) for leaf in self.leaves])
        narrowest = medians[np.arange(len(params)), self._spreads(params, medians).argmin(axis=1)]
        return data.nearest(narrowest + self.likelihood.origin).end

    def _spreads(self, params: Floats, medians: Floats) -> Floats:
        """Each leaf's standard deviation over the widest one's: of log life, if any leaf is positive."""
        spreads = _places(params, self.leaves).sigma * [leaf.family.law.deviation for leaf in self.leaves]
        if any(logged := [leaf.family.logged for leaf in self.leaves]):
            spreads = np.where(logged, spreads, spreads / np.maximum(np.abs(medians), spreads))
        return spreads / spreads.max(axis=1, keepdims=True)

    @property
    def _early_defects(self) -> int | None:
        """In Chan and Meeker's model with both spreads free, the leaf that only a share of the units has."""
        suits = all(self._can_narrow(leaf) and not leaf.family.leans for leaf in self.leaves)
        limited = [leaf.limited for leaf in self.leaves]
        competing = isinstance(self.likelihood.distribution, Competing)
        return limited.index(True) if competing and suits and sorted(limited) == [False, True] else None

    @np.errstate(all="ignore")
    def spreads_and_separation(self, params: Floats) -> tuple[Floats, Mask]:
        """Return the `spread` and `separate` of a `Support`, each with axes (point, leaf)."""
        low, median, high = np.array([_quantiles(params, leaf, _CORE) for leaf in self.leaves]).T
        apart = (median[:, :, None] < low[:, None, :]) | (median[:, :, None] > high[:, None, :])
        return self._spreads(params, median), (apart | np.eye(len(self.leaves), dtype=bool)).all(axis=2)

    @np.errstate(all="ignore")
    def supports(self, params: Floats, data: Sample) -> list[list[Support]]:
        if len(self.leaves) == 1:
            return super().supports(params, data)
        failures, gains = self.likelihood.failures_and_gains(params, data)
        return self.supports_from(failures, gains, *self.spreads_and_separation(params), data)

    def supports_from(
        self, failures: Floats, gains: Floats, spreads: Floats, separate: Mask, data: Sample
    ) -> list[list[Support]]:
        """Complete these facts, which have axes (point, leaf), with those that the structure and the causes give."""
        causes = [leaf.cause for leaf in self.leaves]
        alone = np.array([cause is not None and causes.count(cause) == 1 for cause in causes])
        recorded = np.zeros_like(separate)
        if alone.any():
            for row, own in zip(recorded, data.for_each(len(failures)), strict=True):
                row[:] = alone & [own.surely_failed_by(cause or 0) > 0 for cause in causes]
        exposed = np.broadcast_to([leaf.exposed for leaf in self.leaves], separate.shape)
        swapped = (np.arange(len(self.leaves)) == self._early_defects) & (spreads < 1)
        fixed = np.broadcast_to([leaf not in self._moving for leaf in self.leaves], separate.shape)
        facts = (failures, spreads, separate, exposed, recorded, swapped, fixed, np.nan_to_num(gains))
        columns = (each.tolist() for each in facts)
        return [[Support(*each) for each in zip(*row, strict=True)] for row in zip(*columns, strict=True)]


class OneSidedGeometry(ComposedGeometry):
    """The geometry of a bent law that stands in for a family with a threshold, on one side of k = 0."""

    def __init__(self, likelihood: General, side: int) -> None:
        super().__init__(likelihood)
        self.side = side

    def belongs(self, params: Floats) -> Mask:
        return params[:, 2] * self.side > 0

    def limits(self, data: Observations) -> Floats:
        ends = super().limits(data)
        ends = np.repeat([[-np.inf], [np.inf]], 3, axis=1) if ends is None else ends
        ends[int(self.side < 0), 2] = self.side * STRAIGHT
        return ends

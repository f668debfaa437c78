"""The geometry of a family or of any composition of families, from where each leaf lies among the data."""

from collections import defaultdict

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.data.sample import Sample
from tracker.data.stack import Alike
from tracker.models import jets
from tracker.models.distribution import Leaf
from tracker.models.families.family import Place
from tracker.models.geometry.geometry import EMPTY, FAR, Geometry
from tracker.models.geometry.labels import Labels
from tracker.models.likelihood import General
from tracker.models.outcome import Outcome
from tracker.models.structures.competing import Competing
from tracker.models.structures.threshold import STRAIGHT, THRESHOLD
from tracker.models.support import Support

_BULK = np.array([1e-5, 1 - 1e-5])
_CORE = np.array([0.0005, 0.5, 0.9995])


def _places(params: Floats, leaves: list[Leaf]) -> Place:
    """With a column for each leaf."""
    loc, sigma = np.empty((2, len(params), len(leaves)))
    for k, leaf in enumerate(leaves):
        loc[:, k], sigma[:, k] = leaf.family.place(params[:, leaf.columns])
    return Place(loc, sigma)


def _quantiles(params: Floats, leaf: Leaf, q: Floats) -> Floats:
    return leaf.family.quantile(jets.constants(params[:, leaf.columns]), q)


class Composed(Geometry):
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
        """Whether a fixed value says where it lies."""
        return any(self._is_held(leaf, stem) for stem in {"loc", "mu", "scale"} - {str(leaf.family.width)})

    def scales(self, params: Floats, data: Observations) -> Floats:
        scales = params * (1 - params)  # right for weights and shares, and the leaves have the rest
        for leaf in self.leaves:
            scales[:, leaf.columns] = leaf.family.scales(params[:, leaf.columns])
        return scales

    def arrangements(self, params: Floats) -> Floats:
        return self.labels.arrangements(params)

    def order(self, params: Floats) -> Floats:
        """By rising medians."""
        loc, sigma = _places(params, self.leaves)
        return self.labels.order(params, loc + sigma * self._medians)

    def strays(self, params: Floats, data: Observations | Alike) -> Ints:
        """`runaway`, as far as the leaves' locations and spreads show it."""
        data = data.beyond(self.likelihood.origin)
        outcome = np.zeros(len(params), dtype=np.int64)
        for logged, leaves, can_narrow in self._axes:
            view, (loc, sigma) = data.logged if logged else data, _places(params, leaves)
            near = view.nearest(loc)
            # At a root a component spans two values, and one unit in n can hold its sigma at gap / n.
            narrow = (sigma < np.maximum(near.gap / (20 * view.units), 1e-14 * np.abs(loc))) & can_narrow
            away = np.abs(loc - near.end)
            span = view.span
            if any(
                placed := self._placed[logged]
            ):  # a set centre is no runaway, nor a spread that reaches it
                span = np.maximum(span, away * placed)
            if not all(can_narrow):  # nor is a set spread
                span = np.where(can_narrow, span, np.maximum(span, sigma))
            if (gone := narrow | (np.maximum(sigma, away) > FAR * span)).any():
                outcome[gone.any(axis=1) & (outcome == 0)] = Outcome.DIVERGED
                outcome[(narrow & near.exact).any(axis=1)] = Outcome.UNBOUNDED
        return outcome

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
            outcome[params.take(self._weights, axis=1).min(axis=1) * data.units < EMPTY] = (
                Outcome.LEFT_DOMAIN.value
            )
        if self._shares.size:
            shares = params[:, self._shares]
            outcome[np.minimum(shares, 1 - shares).min(axis=1) * data.units < EMPTY] = (
                Outcome.LEFT_DOMAIN.value
            )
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
    def supports(self, params: Floats, data: Sample) -> list[list[Support]]:
        if len(self.leaves) == 1:
            return super().supports(params, data)
        failures, gains = self.likelihood.failures_and_gains(params, data)
        low, median, high = np.array([_quantiles(params, leaf, _CORE) for leaf in self.leaves]).T
        apart = (median[:, :, None] < low[:, None, :]) | (median[:, :, None] > high[:, None, :])
        separate = (apart | np.eye(len(self.leaves), dtype=bool)).all(axis=2)
        spreads = self._spreads(params, median)
        causes = [leaf.cause for leaf in self.leaves]
        alone = np.array([cause is not None and causes.count(cause) == 1 for cause in causes])
        recorded = np.zeros_like(separate)
        if alone.any():
            for row, own in zip(recorded, data.for_each(len(params)), strict=True):
                row[:] = alone & [own.surely_failed_by(cause or 0) > 0 for cause in causes]
        exposed = np.broadcast_to([leaf.exposed for leaf in self.leaves], separate.shape)
        swapped = (np.arange(len(self.leaves)) == self._early_defects) & (spreads < 1)
        fixed = np.broadcast_to([leaf not in self._moving for leaf in self.leaves], separate.shape)
        facts = (failures, spreads, separate, exposed, recorded, swapped, fixed, np.nan_to_num(gains))
        columns = (each.tolist() for each in facts)
        return [[Support(*each) for each in zip(*row, strict=True)] for row in zip(*columns, strict=True)]


class OneSide(Composed):
    """A bent law that stands in for the family with a threshold on one side of k = 0."""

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

"""Starts for a family or for any composition of families.

A start is made in two steps. A `Sketch` is a rough picture of how the failures might divide among components,
whatever their families. `SketchConverter` then turns the sketch into the parameters of the model's own leaves and
structures.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, ParallelArrays, bisect
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.distribution import Distribution, Family, Place, Span
from tracker.models.geometry import Labels
from tracker.models.laws import Law
from tracker.models.likelihood import General
from tracker.models.model import Model, Precursor, Starts, usual_count
from tracker.models.parameters import Parameters
from tracker.models.structures import Competing, Limited, Mixture

# How many of the tightest runs to try, by the number of distinct values in the run.
SHORT_RUNS = {2: 28, 3: 12, 4: 6, 5: 5, 6: 5, 7: 4, 8: 4}
LONG_RUNS = 3
# How many standard deviations a hidden component lies out, and how much wider it is.
TAILS = ((1.0, 2.0), (3.0, 4.0))
LAST_RUNS = (2, 3, 4, 6, 9, 14, 22)


@dataclass
class Sketch(ParallelArrays):
    """The mean, standard deviation and share of the failures of each component, for many starts.

    Each array has a row per start and a column per component, on the axis of the data that it was made from.
    """

    mean: Floats
    deviation: Floats
    weight: Floats

    def with_one_more(self, mean: Floats, deviation: Floats, weight: Floats) -> "Sketch":
        """Return the sketch with a further component."""
        pairs = ((self.mean, mean), (self.deviation, deviation), (self.weight, weight))
        return Sketch(*map(np.column_stack, pairs))

    def rotations(self) -> "Sketch":
        """Repeat the sketch with each component under each label in turn."""
        columns = (self.mean, self.deviation, self.weight)
        return Sketch.join(
            [
                Sketch(*(np.roll(each, shift, axis=1) for each in columns))
                for shift in range(self.mean.shape[1])
            ]
        )


def failure_values(data: Observations) -> tuple[Floats, Floats]:
    """Return the failures' distinct midpoints in order, with their counts. Without failures, all rows are used."""
    rows = ~data.kinds["right"] if data.failures else np.ones(len(data), dtype=bool)
    values, counts = data.midpoints[rows], data.count[rows].astype(float)
    if (values[1:] > values[:-1]).all():
        return values, counts
    values, where = np.unique(values, return_inverse=True)
    return values, np.bincount(where, counts).astype(float)


def moments(values: Floats, counts: Floats) -> tuple[float, float]:
    """Return the weighted mean and standard deviation."""
    total = counts.sum()
    mean = (values * counts).sum() / total
    return float(mean), float(np.sqrt(((values - mean) ** 2 * counts).sum() / total))


def spread_of(data: Observations) -> float:
    """Return the standard deviation of all units, widened if need be so that none is out of a start's reach."""
    return max(moments(data.midpoints, data.count.astype(float))[1], data.span / 20)


def random_sketch(data: Observations, k: int, spread: float, count: int, rng: np.random.Generator) -> Sketch:
    """Draw k means at random quantiles of the failures, and spreads from narrow to wider than the data."""
    values, counts = failure_values(data)
    position = (np.cumsum(counts) - counts / 2) / counts.sum()
    # One block of uniforms, so that a longer search begins with the starts of a shorter one.
    where, width, share = rng.random((count, 3, k)).transpose(1, 0, 2)
    narrowest, weight = 0.1 if k > 1 else 0.4, 0.1 - np.log1p(-share)
    deviation = spread * narrowest * (1.5 / narrowest) ** width
    return Sketch(np.interp(where, position, values), deviation, weight / weight.sum(axis=1, keepdims=True))


def slices(data: Observations, k: int, spread: float) -> Sketch:
    """Moment estimates from consecutive slices of the failures, cut evenly or at the widest gaps."""
    values, counts = failure_values(data)
    if k == 1 or len(values) < k:
        mean = moments(values, counts)[0] + spread * (np.arange(k) - (k - 1) / 2)
        return Sketch(mean[None], np.full((1, k), spread), np.full((1, k), 1 / k))
    even = np.arange(1, k) / k
    below = np.cumsum(counts) / counts.sum()
    cuts = {tuple(np.searchsorted(below, even**power) + 1) for power in (0.25, 0.5, 1, 2, 3)}
    widest = np.argsort(-np.diff(values), kind="stable")[:k] + 1
    cuts |= set(combinations(sorted(widest), k - 1))
    tables = []
    for cut in sorted(cuts):
        pieces = list(zip(np.split(values, cut), np.split(counts, cut), strict=True))
        if all(len(piece) for piece, _ in pieces):
            tables.append([(*moments(piece, weights), weights.sum()) for piece, weights in pieces])
    mean, deviation, weight = np.array(tables).transpose(2, 0, 1)
    return Sketch(mean, np.maximum(deviation, spread / (4 * k)), weight / counts.sum())


def with_one_unseen(data: Observations, k: int, share: float, age: float, spread: float) -> Sketch:
    """The failures among all components but one, which lies at an age where the data cannot see it."""
    rest = slices(data, k - 1, max(moments(*failure_values(data))[1], data.span / 20))
    rest.weight *= 1 - share
    each = np.ones(len(rest))
    return rest.with_one_more(age * each, spread * each, share * each)


def with_one_in_a_tail(sketch: Sketch, data: Observations) -> list[Sketch]:
    """Move the outermost component beyond the windows, on each side that truncation hides, and widen it.

    Only its tail is then seen, and it may hold nearly all the units.
    """
    found = []
    for column, side, end in ((0, -1, data.window[0].min()), (-1, 1, data.window[1].max())):
        for offset, widening in TAILS if np.isfinite(end) else ():
            found.append(moved := sketch.copy())
            moved.deviation[:, column] *= widening
            moved.mean[:, column] = end + side * offset * moved.deviation[:, column]
    return found


def by_cause(data: Observations, causes: list[int], spread: float) -> Sketch:
    """Moment estimates from the failures that each of these recorded causes may have made."""
    assert data.suspects is not None
    table = []
    for cause in causes:
        counts = data.count * (~data.kinds["right"] & (data.suspects >> cause & 1 == 1))
        counts = counts / np.bitwise_count(data.suspects) / causes.count(cause) + 1e-9
        table.append((*moments(data.midpoints, counts), counts.sum()))
    mean, deviation, weight = np.array(table).T[:, None]
    return Sketch(mean, np.maximum(deviation, spread / 4), weight / weight.sum())


def divided(fewer: Sketch) -> Sketch:
    """Each component in turn gives part of its weight to a new one: beside it, within it or around it."""
    starts = []
    # The new component's offset and width, in the old one's standard deviations, and its share.
    divisions = [(-1, 0.6, 0.4), (1, 0.6, 0.4), (-2, 0.5, 0.1), (2, 0.5, 0.1), (0, 0.4, 0.3), (0, 2.5, 0.2)]
    for k in range(fewer.mean.shape[1]):
        mean, deviation, weight = fewer.mean[:, k], fewer.deviation[:, k], fewer.weight[:, k]
        for offset, width, share in divisions:
            old = fewer.copy()
            old.weight[:, k] *= 1 - share
            old.mean[:, k] -= deviation * offset * share
            starts.append(old.with_one_more(mean + deviation * offset, deviation * width, weight * share))
    return Sketch.join(starts)


def _on_runs(background: Sketch, runs: list[tuple[float, float, float]]) -> Sketch:
    """Add to the first row of the background one component for each run, given as (mean, deviation, weight)."""
    mean, deviation, weight = np.array(runs).reshape(-1, 3).T
    rest = background[np.zeros(len(runs), dtype=int)]
    rest.weight *= 1 - weight[:, None]
    return rest.with_one_more(mean, deviation, weight)


def spikes(background: Sketch, law: Law, data: Observations) -> Sketch:
    """A narrow component on each run of neighbouring values that a mixture of this law explains worst."""
    values, counts = failure_values(data)
    z = (values[:, None] - background.mean) * (law.deviation / background.deviation) + law.mean
    below = law.cdf(law.bound(z)) @ background.weight[0] * data.units
    total = np.r_[0.0, np.cumsum(counts)]
    tries = dict(SHORT_RUNS)
    length = 10
    while length < len(values) / 2:
        tries[length] = LONG_RUNS
        length = round(length * (1.3 if length < 50 else 2))
    runs = []
    for length, wanted in tries.items():
        if length >= len(values):
            break
        seen = total[length:] - total[:-length]
        due = np.maximum(below[length - 1 :] - below[: 1 - length], 1e-300) * (length + 1) / (length - 1)
        gain = seen * np.log(seen / due) - seen + due  # a Poisson likelihood ratio
        gain[seen < due] = -np.inf
        for _ in range(wanted):
            first = int(gain.argmax())
            if gain[first] == -np.inf:
                break
            gain[max(0, first - length // 2 + (length == 2)) : first + length // 2 + (length > 2)] = -np.inf
            run = slice(first, first + length)
            excess = seen[first] - due[first] / 2
            runs.append((*moments(values[run], counts[run]), excess / data.units))
    return _on_runs(background, runs)


def last_failures(background: Sketch, data: Observations) -> Sketch:
    """A narrow component on the last few failures: the only place for a narrow risk that every unit runs."""
    values, counts = failure_values(data)
    ends = (slice(-length, None) for length in LAST_RUNS if length < len(values))
    return _on_runs(
        background, [(*moments(values[run], counts[run]), counts[run].sum() / counts.sum()) for run in ends]
    )


BINS = 100  # of ages, for a rough count of the failures that a leaf would make
LARGEST_SHARE = 0.9
LEAST_SEEN = 1e-13  # of a hidden component, the share that is taken to be seen when it is given its weight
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


class SketchConverter:
    """Turns sketches, with a column for each leaf, into the parameters of any composition of families.

    The weights of a sketch are shares of the failures. A mixture takes them for its weights. A risk that every
    unit runs is moved along its axis, and a limited one is given a share, so that each makes about that many
    failures.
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
        """Set the weights and shares within a node, whose parameters and leaves begin at `column` and `leaf`."""
        if isinstance(node, Limited):
            self._walk(node.inner, column + 1, leaf, True, mixed)
            self._params[:, column] = self._share(
                range(leaf, leaf + len(node.leaves)), among_failures or mixed
            )
        elif isinstance(node, Mixture | Competing):
            for part, place in zip(node.parts, node.places, strict=True):
                own = range(leaf, leaf + len(part.leaves))
                if isinstance(node, Mixture):
                    self._params[:, column + place.stop] = sum(
                        self._weight[:, k] / self._seen(k) for k in own
                    )
                elif isinstance(part, Family) and not mixed:
                    self._settle(leaf, among_failures)
                elif isinstance(part, Mixture) and not mixed:
                    self._settle(own[-1], among_failures)  # so that some of its units outlast the data
                self._walk(
                    part, column + place.start, leaf, among_failures, mixed or isinstance(node, Mixture)
                )
                leaf += len(own)

    def _seen(self, k: int) -> Floats | float:
        """The share of a leaf's units that lie within the windows, taken together."""
        if not self.data.truncated:
            return 1.0
        leaf, (opens, closes) = self.leaves[k], self.data.window
        span = Span(opens.min(keepdims=True), closes.max(keepdims=True))
        log_chance = leaf.family.log_failure(jets.constants(self._params[:, leaf.columns]), span).value
        return np.exp(log_chance[:, 0]).clip(LEAST_SEEN)

    def _due(self, own: range) -> Floats:
        """The number of failures that the sketch gives to these leaves."""
        return self._weight[:, own].sum(axis=1) * max(self.data.failures, 1)

    def _share(self, own: range, among_failures: bool) -> Floats:
        """The share of a limited population with which these leaves make the failures that are their due."""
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


LEANS = np.array([0.05, -0.9, -0.45, 0.5, 0.9])
STARTS_OF_OTHERS = 60  # a family that is not ours may have many maxima even alone, as a Cauchy location has
WIDENINGS = 12  # doublings of a leaf's spread, to bring the data within its support


class Fewer(NamedTuple):
    """The plain mixture with one leaf fewer, whose maxima show how the data divide."""

    family: Family
    make: Callable[[], Model]


class SketchedStarts(Starts):
    """The starts of any distribution without covariates, made from sketches."""

    def __init__(self, likelihood: General, fewer: Fewer | None) -> None:
        self.likelihood, self.fewer = likelihood, fewer
        self.distribution, self.parameters = likelihood.distribution, likelihood.parameters
        self.leaves = self.distribution.leaves
        self.usual = usual_count(len(self.leaves) - max(len(self.distribution.causes) - 1, 0))
        if not all(leaf.family.is_ours for leaf in self.leaves):
            self.usual = max(self.usual, STARTS_OF_OTHERS)
        self._logged = any(leaf.family.logged for leaf in self.leaves)
        self._leans = any(leaf.family.leans for leaf in self.leaves)
        self._labels_matter = Labels(self.parameters, self.leaves).matter

    def _view(self, data: Observations) -> Observations:
        return data.beyond(self.likelihood.origin).logged if self._logged else data

    def _spread(self, view: Observations) -> float:
        """Where survivors belong to no component, a crowd of them must not hide how widely the failures lie."""
        spread = view.once("spread", lambda: spread_of(view))
        if self.distribution.competes or any(leaf.limited for leaf in self.leaves):
            return max(spread, moments(*failure_values(view))[1])
        return spread

    def _converted(self, sketch: Sketch, data: Observations, lean: Floats | None = None) -> Floats:
        converter = SketchConverter(
            self.distribution, self.parameters, data.beyond(self.likelihood.origin), self._logged
        )
        lean = np.full(sketch.mean.shape, LEANS[0]) if lean is None else lean
        return self.covering(converter(sketch, lean), data)

    def _each_way(self, sketch: Sketch, data: Observations) -> Floats:
        return self._converted(sketch.rotations() if self._labels_matter else sketch, data)

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        view = self._view(data)
        sketch = random_sketch(view, len(self.leaves), self._spread(view), count, rng)
        return self._converted(sketch, data, rng.uniform(-1, 1, sketch.mean.shape) if self._leans else None)

    def estimates(self, data: Observations) -> Floats:
        view = self._view(data)
        if view.suspects is not None and self.distribution.causes:
            causes = [leaf.cause or 0 for leaf in self.leaves]
            return self._converted(by_cause(view, causes, self._spread(view)), data)
        sketch = slices(view, len(self.leaves), self._spread(view))
        if self._leans and len(self.leaves) == 1:
            return self._converted(sketch[np.zeros(len(LEANS), dtype=int)], data, LEANS[:, None])
        if len(self.leaves) > 1 and not self.distribution.competes:
            sketch = Sketch.join([sketch, *with_one_in_a_tail(sketch, view)])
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
        narrow = [last_failures(fewer[:1], view)] if self.distribution.competes else []
        if not all(leaf.exposed for leaf in self.leaves):
            narrow.append(spikes(fewer[:1], family.law, view))
        return {
            "warm": self._each_way(divided(fewer), data),
            "spike": self._each_way(Sketch.join(narrow), data),
        }

    def unseen(self, data: Observations) -> Floats | None:
        if len(self.leaves) < 2 or self.distribution.causes:
            return None
        view, places = self._view(data), []
        if data.census["right"]:
            share = 1e-9 if self.distribution.competes else data.census["right"] / data.units
            places.append((share, view.ends[-1] + view.span / 200, view.span / 4000))
        if data.truncated and not self.distribution.competes:
            outside = view.window[0].min() - view.span, view.window[1].max() + view.span
            places += [(100 * LEAST_SEEN, age, view.span / 20) for age in outside if np.isfinite(age)]
        sketches = [with_one_unseen(view, len(self.leaves), *each) for each in places]
        return self._each_way(Sketch.join(sketches), data) if sketches else None

    def covering(self, params: Floats, data: Observations) -> Floats:
        # A user's formula may underflow where ours would not, which has the same effect as an end of the support.
        bounded = [leaf for leaf in self.leaves if leaf.family.moving_end or not leaf.family.is_ours]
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


class PerturbedStarts(Starts):
    """The starts of the perturbed Weibull: a Weibull's, with a share of uniform values."""

    def __init__(self, parameters: Parameters, weibull: Starts, cutoff: float) -> None:
        self.parameters, self.weibull, self.cutoff = parameters, weibull, cutoff

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        weibull = self.weibull.random(data, count, rng)
        return self.parameters.pin(np.column_stack([weibull, rng.uniform(0.02, 0.9, count)]))

    def estimates(self, data: Observations) -> Floats:
        """phi starts at the share of values up to the cutoff, as in Naika and Pasha."""
        early = np.clip(data.count[data.upper <= self.cutoff].sum() / data.units, 0.02, 0.98)
        return self.parameters.pin(np.column_stack([self.weibull.estimates(data), [early]]))

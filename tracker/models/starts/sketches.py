"""Rough pictures of how the failures might divide among components, whatever their families."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from tracker.arrays import Floats, Rows
from tracker.data.observations import Observations
from tracker.models.families.laws import Law

# How many of the tightest runs to try, by the number of distinct values in the run.
SHORT_RUNS = {2: 28, 3: 12, 4: 6, 5: 5, 6: 5, 7: 4, 8: 4}
LONG_RUNS = 3
LAST_RUNS = (2, 3, 4, 6, 9, 14, 22)


@dataclass
class Sketch(Rows):
    """Arrays with a row per start and a column per component, on the axis of the data that they were made from."""

    mean: Floats
    deviation: Floats
    weight: Floats

    def with_one_more(self, mean: Floats, deviation: Floats, weight: Floats) -> "Sketch":
        pairs = ((self.mean, mean), (self.deviation, deviation), (self.weight, weight))
        return Sketch(*map(np.column_stack, pairs))

    def rotations(self) -> "Sketch":
        """Each component under each label in turn."""
        columns = (self.mean, self.deviation, self.weight)
        return Sketch.join(
            [
                Sketch(*(np.roll(each, shift, axis=1) for each in columns))
                for shift in range(self.mean.shape[1])
            ]
        )


def failure_values(data: Observations) -> tuple[Floats, Floats]:
    """Distinct stand-in values of the failures, in order, with their counts."""
    rows = ~data.kinds["right"] if data.failures else np.ones(len(data), dtype=bool)
    values, counts = data.midpoints[rows], data.count[rows].astype(float)
    if (values[1:] > values[:-1]).all():
        return values, counts
    values, where = np.unique(values, return_inverse=True)
    return values, np.bincount(where, counts).astype(float)


def moments(values: Floats, counts: Floats) -> tuple[float, float]:
    total = counts.sum()
    mean = (values * counts).sum() / total
    return float(mean), float(np.sqrt(((values - mean) ** 2 * counts).sum() / total))


def spread_of(data: Observations) -> float:
    """The standard deviation of all units, wide enough that none is out of a start's reach."""
    return max(moments(data.midpoints, data.count.astype(float))[1], data.span / 20)


def random(data: Observations, k: int, spread: float, count: int, rng: np.random.Generator) -> Sketch:
    """Means at random quantiles of the failures, and spreads from narrow to wider than the data."""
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


def with_one_late(data: Observations, k: int, share: float) -> Sketch:
    """The failures among all components but one, which is narrow and lies just beyond the last age seen."""
    rest = slices(data, k - 1, max(moments(*failure_values(data))[1], data.span / 20))
    rest.weight *= 1 - share
    step, each = data.span / 4000, np.ones(len(rest))
    return rest.with_one_more((data.ends[-1] + 20 * step) * each, step * each, share * each)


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

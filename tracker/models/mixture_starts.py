"""Starts for a location-scale mixture, made from the data."""

from itertools import combinations

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models import components
from tracker.models.components import Components
from tracker.models.laws import Law

# How many of the tightest runs to try, by the number of distinct values in the run.
SHORT_RUNS = {2: 28, 3: 12, 4: 6, 5: 5, 6: 5, 7: 4, 8: 4}
LONG_RUNS = 3


def failure_values(data: Observations) -> tuple[Floats, Floats]:
    """Distinct stand-in values of the failures, in order, with their counts."""
    rows = ~data.kinds["right"] if data.failures else np.ones(len(data), dtype=bool)
    values, where = np.unique(data.midpoints[rows], return_inverse=True)
    return values, np.bincount(where, data.count[rows]).astype(float)


def moments(values: Floats, counts: Floats) -> tuple[float, float]:
    mean = np.average(values, weights=counts)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=counts)))


def spread_of(data: Observations) -> float:
    """The standard deviation of all units, wide enough that none is out of a start's reach."""
    return max(moments(data.midpoints, data.count.astype(float))[1], data.span / 20)


def _matching(law: Law, mean: Floats, deviation: Floats, weight: Floats) -> Components:
    sigma = deviation / law.deviation
    return Components(mean - law.mean * sigma, sigma, weight / weight.sum(axis=1, keepdims=True))


def random(law: Law, data: Observations, k: int, count: int, rng: np.random.Generator) -> Components:
    """Means at random quantiles of the failures, and spreads from narrow to wider than the data."""
    values, counts = failure_values(data)
    position = (np.cumsum(counts) - counts / 2) / counts.sum()
    # One block of uniforms, so that a longer search begins with the starts of a shorter one.
    where, width, share = rng.random((count, 3, k)).transpose(1, 0, 2)
    narrowest = 0.1 if k > 1 else 0.4
    deviation = spread_of(data) * narrowest * (1.5 / narrowest) ** width
    return _matching(law, np.interp(where, position, values), deviation, 0.1 - np.log1p(-share))


def slices(law: Law, data: Observations, k: int) -> Components:
    """Moment estimates from consecutive slices of the failures, cut evenly or at the widest gaps."""
    values, counts = failure_values(data)
    spread = spread_of(data)
    if k == 1 or len(values) < k:
        mean = moments(values, counts)[0] + spread * (np.arange(k) - (k - 1) / 2)
        return _matching(law, mean[None], np.full((1, k), spread), np.ones((1, k)))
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
    return _matching(law, mean, np.maximum(deviation, spread / (4 * k)), weight)


def _with_one_more(parts: Components, loc: Floats, sigma: Floats, weight: Floats) -> Components:
    return Components(
        np.column_stack([parts.loc, loc]),
        np.column_stack([parts.sigma, sigma]),
        np.column_stack([parts.weight, weight]),
    )


def divided(law: Law, fewer: Components) -> Components:
    """Each component in turn gives part of its weight to a new one: beside it, within it or around it."""
    starts = []
    # The new component's offset and width, in the old one's standard deviations, and its share.
    divisions = [(-1, 0.6, 0.4), (1, 0.6, 0.4), (-2, 0.5, 0.1), (2, 0.5, 0.1), (0, 0.4, 0.3), (0, 2.5, 0.2)]
    for k in range(fewer.loc.shape[1]):
        for offset, width, share in divisions:
            old = fewer.copy()
            sigma = fewer.sigma[:, k]
            loc = fewer.loc[:, k] + sigma * (offset * law.deviation + law.mean * (1 - width))
            old.weight[:, k] *= 1 - share
            old.loc[:, k] -= sigma * offset * law.deviation * share
            starts.append(_with_one_more(old, loc, sigma * width, fewer.weight[:, k] * share))
    return Components.join(starts)


def spikes(law: Law, background: Components, data: Observations) -> Components:
    """A narrow component on each run of neighbouring values that the background explains worst."""
    values, counts = failure_values(data)
    below = components.cdf(law, background, values)[0] * data.units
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
    mean, deviation, weight = np.array(runs).reshape(-1, 3).T
    rest = background[np.zeros(len(runs), dtype=int)]
    rest.weight *= 1 - weight[:, None]
    sigma = deviation / law.deviation
    return _with_one_more(rest, mean - law.mean * sigma, sigma, weight)

"""Starts for the families with a threshold."""

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.families.family import Place
from tracker.models.parameters import Parameters
from tracker.models.starts.realising import OUT_OF_REACH
from tracker.models.starts.sketches import spread_of
from tracker.models.starts.starts import Starts
from tracker.models.structures.threshold import Threshold

# The logs to base 10 of the threshold's distance below the first failure, in standard deviations of the data.
LADDER = np.linspace(-4, 1.5, 12)


def _first_failure(data: Observations) -> float:
    return float(data.upper.min() if data.failures else data.ends[0])


class BentNormalStarts(Starts):
    """For each of many thresholds, the moments of the logs beyond it. They lie along the profile likelihood."""

    def _at(self, data: Observations, depth: Floats, widen: Floats | float = 1.0) -> Floats:
        first, spread = _first_failure(data), spread_of(data)
        threshold = first - spread * 10**depth
        rows = np.unique(np.linspace(0, len(data) - 1, 2000).astype(int))
        logs = np.log(np.maximum(data.midpoints[rows], first) - threshold[:, None])
        mu = np.average(logs, axis=1, weights=data.count[rows])
        sigma = np.sqrt(np.average((logs - mu[:, None]) ** 2, axis=1, weights=data.count[rows]))
        sigma = widen * np.maximum(sigma, np.maximum(np.ptp(logs, axis=1) / 8, 1e-3))
        return np.column_stack([threshold + np.exp(mu), sigma * np.exp(mu), sigma])

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        where, widen = rng.random((count, 2)).T
        return self._at(data, -2.5 + 3.5 * where, 2 ** (widen - 0.4))

    def estimates(self, data: Observations) -> Floats:
        return self._at(data, LADDER)


class FromBent(Starts):
    """The bent law's starts, with the fixed values put in and the others moved to suit them."""

    def __init__(self, family: Threshold, parameters: Parameters, bent: Starts) -> None:
        self.family, self.parameters, self.bent = family, parameters, bent

    def _edge(self, data: Observations) -> float:
        return float(data.ends[0 if self.family.side > 0 else -1])

    def _placed(self, bent: Floats, data: Observations) -> Floats:
        family, side, held = self.family, self.family.side, self.parameters.held
        params = self.parameters.pin(family.from_bent(bent))
        if not held.any():
            return params
        (middle, width, _), (loc, sigma) = bent.T, family.distance.place(params[:, :2])
        if not held[family.distance.centre_at]:
            loc = np.log(np.maximum(side * (middle - params[:, 2]), width) if held[2] else width / sigma)
        threshold = side * np.minimum(side * middle - np.exp(loc), side * self._edge(data) - width / 10)
        sigma = width / np.exp(loc)
        if held[2]:  # a fixed centre may then lie far from the data, and only the spread can reach them
            gap = np.abs(loc - np.log(np.maximum(side * (middle - params[:, 2]), width)))
            sigma = np.where(gap > OUT_OF_REACH * sigma, gap, sigma)
        own = family.distance.placed(Place(loc, sigma), loc)
        return self.parameters.pin(np.column_stack([*own, threshold]))

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self._placed(self.bent.random(data, count, rng), data)

    def estimates(self, data: Observations) -> Floats:
        return self._placed(self.bent.estimates(data), data)

    def covering(self, params: Floats, data: Observations) -> Floats:
        moved, side = params.copy(), self.family.side
        if not self.parameters.held[2]:
            margin = self.family.place(params).sigma / 100
            moved[:, 2] = side * np.minimum(side * params[:, 2], side * self._edge(data) - margin)
        return moved

"""Starts for the GEV and for the three-parameter families, whose support must be made to hold the data."""

from collections.abc import Callable

import numpy as np
from scipy.special import gamma

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.distribution import Place
from tracker.models.model import Model, Precursor, Starts
from tracker.models.parameters import Parameters
from tracker.models.sharp_families import ShiftedTail
from tracker.models.starts import OUT_OF_REACH, moments, spread_of
from tracker.models.threshold_families import Threshold

FIRST_K = 0.01  # where Hirose leaves the Gumbel estimate
K_LADDER = np.array([-0.6, -0.3, -0.1, 0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9])


class GevStarts(Starts):
    """The starts of the GEV. A law of maxima is treated as the law of minima of minus the variable.

    They follow Hirose, "Parameter estimation in the extreme-value distributions using the continuation method".
    """

    def __init__(
        self, parameters: Parameters, gumbel: Callable[[], Model], of_minima: bool, side: int = 0
    ) -> None:
        """`gumbel` makes the model at k = 0. `side` is the sign of k to which the starts keep, or 0 for either."""
        self.parameters, self.gumbel, self.of_minima, self.side = parameters, gumbel, of_minima, side
        # The parameters of the law of minima are these times the model's own.
        self._signs = np.ones(3) if of_minima else np.array([-1.0, 1.0, -1.0])

    def _minima(self, data: Observations) -> Observations:
        return data if self.of_minima else data.mirrored

    def by_moments(
        self, data: Observations, k: Floats, shift: Floats | float = 0, widen: Floats | float = 1
    ) -> Floats:
        """Return the moment estimates (Hirose's equation 6) at each k for minima, moved if need be to cover the data.

        `shift` moves the mean by so many standard deviations, and `widen` multiplies the scale.
        """
        view, parameters = self._minima(data), self.parameters
        if parameters.held[2]:
            k = np.full_like(k, parameters.fixed[parameters.names[2]] * self._signs[2])
        mean, deviation = moments(view.midpoints, view.count.astype(float))[0], spread_of(view)
        rough = np.where(np.abs(k) < FIRST_K, FIRST_K, k).clip(-0.3, 5)  # below -0.5 there is no variance
        scale = widen * np.abs(rough) * deviation / np.sqrt(gamma(1 + 2 * rough) - gamma(1 + rough) ** 2)
        loc = mean + shift * deviation + scale / rough * (1 - gamma(1 + rough))
        return self.covering(parameters.pin(np.column_stack([loc, scale, k]) * self._signs), data)

    def from_gumbel(self, maxima: Floats, k: float) -> Floats:
        """Extend the Gumbel's parameters to the GEV's, with this k for minima."""
        return np.column_stack([maxima, np.full(len(maxima), k * self._signs[2])])

    def covering(self, params: Floats, data: Observations) -> Floats:
        """Bring the data within the support by changing the first free parameter of scale, loc and k."""
        loc, scale, k = (params * self._signs).T.copy()
        ends = self._minima(data).ends
        edge = np.where(k > 0, ends[0], ends[-1])
        reach = k * (loc - edge) / 0.9  # the scale at which 1 + k z is 0.1 at the edge of the data
        short = reach > scale
        if not self.parameters.held[1]:
            scale[short] = reach[short]
        elif not self.parameters.held[0]:
            loc[short] = edge[short] + 0.9 * scale[short] / k[short]
        else:
            k[short] *= scale[short] / reach[short]
        return np.column_stack([loc, scale, k]) * self._signs

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        where, shift, widen = rng.random((count, 3)).T
        low, high = {0: (-0.6, 0.9), 1: (FIRST_K, 0.9), -1: (-0.7, -FIRST_K)}[self.side]
        return self.by_moments(data, low + where * (high - low), shift - 0.5, 2 ** (1.5 * widen - 0.5))

    def estimates(self, data: Observations) -> Floats:
        return self.by_moments(
            data, K_LADDER[:1] if self.parameters.held[2] else K_LADDER[K_LADDER * self.side >= 0]
        )

    def precursor(self, data: Observations) -> Precursor:
        return Precursor(self.gumbel(), data)

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        warm = self.from_gumbel(maxima, FIRST_K * (self.side or 1))
        return {"warm": self.covering(self.parameters.pin(warm), data)}


def free_gev_starts(model: Model) -> GevStarts | None:
    """Return the starts that Hirose's solvers need to move along k; None unless this is a GEV with nothing fixed."""
    return model.starts if isinstance(model.starts, GevStarts) and not model.parameters.fixed else None


# The logs to base 10 of the threshold's distance below the first failure, in standard deviations of the data.
THRESHOLD_LADDER = np.linspace(-4, 1.5, 12)


def _first_failure(data: Observations) -> float:
    return float(data.upper.min() if data.failures else data.ends[0])


class BentNormalStarts(Starts):
    """The starts of the bent normal law, which lie along the profile likelihood of the three-parameter lognormal.

    For each of many thresholds, a start takes the moments of the logs of the distances beyond it.
    """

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
        return self._at(data, THRESHOLD_LADDER)


class ThresholdStarts(Starts):
    """The starts of a three-parameter family: its bent law's, with the free values moved to suit the fixed ones."""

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


class ShiftedTailStarts(Starts):
    """The starts of a `ShiftedTail`, with the threshold at many distances from the data."""

    def __init__(self, family: ShiftedTail, parameters: Parameters) -> None:
        self.family, self.parameters = family, parameters

    def _at(self, data: Observations, depth: Floats) -> Floats:
        place = Place(np.full(len(depth), self.family.nearest(data)), spread_of(data) * 10**depth)
        return self.parameters.pin(np.column_stack(self.family.placed(place, depth)))

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self._at(data, rng.uniform(-2, 1.5, count))

    def estimates(self, data: Observations) -> Floats:
        return self._at(data, np.array([-2.0, -0.5, 1.0]))

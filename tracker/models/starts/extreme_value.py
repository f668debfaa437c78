"""Starts for the GEV, as in Hirose, "Parameter estimation in the extreme-value distributions using the
continuation method". A law of maxima is treated as that of minima of minus the variable."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import gamma

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.parameters import Parameters
from tracker.models.starts.sketches import moments, spread_of
from tracker.models.starts.starts import Precursor, Starts

if TYPE_CHECKING:
    from tracker.models.model import Model

FIRST_K = 0.01  # where Hirose leaves the Gumbel estimate
LADDER = np.array([-0.6, -0.3, -0.1, 0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9])


class GevStarts(Starts):
    def __init__(
        self, parameters: Parameters, gumbel: Callable[[], "Model"], of_minima: bool, side: int = 0
    ) -> None:
        """`side` is the sign of k to which the starts keep, if any."""
        self.parameters, self.gumbel, self.of_minima, self.side = parameters, gumbel, of_minima, side
        # The parameters of the law of minima are these times the model's own.
        self._signs = np.ones(3) if of_minima else np.array([-1.0, 1.0, -1.0])

    def _minima(self, data: Observations) -> Observations:
        return data if self.of_minima else data.mirrored

    def by_moments(
        self, data: Observations, k: Floats, shift: Floats | float = 0, widen: Floats | float = 1
    ) -> Floats:
        """Hirose's equation 6 at each k for minima, then moved where need be so that it covers the data."""
        view, parameters = self._minima(data), self.parameters
        if parameters.held[2]:
            k = np.full_like(k, parameters.fixed[parameters.names[2]] * self._signs[2])
        mean, deviation = moments(view.midpoints, view.count.astype(float))[0], spread_of(view)
        rough = np.where(np.abs(k) < FIRST_K, FIRST_K, k).clip(-0.3, 5)  # below -0.5 there is no variance
        scale = widen * np.abs(rough) * deviation / np.sqrt(gamma(1 + 2 * rough) - gamma(1 + rough) ** 2)
        loc = mean + shift * deviation + scale / rough * (1 - gamma(1 + rough))
        return self.covering(parameters.pin(np.column_stack([loc, scale, k]) * self._signs), data)

    def from_gumbel(self, maxima: Floats, k: float) -> Floats:
        """The Gumbel's parameters, with this k for minima."""
        return np.column_stack([maxima, np.full(len(maxima), k * self._signs[2])])

    def covering(self, params: Floats, data: Observations) -> Floats:
        """One free parameter is changed."""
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
            data, LADDER[:1] if self.parameters.held[2] else LADDER[LADDER * self.side >= 0]
        )

    def precursor(self, data: Observations) -> Precursor:
        return Precursor(self.gumbel(), data)

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        warm = self.from_gumbel(maxima, FIRST_K * (self.side or 1))
        return {"warm": self.covering(self.parameters.pin(warm), data)}

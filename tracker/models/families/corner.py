"""The shape 1 corner of the GEV and the three-parameter Weibull: an exponential distance from a threshold.

Its likelihood rises until the threshold meets the nearest failure, so it has an edge there and no root.
"""

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.families.family import Family, Limits, Place
from tracker.models.families.laws import SmallestExtreme
from tracker.models.jets import CERTAIN, Jet, Jets, Values
from tracker.models.parameter import Parameter


class Corner(Family):
    name = label = "corner"
    parameters = (Parameter("scale", "positive"), Parameter("threshold", "real"))
    law = SmallestExtreme()
    logged = False
    width = "scale"
    moving_end = True

    def __init__(self, side: int) -> None:
        """`side` is 1 if the values lie above the threshold, and -1 if below."""
        self.side = side

    def _log_beyond(self, params: Jets, x: Floats) -> Jet:
        return (params[1] - x) * self.side / params[0]

    def _log_within(self, params: Jets, x: Floats) -> Jet:
        return jets.log_difference(CERTAIN, self._log_beyond(params, x))

    def log_density(self, params: Jets, x: Floats) -> Jet:
        return self._log_beyond(params, x) - jets.log(params[0])

    def log_cdf(self, params: Jets, x: Floats) -> Jet:
        return self._log_within(params, x) if self.side > 0 else self._log_beyond(params, x)

    def log_sf(self, params: Jets, x: Floats) -> Jet:
        return self._log_beyond(params, x) if self.side > 0 else self._log_within(params, x)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        return params[1].value + params[0].value * (-np.log1p(-q) if self.side > 0 else np.log(q))

    def support(self, params: Jets) -> tuple[Values, Values]:
        return (params[1].value, np.inf) if self.side > 0 else (-np.inf, params[1].value)

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        return [2 * place.sigma, place.loc - 3 * self.side * place.sigma]

    def scales(self, params: Floats) -> Floats:
        return params[:, [0, 0]]

    def limits(self, data: Observations) -> Limits:
        exact = data.lower[data.kinds["exact"]] * self.side
        if not exact.size:
            return {}
        end = self.side * (exact.min() - max(1e-10 * data.span, 4 * np.spacing(abs(exact.min()))))
        return {"threshold": (-np.inf, end) if self.side > 0 else (end, np.inf)}

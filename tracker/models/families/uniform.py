"""The uniform distribution from 0 to a known end. It has no parameter, and serves only as a component."""

import numpy as np

from tracker.arrays import Floats
from tracker.models.families.family import Family, Place
from tracker.models.families.laws import SmallestExtreme
from tracker.models.jets import Jet, Jets


class Uniform(Family):
    name = label = "uniform"
    parameters = ()
    law = SmallestExtreme()
    logged = True
    width = None

    def __init__(self, end: float) -> None:
        self.end = end

    def log_density(self, params: Jets, x: Floats) -> Jet:
        return Jet(np.full(x.shape, -np.log(self.end)))

    def log_cdf(self, params: Jets, x: Floats) -> Jet:
        return Jet(np.log(x / self.end))

    def log_sf(self, params: Jets, x: Floats) -> Jet:
        return Jet(np.log1p(-x / self.end))

    def quantile(self, params: Jets, q: Floats) -> Floats:
        return q * self.end

    def support(self, params: Jets) -> tuple[float, float]:
        return 0.0, np.nextafter(self.end, np.inf)  # the end itself belongs to it

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        return []

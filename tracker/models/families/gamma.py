"""The gamma family, whose density is proportional to x^(shape - 1) exp(-x / scale)."""

import numpy as np
from scipy.special import digamma, zeta

from tracker.arrays import Floats
from tracker.models import jets
from tracker.models.families.family import Place
from tracker.models.families.gen_gamma import LogGammaFamily
from tracker.models.jets import Jets
from tracker.models.parameter import Parameter


class Gamma(LogGammaFamily):
    name = label = "gamma"
    parameters = (Parameter("shape", "positive"), Parameter("scale", "positive"))
    width = "shape"
    mixes = True

    def prentice(self, params: Jets) -> Jets:
        shape, scale = params
        q = shape**-0.5
        return jets.log(shape) + jets.log(scale), q, q

    def place(self, params: Floats) -> Place:
        """The mean and the standard deviation of log x."""
        shape, scale = params.T
        return Place(digamma(shape) + np.log(scale), np.sqrt(zeta(2, np.abs(shape))))

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        variance = place.sigma**2  # which is nearly 1 / shape + 1 / shape^2
        shape = (1 + np.sqrt(1 + 4 * variance)) / (2 * variance)
        return [shape, np.exp(place.loc - digamma(shape))]

    def scales(self, params: Floats) -> Floats:
        """A huge shape pins its product with the scale so finely that rounding would hide the root."""
        shape, scale = params.T
        finer = np.sqrt(np.minimum(1e6 / shape, 1.0))
        return np.column_stack([shape, scale / np.minimum(shape, 1.0)]) * finer[:, None]

"""The Birnbaum-Saunders family, of fatigue lives: F(x) = Phi((sqrt(x / scale) - sqrt(scale / x)) / shape).

From Birnbaum and Saunders, "A new family of life distributions".
"""

import numpy as np
from scipy.special import ndtri

from tracker.arrays import Floats, Mask
from tracker.models import jets
from tracker.models.families.family import Place, Transformed
from tracker.models.families.laws import Gaussian
from tracker.models.jets import Jet, Jets
from tracker.models.parameter import Parameter

QUARTILE = ndtri(0.75)


def _half_log_ratio(scale: Jet, x: Floats) -> Jet:
    """The log of sqrt(x / scale), in which the formula is 2 sinh(.) / shape."""
    return (np.log(x) - jets.log(scale)) / 2


class BirnbaumSaunders(Transformed):
    name = "birnbaum-saunders"
    label = "Birnbaum-Saunders"
    parameters = (Parameter("shape", "positive"), Parameter("scale", "positive"))
    law = Gaussian()
    logged = True
    width = "shape"
    mixes = True

    def standardised(self, params: Jets, x: Floats) -> Jet:
        shape, scale = params
        half = _half_log_ratio(scale, x)
        sinh = np.sinh(half.value)
        return half.through(sinh, lambda: (np.cosh(half.value), sinh)) * 2 / shape

    def log_slope(self, params: Jets, x: Floats, z: Jet) -> Jet:
        shape, scale = params
        half = _half_log_ratio(scale, x)
        return jets.log_sum([half, -half]) - jets.log(shape) - np.log(2 * x)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        shape, scale = (each.value for each in params)
        return scale * np.exp(2 * np.arcsinh(shape * self.law.quantile(q) / 2))

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        """It shares its quartiles with the lognormal of that place."""
        return [2 * np.sinh(place.sigma * QUARTILE / 2) / QUARTILE, np.exp(place.loc)]

    def scales(self, params: Floats) -> Floats:
        shape, scale = params.T
        return np.column_stack([shape, scale * np.minimum(shape, 1.0)])

    def at_a_limit(self, params: Floats) -> Mask:
        """As the shape grows, half of the units come to fail at once, or never."""
        return params[:, 0] > 1e4

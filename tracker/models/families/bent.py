"""A law on a bent axis: F(x) = G(log(1 + k u) / k), with u = (x - loc) / scale. It is smooth through k = 0.

With the smallest extreme law for G this is equation 3 of Hirose, "Parameter estimation in the extreme-value
distributions using the continuation method".
"""

import numpy as np
from scipy.special import exprel

from tracker.arrays import Floats, Mask
from tracker.models import jets
from tracker.models.families.family import Place, Transformed
from tracker.models.families.laws import Gaussian
from tracker.models.jets import Jet, Jets
from tracker.models.parameter import Parameter

K_SCALE = 0.25


def _log1p_ratio(u: Floats) -> tuple[Floats, Floats, Floats]:
    value, inverse = np.log1p(u) / u, 1 / (1 + u)
    slope = (inverse - value) / u
    return value, slope, (-inverse * inverse - 2 * slope) / u


log1p_ratio = jets.Smooth(_log1p_ratio, (-1.0) ** np.arange(13) / np.arange(1, 14), 0.02)  # log(1 + u) / u


class Bent(Transformed):
    parameters = (Parameter("loc", "real"), Parameter("scale", "positive"), Parameter("k", "real"))
    logged = False
    width = "scale"
    leans = True
    moving_end = True
    pole_side = 1  # the density has a pole at the end of the support where k times this is 1 or more
    corner_room = 1e-4  # 1 + k u at a failure, below which a path toward that pole will not come back

    def standardised(self, params: Jets, x: Floats) -> Jet:
        loc, scale, k = params
        u = (x - loc) / scale
        return u * log1p_ratio(k * u)

    def log_slope(self, params: Jets, x: Floats, z: Jet) -> Jet:
        _, scale, k = params
        return -(k * z + jets.log(scale))

    def quantile(self, params: Jets, q: Floats) -> Floats:
        loc, scale, k = (each.value for each in params)
        z = self.law.quantile(q)
        return loc + scale * z * exprel(k * z)

    def support(self, params: Jets) -> tuple[Floats, Floats]:
        loc, scale, k = (each.value for each in params)
        end = loc - scale / k
        return np.where(k > 0, end, -np.inf), np.where(k < 0, end, np.inf)

    def place(self, params: Floats) -> Place:
        return Place(params[:, 0], params[:, 1])

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        return [*place, K_SCALE * lean]

    def scales(self, params: Floats) -> Floats:
        return np.column_stack([params[:, 1], params[:, 1], np.full(len(params), K_SCALE)])

    def at_a_limit(self, params: Floats) -> Mask:
        return np.abs(params[:, 2]) > 50

    def corner(self, params: Floats) -> tuple[Floats, Floats]:
        loc, scale, k = params.T
        reach = np.where(k * self.pole_side >= 1, scale / k, np.nan)
        return loc - reach, loc - reach * (1 - self.corner_room)


class BentNormal(Bent):
    """The three-parameter lognormal for k > 0, the normal at 0, and the mirror image of the first beyond."""

    name = "bent-normal"
    label = "three-parameter lognormal"
    law = Gaussian()
    corner_room = 1e-9  # a true maximum can lie much nearer to the first failure than a Weibull's does

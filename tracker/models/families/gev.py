"""The generalized extreme-value families: of minima with Hirose's k, and of maxima with Coles's xi."""

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.data.observations import Observations
from tracker.models.families.bent import Bent
from tracker.models.families.family import SHORT_OF_POLE, Limits, has_pole
from tracker.models.families.gumbel import Gumbel, GumbelMax, GumbelMin
from tracker.models.parameter import Parameter


class Gev(Bent):
    label = "GEV"
    gumbel: Gumbel  # the family at k = 0

    def limits(self, data: Observations) -> Limits:
        ends = (-np.inf, SHORT_OF_POLE) if self.pole_side > 0 else (-SHORT_OF_POLE, np.inf)
        return {self.parameters[2].stem: ends} if has_pole(data, self.pole_side) else {}

    def irregularity(self, params: Floats, held: Mask) -> str | None:
        if params[2] * self.pole_side < 0.5:
            return None
        fact = "k is 0.5 or more" if self.pole_side > 0 else "xi is -0.5 or less"
        return f"{fact}, where large-sample theory fails"


class GevMin(Gev):
    name = "gev-min"
    gumbel = GumbelMin()
    law = gumbel.law


class GevMax(Gev):
    """Minus the variable has the law for minima, with k = -xi."""

    name = "gev-max"
    parameters = (*Bent.parameters[:2], Parameter("xi", "real"))
    gumbel = GumbelMax()
    law = gumbel.law
    pole_side = -1

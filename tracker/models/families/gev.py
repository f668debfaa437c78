"""The generalized extreme-value families: of minima with Hirose's k, and of maxima with Coles's xi."""

from tracker.arrays import Floats, Mask
from tracker.models.families.bent import Bent
from tracker.models.families.gumbel import Gumbel, GumbelMax, GumbelMin
from tracker.models.parameter import Parameter


class Gev(Bent):
    label = "GEV"
    gumbel: Gumbel  # the family at k = 0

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

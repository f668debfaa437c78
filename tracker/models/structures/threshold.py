"""A family of positive values that is measured from an unknown threshold (Hirose 1994, equations 1, 2 and 5).

Each is one side of a bent law: k = side * sigma, that law's scale is sigma * exp(loc), and its loc is
threshold + side * exp(loc). In their own parameters the likelihood is a long ridge toward k = 0, so the
search works in the bent law's.
"""

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.families.bent import Bent, BentNormal
from tracker.models.families.family import SHORT_OF_POLE, Family, Limits, Paper, Place, Transformed, has_pole
from tracker.models.families.gev import GevMin
from tracker.models.families.gumbel import GumbelMin
from tracker.models.families.location_scale import LocationScale
from tracker.models.families.lognormal import Lognormal
from tracker.models.families.normal import Normal
from tracker.models.families.weibull import Weibull
from tracker.models.jets import Jet, Jets, Values
from tracker.models.parameter import Parameter

THRESHOLD = Parameter("threshold", "real")
STRAIGHT = 1e-4  # a sigma that is as good as 0


class Threshold(Transformed):
    logged = False
    leans = True
    moving_end = True
    side = 1  # 1 if the values lie above the threshold, and -1 if below
    distance: LocationScale  # the family of their distance from it
    bent: Bent
    straight: Family  # the bent law at k = 0

    def __init__(self) -> None:
        self.parameters = (*self.distance.parameters, THRESHOLD)
        self.law, self.width = self.distance.law, self.distance.width

    def standardised(self, params: Jets, x: Floats) -> Jet:
        loc, sigma = self.distance.located(params[:2])
        return (jets.log((x - params[2]) * self.side) - loc) * (self.side / sigma)

    def log_slope(self, params: Jets, x: Floats, z: Jet) -> Jet:
        return -jets.log((x - params[2]) * (self.distance.located(params[:2])[1] * self.side))

    def quantile(self, params: Jets, q: Floats) -> Floats:
        return self.bent.quantile(self.to_bent(params), q)

    def support(self, params: Jets) -> tuple[Values, Values]:
        return (params[2].value, np.inf) if self.side > 0 else (-np.inf, params[2].value)

    def to_bent(self, params: Jets) -> Jets:
        loc, sigma = self.distance.located(params[:2])
        reach = jets.exp(loc)
        return params[2] + reach * self.side, reach * sigma, sigma * self.side

    def as_bent(self, params: Floats) -> Floats:
        return np.hstack([each.value for each in self.to_bent(jets.constants(params))])

    def from_bent(self, bent: Floats) -> Floats:
        """Beyond k = 0, the parameters that must be positive come out negative."""
        loc, scale, k = bent.T
        own = np.column_stack(self.distance.placed(Place(np.log(np.abs(scale / k)), np.abs(k)), k))
        own[:, [each.domain == "positive" for each in self.distance.parameters]] *= np.sign(k * self.side)[
            :, None
        ]
        return np.column_stack([own, loc - scale / k])

    def place(self, params: Floats) -> Place:
        return self.bent.place(self.as_bent(params))

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        return list(self.from_bent(np.column_stack([*place, self.side * (0.25 + 0.2 * lean)])).T)

    def scales(self, params: Floats) -> Floats:
        return np.column_stack([self.distance.scales(params[:, :2]), self.place(params).sigma])

    def paper(self, positive_data: bool) -> Paper:
        return Paper(self.law, positive_data and self.side > 0)

    def at_a_limit(self, params: Floats) -> Mask:
        return self.distance.place(params[:, :2]).sigma < STRAIGHT

    def corner(self, params: Floats) -> tuple[Floats, Floats]:
        return self.bent.corner(self.as_bent(params))


class Weibull3(Threshold):
    name = "weibull3"
    label = "three-parameter Weibull"
    distance, bent, straight = Weibull(), GevMin(), GumbelMin()

    def limits(self, data: Observations) -> Limits:
        return {"shape": (1 / SHORT_OF_POLE, np.inf)} if has_pole(data, 1) else {}

    def irregularity(self, params: Floats, held: Mask) -> str | None:
        regular = params[0] > 2 or held[2]
        return None if regular else "the shape is 2 or less, where large-sample theory fails"


class Frechet3(Threshold):
    name = "frechet3"
    label = "Fr\u00e9chet"
    distance, bent, straight = Weibull(), GevMin(), GumbelMin()
    side = -1


class Lognormal3(Threshold):
    name = "lognormal3"
    label = "three-parameter lognormal"
    distance, bent, straight = Lognormal(), BentNormal(), Normal()

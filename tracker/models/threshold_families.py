"""The families whose support ends at a point that depends on their parameters.

These are the generalized extreme-value (GEV) families, the generalized Pareto, and the three-parameter Weibull,
Frechet and lognormal. Where the density has a pole at that end, the likelihood grows without bound as the end
meets a failure. The shape at which the pole first appears is called the corner.
"""

import numpy as np
from scipy.special import exprel

from tracker.arrays import Floats, Mask
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.distribution import (
    SHORT_OF_POLE,
    Family,
    LimitLaw,
    Limits,
    Paper,
    Place,
    Transformed,
    runs_to_pole,
)
from tracker.models.families import Gumbel, GumbelMax, GumbelMin, LocationScale, Lognormal, Normal, Weibull
from tracker.models.jets import Jet, Jets, Values
from tracker.models.laws import Gaussian, SmallestExtreme
from tracker.models.sharp_families import Corner, PowerTail, ShiftedTail
from tracker.models.vocabulary import (
    AFTER_WINDOW,
    BEFORE_ENTRY,
    CORNER,
    LIMIT,
    PARETO_AFTER_WINDOW,
    POWER_BEFORE_ENTRY,
    UNIFORM,
    Parameter,
)

K_SCALE = 0.25


def _log1p_ratio(u: Floats) -> tuple[Floats, Floats, Floats]:
    value, inverse = np.log1p(u) / u, 1 / (1 + u)
    slope = (inverse - value) / u
    return value, slope, (-inverse * inverse - 2 * slope) / u


log1p_ratio = jets.Smooth(_log1p_ratio, (-1.0) ** np.arange(13) / np.arange(1, 14), 0.02)  # log(1 + u) / u


def _far_tails(side: int) -> list[LimitLaw]:
    """The two tails to which truncation can reduce a law that lies above (1) or below (-1) a threshold."""
    kinds = (BEFORE_ENTRY, AFTER_WINDOW) if side > 0 else (PARETO_AFTER_WINDOW, POWER_BEFORE_ENTRY)
    tails = ShiftedTail(side, 1), ShiftedTail(side, -1)
    return [
        LimitLaw(kind, tail, fix=tail.far_scale, exists=tail.is_all_seen, keeps=["threshold"])
        for kind, tail in zip(kinds, tails, strict=True)
    ]


class Bent(Transformed):
    """A law on a bent axis: F(x) = G(log(1 + k u) / k), with u = (x - loc) / scale. It is smooth through k = 0.

    With the smallest extreme law for G this is equation 3 of Hirose, "Parameter estimation in the extreme-value
    distributions using the continuation method".
    """

    parameters = (Parameter("loc", "real"), Parameter("scale", "positive"), Parameter("k", "real"))
    logged = False
    width = "scale"
    leans = True
    moving_end = True
    keeps_interior_maximum = True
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

    def scales_on(self, params: Floats, data: Observations) -> Floats:
        scales = self.scales(params)
        scales[:, 0] = self.width_where_seen(params, data)
        return scales

    def width_where_seen(self, params: Floats, data: Observations) -> Floats:
        """Return the scale, or the greater width of a heavy tail where truncation shows only that tail."""
        if not data.truncated:
            return params[:, 1]
        loc, scale, k = params.T
        nearest = loc.clip(data.window[0].min(), data.window[1].max())
        return np.maximum(scale, scale + k * (nearest - loc))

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


class Gev(Bent):
    """What the generalized extreme-value families of minima and of maxima share."""

    label = "GEV"
    gumbel: Gumbel  # the family at k = 0

    @property
    def limit_laws(self) -> list[LimitLaw]:
        corner = LimitLaw(CORNER, Corner(self.pole_side), {self.parameters[2].stem: float(self.pole_side)})
        return [corner, *_far_tails(1), *_far_tails(-1)]

    def with_pole_at(self, ends: Floats, span: float) -> Floats:
        each = np.ones(len(ends))
        return np.column_stack([ends + self.pole_side * span, 2 * span * each, 2.0 * self.pole_side * each])

    def limits(self, data: Observations) -> Limits:
        ends = (-np.inf, SHORT_OF_POLE) if self.pole_side > 0 else (-SHORT_OF_POLE, np.inf)
        return {self.parameters[2].stem: ends} if runs_to_pole(data, self.pole_side) else {}

    def irregularity(self, params: Floats, held: Mask) -> str | None:
        if params[2] * self.pole_side < 0.5:
            return None
        fact = "k is 0.5 or more" if self.pole_side > 0 else "xi is -0.5 or less"
        return f"{fact}, where large-sample theory fails"


class GevMin(Gev):
    """The generalized extreme-value family of minima, with Hirose's k."""

    name = "gev-min"
    gumbel = GumbelMin()
    law = gumbel.law


class GevMax(Gev):
    """The generalized extreme-value family of maxima, with Coles's xi. Minus the variable is `GevMin`, with k = -xi."""

    name = "gev-max"
    parameters = (*Bent.parameters[:2], Parameter("xi", "real"))
    gumbel = GumbelMax()
    law = gumbel.law
    pole_side = -1


class GenPareto(Transformed):
    """The generalized Pareto family, of excesses over a threshold: F(x) = 1 - (1 + xi x / scale)^(-1 / xi)."""

    name = "gen-pareto"
    label = "generalized Pareto"
    parameters = (Parameter("scale", "positive"), Parameter("xi", "real"))
    law = SmallestExtreme()  # of the log of the cumulative hazard
    logged = True
    width = None
    leans = True
    moving_end = True
    pole_side = -1

    def standardised(self, params: Jets, x: Floats) -> Jet:
        scale, xi = params
        return np.log(x) - jets.log(scale) + jets.log(log1p_ratio(xi / scale * x))

    def log_slope(self, params: Jets, x: Floats, z: Jet) -> Jet:
        scale, xi = params
        return -(jets.log(scale + xi * x) + z)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        scale, xi = (each.value for each in params)
        hazard = -np.log1p(-q)
        return scale * hazard * exprel(xi * hazard)

    def support(self, params: Jets) -> tuple[float, Floats]:
        scale, xi = (each.value for each in params)
        return 0.0, np.where(xi < 0, -scale / xi, np.inf)

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        """Its spread on a log axis hardly varies, so a wider place is met by a larger scale."""
        return [np.exp(place.loc) * np.maximum(place.sigma, 1.0), 0.85 * lean]

    def scales(self, params: Floats) -> Floats:
        return np.column_stack([params[:, 0], K_SCALE * np.maximum(params[:, 1], 1.0)])

    @property
    def limit_laws(self) -> list[LimitLaw]:
        return [LimitLaw(UNIFORM, PowerTail(-1), {"xi": -1.0}, fix={"shape": 1.0})]

    def at_a_limit(self, params: Floats) -> Mask:
        return np.abs(params[:, 1]) > 1e3

    def corner(self, params: Floats) -> tuple[Floats, Floats]:
        scale, xi = params.T
        end = np.where(xi <= -1, -scale / xi, np.nan)
        return end, end * (1 - Bent.corner_room)

    def with_pole_at(self, ends: Floats, span: float) -> Floats:
        return np.column_stack([2 * ends, np.full(len(ends), -2.0)])

    def limits(self, data: Observations) -> Limits:
        return {"xi": (-SHORT_OF_POLE, np.inf)} if runs_to_pole(data, -1) else {}

    def irregularity(self, params: Floats, held: Mask) -> str | None:
        return None if params[1] > -0.5 else "xi is -0.5 or less, where large-sample theory fails"


THRESHOLD = Parameter("threshold", "real")
SKEWED = 2.5  # a sigma from which the three-parameter lognormal is solved in its own parameters
STRAIGHT = 1e-4  # a sigma that is as good as 0


class Threshold(Transformed):
    """A family of positive values that is measured from an unknown threshold (Hirose 1994, equations 1, 2 and 5).

    Each such family is one side of a bent law: k = side * sigma, that law's scale is sigma * exp(loc), and its
    loc is threshold + side * exp(loc). In the family's own parameters the likelihood is a long ridge toward k =
    0, so the search works in the bent law's.
    """

    logged = False
    leans = True
    moving_end = True
    keeps_interior_maximum = True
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

    def is_easier_bent(self, data: Observations) -> bool:
        """Whether the likelihood of these data is easier to climb in the bent law's parameters."""
        return True

    def to_bent(self, params: Jets) -> Jets:
        """Convert the family's parameters to the bent law's."""
        loc, sigma = self.distance.located(params[:2])
        reach = jets.exp(loc)
        return params[2] + reach * self.side, reach * sigma, sigma * self.side

    def as_bent(self, params: Floats) -> Floats:
        """`to_bent` for plain arrays."""
        return np.hstack([each.value for each in self.to_bent(jets.constants(params))])

    def from_bent(self, bent: Floats) -> Floats:
        """Convert the bent law's parameters to the family's. Beyond k = 0, the positive ones come out negative."""
        loc, scale, k = bent.T
        own = np.column_stack(self.distance.placed(Place(np.log(np.abs(scale / k)), np.abs(k)), k))
        positive = [each.domain == "positive" for each in self.distance.parameters]
        own[:, positive] *= np.sign(k * self.side)[:, None]
        return np.column_stack([own, loc - scale / k])

    def place(self, params: Floats) -> Place:
        return self.bent.place(self.as_bent(params))

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        return list(self.from_bent(np.column_stack([*place, self.side * (0.25 + 0.2 * lean)])).T)

    def scales(self, params: Floats) -> Floats:
        return np.column_stack([self.distance.scales(params[:, :2]), self.place(params).sigma])

    def scales_on(self, params: Floats, data: Observations) -> Floats:
        scales = self.scales(params)
        scales[:, 2] = self.bent.width_where_seen(self.as_bent(params), data)
        return scales

    def paper(self, positive_data: bool) -> Paper:
        return Paper(self.law, positive_data and self.side > 0)

    @property
    def limit_laws(self) -> list[LimitLaw]:
        return [LimitLaw(LIMIT, self.straight), *_far_tails(self.side)]

    def at_a_limit(self, params: Floats) -> Mask:
        return self.distance.place(params[:, :2]).sigma < STRAIGHT

    def corner(self, params: Floats) -> tuple[Floats, Floats]:
        return self.bent.corner(self.as_bent(params))


class Weibull3(Threshold):
    """The three-parameter Weibull: x - threshold has a Weibull distribution."""

    name = "weibull3"
    label = "three-parameter Weibull"
    distance, bent, straight = Weibull(), GevMin(), GumbelMin()

    @property
    def limit_laws(self) -> list[LimitLaw]:
        return [*super().limit_laws, LimitLaw(CORNER, Corner(1), {"shape": 1.0})]

    def limits(self, data: Observations) -> Limits:
        return {"shape": (1 / SHORT_OF_POLE, np.inf)} if runs_to_pole(data, 1) else {}

    def irregularity(self, params: Floats, held: Mask) -> str | None:
        regular = params[0] > 2 or held[2]
        return None if regular else "the shape is 2 or less, where large-sample theory fails"


class Frechet3(Threshold):
    """The Frechet family of minima: 1 / (threshold - x) has a Weibull distribution, whose scale is 1 / scale."""

    name = "frechet3"
    label = "Fr\u00e9chet"
    distance, bent, straight = Weibull(), GevMin(), GumbelMin()
    side = -1


class Lognormal3(Threshold):
    """The three-parameter lognormal: x - threshold has a lognormal distribution."""

    name = "lognormal3"
    label = "three-parameter lognormal"
    distance, bent, straight = Lognormal(), BentNormal(), Normal()

    def is_easier_bent(self, data: Observations) -> bool:
        """With a large sigma the threshold lies so near the first failure that the bent law's parameters lose it."""
        beyond = data.lower[data.kinds["exact"] & (data.lower > data.upper.min())] - data.upper.min()
        return len(beyond) < 2 or bool(np.log(beyond).std() < SKEWED)

    def scales_on(self, params: Floats, data: Observations) -> Floats:
        scales = super().scales_on(params, data)
        if not self.is_easier_bent(data):
            scales[:, 2] = np.minimum(scales[:, 2], np.abs(data.upper.min() - params[:, 2]))
        return scales

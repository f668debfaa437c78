"""The families whose support is fixed: all positive values, or the whole line.

Most are location-scale families, which only declare their law and their parameters. The families whose support
moves with their parameters are in `threshold_families.py`.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import digamma, ndtri, zeta

from tracker.arrays import Floats, Mask
from tracker.data.observations import Observations
from tracker.models import jets, laws
from tracker.models.distribution import Family, LimitLaw, Place, Transformed
from tracker.models.jets import Jet, Jets
from tracker.models.laws import Gaussian, LargestExtreme, Law, Logistic, SmallestExtreme
from tracker.models.sharp_families import PowerTail
from tracker.models.vocabulary import AFTER_WINDOW, BEFORE_ENTRY, PARETO, POWER, Parameter


def _all_entered_late(data: Observations) -> bool:
    return data.entry is not None and bool(data.entry.min() > 0)


def _all_windows_end(data: Observations) -> bool:
    return data.truncated_at is not None and bool(np.isfinite(data.truncated_at).all())


class LocationScale(Transformed):
    """A family in which a value, or its log, is loc + sigma * z, where z has a standard law."""

    centre: str  # the parameter that is loc or, if it must be positive, exp(loc)
    sharpens = False  # whether `width` is 1 / sigma, as a Weibull's shape is, and not sigma

    @cached_property
    def centre_at(self) -> int:
        """The column of the parameter that sets loc."""
        return [parameter.stem for parameter in self.parameters].index(self.centre)

    @cached_property
    def width_at(self) -> int | None:
        """The column of the parameter that sets sigma; None where sigma is always 1."""
        return None if self.width is None else 1 - self.centre_at

    @cached_property
    def centre_is_logged(self) -> bool:
        """Whether loc is the log of its parameter."""
        return self.parameters[self.centre_at].domain == "positive"

    def is_concave(self, data: Observations) -> bool:
        """Our laws have log-concave densities, so every row's log chance is concave in loc / sigma and 1 / sigma.

        See Pratt, "Concavity of the log likelihood".
        """
        return True

    @property
    def limit_laws(self) -> list[LimitLaw]:
        """Truncation can hide all but a far tail, and on a log axis each of our laws has tails that tend to a line."""
        if not (self.logged and self.width):
            return []
        return [
            LimitLaw(BEFORE_ENTRY, PowerTail(1), fix={"threshold": 1e-100}, exists=_all_entered_late),
            LimitLaw(AFTER_WINDOW, PowerTail(-1), fix={"threshold": 1e100}, exists=_all_windows_end),
        ]

    def sigma_of(self, width: Jet) -> Jet:
        """Return sigma, given the family's width parameter."""
        return 1 / width if self.sharpens else width

    def located(self, params: Jets) -> tuple[Jet, Jet]:
        """Return loc and sigma."""
        centre = params[self.centre_at]
        return (
            jets.log(centre) if self.centre_is_logged else centre,
            Jet(1.0) if self.width_at is None else self.sigma_of(params[self.width_at]),
        )

    def standardised(self, params: Jets, x: Floats) -> Jet:
        loc, sigma = self.located(params)
        return ((np.log(x) if self.logged else x) - loc) / sigma

    def log_slope(self, params: Jets, x: Floats, z: Jet) -> Jet:
        return -jets.log(self.located(params)[1]) - (np.log(x) if self.logged else 0.0)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        loc, sigma = self.located(params)
        y = loc.value + sigma.value * self.law.quantile(q)
        return np.exp(y) if self.logged else y

    def place(self, params: Floats) -> Place:
        """Return loc and sigma as arrays. The parameters are on the last axis, and any axes may come before it."""
        centre = params[..., self.centre_at]
        width = np.ones(centre.shape) if self.width_at is None else params[..., self.width_at]
        return Place(
            np.log(centre) if self.centre_is_logged else centre, 1 / width if self.sharpens else width
        )

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        params = [np.exp(place.loc) if self.centre_is_logged else place.loc]
        if self.width_at is not None:
            params.insert(self.width_at, 1 / place.sigma if self.sharpens else place.sigma)
        return params

    def scales(self, params: Floats) -> Floats:
        scales, sigma = params.copy(), self.place(params).sigma
        scales[:, self.centre_at] = sigma * params[:, self.centre_at] if self.centre_is_logged else sigma
        return scales


class PlainLocationScale(LocationScale):
    """A family in terms of loc and sigma themselves, for the structures that make those depend on covariates."""

    parameters = (Parameter("loc", "real"), Parameter("sigma", "positive"))
    centre = "loc"
    width = "sigma"

    def __init__(self, law: Law, logged: bool) -> None:
        self.law, self.logged = law, logged
        self.name = self.label = law.papers[logged]


class Weibull(LocationScale):
    """The Weibull family: F(x) = 1 - exp(-(x / scale)^shape)."""

    name = "weibull"
    label = "Weibull"
    parameters = (Parameter("shape", "positive"), Parameter("scale", "positive"))
    law = SmallestExtreme()
    logged = True
    centre = "scale"
    width = "shape"
    sharpens = True
    mixes = True


class Exponential(LocationScale):
    """The exponential family: F(x) = 1 - exp(-x / scale)."""

    name = "exponential"
    label = "exponential"
    parameters = (Parameter("scale", "positive"),)
    law = SmallestExtreme()
    logged = True
    centre = "scale"
    width = None
    mixes = True


class Lognormal(LocationScale):
    """The lognormal family: log x is normal, with the mean mu and the standard deviation sigma."""

    name = "lognormal"
    label = "lognormal"
    parameters = (Parameter("mu", "real"), Parameter("sigma", "positive"))
    law = Gaussian()
    logged = True
    centre = "mu"
    width = "sigma"
    mixes = True


class Normal(LocationScale):
    """The normal family, with the mean mu and the standard deviation sigma."""

    name = "normal"
    label = "normal"
    parameters = (Parameter("mu", "real"), Parameter("sigma", "positive"))
    law = Gaussian()
    logged = False
    centre = "mu"
    width = "sigma"
    mixes = True


class Loglogistic(LocationScale):
    """The log-logistic family: F(x) = 1 / (1 + (x / scale)^-shape)."""

    name = "loglogistic"
    label = "log-logistic"
    parameters = (Parameter("shape", "positive"), Parameter("scale", "positive"))
    law = Logistic()
    logged = True
    centre = "scale"
    width = "shape"
    sharpens = True
    mixes = True


class Gumbel(LocationScale):
    """What Gumbel's two families share. Each is a law of z = (x - loc) / scale."""

    label = "Gumbel"
    parameters = (Parameter("loc", "real"), Parameter("scale", "positive"))
    logged = False
    centre = "loc"
    width = "scale"


class GumbelMin(Gumbel):
    """Gumbel's family of minima: F(x) = 1 - exp(-exp(z))."""

    name = "gumbel-min"
    law = SmallestExtreme()


class GumbelMax(Gumbel):
    """Gumbel's family of maxima: F(x) = exp(-exp(-z))."""

    name = "gumbel-max"
    law = LargestExtreme()


QUARTILE = ndtri(0.75)


def _half_log_ratio(scale: Jet, x: Floats) -> Jet:
    """The log of sqrt(x / scale), in which the formula is 2 sinh(.) / shape."""
    return (np.log(x) - jets.log(scale)) / 2


class BirnbaumSaunders(Transformed):
    """The Birnbaum-Saunders family, of fatigue lives: F(x) = Phi((sqrt(x / scale) - sqrt(scale / x)) / shape).

    From Birnbaum and Saunders, "A new family of life distributions".
    """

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
        """Match the quartiles of the lognormal at that place."""
        return [2 * np.sinh(place.sigma * QUARTILE / 2) / QUARTILE, np.exp(place.loc)]

    def scales(self, params: Floats) -> Floats:
        shape, scale = params.T
        return np.column_stack([shape, scale * np.minimum(shape, 1.0)])

    def at_a_limit(self, params: Floats) -> Mask:
        """As the shape grows, half of the units come to fail at once, or never."""
        return params[:, 0] > 1e4


class LogGammaFamily(Family):
    """A family in which log x = mu + sigma w, where w has the log-gamma law whose skewness q sets."""

    law = Gaussian()
    logged = True

    @abstractmethod
    def prentice(self, params: Jets) -> Jets:
        """Return mu, sigma and q, which are Prentice's parameters."""

    def _w_and_q(self, params: Jets, x: Floats) -> tuple[Jet, Jet]:
        mu, sigma, q = self.prentice(params)
        return (np.log(x) - mu) / sigma, q

    def log_density(self, params: Jets, x: Floats) -> Jet:
        return (
            laws.log_gamma_log_density(*self._w_and_q(params, x))
            - jets.log(self.prentice(params)[1])
            - np.log(x)
        )

    def log_cdf(self, params: Jets, x: Floats) -> Jet:
        return laws.log_gamma_log_tail(*self._w_and_q(params, x), upper=False)

    def log_sf(self, params: Jets, x: Floats) -> Jet:
        return laws.log_gamma_log_tail(*self._w_and_q(params, x), upper=True)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        mu, sigma, skew = (each.value for each in self.prentice(params))
        return np.exp(mu + sigma * laws.log_gamma_quantile(q, skew))


class GenGamma(LogGammaFamily):
    """The generalized gamma family. It is the lognormal at q = 0, the Weibull at q = 1, and the gamma at q = sigma."""

    name = "gen-gamma"
    label = "generalized gamma"
    parameters = (Parameter("mu", "real"), Parameter("sigma", "positive"), Parameter("q", "real"))
    width = "sigma"
    leans = True

    def prentice(self, params: Jets) -> Jets:
        return params

    def place(self, params: Floats) -> Place:
        mu, sigma, q = params.T
        return Place(mu - sigma * q / 2, sigma * np.hypot(1, 0.8 * q))

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        q = 2 * lean
        sigma = place.sigma / np.hypot(1, 0.8 * q)
        return [place.loc + sigma * q / 2, sigma, q]

    def scales(self, params: Floats) -> Floats:
        _, sigma, q = params.T
        return np.column_stack([sigma * np.hypot(1, q), sigma, np.hypot(1, q)])

    @property
    def limit_laws(self) -> list[LimitLaw]:
        """As q grows either way, the family tends to a power or a Pareto law that ends at exp(mu)."""
        return [LimitLaw(POWER, PowerTail(-1)), LimitLaw(PARETO, PowerTail(1))]

    def at_a_limit(self, params: Floats) -> Mask:
        return np.abs(params[:, 2]) > 50


class Gamma(LogGammaFamily):
    """The gamma family, whose density is proportional to x^(shape - 1) exp(-x / scale)."""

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
        """A huge shape pins its product with the scale so finely that rounding would hide the root.

        A tiny shape leaves the scale loose, but not without limit: the far tail, which truncation can show, follows it.
        """
        shape, scale = params.T
        finer = np.sqrt(np.minimum(1e6 / shape, 1.0))
        return np.column_stack([shape, scale / shape.clip(0.01, 1.0)]) * finer[:, None]

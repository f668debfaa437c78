"""Standard laws, which have no location or scale. A family is one of them on an axis of its own.

Four laws have no parameter at all, and are subclasses of `Law`. The log-gamma law has a shape q, and is given by
the `log_gamma_*` functions. It is that of w, the standardised log of a gamma variable whose shape is 1 / q^2, and
it is the normal law at q = 0. This is the form of Prentice, "A log gamma model and its maximum likelihood
estimation". Its density is exp(-w^2 E(q w) - s(q^2)) / sqrt(2 pi), where E(u) = (e^u - 1 - u) / u^2 and s is the
error of Stirling's formula.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special
from scipy.special import expit, log_expit, log_ndtr, logit, ndtr, ndtri

from tracker.arrays import Floats
from tracker.models import jets
from tracker.models.jets import CERTAIN, Jet, Values

# exp(2 * CEILING) still fits a float, and a density is long since 0 there.
CEILING = 300.0


class Law(ABC):
    """A distribution without parameters, of a standardised variable z. Its methods take plain arrays."""

    mean: float
    deviation: float
    papers: tuple[str, str]  # the names of its plotting paper, on a linear and on a log axis

    def bound(self, z: Floats, ceiling: float = CEILING) -> Floats:
        """Clip z, in place, to where the other methods cannot overflow, and return it."""
        return z

    @abstractmethod
    def log_density(self, z: Floats) -> tuple[Floats, Floats, Values]:
        """Return the log of the density, with its first and second derivatives."""

    @abstractmethod
    def cdf(self, z: Floats) -> Floats:
        """Return the distribution function."""

    @abstractmethod
    def log_cdf(self, z: Floats) -> Floats:
        """Return the log of the distribution function, accurately in the lower tail."""

    @abstractmethod
    def log_sf(self, z: Floats) -> Floats:
        """Return the log of the survival function, accurately in the upper tail."""

    @abstractmethod
    def quantile(self, q: Floats) -> Floats:
        """Return the inverse of `cdf`."""

    def tail_derivatives(self, z: Floats, log_tail: Floats, sign: float) -> tuple[Floats, Floats]:
        """Return two derivatives of `log_cdf` (sign 1) or of `log_sf` (sign -1), whose value at z is `log_tail`."""
        log_f, slope, _ = self.log_density(z)
        ratio = sign * np.exp(np.minimum(log_f - log_tail, CEILING / 2))
        return ratio, ratio * (slope - ratio)


class SmallestExtreme(Law):
    """F(z) = 1 - exp(-exp(z)): the log of a Weibull variable."""

    mean = -np.euler_gamma
    deviation = np.pi / np.sqrt(6)
    papers = ("Smallest extreme value", "Weibull")

    def bound(self, z: Floats, ceiling: float = CEILING) -> Floats:
        return np.minimum(z, ceiling, out=z)

    def log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        log_sf = self.log_sf(z)
        return z + log_sf, 1 + log_sf, log_sf

    def cdf(self, z: Floats) -> Floats:
        return -np.expm1(-np.exp(z))

    def log_cdf(self, z: Floats) -> Floats:
        return np.where(z < -40, z, np.log(self.cdf(np.maximum(z, -40))))

    def log_sf(self, z: Floats) -> Floats:
        hazard = np.exp(z)
        hazard *= -1
        return hazard

    def quantile(self, q: Floats) -> Floats:
        return np.log(-np.log1p(-q))

    def tail_derivatives(self, z: Floats, log_tail: Floats, sign: float) -> tuple[Floats, Floats]:
        return (log_tail, log_tail) if sign < 0 else super().tail_derivatives(z, log_tail, sign)


class LargestExtreme(Law):
    """F(z) = exp(-exp(-z)): the mirror image of the smallest extreme."""

    mean = np.euler_gamma
    deviation = SmallestExtreme.deviation
    papers = ("Gumbel", "Fr\u00e9chet")
    _image = SmallestExtreme()

    def bound(self, z: Floats, ceiling: float = CEILING) -> Floats:
        return np.maximum(z, -ceiling, out=z)

    def log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        log_f, slope, bend = self._image.log_density(-z)
        return log_f, -slope, bend

    def cdf(self, z: Floats) -> Floats:
        return np.exp(self.log_cdf(z))

    def log_cdf(self, z: Floats) -> Floats:
        return self._image.log_sf(-z)

    def log_sf(self, z: Floats) -> Floats:
        return self._image.log_cdf(-z)

    def quantile(self, q: Floats) -> Floats:
        return -np.log(-np.log(q))

    def tail_derivatives(self, z: Floats, log_tail: Floats, sign: float) -> tuple[Floats, Floats]:
        slope, bend = self._image.tail_derivatives(-z, log_tail, -sign)
        return -slope, bend


class Gaussian(Law):
    """The standard normal law."""

    mean = 0.0
    deviation = 1.0
    papers = ("Normal", "Lognormal")

    def log_density(self, z: Floats) -> tuple[Floats, Floats, float]:
        return -0.5 * (z * z + np.log(2 * np.pi)), -z, -1.0

    def cdf(self, z: Floats) -> Floats:
        return ndtr(z)

    def log_cdf(self, z: Floats) -> Floats:
        return log_ndtr(z)

    def log_sf(self, z: Floats) -> Floats:
        return log_ndtr(-z)

    def quantile(self, q: Floats) -> Floats:
        return ndtri(q)


class Logistic(Law):
    """F(z) = 1 / (1 + exp(-z)): the log of a log-logistic variable."""

    mean = 0.0
    deviation = np.pi / np.sqrt(3)
    papers = ("Logistic", "Log-logistic")

    def log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        log_f = log_expit(z) + log_expit(-z)
        return log_f, -np.tanh(z / 2), -2 * np.exp(log_f)

    def cdf(self, z: Floats) -> Floats:
        return expit(z)

    def log_cdf(self, z: Floats) -> Floats:
        return log_expit(z)

    def log_sf(self, z: Floats) -> Floats:
        return log_expit(-z)

    def quantile(self, q: Floats) -> Floats:
        return logit(q)


_LOG_ROOT_2PI = np.log(2 * np.pi) / 2
_NEARLY_NORMAL = 0.02  # a size of q below which the incomplete gamma function loses digits
_STEP = 2e-3  # in q, of the differences that give a tail's derivatives by it, which have no closed form
# Temme's uniform expansion of the incomplete gamma function: its first three coefficients, as power series.
_TEMME = (
    [-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515],
    [-1 / 540, -1 / 288, 1 / 378, -77 / 77760],
    [25 / 6048, -139 / 51840],
)


def _excess(u: Floats) -> tuple[Floats, Floats, Floats]:
    """E(u), with its first and second derivatives."""
    rise, square = np.expm1(u), u * u
    value = (rise - u) / square
    slope = rise / square - 2 * value / u
    return value, slope, (rise + 1 - 2 * value) / square - 4 * slope / u


def _stirling(v: Floats) -> tuple[Floats, Floats, Floats]:
    """The error of Stirling's formula for the log-gamma function at 1 / v, with two derivatives by v."""
    shape = 1 / v
    by_shape = special.digamma(shape) - np.log(shape) + v / 2
    twice = special.zeta(2, shape) - v - v * v / 2
    value = special.gammaln(shape) - (shape - 0.5) * np.log(shape) + shape - _LOG_ROOT_2PI
    return value, -by_shape * shape**2, twice * shape**4 + 2 * by_shape * shape**3


_EXCESS = jets.Smooth(_excess, 1 / special.factorial(np.arange(2, 16)), 0.3)
_STIRLING = jets.Smooth(
    _stirling,
    np.array([0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 1 / 1188, 0, -691 / 360360]),
    0.08,
)


def _bounded(w: Jet, q: Jet) -> Jet:
    """Clip w to where exp(q w) cannot overflow."""
    held = w.clipped(-1e30, 1e30)
    return Jet(np.where(q.value * held.value > 100, 100 / q.value, held.value), held.first, held.second)


def _below_mode(w: Jet, q: Jet) -> Jet:
    """How far the log density lies below its value at the mode."""
    w = _bounded(w, q)
    return w * w * _EXCESS(q * w)


def _log_normaliser(q: Jet) -> Jet:
    return _STIRLING(q * q) + _LOG_ROOT_2PI


def log_gamma_log_density(w: Jet, q: Jet) -> Jet:
    """Return the log of the log-gamma law's density at w."""
    return -(_below_mode(w, q) + _log_normaliser(q))


def _log_outer_tail(w: Floats, q: Floats) -> Floats:
    """The log of the chance of lying further from the mode, 0, on the side of w."""
    each_q = Jet(q)  # the normaliser is costly, so it is taken before q is repeated for every w
    w, q = np.broadcast_arrays(w, q)
    side, u = np.where(w > 0, 1.0, -1.0), q * w
    tail = np.zeros(w.shape)
    skewed = np.abs(q) >= _NEARLY_NORMAL
    for rows, function in (
        (skewed & (side * q > 0), special.gammaincc),
        (skewed & (side * q < 0), special.gammainc),
    ):
        tail[rows] = function(q[rows] ** -2, np.exp(u[rows]) / q[rows] ** 2)
    if (rows := ~skewed & (np.abs(u) < 0.5)).any():
        small, normal = q[rows], w[rows] * np.sqrt(2 * _EXCESS(Jet(u[rows])).value)
        series = sum(polyval(small * normal, terms) * small ** (2 * k + 1) for k, terms in enumerate(_TEMME))
        correction = side[rows] * series * np.exp(-normal * normal / 2 - _LOG_ROOT_2PI)
        tail[rows] = special.ndtr(-np.abs(normal)) + correction
    log_tail = np.log(tail)
    far = (tail < 1e-280) | (u < -200)
    if far.any():  # where something underflows, Laplace's approximation holds
        fall = np.abs(w[far]) * special.exprel(u[far])
        normaliser = np.broadcast_to(_log_normaliser(each_q).value, w.shape)[far]
        log_f = -(_below_mode(Jet(w[far]), Jet(q[far])).value + normaliser)
        log_tail[far] = log_f - np.log(fall) + np.log1p(-np.exp(u[far]) / fall**2)
    if (rows := (side * q < 0) & (np.abs(q) > 100)).any():
        log_tail[rows] = _log_lower_of_tiny_shape(q[rows] ** -2, u[rows])
    return log_tail


def _log_lower_of_tiny_shape(shape: Floats, u: Floats) -> Floats:
    """The log of the gamma law's cdf at shape times exp(u), with enough digits to give the tiny upper tail too."""
    log_x = u + np.log(shape)
    log_factorial = shape * (shape * np.pi**2 / 12 - np.euler_gamma)
    by_complement = np.log1p(-special.gammaincc(shape, np.exp(log_x)))
    return np.where(log_x < -40, shape * log_x - log_factorial, by_complement)


def _outer_tail(w: Jet, q: Jet) -> Jet:
    """`_log_outer_tail` as a jet. Its derivatives by q are differences."""
    value = _log_outer_tail(w.value, q.value)
    if not (w.first or q.first):
        return Jet(value)
    step = _STEP * np.maximum(np.abs(q.value), 1.0)
    far_down, down, up, far_up = (
        _log_outer_tail(w.value, q.value + times * step) for times in (-2, -1, 1, 2)
    )
    by_q = (8 * (up - down) - (far_up - far_down)) / (12 * step)
    by_qq = (16 * (up + down) - (far_up + far_down) - 30 * value) / (12 * step**2)
    log_f = log_gamma_log_density(Jet(w.value, {0: 1.0}), Jet(q.value, {1: 1.0}))
    by_w = np.where(w.value > 0, -1.0, 1.0) * np.exp(np.minimum(log_f.value - value, 100.0))
    bends = (by_w * (log_f.first[0] - by_w), by_w * (log_f.first[1] - by_q), by_qq)
    return jets.of_two(value, w, q, (by_w, by_q), bends)


def log_gamma_log_tail(w: Jet, q: Jet, upper: bool) -> Jet:
    """Return the log of the log-gamma law's survival function if `upper`, and of its cdf if not."""
    w = _bounded(w, q)
    outer = _outer_tail(w, q)
    return jets.where((w.value > 0) == upper, outer, jets.log_difference(CERTAIN, outer))


def log_gamma_quantile(p: Floats, q: Floats) -> Floats:
    """Return the w below which the log-gamma law of shape q has the probability p."""
    p, q = np.broadcast_arrays(p, q)
    skewed = np.abs(q) >= _NEARLY_NORMAL
    shape, below = np.where(skewed, q, 1.0) ** -2, np.where(q > 0, p, 1 - p)
    gamma = np.where(q > 0, special.gammaincinv(shape, p), special.gammainccinv(shape, p))
    log_gamma = np.where(gamma > 1e-100, np.log(gamma), (np.log(below) + special.gammaln(shape + 1)) / shape)
    w = (log_gamma - np.log(shape)) / q
    if not skewed.all():  # Newton's method, from the first term of the Cornish-Fisher expansion
        z, small = special.ndtri(p[~skewed]), Jet(q[~skewed])
        near = z - small.value * (z * z + 2) / 6
        for _ in range(4):
            miss = np.exp(log_gamma_log_tail(Jet(near), small, upper=False).value) - p[~skewed]
            near = near - miss / np.exp(log_gamma_log_density(Jet(near), small).value)
        w[~skewed] = near
    return w

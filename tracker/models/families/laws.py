"""Standard laws, which have no parameter. A family is one of them on an axis of its own."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, logit, ndtr, ndtri

from tracker.arrays import Floats
from tracker.models.jets import Values

# exp(2 * CEILING) still fits a float, and a density is long since 0 there.
CEILING = 300.0


class Law(ABC):
    mean: float
    deviation: float
    papers: tuple[str, str]  # the names of its plotting paper, on a linear and on a log axis

    def bound(self, z: Floats, ceiling: float = CEILING) -> Floats:
        """Hold z, in place, where the other methods cannot overflow."""
        return z

    @abstractmethod
    def log_density(self, z: Floats) -> tuple[Floats, Floats, Values]:
        """log f, with its first and second derivatives."""

    @abstractmethod
    def cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def log_cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def log_sf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, q: Floats) -> Floats: ...

    def tail_derivatives(self, z: Floats, log_tail: Floats, sign: float) -> tuple[Floats, Floats]:
        """The first and second derivatives of log_cdf, whose sign is 1, or of log_sf, whose sign is -1."""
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

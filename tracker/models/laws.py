"""The standard laws from which components are made by location and scale."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from tracker.arrays import Floats

# exp(2 * CEILING) still fits a float, and a density is long since 0 there.
CEILING = 300.0


class Law(ABC):
    mean: float
    deviation: float

    def bound(self, z: Floats) -> Floats:
        """Hold z, in place, where the other methods cannot overflow."""
        return z

    @abstractmethod
    def density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """log f, f'/f and f''/f."""

    @abstractmethod
    def cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def log_cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def log_sf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, q: Floats) -> Floats: ...

    def log_probability(self, ends: Sequence[tuple[float, Floats]]) -> Floats:
        """Of censored rows, from the signs and z of their finite ends. It is taken from the nearer tail."""
        if len(ends) == 1:
            sign, z = ends[0]
            return self.log_cdf(z) if sign > 0 else self.log_sf(z)
        (_, lower), (_, upper) = ends
        right = lower > 0
        larger = np.where(right, self.log_sf(lower), self.log_cdf(upper))
        smaller = np.where(right, self.log_sf(upper), self.log_cdf(lower))
        return larger + np.log(-np.expm1(np.minimum(smaller - larger, -1e-300)))

    def over(self, log_probability: Floats, sign: float, z: Floats) -> tuple[Floats, Floats]:
        """At one end of censored rows: the signed density over the row's probability, and f'/f."""
        log_f, slope, _ = self.density(z)
        return sign * np.exp(np.minimum(log_f - log_probability, CEILING)), slope


class SmallestExtreme(Law):
    """F(z) = 1 - exp(-exp(z)): the log of a Weibull variable."""

    mean = -np.euler_gamma
    deviation = np.pi / np.sqrt(6)

    def bound(self, z: Floats) -> Floats:
        return np.minimum(z, CEILING, out=z)

    def density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        hazard = np.exp(z)
        slope = 1 - hazard
        bend = slope * slope
        bend -= hazard
        return np.subtract(z, hazard, out=hazard), slope, bend

    def cdf(self, z: Floats) -> Floats:
        return -np.expm1(-np.exp(z))

    def log_cdf(self, z: Floats) -> Floats:
        return np.where(z < -40, z, np.log(self.cdf(np.maximum(z, -40))))

    def log_sf(self, z: Floats) -> Floats:
        return -np.exp(z)

    def quantile(self, q: Floats) -> Floats:
        return np.log(-np.log1p(-q))


class LargestExtreme(Law):
    """F(z) = exp(-exp(-z)): the mirror image of the smallest extreme."""

    mean = np.euler_gamma
    deviation = SmallestExtreme.deviation
    _image = SmallestExtreme()

    def bound(self, z: Floats) -> Floats:
        return np.maximum(z, -CEILING, out=z)

    def density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        log_f, slope, bend = self._image.density(-z)
        return log_f, -slope, bend

    def cdf(self, z: Floats) -> Floats:
        return np.exp(self.log_cdf(z))

    def log_cdf(self, z: Floats) -> Floats:
        return self._image.log_sf(-z)

    def log_sf(self, z: Floats) -> Floats:
        return self._image.log_cdf(-z)

    def quantile(self, q: Floats) -> Floats:
        return -np.log(-np.log(q))


class Gaussian(Law):
    mean = 0.0
    deviation = 1.0

    def density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        square = z * z
        return -0.5 * (square + np.log(2 * np.pi)), -z, square - 1

    def cdf(self, z: Floats) -> Floats:
        return ndtr(z)

    def log_cdf(self, z: Floats) -> Floats:
        return log_ndtr(z)

    def log_sf(self, z: Floats) -> Floats:
        return log_ndtr(-z)

    def quantile(self, q: Floats) -> Floats:
        return ndtri(q)

"""The generalized gamma family: log x = mu + sigma w, with w of the log-gamma law whose skewness q sets.

It is the lognormal at q = 0, the Weibull at q = 1, and the gamma at q = sigma.
"""

from abc import abstractmethod

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.models import jets
from tracker.models.families import log_gamma
from tracker.models.families.family import Family, Place
from tracker.models.families.laws import Gaussian
from tracker.models.jets import Jet, Jets
from tracker.models.parameter import Parameter


class LogGammaFamily(Family):
    """Any family whose parameters give a mu, a sigma and a q."""

    law = Gaussian()
    logged = True

    @abstractmethod
    def prentice(self, params: Jets) -> Jets:
        """mu, sigma and q."""

    def _w_and_q(self, params: Jets, x: Floats) -> tuple[Jet, Jet]:
        mu, sigma, q = self.prentice(params)
        return (np.log(x) - mu) / sigma, q

    def log_density(self, params: Jets, x: Floats) -> Jet:
        return (
            log_gamma.log_density(*self._w_and_q(params, x)) - jets.log(self.prentice(params)[1]) - np.log(x)
        )

    def log_cdf(self, params: Jets, x: Floats) -> Jet:
        return log_gamma.log_tail(*self._w_and_q(params, x), upper=False)

    def log_sf(self, params: Jets, x: Floats) -> Jet:
        return log_gamma.log_tail(*self._w_and_q(params, x), upper=True)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        mu, sigma, skew = (each.value for each in self.prentice(params))
        return np.exp(mu + sigma * log_gamma.quantile(q, skew))


class GenGamma(LogGammaFamily):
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

    def at_a_limit(self, params: Floats) -> Mask:
        """As q grows either way, the family tends to a power or a Pareto law that ends at exp(mu)."""
        return np.abs(params[:, 2]) > 50

"""The generalized extreme-value laws: for minima with Hirose's k, and for maxima with Coles's xi."""

from collections import Counter

import numpy as np
from scipy.special import exprel, gamma

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models import advice, gev_likelihood
from tracker.models.gev_likelihood import LAW
from tracker.models.mixture import GumbelMax, GumbelMin
from tracker.models.mixture_starts import moments, spread_of
from tracker.models.outcome import Outcome
from tracker.models.protocol import FAR, Derivatives, Limit, Model

FIRST_K = 0.01  # where Hirose leaves the Gumbel estimate
K_SCALE = 0.25
CORNER = 1e-4  # 1 + k z at the first failure, below which a path with k >= 1 will not come back
LADDER = np.array([-0.6, -0.3, -0.1, 0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9])


def corner_note(minima: Observations) -> str:
    """The log-likelihood at shape 1 with the threshold on the first failure, where it has a closed form."""
    failures = minima.census["exact"]
    if failures < minima.failures:
        return ""
    exposure = np.maximum(minima.lower - minima.groups[0].lower.min(), 0) @ minima.count
    return f" (log-likelihood {-failures * (np.log(exposure / failures) + 1):.4f})" if exposure else ""


class GevMin(Model):
    name = "gev-min"
    label = "GEV"
    parameters = {"loc": "real", "scale": "positive", "k": "real"}
    gumbel: type[Model] = GumbelMin
    signs = np.ones(3)  # the parameters of the law for minima are these times the model's own
    side = 0  # the sign of k to which starts keep, if any

    def view(self, data: Observations) -> Observations:
        """The data as minima."""
        return data

    def derivatives(self, params: Floats, data: Observations) -> Derivatives:
        value, gradient, hessian = gev_likelihood.derivatives(params * self.signs, self.view(data))
        return Derivatives(value, gradient * self.signs, hessian * np.outer(self.signs, self.signs))

    def scales(self, params: Floats, data: Observations) -> Floats:
        return np.column_stack([params[:, 1], params[:, 1], np.full(len(params), K_SCALE)])

    def cdf(self, params: Floats, x: Floats) -> Floats:
        return LAW.cdf(gev_likelihood.reduce(params, x).w)

    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        reduced = gev_likelihood.reduce(params * self.signs, x * self.signs[0])
        slopes = np.exp(LAW.density(reduced.w)[0]) * reduced.first
        return slopes.transpose(1, 2, 0) * self.signs * self.signs[0]

    def quantile(self, params: Floats, q: Floats) -> Floats:
        return self._from_reduced(params, LAW.quantile(q))

    def _from_reduced(self, params: Floats, w: Floats) -> Floats:
        loc, scale, k = (params * self.signs).T[:, :, None]
        return (loc + scale * w * exprel(k * w)) * self.signs[0]

    def by_moments(
        self, data: Observations, k: Floats, shift: Floats | float = 0, widen: Floats | float = 1
    ) -> Floats:
        """Hirose's equation 6 at each k for minima, then moved where need be so that it covers the data."""
        view = self.view(data)
        if self.held[2]:
            k = np.full_like(k, self.fixed[self.names[2]] * self.signs[2])
        mean, deviation = moments(view.midpoints, view.count.astype(float))[0], spread_of(view)
        rough = np.where(np.abs(k) < FIRST_K, FIRST_K, k).clip(-0.3, 5)  # below -0.5 there is no variance
        scale = widen * np.abs(rough) * deviation / np.sqrt(gamma(1 + 2 * rough) - gamma(1 + rough) ** 2)
        loc = mean + shift * deviation + scale / rough * (1 - gamma(1 + rough))
        return self.covering(self.pin(np.column_stack([loc, scale, k]) * self.signs), data)

    def covering(self, params: Floats, data: Observations) -> Floats:
        """The same points with one free parameter changed so that the support holds all the data."""
        loc, scale, k = (params * self.signs).T.copy()
        ends = self.view(data).ends
        edge = np.where(k > 0, ends[0], ends[-1])
        reach = k * (loc - edge) / 0.9  # the scale at which 1 + k z is 0.1 at the edge of the data
        short = reach > scale
        if not self.held[1]:
            scale[short] = reach[short]
        elif not self.held[0]:
            loc[short] = edge[short] + 0.9 * scale[short] / k[short]
        else:
            k[short] *= scale[short] / reach[short]
        return np.column_stack([loc, scale, k]) * self.signs

    def random_starts(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        where, shift, widen = rng.random((count, 3)).T
        low, high = {0: (-0.6, 0.9), 1: (FIRST_K, 0.9), -1: (-0.7, -FIRST_K)}[self.side]
        return self.by_moments(data, low + where * (high - low), shift - 0.5, 2 ** (1.5 * widen - 0.5))

    def estimates(self, data: Observations) -> Floats:
        return self.by_moments(data, LADDER[:1] if self.held[2] else LADDER[LADDER * self.side >= 0])

    def precursor(self, data: Observations) -> tuple[Model, Observations] | None:
        return self.gumbel(), data

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        k = np.full(len(maxima), FIRST_K * (self.side or 1) * self.signs[2])
        return {"warm": self.covering(self.pin(np.column_stack([maxima, k])), data)}

    def belongs(self, params: Floats) -> Mask:
        return params[:, 2] * self.side >= 0

    def runaway(self, params: Floats, data: Observations) -> Ints:
        view = self.view(data)
        loc, scale, k = (params * self.signs).T
        outcome = np.zeros(len(params), dtype=np.int64)
        narrow = scale < 1e-9 * view.span
        far = np.maximum(scale, np.abs(loc - view.ends[0])) > FAR * view.span
        outcome[narrow | far | (np.abs(k) > 50)] = Outcome.DIVERGED
        if view.census["exact"]:
            room = 1 + k * (view.groups[0].lower.min() - loc) / scale
            outcome[narrow | ((k >= 1) & (room > 0) & (room < CORNER))] = Outcome.UNBOUNDED
        return outcome

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        reach = np.searchsorted(data.ends, self.quantile(params, np.array([1e-5, 1 - 1e-5])))
        return reach[:, 1] - reach[:, 0] < self.free

    def irregularity(self, params: Floats) -> str | None:
        if params[2] * self.signs[2] < 0.5:
            return None
        fact = "k is 0.5 or more" if self.signs[2] > 0 else "xi is -0.5 or less"
        return f"{fact}, where large-sample theory fails"

    def explain_no_maximum(self, data: Observations, outcomes: Counter[str], limit: Limit | None) -> str:
        if not outcomes["unbounded"]:
            return advice.LEVELS_OFF
        corner, edge = ("k = 1", "first failure") if self.signs[2] > 0 else ("xi = -1", "largest value")
        level = "" if self.fixed else corner_note(self.view(data))
        return (
            f"The likelihood runs to the shape 1 corner ({corner}), where the end of the support meets the "
            f"{edge}{level}, and has no bound beyond it. "
            f"Fit {self.gumbel.name} instead, or fix {self.names[2]}."
        )


class GevMax(GevMin):
    """Minus the variable has the law for minima, with k = -xi."""

    name = "gev-max"
    parameters = {"loc": "real", "scale": "positive", "xi": "real"}
    gumbel = GumbelMax
    signs = np.array([-1.0, 1.0, -1.0])

    def view(self, data: Observations) -> Observations:
        return data.mirrored

    def cdf(self, params: Floats, x: Floats) -> Floats:
        return np.exp(LAW.log_sf(gev_likelihood.reduce(params * self.signs, -x).w))

    def quantile(self, params: Floats, q: Floats) -> Floats:
        return self._from_reduced(params, np.log(-np.log(q)))

"""The distribution of a user's model, from its cdf alone."""

from functools import partial

import numpy as np

from tracker.arrays import Floats, Mask, bisect
from tracker.models.curves import Curves
from tracker.models.families.family import Paper
from tracker.models.families.laws import Gaussian
from tracker.models.own import differences
from tracker.models.own.likelihood import OwnLikelihood

REACH = 200.0  # the log of the largest size of a quantile


class OwnCurves(Curves):
    def __init__(self, own: OwnLikelihood) -> None:
        self.own = own

    def _cdf(self, params: Floats, x: Floats) -> Floats:
        return np.asarray(self.own.user.cdf(params.copy(), x), dtype=float)

    def cdf(self, params: Floats, x: Floats) -> Floats:
        rows = zip(params, np.broadcast_to(x, (len(params), x.shape[-1])), strict=True)
        return np.array([self._cdf(*row) for row in rows]).reshape(len(params), x.shape[-1])

    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        quartiles = self.quantile(params, np.array([0.25, 0.75]))
        spans = np.where(np.isfinite(quartiles).all(axis=1), np.ptp(quartiles.clip(-1e99, 1e99), axis=1), 1.0)
        scales = [self.own.widest(row, span) / 100 for row, span in zip(params, spans, strict=True)]
        pairs = zip(params, scales, strict=True)
        return np.array([differences.slopes(partial(self._cdf, x=x), row, scale) for row, scale in pairs])

    def quantile(self, params: Floats, q: Floats) -> Floats:
        """Bisection on a scale that is logarithmic in both signs, since nothing is known of the range.

        A formula may give anything outside its support, so negative values count only if there is mass at 0.
        """
        at_zero = np.nan_to_num(self.cdf(params, np.array([1e-200])))
        sign = np.where(at_zero < q, 1.0, -1.0)

        def too_near(log_size: Floats) -> Mask:
            return sign * (self.cdf(params, sign * np.exp(log_size)) - q) < 0

        with np.errstate(all="ignore"):
            log_size = bisect(too_near, np.full(sign.shape, -REACH), np.full(sign.shape, REACH))
        reached = log_size < REACH - 1  # else the cdf levels off below q
        return sign * np.where(reached, np.exp(log_size), np.inf)

    def paper(self, positive_data: bool) -> Paper:
        return Paper(Gaussian(), positive_data)

    def floor(self, params: Floats) -> float | None:
        return 0.0 if np.nan_to_num(self.cdf(params[None], np.zeros(1))[0, 0]) == 0 else None

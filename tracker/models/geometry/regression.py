"""The geometry of a regression. Each slope is measured by what it does across its own covariate's range."""

from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.geometry.geometry import FAR, Geometry
from tracker.models.outcome import Outcome
from tracker.models.structures.regression import Regression


class Linear(Geometry):
    def __init__(self, regression: Regression, levers: Sequence[float]) -> None:
        """`levers` holds the typical size of each of the regression's terms."""
        self.regression, self.levers = regression, np.array(levers)

    def _sigma(self, params: Floats) -> Floats:
        return self.regression.sigma(jets.constants(params)).value * np.ones((len(params), 1))

    def scales(self, params: Floats, data: Observations) -> Floats:
        scales, sigma = params.copy(), self._sigma(params)
        scales[:, :1], scales[:, self.regression.slopes] = sigma, sigma / self.levers
        return scales

    def runaway(self, params: Floats, data: Observations) -> Ints:
        span = max(data.logged.span, 1e-3) if self.regression.family.logged else data.span
        sigma, effect = (
            self._sigma(params)[:, 0],
            np.abs(params[:, self.regression.slopes] * self.levers).max(axis=1),
        )
        outcome = np.zeros(len(params), dtype=np.int64)
        outcome[np.maximum(sigma, effect) > FAR * span] = Outcome.DIVERGED
        outcome[sigma < 1e-9 * span] = Outcome.UNBOUNDED if data.census["exact"] else Outcome.DIVERGED
        return outcome

    def has_ridges(self, data: Observations) -> bool:
        """Collinear terms were refused before any work."""
        return False

"""The geometry of a regression. Each slope is measured by what it does across its own covariate's range."""

from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.geometry.geometry import FAR, Geometry
from tracker.models.outcome import Outcome
from tracker.models.structures.regression import Regression


class Linear(Geometry):
    def __init__(self, regression: Regression, levers: Sequence[float], held: Mask) -> None:
        """`levers` holds the typical size of each of the regression's terms."""
        self.regression, self.levers = regression, np.array(levers)
        self._held = held if regression.family.width else np.append(held, True)  # sigma comes last

    def _sigma(self, params: Floats) -> Floats:
        return self.regression.sigma(jets.constants(params)).value * np.ones((len(params), 1))

    def scales(self, params: Floats, data: Observations) -> Floats:
        scales, sigma = params.copy(), self._sigma(params)
        scales[:, :1], scales[:, self.regression.slopes] = sigma, sigma / self.levers
        return scales

    def runaway(self, params: Floats, data: Observations) -> Ints:
        view = data.logged if self.regression.family.logged else data
        span = max(view.span, 1e-3) if self.regression.family.logged else view.span
        sigma, effects = self._sigma(params)[:, 0], params[:, self.regression.slopes] * self.levers
        lengths = np.abs(np.column_stack([params[:, 0] - view.ends[0], effects, sigma]))
        # Fixed values set lengths of their own, which may dwarf the span of the data.
        far = FAR * lengths[:, self._held].max(axis=1, initial=span)
        outcome = np.zeros(len(params), dtype=np.int64)
        outcome[lengths[:, 1:].max(axis=1) > far] = Outcome.DIVERGED
        outcome[sigma < 1e-9 * span] = Outcome.UNBOUNDED if data.census["exact"] else Outcome.DIVERGED
        return outcome

    def has_ridges(self, data: Observations) -> bool:
        """Collinear terms were refused before any work."""
        return False

"""The geometry of a user's model, which only its likelihood can show."""

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models.geometry.geometry import EMPTY, Geometry
from tracker.models.outcome import Outcome
from tracker.models.own.likelihood import OwnLikelihood


class OwnGeometry(Geometry):
    def __init__(self, own: OwnLikelihood) -> None:
        self.own = own

    def scales(self, params: Floats, data: Observations) -> Floats:
        pairs = zip(params, self.own.loglik(params, data), strict=True)
        return np.array([self.own.scale(row, value, data) for row, value in pairs]).reshape(params.shape)

    def runaway(self, params: Floats, data: Observations) -> Ints:
        share = np.isin(self.own.domains, ["unit", "weight"]) & ~self.own.parameters.held
        emptied = (self.own.room(params)[:, share] * data.units < EMPTY).any(axis=1)
        return np.select(
            [emptied, (np.abs(params) > 1e100).any(axis=1)], [Outcome.LEFT_DOMAIN, Outcome.DIVERGED]
        )

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """From a ridge the likelihood falls along both ways of each parameter that matters; here, one way."""
        flags = []
        for row, value in zip(params, self.own.loglik(params, data), strict=True):
            reach, one_sided = self.own.widest(row, data.span), False
            for i in self.own.varied:
                moved = np.repeat(row[None], 2, axis=0)
                moved[:, i] += np.array([-0.9, 0.9]) * reach[i]
                change = self.own.loglik(moved, data) - value
                one_sided |= bool(np.nanmax(np.r_[change, -np.inf]) > -1e-6)
            flags.append(one_sided)
        return np.array(flags, dtype=bool)

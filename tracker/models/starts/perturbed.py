"""Starts for the perturbed Weibull: a Weibull's, with a share of uniform values."""

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.parameters import Parameters
from tracker.models.starts.starts import Starts


class PerturbedStarts(Starts):
    def __init__(self, parameters: Parameters, weibull: Starts, cutoff: float) -> None:
        self.parameters, self.weibull, self.cutoff = parameters, weibull, cutoff

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        weibull = self.weibull.random(data, count, rng)
        return self.parameters.pin(np.column_stack([weibull, rng.uniform(0.02, 0.9, count)]))

    def estimates(self, data: Observations) -> Floats:
        """phi starts at the share of values up to the cutoff, as in Naika and Pasha."""
        early = np.clip(data.count[data.upper <= self.cutoff].sum() / data.units, 0.02, 0.98)
        return self.parameters.pin(np.column_stack([self.weibull.estimates(data), [early]]))

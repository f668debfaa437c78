"""The mixture of a uniform on (0, cutoff), with the weight phi, and a Weibull.

Naika and Pasha, "Estimation of the parameters in perturbed Weibull model using EM algorithm".
"""

from tracker.models.families.uniform import Uniform
from tracker.models.families.weibull import Weibull
from tracker.models.jets import Jets
from tracker.models.parameter import Parameter
from tracker.models.structures.mixture import Mixture


class PerturbedWeibull(Mixture):
    """It differs from any other mixture only in the names and the order of its parameters."""

    def __init__(self, cutoff: float) -> None:
        super().__init__([Uniform(cutoff), Weibull()])
        self.cutoff = cutoff
        self.parameters = (*Weibull.parameters, Parameter("phi", "unit"))
        self.places = [slice(0, 0), slice(0, 2)]

    def weights(self, params: Jets) -> Jets:
        return params[2], 1 - params[2]

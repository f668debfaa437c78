"""Newton's method that cannot go downhill.

Perera, "Estimation and tests of fit for two component Weibull mixtures", section 2.5: work in unconstrained
coordinates, replace the Hessian's eigenvalues by minus their absolute values, and halve the step until the
likelihood rises. The coordinates here are logs, and `reach` keeps a flat direction from taking over the step.
"""

from dataclasses import dataclass

from tracker.arrays import Floats, Ints
from tracker.models.surface import Point, Surface
from tracker.solvers.directions import uphill
from tracker.solvers.halving import Halving


@dataclass(frozen=True)
class Safeguarded(Halving):
    name = "safeguarded"

    reach: float = 1.0

    def trial(self, surface: Surface, point: Point, failures: Ints) -> Floats:
        return point.theta + uphill(point, self.reach) * point.scale * 0.5 ** failures[:, None]

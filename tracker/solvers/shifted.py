"""The scheme of Perera's own software (section 2.5): Newton in square roots and logits.

The plain Newton step is tried first. If the likelihood does not rise, the step is halved where the Hessian H
is negative definite; elsewhere H gives way to H - kI, with k its largest eigenvalue plus 5, and that step is
halved. The shift is not scaled, so this solver's path depends on the unit of time, as the thesis's does.
"""

from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.models.coordinates import SquareRoots
from tracker.models.surface import Point, Surface
from tracker.solvers.halving import Halving

_ROUNDS_TO_ONE = 36.7  # the logit of a weight that the thesis then resets to 0.99


@dataclass(frozen=True)
class Shifted(Halving):
    name = "shifted"
    coordinates = SquareRoots

    margin: float = 5.0

    def trial(self, surface: Surface, point: Point, failures: Ints) -> Floats:
        values, vectors = np.linalg.eigh(point.raw_hessian)
        shifted = (failures > 0) & (values[:, -1] >= 0)
        values -= np.where(shifted, values[:, -1] + self.margin, 0.0)[:, None]
        step = -(vectors @ ((point.raw_gradient[:, None, :] @ vectors)[:, 0] / values)[:, :, None])[:, :, 0]
        theta = point.theta + step * 0.5 ** (failures - shifted)[:, None]
        logits = theta[:, surface.coordinates.shares]
        theta[:, surface.coordinates.shares] = np.where(logits > _ROUNDS_TO_ONE, np.log(99), logits)
        return theta

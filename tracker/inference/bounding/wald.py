"""Wald bounds, by the delta method on each target's scale."""

import numpy as np

from tracker.data.observations import Observations
from tracker.inference.bounding import targets
from tracker.inference.bounding.targets import Quantile, Target
from tracker.inference.landscape import Peak
from tracker.models.surface import Surface

STEP = 1e-4  # in scales
NEARLY_ALL = 1 - 1e-6


class Wald:
    def __init__(self, peak: Peak, data: Observations) -> None:
        """The peak is a maximum."""
        self.model, self.params = peak.model, peak.params
        surface = Surface(peak.model, data)
        point = surface.at_params(peak.params[None])
        moves = STEP * np.diag(point.scale[0])
        self._around = surface.coordinates.params(np.r_[point.theta + moves, point.theta - moves])
        self._covariance = np.linalg.inv(-point.hessian[0])

    def _plain(self, target: Target, z: float) -> float:
        ahead, behind = np.split(target.value(self.model, self._around), 2)
        slope = np.where(np.isclose(ahead, behind, rtol=1e-14, atol=1e-14), 0.0, ahead - behind) / (2 * STEP)
        return float(
            target.value(self.model, self.params[None])[0] + z * np.sqrt(slope @ self._covariance @ slope)
        )

    def _age_at(self, target: Quantile, part: float) -> float:
        """The age by which this part has failed, of the units that ever do."""
        curves, point = target.scope.curves(self.model), self.params[None]
        return float(curves.quantile(point, curves.cdf(point, np.array([1e150]))[0] * part)[0, 0])

    def _excess(self, age: float, target: Quantile, z: float) -> float:
        """By how much a bound on the share that fails by this age passes the target's: the upper, if z is positive."""
        reliability = targets.reliability(self.model, self.params, age, target.scope)
        return 1 - reliability.natural(self._plain(reliability, -z)) - target.share

    def _earliest(self, target: Quantile, z: float) -> float:
        """For a life that the estimate never reaches: the first age by which that share may yet have failed."""
        from scipy.optimize import brentq  # slow to import

        first, last = self._age_at(target, 1e-3), self._age_at(target, NEARLY_ALL)
        early = None
        for age in [first, self._age_at(target, 0.5), *(first + (last - first) * 10.0 ** np.arange(4))]:
            if (over := self._excess(age, target, z)) > 0:
                if early is None:
                    return np.nan
                found = brentq(self._excess, early, age, (target, z), xtol=1e-7 * (age - early))
                return float(found if target.floor is None else np.log(found - target.floor))
            early = age if over <= 0 else early
        return np.inf

    def bound(self, target: Target, z: float) -> float:
        """On the target's scale: infinite where there is none, and NaN where none was found."""
        if (endless := target.endless(self.model, self.params[None])[0]) != 0:
            return float(np.copysign(np.inf, z)) if endless * z > 0 else np.nan
        if isinstance(target, Quantile) and target.scope.curves(self.model).levels_off(self.params):
            if target.value(self.model, self.params[None])[0] == np.inf:
                return self._earliest(target, -z) if z < 0 else np.inf
            if z > 0 and self._excess(self._age_at(target, NEARLY_ALL), target, -z) <= 0:
                return np.inf  # the share that can fail at all may be too small to have this quantile
        return self._plain(target, z)

"""A profile-likelihood bound: the target's extreme over a likelihood-ratio region."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from tracker.arrays import Floats
from tracker.inference.fitted import Fitted
from tracker.inference.targets import Target, slope
from tracker.models.surface import Surface
from tracker.roots.classify import Root
from tracker.roots.spurious import is_narrow

FARTHEST = 60  # standard errors; a profile that has not fallen by then is taken not to
STEPS = 200  # a share that trades against a scale makes a long, curved valley
NEAR_ENOUGH = 2e-3  # in log-likelihood and in log odds, for a search that is still creeping along it
LARGEST_LOGIT = 12.0  # of a share, which is then as good as 0 or 1, but can still be drawn back


class _Region:
    """A place in it is the target's distance from its estimate, then coordinates that whiten the maximum."""

    def __init__(
        self, fitted: Fitted, target: Target, root: Root, centre: float, error: float, z: float
    ) -> None:
        self.target, self.root, self.centre, self.error, self.z = target, root, centre, error, z
        self.surface, self.thresholds = Surface(fitted.working, fitted.data), fitted.thresholds
        self.top = self.surface.at_params(root.params[None])
        self.whiten = self.top.scale[0][:, None] * np.linalg.cholesky(np.linalg.inv(-self.top.hessian[0]))
        self.shares = np.isin(self.surface.coordinates.kept, fitted.working.parameters.columns("unit"))
        self.evaluate = lru_cache(1)(self._evaluate)

    def _evaluate(self, place: tuple[float, ...]) -> tuple[Floats, Floats]:
        """The fall in likelihood that is left and the target's mismatch, with their gradients."""
        point = self.surface.at(self.top.theta + self.whiten @ place[1:])
        jacobian = self.surface.coordinates.jacobian(point.theta, point.params)[0] @ self.whiten
        gap, by_params, by_value = self.target.mismatch(point.params[0], self.centre + self.error * place[0])
        left = point.loglik[0] - self.root.loglik + self.z**2 / 2
        gradients = np.array(
            [[0.0, *(point.raw_gradient[0] @ self.whiten)], [by_value * self.error, *(by_params @ jacobian)]]
        )
        if np.isfinite(left + gap + gradients.sum()):
            return np.array([left, gap]), gradients
        return np.array([-1e6, 0.0]), np.zeros_like(gradients)

    def wald_place(self) -> Floats:
        jacobian = self.surface.coordinates.jacobian(self.top.theta, self.top.params)[0]
        heading = slope(self.target, self.root.params, self.centre) @ jacobian @ self.whiten / self.error
        return np.r_[1.0, heading] * self.z

    def place_of(self, other: Root) -> Floats:
        point = other.params[None]
        offset = np.linalg.solve(self.whiten, (self.surface.coordinates.theta(point) - self.top.theta)[0])
        return np.r_[(self.target.at(point)[0] - self.centre) / self.error, offset]

    def _outermost(self, start: Floats, reach: float) -> Floats:
        from scipy.optimize import LinearConstraint, minimize  # slow to import

        constraints: list[object] = [
            {
                "type": kind,
                "fun": lambda x, i=i: self.evaluate(tuple(x))[0][i],
                "jac": lambda x, i=i: self.evaluate(tuple(x))[1][i],
            }
            for i, kind in enumerate(("ineq", "eq"))
        ]
        if self.shares.any():
            logits = self.top.theta[0, self.shares]
            most, moves = (
                np.maximum(LARGEST_LOGIT, np.abs(logits) + 5),
                np.insert(self.whiten[self.shares], 0, 0, 1),
            )
            constraints.append(LinearConstraint(moves, -most - logits, most - logits))
        outward = np.sign(self.z) * np.eye(len(start))[0]
        return minimize(
            lambda x: (-outward @ x, -outward),
            start,
            method="SLSQP",
            jac=True,
            bounds=[(-reach, reach)] * len(start),
            constraints=constraints,
            tol=1e-9,
            options={"maxiter": STEPS},
        ).x

    def _distance(self, place: Floats) -> float:
        return float(place[0] * np.sign(self.z))

    def _is_on_rim(self, place: Floats) -> bool:
        return bool(np.abs(self.evaluate(tuple(place))[0]).max() < NEAR_ENOUGH)

    def _has_spike(self, place: Floats) -> bool:
        """A component that narrows on a few values buys any fall in likelihood, and so bounds nothing."""
        params = self.surface.coordinates.params(self.top.theta + self.whiten @ place[1:])
        return any(
            is_narrow(each, self.thresholds) and not each.recorded
            for each in self.surface.model.geometry.supports(params, self.surface.data)[0]
        )

    def extreme(self, starts: Sequence[Floats]) -> float:
        """In standard errors; infinite if the region is open that way, and NaN if every search is lost."""
        ends = [self._outermost(start, FARTHEST) for start in starts]
        if not self._has_spike(np.zeros_like(starts[0])):
            ends = [end for end in ends if not self._has_spike(end)]
        if any(self._distance(end) > FARTHEST - 1e-6 for end in ends):
            return np.inf
        if not (ends := [end for end in ends if self._distance(end) > 0 and self._is_on_rim(end)]):
            return np.nan
        best = max(ends, key=self._distance)
        # Where only the reach of the search held a parameter, more room shows whether that held the target too.
        held = np.abs(best).max() > FARTHEST - 1e-6
        if held and self._distance(self._outermost(best, 1.1 * FARTHEST)) > self._distance(best) + 0.02:
            return np.inf
        return self._distance(best)


def profile_bound(fitted: Fitted, target: Target, root: Root, centre: float, error: float, z: float) -> float:
    """The target's extreme within z^2 / 2 of this maximum, on the side of z. `error` is its standard error."""
    if not error > 0:  # the fixed parameters decide it
        return centre + error
    region = _Region(fitted, target, root, centre, error, z)
    starts = [region.wald_place() * share for share in (0.9, 0.3)]
    for other in map(fitted.root, fitted.contenders):  # the region may reach out to a rival
        if 0 < root.loglik - other.loglik < z * z / 2:
            starts.append(region.place_of(other))
    return centre + np.sign(z) * error * region.extreme(starts)

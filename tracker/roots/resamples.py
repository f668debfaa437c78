"""A short search of many resamples at once, each of which gets the root that the fit's rule would choose."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints, Mask, positions_by_key
from tracker.data.observations import Observations
from tracker.data.stack import Stack
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.roots.spurious import Thresholds, flag
from tracker.roots.verify import SETTLED
from tracker.solvers.newton import FLAT, across_ridges, climb

TRIALS = 100


@dataclass(frozen=True)
class Chooser:
    model: Model
    data: Observations  # the original, which sets scales and limits for resamples of its size and kind
    rule: str
    thresholds: Thresholds

    def _eligible(self, point: Point, surface: Surface, stack: Stack, owner: Ints) -> Mask:
        eligible = (
            point.finite
            & (point.gradient_norm < surface.tolerance)
            & self.model.geometry.belongs(point.params)
        )
        level = point[eligible]
        settled = np.abs(across_ridges(level)).max(axis=1) < 100 * SETTLED  # these are not polished
        eligible[eligible] = settled & (np.linalg.eigvalsh(level.hessian)[:, -1] < -FLAT)
        if self.rule != "largest":
            supports = self.model.geometry.supports(point.params[eligible], stack.pick(owner[eligible]))
            eligible[eligible] = [not flag(each, self.thresholds).spurious for each in supports]
        return eligible

    def _search(self, stack: Stack, starts: Sequence[Floats]) -> tuple[Floats, Floats]:
        surface = Surface(self.model, self.data)
        owner = np.repeat(np.arange(len(starts)), [len(each) for each in starts])

        def evaluate(theta: Floats, rows: Ints) -> Point:
            point = surface.at(theta, stack.pick(owner[rows]))
            gone = surface.runaway(point.params) != 0
            point.gradient[gone] = point.hessian[gone] = 0.0  # which ends the climb, and is no maximum
            return point

        point = climb(surface, evaluate, surface.coordinates.theta(np.concatenate(starts)), 0.0, TRIALS)
        rows = np.flatnonzero(self._eligible(point, surface, stack, owner))
        rows = rows[np.argsort(point.loglik[rows], kind="stable")]  # the highest is written last
        params, loglik = np.full((len(starts), point.params.shape[1]), np.nan), np.full(len(starts), np.nan)
        params[owner[rows]], loglik[owner[rows]] = point.params[rows], point.loglik[rows]
        return params, loglik

    def choose(self, samples: Sequence[Observations], starts: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Each sample's chosen root and its log-likelihood; NaN where there is none."""
        alike = positions_by_key(
            self.model.likelihood.layout(sample) if sample.failures and len(own) else None
            for sample, own in zip(samples, starts, strict=True)
        )
        params, loglik = (
            np.full((len(samples), len(self.model.parameters)), np.nan),
            np.full(len(samples), np.nan),
        )
        for members in alike:
            found = self._search(Stack([samples[i] for i in members]), [starts[i] for i in members])
            params[members], loglik[members] = found
        return params, loglik

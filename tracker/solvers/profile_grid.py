"""The grid search that Hirose checks his method against (1994, section 6, algorithm 3).

At each k of a grid, loc and scale are optimized from their moment estimates. Newton's method then starts from
the highest peak inside the grid; its ends do not count, since the likelihood has no bound past k = 1.
"""

from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.outcome import Outcome
from tracker.models.surface import Point, Surface
from tracker.solvers.driver import Paths
from tracker.solvers.gumbel import ForTheGev
from tracker.solvers.halving import climb, holding
from tracker.solvers.trace import trace_of


@dataclass(frozen=True)
class ProfileGrid(ForTheGev):
    name = "profile-grid"

    points: int = 201
    trials: int = 100

    @np.errstate(all="ignore")
    def solve(self, model: Model, data: Observations, starts: Floats) -> Paths:
        assert model.extreme_value is not None
        surface = Surface(model, data)

        def holding_k(theta: Floats, rows: Ints) -> Point:
            return holding(surface.at(theta), np.array([2]))

        rough = surface.coordinates.theta(
            model.extreme_value.by_moments(data, np.linspace(-1, 1, self.points))
        )
        profile = climb(surface, holding_k, rough, 0.0, self.trials)
        loglik = np.where(profile.gradient_norm < 1000 * surface.tolerance, profile.loglik, np.nan)
        peaks = 1 + np.flatnonzero((loglik[1:-1] >= loglik[:-2]) & (loglik[1:-1] >= loglik[2:]))
        if peaks.size:
            best, outcome = peaks[loglik[peaks].argmax()], Outcome.STALLED
        else:
            best = np.nan_to_num(profile.loglik, nan=-np.inf).argmax()
            outcome = Outcome.UNBOUNDED if best > self.points / 2 else Outcome.DIVERGED
        path = surface.at(profile.theta[[*range(self.points), best]])
        each = np.ones(len(starts), dtype=np.int64)
        return Paths(path.params[-each], outcome * each, self.points * each, [trace_of(path) for _ in starts])

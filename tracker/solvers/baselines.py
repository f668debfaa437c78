"""The methods that others are measured against: SciPy's Nelder-Mead and BFGS, and Hirose's grid search."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.data.observations import Observations
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.models.threshold_starts import free_gev_starts
from tracker.models.vocabulary import Outcome
from tracker.solvers.continuation import GevSolver
from tracker.solvers.driver import Paths, Solver, stalled, terminate
from tracker.solvers.newton import climb, holding
from tracker.solvers.trace import trace_of


@dataclass(frozen=True)
class _FromSciPy(Solver):
    """A method of `scipy.optimize.minimize` as people use it today. The catalog gives it SciPy's default tolerance.

    SciPy takes one start at a time and runs its own loop, so the driver only judges the end. The method works in
    units of the start's scales, so that its tolerances do not depend on the unit of time.
    """

    iterations_per_parameter: int = 200
    tolerance: float | None = None

    @abstractmethod
    def arguments(self, surface: Surface, scale: Floats) -> tuple[Callable[[Floats], Any], dict[str, Any]]:
        """The objective in theta / scale, and what else `minimize` needs."""

    def _path(self, surface: Surface, theta: Floats, scale: Floats) -> tuple[Floats, Any]:
        from scipy.optimize import minimize  # slow to import

        objective, arguments = self.arguments(surface, scale)
        iterates, options = [theta / scale], {"maxiter": self.iterations_per_parameter * len(theta)}
        result = minimize(
            objective,
            iterates[0],
            callback=lambda x: iterates.append(x.copy()),
            tol=self.tolerance,
            options=options,
            **arguments,
        )
        return np.array(iterates) * scale, result

    @np.errstate(all="ignore")
    def solve(self, model: Model, data: Observations, starts: Floats) -> Paths:
        surface = Surface(model, data, self.coordinates)
        end = surface.at_params(starts)
        evaluations, spent = np.ones(len(starts), dtype=np.int64), np.zeros(len(starts), dtype=bool)
        traces = []
        for row, usable in enumerate(np.isfinite(end.loglik)):
            path = end[[row]]
            if usable:
                theta, result = self._path(surface, end.theta[row], end.scale[row])
                path, evaluations[row] = surface.at(theta), result.nfev
                spent[row] = result.nit >= self.iterations_per_parameter * theta.shape[1]
                end[row] = path[-1]
            traces.append(trace_of(path))
        return Paths(end.params, terminate(surface, end, stalled(~spent), spent), evaluations, traces)


@dataclass(frozen=True)
class Simplex(_FromSciPy):
    """Nelder and Mead's simplex, in the model's own parameters, as Hirose and Komori run it."""

    name = "simplex"
    coordinates = Coordinates

    def arguments(self, surface: Surface, scale: Floats) -> tuple[Callable[[Floats], Any], dict[str, Any]]:
        def objective(x: Floats) -> float:
            params = surface.coordinates.params(x[None] * scale)
            loglik = (
                surface.model.likelihood.loglik(params, surface.data)[0]
                if surface.allows(params)[0]
                else np.nan
            )
            return -loglik if np.isfinite(loglik) else np.inf

        return objective, {"method": "Nelder-Mead"}


@dataclass(frozen=True)
class BFGS(_FromSciPy):
    """BFGS in logs and logits, with the analytic gradient."""

    name = "bfgs"

    def arguments(self, surface: Surface, scale: Floats) -> tuple[Callable[[Floats], Any], dict[str, Any]]:
        def objective(x: Floats) -> tuple[float, Floats]:
            point = surface.at(x[None] * scale)
            return (-point.loglik[0], -point.raw_gradient[0] * scale) if point.finite[0] else (np.inf, 0 * x)

        return objective, {"method": "BFGS", "jac": True}


@dataclass(frozen=True)
class ProfileGrid(GevSolver):
    """The grid search that Hirose checks his method against (1994, section 6, algorithm 3).

    At each k of a grid, loc and scale are optimized from their moment estimates. Newton's method then starts from
    the highest peak inside the grid. The grid's ends do not count, since the likelihood has no bound past k = 1.
    """

    name = "profile-grid"

    points: int = 201
    trials: int = 100

    @np.errstate(all="ignore")
    def solve(self, model: Model, data: Observations, starts: Floats) -> Paths:
        gev_starts = free_gev_starts(model)
        assert gev_starts is not None
        surface = Surface(model, data)

        evaluated = []

        def holding_k(theta: Floats, rows: Ints) -> Point:
            evaluated.append(len(rows))
            return holding(surface.at(theta), np.array([2]))

        grid = np.linspace(-1, 1, self.points)
        rough = surface.coordinates.theta(gev_starts.by_moments(data, grid))
        profile = climb(surface, holding_k, rough, 0.0, self.trials)
        loglik = np.where(profile.gradient_norm < 1000 * surface.tolerance, profile.loglik, np.nan)
        peaks = 1 + np.flatnonzero((loglik[1:-1] >= loglik[:-2]) & (loglik[1:-1] >= loglik[2:]))
        if peaks.size:
            best, outcome = peaks[loglik[peaks].argmax()], Outcome.STALLED
        else:
            best = np.nan_to_num(profile.loglik, nan=-np.inf).argmax()
            outcome = Outcome.UNBOUNDED if best > self.points / 2 else Outcome.DIVERGED
            if abs(grid[best]) < 0.9:  # a neighbour did not converge, so nothing shows that the rise goes on
                outcome = Outcome.STALLED
        path = surface.at(profile.theta[[*range(self.points), best]])
        each = np.ones(len(starts), dtype=np.int64)
        return Paths(
            path.params[-each], outcome * each, sum(evaluated) * each, [trace_of(path) for _ in starts]
        )

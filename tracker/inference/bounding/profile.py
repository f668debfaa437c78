"""The profile likelihood over a grid of two parameters: at each point, the others do their best."""

from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.data.observations import Observations
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.solvers.newton import climb, holding

TRIALS = 25


@np.errstate(all="ignore")
def over_grid(
    model: Model, data: Observations, columns: Sequence[int], axes: Sequence[Floats], starts: Floats
) -> Floats:
    """The highest of the climbs from `starts`, with a row for each value of the second axis."""
    surface = Surface(model, data, Coordinates)
    held = np.searchsorted(surface.coordinates.kept, columns)
    grid = np.column_stack([mesh.ravel() for mesh in np.meshgrid(*axes)])

    def evaluate(theta: Floats, rows: Ints) -> Point:
        point = holding(surface.at(theta), held)
        swapped = (model.geometry.order(point.params) != point.params).any(axis=1)
        point.loglik[swapped] = np.nan
        return point

    def best_from(theta: Floats) -> tuple[Floats, Floats]:
        """The best climb at each point of the grid, from several starts that lie on the first axis."""
        theta = theta.copy()
        theta[:, :, held] = grid
        point = climb(surface, evaluate, theta.reshape(-1, theta.shape[2]), 0.0, TRIALS)
        loglik = np.nan_to_num(point.loglik, nan=-np.inf).reshape(len(theta), -1)
        return point.theta.reshape(theta.shape)[loglik.argmax(axis=0), np.arange(len(grid))], loglik.max(
            axis=0
        )

    theta, loglik = best_from(np.repeat(surface.coordinates.theta(starts)[:, None], len(grid), axis=1))
    cells = np.arange(len(grid)).reshape(len(axes[1]), len(axes[0]))
    for _ in range(2):  # far from the starts, a neighbour's optimum is the better one
        padded = np.pad(cells, 2, "edge")
        near = np.array(
            [cells, padded[:-4, 2:-2], padded[4:, 2:-2], padded[2:-2, :-4], padded[2:-2, 4:]]
        ).reshape(5, -1)
        theta, loglik = best_from(theta[np.array([near[0], near[loglik[near].argmax(axis=0), near[0]]])])
    return loglik.reshape(cells.shape)

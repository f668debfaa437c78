"""Random starts from a box that the user gives (Hirose and Komori, section 5.1b)."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from tracker.arrays import Floats
from tracker.models.model import Model

SAMPLINGS = ("uniform", "sobol")


def _unit_cube(count: int, dimensions: int, sampling: str, rng: np.random.Generator) -> Floats:
    if sampling == "uniform":
        return rng.random((count, dimensions))
    from scipy.stats import qmc  # a second to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # the count need not be a power of 2
        return qmc.Sobol(dimensions, rng=rng).random(count)


def fill(
    model: Model, starts: Floats, box: Mapping[str, Sequence[float]], sampling: str, rng: np.random.Generator
) -> Floats:
    """The starts with the boxed parameters drawn anew. Other weights share what the boxed ones leave."""
    columns = [model.parameters.names.index(name) for name in box]
    low, high = np.array(list(box.values())).T
    drawn = starts.copy()
    drawn[:, columns] = low + (high - low) * _unit_cube(len(starts), len(box), sampling, rng)
    for _, weights, mass in model.parameters.weights:
        boxed, rest = np.intersect1d(weights, columns), np.setdiff1d(weights, columns)
        if rest.size:
            left = mass - drawn[:, boxed].sum(axis=1, keepdims=True)
            drawn[:, rest] *= np.where(left > 0, left / drawn[:, rest].sum(axis=1, keepdims=True), 1.0)
    return model.parameters.pin(drawn)

"""Starts that map a root's domain of attraction (Hirose and Komori, sections 2.3 and 5.1a)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model


@dataclass(frozen=True)
class BasinOptions:
    vary: Mapping[str, Sequence[float] | None]  # two parameters, each with its range or None for the default
    points: int  # along each axis
    radius: float  # relative to the root's parameters
    trials: int  # starts within the radius
    root: int | None  # None: the one that the fit's rule chooses


@dataclass(frozen=True)
class BasinLayout:
    """Starts from `first` on are the grid, with the first axis running fastest, and then the trials."""

    root: int
    first: int
    axes: dict[str, list[float]]
    radii: list[float]


def _default_range(model: Model, name: str, centre: float, scale: float) -> tuple[float, float]:
    if model.parameters[name].domain in ("unit", "weight"):
        return 0.05, 0.95
    reach = 0.8 * abs(centre) if model.parameters[name].domain == "positive" else 3 * scale
    return centre - reach, centre + reach


def starts(
    model: Model, centre: Floats, scales: Floats, options: BasinOptions, rng: np.random.Generator
) -> tuple[Floats, dict[str, list[float]], list[float]]:
    """The starts, the grid's axes, and each trial's distance from the root."""
    columns = [model.parameters.names.index(name) for name in options.vary]
    axes = [
        np.linspace(*(ends or _default_range(model, name, centre[column], scales[column])), options.points)  # type: ignore[call-overload]
        for (name, ends), column in zip(options.vary.items(), columns, strict=True)
    ]
    grid = np.tile(centre, (options.points**2, 1))
    grid[:, columns] = np.column_stack([mesh.ravel() for mesh in np.meshgrid(*axes)])
    for _, weights, mass in model.parameters.weights:
        if (rest := np.setdiff1d(weights, columns)).size:
            left = mass - grid[:, np.intersect1d(weights, columns)].sum(axis=1, keepdims=True)
            grid[:, rest] *= left / centre[rest].sum()

    # The paper fills the ball evenly, which in ten dimensions leaves its inside all but empty.
    coordinates, radii = (
        Coordinates(model.parameters),
        options.radius * (np.arange(options.trials) + 1) / max(options.trials, 1),
    )
    directions = rng.normal(size=(options.trials, len(coordinates.kept)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    trials = coordinates.params(coordinates.theta(centre[None]) * (1 + radii[:, None] * directions))
    named = {name: axis.tolist() for name, axis in zip(options.vary, axes, strict=True)}
    return np.concatenate([grid, trials]), named, radii.tolist()

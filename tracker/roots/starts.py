"""The options of a search, and the starts that it makes beyond those that the model supplies."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.roots.rules import DEFAULT_RULE, Thresholds
from tracker.roots.verify import Root
from tracker.solvers.driver import Solver
from tracker.solvers.newton import Safeguarded

# Random starts from a box that the user gives (Hirose and Komori, section 5.1b).


SAMPLINGS = ("uniform", "sobol")


def _unit_cube(count: int, dimensions: int, sampling: str, rng: np.random.Generator) -> Floats:
    if sampling == "uniform":
        return rng.random((count, dimensions))
    from scipy.stats import qmc  # a second to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # the count need not be a power of 2
        return qmc.Sobol(dimensions, rng=rng).random(count)


def fill_box(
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


# Starts that map a root's domain of attraction (Hirose and Komori, sections 2.3 and 5.1a).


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


def basin_starts(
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


# Starts made from the roots already found.


FRACTIONS = np.array([0.2, 0.35, 0.5, 0.65, 0.8])
ESCAPE_STEP = 0.2  # in scales


def between_maxima(surface: Surface, pairs: Sequence[tuple[Root, Root]]) -> Floats:
    """Points on the line between two maxima. A saddle lies near it, and plain Newton will find it."""
    size = len(surface.model.parameters)
    one, other = (
        surface.coordinates.theta(np.array([pair[side].params for pair in pairs]).reshape(-1, size))
        for side in (0, 1)
    )
    theta = one[:, None] + FRACTIONS[:, None] * (other - one)[:, None]
    return surface.coordinates.params(theta.reshape(-1, one.shape[1]))


def off_saddles(surface: Surface, saddles: Sequence[Root]) -> Floats:
    """A step each way along a saddle's most steeply rising direction (Perera, equation 2.20)."""
    size = len(surface.model.parameters)
    point = surface.at_params(np.array([saddle.params for saddle in saddles]).reshape(-1, size))
    values, vectors = np.linalg.eigh(point.hessian)
    rising = vectors[:, :, -1]
    rising *= np.sign(np.take_along_axis(rising, np.abs(rising).argmax(axis=1)[:, None], axis=1))
    # A sharply curved saddle gets a shorter step, which gains at most 0.02 and stays in its neighbourhood.
    step = ESCAPE_STEP / np.sqrt(np.maximum(values[:, -1:], 1.0)) * rising * point.scale
    return surface.coordinates.params(np.concatenate([point.theta + step, point.theta - step]))


# What a search is asked to do.


class Inherited(NamedTuple):
    """The starts that a refit has from its parent."""

    maxima: Sequence[Floats] = ()
    others: Sequence[Floats] = ()  # saddles and minima
    followed: Sequence[Floats] = ()  # where maxima arrived, on being followed to these data


@dataclass(frozen=True)
class SearchOptions:
    solvers: Sequence[Solver] = (Safeguarded(),)
    starts: int | None = None  # random ones; None is rounds as needed, or none beside the user's own
    user: Sequence[Floats] = ()
    box: Mapping[str, Sequence[float]] = field(default_factory=dict)  # of the random starts
    sampling: str = SAMPLINGS[0]
    thresholds: Thresholds = field(default_factory=Thresholds)
    rule: str = DEFAULT_RULE
    probes: bool = True
    basins: BasinOptions | None = None
    inherited: Inherited = field(default_factory=Inherited)
    bins: bool = True  # whether large data may be searched in bins

    @property
    def user_only(self) -> bool:
        return len(self.user) > 0 and self.starts is None

    @property
    def in_rounds(self) -> bool:
        return self.starts is None and not self.user_only

    def random_starts(self, model: Model) -> int:
        """In the first round."""
        if self.starts is not None:
            return self.starts
        return 0 if self.user_only else model.starts.usual // 2

    @property
    def probing(self) -> bool:
        return self.probes and not self.user_only

    @property
    def may_bin(self) -> bool:
        """Starts and solvers that the user asks for are run on the data as they are."""
        by_default = self.starts is None and list(self.solvers) == [Safeguarded()] and not self.basins
        return self.bins and by_default and self.probing

    def planned_attempts(self, model: Model) -> int:
        """All but the probes' and later rounds', which depend on what is found."""
        if self.basins:
            return self.random_starts(model) + (self.basins.points**2 + self.basins.trials) * len(
                self.solvers
            )
        return (self.random_starts(model) + len(self.user)) * len(self.solvers)

"""The options of a search, and the starts that it makes beyond those that the model supplies.

These are random starts from a user's box or start scheme, the starts that map a root's domain of attraction, and
the probes that are placed by the roots already found.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.methods import Kind, Method, error_text
from tracker.models.coordinates import Coordinates
from tracker.models.model import Model
from tracker.models.parameters import checked_point
from tracker.models.surface import Surface
from tracker.models.vocabulary import CONCAVE, GIVEN, SEARCH
from tracker.roots.rules import DEFAULT_RULE, Thresholds
from tracker.roots.verify import Root
from tracker.solvers.driver import Solver
from tracker.solvers.newton import Safeguarded
from tracker.solvers.problem import Problem

BETWEEN_FRACTIONS = np.array([0.2, 0.35, 0.5, 0.65, 0.8])  # of the way from one maximum to another
FEWEST_STARTS = 10  # random starts that count as a search, where there are no probes
ESCAPE_STEP = 0.2  # the longest step off a saddle, in scales


@dataclass(frozen=True)
class BasinOptions:
    """How to map a root's domain of attraction: a grid over two parameters, and random trials nearby."""

    vary: Mapping[str, Sequence[float] | None]  # two parameters, each with its range or None for the default
    points: int  # along each axis of the grid
    radius: float  # of the ball that holds the trials, relative to the root's parameters
    trials: int
    root: int | None  # None stands for the root that the fit's rule chooses


class Inherited(NamedTuple):
    """The starts that a refit inherits from the roots of its parent."""

    maxima: Sequence[Floats] = ()
    others: Sequence[Floats] = ()  # saddles and minima
    followed: Sequence[
        Floats
    ] = ()  # the points that the maxima reached when they were followed to these data


class Claim(NamedTuple):
    """An estimate that was made elsewhere."""

    source: str
    params: Floats
    rounding: Floats  # how far each value may be from the number that it was rounded from


@dataclass(frozen=True)
class SearchOptions:
    """What a search is asked to do.

    `starts` is the number of random starts. With None, random starts are run in rounds until they bring nothing
    new, unless the `user` has given starts, which are then the only ones.
    """

    solvers: Sequence[Solver] = (Safeguarded(),)
    starts: int | None = None
    user: Sequence[Floats] = ()
    box: Mapping[str, Sequence[float]] = field(default_factory=dict)  # ranges for the random starts
    sampling: str = "uniform"  # how the box is sampled: that, or sobol
    own_scheme: Method | None = None  # draws the random starts in place of the model
    thresholds: Thresholds = field(default_factory=Thresholds)
    rule: str = DEFAULT_RULE
    own_rule: Method | None = None  # chooses in place of `rule`, once that has led to a verdict
    claims: Sequence[Claim] = ()
    probes: bool = True  # whether to add starts made from rough estimates and from the roots that are found
    basins: BasinOptions | None = None
    inherited: Inherited = field(default_factory=Inherited)
    bins: bool = True  # whether large data may be searched in bins
    common: bool = False  # whether other searches must get the same starts, though they may not use bins

    @property
    def user_only(self) -> bool:
        """Whether the user's own starts are the only ones."""
        return len(self.user) > 0 and self.starts is None

    @property
    def in_rounds(self) -> bool:
        """Whether rounds of random starts go on until they bring no new regular maximum."""
        return self.starts is None and not self.user_only

    def random_starts(self, model: Model) -> int:
        """Return the number of random starts in a round."""
        if self.starts is not None:
            return self.starts
        return 0 if self.user_only else model.starts.usual // 2

    @property
    def probing(self) -> bool:
        """Whether probes are run."""
        return self.probes and not self.user_only

    def basis(self, model: Model, data: Observations) -> str:
        """Return what the verdict of this search will rest on: CONCAVE, SEARCH or GIVEN."""
        if model.is_concave(data):
            return CONCAVE
        is_wide = self.probing or self.in_rounds or self.random_starts(model) >= FEWEST_STARTS
        return SEARCH if is_wide else GIVEN

    @property
    def may_bin(self) -> bool:
        """Whether large data may be binned. Starts and solvers that the user asks for run on the data as given."""
        by_default = self.starts is None and list(self.solvers) == [Safeguarded()] and not self.basins
        return self.bins and by_default and self.probing and self.own_scheme is None

    def planned_attempts(self, model: Model) -> int:
        """Return the number of attempts that is known in advance, which leaves out probes and later rounds."""
        if self.basins:
            mapping = self.basins.points**2 + self.basins.trials
            return self.random_starts(model) + mapping * len(self.solvers)
        return (self.random_starts(model) + len(self.user)) * len(self.solvers)


# Our start schemes, which fill the unit cube.


def _uniform(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    return rng.random((count, dimensions))


def _sobol(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    from scipy.stats import qmc  # a second to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # the count need not be a power of 2
        return qmc.Sobol(dimensions, rng=rng).random(count)


START_SCHEME = Kind(
    "start scheme",
    "tracker.starts",
    ("problem", "count", "rng"),
    {"uniform": lambda: _uniform, "sobol": lambda: _sobol},
)


def drawn_by(
    scheme: Method, model: Model, data: Observations, count: int, rng: np.random.Generator
) -> Floats:
    """Return the starts that a user's scheme draws, or raise an `InputError` that says what is wrong with them."""
    try:
        drawn = list(scheme(Problem(model, data), count, rng)) if count else []
    except (Exception, SystemExit) as error:
        raise InputError(f"The start scheme {scheme.name} raised {error_text(error)}") from None
    if len(drawn) != count or not all(isinstance(each, Mapping) for each in drawn):
        found = len(drawn) if len(drawn) != count else "other things"
        raise InputError(
            f"The start scheme {scheme.name} must return {count} mappings of parameter values, not {found}. "
            "problem.params(x) makes one from coordinates."
        )
    try:
        points = [checked_point(model.parameters, each) for each in drawn]
    except InputError as error:
        raise InputError(
            f"The start scheme {scheme.name} gave a start that cannot be used. {error}"
        ) from None
    return np.array(points).reshape(count, len(model.parameters))


def fill_box(
    model: Model, starts: Floats, box: Mapping[str, Sequence[float]], sampling: str, rng: np.random.Generator
) -> Floats:
    """Return the starts with the parameters of the `box` drawn anew (Hirose and Komori, section 5.1b).

    `box` maps names to ranges. Mixture weights that are not in the box share the mass that the boxed weights
    leave.
    """
    columns = [model.parameters.names.index(name) for name in box]
    low, high = np.array(list(box.values())).T
    drawn = starts.copy()
    drawn[:, columns] = low + (high - low) * START_SCHEME.find(sampling)()(len(starts), len(box), rng)
    for _, weights, mass in model.parameters.weights:
        boxed, rest = np.intersect1d(weights, columns), np.setdiff1d(weights, columns)
        if rest.size:
            left = mass - drawn[:, boxed].sum(axis=1, keepdims=True)
            drawn[:, rest] *= np.where(left > 0, left / drawn[:, rest].sum(axis=1, keepdims=True), 1.0)
    return model.parameters.pin(drawn)


@dataclass(frozen=True)
class BasinLayout:
    """Where the map of a root's domain of attraction lies among a fit's starts.

    The starts numbered from `first` are the grid, with the first axis running fastest. The trials follow, at
    the relative distances in `radii`.
    """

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
    """Make the starts that map the domain of attraction of the root at `centre`.

    The method is that of Hirose and Komori, sections 2.3 and 5.1a. Returns the starts, the axes of the grid by
    parameter, and each trial's relative distance from the root.
    """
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
    radii = options.radius * (np.arange(options.trials) + 1) / max(options.trials, 1)
    coordinates = Coordinates(model.parameters)
    directions = rng.normal(size=(options.trials, len(coordinates.kept)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    trials = coordinates.params(coordinates.theta(centre[None]) * (1 + radii[:, None] * directions))
    named = {name: axis.tolist() for name, axis in zip(options.vary, axes, strict=True)}
    return np.concatenate([grid, trials]), named, radii.tolist()


def between_maxima(surface: Surface, pairs: Sequence[tuple[Root, Root]]) -> Floats:
    """Return starts on the line between each pair of maxima, from which Newton's method finds a saddle."""
    size = len(surface.model.parameters)
    one, other = (
        surface.coordinates.theta(np.array([pair[side].params for pair in pairs]).reshape(-1, size))
        for side in (0, 1)
    )
    theta = one[:, None] + BETWEEN_FRACTIONS[:, None] * (other - one)[:, None]
    return surface.coordinates.params(theta.reshape(-1, one.shape[1]))


def off_saddles(surface: Surface, saddles: Sequence[Root]) -> Floats:
    """Return starts a step each way along each saddle's most steeply rising direction (Perera, equation 2.20)."""
    size = len(surface.model.parameters)
    point = surface.at_params(np.array([saddle.params for saddle in saddles]).reshape(-1, size))
    values, vectors = np.linalg.eigh(point.hessian)
    rising = vectors[:, :, -1]
    rising *= np.sign(np.take_along_axis(rising, np.abs(rising).argmax(axis=1)[:, None], axis=1))
    # A sharply curved saddle gets a shorter step, which gains at most 0.02 and stays in its neighbourhood.
    step = ESCAPE_STEP / np.sqrt(np.maximum(values[:, -1:], 1.0)) * rising * point.scale
    return surface.coordinates.params(np.concatenate([point.theta + step, point.theta - step]))

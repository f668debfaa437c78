"""Records of the search for roots: attempts, traces, solvers' success rates and domains of attraction."""

from collections.abc import Mapping
from typing import NotRequired, TypedDict


class BasinRequest(TypedDict):
    """A `roots.basins.BasinOptions` as JSON."""

    vary: dict[str, list[float] | None]
    points: int
    radius: float
    trials: int
    root: int | None


class BasinStarts(TypedDict):
    """A `roots.basins.BasinLayout` as JSON."""

    root: int
    first: int
    axes: dict[str, list[float]]
    radii: list[float]


class SearchSummary(TypedDict):
    starts: dict[str, int]  # by origin
    attempts: int
    outcomes: dict[str, int]
    solvers: dict[str, Mapping[str, object]]  # each one's own settings, and its `stages`
    new_maximum_chance: float | None
    basins: NotRequired[BasinStarts]
    bins: NotRequired[int]  # the rows that stood for large data while they were searched


class Attempt(TypedDict):
    attempt: int
    solver: str
    origin: str
    start: int
    outcome: str
    root: int | None
    loglik: float | None
    iterations: int
    seconds: float
    start_params: dict[str, float | None]


class Iterate(TypedDict):
    """One row of a trace."""

    iteration: int
    stage: str
    loglik: float | None
    gradient_norm: float | None
    step: float | None
    params: dict[str, float | None]
    thinned: bool


class Rate(TypedDict):
    """A proportion with its 95% interval."""

    rate: float
    lower: float
    upper: float


def as_rate(interval: Mapping[str, float]) -> Rate:
    return {"rate": interval["rate"], "lower": interval["lower"], "upper": interval["upper"]}


class Pairing(TypedDict):
    """A solver against another on their common starts: from how many each reached the chosen root."""

    other: str
    starts: int
    both: int
    wins: int
    losses: int
    p_value: float


class RateGroup(TypedDict, total=False):
    """The keys by which solvers' rates were split, if they were."""

    dataset: int
    model: str
    components: int
    n: int
    batch: int
    cell: int
    name: str


class SolverRates(RateGroup):
    solver: str
    attempts: int
    converged: int
    reached_maximum: int
    reached_chosen: int
    rates: dict[str, Rate]  # of each of those three counts
    failures: dict[str, int]  # by outcome
    mean_iterations: float
    mean_seconds: float
    iterations_per_success: float | None
    seconds_per_success: float | None
    paired: list[Pairing]


class SolverBasin(TypedDict):
    solver: str
    share: float
    safe_radius: float | None
    map: list[list[int | None]]  # the root reached from each point; a row for each value of the second axis


class Basins(TypedDict):
    fit: int
    batch: int
    dataset: int | None
    name: str
    model: str
    components: int
    regress: NotRequired[dict[str, str]]
    root: int
    params: dict[str, float]
    axes: dict[str, list[float]]
    radius: float
    trials: int
    solvers: list[SolverBasin]

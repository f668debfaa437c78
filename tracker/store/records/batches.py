"""Records of batches: their size, their progress and the summary of each cell."""

from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict, final

from tracker.store.records.search import Rate
from tracker.store.records.upkeep import Pruning

State = Literal["done", "failed", "pending"]
STATES: tuple[State, ...] = ("done", "failed", "pending")

# What the user asked for, as stored with the batch. Nothing is run from it.
StoredSpec = Mapping[str, object]


@final
class BatchSize(TypedDict):
    name: str
    datasets: int
    cells: int
    fits: int
    attempts: int


class FitCounts(TypedDict):
    fits: int
    done: int
    failed: int
    pending: int


class BatchRow(FitCounts):
    batch: int
    name: str
    state: str
    rate: float | None  # fits per second since the batch was last launched or resumed
    seconds_left: float | None
    seed: str
    by: str
    created: str
    tags: list[str]
    retracted: int  # fits, with those since removed, which no other count has


class Cancellation(TypedDict):
    by: str
    at: str


@final
class BatchStatus(BatchRow):
    uuid: str
    pruned: list[Pruning]
    spec: StoredSpec
    in_flight: list[int]  # the fits handed to workers; of an interrupted batch, when it stopped
    waiting_for: str | None  # if it is stalled
    cancelled: Cancellation | None
    set_aside: str | None  # why agents have given up on it


class EstimatorSummary(TypedDict):
    """How the estimates of one parameter are spread over a cell's fits."""

    truth: float | None
    mean: float
    median: float
    sd: float | None
    bias: float | None
    rmse: float | None
    coverage: float | None
    skewness: float | None
    normality_p: float | None


class TestCalibration(TypedDict):
    """How often a test rejects over a cell's fits, and whether its p-values are uniform."""

    statistic: str
    method: str
    information: str | None
    p_values: int
    size: Rate
    uniformity: float
    uniformity_p: float


class BoundSummary(TypedDict):
    """How often bounds miss the truth over a cell's fits. One that was not found counts as a miss."""

    method: str
    quantile: float
    level: float
    side: str
    truth: float | None  # None for the life of a share that never fails
    lower_misses: Rate | None  # None where that side was not asked for
    upper_misses: Rate | None
    not_found: int


class CellSummary(FitCounts):
    """The verdicts and the sorts of root are shares of the fits that are done, and None if none is."""

    cell: int
    name: str
    model: str
    components: int
    regress: NotRequired[dict[str, str]]
    n: int | None
    fix: dict[str, float]
    solvers: list[str]
    starts: int | None
    rule: str
    verdicts: dict[str, float | None]
    several_maxima: float | None
    spurious_maxima: float | None
    saddles: float | None
    params: dict[str, EstimatorSummary]
    b10_coverage: dict[str, Rate]  # by method of bounds
    tests: list[TestCalibration]
    concerns: dict[str, float | None]
    bounds: list[BoundSummary]

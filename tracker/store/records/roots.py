"""Records of roots, and of the tests and predictions made at them."""

from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict

from tracker.models.vocabulary import Domain

Life = Literal["b1", "b10"]
LIVES: tuple[Life, ...] = ("b1", "b10")


class ParameterRecord(TypedDict):
    """A `models.parameter.Parameter` as JSON."""

    name: str
    stem: str
    domain: Domain | None  # None where the fit stored only its parameters' names
    component: list[int]


class SupportRecord(TypedDict):
    """A `models.support.Support` as JSON."""

    failures: float
    spread: float
    separate: bool
    exposed: NotRequired[bool]
    recorded: NotRequired[bool]
    swapped: NotRequired[bool]
    fixed: NotRequired[bool]
    gain: NotRequired[float | None]


class EdgeRecord(TypedDict):
    """The best that the likelihood does at one boundary of its parameters."""

    edge: int
    kind: str
    model: str | None  # None where no named model describes it
    params_of: str  # the model of which `params` is a point
    components: int
    fix: dict[str, float]
    stand_in: dict[str, float]  # values that put a component where the data cannot see it
    free_params: int
    loglik: float
    params: dict[str, float]
    b1: float | None
    b10: float | None
    lacks: str | None  # fewer or share, if it has that much less structure than the fit's model
    contends: bool  # whether it enters the verdict, and not only the bounds
    role: str | None  # top, simpler or rival
    favoured: bool  # whether predictions come from it


class TestRecord(TypedDict):
    root: int | None
    statistic: str
    method: str | None  # None where there is no p-value
    information: str | None
    value: float
    p_value: float | None
    mc_error: float | None
    resamples: int | None
    no_maximum: int | None
    seed: str | None
    settings: Mapping[str, object]  # each method has its own
    note: str | None


class RootRole(TypedDict):
    """What a root is to its fit."""

    root: int
    kind: str
    spurious: bool
    chosen: bool
    rival: bool


class RootEstimates(RootRole):
    loglik: float
    b1: float | None
    b10: float | None
    p_value: float | None
    params: dict[str, float]


class RootRecord(RootEstimates):
    hits: int
    stderr: dict[str, float | None]
    eigenvalues: list[float]
    supports: list[SupportRecord]
    note: str | None
    tests: list[TestRecord]
    why: NotRequired[str]  # it was or was not chosen; only an audit says


class ComparedRoot(RootEstimates):
    fit: int
    dataset: int | None
    model: str
    components: int
    regress: NotRequired[dict[str, str]]
    causes: NotRequired[list[str]]
    gap: float
    retracted: NotRequired[str | None]  # the reason
    verdict: NotRequired[str | None]  # of its fit


class AccelerationRecord(TypedDict):
    """How many times as long life is in use as at a condition in the data."""

    at: dict[str, float | str]
    factor: float | None
    lower: float | None
    upper: float | None
    missing: dict[str, str]


class Answering(TypedDict):
    """The keys that say what gives an answer."""

    root: int | None  # None where an edge answers, or no unit has failed
    kind: str
    spurious: bool
    chosen: bool
    rival: bool


class Prediction(Answering):
    """A quantile, the reliability at a time, the mean or a parameter, with its confidence bounds."""

    quantile: float | None
    time: float | None
    covariate: float | None
    estimate: float | None  # None for the life of a share that never fails
    lower: float | None
    upper: float | None
    no_maximum: int | None
    level: float
    method: str
    side: str
    resamples: int | None
    seed: str | None
    at: dict[str, float | str]  # the condition of use
    acceleration: list[AccelerationRecord]
    parameter: str | None
    model: str  # the one that answers
    missing: dict[str, str]  # why each figure that was asked for is None, or the end of its range
    conditional: bool  # whether the bounds hold only if this root, or this edge's model, is the right one
    outside: bool  # whether the estimate lies outside its bounds
    notes: list[str]
    mean: bool
    return_period: float | None
    given: float | None  # the age that the unit has survived to. A quantile or a mean is then of what remains
    cause: str | None  # the one that acts alone
    without: str | None  # the cause that is taken away
    quantity: str | None  # what the data's times or values are of


class Forecast(Answering):
    """The failures in one period, and in all periods up to its end, each with a prediction interval."""

    start: float  # as a time from now
    end: float
    expected: float | None
    lower: int | None
    upper: int | None
    total_expected: float | None
    total_lower: int | None
    total_upper: int | None
    running: int  # the data's survivors
    shipped: int  # the new units that enter before the period's end
    level: float
    method: str
    side: str
    resamples: int | None
    seed: str | None
    model: str
    conditional: bool
    notes: list[str]
    quantity: str | None

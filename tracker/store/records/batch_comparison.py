"""Records of two batches on the same data, side by side. `a` and `b` are the batches in the order named."""

from typing import NamedTuple, TypedDict

from tracker.store.records.fits import FitName, ModelName


class Setting(TypedDict):
    """A version or an option in which pairs of fits differ."""

    name: str
    a: object
    b: object
    pairs: int


class MaximumRecord(TypedDict):
    root: int
    loglik: float
    spurious: bool
    b10: float | None
    params: dict[str, float]


class Conclusion(TypedDict):
    """What one fit of a pair concluded, by its rule."""

    fit: int
    state: str
    verdict: str | None
    concerns: list[str]
    chosen: MaximumRecord | None
    edge: str | None  # the kind of the one that answers, where no root is chosen
    only: list[MaximumRecord]  # its regular maxima that the other fit did not find
    only_regular: list[MaximumRecord]  # and those that the other takes for spurious
    only_spurious: int  # how many of its spurious maxima the other did not find
    overridden: bool


class DifferingPair(ModelName):
    dataset: int
    name: str
    differs: list[str]  # of state, verdict, concerns, chosen, loglik, maxima and spurious
    a: Conclusion
    b: Conclusion


class RateDifference(TypedDict):
    """One solver's rate in each batch. What needs both is None for a solver that only one ran."""

    solver: str
    measure: str  # converged, reached_maximum or reached_chosen
    attempts_a: int
    attempts_b: int
    rate_a: float | None
    rate_b: float | None
    difference: float | None  # b less a
    lower: float | None
    upper: float | None
    differs: bool  # whether that interval leaves out 0


class Unpaired(FitName):
    why: str


class BatchComparison(TypedDict):
    batches: list[int]
    pairs: int
    agreeing: int
    counts: dict[str, int]  # of the pairs that differ in each respect
    software: list[Setting]
    options: list[Setting]
    differences: list[DifferingPair]
    solvers: list[RateDifference]
    unpaired: list[Unpaired]
    retracted: int  # fits that were left out
    overridden: int  # pairs with a later decision, which is not compared
    spurious_found_once: int


class Tally(NamedTuple):
    """One solver's attempts in one fit, from random and user starts."""

    attempts: int
    converged: int
    reached_maximum: int
    reached_chosen: int

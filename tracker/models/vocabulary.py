"""The terms in which a fit is described and stored: parameters, outcomes, kinds of edge and components' support.

This module stands alone, so that queries can use it without NumPy.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

# A "unit" parameter lies between 0 and 1. The "weight" parameters of one mixture are positive and sum to 1.
Domain = Literal["real", "positive", "unit", "weight"]


class Parameter(NamedTuple):
    """One parameter of a model."""

    stem: str  # the name without its component's number
    domain: Domain
    component: tuple[int, ...] = ()  # (1, 2) is the second component of the first; () belongs to them all

    @property
    def name(self) -> str:
        """The name that users see: the stem, and then the component's number, as in shape2 or scale1_2."""
        return self.stem + "_".join(map(str, self.component))

    def within(self, number: int) -> "Parameter":
        """Return the same parameter, once its distribution is the component of this number in another."""
        return self._replace(component=(number, *self.component))


class Outcome(IntEnum):
    """How an attempt ended. RUNNING is 0, so that an array of outcomes is true where attempts have ended."""

    RUNNING = 0
    CONVERGED = 1
    STALLED = 2
    ITERATION_LIMIT = 3
    SINGULAR = 4
    LEFT_DOMAIN = 5
    DIVERGED = 6
    UNBOUNDED = 7
    ERROR = 8
    PASSED_OVER = 9

    @property
    def word(self) -> str:
        """The name that is stored and shown, such as iteration-limit."""
        return self.name.lower().replace("_", "-")


# After these, the end point may yet be a root, or near one.
UNDECIDED = (Outcome.CONVERGED, Outcome.STALLED, Outcome.ITERATION_LIMIT, Outcome.SINGULAR)

OUTCOME_MEANINGS = {
    "stalled": "the solver stopped where the score is not zero; try the safeguarded solver",
    "iteration-limit": "still moving at the last iteration; the limit on steps is low, or the likelihood very flat",
    "singular": "the Hessian could not be inverted; start elsewhere",
    "left-domain": "a step left the allowed parameters, or a component emptied",
    "diverged": "a parameter ran off without limit; the data may not determine it",
    "unbounded": "the fit collapsed on one value, where the likelihood has no bound and no root",
    "error": "the likelihood's arithmetic failed, or the solver raised an error, which is stored with the attempt",
    "passed-over": "it ended on the bins of large data, at a point that cannot matter; --starts does without bins",
}


# The kinds of edge.
FEWER = "fewer"
SHARE = "share"
NEVER = "never"
EARLY = "early"
LIMIT = "limit"
CORNER = "corner"
UNIFORM = "uniform"
POWER = "power"
PARETO = "pareto"
BEFORE_ENTRY = "before-entry"
AFTER_WINDOW = "after-window"
POWER_BEFORE_ENTRY = "before-entry-power"
PARETO_AFTER_WINDOW = "after-window-pareto"
OTHER = "other"
STEEPER = "steeper"  # no edge, and never stored: what answers in place of a corner that the data refute

EDGE_MEANINGS = {
    FEWER: "a component fewer",
    SHARE: "a share of 1",
    NEVER: "a component never fails",
    EARLY: "a component has failed by the first inspection",
    LIMIT: "the threshold has run off",
    CORNER: "the shape 1 corner",
    UNIFORM: "xi is -1, and the law is uniform",
    POWER: "q has grown without limit, to a power law",
    PARETO: "q has fallen without limit, to a Pareto law",
    BEFORE_ENTRY: "nearly all units fail before entry, and the rest by a Pareto law",
    AFTER_WINDOW: "nearly all units fail too late to be seen, and the rest by a power law",
    POWER_BEFORE_ENTRY: "nearly all units fail before entry, and the rest by a power law up to a threshold",
    PARETO_AFTER_WINDOW: "nearly all units fail too late to be seen, and the rest by a mirrored Pareto law",
    OTHER: "a parameter is at a limit or a kink",
}
# An edge of these kinds is a maximum of a simpler model. An edge of any other kind is no root of any model.
ROOTED = (FEWER, SHARE, NEVER, LIMIT)
# An edge of these kinds is a limit law that a family declares, and that cannot be fitted by its own name.
BY_TRUNCATION = (BEFORE_ENTRY, AFTER_WINDOW, POWER_BEFORE_ENTRY, PARETO_AFTER_WINDOW)
DECLARED = (CORNER, UNIFORM, POWER, PARETO, *BY_TRUNCATION)

# What a verdict rests on.
CONCAVE = "concave"  # the likelihood can have no second maximum
SEARCH = "search"  # it was searched and scanned
GIVEN = "given"  # too few starts were tried to say what else it holds


@dataclass(frozen=True)
class Support:
    """What one component of a maximum rests on, from which the maximum is judged to be real or spurious."""

    failures: float  # the number that it accounts for
    spread: float  # relative to the widest component's
    separate: bool  # its median lies outside the central 99.9% of every other component
    exposed: bool = False  # it is a risk that every unit runs
    recorded: bool = False  # the data name it as the cause of a failure
    swapped: bool = False  # it stands for early defects, yet is narrower than the wear-out beside it
    fixed: bool = False  # the user gave every one of its parameters
    gain: float | None = None  # what it adds to the log-likelihood of the others
    slopes: int = 0  # its free slopes on covariates, each of which lets it pass through one more failure


# Words that stand in a suggested command until the dataset and the fit have their numbers.
DATA = "DATA"
FIT = "FIT"

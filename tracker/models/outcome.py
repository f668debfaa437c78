"""How an attempt can end."""

from enum import IntEnum


class Outcome(IntEnum):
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
        return self.name.lower().replace("_", "-")


# After these, the end point may yet be a root, or near one.
UNDECIDED = (Outcome.CONVERGED, Outcome.STALLED, Outcome.ITERATION_LIMIT, Outcome.SINGULAR)

MEANINGS = {
    "stalled": "the solver stopped where the score is not zero; try the safeguarded solver",
    "iteration-limit": "still moving at the last iteration; the likelihood is very flat there",
    "singular": "the Hessian could not be inverted; start elsewhere",
    "left-domain": "a step left the allowed parameters, or a component emptied",
    "diverged": "a parameter ran off without limit; the data may not determine it",
    "unbounded": "the fit collapsed on one value, where the likelihood has no bound and no root",
    "error": "the likelihood's arithmetic failed; check the start",
    "passed-over": "it ended on the bins of large data, at a point that cannot matter; --starts does without bins",
}

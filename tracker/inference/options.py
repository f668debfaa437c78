"""The options of bounds and of tests of fit. Help imports this module, so it does without NumPy."""

from collections.abc import Sequence
from typing import Annotated

from tracker import limits
from tracker.options import Option

BOUND_METHODS = ("calibrated", "wald", "profile", "bootstrap")
SIDES = ("both", "lower", "upper")
QUADRATIC = ("cvm", "ad", "watson")  # the statistics that have asymptotic p-values
STATISTICS = (*QUADRATIC, "ks", "kuiper", "dplus", "dminus")
TEST_METHODS = ("asymptotic", "bootstrap")
INFORMATIONS = ("observed", "expected")
PROOF_SECONDS = 60.0
RESAMPLES, FEWEST_RESAMPLES = 999, 9

Level = Annotated[float, Option("The confidence level.", "P")]
Side = Annotated[str, Option("Which bounds to find.", "WORD", choices=SIDES)]
BoundMethod = Annotated[str, Option("How to find the bounds.", choices=BOUND_METHODS)]
Statistics = Annotated[
    str | Sequence[str],
    Option("A statistic to test by. Else all.", singular="statistic", noun="statistic", choices=STATISTICS),
]
TestMethod = Annotated[
    str | None, Option("How to find p. Else asymptotically, where that is valid.", choices=TEST_METHODS)
]
Information = Annotated[
    str, Option("The information matrix of the asymptotic method.", "WORD", choices=INFORMATIONS)
]


def resamples(help: str) -> Option:
    """Declare an option that is a number of resamples."""
    return Option(help, "N", noun="number of resamples", between=(FEWEST_RESAMPLES, limits.RESAMPLES))


Resamples = Annotated[int, resamples("The number of resamples, for the bootstrap.")]

"""Whether solvers fare differently in two batches, beyond what the luck of the starts explains.

A hard fit is given more starts, and not as many in both batches, so plain totals could differ where no fit does.
Each pair of fits is therefore a stratum, with Mantel and Haenszel's weights.
"""

from collections.abc import Sequence
from math import sqrt
from statistics import NormalDist
from typing import NamedTuple

from tracker.store.records import RateDifference, Tally

MEASURES = Tally._fields[1:]


class Tallies(NamedTuple):
    """Those of one pair of fits, by solver."""

    a: dict[str, Tally]
    b: dict[str, Tally]
    same_choice: bool  # if not, reaching the chosen root is another task in each
    has_choice: tuple[bool, bool] = (True, True)  # a fit without a chosen root has none to reach


def _compared(solver: str, measure: str, strata: Sequence[tuple[Tally, Tally]], z: float) -> RateDifference:
    total = rate_a = rate_b = variance = 0.0
    for a, b in strata:
        hits_a, hits_b, both = getattr(a, measure), getattr(b, measure), a.attempts + b.attempts
        weight, pooled = a.attempts * b.attempts / both, (hits_a + hits_b) / both
        total += weight
        rate_a += weight * hits_a / a.attempts
        rate_b += weight * hits_b / b.attempts
        variance += weight * pooled * (1 - pooled) * both / (both - 1)
    # The half keeps the interval from closing where every attempt had one outcome.
    difference, half_width = (rate_b - rate_a) / total, z * sqrt(variance + 0.5) / total
    return {
        "solver": solver,
        "measure": measure,
        "attempts_a": sum(a.attempts for a, _ in strata),
        "attempts_b": sum(b.attempts for _, b in strata),
        "rate_a": rate_a / total,
        "rate_b": rate_b / total,
        "difference": difference,
        "lower": max(difference - half_width, -1.0),
        "upper": min(difference + half_width, 1.0),
        "differs": abs(difference) > half_width,
    }


def _alone(solver: str, measure: str, pairs: Sequence[Tallies]) -> RateDifference:
    """Each batch's plain rate, where no pair has a rate on both sides that could be compared."""
    sides: tuple[list[Tally], list[Tally]] = ([], [])
    for pair in pairs:
        for side, tallies, has_choice in zip(sides, (pair.a, pair.b), pair.has_choice, strict=True):
            if solver in tallies and (has_choice or measure != "reached_chosen"):
                side.append(tallies[solver])
    attempts = [sum(each.attempts for each in side) for side in sides]
    rates = [
        sum(getattr(each, measure) for each in side) / count if count else None
        for side, count in zip(sides, attempts, strict=True)
    ]
    return {
        "solver": solver,
        "measure": measure,
        "attempts_a": attempts[0],
        "attempts_b": attempts[1],
        "rate_a": rates[0],
        "rate_b": rates[1],
        "difference": None,
        "lower": None,
        "upper": None,
        "differs": False,
    }


def differences(pairs: Sequence[Tallies]) -> list[RateDifference]:
    """The intervals hold all together with 95% confidence, by Bonferroni's bound."""
    strata = {
        (solver, measure): [
            (a[solver], b[solver])
            for a, b, same_choice, _ in pairs
            if solver in a and solver in b and (same_choice or measure != "reached_chosen")
        ]
        for solver in sorted({solver for pair in pairs for solver in (*pair.a, *pair.b)})
        for measure in MEASURES
    }
    z = NormalDist().inv_cdf(1 - 0.025 / max(1, sum(map(bool, strata.values()))))
    return [_compared(*key, each, z) if each else _alone(*key, pairs) for key, each in strata.items()]

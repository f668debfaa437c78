"""The rules for choosing a root, and for the verdict on a likelihood. Queries use them, so they need no NumPy."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from tracker.models.vocabulary import FEWER, SHARE

# Raise this with any change that could give the same roots another flag, choice or verdict.
# Version 1 knew no edges, and did not ask whether chance would make a narrow component.
RULES_VERSION = 2
FIRST_RULES = 1

RULES = ("largest-regular", "largest")
DEFAULT_RULE = RULES[0]
VERDICTS = ("no-maximum", "unreliable", "ambiguous", "clear")
CONCERNS = ("fewer", "edge", "ties", "spike", "rival")

HIGHER = 1e-3  # in log-likelihood
ONE_BOUNDARY = 1.35  # half the 90% point of chi-squared with one degree of freedom: a 5% test at a boundary


class Maximum(NamedTuple):
    """All that a rule needs to know of one. Lists of these are ordered highest first."""

    root: int
    loglik: float
    spurious: bool
    set_aside: bool = False  # as in `spurious.Flag`


class Level(NamedTuple):
    """All that a rule needs to know of an edge. Lists of these are ordered highest first."""

    edge: int
    loglik: float
    free: int
    lacks: str | None  # as in `edges.Edge`
    contends: bool  # False beside the interior maximum of a three-parameter law, which stays the estimate


class Judgement(NamedTuple):
    verdict: str
    concerns: list[str]  # all but `ties`, which changes no verdict and needs the attempts
    rivals: list[int]  # roots
    rival_edges: list[int]
    fewer: int | None  # the highest edge that raises the concern `fewer`
    winner: int | None  # the edge that is higher than every regular maximum
    favoured: int | None  # the edge to answer from, where one wins

    def role(self, edge: int) -> str | None:
        """One word for what an edge is to the verdict, if it bears on it."""
        roles = {"top": edge == self.winner, "simpler": edge == self.fewer, "rival": edge in self.rival_edges}
        return next((word for word, holds in roles.items() if holds), None)


def in_region(drop: float, free: int) -> bool:
    """Whether a log-likelihood so far below the top lies in its 95% likelihood-ratio region."""
    from scipy.special import chdtri  # slow to import

    return bool(2 * drop < chdtri(free, 0.05))


def _winner(maxima: Sequence[Maximum], edges: Sequence[Level]) -> Level | None:
    best = next((maximum.loglik for maximum in maxima if not maximum.spurious), -inf)
    return next((edge for edge in edges if edge.contends and edge.loglik > best + HIGHER), None)


def choose(maxima: Sequence[Maximum], edges: Sequence[Level], rule: str) -> tuple[int | None, str]:
    """The root that a rule picks, and its reason. `largest` is the rule of Andries et al."""
    if not maxima:
        return None, "no maximum was found"
    if rule == "largest":
        return maxima[0].root, "the highest maximum, spurious or not"
    regular = [maximum for maximum in maxima if not maximum.spurious]
    if not regular:
        return None, "every maximum is spurious"
    if _winner(maxima, edges):
        return None, "an edge is higher than every regular maximum"
    return regular[0].root, "the highest maximum that is not spurious"


def _favoured(winner: Level, fewer: Level | None) -> Level:
    """The simpler edge, unless the winner beats it by a single parameter that the data do show."""
    if fewer is None or (winner.free == fewer.free + 1 and winner.loglik - fewer.loglik >= ONE_BOUNDARY):
        return winner
    return fewer


def judge(maxima: Sequence[Maximum], edges: Sequence[Level], free: int) -> Judgement:
    regular = [maximum for maximum in maxima if not maximum.spurious]
    kept = [maximum for maximum in maxima if not maximum.set_aside]
    winner, edges = _winner(maxima, edges), [edge for edge in edges if edge.contends]
    top = winner.loglik if winner else regular[0].loglik if regular else inf
    near = [edge for edge in edges if in_region(top - edge.loglik, free)]
    fewer = next(
        (e for e in near if e.lacks == FEWER or (e.lacks == SHARE and top - e.loglik < ONE_BOUNDARY)), None
    )
    rivals = [other.root for other in regular[not winner :] if in_region(top - other.loglik, free)]
    rival_edges = [edge.edge for edge in near if edge is not winner and edge.lacks is None]
    raised = {
        "fewer": fewer,
        "edge": winner,
        "spike": kept and kept[0].spurious,
        "rival": rivals or rival_edges or outranked(maxima, top, free),
    }
    concerns = [concern for concern in CONCERNS if raised.get(concern)]
    if not maxima:
        verdict = "no-maximum"
    elif winner or raised["spike"] or not regular:
        verdict = "unreliable"
    else:
        verdict = "ambiguous" if concerns else "clear"
    favoured = winner and _favoured(winner, fewer)
    numbers = (edge and edge.edge for edge in (fewer, winner, favoured))
    return Judgement(verdict, concerns, rivals, rival_edges, *numbers)


def outranked(maxima: Sequence[Maximum], top: float, free: int) -> bool:
    """Whether a maximum that is set aside fits clearly better than the top."""
    return bool(maxima) and maxima[0].set_aside and not in_region(maxima[0].loglik - top, free)

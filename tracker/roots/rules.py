"""The rules that flag spurious maxima, choose a root and give the verdict on a likelihood.

Queries apply these rules to stored rows, so this module must not import NumPy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from math import inf, log
from typing import NamedTuple, Self

from tracker.models.vocabulary import FEWER, SHARE, Support

# Which maxima of a mixture are spurious: those with a component that a few failures, or chance, would make.


# Chan and Meeker, "A failure-time model for infant-mortality and wearout failure modes".
SWAPPED = "its limited share has the smaller spread of log life, so it stands for wear-out and not for early defects"
# Among n failures, the best cluster that chance makes seldom gains more than log n and this.
CHANCE = 5.0


@dataclass(frozen=True)
class Thresholds:
    min_failures: float = 5.0  # a component with fewer is spurious,
    narrow_failures: float = 10.0  # and so is one with fewer than these
    narrow_spread: float = 0.05  # whose spread is under this share of the widest;
    separate_failures: float = 2.5  # unless it has at least these and lies apart from the others
    # A risk that every unit runs can settle only on the last failures, and not on any chance cluster.
    exposed_failures: float = 2.5
    chance_spread: float = 0.1  # a narrower component must gain more than a chance cluster would

    def changed(self, given: Mapping[str, float]) -> Self:
        """A threshold that the user gives is used as given, so those that would refine it follow it."""
        following = {}
        if "min_failures" in given:
            following["exposed_failures"] = given["min_failures"]
        if "narrow_spread" in given:
            following["chance_spread"] = given["narrow_spread"]
        if "narrow_failures" in given:
            following["chance_spread"] = 0.0
        return replace(self, **following | dict(given))

    @classmethod
    def of_ruling(cls, stored: Mapping[str, float]) -> Self:
        """Those of a stored decision. The first rules had fewer, and worked as these values do."""
        first = {"exposed_failures": stored.get("min_failures", cls.min_failures) / 2, "chance_spread": 0.0}
        return cls(**first | dict(stored))

    @classmethod
    def of_plan(cls, stored: Mapping[str, float]) -> Self:
        """Those of a stored plan. In one that lacks some, a value that is not the default was the user's."""
        if len(stored) == len(fields(cls)):
            return cls(**stored)
        return cls().changed({name: value for name, value in stored.items() if value != getattr(cls, name)})


class Flag(NamedTuple):
    spurious: bool
    note: str | None  # why it is spurious, or that it rests on few failures
    set_aside: bool = False  # spurious for what it would mean, and so no sign of too small a sample
    narrow: bool = False  # spurious for a spike, which could buy any likelihood


def _narrowness(support: Support, failures: float, thresholds: Thresholds) -> str | None:
    """Why a component is a spike among so many failures, if it is."""
    narrow = f"has 1/{1 / max(support.spread, 1e-300):.0f} of the widest spread"
    if support.failures < thresholds.narrow_failures and support.spread < thresholds.narrow_spread:
        return narrow
    # One that can lie only on the last failures has no choice of place to profit from.
    chance = CHANCE + (0.0 if support.exposed else log(max(failures, 1.0)))
    if support.gain is not None and support.spread < thresholds.chance_spread and support.gain < chance:
        return f"{narrow}, a cluster that chance would make among {failures:,.0f}"
    return None


def flag(supports: Sequence[Support], thresholds: Thresholds, idle: float = 0.0) -> Flag:
    """A component with fewer failures than `idle` is passed over: at an edge, it has emptied or never fails."""
    if any(support.swapped for support in supports):
        return Flag(True, SWAPPED, set_aside=True)
    note, faults, narrow = None, [], False
    failures = sum(support.failures for support in supports)
    for number, support in enumerate(supports, start=1):
        if support.recorded or support.fixed or support.failures < idle:
            continue
        least = thresholds.exposed_failures if support.exposed else thresholds.min_failures
        spike = _narrowness(support, failures, thresholds)
        if support.failures >= least and not spike:
            continue
        rests = f"component {number} rests on {support.failures:.1f} failures"
        if support.separate and support.failures >= thresholds.separate_failures:
            note = f"{rests}: few, but they lie apart from the rest"
        else:
            faults.append(
                f"{rests}, fewer than {least:g}" if support.failures < least else f"{rests} and {spike}"
            )
            narrow |= bool(spike)
    return Flag(True, faults[0], narrow=narrow) if faults else Flag(False, note)


# The rules for choosing a root, and for the verdict on a likelihood. Queries use them, so they need no NumPy.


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


# The origins of a refit's own starts. They stand alone so that queries can use them without NumPy.


PARENT = "parent"  # a root of the fit that is repeated, as it stood
FOLLOWED = "followed"  # where one of its maxima arrived, on being followed to the new data

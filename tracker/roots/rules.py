"""The rules that flag spurious maxima, choose a root and give the verdict on a likelihood.

A maximum of a mixture is spurious if one of its components could be the work of a few failures, or of chance.
Any other maximum is regular. An edge is a limit to which the likelihood tends at a boundary of the parameters.
The top of a likelihood is its highest regular maximum, or an edge that is higher.

Queries apply these rules to stored rows, so this module must not import NumPy.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from functools import partial
from math import inf, log
from typing import Any, NamedTuple, Self

from tracker.errors import InputError
from tracker.methods import Kind, Method, error_text
from tracker.models.vocabulary import FEWER, GIVEN, SHARE, Support

# Raise this with any change that could give the same roots another flag, choice or verdict.
# Version 1 knew no edges, and did not ask whether chance would make a narrow component.
# Version 2 knew only the edges that a model lists, and could call a fit clear from one start.
RULES_VERSION = 3
FIRST_RULES = 1

RULES = ("largest-regular", "largest")
DEFAULT_RULE = RULES[0]
VERDICTS = ("no-maximum", "unreliable", "ambiguous", "clear")
CONCERNS = ("fewer", "edge", "ties", "spike", "rival", "rule", "unsearched")

# The origins of the starts that a refit inherits. They are defined here because queries read them too.
PARENT = "parent"  # a root of the parent fit, unchanged
FOLLOWED = "followed"  # the point that a maximum of the parent reached when it was followed to the new data
CLAIM = "claim"  # the origin of an estimate that was made elsewhere

HIGHER = 1e-3  # the least difference of log-likelihoods that counts
ONE_BOUNDARY = 1.35  # half the 90% point of chi-squared with one degree of freedom: a 5% test at a boundary
# Among n failures, the best chance cluster seldom raises the log-likelihood by more than CHANCE + ln n.
CHANCE = 5.0
# Chan and Meeker, "A failure-time model for infant-mortality and wearout failure modes".
SWAPPED = "its limited share has the smaller spread of log life, so it stands for wear-out and not for early defects"


@dataclass(frozen=True)
class Thresholds:
    """The limits by which a component makes its maximum spurious.

    A component is spurious if it accounts for fewer than `min_failures` failures. For a competing risk the
    limit is `exposed_failures`, which is lower: a risk that every unit runs can settle only on the last
    failures, and not on any chance cluster.

    A narrow component is spurious in two more cases, in which its spread is measured as a share of the widest
    component's. The spread is under `narrow_spread`, and the component has fewer than `narrow_failures`
    failures. Or the spread is under `chance_spread`, and the component adds no more to the log-likelihood than
    a chance cluster would.

    A component that lies apart from all the others is excused if it has at least `separate_failures` failures.
    In a regression, each of these counts is raised by one for each slope that the component has.
    """

    min_failures: float = 5.0
    narrow_failures: float = 10.0
    narrow_spread: float = 0.05
    separate_failures: float = 2.5
    exposed_failures: float = 2.5
    chance_spread: float = 0.1

    def changed(self, given: Mapping[str, float]) -> Self:
        """Return these thresholds with the values that the user has `given`.

        A user's threshold must act as given, so any threshold that would refine it is made to follow it.
        """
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
        """Return the thresholds of a stored decision.

        The first version of the rules stored fewer thresholds. The missing ones get values that reproduce that
        version.
        """
        first = {"exposed_failures": stored.get("min_failures", cls.min_failures) / 2, "chance_spread": 0.0}
        return cls(**first | dict(stored))

    @classmethod
    def of_plan(cls, stored: Mapping[str, float]) -> Self:
        """Return the thresholds of a stored plan.

        An older plan lacks some thresholds. Any of its values that is not the default was given by the user.
        """
        if len(stored) == len(fields(cls)):
            return cls(**stored)
        return cls().changed({name: value for name, value in stored.items() if value != getattr(cls, name)})


class Flag(NamedTuple):
    """Whether a maximum is spurious, and why."""

    spurious: bool
    note: str | None  # why the maximum is spurious, or a caveat about a regular one
    set_aside: bool = False  # spurious because of what it would mean, which is no sign of too small a sample
    narrow: bool = False  # spurious because of a spike, whose likelihood grows without limit as it narrows


def _narrowness(support: Support, failures: float, thresholds: Thresholds) -> str | None:
    """Say why a component is a spike in a sample with so many `failures`, or return None if it is not."""
    narrow = f"has 1/{1 / max(support.spread, 1e-300):.0f} of the widest spread"
    if (
        support.failures < thresholds.narrow_failures + support.slopes
        and support.spread < thresholds.narrow_spread
    ):
        return narrow
    # A competing risk can lie only on the last failures, so it gains nothing from a choice of place.
    choices = support.slopes if support.exposed else support.slopes + 1
    chance = CHANCE + choices * log(max(failures, 1.0))
    if support.gain is not None and support.spread < thresholds.chance_spread and support.gain < chance:
        return f"{narrow}, a cluster that chance would make among {failures:,.0f}"
    return None


def flag(supports: Sequence[Support], thresholds: Thresholds, idle: float = 0.0) -> Flag:
    """Judge whether a point is spurious, from what each of its components rests on.

    Components with fewer than `idle` failures are ignored. That serves at an edge, where a component may have
    emptied or may never fail. Recorded causes, and components that the user fixed entirely, are always ignored.
    """
    if any(support.swapped for support in supports):
        return Flag(True, SWAPPED, set_aside=True)
    note, faults, narrow = None, [], False
    failures = sum(support.failures for support in supports)
    for number, support in enumerate(supports, start=1):
        if support.recorded or support.fixed or support.failures < idle:
            continue
        least = thresholds.exposed_failures if support.exposed else thresholds.min_failures
        least += support.slopes
        spike = _narrowness(support, failures, thresholds)
        if support.failures >= least and not spike:
            continue
        rests = f"component {number} rests on {support.failures:.1f} failures"
        if support.separate and support.failures >= thresholds.separate_failures + support.slopes:
            note = f"{rests}: few, but they lie apart from the rest"
            continue
        if support.failures < least:
            faults.append(f"{rests}, fewer than {least:g}")
        else:
            faults.append(f"{rests} and {spike}")
        narrow |= bool(spike)
    return Flag(True, faults[0], narrow=narrow) if faults else Flag(False, note)


class Maximum(NamedTuple):
    """What the rules need to know of a maximum. Lists of maxima are ordered highest first."""

    root: int
    loglik: float
    spurious: bool
    set_aside: bool = False  # as in `Flag`


class Level(NamedTuple):
    """What the rules need to know of an edge. Lists of levels are ordered highest first."""

    edge: int  # its number
    loglik: float
    free: int  # the number of free parameters in the edge's model
    lacks: str | None  # as in `edges.Edge`
    contends: bool  # whether it counts for the verdict, as it may not under Hirose's rule


class Judgement(NamedTuple):
    """The verdict on a likelihood, with the numbers of the roots and edges that led to it."""

    verdict: str
    concerns: list[str]  # without `ties`, which changes no verdict and can be told only from the attempts
    rivals: list[int]  # the other regular maxima in the 95% likelihood-ratio region of the top
    rival_edges: list[int]  # the other edges in that region, except those with less structure
    fewer: int | None  # the highest edge that raises the concern `fewer`
    winner: int | None  # the highest edge, if it is higher than every regular maximum
    favoured: int | None  # the edge from which questions are answered, if there is a winner

    def against_own_rule(self) -> "Judgement":
        """Return the judgement of a fit whose rule, the user's own, did not choose as the default rule would.

        The verdict is about the top of the likelihood, so it must not call any other choice clear.
        """
        verdict = "ambiguous" if self.verdict == "clear" else self.verdict
        return self._replace(verdict=verdict, concerns=sorted([*self.concerns, "rule"], key=CONCERNS.index))

    def role(self, edge: int) -> str | None:
        """Return one word for the part that this edge plays in the verdict, or None if it plays none."""
        if edge == self.winner:
            return "top"
        if edge == self.fewer:
            return "simpler"
        return "rival" if edge in self.rival_edges else None


def region_depth(free: int) -> float:
    """Return how far below the top the 95% likelihood-ratio region for `free` parameters reaches."""
    from scipy.special import chdtri  # slow to import

    return float(chdtri(free, 0.05)) / 2


def in_region(drop: float, free: int) -> bool:
    """Whether a point `drop` below the top lies in the 95% likelihood-ratio region for `free` parameters."""
    return bool(drop < region_depth(free))


def _winner(maxima: Sequence[Maximum], edges: Sequence[Level]) -> Level | None:
    """Return the highest contending edge, if it is higher than every regular maximum."""
    best = next((maximum.loglik for maximum in maxima if not maximum.spurious), -inf)
    return next((edge for edge in edges if edge.contends and edge.loglik > best + HIGHER), None)


def choose(maxima: Sequence[Maximum], edges: Sequence[Level], rule: str) -> tuple[int | None, str]:
    """Return the number of the root that a rule picks, or None, with the reason in words.

    `largest` is the rule of Andries et al., and takes the highest maximum. `largest-regular` takes the highest
    regular maximum, and chooses nothing if an edge is higher.
    """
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


def _ours(name: str) -> Callable[[Sequence[Maximum], Sequence[Level]], tuple[int | None, str]]:
    return partial(choose, rule=name)


RULE = Kind("rule", "tracker.rules", ("roots", "data"), {name: partial(_ours, name) for name in RULES})


def choose_by_own(rule: Method, roots: Sequence[Mapping[str, Any]], data: object) -> tuple[int | None, str]:
    """Return the number of the root that a user's rule picks, or None, with the reason. `roots` are as in the JSON.

    Raises an `InputError` if the rule raises, or returns anything but None or the number of a maximum.
    """
    try:
        number = rule(deepcopy(list(roots)), data)
    except (Exception, SystemExit) as error:
        raise InputError(f"The rule {rule.name} raised {error_text(error)}") from None
    if number is None:
        return None, "the rule returned none"
    kinds = {root["root"]: root["kind"] for root in roots}
    if isinstance(number, bool) or not hasattr(number, "__index__") or getattr(number, "shape", ()) != ():
        raise InputError(
            f"The rule {rule.name} must return a root's number or None, not {type(number).__name__}."
        )
    if kinds.get(int(number)) != "maximum":
        what = f"of the kind {kinds[int(number)]}" if int(number) in kinds else "no root's number"
        raise InputError(
            f"The rule {rule.name} returned {number}, which is {what}. Only a maximum can be chosen."
        )
    return int(number), "the maximum that the rule returned"


def _favoured(winner: Level, fewer: Level | None) -> Level:
    """Prefer the simpler edge, unless the winner has just one more parameter and that one is significant."""
    if fewer is None or (winner.free == fewer.free + 1 and winner.loglik - fewer.loglik >= ONE_BOUNDARY):
        return winner
    return fewer


def _shows_excess_structure(edge: Level, top: float) -> bool:
    """Whether an edge within the top's region raises the concern `fewer`."""
    return edge.lacks == FEWER or (edge.lacks == SHARE and top - edge.loglik < ONE_BOUNDARY)


def outranked(maxima: Sequence[Maximum], top: float, free: int) -> bool:
    """Whether the highest maximum is set aside, yet fits significantly better than the `top`."""
    return bool(maxima) and maxima[0].set_aside and not in_region(maxima[0].loglik - top, free)


def judge(
    maxima: Sequence[Maximum], edges: Sequence[Level], free: int, basis: str | None = None
) -> Judgement:
    """Give the verdict on a likelihood with these maxima and edges, for a model with `free` parameters.

    Without a maximum the verdict is `no-maximum`. It is `unreliable` if an edge wins, if no maximum is regular,
    or if the highest maximum that is not set aside is spurious. It is `ambiguous` if a rival or a simpler model
    fits almost as well as the top, or if its `basis` is only the starts that were given. Otherwise it is `clear`.
    """
    regular = [maximum for maximum in maxima if not maximum.spurious]
    winner = _winner(maxima, edges)
    if winner:
        top, others = winner.loglik, regular
    elif regular:
        top, others = regular[0].loglik, regular[1:]
    else:
        top, others = inf, []
    near = [edge for edge in edges if edge.contends and in_region(top - edge.loglik, free)]
    fewer = next((edge for edge in near if _shows_excess_structure(edge, top)), None)
    rivals = [other.root for other in others if in_region(top - other.loglik, free)]
    rival_edges = [edge.edge for edge in near if edge is not winner and edge.lacks is None]
    spike = next((maximum.spurious for maximum in maxima if not maximum.set_aside), False)
    raised = {
        "fewer": fewer,
        "edge": winner,
        "spike": spike,
        "rival": rivals or rival_edges or outranked(maxima, top, free),
        "unsearched": basis == GIVEN,
    }
    concerns = [concern for concern in CONCERNS if raised.get(concern)]
    if not maxima:
        verdict = "no-maximum"
    elif winner or spike or not regular:
        verdict = "unreliable"
    else:
        verdict = "ambiguous" if concerns else "clear"
    return Judgement(
        verdict,
        concerns,
        rivals,
        rival_edges,
        fewer=fewer.edge if fewer else None,
        winner=winner.edge if winner else None,
        favoured=_favoured(winner, fewer).edge if winner else None,
    )

"""Which maxima of a mixture are spurious: those with a component that a few failures, or chance, would make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from math import log
from typing import NamedTuple, Self

from tracker.models.vocabulary import Support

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

"""Which maxima of a mixture are spurious: those with a component that a few failures make."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tracker.models.support import Support

# Chan and Meeker, "A failure-time model for infant-mortality and wearout failure modes".
SWAPPED = "its limited share has the smaller spread of log life, so it stands for wear-out and not for early defects"


@dataclass(frozen=True)
class Thresholds:
    min_failures: float = 5.0  # a component with fewer is spurious,
    narrow_failures: float = 10.0  # and so is one with fewer than these
    narrow_spread: float = 0.05  # whose spread is under this share of the widest;
    separate_failures: float = 2.5  # unless it has at least these and lies apart from the others


class Flag(NamedTuple):
    spurious: bool
    note: str | None  # why it is spurious, or that it rests on few failures
    set_aside: bool = False  # spurious for what it would mean, and so no sign of too small a sample


def is_narrow(support: Support, thresholds: Thresholds) -> bool:
    """Whether the component has few failures together with a small spread."""
    return support.failures < thresholds.narrow_failures and support.spread < thresholds.narrow_spread


def flag(supports: Sequence[Support], thresholds: Thresholds) -> Flag:
    note = None
    if any(support.swapped for support in supports):
        return Flag(True, SWAPPED, set_aside=True)
    for number, support in enumerate(supports, start=1):
        if support.recorded:
            continue
        rests = f"component {number} rests on {support.failures:.1f} failures"
        # A risk that every unit runs can settle only on the last failures, and not on any chance cluster.
        least = thresholds.min_failures / (2 if support.exposed else 1)
        if support.failures < least:
            fault = f"{rests}, fewer than {least:g}"
        elif is_narrow(support, thresholds):
            fault = f"{rests} and has 1/{1 / support.spread:.0f} of the widest spread"
        else:
            continue
        if not (support.separate and support.failures >= thresholds.separate_failures):
            return Flag(True, fault)
        note = f"{rests}: few, but they lie apart from the rest"
    return Flag(False, note)

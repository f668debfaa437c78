"""Which maxima of a mixture are spurious: those with a component that a few failures make."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tracker.models.support import Support


@dataclass(frozen=True)
class Thresholds:
    min_failures: float = 5.0  # a component with fewer is spurious,
    narrow_failures: float = 10.0  # and so is one with fewer than these
    narrow_spread: float = 0.05  # whose spread is under this share of the widest;
    separate_failures: float = 2.5  # unless it has at least these and lies apart from the others


class Flag(NamedTuple):
    spurious: bool
    note: str | None  # why it is spurious, or that it rests on few failures


def flag(supports: Sequence[Support], thresholds: Thresholds) -> Flag:
    note = None
    for number, support in enumerate(supports, start=1):
        rests = f"component {number} rests on {support.failures:.1f} failures"
        if support.failures < thresholds.min_failures:
            fault = f"{rests}, fewer than {thresholds.min_failures:g}"
        elif support.failures < thresholds.narrow_failures and support.spread < thresholds.narrow_spread:
            fault = f"{rests} and has 1/{1 / support.spread:.0f} of the widest spread"
        else:
            continue
        if not (support.separate and support.failures >= thresholds.separate_failures):
            return Flag(True, fault)
        note = f"{rests}: few, but they lie apart from the rest"
    return Flag(False, note)

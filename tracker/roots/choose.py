"""The rules for choosing a root, and the verdict on a likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

RULES = ("largest-regular", "largest")
DEFAULT_RULE = RULES[0]
VERDICTS = ("no-maximum", "unreliable", "ambiguous", "clear")


class Maximum(NamedTuple):
    """All that a rule needs to know. Lists of these are ordered highest first."""

    root: int
    loglik: float
    spurious: bool
    set_aside: bool = False  # as in `spurious.Flag`


def choose(maxima: Sequence[Maximum], rule: str) -> tuple[int | None, str]:
    """The root that a rule picks, and its reason. `largest` is the rule of Andries et al."""
    if not maxima:
        return None, "no maximum was found"
    if rule == "largest":
        return maxima[0].root, "the highest maximum, spurious or not"
    regular = [maximum for maximum in maxima if not maximum.spurious]
    if not regular:
        return None, "every maximum is spurious"
    return regular[0].root, "the highest maximum that is not spurious"


def _in_region(top: Maximum, other: Maximum, free: int) -> bool:
    """Whether the other lies inside the top's 95% likelihood-ratio region."""
    from scipy.special import chdtri  # slow to import, and queries use this module too

    return bool(2 * (top.loglik - other.loglik) < chdtri(free, 0.05))


def rivals(maxima: Sequence[Maximum], free: int) -> list[int]:
    """The regular maxima inside the best one's 95% likelihood-ratio region."""
    regular = [maximum for maximum in maxima if not maximum.spurious]
    return [other.root for other in regular[1:] if _in_region(regular[0], other, free)]


def verdict(maxima: Sequence[Maximum], free: int) -> tuple[str, str]:
    """The verdict where there is a maximum, and a sentence of advice."""
    top, kept = maxima[0], [maximum for maximum in maxima if not maximum.set_aside]
    if not top.set_aside:
        return _verdict(kept, rivals(kept, free), "the highest maximum found")
    aside = f"Root {top.root} is set aside, since it puts wear-out and not early defects in the limited share"
    if not kept or not _in_region(top, kept[0], free):
        fits = "it fits clearly better than any other maximum" if kept else "no other maximum was found"
        return "unreliable", (
            f"{aside}; yet {fits}. If only some units can wear out, choose it with `tracker choose`. "
            "If not, this model does not suit the data."
        )
    word, sentence = _verdict(kept, rivals(kept, free), "the highest maximum that is not set aside")
    return word, f"{sentence} {aside}."


def _verdict(maxima: Sequence[Maximum], rival_roots: Sequence[int], highest: str) -> tuple[str, str]:
    best = maxima[0]
    if best.spurious:
        also = "" if any(not maximum.spurious for maximum in maxima) else ", and so is every other"
        return "unreliable", (
            f"The highest maximum is spurious{also}, so the sample is too small for this model: "
            "fit fewer components or gather more failures."
        )
    if rival_roots:
        *others, last = rival_roots
        who = f"Roots {', '.join(map(str, others))} and {last} fit" if others else f"Root {last} fits"
        return "ambiguous", (
            f"{who} almost as well as root {best.root} and the data cannot tell them apart, "
            f"so check that your conclusion holds at {'each' if others else 'both'}."
        )
    return "clear", f"Root {best.root} is {highest}, and no regular one comes close to it."

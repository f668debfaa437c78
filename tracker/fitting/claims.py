"""What a claim is, in the sentences that a reviewer needs. Queries use this module, so it must not import NumPy."""

from collections.abc import Mapping, Sequence
from typing import Any

from tracker.fitting import figures, prose

Record = Mapping[str, Any]  # a claim, a root or an edge, as in the JSON

SAME_HEIGHT = 0.005  # a difference of log-likelihoods that would be written as 0.00
_KINDS = {
    "maximum": "another maximum",
    "saddle": "a saddle",
    "minimum": "a minimum",
    "degenerate": "a point on a ridge, along which the likelihood is flat or very nearly so",
}
MARKED = 1.0  # a fall in log-likelihood that may as well be another estimate as a rounded one
REJECTED = 10.0  # a fall in log-likelihood that no sampling error explains


def _height(gap: float, what: str) -> str:
    if abs(gap) < SAME_HEIGHT:
        return f"level with {what}"
    return f"{abs(gap):,.2f} {'below' if gap > 0 else 'above'} {what}"


def _compared(life: float | None, other: float | None) -> str | None:
    if life is None or other is None or not (life > 0 and other > 0):
        return None
    ratio = life / other
    if abs(ratio - 1) < 0.005:
        return "within half a percent"
    if ratio >= 1.5:
        times = float(f"{ratio:.2g}")
        return "twice as high" if times == 2 else f"{prose.number(times)} times as high"
    if ratio < 0.01:
        return "less than a hundredth as high"
    return f"{abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"


def _lives(claim: Record, chosen: Record, whose: str) -> str:
    words = {name: _compared(claim[name.lower()], chosen[name.lower()]) for name in ("B1", "B10")}
    clauses = [f"{name} is {text}" for name, text in words.items() if text]
    return f"{whose} {', and its '.join(clauses)}." if clauses else ""


def _is_in_doubt(claim: Record) -> bool:
    """Whether a climb from the claim ended where nothing could be verified, so that a root may yet be there."""
    return claim["loglik"] is not None and not claim["climbs_to"] and claim["climb"] != "unbounded"


def _identity(claim: Record, root: Record | None) -> str:
    if root is None:
        return "none of the roots that were verified" if _is_in_doubt(claim) else "no root of the likelihood"
    what = "a spurious maximum" if root["spurious"] else _KINDS[root["kind"]]
    return f"{what} (root {root['root']})"


def _at_the_chosen_root(claim: Record, chosen: Record) -> str:
    flagged = ", which is spurious" if chosen["spurious"] else ""
    gap = None if claim["loglik"] is None else chosen["loglik"] - claim["loglik"]
    if gap is not None and gap < SAME_HEIGHT:
        return f"This is the chosen root{flagged}."
    if gap is not None and gap <= MARKED:
        return f"This is the chosen root{flagged}, but the rounding of its digits costs {gap:,.2f} of log-likelihood."
    if gap is None:
        written, which = "makes the data impossible", f"the chosen root{flagged}"
    else:
        rejected = ", and the data reject it" if gap > REJECTED else ""
        written, which = f"lies {gap:,.2f} below the chosen root{flagged}{rejected}", "that root"
    return f"As it is written this {written}. Its digits are so few that it could be {which}, rounded."


def _climb(claim: Record, roots: Sequence[Record]) -> str:
    """Say where a climb leads from a claim that is no root."""
    if claim["climbs_to"]:
        root = roots[claim["climbs_to"] - 1]
        reached = "the chosen root" if root["chosen"] else f"root {root['root']}"
        return f"A climb from it reaches {reached}{', which is spurious' if root['spurious'] else ''}."
    is_highest = all(root["spurious"] or root["loglik"] < claim["loglik"] for root in roots)
    if claim["climb"] == "unbounded" and is_highest:
        return "A climb from it collapses on one value, where the likelihood has no bound, so its height is no merit."
    if _is_in_doubt(claim):
        return (
            "A climb from it ends at no verified root either. The climb may run to an edge, or stop at a maximum that "
            "is too sharp or too flat to be verified."
        )
    return "A climb from it reaches no root."


def sentence(claim: Record, roots: Sequence[Record], edges: Sequence[Record], model: str) -> str:
    """Say what a stored claim is, beside the fit's chosen root or else its highest edge."""
    root = roots[claim["root"] - 1] if claim["root"] else None
    chosen = next((each for each in roots if each["chosen"]), None)
    if chosen and claim["root"] == chosen["root"]:
        return _at_the_chosen_root(claim, chosen)
    what = _identity(claim, root) if chosen else _identity(claim, root).replace("another", "a")
    if claim["loglik"] is None:
        return (
            f"This is {what}. At these values the data are impossible, or their likelihood is infinite or too small "
            "to compute."
        )
    level = (root or claim)["loglik"]
    if chosen:
        said = [f"This is {what}, {_height(chosen['loglik'] - level, 'the chosen root')}."]
    elif edges:
        height = _height(edges[0]["loglik"] - level, "the highest edge")
        said = [f"This is {what}, {height}. The fit has no chosen root."]
    else:
        said = [f"This is {what}. The fit has no chosen root."]
    if is_rounded := abs(level - claim["loglik"]) >= SAME_HEIGHT:
        height = _height(level - claim["loglik"], "that root")
        said.append(f"The rounding of its digits puts the claim itself {height}.")
    if chosen and figures.of(model).has_lives:
        said.append(_lives(claim, chosen, "The claim's" if is_rounded else "Its"))
    if root is None and chosen and abs(chosen["loglik"] - level) < SAME_HEIGHT:
        said.append("It fits about as well, but lies further from any root than its digits allow.")
    if root is None:
        said.append(_climb(claim, roots))
    elif root["kind"] == "degenerate" and ":" in model:
        said.append(
            "In a model of your own, a true maximum can look so if its parameters are nearly collinear."
        )
    elif root["spurious"]:
        said.append(f"It is spurious because {root['note']}.")
    return " ".join(filter(None, said))

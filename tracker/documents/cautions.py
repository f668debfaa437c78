"""The cautions that come before any figure of a fit: that it is retracted, altered, refuted, not clear or overridden.

A result names the fits that it is about, and `with_cautions` puts theirs at the head of its document. So no view has
to remember them, and none can leave them out.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from tracker.documents import words
from tracker.documents.tree import (
    Caution,
    Document,
    Heading,
    Level,
    NextStep,
    Paragraph,
    document,
    quoting,
    sentence,
    step,
)
from tracker.roots.rules import FIRST_RULES
from tracker.store.records import Fit

# Any record with a fit's number, `retracted`, `verdict` and `overridden`. An audit also has its `alterations`.
Standing = Mapping[str, Any]
LEVELS: dict[str | None, Level] = {
    "clear": "good",
    "ambiguous": "doubt",
    "unreliable": "danger",
    "no-maximum": "danger",
    "retracted": "danger",
}
MOST_REASONS = 3  # retractions that are each given with their reason


def _danger(*parts: str | NextStep) -> Caution:
    return Caution("danger", sentence(*parts))


def _retracted(fits: Sequence[Standing]) -> list[Caution]:
    retracted = [fit for fit in fits if fit["retracted"]]
    if len(retracted) > MOST_REASONS:
        return [_danger(f"RETRACTED: {words.numbered('fit', [fit['fit'] for fit in retracted])}.")]
    return [
        _danger(
            f"Fit {fit['fit']} was RETRACTED {words.signed(fit['retracted'])}: {fit['retracted']['reason']}"
        )
        for fit in retracted
    ]


def _altered(fits: Sequence[Standing]) -> list[Caution]:
    return [
        _danger(f"The seal of fit {fit['fit']} is BROKEN: its record was altered. Do not rely on it.")
        for fit in fits
        if fit.get("alterations")
    ]


def _refuted(fits: Sequence[Standing]) -> list[Caution]:
    lead = "A proof has found a better root than the search of fit {} did, so do not rely on that fit. Fit again: {}."
    return [
        Caution("danger", quoting(lead.format(fit["fit"], fit["missed_root"])))
        for fit in fits
        if fit.get("missed_root")
    ]


def _doubtful(fits: Sequence[Standing], explained: bool) -> list[Caution]:
    doubtful = [fit for fit in fits if fit["verdict"] not in (None, "clear")]
    if not doubtful:
        return []
    by_verdict: dict[str, list[int]] = {}
    for fit in doubtful:
        by_verdict.setdefault(fit["verdict"], []).append(fit["fit"])
    clauses = [f"{verdict} for {words.numbered('fit', numbers)}" for verdict, numbers in by_verdict.items()]
    text = f"Caution: the verdict is {', and '.join(clauses)}."
    level: Level = "danger" if any(LEVELS[verdict] == "danger" for verdict in by_verdict) else "doubt"
    if explained or len(doubtful) > 1:
        return [Caution(level, sentence(text))]
    return [Caution(level, sentence(f"{text} ", step("show", fit=doubtful[0]["fit"]), " says why."))]


def _overridden(fits: Sequence[Standing]) -> list[Caution]:
    numbers = [fit["fit"] for fit in fits if fit["overridden"]]
    if not numbers:
        return []
    text = f"The first choice of root was overridden in {words.numbered('fit', numbers)}"
    if len(numbers) > 1:
        return [Caution("doubt", sentence(f"{text}."))]
    return [Caution("doubt", sentence(f"{text}. ", step("audit", fit=numbers[0]), " says why."))]


def _lack_of_older_rules(fit: Fit) -> str | None:
    if fit["rules_version"] == FIRST_RULES and fit["components"] > 1:
        return "knew no edges"
    return "made no scan for edges" if fit["verdict"] == "clear" and fit["basis"] is None else None


def verdict(fit: Fit) -> Caution | None:
    """Return a finished fit's verdict with its advice, and why it may not be what the same data would get now."""
    if fit["verdict"] is None or fit["advice"] is None:
        return None
    parts = list(quoting(fit["advice"]).parts)
    if fit["reflagged"]:
        parts.append(
            " This verdict is by the earlier thresholds. The roots are shown by those of the latest decision."
        )
    elif lack := _lack_of_older_rules(fit):
        parts += [
            f" This verdict is by older rules, which {lack}. ",
            step("replay", fit=fit["fit"]),
            " gives today's.",
        ]
    return Caution(LEVELS[fit["verdict"]], Paragraph(parts), f"Verdict: {fit['verdict']}.")


def with_cautions(
    body: Document, fits: Sequence[Standing], verdicts: bool = True, others: Sequence[Caution] = ()
) -> Document:
    """Return a document with the cautions on these fits, and any `others`, before everything but its title.

    Without `verdicts` it gets only the gravest. That is for a document that shows no figure, or that shows each
    fit's verdict before the fit's figures.
    """
    each_once = list({fit["fit"]: fit for fit in fits}.values())
    found = _retracted(each_once) + _altered(each_once) + _refuted(each_once)
    if verdicts:
        explained = any(isinstance(block, Caution) and block.label for block in body)
        found += _doubtful(each_once, explained) + _overridden(each_once)
    title = body[:1] if body and isinstance(body[0], Heading) and body[0].depth == 1 else []
    return document(title, found, others, body[len(title) :])


def but_for_verdicts(fits: Sequence[Standing]) -> list[Standing]:
    """Return some of the many fits of a batch without their verdicts, which would pass for those of them all."""
    return [{**fit, "verdict": None} for fit in fits]


def in_full(fit: Fit) -> Document:
    """Return all the cautions on one fit, with its whole verdict, for a reader who may stop at the first figure."""
    return document(_retracted([fit]), _altered([fit]), _refuted([fit]), verdict(fit), _overridden([fit]))


def in_brief(fits: Sequence[Standing]) -> str:
    """Return the cautions on these fits in a few words, for a plot. It is empty if there are none."""
    counts: Counter[str] = Counter()
    for fit in fits:
        if fit["retracted"]:
            counts["RETRACTED"] += 1
        elif fit["verdict"] not in (None, "clear"):
            counts[fit["verdict"]] += 1
        if fit.get("missed_root"):
            counts["REFUTED"] += 1
        if fit["overridden"]:
            counts["overridden"] += 1
    if len(fits) == 1 or not counts:
        return ", ".join(counts)
    return f"of {len(fits):,} fits, {words.tally(counts).replace('RETRACTED', 'retracted and left out')}"


def of_mixed_methods(sentences: Sequence[str]) -> list[Caution]:
    """Return as cautions what the store said of figures that pool several versions of the software or of a method."""
    return [_danger(each) for each in sentences]


def of_pooling(sentences: Sequence[str]) -> list[Caution]:
    """Return as cautions what the reader said of groups, stresses or causes that a fit lumps together."""
    return [Caution("doubt", sentence(each)) for each in sentences]

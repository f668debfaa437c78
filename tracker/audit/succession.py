"""A refit beside its parent: its branch, the decisions that it did not take over, and doubts about its data."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from tracker.audit.branches import Step
from tracker.roots.rules import Thresholds
from tracker.store.decisions import last_ruling
from tracker.store.records import DecidedFit, Decision, Override, failures


class Moves(NamedTuple):
    in_force: bool | None
    of_rule: bool | None
    sentences: str


def moves(step: Step) -> Moves:
    parent, child = step.parent, step.child
    in_force = step.between(parent["chosen"], child["chosen"])
    first = parent["decisions"][0]["root"], child["decisions"][0]["root"]
    if first == (parent["chosen"], child["chosen"]):
        return Moves(in_force.moved, in_force.moved, in_force.sentence)
    ruled = step.between(*first)
    both = {"the roots in force": in_force.sentence, "the rule's first choices": ruled.sentence}
    lines = (f"For {which}, {said[0].lower()}{said[1:]}" for which, said in both.items())
    return Moves(in_force.moved, ruled.moved, "\n".join(lines))


def _ruling_again(made: list[Decision]) -> list[str]:
    """The options that would bring the first rule and thresholds to the latest."""
    first, last = last_ruling(made[:1]), last_ruling(made)
    words = ["--rule", last.rule] if last.rule != first.rule else []
    before, wanted = (Thresholds.of_ruling(each.thresholds) for each in (first, last))
    given: dict[str, float] = {}
    for name, value in vars(wanted).items():  # one that follows another comes after it
        if getattr(before.changed(given), name) != value:
            given[name] = value
            words += ["--threshold", f"{name.replace('_', '-')}={value:.12g}"]
    return words


def override(step: Step) -> Override | None:
    """None unless the parent has a later decision that matters. Once the refit has one too, someone has decided."""
    made, fit = step.parent["decisions"], str(step.child["fit"])
    latest, ruling = made[-1], _ruling_again(made)
    if len(step.child["decisions"]) > 1 or (latest["rule"] and not ruling):
        return None
    root, commands = step.successor(latest["root"]), [[fit, *ruling]] if ruling else []
    if not latest["rule"] and root:
        commands.append([fit, str(root), "--reason", latest["reason"]])
    return {
        "by": latest["by"],
        "rule": latest["rule"],
        "reason": latest["reason"],
        "parent_root": latest["root"],
        "root": root,
        "commands": [shlex.join(["tracker", "choose", *words]) for words in commands],
    }


def cautions(earlier: DecidedFit, fit: DecidedFit, in_rows: Sequence[str]) -> list[str]:
    """Why the fit's data may not be a later state of the earlier one's."""
    old, new, then = earlier["data"], fit["data"], f"fit {earlier['fit']}"
    if old["hash"] == new["hash"]:
        return [f"The data of fit {fit['fit']} are exactly those of {then}. Is it the right file?"]
    counts = {"units": (old["units"], new["units"]), "failures": (failures(old), failures(new))}
    signs = [
        f"they have {now:,} {what}, down from {before:,}"
        for what, (before, now) in counts.items()
        if before is not None and now is not None and now < before
    ]
    signs = signs or list(in_rows)
    if old["quantity"] and new["quantity"] and old["quantity"].casefold() != new["quantity"].casefold():
        signs.append(f"they are of {new['quantity']!r}, not {old['quantity']!r}")
    if not signs:
        return []
    return [
        f"The data of fit {fit['fit']} do not look like a later state of those of {then}: {'; '.join(signs)}."
    ]

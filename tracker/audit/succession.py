"""A refit beside its parent: whether the same branch wins, the decisions not taken over, and doubts about its data.

A branch is a maximum as it moves while the parent's data are changed by degrees into the refit's. The refit stores
what became of the parent's leading maxima as its continuations. Where the record does not settle a question, the
answer says so.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from tracker.models.catalog import has_several_components
from tracker.models.vocabulary import EARLY, EDGE_MEANINGS, OTHER
from tracker.roots.rules import Thresholds
from tracker.store.records import (
    Continuation,
    DecidedFit,
    Decision,
    EdgeRecord,
    Override,
    failures,
    last_ruling,
)


class EstimateSource(NamedTuple):
    """What a fit's estimates come from: the number of a root, or else an edge, or neither."""

    root: int | None
    edge: EdgeRecord | None

    @classmethod
    def of(cls, fit: DecidedFit, root: int | None) -> Self:
        """This `root` of the fit, or for None the edge that the fit favours, if any."""
        if root:
            return cls(root, None)
        return cls(None, next((edge for edge in fit["edges"] if edge["favoured"]), None))

    def __str__(self) -> str:
        return f"an edge ({EDGE_MEANINGS[self.edge['kind']]})" if self.edge else f"root {self.root}"


class BranchFinding(NamedTuple):
    """Whether the choice has moved to another branch, and the sentence that says why."""

    moved: bool | None  # None if it cannot be told
    sentence: str


def _same(why: str) -> BranchFinding:
    return BranchFinding(False, f"The same branch wins: {why}.")


def _moved(why: str) -> BranchFinding:
    return BranchFinding(True, f"The choice moved to another branch: {why}.")


def undetermined(why: str) -> BranchFinding:
    """The finding that we cannot tell whether the same branch wins. `why` is a clause."""
    return BranchFinding(None, f"We cannot tell whether the same branch wins: {why}.")


def _count_maxima(fit: DecidedFit) -> int:
    return sum(root["kind"] == "maximum" for root in fit["roots"])


def _model(edge: EdgeRecord) -> tuple[object, ...]:
    return edge["kind"], edge["model"], edge["components"], edge["fix"]


def _has_one_top(edge: EdgeRecord) -> bool:
    """Whether an edge's model has one branch only. A model of several components has more, which are not followed."""
    several = has_several_components(edge["params_of"]) or edge["components"] > 1
    return not several and edge["kind"] not in (EARLY, OTHER)


@dataclass(frozen=True)
class RefitPair:
    """A fit, its refit, and the continuations of the parent's maxima to the refit's data."""

    parent: DecidedFit
    child: DecidedFit
    continuations: Sequence[Continuation]

    def _path(self, root: int | None) -> Continuation | None:
        return next((each for each in self.continuations if each["parent_root"] == root), None)

    def successor(self, root: int | None) -> int | None:
        """The number of the refit's maximum on the branch of this root of the parent, if one is known."""
        path = self._path(root)
        if (
            path
            and path["fate"] == "excluded"
            and _count_maxima(self.parent) == _count_maxima(self.child) == 1
        ):
            # No path leaves a point at which the data are impossible. Nor is there a second branch.
            return next(each["root"] for each in self.child["roots"] if each["kind"] == "maximum")
        return path["root"] if path else None

    def fate(self, root: int) -> str:
        """What became of one of the parent's maxima, as a clause."""
        path, old = self._path(root), f"root {root} of fit {self.parent['fit']}"
        if path is None:
            why = (
                "only the leading maxima are" if self.continuations else "the model's parameters have changed"
            )
            return f"{old} was not followed, since {why}"
        if path["root"]:
            now = self.child["roots"][path["root"] - 1]
            continues = f"{old} continues as root {now['root']}"
            if now["spurious"]:
                return f"{continues}, which is spurious"
            return f"{continues}, which is a rival" if now["rival"] else continues
        if path["fate"] == "ended":
            return f"{old} ceases to be a maximum {path['way']:.0%} of the way to the new data"
        if path["fate"] == "excluded":
            return f"the new data are impossible at {old}, so it cannot be followed"
        return f"{old} could not be followed to the new data"

    def _between_roots(self, old: int, new: int) -> BranchFinding:
        source = next((each["parent_root"] for each in self.continuations if each["root"] == new), None)
        successor = self.successor(old)
        if source == old:
            return _same(f"root {new} continues root {old} of fit {self.parent['fit']}")
        if successor == new:
            return _same("each fit has only one maximum")
        if source is not None:
            return _moved(f"{self.fate(old)}; root {new} continues that fit's root {source}")
        if successor is not None:
            return _moved(f"{self.fate(old)}; root {new} is not known to continue any maximum of that fit")
        return undetermined(self.fate(old))

    def _between_edges(self, old: EdgeRecord, new: EdgeRecord) -> BranchFinding:
        before, now = EstimateSource(None, old), EstimateSource(None, new)
        if _model(old) == _model(new) and _has_one_top(new):
            return _same(f"it is {now}, as in fit {self.parent['fit']}")
        if _model(old) == _model(new) or OTHER in (old["kind"], new["kind"]) or self._has_other_causes:
            return undetermined(
                f"{now} wins, as an edge did in fit {self.parent['fit']}, and edges are not followed"
            )
        return _moved(f"{before} won in fit {self.parent['fit']}, and now {now} does")

    @property
    def _has_other_causes(self) -> bool:
        return self.parent["causes"] != self.child["causes"]

    def between(self, old_root: int | None, new_root: int | None) -> BranchFinding:
        """Whether these roots of the parent and the refit are on one branch. None stands for the favoured edge."""
        old, new = EstimateSource.of(self.parent, old_root), EstimateSource.of(self.child, new_root)
        for fit, source in ((self.parent, old), (self.child, new)):
            if not (source.root or source.edge):
                return undetermined(f"fit {fit['fit']} has no estimate")
        if old.root and new.root:
            return self._between_roots(old.root, new.root)
        if old.edge and new.edge:
            return self._between_edges(old.edge, new.edge)
        if self._has_other_causes:
            return undetermined("the model's parameters have changed")
        if old.root:
            return _moved(f"{new} now wins, and {self.fate(old.root)}")
        return _moved(f"{old} won in fit {self.parent['fit']}, and now {new} does")


class Moves(NamedTuple):
    """Whether the choice in force and the rule's first choice have moved to another branch; None if that is unknown."""

    in_force: bool | None
    of_rule: bool | None
    sentences: str


def moves(pair: RefitPair) -> Moves:
    """Whether a refit's choice has moved. If later decisions changed either choice, the rule's gets a sentence too."""
    parent, child = pair.parent, pair.child
    in_force = pair.between(parent["chosen"], child["chosen"])
    first = parent["decisions"][0]["root"], child["decisions"][0]["root"]
    if first == (parent["chosen"], child["chosen"]):
        return Moves(in_force.moved, in_force.moved, in_force.sentence)
    ruled = pair.between(*first)
    both = {"the roots in force": in_force.sentence, "the rule's first choices": ruled.sentence}
    lines = (f"For {which}, {said[0].lower()}{said[1:]}" for which, said in both.items())
    return Moves(in_force.moved, ruled.moved, "\n".join(lines))


def _ruling_again(made: list[Decision]) -> list[str]:
    """The options of `tracker choose` that would change the first decision's rule and thresholds to the latest."""
    first, last = last_ruling(made[:1]), last_ruling(made)
    words = ["--rule", last.rule] if last.rule != first.rule else []
    before, wanted = (Thresholds.of_ruling(each.thresholds) for each in (first, last))
    given: dict[str, float] = {}
    for name, value in vars(wanted).items():  # a threshold that depends on another comes after it
        if getattr(before.changed(given), name) != value:
            given[name] = value
            words += ["--threshold", f"{name.replace('_', '-')}={value:.12g}"]
    return words


def override(pair: RefitPair) -> Override | None:
    """The parent's latest decision, with the commands that would make it for the refit too.

    None if the parent has no later decision that matters, or if someone has made a decision for the refit already.
    """
    made, fit = pair.parent["decisions"], str(pair.child["fit"])
    latest, ruling = made[-1], _ruling_again(made)
    if len(pair.child["decisions"]) > 1 or (latest["rule"] and not ruling):
        return None
    root = pair.successor(latest["root"])
    commands = [[fit, *ruling]] if ruling else []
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
    """Warnings that a fit's data may not be a later state of the `earlier` fit's.

    `in_rows` holds clauses for the signs that were seen in the observations themselves. Those are told unless the
    counts show it.
    """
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

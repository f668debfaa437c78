"""A refit beside its parent: whether the same branch wins, the decisions not taken over, and doubts about its data."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from tracker.models.vocabulary import EARLY, EDGE_MEANINGS, OTHER
from tracker.roots.rules import Thresholds
from tracker.store.decisions import last_ruling
from tracker.store.records import Continuation, DecidedFit, Decision, EdgeRecord, Override, failures

# Whether a refit's answer lies on the same branch as its parent's. Where the record does not settle it, it says so.


class EstimateSource(NamedTuple):
    """What a fit's estimates come from: a root, or else an edge, or neither."""

    root: int | None
    edge: EdgeRecord | None

    @classmethod
    def of(cls, fit: DecidedFit, root: int | None) -> Self:
        return cls(root, None if root else next((each for each in fit["edges"] if each["favoured"]), None))

    def __str__(self) -> str:
        return f"an edge ({EDGE_MEANINGS[self.edge['kind']]})" if self.edge else f"root {self.root}"


class Finding(NamedTuple):
    moved: bool | None  # None if it cannot be told
    sentence: str


def _same(why: str) -> Finding:
    return Finding(False, f"The same branch wins: {why}.")


def _moved(why: str) -> Finding:
    return Finding(True, f"The choice moved to another branch: {why}.")


def undetermined(why: str) -> Finding:
    return Finding(None, f"We cannot tell whether the same branch wins: {why}.")


def _maxima(fit: DecidedFit) -> int:
    return sum(root["kind"] == "maximum" for root in fit["roots"])


def _model(edge: EdgeRecord) -> tuple[object, ...]:
    return edge["kind"], edge["model"], edge["components"], edge["fix"]


def _has_one_top(edge: EdgeRecord) -> bool:
    """A model of several components has branches of its own, and an edge's are not followed."""
    several = any(mark in edge["params_of"] for mark in ("mixture(", "competing(")) or edge["components"] > 1
    return not several and edge["kind"] not in (EARLY, OTHER)


@dataclass(frozen=True)
class RefitPair:
    """From a fit to its refit."""

    parent: DecidedFit
    child: DecidedFit
    continuations: Sequence[Continuation]

    def _path(self, root: int | None) -> Continuation | None:
        return next((each for each in self.continuations if each["parent_root"] == root), None)

    def successor(self, root: int | None) -> int | None:
        """The refit's maximum on the branch of this one of the parent's."""
        path = self._path(root)
        if path and path["fate"] == "excluded" and _maxima(self.parent) == _maxima(self.child) == 1:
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
            role = "spurious" if now["spurious"] else "a rival" if now["rival"] else None
            return f"{old} continues as root {now['root']}" + (f", which is {role}" if role else "")
        return {
            "ended": f"{old} ceases to be a maximum {path['way']:.0%} of the way to the new data",
            "excluded": f"the new data are impossible at {old}, so it cannot be followed",
        }.get(path["fate"], f"{old} could not be followed to the new data")

    def _between_roots(self, old: int, new: int) -> Finding:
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

    def _between_edges(self, old: EdgeRecord, new: EdgeRecord) -> Finding:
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

    def between(self, old_root: int | None, new_root: int | None) -> Finding:
        """For these choices in the parent and the refit."""
        old, new = EstimateSource.of(self.parent, old_root), EstimateSource.of(self.child, new_root)
        for fit, answer in ((self.parent, old), (self.child, new)):
            if not any(answer):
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


# A refit beside its parent: its branch, the decisions that it did not take over, and doubts about its data.


class Moves(NamedTuple):
    in_force: bool | None
    of_rule: bool | None
    sentences: str


def moves(step: RefitPair) -> Moves:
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


def override(step: RefitPair) -> Override | None:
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

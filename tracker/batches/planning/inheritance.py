"""A refit's plan: its parent's, as the new data decide it, with the parent's roots followed to those data."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import NamedTuple, TypeVar

import numpy as np

from tracker.batches.planning.plan import FitPlan
from tracker.batches.planning.proposal import Proposal
from tracker.batches.stored import Stored
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models.factors import written
from tracker.models.model import Model
from tracker.models.structures.regression import INTERCEPT
from tracker.reading.table import listed
from tracker.roots.choose import RULES_VERSION
from tracker.roots.following import Fate, follow
from tracker.roots.spurious import Thresholds
from tracker.store.records.lineage import FateWord, ParentRoot

T = TypeVar("T")

MOST_ROOTS = 100
_WORDS: dict[int, FateWord] = {
    Fate.ARRIVED: "arrived",
    Fate.ENDED: "ended",
    Fate.EXCLUDED: "excluded",
    Fate.LOST: "lost",
}


class Heir(NamedTuple):
    plan: FitPlan
    remarks: list[str]  # where it is not quite the same fit


def _by_cause(values: Mapping[str, T], old: Model, causes: tuple[str, ...]) -> dict[str, T]:
    """Components are numbered by their causes, so a value that was given for one moves with its cause."""
    moved = {}
    for name, value in values.items():
        if not (name in old.parameters.names and (path := old.parameters[name].component)):
            moved[name] = value
        elif (cause := old.causes[path[0] - 1]) in causes:
            moved[old.parameters[name]._replace(component=(causes.index(cause) + 1, *path[1:])).name] = value
    return moved


def _require_same_baselines(parent: Stored, data: Observations) -> None:
    """The intercept and the groups' slopes are measured from the first group."""
    plan, columns = parent.job.plan, {name.lower(): values for name, values in data.covariates.items()}
    for factor in (each for each in parent.fitted.model.factors if each.grouping):
        first = min(columns[factor.column.lower()].tolist())
        if first != factor.levels[0] and (held := plan.fix.keys() & {INTERCEPT.stem, *factor.names}):
            raise InputError(
                f"Fit {parent.job.fit_id} fixed {min(held)}, measured from {factor.column} "
                f"{written(factor.levels[0])}. In the new data the first group is {written(first)}, so that value "
                "would mean something else. Make a new fit with `tracker fit`."
            )


def _alike(old: Model, new: Model) -> bool:
    """Whether each parameter means the same in both."""
    levels = [[list(factor.levels) for factor in each.factors] for each in (old, new)]
    return old.same_as(new) and old.causes == new.causes and levels[0] == levels[1]


def _roots(parent: Stored, model: Model, data: Observations) -> list[ParentRoot]:
    """Those that anyone would choose come first. A ridge has no one point from which to start."""
    roots = [root for root in parent.record["roots"] if root["kind"] != "degenerate"]
    first_choice = parent.record["decisions"][0]["root"]
    roots.sort(key=lambda root: (not root["chosen"], root["root"] != first_choice, root["spurious"]))
    found: list[ParentRoot] = [
        {
            "root": root["root"],
            "kind": root["kind"],
            "params": list(root["params"].values()),
            "fate": None,
            "way": None,
            "arrived": None,
        }
        for root in roots[:MOST_ROOTS]
    ]
    if maxima := [root for root in found if root["kind"] == "maximum"]:
        points = np.array([root["params"] for root in maxima])
        paths = follow(model, parent.fitted.data, model.view(data), points)
        for root, end, way, fate in zip(maxima, paths.params, paths.way, paths.fate, strict=True):
            root["fate"], root["way"] = _WORDS[fate], float(way)
            root["arrived"] = end.tolist() if fate == Fate.ARRIVED else None
    return found


def heir(parent: Stored, data: Observations) -> Heir:
    old, own, remarks = parent.fitted.model, parent.job.own, []
    _require_same_baselines(parent, data)
    plan = replace(
        parent.job.plan, causes=(), factors=(), parent_roots=(), start=(), basins=None, time_limit=None
    )
    plan = replace(plan, thresholds=asdict(Thresholds.of_plan(plan.thresholds)))  # an older plan lacks some
    if parent.record["rules_version"] != RULES_VERSION:
        remarks.append(
            f"Fit {parent.job.fit_id} was judged by older rules, and that may be why a choice differs."
        )
    if parent.job.plan.basins:
        plan = replace(plan, solvers=())
        remarks.append("The map of basins is not made again.")
    if old.causes:
        fix, box = _by_cause(plan.fix, old, data.causes), _by_cause(plan.box, old, data.causes)
        if len(fix) < len(plan.fix):
            raise InputError(
                f"Fit {parent.job.fit_id} fixed a value for one of the causes {listed(old.causes)}, and the new data "
                f"have {listed(data.causes)}. Spell the cause as before, or make a new fit with `tracker fit`."
            )
        plan = replace(plan, components=1, fix=fix, box=box)
    (plan,) = Proposal([plan], own).for_data(data)
    if _alike(old, model := plan.make_model(own)):
        plan = replace(plan, start=parent.job.plan.start, parent_roots=_roots(parent, model, data))
        return Heir(plan, remarks)
    remarks.append(
        f"The new data give the model other parameters, so no root or start of fit {parent.job.fit_id} is a start here."
    )
    if old.causes and parent.job.plan.fix:
        remarks.append("Each fixed value stays with its cause, and a new cause has none.")
    return Heir(plan, remarks)

"""The plan of a refit: how the parent's file was read, and the parent's model and roots as newer data decide them."""

import re
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import PurePath
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from sqlalchemy import Connection, Row, select

from tracker.batches.planning.plan import FitPlan
from tracker.batches.planning.planned import Proposal
from tracker.batches.stored import StoredFit
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models.factors import INTERCEPT, written
from tracker.models.model import Model
from tracker.reading.dataset import Dataset
from tracker.reading.options import Reading, flag, is_none
from tracker.reading.selection import by_column
from tracker.reading.table import listed
from tracker.roots.following import Fate, follow
from tracker.roots.rules import RULES_VERSION, Thresholds
from tracker.store.lookup import require
from tracker.store.records import FateWord, ParentRoot
from tracker.store.schema import OF_USE, batches, dataset_uses, fits

STORED = "dataset:"
AS_GIVEN = "add --as-given to read the file only by the options that you give"

Telltales = Mapping[str, Sequence[str]]  # the options that a clause of a note may stand for

_TOLD = r"in .*, .* (is|are) .*"
# Where options were not stored, the reader's note shows those whose loss could pass unnoticed.
_TELLTALES: Telltales = {
    r"kept only the .*": ("only",),
    _TOLD: ("failed", "statuses"),
    r"units with no end were running on .*": ("as_of",),
    r"only \w+ \d+ to .* are read": ("lines",),
    r"(a|each) failure lies (between|within) .*": ("ages", "layout"),
}
# The first release said the same whether it was told or went by a title, so only the new file's note can tell.
_OF_STATUSES: Telltales = {r".* is a failure": ("failed", "statuses")}


def _on_other_columns(only: Sequence[str], newer: Sequence[str]) -> tuple[str, ...]:
    """Values for one column add rows, so a newer filter on it must take the older one's place."""
    named = by_column(newer, ()).keys()
    return tuple(each for each in only if named.isdisjoint(by_column([each], ())))


def _statuses_in(note: str) -> set[str]:
    """The words of which the reader's note says what they were taken for."""
    clauses = (each for each in note.split("; ") if re.fullmatch(_TOLD, each))
    return {
        word for clause in clauses for word in re.findall(r"'[^']*'|\"[^\"]*\"|\d+ (?:more|others?)", clause)
    }


def _may_have_made(entry: Mapping[str, Any], use: Row[Any]) -> bool:
    """Whether a spec's entry names this use's file, and would give it this name."""
    given = entry.get("file") or f"example:{entry.get('example')}"
    source = f"{STORED}{entry['dataset']}" if "dataset" in entry else PurePath(given).name
    named = use.name.startswith(entry["name"]) if entry.get("name") else True
    kept = entry.get("name") or all(each in use.name for each in entry.get("only") or ())
    grouped = bool(entry.get("group_by")) == bool(use.group_by)
    return source == PurePath(use.source).name and named and bool(kept) and grouped


def _recorded(connection: Connection, use: Row[Any]) -> Reading | None:
    """None if the options were not stored, or a spec leaves it open which they were."""
    spec = require(connection, batches, use.batch_id).spec
    if "reading" in spec:
        return Reading.of(spec["reading"])
    if use.recipe is not None:
        return Reading()
    entries = spec.get("datasets", [])
    if entries and not any(each.get("group_by") or each.get("simulate") for each in entries):
        return Reading.of(entries[use.series])  # each entry made one
    found = {Reading.of(each) for each in entries if _may_have_made(each, use)}
    return found.pop() if len(found) == 1 else None


def _first_use(connection: Connection, use: Row[Any]) -> Row[Any] | None:
    """The use that stored the data which this one names by number. An import may have given that to others."""
    u, number = dataset_uses.c, use.source.removeprefix(STORED)
    for dataset_id in (use.dataset_id, int(number)):
        uses = select(dataset_uses).where(u.dataset_id == dataset_id, ~u.source.startswith(STORED))
        first = connection.execute(uses.order_by(u.batch_id, u.number).limit(1)).first()
        if first is not None and use.name.startswith(first.name):
            return first
    return None


@dataclass(frozen=True)
class FormerReading:
    """How a stored fit's file was read, so that a newer file can be read alike."""

    fit: int
    reading: Reading | None  # None if it is not known
    notes: str  # what the reader said of it
    group: tuple[str, str] | None

    @classmethod
    def load(cls, connection: Connection, fit_id: int) -> Self:
        use = connection.execute(select(dataset_uses).join(fits, OF_USE).where(fits.c.id == fit_id)).one()
        reading, notes = _recorded(connection, use), use.note
        group = (use.group_by, use.group_value) if use.group_by else None
        if not use.source.startswith(STORED):
            return cls(fit_id, reading, notes, group)
        first = _first_use(connection, use)
        of_file = first and _recorded(connection, first)
        if first is None or of_file is None or reading is None:
            return cls(fit_id, None, f"{first.note}; {notes}" if first else notes, group)
        kept = [f"{first.group_by}={first.group_value}"] if first.group_by else []
        only = of_file.only
        for narrower in (kept, reading.only):
            only = (*_on_other_columns(only, narrower), *narrower)
        whole = replace(of_file, only=only, group_by=reading.group_by)
        return cls(fit_id, whole, f"{first.note}; {notes}", group)

    def _require_told_again(self, given: Reading, telltales: Telltales, new_note: str = "") -> None:
        for clause in (each for each in self.notes.split("; ") if each not in new_note.split("; ")):
            for telltale, names in telltales.items():
                if re.fullmatch(telltale, clause) and not given.given.keys() & set(names):
                    raise InputError(
                        f'Fit {self.fit} did not store how its file was read, but its note says "{clause}". '
                        f"Give {' or '.join(map(flag, names))} for the new file, or {AS_GIVEN}."
                    )

    def require_same_statuses(self, new: Dataset, given: Reading) -> None:
        if new.source.startswith(STORED):
            return
        if self.reading is None:
            self._require_told_again(given, _OF_STATUSES, new.note)
        elif self.reading.failed and not (given.failed or given.statuses):
            self._require_no_new_status(new, Reading(failed=self.reading.failed))

    def _require_no_new_status(self, new: Dataset, told: Reading) -> None:
        if unseen := _statuses_in(new.note) - _statuses_in(self.notes):
            raise InputError(
                f"The new data have a status that those of fit {self.fit} lacked: {', '.join(sorted(unseen))}. "
                f"{shlex.join(told.typed())} would take it for units that still run. If that is right, give "
                "that option again. If they failed, give --failed for each status that means a failure."
            )

    def _require_nothing_stale(self, carried: Reading) -> None:
        stale = Reading(as_of=carried.as_of, lines=carried.lines if carried.span.stop else None)
        if stale.given:
            raise InputError(
                f"Fit {self.fit} was read with {shlex.join(stale.typed())}, which would cut newer data short. "
                f"Give {' and '.join(map(flag, stale.given))} for the new file, or {AS_GIVEN}."
            )

    def carried(self, data: Any, given: Reading, needs: Needs, as_given: bool) -> Reading:
        """The options to add to those that are given."""
        if given.group_by is not None and self.group is None:
            raise InputError(f"Fit {self.fit} is not of a group, so its refit takes no --group-by.")
        group = Reading(group_by=self.group[0] if self.group and given.group_by is None else None)
        if as_given:
            return Reading()
        if self.reading is None:
            self._require_told_again(given, _TELLTALES)
            return group
        kept = {name: value for name, value in self.reading.given.items() if name not in given.given}
        kept["only"] = _on_other_columns(self.reading.only, given.only)
        if isinstance(data, str) and data.startswith(STORED):  # it is read already, but may hold other rows
            return replace(group, only=kept["only"])
        # In a batch, these may have been for another model.
        if not needs.causes and not is_none(kept.get("cause_column")):
            kept.pop("cause_column", None)
        if not needs.allows_covariate:
            kept.pop("covariate", None)
        self._require_nothing_stale(carried := Reading.of(kept | group.given))
        return carried


T = TypeVar("T")

MOST_ROOTS = 100
_WORDS: dict[int, FateWord] = {
    Fate.ARRIVED: "arrived",
    Fate.ENDED: "ended",
    Fate.EXCLUDED: "excluded",
    Fate.LOST: "lost",
}


class Heir(NamedTuple):
    """The plan of a refit, with what must be said of how it differs from its parent's."""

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


def _require_same_baselines(parent: StoredFit, data: Observations) -> None:
    """The intercept and the groups' slopes are measured from the first group."""
    plan, columns = parent.job.plan, {name.lower(): values for name, values in data.covariates.items()}
    for factor in (each for each in parent.fitted.model.factors if each.grouping):
        first = min(columns[factor.column.lower()].tolist())
        held = [name for name in plan.fix if any(each in name for each in (INTERCEPT, *factor.names))]
        if first != factor.levels[0] and held:
            raise InputError(
                f"Fit {parent.job.fit_id} fixed {min(held)}, measured from {factor.column} "
                f"{written(factor.levels[0])}. In the new data the first group is {written(first)}, so that value "
                "would mean something else. Make a new fit with `tracker fit`."
            )


def _alike(old: Model, new: Model) -> bool:
    """Whether each parameter means the same in both."""
    levels = [[list(factor.levels) for factor in each.factors] for each in (old, new)]
    return old.same_as(new) and old.causes == new.causes and levels[0] == levels[1]


def _roots(parent: StoredFit, model: Model, data: Observations) -> list[ParentRoot]:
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
        paths = follow(model.suited_to(data), parent.fitted.data, model.view(data), points)
        for root, end, way, fate in zip(maxima, paths.params, paths.way, paths.fate, strict=True):
            root["fate"], root["way"] = _WORDS[fate], float(way)
            root["arrived"] = end.tolist() if fate == Fate.ARRIVED else None
    return found


def heir(parent: StoredFit, data: Observations) -> Heir:
    """Return a refit's plan: its parent's, as the new data decide it, with the parent's roots followed to them."""
    old, own, remarks = parent.fitted.model, parent.job.own, []
    _require_same_baselines(parent, data)
    plan = replace(
        replace(parent.job.plan, arm=None, truth=None, stream=None),  # a refit is no part of a study
        causes=(),
        factors=(),
        parent_roots=(),
        start=(),
        claims=(),
        basins=None,
        time_limit=None,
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


# Signs that new observations are not a later state of old ones.
#
# In a later state of the same units, every failure is still there, and the survivors have only aged or failed.


def _counted_failures(data: Observations) -> Counter[tuple[float, float]]:
    """Count the failed units by their bounds."""
    found: Counter[tuple[float, float]] = Counter()
    failed = ~data.kinds["right"]
    for lower, upper, count in zip(
        *(each[failed].tolist() for each in (data.lower, data.upper, data.count)), strict=True
    ):
        found[lower, upper] += count
    return found


def _younger(old: Observations, new: Observations) -> int:
    """The largest shortfall, over all ages, in the number of units that are known to have reached that age."""
    _, place = np.unique(-np.r_[old.lower, new.lower], return_inverse=True)
    return max(0, int(np.bincount(place, np.r_[old.count, -new.count]).cumsum().max()))


def signs_of_no_later_state(old: Observations, new: Observations) -> Iterator[str]:
    """Yield a clause for each sign that `new` is not a later state of `old`.

    Each clause follows the words "the data do not look like a later state of that fit's:".
    """
    before = _counted_failures(old)
    if gone := (before - _counted_failures(new)).total():
        yield f"they lack {gone:,} of its {before.total():,} failure times"
    elif younger := _younger(old.per_unit, new.per_unit):
        yield f"{younger:,} of its units are younger in them, or missing"
    columns = {name.lower(): values for name, values in new.covariates.items()}
    for name, values in old.covariates.items():
        levels = set(values.tolist())
        if name.lower() in columns and (lost := levels - set(columns[name.lower()].tolist())):
            yield f"they lack {len(lost):,} of its {len(levels):,} values of {name}"

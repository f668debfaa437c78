"""How a stored fit's file was read, so that a newer one can be read alike."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, Self

from sqlalchemy import Connection, Row, select

from tracker.batches.planning.plan import FitPlan
from tracker.data.needs import Needs
from tracker.errors import InputError
from tracker.reading.dataset import Dataset
from tracker.reading.only import by_column
from tracker.reading.options import Reading, flag, is_none
from tracker.store.lookup import require
from tracker.store.records.batches import StoredSpec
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


def spec_of(plans: Sequence[FitPlan], reading: Reading) -> StoredSpec:
    """What a batch keeps as its spec, if a command launched it."""
    return {"fits": [replace(plan, parent_roots=()).as_json() for plan in plans], "reading": reading.given}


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

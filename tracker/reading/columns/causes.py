"""A column of causes: which units it marks as survivors, and the cause of each failure.

Such a column often stands in for a status, with a blank or a word such as Censored for each survivor. Its
labels may also be spelled in several ways, or name several causes between which a failure was not decided.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Set
from dataclasses import dataclass
from enum import Enum, auto
from typing import NoReturn

import numpy as np

from tracker import limits
from tracker.arrays import Ints, Mask, Texts
from tracker.data.observations import EITHER, named_in
from tracker.reading import notation, statuses
from tracker.reading.ambiguity import Choice
from tracker.reading.cells import BLANKS, shown
from tracker.reading.columns.search import RoleSearch, Times
from tracker.reading.headers import word_set
from tracker.reading.options import NONE, naming
from tracker.reading.requirements import WITHOUT_CAUSES
from tracker.reading.statuses import WORDS, Status
from tracker.reading.table import DataTable, listed, plural

_UNKNOWN = word_set(
    "unknown, unk, not known, undetermined, unidentified, masked, missing, fail, failed, failure, "
    "left censored, interval censored"
)
# C may be the third cause, Right a bearing, and Suspension a part of a car.
_DOUBTFUL = word_set(
    "s, c, r, rc, right, +, 0, ok, okay, good, pass, passed, working, intact, no, nil, active, operating, "
    "in service, removed, retired, withdrawn, end of test, run out, runout, suspension, >, "
    "healthy, operational, in use, intakt, io, en service"
)
_LETTERS = word_set("s, c, r")
_SURVIVOR = {word for word, status in WORDS.items() if status == Status.RIGHT} - _DOUBTFUL | word_set(
    "none, cens, no failure, no fail, did not fail, still running, surviving, survivors, suspensions"
)
JOINS = re.compile(r"[,;/+&]|\b(?:or|and)\b|(?<=\d) (?=\d)", re.IGNORECASE)


class LabelKind(Enum):
    """What a cell in a column of causes says about its unit."""

    BLANK = auto()  # a survivor, or a failure of unknown cause
    UNKNOWN = auto()  # a failure of unknown cause
    SURVIVOR = auto()
    DOUBTFUL = auto()  # a survivor, or the name of a cause
    CAUSE = auto()


def label_kind(cell: str) -> LabelKind:
    """Classify a cell of a column of causes, without regard to the other cells."""
    word = statuses.word(notation.label(cell))
    if word in _SURVIVOR:
        return LabelKind.SURVIVOR
    if word in BLANKS or word == "#n/a":
        return LabelKind.BLANK
    if word in _UNKNOWN or not word.strip("?"):
        return LabelKind.UNKNOWN
    doubtful = word in _DOUBTFUL or word.removeprefix("right ").startswith(("censor", "suspended"))
    return LabelKind.DOUBTFUL if doubtful else LabelKind.CAUSE


def _only_for_survivors(cell: str) -> bool:
    """Return whether a failure could not have this label. It could have None, if no cause was found."""
    return label_kind(cell) is LabelKind.SURVIVOR and statuses.word(cell) != "none"


def surely_survived(table: DataTable, title: str) -> Mask:
    """Mark the rows whose label could not belong to a failure."""
    cells, codes = notation.coded_labels(table, title)
    return np.array([_only_for_survivors(cell) for cell in cells])[codes]


def _ask_of_letters(search: RoleSearch, cell: str, marks: Set[str], row: int) -> NoReturn:
    """Ask whether a letter such as C is a cause, in a column whose survivors have other marks too."""
    sure, choices = [f"{mark}=right" for mark in sorted(marks - _LETTERS)], []
    for meaning, said in (("failed", "it is a cause"), ("right", "it marks a survivor")):
        letters = [f"{letter}={meaning}" for letter in sorted(marks & _LETTERS)]
        choices.append(Choice(said, {"statuses": [*sure, *letters, "other=failed"]}))
    problem = f"{search.roles['cause']} is {cell}, which could be a cause or one more mark of a survivor."
    search.ask(problem, choices, row)


def statuses_of(search: RoleSearch) -> Ints:
    """Return each row's `Status`, where only the column of causes says which units failed.

    A blank or a doubtful label marks a survivor if the user names the column as the status, and a failure if the
    user says that there is no status. Otherwise it raises a question.
    """
    table, title = search.table, search.roles["cause"]
    cells, codes = notation.coded_labels(table, title)
    words, kinds = np.array(list(map(statuses.word, cells)), object), np.array(list(map(label_kind, cells)))
    named = np.array([shown(notation.label(cell)) for cell in cells], object)
    named[kinds == LabelKind.BLANK], words[kinds == LabelKind.BLANK] = "a blank", statuses.BLANK
    if (wrong := np.isin(words, ["left censored", "interval censored"])[codes]).any():
        problem = f"{title} is {named[codes[wrong][0]]}, which is not a cause."
        table.refuse(int(wrong.argmax()), f"{problem} Give the statuses a column of their own.")
    # Beside a word such as Censored, the letter C is a cause. Without one, Suspension is that word.
    letters = np.isin(words, list(_LETTERS))
    if LabelKind.SURVIVOR in kinds:
        kinds[letters] = LabelKind.CAUSE
    else:
        kinds[words == "suspension"] = LabelKind.SURVIVOR
    survived = kinds == LabelKind.SURVIVOR
    doubtful = (kinds == LabelKind.BLANK) | (kinds == LabelKind.DOUBTFUL)
    if search.has("status"):
        survived |= doubtful
        if len(marks := set(words[survived])) > 1 and (rows := (letters & survived)[codes]).any():
            _ask_of_letters(search, named[codes[rows][0]], marks, int(rows.argmax()))
    elif search.is_open("status") and (rows := doubtful[codes]).any():
        cell = named[codes[rows][0]].removeprefix("a ")
        running = Choice("it was still running", naming(status=title))
        failed = Choice("it failed, of that cause or an unknown one", naming(status=NONE))
        problem = f"{title} is {cell}, and no column says whether the unit failed."
        search.ask(problem, [running, failed], int(rows.argmax()))
    if spelled := sorted(set(named[survived])):
        table.note(f"{listed(spelled)} in {title} {'is' if len(spelled) == 1 else 'are'} right-censored")
    else:
        table.note("with no status column, every unit is a failure")
    return np.where(survived, Status.RIGHT, Status.FAILED)[codes]


@dataclass(frozen=True)
class _CauseColumn:
    """A column of causes. `codes` has, for each observation in `found`, the index of its cell in `cells`."""

    table: DataTable
    title: str
    cells: list[str]
    codes: Ints
    found: Times

    def units(self, which: Mask) -> dict[int, float]:
        """Count the units among these observations that have each cell, by the cell's index."""
        totals = np.bincount(self.codes[which], self.found.count[which], len(self.cells))
        return {code: totals[code] for code in np.unique(self.codes[which]).tolist()}

    def refuse(self, code: int, which: Mask, problem: str) -> NoReturn:
        """Refuse the first of these observations that has the cell with this index."""
        row = int(self.found.rows[which & (self.codes == code)].min())
        self.table.refuse(row, f"{self.title} is {shown(self.cells[code].strip())}, {problem}")


def _key(name: str) -> str:
    """Return a key that is equal for names that differ only in letter case or spaces. But "1 2" is not "12"."""
    return re.sub(r"(?<!\d) | (?!\d)", "", name.casefold())


def _names(cell: str) -> list[str]:
    """Return the causes that a cell names, or none if the cause could be any."""
    names = [name for part in notation.label(cell).split(EITHER) if (name := notation.label(part))]
    return names if all(label_kind(name) in (LabelKind.CAUSE, LabelKind.DOUBTFUL) for name in names) else []


def _unjoined(name: str, keys: Set[str]) -> list[str]:
    """Split a name such as "A or B", if each part is a cause in its own right."""
    parts = [part for each in JOINS.split(name.strip("()[]{}")) if (part := notation.label(each))]
    return parts if len(parts) > 1 and all(_key(part) in keys for part in parts) else [name]


def _of_failures(column: _CauseColumn, failed: Mask) -> dict[int, list[str]]:
    """Return the causes that each failure's cell allows, as they are written, by the cell's index."""
    names = {}
    for code in column.units(failed):
        cell = column.cells[code]
        if _only_for_survivors(cell):
            column.refuse(code, failed, "but the unit failed. Correct its status, or its cause.")
        names[code] = _names(cell)
    keys = {_key(name) for each in names.values() for name in each}
    for code, written in names.items():
        names[code] = [part for name in written for part in _unjoined(name, keys)]
    if joined := [code for code, each in names.items() if each != _names(column.cells[code])]:
        cell, either = notation.label(column.cells[joined[0]]), EITHER.join(names[joined[0]])
        like = " (and others likewise)" if len(joined) > 1 else ""
        column.table.note(f"{shown(cell)} is read as {shown(either)}, one of those causes{like}")
    return names


def _spellings(column: _CauseColumn, names: Mapping[int, list[str]], failed: Mask) -> dict[str, str]:
    """Name each cause, by its key, with its commonest spelling, so that the order of the rows does not matter."""
    written: dict[str, Counter[str]] = defaultdict(Counter)
    for code, units in column.units(failed).items():
        for name in names[code]:
            written[_key(name)][name] += int(units)
    chosen = {}
    for key, spellings in written.items():
        chosen[key] = notation.shortened(max(sorted(spellings), key=spellings.__getitem__))
        if len(spellings) > 1:
            column.table.note(f"{listed(map(shown, sorted(spellings)), 4)} are one cause")
    return chosen


def _require_usable(search: RoleSearch, causes: Set[str], written: Set[str]) -> None:
    title = search.roles["cause"]
    if len(causes) > limits.COMPONENTS:
        search.refuse(
            f"{title} names {len(causes):,} causes ({listed(map(shown, named_in(causes)), 4)}), and at most "
            f"{limits.COMPONENTS} can be fitted. Give the rare ones one name, or name another column with "
            "--cause-column."
        )
    # A failure that is put down to one of all the causes tells no more than a blank.
    if not causes or (len(causes) > 1 and written <= {"", EITHER.join(named_in(causes))}):
        search.refuse(
            f"no failure has a known cause in {title}. Name another column with --cause-column, "
            f"or if the causes are unknown {WITHOUT_CAUSES}."
        )


def _check_survivors(column: _CauseColumn, survived: Mask, causes: Mapping[str, str]) -> None:
    """Refuse a survivor that has a cause, and note any label that merely marks the survivors."""
    cells, present = column.cells, column.units(survived)
    named = {code: {_key(name) for name in names} for code in present if (names := _names(cells[code]))}
    for code, keys in named.items():
        if not keys.isdisjoint(causes):
            column.refuse(
                code,
                survived,
                "which failures have as their cause, but the unit is a survivor. The two contradict each other: "
                f"correct its status if it failed, and else leave {column.title} blank.",
            )
    # One label that every survivor has marks them, whatever it is.
    on_all = len(named) == len(present) and len(set(map(frozenset, named.values()))) == 1
    strays = [code for code in named if label_kind(cells[code]) is LabelKind.CAUSE]
    if strays and not on_all:
        column.refuse(
            min(strays, key=present.__getitem__),
            survived,
            "a cause with no failures, so nothing can be estimated for it. The other causes "
            f"({listed(named_in(causes.values()))}) can still be estimated: leave {column.title} blank for the "
            "survivors, which count for every cause.",
        )
    if named:
        marks = sorted({shown(notation.label(cells[code])) for code in named})
        column.table.note(f"only survivors have {listed(marks, 4)} in {column.title}, which is no cause")


def _note_failures(column: _CauseColumn, failed: Mask, written: Mapping[int, str]) -> None:
    """Note each cause with its number of failures, which makes a misspelt cause stand out."""
    note, totals = column.table.note, Counter[str]()
    for code, units in column.units(failed).items():
        totals[written[code]] += int(units)
    counts = [f"{name} ({totals[name]:,} {plural('failure', totals[name])})" for name in named_in(totals)]
    note(f"{column.title} names the {plural('cause', len(counts))} {listed(counts)}")
    if masked := sum(units for names, units in totals.items() if EITHER in names):
        note(f"{masked:,} more {'is' if masked == 1 else 'are'} put down to one of several causes")
    if unknown := totals[""]:
        note(f"the cause of {unknown:,} {plural('failure', unknown)} is unknown")


def _note_empty(column: _CauseColumn, counted: Mask, causes: Mapping[str, str]) -> None:
    """Note the causes whose only rows have a count of 0."""
    known = {*causes, *(_key(name) for code in column.units(counted) for name in _names(column.cells[code]))}
    empty = {
        _key(part): shown(part)
        for code in column.units(~counted)
        for name in _names(column.cells[code])
        for part in _unjoined(name, known)
        if _key(part) not in known and label_kind(part) is LabelKind.CAUSE
    }
    if empty:
        names = listed(sorted(empty.values()), 4)
        column.table.note(
            f"a cause with no failures is left out, and nothing can be estimated for it: {names}"
        )


def read(search: RoleSearch, found: Times) -> Texts:
    """Return, for each observation, the causes that it allows, joined by |. A survivor or an unknown cause gives ""."""
    table, title = search.table, search.roles["cause"]
    cells, codes = notation.coded_labels(table, title)
    column = _CauseColumn(table, title, cells, codes[found.rows], found)
    failed = (found.count > 0) & ~found.survived
    # Where a row has both failures and survivors, its cause is that of the failures.
    survived = (found.count > 0) & found.survived & ("failures" not in search.roles and not search.periods)

    names = _of_failures(column, failed)
    causes = _spellings(column, names, failed)
    written = {code: EITHER.join(named_in(causes[_key(name)] for name in names[code])) for code in names}
    _require_usable(search, set(causes.values()), set(written.values()))
    _check_survivors(column, survived, causes)
    _note_failures(column, failed, written)
    _note_empty(column, failed | survived, causes)
    of_cells = np.array([written.get(code, "") for code in range(len(cells))], dtype=object)
    return np.where(failed, of_cells[column.codes], "")

"""What a column of causes says about whether each unit failed."""

from enum import Enum, auto

import numpy as np

from tracker.arrays import Ints, Mask
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.notation import labels, statuses
from tracker.reading.notation.cells import BLANKS, shown
from tracker.reading.notation.statuses import WORDS, Status
from tracker.reading.notation.vocabulary import word_set
from tracker.reading.options import NONE, naming
from tracker.reading.table import Table, listed


class Mark(Enum):
    BLANK = auto()  # a survivor, or a failure of unknown cause
    UNKNOWN = auto()  # a failure of unknown cause
    SURVIVOR = auto()
    DOUBTFUL = auto()  # a survivor, or the name of a cause
    CAUSE = auto()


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


def mark(cell: str) -> Mark:
    word = statuses.word(labels.label(cell))
    if word in _SURVIVOR:
        return Mark.SURVIVOR
    if word in BLANKS or word == "#n/a":
        return Mark.BLANK
    if word in _UNKNOWN or not word.strip("?"):
        return Mark.UNKNOWN
    doubtful = word in _DOUBTFUL or word.removeprefix("right ").startswith(("censor", "suspended"))
    return Mark.DOUBTFUL if doubtful else Mark.CAUSE


def marks_survivors(table: Table, title: str) -> bool:
    """Whether the column has a word that is read, without a question, as that of a survivor."""
    return bool(surely_survived(table, title).any()) or "suspension" in map(
        statuses.word, table.distinct(title)
    )


def surely_survived(table: Table, title: str) -> Mask:
    """The rows whose word could not stand on a failure. None could: it may mean that no cause was found."""
    cells, codes = labels.coded(table, title)
    return np.array([mark(cell) is Mark.SURVIVOR and statuses.word(cell) != "none" for cell in cells])[codes]


def _marks(table: Table, title: str) -> tuple[list[str], list[Mark], Ints]:
    cells, codes = labels.coded(table, title)
    for code, cell in enumerate(cells):
        if statuses.word(cell) in ("left censored", "interval censored"):
            table.refuse(
                int(np.argmax(codes == code)),
                f"{title} is {shown(cell.strip())}, which is not a cause. Give the statuses a column of their own.",
            )
    words, marks = [statuses.word(cell) for cell in cells], [mark(cell) for cell in cells]
    # Beside a word such as Censored, the letter C is a cause. Without one, Suspension is that word.
    meant = dict.fromkeys(_LETTERS, Mark.CAUSE) if Mark.SURVIVOR in marks else {"suspension": Mark.SURVIVOR}
    return cells, [meant.get(word, each) for word, each in zip(words, marks, strict=True)], codes


def _statuses(table: Table, title: str, cells: list[str], survived: list[bool]) -> Ints:
    names = {labels.label(cell) for cell, each in zip(cells, survived, strict=True) if each}
    if names:
        spelled = sorted({"a blank" if mark(name) is Mark.BLANK else shown(name) for name in names})
        table.note(f"{listed(spelled)} in {title} {'is' if len(spelled) == 1 else 'are'} right-censored")
    else:
        table.note("with no status column, every unit is a failure")
    return np.where(survived, Status.RIGHT, Status.FAILED)


def as_told(table: Table, title: str) -> Ints:
    """The `Status` of each row, where the user says that this column gives it: no cause, no failure."""
    cells, marks, codes = _marks(table, title)
    survived = [each not in (Mark.CAUSE, Mark.UNKNOWN) for each in marks]
    words = [statuses.word(cell) for cell in cells]
    kinds = {
        "" if each is Mark.BLANK else word
        for word, each, alive in zip(words, marks, survived, strict=True)
        if alive
    }
    if len(kinds) > 1 and (letters := kinds & _LETTERS):
        code = words.index(min(letters))
        problem = (
            f"{title} is {shown(cells[code].strip())}, which could be a cause or one more mark of a survivor."
        )
        sure = [f"{kind or statuses.BLANK}=right" for kind in sorted(kinds - letters)]
        choices = [
            Choice(
                said,
                {"statuses": [*sure, *(f"{each}={meaning}" for each in sorted(letters)), "other=failed"]},
            )
            for meaning, said in (("failed", "it is a cause"), ("right", "it marks a survivor"))
        ]
        raise Question(table.at_row(int(np.argmax(codes == code)), problem), choices)
    return _statuses(table, title, cells, survived)[codes]


def unaided(table: Table, title: str, told_none: bool) -> Ints:
    """The `Status` of each row, where no column gives it. Unless `told_none`, a doubt is a question."""
    cells, marks, codes = _marks(table, title)
    doubts = np.array([each in (Mark.BLANK, Mark.DOUBTFUL) for each in marks])[codes]
    if doubts.any() and not told_none:
        row = int(doubts.argmax())
        blank = marks[codes[row]] is Mark.BLANK
        cell = "blank" if blank else shown(cells[codes[row]].strip())
        raise Question(
            table.at_row(row, f"{title} is {cell}, and no column says whether the unit failed."),
            [
                Choice("it was still running", naming(status=title)),
                Choice(f"it failed, of {'an unknown' if blank else 'that'} cause", naming(status=NONE)),
            ],
        )
    return _statuses(table, title, cells, [each is Mark.SURVIVOR for each in marks])[codes]

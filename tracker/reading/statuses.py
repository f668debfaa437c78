"""Which units failed: status words, and the 0/1 conventions that a header settles."""

from collections.abc import Set
from enum import IntEnum
from typing import NoReturn

import numpy as np

from tracker.arrays import Ints
from tracker.reading import headers
from tracker.reading.cells import BLANKS, Unusable, shown, tidy
from tracker.reading.table import Table


class Status(IntEnum):
    FAILED = 0
    RIGHT = 1
    LEFT = 2
    INTERVAL = 3


WORDS = {
    word: status
    for status, words in {
        Status.FAILED: "f, failed, fail, failure, exact, event, observed, uncensored, dead, died, broken",
        Status.RIGHT: "s, c, r, rc, right, right censored, censored, censor, suspended, suspension, susp, "
        "survived, survivor, running, alive, unfailed, not failed, runout, run out, +",
        Status.LEFT: "l, lc, left, left censored",
        Status.INTERVAL: "i, ic, interval, interval censored",
    }.items()
    for word in words.split(", ")
}
TRUE, FALSE = {"1", "true", "t", "yes", "y"}, {"0", "false", "no", "n"}
SURPYVAL = {"0": Status.FAILED, "1": Status.RIGHT, "-1": Status.LEFT, "2": Status.INTERVAL}


def word(cell: str) -> str:
    """One spelling for each status: 1.0 is 1, and Right-Censored is right censored."""
    text = tidy(cell).lower()
    if text[:1].isalpha():
        return " ".join(text.rstrip(".").replace("-", " ").replace("_", " ").split())
    whole, mark, fraction = text.replace(",", ".").partition(".")
    return whole if whole and mark and not fraction.strip("0") else text


def words_in(table: Table, title: str, most: int = 50) -> set[str]:
    """The column's distinct words; none if it has too many to be a status."""
    if len(set(table.texts(title, 10 * most))) > most:
        return set()
    return {word(cell) for cell in table.distinct(title)} - BLANKS


def are_flags(words: Set[str]) -> bool:
    return bool(words) and words <= TRUE | FALSE | {"f", "-1"}


def _truth(words: Set[str]) -> dict[str, bool]:
    # F is R's FALSE beside T, and a failure elsewhere.
    return dict.fromkeys(TRUE, True) | dict.fromkeys(FALSE | ({"f"} if "t" in words else set()), False)


def _as_told(table: Table, title: str, words: Set[str], failed: str) -> dict[str, Status]:
    truth = _truth(words | {failed})
    table.note(f"{title} {failed} is a failure")
    if failed in truth and words <= truth.keys():
        return {each: Status.FAILED if truth[each] == truth[failed] else Status.RIGHT for each in words}
    meanings = {each: WORDS[each] for each in words - {failed} if each in WORDS}
    if failed not in words and (words - meanings.keys() or failed not in WORDS):
        table.refuse(0, f"--failed is {shown(failed)}, but no cell of {title} is. Give one of its values.")
    others = words - meanings.keys() - {failed}
    # Of several other codes, any could be a slip, a second failure mode or left-censoring.
    if len(others) == 1 and Status.RIGHT not in meanings.values():
        meanings[min(others)] = Status.RIGHT
        table.note(f"{shown(min(others))} is right-censored")
    return meanings | {failed: Status.FAILED}


def _by_header(table: Table, title: str, words: Set[str]) -> dict[str, Status]:
    name, truth = headers.key(title), _truth(words)
    if words.isdisjoint(truth) or not words.isdisjoint(WORDS.keys() - truth.keys()):
        return WORDS
    if name in headers.ONE_IS_FAILED | headers.ONE_IS_CENSORED:
        true_fails = name in headers.ONE_IS_FAILED
        true = min(words & TRUE, default="1")
        table.note(f"{title} {true} is {'a failure' if true_fails else 'right-censored'}")
        return {each: Status.FAILED if flag == true_fails else Status.RIGHT for each, flag in truth.items()}
    return {}


def _refuse(table: Table, title: str, row: int, cell: str, words: Set[str], settled: bool) -> NoReturn:
    if isinstance(cell, Unusable) and cell:
        table.refuse(row, f"{title} {cell.reason}")
    if word(cell) in BLANKS:
        table.refuse(row, f"{title} is missing. Fill it in, or remove the row.")
    if not settled and (are_flags(words) or words <= {"1", "2"}):
        options = ["1", "0"] if words <= {"0", "1"} else sorted(words)
        table.refuse(
            row,
            f"{title} is {shown(cell.strip())}, and programs differ on which code is a failure: 1 in R and "
            f"lifelines, 0 in JMP and SurPyval. Give {' or '.join(f'--failed {each}' for each in options)}.",
        )
    table.refuse(
        row,
        f"{title} is {shown(cell.strip())}, which is not a known status. Write failed, right (still running) "
        "or left (failed before then). In a column of two codes, --failed names the one for a failure; "
        "--count-column names a column of counts.",
    )


def read(table: Table, title: str, failed: str | int | None) -> Ints:
    """The `Status` of each row."""
    spelled = {cell: word(cell) for cell in table.distinct(title)}
    words = set(spelled.values()) - BLANKS
    told = None if failed is None else word(str(failed))
    if table.whole:  # the other rows may show that F is FALSE, or that --failed names a code
        words |= {word(cell) for cell in table.whole.distinct(title)} & {"t", told or "t"}
    names = {headers.key(each) for each in table.columns}
    surpyval = headers.key(title) == "c" and not names.isdisjoint({"x", "xl"})
    if surpyval and told in (None, "0") and not words.isdisjoint(SURPYVAL):
        meanings = SURPYVAL
        table.note(f"{title} 0 is a failure, 1 right-censored and -1 left-censored, as in SurPyval")
    elif told is None:
        meanings = _by_header(table, title, words)
    else:
        meanings = _as_told(table, title, words, told)
    codes = {cell: int(meanings.get(each, -1)) for cell, each in spelled.items()}
    cells = table.columns[title]
    if isinstance(cells, list):
        status = np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))
    else:
        values, inverse = np.unique(cells, return_inverse=True)
        status = np.array([codes.get(str(each), -1) for each in values.tolist()], dtype=np.int64)[inverse]
    if status.min() < 0:
        row = int(status.argmin())
        _refuse(table, title, row, table.texts(title, row + 1)[row], words, told is not None)
    return status

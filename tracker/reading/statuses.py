"""What each code in a column of statuses means: by the options, by the code's own word, or by the column's title."""

from collections.abc import Iterable, Set
from enum import IntEnum

from tracker.errors import InputError
from tracker.reading import headers, notation
from tracker.reading.cells import BLANKS, is_number, shown, tidy
from tracker.reading.options import Reading
from tracker.reading.table import DataTable, listed


class Status(IntEnum):
    """How a unit's time is known: exactly, or censored on the right, on the left or in an interval."""

    FAILED = 0
    RIGHT = 1
    LEFT = 2
    INTERVAL = 3


Meanings = dict[str, Status]  # by word

SAID = {
    Status.FAILED: "a failure",
    Status.RIGHT: "right-censored",
    Status.LEFT: "left-censored",
    Status.INTERVAL: "interval-censored",
}
WORDS = {
    word: status
    for status, words in {
        Status.FAILED: "f, failed, fail, failure, exact, event, observed, uncensored, dead, died, broken, "
        "ausfall, ausgefallen, défaillance, falla, fallo, falha",
        Status.RIGHT: "s, c, r, rc, right, right censored, censored, censor, suspended, suspension, susp, "
        "survived, survivor, running, still running, alive, unfailed, not failed, runout, run out, +, >, "
        "zensiert, censuré, censurado",
        Status.LEFT: "l, lc, left, left censored, <, nd, nondetect, non detect, bdl",
        Status.INTERVAL: "i, ic, interval, interval censored",
    }.items()
    for word in words.split(", ")
}
# Words that say that a value is censored, but not on which side.
SIDELESS = {"c", "censored", "censor", "zensiert", "censuré", "censurado"}
TRUE, FALSE = {"1", "true", "t", "yes", "y"}, {"0", "false", "no", "n"}
SURPYVAL = {"0": Status.FAILED, "1": Status.RIGHT, "-1": Status.LEFT, "2": Status.INTERVAL}
BLANK, OTHER = "blank", "other"  # codes of --status, for an empty cell and for all that it does not name


def word(cell: str) -> str:
    """Return the standard spelling of a status: "1.0" becomes "1", and "Right-Censored" "right censored"."""
    text = (tidy(cell) if cell.isascii() and cell.isprintable() else notation.label(cell)).lower()
    if text[:1].isalpha():
        return " ".join(text.rstrip(".").replace("-", " ").replace("_", " ").split())
    whole, mark, fraction = text.replace(",", ".").partition(".")
    return whole if whole and mark and not fraction.strip("0") else text


def are_flags(words: Set[str]) -> bool:
    """Return whether there are words, and all are codes for true and false, such as 0 and 1 or yes and no."""
    return bool(words) and words <= TRUE | FALSE | {"f", "-1"}


def truth_of(words: Set[str]) -> dict[str, bool]:
    """Return the truth value of every code for true or false, in a column that has these words."""
    # F is R's FALSE beside T, and a failure elsewhere.
    return dict.fromkeys(TRUE, True) | dict.fromkeys(FALSE | ({"f"} if "t" in words else set()), False)


def in_words(meanings: Meanings) -> str:
    """Describe the meanings in a clause, such as "1 is a failure and 0 is right-censored"."""
    clauses = []
    for status in sorted(SAID, key=lambda status: meanings.get(OTHER) == status):
        if codes := sorted((code for code in meanings if meanings[code] == status), key=OTHER.__eq__):
            names = {BLANK: "a blank", OTHER: "any other cell"}
            spelled = (names.get(code) or (code if is_number(code) else shown(code)) for code in codes)
            clauses.append(f"{listed(spelled, 6)} {'is' if len(codes) == 1 else 'are each'} {SAID[status]}")
    return listed(clauses)


def is_surpyval(title: str, titles: Iterable[str]) -> bool:
    """Return whether this is SurPyval's column of statuses: c, in a table that also has x or xl."""
    return headers.key(title) == "c" and any(headers.key(each) in ("x", "xl") for each in titles)


def _by_title(table: DataTable, title: str, words: Set[str]) -> Meanings:
    name, truth = headers.key(title), truth_of(words)
    if words.isdisjoint(truth) or not words.isdisjoint(WORDS.keys() - truth.keys()):
        return WORDS
    for titles, true, false in (
        (headers.ONE_IS_FAILED, Status.FAILED, Status.RIGHT),
        (headers.ONE_IS_CENSORED, Status.RIGHT, Status.FAILED),
        (headers.ONE_IS_BELOW, Status.LEFT, Status.FAILED),
    ):
        if name in titles and words <= truth.keys():
            table.note(f"{title} {min(words & TRUE, default='1')} is {SAID[true]}")
            return {each: true if flag else false for each, flag in truth.items()}
    return {}


def told_by(reading: Reading) -> Meanings:
    """Return the meanings that --status gives, by word."""
    return {word(code): Status[meaning.upper()] for code, meaning in reading.meanings.items()}


def named_codes(reading: Reading) -> set[str]:
    """Return the codes that --failed and --status name, other than the words for a blank and for all others."""
    return set(map(word, (*reading.failed, *reading.meanings))) - {BLANK, OTHER}


def _as_told(table: DataTable, title: str, words: Set[str], reading: Reading) -> Meanings:
    """Return the meanings that the options give or imply, and note them.

    A known word keeps its meaning unless an option changes it. If a column has two codes and an option
    explains one, the other means the opposite.
    """
    told = told_by(reading)
    for code in map(word, reading.failed):
        if told.setdefault(code, Status.FAILED) != Status.FAILED:
            raise InputError(f"--failed and --status give {shown(code)} two meanings.")
    truth = truth_of(words | told.keys())
    if words <= truth.keys():  # TRUE may be given for 1
        told = {each: told[code] for code in told for each in words if truth.get(code) == truth[each]} | told
    known = {each: WORDS[each] for each in words - told.keys() - truth.keys() if each in WORDS}
    rest = words - told.keys() - known.keys()
    if OTHER in told and OTHER not in words:
        known |= dict.fromkeys(rest, told[OTHER])
    elif len(rest) == 1 and len((words | told.keys()) - {BLANK}) == 2 and len(set(told.values())) == 1:
        told[min(rest)] = Status.RIGHT if Status.FAILED in told.values() else Status.FAILED
    elif reading.failed and sum(map(is_number, words)) < 3:  # a third number could be left-censored
        told |= dict.fromkeys(rest, Status.RIGHT)
    shown_codes = {code: status for code, status in told.items() if code in words | {BLANK, OTHER}}
    table.note(f"in {title}, {in_words(shown_codes or told)}")
    return known | told


def absent(words: Set[str], reading: Reading) -> list[str]:
    """Return the values of --failed that no cell has, unless the column simply has no failures."""
    wanted = set(map(word, reading.failed))
    truth = truth_of(words | wanted)
    if words | wanted <= truth.keys() or words | wanted <= WORDS.keys():
        return []
    return [each for each in reading.failed if word(each) not in words]


def meanings(table: DataTable, title: str, words: Set[str], reading: Reading) -> Meanings:
    """Return the meaning of each word that the options, the title or the word itself settles.

    `words` are the column's distinct words, without blanks. A word that is missing from the result needs a
    question.
    """
    agreed = not reading.statuses and set(map(word, reading.failed)) <= {"0"}
    if agreed and is_surpyval(title, table.columns) and not words.isdisjoint(SURPYVAL):
        table.note(f"{title} 0 is a failure, 1 right-censored and -1 left-censored, as in SurPyval")
        return SURPYVAL
    only_blanks = not reading.failed and set(map(word, reading.meanings)) <= {BLANK}
    found = _by_title(table, title, words) if only_blanks else {}
    if reading.failed or reading.statuses:
        found = found | _as_told(table, title, set() if only_blanks else words, reading)
    if BLANK in found:
        return dict.fromkeys(BLANKS, found[BLANK]) | found
    return dict(found)

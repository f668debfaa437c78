"""The ways in which a column's codes might say which units failed, the likeliest first."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from tracker.reading.ambiguity import Choice
from tracker.reading.columns.search import Search
from tracker.reading.notation import cause_statuses, headers, labels, statuses, vocabulary
from tracker.reading.notation.cause_statuses import Mark
from tracker.reading.notation.cells import is_number
from tracker.reading.notation.statuses import BLANK, OTHER, SURPYVAL, WORDS, Meanings, Status
from tracker.reading.options import naming

FAILED, RIGHT, LEFT, INTERVAL = Status
R_CODES = {"0": RIGHT, "1": FAILED, "2": LEFT, "3": INTERVAL}
MOST_HINTS = 30
MOST_WORDS = 6  # of a column, each of which is offered as the survivors' mark


_PHRASES = {
    LEFT: r"^<|\b(nd|bdl|lod|loq|mdl|non ?detect\w*|not detected|undetected|less than|below)\b",
    RIGHT: r"^>|\b(still|running|in service|surviv\w*|suspen(ded|sion)|censor\w*|un(broken|failed)|run ?outs?|dnf"
    r"|durchl\w+|(did )?not? (fail|break)\w*|ongoing|stopped|terminated|withdrawn|preventi\w+)\b",
}


def hinted(search: Search, title: str) -> Meanings:
    """The cells of a column whose words speak of censoring, as a remark's may. A laboratory's U is a non-detect."""
    column = search.of(title)
    words = [] if column.numeric else list(dict.fromkeys(map(statuses.word, column.filled)))
    found = {word: side for side, phrases in _PHRASES.items() for word in words if re.search(phrases, word)}
    return found | ({"u": LEFT} if "u" in words and column.blank.any() and may_be_values(search) else {})


def survivors_word(word: str) -> bool:
    return not is_number(word) and cause_statuses.mark(word) in (Mark.SURVIVOR, Mark.DOUBTFUL)


def ends_the_test(search: Search, title: str, word: str) -> bool:
    """Whether the rows with this code are those that share the highest time, as survivors of a test do."""
    ages, rows = search.ages(), search.of(title).rows_with(word)
    if ages is None or np.isnan(ages).all():
        return False
    last = ages == np.nanmax(ages)
    return bool(1 < last.sum() < len(last) and rows[last].all())


def may_be_values(search: Search) -> bool:
    """Whether the data may be measurements, which are censored below a limit of detection."""
    return (
        "time" in search.roles
        and "entry" not in search.roles
        and not headers.names_time(search.roles["time"])
    )


def _by_survival(search: Search, title: str, words: set[str]) -> list[str]:
    """The codes, from the likeliest mark of a survivor."""
    ages, truth = search.ages(), statuses.truth_of(words)
    titled = headers.has(title, vocabulary.SURVIVING | vocabulary.WELL)
    censoring = titled or headers.key(title).endswith("cen")
    usual = {each for each in words if truth.get(each) == censoring} if words != {"1", "2"} else {"1"}

    def oldest(word: str) -> float:
        own = np.empty(0) if ages is None else ages[search.of(title).rows_with(word)]
        return float(np.nan_to_num(own).mean()) if own.size else 0.0

    def rank(word: str) -> tuple[bool, bool, bool, float]:
        worded = survivors_word(word) and word not in truth
        return worded, ends_the_test(search, title, word), word in usual, oldest(word)

    return sorted(sorted(words), key=rank, reverse=True)


def _of_numbers(search: Search, title: str, words: set[str]) -> list[Meanings]:
    """Three or more codes: one for survivors among causes, R's, or SurPyval's."""
    ordered, bounded = sorted(words, key=lambda word: (len(word), word)), "lower" in search.roles
    survivors = (ordered[0], ordered[-1], ordered[1])
    causes = [dict.fromkeys(ordered, FAILED) | {survivor: RIGHT} for survivor in survivors]
    known = [
        {word: codes[word] for word in ordered}
        for codes in (R_CODES, SURPYVAL)
        if words <= codes.keys() and (bounded or INTERVAL not in map(codes.get, words))
    ]
    sides = bounded or "-1" in words or headers.has(title, vocabulary.SURVIVING | {"event"})
    return known + causes if sides else [causes[0], *known, *causes[1:]]


def _of_marks(title: str, words: set[str]) -> Iterator[Meanings]:
    """Some cells are blank, and the rest are alike in meaning."""
    filled = {min(words): FAILED} if len(words) == 1 else {OTHER: FAILED}
    (mark,) = filled
    if WORDS.get(mark) == LEFT:
        yield {mark: LEFT, BLANK: FAILED}
        return
    censoring = survivors_word(mark) or headers.has(title, vocabulary.SURVIVING)
    ways = [filled | {BLANK: RIGHT}, {mark: RIGHT, BLANK: FAILED}]
    sure = mark in WORDS or (mark == OTHER and headers.has(title, vocabulary.FAILING))
    yield from (ways[::-1] if censoring else ways)[: 1 if sure else 2]


def _ways(search: Search, title: str) -> Iterator[Meanings]:
    column = search.of(title)
    words, unknown = column.words, column.words - WORDS.keys()
    survivors = [each for each in words if survivors_word(each)]
    if unknown or column.blank.any() or not words:
        if hints := hinted(search, title):
            rest = {OTHER: FAILED} if column.levels > len(hints) else {}
            yield (
                dict(list(hints.items())[:MOST_HINTS])
                | rest
                | ({BLANK: FAILED} if column.blank.any() else {})
            )
        if hints and column.blank.any():
            return
    if column.blank.any() and not column.flags and (len(words) < 2 or not survivors):
        yield from _of_marks(title, set() if column.dates else words)
    elif sum(map(is_number, words)) > 2:
        yield from _of_numbers(search, title, words)
    elif len(words) == 1:
        yield from ({min(words): each} for each in (FAILED, RIGHT))
    elif not unknown and not column.flags:
        yield {}
    elif column.flags or not any(len(each) > 1 and WORDS.get(each) == RIGHT for each in words):
        ordered = _by_survival(search, title, words if column.flags else unknown | set(survivors))
        for survivor in ordered[:MOST_WORDS]:
            others = (words if column.flags else unknown) - {survivor}
            yield {survivor: RIGHT} | (dict.fromkeys(others, FAILED) if len(others) < 3 else {OTHER: FAILED})
        if len(words) == 2 and may_be_values(search):
            yield from ({code: LEFT, min(words - {code}): FAILED} for code in ordered)
    else:
        doubtful = unknown.intersection(survivors)
        yield dict.fromkeys(doubtful, RIGHT) | dict.fromkeys(unknown - doubtful, FAILED)
        yield dict.fromkeys(unknown, RIGHT)


def as_choice(search: Search, title: str, meanings: Meanings) -> Choice:
    """With the codes as the file spells them, and with --failed alone where that is enough."""
    column = search.of(title)
    spelled = {statuses.word(cell): labels.label(cell) for cell in column.filled}
    options: dict[str, Any] = {"failed": (), "statuses": ()}
    if search.roles.get("status") != title:
        options |= naming(status=title)
    failed = [code for code, each in meanings.items() if each == FAILED]
    if sorted(meanings.values()) == [FAILED, RIGHT] and meanings.keys() == column.words:
        options["failed"] = (spelled[failed[0]],)
    else:
        options["statuses"] = tuple(
            f"{spelled.get(code, code)}={each.name}" for code, each in meanings.items()
        )
    return Choice(
        f"in {title}, {statuses.in_words(meanings)}" if meanings else f"{title} holds statuses", options
    )


def choices(search: Search, title: str) -> list[Choice]:
    """Those that agree with what the user has said of the codes come first."""
    told = {statuses.word(code): FAILED for code in search.reading.failed} | statuses.told_by(search.reading)
    ways = list(_ways(search, title))
    if told and told.keys() < search.of(title).words:
        ways.append(dict.fromkeys(sorted(search.of(title).words - told.keys()), RIGHT) | told)
    ways.sort(key=lambda way: not told.items() <= way.items())
    return [as_choice(search, title, way) for way in ways]


def enumerates(words: set[str]) -> bool:
    """Whether the words only tell things apart, as A, B and C or Line 1 and Line 2 do."""
    stems = {re.sub(r"\d+$|\b\w$", "", word) for word in words}
    return len(stems) == 1 and (stems != {""} or words <= set("abcde"))

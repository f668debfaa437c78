"""The column of statuses: the ways in which its codes might be meant, and the status of each row.

`statuses` settles the codes whose meaning is certain. For the others, `_ways` lists the plausible
codings, the likeliest first, and the user is asked.
"""

import re
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.reading import headers, notation, statuses
from tracker.reading.ambiguity import Choice
from tracker.reading.cells import BLANKS, Unusable, is_number, shown
from tracker.reading.columns import causes
from tracker.reading.columns.causes import LabelKind
from tracker.reading.columns.search import RoleSearch
from tracker.reading.options import NONE, naming
from tracker.reading.statuses import BLANK, OTHER, SIDELESS, SURPYVAL, WORDS, Meanings, Status
from tracker.reading.table import listed

FAILED, RIGHT, LEFT, INTERVAL = Status
R_CODES = {"0": RIGHT, "1": FAILED, "2": LEFT, "3": INTERVAL}
SIDES = {"left": "values below those given, as at a limit of detection", "right": "units still running"}
MOST_HINTS = 30
MOST_WORDS = 6  # the most words of a column that are each offered as the survivors' mark


_PHRASES = {
    LEFT: r"^<|\b(nd|bdl|lod|loq|mdl|non ?detect\w*|not detected|undetected|less than|below)\b",
    RIGHT: r"^>|\b(still|running|in service|surviv\w*|suspen(ded|sion)|censor\w*|un(broken|failed)|run ?outs?|dnf"
    r"|durchl\w+|(did )?not? (fail|break)\w*|ongoing|stopped|terminated|withdrawn|preventi\w+)\b",
}


def hinted(search: RoleSearch, title: str) -> Meanings:
    """Return the words of a column that speak of censoring, as a remark's may, each with the side that it suggests.

    A laboratory's U marks a value below the limit of detection.
    """
    column = search.of(title)
    words = [] if column.numeric else list(dict.fromkeys(map(statuses.word, column.filled)))
    found = {word: side for side, phrases in _PHRASES.items() for word in words if re.search(phrases, word)}
    if "u" in words and column.blank.any() and _may_be_values(search):
        found["u"] = LEFT
    return found


def survivors_word(word: str) -> bool:
    """Return whether a word marks a survivor, or might do so. Numbers do not count."""
    return not is_number(word) and causes.label_kind(word) in (LabelKind.SURVIVOR, LabelKind.DOUBTFUL)


def ends_the_test(search: RoleSearch, title: str, word: str) -> bool:
    """Return whether several rows share the highest time and all have this code, as a test's survivors would."""
    ages, rows = search.ages(), search.of(title).rows_with(word)
    if ages is None or np.isnan(ages).all():
        return False
    last = ages == np.nanmax(ages)
    return bool(1 < last.sum() < len(last) and rows[last].all())


def _may_be_values(search: RoleSearch) -> bool:
    """Return whether the data may be measurements, which can be censored below a limit of detection."""
    return search.has("time") and not search.has("entry") and not headers.names_time(search.roles["time"])


def _by_survival(search: RoleSearch, title: str, words: set[str]) -> list[str]:
    """Order the codes, from the likeliest mark of a survivor to the least likely."""
    ages, truth = search.ages(), statuses.truth_of(words)
    titled = headers.has(title, headers.SURVIVING | headers.WELL)
    censoring = titled or headers.key(title).endswith("cen")
    usual = {each for each in words if truth.get(each) == censoring} if words != {"1", "2"} else {"1"}

    def oldest(word: str) -> float:
        own = np.empty(0) if ages is None else ages[search.of(title).rows_with(word)]
        return float(np.nan_to_num(own).mean()) if own.size else 0.0

    def rank(word: str) -> tuple[bool, bool, bool, float]:
        worded = survivors_word(word) and word not in truth
        return worded, ends_the_test(search, title, word), word in usual, oldest(word)

    return sorted(sorted(words), key=rank, reverse=True)


def _of_numbers(search: RoleSearch, title: str, words: set[str]) -> list[Meanings]:
    """Return the codings of three or more numbers: one marks survivors among causes, or they are R's or SurPyval's."""
    ordered, bounded = sorted(words, key=lambda word: (len(word), word)), "lower" in search.roles
    survivors = (ordered[0], ordered[-1], ordered[1])
    causes = [dict.fromkeys(ordered, FAILED) | {survivor: RIGHT} for survivor in survivors]
    known = [
        {word: codes[word] for word in ordered}
        for codes in (R_CODES, SURPYVAL)
        if words <= codes.keys() and (bounded or INTERVAL not in map(codes.get, words))
    ]
    sides = bounded or "-1" in words or headers.has(title, headers.SURVIVING | {"event"})
    return known + causes if sides else [causes[0], *known, *causes[1:]]


def _of_marks(title: str, words: set[str]) -> list[Meanings]:
    """Return the codings of a column in which some cells are blank, and all the others mean the same."""
    mark = min(words) if len(words) == 1 else OTHER
    ways = [{mark: FAILED, BLANK: RIGHT}, {mark: RIGHT, BLANK: FAILED}]
    if survivors_word(mark) or headers.has(title, headers.SURVIVING):
        ways.reverse()
    return ways[:1] if mark == OTHER and headers.has(title, headers.FAILING) else ways


def _ways(search: RoleSearch, title: str) -> Iterator[Meanings]:
    """Yield the plausible codings of a column, the likeliest first."""
    column = search.of(title)
    words, unknown = column.words, column.words - WORDS.keys()
    survivors = [each for each in words if survivors_word(each)]
    if hints := hinted(search, title):
        meanings = dict(list(hints.items())[:MOST_HINTS])
        if column.levels > len(hints):
            meanings[OTHER] = FAILED
        if column.blank.any():
            yield meanings | {BLANK: FAILED}
            return
        yield meanings
    if column.blank.any() and not column.flags and (len(words) < 2 or not survivors):
        yield from _of_marks(title, set() if column.dates else words)
    elif sum(map(is_number, words)) > 2:
        yield from _of_numbers(search, title, words)
    elif len(words) == 1:
        yield from ({min(words): each} for each in (FAILED, RIGHT))
    elif column.flags or not any(len(each) > 1 and WORDS.get(each) == RIGHT for each in words):
        ordered = _by_survival(search, title, words if column.flags else unknown | set(survivors))
        for survivor in ordered[:MOST_WORDS]:
            others = (words if column.flags else unknown) - {survivor}
            yield {survivor: RIGHT} | (dict.fromkeys(others, FAILED) if len(others) < 3 else {OTHER: FAILED})
        if len(words) == 2 and _may_be_values(search):
            yield from ({code: LEFT, min(words - {code}): FAILED} for code in ordered)
    else:
        doubtful = unknown.intersection(survivors)
        yield dict.fromkeys(doubtful, RIGHT) | dict.fromkeys(unknown - doubtful, FAILED)
        yield dict.fromkeys(unknown, RIGHT)


def _coding_choices(search: RoleSearch, title: str) -> list[Choice]:
    """Offer the plausible codings of the status. Those that agree with the user's options come first.

    The options have the codes as the file spells them, and only --failed if that is enough.
    """
    column, choices = search.of(title), []
    spelled = {statuses.word(cell): notation.label(cell) for cell in column.filled}
    told = {statuses.word(code): FAILED for code in search.reading.failed} | statuses.told_by(search.reading)
    ways = list(_ways(search, title))
    if told and told.keys() < column.words:
        ways.append(dict.fromkeys(sorted(column.words - told.keys()), RIGHT) | told)
    for way in sorted(ways, key=lambda way: not told.items() <= way.items()):
        failed: tuple[str, ...] = ()
        named = tuple(f"{spelled.get(code, code)}={each.name}" for code, each in way.items())
        if sorted(way.values()) == [FAILED, RIGHT] and way.keys() == column.words:
            failed, named = tuple(spelled[code] for code in way if way[code] == FAILED), ()
        options = {"status_column": search.reading.status_column, "failed": failed, "statuses": named}
        choices.append(Choice(f"in {title}, {statuses.in_words(way)}", options))
    return choices


def enumerates(words: set[str]) -> bool:
    """Return whether the words only tell things apart, as A, B and C or Line 1 and Line 2 do."""
    stems = {re.sub(r"\d+$|\b\w$", "", word) for word in words}
    return len(stems) == 1 and (stems != {""} or words <= set("abcde"))


def _ask_of_blank(search: RoleSearch, title: str, row: int, known: set[Status]) -> NoReturn:
    """Ask what a blank status means. If the `known` statuses are all failures, or none is, offer the opposite."""
    running = Choice("a blank marks a unit that was still running", {"statuses": [f"{BLANK}=right"]})
    failed = Choice("a blank marks a failure, or a measured value", {"statuses": [f"{BLANK}=failed"]})
    choices = [running] if FAILED in known else [failed]
    if FAILED in known and len(known) > 1:
        choices += [failed, Choice("nobody knows how those units ended, at any age", {"drop": ["missing"]})]
    search.ask(f"{title} is missing.", choices, row)


def _ask_of_code(search: RoleSearch, title: str, row: int, cell: str, words: set[str]) -> NoReturn:
    choices = _coding_choices(search, title)
    coded = all(map(str.isdecimal, words)) or statuses.are_flags(words)
    if "status" not in search.told and not coded and words.isdisjoint(WORDS):
        choices.append(Choice(f"{title} means something else, and every unit failed", naming(status=NONE)))
    if not coded:
        why = "which is not a known status"
    elif len(words) > 2:
        why = "and three or more codes each need a meaning"
    else:
        why = "and programs differ on which code is a failure: the higher in R and lifelines, 0 in JMP"
    search.ask(f"{title} is {shown(cell.strip())}, {why}.", choices, row)


def _require_present(search: RoleSearch, title: str, words: set[str]) -> None:
    """Stop at a value of --failed that no status has. It may be a cause, in another column, which is offered."""
    for absent in statuses.absent(words, search.reading):
        problem = f"--failed is {shown(absent)}, but no cell of {title} is."
        said = "only the units with {} in {} failed, and all others count as survivors"
        choices = [
            Choice(said.format(shown(absent), each), naming(status=each) | {"statuses": [f"{BLANK}=right"]})
            for each in search.free()
            if statuses.word(absent) in search.of(each).words
        ]
        search.ask(f"{problem} Give one of its values.", choices)


def read(search: RoleSearch) -> Ints:
    """Return the `Status` of each row, or ask about the first code or blank whose meaning is not settled."""
    table, reading, title = search.table, search.reading, search.roles["status"]
    if title == search.roles.get("cause") and not (reading.failed or reading.statuses):
        return causes.statuses_of(search)
    cells, codes = table.coded(title)
    spelled = [statuses.word(cell) for cell in cells]
    # The rows that were left out may show that F is FALSE, or that --failed names a code.
    words = {*spelled, *map(statuses.word, table.whole.distinct(title) if table.whole else ())} - BLANKS
    words -= {statuses.word(cell) for cell in cells if isinstance(cell, Unusable) and not cell.is_date}
    _require_present(search, title, words)
    if title in (search.roles.get("time"), search.roles.get("end date")):
        reading = reading.changed({"statuses": [f"{OTHER}=failed"]})
    meanings = statuses.meanings(table, title, words, reading)
    of_cells = np.array([meanings.get(each, -1) for each in spelled], dtype=np.int64)
    of_cells[[isinstance(cell, Unusable) and bool(cell) and not cell.is_date for cell in cells]] = -1
    status = of_cells[codes]
    if status.min() >= 0:
        return status
    unknown = (of_cells < 0) & [each not in BLANKS for each in spelled]
    row = int((unknown[codes] if unknown.any() else status < 0).argmax())
    if isinstance(cell := cells[codes[row]], Unusable) and cell and not cell.is_date:
        table.refuse(row, f"{title} {cell.reason}")
    if not unknown.any():
        _ask_of_blank(search, title, row, set(map(Status, of_cells[of_cells >= 0].tolist())))
    _ask_of_code(search, title, row, cell, words)


def sideless(search: RoleSearch, status: Ints) -> Mask:
    """Mark the rows that are taken as right-censored only because most censoring is on the right."""
    title = search.roles["status"]
    cells, codes = search.table.coded(title)
    told = set(map(statuses.word, search.reading.meanings))
    name = headers.key(title)
    titled = name in headers.ONE_IS_CENSORED - {"censored", "is censored"}
    if titled or statuses.is_surpyval(title, search.table.columns) or title == search.roles.get("cause"):
        return np.zeros(len(status), dtype=bool)
    words = [statuses.word(cell) for cell in cells]
    coded = [each in SIDELESS or statuses.are_flags({each}) for each in words]
    vague = [is_coded and each not in told for each, is_coded in zip(words, coded, strict=True)]
    return np.array(vague)[codes] & (status == Status.RIGHT)


def require_side(search: RoleSearch, status: Ints, time: Floats) -> None:
    """Ask on which side values are censored, if the codes do not say and the censored values are the lowest.

    Such values are limits of detection more often than they are survivors.
    """
    failed, title = status == Status.FAILED, search.roles["status"]
    if not failed.any() or not (censored := status == Status.RIGHT).any():
        return
    limits, values = time[censored], time[failed]
    all_below = limits.max() <= values.min() < values.max()
    of_events = headers.has(title, headers.FAILING)
    if of_lives := of_events or not _may_be_values(search):
        doubtful = all_below and (censored.sum() > 1 or not of_events)
    else:
        lowest = limits.min() <= values.min() and np.median(limits) < np.median(values)
        doubtful = all_below or (lowest and failed[time.argmax()])
    if not doubtful or not sideless(search, status)[censored].all():
        return
    cells, codes = search.table.coded(title)
    marks, exact = (sorted({cells[code].strip() for code in set(codes[rows])}) for rows in (censored, failed))
    choices = []
    for side, what in SIDES.items():
        meanings = [*(f"{code}={side}" for code in marks), *(f"{code}=failed" for code in exact)]
        options = {"failed": (), "statuses": meanings}
        choices.append(Choice(f"{listed(marks)} in {title} marks {what}", options))
    problem = f"{title} marks {'only' if all_below else 'mostly'} the lowest values as censored, but not on which side."
    if of_lives:
        choices.reverse()
    search.ask(problem, choices, int(censored.argmax()))

"""The status of each row, from the column that has it."""

from typing import NoReturn

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.reading.ambiguity import Choice
from tracker.reading.columns import codings
from tracker.reading.columns.search import Search
from tracker.reading.notation import cause_statuses, headers, statuses, vocabulary
from tracker.reading.notation.cells import BLANKS, Unusable, shown
from tracker.reading.notation.statuses import BLANK, OTHER, SIDELESS, WORDS, Status
from tracker.reading.options import NONE, naming
from tracker.reading.table import listed


def _ask_of_blank(search: Search, title: str, row: int, known: set[Status]) -> NoReturn:
    """Where every other cell means the same, a blank is likely to mean the opposite."""
    ways = {
        Status.RIGHT: Choice("a blank marks a unit that was still running", {"statuses": [f"{BLANK}=right"]}),
        Status.FAILED: Choice(
            "a blank marks a failure, or a measured value", {"statuses": [f"{BLANK}=failed"]}
        ),
    }
    lacking = [way for status, way in ways.items() if (status == Status.FAILED) != (Status.FAILED in known)]
    unknown = Choice("nobody knows how those units ended, whatever their age", {"drop": ["missing"]})
    both = Status.FAILED in known and len(known) > 1
    search.ask(f"{title} is missing.", [*ways.values(), unknown] if both else lacking, row)


def _ask_of_code(search: Search, title: str, row: int, cell: str, words: set[str]) -> NoReturn:
    choices = codings.choices(search, title)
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


def _require_present(search: Search, title: str, words: set[str]) -> None:
    """A value of --failed may be a cause, in a column beside the status."""
    for absent in statuses.absent(words, search.reading):
        problem = f"--failed is {shown(absent)}, but no cell of {title} is."
        having = [each for each in search.free() if statuses.word(absent) in search.of(each).words]
        if not having:
            search.refuse(f"{problem} Give one of its values.")
        words_ = "only the units with {} in {} failed, and all others count as survivors"
        choices = [
            Choice(words_.format(shown(absent), each), naming(status=each) | {"statuses": [f"{BLANK}=right"]})
            for each in having
        ]
        search.ask(problem, choices)


def read(search: Search) -> Ints:
    table, reading, title = search.table, search.reading, search.roles["status"]
    if title == search.roles.get("cause") and not (reading.failed or reading.statuses):
        return cause_statuses.as_told(table, title)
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


def sideless(search: Search, status: Ints) -> Mask:
    """The rows that are taken as right-censored only because most censoring is."""
    title = search.roles["status"]
    cells, codes = search.table.coded(title)
    told = set(map(statuses.word, search.reading.meanings))
    name = headers.key(title)
    titled = name in vocabulary.ONE_IS_CENSORED - {"censored", "is censored"}
    if titled or statuses.is_surpyval(title, search.table.columns) or title == search.roles.get("cause"):
        return np.zeros(len(status), dtype=bool)
    words = [statuses.word(cell) for cell in cells]
    coded = [each in SIDELESS or statuses.are_flags({each}) for each in words]
    vague = [is_coded and each not in told for each, is_coded in zip(words, coded, strict=True)]
    return np.array(vague)[codes] & (status == Status.RIGHT)


def require_side(search: Search, status: Ints, time: Floats) -> None:
    """Censored values that lie below the rest are limits of detection, more often than survivors."""
    failed, title = status == Status.FAILED, search.roles["status"]
    if not failed.any() or not (censored := status == Status.RIGHT).any():
        return
    limits, values = time[censored], time[failed]
    all_below = limits.max() <= values.min() < values.max()
    of_events = headers.has(title, vocabulary.FAILING)
    of_lives = of_events or not codings.may_be_values(search)
    if not of_lives:
        lowest = limits.min() <= values.min() and np.median(limits) < np.median(values)
        doubtful = all_below or (lowest and failed[time.argmax()])
    else:
        doubtful = all_below and (censored.sum() > 1 or not of_events)
    if not doubtful or not sideless(search, status)[censored].all():
        return
    cells, codes = search.table.coded(title)
    spelled = sorted({cells[code].strip() for code in np.unique(codes[censored]).tolist()})
    exact = sorted({cells[code].strip() for code in np.unique(codes[failed]).tolist()})
    marks = f"{listed(spelled)} in {title}"
    choices = [
        Choice(
            words,
            {"failed": (), "statuses": [*(f"{c}={side}" for c in spelled), *(f"{c}=failed" for c in exact)]},
        )
        for side, words in (
            ("left", f"{marks} marks values that are smaller than given, as below a limit of detection"),
            ("right", f"{marks} marks units that were still running"),
        )
    ]
    problem = f"{title} marks {'only' if all_below else 'mostly'} the lowest values as censored, but not on which side."
    search.ask(problem, choices[:: -1 if of_lives else 1], int(censored.argmax()))

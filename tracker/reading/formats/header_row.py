"""Finding the header among the first rows, and setting aside the titles and units around it."""

import re
from collections.abc import Callable, Sequence
from itertools import groupby

from tracker.reading.formats.raw_rows import RawRows, filled
from tracker.reading.notation import headers, statuses
from tracker.reading.notation.cells import is_blank, is_number, shown
from tracker.reading.notation.data_cells import is_bounds, is_datum, is_plain, looks_dated
from tracker.reading.packed import Row

# Rows in which programs describe their columns: the place of each beside the header, and its cells.
DESCRIPTIONS = (
    ("column formats on", 1, re.compile(r"\d+[sdn]", re.IGNORECASE)),  # RDB files, as the USGS writes them
    ("column types on", 1, re.compile(r"<[a-z]{3,7}>")),  # R's tibbles and data tables
    ("column numbers on", -1, re.compile(r"C\d+(-[TD])?|\u2193")),  # Minitab
)
YEARS = re.compile(r"\s*(19|20)\d\d\W{1,3}(19|20)\d\d\s*")


def is_data(row: Row) -> bool:
    return any(map(is_plain, row))


def known(row: Row) -> int:
    return sum(map(headers.is_known, row))


def _skip_descriptions(raw: RawRows) -> None:
    top = raw.top()
    first = next((row for row, cells in enumerate(top) if any(map(is_datum, cells))), 0)
    for what, side, pattern in DESCRIPTIONS:
        rows = [
            row for row, cells in enumerate(top) if all(map(pattern.fullmatch, map(str.strip, filled(cells))))
        ]
        # Not a lone 5d, nor one of several such rows: those are times with a unit.
        if len(rows) != 1 or (
            len(filled(top[rows[0]])) == 1 and filled(top[rows[0]])[0].strip()[0].isdigit()
        ):
            continue
        if rows[0] < first and 0 <= rows[0] - side < first:
            raw.skip(what, rows)
            return


def _column(rows: Sequence[Row], position: int) -> list[str]:
    return [row[position] for row in rows if position < len(row) and not is_blank(row[position])]


def _joins_data(top: Sequence[Row], row: int) -> bool:
    """Whether a row with dates or bounds, and no plain number, is one more like those below it."""
    cells = [(cell, _column(top[row + 1 :], at)) for at, cell in enumerate(top[row]) if not is_blank(cell)]
    data = [(cell, below) for cell, below in cells if is_datum(cell)]
    words = [
        (cell, below)
        for cell, below in cells
        if not is_datum(cell) and statuses.word(cell) not in statuses.WORDS
    ]
    if not data or any(
        headers.is_known(cell) or (below and all(map(is_datum, below))) for cell, below in words
    ):
        return False
    headed = any(len(filled(above)) >= len(cells) for above in top[:row])

    if not headed and len(cells) == 1 < len(filled(top[row + 1])):
        return False  # a title

    def fits(cell: str, below: Sequence[str]) -> bool:
        if looks_dated(cell):
            return any(map(looks_dated, below)) or (len(cells) > 1 and not below)
        may_be_title = YEARS.fullmatch(cell) or (words and not headed)
        return any(map(is_bounds, below)) or not may_be_title

    return all(fits(cell, below) for cell, below in data)


def _after_facts(raw: RawRows, top: Sequence[Row], data: list[int], is_title: Callable[[str], bool]) -> int:
    """The first of these rows, after any facts such as "Units tested:, 11" above a known header."""
    header = next(
        (row for row, cells in enumerate(top) if row not in data and any(map(is_title, cells))), None
    )
    if header is not None and data[0] < header < data[-1]:
        facts = [filled(top[row]) for row in data if row < header]
        apart = raw.lines[header] > raw.lines[header - 1] + 1 and len(facts) <= 5
        if all(
            not is_number(fact[0])
            and (apart or len(fact) < len(filled(top[header])) or fact[0].rstrip().endswith(":"))
            for fact in facts
        ):
            return next(row for row in data if row > header)
    return data[0]


def _first_data(raw: RawRows, top: Sequence[Row]) -> int | None:
    """Numbers decide where most rows have one, since a title or a header may well hold a date."""
    numbered = [row for row, cells in enumerate(top) if is_data(cells)]
    data = [row for row, cells in enumerate(top) if any(map(is_datum, cells))]
    if not data:
        return None
    if not numbered or 2 * len(numbered) < sum(row > numbered[0] for row in data):
        return _after_facts(raw, top, data, lambda cell: headers.is_known(cell) or "date" in cell.lower())
    first = _after_facts(raw, top, numbered, headers.is_known)
    while first and _joins_data(top, first - 1):
        first -= 1
    return first


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in filled(row)]
    return all(map(headers.is_unit, cells)) and "S" not in cells  # S is a suspension, not seconds


def _is_rule(row: Row) -> bool:
    return bool(re.fullmatch(r"[-=_:+ ]{3,}", "".join(row)))


def _repeats(row: Row, data: Sequence[Row]) -> bool:
    """Whether the row has a status where the data have theirs, and nothing that names another column."""
    same = [
        position
        for position, cell in enumerate(row)
        if statuses.word(cell) in statuses.WORDS
        and any(statuses.word(below[position]) in statuses.WORDS for below in data if position < len(below))
    ]
    rest = tuple(cell for position, cell in enumerate(row) if position not in same)
    named = any(headers.is_known(cell) or headers.names_time(cell) for cell in rest)
    # Censor is a title as well as a status, and is the first if no row below has it.
    titled = all(
        headers.is_known(row[position])
        and statuses.word(row[position]) not in map(statuses.word, _column(data, position))
        for position in same
    )
    return bool(same) and not named and not (titled and not any(map(is_blank, rest)))


def _check_titles(raw: RawRows, top: Sequence[Row], end: int, first: int) -> None:
    for row in range(end):
        cells = filled(top[row])
        # In a lone column, the second line of text may be a spoiled value and not a header.
        stacked = (
            row == end - 1 < first - 1
            and len(cells) == len(filled(top[first])) == 1
            and raw.lines[end] == raw.lines[row] + 1
            and not any(map(headers.names_time, top[end]))
        )
        if stacked:
            raw.refuse(
                end,
                f"{shown(filled(top[end])[0])} could be a header or data. "
                f"If it is the header, give --lines {raw.lines[end]}-.",
            )
        if re.fullmatch(r"[<>~]?[-+.,]?\d+[.,]?\d*\w?", cells[0].strip()) or _repeats(top[row], top[first:]):
            raw.refuse(
                row,
                f"this line could be a title or data. Correct it, or skip it with --lines {raw.lines[row] + 1}-.",
            )


def _header_above(raw: RawRows, top: Sequence[Row], first: int) -> int | None:
    """None if there are only titles."""
    above = [row for row in range(first) if not is_data(top[row]) and not _is_rule(top[row])] or [0]
    if len(above) > 1 and _is_units(top[above[-1]]) and len(top[above[-2]]) >= len(filled(top[first])):
        wide_enough = len(filled(top[above[-2]])) >= len(filled(top[above[-1]]))
        if wide_enough and (known(top[above[-2]]) or not known(top[above[-1]])):
            above.pop()
    above = [row for row in above if not all(map(is_blank, top[row]))] or above  # NA is a value
    # A row such as "NA,failed" must not outrank the header above it.
    unlike_data = [row for row in above if not _repeats(top[row], top[first:])] or above
    at = max(unlike_data, key=lambda row: (len(filled(top[row])) > 1, known(top[row]), row))
    if len(filled(top[at])) == 1 < len(filled(top[first])) and not known(top[at]):
        _check_titles(raw, top, first, first)
        return None
    _check_titles(raw, top, at, first)
    if all(map(is_blank, top[at])) or _repeats(top[at], top[first:]):
        raw.refuse(at, "this line has no number, but reads like data. Correct it, or add a header above.")
    return at


def _check_first_line(raw: RawRows, row: Row) -> None:
    lines = raw.lines[:3]
    alone = len(filled(row)) == 1 and len(lines) == 3 and lines[0] + 2 < lines[1] + 1 == lines[2]
    if alone and not any(cell.rstrip().endswith("+") for cell in row):
        raw.refuse(
            0,
            f"this line could be a title or data. Skip it with --lines {lines[1]}-, or remove the gap below it.",
        )


def take_header(raw: RawRows) -> tuple[Row, int | None]:
    """Remove the header and all else that is above the data. Rows between the two stay, to be refused."""
    _skip_descriptions(raw)
    top = raw.top()
    first = _first_data(raw, top)
    if first == 0:
        _check_first_line(raw, top[0])
        return (), None
    at = 0 if first is None else _header_above(raw, top, first)
    if at is None:
        raw.skip("title on", range(first or 0))
        return (), None
    header, line = raw.rows[at], int(raw.lines[at])
    raw.note_skipped("title on", range(at))
    start = at + 1
    for what, test in (("rule on", _is_rule), ("units on", _is_units)):
        if start < (first or 0) and test(top[start]):
            raw.note_skipped(what, [start])
            start += 1
    raw.keep(slice(start, None))
    return header, line


def _longest_run(top: Sequence[Row], position: int) -> list[int]:
    """Of rows that have a number at this position."""
    runs = groupby(range(len(top)), lambda row: position < len(top[row]) and is_number(top[row][position]))
    return max((list(rows) for numbers, rows in runs if numbers), key=len, default=[])


def take_chart_header(raw: RawRows) -> tuple[Row, int | None]:
    """A warranty chart's periods may be numbers, so its header is the row above the numbers shipped."""
    top = raw.top()
    runs = [run for position in range(max(map(len, top))) if (run := _longest_run(top, position))]
    # A period's run is longer by its title, and perhaps by its total.
    longest = max(map(len, runs), default=0)
    first = next((run[0] for run in runs if len(run) >= longest - 2), 0)
    if not first:
        return take_header(raw)
    header, line = raw.rows[first - 1], int(raw.lines[first - 1])
    if first > 1 and len(filled(banner := top[first - 2])) > 1 and not is_data(banner):
        # The first columns often have their titles in the banner, beside that of the periods.
        untitled = next(position for position, cell in enumerate(header) if cell.strip())
        header = (*(banner + header[len(banner) :])[:untitled], *header[untitled:])
    raw.note_skipped("title on", range(first - 1))
    raw.keep(slice(first, None))
    return header, line

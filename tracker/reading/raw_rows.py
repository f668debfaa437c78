"""Finding the table among the rows of a file or a sheet: its header, and what lies around it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from tracker import limits
from tracker.errors import InputError
from tracker.reading import headers, statuses
from tracker.reading.cells import ABSENT, Unusable, is_blank, is_number, shown
from tracker.reading.options import Reading
from tracker.reading.table import Column, Table, listed, titles

Row = tuple[str, ...]
TOP = 100  # rows searched for a header
# Not #12, which numbers a unit, nor a spreadsheet's #N/A or #DIV/0!.
COMMENT = re.compile(r"\s*(#(?!\d|N/A|[A-Z/0]+[!?])|//|```)")


@dataclass
class RawRows:
    """The rows of a file or a sheet as they were written, with any titles, comments and header."""

    name: str
    rows: list[Row]
    lines: Sequence[int]
    separator: str | None = None  # None for a sheet, and for one value a line
    line_word: str = "line"
    notes: list[str] = field(default_factory=list)

    def refuse(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.name}, {self.line_word} {self.lines[row]}: {problem}")

    def keep(self, rows: Sequence[int]) -> None:
        if len(rows) < len(self.rows):
            self.rows, self.lines = [self.rows[row] for row in rows], [self.lines[row] for row in rows]

    def note_skipped(self, what: str, rows: Sequence[int]) -> None:
        if rows:
            lines = listed((str(self.lines[row]) for row in rows), 5)
            self.notes.append(f"{what} {self.line_word}{'s' * (len(rows) > 1)} {lines} skipped")

    def skip(self, what: str, rows: Sequence[int]) -> None:
        if skipped := set(rows):
            self.note_skipped(what, rows)
            self.keep([row for row in range(len(self.rows)) if row not in skipped])


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell.strip()]


def _is_data(row: Row) -> bool:
    return any(isinstance(cell, Unusable) or is_number(cell) for cell in row)


def _known(row: Row) -> int:
    return sum(map(headers.is_known, row))


def _drop_empty_rows(raw: RawRows) -> None:
    kept = [row for row, cells in enumerate(raw.rows) if "".join(cells).strip()]
    if not kept:
        raise InputError(f"{raw.name} is empty.")
    if kept[-1] - kept[0] >= len(kept):
        raw.note_skipped("empty", sorted(set(range(kept[0], kept[-1])).difference(kept)))
    raw.keep(kept)


def _drop_comments(raw: RawRows) -> None:
    rows = raw.rows
    marked = [row for row, cells in enumerate(rows) if COMMENT.match(cells[0])]
    # "#A7,152,F" labels a unit, and "#,Hours,State" or NumPy's "# time,status" is a header.
    comments = {
        row for row in marked if not (re.fullmatch(r"#\S+", rows[row][0]) and _is_data(rows[row][1:]))
    }
    first = next((row for row in range(len(rows)) if row not in comments), None)
    if first is None:
        raise InputError(f"{raw.name} holds no observations, only comments.")
    if (
        first
        and _is_data(rows[first])
        and len(above := rows[first - 1]) == len(rows[first])
        and _known(above)
    ):
        comments.remove(first - 1)
        rows[first - 1] = (above[0].lstrip("#/ ") or "#", *above[1:])
    comments -= {row for row in comments if rows[row][0].strip() == "#" and _known(rows[row][1:])}
    raw.skip("comment on", sorted(comments))


def _first_data(raw: RawRows) -> int | None:
    """The first row with a number, after any facts such as "Units tested:, 11" above a known header."""
    top = raw.rows[:TOP]
    data = [row for row, cells in enumerate(top) if _is_data(cells)]
    header = next((row for row, cells in enumerate(top) if row not in data and _known(cells)), None)
    if data and header is not None and data[0] < header < data[-1]:
        facts = [_filled(top[row]) for row in data if row < header]
        apart = raw.lines[header] > raw.lines[header - 1] + 1 and len(facts) <= 5
        if all(
            not is_number(fact[0])
            and (apart or len(fact) < len(_filled(top[header])) or fact[0].rstrip().endswith(":"))
            for fact in facts
        ):
            return next(row for row in data if row > header)
    return data[0] if data else None


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in _filled(row)]
    return all(map(headers.is_unit, cells)) and "S" not in cells  # S is a suspension, not seconds


def _is_rule(row: Row) -> bool:
    return bool(re.fullmatch(r"[-=_:+ ]{3,}", "".join(row)))


def _take_header(raw: RawRows) -> tuple[Row, int | None]:
    """Remove the header and all else that is above the data. Rows between the two stay, to be refused."""
    rows, first = raw.rows, _first_data(raw)
    if first == 0:
        lines = raw.lines[:3]
        alone = len(_filled(rows[0])) == 1 and len(lines) == 3 and lines[0] + 2 < lines[1] + 1 == lines[2]
        if alone and not any(cell.rstrip().endswith("+") for cell in rows[0]):
            raw.refuse(0, "this line could be a title or data. Begin it with #, or remove the gap below it.")
        return (), None
    if first is None:
        at = 0
    else:
        above = [row for row in range(first) if not _is_data(rows[row]) and not _is_rule(rows[row])] or [0]
        if (
            len(above) > 1
            and _is_units(rows[above[-1]])
            and len(rows[above[-2]]) >= len(_filled(rows[first]))
        ):
            wide_enough = len(_filled(rows[above[-2]])) >= len(_filled(rows[above[-1]]))
            if wide_enough and (_known(rows[above[-2]]) or not _known(rows[above[-1]])):
                above.pop()
        # A row such as "NA,failed" must not outrank the header above it.
        unlike_data = [row for row in above if not _repeats(rows[row], rows[first:TOP])] or above
        at = max(unlike_data, key=lambda row: (len(_filled(rows[row])) > 1, _known(rows[row]), row))
        if len(_filled(rows[at])) == 1 < len(_filled(rows[first])) and not _known(rows[at]):
            _check_titles(raw, first, first)
            raw.skip("title on", range(first))
            return (), None
        _check_titles(raw, at, first)
        if all(map(is_blank, rows[at])) or _repeats(rows[at], rows[first:TOP]):
            raw.refuse(at, "this line has no number, but reads like data. Correct it, or add a header above.")
    header, line = rows[at], raw.lines[at]
    raw.note_skipped("title on", range(at))
    start = at + 1
    for what, test in (("rule on", _is_rule), ("units on", _is_units)):
        if start < (first or 0) and test(rows[start]):
            raw.note_skipped(what, [start])
            start += 1
    raw.rows, raw.lines = rows[start:], raw.lines[start:]
    return header, line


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
    return bool(same) and not named


def _check_titles(raw: RawRows, end: int, first: int) -> None:
    for row in range(end):
        cells = _filled(raw.rows[row])
        # In a lone column, the second line of text may be a spoiled value and not a header.
        stacked = (
            row == end - 1 < first - 1
            and len(cells) == len(_filled(raw.rows[first])) == 1
            and raw.lines[end] == raw.lines[row] + 1
            and not any(map(headers.names_time, raw.rows[end]))
        )
        if stacked:
            raw.refuse(
                end,
                f"{shown(_filled(raw.rows[end])[0])} could be a header or data. Begin any title with #.",
            )
        if re.fullmatch(r"[<>~]?[-+.,]?\d+[.,]?\d*\w?", cells[0].strip()) or _repeats(
            raw.rows[row], raw.rows[first:TOP]
        ):
            raw.refuse(row, "this line could be a title or data. Correct it, or begin it with # to skip it.")


def _is_list(rows: Sequence[Row]) -> bool:
    """Whether headerless rows are values typed one after another, as no table would be."""
    top = [_filled(row) for row in rows[:TOP]]
    if not all(is_number(cell) for row in top for cell in row) or (width := max(map(len, top))) == 1:
        return False
    marked = {position for row in top for position, cell in enumerate(row) if cell.rstrip().endswith("+")}
    if len(rows) == 1 or len(marked) > 1 or (marked and width > 3):
        return width > 2 or bool(marked)
    flags = any(
        statuses.are_flags({row[position].strip() for row in top if position < len(row)})
        for position in range(width)
    )
    return width > 3 and not flags and len(rows[-1]) < len(rows[0]) and len(_filled(rows[-1])) < width


def _as_list(raw: RawRows) -> None:
    cells = [(line, cell) for line, row in zip(raw.lines, raw.rows, strict=True) for cell in _filled(row)]
    raw.rows, raw.lines = [(cell,) for _, cell in cells], [line for line, _ in cells]
    raw.notes.append("every number is a value, read along the rows")


def _check_widths(raw: RawRows, header: Row) -> Row:
    """The header, with a blank for the row names that R writes without a title."""
    rows, width = raw.rows, len(header)
    numbered = len(rows) > 1 and all(row[0] == str(n) for n, row in enumerate(rows[:TOP], 1))
    if header and numbered and all(len(row) == width + 1 and row[-1].strip() for row in rows[:TOP]):
        header, width = ("", *header), width + 1
    width = width or len(rows[0])
    if set(map(len, rows)) - {width}:
        for row, cells in enumerate(rows):
            # Between spaces, nothing shows which cell is the missing one.
            if _filled(cells[width:]) or (raw.separator == " " and len(cells) < width):
                remedy = "Correct the line." if header else "If every number is a time, give --column all."
                if raw.separator == ",":
                    remedy += " A number with a comma in it needs quotes."
                above = "the header" if header else f"{raw.line_word} {raw.lines[0]}"
                raw.refuse(row, f"{len(cells)} cells, where {above} has {width}. {remedy}")
    return header or ("",) * width


def to_table(raw: RawRows, reading: Reading) -> Table:
    if max(map(len, raw.rows), default=0) > limits.ROWS:  # typed values may well outnumber COLUMNS
        raise InputError(f"{raw.name} has more than {limits.ROWS:,} rows' worth of values on one line.")
    _drop_empty_rows(raw)
    _drop_comments(raw)
    header, header_line = _take_header(raw)
    if not raw.rows:
        raise InputError(f"{raw.name} holds no observations.")
    named = (reading.column, reading.lower_column, reading.status_column, reading.count_column)
    tabular = any(named) or reading.names_further_column
    every_cell = reading.every_cell and "all" not in (cell.strip().lower() for cell in header)
    if every_cell or (len(_filled(header)) < 2 and not tabular and _is_list(raw.rows)):
        _as_list(raw)
        if len(_filled(header)) > 1:
            raw.notes.append(f"header on {raw.line_word} {header_line} skipped")
        header = tuple(_filled(header)) if len(_filled(header)) == 1 else ()
    if len(raw.rows) > limits.ROWS:
        raise InputError(f"{raw.name} has more than {limits.ROWS:,} rows. Merge equal rows, with a count.")
    header = _check_widths(raw, header)
    if len(header) > limits.COLUMNS:
        raise InputError(f"{raw.name} has more than {limits.COLUMNS:,} columns.")
    if len(header) * len(raw.rows) > limits.CELLS:
        raise InputError(f"{raw.name} has more than {limits.CELLS:,} cells. Remove the columns not needed.")
    columns: dict[str, Column] = {}
    for position, title in enumerate(titles(header)):
        cells = [row[position] if position < len(row) else ABSENT for row in raw.rows]
        if header[position].strip() or any(map(str.strip, cells)):
            columns[title] = cells
    return Table(
        raw.name,
        columns,
        raw.lines,
        raw.line_word,
        header_line,
        raw.separator,
        reading.decimal,
        raw.notes,
    )

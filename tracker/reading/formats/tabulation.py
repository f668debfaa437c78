"""Making a table of the rows of a file or a sheet."""

import re

import numpy as np

from tracker import limits
from tracker.errors import InputError
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.formats.header_row import is_data, known, take_chart_header, take_header
from tracker.reading.formats.raw_rows import (
    COMMENT,
    RawRows,
    filled,
    too_many_cells,
    too_many_columns,
    too_many_rows,
)
from tracker.reading.notation import statuses
from tracker.reading.notation.cells import is_number
from tracker.reading.options import Reading
from tracker.reading.packed import Columns, PackedColumn, Row, Rows
from tracker.reading.table import Table, as_lines, titles

AS_LIST = Choice("every number is a value of its own", {"column": "all"})


def _drop_empty_rows(raw: RawRows) -> None:
    counts = raw.rows.filled()
    kept = np.flatnonzero(counts)
    if not kept.size:
        raise InputError(f"{raw.name} is empty.")
    raw.note_skipped("empty", kept[0] + np.flatnonzero(counts[kept[0] : kept[-1]] == 0))
    if kept.size < counts.size:
        raw.keep(kept)


def _is_comment(row: Row) -> bool:
    """Of a row that begins like one. "#A7,152,F" labels a unit, and "#,Hours,State" is a header."""
    labelled = re.fullmatch(r"#\S+", row[0]) and is_data(row[1:])
    return not (labelled or (row[0].strip() == "#" and known(row[1:])))


def _drop_comments(raw: RawRows) -> None:
    rows = raw.rows
    comments = rows.may_be_text(0)
    firsts = (cell for batch in rows[comments].batches() for cell in batch.column(0))
    comments[comments] = np.fromiter(map(bool, map(COMMENT.match, firsts)), bool)
    comments[comments] = [_is_comment(row) for row in rows[comments]]
    if comments.all():
        raise InputError(f"{raw.name} holds no observations, only comments.")
    first = int(comments.argmin())
    # NumPy writes its header as "# time,status".
    if first and is_data(rows[first]) and len(above := rows[first - 1]) == len(rows[first]) and known(above):
        comments[first - 1] = False
        rows.cells.put(rows.starts[first - 1 : first], above[0].lstrip("#/ ") or "#")
    raw.skip("comment on", np.flatnonzero(comments))


def _is_list(raw: RawRows) -> bool:
    """Whether headerless rows are values typed one after another, as no table would be."""
    rows, top = raw.rows, [filled(row) for row in raw.top()]
    if not all(is_number(cell) for row in top for cell in row) or (width := max(map(len, top))) == 1:
        return False
    marked = {position for row in top for position, cell in enumerate(row) if cell.rstrip().endswith("+")}
    if len(rows) == 1 or len(marked) > 1 or (marked and width > 3):
        return width > 2 or bool(marked)
    flags = any(
        statuses.are_flags({row[position].strip() for row in top if position < len(row)})
        for position in range(width)
    )
    return width > 3 and not flags and rows.widths[-1] < rows.widths[0] and len(filled(rows[-1])) < width


def _as_list(raw: RawRows) -> None:
    rows, counts = raw.rows, raw.rows.filled()
    if counts.sum() > limits.ROWS:
        raise too_many_rows(raw.name)
    every = (batch.places() for batch in rows.batches())
    places = np.concatenate([places[rows.cells.filled[places]] for places in every])
    raw.rows, raw.lines = Rows(rows.cells, places, np.ones_like(places)), np.repeat(raw.lines, counts)
    raw.notes.append("every number is a value, read along the rows")


def _check_widths(raw: RawRows, header: Row) -> Row:
    """The header, with a blank for the row names that R and pandas write without a title."""
    rows, top, width = raw.rows, raw.top(), len(header)
    numbered = len(rows) > 1 and any(
        all(row[0] == str(n) for n, row in enumerate(top, first)) for first in (0, 1)
    )
    if header and numbered and all(len(row) == width + 1 and row[-1].strip() for row in top):
        header, width = ("", *header), width + 1
    width = width or int(rows.widths[0])
    # In aligned text, nothing shows which cell is the missing one.
    wrong = (rows.cut(width).filled() > 0) | (raw.aligned & (rows.widths < width))
    if wrong.any():
        row = int(wrong.argmax())
        above = "the header" if header else f"{raw.line_word} {raw.lines[0]}"
        problem = f"{rows.widths[row]} cells, where {above} has {width}."
        quotes = " A number with a comma in it needs quotes." if raw.separator == "," else ""
        if len(filled(header)) < 2 and all(is_number(cell) for cells in top for cell in filled(cells)):
            raise Question(f"{raw.place(row)}: {problem}{quotes}", [AS_LIST])
        raw.refuse(row, f"{problem} Correct the line.{quotes}")
    return header or ("",) * width


def to_table(raw: RawRows, reading: Reading) -> Table:
    if raw.rows.widths.max(initial=0) > limits.ROWS:  # typed values may well outnumber COLUMNS
        raise InputError(f"{raw.name} has more than {limits.ROWS:,} rows' worth of values on one line.")
    if reading.lines is not None:
        span = reading.span
        raw.keep(np.flatnonzero((raw.lines > span.start) & (raw.lines <= (span.stop or np.inf))))
        raw.notes.append(f"only {raw.line_word}s {span.start + 1} to {span.stop or 'the end'} are read")
    _drop_empty_rows(raw)
    _drop_comments(raw)
    header, header_line = take_chart_header(raw) if reading.layout == "nevada" else take_header(raw)
    if not raw.rows:
        raise InputError(f"{raw.name} holds no observations.")
    named = (reading.column, reading.lower_column, reading.status_column, reading.count_column)
    tabular = any(named) or reading.names_further_column
    every_cell = reading.every_cell and "all" not in (cell.strip().lower() for cell in header)
    if every_cell or (len(filled(header)) < 2 and not tabular and _is_list(raw)):
        _as_list(raw)
        if len(filled(header)) > 1:
            raw.notes.append(f"header on {raw.line_word} {header_line} skipped")
        header = tuple(filled(header)) if len(filled(header)) == 1 else ()
    if len(raw.rows) > limits.ROWS:
        raise too_many_rows(raw.name)
    header = _check_widths(raw, header)
    if len(header) > limits.COLUMNS:
        raise too_many_columns(raw.name)
    if len(header) * len(raw.rows) > limits.CELLS:
        raise too_many_cells(raw.name)
    columns = {
        title: PackedColumn(raw.rows, position)
        for position, title in enumerate(titles(header))
        if header[position].strip() or raw.rows.cut(position, position + 1).filled().any()
    }
    return Table(
        raw.name,
        Columns(columns),
        as_lines(raw.lines),
        raw.line_word,
        header_line,
        raw.separator,
        reading.decimal,
        raw.notes,
    )

"""Making a table of the rows of a file or a sheet, or of arrays.

`to_table` sets aside empty rows and comments, finds the header among the first rows, and skips the titles and
units around it. Each row that it skips is noted, and a row that could be data is refused and never skipped.
`from_arrays` needs none of that, but applies the same limits on size.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from tracker import limits
from tracker.errors import InputError
from tracker.reading import headers, statuses
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.cells import (
    DATE,
    INFINITE,
    Unusable,
    cell_of,
    is_blank,
    is_bounds,
    is_datum,
    is_number,
    is_plain,
    looks_dated,
    shown,
)
from tracker.reading.options import Reading
from tracker.reading.table import (
    ColumnCells,
    Columns,
    DataTable,
    PackedColumn,
    PackedRows,
    Places,
    Row,
    as_lines,
    listed,
    plural,
    titles,
)

TOP = 100  # rows searched for a header
# Not #12, which numbers a unit, nor a spreadsheet's #N/A or #DIV/0!.
COMMENT = re.compile(r"\s*(#(?!\d|N/A|[A-Z/0]+[!?])|//|```)")


# Rows in which programs describe their columns: the place of each beside the header, and its cells.
DESCRIPTIONS = (
    ("column formats on", 1, re.compile(r"#?\d+[sdn]", re.IGNORECASE)),  # RDB files, as the USGS writes them
    ("column types on", 1, re.compile(r"<[a-z]{3,7}>")),  # R's tibbles and data tables
    ("column numbers on", -1, re.compile(r"C\d+(-[TD])?|\u2193")),  # Minitab
)
YEARS = re.compile(r"\s*(19|20)\d\d\W{1,3}(19|20)\d\d\s*")
TITLE_OR_DATA = "this line could be a title or data."
AS_LIST = Choice("every number is a value of its own", {"column": "all"})


@dataclass
class SourceRows:
    """The rows of a file or a sheet as they were written, with any titles, comments and header.

    `lines` holds the line number of each row. Rows are removed as they are found not to be data.
    """

    name: str
    rows: PackedRows
    lines: Places
    separator: str | None = None  # None for a sheet, and for one value a line
    line_word: str = "line"
    notes: list[str] = field(default_factory=list)
    aligned: bool = False  # whether a run of separators is one, so that no cell can be empty

    def top(self) -> list[Row]:
        """Unpack the first rows, by which the layout is judged, cut short if they are too wide for a table."""
        return list(self.rows[:TOP].cut(0, limits.COLUMNS + TOP))

    def place(self, row: int) -> str:
        """Name the file and the line of a row, for a message."""
        return f"{self.name}, {self.line_word} {self.lines[row]}"

    def refuse(self, row: int, problem: str) -> NoReturn:
        """Raise an `InputError` about this row."""
        raise InputError(f"{self.place(row)}: {problem}")

    def keep(self, rows: slice | Places) -> None:
        """Remove all but these rows."""
        self.rows, self.lines = self.rows[rows], self.lines[rows]

    def note_skipped(self, what: str, rows: Sequence[int] | Places) -> None:
        """Note that these rows are skipped. `what` starts the note, as in "title on line 1 skipped"."""
        if len(rows):
            named = [str(self.lines[row]) for row in rows[:5]]
            lines = listed([*named, f"{len(rows) - 5:,} more"] if len(rows) > 5 else named)
            self.notes.append(f"{what} {plural(self.line_word, len(rows))} {lines} skipped")

    def skip(self, what: str, rows: Sequence[int] | Places) -> None:
        """Remove these rows, and note that they were skipped."""
        if len(rows):
            self.note_skipped(what, rows)
            self.keep(np.delete(np.arange(len(self.rows)), rows))


def filled(row: Row) -> list[str]:
    """Return the cells of a row that hold more than spaces."""
    return [cell for cell in row if cell.strip()]


def are_numbered(rows: Sequence[Row], first: int) -> bool:
    """Return whether the rows' first cells count up from this number, as R's and pandas' row names do."""
    return all(row[0] == str(number) for number, row in enumerate(rows, first))


def check_limits(name: str, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """Refuse a source that has more rows, columns or cells than the limits allow."""
    if rows > limits.ROWS:
        raise InputError(f"{name} has more than {limits.ROWS:,} rows. Merge equal rows, with a count.")
    if columns > limits.COLUMNS:
        raise InputError(f"{name} has more than {limits.COLUMNS:,} columns. Remove those not needed.")
    if cells > limits.CELLS:
        raise InputError(f"{name} has more than {limits.CELLS:,} cells. Remove the columns not needed.")


def _is_data(row: Row) -> bool:
    """Return whether a row has a finite number. INF alone is no sign of data, since it may be a title."""
    return any(is_plain(cell) and not INFINITE.fullmatch(cell.strip()) for cell in row)


def _known_titles(row: Row) -> int:
    return sum(map(headers.is_known, row))


def _skip_descriptions(raw: SourceRows) -> None:
    """Skip a row next to the header in which a program describes its columns."""
    top = [[cell.strip() for cell in filled(row)] for row in raw.top()]
    first = next((row for row, cells in enumerate(top) if any(map(is_datum, cells))), 0)
    for what, side, pattern in DESCRIPTIONS:
        rows = [row for row, cells in enumerate(top) if all(map(pattern.fullmatch, cells))]
        # Not a lone 5d, nor one of several such rows: those are times with a unit.
        if len(rows) != 1 or (len(top[rows[0]]) == 1 and top[rows[0]][0][0].isdigit()):
            continue
        if rows[0] < first and 0 <= rows[0] - side < first:
            raw.skip(what, rows)
            return


def _column(rows: Sequence[Sequence[str]], position: int) -> list[str]:
    return [row[position] for row in rows if position < len(row) and not is_blank(row[position])]


def _is_status(cell: str) -> bool:
    return statuses.word(cell) in statuses.WORDS


def _joins_data(top: Sequence[Row], row: int) -> bool:
    """Return whether a row that has dates or bounds, but no plain number, is data like the rows below it."""
    cells = [(cell, _column(top[row + 1 :], at)) for at, cell in enumerate(top[row]) if not is_blank(cell)]
    data = [(cell, below) for cell, below in cells if is_datum(cell)]
    words = [(cell, below) for cell, below in cells if not is_datum(cell) and not _is_status(cell)]
    titled = any(headers.is_known(cell) or (below and all(map(is_datum, below))) for cell, below in words)
    if titled or not data:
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


def _first_data(raw: SourceRows, top: Sequence[Row]) -> int | None:
    """Return the first row of data, or None if there is none.

    Plain numbers decide where most rows have one, since a title or a header may well hold a date. Facts above the
    header, such as "Units tested:, 11", are not data.
    """
    numbered = [row for row, cells in enumerate(top) if _is_data(cells)]
    data = [row for row, cells in enumerate(top) if any(map(is_datum, cells))]
    if not data:
        return None
    titled = [row for row, cells in enumerate(top) if _known_titles(cells)]
    if by_numbers := bool(numbered) and 2 * len(numbered) >= sum(row > numbered[0] for row in data):
        data = numbered
    else:
        titled += [row for row, cells in enumerate(top) if "date" in "".join(cells).lower()]
    first, header = data[0], min(set(titled) - set(data), default=0)
    if first < header < data[-1]:
        facts, width = [filled(top[row]) for row in data if row < header], len(filled(top[header]))
        apart = raw.lines[header] > raw.lines[header - 1] + 1 and len(facts) <= 5
        labelled = apart or all(len(fact) < width or fact[0].rstrip().endswith(":") for fact in facts)
        if labelled and not any(is_number(fact[0]) for fact in facts):
            first = data[len(facts)]
    while by_numbers and first and _joins_data(top, first - 1):
        first -= 1
    return first


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in filled(row)]
    return all(map(headers.is_unit, cells)) and "S" not in cells  # S is a suspension, not seconds


def _is_rule(row: Row) -> bool:
    return bool(re.fullmatch(r"[-=_:+ ]{3,}", "".join(row)))


def _repeats(row: Row, data: Sequence[Row]) -> bool:
    """Return whether a row reads like data: it has a status where the data have theirs, and no known title."""
    same = [at for at, cell in enumerate(row) if _is_status(cell) and any(map(_is_status, _column(data, at)))]
    rest = tuple(cell for position, cell in enumerate(row) if position not in same)
    named = any(headers.is_known(cell) or headers.names_time(cell) for cell in rest)
    # Censor is a title as well as a status, and is the first if no row below has it.
    recurs = any(statuses.word(row[at]) in map(statuses.word, _column(data, at)) for at in same)
    titled = not recurs and all(headers.is_known(row[at]) for at in same)
    return bool(same) and not named and not (titled and not any(map(is_blank, rest)))


def _check_titles(raw: SourceRows, top: Sequence[Row], end: int, first: int) -> None:
    """Refuse any row before `end` that could be data and not a title. The data begin at row `first`."""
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
            remedy = f"If it is the header, give --lines {raw.lines[end]}-."
            raw.refuse(end, f"{shown(filled(top[end])[0])} could be a header or data. {remedy}")
        if re.fullmatch(r"[<>~]?[-+.,]?\d+[.,]?\d*\w?", cells[0].strip()) or _repeats(top[row], top[first:]):
            raw.refuse(row, f"{TITLE_OR_DATA} Correct it, or skip it with --lines {raw.lines[row] + 1}-.")


def _header_above(raw: SourceRows, top: Sequence[Row], first: int) -> int | None:
    """Return the header's row among those above the first row of data, or None if they are all titles."""
    above = [row for row in range(first) if not _is_data(top[row]) and not _is_rule(top[row])] or [0]
    if len(above) > 1 and _is_units(top[above[-1]]) and len(top[above[-2]]) >= len(filled(top[first])):
        wide_enough = len(filled(top[above[-2]])) >= len(filled(top[above[-1]]))
        if wide_enough and (_known_titles(top[above[-2]]) or not _known_titles(top[above[-1]])):
            above.pop()
    above = [row for row in above if not all(map(is_blank, top[row]))] or above  # NA is a value
    # A row such as "NA,failed" must not outrank the header above it.
    unlike_data = [row for row in above if not _repeats(top[row], top[first:])] or above
    at = max(unlike_data, key=lambda row: (len(filled(top[row])) > 1, _known_titles(top[row]), row))
    if len(filled(top[at])) == 1 < len(filled(top[first])) and not _known_titles(top[at]):
        _check_titles(raw, top, first, first)
        return None
    _check_titles(raw, top, at, first)
    if all(map(is_blank, top[at])) or _repeats(top[at], top[first:]):
        raw.refuse(at, "this line has no number, but reads like data. Correct it, or add a header above.")
    return at


def _check_first_line(raw: SourceRows, row: Row) -> None:
    """Refuse a lone number that a gap sets apart from the data below, since it may be a title."""
    lines = raw.lines[:3]
    alone = len(filled(row)) == 1 and len(lines) == 3 and lines[0] + 2 < lines[1] + 1 == lines[2]
    if alone and not any(cell.rstrip().endswith("+") for cell in row):
        raw.refuse(0, f"{TITLE_OR_DATA} Skip it with --lines {lines[1]}-, or remove the gap below it.")


def _take_header(raw: SourceRows) -> tuple[Row, int | None]:
    """Remove the header and what lies above it, and return the header's cells and line.

    A rule or a row of units just below the header is skipped too. Any other row between the header and the
    data stays, so that it is refused. Without a header, the result is no cells and None.
    """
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
    """Return the longest run of rows that have a number at this position."""
    runs = groupby(range(len(top)), lambda row: position < len(top[row]) and is_number(top[row][position]))
    return max((list(rows) for numbers, rows in runs if numbers), key=len, default=[])


def _take_chart_header(raw: SourceRows) -> tuple[Row, int | None]:
    """Do as `_take_header` for a warranty chart, whose header may hold numbers for its periods.

    The header is therefore taken to be the row above the first number shipped.
    """
    top = raw.top()
    runs = [run for position in range(max(map(len, top))) if (run := _longest_run(top, position))]
    # A period's run is longer by its title, and perhaps by its total.
    longest = max(map(len, runs), default=0)
    first = next((run[0] for run in runs if len(run) >= longest - 2), 0)
    if not first:
        return _take_header(raw)
    header, line = raw.rows[first - 1], int(raw.lines[first - 1])
    if first > 1 and len(filled(banner := top[first - 2])) > 1 and not _is_data(banner):
        # The first columns often have their titles in the banner, beside that of the periods.
        untitled = next(position for position, cell in enumerate(header) if cell.strip())
        header = (*(banner + header[len(banner) :])[:untitled], *header[untitled:])
    raw.note_skipped("title on", range(first - 1))
    raw.keep(slice(first, None))
    return header, line


def _drop_empty_rows(raw: SourceRows) -> None:
    counts = raw.rows.filled()
    kept = np.flatnonzero(counts)
    if not kept.size:
        raise InputError(f"{raw.name} is empty.")
    raw.note_skipped("empty", kept[0] + np.flatnonzero(counts[kept[0] : kept[-1]] == 0))
    if kept.size < counts.size:
        raw.keep(kept)


def _is_comment(row: Row) -> bool:
    """Judge a row that begins like a comment. "#A7,152,F" labels a unit, and "#,Hours,State" is a header."""
    labelled = re.fullmatch(r"#\S+", row[0]) and _is_data(row[1:])
    return not (labelled or (row[0].strip() == "#" and _known_titles(row[1:])))


def _drop_comments(raw: SourceRows) -> None:
    rows = raw.rows
    comments = rows.may_be_text(0)
    firsts = (cell for batch in rows[comments].batches() for cell in batch.column(0))
    comments[comments] = np.fromiter(map(bool, map(COMMENT.match, firsts)), bool)
    comments[comments] = [_is_comment(row) for row in rows[comments]]
    if comments.all():
        raise InputError(f"{raw.name} holds no observations, only comments.")
    first = int(comments.argmin())
    # NumPy writes its header as "# time,status".
    above = rows[first - 1] if first else ()
    if _is_data(rows[first]) and len(above) == len(rows[first]) and _known_titles(above):
        comments[first - 1] = False
        rows.cells.put(rows.starts[first - 1 : first], above[0].lstrip("#/ ") or "#")
    raw.skip("comment on", np.flatnonzero(comments))


def _is_list(raw: SourceRows) -> bool:
    """Return whether rows without a header are values typed one after another, in a shape that no table has."""
    rows, top = raw.rows, [filled(row) for row in raw.top()]
    if not all(is_number(cell) for row in top for cell in row) or (width := max(map(len, top))) == 1:
        return False
    marked = {position for row in top for position, cell in enumerate(row) if cell.rstrip().endswith("+")}
    if len(rows) == 1 or len(marked) > 1 or (marked and width > 3):
        return width > 2 or bool(marked)
    flags = any(statuses.are_flags(set(map(str.strip, _column(top, at)))) for at in range(width))
    return width > 3 and not flags and rows.widths[-1] < rows.widths[0] and len(filled(rows[-1])) < width


def _as_list(raw: SourceRows) -> None:
    """Give every filled cell a row of its own."""
    rows, counts = raw.rows, raw.rows.filled()
    check_limits(raw.name, rows=counts.sum())
    every = (batch.places() for batch in rows.batches())
    places = np.concatenate([places[rows.cells.filled[places]] for places in every])
    raw.rows, raw.lines = PackedRows(rows.cells, places, np.ones_like(places)), np.repeat(raw.lines, counts)
    raw.notes.append("every number is a value, read along the rows")


def _check_widths(raw: SourceRows, header: Row) -> Row:
    """Refuse rows that do not fit the header, and return a header with a cell for each column.

    R and pandas write row names without a title, so those get an empty one.
    """
    rows, top, width = raw.rows, raw.top(), len(header)
    numbered = len(rows) > 1 and (are_numbered(top, 0) or are_numbered(top, 1))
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


def to_table(raw: SourceRows, reading: Reading) -> DataTable:
    """Find the header of the rows and make a table of the data below it. The rows are consumed."""
    if raw.rows.widths.max(initial=0) > limits.ROWS:  # typed values may well outnumber COLUMNS
        raise InputError(f"{raw.name} has more than {limits.ROWS:,} rows' worth of values on one line.")
    if reading.lines is not None:
        span = reading.span
        raw.keep(np.flatnonzero((raw.lines > span.start) & (raw.lines <= (span.stop or np.inf))))
        raw.notes.append(f"only {raw.line_word}s {span.start + 1} to {span.stop or 'the end'} are read")
    _drop_empty_rows(raw)
    _drop_comments(raw)
    header, header_line = _take_chart_header(raw) if reading.layout == "nevada" else _take_header(raw)
    if not raw.rows:
        raise InputError(f"{raw.name} holds no observations.")
    tabular = reading.column or reading.names_further_column
    every_cell = reading.every_cell and "all" not in (cell.strip().lower() for cell in header)
    if every_cell or (len(filled(header)) < 2 and not tabular and _is_list(raw)):
        _as_list(raw)
        if len(filled(header)) > 1:
            raw.notes.append(f"header on {raw.line_word} {header_line} skipped")
        header = tuple(filled(header)) if len(filled(header)) == 1 else ()
    header = _check_widths(raw, header)
    check_limits(raw.name, len(raw.rows), len(header), len(header) * len(raw.rows))
    columns = {
        title: PackedColumn(raw.rows, position)
        for position, title in enumerate(titles(header))
        if header[position].strip() or raw.rows.cut(position, position + 1).filled().any()
    }
    table = DataTable(raw.name, Columns(columns), as_lines(raw.lines), raw.line_word, header_line)
    return replace(table, separator=raw.separator, decimal=reading.decimal, notes=raw.notes)


def _array_cells(cells: NDArray[Any]) -> ColumnCells:
    if cells.dtype.kind in "fiub":
        return cells
    if cells.dtype.kind in "mM":
        return ["" if text == "NaT" else Unusable.because(text, DATE) for text in cells.astype(str).tolist()]
    return [item if type(item) is str else cell_of(item) for item in cells.tolist()]


def _array(cells: Any) -> NDArray[Any]:
    if isinstance(cells, np.ma.MaskedArray):  # asarray would uncover the masked values
        return np.array(cells.tolist())
    array = np.asarray(cells)
    # NumPy turns the numbers of a mixed list into text, whose decimal mark would be in doubt.
    return np.array(cells, dtype=object) if array.dtype.kind == "U" else array


def _with_index(data: Any) -> Any:
    """Move the levels of a pandas index into columns, if they are named as times or statuses."""
    names = [name for name in getattr(getattr(data, "index", None), "names", ()) if isinstance(name, str)]
    wanted = [name for name in names if headers.is_known(name) or headers.names_time(name)]
    wanted = [name for name in wanted if data.index.get_level_values(name).dtype.kind != "M"]
    if wanted and data.ndim == 1:
        counts = data.name in (None, "count") and data.dtype.kind == "i"  # as value_counts and size give
        return data.rename("count").reset_index() if counts else data
    wanted = [name for name in wanted if name not in data.columns]
    return data.reset_index(wanted) if wanted else data


def from_arrays(data: Any, name: str, decimal: str | None = None) -> DataTable:
    """Make a table of one array of values, a structured array, or a mapping of columns such as a data frame."""
    data = _with_index(data)
    if hasattr(data, "items") and getattr(data, "ndim", 2) == 2:  # a Series has items too
        named = list(data.items())
    elif isinstance(data, np.ndarray) and data.dtype.names:
        named = [(field, data[field]) for field in data.dtype.names]
    else:
        named = [("time", data)]
    check_limits(name, columns=len(named))
    try:
        arrays = [_array(cells) for _, cells in named]
    except (TypeError, ValueError):
        arrays = []
    shapes = {cells.shape for cells in arrays}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        raise InputError(
            f"{name} must be one flat array, or a mapping of column names to arrays of one length."
        )
    check_limits(name, rows=shape[0])
    columns = dict(zip(titles(str(key) for key, _ in named), map(_array_cells, arrays), strict=True))
    return DataTable(name, Columns(columns), as_lines(np.arange(shape[0]) + 1), "row", None, ",", decimal)

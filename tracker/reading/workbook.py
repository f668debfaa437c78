"""One sheet of an .xlsx workbook, as rows."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from tracker import limits
from tracker.errors import InputError, pick
from tracker.reading.arrays import cell_of
from tracker.reading.cells import Unusable
from tracker.reading.options import Reading
from tracker.reading.raw_rows import RawRows, Row, to_table
from tracker.reading.table import Table, listed

UNCOMPUTED = "is a formula with no saved value. Open the workbook in a spreadsheet and save it again."
SUMMARY = "is a formula that sums up its own column, not a unit. Remove the row."
MERGED = "is part of the merged cells {}. Unmerge them, and give each cell its own value."
AGGREGATE = re.compile(
    r"=(?:SUM|SUBTOTAL|AVERAGE|MEDIAN|MIN|MAX|COUNTA?|STDEV[.\w]*)\((?:\d+,)?([A-Z]+)\d+:\1\d+\)"
)


class Merge(NamedTuple):
    """Merged cells, numbered from 1. Only the top left one holds the value."""

    label: str
    left: int
    top: int
    right: int
    bottom: int


def _open(content: bytes, values: bool) -> Any:
    import openpyxl  # slow to import. It parses with defusedxml, which refuses entity expansion

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)


def _cells(sheet: Any, name: str) -> Iterator[list[Any]]:
    """Each row, up to its last filled cell."""
    sheet.reset_dimensions()  # the declared size can be too small, or vast
    total = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        total += len(row)
        if number > limits.SHEET_ROWS or total > limits.CELLS:
            raise InputError(
                f"{name} has a sheet of more than {limits.SHEET_ROWS:,} rows or {limits.CELLS:,} cells, "
                "counting empty ones. Copy the data to a new workbook."
            )
        width = max((at for at, cell in enumerate(row, 1) if cell.value is not None), default=0)
        if width > limits.COLUMNS:
            raise InputError(f"{name}, row {number}: more than {limits.COLUMNS:,} columns.")
        yield list(row[:width])


def _sheet(book: Any, name: str, wanted: str | int | None) -> str:
    names = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        positions = {str(position): title for position, title in enumerate(names, 1)}
        if str(wanted) in positions and (isinstance(wanted, int) or wanted not in names):
            return positions[str(wanted)]
        return pick("sheet", str(wanted), names)
    filled = [title for title in names if any(_cells(book[title], name))]
    if not filled:
        raise InputError(f"{name} is empty.")
    if len(filled) > 1:
        raise InputError(f"{name} has the sheets {listed(filled)}. Choose one with --sheet.")
    return filled[0]


def _computed(formula: Any, saved: Any) -> str:
    aggregate = AGGREGATE.fullmatch(str(formula.value).replace("$", "").upper())
    if aggregate and aggregate[1] == formula.column_letter:
        return Unusable.because("formula", SUMMARY)
    if saved.value is None and saved.data_type != "str":  # a formula may well give ""
        return Unusable.because("formula", UNCOMPUTED)
    return cell_of(saved.value)


def _merges(sheet: Any) -> Iterator[Merge]:
    """From the sheet's XML, since openpyxl lists no merged cells in read-only mode."""
    from openpyxl.utils import range_boundaries
    from openpyxl.xml.functions import iterparse

    with sheet._get_source() as source:
        if b"mergeCell" not in source.read():  # spares most sheets a second parse
            return
        source.seek(0)
        for _, element in iterparse(source):
            if element.tag.endswith("}mergeCell"):
                label = element.get("ref", "")
                yield Merge(label, *map(int, range_boundaries(label)))
            element.clear()


def _mark_merged(rows: Sequence[Row], merges: Sequence[Merge], table: Table) -> list[Row]:
    """The rows, with the cells that a merge hides made unusable, so that none passes for an open end."""
    marked, data, total = [list(row) for row in rows], set(table.lines), 0
    for merge in merges:
        if merge.top > len(rows) or not "".join(rows[merge.top - 1][merge.left - 1 : merge.left]).strip():
            continue  # blank, however it is read
        hidden = Unusable.because("", MERGED.format(merge.label))
        for line in range(merge.top, min(merge.bottom, len(rows) + 1) + 1):
            columns = range(merge.left - 1 + (line == merge.top), min(merge.right, len(rows[merge.top - 1])))
            total += len(columns) + 1
            if total > 2 * limits.CELLS:
                raise InputError(f"{table.name} has too many merged cells. Unmerge them.")
            if line in data:
                for column in columns:
                    marked[line - 1][column] = hidden
            elif merge.top in data:  # it looks empty, but may be another unit with the same values
                raise InputError(f"{table.name}, row {line}: this row {hidden.reason}")
    return [tuple(row) for row in marked]


def _rows(content: bytes, name: str, wanted: str | int | None) -> tuple[str, list[Row], list[Merge]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile never unpacks more than the size that an entry declares.
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(f"{name} unpacks to more than {limits.WORKBOOK_BYTES:,} bytes. Save it as CSV.")
    rows: list[list[str]] = []
    formulas: dict[int, list[Any]] = {}
    with closing(_open(content, values=False)) as book:
        title = _sheet(book, name, wanted)
        for at, cells in enumerate(_cells(book[title], name)):
            rows.append([cell_of(cell.value) for cell in cells])
            if found := [cell for cell in cells if cell.data_type == "f"]:
                formulas[at] = found
        merges = list(_merges(book[title]))
    if formulas:  # openpyxl gives formulas or their values, and a missing value looks like an empty cell
        with closing(_open(content, values=True)) as book:
            book[title].reset_dimensions()
            for at, saved in enumerate(book[title].iter_rows()):
                for cell in formulas.get(at, ()):
                    rows[at][cell.column - 1] = _computed(cell, saved[cell.column - 1])
    width = max(map(len, rows), default=0)
    if width * sum(map(bool, rows)) > limits.CELLS:
        raise InputError(f"{name} has more than {limits.CELLS:,} cells. Remove the columns not needed.")
    return title, [(*row, *[""] * (width - len(row))) if row else () for row in rows], merges


def _table(rows: Sequence[Row], name: str, title: str, reading: Reading) -> Table:
    raw = RawRows(name, list(rows), range(1, len(rows) + 1), line_word="row", notes=[f"sheet {title}"])
    return to_table(raw, reading)


def parse(content: bytes, name: str, reading: Reading) -> Table:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            title, rows, merges = _rows(content, name, reading.sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged file raises nearly any kind within openpyxl
        raise InputError(
            f"{name} is a damaged workbook, or an archive of another kind. Save the data as .xlsx or CSV."
        ) from error
    table = _table(rows, name, title, reading)
    # Titles and headers may be merged, and only the table shows where they end.
    if merges := [merge for merge in merges if merge.bottom >= table.lines[0]]:
        return _table(_mark_merged(rows, merges, table), name, title, reading)
    return table

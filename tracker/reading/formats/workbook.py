"""One sheet of an .xlsx, .xls or .ods workbook, as a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from tracker import limits
from tracker.errors import InputError, pick
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.formats.raw_rows import RawRows
from tracker.reading.formats.sheets.archive import Archive
from tracker.reading.formats.sheets.ods import Ods
from tracker.reading.formats.sheets.survey import Area, Damaged, Locked, Survey, check_size
from tracker.reading.formats.sheets.values import Values, values_of
from tracker.reading.formats.sheets.xls import Xls
from tracker.reading.formats.sheets.xlsx import BOOK, Xlsx
from tracker.reading.formats.tabulation import to_table
from tracker.reading.notation.cells import Unusable
from tracker.reading.options import Reading
from tracker.reading.packed import Packer, Rows
from tracker.reading.table import Table, listed

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MERGED = "is part of the merged cells {}. Unmerge them, and give each cell its own value."


class Book(Protocol):
    def survey(self, title: str, position: int) -> Survey:
        """Of the sheet with this title, which is at this position among the worksheets."""


class _Sheet(NamedTuple):
    title: str
    rows: Rows  # every one, from A1 on
    merges: list[Area]


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, COMPOUND))


def _book(content: bytes, name: str) -> Book:
    if content.startswith(COMPOUND):
        return Xls(content, name)
    archive = Archive(content, name)
    if BOOK in archive:
        return Xlsx(archive, name)
    if "mimetype" in archive:
        return Ods(archive, name)
    raise Damaged


def _title(book: Book, values: Values, name: str, wanted: str | int | None) -> str:
    titles = values.titles
    if wanted is not None:
        positions = {str(position): title for position, title in enumerate(titles, 1)}
        if str(wanted) in positions and (isinstance(wanted, int) or wanted not in titles):
            return positions[str(wanted)]
        return str(wanted) if wanted in titles else pick("sheet", str(wanted), titles)
    if len(titles) == 1:
        return titles[0]
    heights = {}
    for position, title in enumerate(titles):
        values.open(title)
        heights[title] = values.outline()[0] or book.survey(title, position).height
    filled = [title for title in titles if heights[title]]
    if not filled:
        raise InputError(f"{name} is empty.")
    if len(filled) > 1:
        longest_first = sorted(filled, key=lambda title: -heights[title])
        choices = [Choice(f"the data are on the sheet {title}", {"sheet": title}) for title in longest_first]
        raise Question(f"{name} has the sheets {listed(filled)}.", choices)
    return filled[0]


def _sheet(content: bytes, name: str, wanted: str | int | None) -> _Sheet:
    book = _book(content, name)
    packer, kinds = Packer(), bytearray()
    with values_of(content, name) as values:
        title = _title(book, values, name, wanted)
        values.open(title)
        survey = book.survey(title, values.titles.index(title))
        height, width, merges = values.outline()
        height, width = max(height, survey.height), max(width, survey.width)
        check_size(name, height, width)
        for texts, more_kinds in values.cells(title, height, width):
            if len(packer.content) + sum(map(len, texts)) > limits.FILE_BYTES:
                raise InputError(
                    f"{name} holds more than {limits.FILE_BYTES:,} bytes of text. Remove some columns."
                )
            packer.add(texts)
            kinds += more_kinds
    cells = packer.cells(np.frombuffer(kinds, np.uint8).astype(np.int32))
    for (mark, column), marked in survey.marks.items():
        cells.put(np.asarray(marked) * width + column, mark.cell)
    rows = Rows(cells, np.arange(height) * width, np.full(height, width))
    return _Sheet(title, rows, merges + survey.merges)


def _mark_merged(sheet: Rows, merges: Sequence[Area], table: Table) -> None:
    """Make the cells that a merge hides unusable, so that none passes for an open end."""
    height, width, total = len(sheet), int(sheet.widths[0]), 0
    is_data = np.zeros(height + 1, dtype=bool)  # a merge may reach below the last row that has a value
    is_data[np.asarray(table.lines) - 1] = True
    for merge in merges:
        # Titles and headers may be merged, and a blank is one however it is read.
        if merge.bottom + 1 < table.lines[0] or merge.top >= height or merge.left >= width:
            continue
        if not sheet.cells.filled[corner := merge.top * width + merge.left]:
            continue
        rows = np.arange(merge.top, min(merge.bottom, height) + 1)
        columns = np.arange(merge.left, min(merge.right + 1, width))
        if (total := total + rows.size * columns.size) > 2 * limits.CELLS:
            raise InputError(f"{table.name} has too many merged cells. Unmerge them.")
        hidden = Unusable.because("", MERGED.format(merge))
        if is_data[merge.top] and not is_data[rows].all():
            # The row looks empty, but may be another unit with the same values.
            raise InputError(
                f"{table.name}, row {rows[is_data[rows].argmin()] + 1}: this row {hidden.reason}"
            )
        places = np.add.outer(rows[is_data[rows]] * width, columns).ravel()
        sheet.cells.put(places[places != corner], hidden)


class Workbook:
    """It keeps the sheet that it read last, since every answer to a question is tried on it."""

    def __init__(self, content: bytes, name: str) -> None:
        self.content, self.name = content, name
        self._latest: tuple[str | int | None, _Sheet] | None = None

    def _read(self, wanted: str | int | None) -> _Sheet:
        try:
            return _sheet(self.content, self.name, wanted)
        except InputError:
            raise
        except Locked:
            raise InputError(
                f"{self.name} is protected by a password. Save a copy without one, or as CSV."
            ) from None
        except Exception as error:  # a damaged file raises nearly any kind within the libraries
            raise InputError(
                f"{self.name} is a damaged workbook, or a file of another kind. Save the data as .xlsx or CSV."
            ) from error

    def table(self, reading: Reading) -> Table:
        if self._latest is None or self._latest[0] != reading.sheet:
            self._latest = reading.sheet, self._read(reading.sheet)
        title, kept, merges = self._latest[1]
        sheet = replace(kept, cells=kept.cells.copy())
        raw = RawRows(
            self.name, sheet, np.arange(1, len(sheet) + 1), line_word="row", notes=[f"sheet {title}"]
        )
        table = to_table(raw, reading)
        # Only the table shows where the header ends. Its columns are still packed.
        _mark_merged(sheet, merges, table)
        return table

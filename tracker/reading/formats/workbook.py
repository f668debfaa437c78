"""One sheet of an .xlsx, .xls or .ods workbook, as a table.

The values come from calamine, which runs in a process of its own. calamine makes room for every cell between
a sheet's corners and copies a shared text into each cell that has it, so a small file can ask for any amount
of memory. Failing to get the memory aborts the process, which must not be ours. Meanwhile `xlsx`, `xls` or
`ods` examines the sheet for what its values would hide.
"""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from tracker import limits
from tracker.errors import InputError, pick
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.cells import Unusable
from tracker.reading.formats.ods import Ods
from tracker.reading.formats.sheets import Archive, Area, Damaged, Locked, check_size
from tracker.reading.formats.tabulation import SourceRows, to_table
from tracker.reading.formats.xls import Xls
from tracker.reading.formats.xlsx import BOOK, Xlsx
from tracker.reading.options import Reading
from tracker.reading.table import HOURS, DataTable, PackedRows, Packer, listed

PROGRAM = Path(__file__).with_name("calamine_process.py")
# The first bytes of .xlsx and .ods files, and of .xls files.
ZIP, COMPOUND = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
Book = Xls | Xlsx | Ods  # each can `examine` a sheet for what its values hide
LOCKED = "is protected by a password. Save a copy without one, or as CSV."
DAMAGED = "is a damaged workbook, or a file of another kind. Save the data as .xlsx or CSV."
MERGED = "is part of the merged cells {}. Unmerge them, and give each cell its own value."


class _Calamine:
    """Our end of the conversation with the process that reads a workbook's values. `titles` are its sheets'."""

    def __init__(self, requests: IO[bytes], answers: IO[bytes], content: bytes) -> None:
        self._requests, self._answers = requests, answers
        self._send(limits.WORKBOOK_MEMORY)
        self._send(content)
        titles = pickle.load(answers)
        if titles is None:
            raise Locked
        self.titles: list[str] = titles

    def _send(self, request: object) -> None:
        pickle.dump(request, self._requests)
        self._requests.flush()

    def open(self, title: str) -> None:
        """Begin to read a sheet. Other work can be done before `outline` waits for it."""
        self._send((title, None))

    def outline(self) -> tuple[int, int, list[Area]]:
        """Return the height and width, from A1, of the sheet that was just opened, and its merged cells."""
        end, merges = pickle.load(self._answers)
        bottom, right = end or (-1, -1)
        return bottom + 1, right + 1, [Area(*first, *last) for first, last in merges]

    def cells(self, title: str, height: int, width: int) -> Iterator[tuple[list[str], bytes]]:
        """Iterate along the rows in batches, each a list of texts and a byte for the kind of each cell."""
        self._send((title, (height, width)))
        while batch := pickle.load(self._answers):
            texts, kinds = batch
            yield texts.decode().split("\0"), kinds


@contextmanager
def _calamine_for(content: bytes, name: str) -> Iterator[_Calamine]:
    """Start a process that reads this workbook, turn its death into an error, and end it afterwards."""
    command = [sys.executable, "-P", str(PROGRAM)]
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors)
        assert process.stdin and process.stdout
        try:
            yield _Calamine(process.stdin, process.stdout, content)
        except (EOFError, OSError, pickle.UnpicklingError):
            errors.seek(0)
            last_words = errors.read()
            if any(sign in last_words.lower() for sign in (b"memory", b"cell limit")):
                raise InputError(
                    f"{name} takes more than {limits.WORKBOOK_MEMORY:,} bytes of memory to read, counting the "
                    "empty cells between those that are filled. Copy the data to a new workbook, or save it as CSV."
                ) from None
            raise Damaged(last_words.decode(errors="replace")) from None
        finally:
            process.kill()
            process.wait()
            process.stdout.close()
            with suppress(OSError):  # it may hold bytes that can no longer be sent
                process.stdin.close()


class _SheetContents(NamedTuple):
    """A sheet as it was read, before its header is looked for."""

    title: str
    rows: PackedRows  # every one, from A1 on
    merges: list[Area]


def is_workbook(content: bytes) -> bool:
    """Judge by the first bytes, since suffixes are often wrong and standard input has none."""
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


def _title(book: Book, values: _Calamine, name: str, wanted: str | int | None) -> str:
    """Choose the sheet that --sheet names by title or position, or else the only one with cells. Asks if
    several have.
    """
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
        heights[title] = values.outline()[0] or book.examine(title, position).height
    filled = [title for title in titles if heights[title]]
    if not filled:
        raise InputError(f"{name} is empty.")
    if len(filled) > 1:
        longest_first = sorted(filled, key=lambda title: -heights[title])
        choices = [Choice(f"the data are on the sheet {title}", {"sheet": title}) for title in longest_first]
        raise Question(f"{name} has the sheets {listed(filled)}.", choices)
    return filled[0]


def _sheet(content: bytes, name: str, wanted: str | int | None) -> _SheetContents:
    book = _book(content, name)
    packer, kinds = Packer(), bytearray()
    with _calamine_for(content, name) as values:
        title = _title(book, values, name, wanted)
        values.open(title)
        findings = book.examine(title, values.titles.index(title))
        height, width, merges = values.outline()
        height, width = max(height, findings.height), max(width, findings.width)
        check_size(name, height, width)
        for texts, more_kinds in values.cells(title, height, width):
            if len(packer.content) + sum(map(len, texts)) > limits.FILE_BYTES:
                raise InputError(
                    f"{name} holds more than {limits.FILE_BYTES:,} bytes of text. Remove some columns."
                )
            packer.add(texts)
            kinds += more_kinds
    cells = packer.cells(np.frombuffer(kinds, np.uint8).astype(np.int32))
    for (substitute, column), marked in findings.substitutes.items():
        cells.put(np.asarray(marked) * width + column, substitute.cell)
    rows = PackedRows(cells, np.arange(height) * width, np.full(height, width))
    return _SheetContents(title, rows, merges + findings.merges)


def _mark_merged(sheet: PackedRows, merges: Sequence[Area], table: DataTable) -> None:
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
            row = rows[~is_data[rows]][0] + 1
            raise InputError(f"{table.name}, row {row}: this row {hidden.reason}")
        places = np.add.outer(rows[is_data[rows]] * width, columns).ravel()
        sheet.cells.put(places[places != corner], hidden)


class Workbook:
    """A workbook's bytes. The sheet that was read last is kept, since every answer to a question is tried on it."""

    def __init__(self, content: bytes, name: str) -> None:
        self.content, self.name = content, name
        self._latest: tuple[str | int | None, _SheetContents] | None = None

    def table(self, reading: Reading) -> DataTable:
        """Return the table on the sheet that `reading` selects."""
        if self._latest is None or self._latest[0] != reading.sheet:
            try:
                self._latest = reading.sheet, _sheet(self.content, self.name, reading.sheet)
            except InputError:
                raise
            except Locked:
                raise InputError(f"{self.name} {LOCKED}") from None
            except Exception as error:  # a damaged file raises nearly any kind within the libraries
                raise InputError(f"{self.name} {DAMAGED}") from error
        title, kept, merges = self._latest[1]
        sheet = replace(kept, cells=kept.cells.copy())
        raw = SourceRows(self.name, sheet, np.arange(1, len(sheet) + 1), None, "row", [f"sheet {title}"])
        if np.any(sheet.cells.kinds == HOURS):
            raw.notes.append("durations are read as hours")
        table = to_table(raw, reading)
        # Only the table shows where the header ends. Its columns are still packed.
        _mark_merged(sheet, merges, table)
        return table

"""A program that reads a workbook's values with calamine, and sends them to `workbook._Calamine` as pickles.

It is run by its path and imports nothing of the package, so that it starts at once.
"""

import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from io import BytesIO
from itertools import chain, islice, repeat
from typing import Any

from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    MergedCellsNotSupported,
    PasswordError,
    SheetTypeEnum,
)

BATCH = 2**16  # cells in one answer
KINDS = {str: 0, bool: 0, int: 1, float: 1, timedelta: 3}  # as in `table`; all else is a date or a clock time
DAY = 2


def _receive() -> Any:
    return pickle.load(sys.stdin.buffer)


def _send(answer: object) -> None:
    pickle.dump(answer, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def _cap(memory: int) -> None:
    # Windows has no such cap, macOS may refuse it, and a lower one may be in force.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))


def _rows(sheet: CalamineSheet, height: int, width: int) -> Iterator[list[Any]]:
    """Iterate over the rows from A1. calamine gives the empty rows above its first cell, but not the columns before."""
    margin = [""] * (sheet.start[1] if sheet.start else 0)
    for row in islice(chain(sheet.iter_rows() if sheet.start else (), repeat([])), height):
        yield row if len(row) == width else margin + row + [""] * (width - len(margin) - len(row))


def _text(cell: Any) -> str:
    """Write a cell as text. A duration, which a sheet shows as [h]:mm, becomes its number of hours."""
    if type(cell) is timedelta:
        cell = cell / timedelta(hours=1)
    return repr(cell).removesuffix(".0") if type(cell) is float else str(cell).replace("\0", " ")


def _send_cells(sheet: CalamineSheet, height: int, width: int) -> None:
    cells = chain.from_iterable(_rows(sheet, height, width))
    while batch := list(islice(cells, BATCH)):
        texts = "\0".join(map(_text, batch)).encode(errors="replace")
        _send((texts, bytes(map(KINDS.get, map(type, batch), repeat(DAY)))))
    _send(None)


def _open(book: CalamineWorkbook, title: str) -> tuple[CalamineSheet, list[Any]]:
    """Return a sheet with its merged cells. calamine cannot give those of an .ods file, so `ods.py` finds them."""
    try:
        sheet = book.get_sheet_by_name(title, load_merged_cells=True)
    except MergedCellsNotSupported:
        return book.get_sheet_by_name(title, load_merged_cells=False), []
    return sheet, sheet.merged_cell_ranges


def serve() -> None:
    """Receive a cap on memory and a workbook, send its sheets' titles, and then answer requests until killed.

    A request is a title and a size. With no size, the answer is the sheet's last cell and its merged cells.
    With a size, it is the cells in batches, followed by None.
    """
    _cap(_receive())
    try:
        book = CalamineWorkbook.from_filelike(BytesIO(_receive()))
    except PasswordError:
        _send(None)
        return
    _send([sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet])
    # The last sheet that had cells is kept, to save reading it again.
    latest: dict[str, tuple[CalamineSheet, list[Any]]] = {}
    while True:
        title, size = _receive()
        sheet, merges = latest[title] if title in latest else _open(book, title)
        if sheet.end:
            latest = {title: (sheet, merges)}
        if size:
            _send_cells(sheet, *size)
        else:
            _send((sheet.end, merges))


if __name__ == "__main__":
    serve()

"""The rows of a file or a sheet as they were written, and the limits on their number."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from tracker import limits
from tracker.errors import InputError
from tracker.reading.packed import Places, Row, Rows
from tracker.reading.table import listed

TOP = 100  # rows searched for a header
# Not #12, which numbers a unit, nor a spreadsheet's #N/A or #DIV/0!.
COMMENT = re.compile(r"\s*(#(?!\d|N/A|[A-Z/0]+[!?])|//|```)")


@dataclass
class RawRows:
    """With any titles, comments and header."""

    name: str
    rows: Rows
    lines: Places
    separator: str | None = None  # None for a sheet, and for one value a line
    line_word: str = "line"
    notes: list[str] = field(default_factory=list)
    aligned: bool = False  # whether a run of separators is one, so that no cell can be empty

    def top(self) -> list[Row]:
        """Enough to judge by: the first rows, cut short if they are too wide for a table."""
        return list(self.rows[:TOP].cut(0, limits.COLUMNS + TOP))

    def place(self, row: int) -> str:
        return f"{self.name}, {self.line_word} {self.lines[row]}"

    def refuse(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.place(row)}: {problem}")

    def keep(self, rows: slice | Places) -> None:
        self.rows, self.lines = self.rows[rows], self.lines[rows]

    def note_skipped(self, what: str, rows: Sequence[int] | Places) -> None:
        if len(rows):
            named = [str(self.lines[row]) for row in rows[:5]]
            lines = listed([*named, f"{len(rows) - 5:,} more"] if len(rows) > 5 else named)
            self.notes.append(f"{what} {self.line_word}{'s' * (len(rows) > 1)} {lines} skipped")

    def skip(self, what: str, rows: Sequence[int] | Places) -> None:
        if len(rows):
            self.note_skipped(what, rows)
            self.keep(np.delete(np.arange(len(self.rows)), rows))


def filled(row: Row) -> list[str]:
    return [cell for cell in row if cell.strip()]


def too_many_rows(name: str) -> InputError:
    return InputError(f"{name} has more than {limits.ROWS:,} rows. Merge equal rows, with a count.")


def too_many_cells(name: str) -> InputError:
    return InputError(f"{name} has more than {limits.CELLS:,} cells. Remove the columns not needed.")


def too_many_columns(name: str) -> InputError:
    return InputError(f"{name} has more than {limits.COLUMNS:,} columns. Remove those not needed.")

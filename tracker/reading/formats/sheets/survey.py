"""What calamine does not tell of a sheet: it gives a formula as its saved value, and an error as a blank."""

from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from tracker import limits
from tracker.errors import InputError
from tracker.reading.notation.cells import Unusable

UNCOMPUTED = (
    "is a formula with no saved value. Open the workbook in a spreadsheet, recalculate it and save it."
)
SUMMARY = "is a formula that sums up its own column, not a unit. Remove the row."


class Damaged(Exception):
    """The bytes are not the workbook that they seem to be."""


class Locked(Exception):
    """The workbook has a password."""


class Area(NamedTuple):
    """Rows and columns count from 0, and both corners are included."""

    top: int
    left: int
    bottom: int
    right: int

    def __str__(self) -> str:
        return f"{letters(self.left)}{self.top + 1}:{letters(self.right)}{self.bottom + 1}"


def letters(column: int) -> str:
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_of(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def check_size(name: str, height: int, width: int) -> None:
    if width > limits.COLUMNS:
        raise InputError(
            f"{name} has a sheet of more than {limits.COLUMNS:,} columns. Remove those not needed."
        )
    if height > limits.SHEET_ROWS or height * width > limits.CELLS:
        raise InputError(
            f"{name} has a sheet of more than {limits.SHEET_ROWS:,} rows or {limits.CELLS:,} cells, "
            "counting empty ones. Copy the data to a new workbook, or save it as CSV."
        )


class Mark(NamedTuple):
    """What stands in place of a cell's value."""

    text: str
    reason: str | None = None  # None for an error, which is text such as #N/A, as in the sheet's CSV

    @property
    def cell(self) -> str:
        return self.text if self.reason is None else Unusable.because(self.text, self.reason)


NO_VALUE, SUMS_UP = Mark("formula", UNCOMPUTED), Mark("formula", SUMMARY)


@dataclass
class Survey:
    name: str
    marks: dict[tuple[Mark, int], "array[int]"] = field(
        default_factory=lambda: defaultdict(lambda: array("i"))
    )
    merges: list[Area] = field(default_factory=list)
    height: int = 0  # these two reach the last cell that is marked
    width: int = 0

    def mark(self, row: int, column: int, mark: Mark) -> None:
        if row < 0 or column < 0:
            raise Damaged
        self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)
        check_size(self.name, self.height, self.width)
        self.marks[mark, column].append(row)

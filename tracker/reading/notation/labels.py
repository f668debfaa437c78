"""Cells as the names of causes or groups."""

import re
import unicodedata
import zlib

from tracker.arrays import Ints
from tracker.reading.notation.cells import ABSENT, Unusable, tidy
from tracker.reading.table import Table

LONGEST = 80
COLOUR = re.compile(r"\x1b\[[\d;]*m")  # as text copied from a terminal has


def coded(table: Table, title: str) -> tuple[list[str], Ints]:
    """As `Table.coded`, if every cell can be read. A line that ends early leaves its cell blank."""
    cells = table.columns[title]
    if isinstance(cells, list) and Unusable in set(map(type, cells)):
        for row, cell in enumerate(cells):
            if isinstance(cell, Unusable) and cell is not ABSENT:
                reason = "is a date or a clock time. Write it as text." if cell.is_date else cell.reason
                table.refuse(row, f"{title} {reason}")
    return table.coded(title)


def label(cell: str) -> str:
    """The cell as printable text on one line. A whole number has no decimals, however it was held."""
    visible = (letter for letter in tidy(COLOUR.sub("", cell)) if unicodedata.category(letter) != "Cf")
    text = "".join(letter if letter.isprintable() else " " for letter in visible)
    text = " ".join(unicodedata.normalize("NFC", text).split()).strip("' ")
    return whole[1] if (whole := re.fullmatch(r"(-?\d+)(\.0+|,00?)", text)) else text


def folded(name: str) -> str:
    """The same for names that differ only by letter case or spaces."""
    return "".join(name.casefold().split())


def digits(cell: str, value: float) -> str:
    """What tells two spellings of one number apart as codes: 1.1 from 1.10 or 01 from 1, but not 1 from 1.0."""
    written = re.sub(r"[^\de]", "", re.sub(r"^[+-]?0(?=[.,])", "", tidy(cell).lower()))
    whole = f"{abs(value):.0f}"
    return whole if value.is_integer() and re.fullmatch(f"{whole}0*", written) else written


def bounded(name: str) -> str:
    """A long name is cut, and ends in a checksum so that different ones stay different."""
    if len(name) <= LONGEST:
        return name
    return f"{name[: LONGEST - 11]}...{zlib.crc32(name.encode()):08x}"

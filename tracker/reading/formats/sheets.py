"""What the three formats of workbook share in finding what a sheet's values would hide.

calamine gives a formula as its saved value, and an error as a blank. So a sheet is also examined for errors,
for formulas with no saved value, and for formulas that sum up their own column. A summary is recognised by
the cells that it refers to, and not by its functions. Rows and columns count from 0.
"""

import io
import re
import zipfile
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from tracker import limits
from tracker.errors import InputError
from tracker.reading.cells import Unusable

UNCOMPUTED = (
    "is a formula with no saved value. Open the workbook in a spreadsheet, recalculate it and save it."
)
SUMMARY = "is a formula that sums up its own column, not a unit. Remove the row."


class Damaged(Exception):
    """The bytes are not the workbook that they seem to be."""


class Locked(Exception):
    """The workbook has a password."""


class Area(NamedTuple):
    """A rectangle of cells, which includes both corners. It prints as a spreadsheet's range, such as A1:B3."""

    top: int
    left: int
    bottom: int
    right: int

    def __str__(self) -> str:
        return f"{letters(self.left)}{self.top + 1}:{letters(self.right)}{self.bottom + 1}"


def letters(column: int) -> str:
    """Return the letters of a column: A for 0, and AA for 26."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_of(letters: str) -> int:
    """Return the column that these letters name."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def check_size(name: str, height: int, width: int) -> None:
    """Refuse a sheet whose height and width, counting empty cells, are beyond the limits."""
    if width > limits.COLUMNS:
        raise InputError(f"{name} has a sheet of more than {limits.COLUMNS:,} columns. Remove some.")
    if height > limits.SHEET_ROWS or height * width > limits.CELLS:
        raise InputError(
            f"{name} has a sheet of more than {limits.SHEET_ROWS:,} rows or {limits.CELLS:,} cells, "
            "counting empty ones. Copy the data to a new workbook, or save it as CSV."
        )


class Substitute(NamedTuple):
    """What stands in place of the value that calamine gives for a cell."""

    text: str
    reason: str | None = None  # None for an error, which is text such as #N/A, as in the sheet's CSV

    @property
    def cell(self) -> str:
        """The cell to put in the table."""
        return self.text if self.reason is None else Unusable.because(self.text, self.reason)


NO_VALUE, SUMS_UP = Substitute("formula", UNCOMPUTED), Substitute("formula", SUMMARY)


@dataclass
class SheetFindings:
    """What a sheet's values would hide. `substitutes` lists rows, by their substitute and column."""

    name: str
    substitutes: dict[tuple[Substitute, int], "array[int]"] = field(
        default_factory=lambda: defaultdict(lambda: array("i"))
    )
    merges: list[Area] = field(default_factory=list)
    height: int = 0  # these two reach the last cell that has a substitute
    width: int = 0

    def substitute(self, row: int, column: int, substitute: Substitute) -> None:
        """Record that this cell's value is to be replaced."""
        if row < 0 or column < 0:
            raise Damaged
        self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)
        check_size(self.name, self.height, self.width)
        self.substitutes[substitute, column].append(row)


LAST = 2**20  # beyond any row or column
SHEET = r"(?:'(?P<quoted>(?:[^']|'')+)'|(?P<sheet>(?:\[\d+\])?[\w.]+))!"
CELL = r"\$?[A-Z]{1,3}\$?\d+"
SPAN = rf"{CELL}(?::{CELL})?|\$?[A-Z]{{1,3}}:\$?[A-Z]{{1,3}}|\$?\d+:\$?\d+"
REFERENCE = re.compile(rf"(?<![\w.$])(?:{SHEET})?(?P<span>{SPAN})(?![\w.(\[])", re.IGNORECASE)
CORNER = re.compile(r"(?:(\$?)([A-Za-z]+))?(?:(\$?)(\d+))?")
STRING = re.compile(r'"[^"]*"')


class RangeEnd(NamedTuple):
    """The row or the column at one end of a reference.

    If the end `moves` when the formula is filled down or across, `number` counts from the formula's own cell.
    """

    number: int
    moves: bool

    def seen_from(self, own: int) -> int:
        """Return the row or column that is meant, for a formula whose own row or column is `own`."""
        return self.number + own if self.moves else self.number


class Reference(NamedTuple):
    """A formula's reference to a cell or to a range of cells."""

    top: RangeEnd
    left: RangeEnd
    bottom: RangeEnd
    right: RangeEnd
    is_range: bool

    def seen_from(self, row: int, column: int) -> Area:
        """Return the cells that are meant, for a formula in this row and column."""
        top, bottom = sorted((self.top.seen_from(row), self.bottom.seen_from(row)))
        left, right = sorted((self.left.seen_from(column), self.right.seen_from(column)))
        return Area(top, left, bottom, right)


class CellFormula(NamedTuple):
    """A formula, in a form that is equal for all the cells that it was filled into."""

    rest: str | bytes  # all but the references
    references: tuple[Reference, ...]  # to its own sheet


@lru_cache(maxsize=4096)
def _column_edge(fixed: str, letters: str, own: int) -> RangeEnd:
    return RangeEnd(column_of(letters) - (0 if fixed else own), not fixed)


def _corner(text: str, row: int, column: int, unstated: int) -> tuple[RangeEnd, RangeEnd]:
    fixed_column, letters, fixed_row, digits = CORNER.findall(text)[0]
    whole = RangeEnd(unstated, False)
    return (
        RangeEnd(int(digits) - 1 - (0 if fixed_row else row), not fixed_row) if digits else whole,
        _column_edge(fixed_column, letters, column) if letters else whole,
    )


@lru_cache(maxsize=4096)
def _mention(column: int) -> re.Pattern[str]:
    return re.compile(rf":|{letters(column)}\$?\d", re.IGNORECASE)


def may_refer_to(text: str, column: int) -> bool:
    """Return False if a formula's text cannot refer to this column. This quick test saves most parsing."""
    return bool(_mention(column).search(text))


def parsed(text: str, sheet: str, row: int, column: int) -> CellFormula:
    """Parse a formula in Excel's notation, given the sheet's title and the cell that holds the formula."""
    upper = text.upper()
    if "INDIRECT(" not in upper:  # which takes its reference as a string
        text = STRING.sub("", text)
    references = []

    def take(match: re.Match[str]) -> str:
        named = (match["quoted"] or "").replace("''", "'") or match["sheet"] or sheet
        if named.lower() == sheet.lower():
            first, _, last = match["span"].partition(":")
            corners = (*_corner(first, row, column, 0), *_corner(last or first, row, column, LAST))
            references.append(Reference(*corners, is_range=bool(last) or "OFFSET(" in upper))
        return ""

    return CellFormula(REFERENCE.sub(take, text), tuple(references))


class Summaries:
    """Finds the summaries among a sheet's formulas, which must be added row by row.

    A formula is a summary if it takes in several cells of its own column, or builds on a summary. But if the
    cell above has the same formula over other cells, the formula was filled down the data, as a running total
    is.
    """

    def __init__(self) -> None:
        self._rows: dict[int, set[int]] = defaultdict(set)
        self._latest: dict[int, tuple[int, CellFormula, list[tuple[int, int]]]] = {}

    def add(self, row: int, column: int, formula: CellFormula) -> None:
        """Consider the formula in this cell."""
        own = list(_in_own_column(formula, row, column))
        if not own:
            return
        found, spans = self._rows[column], [(area.top, area.bottom) for area, _ in own]
        latest, self._latest[column] = self._latest.get(column), (row, formula, spans)
        if latest and latest[:2] == (row - 1, formula) and latest[2] != spans:
            found.discard(row - 1)
        elif len(set(spans)) > 1 or any(is_range or area.top in found for area, is_range in own):
            found.add(row)

    def record(self, findings: SheetFindings) -> None:
        """Record the summaries in the sheet's findings."""
        for column, rows in self._rows.items():
            for row in rows:
                findings.substitute(row, column, SUMS_UP)


def _in_own_column(formula: CellFormula, row: int, column: int) -> Iterator[tuple[Area, bool]]:
    for reference in formula.references:
        area = reference.seen_from(row, column)
        along_the_row = area.top == area.bottom == row and area.left < area.right
        if area.left <= column <= area.right and not along_the_row:
            yield area, reference.is_range


PIECE = 2**20
Attributes = dict[str, str]


def _refuse_entities(*_: object) -> NoReturn:
    raise Damaged("No spreadsheet declares a document type, whose entities could expand without end.")


def new_parser() -> expat.XMLParserType:
    """Return an XML parser that refuses a document type, and so any entities."""
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler, parser.buffer_text = _refuse_entities, True
    return parser


def local(tag: str) -> str:
    """Return a tag without the prefix of its namespace."""
    return tag.rpartition(":")[2]


class Archive:
    """The XML parts of a zipped workbook, read without trusting their size or their entities."""

    def __init__(self, content: bytes, name: str) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(content))
        self._entries = {entry.filename.replace("\\", "/").lower(): entry for entry in self._zip.infolist()}
        # zipfile never unpacks more than the size that an entry declares.
        if sum(entry.file_size for entry in self._zip.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(f"{name} unpacks to more than {limits.WORKBOOK_BYTES:,} bytes. Save it as CSV.")

    def __contains__(self, path: str) -> bool:
        return path.lower() in self._entries

    def check_entities(self, *paths: str) -> None:
        """Refuse a document type in these parts, which calamine reads and our own parser may not."""
        if any(b"<!DOCTYPE" in next(self.runs(path)) for path in paths if path in self):
            _refuse_entities()

    def runs(self, path: str, end: bytes = b">") -> Iterator[bytes]:
        """Iterate over a part in pieces. Each stops after its last `end`, if it has one, so that no tag is cut."""
        with self._zip.open(self._entries[path.lower()]) as part:
            rest = b""
            while following := part.read(PIECE):
                run, found, rest = (rest + following).rpartition(end)
                if not found:
                    run, rest = rest, b""
                yield run + found
            yield rest

    def feed(self, path: str, parser: expat.XMLParserType) -> None:
        """Run the parser over the whole of a part."""
        for run in self.runs(path):
            parser.Parse(run)
        parser.Parse(b"", True)

    def elements(self, path: str, *tags: str) -> list[Attributes]:
        """Return the attributes of each element with one of these tags, with "<tag>" and "<text>" added."""
        found: list[Attributes] = []
        texts: list[str] = []

        def start(tag: str, attributes: Attributes) -> None:
            texts.clear()
            if local(tag) in tags:
                found.append({local(key): value for key, value in attributes.items()} | {"<tag>": local(tag)})

        def end(tag: str) -> None:
            if local(tag) in tags:
                found[-1]["<text>"] = "".join(texts)

        parser = new_parser()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = texts.append
        if path in self:
            self.feed(path, parser)
        return found

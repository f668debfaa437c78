"""The formulas and errors of an .xlsx sheet (ECMA-376, part 1, section 18).

Parsing every row is slow, so runs of rows are first skimmed by their shapes. A row's shape is its XML with 1
for each run of digits. Rows that were filled down have few shapes, so a look at those is many times quicker
than the parser. Only the plainest XML is recognised, and all else is left to the parser.
"""

import posixpath
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from html import unescape
from typing import NamedTuple

import numpy as np

from tracker.reading.formats.sheets import (
    NO_VALUE,
    STRING,
    Archive,
    Area,
    Attributes,
    CellFormula,
    SheetFindings,
    Substitute,
    Summaries,
    check_size,
    column_of,
    letters,
    local,
    may_refer_to,
    new_parser,
    parsed,
)

BOOK = "xl/workbook.xml"
ROW = re.compile(rb'row r="(\d+)"')
SIGNS = (b"f>", b"<f ", b'"e"', b"'e'")  # of a formula or an error; a sheet without any needs no parsing
NAME = re.compile(r"(?<![\w.$!'\]])([^\W\d][\w.]*+)?(\[(?:'.|[^][']|\[(?:'.|[^]['])*+\])*+\])?(?![(!])")
DIGITS = "0123456789"
ROW_END = b"</row>"
_ONES = bytes.maketrans(b"0123456789", b"1" * 10)
_ATTRIBUTES = r'(?: [\w:]+="[^<>"&]*")*'
_PLAIN_ROW = re.compile(rf'\s*<row r="1"{_ATTRIBUTES}>')
_VOLATILE = r'(?:[ ]a?ca="\w+")?'  # says only when to calculate it
_PLAIN_CELL = re.compile(
    rf"""<c[ ]r="(?P<column>[A-Z]+)1"(?:[ ]s="1")?(?:[ ]t="(?:[bns]|(?P<text>str|inlineStr))")?
    (?:[ ]?/>|>
        (?P<formula><f{_VOLATILE}(?:[ ]t="shared"[ ]ref="(?P=column)1:(?P=column)1"{_VOLATILE}[ ]si="1")?>
                (?P<code>[^<>]*)</f>
            |<f[ ]t="shared"{_VOLATILE}[ ]si="1"(?:[ ]?/>|></f>))?
        (?:<v>(?P<value>[^<>]*)</v>|<v[ ]?/>|<is><t(?:[ ]xml:space="preserve")?>[^<>]*</t></is>)?
    </c>)""",
    re.VERBOSE,
)
_THIS_ROW = re.compile(r"[\w.]+\[\[#This Row\],\[[^][']*\]\]")
_WORD = re.compile(r"[^\W\d][\w.]*")


def _shape(xml: bytes) -> bytes:
    codes = np.frombuffer(xml.translate(_ONES), np.uint8)
    digits = codes == ord("1")
    return codes[np.r_[True, ~(digits[1:] & digits[:-1])]].tobytes()


def _text_shape(text: str) -> str:
    return re.sub("[0-9]+", "1", text)


def _reaches(formula: CellFormula, column: int) -> bool:
    """Return whether a formula that stands in this column refers to the column, as a summary must."""
    areas = (reference.seen_from(0, column) for reference in formula.references)
    return any(area.left <= column <= area.right for area in areas)


class _Skimmer:
    """Judges from their shapes whether rows may hold anything that needs the parser."""

    def __init__(self, title: str, names: Iterable[str]) -> None:
        """Take the sheet's title, and the lower-case names of the workbook's ranges and tables."""
        self.title, self.names = _text_shape(title), set(map(_text_shape, names))
        self._harmless: dict[tuple[str, int], bool] = {}

    def formula_columns(self, rows: bytes) -> set[int] | None:
        """Return the columns with formulas, or None if the rows need the parser.

        They need it if they may hold an error, a summary or a formula with no value. A cell that shares
        another cell's formula does not show it, so the caller must judge shared formulas.
        """
        if not rows.endswith(ROW_END) or b"&#" in rows:
            return None
        columns = set()
        for shape in set(_shape(rows).split(ROW_END)[:-1]):
            if not (found := _PLAIN_ROW.match(row := shape.decode(errors="replace"))):
                return None
            while found.end() < len(row):
                if not (found := _PLAIN_CELL.match(row, found.end())):
                    return None
                if found["formula"]:
                    columns.add(column := column_of(found["column"]))
                    saved = found["text"] or (found["value"] or "").strip()
                    if not saved or not self._is_harmless(found["code"] or "", column):
                        return None
        return columns

    def _is_harmless(self, code: str, column: int) -> bool:
        if (code, column) not in self._harmless:
            text = _THIS_ROW.sub("", unescape(code))
            named = "[" in text or not self.names.isdisjoint(_WORD.findall(text.lower()))
            self._harmless[code, column] = not (
                named or _reaches(parsed(text, self.title, 0, column), column)
            )
        return self._harmless[code, column]


class _ExcelTable(NamedTuple):
    """A range that Excel treats as a table, whose columns formulas can refer to by name."""

    data: Area  # without its header and its totals
    columns: list[str]

    def reference(self, brackets: str) -> str:
        """Return the range that Pumps[Hours] or Pumps[[#Data],[Hours]] means, or "" if it is not of the data."""
        parts = [
            re.sub("'(.)", r"\1", part).lower() for part in re.findall(r"\[((?:'.|[^]['])*)\]", brackets)
        ]
        specifiers = {part for part in parts if part.startswith("#") and part not in self.columns}
        if brackets.startswith("[@") or (specifiers and not specifiers & {"#data", "#all"}):
            return ""
        named = [self.data.left + self.columns.index(part) for part in parts if part in self.columns]
        left, right = min(named, default=self.data.left), max(named, default=self.data.right)
        return f"${letters(left)}${self.data.top + 1}:${letters(right)}${self.data.bottom + 1}"


def _position(cell: str) -> tuple[int, int]:
    column = cell.rstrip(DIGITS)
    return int(cell[len(column) :]) - 1, column_of(column)


def _related(archive: Archive, path: str) -> list[Attributes]:
    """Return the parts that this part refers to, each with its whole path as the "Target"."""
    folder, file = posixpath.split(path)
    return [
        each | {"Target": posixpath.normpath(posixpath.join(folder, each["Target"])).lstrip("/")}
        for each in archive.elements(f"{folder}/_rels/{file}.rels", "Relationship")
    ]


def _tables(archive: Archive, sheet: str) -> dict[str, _ExcelTable]:
    tables = {}
    for part in _related(archive, sheet):
        if part["Type"].endswith("/table"):
            table, *columns = archive.elements(part["Target"], "table", "tableColumn")
            corners = table["ref"].split(":")
            (top, left), (bottom, right) = _position(corners[0]), _position(corners[-1])
            top += int(table.get("headerRowCount", 1))
            bottom -= int(table.get("totalsRowCount", 0))
            titles = [column["name"].lower() for column in columns]
            tables[table["displayName"].lower()] = _ExcelTable(Area(top, left, bottom, right), titles)
    return tables


class _XlsxHandler:
    """Receives the XML parser's events, and records what the cells of one sheet hide."""

    def __init__(
        self, findings: SheetFindings, title: str, names: dict[str, str], tables: dict[str, _ExcelTable]
    ) -> None:
        self.findings, self.title, self.names, self.tables = findings, title, names, tables
        self.summaries = Summaries()
        self.zeros: dict[int, array[int]] = defaultdict(lambda: array("i"))  # rows of formulas that give 0
        self.computed: set[int] = set()  # columns in which a formula gives something else
        self.shared: dict[str | None, CellFormula] = {}
        self.distinct_shared: set[CellFormula] = set()
        self.skimmer = _Skimmer(title, [*names, *tables])
        self.row = self.column = -1
        self.cell: Attributes = {}
        self.formula: Attributes | None = None
        self.texts: dict[str, str] = {}  # of the cell's elements
        self.within = ""
        self.local, self.column_of = cache(local), cache(column_of)

    def worth_parsing(self, rows: bytes) -> bytes:
        """Return the rows, or only the last if they can show nothing new. That keeps the parser's place."""
        if (columns := self.skimmer.formula_columns(rows)) is None:
            return rows
        self.finish_cell()
        may_sum = any(_reaches(formula, column) for formula in self.distinct_shared for column in columns)
        return rows if may_sum or not columns <= self.computed else rows[rows.rindex(b"<row ") :]

    def start(self, tag: str, attributes: Attributes) -> None:
        self.within = tag = self.local(tag)
        if tag == "c":
            self.finish_cell()
            self.cell = attributes
            place = attributes.get("r")
            self.column = self.column_of(place.rstrip(DIGITS)) if place else self.column + 1
        elif tag == "row":
            self.finish_cell()
            self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1
        elif tag == "f" and self.cell:
            self.formula = attributes
        elif tag == "extLst":  # has formulas of its own, for validation
            self.finish_cell()

    def text(self, text: str) -> None:
        if self.formula is not None or self.cell.get("t") == "e":
            self.texts[self.within] = self.texts.get(self.within, "") + text

    def finish_cell(self) -> None:
        """Judge the cell that was being read, now that all its elements have been seen."""
        kind, self.cell = self.cell.get("t"), {}
        if self.formula is None and kind != "e":
            return
        value = (self.texts.get("v") or self.texts.get("t", "")).strip()
        if kind == "e":
            self.findings.substitute(self.row, self.column, Substitute(value[:20] or "#N/A"))
        elif not value and kind not in ("str", "inlineStr"):  # a formula may well give ""
            self.findings.substitute(self.row, self.column, NO_VALUE)
        elif value in ("0", "0.0", ""):
            self.zeros[self.column].append(self.row)
        else:
            self.computed.add(self.column)
        if self.formula is not None:
            self._take_formula(self.texts.get("f", "").strip(), self.formula.get("si"))
        self.formula, self.texts = None, {}

    def _take_formula(self, text: str, share: str | None) -> None:
        if text:
            if self.names or self.tables:
                text = NAME.sub(self._spelled_out, text if "INDIRECT(" in text else STRING.sub("", text))
            if share is None and not may_refer_to(text, self.column):
                return
            self.shared[share] = parsed(text, self.title, self.row, self.column)
            if share is not None:
                self.distinct_shared.add(self.shared[share])
        if text or (share is not None and share in self.shared):
            self.summaries.add(self.row, self.column, self.shared[share])

    def _spelled_out(self, match: re.Match[str]) -> str:
        """Replace a name, or a part of a table, with the cells that it stands for."""
        name, brackets = (match[1] or "").lower(), match[2] or ""
        if name in self.tables:
            return self.tables[name].reference(brackets)
        if brackets and not name:  # the table that the cell is in, or just below
            for table in self.tables.values():
                top, left, bottom, right = table.data
                if top <= self.row <= bottom + 2 and left <= self.column <= right:
                    return table.reference(brackets)
        return "" if brackets else self.names.get(name, match[0])


class Xlsx:
    """An .xlsx workbook."""

    def __init__(self, archive: Archive, name: str) -> None:
        self.archive, self.name = archive, name
        archive.check_entities("xl/sharedStrings.xml", "xl/styles.xml")
        self.book = archive.elements(BOOK, "sheet", "definedName", "calcPr")

    def _all(self, tag: str) -> list[Attributes]:
        return [element for element in self.book if element["<tag>"] == tag]

    def _names(self, position: int) -> dict[str, str]:
        """Return the defined names that hold on the sheet at this position. Its own override the workbook's."""
        return {
            each["name"].lower(): each["<text>"]
            for scope in (None, str(position))
            for each in self._all("definedName")
            if each.get("localSheetId") == scope and not each["name"].startswith("_xlnm")
        }

    def _needs_parsing(self, path: str) -> bool:
        self.archive.check_entities(path)
        needed = False
        for piece in self.archive.runs(path):
            check_size(self.name, max(map(int, ROW.findall(piece)), default=0), 0)
            needed = needed or any(sign in piece for sign in SIGNS)
        return needed

    def examine(self, title: str, position: int) -> SheetFindings:
        """Find the errors, uncalculated formulas and summaries of the sheet with this title."""
        sheets = self._all("sheet")
        index = [sheet["name"] for sheet in sheets].index(title)
        path = {part["Id"]: part["Target"] for part in _related(self.archive, BOOK)}[sheets[index]["id"]]
        findings = SheetFindings(self.name)
        if not self._needs_parsing(path):
            return findings
        sheet = _XlsxHandler(findings, title, self._names(index), _tables(self.archive, path))
        parser = new_parser()
        parser.StartElementHandler, parser.CharacterDataHandler = sheet.start, sheet.text
        for rows in self.archive.runs(path, ROW_END):
            parser.Parse(sheet.worth_parsing(rows))
        parser.Parse(b"", True)
        sheet.finish_cell()
        # A program that cannot calculate saves 0 for each formula, and asks the spreadsheet to do it on opening.
        if any(each.get("fullCalcOnLoad") in ("1", "true") for each in self._all("calcPr")):
            for column in sheet.zeros.keys() - sheet.computed:
                for row in sheet.zeros[column]:
                    findings.substitute(row, column, NO_VALUE)
        sheet.summaries.record(findings)
        return findings

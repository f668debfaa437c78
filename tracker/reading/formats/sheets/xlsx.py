"""The formulas and errors of an .xlsx sheet (ECMA-376, part 1, section 18)."""

import posixpath
import re
from array import array
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from tracker.reading.formats.sheets.archive import Archive, Attributes, local, new_parser
from tracker.reading.formats.sheets.formulas import STRING, Formula, Summaries, may_refer_to, parsed
from tracker.reading.formats.sheets.skimming import ROW_END, Skimmer, reaches
from tracker.reading.formats.sheets.survey import NO_VALUE, Area, Mark, Survey, check_size, column_of, letters

BOOK = "xl/workbook.xml"
ROW = re.compile(rb'row r="(\d+)"')
SIGNS = (b"f>", b"<f ", b'"e"', b"'e'")  # of a formula or an error; a sheet without any needs no parsing
NAME = re.compile(r"(?<![\w.$!'\]])([^\W\d][\w.]*+)?(\[(?:'.|[^][']|\[(?:'.|[^]['])*+\])*+\])?(?![(!])")
DIGITS = "0123456789"


class ExcelTable(NamedTuple):
    data: Area  # without its header and its totals
    columns: list[str]

    def reference(self, brackets: str) -> str:
        """What Pumps[Hours] or Pumps[[#Data],[Hours]] means. Nothing, if it is not a range of the data."""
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
    """The parts that this one refers to, each with its whole path as the target."""
    folder, file = posixpath.split(path)
    return [
        each | {"Target": posixpath.normpath(posixpath.join(folder, each["Target"])).lstrip("/")}
        for each in archive.elements(f"{folder}/_rels/{file}.rels", "Relationship")
    ]


def _tables(archive: Archive, sheet: str) -> dict[str, ExcelTable]:
    tables = {}
    for part in _related(archive, sheet):
        if part["Type"].endswith("/table"):
            table, *columns = archive.elements(part["Target"], "table", "tableColumn")
            corners = table["ref"].split(":")
            (top, left), (bottom, right) = _position(corners[0]), _position(corners[-1])
            top, bottom = (
                top + int(table.get("headerRowCount", 1)),
                bottom - int(table.get("totalsRowCount", 0)),
            )
            titles = [column["name"].lower() for column in columns]
            tables[table["displayName"].lower()] = ExcelTable(Area(top, left, bottom, right), titles)
    return tables


class _Sheet:
    """Follows the parser through the cells."""

    def __init__(
        self, survey: Survey, title: str, names: dict[str, str], tables: dict[str, ExcelTable]
    ) -> None:
        self.survey, self.title, self.names, self.tables = survey, title, names, tables
        self.summaries = Summaries()
        self.zeros: dict[int, array[int]] = defaultdict(lambda: array("i"))  # rows of formulas that give 0
        self.computed: set[int] = set()  # columns in which a formula gives something else
        self.shared: dict[str | None, Formula] = {}
        self.distinct_shared: set[Formula] = set()
        self.skimmer = Skimmer(title, [*names, *tables])
        self.row = self.column = -1
        self.cell: Attributes = {}
        self.formula: Attributes | None = None
        self.texts: dict[str, str] = {}  # of the cell's elements
        self.within = ""
        self.local, self.column_of = cache(local), cache(column_of)

    def worth_parsing(self, rows: bytes) -> bytes:
        """All the rows; or if they can show nothing new just the last, which keeps the parser's place."""
        if (columns := self.skimmer.formula_columns(rows)) is None:
            return rows
        self.finish_cell()
        may_sum = any(reaches(formula, column) for formula in self.distinct_shared for column in columns)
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
        kind, self.cell = self.cell.get("t"), {}
        if self.formula is None and kind != "e":
            return
        value = (self.texts.get("v") or self.texts.get("t", "")).strip()
        if kind == "e":
            self.survey.mark(self.row, self.column, Mark(value[:20] or "#N/A"))
        elif not value and kind not in ("str", "inlineStr"):  # a formula may well give ""
            self.survey.mark(self.row, self.column, NO_VALUE)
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
        """A name, or a part of a table, as the cells that it stands for."""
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
    def __init__(self, archive: Archive, name: str) -> None:
        self.archive, self.name = archive, name
        archive.check_entities("xl/sharedStrings.xml", "xl/styles.xml")
        self.book = archive.elements(BOOK, "sheet", "definedName", "calcPr")

    def _all(self, tag: str) -> list[Attributes]:
        return [element for element in self.book if element["<tag>"] == tag]

    def _names(self, position: int) -> dict[str, str]:
        """Those of the workbook, and then those of this sheet."""
        return {
            each["name"].lower(): each["<text>"]
            for scope in (None, str(position))
            for each in self._all("definedName")
            if each.get("localSheetId") == scope and not each["name"].startswith("_xlnm")
        }

    def _needs_parsing(self, path: str) -> bool:
        self.archive.check_entities(path)
        needed = False
        for piece in self.archive.pieces(path):
            check_size(self.name, max(map(int, ROW.findall(piece)), default=0), 0)
            needed = needed or any(sign in piece for sign in SIGNS)
        return needed

    def survey(self, title: str, position: int) -> Survey:
        sheets = self._all("sheet")
        index = [sheet["name"] for sheet in sheets].index(title)
        path = {part["Id"]: part["Target"] for part in _related(self.archive, BOOK)}[sheets[index]["id"]]
        survey = Survey(self.name)
        if not self._needs_parsing(path):
            return survey
        sheet = _Sheet(survey, title, self._names(index), _tables(self.archive, path))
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
                    survey.mark(row, column, NO_VALUE)
        sheet.summaries.mark(survey)
        return survey

"""The formulas, errors and merged cells of an .ods sheet (OpenDocument 1.3, part 3, section 9)."""

import re
from itertools import product

from tracker import limits
from tracker.reading.formats.sheets import (
    NO_VALUE,
    Archive,
    Area,
    Attributes,
    Locked,
    SheetFindings,
    Substitute,
    Summaries,
    new_parser,
    parsed,
)

CONTENT = "content.xml"
SIGNS = (b":formula", b"-spanned", b'"error"')  # a workbook without any needs no parsing
CELLS = ("table:table-cell", "table:covered-table-cell")
ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
ADDRESS = re.compile(r"\[\$?('(?:[^']|'')*'|[^].']*)\.([$\w]+)(?::(?:'(?:[^']|'')*'|[^].']*)\.([$\w]+))?\]")
WORD = re.compile(r"(?<![\w.$!'])[^\W\d][\w.]*+(?![(!])")


def _as_excel(formula: str) -> str:
    """Rewrite a formula's references in Excel's notation: [.A2:.A9] as A2:A9, and [$Data.A2] as Data!A2."""

    def address(match: re.Match[str]) -> str:
        sheet, first, last = match.groups()
        return (f"{sheet}!" if sheet else "") + first + (f":{last}" if last else "")

    return ADDRESS.sub(address, formula.partition("=")[2])


class _OdsHandler:
    """Receives the XML parser's events, and records what the cells of one sheet hide."""

    def __init__(self, findings: SheetFindings, title: str, names: dict[str, str]) -> None:
        self.findings, self.title, self.names = findings, title, names
        self.summaries = Summaries()
        self.sheets: list[bool] = []  # whether each open table is this one; a chart may hold another
        self.rows = self.columns = range(0)  # several, where equal ones are written once
        self.cell: Attributes = {}
        self.shown: list[str] = []

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "table:table":
            self.sheets.append(attributes.get("table:name") == self.title)
        elif self.sheets != [True]:
            return
        elif tag in CELLS:
            self.columns = _next(self.columns, attributes.get("table:number-columns-repeated", "1"))
            self.cell, self.shown = attributes, []
        elif tag == "table:table-row":
            self.rows = _next(self.rows, attributes.get("table:number-rows-repeated", "1"))
            self.columns = range(0)
        elif tag == "text:p":
            self.shown.append("")

    def text(self, text: str) -> None:
        if self.cell:
            self.shown.append(text)

    def end(self, tag: str) -> None:
        if tag == "table:table":
            self.sheets.pop()
        elif tag in CELLS and self.sheets == [True]:
            self._finish(self.cell)
            self.cell = {}

    def _finish(self, cell: Attributes) -> None:
        row, column = self.rows.start, self.columns.start
        down = cell.get("table:number-rows-spanned", "1")
        across = cell.get("table:number-columns-spanned", "1")
        if (down, across) != ("1", "1"):
            bottom, right = self.rows[-1] + int(down) - 1, self.columns[-1] + int(across) - 1
            self.findings.merges.append(Area(row, column, bottom, right))
        if substitute := self._substitute(cell):
            self.findings.substitute(self.rows[-1], self.columns[-1], substitute)  # first, to check the size
            for place in product(self.rows, self.columns):
                self.findings.substitute(*place, substitute)
        if formula := cell.get("table:formula"):
            text = WORD.sub(lambda word: self.names.get(word[0].lower(), word[0]), _as_excel(formula))
            for each in self.columns[: limits.COLUMNS]:
                self.summaries.add(row, each, parsed(text, self.title, row, each))

    def _substitute(self, cell: Attributes) -> Substitute | None:
        shown = "".join(self.shown).strip() if "table:formula" in cell else ""
        if ERROR.fullmatch(shown):  # its value is given as 0, or as empty text
            return Substitute(shown)
        if cell.get("calcext:value-type") == "error":
            return Substitute("#N/A")
        # A spreadsheet writes a paragraph for each value that it has calculated, even an empty one.
        if "table:formula" in cell and not self.shown and cell.get("office:value", "0") in ("0", "0.0", ""):
            saved = ("office:string-value", "office:date-value", "office:time-value", "office:boolean-value")
            return None if any(key in cell for key in saved) else NO_VALUE
        return None


def _next(latest: range, repeats: str) -> range:
    return range(latest.stop, latest.stop + int(repeats))


class Ods:
    """An .ods workbook. Opening it raises `Locked` if it is encrypted."""

    def __init__(self, archive: Archive, name: str) -> None:
        self.archive, self.name = archive, name
        manifest = "META-INF/manifest.xml"
        if manifest in archive and any(b"encryption-data" in piece for piece in archive.runs(manifest)):
            raise Locked
        archive.check_entities(CONTENT)

    def _holds(self, *signs: bytes) -> bool:
        return any(sign in piece for piece in self.archive.runs(CONTENT) for sign in signs)

    def _names(self) -> dict[str, str]:
        """Return the named ranges, in Excel's notation. They follow the cells in the file, so need their own pass."""
        if not self._holds(b":named-range "):
            return {}
        ranges = self.archive.elements(CONTENT, "named-range")
        return {each["name"].lower(): _as_excel(f"=[{each['cell-range-address']}]") for each in ranges}

    def examine(self, title: str, position: int) -> SheetFindings:
        """Find the errors, uncalculated formulas, summaries and merged cells of the sheet with this title."""
        findings = SheetFindings(self.name)
        if self._holds(*SIGNS):
            sheet, parser = _OdsHandler(findings, title, self._names()), new_parser()
            parser.StartElementHandler, parser.EndElementHandler = sheet.start, sheet.end
            parser.CharacterDataHandler = sheet.text
            self.archive.feed(CONTENT, parser)
            sheet.summaries.record(findings)
        return findings

"""The formulas and errors of an .xls sheet. Sections are those of Microsoft's [MS-XLS]."""

import io
import struct
from collections.abc import Iterator

import olefile

from tracker.reading.formats.sheets import (
    NO_VALUE,
    CellFormula,
    Damaged,
    Locked,
    RangeEnd,
    Reference,
    SheetFindings,
    Substitute,
    Summaries,
)

# Records, 2.3.
FORMULA, END, EXTERNAL_SHEETS, NAME, PASSWORD, SHEET = 0x06, 0x0A, 0x17, 0x18, 0x2F, 0x85
BOOLEAN_OR_ERROR, ARRAY, SHARED, BEGIN = 0x205, 0x221, 0x4BC, 0x809
EXCEL_97 = b"\x00\x06"  # earlier versions spell their formulas otherwise
ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
IS_ERROR, IS_EMPTY = 2, 3  # of a formula's value, 2.5.133

# The tokens of a formula, 2.5.198.25, and the bytes that follow each. Operators have none.
ELSEWHERE, STRING, ATTRIBUTE, NAMED = 0x01, 0x17, 0x19, 0x23
CELL, RANGE, SHARED_CELL, SHARED_RANGE, SHEET_CELL, SHEET_RANGE = 0x24, 0x25, 0x2C, 0x2D, 0x3A, 0x3B
REFERENCES = {CELL: 4, RANGE: 8, SHARED_CELL: 4, SHARED_RANGE: 8, SHEET_CELL: 6, SHEET_RANGE: 10}
SIZES = REFERENCES | {
    token: size
    for size, tokens in {
        1: (0x1C, 0x1D),
        2: (0x1E, 0x21, 0x29),
        3: (ATTRIBUTE, 0x22),
        4: (ELSEWHERE, 0x02, NAMED, 0x2A),
        5: (0x18,),
        6: (0x26, 0x27, 0x28, 0x39, 0x3C),
        7: (0x20,),
        8: (0x1F, 0x2B),
        10: (0x3D,),
    }.items()
    for token in tokens
}
CHOOSE = 0x04  # an attribute that is followed by a table of jumps


def _tokens(code: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(code):
        token = code[at] if code[at] < 0x20 else code[at] & 0x1F | 0x20  # the top bits give only its class
        size = SIZES.get(token, 0)
        if token == STRING:
            size = 2 + code[at + 1] * (2 if code[at + 2] & 1 else 1)
        elif token == ATTRIBUTE and code[at + 1] & CHOOSE:
            size += 2 * (_number(code, at + 2) + 1)
        yield token, code[at + 1 : at + 1 + size]
        at += 1 + size


def _number(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2], "little")


def _code(record: bytes, at: int) -> bytes:
    """Return the tokens of a formula, whose length is stored at `at`, just before them."""
    return record[at + 2 : at + 2 + _number(record, at)]


def _end(number: int, moves: int, origin: int, own: int, size: int) -> RangeEnd:
    """Return a row or a column of a reference. One that moves counts from `origin`, and wraps around the sheet."""
    return RangeEnd((own + number - origin) % size - own, True) if moves else RangeEnd(number, False)


def _reference(data: bytes, origin: tuple[int, int], row: int, column: int) -> Reference:
    """Read a reference, which has one or two rows and then as many columns, each with flags for what moves."""
    numbers = struct.unpack(f"<{len(data) // 2}H", data)
    rows, columns = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
    down = [_end(rows[at], flags & 0x8000, origin[0], row, 2**16) for at, flags in enumerate(columns)]
    across = [_end(flags & 0xFF, flags & 0x4000, origin[1], column, 2**8) for flags in columns]
    return Reference(down[0], across[0], down[-1], across[-1], is_range=len(rows) == 2)


class Xls:
    """An .xls workbook. Opening it raises `Locked` if it has a password."""

    def __init__(self, content: bytes, name: str) -> None:
        self.name = name
        with olefile.OleFileIO(io.BytesIO(content)) as container:
            if container.exists("EncryptedPackage"):  # an .xlsx workbook with a password is kept in one too
                raise Locked
            title = "Workbook" if container.exists("Workbook") else "Book"
            self.stream: bytes = container.openstream(title).read()
        self.modern = self.stream[4:6] == EXCEL_97
        self.starts: list[int] = []  # of each sheet in the stream
        self.worksheets: list[int] = []  # their positions, among charts and macros
        self.names: list[bytes] = []  # the tokens of each
        self.external: list[int] = []  # the position of each sheet that formulas name
        for kind, record in self._records(0):
            if kind == PASSWORD:
                raise Locked
            if kind == SHEET:
                if record[5] == 0:
                    self.worksheets.append(len(self.starts))
                self.starts.append(int.from_bytes(record[:4], "little"))
            elif kind == NAME and self.modern:
                at = 15 + record[3] * (2 if record[14] & 1 else 1)
                self.names.append(record[at : at + _number(record, 4)])
            elif kind == EXTERNAL_SHEETS and self.modern:
                self.external = [_number(record, at) for at in range(4, len(record), 6)]

    def _records(self, at: int) -> Iterator[tuple[int, bytes]]:
        """Iterate over the kind and data of each record of the part that begins at `at`, leaving out its charts."""
        depth = 0
        while at + 4 <= len(self.stream):
            kind, size = struct.unpack_from("<HH", self.stream, at)
            if kind == BEGIN:
                depth += 1
            elif kind == END:
                depth -= 1
            if depth == 0:
                return
            if depth == 1:
                yield kind, self.stream[at + 4 : at + 4 + size]
            at += 4 + size
        raise Damaged("The records end too soon.")

    def _spelled_out(self, code: bytes) -> Iterator[tuple[int, bytes]]:
        for token, data in _tokens(code):
            if token == NAMED and 0 < _number(data, 0) <= len(self.names):
                yield from _tokens(self.names[_number(data, 0) - 1])
            else:
                yield token, data

    def _formula(self, code: bytes, sheet: int, row: int, column: int) -> CellFormula:
        rest, references = bytearray(), []
        for token, data in self._spelled_out(code):
            if token not in REFERENCES:
                rest += bytes([token]) + data
            elif token not in (SHEET_CELL, SHEET_RANGE):
                origin = (0, 0) if token in (SHARED_CELL, SHARED_RANGE) else (row, column)
                references.append(_reference(data, origin, row, column))
            elif self.external[_number(data, 0) :][:1] == [sheet]:
                references.append(_reference(data[2:], (row, column), row, column))
        return CellFormula(bytes(rest), tuple(references))

    def _mark_summaries(self, findings: SheetFindings, sheet: int) -> None:
        # A formula that several cells share follows the first of them, and each points to that cell.
        shared: dict[bytes, bytes] = {}
        latest = b""
        for kind, record in self._records(self.starts[sheet]):
            if kind == FORMULA:
                latest = record[:4]
            elif kind in (SHARED, ARRAY):
                shared[latest] = _code(record, 8 if kind == SHARED else 12)
        summaries = Summaries()
        for kind, record in self._records(self.starts[sheet]):
            if kind == FORMULA:
                row, column, code = _number(record, 0), _number(record, 2), _code(record, 20)
                if code[:1] == bytes([ELSEWHERE]):
                    code = shared.get(code[1:5], b"")
                summaries.add(row, column, self._formula(code, sheet, row, column))
        summaries.record(findings)

    def examine(self, title: str, position: int) -> SheetFindings:
        """Find the errors, uncalculated formulas and summaries of the worksheet at this position."""
        findings, sheet = SheetFindings(self.name), self.worksheets[position]
        empty, formulas = [], 0
        for kind, record in self._records(self.starts[sheet]):
            place = _number(record, 0), _number(record, 2)
            if kind == BOOLEAN_OR_ERROR and record[7]:
                findings.substitute(*place, Substitute(ERRORS.get(record[6], "#N/A")))
            elif kind == FORMULA:
                formulas += 1
                value = record[6] if record[12:14] == b"\xff\xff" else None
                if value == IS_ERROR:
                    findings.substitute(*place, Substitute(ERRORS.get(record[8], "#N/A")))
                elif value == IS_EMPTY:
                    empty.append(place)
        if len(empty) == formulas:  # as a program that cannot calculate saves them
            for place in empty:
                findings.substitute(*place, NO_VALUE)
        if formulas and self.modern:
            self._mark_summaries(findings, sheet)
        return findings

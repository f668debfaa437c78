"""Delimited or typed text, split into rows."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import chain

import numpy as np

from tracker import limits
from tracker.errors import InputError
from tracker.reading.ambiguity import Question
from tracker.reading.formats import aligned, preambles
from tracker.reading.formats.decoding import Text, decode_data
from tracker.reading.formats.raw_rows import TOP, RawRows, too_many_cells, too_many_rows
from tracker.reading.formats.separators import separator_of
from tracker.reading.formats.tabulation import to_table
from tracker.reading.notation.cells import is_number
from tracker.reading.options import Reading
from tracker.reading.packed import BATCH, END, Packer, Places, Row, Rows
from tracker.reading.table import Table

DECLARED = re.compile(r'"?sep=([,;\t|])"?[,;\t]*', re.IGNORECASE)  # Excel's own first line
Numbered = Iterator[tuple[int, Row | list[str]]]  # each row with the line on which it starts


def _blocks(text: Text, span: slice) -> Iterator[str]:
    """Those of the text, with every line outside the span made empty, so that the others keep their numbers."""
    before = 0
    for block in text.blocks():
        if span != slice(0, None):
            lines = enumerate(block.split("\n"), before)
            block = "\n".join(line * (span.start <= at < (span.stop or at + 1)) for at, line in lines)
            before += block.count("\n") + 1
        yield block


def _first_lines(blocks: Iterable[str], most: int) -> list[str]:
    lines: list[str] = []
    for block in blocks:
        lines += [line[:20_000] for line in block.split("\n", most)[: most - len(lines)]]
        if len(lines) == most or sum(map(len, lines)) > 500_000:
            break
    return lines


def _check_lines(text: Text, name: str) -> None:
    lines = length = 0
    for piece in text.pieces():
        first, end, _ = piece.partition("\n")
        if length + len(first) > limits.LINE_CHARACTERS:
            raise InputError(
                f"{name}, line {lines + 1}: more than {limits.LINE_CHARACTERS:,} characters. "
                "Put each unit on a line of its own."
            )
        length = len(piece.rpartition("\n")[2]) if end else length + len(piece)
        if (lines := lines + piece.count("\n")) > limits.ROWS + TOP:
            raise too_many_rows(name)


def _check_cells(cells: int, name: str) -> None:
    if cells > limits.CELLS + TOP * limits.COLUMNS:  # titles and the header do not count
        raise too_many_cells(name)


def _least_cells(text: Text, separator: str) -> int:
    """A count that takes no splitting. It stops at a quote, which may hide separators."""
    cells = 0
    for piece in text.pieces():
        if '"' in piece:
            break
        cells += piece.count(separator) + piece.count("\n")
    return cells


def _spaced(blocks: Iterable[str]) -> Numbered:
    lines = chain.from_iterable(block.split("\n") for block in blocks)
    return enumerate(map(aligned.at_spaces, lines), 1)


def _delimited(blocks: Iterable[str], separator: str | None, name: str) -> Numbered:
    delimiter = separator or END
    padding = re.compile(rf'(?<=[^"{delimiter}\n ])" +(?=[{delimiter}\n])')  # after a closing quote

    def lines(block: str) -> list[str]:
        if '" ' in block:
            block = padding.sub('"', block + "\n")[:-1]
        return [line + "\n" for line in block.split("\n")]

    source = chain.from_iterable(map(lines, blocks))
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _hides_rows(row, delimiter):
                raise InputError(f"{name}, line {line}: a quote opens here and takes in the next rows.")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Check the quotes on this line.") from None


def _hides_rows(row: list[str], delimiter: str) -> bool:
    """Two stray quotes, such as ditto marks, would hide every row between them in one cell."""
    inner = (part.split(delimiter) for cell in row for part in cell.split("\n")[1:])
    return any(len(cells) >= len(row) and any(map(is_number, cells)) for cells in inner)


def _packed(rows: Numbered, heading: Mapping[int, Row], name: str) -> tuple[Rows, Places]:
    """With the rows of `heading`, by their place from 0, in place of those that were split there."""
    packer, lines, widths = Packer(), array("i"), array("i")
    batch: list[str] = []
    for line, row in rows:
        cells = heading.get(line - 1, row)
        lines.append(line)
        widths.append(len(cells))
        batch += cells
        if len(batch) >= BATCH:
            _check_cells(len(packer) + len(batch), name)
            packer.add(batch)
            batch = []
    packer.add(batch)
    sizes = np.asarray(widths)
    return Rows(packer.cells(), sizes.cumsum(dtype=np.int32) - sizes, sizes), np.asarray(lines)


def _split(text: Text, top: list[str], name: str, reading: Reading, covariates: Set[str]) -> RawRows:
    heading, blocks = preambles.arff_heading(top), _blocks(text, reading.span)
    separator: str | None
    if heading:
        separator = ","
    elif declared := DECLARED.fullmatch(top[0] if top else ""):
        separator, heading = declared[1], {0: ()}
    elif aligned.printed_header(top) is not None:
        separator = " "
    else:
        separator = separator_of(top, name, reading, covariates)
    lined_up, notes = separator == " " or (separator == "\t" and aligned.tabs_only_align(top)), []
    if separator == " ":
        rows, heading = _spaced(blocks), aligned.spaced_heading(top)
    elif lined_up:
        rows = _delimited((re.sub(r"\t[\t ]+", "\t", block) for block in blocks), separator, name)
        notes.append("runs of tabs only align the columns")
    else:
        _check_cells(_least_cells(text, separator or END), name)
        rows = _delimited(blocks, separator, name)
        heading |= aligned.heading_above_tabs(top) if separator == "\t" else {}
    return RawRows(name, *_packed(rows, heading, name), separator, notes=notes, aligned=lined_up)


def parse(content: bytes, name: str, reading: Reading, covariates: Set[str]) -> Table:
    """`covariates` are the titles, in lower case, of columns that are known to be wanted."""
    text, notes = decode_data(content, name, reading.encoding)
    _check_lines(text, name)
    top = _first_lines(_blocks(text, reading.span), reading.span.start + 10 * TOP)
    try:
        raw = _split(text, top, name, reading, covariates)
        raw.notes[:0] = notes
        return to_table(raw, reading)
    except InputError as error:
        if reading.lines is not None or not (choices := preambles.choices(top)):
            raise
        raise Question(str(error), [*choices, *getattr(error, "choices", ())]) from None

"""A column's cells as numbers, under the decimal mark that the column shows."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.reading.cells import SPELLINGS, Stored, Unusable, shown, tidy, value
from tracker.reading.table import Table

NOT_PLAIN = {"point": re.compile(r"[^0-9.eE+\- \n]"), "comma": re.compile(r"[^0-9,eE+\- \n]")}


def _bare(cell: str) -> str:
    return tidy(cell).removesuffix("+").rstrip()


def decimal_mark(table: Table, titles: Sequence[str]) -> str:
    """The mark of the first cell that can be read only one way; the other cells must then agree."""
    if table.decimal:
        return table.decimal
    table = table.whole or table
    doubts = []
    hundreds = False
    for title in titles:
        if not isinstance(cells := table.columns[title], list):
            continue
        if len(titles) == 1 and not re.search("[.,]", "".join(cells)):
            break
        for row, cell in enumerate(cells):
            if "," not in cell and "." not in cell:
                hundreds = hundreds or len(cell.strip()) == 3
            elif not isinstance(cell, Stored):
                fits = [mark for mark, spelling in SPELLINGS.items() if spelling.fullmatch(_bare(cell))]
                if len(fits) == 1:
                    return fits[0]
                if fits:
                    doubts.append((row, title, _bare(cell)))
    # 9.172 is taken at face value, unless semicolons or neighbours such as 950 hint at thousands.
    points_too = table.separator == ";" or (hundreds and table.separator != ",")
    for row, title, cell in doubts:
        if "," in cell or points_too:
            table.refuse(
                row,
                f"{title} is {shown(cell)}, which is {value(cell, 'point'):g} with --decimal point and "
                f"{value(cell, 'comma'):g} with --decimal comma. Give one of them.",
            )
    return "point"


def _plain(cells: list[str], decimal: str) -> Floats | None:
    """The values, if Python can read them without a look at each cell. It would also take 1_000."""
    if NOT_PLAIN[decimal].search("\n".join(cells)):
        return None
    with suppress(ValueError):
        spelled = cells if decimal == "point" else [cell.replace(",", ".") for cell in cells]
        return np.array([float(cell) if cell else np.nan for cell in spelled])
    return None


def marked_numbers(table: Table, title: str, beside: Sequence[str] = ()) -> tuple[Floats, Mask]:
    """The values, NaN where blank, and which of them end in +. Columns `beside` share the decimal mark."""
    cells = table.columns[title]
    plus = np.zeros(len(cells), dtype=bool)
    if not isinstance(cells, list):
        if cells.dtype.kind == "b":
            table.refuse(0, f"{title} is {cells[0]}, which is not a number.")
        return cells.astype(float), plus
    kinds = set(map(type, cells))
    if Unusable in kinds:
        for row, cell in enumerate(cells):
            if isinstance(cell, Unusable):
                table.refuse(row, f"{title} {cell.reason}")
    decimal = decimal_mark(table, [title, *beside])
    values = None if Stored in kinds and decimal == "comma" else _plain(cells, decimal)
    if values is None:
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            text = tidy(cell)
            if text.endswith("+") and text[:-1].rstrip()[-1:].isdigit():
                text, plus[row] = text[:-1].rstrip(), True
            found = float(cell) if isinstance(cell, Stored) else value(text, decimal)
            if found is None:
                table.refuse(row, f"{title} is {shown(cell.strip())}, {_why_not(text, decimal)}")
            values[row] = found
        group = "," if decimal == "point" else "."
        if any(group in cell and not isinstance(cell, Stored) and cell.strip() != "." for cell in cells):
            table.note(f"{group!r} separates thousands")
    if decimal == "comma":
        table.note("decimal commas")
    return values, plus


def _why_not(text: str, decimal: str) -> str:
    if re.match(r"\d{1,4}([-/.])\d\d?\1\d{2,4}\b|\d+:\d\d", text):
        return "a date or a clock time, which is not a number. Give the time in service, such as hours."
    if any(spelling.fullmatch(text) for spelling in SPELLINGS.values()):
        return f"which is not a number with a decimal {decimal}. Use one mark throughout; --decimal names it."
    return "which is not a number. Correct it, or remove the row."


def numbers(table: Table, title: str, beside: Sequence[str] = ()) -> Floats:
    values, plus = marked_numbers(table, title, beside)
    table.require(~plus, f"{title} ends in +, which marks censoring only in a single column of times.")
    return values

"""A column's cells as numbers, under the decimal mark that the column shows."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tracker.arrays import Floats
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.notation.cells import SPELLINGS, Marked, Stored, Unusable, marked, shown, tidy, value
from tracker.reading.table import Table

NOT_PLAIN = {"point": re.compile(r"[^0-9.eE+\- \n]"), "comma": re.compile(r"[^0-9,eE+\- \n]")}


def _bare(cell: str) -> str:
    """A number in the cell, without the marks of censoring."""
    text = tidy(cell)
    unmarked = text[:1].isdigit() and text[-1].isdigit() and "-" not in text
    ends = None if unmarked else marked(text)
    return max(filter(None, ends), key=len) if ends else text


def decimal_mark(table: Table, titles: Sequence[str]) -> str:
    """The mark of the first cell that can be read only one way; the other cells must then agree."""
    if table.decimal:
        return table.decimal
    table = table.whole or table
    if not any(map(table.may_hold_text, titles)):
        return "point"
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
            choices = [Choice(f"{cell} is {value(cell, mark):.15g}", {"decimal": mark}) for mark in SPELLINGS]
            problem = f"{title} is {shown(cell)}, and no other cell shows which is the decimal mark."
            raise Question(table.at_row(row, problem), choices[:: -1 if table.separator == ";" else 1])
    return "point"


def _plain(cells: list[str], decimal: str) -> Floats | None:
    """The values, if Python can read them without a look at each cell. It would also take 1_000."""
    if NOT_PLAIN[decimal].search("\n".join(cells)):
        return None
    with suppress(ValueError):
        spelled = cells if decimal == "point" else [cell.replace(",", ".") for cell in cells]
        return np.array([float(cell) if cell else np.nan for cell in spelled])
    return None


def _ends(cell: str, decimal: str) -> tuple[float | None, float | None]:
    if isinstance(cell, Stored):
        return float(cell), float(cell)
    if (found := value(text := tidy(cell), decimal)) is not None:
        return found, found
    lower, upper = marked(text) or Marked(text, text)
    return (
        -np.inf if lower is None else value(lower, decimal),
        np.inf if upper is None else value(upper, decimal),
    )


def intervals(table: Table, title: str, beside: Sequence[str] = ()) -> tuple[Floats, Floats]:
    """Each cell's two ends: equal for a plain number, NaN if blank. Columns `beside` share the decimal mark."""
    cells = table.columns[title]
    if not isinstance(cells, list):
        if cells.dtype.kind == "b":
            table.refuse(0, f"{title} is {cells[0]}, which is not a number.")
        numbers = cells.astype(float)
        return numbers, numbers
    kinds = set(map(type, cells))
    if Unusable in kinds:
        for row, cell in enumerate(cells):
            if isinstance(cell, Unusable):
                table.refuse(row, f"{title} {cell.reason}")
    decimal = decimal_mark(table, [title, *beside])
    if decimal == "comma":
        table.note("decimal commas")
    if (values := None if Stored in kinds and decimal == "comma" else _plain(cells, decimal)) is not None:
        return values, values
    lower, upper = np.empty((2, len(cells)))
    for row, cell in enumerate(cells):
        low, high = _ends(cell, decimal)
        if low is None or high is None or low > high:
            table.refuse(row, f"{title} is {shown(cell.strip())}, {_why_not(tidy(cell), decimal)}")
        lower[row], upper[row] = low, high
    group = "," if decimal == "point" else "."
    if any(
        group in _bare(cell).strip(".") for cell in cells if group in cell and not isinstance(cell, Stored)
    ):
        table.note(f"{group!r} separates thousands")
    return lower, upper


def _why_not(text: str, decimal: str) -> str:
    if re.match(r"\d{1,4}([-/.])\d\d?\1\d{2,4}\b|\d+:\d\d", text):
        return "a date or a clock time, which is not a number. Give the time in service, such as hours."
    if any(spelling.fullmatch(text) for spelling in SPELLINGS.values()):
        return f"which is not a number with a decimal {decimal}. Use one mark throughout; --decimal names it."
    return "which is not a number. Correct it, or remove the row."


def numbers(table: Table, title: str, beside: Sequence[str] = ()) -> Floats:
    lower, upper = intervals(table, title, beside)
    table.require(
        ~(lower < upper), f"{title} has a mark of censoring, which only a single column of times can have."
    )
    return lower

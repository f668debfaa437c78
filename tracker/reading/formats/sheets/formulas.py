"""Which formulas sum up their own column, judged by the cells that they refer to and not by their functions."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from tracker.reading.formats.sheets.survey import SUMS_UP, Area, Survey, column_of, letters

LAST = 2**20  # beyond any row or column
SHEET = r"(?:'(?P<quoted>(?:[^']|'')+)'|(?P<sheet>(?:\[\d+\])?[\w.]+))!"
CELL = r"\$?[A-Z]{1,3}\$?\d+"
SPAN = rf"{CELL}(?::{CELL})?|\$?[A-Z]{{1,3}}:\$?[A-Z]{{1,3}}|\$?\d+:\$?\d+"
REFERENCE = re.compile(rf"(?<![\w.$])(?:{SHEET})?(?P<span>{SPAN})(?![\w.(\[])", re.IGNORECASE)
CORNER = re.compile(r"(?:(\$?)([A-Za-z]+))?(?:(\$?)(\d+))?")
STRING = re.compile(r'"[^"]*"')


class Edge(NamedTuple):
    """A row or a column. One that moves when the formula is filled down or across counts from its cell."""

    number: int
    moves: bool

    def seen_from(self, own: int) -> int:
        return self.number + own if self.moves else self.number


class Reference(NamedTuple):
    top: Edge
    left: Edge
    bottom: Edge
    right: Edge
    is_range: bool

    def seen_from(self, row: int, column: int) -> Area:
        top, bottom = sorted((self.top.seen_from(row), self.bottom.seen_from(row)))
        left, right = sorted((self.left.seen_from(column), self.right.seen_from(column)))
        return Area(top, left, bottom, right)


class Formula(NamedTuple):
    """Equal for all the cells that one formula was filled into."""

    rest: str | bytes  # all but the references
    references: tuple[Reference, ...]  # to its own sheet


@lru_cache(maxsize=4096)
def _column_edge(fixed: str, letters: str, own: int) -> Edge:
    return Edge(column_of(letters) - (0 if fixed else own), not fixed)


def _corner(text: str, row: int, column: int, unstated: int) -> tuple[Edge, Edge]:
    fixed_column, letters, fixed_row, digits = CORNER.findall(text)[0]
    whole = Edge(unstated, False)
    return (
        Edge(int(digits) - 1 - (0 if fixed_row else row), not fixed_row) if digits else whole,
        _column_edge(fixed_column, letters, column) if letters else whole,
    )


@lru_cache(maxsize=4096)
def _mention(column: int) -> re.Pattern[str]:
    return re.compile(rf":|{letters(column)}\$?\d", re.IGNORECASE)


def may_refer_to(text: str, column: int) -> bool:
    """A quick look, which spares most formulas their parsing."""
    return bool(_mention(column).search(text))


def parsed(text: str, sheet: str, row: int, column: int) -> Formula:
    """A formula in Excel's notation, from the cell that holds it."""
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

    return Formula(REFERENCE.sub(take, text), tuple(references))


class Summaries:
    """Takes a sheet's formulas row by row.

    One that takes in several cells of its own column is a summary, and so is one that builds on a summary. But
    where its neighbour is the same formula over other cells, it was filled down the data, as a running total is.
    """

    def __init__(self) -> None:
        self._rows: dict[int, set[int]] = defaultdict(set)
        self._latest: dict[int, tuple[int, Formula, list[tuple[int, int]]]] = {}

    def add(self, row: int, column: int, formula: Formula) -> None:
        own = list(_in_own_column(formula, row, column))
        if not own:
            return
        found, spans = self._rows[column], [(area.top, area.bottom) for area, _ in own]
        latest, self._latest[column] = self._latest.get(column), (row, formula, spans)
        if latest and latest[:2] == (row - 1, formula) and latest[2] != spans:
            found.discard(row - 1)
        elif len(set(spans)) > 1 or any(is_range or area.top in found for area, is_range in own):
            found.add(row)

    def mark(self, survey: Survey) -> None:
        for column, rows in self._rows.items():
            for row in rows:
                survey.mark(row, column, SUMS_UP)


def _in_own_column(formula: Formula, row: int, column: int) -> Iterator[tuple[Area, bool]]:
    for reference in formula.references:
        area = reference.seen_from(row, column)
        along_the_row = area.top == area.bottom == row and area.left < area.right
        if area.left <= column <= area.right and not along_the_row:
            yield area, reference.is_range

"""Sorting, paging and downloading any table on a page, by its address alone and with no script.

A page's tables are numbered as they are rendered. `?table=2&order=-3&page=4` shows the fourth page of the second
table, in falling order of its third column, and `?table=2&csv=yes` answers with that whole table as a file.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile, zip_longest
from urllib.parse import urlencode

from tracker import limits
from tracker.documents.formats import table_as_csv
from tracker.documents.renderers import cell_text
from tracker.documents.tree import (
    Block,
    Caution,
    Document,
    Facts,
    Heading,
    Hyperlink,
    Paragraph,
    Table,
    TableControls,
)
from tracker.documents.words import NONE

PAGE = 50  # rows
LAST_PAGE = 40_000_000
KEYS = ("table", "order", "page", "csv")  # in an address
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")
# A hyphen after a letter or a digit, as in "lot-2", is no minus sign.
_NUMBER_IN_TEXT = re.compile(r"((?:(?<![\w.])-)?\d+(?:\.\d+)?(?:e[-+]?\d+\b)?)")


class Download(Exception):
    """Ends the rendering of a page, at the table that was asked for as a file. `content` is that file."""

    def __init__(self, content: str) -> None:
        self.content = content


def _words(text: str | Paragraph) -> str:
    """Return a text up to its first link."""
    parts = [text] if isinstance(text, str) else text.parts
    return "".join(map(str, takewhile(lambda part: isinstance(part, str), parts))).strip()


def gist(blocks: Iterable[Block]) -> str:
    """Return the cautions among these blocks in short, for a file, which travels without its page."""
    found = (each for each in blocks if isinstance(each, Caution) and each.level != "good")
    return " ".join(each.label or _words(each.text) for each in found)


def _said_of(blocks: Document, place: int) -> str:
    """Return what a document says around the table in this place, from its heading to the next table or heading."""
    first = max((at for at in range(place) if isinstance(blocks[at], Heading | Table)), default=0)
    after = takewhile(lambda block: not isinstance(block, Heading | Table), blocks[place + 1 :])
    said = []
    for block in [*blocks[first:place], *after]:
        if isinstance(block, Heading):
            said.append(f"{block.text}.")
        elif isinstance(block, Facts):
            said += [f"{label}: {_words(fact)}" for label, fact in block.pairs]
        elif isinstance(block, Paragraph):
            said.append(_words(block))
    return " ".join(said)


def _in_order(text: str, holds: str) -> tuple[float, list[tuple[str, float]]]:
    """Return a key by which figures sort as numbers, and "Fit 9" comes before "Fit 10"."""
    number = _NUMBER.search(text) if holds == "numbers" else None
    pieces = _NUMBER_IN_TEXT.split(text.lower())  # words and numbers in turn
    value = float(number[0].replace(",", "")) if number else math.inf
    return value, list(zip(pieces[::2], map(float, [*pieces[1::2], 0]), strict=True))


def _sorted(table: Table, order: int) -> Table:
    """Sort by the column of this number, from 1, and downward if it is negative. Empty cells come last either way."""
    texts = [cell_text(row[abs(order) - 1]).strip() for row in table.rows]
    holds = table.columns[abs(order) - 1].holds
    places = sorted(range(len(texts)), key=lambda place: _in_order(texts[place], holds), reverse=order < 0)
    places.sort(key=lambda place: texts[place] in ("", NONE))
    pairs = list(zip_longest(table.rows, table.emphasis))
    return replace(
        table, rows=[pairs[place][0] for place in places], emphasis=[pairs[place][1] for place in places]
    )


class Tables:
    """The tables of one page, arranged as its address asks. `query` has the parameters of that address."""

    def __init__(self, query: Sequence[tuple[str, str]] = ()) -> None:
        self.query, self._count = list(query), 0
        self.chosen, self.page = self._whole("table", 1, 1), self._whole("page", 1, 1)
        self.order = self._whole("order", 0, -LAST_PAGE)
        self.is_download = bool(dict(query).get("csv"))
        self._above: Document = []  # all that has been rendered so far
        # Whether only the rows up to this page were read, so that their total is not known.
        self.is_cut = False

    def _whole(self, key: str, default: int, least: int) -> int:
        text = dict(self.query).get(key, "").strip() or str(default)
        given = int(text) if re.fullmatch(r"-?[0-9]{1,9}", text) else text
        return limits.whole(key.capitalize(), given, least, LAST_PAGE)

    def address(self, **changed: object) -> str:
        """Return this page's address with these parameters, and with none of the others that arrange a table."""
        kept = [(key, value) for key, value in self.query if key not in (*KEYS, *changed) and value]
        return "?" + urlencode([*kept, *((key, value) for key, value in changed.items() if value)])

    def _paging(self, number: int, order: int, page: int, count: int) -> list[str | Hyperlink]:
        if count <= PAGE and page == 1:
            return []
        first, last = (page - 1) * PAGE + 1, min(page * PAGE, count)
        total = "" if self.is_cut and count > last else f" of {count:,}"
        said: list[str | Hyperlink] = [
            f"Rows {first:,} to {last:,}{total}" if first <= last else "No more rows"
        ]
        for text, to in (("Previous", page - 1), ("Next", page + 1)):
            if to >= 1 and (to - 1) * PAGE < count:
                said.append(
                    Hyperlink(text, f"{self.address(table=number, order=order, page=to)}#table-{number}")
                )
        return said

    def arranged(self, blocks: Document) -> Document:
        """Return the page's next blocks as they are to be shown. Each table gets its links, unless it has its own."""
        self._above += blocks
        return [
            self._with_links(block, partial(_said_of, blocks, place))
            if isinstance(block, Table) and not block.controls
            else block
            for place, block in enumerate(blocks)
        ]

    def _with_links(self, table: Table, notes: Callable[[], str]) -> Table:
        self._count = number = self._count + 1
        order, page = (self.order, self.page) if number == self.chosen else (0, 1)
        if 0 < abs(order) <= len(table.columns):
            table = _sorted(table, order)
        if self.is_download and number == self.chosen:
            titles = [column.title.strip() for column in table.columns]
            rows = [list(map(cell_text, row)) for row in table.rows]
            raise Download(table_as_csv(titles, rows, gist(self._above), notes()))
        orders = [
            f"{self.address(table=number, order=-place if order == place else place)}#table-{number}"
            for place in range(1, len(table.columns) + 1)
        ]
        download = Hyperlink("Download as CSV", self.address(table=number, order=order, csv="yes"))
        footer = [*self._paging(number, order, page, len(table.rows)), download]
        shown = slice((page - 1) * PAGE, page * PAGE)
        controls = TableControls(f"table-{number}", orders, order, footer)
        return replace(table, rows=table.rows[shown], emphasis=table.emphasis[shown], controls=controls)

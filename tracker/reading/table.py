"""A user's data as named columns of cells, each of which can say where it came from.

A file's cells are packed into one run of bytes, since a Python string for each would take ten times the room.
A `DataTable` unpacks a column only when that column is read.
"""

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NoReturn, Self, overload

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Ints, Mask
from tracker.errors import InputError
from tracker.reading.cells import ABSENT, DATE, StoredNumber, Unusable

Row = tuple[str, ...]
ColumnCells = list[str] | NDArray[Any]  # an array holds numbers or booleans
Places = NDArray[np.integer[Any]]
END = "\0"  # ends each packed cell, and occurs in no text
TEXT, NUMBER, DAY, HOURS, REPLACED = range(5)  # the kinds of a workbook's cells
BATCH = 2**16  # cells handled at once
SHORT, FEW_CELLS = 64, 40  # bytes and cells; longer or fewer cells are quicker to cut out one at a time


class Packer:
    """Collects a file's cells, in their order, into one run of bytes."""

    def __init__(self) -> None:
        self.content, self.filled, self.bounds = bytearray(), bytearray(), array("I", [0])

    def __len__(self) -> int:
        return len(self.filled)

    def add(self, cells: Sequence[str]) -> None:
        """Append these cells."""
        encoded = END.join([*cells, ""]).encode(errors="replace")
        ends = np.flatnonzero(np.frombuffer(encoded, np.uint8) == 0) + len(self.content) + 1
        self.bounds.frombytes(ends.astype(np.uintc).tobytes())
        self.content += encoded
        self.filled.extend(map(bool, map(str.strip, cells)))

    def cells(self, kinds: Places | None = None) -> "Cells":
        """Return all the cells. `kinds` says, for a workbook, which are text, numbers and dates."""
        bounds, filled = np.frombuffer(self.bounds, np.uintc), np.frombuffer(self.filled, bool)
        return Cells(self.content, bounds, filled, kinds)


@dataclass
class Cells:
    """The packed cells of a file. A cell's place is its position when the cells are counted along the rows."""

    content: bytearray
    bounds: Places
    filled: Mask  # which cells hold more than spaces
    kinds: Places | None  # None if all are text
    replacements: list[str] = field(default_factory=list)  # for the kinds from REPLACED on

    def copy(self) -> Self:
        """Return a copy in which cells can be replaced without changing the original."""
        kinds = None if self.kinds is None else self.kinds.copy()
        return replace(self, filled=self.filled.copy(), kinds=kinds, replacements=list(self.replacements))

    def put(self, places: Places, cell: str) -> None:
        """Replace the cells at these places with `cell`."""
        if self.kinds is None:
            self.kinds = np.full(len(self.filled), TEXT, np.uint8)
        self.kinds[places], self.filled[places] = REPLACED + len(self.replacements), bool(cell)
        self.replacements.append(cell)

    def at(self, places: Places) -> list[str]:
        """Unpack the cells at these places."""
        cells: list[str] = []
        for start in range(0, len(places), BATCH):
            batch = places[start : start + BATCH]
            texts = self._texts(batch)
            if self.kinds is None:
                cells += texts
            elif ((kinds := self.kinds[batch]) == NUMBER).all():
                cells += map(cache(StoredNumber), texts)  # many columns have few numbers
            else:
                cells += map(self._typed, texts, kinds.tolist())
        return cells

    def _texts(self, places: Places) -> list[str]:
        starts, ends = self.bounds[places].astype(np.int64), self.bounds[places + 1].astype(np.int64)
        sizes = ends - starts
        if len(places) < FEW_CELLS or sizes.mean() > SHORT:
            spans = zip(starts.tolist(), ends.tolist(), strict=True)
            return [self.content[start : end - 1].decode() for start, end in spans]
        offsets = np.repeat(ends - sizes.cumsum(), sizes) + np.arange(sizes.sum())
        return np.frombuffer(self.content, np.uint8)[offsets].tobytes().decode().split(END)[:-1]

    def _typed(self, text: str, kind: int) -> str:
        if kind == TEXT:
            return text
        if kind in (NUMBER, HOURS):
            return StoredNumber(text)
        return Unusable.because(text, DATE) if kind == DAY else self.replacements[kind - REPLACED]


@dataclass(frozen=True)
class PackedRows:
    """Some of a file's rows, which may differ in width. An integer index unpacks a row, and others select rows."""

    cells: Cells
    starts: Places  # the place of each row's first cell
    widths: Places

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, chosen: int) -> Row: ...
    @overload
    def __getitem__(self, chosen: slice | NDArray[Any]) -> Self: ...
    def __getitem__(self, chosen: int | slice | NDArray[Any]) -> Row | Self:
        if isinstance(chosen, int):
            return tuple(self.cells.at(self.starts[chosen] + np.arange(self.widths[chosen])))
        return replace(self, starts=self.starts[chosen], widths=self.widths[chosen])

    def __iter__(self) -> Iterator[Row]:
        for batch in self.batches():
            cells, widths = batch.cells.at(batch.places()), batch.widths
            for end, width in zip(widths.cumsum().tolist(), widths.tolist(), strict=True):
                yield tuple(cells[end - width : end])

    def batches(self) -> Iterator[Self]:
        """Split the rows into runs of about `BATCH` cells."""
        cuts = np.flatnonzero(np.diff(self.widths.cumsum() // BATCH)) + 1
        return (self[start:end] for start, end in zip([0, *cuts], [*cuts, len(self)], strict=True))

    def places(self) -> Ints:
        """Return the places of all these rows' cells, row by row."""
        ends = self.widths.cumsum()
        return np.repeat(self.starts + self.widths - ends, self.widths) + np.arange(self.widths.sum())

    def cut(self, left: int, right: int | None = None) -> Self:
        """Return the rows with only the cells from position `left` up to `right`, as in a slice."""
        widths = self.widths if right is None else np.minimum(self.widths, right)
        return replace(self, starts=self.starts + left, widths=np.maximum(widths - left, 0))

    def filled(self) -> Ints:
        """Count the cells in each row that are not empty."""
        counts = []
        for batch in self.batches():
            rows = np.repeat(np.arange(len(batch)), batch.widths)
            counts.append(np.bincount(rows[self.cells.filled[batch.places()]], minlength=len(batch)))
        return np.concatenate(counts)

    def may_be_text(self, position: int) -> Mask:
        """Mark the rows whose cell at this position may be text: all but a workbook's numbers and blanks."""
        if self.cells.kinds is None:
            return np.ones(len(self), dtype=bool)
        places = np.where(self.widths <= position, 0, self.starts + position)
        return (self.cells.kinds[places] != NUMBER) & self.cells.filled[places]

    def column(self, position: int) -> list[str]:
        """Unpack the cell at this position in each row. A row that is too short gives `ABSENT`."""
        short = self.widths <= position
        cells = self.cells.at(np.where(short, 0, self.starts + position))
        for row in np.flatnonzero(short).tolist():
            cells[row] = ABSENT
        return cells


@dataclass(frozen=True)
class PackedColumn:
    """One column of packed rows, or a selection from that column, which has not been unpacked."""

    rows: PackedRows
    position: int
    chosen: Ints | None = None  # the selected rows, or None for all

    def take(self, rows: Ints) -> Self:
        """Select these rows of the column, as an array's method of this name does."""
        return replace(self, chosen=rows if self.chosen is None else self.chosen[rows])

    @property
    def may_hold_text(self) -> bool:
        """Whether any cell may be text, in the whole column and not only in the selected rows."""
        return bool(self.rows.may_be_text(self.position).any())

    def unpacked(self, most: int | None = None) -> list[str]:
        """Return the cells, or only the first `most`."""
        rows = self.rows[:most] if self.chosen is None else self.rows[self.chosen[:most]]
        return rows.column(self.position)


class Columns(Mapping[str, ColumnCells]):
    """Columns by title. A packed column is unpacked on request, and kept only until another is requested."""

    def __init__(self, sources: Mapping[str, ColumnCells | PackedColumn]) -> None:
        self.sources = sources
        self._latest: dict[str, ColumnCells] = {}

    def __getitem__(self, title: str) -> ColumnCells:
        if not isinstance(source := self.sources[title], PackedColumn):
            return source
        if title not in self._latest:
            self._latest.clear()
            self._latest[title] = source.unpacked()
        return self._latest[title]

    def __contains__(self, title: object) -> bool:
        return title in self.sources

    def __iter__(self) -> Iterator[str]:
        return iter(self.sources)

    def __len__(self) -> int:
        return len(self.sources)


@dataclass(frozen=True)
class DataTable:
    """Columns of cells by title, with the line of the file that each row came from.

    `name` and `line_word` ("line" or "row") place a problem in messages. `header_line` is None if there is no
    header, and `decimal` is None unless the decimal mark was given.
    """

    name: str
    columns: Columns
    lines: Sequence[int]
    line_word: str = "line"
    header_line: int | None = None
    separator: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)  # what was skipped or assumed, added to as it is read
    missing: Sequence[float] = ()  # the numbers that --missing names
    whole: "DataTable | None" = None  # the table from which --only or --group-by took these rows

    def at_row(self, row: int | None, problem: str) -> str:
        """Put the file's name and the line of a row, or of the header if `row` is None, before a problem."""
        line = self.header_line if row is None else self.lines[row]
        return f"{self.name}, {self.line_word} {line}: {problem}" if line else f"{self.name}: {problem}"

    def refuse(self, row: int | None, problem: str) -> NoReturn:
        """Raise an `InputError` about this row, or about the header."""
        raise InputError(self.at_row(row, problem))

    def require(self, good: Mask, problem: str, values: NDArray[Any] | None = None) -> None:
        """Refuse the first row that is not `good`. The row's entry in `values` replaces {} in `problem`."""
        if not good.all():
            row = int(good.argmin())
            self.refuse(row, problem if values is None else problem.replace("{}", f"{values[row]:.15g}"))

    def note(self, remark: str) -> None:
        """Record, once, a remark on what was skipped or assumed."""
        if remark not in self.notes:
            self.notes.append(remark)

    def texts(self, title: str, most: int | None = None) -> list[str]:
        """Return a column's cells as strings, or only the first `most`."""
        if most is not None and isinstance(source := self.columns.sources[title], PackedColumn):
            return source.unpacked(most)
        cells = self.columns[title][:most]
        return cells if isinstance(cells, list) else [StoredNumber(cell) for cell in cells.tolist()]

    def may_hold_text(self, title: str) -> bool:
        """Return False if an array or a workbook held every value of the column as a number."""
        source = self.columns.sources[title]
        return source.may_hold_text if isinstance(source, PackedColumn) else isinstance(source, list)

    def distinct(self, title: str) -> Iterator[str]:
        """Iterate over a column's distinct cells. An array's numbers are written out only as they are taken."""
        cells = self.columns[title]
        if isinstance(cells, list):
            return iter(dict.fromkeys(cells))
        return (StoredNumber(value.item()) for value in levels_of(cells))

    def coded(self, title: str) -> tuple[list[str], Ints]:
        """Return a column's distinct cells, and for each row the index of its cell among them."""
        return coded(self.columns[title])

    def taking(self, rows: Ints, titles: Iterable[str] = ()) -> "DataTable":
        """Select these rows, which may repeat, of these columns. The two tables share their list of notes."""
        sources = {title: self.columns.sources[title] for title in titles}
        if len(rows) == len(self.lines) and np.array_equal(rows, np.arange(len(rows))):
            return replace(self, columns=Columns(sources))
        for title, cells in sources.items():
            sources[title] = [cells[row] for row in rows] if isinstance(cells, list) else cells.take(rows)
        return replace(self, columns=Columns(sources), lines=as_lines(np.asarray(self.lines)[rows]))


def levels_of(values: NDArray[Any]) -> NDArray[Any]:
    """Return the distinct values in order, with any NaN once and last.

    `np.unique` does the same, but is many times slower on a few whole numbers.
    """
    ordered = np.sort(values)
    first = np.ones(len(ordered), dtype=bool)
    first[1:] = (ordered[1:] != ordered[:-1]) & ~np.isnan(ordered[:-1])
    return ordered[first]


def coded(cells: ColumnCells) -> tuple[list[str], Ints]:
    """Return the distinct cells, and for each row the index of its cell among them."""
    if not isinstance(cells, list):
        levels = levels_of(cells)
        return list(map(StoredNumber, levels.tolist())), np.searchsorted(levels, cells)
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))


def as_lines(numbers: NDArray[Any]) -> Sequence[int]:
    """Store line numbers as compactly as NumPy does, in a sequence that gives Python's own integers."""
    return array("q", numbers.astype(np.int64).tobytes())


def lowered(title: object) -> str:
    """Normalise the case and spaces of a title that an option or a model gives, for comparison."""
    return " ".join(str(title).lower().split())


def titles(header: Iterable[str]) -> list[str]:
    """Return a distinct, printable title for each cell of a header. An empty cell becomes "column N"."""
    names: dict[str, str] = {}
    for position, cell in enumerate(header, 1):
        printable = "".join(letter if letter.isprintable() else " " for letter in cell[:200])
        name = " ".join(printable.split()) or f"column {position}"
        while name.lower() in names:
            name += f" (column {position})"
        names[name.lower()] = name
    return list(names.values())


def listed(names: Iterable[str], most: int = 12) -> str:
    """Join one or more names as "a, b and c". Names beyond the first `most` are only counted."""
    *others, last = every = list(names)
    if len(every) > most:
        others, last = every[:most], f"{len(every) - most:,} more"
    return f"{', '.join(others)} and {last}" if others else last


def plural(noun: str, count: int) -> str:
    """Return the noun in the form that suits the count."""
    return noun if count == 1 else f"{noun}s"

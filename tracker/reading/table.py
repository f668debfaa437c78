"""A user's data as named columns of cells, each of which can say where it came from."""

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

# The cells of a file in one run of bytes, since a Python string for each would take ten times the room.


Row = tuple[str, ...]
ColumnCells = list[str] | NDArray[Any]  # an array holds numbers or booleans
Places = NDArray[np.integer[Any]]
END = "\0"  # of each cell; no text holds it
TEXT, NUMBER, DAY, REPLACED = range(4)  # the kinds of a workbook's cells
BATCH = 2**16  # cells handled at once
SHORT, FEW_CELLS = 64, 40  # bytes and cells; longer or fewer cells are quicker to cut out one at a time


class Packer:
    """Takes cells in the order of the file."""

    def __init__(self) -> None:
        self.content, self.filled, self.bounds = bytearray(), bytearray(), array("I", [0])

    def __len__(self) -> int:
        return len(self.filled)

    def add(self, cells: Sequence[str]) -> None:
        encoded = END.join([*cells, ""]).encode(errors="replace")
        ends = np.flatnonzero(np.frombuffer(encoded, np.uint8) == 0) + len(self.content) + 1
        self.bounds.frombytes(ends.astype(np.uintc).tobytes())
        self.content += encoded
        self.filled.extend(map(bool, map(str.strip, cells)))

    def cells(self, kinds: Places | None = None) -> "Cells":
        bounds, filled = np.frombuffer(self.bounds, np.uintc), np.frombuffer(self.filled, bool)
        return Cells(self.content, bounds, filled, kinds)


@dataclass
class Cells:
    """Each cell has a place, which counts along the rows."""

    content: bytearray
    bounds: Places
    filled: Mask  # with more than spaces
    kinds: Places | None  # None if all are text
    replacements: list[str] = field(default_factory=list)  # for the kinds from REPLACED on

    def copy(self) -> Self:
        """One whose cells can be replaced without touching these."""
        kinds = None if self.kinds is None else self.kinds.copy()
        return replace(self, filled=self.filled.copy(), kinds=kinds, replacements=list(self.replacements))

    def put(self, places: Places, cell: str) -> None:
        """Replace these cells."""
        if self.kinds is None:
            self.kinds = np.full(len(self.filled), TEXT, np.uint8)
        self.kinds[places], self.filled[places] = REPLACED + len(self.replacements), bool(cell)
        self.replacements.append(cell)

    def at(self, places: Places) -> list[str]:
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
        if kind == NUMBER:
            return StoredNumber(text)
        return Unusable.because(text, DATE) if kind == DAY else self.replacements[kind - REPLACED]


@dataclass(frozen=True)
class PackedRows:
    """Some of a file's rows, which may differ in width."""

    cells: Cells
    starts: Places  # of each row's first cell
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
        """Runs of rows that have about BATCH cells."""
        cuts = np.flatnonzero(np.diff(self.widths.cumsum() // BATCH)) + 1
        return (self[start:end] for start, end in zip([0, *cuts], [*cuts, len(self)], strict=True))

    def places(self) -> Ints:
        ends = self.widths.cumsum()
        return np.repeat(self.starts + self.widths - ends, self.widths) + np.arange(self.widths.sum())

    def cut(self, left: int, right: int | None = None) -> Self:
        """With only the cells at these positions, as in a slice."""
        widths = self.widths if right is None else np.minimum(self.widths, right)
        return replace(self, starts=self.starts + left, widths=np.maximum(widths - left, 0))

    def filled(self) -> Ints:
        """The number of cells in each row that are not empty."""
        counts = []
        for batch in self.batches():
            rows = np.repeat(np.arange(len(batch)), batch.widths)
            counts.append(np.bincount(rows[self.cells.filled[batch.places()]], minlength=len(batch)))
        return np.concatenate(counts)

    def may_be_text(self, position: int) -> Mask:
        """The rows in which this cell must be unpacked to be known: all but a workbook's numbers and blanks."""
        if self.cells.kinds is None:
            return np.ones(len(self), dtype=bool)
        places = np.where(self.widths <= position, 0, self.starts + position)
        return (self.cells.kinds[places] != NUMBER) & self.cells.filled[places]

    def column(self, position: int) -> list[str]:
        short = self.widths <= position
        cells = self.cells.at(np.where(short, 0, self.starts + position))
        for row in np.flatnonzero(short).tolist():
            cells[row] = ABSENT
        return cells


@dataclass(frozen=True)
class PackedColumn:
    rows: PackedRows
    position: int
    chosen: Ints | None = None  # of the rows; None for all

    def taking(self, rows: Ints) -> Self:
        return replace(self, chosen=rows if self.chosen is None else self.chosen[rows])

    @property
    def may_hold_text(self) -> bool:
        return bool(self.rows.may_be_text(self.position).any())

    def unpacked(self, most: int | None = None) -> list[str]:
        rows = self.rows[:most] if self.chosen is None else self.rows[self.chosen[:most]]
        return rows.column(self.position)


class Columns(Mapping[str, ColumnCells]):
    """Columns by title. A packed one is unpacked when it is asked for, and kept only until the next is."""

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


# A user's data as named columns of cells, each of which can say where it came from.


@dataclass(frozen=True)
class DataTable:
    name: str
    columns: Mapping[str, ColumnCells]
    lines: Sequence[int]
    line_word: str = "line"
    header_line: int | None = None
    separator: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)  # what was skipped or assumed, added to as it is read
    whole: "DataTable | None" = None  # of which these are the rows that --only keeps

    def at_row(self, row: int, problem: str) -> str:
        return f"{self.name}, {self.line_word} {self.lines[row]}: {problem}"

    def refuse(self, row: int, problem: str) -> NoReturn:
        raise InputError(self.at_row(row, problem))

    def require(self, good: Mask, problem: str, values: NDArray[Any] | None = None) -> None:
        """Refuse the first bad row, with its value in place of {}."""
        if not good.all():
            row = int(good.argmin())
            self.refuse(row, problem if values is None else problem.replace("{}", f"{values[row]:g}"))

    def note(self, remark: str) -> None:
        if remark not in self.notes:
            self.notes.append(remark)

    @property
    def _sources(self) -> Mapping[str, ColumnCells | PackedColumn]:
        return self.columns.sources if isinstance(self.columns, Columns) else self.columns

    def texts(self, title: str, most: int | None = None) -> list[str]:
        if most is not None and isinstance(source := self._sources[title], PackedColumn):
            return source.unpacked(most)
        cells = self.columns[title][:most]
        return cells if isinstance(cells, list) else [StoredNumber(cell) for cell in cells.tolist()]

    def may_hold_text(self, title: str) -> bool:
        """False if an array or a workbook held every value of the column as a number."""
        source = self._sources[title]
        return source.may_hold_text if isinstance(source, PackedColumn) else isinstance(source, list)

    def distinct(self, title: str) -> Iterator[str]:
        """The column's distinct cells. Those of an array are written out only as they are taken."""
        cells = self.columns[title]
        if isinstance(cells, list):
            return iter(dict.fromkeys(cells))
        return (StoredNumber(value.item()) for value in levels_of(cells))

    def coded(self, title: str) -> tuple[list[str], Ints]:
        """The column's distinct cells, and the place of each row's cell among them."""
        return coded(self.columns[title])

    def taking(self, rows: Ints, titles: Iterable[str] = ()) -> "DataTable":
        """These rows, which may repeat, of these columns. Notes go to the same list."""
        sources = {title: self._sources[title] for title in titles}
        if len(rows) == len(self.lines) and np.array_equal(rows, np.arange(len(rows))):
            return replace(self, columns=Columns(sources))
        columns = Columns({title: _taken(source, rows) for title, source in sources.items()})
        return replace(self, columns=columns, lines=_lines_at(self.lines, rows))


def levels_of(values: NDArray[Any]) -> NDArray[Any]:
    """As `np.unique`, which is many times slower on a few whole numbers. NaN is one level, the last."""
    ordered = np.sort(values)
    first = np.ones(len(ordered), dtype=bool)
    first[1:] = (ordered[1:] != ordered[:-1]) & ~np.isnan(ordered[:-1])
    return ordered[first]


def coded(cells: ColumnCells) -> tuple[list[str], Ints]:
    if not isinstance(cells, list):
        levels = levels_of(cells)
        return list(map(StoredNumber, levels.tolist())), np.searchsorted(levels, cells)
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))


def _taken(source: ColumnCells | PackedColumn, rows: Ints) -> ColumnCells | PackedColumn:
    if isinstance(source, PackedColumn):
        return source.taking(rows)
    return [source[row] for row in rows.tolist()] if isinstance(source, list) else source[rows]


def _lines_at(lines: Sequence[int], rows: Ints) -> Sequence[int]:
    # NumPy would take a range one number at a time.
    return as_lines(lines.start + rows * lines.step if isinstance(lines, range) else np.asarray(lines)[rows])


def as_lines(numbers: NDArray[Any]) -> Sequence[int]:
    """As compact as an array, but giving Python's own integers."""
    return array("q", numbers.astype(np.int64).tobytes())


def lowered(title: object) -> str:
    """A title as an option or a model gives it, in the form in which it is compared."""
    return " ".join(str(title).lower().split())


def titles(header: Iterable[str]) -> list[str]:
    """A distinct, printable name for each column."""
    names: dict[str, str] = {}
    for position, cell in enumerate(header, 1):
        printable = "".join(letter if letter.isprintable() else " " for letter in cell[:200])
        name = " ".join(printable.split()) or f"column {position}"
        while name.lower() in names:
            name += f" (column {position})"
        names[name.lower()] = name
    return list(names.values())


def listed(names: Iterable[str], most: int = 12) -> str:
    *others, last = every = list(names)
    if len(every) > most:
        others, last = every[:most], f"{len(every) - most:,} more"
    return f"{', '.join(others)} and {last}" if others else last

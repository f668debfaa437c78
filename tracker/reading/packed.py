"""The cells of a file in one run of bytes, since a Python string for each would take ten times the room."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Ints, Mask
from tracker.reading.notation.cells import ABSENT, DATE, Stored, Unusable

Row = tuple[str, ...]
Column = list[str] | NDArray[Any]  # an array holds numbers or booleans
Places = NDArray[np.integer[Any]]
END = "\0"  # of each cell; no text holds it
TEXT, NUMBER, DAY, REPLACED = range(4)  # the kinds of a workbook's cells
BATCH = 2**16  # cells handled at once
SHORT, FEW = 64, 40  # bytes and cells; longer or fewer cells are quicker to cut out one at a time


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
                cells += map(cache(Stored), texts)  # many columns have few numbers
            else:
                cells += map(self._typed, texts, kinds.tolist())
        return cells

    def _texts(self, places: Places) -> list[str]:
        starts, ends = self.bounds[places].astype(np.int64), self.bounds[places + 1].astype(np.int64)
        sizes = ends - starts
        if len(places) < FEW or sizes.mean() > SHORT:
            spans = zip(starts.tolist(), ends.tolist(), strict=True)
            return [self.content[start : end - 1].decode() for start, end in spans]
        offsets = np.repeat(ends - sizes.cumsum(), sizes) + np.arange(sizes.sum())
        return np.frombuffer(self.content, np.uint8)[offsets].tobytes().decode().split(END)[:-1]

    def _typed(self, text: str, kind: int) -> str:
        if kind == TEXT:
            return text
        if kind == NUMBER:
            return Stored(text)
        return Unusable.because(text, DATE) if kind == DAY else self.replacements[kind - REPLACED]


@dataclass(frozen=True)
class Rows:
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
    rows: Rows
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


class Columns(Mapping[str, Column]):
    """Columns by title. A packed one is unpacked when it is asked for, and kept only until the next is."""

    def __init__(self, sources: Mapping[str, Column | PackedColumn]) -> None:
        self.sources = sources
        self._latest: dict[str, Column] = {}

    def __getitem__(self, title: str) -> Column:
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

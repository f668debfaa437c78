"""A user's data as named columns of cells, each of which can say where it came from."""

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Ints, Mask
from tracker.errors import InputError
from tracker.reading.notation.cells import Stored
from tracker.reading.packed import Column, Columns, PackedColumn


@dataclass(frozen=True)
class Table:
    name: str
    columns: Mapping[str, Column]
    lines: Sequence[int]
    line_word: str = "line"
    header_line: int | None = None
    separator: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)  # what was skipped or assumed, added to as it is read
    whole: "Table | None" = None  # of which these are the rows that --only keeps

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
    def _sources(self) -> Mapping[str, Column | PackedColumn]:
        return self.columns.sources if isinstance(self.columns, Columns) else self.columns

    def texts(self, title: str, most: int | None = None) -> list[str]:
        if most is not None and isinstance(source := self._sources[title], PackedColumn):
            return source.unpacked(most)
        cells = self.columns[title][:most]
        return cells if isinstance(cells, list) else [Stored(cell) for cell in cells.tolist()]

    def may_hold_text(self, title: str) -> bool:
        """False if an array or a workbook held every value of the column as a number."""
        source = self._sources[title]
        return source.may_hold_text if isinstance(source, PackedColumn) else isinstance(source, list)

    def distinct(self, title: str) -> Iterator[str]:
        """The column's distinct cells. Those of an array are written out only as they are taken."""
        cells = self.columns[title]
        if isinstance(cells, list):
            return iter(dict.fromkeys(cells))
        return (Stored(value.item()) for value in levels_of(cells))

    def coded(self, title: str) -> tuple[list[str], Ints]:
        """The column's distinct cells, and the place of each row's cell among them."""
        return coded(self.columns[title])

    def taking(self, rows: Ints, titles: Iterable[str] = ()) -> "Table":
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


def coded(cells: Column) -> tuple[list[str], Ints]:
    if not isinstance(cells, list):
        levels = levels_of(cells)
        return list(map(Stored, levels.tolist())), np.searchsorted(levels, cells)
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))


def _taken(source: Column | PackedColumn, rows: Ints) -> Column | PackedColumn:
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

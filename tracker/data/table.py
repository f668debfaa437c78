"""A user's data as named columns of cells, each of which can say where it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from tracker.arrays import Floats
from tracker.errors import InputError

BLANKS = {"", "na", "n/a", "nan", "none", "null", "*"}


def number(cell: Any) -> float | None:
    """The cell's value; NaN for a blank, and None for text."""
    if isinstance(cell, str) and "_" in cell:  # Python would read 1_000
        return None
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan if str(cell).strip().lower() in BLANKS else None


@dataclass(frozen=True)
class Table:
    name: str
    columns: Mapping[str, Sequence[Any]]
    lines: Sequence[int]
    line_word: str = "line"

    def refuse(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.name}, {self.line_word} {self.lines[row]}: {problem}")

    def numbers(self, column: str) -> Floats:
        cells = self.columns[column]
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
            return cells.astype(float)
        values = [number(cell) for cell in cells]
        if None in values:
            row = values.index(None)
            self.refuse(row, f"{column} is {str(cells[row])[:40]!r}, which is not a number.")
        return np.array(values, dtype=float)


def from_arrays(data: Any, name: str) -> Table:
    """One array of values, or a mapping of column names to arrays, such as a data frame."""
    is_mapping = hasattr(data, "items") and getattr(data, "ndim", 2) == 2  # a Series has items too
    named = dict(data.items()) if is_mapping else {"time": data}
    try:
        columns = {str(key): np.asarray(cells) for key, cells in named.items()}
    except ValueError:
        columns = {}
    shapes = {cells.shape for cells in columns.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        raise InputError(
            f"{name} must be one flat array, or a mapping of column names to arrays of one length."
        )
    return Table(name, columns, range(1, shape[0] + 1), "row")  # type: ignore[arg-type]

"""Arrays, mappings of arrays and data frames, as a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker import limits
from tracker.errors import InputError
from tracker.reading.formats.raw_rows import too_many_columns, too_many_rows
from tracker.reading.notation import headers
from tracker.reading.notation.cells import DATE, Unusable, cell_of
from tracker.reading.packed import Column
from tracker.reading.table import Table, titles


def _column(cells: NDArray[Any]) -> Column:
    if cells.dtype.kind in "fiub":
        return cells
    if cells.dtype.kind in "mM":
        return ["" if text == "NaT" else Unusable.because(text, DATE) for text in cells.astype(str).tolist()]
    return [item if type(item) is str else cell_of(item) for item in cells.tolist()]


def _array(cells: Any) -> NDArray[Any]:
    if isinstance(cells, np.ma.MaskedArray):  # asarray would uncover the masked values
        return np.array(cells.tolist())
    array = np.asarray(cells)
    # NumPy turns the numbers of a mixed list into text, whose decimal mark would be in doubt.
    return np.array(cells, dtype=object) if array.dtype.kind == "U" else array


def _with_index(data: Any) -> Any:
    """A pandas object with the levels of its index as columns, if they are named as times or statuses."""
    names = [name for name in getattr(getattr(data, "index", None), "names", ()) if isinstance(name, str)]
    wanted = [name for name in names if headers.is_known(name) or headers.names_time(name)]
    wanted = [name for name in wanted if data.index.get_level_values(name).dtype.kind != "M"]
    if wanted and data.ndim == 1:
        counts = data.name in (None, "count") and data.dtype.kind == "i"  # as value_counts and size give
        return data.rename("count").reset_index() if counts else data
    wanted = [name for name in wanted if name not in data.columns]
    return data.reset_index(wanted) if wanted else data


def from_arrays(data: Any, name: str, decimal: str | None = None) -> Table:
    """One array of values, or a mapping of column names to arrays, such as a data frame."""
    data = _with_index(data)
    if hasattr(data, "items") and getattr(data, "ndim", 2) == 2:  # a Series has items too
        named = list(data.items())
    elif isinstance(data, np.ndarray) and data.dtype.names:
        named = [(field, data[field]) for field in data.dtype.names]
    else:
        named = [("time", data)]
    if len(named) > limits.COLUMNS:
        raise too_many_columns(name)
    try:
        arrays = [_array(cells) for _, cells in named]
    except (TypeError, ValueError):
        arrays = []
    shapes = {cells.shape for cells in arrays}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        raise InputError(
            f"{name} must be one flat array, or a mapping of column names to arrays of one length."
        )
    if shape[0] > limits.ROWS:
        raise too_many_rows(name)
    columns = dict(zip(titles(str(key) for key, _ in named), map(_column, arrays), strict=True))
    return Table(name, columns, range(1, shape[0] + 1), "row", separator=",", decimal=decimal)

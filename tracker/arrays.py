"""Array types, and the few operations on arrays that every layer needs."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]

# glibc returns freed memory to the system, to be faulted in again by the next work array, until it has seen
# a block this large freed. That halves the speed of a likelihood, so it is shown one.
np.empty(2**21)


class ParallelArrays:
    """A base for dataclasses whose fields are all arrays with the same first axis.

    Indexing, assignment, `len`, `copy` and `join` act on the rows of every field at once.
    """

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*[column[rows] for column in vars(self).values()])

    def __setitem__(self, rows: Any, other: Self) -> None:
        for column, new in zip(vars(self).values(), vars(other).values(), strict=True):
            column[rows] = new

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def copy(self) -> Self:
        """Return a copy that shares no array with the original."""
        return type(self)(*(column.copy() for column in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate the rows of the parts, in order."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column) for column in columns))


def positions_by_label(labels: Ints) -> list[Ints]:
    """Group positions by their label. The groups come in rising order of label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def positions_by_key(keys: Iterable[Hashable | None]) -> list[list[int]]:
    """Group positions by their key, leaving out None. The groups come in order of first occurrence."""
    found = defaultdict(list)
    for position, key in enumerate(keys):
        if key is not None:
            found[key].append(position)
    return list(found.values())


def bisect(too_low: Callable[[Floats], Mask], low: Floats, high: Floats, steps: int = 56) -> Floats:
    """Find, within each bracket, the point at which `too_low` turns from true to false.

    Each step halves every bracket. The default number of steps reaches the last bit of a bracket's width.
    """
    for _ in range(steps):
        middle = (low + high) / 2
        below = too_low(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def _ranks(x: Floats) -> Ints:
    """Number the floats consecutively in their natural order, with 0 for zero."""
    return np.abs(x).view(np.int64) * np.where(x < 0, -1, 1)


def _floats(ranks: Ints) -> Floats:
    """The inverse of `_ranks`."""
    return np.copysign(np.abs(ranks).view(np.float64), ranks)


def bisect_floats(too_low: Callable[[Floats], Mask], low: Floats, high: Floats) -> Floats:
    """Find the least float within each bracket that is not too low, however many decades the bracket spans."""
    bottom, top = _ranks(low), _ranks(high)
    for _ in range(64):
        middle = (bottom >> 1) + (top >> 1) + (bottom & top & 1)
        below = too_low(_floats(middle))
        bottom, top = np.where(below, middle, bottom), np.where(below, top, middle)
    return _floats(top)

"""Start-stop data, in which a unit has several rows.

Each row covers the ages from its entry to its stop, and has its own covariates. The rows of one unit, in order of
age, are its history. Every row but the last says only that the unit outlasted the row's stop.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints, Mask


def numbered(identifiers: NDArray[Any]) -> Ints | None:
    """Give equal identifiers equal numbers, or return None if no identifier repeats.

    A missing identifier, which is None, NaN or empty text, is equal to no other.
    """
    first_rows: dict[Hashable, int] = {}
    numbers = np.arange(len(identifiers))
    for row, identifier in enumerate(identifiers.tolist()):
        is_nan = identifier != identifier
        if identifier not in (None, "") and not is_nan:
            numbers[row] = first_rows.setdefault(identifier, row)
    return None if (numbers == np.arange(len(numbers))).all() else numbers


@dataclass(frozen=True)
class Histories:
    """The rows of a dataset, unit by unit. The units are in the order of their numbers."""

    rows: Ints  # positions in the dataset: each unit's rows together, in order of age
    starts: Ints  # where each unit's rows begin in `rows`
    lengths: Ints  # how many rows each unit has

    @classmethod
    def of(cls, unit: Ints, entry: Floats, lower: Floats, survived: Mask) -> Self:
        """Arrange rows by the number of their unit, and then by age. At one age, a failure comes last."""
        rows = np.lexsort([~survived, lower, entry, unit])
        _, starts, lengths = np.unique(unit[rows], return_index=True, return_counts=True)
        return cls(rows, starts, lengths)

    @property
    def first(self) -> Ints:
        """The first row of each unit."""
        return self.rows[self.starts]

    @property
    def last(self) -> Ints:
        """The last row of each unit."""
        return self.rows[self.starts + self.lengths - 1]

    @property
    def steps(self) -> tuple[Ints, Ints]:
        """Every row that is not the last of its unit, and the row that follows each of those."""
        followed = np.delete(np.arange(len(self.rows)), self.starts + self.lengths - 1)
        return self.rows[followed], self.rows[followed + 1]

    def taking(self, units: Ints) -> Self:
        """Return the histories of the units at these positions, which may repeat."""
        lengths = self.lengths[units]
        starts = np.cumsum(lengths) - lengths
        places = np.arange(lengths.sum()) + np.repeat(self.starts[units] - starts, lengths)
        return type(self)(self.rows[places], starts, lengths)

    def ranks(self, row_ranks: Ints) -> Ints:
        """Rank the units from 0, as words are ranked by their letters, given a rank for each row of the dataset.

        Units whose rows have the same ranks get the same rank.
        """
        ranked = row_ranks[self.rows].tolist()
        bounds = [*self.starts.tolist(), len(ranked)]
        histories = [tuple(ranked[start:stop]) for start, stop in pairwise(bounds)]
        rank = {history: place for place, history in enumerate(sorted(set(histories)))}
        return np.array([rank[history] for history in histories], dtype=np.int64)

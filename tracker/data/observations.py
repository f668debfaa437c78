"""The one observation type: an interval with a count."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from tracker.arrays import Floats, Ints, Mask

HASH_VERSION = 1

Kind = Literal["exact", "right", "left", "interval"]


@dataclass(frozen=True)
class Group:
    """The observations of one kind."""

    kind: Kind
    lower: Floats
    upper: Floats
    count: Floats


@dataclass(frozen=True, eq=False)
class Observations:
    """Sorted, distinct rows. Equal ends make an exact value, and an infinite end is open."""

    lower: Floats
    upper: Floats
    count: Ints

    @classmethod
    def of(cls, lower: ArrayLike, upper: ArrayLike | None = None, count: ArrayLike | None = None) -> Self:
        """Sort valid rows, merge equal ones and leave out those with a count of 0."""
        low = np.asarray(lower, dtype=float)
        high = low if upper is None else np.asarray(upper, dtype=float)
        counts = np.ones(len(low), dtype=np.int64) if count is None else np.asarray(count, dtype=np.int64)
        rows = np.column_stack([low, high])[counts > 0] + 0.0  # adding 0 turns -0.0 into 0.0
        order = np.lexsort(rows.T[::-1])
        rows = rows[order]
        first = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
        merged = np.add.reduceat(counts[counts > 0][order], first)
        return cls(rows[first, 0], rows[first, 1], merged)

    def __len__(self) -> int:
        return len(self.count)

    @cached_property
    def kinds(self) -> dict[Kind, Mask]:
        exact = self.lower == self.upper
        right = np.isinf(self.upper)
        left = np.isinf(self.lower) & ~right
        return {"exact": exact, "right": right, "left": left, "interval": ~(exact | right | left)}

    @cached_property
    def census(self) -> dict[Kind, int]:
        """The number of units of each kind."""
        return {kind: int(self.count[rows].sum()) for kind, rows in self.kinds.items()}

    @cached_property
    def units(self) -> int:
        return int(self.count.sum())

    @property
    def failures(self) -> int:
        """Units known to have failed, whether or not the time is exact."""
        return self.units - self.census["right"]

    @property
    def complete(self) -> bool:
        return self.census["exact"] == self.units

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the rows, as little-endian columns, behind the version of this recipe."""
        digest = hashlib.sha256()
        for column in (self.lower.astype("<f8"), self.upper.astype("<f8"), self.count.astype("<i8")):
            digest.update(column.tobytes())
        return f"v{HASH_VERSION}:{digest.hexdigest()}"

    @cached_property
    def logged(self) -> "Observations":
        """The same rows on the log scale, where a lower bound of 0 is open."""
        with np.errstate(divide="ignore"):
            return Observations(np.log(np.maximum(self.lower, 0.0)), np.log(self.upper), self.count)

    @cached_property
    def log_sum(self) -> float:
        """What a log-likelihood of the logs exceeds that of the values by."""
        exact = self.kinds["exact"]
        return float(np.log(self.lower[exact]) @ self.count[exact])

    @cached_property
    def groups(self) -> list[Group]:
        """The rows by kind. A row open at both ends has probability 1 and is in no group."""
        informative = np.isfinite(self.lower) | np.isfinite(self.upper)
        selections = ((kind, rows & informative) for kind, rows in self.kinds.items())
        return [
            Group(kind, self.lower[rows], self.upper[rows], self.count[rows].astype(float))
            for kind, rows in selections
            if rows.any()
        ]

    @cached_property
    def ends(self) -> Floats:
        """Every distinct finite value or bound, in order."""
        ends = np.unique(np.r_[self.lower, self.upper])
        return ends[np.isfinite(ends)]

    @cached_property
    def gaps(self) -> Floats:
        """The distance from each of `ends` to its nearest neighbour; `span` for a lone one."""
        steps = np.diff(self.ends)
        return np.minimum(np.r_[self.span, steps], np.r_[steps, self.span])

    @cached_property
    def span(self) -> float:
        """The width of the data, or a stand-in where they have none."""
        return float(np.ptp(self.ends)) or abs(float(self.ends[0])) or 1.0

    @cached_property
    def midpoints(self) -> Floats:
        """One value for each row: its middle, or its only finite end."""
        lower = np.where(np.isfinite(self.lower), self.lower, self.upper)
        upper = np.where(np.isfinite(self.upper), self.upper, self.lower)
        with np.errstate(invalid="ignore"):
            middle = lower + (upper - lower) / 2
        return np.where(np.isfinite(middle), middle, self.ends[0])

"""The one observation type: an interval with a count."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from tracker.arrays import Floats, Ints, Mask

HASH_VERSION = 1
# Values in one work array. A dozen such arrays fit a core's cache, and memory does not grow with the data.
BLOCK = 12_000

Kind = Literal["exact", "right", "left", "interval"]


@dataclass(frozen=True)
class Group:
    """Observations of one kind."""

    kind: Kind
    rows: Ints
    lower: Floats
    upper: Floats
    count: Floats
    covariate: Floats | None

    @property
    def ends(self) -> list[tuple[float, Floats]]:
        """The finite bounds of censored rows, each with its sign in F(upper) - F(lower)."""
        return [(-1.0, self.lower)] * (self.kind != "left") + [(1.0, self.upper)] * (self.kind != "right")

    def part(self, rows: slice | Ints) -> "Group":
        covariate = None if self.covariate is None else self.covariate[rows]
        return Group(
            self.kind, self.rows[rows], self.lower[rows], self.upper[rows], self.count[rows], covariate
        )


@dataclass(frozen=True, eq=False)
class Observations:
    """Sorted, distinct rows. Equal ends make an exact value, and an infinite end is open."""

    lower: Floats
    upper: Floats
    count: Ints
    covariate: Floats | None = None

    @classmethod
    def of(
        cls,
        lower: ArrayLike,
        upper: ArrayLike | None = None,
        count: ArrayLike | None = None,
        covariate: ArrayLike | None = None,
    ) -> Self:
        """Sort valid rows, merge equal ones and leave out those with a count of 0."""
        columns = [lower, lower if upper is None else upper, *([] if covariate is None else [covariate])]
        rows = np.column_stack([np.asarray(column, dtype=float) for column in columns])
        counts = np.ones(len(rows), dtype=np.int64) if count is None else np.asarray(count, dtype=np.int64)
        rows, counts = rows[counts > 0] + 0.0, counts[counts > 0]  # adding 0 turns -0.0 into 0.0
        order = np.lexsort(rows.T[::-1])
        rows = rows[order]
        first = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
        merged = np.add.reduceat(counts[order], first)
        return cls(rows[first, 0], rows[first, 1], merged, None if covariate is None else rows[first, 2])

    def __reduce__(self) -> tuple[Any, ...]:
        """What is cached below is cheaper to compute than to send to a worker."""
        return type(self), (self.lower, self.upper, self.count, self.covariate)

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
        if self.covariate is not None:
            digest.update(b"covariate" + self.covariate.astype("<f8").tobytes())
        return f"v{HASH_VERSION}:{digest.hexdigest()}"

    @cached_property
    def logged(self) -> "Observations":
        """The same rows on the log scale, covariate too. A lower bound of 0 is open there."""
        with np.errstate(divide="ignore", invalid="ignore"):
            covariate = None if self.covariate is None else np.log(self.covariate)
            return Observations(
                np.log(np.maximum(self.lower, 0.0)), np.log(self.upper), self.count, covariate
            )

    @cached_property
    def mirrored(self) -> "Observations":
        """The same rows, of minus the variable."""
        return Observations(-self.upper, -self.lower, self.count, self.covariate)

    def beyond(self, origin: float) -> "Observations":
        """The same rows, measured from another origin."""
        if origin == 0:
            return self
        if origin not in self._shifted:
            self._shifted[origin] = Observations(
                self.lower - origin, self.upper - origin, self.count, self.covariate
            )
        return self._shifted[origin]

    @cached_property
    def _shifted(self) -> dict[float, "Observations"]:
        return {}

    @cached_property
    def log_sum(self) -> float:
        """What a log-likelihood of the logs exceeds that of the values by."""
        exact = self.kinds["exact"]
        return float(np.log(self.lower[exact]) @ self.count[exact])

    @cached_property
    def groups(self) -> list[Group]:
        """The rows by kind. A row open at both ends has probability 1 and is in no group."""
        informative = np.isfinite(self.lower) | np.isfinite(self.upper)
        groups = []
        for kind, of_kind in self.kinds.items():
            if (rows := np.flatnonzero(of_kind & informative)).size:
                count, covariate = self.count[rows], None if self.covariate is None else self.covariate[rows]
                groups.append(
                    Group(kind, rows, self.lower[rows], self.upper[rows], count.astype(float), covariate)
                )
        return groups

    @cached_property
    def informative(self) -> float:
        """The number of units in `groups`."""
        return float(sum(group.count.sum() for group in self.groups))

    def records(self) -> Iterator[dict[str, Any]]:
        """The rows in our own layout, with None for an open end."""
        columns = {
            name: values
            for name in ("lower", "upper", "count", "covariate")
            if (values := getattr(self, name)) is not None
        }
        for row in zip(*(values.tolist() for values in columns.values()), strict=True):
            yield {
                name: None if abs(value) == np.inf else value
                for name, value in zip(columns, row, strict=True)
            }

    def blocks(self, points: int, depth: int) -> Iterator[tuple[slice, Group]]:
        """Pieces of the work of evaluating many points, with `depth` values for each point and row."""
        width = BLOCK // depth
        for group in self.groups:
            for first in range(0, len(group.count), width):
                piece = group.part(slice(first, first + width))
                height = width // len(piece.count)
                for top in range(0, points, height):
                    yield slice(top, top + height), piece

    @cached_property
    def ends(self) -> Floats:
        """Every distinct finite value or bound, in order."""
        ends = np.unique(np.r_[self.lower, self.upper])
        return ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)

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

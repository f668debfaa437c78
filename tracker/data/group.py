"""Observations of one kind, as a likelihood takes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from numpy.typing import NDArray

from tracker.arrays import Floats, Ints

Kind = Literal["exact", "right", "left", "interval"]

# By name. A column holds floats or, if it names groups in words, strings.
Covariates = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Group:
    """Each array has a value for each row; in a stack, a line of those for each sample."""

    kind: Kind
    rows: Ints  # places among the observations
    lower: Floats
    upper: Floats
    count: Floats
    covariates: Covariates
    suspects: Ints | None  # bit k is set where cause k may have failed the unit

    @cached_property
    def single(self) -> bool:
        """Whether every row is one unit."""
        return bool((self.count == 1).all())

    @property
    def ends(self) -> list[tuple[float, Floats]]:
        """The finite bounds of censored rows, each with its sign in F(upper) - F(lower)."""
        return [(-1.0, self.lower)] * (self.kind != "left") + [(1.0, self.upper)] * (self.kind != "right")

    def part(self, rows: slice | Ints) -> "Group":
        return Group(
            self.kind,
            self.rows[rows],
            self.lower[rows],
            self.upper[rows],
            self.count[rows],
            {name: column[rows] for name, column in self.covariates.items()},
            None if self.suspects is None else self.suspects[rows],
        )

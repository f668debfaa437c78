"""The one observation type: an interval with a count, and what else is known of those units."""

import hashlib
import json
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import repeat
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracker.arrays import Floats, Ints, Mask, ParallelArrays, Texts

# Failure modes as the data record them: a name, several names joined by | for one of those, or "" for unknown.


EITHER = "|"


def _cause_order(name: str) -> tuple[bool, int, str]:
    number = name.isascii() and name.isdecimal() and len(name) < 19
    return not number, int(name) if number else 0, name


def named_in(labels: Iterable[str]) -> tuple[str, ...]:
    """The causes that these labels name, in order: whole numbers by their size, and then words."""
    names = {name.strip() for label in set(labels) for name in label.split(EITHER)}
    return tuple(sorted(names - {""}, key=_cause_order))


def spelled(label: str) -> str:
    """One spelling for each set of causes."""
    return EITHER.join(named_in([label]))


def suspect_bits(labels: Texts, causes: Sequence[str]) -> Ints:
    """For each label, a bit for each cause that it allows. An unknown cause may be any."""
    bits = {
        label: sum(1 << causes.index(name) for name in named_in([label]) or causes) for label in set(labels)
    }
    return np.array([bits[label] for label in labels], dtype=np.int64)


# Views of data that are made on first use, where `cached_property` cannot serve since they take an argument.


T = TypeVar("T")


class Memoized:
    @cached_property
    def _made(self) -> dict[Hashable, Any]:
        return {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]


# Observations of one kind, as a likelihood takes them.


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


# The one observation type: an interval with a count, and what else is known of those units.


# Values in one work array. A dozen such arrays fit a core's cache, and memory does not grow with the data.
BLOCK = 12_000
COVARIATE = "covariate"  # the name of the power-law's covariate, which a user's model may read too
OWN_COLUMNS = ("lower", "upper", "count", "entry", "truncated_at", "cause")


def as_column(values: ArrayLike) -> NDArray[Any]:
    """Floats, or else strings as objects, so that equal ones share their memory."""
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind in "UO" else array.astype(float) + 0.0  # -0.0 is 0.0


def sortable(column: NDArray[Any]) -> NDArray[Any]:
    if column.dtype.kind != "O":
        return column
    rank = {text: place for place, text in enumerate(sorted(set(column)))}
    return np.array([rank[text] for text in column], dtype=np.int64)


def _bytes(column: NDArray[Any]) -> bytes:
    return (
        json.dumps(column.tolist()).encode() if column.dtype.kind == "O" else column.astype("<f8").tobytes()
    )


@dataclass
class Neighbourhoods(ParallelArrays):
    """Some of the data's distinct values and bounds."""

    end: Floats
    gap: Floats  # to its nearest neighbour
    exact: Mask  # whether a unit failed just there
    reach: Floats  # the greatest value to which it is the nearest


@dataclass(frozen=True, eq=False)
class Observations(Memoized):
    """Sorted, distinct rows. Equal ends make an exact value, and an infinite end is open.

    A column that would say nothing is None. The bounds of a row lie within its window.
    """

    lower: Floats
    upper: Floats
    count: Ints
    covariates: Covariates = field(default_factory=dict)  # in the order of their names
    entry: Floats | None = None  # the unit was watched only from this age: left truncation
    truncated_at: Floats | None = None  # it was seen only because it failed by this age: right truncation
    cause: Texts | None = None  # as `causes.spelled` gives it; "" for a survivor too
    causes: tuple[str, ...] = ()  # those that `cause` names, and any others that are known to exist

    @classmethod
    def of(
        cls,
        lower: ArrayLike,
        upper: ArrayLike | None = None,
        count: ArrayLike | None = None,
        covariate: ArrayLike | None = None,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        entry: ArrayLike | None = None,
        truncated_at: ArrayLike | None = None,
        cause: ArrayLike | None = None,
    ) -> Self:
        """Cut valid rows to their windows, sort them, merge equal ones and leave out those with a count of 0."""
        low, high = np.asarray(lower, dtype=float), np.asarray(lower if upper is None else upper, dtype=float)
        counts = np.ones(len(low), dtype=np.int64) if count is None else np.asarray(count, dtype=np.int64)
        kept = counts > 0
        named = {**(covariates or {}), **({} if covariate is None else {COVARIATE: covariate})}
        opens, closes = (
            None if end is None or np.isinf(given := as_column(end)[kept]).all() else given
            for end in (entry, truncated_at)
        )
        low, high = low[kept] + 0.0, high[kept] + 0.0
        labels = None
        if cause is not None:
            written = np.where(np.isinf(high), "", np.asarray(cause, dtype=object)[kept])
            spelling = {label: spelled(label) for label in set(written)}
            if any(spelling.values()):
                labels = np.array([spelling[label] for label in written], dtype=object)
        return cls(
            low if opens is None else np.maximum(low, opens),
            high if closes is None else np.minimum(high, closes),
            counts[kept],
            {name: as_column(named[name])[kept] for name in sorted(named)},
            opens,
            closes,
            labels,
            () if labels is None else named_in(labels),
        )._merged()

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All the units of several datasets that have the same covariates."""
        columns = [
            (p.lower, p.upper, p.count, *p.window, [""] * len(p) if p.cause is None else p.cause)
            for p in parts
        ]
        lower, upper, count, entry, truncated_at, cause = map(np.concatenate, zip(*columns, strict=True))
        covariates = {
            name: np.concatenate([p.covariates[name] for p in parts]) for name in parts[0].covariates
        }
        whole = cls.of(
            lower, upper, count, covariates=covariates, entry=entry, truncated_at=truncated_at, cause=cause
        )
        return replace(whole, causes=named_in(cause for part in parts for cause in part.causes))

    def _merged(self) -> Self:
        columns = (
            self.lower,
            self.upper,
            *self.covariates.values(),
            self.entry,
            self.truncated_at,
            self.cause,
        )
        order = np.argsort(self.lower)  # many times quicker than a sort by every column, which only ties need
        lower = self.lower[order]
        if not (equal := lower[1:] == lower[:-1]).any():
            return self.rows(order)
        keys = np.array([sortable(column) for column in columns if column is not None])
        tied = np.append(equal, False) | np.append(False, equal)
        order[tied] = order[tied][np.lexsort(keys[::-1, order[tied]])]
        keys = keys[:, order]
        first = np.flatnonzero(np.r_[True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)])
        return self.rows(order[first], np.add.reduceat(self.count[order], first))

    def rows(self, which: Ints | Mask, count: Ints | None = None) -> Self:
        """Some of the rows, with their own counts or with these."""
        return type(self)(
            self.lower[which],
            self.upper[which],
            self.count[which] if count is None else count,
            {name: column[which] for name, column in self.covariates.items()},
            None if self.entry is None else self.entry[which],
            None if self.truncated_at is None else self.truncated_at[which],
            None if self.cause is None else self.cause[which],
            self.causes,
        )

    def keeping(self, covariates: Iterable[str], causes: bool) -> Self:
        """Without the other named covariates and, unless they are wanted, the causes."""
        asked = {COVARIATE, *(name.lower() for name in covariates)}
        wanted = {name for name in self.covariates if name.lower() in asked}
        if wanted == self.covariates.keys() and (causes or self.cause is None):
            return self
        kept = replace(self, covariates={name: x for name, x in self.covariates.items() if name in wanted})
        return (kept if causes else replace(kept, cause=None, causes=()))._merged()

    def __reduce__(self) -> tuple[Any, ...]:
        """What is cached below is cheaper to compute than to send to a worker."""
        return type(self), tuple(getattr(self, each.name) for each in fields(self))

    def __len__(self) -> int:
        return len(self.count)

    @property
    def covariate(self) -> Floats | None:
        return self.covariates.get(COVARIATE)

    @cached_property
    def kinds(self) -> dict[Kind, Mask]:
        exact = self.lower == self.upper
        right = np.isinf(self.upper)
        left = np.isinf(self.lower) & ~right
        return {"exact": exact, "right": right, "left": left, "interval": ~(exact | right | left)}

    @cached_property
    def census(self) -> dict[Kind, int]:
        """The number of units of each kind."""
        return {kind: int(self.count @ rows) for kind, rows in self.kinds.items()}

    @cached_property
    def units(self) -> int:
        return int(self.count.sum())

    @property
    def failures(self) -> int:
        """Units known to have failed, whether or not the time is exact."""
        return self.units - self.census["right"]

    @property
    def complete(self) -> bool:
        """Whether every value is exact, and any could have been seen."""
        return self.census["exact"] == self.units and not self.truncated

    @property
    def has_intervals(self) -> bool:
        return self.failures > self.census["exact"]

    @property
    def truncated(self) -> bool:
        return self.entry is not None or self.truncated_at is not None

    @property
    def window(self) -> tuple[Floats, Floats]:
        """`entry` and `truncated_at` of every row, infinite where there is none."""
        return (
            np.full(len(self), -np.inf) if self.entry is None else self.entry,
            np.full(len(self), np.inf) if self.truncated_at is None else self.truncated_at,
        )

    @cached_property
    def windows(self) -> Self:
        return self.of(*self.window, self.count, covariates=self.covariates)

    @cached_property
    def suspects(self) -> Ints | None:
        """For each row, a bit for each of `causes` that may have failed its units."""
        return None if self.cause is None else suspect_bits(self.cause, self.causes)

    def surely_failed_by(self, cause: int) -> int:
        """The number of units that are known to have failed by this one of `causes`."""
        return int(self.count[(self.suspects == 1 << cause) & ~self.kinds["right"]].sum())

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the columns, behind the version of the recipe. docs/files.md has both recipes."""
        digest = hashlib.sha256(_bytes(self.lower) + _bytes(self.upper) + self.count.astype("<i8").tobytes())
        further = {f"covariate {name}": column for name, column in self.covariates.items()}
        if self.covariate is not None and self.covariate.dtype.kind == "f":
            digest.update(b"covariate" + _bytes(further.pop(f"covariate {COVARIATE}")))
        further |= {name: column for name in OWN_COLUMNS[3:] if (column := getattr(self, name)) is not None}
        for name, column in further.items():
            digest.update(json.dumps(name).encode() + _bytes(column))
        return f"v{2 if further else 1}:{digest.hexdigest()}"

    def _on_axis(self, change: Callable[[Floats], Floats]) -> Self:
        entry, truncated_at = (
            None if end is None else change(end) for end in (self.entry, self.truncated_at)
        )
        return replace(
            self, lower=change(self.lower), upper=change(self.upper), entry=entry, truncated_at=truncated_at
        )

    @cached_property
    def logged(self) -> Self:
        with np.errstate(divide="ignore"):
            return self._on_axis(lambda x: np.log(np.maximum(x, 0.0)))

    @cached_property
    def mirrored(self) -> Self:
        """The same rows, of minus the variable."""
        minus = self._on_axis(np.negative)
        return replace(
            minus, lower=minus.upper, upper=minus.lower, entry=minus.truncated_at, truncated_at=minus.entry
        )

    def beyond(self, origin: float) -> Self:
        return self.once(origin, lambda: self._on_axis(lambda x: x - origin)) if origin else self

    @cached_property
    def log_sum(self) -> float:
        exact = self.kinds["exact"]
        return float(np.log(self.lower[exact]) @ self.count[exact])

    @cached_property
    def rows_by_kind(self) -> dict[Kind, Ints]:
        """Of the kinds that occur. A row open at both ends has probability 1, and is of none."""
        informative = np.isfinite(self.lower) | np.isfinite(self.upper)
        found = ((kind, (of_kind & informative).nonzero()[0]) for kind, of_kind in self.kinds.items())
        return {kind: rows for kind, rows in found if rows.size}

    @cached_property
    def groups(self) -> list[Group]:
        columns = (np.arange(len(self)), self.lower, self.upper, self.count.astype(float), self.covariates)
        return [Group(kind, *columns, self.suspects).part(rows) for kind, rows in self.rows_by_kind.items()]

    def columns(self) -> dict[str, NDArray[Any]]:
        """Our own layout, by title."""
        columns = {name: values for name in OWN_COLUMNS if (values := getattr(self, name)) is not None}
        for name, values in self.covariates.items():
            columns[f"covariate {name}" if name.lower() in OWN_COLUMNS else name] = values
        return columns

    def records(self) -> Iterator[dict[str, float | str | None]]:
        """The rows in our own layout, with None for an open end or an unknown cause."""
        columns = self.columns()
        for row in zip(*(values.tolist() for values in columns.values()), strict=True):
            yield {
                name: None if value in ("", np.inf, -np.inf) else value
                for name, value in zip(columns, row, strict=True)
            }

    def for_each(self, points: int) -> Iterable[Self]:
        return repeat(self, points)

    def blocks(self, points: int, depth: int) -> Iterator[tuple[slice, Group]]:
        width = max(1, BLOCK // depth)
        for group in self.groups:
            for first in range(0, len(group.count), width):
                piece = group.part(slice(first, first + width)) if len(group.count) > width else group
                height = width // len(piece.count)
                for top in range(0, points, height):
                    yield slice(top, top + height), piece

    @cached_property
    def ends(self) -> Floats:
        """Every distinct finite value or bound, in order."""
        ends = np.concatenate([self.lower, self.upper[self.upper != self.lower]])
        ends = np.sort(ends[np.isfinite(ends)])
        return np.concatenate([ends[:1], ends[1:][ends[1:] != ends[:-1]]]) if len(ends) else np.zeros(1)

    @cached_property
    def gaps(self) -> Floats:
        """The distance from each of `ends` to its nearest neighbour; `span` for a lone one."""
        steps = np.concatenate([[self.span], self.ends[1:] - self.ends[:-1], [self.span]])
        return np.minimum(steps[:-1], steps[1:])

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        ends, exact = self.ends, np.zeros(len(self.ends), dtype=bool)
        exact[np.searchsorted(ends, self.lower[self.kinds["exact"]])] = True
        return Neighbourhoods(ends, self.gaps, exact, np.concatenate([(ends[1:] + ends[:-1]) / 2, [np.inf]]))

    def nearest(self, x: Floats) -> Neighbourhoods:
        """The one of `ends` that is nearest to each x."""
        return self.neighbourhoods[self.neighbourhoods.reach[:-1].searchsorted(x)]

    @cached_property
    def span(self) -> float:
        """The width of the data, or a stand-in where they have none."""
        return float(self.ends[-1] - self.ends[0]) or abs(float(self.ends[0])) or 1.0

    @cached_property
    def midpoints(self) -> Floats:
        """One value for each row: its middle, or its only finite end."""
        lower = np.where(np.isfinite(self.lower), self.lower, self.upper)
        upper = np.where(np.isfinite(self.upper), self.upper, self.lower)
        with np.errstate(invalid="ignore"):
            middle = lower + (upper - lower) / 2
        return np.where(np.isfinite(middle), middle, self.ends[0])

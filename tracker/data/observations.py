"""The one observation type: an interval with a count, and what else is known of those units.

An exact value, a survivor and a failure between inspections are all intervals. A row may also have covariates, a
window of ages within which its units could be seen (truncation), and a cause. A cause is recorded as a label: a
name, several names joined by | for a failure by one of them, or "" for an unknown cause.

In start-stop data a unit has several rows, as `histories.py` describes. A likelihood takes each row by itself.
"""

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
from tracker.data.histories import Histories, numbered
from tracker.errors import InputError

Kind = Literal["exact", "right", "left", "interval"]

# By name. A column holds floats or, if it names groups in words, strings.
Covariates = Mapping[str, NDArray[Any]]

T = TypeVar("T")

# Values in one work array. A dozen such arrays fit a core's cache, and memory does not grow with the data.
BLOCK = 12_000
COVARIATE = "covariate"  # the name of the power-law's covariate, which a user's model may read too
OWN_COLUMNS = ("lower", "upper", "count", "entry", "truncated_at", "cause")
UNIT = "unit"  # the title of one more column of our own, which only start-stop data have
EITHER = "|"  # joins the causes of which any one may have failed a unit


def _cause_order(name: str) -> tuple[bool, int, str]:
    number = name.isascii() and name.isdecimal() and len(name) < 19
    return not number, int(name) if number else 0, name


def named_in(labels: Iterable[str]) -> tuple[str, ...]:
    """Return the causes that these labels name, in order: whole numbers by their size, and then words."""
    names = {name.strip() for label in set(labels) for name in label.split(EITHER)}
    return tuple(sorted(names - {""}, key=_cause_order))


def spelled(label: str) -> str:
    """Return the one spelling that all labels for the same set of causes share."""
    return EITHER.join(named_in([label]))


def suspect_bits(labels: Texts, causes: Sequence[str]) -> Ints:
    """Encode each label as an integer, with bit k set if it allows `causes[k]`. An unknown cause may be any."""
    bits = {
        label: sum(1 << causes.index(name) for name in named_in([label]) or causes) for label in set(labels)
    }
    return np.array([bits[label] for label in labels], dtype=np.int64)


class Memoized:
    """A base for data whose views are made on first use, and take an argument that `cached_property` cannot."""

    @cached_property
    def _made(self) -> dict[Hashable, Any]:
        return {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what `make` returns, calling it only the first time that this key is asked for."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]


@dataclass(frozen=True)
class Group:
    """The observations of one kind, as a likelihood takes them.

    Each array has a value for each row. In a stack, it has a first axis over the samples too.
    """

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
        if self.kind == "left":
            return [(1.0, self.upper)]
        if self.kind == "right":
            return [(-1.0, self.lower)]
        return [(-1.0, self.lower), (1.0, self.upper)]

    def part(self, rows: slice | Ints) -> "Group":
        """Select along the first axis: some rows or, in a stack, some samples."""
        return Group(
            self.kind,
            self.rows[rows],
            self.lower[rows],
            self.upper[rows],
            self.count[rows],
            {name: column[rows] for name, column in self.covariates.items()},
            None if self.suspects is None else self.suspects[rows],
        )


def as_column(values: ArrayLike) -> NDArray[Any]:
    """Make an array of floats, or else of strings as objects, so that equal strings share their memory."""
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind in "UO" else array.astype(float) + 0.0  # -0.0 is 0.0


def sortable(column: NDArray[Any]) -> NDArray[Any]:
    """Return a numeric column that sorts as this one does. Strings are replaced by their ranks."""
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
    """Some of the data's distinct values and bounds, each with the stretch of the axis that is nearest to it."""

    end: Floats
    gap: Floats  # to its nearest neighbour
    exact: Mask  # whether a unit failed just there
    reach: Floats  # the greatest value to which it is the nearest


@dataclass(frozen=True, eq=False)
class Observations(Memoized):
    """A dataset, as sorted and distinct rows. Make one with `Observations.of`.

    Each row says that `count` units have values in (lower, upper]. Equal bounds make an exact value, and an
    infinite bound is open. The bounds of a row lie within its window. A column that would say nothing is None.
    The properties and methods that a likelihood uses are described in `stack.Sample`.

    In start-stop data, rows with the same number in `unit` are the history of one unit, or of `count` units that
    are alike throughout. `census` and `units` count a unit in each of its rows, as a likelihood does. To count each
    unit once, or to find those that are still running, ask `per_unit`.
    """

    lower: Floats
    upper: Floats
    count: Ints
    covariates: Covariates = field(default_factory=dict)  # in the order of their names
    entry: Floats | None = None  # the unit was watched only from this age: left truncation
    truncated_at: Floats | None = None  # it was seen only because it failed by this age: right truncation
    cause: Texts | None = None  # as `spelled` gives it; "" for a survivor too
    causes: tuple[str, ...] = ()  # those that `cause` names, and any others that are known to exist
    unit: Ints | None = None  # numbered from 1, in an order that depends only on the rows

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
        unit: ArrayLike | None = None,
    ) -> Self:
        """Make observations from columns, whose values must already be valid.

        Rows are cut to their windows and sorted, equal rows are merged, and rows with a count of 0 are left out.
        Without `upper` every value is exact, and without `count` every row is one unit. `covariate` is short for
        the entry of that name in `covariates`.

        `unit` has an identifier for each row, and rows that share one are one unit. The identifiers themselves are
        not kept, and if none repeats they change nothing. `InputError` is raised, with the identifier, if some rows
        cannot be those of one unit.
        """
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
        data = cls(
            low if opens is None else np.maximum(low, opens),
            high if closes is None else np.minimum(high, closes),
            counts[kept],
            {name: as_column(named[name])[kept] for name in sorted(named)},
            opens,
            closes,
            labels,
            () if labels is None else named_in(labels),
        )
        if unit is not None:
            identifiers = np.asarray(unit, dtype=object)[kept]
            data = replace(data, unit=numbered(identifiers))
            data._require_histories(identifiers)
        return data._merged()

    def _require_histories(self, identifiers: NDArray[Any]) -> None:
        """Raise `InputError` unless each unit's rows follow one another, and only its last can be a failure."""
        if self.unit is None:
            return
        earlier, later = self.histories.steps
        entry, truncated_at = self.window

        def refuse(wrong: Mask, fault: str) -> None:
            if wrong.any():
                row = earlier[wrong.argmax()]
                raise InputError(
                    f"Unit {identifiers[row]} {fault} If its rows are different units, give each its own identifier."
                )

        refuse(
            np.isinf(entry[later]),
            "has several rows with no entry age. Each row after a unit's first needs the age at which it begins.",
        )
        refuse(
            entry[later] < self.lower[earlier],
            "has rows that overlap in age. Each row of a unit must begin at or after the end of the one before.",
        )
        refuse(
            np.isfinite(truncated_at[earlier]) | np.isfinite(truncated_at[later]),
            "has several rows and is right-truncated. Only a unit with one row can be right-truncated.",
        )
        refuse(
            ~self.kinds["right"][earlier],
            "has a row after its failure. Only the last row of a unit can be a failure.",
        )
        refuse(
            self.count[earlier] != self.count[later],
            "has rows with different counts. A count says how many units share all of those rows.",
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Pool the units of several datasets that have the same covariates."""
        columns = [
            (p.lower, p.upper, p.count, *p.window, [""] * len(p) if p.cause is None else p.cause)
            for p in parts
        ]
        lower, upper, count, entry, truncated_at, cause = map(np.concatenate, zip(*columns, strict=True))
        covariates = {
            name: np.concatenate([p.covariates[name] for p in parts]) for name in parts[0].covariates
        }
        unit = None
        if any(part.unit is not None for part in parts):
            own = [np.arange(len(part)) if part.unit is None else part.unit for part in parts]
            unit = np.concatenate([numbers * len(parts) + place for place, numbers in enumerate(own)])
        whole = cls.of(
            lower,
            upper,
            count,
            covariates=covariates,
            entry=entry,
            truncated_at=truncated_at,
            cause=cause,
            unit=unit,
        )
        return replace(whole, causes=named_in(cause for part in parts for cause in part.causes))

    def _sort_keys(self) -> Floats:
        """Return the columns by which rows are sorted, as numbers, with the most significant first."""
        columns = (
            self.lower,
            self.upper,
            *self.covariates.values(),
            self.entry,
            self.truncated_at,
            self.cause,
        )
        return np.array([sortable(column) for column in columns if column is not None])

    def _merged_histories(self) -> Self:
        """Sort the rows of start-stop data, number the units, and add up the counts of units that are alike."""
        row_ranks = np.unique(self._sort_keys(), axis=1, return_inverse=True)[1].ravel()
        ranks = self.histories.ranks(row_ranks)
        distinct = self.histories.taking(np.unique(ranks, return_index=True)[1])
        counts = np.zeros(len(distinct.starts), dtype=np.int64)
        np.add.at(counts, ranks, self.count[self.histories.first])
        rank = np.repeat(np.arange(len(counts)), distinct.lengths)
        order = np.lexsort([rank, row_ranks[distinct.rows]])
        return replace(self.rows(distinct.rows[order], counts[rank[order]]), unit=rank[order] + 1)

    def _merged(self) -> Self:
        """Sort the rows, and add up the counts of equal ones."""
        if self.unit is not None:
            return self._merged_histories()
        order = np.argsort(self.lower)  # many times quicker than a sort by every column, which only ties need
        lower = self.lower[order]
        if not (equal := lower[1:] == lower[:-1]).any():
            return self.rows(order)
        keys = self._sort_keys()
        tied = np.append(equal, False) | np.append(False, equal)
        order[tied] = order[tied][np.lexsort(keys[::-1, order[tied]])]
        keys = keys[:, order]
        first = np.flatnonzero(np.r_[True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)])
        return self.rows(order[first], np.add.reduceat(self.count[order], first))

    def rows(self, which: Ints | Mask, count: Ints | None = None) -> Self:
        """Select some rows, with their own counts or with the counts given."""
        return type(self)(
            self.lower[which],
            self.upper[which],
            self.count[which] if count is None else count,
            {name: column[which] for name, column in self.covariates.items()},
            None if self.entry is None else self.entry[which],
            None if self.truncated_at is None else self.truncated_at[which],
            None if self.cause is None else self.cause[which],
            self.causes,
            None if self.unit is None else self.unit[which],
        )

    def keeping(self, covariates: Iterable[str], causes: bool) -> Self:
        """Drop the covariates that are not named here and, unless `causes` is true, the causes.

        Names match in any letter case, and the column `covariate` is always kept. Rows that no longer differ are
        merged.
        """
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
        """The column that is called `covariate`, if there is one."""
        return self.covariates.get(COVARIATE)

    @cached_property
    def kinds(self) -> dict[Kind, Mask]:
        """For each kind of observation, which rows are of that kind."""
        exact = self.lower == self.upper
        right = np.isinf(self.upper)
        left = np.isinf(self.lower) & ~right
        return {"exact": exact, "right": right, "left": left, "interval": ~(exact | right | left)}

    @cached_property
    def histories(self) -> Histories:
        """The rows of each unit, in order of age."""
        unit = np.arange(len(self)) if self.unit is None else self.unit
        return Histories.of(unit, self.window[0], self.lower, self.kinds["right"])

    @property
    def per_unit(self) -> Self:
        """The data with each unit in one row: its last, with the entry of its first.

        For start-stop data these have another likelihood, and serve for counts and forecasts. Other data are
        returned as they are.
        """
        if self.unit is None:
            return self
        order = np.argsort(self.histories.last)
        first, last = self.histories.first[order], self.histories.last[order]
        entry = self.window[0][first]
        return replace(self.rows(last), entry=None if np.isinf(entry).all() else entry)

    @cached_property
    def census(self) -> dict[Kind, int]:
        """The sum of the counts in the rows of each kind."""
        return {kind: int(self.count @ rows) for kind, rows in self.kinds.items()}

    @cached_property
    def units(self) -> int:
        """The sum of the counts, which is the number of units unless a unit has several rows."""
        return int(self.count.sum())

    @property
    def failures(self) -> int:
        """The number of units that are known to have failed, whether or not the time is exact."""
        return self.units - self.census["right"]

    @property
    def complete(self) -> bool:
        """Whether the data are neither censored nor truncated."""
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
        """Count the units that are known to have failed by the cause at this place in `causes`."""
        return int(self.count[(self.suspects == 1 << cause) & ~self.kinds["right"]].sum())

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the columns, behind the version of the recipe.

        docs/files.md has the first two recipes, and docs/database.md the third, which is for start-stop data.
        """
        digest = hashlib.sha256(_bytes(self.lower) + _bytes(self.upper) + self.count.astype("<i8").tobytes())
        further = {f"covariate {name}": column for name, column in self.covariates.items()}
        if self.covariate is not None and self.covariate.dtype.kind == "f":
            digest.update(b"covariate" + _bytes(further.pop(f"covariate {COVARIATE}")))
        further |= {name: column for name in OWN_COLUMNS[3:] if (column := getattr(self, name)) is not None}
        for name, column in further.items():
            digest.update(json.dumps(name).encode() + _bytes(column))
        if self.unit is not None:
            digest.update(json.dumps(UNIT).encode() + self.unit.astype("<i8").tobytes())
            return f"v3:{digest.hexdigest()}"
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
        """The same rows with the variable negated, so that maxima become minima."""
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
        """The rows of each kind that occurs. A row that is open at both ends has probability 1, and is left out."""
        informative = np.isfinite(self.lower) | np.isfinite(self.upper)
        found = ((kind, (of_kind & informative).nonzero()[0]) for kind, of_kind in self.kinds.items())
        return {kind: rows for kind, rows in found if rows.size}

    @cached_property
    def groups(self) -> list[Group]:
        """A group for each kind of observation that occurs."""
        columns = (np.arange(len(self)), self.lower, self.upper, self.count.astype(float), self.covariates)
        return [Group(kind, *columns, self.suspects).part(rows) for kind, rows in self.rows_by_kind.items()]

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the columns of the product's own file layout, by title."""
        columns = {name: values for name in OWN_COLUMNS if (values := getattr(self, name)) is not None}
        taken = set(OWN_COLUMNS)
        if self.unit is not None:
            columns[UNIT] = self.unit
            taken.add(UNIT)
        for name, values in self.covariates.items():
            columns[f"covariate {name}" if name.lower() in taken else name] = values
        return columns

    def records(self) -> Iterator[dict[str, float | str | None]]:
        """Yield the rows in the product's own file layout, with None for an open end or an unknown cause."""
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
        """The neighbourhood of each of `ends`."""
        ends, exact = self.ends, np.zeros(len(self.ends), dtype=bool)
        exact[np.searchsorted(ends, self.lower[self.kinds["exact"]])] = True
        return Neighbourhoods(ends, self.gaps, exact, np.concatenate([(ends[1:] + ends[:-1]) / 2, [np.inf]]))

    def nearest(self, x: Floats) -> Neighbourhoods:
        """Return, for each x, the neighbourhood of the nearest of `ends`."""
        return self.neighbourhoods[self.neighbourhoods.reach[:-1].searchsorted(x)]

    @cached_property
    def has_distinct_failures(self) -> bool:
        """Whether failures were seen at two or more exact values, so that no one family can gain by collapsing."""
        exact = self.lower[self.kinds["exact"]]
        return bool(exact.size and exact.min() < exact.max())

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

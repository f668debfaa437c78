"""The state of the search for each column's role, and what every reader of a column works with.

`Contents` describes what a column looks like. It judges leniently and from a sample of rows, and serves only
to decide which column to use or what to ask. `RoleSearch` records which roles are settled and why. Once they
are, the columns are read strictly and in full, into `Times`.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from itertools import islice, product
from typing import NamedTuple, NoReturn, Self

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Ints, Mask
from tracker.errors import pick
from tracker.reading import headers, notation, statuses
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.cells import SPELLINGS, Unusable, hours_in, is_blank, marked, tidy, value
from tracker.reading.notation import numbers
from tracker.reading.options import NAMING, Reading, flag, is_none, naming, ruling_out
from tracker.reading.statuses import Status
from tracker.reading.table import ColumnCells, DataTable, coded, levels_of, listed, lowered

SAMPLE = 2000  # rows are taken from the top, and as many again from the rest
FEW = 50  # distinct cells, beyond which a column holds no codes

BY_TITLE = "its title says so"
# What is so if a column has each role.
MEANINGS = {
    "time": "{} holds the lives, or the values to fit",
    "lower": "{} holds the lower bounds",
    "upper": "{} holds the upper bounds",
    "status": "{} says which units failed",
    "count": "{} counts the units on each row",
    "covariate": "{} holds the covariate",
    "entry": "each unit was watched only from the age in {} (left truncation)",
    "truncated_at": "each unit was seen only because it failed by the age in {} (right truncation)",
    "cause": "{} holds the causes",
    "unit": "rows with the same {} are one unit",
}
# Numbers that programs write for a missing value, such as -99, 999 and 9999.9. A lone 99 is too often true.
NINES = [
    float(sign + "9" * digits + decimals)
    for sign, digits, decimals in product("+-", range(2, 10), ("", ".9", ".99", ".999"))
    if (sign, digits, decimals) != ("+", 2, "")
]
SELDOM = 0.34  # the share of rows without a count, up to which they may be slips


class Strength(IntEnum):
    """How strongly an unused column suggests a role."""

    NONE = 0
    POSSIBLE = 1  # less likely than that the column does not matter
    LIKELY = 2
    STRONG = 3
    CERTAIN = 4  # the column matters, and the question is only how


class Doubt(NamedTuple):
    """Unused columns that might have a role, with the evidence and the readings that would use them so."""

    titles: list[str]
    evidence: Strength
    choices: list[Choice]


def as_role(role: str, title: str) -> Choice:
    """Offer to read a column in this role."""
    return Choice(MEANINGS[role].format(title), naming(**{role: title}))


def _sampled(table: DataTable) -> DataTable:
    """Return the rows by which to judge the columns of a long table.

    A column that hardly varies in the sample is read whole, and a row with each of its values is added, since
    its rare cells may be the failures.
    """
    height = len(table.lines)
    if height <= 2 * SAMPLE:
        return table
    rows = np.r_[np.arange(SAMPLE), np.linspace(SAMPLE, height - 1, SAMPLE).astype(np.int64)]
    first = table.taking(rows, table.columns)
    for title in table.columns:
        if len(list(islice(first.distinct(title), 3))) <= 2:
            cells, codes = table.coded(title)
            rows = np.append(rows, [(codes == code).argmax() for code in range(len(cells[:FEW]))])
    return table.taking(levels_of(rows), table.columns)


def _number(cell: str, decimal: str) -> float:
    """Return the number in a cell, which is the later end if the cell shows its own censoring, or else NaN."""
    if isinstance(cell, Unusable):
        return np.nan
    lower, upper = notation.ends_of(cell, decimal)
    if lower is None or upper is None:
        return hours if (hours := hours_in(cell)) >= 24 else np.nan
    return lower if upper == np.inf else upper


@dataclass(frozen=True, eq=False)
class Contents:
    """What the cells of one column look like.

    `decimal` is the decimal mark, if it was given, and `titled_date` says whether the column's title speaks
    of a date. An array of numbers is judged without writing each number out as a cell, wherever that is possible.
    """

    column: ColumnCells
    decimal: str | None
    titled_date: bool

    @cached_property
    def _is_array(self) -> bool:
        return not isinstance(self.column, list) and self.column.dtype.kind != "b"

    @cached_property
    def _coded(self) -> tuple[list[str], Ints]:
        return coded(self.column)

    @property
    def cells(self) -> list[str]:
        """The distinct cells."""
        return self._coded[0]

    @property
    def codes(self) -> Ints:
        """For each row, the index of its cell in `cells`."""
        return self._coded[1]

    @cached_property
    def blank(self) -> Mask:
        """Which rows are blank."""
        if self._is_array:
            return np.isnan(self.column)
        return np.array([is_blank(cell) for cell in self.cells])[self.codes]

    @property
    def gaps(self) -> bool:
        """Whether some rows are blank, and some are not."""
        return bool(self.blank.any() and not self.blank.all())

    @property
    def open_ended(self) -> bool:
        """Whether some row has no finite number."""
        return not np.isfinite(self.values).all()

    @cached_property
    def filled(self) -> list[str]:
        """The distinct cells that are not blank."""
        return [cell for cell in self.cells if not is_blank(cell)]

    @cached_property
    def by_row(self) -> list[str]:
        """Each row's cell, in the standard spelling of a status."""
        spelled = [statuses.word(cell) for cell in self.cells]
        return [spelled[code] for code in self.codes.tolist()]

    @cached_property
    def levels(self) -> int:
        """The number of distinct words, not counting blanks."""
        if self._is_array:
            return len(levels_of(np.asarray(self.column)[~self.blank]))
        return len(set(map(statuses.word, self.filled)))

    @cached_property
    def words(self) -> set[str]:
        """The distinct words, or none if they are too many to be codes."""
        return set(map(statuses.word, self.filled)) if self.levels <= FEW else set()

    @cached_property
    def values(self) -> Floats:
        """Each row's number, or NaN if it has none. The decimal mark is the one that reads the most cells."""
        if self._is_array:
            return np.asarray(self.column, dtype=float)
        readings = []
        for mark in [self.decimal] if self.decimal else SPELLINGS:
            readings.append(np.array([_number(cell, mark) for cell in self.cells]))
            if np.isnan(readings[-1]).sum() == len(self.cells) - len(self.filled):
                break  # no mark reads a blank
        return min(readings, key=lambda each: np.isnan(each).sum())[self.codes]

    @cached_property
    def sized_as_days(self) -> bool:
        """Whether the numbers could be a spreadsheet's dates, from 1927 to 2173."""
        return bool(((self.numbers > 1e4) & (self.numbers < 1e5)).all())

    @cached_property
    def day_numbers(self) -> bool:
        """Whether the column holds a spreadsheet's dates, saved as plain numbers."""
        return self.titled_date and self.numeric and self.sized_as_days

    @cached_property
    def dates(self) -> bool:
        """Whether the column mostly holds dates."""
        if self._is_array and not (self.values > 1e7).any():  # no date is packed, as in 20240131
            return self.day_numbers
        cells = self.filled[:FEW]
        dated = [cell.is_date if isinstance(cell, Unusable) else notation.is_date(cell) for cell in cells]
        return 2 * sum(dated) > len(cells) or self.day_numbers

    @cached_property
    def has_numbers(self) -> bool:
        """Whether any cell is a number. One is enough, so that a column with slips is refused and not ignored."""
        unusable = not self._is_array and any(isinstance(cell, Unusable) for cell in self.filled)
        return unusable or not np.isnan(self.values).all()

    @cached_property
    def numeric(self) -> bool:
        """Whether most of the cells that are not blank are numbers."""
        return 2 * (~np.isnan(self.values)).sum() > (~self.blank).sum()

    @cached_property
    def marked(self) -> bool:
        """Whether some cells show their own censoring, as 400+ does."""
        texts = () if self._is_array else map(tidy, self.filled)
        return any(value(text, "point") is None and marked(text) for text in texts)

    @cached_property
    def numbers(self) -> Floats:
        """The finite values."""
        return self.values[np.isfinite(self.values)]

    @cached_property
    def whole(self) -> bool:
        """Whether the numbers could be counts: whole, and not negative."""
        counts = (self.numbers >= 0) & (self.numbers % 1 == 0)
        return self.numeric and counts.size > 0 and bool(counts.all())

    @cached_property
    def flags(self) -> bool:
        """Whether the column holds only codes such as 0 and 1, yes and no, or R's 1 and 2."""
        return statuses.are_flags(self.words) or (self.words == {"1", "2"} and len(self.column) > 2)

    @cached_property
    def step(self) -> float | None:
        """The amount by which the values rise from row to row, or None unless they rise evenly."""
        steps = np.diff(self.values[:SAMPLE])
        return float(steps[0]) if len(steps) and steps[0] > 0 and np.allclose(steps, steps[0]) else None

    @property
    def counts_rows(self) -> bool:
        """Whether the values run 1, 2, 3 or 0, 1, 2."""
        return self.values[0] in (0, 1) and (self.step == 1 or len(self.column) == 1)

    @property
    def years(self) -> bool:
        """Whether the numbers could be calendar years."""
        return self.whole and self.numbers.min() >= 1850 and self.numbers.max() <= 2100

    @property
    def serials(self) -> bool:
        """Whether each row has its own whole number, from a nearly unbroken run of numbers."""
        rows = len(self.column)
        return self.whole and self.levels == rows > 1 and float(np.ptp(self.numbers)) < 1.5 * rows

    @property
    def numbers_groups(self) -> bool:
        """Whether the values number a few long blocks of rows, as in 1, 1, 1, 2, 2, 2, in any order."""
        blocks = np.diff(np.flatnonzero(np.r_[True, np.diff(self.codes) != 0, True]))
        long = blocks.min() >= max(5, len(self.column) / 10)
        return self.whole and bool(long and 1 < len(blocks) == self.levels >= self.numbers.max())

    def rows_with(self, word: str) -> Mask:
        """Mark the rows whose cell is this word."""
        return np.array([each == word for each in self.by_row])


@dataclass
class RoleSearch:
    """A table, the user's options, and what has been settled so far about the role of each column.

    The roles are the keys of `options.NAMING` and a few that only some layouts have, such as "failures".
    Columns are known by their titles. A column is free while it has no role and has not been put aside.
    """

    table: DataTable
    reading: Reading
    roles: dict[str, str] = field(default_factory=dict)  # the title of the column in each role
    reasons: dict[str, str] = field(default_factory=dict)  # by title, why a column has its role or none
    told: set[str] = field(default_factory=set)  # roles that an option gave or ruled out, or the layout lacks
    covariates: dict[str, str] = field(default_factory=dict)  # the title of each named covariate
    unsided: list[str] = field(default_factory=list)  # titles of truncation that may be left or right
    only: dict[str, list[str]] = field(default_factory=dict)  # the values of the rows to keep, by title
    periods: list[str] = field(default_factory=list)  # titles of a warranty chart's returns
    _contents: dict[str, Contents] = field(default_factory=dict)

    @cached_property
    def sample(self) -> DataTable:
        """The rows by which columns are judged."""
        return _sampled(self.table)

    def of(self, title: str) -> Contents:
        """Return what the column with this title looks like."""
        if title not in self._contents:
            dated = headers.has(title, headers.DATE)
            self._contents[title] = Contents(self.sample.columns[title], self.table.decimal, dated)
        return self._contents[title]

    def within(self, part: DataTable) -> Self:
        """Return a search with the same roles, for a table of some of the rows."""
        return replace(self, table=part, _contents={})

    def refuse(self, problem: str) -> NoReturn:
        """Raise an `InputError` that points to the header."""
        self.table.refuse(None, problem)

    def ask(self, problem: str, choices: Sequence[Choice], row: int | None = None) -> NoReturn:
        """Raise a `Question` that points to the header, or to `row` if it is given."""
        raise Question(self.table.at_row(row, problem), choices)

    def ask_if_coded(self, title: str, values: Floats, rows: Ints) -> None:
        """Ask about a number such as -999 or 9999.9 that lies beyond all other values. `rows` are their rows."""
        coded = np.isin(values, NINES)
        if any(map(is_none, self.reading.missing)) or not coded.any():
            return
        others = values[np.isfinite(values) & ~coded]
        margin = np.where(values < 100, 3, 1)  # 99.9 may well be the highest of some percentages
        far = coded & ((values < others.min(initial=0)) | (values > margin * others.max(initial=0)))
        if far.any() and others.any():
            codes = [f"{each:.15g}" for each in np.unique(values[far])]
            choices = [
                Choice(f"{listed(codes)} stands for a missing value", {"missing": codes}),
                Choice(
                    f"rows with {listed(codes)} are to be left out", {"missing": codes, "drop": ["missing"]}
                ),
                Choice("it is a true value", {"missing": ["none"]}),
            ]
            problem = f"{title} is {values[far][0]:.15g}, which looks like a code for a missing value."
            self.ask(problem, choices, int(rows[far][0]))

    def title(self, given: str | int) -> str:
        """Return the title of the column that an option names, by title or by position from 1."""
        known = {title.lower() for title in self.table.columns}
        name = lowered(given)
        by_position = {str(position): title for position, title in enumerate(self.table.columns, 1)}
        if name not in known and name.isdecimal():
            name = f"column {name}" if f"column {name}" in known else by_position.get(name, name)
        return pick("column", name, self.table.columns)

    def used(self) -> list[str]:
        """Return the columns that have a role, in the table's order."""
        titles = {*self.roles.values(), *self.covariates.values(), *self.periods}
        return [title for title in self.table.columns if title in titles]

    def free(self) -> list[str]:
        """Return the columns that could still be given a role."""
        taken = {*self.used(), *self.unsided, *self.reasons}
        return [title for title in self.table.columns if title not in taken]

    def unexplained(self) -> list[str]:
        """Return the free columns, except those that --only or --group-by names."""
        return [title for title in self.free() if title not in self.only]

    def times(self) -> list[str]:
        """Return the column of times, or the two columns of bounds. It is empty if the ages come another way."""
        return [self.roles[role] for role in ("time", "lower", "upper") if role in self.roles]

    def ages(self) -> Floats | None:
        """Return a rough age for each row of the sample, or None if no column of times is known."""
        return self.of(self.times()[0]).values if self.times() else None

    def named(self, words: frozenset[str]) -> list[str]:
        """Return the free columns whose whole title is one of these words or phrases."""
        return [title for title in self.free() if headers.key(title) in words]

    def has(self, *roles: str) -> bool:
        """Return whether a column has any of these roles."""
        return any(role in self.roles for role in roles)

    def is_open(self, role: str) -> bool:
        """Return whether no column has this role, and nothing has ruled the role out."""
        return role not in self.roles and role not in self.told

    def labels_rows(self, title: str) -> bool:
        """Return whether a column only identifies the rows, as a serial number does."""
        untitled = re.fullmatch(r"column \d+", title) is not None and self.table.header_line is not None
        if headers.key(title) in ("no", "nr", "") and not untitled and (column := self.of(title)).whole:
            return column.serials or column.numbers.min() > column.levels == len(column.codes)
        return headers.names_label(title) or (untitled and self.of(title).counts_rows)

    def names_age(self, title: str) -> bool:
        """Return whether a title names a time. Month or Year does too, unless it holds calendar dates."""
        if headers.key(title) not in headers.PERIODS:
            return headers.names_time(title)
        return self.of(title).numeric and not (self.of(title).years or self.of(title).dates)

    def measures(self) -> list[str]:
        """Return the free columns of numbers, except those that only label the rows."""
        return [title for title in self.free() if self.of(title).has_numbers and not self.labels_rows(title)]

    def varying(self) -> list[str]:
        """Return the measures that --only does not hold at one value, or all measures if that leaves none."""
        measures = self.measures()
        return [title for title in measures if len(self.only.get(title, ())) != 1] or measures

    def has_measured_units(self) -> bool:
        """Return whether this is a long table of single units, each with three or more unused measurements.

        Among so many columns, one could pass for a count or an entry by chance, so that possibility is not enough.
        """
        return len(self.table.lines) > 100 and sum(self.of(each).levels > 10 for each in self.measures()) > 2

    def give(self, role: str, title: str, reason: str) -> None:
        """Give a role to a column. The first reason that is given for a column is the one reported."""
        self.roles[role] = title
        self.reasons.setdefault(title, reason)

    def if_mistaken(self, role: str, title: str) -> list[Choice]:
        """Offer to rule out a role after a fault in its column, if the column had that role only by a guess."""
        if self.roles.get(role) != title or role in self.told or headers.names_truncation(title):
            return []
        return [Choice(f"{title} means something else", ruling_out([role]))]

    def put_aside(self, title: str, reason: str) -> None:
        """Settle that a column has no role, and why."""
        self.reasons[title] = reason

    def assign(self, role: str, candidates: list[str], reason: str = BY_TITLE) -> None:
        """Give an open role to the only candidate, or ask which of several candidates has it."""
        if not (self.is_open(role) and candidates):
            return
        if len(candidates) > 1:
            problem = f"{listed(candidates)} could each be the {role} column."
            if role not in NAMING:
                self.refuse(f"{problem} Name one with {flag('statuses')} COLUMN=MEANING.")
            self.ask(problem, [as_role(role, each) for each in candidates])
        self.give(role, candidates[0], reason)


@dataclass(frozen=True)
class Times:
    """Observations in the order of the table, before they are sorted and merged.

    Each is a `count` of units that failed between `lower` and `upper`. One row of the table can give several.
    """

    rows: Ints  # of the table
    lower: Floats
    upper: Floats
    count: Floats

    def __getitem__(self, which: Mask) -> Self:
        return type(self)(self.rows[which], self.lower[which], self.upper[which], self.count[which])

    @classmethod
    def stacked(cls, parts: Iterable[tuple[Floats, Floats, Floats]]) -> Self:
        """Join parts, each of which has a lower bound, an upper bound and a count for every row of the table."""
        lower, upper, count = (np.array(column) for column in zip(*parts, strict=True))
        rows = np.tile(np.arange(lower.shape[1]), len(lower))
        return cls(rows, lower.ravel(), upper.ravel(), count.ravel())

    @property
    def survived(self) -> Mask:
        """Which observations are right-censored."""
        return np.isinf(self.upper)


def bounds_of(time: Floats, status: Ints | Status) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds on the failure time that a time and its status give."""
    return np.where(status == Status.LEFT, -np.inf, time), np.where(status == Status.RIGHT, np.inf, time)


def preceding(times: Floats) -> Floats:
    """Return, for each time, the latest earlier one among the times, or else 0."""
    grid = np.unique(times)
    return np.r_[min(0.0, grid[0]), grid][np.searchsorted(grid, times)]


def require_filled(search: RoleSearch, title: str, values: Floats, problem: str = "") -> None:
    """Refuse an infinite value, and ask whether to drop rows with a missing one. `problem` rewords the latter."""
    if (missing := np.isnan(values)).any():
        rows = "that row" if missing.sum() == 1 else f"the {missing.sum():,} such rows"
        words = f"the value was never recorded for {rows}, for no reason to do with its size or with survival"
        dropped = Choice(words, {"drop": ["missing"]})
        search.ask(problem or f"{title} is missing.", [dropped], int(missing.argmax()))
    search.table.require(np.isfinite(values), f"{title} is infinite. Correct it, or remove the row.")


def read_counts(search: RoleSearch, title: str, blank_is_none: bool = False) -> Floats:
    """Read a column of counts, and difference it if its title says that it is cumulative.

    With `blank_is_none`, a blank counts as 0. Otherwise it is a missing value.
    """
    count = numbers(search.table, title)
    count = np.where(np.isnan(count) & blank_is_none, 0.0, count)
    if np.isnan(count).mean() > SELDOM:  # leaving so many out would lose what they say
        search.table.require(~np.isnan(count), f"{title} is missing. Write 1 for one unit, and 0 for none.")
    require_filled(search, title, count)
    if headers.has(title, headers.CUMULATIVE) and not search.periods:
        search.table.note(f"{title} holds totals so far")
        count = np.diff(count, prepend=0)
        search.table.require(count >= 0, f"{title} falls, though it is a total so far. Sort by time.")
    whole = (count >= 0) & (count <= limits.COUNT) & (count == np.floor(count))
    if not whole.all():
        row = int(whole.argmin())
        rule = f"a count must be a whole number from 0 to {limits.COUNT:,}"
        search.ask(f"{title} is {count[row]:.15g}, but {rule}.", search.if_mistaken("count", title), row)
    return count

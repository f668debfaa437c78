"""The search for the column in each role: what is settled so far and why, and what is still free."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NoReturn, Self

from tracker.arrays import Floats
from tracker.errors import InputError, pick
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.columns.contents import Contents, contents, sampled
from tracker.reading.notation import headers, vocabulary
from tracker.reading.options import NAMING, Reading, flag, naming
from tracker.reading.table import Table, listed, lowered

BY_TITLE = "its title says so"
HOLDS = {
    "time": "the times",
    "lower": "the lower bounds",
    "upper": "the upper bounds",
    "status": "the statuses",
    "count": "the counts of units",
    "covariate": "the covariate",
    "entry": "the ages at entry",
    "truncated_at": "the ages of right truncation",
    "cause": "the causes",
}


@dataclass
class Search:
    table: Table
    reading: Reading
    roles: dict[str, str] = field(default_factory=dict)  # the title of the column in each role
    reasons: dict[str, str] = field(default_factory=dict)  # for its role, or for having none, by title
    told: set[str] = field(default_factory=set)  # roles that an option gave or ruled out, or the layout lacks
    covariates: dict[str, str] = field(default_factory=dict)  # the title of each named covariate
    unsided: list[str] = field(default_factory=list)  # titles of truncation that may be left or right
    aside: list[str] = field(default_factory=list)  # titles that are to have no role
    only: dict[str, list[str]] = field(default_factory=dict)  # the values of the rows to keep, by title
    periods: list[str] = field(default_factory=list)  # titles of a warranty chart's returns
    _contents: dict[str, Contents] = field(default_factory=dict)

    @cached_property
    def sample(self) -> Table:
        return sampled(self.table)

    def of(self, title: str) -> Contents:
        if title not in self._contents:
            dated = headers.has(title, vocabulary.DATE)
            self._contents[title] = contents(self.sample.columns[title], self.table.decimal, dated)
        return self._contents[title]

    def within(self, part: Table) -> Self:
        """The same roles, in some of the rows."""
        return replace(self, table=part, _contents={})

    def _at_header(self, problem: str) -> str:
        line = self.table.header_line
        return f"{self.table.name}{f', {self.table.line_word} {line}' if line else ''}: {problem}"

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(self._at_header(problem))

    def ask(self, problem: str, choices: Sequence[Choice], row: int | None = None) -> NoReturn:
        raise Question(self._at_header(problem) if row is None else self.table.at_row(row, problem), choices)

    def title(self, given: str | int) -> str:
        """The column that an option names, by its title or its position."""
        known = {title.lower() for title in self.table.columns}
        name = lowered(given)
        by_position = {str(position): title for position, title in enumerate(self.table.columns, 1)}
        if name not in known and name.isdecimal():
            name = f"column {name}" if f"column {name}" in known else by_position.get(name, name)
        return pick("column", name, self.table.columns)

    def used(self) -> list[str]:
        titles = {*self.roles.values(), *self.covariates.values(), *self.periods}
        return [title for title in self.table.columns if title in titles]

    def free(self) -> list[str]:
        taken = {*self.used(), *self.unsided, *self.aside}
        return [title for title in self.table.columns if title not in taken]

    def unexplained(self) -> list[str]:
        """The free columns, but for those by which the user chose rows."""
        return [title for title in self.free() if title not in self.only]

    def times(self) -> list[str]:
        """The titles of the columns of times, where there is one time or interval to a row."""
        return [self.roles[role] for role in ("time", "lower", "upper") if role in self.roles]

    def ages(self) -> Floats | None:
        """A rough age for each row of the sample."""
        return self.of(self.times()[0]).values if self.times() else None

    def named(self, words: frozenset[str]) -> list[str]:
        return [title for title in self.free() if headers.key(title) in words]

    def is_open(self, role: str) -> bool:
        return role not in self.roles and role not in self.told

    def labels_rows(self, title: str) -> bool:
        untitled = re.fullmatch(r"column \d+", title) is not None and self.table.header_line is not None
        if headers.key(title) in ("no", "nr", "") and not untitled and (column := self.of(title)).whole:
            return column.serials or (
                column.levels == len(column.codes) and column.numbers.min() > column.levels
            )
        return headers.names_label(title) or (untitled and self.of(title).counts_rows)

    def names_age(self, title: str) -> bool:
        """Whether the title names a time, as Month does too unless it is of the calendar."""
        if headers.key(title) not in vocabulary.PERIODS:
            return headers.names_time(title)
        return self.of(title).numeric and not (self.of(title).years or self.of(title).dates)

    def measures(self) -> list[str]:
        """Free columns of numbers, other than those that only label the rows."""
        return [title for title in self.free() if self.of(title).has_numbers and not self.labels_rows(title)]

    def varying(self) -> list[str]:
        """The measures of which --only keeps more than one value; or if there are none, all of them."""
        measures = self.measures()
        return [title for title in measures if len(self.only.get(title, ())) != 1] or measures

    def give(self, role: str, title: str, reason: str) -> None:
        self.roles[role] = title
        self.reasons.setdefault(title, reason)

    def put_aside(self, title: str, reason: str) -> None:
        self.aside.append(title)
        self.reasons[title] = reason

    def assign(self, role: str, candidates: list[str], reason: str = BY_TITLE) -> None:
        """Give an open role to the one candidate, or ask which of several has it."""
        if not (self.is_open(role) and candidates):
            return
        if len(candidates) > 1:
            problem = f"{listed(candidates)} could each be the {role} column."
            if role not in NAMING:
                self.refuse(f"{problem} Name one with {flag('statuses')} COLUMN=MEANING.")
            self.ask(
                problem,
                [Choice(f"{each} holds {HOLDS[role]}", naming(**{role: each})) for each in candidates],
            )
        self.give(role, candidates[0], reason)

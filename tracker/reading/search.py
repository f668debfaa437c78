"""The search for the column in each role: what is settled so far, and what is still free."""

from dataclasses import dataclass, field
from shlex import quote
from typing import NoReturn

from tracker.errors import InputError
from tracker.reading import headers, statuses
from tracker.reading.table import Table, listed

OPTIONS = {
    "time": "--column",
    "lower": "--lower-column",
    "upper": "--upper-column",
    "status": "--status-column",
    "count": "--count-column",
    "covariate": "--covariate",
    "entry": "--entry-column",
    "truncated_at": "--truncation-column",
    "cause": "--cause-column",
}


def option(role: str, title: str) -> str:
    """The option that gives a column this role, as it is typed."""
    return f"{OPTIONS[role]} {quote(title)}"


@dataclass
class Search:
    table: Table
    roles: dict[str, str] = field(default_factory=dict)  # the title of the column in each role
    told: set[str] = field(default_factory=set)  # roles that an option gave, or ruled out
    covariates: dict[str, str] = field(default_factory=dict)  # the title of each named covariate
    unsided: list[str] = field(default_factory=list)  # titles of truncation that may be left or right
    aside: list[str] = field(default_factory=list)  # titles that are to have no role
    only: dict[str, list[str]] = field(default_factory=dict)  # the values of the rows to keep, by title

    def refuse(self, problem: str) -> NoReturn:
        line = self.table.header_line
        raise InputError(f"{self.table.name}{f', {self.table.line_word} {line}' if line else ''}: {problem}")

    def used(self) -> list[str]:
        titles = {*self.roles.values(), *self.covariates.values()}
        return [title for title in self.table.columns if title in titles]

    def free(self) -> list[str]:
        taken = {*self.used(), *self.unsided, *self.aside}
        return [title for title in self.table.columns if title not in taken]

    def times(self) -> list[str]:
        """The titles of the columns of times, where there is one time or interval to a row."""
        return [self.roles[role] for role in ("time", "lower", "upper") if role in self.roles]

    def named(self, words: frozenset[str]) -> list[str]:
        return [title for title in self.free() if headers.key(title) in words]

    def is_open(self, role: str) -> bool:
        return role not in self.roles and role not in self.told

    def counts_rows(self, title: str) -> bool:
        cells = [statuses.word(cell) for cell in self.table.texts(title, 500)]
        return any(cells == [str(row + first) for row in range(len(cells))] for first in (0, 1))

    def measures(self) -> list[str]:
        """Free columns of numbers, other than those that only label the rows."""
        return [
            title
            for title in self.free()
            if self.table.has_numbers(title)
            and not headers.names_label(title)
            and not (title == "column 1" and self.table.header_line and self.counts_rows(title))
        ]

    def varying(self) -> list[str]:
        """The measures of which --only keeps more than one value; or if there are none, all of them."""
        measures = self.measures()
        return [title for title in measures if len(self.only.get(title, ())) != 1] or measures

    def assign(self, role: str, candidates: list[str]) -> None:
        if self.is_open(role) and candidates:
            if len(candidates) > 1:
                remedy = f"Name one with {OPTIONS[role]}." if role in OPTIONS else "Keep one."
                self.refuse(f"{listed(candidates)} could each be the {role} column. {remedy}")
            self.roles[role] = candidates[0]

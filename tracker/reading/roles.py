"""Which column holds what: by the options, then by the header, then by the cells."""

import re
from dataclasses import dataclass, field
from typing import NoReturn

from tracker.errors import InputError, pick
from tracker.reading import headers, statuses
from tracker.reading.cells import is_number, shown
from tracker.reading.options import Reading
from tracker.reading.statuses import WORDS, Status
from tracker.reading.table import Table, listed

OPTIONS = {
    "time": "--column",
    "lower": "--lower-column",
    "upper": "--upper-column",
    "status": "--status-column",
    "count": "--count-column",
    "covariate": "--covariate",
}
# Columns of one status each: they hold counts beside a column of times, and times without one.
GROUPS = {"failures": headers.FAILURES, "survivors": headers.SURVIVORS, "early": headers.LEFT_CENSORED}
SPOILED = re.compile(r"([<>~≈$]=?|about|approx\.?|ca\.?|over|under)?\s*[-+.,]?\d", re.IGNORECASE)


@dataclass
class _Search:
    table: Table
    roles: dict[str, str] = field(default_factory=dict)
    told: set[str] = field(default_factory=set)  # roles that an option gave, or ruled out

    def refuse(self, problem: str) -> NoReturn:
        line = self.table.header_line
        raise InputError(f"{self.table.name}{f', {self.table.line_word} {line}' if line else ''}: {problem}")

    def free(self) -> list[str]:
        return [title for title in self.table.columns if title not in self.roles.values()]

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

    def assign(self, role: str, candidates: list[str]) -> None:
        if self.is_open(role) and candidates:
            if len(candidates) > 1:
                remedy = f"Name one with {OPTIONS[role]}." if role in OPTIONS else "Keep one."
                self.refuse(f"{listed(candidates)} could each be the {role} column. {remedy}")
            self.roles[role] = candidates[0]


def _from_options(search: _Search, reading: Reading) -> None:
    columns = search.table.columns
    lowered = {title.lower() for title in columns}
    given = (reading.column, reading.lower_column, reading.upper_column)
    others = (reading.status_column, reading.count_column, reading.covariate)
    for role, option in zip(OPTIONS, given + others, strict=True):
        if option is None:
            continue
        search.told.add(role)
        name = " ".join(str(option).lower().split())
        if name == "none" and name not in lowered and role in ("status", "count"):
            continue
        by_position = {str(position): title for position, title in enumerate(columns, 1)}
        if name not in lowered and name.isdecimal():
            name = f"column {name}" if f"column {name}" in lowered else by_position.get(name, name)
        if (title := pick("column", name, columns)) in search.roles.values():
            search.refuse(f"two options name the column {title}. Give each its own.")
        search.roles[role] = title
    if "time" in search.told and search.told & {"lower", "upper"}:
        raise InputError("Give either --column, or --lower-column and --upper-column.")


def _groups(search: _Search) -> None:
    if search.told & {"status", "lower", "upper"}:
        return
    found = {role: search.named(words) for role, words in GROUPS.items()}
    if not found["failures"] or not (others := found["survivors"] + found["early"]):
        return
    counts = "time" in search.roles or any(
        headers.names_time(title) or headers.key(title) == "x"
        for title in search.free()
        if title not in found["failures"] + others
    )
    for title in others:
        words = statuses.words_in(search.table, title)
        if not counts and (statuses.are_flags(words - {"2"}) or words & WORDS.keys()):
            search.assign("time", found["failures"])
            return
    for role, titles in found.items():
        search.assign(role, titles)
    if not counts and (unexplained := search.measures()):
        search.refuse(
            f"{search.roles['failures']} could hold times, or counts at each {unexplained[0]}. "
            "Name the column of times with --column, or remove the other columns."
        )
    if not counts:
        search.told.add("time")
    search.told |= {"status", "lower", "upper", "count"}


def _bounds(search: _Search) -> None:
    if "time" in search.told or "failures" in search.roles:
        return
    sides = {side: search.named(headers.ROLES[side]) for side in ("lower", "upper")}
    ends = sides["lower"] + sides["upper"]
    rivals = [title for title in search.measures() if headers.names_time(title) and title not in ends]
    if not search.told & sides.keys():
        if not (sides["lower"] and sides["upper"]):
            return
        if rivals and not any(map(search.table.has_numbers, ends)):
            return
        if headers.key(sides["lower"][0]) == "lower":
            rivals = [title for title in rivals if headers.key(title) not in headers.WEAK_TIME]
        if rivals:
            search.refuse(
                f"the times could be in {rivals[0]}, or between {listed(ends)}. "
                "Give --column, or --lower-column and --upper-column."
            )
    for side, titles in sides.items():
        search.assign(side, titles)
        if side not in search.roles:
            search.refuse(f"an interval needs two columns. Name the other with {OPTIONS[side]}.")
    search.told.add("time")


def _time(search: _Search) -> None:
    if not search.is_open("time"):
        return
    table, measures = search.table, search.measures()
    worded = [title for title in measures if headers.names_time(title)]
    if len(measures) > 1 and all(headers.key(title) in headers.WEAK_TIME for title in worded):
        worded = []
    surpyval = search.named(frozenset({"x"})) if "status" in search.roles else []
    # A column named as times but full of text is refused for that, not passed over.
    spoiled = [title for title in search.named(headers.TIME) if title not in measures]
    lone = search.free() if len(search.free()) == 1 and not headers.names_label(search.free()[0]) else []
    candidates = search.named(frozenset({"time"})) or worded or surpyval or spoiled or measures or lone
    if not candidates:
        search.refuse(f"none of {listed(table.columns)} seems to hold times. Name that column with --column.")
    if len(candidates) > 1 and table.header_line is None and table.line_word == "line":
        search.refuse(
            "several columns hold numbers, and no header names them. Give their positions, as in --column 1 "
            "--count-column 2, or --column all if every number is a time."
        )
    search.assign("time", candidates)
    halves = search.named(headers.ROLES["lower"] | headers.ROLES["upper"])
    if halves := [title for title in halves if table.has_numbers(title)]:
        search.refuse(
            f"{halves[0]} may be one end of an interval. Give --lower-column and --upper-column, "
            "or --column to leave it out."
        )


def _status_by_cells(search: _Search) -> None:
    if search.is_open("status"):
        found = {title: statuses.words_in(search.table, title) for title in search.free()}
        search.assign(
            "status",
            [
                title
                for title, words in found.items()
                if words <= WORDS.keys() and any(WORDS[each] == Status.FAILED for each in words)
            ],
        )


def _check_unused(search: _Search, reading: Reading) -> None:
    """Refuse where leaving a column out could turn survivors into failures."""
    table = search.table
    if reading.column is None and reading.lower_column is None:
        for title in search.named(headers.TRUNCATION):
            if table.has_numbers(title):
                search.refuse(
                    f"{title} seems to hold truncation times, which no model here allows for. "
                    "To leave it out, name the times with --column, or --lower-column and --upper-column."
                )
    # Start and End may be those of the watch on a unit, where lower and upper can only enclose a failure.
    if search.is_open("status") and headers.key(search.roles.get("lower", "")) != "lower":
        for title in search.free():
            words = statuses.words_in(table, title)
            name = set(headers.key(title).split())
            coded = statuses.are_flags(words) or (words == {"1", "2"} and len(table.lines) > 2)
            worded = any(len(each) > 2 for each in words & WORDS.keys()) or bool(words & {"s", "+"})
            two_way = len(words) == 2 and len(table.lines) > 3 and not any(map(is_number, words))
            titled = not name.isdisjoint(headers.STATUS_HINTS)
            if (
                (coded and not headers.names_label(title))
                or worded
                or titled
                or (two_way and "time" not in search.told)
            ):
                search.refuse(
                    f"{title} might say which units failed. Give --status-column {shown(title)} (and --failed "
                    "with the value for a failure), or --status-column none if every unit failed."
                )
    if reading.failed is not None and "status" not in search.roles:
        search.refuse("--failed is given, but no column is a status. Name it with --status-column.")


def _check_doubtful(search: _Search) -> None:
    roles, table = search.roles, search.table
    count = roles.get("count")
    if count and "count" not in search.told:
        vague = headers.key(count) in ("n", "number", "units")
        numbering = len(table.lines) > 3 and search.counts_rows(count)
        time = roles.get("time", "time")
        # N is also the cycles of an S-N table.
        unsure = "time" not in search.told and not (headers.names_time(time) or headers.key(time) == "x")
        if (vague and (numbering or unsure)) or "hz" in count.lower():
            search.refuse(
                f"{count} may not be a count of units. Give --count-column {shown(count)} if it is, "
                "and --count-column none if not."
            )
    for role, title in roles.items():
        if table.header_line and role not in search.told and SPOILED.match(title):
            search.refuse(
                f"{shown(title)} is not a number, but may be data and not a header. Correct it, "
                f"or name it with {OPTIONS.get(role, '--column')}."
            )


def find(table: Table, reading: Reading, wants_covariate: bool) -> dict[str, str]:
    """The title of the column in each role."""
    search = _Search(table)
    _from_options(search, reading)
    if len(table.columns) == 1 and not search.roles:
        if search.named(headers.SURVIVORS | headers.LEFT_CENSORED):
            search.refuse("the only column is named as censored. Add the failures, or name it with --column.")
        search.assign("time", search.free())
    search.assign("covariate", search.named(headers.ROLES["covariate"]))
    _groups(search)
    _bounds(search)
    if search.is_open("time") and len(search.measures()) == 1:
        search.assign(
            "time", [title for title in search.named(headers.FAILURES) if title in search.measures()]
        )
    search.assign("status", search.named(headers.ROLES["status"]))
    counts = search.named(headers.ROLES["count"])
    # A column headed Units may just say "hours".
    search.assign(
        "count", [each for each in counts if headers.key(each) != "units" or table.has_numbers(each)]
    )
    if "lower" not in search.roles and "failures" not in search.roles:
        search.assign("inspected", search.named(headers.ROLES["inspected"]))
    _status_by_cells(search)
    _time(search)
    if wants_covariate:
        search.assign("covariate", search.measures())
    _check_doubtful(search)
    _check_unused(search, reading)
    return search.roles

"""Which column holds what: by the options, then by the header, then by the cells."""

import re
from collections.abc import Sequence
from itertools import permutations

from tracker.data.needs import Needs
from tracker.data.observations import COVARIATE
from tracker.errors import InputError, pick
from tracker.reading import (
    cause_statuses,
    covariates,
    headers,
    only,
    requirements,
    statuses,
    truncation,
    watches,
)
from tracker.reading.cells import is_blank, is_number, shown
from tracker.reading.options import Reading
from tracker.reading.search import OPTIONS, Search, option
from tracker.reading.statuses import WORDS, Status
from tracker.reading.table import Table, listed

OPTIONAL = ("status", "count", "entry", "truncated_at", "cause")  # roles whose option takes `none`
# Columns of one status each: they hold counts beside a column of times, and times without one.
GROUPS = {"failures": headers.FAILURES, "survivors": headers.SURVIVORS, "early": headers.LEFT_CENSORED}
SPOILED = re.compile(r"([<>~≈$]=?|about|approx\.?|ca\.?|over|under)?\s*[-+.,]?\d", re.IGNORECASE)


def _title(table: Table, given: str | int) -> str:
    """The column that an option names, by its title or its position."""
    lowered = {title.lower() for title in table.columns}
    name = " ".join(str(given).lower().split())
    by_position = {str(position): title for position, title in enumerate(table.columns, 1)}
    if name not in lowered and name.isdecimal():
        name = f"column {name}" if f"column {name}" in lowered else by_position.get(name, name)
    return pick("column", name, table.columns)


def _from_options(search: Search, reading: Reading, wants_causes: bool) -> None:
    has_none = any(title.lower() == "none" for title in search.table.columns)
    for role, given in reading.columns.items():
        search.told.add(role)
        if role in OPTIONAL and str(given).strip().lower() == "none" and not has_none:
            continue
        title = _title(search.table, given)
        if role == "cause" and not wants_causes:
            search.table.note("no model uses causes, so --cause-column does not apply")
            continue
        # One column may say both whether a unit failed and of what.
        if title in search.roles.values() and (role, search.roles.get("status")) != ("cause", title):
            search.refuse(f"two options name the column {title}. Give each its own.")
        search.roles[role] = title
    if "time" in search.told and search.told & {"lower", "upper"}:
        raise InputError("Give either --column, or --lower-column and --upper-column.")


def _to_keep(search: Search, reading: Reading) -> list[str]:
    """Find the columns that --only names. What is left are its values for a covariate that has another title."""
    wanted = only.by_column(reading.only, search.table.columns)
    titled = any(title.lower() == COVARIATE for title in search.table.columns)
    untitled = [] if titled else wanted.pop(COVARIATE, [])
    for column, values in wanted.items():
        search.only.setdefault(_title(search.table, column), []).extend(values)
    return untitled


def _covariate(search: Search) -> None:
    """The column that is titled `covariate`, even if a regression names it too."""
    titled = headers.ROLES["covariate"]
    named = [title for title in search.covariates.values() if headers.key(title) in titled]
    search.assign("covariate", search.named(titled) or named)


def _cause(search: Search, needs: Needs) -> None:
    status = search.roles.get("status", "")
    search.assign("cause", search.named(headers.CAUSE) or [status] * (headers.key(status) in headers.CAUSE))
    if "cause" not in search.roles:
        search.refuse(requirements.no_causes(needs))


def _groups(search: Search) -> None:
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


def _bounds(search: Search) -> None:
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
            watched = watches.advice(search, [(ends[0], ends[-1]), (ends[0], rivals[0])])
            search.refuse(
                f"the times could be in {rivals[0]}, or between {listed(ends)}. "
                f"Give --column, or --lower-column and --upper-column. {watched}".rstrip()
            )
    for side, titles in sides.items():
        search.assign(side, titles)
        if side not in search.roles:
            search.refuse(f"an interval needs two columns. Name the other with {OPTIONS[side]}.")
    search.told.add("time")


def _ask_if_watched(search: Search, candidates: list[str]) -> None:
    """Of several columns of times, one may be the entry, which --column alone would drop."""
    problem = f"{listed(candidates)} could each be the time column."
    starts = [title for title in candidates if watches.names_start(title)]
    pairs = [(start, title) for start in starts for title in candidates if title not in starts]
    if watched := watches.advice(search, pairs):
        search.refuse(f"{problem} {watched}If each was watched from new, name the times with --column.")
    if len(candidates) == 2 and (watched := watches.advice(search, permutations(candidates, 2))):
        search.refuse(f"{problem} Name one with --column. {watched}".rstrip())


def _time(search: Search) -> None:
    if not search.is_open("time"):
        return
    table, measures = search.table, search.varying()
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
    _ask_if_watched(search, candidates)
    search.assign("time", candidates)
    halves = search.named(headers.ROLES["lower"] | headers.ROLES["upper"])
    if halves := [title for title in halves if table.has_numbers(title)]:
        watched = watches.advice(
            search, [(title, candidates[0]) for title in halves if watches.names_start(title)]
        )
        search.refuse(
            f"{halves[0]} may be one end of an interval. {watched}"
            f"{'Else give' if watched else 'Give'} --lower-column and --upper-column, "
            "or --column to leave it out."
        )


def _status_by_cells(search: Search) -> None:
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


def _holds_only_statuses(table: Table, title: str) -> bool:
    """Whether every cell is a status word, or one of two codes."""
    words = statuses.words_in(table, title)
    coded = words <= WORDS.keys() or statuses.are_flags(words) or words <= {"1", "2"}
    return bool(words) and coded and not any(map(is_blank, table.distinct(title)))


def _status_by_causes(search: Search, reading: Reading) -> None:
    """For models without causes: a column of them says which units failed, as it does for any other model."""
    table, status = search.table, search.roles.get("status")
    if "failures" in search.roles or str(reading.columns.get("cause", "")).strip().lower() == "none":
        return
    if reading.cause_column is None:
        titles = [title for title in table.columns if headers.key(title) in headers.CAUSE]
    else:
        titles = [_title(table, reading.cause_column)]
    if status is not None:
        if status in titles and reading.failed is None and not _holds_only_statuses(table, status):
            search.roles["cause"] = status
        return
    free = [title for title in titles if title in search.free()]
    titles = [
        title
        for title in free
        if cause_statuses.marks_survivors(table, title)
        and not ("status" in search.told and _holds_only_statuses(table, title))
    ]
    if len(titles) == 1:
        search.roles["cause"] = titles[0]
    elif titles and search.is_open("status"):
        options = " or ".join(option("status", title) for title in titles)
        search.refuse(f"{listed(titles)} could each say which units failed. Give {options}.")
    elif search.is_open("status") and "lower" not in search.roles:
        for title in (title for title in free if cause_statuses.has_word(table, title, "none")):
            search.refuse(
                f"None in {title} may mean that the unit did not fail, or that no cause was found. Give "
                f"{option('status', title)} if it did not fail, or --status-column none if every unit failed."
            )


def _check_unused(search: Search, reading: Reading) -> None:
    """Refuse where leaving a column out could turn survivors into failures."""
    table = search.table
    # Start and End may be those of the watch on a unit, where lower and upper can only enclose a failure.
    if search.is_open("status") and headers.key(search.roles.get("lower", "")) != "lower":
        for title in search.free():
            words = statuses.words_in(table, title)
            name = set(headers.key(title).split())
            coded = statuses.are_flags(words) or (words == {"1", "2"} and len(table.lines) > 2)
            worded = any(len(each) > 2 for each in words & WORDS.keys()) or bool(words & {"s", "+"})
            two_way = len(words) == 2 and len(table.lines) > 3 and not any(map(is_number, words))
            titled = not name.isdisjoint(headers.STATUS_HINTS)
            two_valued = (coded and not headers.names_label(title)) or (two_way and "time" not in search.told)
            if worded or titled or (two_valued and title not in search.only):
                search.refuse(
                    f"{title} might say which units failed. Give --status-column {shown(title)} (and --failed "
                    "with the value for a failure), or --status-column none if every unit failed."
                )
    if reading.failed is not None and "status" not in search.roles:
        search.refuse("--failed is given, but no column is a status. Name it with --status-column.")


def _check_doubtful(search: Search) -> None:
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


def find(table: Table, reading: Reading, needs: Sequence[Needs]) -> Search:
    """The finished search, which holds the title of the column in each role."""
    of_causes = next((each for each in needs if each.causes), None)
    search = Search(table)
    _from_options(search, reading, of_causes is not None)
    of_covariate = _to_keep(search, reading)
    covariates.reserve(search, needs)
    if len(table.columns) == 1 and not search.roles:
        if search.named(headers.SURVIVORS | headers.LEFT_CENSORED):
            search.refuse("the only column is named as censored. Add the failures, or name it with --column.")
        search.assign("time", search.free())
    _covariate(search)
    if of_causes is not None:
        _cause(search, of_causes)
    truncation.reserve(search)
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
    if of_causes is None:
        _status_by_causes(search, reading)
    _time(search)
    if of_covariate or any(each.covariate for each in needs):
        search.assign("covariate", search.varying())
    if of_covariate:
        title = search.roles.get("covariate") or _title(table, COVARIATE)
        search.only.setdefault(title, []).extend(of_covariate)
    _check_doubtful(search)
    _check_unused(search, reading)
    truncation.check(search)
    return search

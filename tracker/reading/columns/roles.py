"""Finding the role of each column: by the options first, then by the titles, then by the cells."""

from collections.abc import Sequence
from itertools import permutations
from shlex import quote

import numpy as np

from tracker.data.needs import Needs
from tracker.data.observations import COVARIATE
from tracker.errors import InputError
from tracker.reading import headers, requirements, selection, statuses
from tracker.reading.ambiguity import Choice
from tracker.reading.columns import (
    causes,
    covariates,
    dates,
    evidence,
    life,
    nevada,
    tallies,
    truncation,
    usgs,
)
from tracker.reading.columns.search import RoleSearch, as_role
from tracker.reading.options import NAMING, NONE, Reading, flag, is_none, naming
from tracker.reading.statuses import WORDS
from tracker.reading.table import DataTable, listed

REQUIRED = ("time", "covariate", "start date", "end date")  # roles whose option does not take `none`


def _from_options(search: RoleSearch, wants_causes: bool) -> None:
    has_none = any(is_none(title) for title in search.table.columns)
    for role, given in search.reading.columns.items():
        search.told.add(role)
        if role not in REQUIRED and is_none(given) and not has_none:
            continue
        title = search.title(given)
        if role == "cause" and not wants_causes:
            search.table.note("no model uses causes, so --cause-column does not apply")
            continue
        # One column may say both whether a unit failed and of what.
        if title in search.roles.values() and (role, search.roles.get("status")) != ("cause", title):
            search.refuse(f"two options name the column {title}. Give each its own.")
        search.give(role, title, f"{flag(NAMING[role])} names it")
    if search.roles.keys() >= {"time", "upper"}:
        raise InputError("Give either --column, or --lower-column and --upper-column.")
    if search.roles.keys() >= {"time", "lower"}:
        search.roles["inspected"] = search.roles.pop("lower")
    if search.reading.group_by is not None:
        search.only[search.title(search.reading.group_by)] = []


def _to_keep(search: RoleSearch) -> list[str]:
    """Find the columns that --only names.

    Returns its values for `covariate` if no column has that title. They apply once the covariate's column is
    found.
    """
    wanted = selection.by_column(search.reading.only, search.table.columns)
    titled = any(title.lower() == COVARIATE for title in search.table.columns)
    untitled = [] if titled else wanted.pop(COVARIATE, [])
    for column, values in wanted.items():
        search.only.setdefault(search.title(column), []).extend(values)
    return untitled


def _cause(search: RoleSearch, needs: Needs) -> None:
    """Find the causes for a model that needs them. They may be in the column that was named as the status."""
    evidence.settle(search, "cause")
    if headers.key(status := search.roles.get("status", "")) in headers.CAUSE:
        search.assign("cause", [status])
    if "cause" not in search.roles:
        search.refuse(
            f"the {needs.label} model needs the causes of the failures. Name their column with --cause-column, "
            f"or if they are unknown {requirements.WITHOUT_CAUSES}."
        )


def _holds_only_statuses(search: RoleSearch, title: str) -> bool:
    """Return whether every cell is a status word, or one of two codes."""
    column = search.of(title)
    coded = column.words <= WORDS.keys() or column.flags or column.words <= {"1", "2"}
    return bool(column.words) and coded and not column.blank.any()


def _status_by_causes(search: RoleSearch) -> None:
    """Let a column of causes say which units failed, even though no model uses the causes themselves."""
    table, reading, status = search.table, search.reading, search.roles.get("status")
    if tallies.in_use(search) or is_none(reading.cause_column):
        return
    if reading.cause_column is None:
        titles = [title for title in table.columns if headers.key(title) in headers.CAUSE]
    else:
        titles = [search.title(reading.cause_column)]
    if status is not None:
        if status in titles and not _holds_only_statuses(search, status):
            search.roles["cause"] = status
        return
    titles = [title for title in titles if title in search.free()]
    suspended = [title for title in titles if "suspension" in search.of(title).by_row]
    titles = [title for title in titles if title in suspended or causes.surely_survived(table, title).any()]
    if "status" in search.told:
        titles = [title for title in titles if not _holds_only_statuses(search, title)]
    if len(titles) == 1:
        search.give("cause", titles[0], "it names causes, and marks the survivors")
    elif titles:
        search.assign("status", titles)


def _status_by_codes(search: RoleSearch, role: str) -> None:
    """Let the column in this role be the status too, if it has the codes that the options name.

    --failed can name a cause, and --status the time or the date at which a test ended.
    """
    codes, title = statuses.named_codes(search.reading), search.roles.get(role)
    if codes and title and codes <= set(search.of(title).by_row):
        search.assign("status", [title])


def _lone_column(search: RoleSearch) -> None:
    if len(search.table.columns) == 1 and not search.roles:
        (title,) = search.table.columns
        if search.named(headers.SURVIVORS | headers.LEFT_CENSORED):
            choices = [
                Choice("it lists units that were still running", {"statuses": [f"{title}=right"]}),
                Choice("it lists exact values", naming(time=title, status=NONE)),
            ]
            search.ask("the only column is named as censored.", choices)
        search.give("time", title, "it is the only column")


def _put_aside_differences(search: RoleSearch) -> None:
    """Put aside what adds nothing: two readings whose difference is the lifetime, or the time since the entry."""
    if (time := search.roles.get("time")) is None:
        return
    titles = [title for title in search.free() if search.of(title).numeric][:20]
    for first, last in permutations(titles, 2):
        if life.is_difference(search, time, first, last) and search.of(first).numbers.any():
            search.put_aside(first, reason := f"{last} less {first} is the time")
            search.put_aside(last, reason)
    for title in titles:
        if (entry := search.roles.get("entry")) and life.is_difference(search, title, entry, time):
            search.put_aside(title, f"it is {time} less {entry}")


def _check_count(search: RoleSearch) -> None:
    """Ask about a column that was taken for the count by a title that has other meanings.

    N is also the cycles of an S-N table, Number a serial, and Frequency that of a load.
    """
    if (title := search.roles.get("count")) is None or "count" in search.told or search.reading.layout:
        return
    column, name, rows = search.of(title), headers.key(title), len(search.table.lines)
    time = search.roles.get("time", "time")
    choices = [Choice("each row is one unit", naming(count=NONE)), as_role("count", title)]
    if name not in ("n", "number", "units"):
        steady = rows > 3 and column.levels <= rows / 4 and bool((column.numbers > 1).all())
        doubtful = "hz" in title.lower() or (name.startswith("freq") and steady)
    elif "time" in search.told or headers.names_time(time) or headers.key(time) == "x":
        doubtful = rows > 3 and (column.step == 1 or (column.serials and column.numbers.min() > rows))
    else:
        doubtful, choices = True, [as_role("time", title), *choices]
        if (column.numbers <= 100).any():
            choices.reverse()
    if doubtful:
        search.ask(f"{title} may not be a count of units.", choices)


def _require_one_unit_of_time(search: RoleSearch) -> None:
    """Refuse a table in which a column gives different units of time for different rows."""
    for title in search.unexplained():
        words = search.of(title).words
        units = {headers.unit_of_time(word) or "" for word in words}
        if len(units) > 1 and all(units) and all(map(headers.is_unit, words)):
            search.refuse(
                f"{title} gives the times in several units ({listed(sorted(units))}). Convert them to one, "
                f"or fit each apart with --group-by {quote(title)}."
            )


def _check_heap(search: RoleSearch) -> None:
    """Ask whether a heap of units at the very end was still running, if nothing marks survivors.

    A test ends at a round time, and an export may give the day on which it was made as the end of each survivor.
    """
    title, count = search.roles.get("time") or search.roles.get("end date"), search.roles.get("count")
    if not title or not search.is_open("status") or "cause" in search.roles or search.of(title).gaps:
        return
    column = search.of(title)
    if "end date" in search.roles:
        ends, least, what, count = dates.in_days(column)[0], 3, "end on the last date", None
    else:
        ends, least, what = column.values, 5, f"have the highest {title}"
        is_round = float(f"{ends.max():.2g}") == ends.max()
        is_titled = search.table.header_line is not None and headers.names_time(title)
        if column.marked or column.levels < 5 or not (is_round and is_titled):
            return
    places = np.unique(ends, return_inverse=True)[1]
    *others, last = np.bincount(places, np.nan_to_num(search.of(count).values) if count else None)
    if np.isfinite(ends).all() and last >= max(least, 3 * max(others, default=1)):
        cell = column.cells[column.codes[ends.argmax()]].strip()
        running = Choice("they were still running", {"statuses": [f"{cell}=right"]})
        problem = f"many units {what}, {cell}, and no column says whether they failed."
        search.ask(problem, [running, Choice("every unit failed", naming(status=NONE))])


def find(table: DataTable, reading: Reading, needs: Sequence[Needs]) -> RoleSearch:
    """Return the finished search, in which every column either has a role or cannot affect the fit.

    The order of the steps matters, since each chooses among the columns that the earlier steps left free. Any
    step may raise a `Question`.
    """
    of_causes = next((each for each in needs if each.causes), None)
    search = RoleSearch(table, reading)
    _from_options(search, of_causes is not None)
    of_covariate = _to_keep(search)
    covariates.reserve(search, needs)
    evidence.settle(search, "covariate")
    if of_causes is not None:
        _cause(search, of_causes)
    if reading.layout == "nevada":
        nevada.reserve(search)
        return search
    tallies.from_options(search)
    _lone_column(search)
    usgs.reserve(search)
    dates.reserve(search)
    truncation.reserve(search)
    tallies.by_title(search)
    if not tallies.in_use(search):
        evidence.settle(search, "count")
        evidence.settle(search, "status")
        _status_by_codes(search, "cause")
    if of_causes is None:
        _status_by_causes(search)
    life.find(search)
    if "time" in search.roles and not tallies.in_use(search):
        evidence.settle(search, "inspected")
    if reading.statuses:
        _status_by_codes(search, "time" if "time" in search.roles else "end date")
    tallies.complete(search)
    if of_covariate or any(each.covariate for each in needs):
        search.assign("covariate", search.varying(), "it is the one column of numbers that is left")
    if of_covariate:
        title = search.roles.get("covariate") or search.title(COVARIATE)
        search.only.setdefault(title, []).extend(of_covariate)
    truncation.check(search)
    evidence.settle(search, "unit")
    _put_aside_differences(search)
    _check_count(search)
    _require_one_unit_of_time(search)
    tallies.check(search)
    evidence.ask_about_unused(search, ["status"])
    _check_heap(search)
    evidence.ask_about_unused(search, ["unit", "count", "entry", "lower", "truncated_at", "upper"])
    if (reading.failed or reading.statuses) and "status" not in search.roles and not tallies.in_use(search):
        option = "--failed" if reading.failed else "--status"
        search.refuse(f"{option} is given, but no column is a status. Name it with --status-column.")
    return search

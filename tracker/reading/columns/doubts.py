"""Questions about the columns that are left without a role.

A column that could be a status, a count, a bound or a truncation is never ignored silently. Its cells decide
what it could be. Its title can clear it, or put one reading first.
"""

from itertools import permutations
from shlex import quote
from typing import NamedTuple, NoReturn

import numpy as np

from tracker.reading import headers, statuses
from tracker.reading.ambiguity import Choice
from tracker.reading.cells import is_number
from tracker.reading.columns import dates, life, status_column, tallies
from tracker.reading.columns.search import RoleSearch
from tracker.reading.columns.truncation import as_side
from tracker.reading.options import NONE, is_none, naming, ruling_out
from tracker.reading.statuses import WORDS
from tracker.reading.table import listed

MOST = 6  # readings that are offered beside the one in which no column matters
SLIGHT = 0.02  # of the median time: ages of entry or lower bounds below this are as good as none
FAR = 50  # times the median, beyond which a column is no upper bound


class _Doubt(NamedTuple):
    """A role that an unused column might have, with the readings that would use the column so."""

    title: str
    roles: tuple[str, ...]  # the roles to rule out, if the column only describes the units
    choices: list[Choice]
    likely: bool


def _is_titled_as_status(title: str) -> bool:
    return headers.has(title, headers.STATUS_HINTS) or headers.key(title) in headers.CAUSE


def _could_be_status(search: RoleSearch, title: str) -> bool:
    """Return whether an unused column might say which units failed."""
    column, rows = search.of(title), len(search.table.lines)
    words, gaps = column.words, bool(column.blank.any() and not column.blank.all())
    remarks = headers.has(title, headers.REMARKS)
    if (
        status_column.hinted(search, title)
        and headers.key(title) not in headers.CAUSE
        and not headers.has(title, headers.GROUPS)
    ):
        return True
    if any(word in WORDS and (len(word) > 2 or word in {"s", "+", "<", ">"}) for word in words) and not (
        headers.has(title, headers.GROUPS) and words <= {"left", "right", "s", "n", "e", "w", "m", "l"}
    ):
        return True
    if column.dates or (column.numeric and column.levels > 4):
        return (
            gaps and not headers.names_start(title) and (column.dates or headers.has(title, headers.FAILING))
        )
    if headers.has(title, headers.STATUS_HINTS):
        return bool(words)
    if headers.key(title) in headers.CAUSE:
        return not is_none(search.reading.cause_column) and (
            gaps or "0" in words or column.flags or any(map(status_column.survivors_word, words))
        )
    if remarks:
        return any(status_column.survivors_word(word) and len(word) > 2 and word != "none" for word in words)
    if headers.describes(title) or search.labels_rows(title):
        return "f" in words and words <= WORDS.keys() and not words.isdisjoint("sc")
    if gaps and (column.levels == 1 or not column.numeric):
        return column.levels <= status_column.MOST_WORDS
    if column.numeric:
        return column.flags or (words <= {"-1", "0", "1", "2", "3"} and column.levels < rows)
    if any(status_column.survivors_word(word) and len(word) > 1 for word in words) or column.flags:
        return True
    few = 1 < column.levels <= min(status_column.MOST_WORDS, rows - 2)
    return (
        few and not any(map(is_number, words)) and (column.levels == 2 or not status_column.enumerates(words))
    )


def _is_like_a_status(search: RoleSearch, title: str) -> bool:
    """Return whether a column looks more like a status than like the names of three or more people or places."""
    column = search.of(title)
    marks = (
        status_column.survivors_word(each) or status_column.ends_the_test(search, title, each)
        for each in column.words
    )
    return (
        column.levels < 3
        or column.numeric
        or bool(column.blank.any() or status_column.hinted(search, title))
        or any(marks)
    )


def _as_status(search: RoleSearch, title: str) -> list[Choice]:
    if headers.key(title) in headers.CAUSE and not search.of(title).flags:
        words = (
            f"the units with no cause in {title}, but a blank or a mark such as 0 or None, were still running"
        )
        return [Choice(words, naming(status=title))]
    return status_column.coding_choices(search, title)


def _of_status(search: RoleSearch) -> None:
    """Ask about the columns that, if they were left out, could turn survivors into failures."""
    if not search.is_open("status") or tallies.in_use(search):
        return
    counted, tallied = tallies.beside_no_status(search)
    titles = [title for title in search.unexplained() if _could_be_status(search, title)]
    titles = [title for title in titles if title not in tallies.counting(search) or search.of(title).flags]
    if "lower" in search.roles and (
        headers.encloses(search.roles["lower"])
        or not np.isfinite(search.of(search.roles["upper"]).values).all()
    ):
        titles = []  # the bounds say themselves who survived
    if "cause" in search.roles or any(search.of(each).marked for each in search.times()):
        titles = list(filter(_is_titled_as_status, titles))
    if "end date" in search.roles:
        titles = [title for title in titles if not search.of(title).dates]
    if len(counted) > 3 and any(search.of(title).flags for title in titles):
        counted, tallied = [], []  # a table of covariates, among which many are whole numbers
    if not titles and not tallied:
        return
    sure = [each for each in titles if _is_titled_as_status(each) or headers.has(each, headers.FAILING)]
    titles.sort(key=lambda title: (title not in sure, not statuses.are_flags(search.of(title).words)))
    coded = [choice for title in titles for choice in _as_status(search, title)][: 2 * MOST]
    choices = tallied + coded if tallies.counting(search) else coded + tallied
    if not tallies.counting(search) and not any(search.of(each).dates for each in sure):
        words = "every unit with an end failed" if "end date" in search.roles else "every unit failed"
        unlikely = titles and not sure and not any(_is_like_a_status(search, each) for each in titles)
        all_failed = Choice(words, naming(status=NONE))
        choices = [all_failed, *choices] if unlikely else [*choices, all_failed]
    names = list(dict.fromkeys(titles + counted))
    what = "which units failed" if titles else "how many units failed or survived"
    search.ask(f"{listed(names)} might say {what}.", choices)


def _of_titled_count(search: RoleSearch) -> None:
    """Ask about a column that was taken for the count by a title that has other meanings.

    N is also the cycles of an S-N table, Number a serial, and Frequency that of a load.
    """
    if (title := search.roles.get("count")) is None or "count" in search.told or search.reading.layout:
        return
    column, name, rows = search.of(title), headers.key(title), len(search.table.lines)
    time = search.roles.get("time", "time")
    unsure = "time" not in search.told and not (headers.names_time(time) or headers.key(time) == "x")
    numbering = rows > 3 and (column.step == 1 or (column.serials and column.numbers.min() > rows))
    steady = rows > 3 and column.levels <= rows / 4 and bool((column.numbers > 1).all())
    if name in ("n", "number", "units"):
        doubtful = numbering or unsure
    else:
        doubtful = "hz" in title.lower() or (name.startswith("freq") and steady)
    if doubtful:
        choices = [
            Choice(f"{title} counts the units on each row", naming(count=title)),
            Choice("each row is one unit", naming(count=NONE)),
        ]
        if unsure and name == "n":
            choices.append(Choice(f"{title} holds the lives, in cycles", naming(time=title)))
        cycles = unsure and bool((column.numbers > 100).all())
        if cycles or not unsure:
            choices.reverse()
        search.ask(f"{title} may not be a count of units.", choices)


def _rows_are_distinct(search: RoleSearch) -> bool:
    """Return whether no two rows are alike, as is so when equal rows have been merged and counted."""
    described = [
        title for title in search.free() if headers.describes(title) and not search.labels_rows(title)
    ]
    titles = [
        title
        for title in search.used() + described
        if not search.of(title).serials or title in search.times()
    ]
    rows = np.array([search.of(title).codes for title in titles]).T
    return len(np.unique(rows, axis=0)) == len(rows)


def _as_count(search: RoleSearch, title: str) -> _Doubt | None:
    if not search.is_open("count") or not tallies.could_count(search, title):
        return None
    numbers = search.of(title).numbers
    shaped = (numbers == 1).mean() >= 0.3 or numbers.max() > 5 * np.median(numbers) or len(search.free()) == 1
    likely = headers.hints_count(title) or (shaped and numbers.min() < 20 and _rows_are_distinct(search))
    return _Doubt(
        title, ("count",), [Choice(f"{title} counts the units on each row", naming(count=title))], likely
    )


def _on_one_clock(title: str, time: str) -> bool:
    """Return whether both titles name an age, as Age at purchase and Age at failure do."""
    return all(headers.has(each, frozenset({"age"})) for each in (title, time))


def _as_earlier_age(search: RoleSearch, title: str, time: str) -> _Doubt | None:
    """Return the doubt that a column holds ages at entry or lower bounds, or None if it cannot."""
    column, ages = search.of(title), search.of(time)
    side, starts = headers.bound_side(title), headers.names_start(title) or _on_one_clock(title, time)
    slight = (
        column.numbers.max() < SLIGHT * np.median(ages.numbers) and column.numbers.max() <= ages.numbers.min()
    )
    if not life.below(search, title, time) or column.numbers.max() <= 0 or (slight and not (side or starts)):
        return None
    if "lower" in search.told or (
        "entry" in search.told and "entry" not in search.roles and not headers.encloses(title)
    ):
        return None
    may_be_entry = search.is_open("entry") and not headers.encloses(title)
    choices = [as_side("entry", title)] if may_be_entry else []
    if "time" in search.roles and "inspected" not in search.roles and not tallies.in_use(search):
        statused = search.roles.keys() & {"status", "cause"} and not ages.blank.any()
        words = f"each failure lies between {title} and {time}"
        bounded = Choice(words, naming(lower=title, time=time)) if statused else life.enclosed(title, time)
        choices = [bounded, *choices] if ages.blank.any() else [*choices, bounded]
    if not choices:
        return None
    # The log of the chance that a column which has nothing to do with the times would never exceed them.
    below = np.searchsorted(np.sort(column.numbers), ages.numbers, side="right") / len(column.numbers)
    tracks = np.log(below.clip(1e-9)).sum() < -min(8, len(below) / 3)
    likely = bool(side or starts or tracks or ages.blank.any())
    return _Doubt(title, ("entry" if may_be_entry else "lower",), choices, likely)


def _as_later_age(search: RoleSearch, title: str, time: str) -> _Doubt | None:
    """Return the doubt that a column holds upper bounds or ages of right truncation, or None if it cannot.

    The column may also be the true lifetime, if what was taken for the lifetime is the age at entry.
    """
    column, ages, side = search.of(title), search.of(time), headers.bound_side(title)
    if not life.below(search, time, title) or column.numbers.min() > FAR * np.median(ages.numbers) > 0:
        return None
    if "upper" in search.told or ("truncated_at" in search.told and not side):
        return None
    # A survivor has neither an upper bound nor an age by which it had to fail.
    mixed = "status" in search.roles and search.of(search.roles["status"]).levels > 1
    open_ends = not np.isfinite(column.values).all()
    choices = []
    if "time" in search.roles and not tallies.in_use(search):
        if side or headers.names_start(time) or (headers.names_time(title) and not headers.names_life(time)):
            choices += life.watched(search, time, title)
        if not mixed or side or open_ends or (column.values == ages.values).any():
            bounded = life.enclosed(time, title)
            choices = [*choices, bounded] if mixed else [bounded, *choices]
    truncates = search.is_open("truncated_at") and not side and (open_ends or not mixed)
    if truncates:
        choices.append(as_side("truncated_at", title))
    likely = bool(side or open_ends or ages.blank.any())
    return _Doubt(title, ("truncated_at" if truncates else "upper",), choices, likely) if choices else None


def _as_age(search: RoleSearch, title: str) -> list[_Doubt | None]:
    column, times = search.of(title), search.times()
    if not times or search.unsided:
        return []
    if not column.numeric or not column.numbers.size or column.dates or column.flags:
        return []
    if not all(search.of(each).numbers.size for each in times) or column.step == 1:
        return []
    if (
        (headers.describes(title) and not _on_one_clock(title, times[0]))
        or headers.hints_count(title)
        or search.labels_rows(title)
    ):
        return []
    return [_as_earlier_age(search, title, times[0]), _as_later_age(search, title, times[-1])]


def _of_numbers(search: RoleSearch) -> None:
    """Ask about the unused columns of numbers that could be counts, bounds or ages of truncation."""
    titles = search.unexplained()
    found = [
        doubt for title in titles for doubt in (_as_count(search, title), *_as_age(search, title)) if doubt
    ]
    if not found:
        return
    names = list(dict.fromkeys(doubt.title for doubt in found))
    hinted = [each for each in found if headers.hints_count(each.title) or headers.bound_side(each.title)]
    likely = hinted or [each for each in found if each.likely and len(names) < 3]
    first = [choice for doubt in likely for choice in doubt.choices]
    rest = [choice for doubt in found if doubt not in likely for choice in doubt.choices]
    roles = dict.fromkeys(role for doubt in found for role in doubt.roles)
    describe = "describes" if len(names) == 1 else "describe"
    neither = Choice(f"{listed(names, 4)} only {describe} the units", ruling_out(roles))
    kinds = {"count": "a count", "entry": "an earlier age", "lower": "an earlier age"}
    could = " or ".join(dict.fromkeys(kinds.get(role, "a later age") for role in roles))
    problem = f"{listed(names)} {'is' if len(names) == 1 else 'are'} not used, but could be {could}."
    search.ask(problem, [*first, neither, *rest[: max(0, 2 * MOST - len(first))]])


def _of_runouts(search: RoleSearch) -> None:
    """Ask whether many units at a round highest time are the survivors of a test, if nothing marks survivors."""
    time, count = search.roles.get("time"), search.roles.get("count")
    if (
        not time
        or not search.is_open("status")
        or "cause" in search.roles
        or search.table.header_line is None
    ):
        return
    column = search.of(time)
    if (
        column.marked
        or not headers.names_time(time)
        or column.levels < 5
        or not np.isfinite(column.values).all()
    ):
        return
    values, place = np.unique(column.values, return_inverse=True)
    *others, last = np.bincount(place, np.nan_to_num(search.of(count).values) if count else None)
    if last >= max(5, 3 * max(others, default=last)) and float(f"{values[-1]:.2g}") == values[-1]:
        cell = column.cells[column.codes[column.values.argmax()]].strip()
        _ask_if_running(search, f"many units have the highest {time}, {cell}", cell)


def _of_last_date(search: RoleSearch) -> None:
    """Ask whether many units that end on the last date were still running.

    An export may give the day on which it was made as the end of each such unit.
    """
    if not (end := search.roles.get("end date")) or not search.is_open("status") or "cause" in search.roles:
        return
    column = search.of(end)
    if column.blank.any() or not column.dates:
        return
    *others, most = sorted(sizes := np.bincount(column.codes))
    cell = column.cells[sizes.argmax()].strip()
    if most >= max(3, 3 * max(others, default=1)) and dates.is_latest(cell, column.cells):
        _ask_if_running(search, f"many units end on the last date, {cell}", cell)


def _ask_if_running(search: RoleSearch, what: str, cell: str) -> NoReturn:
    choices = [
        Choice("they were still running", {"statuses": [f"{cell}=right"]}),
        Choice("every unit failed", naming(status=NONE)),
    ]
    search.ask(f"{what}, and no column says whether they failed.", choices)


def _of_units(search: RoleSearch) -> None:
    """Refuse a table in which a column gives different units of time for different rows."""
    for title in search.unexplained():
        units = {
            headers.unit_of_time(word) if headers.is_unit(word) else None for word in search.of(title).words
        }
        if len(units) > 1 and None not in units:
            search.refuse(
                f"{title} gives the times in several units ({listed(sorted(map(str, units)))}). Convert them to one, "
                f"or fit each apart with --group-by {quote(title)}."
            )


def _clear_readings(search: RoleSearch) -> None:
    """Put aside two readings of a calendar or a meter whose difference is the lifetime. They add nothing."""
    if "time" not in search.roles:
        return
    titles = [title for title in search.free() if search.of(title).numeric][:20]
    for first, last in permutations(titles, 2):
        difference = search.of(last).values - search.of(first).values
        if np.allclose(difference, search.of(search.roles["time"]).values) and search.of(first).numbers.any():
            for title in (first, last):
                search.put_aside(title, f"{last} less {first} is the time")


def check(search: RoleSearch) -> None:
    """Raise a `Question` about the first doubt that the finished search leaves, if there is any."""
    _clear_readings(search)
    _of_titled_count(search)
    _of_units(search)
    tallies.check_status(search)
    tallies.check_survivors(search)
    _of_status(search)
    _of_runouts(search)
    _of_last_date(search)
    _of_numbers(search)

"""Truncation: which columns hold it, and the ages between which each unit could be seen.

The two sides are the roles "entry" (left truncation) and "truncated_at" (right truncation). `reserve` and
`check` take part in the search for roles. `read` then reads the ages, and checks that each unit's time lies
between them.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.errors import InputError
from tracker.reading import headers, statuses
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.cells import Unusable, is_blank, is_number, tidy
from tracker.reading.columns.search import RoleSearch, Times
from tracker.reading.notation import numbers
from tracker.reading.options import NONE, naming, ruling_out
from tracker.reading.table import DataTable

SIDES = ("entry", "truncated_at")
OPEN = {"entry": -np.inf, "truncated_at": np.inf}
MEANINGS = {
    "entry": "each unit was watched only from the age in {} (left truncation)",
    "truncated_at": "each unit was seen only because it failed by the age in {} (right truncation)",
}
SLIPS = 0.1  # the share of impossible rows, up to which they are at fault and not the column
SURELY_NUMBERING = 8  # rows: no ages run 1, 2, 3 for so long
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b.*|\d+:\d\d.*|(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])")
NEARLY_A_NUMBER = re.compile(r"[<>~≈]?=?\s*\d[\d.,]*\s*(\w*)\.?")


def as_side(side: str, title: str) -> Choice:
    """Offer to read a column as the ages of truncation on this side."""
    return Choice(MEANINGS[side].format(title), naming(**{side: title}))


def _filled(table: DataTable, title: str) -> Iterator[str]:
    """Iterate over up to 500 distinct cells that are not blank, from anywhere in the column."""
    return islice((cell for cell in table.distinct(title) if not is_blank(cell)), 500)


def _is_date(cell: str) -> bool:
    return cell.is_date if isinstance(cell, Unusable) else bool(DATE.fullmatch(statuses.word(cell)))


def _may_be_age(cell: str) -> bool:
    """Judge a cell leniently, so that a column of cells such as "800 h" is refused and not ignored."""
    if isinstance(cell, Unusable) or is_number(cell):
        return True
    nearly = NEARLY_A_NUMBER.fullmatch(tidy(cell))
    return nearly is not None and (not nearly[1] or headers.is_unit(nearly[1]))


def _says_whether(table: DataTable, title: str) -> bool:
    """Return whether a column with a title like Truncated says whether each unit is truncated, and not when."""
    name = headers.key(title)
    if not headers.names_truncation(title) or headers.names_time(title) or name == "truncated at":
        return False
    words, unsided = set(map(statuses.word, _filled(table, title))), headers.truncation_side(title) is None
    return words == {"0", "1"} or (words == {"1"} and "truncated" in name) or (words == {"0"} and unsided)


def _holds_ages(table: DataTable, title: str) -> bool:
    if _is_ours(table, title) and any(map(is_number, _filled(table, title))):
        return True
    aged = any(_may_be_age(cell) and not _is_date(cell) for cell in _filled(table, title))
    return aged and not _says_whether(table, title)


def _is_ours(table: DataTable, title: str) -> bool:
    """Return whether the column belongs to a dataset as we print it, whose values need no second look."""
    return title in SIDES and list(table.columns)[:3] == ["lower", "upper", "count"]


def _numbers_the_rows(search: RoleSearch, title: str) -> bool:
    height = len(search.table.lines)
    leads = (
        title == next(iter(search.table.columns)) and statuses.word(search.table.texts(title, 1)[0]) == "1"
    )
    return height >= (3 if leads else SURELY_NUMBERING) and search.of(title).counts_rows


def _other_meaning(table: DataTable, title: str) -> str | None:
    """Return a clause that says what the values look like other than ages, or None."""
    values = set()
    for word in map(statuses.word, table.distinct(title)):
        if not re.fullmatch(r"\d{1,15}", word):
            return None
        values.add(int(word))
    if values == {0, 1}:
        return "is a code"
    if 1 < len(values) == len(table.lines) and max(values) - min(values) < 1.5 * len(values):
        return "only numbers the rows"
    if len(values) > 1 and min(values) >= 1950 and max(values) <= 2050:
        return "is a calendar year"
    return None


def _is_entry(search: RoleSearch, title: str) -> bool:
    """Return whether a column of numbers holds ages. The bare title Entry may also number the lines of a log."""
    if headers.key(title) != "entry" or _is_ours(search.table, title):
        return True
    if _numbers_the_rows(search, title):
        search.table.note(f"{title} only numbers the rows")
        return False
    if meaning := _other_meaning(search.table, title):
        choices = [as_side("entry", title), Choice(f"it {meaning}", ruling_out(["entry"]))]
        search.ask(f"{title} may or may not hold ages.", choices)
    return True


def _has_other_times(search: RoleSearch, titles: list[str]) -> bool:
    counts = search.named(headers.COUNT)
    flags = [title for title in search.named(headers.STATUS) if statuses.are_flags(search.of(title).words)]
    return bool(
        search.times() or "time" in search.told or set(search.measures()).difference(titles, counts, flags)
    )


def reserve(search: RoleSearch) -> None:
    """Give the columns of truncation their roles, so that none of them is taken for the times."""
    table = search.table
    titles = [
        each for each in search.free() if headers.truncation_side(each) or headers.names_truncation(each)
    ]
    if not titles:
        return
    if not _has_other_times(search, titles) and len(set(titles).intersection(search.measures())) == 1:
        return  # the only values that there are to fit
    found: dict[str, list[str]] = {side: [] for side in SIDES}
    for title in titles:
        side = headers.truncation_side(title)
        if not _holds_ages(table, title):
            if not headers.names_truncation(title) and any(map(_is_date, _filled(table, title))):
                table.note(f"{title} holds dates, not ages, and is not read as truncation")
                search.put_aside(title, "it holds dates, not ages")
        elif side is None:
            search.unsided.append(title)
        elif search.is_open(side) and _is_entry(search, title):
            found[side].append(title)
        elif not statuses.are_flags(search.of(title).words):  # which might yet be the status
            search.put_aside(title, "it holds no ages of truncation")
    for side, candidates in found.items():
        search.assign(side, candidates)


def _check_units(search: RoleSearch, side: str) -> None:
    title = search.roles[side]
    for times in search.times():
        units = headers.unit_of_time(title), headers.unit_of_time(times)
        if None not in units and units[0] != units[1]:
            choices = [
                Choice("both are ages in one unit all the same", naming(**{side: title})),
                Choice(f"{title} is no age on the clock of {times}", ruling_out([side])),
            ]
            search.ask(
                f"{title} is in {units[0]}, but {times} is in {units[1]}. Ages need one unit.", choices
            )


def _check_unused(search: RoleSearch, title: str) -> None:
    """Ask about a column that speaks of truncation, but gives no ages."""
    table = search.table
    words = set(map(statuses.word, _filled(table, title)))
    if words <= statuses.FALSE | {"f"}:
        return
    side = headers.truncation_side(title) or "entry"
    choices = [as_side(side, title)] if words <= {"0", "1"} else []
    search.ask(
        f"{title} seems to say that units are truncated, but not at what ages. Name the column of those with "
        "--entry-column (watched only from that age) or --truncation-column (seen only because it failed by then).",
        [*choices, Choice("no unit is truncated", ruling_out([side]))],
    )


def check(search: RoleSearch) -> None:
    """Ask, once every role is given, wherever truncation might be misread or left out."""
    for side in SIDES:
        if side in search.roles and side not in search.told:
            _check_units(search, side)
    for title in filter(headers.names_truncation, search.free()):
        its_side = headers.truncation_side(title)
        if not search.unsided and all(map(search.is_open, [its_side] if its_side else SIDES)):
            _check_unused(search, title)


def _ages(search: RoleSearch, title: str, side: str, units: Times) -> Floats:
    ages = numbers(search.table, title, search.times())[units.rows]
    return np.where(np.isfinite(ages), ages, OPEN[side])


def _possible(side: str, ages: Floats, units: Times) -> Mask:
    """Mark the units that could have been seen. An interval must reach into its window, and not only touch it."""
    exact = units.lower == units.upper
    if side == "entry":
        return np.where(exact | units.survived, ages <= units.lower, ages < units.upper)
    return np.where(units.survived, np.isinf(ages), np.where(exact, units.lower <= ages, units.lower < ages))


def _fate(units: Times, at: int) -> str:
    lower, upper = f"{units.lower[at]:.15g}", f"{units.upper[at]:.15g}"
    if units.survived[at]:
        return f"was last seen running at {lower}"
    if units.lower[at] == units.upper[at]:
        return f"failed at {upper}"
    return f"failed by {upper}" if np.isinf(units.lower[at]) else f"failed between {lower} and {upper}"


def _if_no_truncation(search: RoleSearch, side: str) -> list[Choice]:
    """Offer to rule out a side, if its column was chosen only by a title that has other meanings."""
    title = search.roles[side]
    if side in search.told or headers.names_truncation(title):
        return []
    return [Choice(f"{title} means something other than truncation", ruling_out([side]))]


def _require_possible(search: RoleSearch, side: str, ages: Floats, units: Times) -> None:
    if (good := _possible(side, ages, units)).all():
        return
    at, title = int(good.argmin()), search.roles[side]
    if side == "entry":
        rule = (
            "A unit is watched only from its entry, so that must come first. Correct the row: both are ages "
            "from new, and the time does not count from the entry."
        )
    elif units.survived[at]:
        rule = (
            "A right-truncated unit was seen only because it failed, so it cannot be a survivor. "
            f"Leave {title} blank for units that would have been seen in any case."
        )
    else:
        rule = (
            "A right-truncated unit was seen only because it failed by that age. Correct the row, or leave "
            f"{title} blank if the unit is not truncated."
        )
    (other,) = set(SIDES) - {side}
    choices = _if_no_truncation(search, side) if (~good).mean() > SLIPS else []
    if other not in search.roles and _possible(other, _ages(search, title, other, units), units).all():
        words, options = as_side(other, title)
        choices.insert(0, Choice(words, {**naming(**{side: None}), **options}))
    problem = f"{title} is {ages[at]:.15g}, but the unit {_fate(units, at)}. {rule}"
    search.ask(problem, choices, int(units.rows[at]))


def _ask_which_side(search: RoleSearch, title: str, units: Times) -> None:
    """Ask which side a column truncates, unless the options have settled every side that its values allow."""
    possible = {side: _possible(side, _ages(search, title, side, units), units) for side in SIDES}
    allowed = [side for side in SIDES if possible[side].all()]
    if search.told.issuperset(allowed) and search.told.intersection(SIDES):
        return
    likeliest = max(SIDES, key=lambda side: possible[side].mean())
    choices = [as_side(side, title) for side in allowed or [likeliest]]
    if not allowed or not headers.is_only_truncation(title) or not all(map(search.is_open, SIDES)):
        unsettled = [side for side in allowed or SIDES if side not in search.told]
        options = {side: search.roles.get(side, NONE) for side in unsettled}
        choices.append(Choice(f"{title} is no truncation", naming(**options)))
    search.ask(f"{title} seems to hold truncation times, but does not say which side.", choices)


def _read_side(search: RoleSearch, side: str, units: Times) -> Floats | None:
    if side not in search.roles:
        return None
    try:
        ages = _ages(search, search.roles[side], side, units)
    except InputError as error:
        raise Question(
            str(error), [*getattr(error, "choices", ()), *_if_no_truncation(search, side)]
        ) from None
    return ages if np.isfinite(ages).any() else None


def read(search: RoleSearch, units: Times) -> tuple[Floats | None, Floats | None]:
    """Return each observation's ages of left and of right truncation, which are infinite where it has none.

    A side on which no unit is truncated is None.
    """
    table, roles = search.table, search.roles
    for title in search.unsided:
        _ask_which_side(search, title, units)
    entry, truncated_at = (_read_side(search, side, units) for side in SIDES)
    if entry is not None and truncated_at is not None and not (good := entry < truncated_at).all():
        at = int(good.argmin())
        table.refuse(
            int(units.rows[at]),
            f"{roles['entry']} is {entry[at]:.15g}, which is not below {roles['truncated_at']}, "
            f"{truncated_at[at]:.15g}. A unit can be seen only between the two. Correct the row.",
        )
    for side, ages, word in (("entry", entry, "left"), ("truncated_at", truncated_at, "right")):
        if ages is not None:
            _require_possible(search, side, ages, units)
            table.note(f"{roles[side]} is read as {word} truncation")
        elif side in roles:
            table.note(f"{roles[side]} truncates no unit")
    return entry, truncated_at

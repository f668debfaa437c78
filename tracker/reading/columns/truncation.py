"""Truncation: which columns hold it, and the ages between which each unit could be seen.

The two sides are the roles "entry" (left truncation) and "truncated_at" (right truncation). `reserve` and
`check` take part in the search for roles. `read` then reads the ages, and checks that each unit's time lies
between them.
"""

import re
from itertools import product

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.errors import InputError
from tracker.reading import headers, statuses
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.cells import BLANKS, tidy
from tracker.reading.columns.search import RoleSearch, Times, as_role
from tracker.reading.notation import numbers
from tracker.reading.options import NONE, naming, ruling_out
from tracker.reading.table import DataTable

SIDES = {"entry": "left", "truncated_at": "right"}
OPEN = {"entry": -np.inf, "truncated_at": np.inf}
RULES = {
    "entry": "A unit is watched only from its entry, so that must come first. Correct the row: both are ages from "
    "new, and the time does not count from the entry.",
    "truncated_at": "A right-truncated unit was seen only because it failed by that age. Correct the row, or leave "
    "that age blank if the unit is not truncated.",
    "survivor": "A right-truncated unit was seen only because it failed, so it cannot be a survivor. Leave that age "
    "blank for units that would have been seen in any case.",
}
SLIPS = 0.1  # the share of impossible rows, up to which they are at fault and not the column
SURELY_NUMBERING = 8  # rows: no ages run 1, 2, 3 for so long
NEARLY_A_NUMBER = re.compile(r"[<>~≈]?=?\s*\d[\d.,]*\s*(\w*)\.?")
CODE = re.compile(r"code|type|side|kind|flag|indicator")  # in the title of a column that goes with the ages


def _is_ours(table: DataTable, title: str) -> bool:
    """Return whether the column belongs to a dataset as we print it, whose values need no second look."""
    return title in SIDES and list(table.columns)[:3] == ["lower", "upper", "count"]


def _holds_ages(search: RoleSearch, title: str) -> bool:
    """Return whether a column says when units are truncated, and not only whether or how.

    Cells are judged leniently, so that a column of cells such as "800 h" is refused and not ignored.
    """
    column, name = search.of(title), headers.key(title)
    if _is_ours(search.table, title):
        return column.has_numbers
    if headers.names_truncation(title) and not headers.names_time(title) and name != "truncated at":
        all_are = column.words == {"1"} and "truncated" in name
        none_is = column.words == {"0"} and headers.truncation_side(title) is None
        if column.words == {"0", "1"} or all_are or none_is or CODE.search(name):
            return False
    nearly = (NEARLY_A_NUMBER.fullmatch(tidy(cell)) for cell in column.filled)
    with_units = any(not each[1] or headers.is_unit(each[1]) for each in nearly if each)
    return not column.dates and (column.has_numbers or with_units)


def _is_entry(search: RoleSearch, title: str) -> bool:
    """Return whether a column of numbers holds ages. The bare title Entry may also number the lines of a log."""
    column, table = search.of(title), search.table
    if headers.key(title) != "entry" or _is_ours(table, title) or not column.whole or column.open_ended:
        return True
    leads = title == next(iter(table.columns)) and column.values[0] == 1
    if column.counts_rows and len(table.lines) >= (3 if leads else SURELY_NUMBERING):
        table.note(f"{title} only numbers the rows")
        return False
    years = column.levels > 1 and column.numbers.min() >= 1950 and column.numbers.max() <= 2050
    if column.words == {"0", "1"} or column.serials or years:
        other = Choice("it holds codes, row numbers or calendar years", ruling_out(["entry"]))
        search.ask(f"{title} may or may not hold ages.", [as_role("entry", title), other])
    return True


def _stated_side(search: RoleSearch, title: str) -> str | None:
    """Return the side that another column, such as Truncation Type, states for all the ages in this one."""
    truncated = np.nan_to_num(search.of(title).values) != 0
    for other in search.free():
        if headers.names_truncation(other) or headers.key(other) in ("side", "type"):
            words = set(np.array(search.of(other).by_row)[truncated])
            for side, word in SIDES.items():
                if {each.partition(" trunc")[0] for each in words} == {word}:
                    search.put_aside(other, f"it gives the side of {title}")
                    return side
    return None


def reserve(search: RoleSearch) -> None:
    """Give the columns of truncation their roles, so that none of them is taken for the times."""
    free = search.free()
    titles = [title for title in free if headers.truncation_side(title) or headers.names_truncation(title)]
    if not titles:
        return
    flags = [title for title in search.named(headers.STATUS) if statuses.are_flags(search.of(title).words)]
    values = set(search.measures()).difference(search.named(headers.COUNT), flags)
    if not search.times() and "time" not in search.told and len(values) == 1 and values <= set(titles):
        return  # the only values that there are to fit
    found: dict[str, list[str]] = {side: [] for side in SIDES}
    for title in titles:
        if not _holds_ages(search, title):
            if not headers.names_truncation(title) and search.of(title).dates:
                search.table.note(f"{title} holds dates, not ages, and is not read as truncation")
                search.put_aside(title, "it holds dates, not ages")
        elif (side := headers.truncation_side(title) or _stated_side(search, title)) is None:
            search.unsided.append(title)
        elif search.is_open(side) and _is_entry(search, title):
            found[side].append(title)
        elif not statuses.are_flags(search.of(title).words):  # which might yet be the status
            search.put_aside(title, "it holds no ages of truncation")
    for side, candidates in found.items():
        search.assign(side, candidates)
    if search.unsided or search.has(*SIDES):
        for title in search.free():
            if title in titles and CODE.search(headers.key(title)):
                search.put_aside(title, "it only goes with the ages of truncation")


def check(search: RoleSearch) -> None:
    """Ask, once every role is given, about ages in another unit than the times, and about truncation without ages."""
    for side, time in product((search.roles.keys() - search.told) & set(SIDES), search.times()):
        title = search.roles[side]
        own, other = headers.unit_of_time(title), headers.unit_of_time(time)
        if own and other and own != other:
            choices = [
                Choice("both are ages in one unit all the same", naming(**{side: title})),
                Choice(f"{title} is no age on the clock of {time}", ruling_out([side])),
            ]
            search.ask(f"{title} is in {own}, but {time} is in {other}. Ages need one unit.", choices)
    for title in filter(headers.names_truncation, search.free()):
        column, sides = search.of(title), [each] if (each := headers.truncation_side(title)) else list(SIDES)
        denies = set(column.by_row) <= statuses.FALSE | BLANKS | {"f"}
        if not denies and not search.unsided and all(map(search.is_open, sides)):
            choices = [as_role(sides[0], title)] if column.words <= {"0", "1"} and column.numeric else []
            search.ask(
                f"{title} seems to say that units are truncated, but not at what ages. Name the column of those with "
                "--entry-column (watched only from that age) or --truncation-column (seen only because it failed by "
                "then).",
                [*choices, Choice("no unit is truncated", ruling_out(sides[:1]))],
            )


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


def _require_possible(search: RoleSearch, side: str, ages: Floats, units: Times) -> None:
    if (good := _possible(side, ages, units)).all():
        return
    at, title = int(good.argmin()), search.roles[side]
    rule = RULES["survivor" if side == "truncated_at" and units.survived[at] else side]
    (other,) = set(SIDES) - {side}
    choices = search.if_mistaken(side, title) if (~good).mean() > SLIPS else []
    if other not in search.roles and _possible(other, _ages(search, title, other, units), units).all():
        words, options = as_role(other, title)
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
    choices = [as_role(side, title) for side in allowed or [likeliest]]
    has_other_words = len(set(headers.key(title).split()) - headers.BESIDE_AGES) > 1
    if not allowed or has_other_words or not all(map(search.is_open, SIDES)):
        unsettled = [side for side in allowed or SIDES if side not in search.told]
        options = {side: search.roles.get(side, NONE) for side in unsettled}
        choices.append(Choice(f"{title} is no truncation", naming(**options)))
    search.ask(f"{title} seems to hold truncation times, but does not say which side.", choices)


def read(search: RoleSearch, units: Times) -> dict[str, Floats]:
    """Return each observation's ages of truncation, by side. They are infinite where it has none.

    A side on which no unit is truncated is left out.
    """
    table, roles, found = search.table, search.roles, {}
    for title in search.unsided:
        _ask_which_side(search, title, units)
    for side in filter(roles.get, SIDES):
        try:
            ages = _ages(search, roles[side], side, units)
        except InputError as error:
            choices = [*getattr(error, "choices", ()), *search.if_mistaken(side, roles[side])]
            raise Question(str(error), choices) from None
        search.ask_if_coded(roles[side], ages, units.rows)
        if np.isfinite(ages).any():
            found[side] = ages
            table.note(f"{roles[side]} is read as {SIDES[side]} truncation")
        else:
            table.note(f"{roles[side]} truncates no unit")
    if len(found) == 2 and (wrong := found["entry"] >= found["truncated_at"]).any():
        entry, end = (found[side][wrong][0] for side in SIDES)
        problem = f"{roles['entry']} is {entry:.15g}, which is not below {roles['truncated_at']}, {end:.15g}."
        table.refuse(units.rows[wrong][0], f"{problem} A unit is seen only between the two. Correct the row.")
    for side, ages in found.items():
        _require_possible(search, side, ages, units)
    return found

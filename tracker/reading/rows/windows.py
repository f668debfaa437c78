"""The ages between which each unit could be seen, and whether its own time lies between them."""

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.errors import InputError
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.columns.search import Search
from tracker.reading.columns.truncation import SIDES, SLIPS, as_side
from tracker.reading.notation import headers
from tracker.reading.notation.numbers import numbers
from tracker.reading.options import NONE, naming, ruling_out
from tracker.reading.rows.found import Times

OPEN = {"entry": -np.inf, "truncated_at": np.inf}


def _ages(search: Search, title: str, side: str, units: Times) -> Floats:
    ages = numbers(search.table, title, search.times())[units.rows]
    return np.where(np.isfinite(ages), ages, OPEN[side])


def _possible(side: str, ages: Floats, units: Times) -> Mask:
    """Which units could have been seen. An interval must reach into its window, and not only touch it."""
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


def _if_no_truncation(search: Search, side: str) -> list[Choice]:
    """The way out for a column that was taken by a title which has other meanings."""
    title = search.roles[side]
    if side in search.told or headers.names_truncation(title):
        return []
    return [Choice(f"{title} means something other than truncation", ruling_out([side]))]


def _require_possible(search: Search, side: str, ages: Floats, units: Times) -> None:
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


def _ask_which_side(search: Search, title: str, units: Times) -> None:
    """Ask, unless the options have settled every side that the values allow."""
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


def _read_side(search: Search, side: str, units: Times) -> Floats | None:
    if side not in search.roles:
        return None
    try:
        ages = _ages(search, search.roles[side], side, units)
    except InputError as error:
        raise Question(
            str(error), [*getattr(error, "choices", ()), *_if_no_truncation(search, side)]
        ) from None
    return ages if np.isfinite(ages).any() else None


def read(search: Search, units: Times) -> tuple[Floats | None, Floats | None]:
    """Each unit's `entry` and `truncated_at`, infinite where it has none. None is a side that no unit has."""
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

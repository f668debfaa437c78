"""Ages from the dates on which each unit started and ended, or from two readings of a meter."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import product

import numpy as np

from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.reading import headers, notation, statuses
from tracker.reading.ambiguity import Choice
from tracker.reading.cells import is_blank, is_number, shown
from tracker.reading.columns import status_column
from tracker.reading.columns.search import Contents, RoleSearch, require_filled
from tracker.reading.notation import DATE_ORDERS, numbers

ANY = "either"
ROLES = ("start date", "end date")
EPOCH, DAY = datetime(1970, 1, 1), timedelta(days=1)
NEVER = (datetime(2900, 1, 1) - EPOCH) / DAY  # databases write 9999-12-31 for no end
SHEET_DAY = 25_569  # a spreadsheet's number for the epoch
_YEAR_MONTH = re.compile(r"^\s*((?:19|20)\d\d)(0[1-9]|1[0-2])(?:\.0)?\s*$")
MOST = 4  # pairs of columns that are offered


def _days(cells: Sequence[str], order: str) -> Floats:
    moments = (notation.parse_date(_YEAR_MONTH.sub(r"\1-\2", cell), order) for cell in cells)
    return np.array([np.nan if each is None else (each - EPOCH) / DAY for each in moments])


def in_days(*columns: Contents) -> Floats:
    """Return each column's dates as rough numbers of days, in the order of day and month that reads the most."""
    if columns[0].day_numbers:
        return np.array([each.values for each in columns])
    readings = [np.array([_days(each.cells, order)[each.codes] for each in columns]) for order in DATE_ORDERS]
    return min(readings, key=lambda days: (np.isnan(days).sum(), (days[-1] < days[0]).sum()))


def _pairs(search: RoleSearch) -> list[tuple[str, str]]:
    """Return the pairs of columns that could be a start and an end, the likeliest first."""
    dated = [title for title in search.free() if search.of(title).dates]
    starts, ends = ([search.roles[role]] if role in search.roles else dated for role in ROLES)
    if "end date" not in search.roles:
        ends = ends + [each for each in search.free() if search.of(each).blank.all()]
    pairs = []
    for start, end in product(starts, ends):
        began, ended = in_days(search.of(start), search.of(end))
        if start != end and np.mean(ended < began) < 0.1:
            pairs.append((start, end))

    def rank(pair: tuple[str, str]) -> tuple[bool, bool, bool]:
        start, end = pair
        in_service = headers.names_start(start) or "service" in headers.key(start)
        return search.of(start).blank.mean() > 0.5, not headers.has(end, headers.FAILING), not in_service

    return sorted(pairs, key=rank)[:MOST]


def between(start: str, end: str) -> dict[str, str]:
    """Return the options that take each age as the difference of these two columns."""
    return {"start_date_column": start, "end_date_column": end}


def ask_if_possible(search: RoleSearch, otherwise: Sequence[Choice] = (), last: bool = False) -> None:
    """Offer to take the ages from dates, if two columns could be a start and an end.

    `otherwise` are the other readings to offer. They follow the dates, unless `last` puts the dates last.
    """
    choices = [
        Choice(f"each unit's age is the days from {start} to {end}", between(start, end))
        for start, end in _pairs(search)
    ]
    if choices:
        problem = "no column is named as ages, but dates could give them."
        search.ask(problem, [*otherwise, *choices] if last else [*choices, *otherwise])


def reserve(search: RoleSearch) -> None:
    """Settle both columns of dates, if any option says that the ages come from dates."""
    reading = search.reading
    if not (search.has(*ROLES) or reading.as_of or reading.date_order):
        return
    if search.times():
        raise InputError("Give either a column of times, or the options for dates.")
    if not search.roles.keys() >= set(ROLES):
        if len(pairs := _pairs(search)) != 1:
            ask_if_possible(search)
            search.refuse("ages need two columns of dates. Give --start-date-column and --end-date-column.")
        search.give("start date", pairs[0][0], "it holds the earlier dates")
        search.give("end date", pairs[0][1], "it holds the later dates")
    search.told.add("time")


def _order(search: RoleSearch, titles: Sequence[str]) -> str:
    """Return the order of day and month, or ANY if it changes nothing. 25/03/2021 settles it for both columns."""
    if search.reading.date_order:
        return search.reading.date_order
    table = search.table.whole or search.table
    cells = sorted(set().union(*map(table.distinct, titles)))
    dmy, mdy = (_days(cells, order) for order in DATE_ORDERS)
    if np.isnan(dmy).sum() != np.isnan(mdy).sum():
        order = "dmy" if np.isnan(dmy).sum() < np.isnan(mdy).sum() else "mdy"
        search.table.note(f"dates have the {'day' if order == 'dmy' else 'month'} first")
        return order
    if (open_ := np.flatnonzero(np.abs(dmy - mdy) > 0)).size:
        cell = cells[open_[0]]
        choices = [
            Choice(f"{cell} is {notation.parse_date(cell, each):%d %B %Y}", {"date_order": each})
            for each in DATE_ORDERS
        ]
        search.ask(f"no date shows whether the day or the month comes first in {shown(cell)}.", choices)
    return ANY


def _read(search: RoleSearch, title: str, order: str) -> Floats:
    cells, codes = search.table.coded(title)
    days = _days(cells, order)
    running = np.array([status_column.survivors_word(statuses.word(cell)) for cell in cells]) | (days > NEVER)
    if title == search.roles["end date"] and running.any():
        search.table.note(f"{shown(cells[running.argmax()])} in {title} is no end")
        cells, days = np.where(running, "", cells).tolist(), np.where(running, np.nan, days)
    if (bad := (np.isnan(days) & [not is_blank(cell) for cell in cells])[codes]).any():
        problem = f"{title} is {shown(cells[codes[bad][0]])}, which is not a date such as 2024-01-31."
        search.table.refuse(int(bad.argmax()), problem)
    return days[codes]


def _as_of(search: RoleSearch, order: str | None) -> float | None:
    """Return --as-of on the scale of the columns, if it is given. `order` is None if they hold plain numbers."""
    if (given := search.reading.as_of) is None:
        return None
    if order is None and notation.is_date(given):
        starts = search.of(search.roles["start date"])
        if starts.sized_as_days and (day := _as_of(search, ANY)) is not None:
            search.table.note("the dates are a spreadsheet's numbers of days, from 1900")
            return day + SHEET_DAY
    if order is None and is_number(given):
        return float(given.replace(",", "."))
    days = {float(_days([given], each)[0]) for each in ([order] if order in DATE_ORDERS else DATE_ORDERS)}
    if order is None or len(known := [each for each in days if not np.isnan(each)]) != 1:
        wanted = "a date such as 2024-01-31" if order else "a number"
        raise InputError(f"--as-of is {given!r}. Give {wanted}.")
    return known[0]


def _note_others(search: RoleSearch, order: str, start: Floats, end: Floats) -> None:
    """Note a third column of dates within units' lives, which may be an entry, an inspection or a withdrawal."""
    for title in (each for each in search.free() if search.of(each).dates):
        cells, codes = search.table.coded(title)
        day = _days(cells, order)[codes]
        if ((day > start) & ~(day >= end)).any():
            search.table.note(
                f"{title} has dates within units' lives, and if those begin or end the watch on them, the fit is "
                "biased: give ages in place of dates"
            )


def ages(search: RoleSearch) -> tuple[Floats, Floats]:
    """Return the bounds on each unit's age at failure: equal if it ended, and open above if it is still running."""
    table, (first, last) = search.table, (search.roles[role] for role in ROLES)
    starts = search.of(first)
    are_months = all(map(_YEAR_MONTH.match, starts.filled + search.of(last).filled))
    if (starts.day_numbers or (starts.numeric and not starts.dates)) and not are_months:
        order, start, end = None, numbers(table, first, [last]), numbers(table, last, [first])
    else:
        order = _order(search, (first, last))
        start, end = _read(search, first, order), _read(search, last, order)
    require_filled(search, first, start)
    table.require(~(end < start), f"{last} is before {first}. Correct the row.")
    latest, as_of = float(np.nanmax(np.r_[start, end])), _as_of(search, order)

    def spelled(day: float) -> str:
        if not order:
            return f"{day:.15g}"
        return (EPOCH + day * DAY).isoformat(" ", "seconds").removesuffix(" 00:00:00")

    if as_of is None and np.isnan(end).any():
        words = f"the data were taken on {spelled(latest)}, the latest in the file (if later, give that)"
        problem = f"{last} is blank, so the unit was still running. Its age depends on the date of the data."
        search.ask(problem, [Choice(words, {"as_of": spelled(latest)})], int(np.isnan(end).argmax()))
    table.note(f"an age is {'the days from' if order else 'the difference from'} {first} to {last}")
    if order:
        _note_others(search, order, start, end)
    if as_of is None:
        return end - start, end - start
    table.require(start <= as_of, f"{first} is after --as-of, {spelled(as_of)}. Give the date of the data.")
    running = ~(end < as_of + (1 if order and as_of % 1 == 0 else 1e-9))  # a date takes in its whole day
    table.note(f"units with no end were running on {spelled(as_of)}")
    if later := int((running & ~np.isnan(end)).sum()):
        table.note(f"so were those that end later, on {later:,} of the rows")
    age = np.where(running, as_of, end) - start
    return age, np.where(running, np.inf, age)

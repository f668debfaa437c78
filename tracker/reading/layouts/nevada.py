"""A warranty chart: a row for each period of shipments, and a column for each period of returns."""

import re

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.reading.ambiguity import Choice
from tracker.reading.columns.contents import FEW
from tracker.reading.columns.search import Search
from tracker.reading.layouts import chart_ages
from tracker.reading.notation import headers
from tracker.reading.notation.cells import is_blank, is_number
from tracker.reading.notation.data_cells import is_datum
from tracker.reading.notation.date_forms import months_in
from tracker.reading.notation.vocabulary import CALENDAR
from tracker.reading.rows.found import Times, counts

_TOTALS = re.compile(r"\b(totals?|sum|survivors|suspensions|remaining)\b")


def _is_period(title: str) -> bool:
    return bool(re.search(r"\d", title) or months_in(title))


def _is_total(search: Search, title: str, others: list[str], shipped: str) -> bool:
    """Whether it sums each row's returns, or holds the units left, beyond what chance would do."""
    column = np.nan_to_num(search.of(title).values)
    titled = not _is_period(title) and all(map(_is_period, others))
    if len(others) < 2 or not column.any() or not (titled or min(len(others), len(column)) > 2):
        return False
    total = np.nansum([search.of(each).values for each in others], axis=0)
    return bool((column == total).all() or (column == search.of(shipped).values - total).all())


def _without_totals(search: Search, titles: list[str], shipped: str) -> list[str]:
    """They stand at either end, and there may be two."""
    for first, last in ((0, 1), (1, 0), (0, 2), (1, 1), (2, 0)):
        inner = titles[first : len(titles) - last]
        if inner and all(_is_total(search, each, inner, shipped) for each in titles if each not in inner):
            return inner
    return titles


def _as_shipments(search: Search, title: str) -> tuple[bool, bool]:
    """How like the periods of shipment a column is."""
    column = search.of(title)
    return column.dates or all(map(months_in, column.filled[:FEW])), headers.has(title, CALENDAR)


def _layout(search: Search) -> tuple[str | None, str, list[str]] | None:
    """The titles of the periods of shipment, of the units shipped and of the returns."""
    titles = [each for each in search.unexplained() if not _TOTALS.search(headers.key(each))]
    counted = [each for each in titles if search.of(each).whole or search.of(each).blank.all()]
    counted = [
        each
        for each in counted
        if not search.of(each).dates and not (search.of(each).years and headers.describes(each))
    ]
    if (shipped := search.roles.get("count")) is None:
        full = [each for each in counted[:2] if not search.of(each).blank.any() and search.of(each).step != 1]
        shipped = max(full, key=lambda title: search.of(title).numbers.sum(), default=None)
    if shipped is None:
        return None
    place = {title: at for at, title in enumerate(search.table.columns)}
    returns = [each for each in counted if place[each] > place[shipped]]
    named = [each for each in titles if each != shipped and each not in returns and not search.of(each).years]
    label = max(named, key=lambda title: _as_shipments(search, title), default=None)
    return (label, shipped, _without_totals(search, returns, shipped)) if returns else None


def _header_passed_for_data(search: Search) -> bool:
    """Periods that are numbers or dates make it look so. Only the shipments' title is then out of place."""
    first = [search.table.texts(title, 2) for title in search.table.columns]
    if search.table.header_line or len(first) < 4 or len(first[0]) < 2:
        return False
    titled = any(not is_datum(cell) and is_number(below) for cell, below in first[:2])
    return titled and all(is_datum(cell) for cell, _ in first[2:4])


def looks_like_one(search: Search) -> bool:
    """Whether counts under months or numbers fill a triangle, beside larger ones."""
    if _header_passed_for_data(search):
        return True
    if len(search.table.columns) < 4 or not (found := _layout(search)) or len(found[2]) < 2:
        return False
    if not all(map(_is_period, found[2])):
        return False
    returns = np.array([search.of(title).values for title in found[2]]).T
    filled, total = np.nan_to_num(returns) > 0, np.nansum(returns, axis=1)
    rows, columns = np.indices(filled.shape)
    empty = (columns < rows, columns > np.maximum(filled.shape[1], len(filled)) - 1 - rows)
    triangle = any(part.any() and not filled[part].any() for part in empty)
    return len(filled) > 1 and triangle and bool((total <= search.of(found[1]).values).all())


def ask_for_ages(search: Search, problem: str) -> None:
    ways = {
        "intervals": "each return failed at some time within its period",
        "exact": "each return failed at a whole number of periods, as Weibull++ takes it",
    }
    charts = [Choice(words, {"layout": "nevada", "ages": ages}) for ages, words in ways.items()]
    search.ask(problem, charts)


def reserve(search: Search) -> None:
    if not (found := _layout(search)):
        search.refuse(
            "a warranty chart has a column of units shipped, and after it a column of returns for each period. "
            "Name the first with --count-column."
        )
    label, shipped, search.periods = found
    search.give("count", shipped, "it counts the units shipped")
    if label:
        search.give("shipment", label, "it names the period of each shipment")
    search.reasons |= dict.fromkeys(search.periods, "it counts the returns in one period")
    if search.reading.ages is None:
        ask_for_ages(
            search, "the convention for a warranty chart's ages changes the answer, so it must be given."
        )


def _returns(search: Search) -> tuple[list[str], Floats, Mask]:
    """The periods that have come, the returns in each, and which cells are filled."""
    table = search.table
    filled = np.array([[not is_blank(cell) for cell in table.texts(title)] for title in search.periods]).T
    come = np.flatnonzero(filled.any(axis=0)).max(initial=0) + 1
    if come < len(search.periods):
        table.note(f"the periods after {search.periods[come - 1]} are blank, and are taken not to have come")
    titles = search.periods[:come]
    returns = np.array([counts(search, title, True) for title in titles]).T
    if all(map(headers.is_cumulative, titles)):
        table.note("the returns are totals so far")
        totals = np.maximum.accumulate(returns, axis=1)
        table.require(((totals - returns) * filled[:, :come]).sum(axis=1) == 0, "a total of returns falls.")
        returns = np.diff(totals, prepend=0)
    return titles, returns, filled[:, :come]


def _by_calendar(search: Search, titles: list[str], returns: Floats) -> Floats | None:
    """A shipment's own period has the age 1 if any row of the file has returns in it, so that groups share a clock."""
    if (label := search.roles.get("shipment")) is None:
        return None
    if (ages := chart_ages.by_calendar(search.table.texts(label), titles, returns > 0)) is None:
        months = np.array([bool(months_in(cell)) for cell in search.table.texts(label)])
        if all(map(months_in, titles)) and months.mean() > 0.5:
            search.table.require(months, f"{label} names no month, as it does in the other rows. Correct it.")
        return None
    at_once = returns[ages == 0].any()
    if whole := search.table.whole:
        cells = np.array([whole.texts(title) for title in titles], dtype=object).T
        some = np.vectorize(lambda cell: bool(re.search("[1-9]", cell)))(cells)
        every = chart_ages.by_calendar(whole.texts(label), titles, some)
        at_once = at_once or (every is not None and some[every == 0].any())
    return ages + 1 if at_once else ages


def _earlier(ages: Floats) -> Floats:
    """For each cell, the next lower age in its row, or 0."""
    ordered = np.sort(ages, axis=1)
    return np.array(
        [np.r_[0.0, grid][np.searchsorted(grid, row)] for grid, row in zip(ordered, ages, strict=True)]
    )


def read(search: Search) -> Times:
    table, shipped = search.table, counts(search, search.roles["count"])
    titles, returns, filled = _returns(search)
    if (ages := _by_calendar(search, titles, returns)) is None:
        ages = chart_ages.by_triangle(table, titles, returns, filled)
    ages = chart_ages.while_watched(table, ages, filled)
    table.require((returns * (ages <= 0)).sum(axis=1) == 0, "there are returns from before the shipment.")
    left, ages = shipped - returns.sum(axis=1), ages.clip(0)
    table.require(left >= 0, f"there are more returns than the {{}} in {search.roles['count']}.", shipped)
    lower = _earlier(ages) if search.reading.ages == "intervals" else ages
    youngest = float(ages[ages > 0].min(initial=np.inf))
    span = (
        f"an age between 0 and {youngest:g}"
        if search.reading.ages == "intervals"
        else f"the age {youngest:g}"
    )
    table.note(f"the earliest returns have {span}, in periods")
    failures = zip(lower.T, ages.T, returns.T, strict=True)
    return Times.stacked([*failures, (ages.max(axis=1), np.full(len(left), np.inf), left)])

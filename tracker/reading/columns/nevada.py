"""A warranty (Nevada) chart: a row for each period of shipments, and a column for each period of returns.

Each cell's age is counted in periods. It comes from the months in the titles where they tell, and otherwise
from the triangle that the filled cells form. An age of 0 or less marks a cell in which the shipment was not
watched.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.reading import headers, notation
from tracker.reading.ambiguity import Choice
from tracker.reading.cells import is_blank, is_datum, is_number
from tracker.reading.columns.search import RoleSearch, Times, preceding, read_counts
from tracker.reading.notation import months_in
from tracker.reading.table import DataTable

YEAR = 12
_TOTALS = re.compile(r"\b(totals?|sum|survivors|suspensions|remaining)\b")


def _is_period(title: str) -> bool:
    return bool(re.search(r"\d", title) or months_in(title))


def _is_total(search: RoleSearch, title: str, others: list[str], shipped: str) -> bool:
    """Return whether a column sums each row's returns, or holds the units left, beyond what chance would explain."""
    column = np.nan_to_num(search.of(title).values)
    titled = not _is_period(title) and all(map(_is_period, others))
    if len(others) < 2 or not column.any() or not (titled or min(len(others), len(column)) > 2):
        return False
    total = np.nansum([search.of(each).values for each in others], axis=0)
    return bool((column == total).all() or (column == search.of(shipped).values - total).all())


def _without_totals(search: RoleSearch, titles: list[str], shipped: str) -> list[str]:
    """Leave out the columns of totals, of which there may be two, at either end."""
    for first, last in ((0, 1), (1, 0), (0, 2), (1, 1), (2, 0)):
        inner = titles[first : len(titles) - last]
        if inner and all(_is_total(search, each, inner, shipped) for each in titles if each not in inner):
            return inner
    return titles


def _layout(search: RoleSearch) -> tuple[str | None, str, list[str]] | None:
    """Return the titles of the periods of shipment, the units shipped and the returns, or None if there are none."""
    titles = [each for each in search.unexplained() if not _TOTALS.search(headers.key(each))]
    calendar = [each for each in titles if search.of(each).years and headers.describes(each)]
    counted = [each for each in titles if search.of(each).whole or search.of(each).blank.all()]
    counted = [each for each in counted if not search.of(each).dates and each not in calendar]
    if (shipped := search.roles.get("count")) is None:
        full = [each for each in counted[:2] if not search.of(each).blank.any() and search.of(each).step != 1]
        shipped = max(full, key=lambda title: search.of(title).numbers.sum(), default=None)
    if shipped is None:
        return None
    place = {title: at for at, title in enumerate(search.table.columns)}
    returns = [each for each in counted if place[each] > place[shipped]]
    named = [each for each in titles if each != shipped and each not in returns and not search.of(each).years]
    dated = [each for each in named if search.of(each).dates or all(map(months_in, search.of(each).filled))]
    label = max(dated or named, key=lambda title: headers.has(title, headers.CALENDAR), default=None)
    return (label, shipped, _without_totals(search, returns, shipped)) if returns else None


def _header_passed_for_data(search: RoleSearch) -> bool:
    """Return whether a header of numbers or dates was taken for data, leaving a title in the first row."""
    first = [search.table.texts(title, 2) for title in search.table.columns]
    if search.table.header_line or len(first) < 4 or len(first[0]) < 2:
        return False
    titled = any(not is_datum(cell) and is_number(below) for cell, below in first[:2])
    return titled and all(is_datum(cell) for cell, _ in first[2:4])


def looks_like_one(search: RoleSearch) -> bool:
    """Return whether the table looks like a chart: counts under months or numbers fill a triangle."""
    if _header_passed_for_data(search):
        return True
    found = _layout(search) if len(search.table.columns) > 3 else None
    if not found or len(found[2]) < 2 or not all(map(_is_period, found[2])):
        return False
    returns = np.array([search.of(title).values for title in found[2]]).T
    filled, total = np.nan_to_num(returns) > 0, np.nansum(returns, axis=1)
    rows, columns = np.indices(filled.shape)
    empty = (columns < rows, columns > np.maximum(filled.shape[1], len(filled)) - 1 - rows)
    triangle = any(part.any() and not filled[part].any() for part in empty)
    return len(filled) > 1 and triangle and bool((total <= search.of(found[1]).values).all())


def ask_for_ages(search: RoleSearch, problem: str) -> None:
    """Ask whether each return failed within its period, or at the period's end."""
    ways = {
        "intervals": "each return failed at some time within its period",
        "exact": "each return failed at a whole number of periods, as Weibull++ takes it",
    }
    charts = [Choice(words, {"layout": "nevada", "ages": ages}) for ages, words in ways.items()]
    search.ask(problem, charts)


def reserve(search: RoleSearch) -> None:
    """Give the columns of a chart their roles, and ask for the convention for ages unless it is given."""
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
        ask_for_ages(search, "the convention for a chart's ages changes the answer, so it must be given.")


def _bare(title: str) -> str:
    return re.sub(r" \(column \d+\)$", "", notation.label(title))


def _dated(texts: Sequence[str]) -> Floats | None:
    """Return the months as a running count, if each text is a month with its year, and otherwise None."""
    moments = [notation.parse_date(_bare(text), "dmy") for text in texts]
    if not all(moments) or any(re.match(r"\d\d?\D\d", _bare(text)) for text in texts):
        return None
    months = [YEAR * each.year + each.month for each in moments if each]
    return np.array(months, dtype=float) if len(set(months)) == len(set(moments)) else None


def _named(texts: Sequence[str], with_years: bool) -> Floats | None:
    """Return the month that each text names, or None unless each names just one. Jan-Mar is a quarter.

    `with_years` takes the one number in a text such as Jan-23 for its year, and gives a running count of months.
    Otherwise the numbers may be days, so neighbours in one month must agree in them.
    """
    found = [(months_in(text), re.findall(r"\d+", _bare(text))) for text in texts]
    if any(len(months) != 1 for months, _ in found):
        return None
    of_year = np.array([months[0] for months, _ in found], dtype=float)
    if not with_years:
        return None if any(a[0] == b[0] and a != b for a, b in pairwise(found)) else of_year
    days = [notation.parse_date(f"1/1/{' '.join(numbers)}", "dmy") for _, numbers in found]
    return of_year + [YEAR * day.year for day in days if day] if all(days) else None


def _by_names(shipped: Floats, returned: Floats, some: Mask) -> tuple[Floats, Floats]:
    """Turn the months of shipment and of return, which have no years, into running counts.

    Each shipment is put in the latest month of its name that is not after its first return.
    """
    forward = (np.diff(returned) % YEAR <= YEAR / 2).all()
    steps = np.diff(returned) % YEAR if forward else -(-np.diff(returned) % YEAR)
    returned = returned[0] + np.r_[0, np.cumsum(steps)]
    first = np.where(some, returned, returned.max()).min(axis=1)
    latest = first - (first - shipped) % YEAR
    if (np.diff(shipped) % YEAR == 1).all():  # month after month, so each is before those below it
        places = np.arange(len(shipped))
        latest = (latest - places).min() + places
    return latest, returned


def _months(shipments: Sequence[str], titles: Sequence[str], some: Mask) -> tuple[Floats, Floats] | None:
    shipped, returned = _dated(shipments), _dated(titles)
    if shipped is not None and returned is not None:
        return shipped, returned
    shipped, returned = _named(shipments, with_years=True), _named(titles, with_years=True)
    if shipped is not None and returned is not None:
        steps = np.diff(returned)  # days taken for years would leap, or go back
        orderly = (np.abs(steps) < YEAR).all() and ((steps > 0).all() or (steps < 0).all())
        if orderly and not some[returned < shipped[:, None]].any():
            return shipped, returned
    shipped, returned = _named(shipments, with_years=False), _named(titles, with_years=False)
    return None if shipped is None or returned is None else _by_names(shipped, returned, some)


def _by_calendar(shipments: Sequence[str], titles: Sequence[str], some: Mask) -> Floats | None:
    """Return the periods from each shipment to each column of returns, or None if the names do not tell.

    They tell if both kinds are months, or if the shipments' names are among the titles. `some` marks the
    cells that have returns.
    """
    if months := _months(shipments, titles, some):
        return months[1] - months[0][:, None]
    places = {notation.folded(_bare(title)): place for place, title in enumerate(titles)}
    shipped = np.array([places.get(notation.folded(notation.label(each)), -1.0) for each in shipments])
    if len(places) < len(titles) or (shipped < 0).all() or (shipped[1:] < 0).any():
        return None
    return np.arange(len(titles), dtype=float) - shipped[:, None]


def _while_watched(table: DataTable, ages: Floats, filled: Mask) -> Floats:
    """Set to 0 the ages beyond one at which all rows stop, as they do at the end of a warranty."""
    last = np.where(filled, ages, 0.0).max(axis=1)
    cut = ages.max(axis=1) > last.max()
    if cut.sum() > 1 and (last[cut] == last.max()).all():
        table.note(
            f"every row is blank after the age {last.max():g}, so returns are taken not to be recorded beyond it "
            "(if there were none, write 0)"
        )
        return np.where(ages > last.max(), 0.0, ages)
    if ((ages > 0) & ~filled).any():
        table.note("a blank in a period of service is taken for no returns")
    return ages


def _in_service(table: DataTable, titles: Sequence[str], filled: Mask) -> Floats:
    """Return the ages of a chart whose columns are periods in service. Each row ends at its last filled cell."""
    width = len(titles)
    end = np.where(filled.any(axis=1), width - filled[:, ::-1].argmax(axis=1), 0)
    steps = np.diff(end)
    unsure = np.r_[False, (steps * np.sign(steps.sum() or -1) <= 0) & (end[1:] < width) & (end[:-1] < width)]
    if not (end < width).any() or unsure.any():
        table.refuse(
            int(unsure.argmax()),
            "the returns form no triangle. Leave blank the periods in which a shipment was not in service, and "
            "write 0 for one with no returns.",
        )
    numbers = [re.findall(r"\d+", _bare(title)) for title in titles]
    ages = np.array([float(each[0]) if len(each) == 1 else np.nan for each in numbers])
    if not (np.diff(ages) > 0).all():
        ages = np.arange(1.0, width + 1)
    elif ages[0] == 0:
        ages = ages + 1
    table.note("the columns of returns are periods in service")
    return np.where(np.arange(width) < end[:, None], ages, 0.0)


def _by_triangle(table: DataTable, titles: Sequence[str], returns: Floats, filled: Mask) -> Floats:
    """Return the ages if each row was shipped a period after the row above, unless the columns must be ages."""
    height, width = returns.shape
    ages = np.arange(1.0, width + 1) - np.arange(height)[:, None]
    if (returns[ages < 1] > 0).any():
        return _in_service(table, titles, filled)
    late = np.where(filled.any(axis=1), filled.argmax(axis=1), width) > np.arange(height)
    if late.all() or (late[-1] and height < width):
        row = height - int(np.argmin(np.r_[late[::-1], False]))
        table.refuse(row, "the returns begin later than the row's place says. Write 0 where there were none.")
    return ages


def _returns(search: RoleSearch) -> tuple[list[str], Floats, Mask]:
    """Return the titles of the periods that have come, the returns in each, and which cells are filled."""
    table = search.table
    filled = np.array([[not is_blank(cell) for cell in table.texts(title)] for title in search.periods]).T
    come = np.flatnonzero(filled.any(axis=0)).max(initial=0) + 1
    if come < len(search.periods):
        table.note(f"the periods after {search.periods[come - 1]} are blank, and are taken not to have come")
    titles = search.periods[:come]
    returns = np.array([read_counts(search, title, True) for title in titles]).T
    if all(headers.has(title, headers.CUMULATIVE) for title in titles):
        table.note("the returns are totals so far")
        totals = np.maximum.accumulate(returns, axis=1)
        table.require(((totals - returns) * filled[:, :come]).sum(axis=1) == 0, "a total of returns falls.")
        returns = np.diff(totals, prepend=0)
    return titles, returns, filled[:, :come]


def _calendar_ages(search: RoleSearch, titles: list[str], returns: Floats) -> Floats | None:
    """Return each cell's age by the titles, or None if they do not tell.

    A shipment's own period has the age 1 if any row of the whole file has returns in its own period, so that
    the groups of a file share one clock.
    """
    if (label := search.roles.get("shipment")) is None:
        return None
    if (ages := _by_calendar(search.table.texts(label), titles, returns > 0)) is None:
        months = np.array([bool(months_in(cell)) for cell in search.table.texts(label)])
        if all(map(months_in, titles)) and months.mean() > 0.5:
            search.table.require(months, f"{label} names no month, as it does in the other rows. Correct it.")
        return None
    at_once = returns[ages == 0].any()
    if whole := search.table.whole:
        cells = np.array([whole.texts(title) for title in titles], dtype=object).T
        some = np.vectorize(lambda cell: bool(re.search("[1-9]", cell)))(cells)
        every = _by_calendar(whole.texts(label), titles, some)
        at_once = at_once or (every is not None and some[every == 0].any())
    return ages + 1 if at_once else ages


def read(search: RoleSearch) -> Times:
    """Return the chart's observations: the returns at each age, and each shipment's survivors at its last age."""
    table, shipped = search.table, read_counts(search, search.roles["count"])
    titles, returns, filled = _returns(search)
    if (ages := _calendar_ages(search, titles, returns)) is None:
        ages = _by_triangle(table, titles, returns, filled)
    ages = _while_watched(table, ages, filled)
    table.require((returns * (ages <= 0)).sum(axis=1) == 0, "there are returns from before the shipment.")
    left, ages = shipped - returns.sum(axis=1), ages.clip(0)
    table.require(left >= 0, f"there are more returns than the {{}} in {search.roles['count']}.", shipped)

    youngest = float(ages[ages > 0].min(initial=np.inf))
    if search.reading.ages == "intervals":
        lower, span = np.array(list(map(preceding, ages))), f"an age between 0 and {youngest:g}"
    else:
        lower, span = ages, f"the age {youngest:g}"
    table.note(f"the earliest returns have {span}, in periods")
    failures = zip(lower.T, ages.T, returns.T, strict=True)
    return Times.stacked([*failures, (ages.max(axis=1), np.full(len(left), np.inf), left)])

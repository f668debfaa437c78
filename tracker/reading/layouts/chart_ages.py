"""The age of each cell of a warranty chart, in periods: by its titles where they tell, and else by its triangle."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.reading.notation import date_forms, labels
from tracker.reading.table import Table

YEAR = 12


def _bare(title: str) -> str:
    return re.sub(r" \(column \d+\)$", "", labels.label(title))


def _dated(texts: Sequence[str]) -> Floats | None:
    """Their months, counted from any one, if each is a month with its year."""
    moments = [date_forms.parse(_bare(text), "dmy") for text in texts]
    if not all(moments) or any(re.match(r"\d\d?\D\d", _bare(text)) for text in texts):
        return None
    months = [YEAR * each.year + each.month for each in moments if each]
    return np.array(months, dtype=float) if len(set(months)) == len(set(moments)) else None


def _month(text: str) -> int | None:
    """The month of the year, if it names just one: Jan-Mar is a quarter."""
    months = date_forms.months_in(text)
    return months[0] if len(months) == 1 else None


def _with_years(texts: Sequence[str]) -> Floats | None:
    """Their months, counted from any one, if each names one beside what could be a year, as Jan-23 does."""
    found = []
    for text in texts:
        numbers, month = re.findall(r"\d+", _bare(text)), _month(text)
        if month is None or len(numbers) != 1 or not (day := date_forms.parse(f"1/1/{numbers[0]}", "dmy")):
            return None
        found.append(YEAR * day.year + month)
    return np.array(found, dtype=float)


def _named(texts: Sequence[str]) -> Floats | None:
    """Their months of the year, unless two neighbours are different days of one month."""
    months = list(map(_month, texts))
    numbers = [re.findall(r"\d+", _bare(text)) for text in texts]
    days = any(
        a == b and one != other for (a, one), (b, other) in pairwise(zip(months, numbers, strict=True))
    )
    return np.array(months, dtype=float) if all(months) and not days else None


def _by_names(shipped: Floats, returned: Floats, some: Mask) -> tuple[Floats, Floats]:
    """Months without years, unwound. Each shipment is the latest of its name that is not after its first return."""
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
    shipped, returned = _with_years(shipments), _with_years(titles)
    if shipped is not None and returned is not None:
        steps = np.diff(returned)  # days taken for years would leap, or go back
        orderly = (np.abs(steps) < YEAR).all() and ((steps > 0).all() or (steps < 0).all())
        if orderly and not some[returned < shipped[:, None]].any():
            return shipped, returned
    shipped, returned = _named(shipments), _named(titles)
    return None if shipped is None or returned is None else _by_names(shipped, returned, some)


def by_calendar(shipments: Sequence[str], titles: Sequence[str], some: Mask) -> Floats | None:
    """The periods since each shipment's own, if both kinds are months or else the shipments' are among the titles.

    `some` marks the cells that have returns.
    """
    if months := _months(shipments, titles, some):
        return months[1] - months[0][:, None]
    places = {labels.folded(_bare(title)): place for place, title in enumerate(titles)}
    shipped = np.array([places.get(labels.folded(labels.label(each)), -1.0) for each in shipments])
    if len(places) < len(titles) or (shipped < 0).all() or (shipped[1:] < 0).any():
        return None
    return np.arange(len(titles), dtype=float) - shipped[:, None]


def while_watched(table: Table, ages: Floats, filled: Mask) -> Floats:
    """Rows that all stop at one age, as at the end of a warranty, were not watched beyond it."""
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


def _in_service(table: Table, titles: Sequence[str], filled: Mask) -> Floats:
    """Columns that are ages. Each row ends at its last filled cell."""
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
    ages = ages + (ages[0] == 0) if (np.diff(ages) > 0).all() else np.arange(1.0, width + 1)
    table.note("the columns of returns are periods in service")
    return np.where(np.arange(width) < end[:, None], ages, 0.0)


def by_triangle(table: Table, titles: Sequence[str], returns: Floats, filled: Mask) -> Floats:
    """Each row is taken to be shipped a period after the one above, unless the columns are ages."""
    height, width = returns.shape
    ages = np.arange(1.0, width + 1) - np.arange(height)[:, None]
    if (returns[ages < 1] > 0).any():
        return _in_service(table, titles, filled)
    late = np.where(filled.any(axis=1), filled.argmax(axis=1), width) > np.arange(height)
    if late.all() or (late[-1] and height < width):
        row = height - int(np.argmin(np.r_[late[::-1], False]))
        table.refuse(
            row, "the returns begin later than the row's place says. Write 0 for a period with none."
        )
    return ages

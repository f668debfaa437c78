"""The age of each cell of a warranty chart, in periods: by its titles where they tell, and else by its triangle."""

import re
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.reading import date_forms, labels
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


def _named(texts: Sequence[str]) -> Floats | None:
    """Their months of the year, if each names one."""
    words = [re.findall(r"[^\W\d_]+", _bare(text)) for text in texts]
    months = [next(filter(None, map(date_forms.month, each)), None) for each in words]
    return np.array(months, dtype=float) if all(months) else None


def _by_names(shipped: Floats, returned: Floats, some: Mask) -> tuple[Floats, Floats]:
    """Months without years, unwound. Each shipment is the latest of its name that is not after its first return."""
    forward = (np.diff(returned) % YEAR <= YEAR / 2).all()
    steps = np.diff(returned) % YEAR if forward else -(-np.diff(returned) % YEAR)
    returned = returned[0] + np.r_[0, np.cumsum(steps)]
    first = np.where(some, returned, returned.max()).min(axis=1)
    return first - (first - shipped) % YEAR, returned


def by_calendar(shipments: Sequence[str], titles: Sequence[str], returns: Floats) -> Floats | None:
    """If both kinds of period are months, or else the shipments' are among the titles."""
    shipped, returned = _dated(shipments), _dated(titles)
    if shipped is None or returned is None:
        shipped, returned = _named(shipments), _named(titles)
        if shipped is not None and returned is not None:
            shipped, returned = _by_names(shipped, returned, returns > 0)
    if shipped is None or returned is None:
        places = {labels.folded(_bare(title)): place for place, title in enumerate(titles)}
        shipped = np.array([places.get(labels.folded(labels.label(each)), -1.0) for each in shipments])
        if len(places) < len(titles) or (shipped < 0).all() or (shipped[1:] < 0).any():
            return None
        returned = np.arange(len(titles), dtype=float)
    ages = returned - shipped[:, None]
    return ages + 1 if (returns[ages == 0] > 0).any() else ages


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

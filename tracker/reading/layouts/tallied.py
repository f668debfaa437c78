"""The observations in a table that has a column for each outcome."""

from dataclasses import replace

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.reading.columns.search import Search
from tracker.reading.layouts.tallies import OUTCOMES, are_left
from tracker.reading.notation import headers, vocabulary
from tracker.reading.notation.cells import ABSENT
from tracker.reading.notation.numbers import numbers
from tracker.reading.notation.statuses import Status
from tracker.reading.packed import Column
from tracker.reading.rows.found import Times, counts, ends, require_filled
from tracker.reading.table import listed


def _series(search: Search) -> Ints:
    """For each row, the number of its condition. Each condition has its own inspections."""
    titles = {*search.covariates.values(), *filter(None, [search.roles.get("covariate")])}
    codes = [search.table.coded(title)[1] for title in sorted(titles)]
    if not codes:
        return np.zeros(len(search.table.lines), dtype=np.int64)
    return np.unique(np.array(codes).T, axis=0, return_inverse=True)[1].ravel()


def time_before(search: Search, time: Floats) -> Floats:
    """For each row, the latest earlier time of its condition, or 0."""
    before, series = np.zeros(len(time)), _series(search)
    for rows in (series == each for each in np.unique(series)):
        grid = np.unique(time[rows])
        before[rows] = np.r_[min(0.0, grid[0]), grid][np.searchsorted(grid, time[rows])]
    search.table.note("each failure lies between its time and the one before")
    return before


def _when(search: Search, spans: bool) -> tuple[Floats, Floats]:
    """The ends between which the failures of each row lie. Its survivors were last seen at the upper."""
    titles = search.times()
    values = [numbers(search.table, title, titles) for title in titles]
    require_filled(search, titles[0], values[0])
    if len(values) == 2:
        search.table.require(
            ~(values[0] > values[1]), "the lower bound, {}, is above the upper one.", values[0]
        )
        return values[0], np.where(np.isnan(values[1]), np.inf, values[1])
    return time_before(search, values[0]) if spans else values[0], values[0]


def _padded(cells: Column) -> Column:
    """The shorter of two lists leaves its lines short."""
    return ["" if cell is ABSENT else cell for cell in cells] if isinstance(cells, list) else cells


def _lists(search: Search, outcomes: dict[str, Status]) -> Times:
    table = search.table
    padded = {title: _padded(table.columns[title]) for title in outcomes}
    lists = {title: numbers(replace(table, columns=padded), title, list(outcomes)) for title in outcomes}
    table.note("each is a list of times")
    for title, times in lists.items():
        table.require(~np.isinf(times), f"{title} is infinite. Correct it, or leave it blank.")
        if (gaps := np.flatnonzero(np.isnan(times[:-1]) & ~np.isnan(times[1:]))).size:
            table.note(f"blanks in {title} skipped, as on {table.line_word} {table.lines[gaps[0]]}")
    found = Times.stacked(
        (*ends(times, outcomes[title]), ~np.isnan(times) * 1.0) for title, times in lists.items()
    )
    return found[found.count > 0]


def _outlasting(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return ends(np.where(np.isfinite(upper), upper, lower), Status.RIGHT)


def _counted(search: Search, outcomes: dict[str, Status]) -> Times:
    lower, upper = _when(search, search.reading.ages == "intervals")
    search.table.note(f"{listed(outcomes)} count{'s' * (len(outcomes) == 1)} the units at each time")
    spans = {
        Status.FAILED: (lower, upper),
        Status.RIGHT: _outlasting(lower, upper),
        Status.LEFT: ends(upper, Status.LEFT),
    }
    return Times.stacked((*spans[status], counts(search, title, True)) for title, status in outcomes.items())


def _units_and_failures(search: Search) -> tuple[Floats, Floats]:
    base, part = search.roles["count"], search.roles.get("failures")
    if part and ("%" in part or headers.has(part, vocabulary.PERCENT)):
        search.refuse(
            f"{part} holds percentages, and the layout needs numbers of units. Add a column of those."
        )
    units = counts(search, base)
    if part is None and (well := search.roles.get("survivors")):
        running = counts(search, well)
        search.table.require(running <= units, f"{well} is {{}}, which is more than {base}.", running)
        return units, units - running
    failed = counts(search, part, True) if part else -np.diff(units, prepend=units[0])
    if search.reading.layout == "life-table" and (part is None or are_left(base, units, failed)):
        search.table.require(failed >= 0, f"{base} rises, so it does not count the units that are left.")
        search.table.note(
            f"{base} counts the units that are left after each time{'' if part else ', and none was withdrawn'}"
        )
        return units + failed, failed
    search.table.require(failed <= units, f"{part} is {{}}, which is more than {base}.", failed)
    return units, failed


def _inspections(search: Search) -> Times:
    (_, time), (units, failed) = _when(search, False), _units_and_failures(search)
    search.table.note(f"each of the units in {search.roles['count']} was seen once, failed or running")
    return Times.stacked([(*ends(time, Status.LEFT), failed), (*ends(time, Status.RIGHT), units - failed)])


def _life_table(search: Search) -> Times:
    """Units that are no longer at risk in the next row, and did not fail, left at this row's time."""
    table, base = search.table, search.roles["count"]
    lower, upper = _when(search, search.reading.ages != "exact")
    units, failed = _units_and_failures(search)
    series = _series(search)
    order = np.lexsort([upper, series])
    row, after = (each[np.diff(series[order]) == 0] for each in (order[:-1], order[1:]))
    repeats, left = np.zeros(len(units), dtype=bool), units - failed
    repeats[after], left[row] = upper[row] == upper[after], left[row] - units[after]
    several = (
        "If the file holds several tables, give --group-by or --only with the column that tells them apart."
    )
    table.require(
        ~repeats, f"the time {{}} comes twice, but a life table has one row for each. {several}", upper
    )
    table.require(
        left >= 0,
        f"fewer units outlast this row than {base} has in the next, so this is no life table of one set of "
        "units. If each unit was inspected once, give --layout inspections.",
    )
    table.note(f"units that leave {base} without failing are right-censored at the row's time")
    return Times.stacked([(lower, upper, failed), (*_outlasting(lower, upper), left)])


def read(search: Search) -> Times:
    if search.reading.layout:
        return (_inspections if search.reading.layout == "inspections" else _life_table)(search)
    outcomes = {search.roles[role]: status for role, status in OUTCOMES.items() if role in search.roles}
    return (_counted if search.times() else _lists)(search, outcomes)

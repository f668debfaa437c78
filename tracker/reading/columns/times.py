"""Reading the times and counts of a table whose columns have their roles.

In the usual layout, each row is one kind of observation, with a time and a status, two bounds, or two dates.
Tallies and warranty charts have their own modules.
"""

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.reading import headers
from tracker.reading.ambiguity import Choice
from tracker.reading.cells import is_blank
from tracker.reading.columns import causes, dates, life, nevada, status_column, tallies, usgs
from tracker.reading.columns.search import NINES, RoleSearch, Times, bounds_of, read_counts, require_filled
from tracker.reading.notation import intervals, numbers
from tracker.reading.options import NONE, naming
from tracker.reading.statuses import Status
from tracker.reading.table import listed


def _require_survivors(search: RoleSearch, survived: Mask) -> None:
    """Where the times say who survived, ask about a label among the causes that contradicts them."""
    if "status" in search.roles or not (title := search.roles.get("cause")):
        return
    if (wrong := causes.surely_survived(search.table, title) & ~survived).any():
        problem = f"{title} marks a survivor, but the unit failed, to go by {listed(search.times() or ['its dates'])}."
        choices = life.watched(search, *search.times()) if search.has("lower") else []
        search.ask(problem, choices, int(wrong.argmax()))


def _statuses(search: RoleSearch, shown: Ints) -> Ints:
    """Return each row's `Status`. `shown` has the statuses that the cells of the times show themselves."""
    table, roles, marks = search.table, search.roles, shown != Status.FAILED
    if "peak codes" in roles:
        return usgs.statuses(search)
    if "status" in roles:
        status = status_column.read(search)
        if (shown == Status.LEFT).any():
            table.notes[:] = [each for each in table.notes if "right-censored" not in each]
            status = np.where((shown == Status.LEFT) & status_column.sideless(search, status), shown, status)
        if "end date" in roles:  # an end after --as-of had not yet come
            cells, codes = table.coded(roles["end date"])
            status = np.where(marks & np.array([not is_blank(cell) for cell in cells])[codes], shown, status)
        agreed = ~marks | (status == shown) | ((shown == Status.INTERVAL) & (status == Status.FAILED))
        problem = f"the time is marked as censored, or has no end, but {roles['status']} disagrees."
        table.require(agreed, problem)
        return np.where(marks, shown, status)
    if "cause" in roles and not marks.any():
        return causes.statuses_of(search)
    _require_survivors(search, shown == Status.RIGHT)
    return shown


def _from_times(search: RoleSearch) -> tuple[Floats, Floats]:
    """Return the bounds on each failure time, from a column of times or two columns of dates."""
    table, roles = search.table, search.roles
    low, high = intervals(table, roles["time"]) if "time" in roles else dates.ages(search)
    qualified = search.reading.ages or search.has("status", "cause", "peak codes", "inspected")
    if not qualified and np.isfinite(low).all() and (low == high).all():
        return low, high
    kinds = {Status.FAILED: ~(low < high), Status.RIGHT: np.isinf(high), Status.LEFT: np.isinf(low)}
    shown = np.select(list(kinds.values()), list(kinds), Status.INTERVAL)
    time = np.where(shown == Status.RIGHT, low, high)
    status = _statuses(search, shown)
    if "time" in roles:
        missing, survived = np.isnan(time), status == Status.RIGHT
        if survived[missing].all() and missing.sum() > survived.sum() / 2:  # dropping them would bias the fit
            table.require(
                ~missing, f"{roles['time']} is missing for a survivor. Give its age when last seen."
            )
        require_filled(search, roles["time"], time)
        for kind, remark in ((Status.RIGHT, "+ is right-censored"), (Status.LEFT, "< is left-censored")):
            if (shown == kind).any():
                table.note(remark)
    if "status" in roles and (shown == Status.FAILED).all():
        status_column.require_side(search, status, time)
    lower, upper = bounds_of(time, status)
    lower = np.where(shown == Status.INTERVAL, low, lower)
    failed = (status == Status.FAILED) | (status == Status.INTERVAL)
    if "inspected" in roles:
        last = numbers(table, roles["inspected"], [roles["time"]])
        table.require(~(last > time), "the last inspection, at {}, is after the time.", last)
        lower = np.where(failed & ~np.isnan(last), last, lower)
        table.note(f"a failure lies between {roles['inspected']} and {roles['time']}")
    elif search.reading.ages == "intervals" and "time" in roles:
        lower = np.where(failed & (lower == upper), tallies.time_before(search, time), lower)
    elif search.reading.ages == "intervals":
        upper = np.where(failed, upper + 1, upper)
        table.note("each failure lies within the day that its age begins")
    if not (good := (status != Status.INTERVAL) | (lower < upper)).all():
        since = Choice("each lies between its time and the one before in the file", {"ages": "intervals"})
        problem = "an interval needs two ends. Name their columns with --lower-column and --upper-column."
        search.ask(problem, [since], int(good.argmin()))
    return lower, upper


def _by_statuses(search: RoleSearch, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Combine two columns of bounds with a status.

    Equal ends are one time, which the status may censor. So is a lone lower end, in a table with R's code for
    intervals.
    """
    title, status = search.roles["status"], status_column.read(search)
    if (status == Status.INTERVAL).any():
        upper = np.where(np.isinf(upper) & np.isin(status, (Status.FAILED, Status.LEFT)), lower, upper)
    point = lower == upper
    lower = np.where(point & (status == Status.LEFT), -np.inf, lower)
    upper = np.where(point & (status == Status.RIGHT), np.inf, upper)
    agreed = (np.isinf(upper) == (status == Status.RIGHT)) & ((status != Status.LEFT) | (lower <= 0))
    if not agreed.all():
        first, last = search.times()
        choices = life.watched(search, first, last)
        if np.isfinite(upper).all():
            words = f"failures lie between {first} and {last}, and survivors were last seen at {last}"
            choices.append(Choice(words, naming(lower=first, time=last, upper=None)))
        elif not headers.has(title, headers.FAILING | headers.SURVIVING):
            choices.append(Choice(f"the bounds are right, whatever {title} says", naming(status=NONE)))
        problem = f"{title} disagrees with the bounds, which must enclose the failure: a survivor has no upper bound."
        search.ask(problem, choices, int(agreed.argmin()))
    return lower, upper


def _from_bounds(search: RoleSearch) -> tuple[Floats, Floats]:
    table, (first, last) = search.table, search.times()
    lower, upper = numbers(table, first, [last]), numbers(table, last, [first])
    neither = np.where(np.isnan(lower) & np.isnan(upper), np.nan, 0.0)
    require_filled(search, first, neither, f"both bounds are open, as {first} and {last} are missing.")
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    table.require(lower <= upper, "the lower bound, {}, is above the upper one.", lower)
    table.require(np.isfinite(lower) | np.isfinite(upper), "both bounds are open. Give at least one.")
    if "status" in search.roles:
        lower, upper = _by_statuses(search, lower, upper)
    _require_survivors(search, np.isinf(upper))
    return lower, upper


def _with_unlisted(search: RoleSearch, found: Times, size: int) -> Times:
    """Add the units of --sample-size that no row counts, as survivors at the last time in the table."""
    if search.only or search.covariates or search.has("covariate", "entry", "truncated_at"):
        search.refuse("--sample-size cannot give its units a group, a covariate or an entry. Give them rows.")
    if (rest := size - found.count.sum()) < 0:
        search.refuse(f"--sample-size is {size:,}, but the rows count {found.count.sum():,.0f} units.")
    ages = np.where(found.survived, found.lower, found.upper)
    search.table.note(f"the other {rest:,.0f} of the {size:,} units were running at {ages.max():.15g}")
    added = (found.rows[ages.argmax()], ages.max(), np.inf, rest)
    return Times(*map(np.append, (found.rows, found.lower, found.upper, found.count), added))


def read(search: RoleSearch) -> Times:
    """Return the observations in the table, whatever its layout."""
    if search.periods:
        found = nevada.read(search)
    elif tallies.in_use(search):
        found = tallies.read(search)
    else:
        lower, upper = (_from_bounds if "lower" in search.roles else _from_times)(search)
        count = read_counts(search, search.roles["count"]) if "count" in search.roles else np.ones(len(lower))
        found = Times(np.arange(len(lower)), lower, upper, count)
    if titles := search.times():
        # A test may well stop at 9999, so a survivor's age is doubted only if it is negative.
        lower = np.where(np.isin(found.lower, NINES) & (found.lower > 0), np.nan, found.lower)
        search.ask_if_coded(" or ".join(titles), np.r_[lower, found.upper], np.r_[found.rows, found.rows])
    return _with_unlisted(search, found, search.reading.sample_size) if search.reading.sample_size else found

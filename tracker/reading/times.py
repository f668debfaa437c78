"""The times and counts that a table holds, in each layout."""

from dataclasses import dataclass, replace

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Ints, Mask
from tracker.reading import cause_statuses, statuses, watches
from tracker.reading.cells import ABSENT
from tracker.reading.numbers import marked_numbers, numbers
from tracker.reading.options import Reading
from tracker.reading.search import Search
from tracker.reading.statuses import Status
from tracker.reading.table import Table, listed

GROUPS = {"failures": Status.FAILED, "survivors": Status.RIGHT, "early": Status.LEFT}
MISSING = "the value is missing or infinite. Fill it in, or remove the row."


@dataclass(frozen=True)
class Times:
    """Observations in the order of the table. A row of the table can give several."""

    rows: Ints  # of the table
    lower: Floats
    upper: Floats
    count: Floats

    def __getitem__(self, which: Mask) -> "Times":
        return Times(self.rows[which], self.lower[which], self.upper[which], self.count[which])

    @property
    def survived(self) -> Mask:
        return np.isinf(self.upper)


def _status(search: Search, reading: Reading) -> Ints:
    title = search.roles["status"]
    if title != search.roles.get("cause"):
        return statuses.read(search.table, title, reading.failed)
    if reading.failed is not None:
        search.refuse(
            f"--failed does not apply to {title}, since each cause in it is a failure. Leave it out."
        )
    return cause_statuses.as_told(search.table, title)


def _if_watched(search: Search) -> str:
    roles = search.roles
    return watches.advice(search, [(roles["lower"], roles["upper"])]) if "lower" in roles else ""


def _require_survivors(search: Search, survived: Mask) -> None:
    """Where the times say who survived, a word among the causes must not contradict them."""
    if "status" in search.roles or not (title := search.roles.get("cause")):
        return
    if (wrong := cause_statuses.surely_survived(search.table, title) & ~survived).any():
        search.table.refuse(
            int(wrong.argmax()),
            f"{title} marks a survivor, but the unit failed, to go by {listed(search.times())}. "
            f"{_if_watched(search) or 'Correct the row.'}".rstrip(),
        )


def _ends(time: Floats, status: Ints) -> tuple[Floats, Floats]:
    return np.where(status == Status.LEFT, -np.inf, time), np.where(status == Status.RIGHT, np.inf, time)


def _from_times(search: Search, reading: Reading) -> tuple[Floats, Floats]:
    table, roles = search.table, search.roles
    time, plus = marked_numbers(table, roles["time"])
    table.require(np.isfinite(time), MISSING)
    if "status" in roles:
        status = _status(search, reading)
        table.require(~plus | (status == Status.RIGHT), "the time ends in +, but its status is not censored.")
    elif "cause" in roles and not plus.any():
        status = cause_statuses.unaided(table, roles["cause"], "status" in search.told)
    else:
        status = np.where(plus, Status.RIGHT, Status.FAILED)
    if plus.any():
        table.note("+ is right-censored")
        _require_survivors(search, status == Status.RIGHT)
    lower, upper = _ends(time, status)
    if "inspected" in roles:
        last = numbers(table, roles["inspected"], [roles["time"]])
        table.require(~(last > time), "the last inspection, at {}, is after the time.", last)
        lower = np.where(np.isin(status, (Status.FAILED, Status.INTERVAL)) & ~np.isnan(last), last, lower)
        table.note(f"a failure lies between {roles['inspected']} and {roles['time']}")
    table.require(
        (status != Status.INTERVAL) | (lower < upper),
        "an interval needs two ends. Name their columns with --lower-column and --upper-column.",
    )
    return lower, upper


def _from_bounds(search: Search, reading: Reading) -> tuple[Floats, Floats]:
    table, roles = search.table, search.roles
    lower = numbers(table, roles["lower"], [roles["upper"]])
    upper = numbers(table, roles["upper"], [roles["lower"]])
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    table.require(lower <= upper, "the lower bound, {}, is above the upper one.", lower)
    table.require(np.isfinite(lower) | np.isfinite(upper), "both bounds are open. Give at least one.")
    if "status" in roles:
        status = _status(search, reading)
        point = lower == upper
        lower = np.where(point & (status == Status.LEFT), -np.inf, lower)
        upper = np.where(point & (status == Status.RIGHT), np.inf, upper)
        agreed = (np.isinf(upper) == (status == Status.RIGHT)) & ((status != Status.LEFT) | (lower <= 0))
        if not agreed.all():
            remedy = (
                f"{watched}If instead every unit failed between the two, whatever {roles['status']} says, give "
                "--status-column none."
                if (watched := _if_watched(search))
                else "Correct the row, or give --status-column none to go by the bounds."
            )
            table.refuse(
                int(agreed.argmin()),
                f"{roles['status']} disagrees with the bounds, which must enclose the failure: a survivor has "
                f"no upper bound. {remedy}",
            )
    _require_survivors(search, np.isinf(upper))
    return lower, upper


def _counts(table: Table, title: str, blank: float = np.nan) -> Floats:
    count = numbers(table, title)
    count[np.isnan(count)] = blank
    table.require(~np.isnan(count), "the count is missing. Fill it in, or remove the row.")
    whole = (count >= 0) & (count <= limits.COUNT) & (count == np.floor(count))
    table.require(whole, f"the count is {{}}, but must be a whole number from 0 to {limits.COUNT:,}.", count)
    return count


def _from_groups(table: Table, roles: dict[str, str]) -> Times:
    """A column for each status."""
    groups = {roles[role]: status for role, status in GROUPS.items() if role in roles}
    height = len(table.lines)
    if "time" in roles:
        times = numbers(table, roles["time"])
        table.require(np.isfinite(times), MISSING)
        time = np.tile(times, len(groups))
        count = np.concatenate([_counts(table, title, blank=0) for title in groups])
        table.note(f"{listed(groups)} count the units at each time")
    else:
        # The shorter list leaves its lines short.
        padded = {title: ["" if cell is ABSENT else cell for cell in table.texts(title)] for title in groups}
        lists = np.array([numbers(replace(table, columns=padded), title, list(groups)) for title in groups])
        table.require(~np.isinf(lists).any(axis=0), MISSING)
        time, count = lists.ravel(), np.ones(lists.size)
        table.note("each is a list of times")
        for title, blank in zip(groups, np.isnan(lists), strict=True):
            if (gaps := np.flatnonzero(blank[:-1] & ~blank[1:])).size:
                table.note(f"blanks in {title} skipped, as on {table.line_word} {table.lines[gaps[0]]}")
    kept = np.flatnonzero(~np.isnan(time))
    status = np.repeat(list(groups.values()), height)
    return Times(kept % height, *_ends(time[kept], status[kept]), count[kept])


def read(search: Search, reading: Reading) -> Times:
    table, roles = search.table, search.roles
    if "failures" in roles:
        return _from_groups(table, roles)
    lower, upper = (_from_times if "time" in roles else _from_bounds)(search, reading)
    count = _counts(table, roles["count"]) if "count" in roles else np.ones(len(lower))
    return Times(np.arange(len(lower)), lower, upper, count)

"""The observations that the columns of a table hold."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Ints
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.reading import statuses
from tracker.reading.cells import ABSENT, shown
from tracker.reading.numbers import marked_numbers, numbers
from tracker.reading.options import Reading
from tracker.reading.roles import find
from tracker.reading.statuses import Status
from tracker.reading.table import Table, listed

GROUPS = {"failures": Status.FAILED, "survivors": Status.RIGHT, "early": Status.LEFT}
SUMMARY = re.compile(
    r"\s*((grand |sub-? ?)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.? ?dev\.?)"
    r"( (of )?(hours|time|units|failures|count|life))?\s*(\(.*\))?[\s:=]*",
    re.IGNORECASE,
)
MISSING = "the value is missing or infinite. Fill it in, or remove the row."


def _refuse_summaries(table: Table) -> None:
    for cells in table.columns.values():
        if not isinstance(cells, list) or not re.search("[AaSsTt]", "".join(cells)):  # spares numbers
            continue
        if label := next(filter(SUMMARY.fullmatch, dict.fromkeys(cells)), None):
            table.refuse(cells.index(label), f"{shown(label)} marks a summary, not a unit. Remove the row.")


def _ends(time: Floats, status: Ints) -> tuple[Floats, Floats]:
    return np.where(status == Status.LEFT, -np.inf, time), np.where(status == Status.RIGHT, np.inf, time)


def _from_times(table: Table, roles: dict[str, str], reading: Reading) -> tuple[Floats, Floats]:
    time, plus = marked_numbers(table, roles["time"])
    table.require(np.isfinite(time), MISSING)
    if "status" in roles:
        status = statuses.read(table, roles["status"], reading.failed)
        table.require(~plus | (status == Status.RIGHT), "the time ends in +, but its status is not censored.")
    else:
        status = np.where(plus, Status.RIGHT, Status.FAILED)
    if plus.any():
        table.note("+ is right-censored")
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


def _from_bounds(table: Table, roles: dict[str, str], reading: Reading) -> tuple[Floats, Floats]:
    lower = numbers(table, roles["lower"], [roles["upper"]])
    upper = numbers(table, roles["upper"], [roles["lower"]])
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    table.require(lower <= upper, "the lower bound, {}, is above the upper one.", lower)
    table.require(np.isfinite(lower) | np.isfinite(upper), "both bounds are open. Give at least one.")
    if "status" in roles:
        status = statuses.read(table, roles["status"], reading.failed)
        point = lower == upper
        lower = np.where(point & (status == Status.LEFT), -np.inf, lower)
        upper = np.where(point & (status == Status.RIGHT), np.inf, upper)
        table.require(
            (np.isinf(upper) == (status == Status.RIGHT)) & ((status != Status.LEFT) | (lower <= 0)),
            f"{roles['status']} disagrees with the bounds, which must enclose the failure: a survivor has no "
            "upper bound. Correct the row, or give --status-column none to go by the bounds.",
        )
    return lower, upper


def _counts(table: Table, title: str, blank: float = np.nan) -> Floats:
    count = numbers(table, title)
    count[np.isnan(count)] = blank
    table.require(~np.isnan(count), "the count is missing. Fill it in, or remove the row.")
    whole = (count >= 0) & (count <= limits.COUNT) & (count == np.floor(count))
    table.require(whole, f"the count is {{}}, but must be a whole number from 0 to {limits.COUNT:,}.", count)
    return count


def _from_groups(table: Table, roles: dict[str, str]) -> tuple[Ints, Floats, Floats, Floats]:
    """A column for each status. A row can give several observations, so each comes with its row."""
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
    return kept % height, *_ends(time[kept], status[kept]), count[kept]


def require_met(table: Table, lower: Floats, upper: Floats, covariate: Floats | None, needs: Needs) -> None:
    if needs.covariate:
        if covariate is None:
            raise InputError(f"The {needs.label} model needs a covariate. Name its column with --covariate.")
        table.require(
            covariate > 0, f"the covariate is {{}}, but a {needs.label} needs it positive.", covariate
        )
    if needs.above == 0:
        rule = f"but {needs.label} times must be positive."
        table.require(
            (lower >= 0) | np.isinf(lower),
            f"time is {{}}, {rule} The normal model takes any value.",
            lower,
        )
        remedy = (
            'If the unit failed before its first inspection, give that inspection\'s time with status "left".'
        )
        table.require(upper > 0, f"time is {{}}, {rule}\n{remedy}", upper)
    elif needs.above is not None:
        table.require(
            upper > needs.above,
            f"a failure by {{}} is not above the fixed origin, {needs.above:g}.",
            upper,
        )


def _note(table: Table, roles: dict[str, str]) -> str:
    used = [title for title in table.columns if title in roles.values()]
    unused = [title for title in table.columns if title not in used]
    named = [title.removeprefix("column ") for title in used]
    parts = [f"from column{'s' * (len(used) > 1)} {listed(named)}"]
    return "; ".join(parts + ([f"{listed(unused)} not used"] if unused else []) + table.notes)


def interpret(table: Table, reading: Reading, needs: Sequence[Needs]) -> tuple[Observations, str]:
    """The observations, and a note of the columns that they came from and of all that was assumed."""
    if not len(table.lines):
        raise InputError(f"{table.name} holds no observations.")
    _refuse_summaries(table)
    roles = find(table, reading, any(each.covariate for each in needs))
    x = numbers(table, roles["covariate"]) if "covariate" in roles else None
    if "failures" in roles:
        rows, lower, upper, count = _from_groups(table, roles)
        table = replace(table, lines=np.asarray(table.lines)[rows].tolist())
        x = None if x is None else x[rows]
    else:
        lower, upper = (_from_times if "time" in roles else _from_bounds)(table, roles, reading)
        count = _counts(table, roles["count"]) if "count" in roles else np.ones(len(lower))
    if not count.any():
        raise InputError(f"{table.name} holds no observations: every count is 0.")
    if x is not None:
        table.require(np.isfinite(x), "the covariate is missing or infinite.")
    for each in needs:
        require_met(table, lower, upper, x, each)
    return Observations.of(lower, upper, count, x), _note(table, roles)

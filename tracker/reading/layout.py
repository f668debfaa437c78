"""The observations that the columns of a table hold."""

import re
from collections.abc import Sequence

import numpy as np

from tracker.data.needs import Needs
from tracker.data.observations import COVARIATE, Observations
from tracker.errors import InputError
from tracker.reading import causes, covariates, headers, only, requirements, roles, times, windows
from tracker.reading.cells import shown
from tracker.reading.options import Reading
from tracker.reading.search import Search
from tracker.reading.table import Table, listed
from tracker.reading.times import Times

SUMMARY = re.compile(
    r"\s*((grand |sub-? ?)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.? ?dev\.?)"
    r"( (of )?(hours|time|units|failures|count|life))?\s*(\(.*\))?[\s:=]*",
    re.IGNORECASE,
)


def _refuse_summaries(table: Table) -> None:
    for cells in table.columns.values():
        if not isinstance(cells, list) or not re.search("[AaSsTt]", "".join(cells)):  # spares numbers
            continue
        if label := next(filter(SUMMARY.fullmatch, dict.fromkeys(cells)), None):
            table.refuse(cells.index(label), f"{shown(label)} marks a summary, not a unit. Remove the row.")


def _refuse_shared_rows(search: Search, found: Times) -> None:
    """Lists of times side by side put unrelated units on one row."""
    sides = [search.roles[role] for role in ("entry", "truncated_at") if role in search.roles]
    if (titles := [*sides, *search.covariates.values()]) and not search.times():
        search.table.require(
            np.bincount(found.rows) < 2,
            f"this row has several times, and {titles[0]} could belong to any. Give each unit a row of its own.",
        )


def _outcomes(search: Search) -> list[str]:
    """The columns that say when or how each unit ended."""
    ends = [title for role, title in search.roles.items() if role in ("status", "cause")]
    return [*search.times(), *ends, *search.named(headers.CAUSE)]


def _note(search: Search) -> str:
    table, used = search.table, search.used()
    unused = [title for title in table.columns if title not in used and title not in search.only]
    named = [title.removeprefix("column ") for title in used]
    parts = [f"from column{'s' * (len(used) > 1)} {listed(named)}"]
    return "; ".join(parts + ([f"{listed(unused)} not used"] if unused else []) + table.notes)


def interpret(table: Table, reading: Reading, needs: Sequence[Needs]) -> tuple[Observations, str]:
    """The observations, and a note of the columns that they came from and of all that was assumed."""
    if not len(table.lines):
        raise InputError(f"{table.name} holds no observations.")
    if not reading.only:
        _refuse_summaries(table)
    search = roles.find(table, reading, needs)  # in every row, so that all parts of a file are read alike
    if reading.only:
        search.table = table = only.narrowed(table, search.only, _outcomes(search))
        _refuse_summaries(table)
    found = times.read(search, reading)
    if not found.count.any():
        raise InputError(f"{table.name} holds no observations: every count is 0.")
    _refuse_shared_rows(search, found)
    x = covariates.unnamed(search, found.rows, needs)
    lines = table.taking(found.rows)
    for each in needs:
        requirements.require_covariate(lines, x, each)
        requirements.require_support(lines, found.lower, found.upper, each)

    # What else a row says does not matter if it holds no units.
    counted = found.count > 0
    units = found[counted]
    entry, truncated_at = windows.read(search, units)
    columns = ({} if x is None else {COVARIATE: x[counted]}) | covariates.named(search, units.rows, needs)
    lines = table.taking(units.rows)
    for each in needs:
        requirements.require_window(lines, entry, truncated_at, each)
        requirements.require_covariates(lines, columns, each)
    observations = Observations.of(
        units.lower,
        units.upper,
        units.count,
        covariates=columns,
        entry=entry,
        truncated_at=truncated_at,
        cause=causes.read(search, found)[counted] if any(each.causes for each in needs) else None,
    )
    return observations, _note(search)

"""The rows that --drop leaves out. Without it, each kind is a question."""

import re
from dataclasses import replace

import numpy as np

from tracker.arrays import Mask
from tracker.errors import InputError
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.columns.search import Search
from tracker.reading.formats.sheets.survey import SUMMARY
from tracker.reading.layouts import tallies
from tracker.reading.notation import statuses
from tracker.reading.notation.cells import Unusable, is_blank, shown
from tracker.reading.options import Reading
from tracker.reading.rows.found import Times
from tracker.reading.table import Table

LABEL = re.compile(
    r"\s*((grand |sub-? ?)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.? ?dev\.?"
    r"|mt[bt]f|mittelwert|moyenne)"
    r"( (of )?(hours|time|units|failures|count|life))?\s*(\(.*\))?[\s:=]*",
    re.IGNORECASE,
)


def _note(table: Table, rows: Mask, what: str) -> None:
    if rows.all():
        raise InputError(f"{table.name} has only rows {what}, and --drop leaves them out.")
    count, where = int(rows.sum()), f"as on {table.line_word} {table.lines[int(rows.argmax())]}"
    table.note(
        f"left out {count:,} row{'s' * (count > 1)} {what}, {where}" if count else f"no row is one {what}"
    )


def _without(table: Table, rows: Mask, what: str) -> Table:
    _note(table, rows, what)
    return replace(table.taking(np.flatnonzero(~rows), table.columns), whole=table.whole)


def summaries(table: Table, reading: Reading) -> Table:
    """Rows such as Total are no units."""
    rows, first = np.zeros(len(table.lines), dtype=bool), None
    for title in filter(table.may_hold_text, table.columns):
        if not re.search("[AaSsTt]", "".join(cells := table.texts(title))):  # spares numbers
            continue
        labelled = set(filter(LABEL.fullmatch, set(cells)))
        if labelled or Unusable in set(map(type, cells)):
            own = np.array([cell in labelled or getattr(cell, "reason", None) == SUMMARY for cell in cells])
            if first is None and labelled:
                row = min(map(cells.index, labelled))
                first = table.at_row(row, f"{shown(cells[row])} marks a summary, not a unit.")
            elif first is None and own.any():
                first = table.at_row(int(own.argmax()), f"{title} {SUMMARY.partition('. ')[0].rstrip('.')}.")
            rows |= own
    if "summaries" in reading.drop:
        return _without(table, rows, "of summaries")
    if first:
        count = int(rows.sum())
        words = (
            "that row only sums up the others"
            if count == 1
            else f"the {count:,} such rows only sum up the others"
        )
        raise Question(first, [Choice(words, {"drop": ["summaries"]})])
    return table


def _blank(table: Table, title: str) -> Mask:
    cells, codes = table.coded(title)
    return np.array([is_blank(cell) and cell.strip().lower() != "none" for cell in cells])[codes]


def missing(search: Search) -> Table:
    """The rows that have all that is read of them. Some blanks have a meaning: an open end, no entry, no cause."""
    table, roles = search.table, search.roles
    needed = [roles.get(role) for role in ("time", "count", "covariate", "start date")]
    needed += [*search.covariates.values(), *(title for title, values in search.only.items() if not values)]
    if statuses.BLANK not in search.reading.meanings and roles.get("status") != roles.get("cause"):
        needed.append(roles.get("status"))
    rows = np.zeros(len(table.lines), dtype=bool)
    for title in filter(None, needed):
        rows |= _blank(table, title)
    if "lower" in roles:
        rows |= _blank(table, roles["lower"]) & (tallies.in_use(search) or _blank(table, roles["upper"]))
    return _without(table, rows, "with a missing value")


def zeros(table: Table, found: Times) -> Times:
    zero = (found.upper == 0) | ((found.lower == 0) & found.survived)
    rows = np.isin(np.arange(len(table.lines)), found.rows[zero & (found.count > 0)])
    _note(table, rows, "with a value of 0")
    return found[~zero]

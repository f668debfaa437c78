"""How a file was read, for the terminal."""

from collections.abc import Sequence

from rich.console import RenderableType

from tracker.documents import words
from tracker.store.records import ObservationRow, Understanding
from tracker.views import observations
from tracker.views.terminal import Parts, line, page, table


def _meaning(row: ObservationRow) -> str:
    if row["upper"] is None:
        return "right-censored"
    if row["lower"] is None:
        return "left-censored"
    return "exact" if row["lower"] == row["upper"] else "in an interval"


def _part(read: Understanding) -> Parts:
    rows = [{**row, "kind": _meaning(row)} for row in read["rows"]]
    return [
        "",
        line(f"Group {read['group']}", "bold") if read["group"] else None,
        observations.observations(rows) if rows else None,
        "" if rows else None,
        f"Read {words.census(read)}, {read['note']}.",
        *(line(sentence, "yellow") for sentence in read["pooled"]),
    ]


def understanding(groups: Sequence[Understanding]) -> RenderableType:
    accounts = [(each["column"], each["role"] or "not used", each["reason"]) for each in groups[0]["columns"]]
    columns = table(["~column", "<role", "~why"], accounts) if accounts else None
    return page(columns, *(part for read in groups for part in _part(read)))

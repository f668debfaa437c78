"""A listing of fits by chosen columns."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import RenderableType

from tracker.documents import words
from tracker.store import filter_syntax, search
from tracker.store.records import FitColumns, FitRow
from tracker.store.search import Keys
from tracker.views.terminal import Rows, line, table

MOST_TELLING = 3
_WORDS = ("verdict", "state", "created", "uuid", "overridden")  # which do not wrap


def telling(where: str | None, sort: Keys) -> list[str]:
    """The keys of the figures by which the fits were found, for a table to show."""
    named = [each.lstrip("+-") for each in search.split_keys("--sort", sort)]
    if where is not None:
        try:
            named += [str(each.key.value) for each in filter_syntax.predicates(filter_syntax.parse(where))]
        except filter_syntax.FilterMistake:
            return []  # the search reports it
    figures = ("b1", "b10", "p_value", "rivals", "units", "failures")
    return [each for each in dict.fromkeys(named) if each.lower() in figures or search.split_estimate(each)][
        :MOST_TELLING
    ]


def with_rows(figures: Sequence[str]) -> list[str]:
    return [*FitRow.__annotations__, *figures]


def figures_of(row: Mapping[str, Any], figures: Sequence[str]) -> dict[str, object]:
    """As text, from a row that was listed `with_rows`."""
    named = [*(key for key in map(str.lower, figures) if key in row), *filter(search.split_estimate, row)]
    return {key: _cell(key, row[key]) for key in named}


def _cell(key: str, value: Any) -> object:
    if value is None or (isinstance(value, list | dict) and not value):
        return None
    if isinstance(value, float):
        return {"loglik": words.loglik, "p_value": words.p_value}.get(key, words.figure)(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if key == "retracted":
        return value["reason"]
    if key == "created":
        return words.moment(value)
    return ", ".join(value) if isinstance(value, list | dict) else value


def column_rows(rows: Sequence[FitColumns]) -> Rows:
    def heading(key: str) -> str:
        is_text = any(isinstance(row[key], str | list | dict) for row in rows)
        return ("<" if key in _WORDS else "~" * is_text) + key

    return list(map(heading, rows[0])), [[_cell(*item) for item in row.items()] for row in rows]


def columns(rows: Sequence[FitColumns]) -> RenderableType:
    if not rows:
        return line("No fit matches.")
    return table(*column_rows(rows), whole=True) if rows[0] else line("None of these fits has an estimate.")

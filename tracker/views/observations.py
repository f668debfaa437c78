"""Observations and their memberships, for the terminal."""

import re
from collections.abc import Sequence

from rich.console import RenderableType

from tracker.store.records import ObservationRow
from tracker.views.terminal import table, verbatim


def _observed(value: float | str | None) -> str:
    return "" if value is None else value if isinstance(value, str) else f"{value:.10g}"


def _headings(rows: Sequence[ObservationRow]) -> list[str]:
    """Headings for `table`. Columns of words are marked as text, and so is a name that starts like a mark."""
    return [
        f"<{name}" if any(isinstance(row[name], str) for row in rows) else verbatim(name) for name in rows[0]
    ]


def observations(rows: Sequence[ObservationRow]) -> RenderableType:
    return table(_headings(rows), ([_observed(value) for value in row.values()] for row in rows))


def memberships(rows: Sequence[ObservationRow]) -> RenderableType:
    """Observations, each with its chance of coming from each component."""

    def cell(key: str, value: float | str | None) -> str:
        is_chance = isinstance(value, float) and re.fullmatch(r"component\d+", key)
        return f"{value:.3f}" if is_chance else _observed(value)

    return table(_headings(rows), ([cell(*item) for item in row.items()] for row in rows))

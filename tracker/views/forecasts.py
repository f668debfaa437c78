"""Forecasts of failures, for the terminal."""

from collections.abc import Sequence

from rich.console import RenderableType

from tracker.documents import predictions, words
from tracker.store.records import Forecast
from tracker.views.terminal import STYLES, page, table


def _cells(row: Forecast, expected: float | None, lower: int | None, upper: int | None) -> list[str]:
    ends = {"lower": lower, "upper": upper}
    counts = ["not found" if ends[side] is None else str(ends[side]) for side in predictions.sides_of(row)]
    return ["unknown" if expected is None else words.figure(expected), *counts]


def span(row: Forecast) -> str:
    return f"{row['start']:g} to {row['end']:g}"


def _about(rows: Sequence[Forecast]) -> str:
    last = max(rows, key=lambda row: row["end"])
    shipped = f", and {last['shipped']:,} that are yet to be shipped" * bool(last["shipped"])
    return f"Failures among the {words.counted(last['running'], 'unit')} that the data leave running{shipped}"


def _remarks(rows: Sequence[Forecast]) -> list[str | None]:
    first = rows[0]
    last = [row for row in rows if row["end"] == rows[-1]["end"]]
    low, high = last[0]["total_lower"] or 0, last[0]["total_upper"]
    totals = [row["total_expected"] for row in last[1:] if row["total_expected"] is not None]
    parted = any(total < low or (high is not None and total > high) for total in totals)
    return [
        f"{_about(rows)}. Each is taken to stay in service, and none is replaced.",
        f"{predictions.confidence(first)} prediction intervals, which allow for the estimates' error by "
        f"{predictions.METHODS[first['method']]} bounds.{predictions.drawn(first)}",
        *dict.fromkeys(note for row in rows for note in row["notes"]),
        predictions.conditional(rows),
        "The choice matters: a rival's forecast lies outside the chosen root's interval." if parted else None,
    ]


def forecasts(rows: Sequence[Forecast]) -> RenderableType:
    first = rows[0]
    sides = predictions.sides_of(first)
    totals = any(row["start"] for row in rows)
    headings = [f"~{first['quantity'] or 'time'} ahead", "root", "<", "expected", *sides]
    body = [
        [
            span(row),
            row["root"],
            predictions.role(row),
            *_cells(row, row["expected"], row["lower"], row["upper"]),
            *(_cells(row, row["total_expected"], row["total_lower"], row["total_upper"]) if totals else ()),
        ]
        for row in rows
    ]
    styles = [STYLES.get(words.role(row), "") for row in rows]
    return page(table(headings + ["in all", *sides] * totals, body, styles), *_remarks(rows))

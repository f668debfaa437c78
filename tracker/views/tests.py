"""Tests of fit, for the terminal."""

from collections.abc import Sequence
from math import ceil, floor

from rich.console import RenderableType

from tracker.documents import words
from tracker.inference.closed_form import monte_carlo_interval
from tracker.store.records import TestRecord
from tracker.views.terminal import line, page, table

NAMES = {
    "cvm": "Cram\u00e9r-von Mises W\u00b2",
    "ad": "Anderson-Darling A\u00b2",
    "watson": "Watson U\u00b2",
    "ks": "Kolmogorov-Smirnov D",
    "kuiper": "Kuiper V",
    "dplus": "D+",
    "dminus": "D-",
    "lr": "likelihood ratio",
}


def method(test: TestRecord) -> str:
    if test["method"] != "bootstrap":
        return f"asymptotic, {test['information']} information" if test["method"] else words.NONE
    return f"bootstrap, {test['resamples']:,} resamples ({test['no_maximum']:,} without a root), seed {test['seed']}"


def interval(test: TestRecord) -> str:
    """Where the p of endless resamples would lie, rounded outward."""
    if test["p_value"] is None or test["resamples"] is None:
        return ""
    lower, upper = monte_carlo_interval(test["p_value"], test["resamples"] - (test["no_maximum"] or 0))
    return f"{floor(lower * 1000) / 1000:.3f} to {ceil(upper * 1000) / 1000:.3f}"


def tests(rows: Sequence[TestRecord]) -> RenderableType:
    drawn = rows[0]["method"] == "bootstrap"
    body = (
        [
            NAMES[r["statistic"]],
            words.figure(r["value"]),
            words.p_value(r["p_value"]),
            *([interval(r)] if drawn else []),
        ]
        for r in rows
    )
    some = rows[0]["method"] and any(row["p_value"] is None for row in rows)
    return page(
        line(f"Tests of fit at root {rows[0]['root']}", "bold"),
        table(["<statistic", "value", "p", *["95% Monte Carlo interval"] * drawn], body),
        f"A small p means a poor fit. Method: {method(rows[0])}." if rows[0]["method"] else None,
        "--method bootstrap gives the other p-values." if some else None,
        rows[0]["note"],
    )

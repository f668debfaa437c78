"""Tests, predictions and memberships, for the terminal."""

import math
from collections.abc import Sequence
from itertools import groupby

from rich.console import RenderableType

from tracker.views import words
from tracker.views.terminal import STYLES, line, page, table
from tracker.views.words import Record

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


def method(test: Record) -> str:
    if test["method"] != "bootstrap":
        return f"asymptotic, {test['information']} information" if test["method"] else words.NONE
    return f"bootstrap, {test['resamples']:,} resamples ({test['no_maximum']:,} without a root), seed {test['seed']}"


def tests(rows: Sequence[Record]) -> RenderableType:
    drawn = rows[0]["method"] == "bootstrap"
    body = (
        [
            NAMES[r["statistic"]],
            words.figure(r["value"]),
            words.p_value(r["p_value"]),
            *([f"{r['mc_error']:.3f}"] if drawn else []),
        ]
        for r in rows
    )
    some = rows[0]["method"] and any(row["p_value"] is None for row in rows)
    return page(
        line(f"Tests of fit at root {rows[0]['root']}", "bold"),
        table(["<statistic", "value", "p", *["Monte Carlo error"] * drawn], body),
        f"A small p means a poor fit. Method: {method(rows[0])}." if rows[0]["method"] else None,
        "--method bootstrap gives the other p-values." if some else None,
        rows[0]["note"],
    )


def target(row: Record) -> str:
    return f"B{100 * row['quantile']:g}" if row["time"] is None else f"R({row['time']:g})"


def _value(row: Record, key: str) -> str:
    """A reliability near 1 gets the digits that show its distance from 1."""
    value = row[key]
    if row["time"] is None or value is None or not 0.99 < value < 1:
        return words.figure(value)
    return f"{value:.{min(12, 2 - math.floor(math.log10(1 - value)))}f}"


def prediction_rows(rows: Sequence[Record]) -> tuple[list[str], list[list[object]]]:
    keys = ["estimate", *(["lower", "upper"] if rows[0]["side"] == "both" else [rows[0]["side"]])]
    return ["<", "root", "<", *keys], [
        [target(r), r["root"], words.role(r), *(_value(r, k) for k in keys)] for r in rows
    ]


def bounds_note(row: Record) -> str:
    sides = "two-sided" if row["side"] == "both" else "one-sided"
    how = {"wald": "Wald", "profile": "profile-likelihood", "bootstrap": "bootstrap"}[row["method"]]
    where = "" if row["covariate"] is None else f" at the covariate {row['covariate']:g}"
    return f"{100 * row['level']:g}% {sides} {how} bounds{where}."


def _outside(rows: Sequence[Record]) -> list[str]:
    """Targets for which another root's estimate lies outside the chosen root's bounds."""
    found = []
    for name, group in groupby(rows, target):
        chosen, *others = group
        low, high = (
            default if chosen[key] is None else chosen[key]
            for key, default in (("lower", -math.inf), ("upper", math.inf))
        )
        found += [name] * any(not low <= other["estimate"] <= high for other in others)
    return found


def predictions(rows: Sequence[Record]) -> RenderableType:
    first, outside = rows[0], _outside(rows)
    lost = {row["root"]: row["no_maximum"] for row in rows if row["no_maximum"]}
    sides = ("lower", "upper") if first["side"] == "both" else (first["side"],)
    spikes = dict.fromkeys(row["root"] for row in rows if row["spurious"])
    return page(
        table(*prediction_rows(rows), [STYLES.get(words.role(row), "") for row in rows]),
        bounds_note(first)
        + (f" {first['resamples']:,} resamples, seed {first['seed']}." if first["seed"] else ""),
        *(
            f"At root {root}, {words.counted(count, 'resample')} with no root to choose went unused."
            for root, count in lost.items()
        ),
        *(f"Root {root} is spurious, so its bounds are not to be trusted." for root in spikes),
        "A dash: the method finds no such bound, or the time lies outside the fitted support."
        if any(row[side] is None for row in rows for side in sides)
        else None,
        f"The choice matters: a rival's {words.listed(outside)} lies outside the chosen root's bounds."
        if outside
        else None,
    )


def observations(rows: Sequence[Record]) -> RenderableType:
    """With their memberships, if they have them."""

    def cell(key: str, value: float | None) -> str:
        return "" if value is None else f"{value:.3f}" if key.startswith("component") else f"{value:.10g}"

    return table(list(rows[0]), ([cell(*item) for item in row.items()] for row in rows))

"""Tests, predictions and memberships, for the terminal."""

import math
import re
from collections.abc import Sequence
from itertools import groupby
from typing import Literal

from rich.console import RenderableType

from tracker.store.records.datasets import ObservationRow
from tracker.store.records.roots import Prediction, TestRecord
from tracker.views import words
from tracker.views.terminal import STYLES, Parts, line, page, table, verbatim

Side = Literal["lower", "upper"]
Figure = Literal["estimate", Side]  # the numbers of a prediction
SIDES: tuple[Side, ...] = ("lower", "upper")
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


def tests(rows: Sequence[TestRecord]) -> RenderableType:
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


def target(row: Prediction) -> str:
    return f"R({row['time']:g})" if row["quantile"] is None else f"B{100 * row['quantile']:g}"


NEVER = (
    "Never: by the estimate, fewer than that share of the units can fail at all. If a lower bound is shown, "
    "the data also allow a larger share, and a life that short."
)


def _sides(row: Prediction) -> list[Side]:
    """The bounds that were asked for."""
    return [side for side in SIDES if row["side"] in (side, "both")]


def _value(row: Prediction, key: Figure) -> str:
    """An estimate or a bound as text. A reliability near 1 gets the digits that show its distance from 1."""
    value = row[key]
    if key == "estimate" and value is None:
        return "never"
    if row["time"] is None or value is None or not 0.99 < value < 1:
        return words.figure(value)
    return f"{value:.{min(12, 2 - math.floor(math.log10(1 - value)))}f}"


def prediction_rows(rows: Sequence[Prediction]) -> tuple[list[str], list[list[object]]]:
    keys: list[Figure] = ["estimate", *_sides(rows[0])]
    return ["<", "root", "<", *keys], [
        [target(r), r["root"], words.role(r), *(_value(r, k) for k in keys)] for r in rows
    ]


def bounds_note(row: Prediction) -> str:
    sides = "two-sided" if row["side"] == "both" else "one-sided"
    how = {"wald": "Wald", "profile": "profile-likelihood", "bootstrap": "bootstrap"}[row["method"]]
    where = (
        f" at {'the ' * (list(row['at']) == ['covariate'])}{words.condition(row['at'])}" if row["at"] else ""
    )
    return f"{100 * row['level']:g}% {sides} {how} bounds{where}."


def _outside(rows: Sequence[Prediction]) -> list[str]:
    """Targets for which another root's estimate lies outside the chosen root's bounds."""
    found = []
    for name, group in groupby(rows, target):
        chosen, *others = group
        low = -math.inf if chosen["lower"] is None else chosen["lower"]
        high = math.inf if chosen["upper"] is None else chosen["upper"]
        estimates = [math.inf if other["estimate"] is None else other["estimate"] for other in others]
        found += [name] * any(not low <= estimate <= high for estimate in estimates)
    return found


def acceleration_note(row: Prediction) -> str:
    return f"Life at {words.condition(row['at'])} is so many times that at each tested condition above."


def _accelerations(rows: Sequence[Prediction]) -> Parts:
    """The factors at the first root, which are the same for every B-life."""
    first, sides = rows[0], _sides(rows[0])
    body = [
        [
            words.condition(each["at"]),
            words.figure(each["factor"]),
            *(words.figure(each[side]) for side in sides),
        ]
        for each in first["acceleration"]
    ]
    legend = acceleration_note(first)
    return ["", table(["~tested at", "acceleration factor", *sides], body), legend] if body else []


def predictions(rows: Sequence[Prediction]) -> RenderableType:
    first, outside = rows[0], _outside(rows)
    lost = {row["root"]: row["no_maximum"] for row in rows if row["no_maximum"]}
    spikes = dict.fromkeys(row["root"] for row in rows if row["spurious"])
    return page(
        table(*prediction_rows(rows), [STYLES.get(words.role(row), "") for row in rows]),
        bounds_note(first)
        + (f" {first['resamples']:,} resamples, seed {first['seed']}." if first["seed"] else ""),
        *(
            f"At root {root}, {words.counted(count, 'resample')} with no root to choose went unused. "
            "Those are often the extreme ones, so the bounds may be too narrow."
            for root, count in lost.items()
        ),
        *(f"Root {root} is spurious, so its bounds are not to be trusted." for root in spikes),
        "A dash: the method finds no such bound, or the time lies outside the fitted support."
        if any(row[side] is None for row in rows if row["estimate"] is not None for side in _sides(first))
        else None,
        NEVER if any(row["estimate"] is None for row in rows) else None,
        f"The choice matters: a rival's {words.listed(outside)} lies outside the chosen root's bounds."
        if outside
        else None,
        *_accelerations(rows),
    )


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

"""A forecast: the failures in each period, and their running total."""

from itertools import groupby

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tracker.api import forecasts
from tracker.errors import InputError
from tracker.inference.bounding.bounds import Request
from tracker.inference.fitted import spread_here
from tracker.views import predictions, words
from tracker.views.plots import style
from tracker.views.plots.subjects import FitSubject


def forecast(subject: FitSubject) -> Figure:
    if subject.outlook is None:
        raise InputError("A forecast needs to know how far ahead to look. Give --horizon.")
    rows = forecasts.answer(subject.stored, subject.outlook, Request(), None, None, spread_here)
    shipped = max(row["shipped"] for row in rows)
    units = words.counted(rows[0]["running"], "running unit") + f" and {shipped:,} new ones" * bool(shipped)
    figure, (each, total) = style.canvas(
        f"Forecast for {units}", style.about(subject.record), 2, height=6, sharex=True
    )
    for position, (_, group) in enumerate(groupby(rows, lambda row: row["root"])):
        own, look = list(group), style.nth(position)
        ends = np.array([0.0, *(row["end"] for row in own)])
        counts = np.array([(row["expected"], row["lower"], row["upper"]) for row in own], dtype=float).T
        totals = np.array(
            [(0, 0, 0), *((r["total_expected"], r["total_lower"], r["total_upper"]) for r in own)],
            dtype=float,
        ).T
        who = f"root {own[0]['root']}, {predictions.role(own[0])}" if own[0]["root"] else own[0]["model"]
        expected = f"expected at {who}" if np.isfinite(counts[0]).any() else None
        each.stairs(counts[0], ends, baseline=None, **look, linewidth=1.5, label=expected)
        total.plot(ends, totals[0], **look)
        if not position:
            shade: style.Look = {"color": look["color"], "alpha": 0.14, "linewidth": 0}
            label = f"{100 * own[0]['level']:g}% prediction interval"
            each.fill_between(
                ends.repeat(2)[1:-1], counts[1].repeat(2), counts[2].repeat(2), **shade, label=label
            )
            total.fill_between(ends, totals[1], totals[2], **shade)
    for axes, label in ((each, "Failures in the period"), (total, "Failures in all")):
        axes.set(ylabel=label, ylim=(0, None), xlim=(0, subject.outlook.ends[-1]))
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        style.grid(axes)
    total.set_xlabel(f"{subject.quantity}, from now")
    style.legend(figure, each)
    return figure

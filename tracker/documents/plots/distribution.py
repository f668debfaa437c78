"""Plots of what a fit predicts: reliability, hazard, density, return levels and forecasts."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tracker.answers import forecasts
from tracker.answers.predictions import answer as predicted
from tracker.answers.questions import PredictionRequest
from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.documents import predictions, words
from tracker.documents.plots import lines, style
from tracker.documents.plots.lines import points
from tracker.documents.plots.probability import life_stress
from tracker.documents.plots.subjects import FitSubject
from tracker.errors import InputError
from tracker.fitting import figures
from tracker.inference.bounds import BoundRequest
from tracker.inference.edf import Masses, masses, positions
from tracker.models import factors
from tracker.models.factors import Condition
from tracker.roots.rounds import spread_here

MOST_STEPS = 2000
MOST_BINS = 20


def _grid(subject: FitSubject) -> Floats:
    data, floor = subject.fitted.data, subject.fitted.model.needs.above
    low, high = style.padded(np.r_[data.ends, lines.reach_in_use(subject, 0.5)], 0.08)
    return np.linspace(low if floor is None else floor, high, 500)


def _series(subject: FitSubject) -> Iterator[tuple[Condition, Observations, str, style.Look]]:
    """The data of each condition, with their label and the look of their line."""
    fitted = subject.with_cdf
    if not fitted.model.factors:
        name = (
            "Turnbull"
            if fitted.data.has_intervals or fitted.data.truncated_at is not None
            else "Kaplan-Meier"
        )
        yield {}, fitted.data, f"{subject.data_label} ({name})", {}
        return
    tested = factors.tested(fitted.model.factors, fitted.data)
    if len(tested) > lines.MOST_CONDITIONS and not subject.in_use:
        raise InputError(f"These data have more than {lines.MOST_CONDITIONS} conditions. Give one with --at.")
    for place, each in enumerate(tested if len(tested) <= lines.MOST_CONDITIONS else ()):
        label = style.plain(words.condition(each), 80)
        yield each, factors.observed_at(fitted.data, each), label, style.series_line(place)


def _corners(found: Masses, data: Observations, start: float) -> tuple[Floats, Floats]:
    """Of the estimate of the share that has failed. Within an interval it is not known, and is drawn as a slope."""
    found = found[np.isfinite(found.upper)]
    if not len(found):
        return np.array([start, data.ends[-1]]), np.zeros(2)
    first = start if data.entry is None else max(start, data.entry.min())
    x = np.column_stack([np.maximum(found.lower, start), found.upper]).ravel()
    failed = np.column_stack([found.before, found.before + found.mass]).ravel()
    return np.r_[first, x, max(data.ends[-1], x[-1])], np.r_[failed[0], failed, failed[-1]]


def reliability(subject: FitSubject) -> Figure:
    """Draw reliability against age, beside the Kaplan-Meier or Turnbull estimate."""
    x, maxima = _grid(subject), not figures.of(subject.record["model"]).has_lives
    figure, (axes,) = style.canvas("Exceedance" if maxima else "Reliability", style.about(subject.record))

    def places(share: Floats) -> tuple[Floats, Floats]:
        return x, 100 * (1 - share)

    series, lowest = list(_series(subject)), 0.0
    for at, data, label, look in series:
        ages, failed = _corners(masses(data, subject.cdf(at)), data, x[0])
        kept = np.unique(np.linspace(0, len(ages) - 1, MOST_STEPS).astype(int))
        colour, lowest = look.get("color", style.INK), max(lowest, failed.max())
        axes.plot(ages[kept], 100 * (1 - failed[kept]), color=colour, linewidth=0.9, label=label, zorder=6)
        running = data.per_unit.lower[data.per_unit.kinds["right"]][:: 1 + len(data) // 300]
        marks = {
            "color": colour,
            "markersize": 6,
            "label": "survivors" if len(running) and not look else None,
        }
        axes.plot(running, 100 * (1 - np.interp(running, ages, failed)), "|", **marks, zorder=6)
        lines.roots(axes, subject, x, places, at, look, band=not subject.in_use and len(series) <= 6)
    if not subject.fitted.model.factors:
        lines.edges(axes, subject, x, places)
    lines.in_use(axes, subject, x, places)
    depth = 100 * min(1.0, max(2.5 * lowest, 0.6 if subject.in_use else 0.0) or 0.1)
    axes.set(xlim=(x[0], x[-1]), ylim=(100 - 1.02 * depth, 100 + 0.02 * depth), xlabel=subject.quantity)
    axes.set_ylabel("Chance of being exceeded (%)" if maxima else "Reliability (%)")
    axes.ticklabel_format(axis="y", useOffset=False)
    style.grid(axes)
    style.legend(figure, axes)
    return figure


def _by_bin(found: Masses, data: Observations, start: float) -> tuple[Floats, Floats]:
    """The estimate's mean hazard in bins of about equal failures, which end where it is known."""
    ages, failed = _corners(found, data, start)
    known = np.unique(ages[2:-1:2][failed[2:-1:2] < 1 - 1e-9])
    count = min(len(known), int(np.clip(np.sqrt(data.failures), 1, MOST_BINS)))
    ends = np.r_[
        ages[0], known[np.ceil(np.arange(1, count + 1) * len(known) / max(count, 1)).astype(int) - 1]
    ]
    spent = -np.log1p(-failed[np.searchsorted(ages, ends, side="right") - 1])
    return ends, np.diff(spent) / np.diff(ends)


def _causes(axes: Axes, subject: FitSubject, x: Floats) -> None:
    fitted = subject.fitted
    if not subject.leading or len(fitted.model.causes) < 2:
        return
    for place, cause in enumerate(fitted.model.causes):
        curves = fitted.working.curves.of_causes([place])
        spent = np.exp(curves.log_hazard(fitted.points([subject.leading[0]["root"]]), x)[0])
        look = style.cause_look(place + len(subject.leading))
        label = f"cause {style.plain(cause, 80)}"
        axes.plot((x[1:] + x[:-1]) / 2, np.diff(spent) / np.diff(x), **look, label=label)


def hazard(subject: FitSubject) -> Figure:
    """Draw the fitted hazard and that of each cause, over the data's mean hazard in bins."""
    if not subject.fitted.data.failures:
        raise InputError("No unit has failed, so there is no estimate of the hazard to draw.")
    x = _grid(subject)
    figure, (axes,) = style.canvas("Hazard", style.about(subject.record))
    heights = []

    def places(share: Floats) -> tuple[Floats, Floats]:
        rate = np.where(share[1:] < 1 - 1e-12, np.diff(-np.log1p(-share)) / np.diff(x), np.nan)
        middle = rate[len(rate) // 20 : -len(rate) // 14]  # a pole may leave the frame
        heights.append(np.nan_to_num(middle).max())
        return (x[1:] + x[:-1]) / 2, rate

    tallest = 0.0
    for at, data, label, look in _series(subject):
        ends, rates = _by_bin(masses(data, subject.cdf(at)), data, x[0])
        if len(rates):
            grey: style.Look = {"color": "#dcdcdc", "fill": True}
            axes.stairs(
                rates,
                ends,
                **({"color": look["color"], "linewidth": 0.8, "baseline": None} if look else grey),
                label=label,
            )
            tallest = max(tallest, np.nan_to_num(rates, posinf=0.0).max())
        elif look:
            axes.plot([], [], **look, label=f"{label} (no failures)")
        lines.roots(axes, subject, x, places, at, look, band=False)
    if not subject.fitted.model.factors:
        lines.edges(axes, subject, x, places)
        _causes(axes, subject, x)
    lines.in_use(axes, subject, x, places, band=False)
    top = max(tallest, min(max(heights, default=0.0), 3 * tallest or np.inf)) * 1.1 or 1.0
    axes.set(xlim=(x[0], x[-1]), ylim=(0, top), xlabel=subject.quantity)
    if subject.fitted.model.factors and min(heights, default=0.0) > 0:  # conditions differ by factors
        axes.set(yscale="log", ylim=(max(min(heights) / 30, top * 1e-8), 2 * top))
    axes.set_ylabel(f"Hazard, per unit of {subject.quantity}")
    style.legend(figure, axes)
    return figure


def _histogram(axes: Axes, subject: FitSubject, floor: float) -> tuple[Floats, float]:
    """Draw the data's own estimate, in which censored units count where they should."""
    data = subject.fitted.data
    found = masses(data, subject.cdf({}))
    lower, upper, mass = np.maximum(found.lower, floor), found.upper, found.mass
    closed = np.isfinite(lower) & np.isfinite(upper)
    if not data.census["exact"] and 0 < closed.sum() <= 40:
        edges = np.unique(np.r_[lower[closed], upper[closed]])
    else:
        edges = np.linspace(
            *style.padded(np.r_[data.ends, lower[closed]], 1e-3),
            int(np.clip(2 * np.sqrt(data.failures), 5, 50)) + 1,
        )
    width = np.maximum(upper - lower, 1e-9 * data.span)[closed]
    below = np.array([mass[closed] @ ((edge - lower[closed]) / width).clip(0, 1) for edge in edges])
    height = np.diff(below) / np.diff(edges)
    axes.stairs(height, edges, fill=True, color="#dcdcdc", label=subject.data_label)
    return edges, float(height.max())


def _components(axes: Axes, subject: FitSubject, x: Floats, parts: Floats) -> None:
    """Each component's share of the chosen root's density, by its cause where the data record them."""
    causes, shown = subject.fitted.model.causes, [part for part in parts if part.any()]
    if causes:  # a last part, of units that never fail, has no density
        for place, (cause, part) in enumerate(zip(causes, parts, strict=False), len(subject.leading)):
            axes.plot(x, part, **style.cause_look(place), label=f"cause {style.plain(cause, 80)}")
    elif len(shown) > 1:
        for part in shown:
            axes.plot(x, part, ":", color=style.COLOURS[0], linewidth=1.2, label="its components")


def density(subject: FitSubject) -> Figure:
    """Draw the fitted density and its components over a histogram."""
    fitted = subject.with_cdf
    if fitted.model.factors:  # there is then no one density
        return life_stress(subject)
    figure, (axes,) = style.canvas("Density", style.about(subject.record))
    floor = -np.inf if fitted.model.needs.above is None else fitted.model.needs.above
    edges, tallest = _histogram(axes, subject, floor)
    low, high = style.padded(np.r_[edges, fitted.data.ends], 0.1)
    grid = np.linspace(max(low, floor), high, 801)
    x, peak = (grid[1:] + grid[:-1]) / 2, 0.0
    for position, root in enumerate(subject.leading):
        params = fitted.params[root["root"]]
        height = np.diff(fitted.model.curves.cdf(params[None], grid)[0]) / np.diff(grid)
        axes.plot(x, height, **style.nth(position), label=style.root_label(root), zorder=3)
        peak = max(peak, float(np.nanmax(height)))
        if root["chosen"] and fitted.model.mixing:
            parts = fitted.model.mixing.memberships(params[None], Observations.of(x))[0] * height[:, None]
            _components(axes, subject, x, parts.T)
    for position, (label, edge) in enumerate(subject.edges):
        height = np.diff(edge.model.curves.cdf(edge.params[None], grid)[0]) / np.diff(grid)
        axes.plot(x, height, **style.edge_look(position), label=label, zorder=4)
    top = max(tallest, min(peak, 2.5 * tallest) or peak) * 1.08 or 1.0  # a spike may leave the frame
    axes.set(xlim=(grid[0], grid[-1]), ylim=(0, top), xlabel=subject.quantity, ylabel="Density")
    style.legend(figure, axes, 4)
    return figure


PERIODS = np.array([1.1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 1e4, 1e5, 1e6])


def _place(share: Floats) -> Floats:
    return -np.log(-np.log(share))


def _band(axes: Axes, subject: FitSubject, periods: Floats) -> Floats:
    """Draw it, and return the upper bounds. Wald's are far too low at long periods, so these are the profile's."""
    question = PredictionRequest(return_periods=periods.tolist(), at=subject.in_use)
    try:
        rows = predicted(
            subject.stored, question, BoundRequest("profile"), None, None, spread_here, rivals=False
        )
    except InputError:  # the fit has no estimate
        return np.empty(0)
    lower, upper = np.array([(row["lower"], row["upper"]) for row in rows], dtype=float).T
    look: style.Look = {
        "color": style.COLOURS[0],
        "alpha": 0.14,
        "linewidth": 0,
        "label": "95% profile-likelihood bounds",
    }
    open_above = np.where([row["missing"].get("upper") == "none" for row in rows], 1e300, upper)
    axes.fill_between(_place(1 - 1 / periods), lower, open_above.clip(max=1e3 * np.abs(lower).max()), **look)
    return upper[np.isfinite(upper)]


def return_level(subject: FitSubject) -> Figure:
    """Draw return levels against their periods, on the axis that makes Gumbel's law straight."""
    fitted = subject.with_cdf
    if fitted.model.factors and not subject.in_use:
        raise InputError("The return levels of a regression depend on the condition. Give it with --at.")
    at = factors.as_covariates(subject.in_use)
    title = f"Return levels at {style.plain(words.condition(subject.in_use), 80)}" if at else "Return levels"
    figure, (axes,) = style.canvas(title, style.about(subject.record))
    values = shares = np.empty(0)
    if not fitted.model.factors:  # the data of a regression come from other conditions
        values, shares = positions(fitted.data, subject.cdf({}))
    periods = PERIODS[: max(7, 1 + np.searchsorted(PERIODS, 5 * fitted.data.units))]
    across = np.linspace(min(-1.2, _place(shares).min(initial=0) - 0.1), _place(1 - 1 / periods)[-1], 300)
    if values.size:
        points(axes, _place(shares), values, subject.data_label)
    share, shown = np.exp(-np.exp(-across)), [fitted.data.ends]
    for position, root in enumerate(subject.leading):
        levels = fitted.working.curves.given(at).quantile(fitted.points([root["root"]]), share)[0]
        axes.plot(across, levels, **style.nth(position), label=style.root_label(root), zorder=4)
        shown.append(levels[np.isfinite(levels)])
    for position, (label, edge) in enumerate(subject.edges):
        axes.plot(
            across,
            edge.model.curves.given(at).quantile(edge.params[None], share)[0],
            **style.edge_look(position),
            label=label,
        )
    low, high = style.padded(np.concatenate(shown))
    highest = min(_band(axes, subject, periods).max(initial=high), low + 2 * (high - low))
    axes.set_xticks(_place(1 - 1 / periods), [f"{period:g}" for period in periods])
    axes.set(xlim=(across[0], across[-1]), ylim=(low, highest), ylabel=subject.quantity)
    counted = (
        "excesses" if figures.of(fitted.model.name).block == "excess" else "blocks (years, for annual maxima)"
    )
    axes.set_xlabel(f"Return period, in {counted}")
    style.grid(axes)
    style.legend(figure, axes)
    return figure


def forecast(subject: FitSubject) -> Figure:
    """Draw the failures that are forecast for each period, and their running total."""
    if subject.outlook is None:
        raise InputError("A forecast needs to know how far ahead to look. Give --horizon.")
    rows = forecasts.answer(subject.stored, subject.outlook, BoundRequest(), None, None, spread_here)
    shipped = max(row["shipped"] for row in rows)
    units = words.counted(rows[0]["running"], "running unit") + (
        f" and {shipped:,} new ones" if shipped else ""
    )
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

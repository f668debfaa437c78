"""Reliability and hazard against age, beside the Kaplan-Meier or Turnbull estimate."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference.positions import Masses, masses
from tracker.models import factors
from tracker.models.factors import Condition
from tracker.views import words
from tracker.views.plots import lines, style
from tracker.views.plots.subjects import FitSubject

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
    x, maxima = _grid(subject), words.of_maxima(subject.record["model"])
    figure, (axes,) = style.canvas("Exceedance" if maxima else "Reliability", style.about(subject.record))

    def places(share: Floats) -> tuple[Floats, Floats]:
        return x, 100 * (1 - share)

    series, lowest = list(_series(subject)), 0.0
    for at, data, label, look in series:
        ages, failed = _corners(masses(data, subject.cdf(at)), data, x[0])
        kept = np.unique(np.linspace(0, len(ages) - 1, MOST_STEPS).astype(int))
        colour, lowest = look.get("color", style.INK), max(lowest, failed.max())
        axes.plot(ages[kept], 100 * (1 - failed[kept]), color=colour, linewidth=0.9, label=label, zorder=6)
        running = data.lower[data.kinds["right"]][:: 1 + len(data) // 300]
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
    depth = 100 * min(1.0, max(2.5 * lowest, 0.6 * bool(subject.in_use)) or 0.1)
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

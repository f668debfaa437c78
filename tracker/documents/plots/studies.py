"""Pictures of a simulation study: a measure against a factor, and the zip plot of its intervals."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tracker.answers import studies
from tracker.arrays import Floats
from tracker.documents import words
from tracker.documents.plots import style
from tracker.documents.plots.subjects import BatchSubject
from tracker.documents.studies import TITLES, is_share, level
from tracker.errors import InputError, pick
from tracker.inference.closed_form import wilson
from tracker.inference.study import LEVEL
from tracker.store.estimates import Estimate
from tracker.store.records import MEASURES, NORMAL, OF_AN_ESTIMAND, MeasureRow
from tracker.store.study_results import Study, StudyCell

MOST_PANELS = 36
MOST_COLUMNS = 4
MOST_INTERVALS = 1000  # in one panel of a zip plot
TITLE_WIDTH = 780  # the number of letters that fit across a figure, times their size in points
Levels = tuple[Any, ...]


def _estimand(study: Study, asked: str | None) -> str:
    """The estimand that was asked for, or else B10, or else the first that has a true value."""
    known = {name: truth for cell in study.cells for name, truth in cell.truth.items() if truth is not None}
    if asked:
        return pick("estimand", asked, dict.fromkeys(name for cell in study.cells for name in cell.truth))
    if not known:
        raise InputError("No estimate in this study has a true value. Name another --measure, such as clear.")
    return "b10" if "b10" in known else next(iter(known))


def _varied(study: Study) -> list[str]:
    return [key for key in study.factors if len({cell.factors[key] for cell in study.cells}) > 1]


def _wrapped(name: str, width: int) -> str:
    """A name on as many lines as it needs. Were it cut short, two names might look alike."""
    return "\n".join(style.plain(line, width) for line in textwrap.wrap(name, width))


def _panel_title(keys: Sequence[str], levels: Levels) -> str:
    parts = (
        level(each) if key in ("dataset", "arm") else f"{key} = {level(each)}"
        for key, each in zip(keys, levels, strict=True)
    )
    return ", ".join(parts)


def _set_title(axes: Axes, lines: Sequence[str], size: float) -> None:
    """Give a panel a title that keeps within its share of the figure's width."""
    width = int(TITLE_WIDTH / size / axes.get_gridspec().ncols)  # type: ignore[union-attr]
    axes.set_title("\n".join(_wrapped(line, width) for line in lines if line), fontsize=size)


def _panels(
    title: str, subtitle: str, count: int, columns: int, height: float, **layout: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure with so many panels, each `height` inches high if there are several rows."""
    rows = -(-count // columns)
    figure, panels = style.canvas(title, subtitle, rows, columns, max(4.2, 1.5 + height * rows), **layout)
    for spare in panels[count:]:
        spare.set_axis_off()
    return figure, panels[:count]


def _require_few(count: int, remedy: str) -> None:
    if count > MOST_PANELS:
        raise InputError(f"This plot would have {count:,} panels, and the most is {MOST_PANELS}. {remedy}")


def _series_name(row: MeasureRow, rows: Sequence[MeasureRow]) -> str:
    """An arm's name, with that of the solver or the test if the arm has several, or else of any stored bounds."""
    if row["bounded_by"] not in (None, NORMAL):
        return f"{row['arm']}: {row['bounded_by']}"
    own = {each["solver"] or each["test"] for each in rows if each["arm"] == row["arm"]}
    return row["arm"] + (f": {row['solver'] or row['test']}" if len(own) > 1 else "")


def _reference(kind: str, rows: Sequence[MeasureRow]) -> float | None:
    """The value that a measure should have, if there is one."""
    if rows[0]["against"] or kind in ("bias", "median-error"):
        return 0.0
    if kind == "coverage":
        levels = {
            each.partition("%")[0] if "%" in each else "95"
            for row in rows
            for each in row["bounded_by"].split("; ")
        }
        return float(levels.pop()) / 100 if len(levels) == 1 else None
    return LEVEL if kind == "rejected" else None


def _draw_series(
    axes: Axes, rows: Sequence[MeasureRow], x: Sequence[float], position: int, joined: bool
) -> Any:
    value, lower, upper = np.array(
        [(row["value"], row["lower"], row["upper"]) for row in rows], dtype=float
    ).T
    colour, marker = style.series(position)
    look: style.Look = {
        "color": colour,
        "marker": marker,
        "markersize": 4.5,
        "linewidth": 1.2,
        "elinewidth": 1,
    }
    dashes = style.nth(position)["linestyle"] if joined else ""
    return axes.errorbar(x, value, np.abs([value - lower, upper - value]), linestyle=dashes, **look)


def _counts(drawn: Sequence[MeasureRow], every: Sequence[MeasureRow]) -> str:
    """Say on how many fits the points rest, and how many lack what the measure needs."""
    fewest, most = (extreme(row["fits"] for row in drawn) for extreme in (min, max))
    text = f"Each point rests on {'' if fewest == most else f'{fewest:,} to '}{words.counted(most, 'fit')}"
    left_out = sum(row["left_out"] for row in every)
    return f"{text}; {left_out:,} in all are left out" if left_out else text


def measure(subject: BatchSubject) -> Figure:
    """Draw one measure against one factor, with a line for each arm and a panel for each level of the other factors."""
    study, kind = subject.study, pick("measure", subject.measure or "bias", MEASURES)
    if subject.cell is not None or len(subject.vary) > 1:
        raise InputError("This plot shows every cell against one factor. Give one --vary, and no --cell.")
    if subject.estimand and kind not in OF_AN_ESTIMAND:
        raise InputError(f"The measure {kind} is not of an estimand, so leave out --estimand.")
    estimand = _estimand(study, subject.estimand) if kind in OF_AN_ESTIMAND else None
    varied = _varied(study)
    numeric = [key for key in varied if key != "dataset"]
    factor = pick("factor", subject.vary[0], study.factors) if subject.vary else [*numeric, *varied, "n"][0]
    others = [key for key in varied if key != factor]
    found = studies.measures(study, studies.group_keys(study, None), estimand, kind, subject.against)
    if not (rows := [row for row in found if row["value"] is not None]):
        raise InputError(f"No finished fit of batch {subject.number} has this measure.")
    names = [_series_name(row, rows) for row in rows]
    by_panel: dict[Levels, dict[str, list[MeasureRow]]] = defaultdict(lambda: defaultdict(list))
    for row, name in zip(rows, names, strict=True):
        by_panel[tuple(row[key] for key in others)][name].append(row)
    _require_few(len(by_panel), "Take the factor with the most levels for --vary.")

    series, levels = list(dict.fromkeys(names)), list(dict.fromkeys(row[factor] for row in rows))
    are_numbers = all(isinstance(each, int | float) for each in levels)
    levels = sorted(levels) if are_numbers else levels
    is_logged = are_numbers and levels[0] > 0 and levels[-1] >= 4 * levels[0]
    places = np.array(
        np.log(levels) if is_logged else levels if are_numbers else range(len(levels)), dtype=float
    )
    shift = min(0.025 * (np.ptp(places) or 4), np.diff(places).min(initial=np.inf) / (2 * len(series)))
    label = TITLES.get(kind, kind) + (f" of {estimand}" if estimand else "")
    label += f", less that of {rows[0]['against']}" if subject.against else ""
    columns = len({key[-1] for key in by_panel}) if others else 1
    figure, panels = _panels(
        f"{style.plain(label[0].upper() + label[1:])}, with 95% Monte Carlo intervals",
        subject.title,
        len(by_panel),
        columns if columns <= MOST_COLUMNS else 3,
        2.1,
        sharey=True,
    )
    handles, reference = {}, _reference(kind, rows)
    for axes, (key, by_series) in zip(panels, by_panel.items(), strict=True):
        if reference is not None:
            axes.axhline(reference, color=style.GREY, linewidth=0.9)
        for name, own in by_series.items():
            position, own = series.index(name), sorted(own, key=lambda row: levels.index(row[factor]))
            x = [
                places[levels.index(row[factor])] + shift * (position - (len(series) - 1) / 2) for row in own
            ]
            handles[_wrapped(name, 40)] = _draw_series(axes, own, x, position, are_numbers)
        axes.set_xticks(places, [_wrapped(level(each), 14) for each in levels])
        axes.set_xlim(places[0] - 0.15 * (np.ptp(places) or 4), places[-1] + 0.15 * (np.ptp(places) or 4))
        _set_title(axes, [_panel_title(others, key)], 9)
        style.grid(axes, "y")
        if is_share(kind):
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.supylabel(style.plain(label, 44), fontsize=10)
    for axes in panels[-min(columns, MOST_COLUMNS) :]:
        axes.set_xlabel(style.plain(factor))
    figure.suptitle(f"{figure.get_suptitle()}\n{_counts(rows, found)}", fontsize=10.5)
    style.legend_of(figure, handles)
    return figure


def _intervals(cell: StudyCell, estimand: str) -> list[Estimate]:
    """A cell's intervals, from the one that holds the truth most easily to the one that misses it by most."""

    found = [each for fit in cell.fits for each in fit.estimates if each.estimand == estimand]
    found = [each for each in found if each.covers is not None]
    reaches = [
        abs(end - each.estimate)
        for each in found
        for end in (each.lower, each.upper)
        if end is not None and each.estimate is not None
    ]
    usual = float(np.median(reaches)) if any(reaches) else 1.0

    def strain(each: Estimate) -> tuple[bool, float]:
        """How far the truth lies from the estimate toward an end, as a share of the way there.

        Where there is no finite estimate, one is put at the usual distance from that end.
        """
        shares = []
        for outward, end in ((-1, each.lower), (1, each.upper)):
            if end is not None and each.truth is not None and end != each.estimate:
                estimate = end - outward * (usual or 1.0) if each.estimate is None else each.estimate
                shares.append((each.truth - estimate) / (end - estimate))
        return not each.covers, max(shares, default=-np.inf if each.covers else np.inf)

    return sorted(found, key=strain)


def _window(lower: Floats, upper: Floats, truth: float) -> tuple[float, float]:
    """Return limits that show the usual interval and nearly all the misses, however wide a few intervals are."""
    marks = [truth]
    for ends in (each[np.isfinite(each)] for each in (lower, upper)):
        marks += np.quantile(ends, [0.25, 0.75]).tolist() if ends.size else []
    near_ends = np.r_[lower[lower > truth], upper[upper < truth]]
    marks += np.quantile(near_ends, [0.05, 0.95], method="nearest").tolist() if near_ends.size else []
    return style.padded(marks, 0.3)


def zip_plot(subject: BatchSubject) -> Figure:
    """Draw the zip plot of Morris, White and Crowther: every interval of a cell, ranked by how nearly it misses."""
    study, estimand = subject.study, _estimand(subject.study, subject.estimand)
    if subject.measure or subject.against or subject.vary:
        raise InputError("A zip plot takes only --estimand and --cell.")
    cells = [cell for cell in study.cells if subject.cell in (None, cell.cell)]
    if not (drawn := [(cell, found) for cell in cells if (found := _intervals(cell, estimand))]):
        raise InputError(f"No fit of {subject.title} has an interval for {estimand} and its true value.")
    _require_few(len(drawn), "Name one with --cell.")
    keys, arms = _varied(study), len({cell.arm for cell, _ in drawn})
    figure, panels = _panels(
        f"Intervals for {style.plain(estimand)}, ranked by how nearly they miss the truth",
        subject.title,
        len(drawn),
        arms if 1 < arms <= MOST_COLUMNS else min(len(drawn), 3),
        1.6,
        sharey=True,
    )
    handles = {}
    for axes, (cell, found) in zip(panels, drawn, strict=True):
        held = wilson(sum(bool(each.covers) for each in found), len(found))
        shown = [
            found[place]
            for place in np.unique(np.linspace(0, len(found) - 1, MOST_INTERVALS).round().astype(int))
        ]
        lower, upper, covers = np.array(
            [(each.lower, each.upper, each.covers) for each in shown], dtype=float
        ).T
        truth = float(found[0].truth or 0)
        left, right = _window(lower, upper, truth)
        heights, width = (np.arange(len(shown)) + 0.5) / len(shown), min(max(90 / len(shown), 0.3), 3)
        for name, rows, colour in (
            ("covers", covers == 1, style.COLOURS[5]),
            ("misses", covers == 0, style.COLOURS[1]),
        ):
            # Bounds that are infinite or were not found leave a gap.
            rows &= np.isfinite(lower) | np.isfinite(upper) | (covers == 1)
            spans = np.nan_to_num(lower[rows], nan=left), np.nan_to_num(upper[rows], nan=right)
            axes.hlines(heights[rows], *spans, color=colour, linewidth=width, capstyle="butt")
            axes.plot(np.mean(spans, axis=0), heights[rows], "|", color=colour, markersize=width)
            handles[name] = axes.plot([], [], color=colour, linewidth=3)[0]
        handles["truth"] = axes.axvline(truth, color=style.INK, linewidth=0.9)
        for end in ("lower", "upper"):
            handles["95% interval of the coverage"] = axes.axhline(
                held[end], color=style.INK, linewidth=0.7, linestyle=":"
            )
        counted = f"{held['rate']:.1%} of {words.counted(len(found), 'fit')}"
        remarks = [found[0].bounded_by] if found[0].bounded_by != NORMAL else []
        lost = sum(not each.covers and each.lower is None and each.upper is None for each in found)
        remarks += [f"{lost:,} infinite or not found"] if lost else []
        remarks += [f"{len(cell.fits) - len(found):,} left out"] if len(found) < len(cell.fits) else []
        scenario = _panel_title(keys, tuple(cell.factors[key] for key in keys))
        _set_title(axes, [scenario, f"{cell.arm}: {counted}", "; ".join(remarks)], 7.5)
        axes.set(xlim=(left, right), ylim=(0, 1.02))
        axes.tick_params(labelsize=7.5)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.supylabel("Rank of the interval", fontsize=10)
    style.legend_of(figure, handles, 4)
    return figure

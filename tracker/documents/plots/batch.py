"""Pictures of a batch: how the solvers fared, and how the p-values and the estimates are spread."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.special import betaincinv

from tracker.documents import words
from tracker.documents.comparisons import share_all_starts
from tracker.documents.plots import style
from tracker.documents.plots.subjects import BatchSubject
from tracker.errors import InputError, pick
from tracker.inference.study import continuous

MOST_CURVES = 6


def rates(subject: BatchSubject) -> Figure:
    """Draw each solver's success rates, with their intervals."""
    cell = subject.cell and subject.cells[0].about["cell"]
    found = subject.solver_rates("cell" if cell else None)
    rows = sorted(
        (row for row in found if row.get("cell") == cell),
        key=lambda row: row["rates"]["reached_chosen"]["rate"],
    )
    if not rows:
        raise InputError(f"Batch {subject.number} has no attempts from random or user starts.")
    figure, (axes,) = style.canvas(
        "Success rates, with 95% intervals", subject.title, height=2.2 + 0.42 * len(rows)
    )
    sorts = {"reached_chosen": "reached the chosen root", "reached_maximum": "reached any maximum"}
    for position, (key, label) in enumerate(sorts.items()):
        rate, lower, upper = np.array([list(row["rates"][key].values()) for row in rows]).T
        look: style.Look = {
            "color": style.COLOURS[position],
            "marker": style.MARKERS[position],
            "linestyle": "",
        }
        axes.errorbar(
            rate,
            np.arange(len(rows)) + 0.15 - 0.3 * position,
            xerr=[rate - lower, upper - rate],
            label=label,
            **look,
        )
    axes.set_yticks(range(len(rows)), [style.plain(row["solver"], 30) for row in rows])
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.6, len(rows) - 0.4), xlabel="Share of random and user starts")
    if not share_all_starts(rows):
        axes.set_xlabel(f"{axes.get_xlabel()}, which may differ between the solvers")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    style.grid(axes, axis="x")
    style.legend(figure, axes)
    return figure


def profiles(subject: BatchSubject) -> Figure:
    """Dolan and More's performance profiles: each start is a problem, solved by reaching the chosen root."""
    times: dict[tuple[object, ...], dict[str, float]] = defaultdict(dict)
    for key, solver, seconds, success in subject.timed_attempts():
        times[key].setdefault(solver, seconds if success else np.inf)
    races = [race for race in times.values() if len(race) > 1]
    if not races:
        raise InputError(f"Batch {subject.number} ran no two solvers from the same starts.")
    ratios = defaultdict(list)
    for race in races:
        for solver, seconds in race.items():
            ratios[solver].append(seconds / min(race.values()) if seconds < np.inf else np.inf)
    widest = 2 * max([5.0, *(ratio for each in ratios.values() for ratio in each if ratio < np.inf)])
    figure, (axes,) = style.canvas("Performance profiles", subject.title)
    x = np.geomspace(1, widest, 400)
    for position, (solver, each) in enumerate(sorted(ratios.items())):
        share = np.searchsorted(np.sort(each), x, "right") / len(each)
        ran = f", on {len(each):,} of the {len(races):,} starts" if len(each) < len(races) else ""
        axes.plot(x, share, **style.nth(position), label=style.plain(solver, 30) + ran)
    axes.set(
        xscale="log",
        xlim=(1, widest),
        ylim=(0, 1.02),
        xlabel="Time, as a multiple of the fastest solver's from the same start",
    )
    axes.set_ylabel("Starts that reached the chosen root")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    style.log_ticks(axes.xaxis, 1, widest)
    style.legend(figure, axes)
    return figure


def p_values(subject: BatchSubject) -> Figure:
    """Draw the histogram and the Q-Q plot of a batch's p-values, which are uniform if the model is right."""
    found = [
        (
            f"cell {cell.about['cell']} ({style.plain(words.model(cell.about), 30)}), {test.statistic}, "
            f"{words.test_method(test.method, test.information)}"
            + (f" of {test.resamples:,}" if test.resamples else ""),
            continuous(*np.array(list(values.values())).T),
        )
        for cell in subject.cells
        for test, values in cell.p_values.items()
    ]
    if not found:
        raise InputError(f"Batch {subject.number} has no p-values at its chosen roots.")
    title = "P-values" + (
        f" (the first {MOST_CURVES} of {len(found)} tests)" if len(found) > MOST_CURVES else ""
    )
    figure, (left, right) = style.canvas(title, subject.title, 1, 2, 4.4)
    n = min(len(values) for _, values in found[:MOST_CURVES])
    rank = np.unique(np.linspace(1, n, 200).round())
    band = (betaincinv(rank, n + 1 - rank, share) for share in (0.025, 0.975))
    right.fill_between(rank / (n + 1), *band, color="#e0e0e0", linewidth=0, label="95% band of a uniform")
    left.axhline(1, color=style.GREY, linewidth=1)
    for position, (label, values) in enumerate(found[:MOST_CURVES]):
        left.stairs(
            *np.histogram(values, 10, (0, 1), density=True),
            baseline=None,
            linewidth=1.4,
            **style.nth(position),
        )
        right.plot(
            np.arange(1, len(values) + 1) / (len(values) + 1), values, **style.nth(position), label=label
        )
    left.set(xlim=(0, 1), ylim=(0, 1.25 * left.get_ylim()[1]), xlabel="p-value", ylabel="Density")
    right.set(xlim=(0, 1), ylim=(0, 1), xlabel="Uniform quantile", ylabel="Ordered p-value")
    style.legend(figure, right)
    return figure


def estimates(subject: BatchSubject) -> Figure:
    """Draw the joint distribution of two estimates in one cell, with the truth."""
    cell = subject.first_cell_with_estimates
    free = [name for name in cell.estimates if name not in cell.about["options"]["fix"]] if cell else []
    names = list(dict.fromkeys([*(pick("parameter", name, free) for name in subject.vary), *free]))[:2]
    if cell is None or len(names) < 2:
        raise InputError(
            f"Batch {subject.number} has no chosen roots with two estimates to set against each other."
        )
    x, y = (np.array([value for value, _ in cell.estimates[name]]) for name in names)
    about = f"Batch {subject.number}, cell {cell.about['cell']}: {words.model(cell.about)} on {cell.about['name']}"
    if cell.about["arm"]:
        about += f", in the arm {cell.about['arm']}"
    may_be_renumbered = cell.about["options"]["fix"] and cell.about["components"] > 1
    shape = {"width_ratios": [5, 1], "height_ratios": [1, 5], "sharex": "col", "sharey": "row"}
    figure, (top, corner, axes, side) = style.canvas("Estimates at the chosen roots", about, 2, 2, 6, **shape)
    truth = [cell.truth.get(name) for name in names]
    # Wild estimates would leave the rest a dot.
    windows = []
    for values, true in zip((x, y), truth, strict=True):
        low, high = np.quantile(values, [0.1, 0.9])
        near = values[(values >= low - 1.5 * (high - low)) & (values <= high + 1.5 * (high - low))]
        windows.append(style.padded(np.r_[near, [] if true is None else true]))
    outside = int(
        ((x < windows[0][0]) | (x > windows[0][1]) | (y < windows[1][0]) | (y > windows[1][1])).sum()
    )
    label = words.counted(len(x), "fit") + (f" ({outside:,} beyond the frame)" if outside else "")
    axes.plot(
        x,
        y,
        "o",
        color=style.COLOURS[0],
        markersize=3,
        alpha=0.45,
        markeredgewidth=0,
        label=label,
        rasterized=len(x) > 2000,
    )
    if truth[0] is not None and truth[1] is not None:
        axes.plot(
            truth[0],
            truth[1],
            "P",
            color=style.COLOURS[1],
            markeredgecolor="white",
            markersize=11,
            label="truth, numbered to suit the fixed values" if may_be_renumbered else "truth",
        )
    top.hist(x, 30, range=windows[0], color=style.GREY)
    side.hist(y, 30, range=windows[1], color=style.GREY, orientation="horizontal")
    for margin in (top, side, corner):
        margin.set_axis_off()
    axes.set(xlim=windows[0], ylim=windows[1], xlabel=style.plain(names[0]), ylabel=style.plain(names[1]))
    style.legend(figure, axes)
    return figure

"""Pictures of the search: where attempts ended, how they got there, and from where they could."""

from collections import defaultdict
from contextlib import suppress

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tracker.results import plain
from tracker.views import edges
from tracker.views.plots import style
from tracker.views.plots.subjects import SHOWN_EDGES, FitSubject

_OTHERS = {
    "spurious": ("spurious maxima", style.GREY, "."),
    "maximum": ("other maxima", "#56B4E9", "."),
    "saddle": ("saddles", "#000000", "x"),
    "other": ("other roots", "#E69F00", "+"),
    None: ("no root", "#777777", "|"),
}


def end_look(subject: FitSubject, number: int | None) -> tuple[str, str, str]:
    """The label, colour and marker of whatever ends at this root."""
    if number is None:
        return _OTHERS[None]
    root = subject.record["roots"][number - 1]
    if root in subject.leading:
        position = subject.leading.index(root)
        return style.root_label(root), style.COLOURS[position], style.MARKERS[position]
    return _OTHERS.get("spurious" if root["spurious"] else root["kind"], _OTHERS["other"])


def waterfall(subject: FitSubject) -> Figure:
    roots = subject.record["roots"]
    figure, (axes,) = style.canvas("Where the attempts ended", style.about(subject.record))
    ends = sorted((each["root"] for each in subject.attempts), key=lambda root: root or np.inf)
    levels = np.array([roots[root - 1]["loglik"] for root in ends if root] or [0.0])
    # A few very low roots would squeeze the ones that matter.
    lowest = min([np.quantile(levels, 0.03), *(root["loglik"] for root in subject.leading)])
    beyond = edges.bearing(subject.record)[:SHOWN_EDGES]
    shown = np.r_[levels if roots else [], [edge["loglik"] for edge in beyond]] if beyond else levels
    lowest = min([lowest if roots else shown.min(), *(edge["loglik"] for edge in beyond)])
    low, high = style.padded([max(shown.min(), lowest - (shown.max() - lowest) / 2), shown.max()], 0.1)
    low, high = (low, high) if np.ptp(shown) else (shown[0] - 1, shown[0] + 1)
    for position, edge in enumerate(beyond):
        axes.axhline(edge["loglik"], **style.edge_look(position), label=edges.label(edge))
    groups = defaultdict(list)
    for rank, root in enumerate(ends, start=1):
        groups[end_look(subject, root)].append(
            (rank, roots[root - 1]["loglik"] if root else low + (high - low) / 50)
        )
    for (label, colour, marker), points in groups.items():
        axes.plot(
            *np.transpose(points), marker, color=colour, markersize=4, label=f"{label} ({len(points):,})"
        )
    axes.set(
        ylim=(low, high), xlabel="Attempts, in order of their roots", ylabel="Log-likelihood at the root"
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_yticks(axes.get_yticks()[1:-1] if roots or beyond else [])
    style.legend(figure, axes)
    return figure


def traces(subject: FitSubject) -> Figure:
    fit, traced = subject.record, subject.traced(48)
    title = "Solver traces" if subject.attempt is None else f"Trace of attempt {subject.attempt}"
    figure, (axes,) = style.canvas(title, style.about(fit))
    solvers = list(dict.fromkeys(attempt["solver"] for attempt, _ in traced))
    paths = [
        np.array([(row["iteration"], row["loglik"]) for row in trace], dtype=float).T for _, trace in traced
    ]
    top = (
        fit["loglik"]
        if fit["loglik"] is not None
        else np.nanmax(np.concatenate([[-1e300], *(path[1] for path in paths)]))
    )
    for (attempt, _), (iteration, loglik) in zip(traced, paths, strict=True):
        label, colour, _ = end_look(subject, attempt["root"])
        look = {"color": colour} if len(solvers) == 1 else style.nth(solvers.index(attempt["solver"]))
        axes.plot(
            iteration,
            top - loglik,
            **look,
            linewidth=0.9,
            alpha=0.8,
            label=label if len(solvers) == 1 else attempt["solver"],
        )
        with suppress(IndexError):
            last = np.flatnonzero(np.isfinite(loglik))[-1]
            axes.plot(
                iteration[last],
                top - loglik[last],
                "o" if attempt["root"] else "x",
                color=look["color"],
                markersize=4,
            )
    gaps = top - np.concatenate([path[1] for path in paths])
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.7)
    axes.set_ylim(min(1e5, 2 * np.nanmax(np.r_[gaps, 1.0])), max(-100, 2 * np.nanmin(np.r_[gaps, -0.025])))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "\u2212")))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if max(path[0, -1] for path in paths) > 100:
        axes.set_xscale("symlog", linthresh=10)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    below = f"root {fit['chosen']}" if fit["chosen"] else "the highest point reached"
    axes.set(
        xlim=(0, None),
        xlabel="Iteration (a dot ends on a root, a cross on none)",
        ylabel=f"Log-likelihood below {below}",
    )
    style.grid(axes, axis="y")
    style.legend(figure, axes)
    return figure


def basins(subject: FitSubject) -> Figure:
    found = plain(subject.history.basins(subject.number))
    (across, x), (up, y) = found["axes"].items()
    count = len(found["solvers"])
    columns = min(count, 2 if count == 4 else 3)
    rows = -(-count // columns)
    title = f"Domains of attraction of root {found['root']}"
    figure, panels = style.canvas(
        title, style.about(found), rows, columns, min(5.4, 1.6 + 6 / columns) + (rows - 1) * 6 / columns
    )
    shades = {
        "reaches this root": style.COLOURS[0],
        "reaches another": style.COLOURS[4],
        "reaches none": "#eeeeee",
    }
    for axes, solver in zip(panels, found["solvers"], strict=False):
        fate = [[0 if root == found["root"] else 1 if root else 2 for root in row] for row in solver["map"]]
        axes.pcolormesh(
            x, y, fate, cmap=ListedColormap(list(shades.values())), vmin=0, vmax=2, rasterized=True
        )
        axes.plot(
            found["params"][across],
            found["params"][up],
            "*",
            color="white",
            markeredgecolor="black",
            markersize=12,
            scalex=False,
            scaley=False,
        )
        axes.set(xlabel=style.plain(across), ylabel=style.plain(up))
        axes.set_title(f"{solver['solver']}: {solver['share']:.0%}", fontsize=9)
    for axes in panels[count:]:
        axes.set_visible(False)
    patches = {label: Patch(facecolor=colour, edgecolor=style.GREY) for label, colour in shades.items()}
    style.legend_of(figure, patches)
    return figure

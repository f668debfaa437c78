"""Plots of the search for roots: the waterfall, traces, domains of attraction and the likelihood's surface."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tracker.arrays import Floats
from tracker.documents.fits import bearing_edges, edge_label
from tracker.documents.plots import style
from tracker.documents.plots.subjects import SHOWN_EDGES, FitSubject
from tracker.errors import InputError, pick
from tracker.inference import profile
from tracker.inference.fitted import Fitted
from tracker.models.coordinates import Coordinates
from tracker.store import attempts as stored_attempts
from tracker.store.database import DatabaseError
from tracker.store.records import RootRecord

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
    """Draw where every attempt ended, in the order of the roots that they reached."""
    roots = subject.record["roots"]
    figure, (axes,) = style.canvas("Where the attempts ended", style.about(subject.record))
    ends = sorted((each["root"] for each in subject.attempts), key=lambda root: root or np.inf)
    levels = np.array([roots[root - 1]["loglik"] for root in ends if root] or [0.0])
    # A few very low roots would squeeze the ones that matter.
    lowest = min([np.quantile(levels, 0.03), *(root["loglik"] for root in subject.leading)])
    beyond = bearing_edges(subject.record)[:SHOWN_EDGES]
    shown = np.r_[levels if roots else [], [edge["loglik"] for edge in beyond]] if beyond else levels
    lowest = min([lowest if roots else shown.min(), *(edge["loglik"] for edge in beyond)])
    low, high = style.padded([max(shown.min(), lowest - (shown.max() - lowest) / 2), shown.max()], 0.1)
    low, high = (low, high) if np.ptp(shown) else (shown[0] - 1, shown[0] + 1)
    for position, edge in enumerate(beyond):
        axes.axhline(edge["loglik"], **style.edge_look(position), label=edge_label(edge))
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
    """Draw how the first attempts climbed, or the one that was asked for."""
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
    """Draw each solver's domain of attraction."""
    with subject.reading() as connection:
        found = stored_attempts.basins(connection, subject.number)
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


REACH = 2.2  # standard errors around the roots
DEPTHS = [0, 0.5, 1, 2, 3, 5, 8, 12, 20]  # of the contours, below the best regular maximum


def _pair(subject: FitSubject, points: Floats) -> list[int]:
    """The two parameters to vary: those asked for, else those that best part the leading roots."""
    model = subject.fitted.model
    free = [int(column) for column in Coordinates(model.parameters).kept]
    asked = [
        model.parameters.names.index(pick("free parameter", name, [model.parameters.names[c] for c in free]))
        for name in subject.vary
    ]
    apart = (
        np.ptp(points[: max(1, len(subject.leading))], axis=0)
        / model.geometry.scales(points[:1], subject.fitted.data)[0]
    )
    if len(free) == 3 and model.components == 1:
        apart[free[1]] -= 1e-9  # a threshold or k says more than the scale does
    pair = list(dict.fromkeys([*asked, *sorted(free, key=lambda column: -apart[column])]))[:2]
    if len(pair) < 2 or len(asked) > 2:
        raise InputError("A surface needs exactly two free parameters to vary.")
    return pair


def _axis(fitted: Fitted, column: int, roots: Sequence[RootRecord], points: int) -> Floats:
    name = fitted.model.parameters.names[column]
    domain = fitted.model.parameters[name].domain
    value = np.array([root["params"][name] for root in roots])
    error = np.array([root["stderr"][name] or 0.0 for root in roots])
    error = error if error.any() else np.abs(value) / 5 + 1e-3
    if domain == "positive":
        reach = np.minimum(REACH * error / value, 1.5)
        return np.geomspace((value / np.exp(reach)).min(), (value * np.exp(reach)).max(), points)
    ends = np.array([(value - REACH * error).min(), (value + REACH * error).max()])
    low, high = ends if domain == "real" else ends.clip(0.01, 0.99)
    return np.linspace(low, high, points)


def _overlay(axes: Axes, subject: FitSubject, pair: list[int]) -> None:
    try:
        traced = subject.traced(6)
    except DatabaseError:
        raise
    except InputError:  # the traces were pruned or not kept
        return
    for attempt, trace in traced:
        path = np.array([list(row["params"].values()) for row in trace], dtype=float)
        if attempt["root"] and not subject.record["roots"][attempt["root"] - 1]["spurious"]:
            # Components take the labels that they end with.
            columns = [
                int(np.argmax(path[-1] == value))
                for value in subject.fitted.model.geometry.order(path[-1:])[0, pair]
            ]
            axes.plot(
                *path[:, columns].T,
                ".-",
                color=end_look(subject, attempt["root"])[1],
                linewidth=0.6,
                markersize=2,
                alpha=0.7,
            )


def surface(subject: FitSubject) -> Figure:
    """Draw the likelihood over two parameters, with its roots and some of the paths to them."""
    fitted, fit = subject.fitted, subject.record
    shown = subject.leading or [root for root in fit["roots"] if not root["spurious"]][:1]
    if not shown:
        raise InputError(f"Fit {fit['fit']} has no regular root to draw a surface around.")
    floor = min(root["loglik"] for root in shown) - 3
    shown = shown + [root for root in fit["roots"] if root["kind"] == "saddle" and root["loglik"] > floor][:3]
    points = np.array([fitted.params[root["root"]] for root in shown])
    pair = _pair(subject, points)
    across, up = (_axis(fitted, column, shown, 35 if len(fitted.data) < 1000 else 21) for column in pair)
    loglik = profile.over_grid(fitted.model, fitted.data, pair, (across, up), points[:2])
    kind = "Log-likelihood" if fitted.model.parameters.free == 2 else "Profile log-likelihood"
    figure, (axes,) = style.canvas(kind, style.about(fit), height=5.4)
    top = max(root["loglik"] for root in shown)
    depths = sorted(
        {*DEPTHS, *(round(top - root["loglik"], 2) for root in shown[1:] if root["kind"] == "saddle")}
    )
    shades = ListedColormap([(g, g, g) for g in np.linspace(1.0, 0.62, len(depths))])
    depth = (top - loglik).clip(0, 1e3)
    bands = axes.contourf(across, up, depth, depths, colors=list(shades(range(len(depths)))), extend="max")
    axes.contour(across, up, depth, depths[1:], colors="#777777", linewidths=0.4)
    figure.colorbar(bands, label=f"Below {top:.2f}", format="%g").ax.invert_yaxis()
    _overlay(axes, subject, pair)
    for root, point in zip(shown, points, strict=True):
        label, colour, marker = end_look(subject, root["root"])
        look: style.Look = {"markeredgewidth": 2} if marker == "x" else {"markeredgecolor": "white"}
        axes.plot(*point[pair], marker, color=colour, markersize=9, label=label, zorder=5, **look)
    names = [fitted.model.parameters.names[column] for column in pair]
    for name, values, axis, scale in zip(
        names, (across, up), (axes.xaxis, axes.yaxis), (axes.set_xscale, axes.set_yscale), strict=True
    ):
        axis.set_label_text(style.plain(name))
        if fitted.model.parameters[name].domain == "positive":
            scale("log")
            style.log_ticks(axis, values[0], values[-1])
    x, y = across[loglik.max(axis=0) > -1e300], up[loglik.max(axis=1) > -1e300]  # within the support
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    style.legend(figure, axes, 4)
    return figure

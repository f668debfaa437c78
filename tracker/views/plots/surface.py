"""The likelihood over two parameters, with its roots and some of the paths to them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from tracker.arrays import Floats
from tracker.errors import InputError, pick
from tracker.inference.bounding import profile
from tracker.inference.fitted import Fitted
from tracker.models.coordinates import Coordinates
from tracker.store.database import DatabaseError
from tracker.store.records.roots import RootRecord
from tracker.views.plots import style
from tracker.views.plots.search import end_look
from tracker.views.plots.subjects import FitSubject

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

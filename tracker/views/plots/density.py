"""The fitted density over a histogram."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.inference.positions import masses
from tracker.views.plots import style
from tracker.views.plots.life_stress import life_stress
from tracker.views.plots.subjects import FitSubject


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

"""Probability paper, and the data's points on it."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.families.family import Paper
from tracker.views import words
from tracker.views.plots import style

MOST_POINTS = 1500
MOST_TICKS = 500
PERCENTS = np.array(
    [1, 10, 50, 90, 99, 0.1, 0.01, 1e-3, 1e-4, 99.9, 99.99, 5, 20, 2, 30, 70, 0.5, 0.2, 95, 80, 0.05, 0.02]
)


def points(axes: Axes, x: Floats, y: Floats, label: str, colour: str = style.INK, marker: str = "o") -> None:
    """Draw points. Of very many, the tails are all kept and the middle is thinned."""
    kept = (
        np.unique((expit(np.linspace(-1, 1, MOST_POINTS) * np.log(len(x) + 2)) * len(x)).astype(int))
        if len(x) > MOST_POINTS
        else slice(None)
    )
    axes.plot(
        x[kept],
        y[kept],
        marker,
        markersize=4,
        markerfacecolor="none",
        markeredgewidth=0.8,
        color=colour,
        label=label,
        zorder=3,
    )


def rule(axes: Axes, paper: Paper, origin: float, x: Floats, shares: Floats, label: str) -> Floats:
    """Rule the paper around these points, and return values across it."""
    if not paper.logged:
        across = np.linspace(*style.padded(x, 0.1), 400)
    else:
        across = np.exp(np.linspace(*style.padded(np.log(x[x > origin] - origin), 0.1), 400))
        axes.set_xscale("log")
        style.log_ticks(axes.xaxis, across[0], across[-1])
    headroom = np.clip(4 * shares.max(), 0.1, 0.9) if len(shares) else 0.9
    low, high = style.padded(paper.law.quantile(np.r_[shares, 0.01, headroom]))
    ticks: dict[float, str] = {}
    for percent, height in zip(PERCENTS, paper.law.quantile(PERCENTS / 100), strict=True):
        if low <= height <= high and all(abs(height - other) > (high - low) / 20 for other in ticks):
            ticks[height] = f"{percent:g}"
    axes.set_yticks(list(ticks), list(ticks.values()))
    label += f" beyond {origin:g}" if origin else ""
    axes.set(
        xlim=(across[0], across[-1]), ylim=(low, high), xlabel=label, ylabel="Cumulative probability (%)"
    )
    style.grid(axes)
    return across + origin


def survivors(axes: Axes, data: Observations, origin: float, colour: str = style.INK, row: int = 0) -> None:
    """A tick along the top at each age at which units were last seen running. Each series has its own row."""
    ages = data.lower[data.kinds["right"]] - origin
    ages = np.unique(ages[ages > 0] if axes.get_xscale() == "log" else ages)
    if not len(ages):
        return
    ages = ages[:: 1 + len(ages) // MOST_TICKS]
    look: style.Look = {"markersize": 6, "markeredgewidth": 0.8, "transform": axes.get_xaxis_transform()}
    axes.plot(ages, np.full(len(ages), 0.985 - 0.025 * row), "|", color=colour, **look, zorder=3)


def name_survivors(axes: Axes, count: int) -> None:
    if count:
        axes.plot(
            [],
            [],
            "|",
            color=style.INK,
            markersize=6,
            label=f"{words.counted(count, 'survivor')}, along the top",
        )

"""The axes and the lines that the plots of a fitted distribution share."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit, logit

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.documents import words
from tracker.documents.plots import style
from tracker.documents.plots.subjects import FitSubject
from tracker.inference.closed_form import Z_95
from tracker.models import factors
from tracker.models.curves import Curves
from tracker.models.distribution import Paper
from tracker.models.factors import Condition
from tracker.models.vocabulary import EARLY
from tracker.roots.verify import Root

# Probability paper, and the data's points on it.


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
    ages = data.per_unit.lower[data.per_unit.kinds["right"]] - origin
    ages = np.unique(ages[ages > 0] if axes.get_xscale() == "log" else ages)
    if not len(ages):
        return
    ages = ages[:: 1 + len(ages) // MOST_TICKS]
    look: style.Look = {"markersize": 6, "markeredgewidth": 0.8, "transform": axes.get_xaxis_transform()}
    axes.plot(ages, np.full(len(ages), 0.985 - 0.025 * row), "|", color=colour, **look, zorder=3)


def name_survivors(axes: Axes, count: int) -> None:
    """Add to the legend the marks of the survivors, if there are any."""
    if count:
        axes.plot(
            [],
            [],
            "|",
            color=style.INK,
            markersize=6,
            label=f"{words.counted(count, 'survivor')}, along the top",
        )


# The fitted distribution as lines, on whatever scale a plot has.


MOST_CONDITIONS = 12  # for each to get its own line

# From shares that have failed, at the values along a plot, to the places of a line.
Places = Callable[[Floats], tuple[Floats, Floats]]


def _inside(share: Floats) -> Floats:
    return share.clip(1e-300, 1 - 1e-15)


def _band(curves: Curves, root: Root, x: Floats, share: Floats) -> tuple[Floats, Floats]:
    assert root.covariance is not None
    slopes = curves.cdf_gradient(root.params[None], x)[0] / (share * (1 - share))[:, None]
    half = Z_95 * np.sqrt(np.vecdot(slopes @ root.covariance, slopes))
    lower, upper = (_inside(expit(logit(share) + sign * half)) for sign in (-1, 1))
    # F cannot fall, so a bound at one value holds beyond it too. Wald's own flare in the far tails.
    return np.fmax.accumulate(lower), np.fmin.accumulate(upper[::-1])[::-1]


def roots(
    axes: Axes, subject: FitSubject, x: Floats, places: Places, at: Condition, series: style.Look, band: bool
) -> None:
    """Each leading root's line; with `band`, the chosen one's confidence band too."""
    fitted = subject.fitted
    curves = fitted.working.curves.given(factors.as_covariates(at))
    for position, root in enumerate(subject.leading):
        found = fitted.root(root["root"])
        share = _inside(curves.cdf(found.params[None], x)[0])
        look = style.nth(position) | series
        if series and position:  # dashes may tell conditions apart, so a rival's line is also thin
            look |= {"linestyle": style.nth(position)["linestyle"], "linewidth": 0.7}
        axes.plot(*places(share), **look, label=None if series else style.root_label(root), zorder=4)
        regular = found.covariance is not None and not fitted.model.geometry.irregularity(
            fitted.params[root["root"]]
        )
        if band and root["chosen"] and regular:
            (across, lower), (_, upper) = map(places, _band(curves, found, x, share))
            label = None if series else "its 95% pointwise Wald band"
            inside = (share > 1e-6) & (share < 0.9999)
            axes.fill_between(
                across, lower, upper, inside, color=look["color"], alpha=0.14, linewidth=0, label=label
            )


def edges(
    axes: Axes, subject: FitSubject, x: Floats, places: Places, series: style.Look | None = None
) -> None:
    """Those that bear on the verdict. One whose component lies before the first inspection starts there."""
    data, origin = subject.fitted.data, subject.fitted.model.origin
    for position, (label, edge) in enumerate(subject.edges):
        across, height = places(_inside(edge.model.curves.cdf(edge.params[None], x)[0]))
        seen = x >= (data.ends[data.ends > origin][0] if edge.kind == EARLY else -np.inf)
        look = style.edge_look(position) | ({"color": series["color"]} if series else {})
        axes.plot(
            across,
            np.where(seen[: len(height)], height, np.nan),
            **look,
            label=None if series else label,
            zorder=5,
        )


def in_use(axes: Axes, subject: FitSubject, x: Floats, places: Places, band: bool = True) -> None:
    """Draw a regression's line at the condition of use, if one was given."""
    if subject.in_use and subject.leading:
        label = f"in use: {style.plain(words.condition(subject.in_use), 80)}"
        if band:
            label += ", with its 95% Wald band"
        axes.plot([], [], color=style.INK, label=label)
        roots(axes, subject, x, places, subject.in_use, {"color": style.INK}, band)


def reach_in_use(subject: FitSubject, most: float) -> Floats:
    """The lives at the condition of use, up to this share."""
    if not (subject.in_use and subject.leading):
        return np.empty(0)
    curves = subject.fitted.working.curves.given(factors.as_covariates(subject.in_use))
    return curves.quantile(subject.fitted.points([subject.leading[0]["root"]]), np.array([0.01, most]))[0]

"""The fitted distribution against the data: probability paper, the density, and the P-P plot."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import expit, logit

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference.fitted import Fitted
from tracker.inference.positions import masses, positions
from tracker.inference.proportions import Z_95
from tracker.models.laws import Gaussian, LargestExtreme, Law, SmallestExtreme
from tracker.models.protocol import Model
from tracker.views.plots import style
from tracker.views.plots.subjects import FitSubject

MOST_POINTS = 1500
MOST_LEVELS = 6  # of a covariate, for each to get its own line
PERCENTS = np.array(
    [1, 10, 50, 90, 99, 0.1, 0.01, 1e-3, 1e-4, 99.9, 99.99, 5, 20, 2, 30, 70, 0.5, 0.2, 95, 80, 0.05, 0.02]
)


class Paper(NamedTuple):
    """Axes on which one component of the model is a straight line."""

    name: str
    law: Law
    origin: float | None  # of a log axis; None for a linear one


def paper_for(model: Model, data: Observations) -> Paper:
    origin = model.fixed.get("location", 0.0) if model.positive else 0.0 if data.ends[0] > 0 else None
    if model.name in ("gev-max", "gumbel-max"):
        return Paper("Gumbel", LargestExtreme(), None)
    if model.name in ("gev-min", "gumbel-min", "frechet3") or (model.name == "weibull3" and origin is None):
        return Paper("Smallest extreme value", SmallestExtreme(), None)
    if model.name == "normal" or origin is None:
        return Paper("Normal", Gaussian(), None)
    if model.name == "lognormal" or ":" in model.name:
        return Paper("Lognormal", Gaussian(), origin)
    return Paper("Weibull", SmallestExtreme(), origin)


def _fitted(subject: FitSubject) -> Fitted:
    if not subject.fitted.model.has_cdf:
        raise InputError(f"{subject.fitted.model.name} needs a cdf method for this plot.")
    return subject.fitted


def _points(axes: Axes, x: Floats, y: Floats, label: str, colour: str = style.INK, marker: str = "o") -> None:
    """Of very many, the tails are all kept and the middle is thinned."""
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


def _residuals(fitted: Fitted, root: int) -> Observations:
    """-log(1 - F(x | covariate)), which is a standard exponential if the model is right."""
    data = fitted.data
    model, params = fitted.working.given(data.covariate), fitted.points([root])
    lower, upper = (
        -np.log1p(-model.cdf(params, np.where(np.isinf(x), data.midpoints, x))[0].clip(0, 1 - 1e-15))
        for x in (data.lower, data.upper)
    )
    return Observations.of(
        np.where(np.isinf(data.lower), 0, lower), np.where(np.isinf(data.upper), np.inf, upper), data.count
    )


def _frame(axes: Axes, paper: Paper, x: Floats, shares: Floats, label: str) -> Floats:
    """Rule the paper around these points, and return values across it."""
    if paper.origin is None:
        across = np.linspace(*style.padded(x, 0.1), 400)
    else:
        across = np.exp(np.linspace(*style.padded(np.log(x[x > paper.origin] - paper.origin), 0.1), 400))
        axes.set_xscale("log")
        style.log_ticks(axes.xaxis, across[0], across[-1])
    low, high = style.padded(
        paper.law.quantile(np.r_[shares, 0.01, max(0.1, min(0.9, 4 * shares.max(initial=0.3)))])
    )
    ticks: dict[float, str] = {}
    for percent, height in zip(PERCENTS, paper.law.quantile(PERCENTS / 100), strict=True):
        if low <= height <= high and all(abs(height - other) > (high - low) / 20 for other in ticks):
            ticks[height] = f"{percent:g}"
    axes.set_yticks(list(ticks), list(ticks.values()))
    label += f" beyond {paper.origin:g}" if paper.origin else ""
    axes.set(
        xlim=(across[0], across[-1]), ylim=(low, high), xlabel=label, ylabel="Cumulative probability (%)"
    )
    axes.grid(color="#e4e4e4", linewidth=0.6)
    return across + (paper.origin or 0.0)


def _curves(
    axes: Axes, subject: FitSubject, paper: Paper, x: Floats, level: float | None, colour: str | None
) -> None:
    fitted = subject.fitted
    model, across = (
        fitted.working.given(None if level is None else np.array([level])),
        x - (paper.origin or 0.0),
    )
    for position, root in enumerate(subject.leading):
        found = fitted.root(root["root"])
        share = model.cdf(found.params[None], x)[0].clip(1e-300, 1 - 1e-15)
        look: style.Look = style.nth(position) | ({"color": colour} if colour else {})
        axes.plot(
            across,
            paper.law.quantile(share),
            **look,
            label=None if colour else style.root_label(root),
            zorder=4,
        )
        if (
            root["chosen"]
            and found.covariance is not None
            and not fitted.model.irregularity(fitted.params[root["root"]])
        ):
            slopes = model.cdf_gradient(found.params[None], x)[0] / (share * (1 - share))[:, None]
            half = Z_95 * np.sqrt(np.vecdot(slopes @ found.covariance, slopes))
            lower, upper = (
                paper.law.quantile(expit(logit(share) + s * half).clip(1e-300, 1 - 1e-15)) for s in (-1, 1)
            )
            # F cannot fall, so a bound at one value holds beyond it too. Wald's own flare in the far tails.
            lower, upper = np.fmax.accumulate(lower), np.fmin.accumulate(upper[::-1])[::-1]
            inside = (share > 1e-6) & (share < 0.9999)
            axes.fill_between(
                across,
                lower,
                upper,
                inside,
                color=look["color"],
                alpha=0.14,
                linewidth=0,
                label=None if colour else "its 95% pointwise band",
            )


def _by_level(data: Observations, level: float) -> Observations:
    rows = data.covariate == level
    return Observations.of(data.lower[rows], data.upper[rows], data.count[rows])


def probability(subject: FitSubject) -> Figure:
    fitted, fit = _fitted(subject), subject.record
    data, paper = fitted.data, paper_for(fitted.model, fitted.data)
    levels = np.unique(data.covariate) if fitted.model.has_covariate and data.covariate is not None else None
    figure, (axes,) = style.canvas(f"{paper.name} probability plot", style.about(fit), height=5.4)
    if levels is None:
        x, share = positions(data)
        across = _frame(axes, paper, np.r_[x, data.ends], share, "Time or value")
        _points(axes, x - (paper.origin or 0.0), paper.law.quantile(share), "data")
        _curves(axes, subject, paper, across, None, None)
    elif len(levels) <= MOST_LEVELS or not subject.leading:
        groups = [(level, *positions(_by_level(data, level))) for level in levels[:MOST_LEVELS]]
        across = _frame(
            axes, paper, data.ends, np.concatenate([group[2] for group in groups]), "Time or value"
        )
        for (level, x, share), colour, marker in zip(groups, style.COLOURS, style.MARKERS, strict=False):
            _points(axes, x, paper.law.quantile(share), f"covariate {level:g}", colour, marker)
            _curves(axes, subject, paper, across, level, colour)
    else:
        found = [positions(_residuals(fitted, root["root"])) for root in subject.leading]
        every = [np.concatenate(column) for column in zip(*found, strict=True)]
        across = _frame(axes, paper, every[0], every[1], "Residual, \u2212ln(1 \u2212 F(value | covariate))")
        axes.plot(across, np.log(across), color=style.INK, linewidth=1, label="a perfect fit")
        for root, (x, share), colour, marker in zip(
            subject.leading, found, style.COLOURS, style.MARKERS, strict=False
        ):
            _points(axes, x, paper.law.quantile(share), style.root_label(root), colour, marker)
    style.legend(figure, axes, 4)
    return figure


def pp(subject: FitSubject) -> Figure:
    fitted = _fitted(subject)
    if not subject.leading:
        raise InputError(f"Fit {subject.number} has no chosen root to compare with the data.")
    figure, (axes,) = style.canvas("P-P plot", style.about(subject.record), height=5.6)
    reach = 0.0
    for root, colour, marker in zip(subject.leading, style.COLOURS, style.MARKERS, strict=False):
        residual, share = positions(_residuals(fitted, root["root"]))
        _points(axes, share, -np.expm1(-residual), style.root_label(root), colour, marker)
        reach = max(reach, *share, *-np.expm1(-residual), 0.0)
    ends = (0, min(1.0, 1.15 * reach) or 1.0)
    axes.plot(ends, ends, color=style.GREY, linewidth=1, zorder=1)
    axes.set(
        xlim=ends,
        ylim=ends,
        aspect="equal",
        xlabel="Cumulative probability in the data",
        ylabel="Fitted cumulative probability",
    )
    style.legend(figure, axes, 4)
    return figure


def _histogram(axes: Axes, data: Observations, floor: float) -> tuple[Floats, float]:
    """Of the data's own estimate, so censored units count where they should."""
    lower, upper, mass = masses(data)
    lower = np.maximum(lower, floor)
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
    axes.stairs(height, edges, fill=True, color="#dcdcdc", label="data")
    return edges, float(height.max())


def _lines(subject: FitSubject) -> Figure:
    """With a covariate there is no one density, so the components are shown as lines through the data."""
    data = subject.fitted.data
    assert data.covariate is not None
    figure, (axes,) = style.canvas("Data and the scale of each component", style.about(subject.record))
    for kind, marker, label in (("right", "^", "right-censored"), (None, "o", "data")):
        rows = data.kinds["right"] == (kind == "right")
        if rows.any():
            _points(axes, data.covariate[rows], data.midpoints[rows], label, style.GREY, marker)
    t = np.exp(np.linspace(*style.padded(np.log(data.covariate)), 50))
    for position, root in enumerate(subject.leading):
        p = root["params"]
        scales = (
            [p["k"] * t ** -p["m"]]
            if "k" in p
            else [p["v0"] * (t / p["t0"]) ** -m for name, m in p.items() if name[0] == "m"]
        )
        axes.plot(
            t,
            np.transpose(scales),
            **style.nth(position),
            label=[style.root_label(root)] * len(scales),
            zorder=4,
        )
    axes.set(xscale="log", yscale="log", xlabel="Covariate", ylabel="Time or value")
    style.log_ticks(axes.xaxis, *axes.get_xlim())
    style.log_ticks(axes.yaxis, *axes.get_ylim())
    style.legend(figure, axes)
    return figure


def density(subject: FitSubject) -> Figure:
    fitted = _fitted(subject)
    if fitted.model.has_covariate:
        return _lines(subject)
    figure, (axes,) = style.canvas("Density", style.about(subject.record))
    floor = -np.inf if fitted.model.needs.above is None else fitted.model.needs.above
    edges, tallest = _histogram(axes, fitted.data, floor)
    low, high = style.padded(np.r_[edges, fitted.data.ends], 0.1)
    grid = np.linspace(max(low, floor), high, 801)
    x, peak = (grid[1:] + grid[:-1]) / 2, 0.0
    for position, root in enumerate(subject.leading):
        params = fitted.params[root["root"]]
        height = np.diff(fitted.model.cdf(params[None], grid)[0]) / np.diff(grid)
        axes.plot(x, height, **style.nth(position), label=style.root_label(root), zorder=3)
        peak = max(peak, float(np.nanmax(height)))
        if root["chosen"] and fitted.model.has_memberships:
            parts = fitted.model.memberships(params, Observations.of(x)) * height[:, None]
            for part in parts.T if parts.shape[1] > 1 else ():
                axes.plot(x, part, ":", color=style.COLOURS[0], linewidth=1.2, label="its components")
    top = max(tallest, min(peak, 2.5 * tallest) or peak) * 1.08 or 1.0  # a spike may leave the frame
    axes.set(xlim=(grid[0], grid[-1]), ylim=(0, top), xlabel="Time or value", ylabel="Density")
    style.legend(figure, axes, 4)
    return figure

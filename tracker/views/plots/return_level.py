"""Return levels against their periods, on the axis that makes Gumbel's law straight."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracker.api import predictions
from tracker.api.questions import Question
from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.inference.bounding.bounds import Request
from tracker.inference.fitted import spread_here
from tracker.inference.positions import positions
from tracker.models.catalog import of_excesses
from tracker.views.plots import style
from tracker.views.plots.paper import points
from tracker.views.plots.subjects import FitSubject

PERIODS = np.array([1.1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 1e4, 1e5, 1e6])


def _place(share: Floats) -> Floats:
    return -np.log(-np.log(share))


def _band(axes: Axes, subject: FitSubject, periods: Floats) -> Floats:
    """Draw it, and return the upper bounds. Wald's are far too low at long periods, so these are the profile's."""
    question = Question(return_periods=periods.tolist())
    try:
        rows = predictions.answer(
            subject.stored, question, Request("profile"), None, None, spread_here, rivals=False
        )
    except InputError:  # the fit has no estimate
        return np.empty(0)
    lower, upper = np.array([(row["lower"], row["upper"]) for row in rows], dtype=float).T
    look: style.Look = {
        "color": style.COLOURS[0],
        "alpha": 0.14,
        "linewidth": 0,
        "label": "95% profile-likelihood bounds",
    }
    open_above = np.where([row["missing"].get("upper") == "none" for row in rows], 1e300, upper)
    axes.fill_between(_place(1 - 1 / periods), lower, open_above.clip(max=1e3 * np.abs(lower).max()), **look)
    return upper[np.isfinite(upper)]


def return_level(subject: FitSubject) -> Figure:
    fitted = subject.with_cdf
    if fitted.model.factors:
        raise InputError(
            "Return levels are drawn for a model without covariates. `tracker predict --at` gives them."
        )
    figure, (axes,) = style.canvas("Return levels", style.about(subject.record))
    values, shares = positions(fitted.data, subject.cdf({}))
    periods = PERIODS[: max(7, 1 + np.searchsorted(PERIODS, 5 * fitted.data.units))]
    across = np.linspace(min(-1.2, _place(shares).min(initial=0) - 0.1), _place(1 - 1 / periods)[-1], 300)
    points(axes, _place(shares), values, subject.data_label)
    share, shown = np.exp(-np.exp(-across)), [fitted.data.ends]
    for position, root in enumerate(subject.leading):
        levels = fitted.working.curves.quantile(fitted.points([root["root"]]), share)[0]
        axes.plot(across, levels, **style.nth(position), label=style.root_label(root), zorder=4)
        shown.append(levels[np.isfinite(levels)])
    for position, (label, edge) in enumerate(subject.edges):
        axes.plot(
            across,
            edge.model.curves.quantile(edge.params[None], share)[0],
            **style.edge_look(position),
            label=label,
        )
    low, high = style.padded(np.concatenate(shown))
    highest = min(_band(axes, subject, periods).max(initial=high), low + 2 * (high - low))
    axes.set_xticks(_place(1 - 1 / periods), [f"{period:g}" for period in periods])
    axes.set(xlim=(across[0], across[-1]), ylim=(low, highest), ylabel=subject.quantity)
    counted = "excesses" if of_excesses(fitted.model.name) else "blocks (years, for annual maxima)"
    axes.set_xlabel(f"Return period, in {counted}")
    style.grid(axes)
    style.legend(figure, axes)
    return figure

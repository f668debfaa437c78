"""The fitted distribution as lines, on whatever scale a plot has."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit, logit

from tracker.arrays import Floats
from tracker.inference.proportions import Z_95
from tracker.models import factors
from tracker.models.curves import Curves
from tracker.models.edge_kinds import EARLY
from tracker.models.factors import Condition
from tracker.roots.classify import Root
from tracker.views import words
from tracker.views.plots import style
from tracker.views.plots.subjects import FitSubject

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
    if subject.in_use and subject.leading:
        label = (
            f"in use: {style.plain(words.condition(subject.in_use), 80)}{', with its 95% Wald band' * band}"
        )
        axes.plot([], [], color=style.INK, label=label)
        roots(axes, subject, x, places, subject.in_use, {"color": style.INK}, band)


def reach_in_use(subject: FitSubject, most: float) -> Floats:
    """The lives at the condition of use, up to this share."""
    if not (subject.in_use and subject.leading):
        return np.empty(0)
    curves = subject.fitted.working.curves.given(factors.as_covariates(subject.in_use))
    return curves.quantile(subject.fitted.points([subject.leading[0]["root"]]), np.array([0.01, most]))[0]

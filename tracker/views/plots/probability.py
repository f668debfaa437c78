"""The fitted distribution function against the data's own: on probability paper, and in a P-P plot."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference.fitted import Fitted
from tracker.inference.positions import positions
from tracker.inference.testing import edf
from tracker.models import factors
from tracker.models.factors import Condition
from tracker.models.families.family import RESIDUAL_PAPER, Paper
from tracker.views import words
from tracker.views.plots import lines, style
from tracker.views.plots.lines import MOST_CONDITIONS
from tracker.views.plots.paper import name_survivors, points, rule, survivors
from tracker.views.plots.subjects import BatchSubject, FitSubject

MOST_GROUPS = 24


def _residuals(fitted: Fitted, root: int) -> Observations:
    """-log(1 - F) given each unit's covariates and window, which is a standard exponential if the model is right."""
    data = fitted.data
    lower, upper = (
        -np.log1p(-z.clip(0, 1 - 1e-15))
        for z in edf.residuals(fitted.working, fitted.points([root])[0], data)
    )
    return Observations.of(lower, np.where(data.kinds["right"], np.inf, upper), data.count)


def _on_paper(paper: Paper, across: Floats) -> lines.Places:
    return lambda share: (across, paper.law.quantile(share))


def _one_population(axes: Axes, subject: FitSubject, paper: Paper) -> None:
    data, origin = subject.fitted.data, subject.fitted.model.origin
    x, share = positions(data, subject.cdf({}))
    across = rule(axes, paper, origin, np.r_[x, data.ends], share, subject.quantity)
    points(axes, x - origin, paper.law.quantile(share), subject.data_label)
    survivors(axes, data, origin)
    name_survivors(axes, data.census["right"])
    lines.roots(axes, subject, across, _on_paper(paper, across - origin), {}, {}, band=True)
    lines.edges(axes, subject, across, _on_paper(paper, across - origin))


class _Series(NamedTuple):
    """A condition of one fit, or the fit of one group."""

    label: str
    subject: FitSubject
    at: Condition
    data: Observations


def _side_by_side(axes: Axes, every: Sequence[_Series], paper: Paper) -> dict[str, style.Look]:
    """Draw each one's points and line, and return the look of the lines by label."""
    first = every[0].subject
    origin = first.fitted.model.origin
    found = [positions(each.data, each.subject.cdf(each.at)) for each in every]
    shares = np.concatenate([share for _, share in found])
    in_use = lines.reach_in_use(first, min(0.5, shares.max(initial=0.1)))
    reach = np.concatenate([in_use, *(each.subject.fitted.data.ends for each in every)])
    across = rule(axes, paper, origin, reach, shares, first.quantity)
    places, looks = _on_paper(paper, across - origin), {}
    for place, ((name, subject, at, data), (x, share)) in enumerate(zip(every, found, strict=True)):
        colour, marker = style.series(place)
        label, look = style.plain(name, 80) + " (no failures)" * (not len(x)), style.series_line(place)
        points(axes, x - origin, paper.law.quantile(share), label, colour, marker)
        survivors(axes, data, origin, colour, place)
        lines.roots(axes, subject, across, places, at, look, band=not first.in_use and len(every) <= 6)
        if subject.leading:
            looks[label] = look
        elif not at:
            lines.edges(axes, subject, across, places, look)
    name_survivors(axes, sum(each.data.census["right"] for each in every))
    lines.in_use(axes, first, across, places)
    return looks


def _of_residuals(axes: Axes, subject: FitSubject) -> None:
    paper = RESIDUAL_PAPER
    found = [positions(_residuals(subject.fitted, root["root"])) for root in subject.leading]
    values, shares = (np.concatenate(column) for column in zip(*found, strict=True))
    across = rule(axes, paper, 0.0, values, shares, "Residual, \u2212ln(1 \u2212 F(value | covariate))")
    axes.plot(across, np.log(across), color=style.INK, linewidth=1, label="a perfect fit")
    for place, (root, (x, share)) in enumerate(zip(subject.leading, found, strict=True)):
        points(axes, x, paper.law.quantile(share), style.root_label(root), *style.series(place))


def shows_residuals(subject: FitSubject) -> bool:
    tested = factors.tested(subject.fitted.model.factors, subject.fitted.data)
    return len(tested) > MOST_CONDITIONS and bool(subject.leading)


def probability(subject: FitSubject) -> Figure:
    fitted = subject.with_cdf
    paper = fitted.model.curves.paper(positive_data=bool(fitted.data.ends[0] > 0))
    tested = factors.tested(fitted.model.factors, fitted.data)
    too_many = shows_residuals(subject)
    looks: dict[str, style.Look] = {}
    title = f"{(RESIDUAL_PAPER if too_many else paper).name} probability plot"
    figure, (axes,) = style.canvas(title, style.about(subject.record), height=5.4)
    if not fitted.model.factors:
        _one_population(axes, subject, paper)
    elif too_many:
        _of_residuals(axes, subject)
    else:
        every = [
            _Series(words.condition(at), subject, at, factors.observed_at(fitted.data, at))
            for at in tested[:MOST_CONDITIONS]
        ]
        looks = _side_by_side(axes, every, paper)
    style.legend(figure, axes, 2 if subject.in_use or fitted.data.truncated else 3 if tested else 4, looks)
    return figure


def of_groups(batch: BatchSubject) -> Figure:
    done = [each for each in batch.groups if each["state"] == "done"]
    if not done:
        raise InputError(
            f"Batch {batch.number} has no finished fits of groups. `tracker fit --group-by` makes them."
        )
    subjects = [FitSubject(batch.db, each["fit"], batch.model) for each in done[:MOST_GROUPS]]
    if (model := subjects[0].with_cdf.model).factors:
        raise InputError("Each group is a regression with lines of its own, so plot their fits one by one.")
    every = [_Series(str(each.record["group"]), each, {}, each.fitted.data) for each in subjects]
    paper = model.curves.paper(positive_data=all(each.data.ends[0] > 0 for each in every))
    some = f", the first {MOST_GROUPS} of {len(done)}" * (len(done) > MOST_GROUPS)
    bands = ", with 95% Wald bands" * (len(every) <= 6)
    figure, (axes,) = style.canvas(f"{paper.name} probability plot{some}{bands}", batch.title, height=5.4)
    style.legend(figure, axes, 4, _side_by_side(axes, every, paper))
    return figure


def pp(subject: FitSubject) -> Figure:
    fitted = subject.with_cdf
    if not subject.leading:
        raise InputError(f"Fit {subject.number} has no chosen root to compare with the data.")
    figure, (axes,) = style.canvas("P-P plot", style.about(subject.record), height=5.6)
    reach = 0.0
    for root, colour, marker in zip(subject.leading, style.COLOURS, style.MARKERS, strict=False):
        residual, share = positions(_residuals(fitted, root["root"]))
        points(axes, share, -np.expm1(-residual), style.root_label(root), colour, marker)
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

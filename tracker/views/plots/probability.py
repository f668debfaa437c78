"""The fitted distribution function against the data's own: on probability paper, and in a P-P plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import expit, logit

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference import edf
from tracker.inference.fitted import Fitted
from tracker.inference.positions import positions
from tracker.inference.proportions import Z_95
from tracker.models import factors
from tracker.models.edge_kinds import EARLY
from tracker.models.factors import Condition
from tracker.models.families.family import RESIDUAL_PAPER, Paper
from tracker.views import words
from tracker.views.plots import style
from tracker.views.plots.paper import points, rule
from tracker.views.plots.subjects import FitSubject

MOST_CONDITIONS = 12  # for each to get its own line


def _residuals(fitted: Fitted, root: int) -> Observations:
    """-log(1 - F) given each unit's covariates and window, which is a standard exponential if the model is right."""
    data = fitted.data
    lower, upper = (
        -np.log1p(-z.clip(0, 1 - 1e-15))
        for z in edf.residuals(fitted.working, fitted.points([root])[0], data)
    )
    return Observations.of(lower, np.where(data.kinds["right"], np.inf, upper), data.count)


def _curves(
    axes: Axes, subject: FitSubject, paper: Paper, x: Floats, at: Condition, series: style.Look, band: bool
) -> None:
    """Each leading root's line; with `band`, the chosen one's confidence band too."""
    fitted = subject.fitted
    curves, across = fitted.working.curves.given(factors.as_covariates(at)), x - fitted.model.origin
    for position, root in enumerate(subject.leading):
        found = fitted.root(root["root"])
        share = curves.cdf(found.params[None], x)[0].clip(1e-300, 1 - 1e-15)
        look = style.nth(position) | series
        if series and position:  # dashes may tell conditions apart, so a rival's line is also thin
            look |= {"linestyle": style.nth(position)["linestyle"], "linewidth": 0.7}
        axes.plot(
            across,
            paper.law.quantile(share),
            **look,
            label=None if series else style.root_label(root),
            zorder=4,
        )
        if (
            band
            and root["chosen"]
            and found.covariance is not None
            and not fitted.model.geometry.irregularity(fitted.params[root["root"]])
        ):
            slopes = curves.cdf_gradient(found.params[None], x)[0] / (share * (1 - share))[:, None]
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
                label=None if series else "its 95% pointwise Wald band",
            )


def _one_population(axes: Axes, subject: FitSubject, paper: Paper) -> None:
    data, origin = subject.fitted.data, subject.fitted.model.origin
    x, share = positions(data, subject.cdf({}))
    across = rule(axes, paper, origin, np.r_[x, data.ends], share, "Time or value")
    points(axes, x - origin, paper.law.quantile(share), subject.data_label)
    _curves(axes, subject, paper, across, {}, {}, band=True)
    for position, (label, edge) in enumerate(subject.edges):
        share = edge.model.curves.cdf(edge.params[None], across)[0].clip(1e-300, 1 - 1e-15)
        seen = across >= (data.ends[data.ends > origin][0] if edge.kind == EARLY else -np.inf)
        look = style.edge_look(position)
        axes.plot(across[seen] - origin, paper.law.quantile(share)[seen], **look, label=label, zorder=5)


def _by_condition(
    axes: Axes, subject: FitSubject, paper: Paper, tested: list[Condition]
) -> dict[str, style.Look]:
    """Draw each condition's points and line, and return the look of the lines by label."""
    fitted, use = subject.fitted, subject.in_use
    found = [positions(factors.observed_at(fitted.data, each), subject.cdf(each)) for each in tested]
    reach, shares = fitted.data.ends, np.concatenate([share for _, share in found])
    if use and subject.leading:
        curves = fitted.working.curves.given(factors.as_covariates(use))
        ends = np.array([0.01, min(0.5, shares.max(initial=0.1))])
        reach = np.r_[reach, curves.quantile(fitted.points([subject.leading[0]["root"]]), ends)[0]]
    across = rule(axes, paper, 0.0, reach, shares, "Time or value")
    lines = {}
    for place, (condition, (x, share)) in enumerate(zip(tested, found, strict=True)):
        colour, marker = style.series(place)
        label = style.plain(words.condition(condition), 80) + " (no failures)" * (not len(x))
        points(axes, x, paper.law.quantile(share), label, colour, marker)
        lines[label] = look = style.series_line(place)
        _curves(axes, subject, paper, across, condition, look, band=not use and len(tested) <= 6)
    if use and subject.leading:
        axes.plot(
            [],
            [],
            color=style.INK,
            label=f"in use: {style.plain(words.condition(use), 80)}, with its 95% Wald band",
        )
        _curves(axes, subject, paper, across, use, {"color": style.INK}, band=True)
    return lines if subject.leading else {}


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
    lines: dict[str, style.Look] = {}
    title = f"{(RESIDUAL_PAPER if too_many else paper).name} probability plot"
    figure, (axes,) = style.canvas(title, style.about(subject.record), height=5.4)
    if not fitted.model.factors:
        _one_population(axes, subject, paper)
    elif too_many:
        _of_residuals(axes, subject)
    else:
        lines = _by_condition(axes, subject, paper, tested[:MOST_CONDITIONS])
    style.legend(figure, axes, 2 if subject.in_use or fitted.data.truncated else 3 if tested else 4, lines)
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

"""Plots that hold a fit against its data: the probability plot, the P-P plot and life against stress."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.documents import words
from tracker.documents.plots import lines, style
from tracker.documents.plots.lines import MOST_CONDITIONS, name_survivors, points, rule, survivors
from tracker.documents.plots.subjects import BatchSubject, FitSubject
from tracker.errors import InputError, pick
from tracker.inference import edf
from tracker.inference.edf import positions
from tracker.inference.fitted import Fitted
from tracker.models import catalog, factors
from tracker.models.curves import Curves
from tracker.models.distribution import RESIDUAL_PAPER, Paper
from tracker.models.factors import RELATIONS, Condition, Factor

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
    name_survivors(axes, data.per_unit.census["right"])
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
        label, look = style.plain(name, 80) + ("" if len(x) else " (no failures)"), style.series_line(place)
        points(axes, x - origin, paper.law.quantile(share), label, colour, marker)
        survivors(axes, data, origin, colour, place)
        lines.roots(axes, subject, across, places, at, look, band=not first.in_use and len(every) <= 6)
        if subject.leading:
            looks[label] = look
        elif not at:
            lines.edges(axes, subject, across, places, look)
    name_survivors(axes, sum(each.data.per_unit.census["right"] for each in every))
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
    """Whether a regression has too many conditions for a line each, so that its residuals are drawn."""
    tested = factors.tested(subject.fitted.model.factors, subject.fitted.data)
    return len(tested) > MOST_CONDITIONS and bool(subject.leading)


def probability(subject: FitSubject) -> Figure:
    """Draw the data and the leading roots on the model's own probability paper."""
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


@np.errstate(all="ignore")
def of_data(data: Observations, about: str, quantity: str | None) -> Figure:
    """Draw data with no model, on Weibull paper if they are positive and else on normal paper."""
    is_positive = bool(data.ends[0] >= 0 and data.upper.min() > 0)
    paper, (x, share) = (
        catalog.family("weibull" if is_positive else "normal").paper(is_positive),
        positions(data),
    )
    if not len(x):
        raise InputError("No unit has failed, so there is nothing to plot.")
    figure, (axes,) = style.canvas(f"{paper.name} probability plot", about)
    rule(axes, paper, 0.0, np.r_[x, data.ends], share, style.plain(quantity or "Value"))
    label = "data, with all conditions together" if data.covariates else "data"
    points(
        axes,
        x,
        paper.law.quantile(share),
        f"{label}, among the units that could be seen" if data.truncated else label,
    )
    survivors(axes, data, 0.0)
    name_survivors(axes, data.per_unit.census["right"])
    style.legend(figure, axes, 2)
    return figure


def of_groups(batch: BatchSubject) -> Figure:
    """Draw the fits of a batch's groups on one probability paper."""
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
    some = f", the first {MOST_GROUPS} of {len(done)}" if len(done) > MOST_GROUPS else ""
    bands = ", with 95% Wald bands" if len(every) <= 6 else ""
    figure, (axes,) = style.canvas(f"{paper.name} probability plot{some}{bands}", batch.title, height=5.4)
    style.legend(figure, axes, 4, _side_by_side(axes, every, paper))
    return figure


def pp(subject: FitSubject) -> Figure:
    """Draw fitted against observed probability."""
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


MOST_LINES = 6  # of the other covariates' values
LIVES = {"B1": 0.01, "B10": 0.1, "median": 0.5, "B90": 0.9}
FEW_FAILED = 0.2  # of the units, below which a median is far beyond the data
SCALE = np.array([1 - np.exp(-1)])  # the share that has failed at a Weibull's scale


def _across(subject: FitSubject) -> Factor:
    """The covariate that was asked for, or else the first that is a number."""
    by_column = {factor.column: factor for factor in subject.fitted.model.factors}
    if not by_column:
        raise InputError(f"Fit {subject.number} has no covariate, so life has no stress to be set against.")
    if subject.vary:
        return by_column[pick("covariate", subject.vary[0], by_column)]
    return min(by_column.values(), key=lambda factor: factor.grouping)


def _places(factor: Factor, values: Floats) -> Floats:
    return np.array([factor.levels.index(each) for each in values]) if factor.grouping else values


def _lay_axis(axes: Axes, factor: Factor, values: Floats) -> Floats:
    """Rule the covariate's axis around these values, and return those at which to draw the model."""
    axes.set_xlabel(style.plain(f"{factor.column} ({factor.relation})"))
    if factor.grouping:
        axes.set_xticks(
            range(len(factor.levels)), [style.plain(factors.written(each), 20) for each in factor.levels]
        )
        axes.set_xlim(-0.5, len(factor.levels) - 0.5)
        return np.array(factor.levels, dtype=values.dtype)
    relation = RELATIONS[factor.relation]
    straight = relation.transform(values)
    low, high = style.padded(straight)
    if relation.above is not None and not relation.inverse(np.array(low)) > relation.above:
        low = straight.min()
    grid = np.sort(relation.inverse(np.linspace(low, high, 50)))
    quiet = np.errstate(all="ignore")  # Matplotlib tries values beyond the axis whenever it draws
    axes.set_xscale("function", functions=(quiet(relation.transform), quiet(relation.inverse)))
    axes.set_xlim(grid[0], grid[-1])
    if grid[0] > 0 and grid[-1] > 8 * grid[0] and relation.above == 0:
        style.log_ticks(axes.xaxis, grid[0], grid[-1])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(8))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_locator(NullLocator())
    return grid


def _data(axes: Axes, factor: Factor, data: Observations, colour: str, logged: bool) -> None:
    x, y = _places(factor, data.covariates[factor.column]), data.midpoints
    sorts = {
        "failures": ("o", ~data.kinds["right"] & ~data.kinds["left"]),
        "still running": ("^", data.kinds["right"]),
    }
    for label, (marker, rows) in {**sorts, "failed before": ("v", data.kinds["left"])}.items():
        if (rows := rows & ((y > 0) | (not logged))).any():
            points(axes, x[rows], y[rows], "", colour, marker)
            axes.plot([], [], marker, color=style.GREY, markerfacecolor="none", markersize=4, label=label)


def _along(subject: FitSubject, factor: Factor, grid: Floats, others: Condition) -> Curves:
    return subject.fitted.working.curves.given({**factors.as_covariates(others), factor.column: grid})


def _line(axes: Axes, factor: Factor, grid: Floats, lives: Floats, label: str, look: style.Look) -> None:
    if factor.grouping:  # nothing lies between groups
        x = _places(factor, grid)[:, None] + np.array([-0.25, 0.25, np.nan])
        axes.plot(x.ravel(), np.repeat(lives, 3), label=label, zorder=4, **look)
    else:
        axes.plot(grid, lives, label=label, zorder=4, **look)


def _components(axes: Axes, subject: FitSubject, factor: Factor, grid: Floats, others: Condition) -> None:
    """Draw each component's median. The groups of a power law are drawn at their scales, as Hirose and Komori do."""
    share, name = (
        (np.array([0.5]), "each component's median")
        if subject.fitted.model.base
        else (SCALE, "each group's scale")
    )
    for place, root in enumerate(subject.leading):
        for scale in _along(subject, factor, grid, others).component_quantiles(
            subject.fitted.points([root["root"]]), share
        ):
            _line(
                axes,
                factor,
                grid,
                scale[0],
                f"{style.root_label(root)}: {name}",
                style.nth(place),
            )


def _lives(
    axes: Axes, subject: FitSubject, factor: Factor, grid: Floats, others: Condition, colour: str
) -> None:
    """Three of the first leading root's B-lives or, beside other covariates, the middle one alone."""
    data = subject.fitted.data
    names = list(LIVES)[:-1] if data.failures < FEW_FAILED * data.units else list(LIVES)[1:]
    point, curves = subject.fitted.points([subject.leading[0]["root"]]), _along(subject, factor, grid, others)
    for name, dashes in [(names[1], "-")] if others else zip(names, (":", "-", "--"), strict=True):
        label = f"{name} at {style.plain(words.condition(others), 80)}" if others else name
        lives = curves.quantile(point, np.array([LIVES[name]]))[0]
        _line(axes, factor, grid, lives, label, {"color": colour, "linestyle": dashes})


def life_stress(subject: FitSubject) -> Figure:
    """Draw life against one covariate, on the axes that make the model's relation a straight line."""
    fitted, factor, use = subject.with_cdf, _across(subject), subject.in_use
    data, logged = fitted.data, fitted.model.needs.above == 0
    figure, (axes,) = style.canvas("Life against stress", style.about(subject.record), height=5.2)
    values = data.covariates[factor.column]
    grid = _lay_axis(
        axes, factor, np.r_[values, factors.as_covariates(use)[factor.column]] if use else values
    )
    rest = [each for each in fitted.model.factors if each is not factor]
    tested = factors.tested(rest, data) or [{}]
    lines = tested if len(tested) <= MOST_LINES else [tested[len(tested) // 2]]
    if lines is not tested:
        _data(axes, factor, data, style.GREY, logged)
    for place, others in enumerate(lines):
        colour, _ = style.series(place)
        if lines is tested:
            _data(axes, factor, factors.observed_at(data, others), colour if others else style.GREY, logged)
        if fitted.model.components > 1 and len(lines) == 1:
            _components(axes, subject, factor, grid, others)
        elif subject.leading:
            _lives(axes, subject, factor, grid, others, colour)
    if use:
        at = _places(factor, factors.as_covariates(use)[factor.column])[0]
        axes.axvline(at, color=style.INK, linewidth=0.8, label="in use")
        if (
            subject.leading
            and (others := {each.column: use[each.column] for each in rest})
            and others not in lines
        ):
            _lives(axes, subject, factor, grid, others, style.INK)
    axes.set_ylabel(subject.quantity)
    if logged:
        axes.set_yscale("log")
        style.log_ticks(axes.yaxis, *axes.get_ylim())
    style.grid(axes)
    style.legend(figure, axes)
    return figure

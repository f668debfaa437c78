"""Life against one covariate, on the axes that make the model's relation a straight line."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError, pick
from tracker.models import factors
from tracker.models.curves import Curves
from tracker.models.factors import Condition, Factor
from tracker.models.relations import RELATIONS
from tracker.views import words
from tracker.views.plots import style
from tracker.views.plots.paper import points
from tracker.views.plots.subjects import FitSubject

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


def _components(axes: Axes, subject: FitSubject, factor: Factor, grid: Floats) -> None:
    for place, root in enumerate(subject.leading):
        for scale in _along(subject, factor, grid, {}).component_quantiles(
            subject.fitted.points([root["root"]]), SCALE
        ):
            _line(
                axes,
                factor,
                grid,
                scale[0],
                f"{style.root_label(root)}: each group's scale",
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
        if fitted.model.components > 1:
            _components(axes, subject, factor, grid)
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

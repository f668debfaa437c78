"""Whether a model's parameters can be told apart, and whether one model is a special case of another.

Both are asked of the distributions themselves, so they need no list of models and hold for a user's families too. A
model is traced by its cumulative hazards, of each recorded cause, at many ages and conditions. Its parameters can be
told apart if each changes that trace in a way that no others can. It contains another model if it can match its trace.
"""

from typing import Literal, NamedTuple

import numpy as np

from tracker import limits
from tracker.arrays import Floats
from tracker.data.observations import Covariates, Observations, sortable
from tracker.errors import InputError
from tracker.models import edges
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.models.vocabulary import FEWER, LIMIT, NEVER, SHARE

# Each leaf is traced at its quantiles of these shares.
SHARES = np.array([0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98])
MOST_CONDITIONS = limits.TERMS + 1  # for each covariate, which is enough to take in every group
LARGEST = 30.0  # size of a log hazard that is traced
STEP = 1e-3  # in scales
REDUNDANT = 1e-8  # the effect of the weakest joint change of the parameters, against that of each alone
MATCHED = 1e-5  # a difference of log hazards that is as good as none
TRIED_POINTS = 4  # at which a model is tried for redundancy
TRIED_STARTS = 8  # from which one model is fitted to the trace of another


class _Grid(NamedTuple):
    """Ages, each with a condition."""

    ages: Floats
    covariates: Covariates


def _grid(model: Model, point: Floats, data: Observations) -> _Grid:
    """Lay ages across each leaf of a model at one point, at the data's conditions."""
    rows = {0}
    for column in data.covariates.values():
        _, first = np.unique(sortable(column), return_index=True)
        rows.update(
            first[np.linspace(0, len(first) - 1, min(len(first), MOST_CONDITIONS)).astype(int)].tolist()
        )
    if data.covariates:
        rows.update(np.linspace(0, len(data) - 1, MOST_CONDITIONS).astype(int).tolist())
    at = data.rows(np.repeat(sorted(rows), len(SHARES))).covariates
    marks = model.curves.given(at).landmarks(point[None], np.tile(SHARES, len(rows)))
    return _Grid(
        np.concatenate(marks, axis=None), {name: np.tile(each, len(marks)) for name, each in at.items()}
    )


def _trace(model: Model, params: Floats, grid: _Grid) -> Floats:
    """Return the logs of the cumulative hazards, with a row for each point."""
    curves = model.curves.given(grid.covariates)
    each = [curves.of_causes([cause]) for cause in range(len(model.causes))] or [curves]
    return np.hstack([own.log_hazard(params, grid.ages) for own in each]).clip(-LARGEST, LARGEST)


def _redundant_direction(model: Model, point: Floats, data: Observations) -> Floats | None:
    """Return a joint change of the coordinates that leaves the trace at this point as it is, if there is one."""
    surface = Surface(model, data)
    at, grid = surface.at_params(point[None]), _grid(model, point, data)
    steps = STEP * np.diag(at.scale[0])
    far_down, down, up, far_up = (
        _trace(model, surface.coordinates.params(at.theta + times * steps), grid) for times in (-2, -1, 1, 2)
    )
    effects = np.nan_to_num(8 * (up - down) - (far_up - far_down))
    effects /= np.linalg.norm(effects, axis=1, keepdims=True).clip(STEP / 10)  # rounding is no effect
    directions, sizes, _ = np.linalg.svd(effects, full_matrices=False)
    return directions[:, -1] if sizes[-1] < REDUNDANT else None


@np.errstate(all="ignore")
def require_identified(model: Model, data: Observations) -> None:
    """Refuse a model in which different parameters give the same distribution at every condition in the data."""
    solved, found = model.solved, []
    for point in solved.starts.random(data, TRIED_POINTS, np.random.default_rng(0)):
        found.append(_redundant_direction(solved, point, data))
        if found[-1] is None:
            return
    kept = Surface(solved, data).coordinates.kept
    names = [model.parameters.names[column] for column in kept[np.abs(np.array(found)).max(axis=0) > 0.05]]
    raise InputError(
        f"This model cannot be identified: other values of {' and '.join(names)} give the same distribution. "
        "Tie or regress fewer parameters, hold one with --fix, or fit fewer components."
    )


def _matching(large: Model, trace: Floats, grid: _Grid, start: Floats, data: Observations) -> Floats | None:
    """Return a point at which a model has this trace, if a least-squares fit from the start finds one."""
    from scipy.optimize import least_squares  # slow to import

    surface = Surface(large, data)
    first = surface.at_params(start[None])

    def point(steps: Floats) -> Floats:
        return surface.coordinates.params(first.theta + steps * first.scale)

    def misfit(steps: Floats) -> Floats:
        return np.nan_to_num(_trace(large, point(steps), grid)[0] - trace, nan=2 * LARGEST)

    found = least_squares(
        misfit, np.zeros(first.theta.size), max_nfev=150, xtol=1e-12, ftol=1e-10, gtol=1e-14
    )
    return point(found.x)[0] if np.abs(found.fun).max() < MATCHED else None


def _is_an_edge(small: Model, large: Model, data: Observations) -> bool:
    """Whether a chain of declared edges leads from the large model to the small one."""
    steps = (each for each in edges.simpler(large, data) if each.kind in (FEWER, SHARE, NEVER, LIMIT))
    return any(
        small.same_as(less) or _is_an_edge(small, less, data)
        for less in (edges.make(each, large) for each in steps)
    )


@np.errstate(all="ignore")
def nesting(
    small: Model, near: Floats, large: Model, known: Floats, data: Observations
) -> Literal["interior", "boundary"] | None:
    """Say where the `small` model lies in the `large` one, or return None if it is not found there.

    It is in the interior if the large model's parameters can be told apart there, as the chi-squared law needs. It is
    tried at a random point `near` one of its own, and the `known` points of the large model serve as starts. Both are
    in the models' working forms.
    """
    if _is_an_edge(small, large, data):
        return "boundary"
    rng, surface = np.random.default_rng(0), Surface(small.solved, data)
    at = surface.at_params(near[None])
    point = surface.coordinates.params(at.theta + rng.uniform(-0.2, 0.2, at.theta.shape) * at.scale)
    grid, solved = _grid(small.solved, point[0], data), large.solved
    starts = np.concatenate([known, solved.starts.random(data, TRIED_STARTS, rng)])
    trace = _trace(small.solved, point, grid)[0]
    matches = (_matching(solved, trace, grid, start, data) for start in starts)
    if (match := next((each for each in matches if each is not None), None)) is None:
        return None
    has_run_off = solved.geometry.runaway(match[None], data)[0] != 0
    is_regular = not has_run_off and _redundant_direction(solved, match, data) is None
    return "interior" if is_regular and small.components == large.components else "boundary"

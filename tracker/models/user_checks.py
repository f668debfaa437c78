"""The checks of a user's own likelihood, which is a subclass of `tracker.Model`.

Derivatives that the user gives must be those of `loglik`, and `loglik` must read the data as we store them.
"""

from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models.model import Model
from tracker.models.parameters import Parameters
from tracker.models.user import STEP, OwnLikelihood, UserModel, gradient_and_hessian


def _free_directions(parameters: Parameters) -> dict[str, Floats]:
    """The direction in which each free parameter moves. A weight moves at the cost of the last one."""
    axes = np.eye(len(parameters))
    found = {column: axes[column] for column in np.flatnonzero(~parameters.held).tolist()}
    for weights in parameters.weights:
        *others, last = list(weights.free) or [None]
        found.pop(last, None)
        found |= {column: axes[column] - axes[last] for column in others}
    return {parameters.names[column]: direction for column, direction in found.items()}


def _require_true_derivatives_at(own: OwnLikelihood, params: Floats, data: Observations) -> None:
    value, directions = own.value(params, data), _free_directions(own.parameters)
    if not (directions and np.isfinite(value)):
        return
    names, basis = list(directions), np.array(list(directions.values()))
    scale = np.where(basis != 0, own.scale(params, value, data), np.inf).min(axis=1)
    steps, origin = basis * scale[:, None], np.zeros(len(names))

    def moved(shift: Floats) -> float:
        return own.value(params + shift @ steps, data)

    def by_differences(width: float) -> tuple[Floats, Floats]:
        return gradient_and_hessian(moved, origin, value, origin + width, np.arange(len(names)))

    # Two widths show how far differences can be trusted. They part where `loglik` is noisy or has a kink.
    (gradient, hessian), (wide_gradient, wide_hessian) = by_differences(5.0), by_differences(20.0)
    doubt = 10 * np.abs(hessian - wide_hessian) + 1e-7 * max(abs(value), 1.0)
    sizes = np.sqrt(np.abs(np.diag(hessian)))
    slope_doubt = 10 * np.abs(gradient - wide_gradient) + 20 * STEP * np.diag(doubt)
    given_gradient, given_hessian = own.slopes(params, value, data)
    allowed = slope_doubt + 1e-3 * sizes + 1e-5 * np.abs(gradient)
    wrong_slopes = np.abs(steps @ given_gradient - gradient) > allowed
    allowed = doubt + 0.01 * (np.outer(sizes, sizes) + np.abs(hessian))
    wrong_bends = np.abs(steps @ given_hessian @ steps.T - hessian) > allowed
    if wrong_slopes.any():
        i = int(wrong_slopes.argmax())
        method, by, given, found = "gradient", names[i], basis[i] @ given_gradient, gradient[i] / scale[i]
    elif wrong_bends.any() and own.user.hessian(params.copy(), data) is not None:
        i, j = np.argwhere(wrong_bends)[0]
        method, by = "hessian", f"{names[i]} and {names[j]}"
        given, found = basis[i] @ given_hessian @ basis[j], hessian[i, j] / (scale[i] * scale[j])
    else:
        return
    at = ", ".join(f"{name}={each:.5g}" for name, each in zip(own.parameters.names, params, strict=True))
    raise InputError(
        f"The {method} of {own.name} does not match its loglik. At {at}, it gives {given:.5g} as the derivative by "
        f"{by}, and differences of loglik give {found:.5g}. Mend the method, or remove it so that differences are used."
    )


@np.errstate(all="ignore")
def require_true_derivatives(
    model: Model, data: Observations, points: Sequence[Floats] | None = None
) -> None:
    """Refuse a user's likelihood whose own gradient or Hessian is not that of its `loglik`.

    Roots are verified by those derivatives, so a slip in them would certify a wrong point. They are compared with
    differences at these points, or else at a few random starts.
    """
    own = model.likelihood
    if not isinstance(own, OwnLikelihood) or type(own.user).gradient is UserModel.gradient:
        return
    try:
        for params in model.starts.random(data, 3, np.random.default_rng(0)) if points is None else points:
            _require_true_derivatives_at(own, params, data)
    except InputError:
        raise
    except Exception:  # the user's code may refuse points that its own search never visits
        return


ROWS_ARE_SORTED = (
    "Caution: your loglik depends on the order of the rows, and it is given them sorted by value, with equal ones "
    "merged. If it needs their order in your data, this fit is wrong: give that order as the covariate."
)
TIES_ARE_MERGED = (
    "Caution: your loglik ignores data.count, and equal rows are merged into one with a count. So this fit leaves "
    "out some of your data: weight each row by its count."
)


@np.errstate(all="ignore")
def misread_data(model: Model, data: Observations, params: Floats) -> list[str]:
    """Warn if, at this point, a user's likelihood depends on the order of the rows or ignores their counts."""
    if not isinstance(model.likelihood, OwnLikelihood):
        return []
    usual, rows = model.likelihood.loglik(params[None], data)[0], np.arange(len(data))

    def changes_with(other: Observations) -> bool:
        try:
            return not np.isclose(
                model.likelihood.loglik(params[None], other)[0], usual, rtol=1e-8, atol=1e-4
            )
        except Exception:  # it may insist on sorted rows
            return True

    orders = rows[::-1], np.random.default_rng(0).permutation(rows)
    faults = {
        ROWS_ARE_SORTED: any(changes_with(data.rows(order)) for order in orders),
        TIES_ARE_MERGED: data.units > len(data)
        and not changes_with(data.rows(rows, np.ones_like(data.count))),
    }
    return [caution for caution, holds in faults.items() if holds and np.isfinite(usual)]

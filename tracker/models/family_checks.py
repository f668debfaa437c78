"""The checks that a user's family, or one of SciPy's, must pass before it is fitted.

Its density must match its tails, both at trial parameters and at the size of the data, and its parameters must each
make a difference to the distribution.
"""

from functools import lru_cache

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models import jets
from tracker.models.distribution import Family, Leaf, Place, Span
from tracker.models.model import Model
from tracker.models.numerical import NumericalFamily

# Where the intervals lie. They keep clear of the median, at which a density often has a kink.
_SHARES = np.array([0.01, 0.05, 0.13, 0.24, 0.37, 0.61, 0.76, 0.88, 0.95, 0.99])
MISMATCH = 1e-3  # the relative difference that is allowed between the two chances of an interval


def _point(family: Family, params: Floats) -> str:
    return ", ".join(
        f"{each.stem}={value:.4g}" for each, value in zip(family.parameters, params, strict=True)
    )


def _integrated(family: Family, params: Floats, low: float, high: float, nodes: int) -> float:
    """The integral of the density between two values, by the midpoint rule on the axis of the family's paper."""
    ends = np.log([low, high]) if family.logged else np.array([low, high])
    step = (ends[1] - ends[0]) / nodes
    middles = ends[0] + step * (np.arange(nodes) + 0.5)
    x = np.exp(middles) if family.logged else middles
    density = np.exp(family.log_failure(jets.constants(params[None]), Span.at(x)).value[0])
    return float((density * (x if family.logged else 1.0)).sum() * step)


@np.errstate(all="ignore")
def _require_consistent(family: Family, params: Floats) -> None:
    """Hold the density and both tails against each other, on short intervals across the distribution at one point."""
    point, at = jets.constants(params[None]), _point(family, params)
    reach = 0.02 * np.minimum(_SHARES, 1 - _SHARES)
    median, *ends = family.quantile(point, np.r_[0.5, _SHARES - reach, _SHARES + reach])[0]
    farthest = 1e10 * max(abs(median), 1.0) if np.isfinite(median) else 1e12
    for low, high in np.reshape(ends, (2, -1)).T:
        if not (1e-300 < abs(low) < farthest and 1e-9 * abs(high) < high - low < farthest):
            continue  # the tail is so long, or the interval so narrow, that a sound formula may lose its digits
        x = np.array([low, high])
        survival = np.exp(family.log_survival(point, x).value[0])
        fall = survival[0] - survival[1]
        # More nodes are needed only where the density jumps.
        integrals = (_integrated(family, params, low, high, nodes) for nodes in (8, 4000))
        if not any(abs((integral := each) - fall) < MISMATCH * fall for each in integrals):
            raise InputError(
                f"The density of {family.name} does not match its survival function. With {at}, from {low:.5g} to "
                f"{high:.5g} the density integrates to {integral:.4g}, but the survival function falls by {fall:.4g}."
            )
        if not np.allclose(np.exp(family.log_failure(point, Span(None, x)).value[0]), 1 - survival, MISMATCH):
            raise InputError(f"The logcdf of {family.name} does not match its logsf, with {at}.")


def _begins_at_one(family: Family, params: Floats) -> bool:
    """Whether the survival function comes close to 1 on the left, and does not pass 1 where it has a density."""
    point = jets.constants(params[None])
    least, median = family.quantile(point, np.array([1e-4, 0.5]))[0]
    if least == (0 if family.logged else -np.inf):
        return False
    steps = np.array([0.01, 0.1, 1.0, 3.0])
    earlier = least * (least / median) ** steps if family.logged else least - (median - least) * steps
    has_density = np.isfinite(family.log_failure(point, Span.at(earlier)).value[0])
    return not (family.log_survival(point, earlier).value[0][has_density] > MISMATCH).any()


@np.errstate(all="ignore")
def require_sound(family: Family) -> None:
    """Raise an `InputError` unless a family's density and tails describe one distribution, at many parameters."""
    if isinstance(family, NumericalFamily):
        points = family.trial_points[:8]
    else:
        places = Place(np.array([-6.0, 1.0, 8.0]), np.array([0.3, 1.2, 0.1]))
        points = np.column_stack(family.placed(places, np.array([0.05, -0.4, 0.4])))
    medians = family.quantile(jets.constants(points), np.array([0.5]))
    for params in points[~np.isnan(medians[:, 0])]:  # NaN says that the parameters are not allowed
        if not _begins_at_one(family, params):
            raise InputError(
                f"The survival function of {family.name} does not begin at 1, with {_point(family, params)}. Its logsf "
                "must be the log of the chance of exceeding x, and its `support` must hold all its values."
            )
        _require_consistent(family, params)
    together = family.log_failure(jets.constants(points), Span.at(medians)).value
    for row, params in enumerate(points):
        alone = family.log_failure(jets.constants(params[None]), Span.at(medians[row])).value
        if not np.allclose(together[row], alone, equal_nan=True):
            raise InputError(f"{family.name} must treat each element of its arrays by itself, and does not.")


def _require_no_floor(model: Model, leaf: Leaf, point: Floats, x: Floats) -> None:
    """Refuse a density that is far above what the tails allow at these values, where it bears on the likelihood.

    That is the mark of a guard such as log(density + 1e-10), under which an outlier costs almost nothing.
    """
    assert model.distribution is not None
    family, params = leaf.family, point[None, leaf.columns]
    own, reach = jets.constants(params), family.place(params).sigma / 100 * (x if family.logged else 1.0)
    density = family.log_failure(own, Span.at(x)).value[0]
    chance = family.log_failure(own, Span(x - reach, x + reach)).value[0]
    matters = density > model.distribution.log_failure(jets.constants(point[None]), Span.at(x)).value[0] - 10
    # Where the survival function has levelled off, the chance of an interval is lost in its rounding.
    survival = family.log_survival(own, x).value[0]
    matters &= ~(density + np.log(reach) < survival - 25)
    if (lost := matters & np.isfinite(density) & ~(survival <= 1e-9)).any():  # as for a law on a circle
        raise InputError(
            f"With {_point(family, params[0])}, {family.name} has a density at {x[lost][0]:.5g}, but its survival "
            "function there is not between 0 and 1. Where a family has no values, its logpdf must be minus infinity."
        )
    if (wrong := matters & (density + np.log(2 * reach) > chance + 1.5 + 1e-6 * np.abs(density))).any():
        raise InputError(
            f"The density of {family.name} does not match its survival function. With {_point(family, params[0])}, "
            f"it is far too high at {x[wrong][0]:.5g}. Remove any floor from logpdf and logsf, and write them in logs."
        )


@np.errstate(all="ignore")
def require_failing(model: Model, points: Floats) -> None:
    """Refuse a family that, at one of these points, levels off before its upper quartile.

    Its scales come from its quartiles, so a search would find no root there, and would mistake one for an edge.
    """
    model, points = model.at_centre(points)
    for leaf in model.distribution.leaves if model.distribution else ():
        for params in () if leaf.family.is_ours else points[:, leaf.columns]:
            ages = np.array([1e-60 if leaf.family.logged else -1e60, 1e60, 1e120])
            near, far, farther = np.exp(leaf.family.log_survival(jets.constants(params[None]), ages).value[0])
            # A law that is level throughout has only been spread without limit, on its way to an edge.
            if 0.25 <= farther < 1 and far - farther < 1e-12 and near - far > 1e-6:
                raise InputError(
                    f"With {_point(leaf.family, params)}, {farther:.0%} of the units of {leaf.family.name} never fail, "
                    "and a family must have an upper quartile. Give the law of those that fail, and fit "
                    "limited(FAMILY)."
                )


@np.errstate(all="ignore")
def require_sound_at(model: Model, points: Floats, data: Observations) -> None:
    """Repeat the check at some points of a model, and at the extremes of its data, where alone a fault may show."""
    model, points = model.at_centre(points)
    require_failing(model, points)
    ends = data.beyond(model.origin).ends
    for leaf in model.distribution.leaves if model.distribution else ():
        inside = ends[ends > 0] if leaf.family.logged else ends
        for point in () if leaf.family.is_ours else points:
            _require_consistent(leaf.family, point[leaf.columns])
            # Beside a pole, the density is rightly far above its mean over an interval.
            if inside.size and not np.any(leaf.family.has_a_moving_pole(point[None, leaf.columns])):
                _require_no_floor(model, leaf, point, inside[[0, -1]])


@lru_cache(64)
@np.errstate(all="ignore")
def _is_redundant(family: NumericalFamily, free: tuple[bool, ...]) -> bool:
    """Whether some change of the free parameters leaves the distribution as it is, wherever that is tried."""
    points, found = family.trial_points[1:6], []
    x = family.inverse(points, np.linspace(0.03, 0.97, 5 * len(free)))
    slopes = family.log_survival(jets.variables(points, np.array(free)), x).first
    for effects in np.stack(np.broadcast_arrays(*slopes.values()), axis=2):
        sizes = np.linalg.norm(effects, axis=0)
        # A parameter that has no effect here may have one at another size of data, so such a point says nothing.
        if np.isfinite(sizes).all() and (sizes > 1e-6).all():
            found.append(np.linalg.svd(effects / sizes, compute_uv=False)[-1] < 1e-8)
    return bool(found) and all(found)


def require_identifiable(model: Model) -> None:
    """Refuse a family that is not ours if no data could tell its free parameters apart."""
    model = model.base or model
    for leaf in model.distribution.leaves if model.distribution else ():
        free = tuple((~model.parameters.held[leaf.columns]).tolist())
        if isinstance(leaf.family, NumericalFamily) and sum(free) > 1 and _is_redundant(leaf.family, free):
            raise InputError(
                f"Different parameters of {leaf.family.name} give the same distribution, so no data can tell them "
                "apart. Hold one with --fix, or write the family with fewer."
            )

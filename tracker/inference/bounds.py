"""Confidence bounds on a quantile or a reliability: Wald, profile likelihood, or bootstrap."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.inference import bootstrap
from tracker.inference.fitted import Fitted, Spread, spread_here
from tracker.inference.profile_bound import profile_bound
from tracker.inference.targets import Quantile, Reliability, Target, slope
from tracker.roots.classify import Root

METHODS = ("wald", "profile", "bootstrap")
SIDES = ("both", "lower", "upper")
NEARLY_ALL = 1 - 1e-6

# From a target, a maximum, the target's value there and a normal deviate, to a bound on the target's scale.
Method = Callable[[Target, Root, float, float], float]


class Bounds(NamedTuple):
    estimate: float  # infinite for the life of a share that never fails
    lower: float | None  # None where it was not asked for, or does not exist
    upper: float | None
    no_maximum: int | None = None  # resamples left out


def _error(target: Target, root: Root, centre: float) -> float:
    """The target's standard error, by the delta method."""
    assert root.covariance is not None
    gradient = slope(target, root.params, centre)
    return float(np.sqrt(gradient @ root.covariance @ gradient))


def _wald(target: Target, root: Root, centre: float, z: float) -> float:
    return centre + z * _error(target, root, centre)


def _profile(fitted: Fitted, target: Target, root: Root, centre: float, z: float) -> float:
    return profile_bound(fitted, target, root, centre, _error(target, root, centre), z)


def _percentile(values: Floats, centre: float, z: float) -> float:
    """Efron's bias-corrected percentile. An endless estimate shows no bias."""
    below = ((values < centre).sum() + 0.5) / (len(values) + 1) if np.isfinite(centre) else 0.5
    return float(np.quantile(values, ndtr(2 * ndtri(below) + z), method="inverted_cdf"))


def _age_at(target: Quantile, root: Root, part: float) -> float:
    """The age by which this part has failed, of the units that ever do."""
    point = root.params[None]
    return float(target.curves.quantile(point, target.curves.cdf(point, np.array([1e150]))[0] * part)[0, 0])


def _failed_by(age: float, target: Quantile, root: Root, method: Method, z: float) -> float:
    """A bound on the share that fails by this age: the upper one, if z is positive."""
    reliability = Reliability(target.curves, age)
    return 1 - reliability.natural(method(reliability, root, float(reliability.at(root.params[None])[0]), -z))


def _may_never_come(target: Target, root: Root, z: float) -> bool:
    """Whether the share that can fail at all may, by its own Wald bound, be too small to have this quantile."""
    if not isinstance(target, Quantile) or not target.curves.levels_off(root.params):
        return False
    return _failed_by(_age_at(target, root, NEARLY_ALL), target, root, _wald, -z) <= target.share


def _earliest(target: Quantile, root: Root, method: Method, z: float) -> float:
    """For a life that the estimate never reaches: the first age by which that share may yet have failed."""
    from scipy.optimize import brentq  # slow to import

    def excess(age: float) -> float:
        return _failed_by(age, target, root, method, z) - target.share

    first, last = _age_at(target, root, 1e-3), _age_at(target, root, NEARLY_ALL)
    ages = [first, _age_at(target, root, 0.5), *(first + (last - first) * 10.0 ** np.arange(4))]
    early = None
    for age in ages:
        if (over := excess(age)) > 0:
            return np.nan if early is None else brentq(excess, early, age, xtol=1e-7 * (age - early))
        early = age if over <= 0 else early
    return np.inf


@np.errstate(all="ignore")
def cut_short(fitted: Fitted, number: int) -> bool:
    """Whether the data end before the failures do, with no count of the units that are still to fail."""
    data, point = fitted.data, fitted.points([number])
    curves = fitted.working.curves.given(data.covariates)
    if data.truncated_at is None and not curves.levels_off(point[0]):
        return False
    last = np.where(np.isfinite(data.window[1]), data.window[1], data.ends[-1])
    return bool((curves.cdf(point, last) / curves.cdf(point, np.full(len(data), 1e150))).max() < 0.999)


def _at_resamples(targets: Sequence[Target], _: object, params: Floats, *__: object) -> Floats:
    return np.column_stack([target.at(params) for target in targets])


@np.errstate(all="ignore")
def bounds(
    fitted: Fitted,
    number: int,
    targets: Sequence[Target],
    method: str,
    level: float,
    side: str,
    resamples: int = 0,
    seed: np.random.SeedSequence | None = None,
    spread: Spread = spread_here,
) -> list[Bounds]:
    root = fitted.root(number)
    if root.kind != "maximum":
        raise InputError(f"Root {number} is no maximum ({root.kind}), so it is no estimate to predict from.")
    if method != "bootstrap" and (why := fitted.model.geometry.irregularity(fitted.params[number])):
        raise InputError(f"At root {number} {why}, and {method} bounds rest on it. Use --method bootstrap.")
    z, drawn = float(ndtri((1 + level) / 2 if side == "both" else level)), None
    if method == "bootstrap" and seed:
        if (least := round(1 / ndtr(-z)) - 1) > resamples:
            raise InputError(
                f"Bounds at this level need at least {least:,} resamples, and better ten times that."
            )
        drawn = bootstrap.replicates(fitted, number, partial(_at_resamples, targets), resamples, seed, spread)

    analytic: Method = _wald if method == "wald" else partial(_profile, fitted)

    def bound(column: int, centre: float, sign: int) -> float | None:
        target = targets[column]
        never = isinstance(target, Quantile) and centre == np.inf and sign < 0
        if side == ("upper", "lower")[sign > 0] or not (np.isfinite(centre) or never):
            return None  # not asked for, or a time outside the support
        if drawn is not None:
            natural = target.natural(_percentile(drawn[:, column], centre, sign * z))
        elif never:
            assert isinstance(target, Quantile)
            natural = _earliest(target, root, analytic, z)
        elif method == "wald" and sign > 0 and _may_never_come(target, root, z):
            return None
        else:
            natural = target.natural(analytic(target, root, centre, sign * z))
        return natural if np.isfinite(natural) else None

    centres = [float(target.at(root.params[None])[0]) for target in targets]
    lost = None if drawn is None else resamples - len(drawn)
    return [
        Bounds(targets[i].natural(c), bound(i, c, -1), bound(i, c, 1), lost) for i, c in enumerate(centres)
    ]

"""Confidence bounds on a quantile or a reliability: Wald, profile likelihood, or bootstrap."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.inference import bootstrap
from tracker.inference.fitted import Fitted, Spread, spread_here
from tracker.inference.targets import Quantile, Reliability, Target, slope
from tracker.models.surface import Surface
from tracker.roots.classify import Root

METHODS = ("wald", "profile", "bootstrap")
SIDES = ("both", "lower", "upper")
FARTHEST = 60  # standard errors; a profile that has not fallen by then is taken not to


class Bounds(NamedTuple):
    estimate: float  # infinite for the life of a share that never fails
    lower: float | None  # None where it was not asked for, or does not exist
    upper: float | None
    no_maximum: int | None = None  # resamples left out


def _wald(target: Target, root: Root, centre: float, z: float) -> float:
    assert root.covariance is not None
    gradient = slope(target, root.params, centre)
    return centre + z * float(np.sqrt(gradient @ root.covariance @ gradient))


def _may_never_come(target: Target, root: Root, z: float) -> bool:
    """Whether the share that can fail at all may, by its own Wald bound, be too small to have this quantile."""
    point = root.params[None]
    if (
        not isinstance(target, Quantile)
        or np.isfinite(target.curves.quantile(point, np.array([1 - 1e-9]))).all()
    ):
        return False
    ever = target.curves.cdf(point, np.array([1e150]))[0]
    at_last = Reliability(target.curves, float(target.curves.quantile(point, ever * (1 - 1e-6))[0, 0]))
    return 1 - at_last.natural(_wald(at_last, root, float(at_last.at(point)[0]), z)) <= target.share


def _profile(fitted: Fitted, target: Target, root: Root, centre: float, z: float) -> float:
    """The target's extreme over the region within z^2 / 2 of this maximum, in coordinates that whiten it."""
    from scipy.optimize import minimize  # slow to import

    surface = Surface(fitted.working, fitted.data)
    top = surface.at_params(root.params[None])
    whiten = top.scale[0][:, None] * np.linalg.cholesky(np.linalg.inv(-top.hessian[0]))
    unit = _wald(target, root, centre, 1.0) - centre
    if not unit > 0:
        return np.nan

    @lru_cache(1)
    def evaluate(place: tuple[float, ...]) -> tuple[Floats, Floats]:
        """The fall in likelihood that is left and the target's mismatch, with their gradients."""
        point = surface.at(top.theta + whiten @ place[1:])
        jacobian = surface.coordinates.jacobian(point.theta, point.params)[0] @ whiten
        gap, by_params, by_value = target.mismatch(point.params[0], centre + unit * place[0])
        left = point.loglik[0] - root.loglik + z * z / 2
        gradients = np.array(
            [[0.0, *(point.raw_gradient[0] @ whiten)], [by_value * unit, *(by_params @ jacobian)]]
        )
        usable = np.isfinite(left + gap + gradients.sum())
        return (
            (np.array([left, gap]), gradients)
            if usable
            else (np.array([-1e6, 0.0]), np.zeros_like(gradients))
        )

    def extreme(start: Floats) -> float:
        constraints = [
            {
                "type": kind,
                "fun": lambda x, i=i: evaluate(tuple(x))[0][i],
                "jac": lambda x, i=i: evaluate(tuple(x))[1][i],
            }
            for i, kind in enumerate(("ineq", "eq"))
        ]
        outward = np.sign(z) * np.eye(len(start))[0]
        limits = [(-FARTHEST, FARTHEST)] * len(start)
        found = minimize(
            lambda x: (-outward @ x, -outward),
            start,
            (),
            "SLSQP",
            True,
            bounds=limits,
            constraints=constraints,
            tol=1e-9,
        )
        if np.abs(evaluate(tuple(found.x))[0]).max() < 1e-4:
            return float(found.x[0] * np.sign(z))
        return np.inf if abs(found.x[0]) > FARTHEST - 1e-6 else np.nan

    heading = (
        slope(target, root.params, centre)
        @ surface.coordinates.jacobian(top.theta, top.params)[0]
        @ whiten
        / unit
    )
    starts = [np.r_[1.0, heading] * z * share for share in (0.9, 0.3)]
    for other in map(fitted.root, fitted.contenders):  # the region may reach out to a rival
        if 0 < root.loglik - other.loglik < z * z / 2:
            offset = np.linalg.solve(whiten, (surface.coordinates.theta(other.params[None]) - top.theta)[0])
            starts.append(np.r_[(target.at(other.params[None])[0] - centre) / unit, offset])
    reached = [each for each in map(extreme, starts) if each > 0]
    return centre + np.sign(z) * unit * max(reached, default=np.nan)


def _percentile(values: Floats, centre: float, z: float) -> float:
    """Efron's bias-corrected percentile."""
    below = ((values < centre).sum() + 0.5) / (len(values) + 1)
    return float(np.quantile(values, ndtr(2 * ndtri(below) + z), method="inverted_cdf"))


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

    def bound(column: int, centre: float, sign: int) -> float | None:
        target = targets[column]
        if side == ("upper", "lower")[sign > 0]:
            return None
        if not np.isfinite(centre):  # a time outside the support, or a share that never fails
            return None
        if drawn is not None:
            value = _percentile(drawn[:, column], centre, sign * z)
        elif method == "wald":
            endless = sign > 0 and _may_never_come(target, root, z)
            value = np.inf if endless else _wald(target, root, centre, sign * z)
        else:
            value = _profile(fitted, target, root, centre, sign * z)
        natural = target.natural(value)
        return natural if np.isfinite(natural) else None

    centres = [float(target.at(root.params[None])[0]) for target in targets]
    lost = None if drawn is None else resamples - len(drawn)
    return [
        Bounds(targets[i].natural(c), bound(i, c, -1), bound(i, c, 1), lost) for i, c in enumerate(centres)
    ]

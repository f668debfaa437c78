"""Forecasts of the number of failures in a fleet, with prediction intervals.

The confidence bounds on the expected count, taken at many levels, make a distribution for it. About each value
of that distribution, the count scatters as a binomial with the fleet's variance. The prediction interval is cut
from the mixture of those binomials.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainc, expit, logit, ndtr

from tracker.arrays import Floats
from tracker.data.observations import Covariates, Observations
from tracker.inference import bounds, targets
from tracker.inference.bounds import Answer, BoundRequest, Wald
from tracker.inference.fitted import Fitted, Optimum
from tracker.inference.targets import FAR_LOGIT, Target
from tracker.models.lifetimes import Scope
from tracker.models.model import Model
from tracker.roots.rounds import Spread

AGES = 100  # with more distinct ages than this, bounds take neighbouring ages together
RATIO = 0.1  # ages that are taken together differ by less than this, in logs
MULTIPLES = (0.3, 0.65, 1.0, 1.4, 2.0)  # of the critical value, at which the expected count is bounded
LEAST_Z = 1.6  # the least such critical value, so that an interval of a low level still sees the tails
_Z = np.linspace(-5, 5, 401)  # the nodes and weights for averaging over a standard normal
_WEIGHTS = np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()


@dataclass(frozen=True)
class Fleet:
    """The units that are still running or are yet to be shipped, with a row for each group that is alike."""

    age: Floats  # now; negative for units that are yet to be shipped
    count: Floats
    new: Floats  # 1 for units that are yet to be shipped, and so have survived nothing; else 0
    at: Covariates
    floor: float  # the age before which no unit fails

    @classmethod
    def of(cls, data: Observations, floor: float | None) -> Self:
        """Return the fleet of the data's survivors, for a model whose lives must exceed `floor`.

        A unit with several rows has the age and the covariates of its last.
        """
        units = data.per_unit
        running = units.rows(units.kinds["right"])
        count, least = running.count.astype(float), -np.inf if floor is None else floor
        return cls(running.lower, count, 0 * count, running.covariates, least)

    def with_shipments(self, when: Floats, count: Floats, at: Covariates) -> Self:
        """Return the fleet with `count` new units at the condition `at`, which enter service `when` from now."""
        columns = {
            name: np.r_[column, at[name].repeat(len(when))] for name, column in self.at.items() if name in at
        }
        age, new = np.r_[self.age, -when], np.r_[self.new, np.ones(len(when))]
        return replace(self, age=age, count=np.r_[self.count, count], new=new, at=columns)

    def coarse(self) -> Self:
        """Return nearly the same fleet in fewer rows, by merging ages that are close in both difference and ratio."""
        old = self.new == 0
        if self.at or old.sum() <= AGES:
            return self
        ages = self.age[old]
        cells = np.floor([AGES * ages / np.ptp(ages), np.log(np.abs(ages) + 1e-3 * np.ptp(ages)) / RATIO])
        cell = np.unique(cells, axis=1, return_inverse=True)[1].ravel()
        count = np.bincount(cell, self.count[old])
        age = np.bincount(cell, self.count[old] * ages) / count
        return replace(
            self,
            age=np.r_[age, self.age[~old]],
            count=np.r_[count, self.count[~old]],
            new=np.r_[0 * age, self.new[~old]],
        )

    def in_service(self, by: float) -> Floats:
        """Return each row's count, or 0 if its units cannot have failed by this time from now."""
        return self.count * (self.age + by > np.where(self.new > 0, max(self.floor, 0.0), self.floor))

    def chances(self, model: Model, params: Floats, start: float, end: float) -> Floats:
        """Return, by point and row, the chance that a unit fails between these times from now."""
        curves = model.curves.given(self.at)

        def spent(ahead: float) -> Floats:
            # A new unit begins at the age of 0, even where the law gives lower values a chance.
            is_unshipped = (self.new > 0) & (self.age + ahead <= 0)
            hazard = np.exp(curves.log_hazard(params, np.where(is_unshipped, 0.0, self.age + ahead)))
            return np.where(is_unshipped & np.isnan(hazard), 0.0, hazard)

        now, last = spent(0.0), spent(end)
        first = spent(start) if start else now
        # A unit that the model cannot have alive fails at once.
        alive = np.where(np.isinf(first), float(not start), np.exp(now - first))
        return alive * np.where(np.isinf(last), 1.0, -np.expm1(np.minimum(first - last, 0.0)))


@dataclass(frozen=True)
class ExpectedFailures(Target):
    """The number of a fleet's units that is expected to fail between two times, as the logit of a share."""

    fleet: Fleet
    start: float
    end: float

    @property
    def units(self) -> float:
        return float(self.fleet.in_service(self.end).sum())

    def value(self, model: Model, params: Floats) -> Floats:
        expected = self.fleet.chances(model, params, self.start, self.end) @ self.fleet.count
        return logit((expected / self.units).clip(0, 1))

    def natural(self, value: float) -> float:
        return float(self.units * expit(value))

    def stand_in(self, model: Model, params: Floats, data: Observations) -> Target:
        at = {name: column[-1:] for name, column in self.fleet.at.items()}
        return targets.reliability(model, params, float(data.ends[-1]), Scope(at))


def _expected_failures(fleet: Fleet, start: float, end: float) -> ExpectedFailures:
    return ExpectedFailures(
        fleet, start, end, width=1.0, ends=(-FAR_LOGIT - np.log(fleet.count.sum()), FAR_LOGIT)
    )


class Count(NamedTuple):
    """The expected number of failures in one span of time, with its prediction interval."""

    expected: float  # NaN where the data give no estimate
    lower: int | None  # None where it was not asked for, or not found
    upper: int | None


def _least_count(means: Floats, trials: Floats, chance: float) -> int:
    """Return the least count that is not exceeded with this chance, in a mixture of binomials over `_Z`."""
    low, high = -1, int(np.ceil(trials.max()))
    while high - low > 1:
        middle = (low + high) // 2
        within = np.where(middle < trials, betainc(trials - middle, middle + 1, 1 - means / trials), 1.0)
        low, high = (low, middle) if within @ _WEIGHTS >= chance else (middle, high)
    return high


def _interval(
    target: ExpectedFailures, chances: Floats, z: Floats, values: Floats, request: BoundRequest
) -> dict[int, int]:
    """Return the limits of the prediction interval, by the sign of their side.

    `values` are the target's bounds at each z, and `chances` are its units' chances of failing at some likely
    point.
    """
    known, units = ~np.isnan(values), target.units
    means = units * expit(np.interp(_Z, z[known], np.maximum.accumulate(values[known].clip(*target.ends))))
    # Units whose chances differ have the variance of a smaller number of units with one chance.
    mean, squares = (chances**power @ target.fleet.count for power in (1, 2))
    alike = mean**2 / squares if squares > 0 else units
    trials = alike + (units - alike) * np.nan_to_num((means - mean) / (units - mean)).clip(0, 1)
    return {
        sign: min(
            _least_count(means, np.maximum(trials, means), 0.5 + sign * (0.5 - request.tail)), round(units)
        )
        for sign in request.signs
        if known[sign * z >= LEAST_Z].any()
    }


def _count(
    fleet: Fleet, target: ExpectedFailures, optimum: Optimum, z: Floats, values: Floats, request: BoundRequest
) -> Count:
    """Return the forecast for the whole `fleet`, from bounds on a target that may be of a coarser one.

    The bounds are shifted by as much as the two fleets differ at the optimum.
    """
    point, whole = optimum.params[None], _expected_failures(fleet, target.start, target.end)
    exact, rough = (each.value(optimum.model, point)[0] for each in (whole, target))
    moved = values + np.nan_to_num(exact - rough, posinf=0.0, neginf=0.0)
    chances = target.fleet.chances(optimum.model, point, target.start, target.end)[0]
    ends = {} if np.isnan(values).all() else _interval(target, chances, z, moved, request)
    return Count(whole.natural(exact), ends.get(-1), ends.get(1))


@np.errstate(all="ignore")
def counts(
    fitted: Fitted,
    root: int | None,
    fleet: Fleet,
    spans: Sequence[tuple[float, float]],
    request: BoundRequest,
    seed: np.random.SeedSequence,
    spread: Spread,
) -> tuple[list[Count], Answer]:
    """Forecast the fleet's failures in each span of time from now, at a root, or with None at the favoured edge.

    Returns a `Count` for each span, and an `Answer` that has the method and the notes.
    """
    wanted = [_expected_failures(fleet.coarse(), *span) for span in spans]
    both = BoundRequest(
        request.method, 1 - 2 * min(request.tail, ndtr(-LEAST_Z - 0.01)), "both", request.resamples
    )
    found, answer = bounds.on_scales(fitted, root, wanted, both, seed, spread, MULTIPLES)
    optimum = bounds.optimum_of(fitted, root)
    if answer.conditional or fitted.landscape is None or request.method == "wald":
        top = optimum
    else:
        top = fitted.landscape.top
    below, above = np.split(np.arange(2 * len(MULTIPLES)), 2)
    z = both.z * np.r_[-np.array(MULTIPLES[::-1]), 0, MULTIPLES]
    made = []
    for target, row in zip(wanted, found, strict=True):
        values = np.r_[row[below[::-1]], target.value(top.model, top.params[None]), row[above]]
        # A later period's count has a ceiling, since units may fail before it. No walk can pass that.
        if target.start and root is not None and (lost := np.isnan(values) & (z > 0)).any():
            wald = Wald(optimum, fitted.data)
            values[lost] = [wald.bound(target, each) for each in z[lost]]
        made.append(_count(fleet, target, optimum, z, values, request))
    if root is None and not bounds.at_corner(fitted):
        free = np.isnan(bounds.estimates(optimum, fitted.data, wanted, off_a_root=True))
        made = [
            each._replace(expected=np.nan) if gone else each for each, gone in zip(made, free, strict=True)
        ]
    return made, answer


@np.errstate(all="ignore")
def without_failures(
    fitted: Fitted, fleet: Fleet, spans: Sequence[tuple[float, float]], request: BoundRequest
) -> tuple[list[Count], Answer]:
    """Forecast as `counts` does, from the Weibayes bound at each level, for data with no failures.

    Such data allow that no unit ever fails, so there is no expected count and the lower limit is 0.
    """
    model, z = fitted.model, np.linspace(-2, 4, 13)
    points = np.array([bounds.weibayes_limits(model, fitted.data, float(ndtr(-each)))[0] for each in z])
    made = []
    for target in (_expected_failures(fleet.coarse(), *span) for span in spans):
        count = _count(fleet, target, Optimum(model, points[4], 0.0), z, target.value(model, points), request)
        made.append(Count(np.nan, 0 if -1 in request.signs else None, count.upper))
    return made, Answer(method="weibayes", notes=[bounds.WEIBAYES_NOTE])

"""The units that are still running or yet to be shipped, and how many of them are expected to fail."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit

from tracker.arrays import Floats
from tracker.data.observations import Covariates, Observations
from tracker.inference.bounding import targets
from tracker.inference.bounding.targets import FAR_LOGIT, Target
from tracker.models.lifetimes import Scope
from tracker.models.model import Model

AGES = 100  # distinct ones, beyond which bounds take neighbouring ages together
RATIO = 0.1  # in logs, of ages that are taken together


@dataclass(frozen=True)
class Fleet:
    age: Floats  # now; a unit that is yet to be shipped has one below 0
    count: Floats
    new: Floats  # whether each is yet to be shipped, and so has survived nothing
    at: Covariates
    floor: float  # the age before which no unit fails

    @classmethod
    def of(cls, data: Observations, floor: float | None) -> Self:
        running = data.rows(data.kinds["right"])
        count, least = running.count.astype(float), -np.inf if floor is None else floor
        return cls(running.lower, count, 0 * count, running.covariates, least)

    def with_shipments(self, when: Floats, count: Floats, at: Covariates) -> Self:
        """`when` is how long from now each goes into service."""
        columns = {
            name: np.r_[column, at[name].repeat(len(when))] for name, column in self.at.items() if name in at
        }
        age, new = np.r_[self.age, -when], np.r_[self.new, np.ones(len(when))]
        return replace(self, age=age, count=np.r_[self.count, count], new=new, at=columns)

    def coarse(self) -> Self:
        """Nearly the same fleet in fewer rows, each of ages that are close both in difference and in ratio."""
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
        """The counts, of the units that can have failed by this time."""
        return self.count * (self.age + by > np.where(self.new > 0, max(self.floor, 0.0), self.floor))

    def chances(self, model: Model, params: Floats, start: float, end: float) -> Floats:
        """With axes (point, row): that a unit fails between these times from now."""
        curves = model.curves.given(self.at)

        def spent(ahead: float) -> Floats:
            hazard = np.exp(curves.log_hazard(params, self.age + ahead))
            return np.where((self.new > 0) & (self.age + ahead <= 0), 0.0, hazard)

        now, last = spent(0.0), spent(end)
        first = spent(start) if start else now
        # A unit that the model cannot have alive fails at once.
        alive = np.where(np.isinf(first), float(not start), np.exp(now - first))
        return alive * np.where(np.isinf(last), 1.0, -np.expm1(np.minimum(first - last, 0.0)))


@dataclass(frozen=True)
class Failing(Target):
    """The number of the fleet that is expected to fail between two times."""

    fleet: Fleet
    start: float
    end: float

    @property
    def units(self) -> float:
        return float(self.fleet.in_service(self.end).sum())

    def value(self, model: Model, params: Floats) -> Floats:
        return logit(
            (self.fleet.chances(model, params, self.start, self.end) @ self.fleet.count / self.units).clip(
                0, 1
            )
        )

    def natural(self, value: float) -> float:
        return float(self.units * expit(value))

    def stand_in(self, model: Model, params: Floats, data: Observations) -> Target:
        at = {name: column[-1:] for name, column in self.fleet.at.items()}
        return targets.reliability(model, params, float(data.ends[-1]), Scope(at))


def failing(fleet: Fleet, start: float, end: float) -> Failing:
    return Failing(fleet, start, end, width=1.0, ends=(-FAR_LOGIT - np.log(fleet.count.sum()), FAR_LOGIT))

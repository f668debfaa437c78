"""The units that a question is about: at what condition, exposed to which causes, and how old already."""

from dataclasses import dataclass, field

import numpy as np

from tracker.arrays import Floats
from tracker.data.group import Covariates
from tracker.models.curves import Curves, Window
from tracker.models.families.family import Paper
from tracker.models.model import Model

STEP = 1e-6  # of an age, for the hazard there


@dataclass(frozen=True)
class Remaining(Curves):
    """The life that is left to a unit which has survived to an age."""

    whole: Curves
    age: float

    @property
    def plain(self) -> bool:
        return self.whole.plain

    def _hazard(self, params: Floats, x: Floats) -> Floats:
        spent = np.exp(self.whole.log_hazard(params, np.array([self.age])))
        return np.maximum(np.exp(self.whole.log_hazard(params, self.age + np.maximum(x, 0.0))) - spent, 0.0)

    def log_hazard(self, params: Floats, x: Floats) -> Floats:
        return np.log(self._hazard(params, x))

    def log_survival(self, params: Floats, x: Floats) -> Floats:
        then, later = (self.whole.log_survival(params, self.age + each) for each in (np.zeros(1), x))
        return np.minimum(later - then, 0.0)

    def cdf(self, params: Floats, x: Floats) -> Floats:
        return -np.expm1(-self._hazard(params, x))

    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        ages = (np.array([self.age]), self.age + np.maximum(x, 0.0))
        then, later = (self.whole.cdf_gradient(params, age) for age in ages)
        return (later - (1 - self.cdf(params, x))[..., None] * then) / (1 - self.whole.cdf(params, ages[0]))[
            ..., None
        ]

    def quantile(self, params: Floats, q: Floats) -> Floats:
        window = Window(np.full(q.shape, self.age), np.full(q.shape, np.inf))
        return self.whole.quantile_within(params, q, window) - self.age

    def landmarks(self, params: Floats, q: Floats) -> list[Floats]:
        """At an age beyond all of the whole life's, those of a constant hazard serve."""
        step = STEP * (abs(self.age) or 1.0)
        steady = -np.log1p(-q) * step / self._hazard(params, np.array([step]))
        return [*(each - self.age for each in self.whole.landmarks(params, q)), steady]

    def paper(self, positive_data: bool) -> Paper:
        return self.whole.paper(positive_data)

    def floor(self, params: Floats) -> float:
        return 0.0


@dataclass(frozen=True)
class Scope:
    at: Covariates = field(default_factory=dict)
    causes: tuple[int, ...] | None = None  # the places of those that act, if not all do
    age: float | None = None  # to which the units have survived; lives are then what remains

    def curves(self, model: Model) -> Curves:
        curves = model.curves.given(self.at)
        if self.causes is not None:
            curves = curves.of_causes(self.causes)
        return curves if self.age is None else Remaining(curves, self.age)

"""What to fit and how: checked before any work, and stored, so that the database alone can run it."""

import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from tracker import limits
from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError, pick
from tracker.inference.evidence import Problem
from tracker.models.catalog import make_model
from tracker.models.protocol import Model
from tracker.roots.choose import DEFAULT_RULE, RULES
from tracker.roots.search import SearchOptions
from tracker.roots.spurious import Thresholds
from tracker.solvers.catalog import make_solver
from tracker.store.batches import PlannedFit


def _number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a number, not {value!r}.")
    return number


def point(model: Model, given: Mapping[str, Any]) -> Floats:
    """Parameters from values by name. One weight may be left out, since they sum to 1."""
    values = {pick("parameter", name, model.names): _number(name, value) for name, value in given.items()}
    weights = [model.names[column] for column in model.columns("weight")]
    if len(open_weights := [name for name in weights if name not in values]) == 1:
        values[open_weights[0]] = 1 - sum(values.get(name, 0.0) for name in weights)
    if missing := [name for name in model.names if name not in values]:
        raise InputError(
            f"No value is given for {', '.join(missing)}. The parameters are {', '.join(model.names)}."
        )
    total = sum(values[name] for name in weights)
    if weights and (abs(total - 1) > 0.005 or min(values[name] for name in weights) <= 0):
        raise InputError(f"{', '.join(weights)} must be positive and sum to 1.")
    for name, domain in model.parameters.items():
        if domain == "positive" and values[name] <= 0:
            raise InputError(f"{name} must be positive, not {values[name]:g}.")
    return np.array([values[name] / (total if name in weights else 1) for name in model.names])


def checked_thresholds(given: Mapping[str, Any]) -> dict[str, float]:
    """Every threshold: those given, and the defaults for the rest."""
    known = [each.name for each in fields(Thresholds)]
    values = {
        pick("threshold", key.replace("-", "_"), known): _number(key, value) for key, value in given.items()
    }
    if negative := [name for name, value in values.items() if value < 0]:
        raise InputError(f"The threshold {negative[0]} cannot be negative.")
    return asdict(Thresholds(**values))


def checked_seed(seed: int | str | None) -> int:
    """The user's seed, or a drawn one that is short enough to type again."""
    if seed is None:
        return secrets.randbits(32)
    digits = isinstance(seed, str) and seed.isdecimal() and len(seed) < 100
    return limits.whole("The seed", int(seed) if digits else seed, 0, 2**128)


@dataclass(frozen=True)
class FitPlan:
    """Plain values only: they are stored as JSON."""

    model: str = "weibull"
    components: int = 1
    solvers: Sequence[str] = ("safeguarded",)
    starts: int | None = None
    start: Sequence[Mapping[str, Any]] = ()
    rule: str = DEFAULT_RULE
    thresholds: Mapping[str, Any] = field(default_factory=dict)

    def make_model(self) -> Model:
        return make_model(
            self.model, limits.whole("The number of components", self.components, 1, limits.COMPONENTS)
        )

    def checked(self) -> Self:
        """The same plan with every name spelled our way and every default filled in."""
        model = self.make_model()
        starts = (
            None
            if self.starts is None
            else limits.whole("The number of starts", self.starts, 0, limits.STARTS)
        )
        return replace(
            self,
            model=model.name,
            components=model.components,
            solvers=list(dict.fromkeys(make_solver(name).name for name in self.solvers)),
            starts=starts,
            start=[dict(zip(model.names, point(model, given).tolist(), strict=True)) for given in self.start],
            rule=pick("rule", self.rule, RULES),
            thresholds=checked_thresholds(self.thresholds),
        )

    def stored(self) -> PlannedFit:
        options = asdict(self)
        return PlannedFit(options.pop("model"), options.pop("components"), self.make_model().free, options)

    def problem(self, data: Observations, seed: int, position: int) -> Problem:
        model = self.make_model()
        options = SearchOptions(
            solvers=[make_solver(name) for name in self.solvers],
            starts=self.starts,
            user=[np.array([given[name] for name in model.names]) for given in self.start],
            thresholds=Thresholds(**self.thresholds),
        )
        return Problem(model, data, options, np.random.SeedSequence(seed, spawn_key=(position,)), self.rule)

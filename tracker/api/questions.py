"""What a prediction is asked for: checked, and turned into targets at each point that answers it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from tracker import limits
from tracker.api.arguments import by_column
from tracker.arrays import Floats
from tracker.batches.planned_bounds import between_0_and_1
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference import targets
from tracker.inference.targets import Target
from tracker.models import factors
from tracker.models.factors import Condition
from tracker.models.model import Model
from tracker.store.values import many

MOST_CONDITIONS = 12  # for each to get its acceleration factor; of more, the mildest and the harshest do


def in_use(model: Model, covariate: float | None, given: Any) -> Condition:
    """The checked condition at which to predict. `given` is the user's --at."""
    at: Mapping[str, object] = by_column("--at", "VALUE", given, [factor.column for factor in model.factors])
    if not model.factors and (at or covariate is not None):
        raise InputError(f"The {model.name} model has no covariate.")
    if model.needs.covariate and covariate is None and not at:
        raise InputError(f"The {model.name} model depends on its covariate: give --covariate VALUE.")
    if covariate is not None:
        if at or len(model.factors) > 1:
            raise InputError(
                "Give each covariate by its name, with --at COLUMN=VALUE, and leave out --covariate."
            )
        at = {model.factors[0].column: covariate}
    return factors.condition(model.factors, at)


class Asked(NamedTuple):
    """One row's target. One of the other three says what it is."""

    target: Target
    quantile: float | None = None
    time: float | None = None
    parameter: str | None = None


@dataclass(frozen=True)
class Question:
    shares: Sequence[float] = ()
    times: Sequence[float] = ()
    parameters: bool = False
    covariate: float | None = None
    at: Any = None

    @classmethod
    def checked(cls, quantiles: Any, times: Any, parameters: bool, covariate: float | None, at: Any) -> Self:
        at_times = [limits.real("A time", time) for time in many(times)]
        shares = [between_0_and_1("A quantile", share) for share in many(quantiles)]
        if parameters and (shares or at_times or at or covariate is not None):
            raise InputError(
                "--parameters bounds the parameters alone. Ask for lives and reliabilities apart."
            )
        return cls(
            shares or ([] if at_times or parameters else [0.01, 0.1]), at_times, parameters, covariate, at
        )

    def condition(self, model: Model) -> Condition:
        return {} if self.parameters else in_use(model, self.covariate, self.at)

    def asked(self, model: Model, point: Floats, data: Observations, use: Condition) -> list[Asked]:
        """The point is one of the model's working form."""
        if self.parameters:
            return [
                Asked(each, parameter=name) for name, each in targets.estimands(model, point, data).items()
            ]
        at = factors.as_covariates(use)
        if use:
            _require_within_reach(model.solved, point, use, [*self.shares, 0.5])
        lives = [Asked(targets.quantile(model.solved, point, data, p, at), quantile=p) for p in self.shares]
        return lives + [Asked(targets.reliability(model.solved, point, t, at), time=t) for t in self.times]


def _require_within_reach(model: Model, point: Floats, use: Condition, shares: Sequence[float]) -> None:
    """A life that overflows would be read as that of a share that never fails."""
    curves = model.curves.given(factors.as_covariates(use))
    lives = curves.quantile(point[None], np.array(shares))
    if not np.isfinite(lives).all() or (lives == curves.floor(point)).all():
        raise InputError(
            "This condition lies too far from those in the data: life there is beyond the range of numbers. "
            "Check its units."
        )


def accelerations(
    model: Model, point: Floats, data: Observations, use: Condition
) -> list[tuple[Condition, Target]]:
    """The factor of each condition in the data against that of use, mildest first."""
    if not (model.accelerates and use):
        return []
    tested, solved = factors.tested(model.factors, data), model.solved
    if len(tested) > MOST_CONDITIONS:
        lives = solved.curves.given(data.covariates).quantile(point[None], np.array([0.5]))[0]
        tested = factors.tested(model.factors, data.rows(np.array([lives.argmax(), lives.argmin()])))
    found: list[tuple[Condition, Target]] = [
        (each, targets.acceleration(solved, point, data, *map(factors.as_covariates, (use, each))))
        for each in tested
        if each != use
    ]
    return sorted(found, key=lambda pair: pair[1].value(solved, point[None])[0])

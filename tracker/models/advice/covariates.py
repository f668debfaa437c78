"""Advice for models in which life depends on covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from tracker.data.observations import Observations
from tracker.models import estimable
from tracker.models.advice.ending import Advice, Ending
from tracker.models.advice.obstacles import a_known_spread
from tracker.models.advice.remedies import of_a_drift, of_too_many, offer
from tracker.models.factors import Factor, written
from tracker.models.outcome import Outcome
from tracker.models.suggestion import Suggestion, if_known

if TYPE_CHECKING:
    from tracker.models.model import Model


AT_THAT_VALUE = "Life at that value still can, from its rows alone"


def _one_condition(column: str, value: float | str, slope: str) -> str:
    return f"Every failure has {column} = {written(value)}, so {slope} cannot be estimated."


def _no_line(model: "Model", data: Observations, ending: Ending) -> str:
    """Where the failures lie at enough conditions."""
    if ending.outcomes[Outcome.UNBOUNDED]:
        return (
            "The line passes through every failure, so the spread shrinks to zero. "
            f"An estimate needs more failures than coefficients{a_known_spread(model)}"
        )
    cause = "The covariates part the failures wholly from the survivors, or the inspections are too few."
    return of_a_drift(model, data, ending, cause)


@dataclass(frozen=True)
class ForAPowerLaw(Advice):
    groups: int

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        assert data.covariate is not None
        (factor,), fixed = model.factors, model.parameters.fixed
        value, *others = np.unique(data.covariate[~data.kinds["right"]]).tolist()
        ends = {data.covariate.min(), data.covariate.max()}
        if not others and value in ends and not fixed.keys() & {"m", "k"}:
            alone = Suggestion(
                "weibull", self.groups, {name: fixed[name] for name in fixed.keys() & {"shape"}}
            )
            alone = replace(alone, only={factor.column: [value]} if len(ends) > 1 else {})
            known = f" Or give a known slope: {if_known(['m'])}." * (self.groups == 1)
            return _one_condition(factor.column, value, "m") + offer(model, AT_THAT_VALUE, alone) + known
        return of_too_many(model, data, ending) if self.groups > 1 else _no_line(model, data, ending)


@dataclass(frozen=True)
class ForARegression(Advice):
    factors: Sequence[Factor]

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        asked = Suggestion(model.name, fix=model.parameters.fixed)
        for factor in self.factors:
            if (kept := estimable.informative(asked, factor, data)) is None:
                continue
            instead = estimable.narrowed(asked, self.factors, data)
            if factor.grouping:
                return f"A group of {factor.column} has no failures.{offer(model, 'Fit the others', instead)}"
            slope = next(
                name for name in (f"slope[{factor.column}]", factor.column) if name in model.parameters.names
            )
            return (
                f"{_one_condition(factor.column, kept[0], 'its slope')}{offer(model, AT_THAT_VALUE, instead)} "
                f"Or give a known slope: {if_known([slope])}."
            )
        return _no_line(model, data, ending)

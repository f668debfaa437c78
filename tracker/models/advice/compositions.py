"""Advice for mixtures, competing risks and limited populations."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models import formula
from tracker.models.advice.ending import Advice, Ending
from tracker.models.advice.obstacles import a_known_spread, free_spreads
from tracker.models.advice.remedies import of_a_drift, of_too_many, offer, offer_model
from tracker.models.likelihood import General
from tracker.models.outcome import Outcome
from tracker.models.parameter import Parameter
from tracker.models.structures.limited import SHARE
from tracker.models.suggestion import Suggestion, if_known

if TYPE_CHECKING:
    from tracker.models.model import Model


@dataclass(frozen=True)
class ForAMixture(Advice):
    components: int

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        return of_too_many(model, data, ending)


@dataclass(frozen=True)
class ForAComposition(Advice):
    limited: bool  # whether only a share of the whole population can fail

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        if self.limited and np.isfinite(data.window[1]).all() and SHARE.stem not in model.parameters.fixed:
            rest = Suggestion(str(formula.parse(model.name).parts[0]), fix=model.parameters.fixed)
            other = offer(model, "Or fit the lives of those that do fail", rest) * (model.parameters.free > 1)
            return (
                "Only units that failed were seen, so the data say nothing of the share that never fails. "
                f"Add the survivors.{other}"
            )
        if ending.simpler and ending.runs_to_simpler:
            name, _, loglik, fix = ending.simpler
            simpler = Suggestion(name, fix=fix)
            return (
                f"The likelihood runs to that of {name} (log-likelihood {loglik:.4f}), so the data do not show "
                f"this much structure.{offer(model, 'Fit that instead', simpler)}"
            )
        return self._otherwise(model, data, ending)

    def _otherwise(self, model: "Model", data: Observations, ending: Ending) -> str:
        if ending.drift is None and ending.outcomes[Outcome.UNBOUNDED]:
            return (
                "From every start a component collapses on a single value. "
                f"An estimate needs a simpler model{a_known_spread(model)}"
            )
        return of_a_drift(model, data, ending, "The data do not determine every parameter.")


@dataclass(frozen=True)
class ForRecordedCauses(ForAComposition):
    moving_end: bool  # whether a cause's support depends on its parameters

    def _otherwise(self, model: "Model", data: Observations, ending: Ending) -> str:
        if ending.outcomes[Outcome.UNBOUNDED] and self.moving_end:
            return (
                "The end of a cause's support runs to its most extreme failure, where the likelihood has no bound. "
                "Fix the parameter that sets that end, or fit a family without one."
            )
        counts = [data.surely_failed_by(cause) for cause in range(len(data.causes))]

        def named(cause: int) -> str:
            known = f"{counts[cause]} failure{'s' * (counts[cause] != 1)} known to be its own"
            return f"The cause {data.causes[cause]} (component {cause + 1}) has {known}."

        if len(ending.collapses) and (ending.commonest == Outcome.UNBOUNDED or ending.drift is None):
            spreads = _collapsed(model, ending.collapses)
            causes = " ".join(
                named(number - 1) for number in dict.fromkeys(each.component[0] for each in spreads)
            )
            return (
                f"A cause collapses on a failure that no unit outlasts, where the likelihood has no bound. {causes} "
                "The other causes can still be estimated if you give its spread: "
                f"{if_known([each.name for each in spreads])}."
            )
        moving = [*ending.drift.rising, *ending.drift.falling] if ending.drift else []
        if ending.drift and (whole := [each.name for each in ending.drift.rising if each.domain == "unit"]):
            every = Suggestion(model.name, fix={**model.parameters.fixed, whole[0]: 1.0})
            return f"{ending.drift} The data do not show that any unit is spared: {every}."
        causes = " ".join(map(named, sorted({each.component[0] - 1 for each in moving if each.component})))
        return of_a_drift(model, data, ending, causes)


def _collapsed(model: "Model", points: Floats) -> list[Parameter]:
    """The free spread of the component that is the narrowest at most of these points."""
    assert isinstance(model.likelihood, General)
    free, records = free_spreads(model), model.parameters.records
    leaves = [leaf for leaf in model.likelihood.distribution.leaves if set(records[leaf.columns]) & set(free)]
    if not leaves:
        return []
    narrowest = np.argmin([leaf.family.place(points[:, leaf.columns]).sigma for leaf in leaves], axis=0)
    return [each for each in records[leaves[int(np.bincount(narrowest).argmax())].columns] if each in free]


@dataclass(frozen=True)
class ForThePerturbedWeibull(Advice):
    cutoff: float

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        if data.lower.max() <= self.cutoff:
            return "No value lies beyond the cutoff, so the uniform may explain them all. Check the cutoff."
        rising = [each.name for each in ending.drift.rising] if ending.drift else []
        if not ending.outcomes[Outcome.LEFT_DOMAIN] or "phi" in rising:
            return of_a_drift(model, data, ending)
        level = f" (log-likelihood {ending.simpler.loglik:.4f})" if ending.simpler else ""
        return f"phi runs to 0{level}: the data show no uniform part.{offer_model(model, 'weibull')}"

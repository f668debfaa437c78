"""Why a likelihood has no maximum, and what to do instead. The prose is made last, from how the search ended."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.factors import Factor, written
from tracker.models.families.family import Family, Place
from tracker.models.families.gev import Gev
from tracker.models.families.location_scale import LocationScale
from tracker.models.likelihood import Likelihood
from tracker.models.outcome import Outcome
from tracker.models.parameter import Parameter
from tracker.models.structures.threshold import Threshold

if TYPE_CHECKING:
    from tracker.models.model import Model

LEVELS_OFF = (
    "The likelihood rises toward a limit, where the spread is zero or endless, and never turns. "
    "An estimate needs failures in more intervals, or exact times."
)
SAME_HEIGHT = 1e-3


class Simpler(NamedTuple):
    """The best maximum of a simpler model."""

    name: str  # as --model takes it
    params: Floats
    loglik: float


class Drift(NamedTuple):
    """The highest attempt that did not collapse, and the parameters that it was still moving."""

    loglik: float
    rising: list[Parameter]
    falling: list[Parameter]

    def __str__(self) -> str:
        moves = [f"{each.name} grows" for each in self.rising] + [
            f"{each.name} falls" for each in self.falling
        ]
        return f"The likelihood rises to {self.loglik:.4f}{' as ' * bool(moves)}{' and '.join(moves)}, and never turns."


class Ending(NamedTuple):
    outcomes: Counter[Outcome]
    simpler: Simpler | None
    drift: Drift | None

    @property
    def commonest(self) -> Outcome:
        return self.outcomes.most_common(1)[0][0]

    @property
    def runs_to_simpler(self) -> bool:
        return self.simpler is not None and (
            self.drift is None or self.drift.loglik < self.simpler.loglik + SAME_HEIGHT
        )


@dataclass(frozen=True, kw_only=True)
class Advice(ABC):
    simpler: Sequence[Callable[[], "Model"]] = ()  # each makes a model to which this one's likelihood may run

    @abstractmethod
    def no_maximum(self, data: Observations, ending: Ending) -> str: ...


def about_the_data(data: Observations, floor: float | None) -> str | None:
    """What no model can get past. No value can lie below `floor`."""
    if data.failures == 0:
        return (
            "There are no failures, so the likelihood rises without end as life grows. "
            "There is nothing to estimate from; a zero-failure demonstration (Weibayes) is the method for such data."
        )
    if data.census["left"] == data.units:
        return "Every unit had failed when first seen, so nothing bounds life from below. Inspect earlier."
    if not data.census["exact"] and len(data.ends if floor is None else data.ends[data.ends > floor]) == 1:
        return (
            "Every unit was inspected at the same age, so the data hold no information on the spread. "
            "Fix each shape or sigma, or add inspections at another age."
        )
    if len(data.ends) == 1:
        return (
            "All values are equal, so the data hold no information on the spread. "
            "Record them more finely, or add observations at another time."
        )
    return None


def _only_failures_seen(data: Observations) -> bool:
    return bool(np.isfinite(data.window[1]).all())


def _drifts(data: Observations, ending: Ending, remedy: str) -> str:
    """The likelihood levels off. Truncation is the likelier reason, where there is any."""
    if data.truncated_at is not None:
        remedy = (
            "Right-truncated data show only the early part of life, and these do not show how small a part. "
            "An estimate needs the number of units that have not failed, or a fixed scale."
        )
    elif data.entry is not None:
        remedy = f"These data say too little of the ages before the units entered. {remedy}"
    return f"{ending.drift or 'No attempt found a level place.'} {remedy}"


def _too_many(components: int, data: Observations, ending: Ending) -> str:
    fate = {
        Outcome.LEFT_DOMAIN: "a component empties",
        Outcome.UNBOUNDED: "a component collapses on a single value",
        Outcome.CONVERGED: "the likelihood ends on a ridge, where the data cannot tell parameters apart",
    }.get(ending.commonest, "a component runs off to where no data hold it")
    return f"From most starts {fate}. Fit fewer components: try {max(1, min(components - 1, data.failures // 5))}."


def _narrowing(family: Family) -> str:
    """How a collapse shows in the family's parameters."""
    column = [each.stem for each in family.parameters].index(str(family.width))
    narrow, wide = family.placed(Place(np.zeros(2), np.array([0.01, 1.0])), np.zeros(2))[column]
    name = family.width if family.width == "sigma" else f"the {family.width}"
    return f"{name} {'grows without bound' if narrow > wide else 'shrinks to zero'}"


@dataclass(frozen=True)
class ForOneFamily(Advice):
    family: Family

    def no_maximum(self, data: Observations, ending: Ending) -> str:
        if ending.outcomes[Outcome.UNBOUNDED] and self.family.moving_end:
            return (
                "The end of the support runs to the most extreme failure, where the likelihood has no bound. "
                f"Fix {self.family.parameters[-1].stem}, or fit another family."
            )
        if ending.outcomes[Outcome.UNBOUNDED]:
            return (
                f"No unit is known to outlast the only failure time, so {_narrowing(self.family)}. "
                "An estimate needs a second failure time, or a survivor beyond the first."
            )
        if isinstance(self.family, LocationScale) and not data.truncated:
            return LEVELS_OFF
        return _drifts(data, ending, "Fit another family, or fix a parameter.")


@dataclass(frozen=True)
class ForAMixture(Advice):
    components: int

    def no_maximum(self, data: Observations, ending: Ending) -> str:
        return _too_many(self.components, data, ending)


@dataclass(frozen=True)
class ForAComposition(Advice):
    limited: bool  # whether only a share of the whole population can fail

    def no_maximum(self, data: Observations, ending: Ending) -> str:
        if self.limited and _only_failures_seen(data):
            return (
                "Only units that failed were seen, so the data say nothing of the share that never fails. "
                "Add the survivors, or fit the same model without limited()."
            )
        if ending.simpler and ending.runs_to_simpler:
            name, _, loglik = ending.simpler
            return (
                f"The likelihood runs to that of {name} (log-likelihood {loglik:.4f}), so the data do not show "
                f'this much structure. Fit --model "{name}" instead.'
            )
        return self._otherwise(data, ending)

    def _otherwise(self, data: Observations, ending: Ending) -> str:
        if ending.drift is None:
            return "From every start a component collapses on a single value. Fit a simpler model, or fix its spread."
        return _drifts(
            data, ending, "The data do not determine every parameter: fix one, or fit a simpler model."
        )


@dataclass(frozen=True)
class ForRecordedCauses(ForAComposition):
    moving_end: bool  # whether a cause's support depends on its parameters

    def _otherwise(self, data: Observations, ending: Ending) -> str:
        if ending.outcomes[Outcome.UNBOUNDED] and self.moving_end:
            return (
                "The end of a cause's support runs to its most extreme failure, where the likelihood has no bound. "
                "Fix the parameter that sets that end, or fit a family without one."
            )
        counts = [data.surely_failed_by(cause) for cause in range(len(data.causes))]

        def named(cause: int) -> str:
            known = f"{counts[cause]} failure{'s' * (counts[cause] != 1)} known to be its own"
            return f"The cause {data.causes[cause]} (component {cause + 1}) has {known}."

        remedy = "The other causes can still be estimated if you fix a parameter of"
        if ending.commonest == Outcome.UNBOUNDED or ending.drift is None:
            return (
                "A cause collapses on a failure that no unit outlasts, where the likelihood has no bound. "
                f"{named(int(np.argmin(counts)))} {remedy} the one that collapses."
            )
        moving = [each for each in ending.drift.rising + ending.drift.falling if each.component]
        if whole := [each.name for each in ending.drift.rising if each.domain == "unit"]:
            return f"{ending.drift} The data do not show that any unit is spared: add --fix {whole[0]}=1."
        causes = " ".join(map(named, sorted({each.component[0] - 1 for each in moving})))
        return _drifts(data, ending, f"{causes} {remedy} each that runs off.".lstrip())


def _corner_level(minima: Observations) -> str:
    """The log-likelihood at shape 1 with the threshold on the first failure, where it has a closed form."""
    failures = minima.census["exact"]
    if failures < minima.failures or minima.truncated:
        return ""
    exposure = np.maximum(minima.lower - minima.groups[0].lower.min(), 0) @ minima.count
    return f" (log-likelihood {-failures * (np.log(exposure / failures) + 1):.4f})" if exposure else ""


@dataclass(frozen=True)
class ForTheGev(Advice):
    family: Gev
    all_free: bool

    def no_maximum(self, data: Observations, ending: Ending) -> str:
        if not ending.outcomes[Outcome.UNBOUNDED]:
            return _drifts(data, ending, "Fix a parameter.") if data.truncated else LEVELS_OFF
        of_minima = self.family.pole_side > 0
        corner, edge = ("k = 1", "first failure") if of_minima else ("xi = -1", "largest value")
        level = _corner_level(data if of_minima else data.mirrored) if self.all_free else ""
        return (
            f"The likelihood runs to the shape 1 corner ({corner}), where the end of the support meets the "
            f"{edge}{level}, and has no bound beyond it. "
            f"Fit {self.family.gumbel.name} instead, or fix {self.family.parameters[2].stem}."
        )


@dataclass(frozen=True)
class ForAThreshold(Advice):
    family: Threshold
    bent: Likelihood
    all_free: bool

    def _runs_straight(self, data: Observations, ending: Ending) -> bool:
        """Whether, from the best fit at k = 0, the likelihood falls toward this family's side."""
        if ending.simpler is None:
            return False
        rise = self.bent.derivatives(np.append(ending.simpler.params, 0.0)[None], data).gradient[0, 2]
        return bool(rise * self.family.side < 0)

    def no_maximum(self, data: Observations, ending: Ending) -> str:
        family, extreme = self.family, isinstance(self.family.bent, Gev)
        if ending.simpler and self._runs_straight(data, ending):
            narrowing = _narrowing(family.distance)
            beyond = (
                f", or {'frechet3' if family.side > 0 else 'weibull3'}, which lies beyond it"
                if extreme
                else ""
            )
            return (
                f"{narrowing.capitalize()}: the likelihood runs to the {family.straight.label} limit "
                f"(log-likelihood {ending.simpler.loglik:.4f}). Fit {family.straight.name} instead{beyond}."
            )
        if family.side < 0 or not (ending.outcomes[Outcome.UNBOUNDED] if extreme else data.census["exact"]):
            return _drifts(data, ending, "Fix a parameter.") if data.truncated or not extreme else LEVELS_OFF
        level = _corner_level(data) if self.all_free and extreme else ""
        return (
            f"The likelihood runs to the {'shape 1 ' * extreme}corner, where the threshold meets the first failure"
            f"{level}, and has no bound beyond it. "
            f"Fit {family.distance.name} instead, with --fix location=X if you know a threshold."
        )


@dataclass(frozen=True)
class ForThePerturbedWeibull(Advice):
    cutoff: float

    def no_maximum(self, data: Observations, ending: Ending) -> str:
        if data.lower.max() <= self.cutoff:
            return "No value lies beyond the cutoff, and the uniform explains them all. Check the cutoff."
        if not ending.outcomes[Outcome.LEFT_DOMAIN]:
            return _drifts(data, ending, "Fix a parameter.") if data.truncated else LEVELS_OFF
        level = f" (log-likelihood {ending.simpler.loglik:.4f})" if ending.simpler else ""
        return f"phi runs to 0{level}: the data show no uniform part. Fit weibull instead."


@dataclass(frozen=True)
class ForAPowerLaw(Advice):
    groups: int

    def no_maximum(self, data: Observations, ending: Ending) -> str:
        assert data.covariate is not None
        if len(np.unique(data.covariate[~data.kinds["right"]])) == 1:
            return "Every failure has the same covariate, so m cannot be estimated. Fix m, or fit weibull."
        if self.groups > 1:
            return _too_many(self.groups, data, ending)
        if data.truncated:
            return _drifts(data, ending, "Fix a parameter.")
        if ending.outcomes[Outcome.ERROR] or ending.outcomes[Outcome.LEFT_DOMAIN]:
            return "k is too large or small to compute. Give the covariate in a unit that brings it near 1."
        return LEVELS_OFF


@dataclass(frozen=True)
class ForARegression(Advice):
    factors: Sequence[Factor]

    def no_maximum(self, data: Observations, ending: Ending) -> str:
        for factor in self.factors:
            if len(values := set(data.covariates[factor.column][~data.kinds["right"]].tolist())) == 1:
                return (
                    f"Every failure has {factor.column} = {written(*values)}, so its slope cannot be estimated. "
                    "Life at that value still can, from its rows alone. Or hold the slope at a known value with --fix."
                )
        if ending.outcomes[Outcome.UNBOUNDED]:
            return (
                "The line passes through every failure, so the spread shrinks to zero. "
                "An estimate needs more failures than coefficients, or a fixed spread."
            )
        return _drifts(
            data,
            ending,
            "The failures lie at too few conditions, or the covariates part them wholly from the survivors: "
            "drop a covariate, or fix a slope or the spread.",
        )


@dataclass(frozen=True)
class ForAUsersModel(Advice):
    def no_maximum(self, data: Observations, ending: Ending) -> str:
        if ending.commonest == Outcome.CONVERGED:
            return (
                "Every root found is a saddle or a ridge. Check that the data can determine each parameter."
            )
        return f"Most attempts ended as {ending.commonest.word}. Give a start with --start, or a guess() in the model."

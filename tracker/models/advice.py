"""Why a likelihood has no maximum, and what to do instead. The prose is made last, from how the search ended.

Causes that lie in the data alone are in `obstacles.py`.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models import estimable, formula
from tracker.models.factors import Factor, written
from tracker.models.families.family import Family
from tracker.models.families.gev import Gev
from tracker.models.likelihood import General, Likelihood
from tracker.models.obstacles import a_known_spread, free_spreads, narrowing
from tracker.models.outcome import Outcome
from tracker.models.parameter import Parameter
from tracker.models.structures.limited import SHARE
from tracker.models.structures.threshold import THRESHOLD, Threshold
from tracker.models.suggestion import Suggestion, if_known, in_place_of

if TYPE_CHECKING:
    from tracker.models.model import Model

SAME_HEIGHT = 1e-3
SPECIAL_CASES = {"gen-gamma": "lognormal", "gen-pareto": "exponential"}  # where the last parameter is 0
AT_THAT_VALUE = "Life at that value still can, from its rows alone"


class Simpler(NamedTuple):
    """The best maximum of a simpler model."""

    name: str  # as --model takes it
    params: Floats
    loglik: float
    fix: Mapping[str, float]  # by its own names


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
    collapses: Floats  # the points at which attempts ended as unbounded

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
    @abstractmethod
    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str: ...


def _offer(model: "Model", lead: str, instead: Suggestion | None) -> str:
    """A sentence that ends in a command, and owns up to any fixed value that the command lacks."""
    if instead is None:
        return ""
    fixed, kept = model.parameters.fixed, instead.fix
    freed = [
        each.name
        for each in model.parameters
        if each.name in fixed and fixed[each.name] not in (kept.get(each.name), kept.get(each.stem))
    ]
    without = f", without your {' and '.join(freed)}" if freed else ""
    return f" {lead}{without}: {instead}."


def _instead(model: "Model", name: str, lead: str = "Fit {} instead") -> str:
    return _offer(model, lead.format(name), in_place_of(model.parameters, name))


def _is_positive(data: Observations) -> bool:
    """Whether a model of positive values would take the data."""
    starts = np.r_[data.lower, data.window[0]]
    return bool(data.upper.min() > 0 and ((starts >= 0) | np.isinf(starts)).all())


def _drifts(model: "Model", data: Observations, ending: Ending, cause: str = "") -> str:
    """The likelihood levels off. Truncation is the likelier reason, where there is any."""
    moving = [*ending.drift.rising, *ending.drift.falling] if ending.drift else []
    names = [each.name for each in moving or model.parameters if each.name not in model.parameters.fixed]
    known = f"a known parameter: {if_known(names)}" if model.parameters.free > 1 else ""
    needs = "more informative data"
    if data.truncated_at is not None:
        cause = (
            "Right-truncated data show only the early part of life, and these do not show how small a part."
        )
        needs = "the number of units that have not failed"
    elif data.entry is not None and data.entry.max() > (
        -np.inf if model.needs.above is None else model.origin
    ):
        cause = f"These data say too little of the ages before the units entered. {cause}".rstrip()
    sentences = [str(ending.drift or "No attempt found a level place."), cause]
    return " ".join([*filter(None, sentences), f"An estimate needs {needs}{', or ' * bool(known)}{known}."])


def _too_many(model: "Model", data: Observations, ending: Ending) -> str:
    fate = {
        Outcome.LEFT_DOMAIN: "a component empties",
        Outcome.UNBOUNDED: "a component collapses on a single value",
        Outcome.CONVERGED: "the likelihood ends on a ridge, where the data cannot tell parameters apart",
    }.get(ending.commonest, "a component runs off to where no data hold it")
    fewer = in_place_of(model.parameters, model.name, max(1, min(model.components - 1, data.failures // 5)))
    return f"From most starts {fate}.{_offer(model, 'Fit fewer components', fewer)}"


@dataclass(frozen=True)
class ForOneFamily(Advice):
    family: Family

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        special = SPECIAL_CASES.get(self.family.name)
        other = _instead(model, special, "Or fit {}, which has a parameter fewer") if special else ""
        if ending.outcomes[Outcome.UNBOUNDED] and self.family.moving_end:
            last = self.family.parameters[-1].stem
            known = "" if last in model.parameters.fixed else f": {if_known([last])}"
            return (
                "The end of the support runs to the most extreme failure, where the likelihood has no bound. "
                f"An estimate needs a known {last} that keeps the density finite there{known}.{other}"
            )
        if ending.commonest == Outcome.UNBOUNDED and free_spreads(model):
            return (
                f"The fit collapses on a single value, where {narrowing(self.family)}. "
                f"An estimate needs more failures{a_known_spread(model)}"
            )
        return _drifts(model, data, ending) + other


@dataclass(frozen=True)
class ForAMixture(Advice):
    components: int

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        return _too_many(model, data, ending)


@dataclass(frozen=True)
class ForAComposition(Advice):
    limited: bool  # whether only a share of the whole population can fail

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        if self.limited and np.isfinite(data.window[1]).all() and SHARE.stem not in model.parameters.fixed:
            rest = Suggestion(str(formula.parse(model.name).parts[0]), fix=model.parameters.fixed)
            other = _offer(model, "Or fit the lives of those that do fail", rest) * (
                model.parameters.free > 1
            )
            return (
                "Only units that failed were seen, so the data say nothing of the share that never fails. "
                f"Add the survivors.{other}"
            )
        if ending.simpler and ending.runs_to_simpler:
            name, _, loglik, fix = ending.simpler
            simpler = Suggestion(name, fix=fix)
            return (
                f"The likelihood runs to that of {name} (log-likelihood {loglik:.4f}), so the data do not show "
                f"this much structure.{_offer(model, 'Fit that instead', simpler)}"
            )
        return self._otherwise(model, data, ending)

    def _otherwise(self, model: "Model", data: Observations, ending: Ending) -> str:
        if ending.drift is None and ending.outcomes[Outcome.UNBOUNDED]:
            return (
                "From every start a component collapses on a single value. "
                f"An estimate needs a simpler model{a_known_spread(model)}"
            )
        return _drifts(model, data, ending, "The data do not determine every parameter.")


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
        return _drifts(model, data, ending, causes)


def _collapsed(model: "Model", points: Floats) -> list[Parameter]:
    """The free spread of the component that is the narrowest at most of these points."""
    assert isinstance(model.likelihood, General)
    free, records = free_spreads(model), model.parameters.records
    leaves = [leaf for leaf in model.likelihood.distribution.leaves if set(records[leaf.columns]) & set(free)]
    if not leaves:
        return []
    narrowest = np.argmin([leaf.family.place(points[:, leaf.columns]).sigma for leaf in leaves], axis=0)
    return [each for each in records[leaves[int(np.bincount(narrowest).argmax())].columns] if each in free]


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

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        of_minima, shape = self.family.pole_side > 0, self.family.parameters[2].stem
        # The Weibull is the law of minima that ends at 0, and its shape may be under 1.
        weibull = of_minima and self.all_free and _is_positive(data)
        gumbel = _instead(model, self.family.gumbel.name, "Or fit {}, and test whether it suits")
        if not len(ending.collapses):
            return _drifts(model, data, ending) + gumbel
        if np.median(ending.collapses[:, 2]) * self.family.pole_side < 0.5:
            return (
                f"The scale shrinks to zero on the {'largest' if of_minima else 'smallest'} values, which lie too "
                "close together for the tail, and there the likelihood has no bound. If they are rounded, give each "
                f"as an interval.{gumbel}"
            )
        corner, edge = ("k = 1", "first failure") if of_minima else ("xi = -1", "largest value")
        if shape in model.parameters.fixed:
            return (
                f"With {shape} fixed at or beyond the shape 1 corner ({corner}), the likelihood rises until the end "
                f"of the support meets the {edge}. An estimate needs a value short of that corner.{gumbel}"
            )
        level = _corner_level(data if of_minima else data.mirrored) if self.all_free else ""
        return (
            f"The likelihood runs to the shape 1 corner ({corner}), where the end of the support meets the "
            f"{edge}{level}, and has no bound beyond it. An estimate needs a known shape short of that corner: "
            f"{if_known([shape])}.{_instead(model, 'weibull', 'Or fit {}, which ends at 0') if weibull else gumbel}"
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

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        family, extreme, fixed = self.family, isinstance(self.family.bent, Gev), model.parameters.fixed
        if ending.simpler and self._runs_straight(data, ending):
            beyond = _instead(
                model, "frechet3" if family.side > 0 else "weibull3", "Or fit {}, which lies beyond it"
            )
            return (
                f"{narrowing(family.distance).capitalize()}: the likelihood runs to the {family.straight.label} limit "
                f"(log-likelihood {ending.simpler.loglik:.4f})."
                f"{_instead(model, family.straight.name)}{beyond * extreme}"
            )
        if THRESHOLD.stem in fixed:
            return _drifts(model, data, ending)
        if family.side < 0:
            return _drifts(model, data, ending) + _instead(
                model, family.straight.name, "Or fit {}, its limit"
            )
        at_zero = _instead(model, family.distance.name, "Or fit {}, whose threshold is 0") * _is_positive(
            data
        )
        # The lognormal's corner is too narrow for most attempts to enter.
        if not (len(ending.collapses) or (not extreme and data.census["exact"] and not data.truncated)):
            return _drifts(model, data, ending) + at_zero
        remedy = f"An estimate needs a known threshold: {if_known([THRESHOLD.stem])}.{at_zero}"
        if extreme and family.width in fixed:
            return (
                "With the shape fixed at 1 or less, the likelihood rises until the threshold meets the first "
                f"failure. {remedy}"
            )
        level = _corner_level(data) if self.all_free and extreme else ""
        return (
            f"The likelihood runs to the {'shape 1 ' * extreme}corner, where the threshold meets the first failure"
            f"{level}, and has no bound beyond it. {remedy}"
        )


@dataclass(frozen=True)
class ForThePerturbedWeibull(Advice):
    cutoff: float

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        if data.lower.max() <= self.cutoff:
            return "No value lies beyond the cutoff, so the uniform may explain them all. Check the cutoff."
        rising = [each.name for each in ending.drift.rising] if ending.drift else []
        if not ending.outcomes[Outcome.LEFT_DOMAIN] or "phi" in rising:
            return _drifts(model, data, ending)
        level = f" (log-likelihood {ending.simpler.loglik:.4f})" if ending.simpler else ""
        return f"phi runs to 0{level}: the data show no uniform part.{_instead(model, 'weibull')}"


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
    return _drifts(model, data, ending, cause)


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
            return _one_condition(factor.column, value, "m") + _offer(model, AT_THAT_VALUE, alone) + known
        return _too_many(model, data, ending) if self.groups > 1 else _no_line(model, data, ending)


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
                return (
                    f"A group of {factor.column} has no failures.{_offer(model, 'Fit the others', instead)}"
                )
            slope = next(
                name for name in (f"slope[{factor.column}]", factor.column) if name in model.parameters.names
            )
            return (
                f"{_one_condition(factor.column, kept[0], 'its slope')}{_offer(model, AT_THAT_VALUE, instead)} "
                f"Or give a known slope: {if_known([slope])}."
            )
        return _no_line(model, data, ending)


@dataclass(frozen=True)
class ForAUsersModel(Advice):
    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        if ending.commonest == Outcome.CONVERGED:
            return (
                "Every root found is a saddle or a ridge. Check that the data can determine each parameter."
            )
        return f"Most attempts ended as {ending.commonest.word}. Give a start with --start, or a guess() in the model."

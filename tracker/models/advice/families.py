"""Advice for a single family, which may have a threshold."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tracker.data.observations import Observations
from tracker.models.advice.ending import Advice, Ending
from tracker.models.advice.obstacles import a_known_spread, free_spreads, narrowing
from tracker.models.advice.remedies import of_a_drift, offer_model
from tracker.models.families.family import Family
from tracker.models.families.gev import Gev
from tracker.models.likelihood import Likelihood
from tracker.models.outcome import Outcome
from tracker.models.structures.threshold import THRESHOLD, Threshold
from tracker.models.suggestion import if_known

if TYPE_CHECKING:
    from tracker.models.model import Model


TOO_NEAR = " Most attempts were still moving, so a maximum may lie too near that failure to be found."
SPECIAL_CASES = {"gen-gamma": "lognormal", "gen-pareto": "exponential"}  # where the last parameter is 0


def _is_positive(data: Observations) -> bool:
    """Whether a model of positive values would take the data."""
    starts = np.r_[data.lower, data.window[0]]
    return bool(data.upper.min() > 0 and ((starts >= 0) | np.isinf(starts)).all())


@dataclass(frozen=True)
class ForOneFamily(Advice):
    family: Family

    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        special = SPECIAL_CASES.get(self.family.name)
        other = offer_model(model, special, "Or fit {}, which has a parameter fewer") if special else ""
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
        return of_a_drift(model, data, ending) + other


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
        gumbel = offer_model(model, self.family.gumbel.name, "Or fit {}, and test whether it suits")
        if not len(ending.collapses):
            return of_a_drift(model, data, ending) + gumbel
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
            f"{if_known([shape])}.{offer_model(model, 'weibull', 'Or fit {}, which ends at 0') if weibull else gumbel}"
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
            beyond = offer_model(
                model, "frechet3" if family.side > 0 else "weibull3", "Or fit {}, which lies beyond it"
            )
            return (
                f"{narrowing(family.distance).capitalize()}: the likelihood runs to the {family.straight.label} limit "
                f"(log-likelihood {ending.simpler.loglik:.4f})."
                f"{offer_model(model, family.straight.name)}{beyond * extreme}"
            )
        if THRESHOLD.stem in fixed:
            return of_a_drift(model, data, ending)
        if family.side < 0:
            return of_a_drift(model, data, ending) + offer_model(
                model, family.straight.name, "Or fit {}, its limit"
            )
        at_zero = offer_model(model, family.distance.name, "Or fit {}, whose threshold is 0") * _is_positive(
            data
        )
        # The lognormal's corner is too narrow for most attempts to enter.
        if not (len(ending.collapses) or (not extreme and data.census["exact"] and not data.truncated)):
            return of_a_drift(model, data, ending) + at_zero
        remedy = f"An estimate needs a known threshold: {if_known([THRESHOLD.stem])}.{at_zero}"
        if extreme and family.width in fixed:
            return (
                "With the shape fixed at 1 or less, the likelihood rises until the threshold meets the first "
                f"failure. {remedy}"
            )
        level = _corner_level(data) if self.all_free and extreme else ""
        unsettled = not extreme and ending.commonest == Outcome.ITERATION_LIMIT
        return (
            f"The likelihood runs to the {'shape 1 ' * extreme}corner, where the threshold meets the first failure"
            f"{level}, and has no bound beyond it.{TOO_NEAR * unsettled} {remedy}"
        )


@dataclass(frozen=True)
class ForAUsersModel(Advice):
    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str:
        if ending.commonest == Outcome.CONVERGED:
            return (
                "Every root found is a saddle or a ridge. Check that the data can determine each parameter."
            )
        return f"Most attempts ended as {ending.commonest.word}. Give a start with --start, or a guess() in the model."

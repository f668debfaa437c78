"""Which slopes of a regression the data can determine, and the advice where a regression has no maximum.

Where a slope cannot be determined, the checks suggest the nearest regression in which all can. No suggestion pools
conditions: a covariate is left out only where the rest say all that it does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Kind, Observations
from tracker.models.advice import a_known_spread, of_a_drift, offer
from tracker.models.factors import INTERCEPT, Factor, Level, written
from tracker.models.model import Advice, Ending, Model
from tracker.models.suggestion import Refusal, Suggestion, if_known
from tracker.models.vocabulary import Outcome

COLLINEAR = 1e-3  # the share of a term's spread, at least, that other terms must leave unexplained


def _is_fixed(asked: Suggestion, name: str) -> bool:
    """Whether the request fixes the intercept or the slope of this name."""
    return any(key.lower() in (name.lower(), f"slope[{name.lower()}]") for key in asked.fix)


def _free_terms(asked: Suggestion, factors: Sequence[Factor], data: Observations) -> dict[str, Floats]:
    """The terms whose slopes are free, each with a length of 1, and about its mean unless the intercept is fixed."""
    terms = {}
    for factor in factors:
        for name, term in zip(factor.names, factor.terms(data.covariates[factor.column]), strict=True):
            if not _is_fixed(asked, name):
                about = term if _is_fixed(asked, INTERCEPT) else (term - term.mean()) * (np.ptp(term) > 0)
                terms[name] = about / (np.linalg.norm(about) or 1.0)
    return terms


def _explaining(term: Floats, others: dict[str, Floats]) -> list[str] | None:
    """The names of the others that determine this term, if they do."""
    basis = np.reshape(list(others.values()), (-1, len(term)))
    slopes = np.linalg.lstsq(basis.T, term)[0] if others else np.zeros(0)
    if np.linalg.norm(term - slopes @ basis) >= COLLINEAR:
        return None
    return [name for name, slope in zip(others, slopes, strict=True) if abs(slope) > COLLINEAR]


def _collinear(terms: dict[str, Floats]) -> dict[str, list[str]]:
    """Each term that earlier ones determine, with their names."""
    found: dict[str, list[str]] = {}
    basis: dict[str, Floats] = {}
    for name, term in terms.items():
        if (others := _explaining(term, basis)) is None:
            basis[name] = term
        else:
            found[name] = others
    return found


def _without_repeats(asked: Suggestion, factors: Sequence[Factor], data: Observations) -> Suggestion:
    """Drop each covariate that the others determine. Where they determine only a group, fix its slope at 0."""
    kept, fix = list(factors), dict(asked.fix)
    for factor in reversed(factors):
        own = _free_terms(asked, [factor], data)
        others = _free_terms(asked, [each for each in kept if each is not factor], data)
        if len(own) == len(factor.names) and all(
            _explaining(term, others) is not None for term in own.values()
        ):
            kept.remove(factor)
    fix |= dict.fromkeys(_collinear(_free_terms(asked, kept, data)), 0.0)
    if not kept:
        fix = {name: value for name, value in fix.items() if name.lower() != INTERCEPT}
    return replace(asked, fix=fix, regress={factor.column: factor.asked for factor in kept})


def informative(
    asked: Suggestion, factor: Factor, data: Observations, side: Kind = "right"
) -> list[Level] | None:
    """Return the covariate's values to keep, if others let a slope run off; else None.

    Those others have only rows that are censored on this `side`, which by default are survivors.
    """
    values = data.covariates[factor.column]
    failed = set(values[~data.kinds[side]].tolist())
    if factor.grouping:
        pinned = [_is_fixed(asked, name) for name in factor.names]
        known = zip(factor.levels, [any(pinned) or _is_fixed(asked, INTERCEPT), *pinned], strict=True)
        kept = [level for level, held in known if held or level in failed]
        return kept if failed and len(kept) < len(factor.levels) else None
    if (
        len(failed) != 1
        or not np.ptp(values)
        or _is_fixed(asked, factor.column)
        or _is_fixed(asked, INTERCEPT)
    ):
        return None
    # Survivors on both sides of the failures would hold the slope.
    return list(failed) if failed & {values.min(), values.max()} else None


def narrowed(
    asked: Suggestion, factors: Sequence[Factor], data: Observations, side: Kind = "right"
) -> Suggestion:
    """Suggest the regression of only those rows that can give an estimate."""
    for factor in factors:
        if (kept := informative(asked, factor, data, side)) is not None:
            data = data.rows(np.isin(data.covariates[factor.column], kept))
            present = {column: set(values.tolist()) for column, values in data.covariates.items()}
            left = [
                replace(each, levels=[level for level in each.levels if level in present[each.column]])
                for each in factors
            ]
            # A group's slope is measured against the first group, and means nothing once either has gone.
            gone = {
                name.lower()
                for old, new in zip(factors, left, strict=True)
                for name in old.names
                if name not in new.names or old.levels[:1] != new.levels[:1]
            }
            fix = {name: value for name, value in asked.fix.items() if name.lower() not in gone}
            return narrowed(
                replace(asked, fix=fix, only={**asked.only, factor.column: kept}), left, data, side
            )
    return _without_repeats(asked, factors, data)


def require_distinct(asked: Suggestion, factors: Sequence[Factor], data: Observations) -> None:
    """Refuse a term whose slope no failures could determine, unless that slope is fixed."""
    for factor in factors:
        values = data.covariates[factor.column]
        held = _is_fixed(asked, factor.column) or (_is_fixed(asked, INTERCEPT) and not factor.grouping)
        if len(set(values.tolist())) == 1 and not held:
            raise Refusal(
                f"{factor.column} is {written(values[0])} in every row, so its effect cannot be estimated. "
                "Life at that value still can",
                _without_repeats(asked, factors, data),
            )
    for name, others in _collinear(_free_terms(asked, factors, data)).items():
        raise Refusal(
            f"{name} is collinear with {' and '.join(others) or 'the intercept'} in these data, so their effects "
            "cannot be told apart. Their joint effect still can, for conditions in which they vary together",
            _without_repeats(asked, factors, data),
        )


def of_shares(factor: Factor) -> bool:
    """Whether only shares and weights depend on a covariate. Those can be bounded where no unit has failed."""
    stems = {name.lower().rstrip("0123456789_") for name in factor.parameters}
    return bool(stems) and stems <= {"share", "weight"}


def require_failures(asked: Suggestion, factors: Sequence[Factor], data: Observations) -> None:
    """Refuse a group of survivors, whose life would run off to infinity and take the fit with it."""
    for factor in factors:
        if (
            factor.grouping
            and not of_shares(factor)
            and (kept := informative(asked, factor, data)) is not None
        ):
            first, *more = (written(level) for level in factor.levels if level not in kept)
            also = f", nor {'have' if more[1:] else 'has'} {' and '.join(more)}" if more else ""
            raise Refusal(
                f"The group {first} of {factor.column} has no failures{also}, so its life has a lower bound but no "
                "estimate. That of the others can still be estimated, from their rows",
                narrowed(asked, factors, data),
            )


AT_THAT_VALUE = "Life at that value still can, from its rows alone"


def of_one_condition(column: str, value: float | str, slope: str) -> str:
    """Say that a slope cannot be estimated because every failure is at one value of its covariate."""
    return f"Every failure has {column} = {written(value)}, so {slope} cannot be estimated."


def of_no_line(model: Model, data: Observations, ending: Ending) -> str:
    """Explain a regression that has no maximum although its failures lie at enough conditions."""
    if ending.outcomes[Outcome.UNBOUNDED] and model.base and model.base.has_moving_end:
        return (
            "The end of the support runs to a failure, where the likelihood has no bound. "
            "An estimate needs a known shape, or a family with a fixed support."
        )
    if ending.outcomes[Outcome.UNBOUNDED] and model.base and model.components > 1:
        return f"A component collapses on a line through a few failures. Fit a simpler model{a_known_spread(model)}"
    if ending.outcomes[Outcome.UNBOUNDED] and any(factor.parameters for factor in model.factors):
        return (
            "At some condition the fit passes through every failure, so the spread there shrinks to zero. "
            "An estimate needs more failures at each condition, or fewer parameters that depend on it."
        )
    if ending.outcomes[Outcome.UNBOUNDED]:
        return (
            "The line passes through every failure, so the spread shrinks to zero. "
            f"An estimate needs more failures than coefficients{a_known_spread(model)}"
        )
    cause = "The covariates may separate some failures from the survivors, or the inspections may be too few."
    may_be_parted = data.census["exact"] < data.units and not model.has_moving_end
    return of_a_drift(model, data, ending, cause if may_be_parted else "")


@dataclass(frozen=True)
class ForARegression(Advice):
    """The advice for a regression, which first looks for a covariate whose failures cannot give a slope."""

    def no_maximum(self, model: Model, data: Observations, ending: Ending) -> str:
        asked = Suggestion.of(model)
        for factor in model.factors if model.components == 1 else ():
            if kept := informative(asked, factor, data, "left"):
                others = offer(model, "Fit the rest", narrowed(asked, model.factors, data, "left"))
                return (
                    f"Where {factor.column} is not {' or '.join(map(written, kept))}, every value is left-censored, "
                    f"so a slope has no estimate.{others}"
                )
            if (kept := informative(asked, factor, data)) is None or of_shares(factor):
                continue
            instead = narrowed(asked, model.factors, data)
            if factor.grouping:
                return f"A group of {factor.column} has no failures.{offer(model, 'Fit the others', instead)}"
            slope = next(
                name
                for name in (f"slope[{factor.column}]", factor.column, *model.parameters.names)
                if name in model.parameters.names and factor.column in name
            )
            return (
                f"{of_one_condition(factor.column, kept[0], 'its slope')}{offer(model, AT_THAT_VALUE, instead)} "
                f"Or give a known slope: {if_known([slope])}."
            )
        return of_no_line(model, data, ending)

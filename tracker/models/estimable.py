"""Which slopes of a regression the data can determine, and the nearest regression in which they can determine all.

No suggestion here pools conditions: a covariate is left out only where the rest say all that it does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.factors import Factor, Level, written
from tracker.models.structures import regression
from tracker.models.suggestion import Refusal, Suggestion

COLLINEAR = 1e-3  # the share of a term's spread, at least, that other terms must leave unexplained
INTERCEPT = regression.INTERCEPT.stem


def _holds(asked: Suggestion, name: str) -> bool:
    return any(key.lower() in (name.lower(), f"slope[{name.lower()}]") for key in asked.fix)


def _free_terms(asked: Suggestion, factors: Sequence[Factor], data: Observations) -> dict[str, Floats]:
    """Each with a length of 1, and about its mean unless the intercept is fixed."""
    terms = {}
    for factor in factors:
        for name, term in zip(factor.names, factor.terms(data.covariates[factor.column]), strict=True):
            if not _holds(asked, name):
                about = term if _holds(asked, INTERCEPT) else (term - term.mean()) * (np.ptp(term) > 0)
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
    """Without each covariate that the others determine. Where only one of its groups is, that slope is held at 0."""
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
    return replace(asked, fix=fix, regress={factor.column: factor.relation for factor in kept})


def informative(asked: Suggestion, factor: Factor, data: Observations) -> list[Level] | None:
    """The values to keep, if the covariate has others that only survivors have and that let a slope run off."""
    values = data.covariates[factor.column]
    failed = set(values[~data.kinds["right"]].tolist())
    if factor.grouping:
        pinned = [_holds(asked, name) for name in factor.names]
        known = zip(factor.levels, [any(pinned) or _holds(asked, INTERCEPT), *pinned], strict=True)
        kept = [level for level, held in known if held or level in failed]
        return kept if failed and len(kept) < len(factor.levels) else None
    if len(failed) != 1 or not np.ptp(values) or _holds(asked, factor.column) or _holds(asked, INTERCEPT):
        return None
    # Survivors on both sides of the failures would hold the slope.
    return list(failed) if failed & {values.min(), values.max()} else None


def narrowed(asked: Suggestion, factors: Sequence[Factor], data: Observations) -> Suggestion:
    """The regression of those rows that can give an estimate."""
    for factor in factors:
        if (kept := informative(asked, factor, data)) is not None:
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
            return narrowed(replace(asked, fix=fix, only={**asked.only, factor.column: kept}), left, data)
    return _without_repeats(asked, factors, data)


def require_distinct(asked: Suggestion, factors: Sequence[Factor], data: Observations) -> None:
    """Refuse a term whose slope no failures could determine, unless that slope is fixed."""
    for factor in factors:
        values = data.covariates[factor.column]
        held = _holds(asked, factor.column) or (_holds(asked, INTERCEPT) and not factor.grouping)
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


def require_failures(asked: Suggestion, factors: Sequence[Factor], data: Observations) -> None:
    """Refuse a group of survivors, whose life would run off to infinity and take the fit with it."""
    for factor in factors:
        if factor.grouping and (kept := informative(asked, factor, data)) is not None:
            first, *more = (written(level) for level in factor.levels if level not in kept)
            also = f", nor {'have' if more[1:] else 'has'} {' and '.join(more)}" if more else ""
            raise Refusal(
                f"The group {first} of {factor.column} has no failures{also}, so its life has a lower bound but no "
                "estimate. That of the others can still be estimated, from their rows",
                narrowed(asked, factors, data),
            )

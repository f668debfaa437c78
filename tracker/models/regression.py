"""Regression, in which the location of a family, on its own axis, is linear in functions of covariates.

Here are the distribution, the checks of which slopes the data can determine, and the model's starts, geometry and
advice. Where a slope cannot be determined, the checks suggest the nearest regression in which all can. No
suggestion pools conditions: a covariate is left out only where the rest say all that it does.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.needs import Needs
from tracker.data.observations import Covariates, Observations
from tracker.models import jets
from tracker.models.advice import a_known_spread, of_a_drift, offer
from tracker.models.assembly import Fixed, put_together
from tracker.models.distribution import Mapped, Place
from tracker.models.factors import Factor, Level, terms_of, wanted, written
from tracker.models.families import LocationScale, PlainLocationScale
from tracker.models.jets import Jet, Jets
from tracker.models.likelihood import General
from tracker.models.model import FAR, Advice, Ending, Geometry, Model, Starts, WorkingForm
from tracker.models.parameters import Parameters
from tracker.models.starts import moments
from tracker.models.suggestion import Refusal, Suggestion, if_known
from tracker.models.vocabulary import Outcome, Parameter

INTERCEPT = Parameter("intercept", "real")


class Regression(Mapped):
    """A location-scale family whose location is linear in the terms of its factors.

    Its parameters are the intercept, a slope for each term, and then the family's width if it has one.
    """

    def __init__(
        self, family: LocationScale, factors: Sequence[Factor], centres: Sequence[float] = ()
    ) -> None:
        """With `centres`, the intercept is the location where the terms have those values, and not 0."""
        self.family, self.factors = family, tuple(factors)
        self.accelerates = family.logged
        self.inner = PlainLocationScale(family.law, family.logged)
        width = [each for each in family.parameters if each.stem == family.width]
        taken = {INTERCEPT.stem, family.width}
        names = [
            f"slope[{name}]" if name.lower() in taken else name for factor in factors for name in factor.names
        ]
        self.parameters = (INTERCEPT, *(Parameter(name, "real") for name in names), *width)
        self.slopes = slice(1, 1 + len(names))
        self.centres = list(centres) or [0.0] * len(names)
        self._terms: list[Floats] = []

    def terms(self, covariates: Covariates) -> list[Floats]:
        """Return each term at these covariates, less its centre."""
        return [
            term - centre
            for term, centre in zip(terms_of(self.factors, covariates), self.centres, strict=True)
        ]

    def given(self, covariates: Covariates) -> Self:
        bound = copy(self)
        bound._terms = self.terms(covariates)
        return bound

    def is_concave(self, data: Observations) -> bool:
        return True

    def sigma(self, params: Jets) -> Jet:
        """Return the scale of the family's law, which is the same at every condition."""
        return Jet(1.0) if self.family.width is None else self.family.sigma_of(params[-1])

    def inner_params(self, params: Jets) -> Jets:
        effects = (slope * term for slope, term in zip(params[self.slopes], self._terms, strict=True))
        return sum(effects, params[0]), self.sigma(params)

    def centring(self, params: Jets) -> Jets:
        """Move the intercept from where the terms are 0 to where they equal this regression's centres."""
        shifts = (slope * centre for slope, centre in zip(params[self.slopes], self.centres, strict=True))
        return [sum(shifts, params[0]), *params[1:]]

    def uncentred(self, params: Floats) -> Floats:
        """The inverse of `centring`."""
        moved = params.copy()
        moved[:, 0] -= params[:, self.slopes] @ self.centres
        return moved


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
                about = (
                    term if _is_fixed(asked, INTERCEPT.stem) else (term - term.mean()) * (np.ptp(term) > 0)
                )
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
        fix = {name: value for name, value in fix.items() if name.lower() != INTERCEPT.stem}
    return replace(asked, fix=fix, regress={factor.column: factor.relation for factor in kept})


def informative(asked: Suggestion, factor: Factor, data: Observations) -> list[Level] | None:
    """Return the covariate's values to keep, if others belong only to survivors and let a slope run off; else None."""
    values = data.covariates[factor.column]
    failed = set(values[~data.kinds["right"]].tolist())
    if factor.grouping:
        pinned = [_is_fixed(asked, name) for name in factor.names]
        known = zip(factor.levels, [any(pinned) or _is_fixed(asked, INTERCEPT.stem), *pinned], strict=True)
        kept = [level for level, held in known if held or level in failed]
        return kept if failed and len(kept) < len(factor.levels) else None
    if (
        len(failed) != 1
        or not np.ptp(values)
        or _is_fixed(asked, factor.column)
        or _is_fixed(asked, INTERCEPT.stem)
    ):
        return None
    # Survivors on both sides of the failures would hold the slope.
    return list(failed) if failed & {values.min(), values.max()} else None


def narrowed(asked: Suggestion, factors: Sequence[Factor], data: Observations) -> Suggestion:
    """Suggest the regression of only those rows that can give an estimate."""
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
        held = _is_fixed(asked, factor.column) or (_is_fixed(asked, INTERCEPT.stem) and not factor.grouping)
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


class RegressionStarts(Starts):
    """Starts around the least-squares fit. Without truncation, a regression's likelihood has one maximum."""

    def __init__(self, regression: Regression, parameters: Parameters) -> None:
        self.regression, self.parameters = regression, parameters

    def _around(self, data: Observations, noise: Floats) -> Floats:
        """`noise` has a row per start, with the tilt of each coefficient, in sigmas, and then a widening."""
        family, size = self.regression.family, self.regression.slopes.stop
        view = data.logged if family.logged else data
        design = np.column_stack([np.ones(len(data)), *self.regression.terms(data.covariates)])
        free, root_count = ~self.parameters.held[:size], np.sqrt(data.count)
        known = self.parameters.pin(np.zeros((1, len(self.parameters))))[0, :size]
        y = view.midpoints - design @ known
        # An orthonormal basis, so that neither the fit nor a tilt depends on a covariate's unit or origin.
        basis, triangle = np.linalg.qr(design[:, free] * root_count[:, None])
        fitted = basis.T @ (y * root_count)
        residuals = y - basis @ fitted / root_count
        deviation = max(
            moments(residuals, data.count.astype(float))[1], np.ptp(residuals) / 20, view.span / 100
        )
        sigma = deviation / family.law.deviation
        tilts = noise[:, :size][:, free] * sigma * np.sqrt(data.units / size)
        fitted = fitted + tilts * np.sign(np.diag(triangle))
        params = np.zeros((len(noise), len(self.parameters)))
        params[:, np.flatnonzero(free)] = np.linalg.solve(triangle, fitted.T).T
        params[:, 0] -= family.law.mean * sigma
        if family.width_at is not None:
            widened = Place(np.zeros(len(noise)), sigma * 2 ** (noise[:, -1] + 0.5))
            params[:, -1] = family.placed(widened, noise)[family.width_at]
        return self.parameters.pin(params)

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self._around(data, rng.uniform(-1, 1, (count, self.regression.slopes.stop + 1)))

    def estimates(self, data: Observations) -> Floats:
        return self._around(data, np.zeros((1, self.regression.slopes.stop + 1)))


class RegressionGeometry(Geometry):
    """The geometry of a regression. Each slope is measured by what it does across its own covariate's range."""

    def __init__(self, regression: Regression, levers: Sequence[float], held: Mask) -> None:
        """`levers` holds the typical size of each of the regression's terms."""
        self.regression, self.levers = regression, np.array(levers)
        self._held = held if regression.family.width else np.append(held, True)  # sigma comes last

    def _sigma(self, params: Floats) -> Floats:
        return self.regression.sigma(jets.constants(params)).value * np.ones((len(params), 1))

    def scales(self, params: Floats, data: Observations) -> Floats:
        scales, sigma = params.copy(), self._sigma(params)
        scales[:, :1], scales[:, self.regression.slopes] = sigma, sigma / self.levers
        return scales

    def runaway(self, params: Floats, data: Observations) -> Ints:
        view = data.logged if self.regression.family.logged else data
        span = max(view.span, 1e-3) if self.regression.family.logged else view.span
        sigma, effects = self._sigma(params)[:, 0], params[:, self.regression.slopes] * self.levers
        lengths = np.abs(np.column_stack([params[:, 0] - view.ends[0], effects, sigma]))
        # Fixed values set lengths of their own, which may dwarf the span of the data.
        far = FAR * lengths[:, self._held].max(axis=1, initial=span)
        outcome = np.zeros(len(params), dtype=np.int64)
        outcome[lengths[:, 1:].max(axis=1) > far] = Outcome.DIVERGED
        outcome[sigma < 1e-9 * span] = Outcome.UNBOUNDED if data.census["exact"] else Outcome.DIVERGED
        return outcome

    def has_ridges(self, data: Observations) -> bool:
        """Collinear terms were refused before any work."""
        return False


AT_THAT_VALUE = "Life at that value still can, from its rows alone"


def of_one_condition(column: str, value: float | str, slope: str) -> str:
    """Say that a slope cannot be estimated because every failure is at one value of its covariate."""
    return f"Every failure has {column} = {written(value)}, so {slope} cannot be estimated."


def of_no_line(model: Model, data: Observations, ending: Ending) -> str:
    """Explain a regression that has no maximum although its failures lie at enough conditions."""
    if ending.outcomes[Outcome.UNBOUNDED]:
        return (
            "The line passes through every failure, so the spread shrinks to zero. "
            f"An estimate needs more failures than coefficients{a_known_spread(model)}"
        )
    cause = "The covariates part the failures wholly from the survivors, or the inspections are too few."
    return of_a_drift(model, data, ending, cause)


@dataclass(frozen=True)
class ForARegression(Advice):
    """The advice for a regression, which first looks for a covariate whose failures cannot give a slope."""

    def no_maximum(self, model: Model, data: Observations, ending: Ending) -> str:
        asked = Suggestion(model.name, fix=model.parameters.fixed)
        for factor in model.factors:
            if (kept := informative(asked, factor, data)) is None:
                continue
            instead = narrowed(asked, model.factors, data)
            if factor.grouping:
                return f"A group of {factor.column} has no failures.{offer(model, 'Fit the others', instead)}"
            slope = next(
                name for name in (f"slope[{factor.column}]", factor.column) if name in model.parameters.names
            )
            return (
                f"{of_one_condition(factor.column, kept[0], 'its slope')}{offer(model, AT_THAT_VALUE, instead)} "
                f"Or give a known slope: {if_known([slope])}."
            )
        return of_no_line(model, data, ending)


def regression_model(
    family: LocationScale, factors: Sequence[Factor], fixed: Fixed, centred: bool = False
) -> Model:
    """Make the model of a regression.

    Unless the intercept is fixed, it is solved in a working form that is `centred`, with each term measured from
    its mean.
    """
    centres = [centre for factor in factors for centre in factor.centres]
    spreads = [spread for factor in factors for spread in factor.spreads]
    distribution = Regression(family, factors, centres if centred else ())
    levers = spreads
    if not centred:
        levers = [max(abs(centre), spread) for centre, spread in zip(centres, spreads, strict=True)]
    likelihood = General(distribution, Parameters(distribution.parameters, fixed))
    columns = wanted({factor.column: factor.relation for factor in factors})
    needs = Needs(family.label, 0.0 if family.logged else None, covariates=columns)
    starts = RegressionStarts(distribution, likelihood.parameters)
    geometry = RegressionGeometry(distribution, levers, likelihood.parameters.held)
    model = put_together(family.name, likelihood, needs, geometry, starts, ForARegression())
    model = replace(model, factors=tuple(factors))
    if centred or INTERCEPT.stem in fixed:
        return model
    inner = Regression(family, factors, centres)
    return replace(
        model,
        working=WorkingForm(regression_model(family, factors, fixed, True), inner.centring, inner.uncentred),
    )

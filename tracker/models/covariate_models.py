"""The models in which life depends on covariates, put together from their parts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from tracker.data.needs import Needs
from tracker.data.observations import COVARIATE
from tracker.models import catalog
from tracker.models.advice.covariates import ForAPowerLaw, ForARegression
from tracker.models.assembly import Fixed, put_together
from tracker.models.factors import Factor
from tracker.models.families.location_scale import LocationScale
from tracker.models.fast_paths import StraightLines
from tracker.models.geometry.power_law import OneLine, SeveralLines
from tracker.models.geometry.regression import Linear
from tracker.models.likelihood import General
from tracker.models.model import Model, WorkingForm
from tracker.models.parameters import Parameters
from tracker.models.relations import wanted
from tracker.models.starts.power_law import OneLineStarts, SeveralLinesStarts
from tracker.models.starts.regression import LeastSquares
from tracker.models.structures.power_law import LogLinear, PowerLaw, PowerLawGroups
from tracker.models.structures.regression import INTERCEPT, Regression

REFERENCE = "reference"  # a constant: the covariate at which a single power law's scale is k


def _lines(groups: int, factor: Factor) -> LogLinear:
    """As they are solved. A single line is measured from the middle of the data."""
    return PowerLawGroups(groups) if groups > 1 else PowerLaw(*factor.centres)


def _of_lines(distribution: LogLinear, fixed: Fixed, factor: Factor) -> Model:
    parameters, groups = Parameters(distribution.parameters, fixed), len(distribution.leaves)
    likelihood = StraightLines(distribution, parameters)
    geometry, starts = OneLine(likelihood), OneLineStarts(distribution, parameters)
    if groups > 1:
        geometry, fewer = SeveralLines(likelihood), _lines(groups - 1, factor)
        starts = SeveralLinesStarts(distribution, parameters, fewer, partial(_of_lines, fewer, {}, factor))
    needs = Needs(catalog.POWER_LAW, 0.0, covariate=True, allows_covariate=True)
    model = put_together(catalog.POWER_LAW, likelihood, needs, geometry, starts, ForAPowerLaw(groups))
    return replace(model, factors=(factor,), mixing=likelihood, accelerates=groups == 1)


def power_law(groups: int, fixed: Fixed, factors: Sequence[Factor] = ()) -> Model:
    """`factors` holds the covariate as the data have it, if they are known."""
    (factor,) = factors or [Factor(COVARIATE, "power")]
    if groups > 1:
        return _of_lines(PowerLawGroups(groups), fixed, factor)
    stated = PowerLaw(math.log(fixed.get(REFERENCE, 1.0)))
    model = _of_lines(stated, fixed, factor)
    if "k" in fixed or not factor.centres:
        return model
    centred = PowerLaw(*factor.centres)
    forward, outward = partial(centred.taken_from, stated), partial(centred.given_to, stated)
    return replace(model, working=WorkingForm(_of_lines(centred, fixed, factor), forward, outward))


def regression(
    family: LocationScale, factors: Sequence[Factor], fixed: Fixed, centred: bool = False
) -> Model:
    """It is solved with each term measured from its mean, unless the intercept is fixed."""
    centres = [centre for factor in factors for centre in factor.centres]
    spreads = [spread for factor in factors for spread in factor.spreads]
    distribution = Regression(family, factors, centres if centred else ())
    levers = (
        spreads
        if centred
        else [max(abs(centre), spread) for centre, spread in zip(centres, spreads, strict=True)]
    )
    likelihood = General(distribution, Parameters(distribution.parameters, fixed))
    columns = wanted({factor.column: factor.relation for factor in factors})
    needs = Needs(family.label, 0.0 if family.logged else None, covariates=columns)
    starts = LeastSquares(distribution, likelihood.parameters)
    geometry = Linear(distribution, levers, likelihood.parameters.held)
    model = put_together(family.name, likelihood, needs, geometry, starts, ForARegression(factors))
    model = replace(model, factors=tuple(factors), accelerates=family.logged)
    if centred or INTERCEPT.stem in fixed:
        return model
    inner = Regression(family, factors, centres)
    return replace(
        model, working=WorkingForm(regression(family, factors, fixed, True), inner.centring, inner.uncentred)
    )

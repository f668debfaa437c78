"""Each kind of model, put together from its distribution and the parts that suit it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from tracker.data.needs import Needs
from tracker.models import catalog
from tracker.models.advice import (
    ForAComposition,
    ForAMixture,
    ForAThreshold,
    ForOneFamily,
    ForRecordedCauses,
    ForTheGev,
    ForThePerturbedWeibull,
)
from tracker.models.curves import DistributionCurves
from tracker.models.distribution import Distribution, Family, LimitLaw
from tracker.models.factors import Factor, wanted
from tracker.models.families import LocationScale, Weibull
from tracker.models.fast_paths import OneFamily, PerturbedSteps
from tracker.models.formula import Formula, mixture_of
from tracker.models.geometry import ComposedGeometry, OneSidedGeometry
from tracker.models.likelihood import General
from tracker.models.model import Advice, Geometry, Model, Starts, WorkingForm
from tracker.models.parameters import Parameters, Ties
from tracker.models.regression import Regression, RegressionGeometry
from tracker.models.regression_checks import ForARegression
from tracker.models.regression_starts import RegressionStarts
from tracker.models.sharp_families import ShiftedTail
from tracker.models.starts import Fewer, PerturbedStarts, SketchedStarts
from tracker.models.structures import Competing, Limited, Mixture, PerturbedWeibull
from tracker.models.threshold_families import THRESHOLD, Gev, Threshold
from tracker.models.threshold_starts import BentNormalStarts, GevStarts, ShiftedTailStarts, ThresholdStarts

Fixed = Mapping[str, float]

LOCATION, CUTOFF = "location", "cutoff"  # constants, which only --fix gives


def put_together(
    name: str, likelihood: General, needs: Needs, geometry: Geometry, starts: Starts, advice: Advice
) -> Model:
    """Make a model from its parts, taking its parameters, curves and components from the likelihood's distribution."""
    distribution = likelihood.distribution
    return Model(
        name=name,
        components=sum(bool(leaf.family.parameters) for leaf in distribution.leaves),
        parameters=likelihood.parameters,
        needs=needs,
        likelihood=likelihood,
        curves=DistributionCurves(distribution, likelihood.origin, needs.above),
        geometry=geometry,
        starts=starts,
        advice=advice,
        origin=likelihood.origin,
        distribution=distribution,
        mixing=likelihood if distribution.kinds_of_unit > 1 else None,
    )


def distribution_of(
    formula: Formula, causes: Sequence[str] = (), others: Sequence[Family] = ()
) -> Distribution:
    """Build the distribution that a formula names. competing(MODEL) gets a component for each of `causes`.

    `others` are the families in the formula that are not ours.
    """
    parts = [distribution_of(part, causes, others) for part in formula.parts]
    if not parts:
        return catalog.family(formula.name, others)
    if formula.causes:
        return Competing(parts, causes if len(causes) == len(parts) else formula.causes)
    if formula.per_cause:
        return Competing(parts * len(causes), causes)
    if formula.name == catalog.LIMITED:
        return Limited(*parts)
    return Mixture(parts) if formula.name == catalog.MIXTURE else Competing(parts)


def _fewer(distribution: Distribution, origin: Fixed) -> Fewer | None:
    """The plain mixture with one leaf fewer, from which starts are grown; None for one leaf or recorded causes."""
    families = [leaf.family for leaf in distribution.leaves]
    if len(families) == 1 or distribution.causes:
        return None
    logged = any(family.logged for family in families)
    suited = (family for family in families if family.mixes and family.logged == logged)
    family = next(suited, catalog.family("weibull" if logged else "normal"))
    fewer = mixture_of(family.name, len(families) - 1)
    return Fewer(family, partial(composed, fewer, origin, others=[] if family.is_ours else [family]))


def composed(
    formula: Formula, fixed: Fixed, causes: Sequence[str] = (), others: Sequence[Family] = (), ties: Ties = ()
) -> Model:
    """Make the model of a family, or of any composition of families, with these values fixed and tied."""
    return _composed(formula, tuple(fixed.items()), tuple(causes), tuple(others), ties)


def _advice(distribution: Distribution, plain: bool) -> Advice:
    if isinstance(distribution, Family):
        return ForOneFamily(distribution)
    if plain:
        return ForAMixture()
    limited = isinstance(distribution, Limited)
    if distribution.causes:
        return ForRecordedCauses(limited, any(leaf.family.moving_end for leaf in distribution.leaves))
    return ForAComposition(limited)


@lru_cache(64)  # a fit asks for its model many times, and a model never changes
def _composed(
    formula: Formula,
    values: tuple[tuple[str, float], ...],
    causes: tuple[str, ...],
    others: tuple[Family, ...],
    ties: Ties,
) -> Model:
    fixed = dict(values)
    distribution = distribution_of(formula, causes, others)
    parameters = Parameters(distribution.parameters, fixed, ties)
    if isinstance(distribution, Gev):
        return _gev(distribution, parameters)
    if isinstance(distribution, Threshold):
        return _with_threshold(distribution, parameters)
    # A user's family may have a parameter of this name, which is then no origin.
    same_origin = {LOCATION: fixed[LOCATION]} if LOCATION in fixed.keys() - parameters.names else {}
    origin = same_origin.get(LOCATION, 0.0)
    family = distribution.leaves[0].family
    alone = distribution is family
    plain = alone or (formula.repeated is not None and family.mixes)  # so that it goes by its family's name
    likelihood: General
    if isinstance(family, LocationScale) and (alone or formula.repeated):
        likelihood = OneFamily(distribution, parameters, origin, family)
    else:
        likelihood = General(distribution, parameters, origin)
    positive = [leaf.family.label for leaf in distribution.leaves if leaf.family.logged]
    label, floor = (positive[0], origin) if positive else (family.label, None)
    model = put_together(
        family.name if plain else str(formula),
        likelihood,
        Needs(label, floor, causes=bool(distribution.causes)),
        ComposedGeometry(likelihood),
        SketchedStarts(likelihood, _fewer(distribution, same_origin)),
        _advice(distribution, plain),
    )
    return replace(model, mixing=likelihood) if family.mixes else model


def _gev(family: Gev, parameters: Parameters, side: int = 0) -> Model:
    likelihood = General(family, parameters)
    make_gumbel = partial(composed, Formula(family.gumbel.name), {})
    starts = GevStarts(parameters, make_gumbel, family.pole_side > 0, side)
    geometry = OneSidedGeometry(likelihood, side) if side else ComposedGeometry(likelihood)
    advice = ForTheGev(family)
    return put_together(family.name, likelihood, Needs(family.label), geometry, starts, advice)


def _bent(family: Threshold) -> Model:
    """The model of the bent law, kept to the side of k = 0 on which this family lies."""
    parameters = Parameters(family.bent.parameters, {})
    if isinstance(family.bent, Gev):
        return _gev(family.bent, parameters, family.side)
    likelihood, advice = General(family.bent, parameters), ForOneFamily(family.bent)
    geometry = OneSidedGeometry(likelihood, family.side)
    return put_together(
        family.bent.name, likelihood, Needs(family.label), geometry, BentNormalStarts(), advice
    )


def _with_threshold(family: Threshold, parameters: Parameters) -> Model:
    """The model of a three-parameter family. With nothing fixed, it is solved in its bent law's parameters."""
    likelihood, bent = General(family, parameters), _bent(family)
    needs = Needs(family.label, parameters.fixed.get(THRESHOLD.stem) if family.side > 0 else None)
    advice = ForAThreshold(family, bent.likelihood)
    starts = ThresholdStarts(family, parameters, bent.starts)
    model = put_together(family.name, likelihood, needs, ComposedGeometry(likelihood), starts, advice)
    if parameters.fixed:
        return model
    return replace(model, working=WorkingForm(bent, family.to_bent, family.from_bent, family.is_easier_bent))


def of_limit_law(law: LimitLaw, fixed: Fixed) -> Model:
    """Make the model of a limit law that the catalog lacks. Of the `fixed` values, it keeps the origin and its own."""
    family, origin = law.family, fixed.get(LOCATION, 0.0)
    kept = {name: fixed[name] for name in law.keeps if name in fixed}
    likelihood = General(family, Parameters(family.parameters, {**law.fix, **kept}), origin)
    needs = Needs(family.label, origin if family.logged else None)
    starts: Starts = SketchedStarts(likelihood, None)
    if isinstance(family, ShiftedTail):
        starts = ShiftedTailStarts(family, likelihood.parameters)
    model = put_together(
        family.name, likelihood, needs, ComposedGeometry(likelihood), starts, ForOneFamily(family)
    )
    return replace(model, run_off=tuple(law.fix))


def _centred(regression: Regression, parameters: Parameters) -> list[int]:
    """List the inner parameters whose intercepts can be moved to the centre of the covariates.

    A fixed intercept cannot, since it would then depend on the slopes. Nor can tied ones, unless their slopes are too.
    """
    leaders = regression.table(parameters.leader[None].astype(float) + 1)[0]
    found = []
    for column in np.flatnonzero((regression.slots == 0) & ~parameters.held):
        row = regression.rows[column]
        tied = regression.rows[parameters.leader == parameters.leader[column]]
        if regression.is_regressed[row] and (leaders[tied] == leaders[row]).all():
            found.append(int(row))
    return found


def regressed(
    make_base: Callable[[Fixed, Ties], Model], factors: Sequence[Factor], fixed: Fixed, ties: Ties
) -> Model:
    """Make the regression on these factors of the model that `make_base` gives, from its fixed values and ties."""
    free = make_base({}, ())
    coefficients = {
        each.name
        for each in _regressed(free, tuple(factors), (), ()).parameters
        if each not in free.parameters.records
    }
    base = make_base(
        {name: value for name, value in fixed.items() if name not in coefficients},
        tuple(tie for tie in ties if coefficients.isdisjoint(tie)),
    )
    return _regressed(base, tuple(factors), tuple(fixed.items()), ties)


@lru_cache(64)
def _regressed(
    base: Model, factors: tuple[Factor, ...], values: tuple[tuple[str, float], ...], ties: Ties
) -> Model:
    """Make a regression, with a working form in which each term is measured from its mean."""
    inner = base.distribution
    assert inner is not None, "a regression is of a distribution"
    uncentred = Regression(inner, factors)
    parameters = Parameters(uncentred.parameters, dict(values), ties)
    needs = replace(base.needs, covariates=wanted({factor.column: factor.relation for factor in factors}))

    def model_of(regression: Regression) -> Model:
        assert isinstance(base.geometry, ComposedGeometry)
        likelihood = General(regression, parameters, base.origin)
        geometry = RegressionGeometry(regression, likelihood, base.geometry)
        starts = RegressionStarts(geometry, base.starts)
        model = put_together(base.name, likelihood, needs, geometry, starts, ForARegression())
        return replace(model, factors=factors, base=base)

    if not (centred := _centred(uncentred, parameters)):
        return model_of(uncentred)
    form = Regression(inner, factors, centred)
    return replace(model_of(uncentred), working=WorkingForm(model_of(form), form.centring, form.uncentred))


def perturbed(fixed: Fixed) -> Model:
    """Make the model of the perturbed Weibull. `fixed` holds its cutoff too."""
    distribution = PerturbedWeibull(fixed.get(CUTOFF, 1.0))
    likelihood = PerturbedSteps(distribution, Parameters(distribution.parameters, fixed))
    own = {each.name: fixed[each.name] for each in Weibull.parameters if each.name in fixed}
    weibull = composed(Formula(Weibull.name), own)
    starts = PerturbedStarts(likelihood.parameters, weibull.starts, distribution.cutoff)
    advice = ForThePerturbedWeibull(distribution.cutoff)
    return put_together(
        catalog.PERTURBED,
        likelihood,
        Needs("perturbed Weibull", 0.0),
        ComposedGeometry(likelihood),
        starts,
        advice,
    )

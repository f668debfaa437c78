"""Why a likelihood has no maximum, and what to do instead.

`about_the_data` is asked first. It finds what in the data leaves a likelihood without a maximum, whichever the
family. Otherwise each kind of model has an `Advice`, which words its sentences from how the search ended. The
advice for regressions and power laws is with those models.
"""

from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.distribution import Family, Place
from tracker.models.likelihood import Likelihood
from tracker.models.model import Advice, Ending, Model
from tracker.models.structures import SHARE
from tracker.models.suggestion import Suggestion, formula_of, if_known, in_place_of
from tracker.models.threshold_families import THRESHOLD, Gev, Threshold
from tracker.models.vocabulary import Outcome, Parameter


def free_spreads(model: Model) -> list[Parameter]:
    """List the parameters by which a component can narrow to a point, other than those that are fixed."""
    records, found = model.parameters.records, []
    if model.base is not None:
        found = [each for each in free_spreads(model.base) if each in records]
    elif model.factors:
        found = [each for each in records if each.stem == "shape"]
    elif model.distribution is not None:
        for leaf in model.distribution.leaves:
            found += [each for each in records[leaf.columns] if each.stem == leaf.family.width]
    return [each for each in found if each.name not in model.parameters.fixed]


def a_known_spread(model: Model) -> str:
    """End a list of remedies with the option of fixing the spread, or with a full stop if no spread is free."""
    stems = list(dict.fromkeys(each.stem for each in free_spreads(model)))
    return f", or a known spread: {if_known(stems, every=True)}." if stems else "."


def narrowing(family: Family) -> str:
    """Say how a collapse shows in the family's parameters, as in "the shape grows without bound"."""
    column = [each.stem for each in family.parameters].index(str(family.width))
    narrow, wide = family.placed(Place(np.zeros(2), np.array([0.01, 1.0])), np.zeros(2))[column]
    name = family.width if family.width == "sigma" else f"the {family.width}"
    return f"{name} {'grows without bound' if narrow > wide else 'shrinks to zero'}"


def _collapse(model: Model) -> str:
    if isinstance(model.distribution, Family) and not model.distribution.leans:
        return narrowing(model.distribution)
    return "the spread shrinks to zero"


def _one_age(model: Model, data: Observations) -> str | None:
    """Where every unit may have failed at one age, a law that is all at that age fits best."""
    floor, known = model.needs.above, a_known_spread(model)
    if not data.census["exact"] and len(data.ends if floor is None else data.ends[data.ends > floor]) == 1:
        return (
            "Every unit was inspected at the same age, so the data hold no information on the spread. "
            f"An estimate needs inspections at another age{known}"
        )
    if len(data.ends) == 1 and data.census["exact"] == data.units > 1:
        return (
            "All values are equal, so the data hold no information on the spread. "
            f"An estimate needs values that are recorded more finely{known}"
        )
    earliest, latest = data.lower.max(), data.upper.min()
    if earliest > latest or not (free_spreads(model) or len(data.ends) == 1):
        return None
    if data.census["exact"]:
        return (
            f"No unit is known to outlast the only failure time, so {_collapse(model)}. "
            f"An estimate needs a second failure time or a survivor beyond the first{known}"
        )
    when = (
        f"at {latest:.10g}" if earliest == latest else f"at one age between {earliest:.10g} and {latest:.10g}"
    )
    survivors = " (even the survivors, just after they were last seen)" if data.census["right"] else ""
    return (
        f"Every unit may have failed {when}{survivors}, so {_collapse(model)}. "
        f"An estimate needs failures in more intervals or exact times{known}"
    )


def _no_rise(model: Model, data: Observations) -> str | None:
    """Units that were each inspected once show a spread only if those found failed were the older, on average."""
    view = data if model.needs.above is None else data.beyond(model.needs.above).logged
    failed, running = view.kinds["left"], view.kinds["right"]
    if not (failed | running).all() or model.factors or data.truncated or not free_spreads(model):
        return None
    ages = [np.average(view.midpoints[rows], weights=view.count[rows]) for rows in (failed, running)]
    if ages[0] > ages[1] + 1e-12 * view.span:
        return None
    if len(first := np.unique(data.upper[failed])) == 1 and first[0] <= data.lower[running].min():
        return (
            f"Every failure came before the first inspection, at {first[0]:g}, so the data show that "
            f"{data.failures / data.units:.1%} of the units failed early, and nothing of when. "
            f"An estimate needs an earlier inspection{a_known_spread(model)}"
        )
    return (
        "Units that were inspected later had failed no more often, so the spread grows without bound. Check that "
        f"the statuses are not reversed. If not, an estimate needs inspections over more of life{a_known_spread(model)}"
    )


def about_the_data(model: Model, data: Observations) -> str | None:
    """Say what in the data leaves this model without a maximum, and what would give one. None if nothing is found."""
    if data.failures == 0:
        alone = model.components == 1 and model.parameters.free == 2 and not model.factors
        spread = [each.name for each in free_spreads(model)]
        known = f" It needs a known spread: {if_known(spread)}." if alone and spread else ""
        return (
            "There are no failures, so the likelihood rises without end as life grows. "
            "There is nothing to estimate from; a zero-failure demonstration (Weibayes) is the method for such data."
        ) + known
    floor = -np.inf if model.needs.above is None else model.needs.above
    if not data.census["right"] and data.lower.max() <= floor and data.truncated_at is None:
        return "Every unit had failed when first seen, so nothing bounds life from below. Inspect earlier."
    spread_is_known = model.distribution is not None and not free_spreads(model)
    return None if spread_is_known else _one_age(model, data) or _no_rise(model, data)


def offer(model: Model, lead: str, instead: Suggestion | None) -> str:
    """Make a sentence of `lead` and the suggested command, naming any fixed value that the command lacks.

    The sentence begins with a space. It is empty if there is no suggestion.
    """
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


def offer_model(model: Model, name: str, lead: str = "Fit {} instead") -> str:
    """Offer the model of this name, which `lead` holds in place of its braces."""
    return offer(model, lead.format(name), in_place_of(model, name))


def of_a_drift(model: Model, data: Observations, ending: Ending, cause: str = "") -> str:
    """Explain a likelihood that levels off. Truncation, where there is any, is a likelier reason than `cause`."""
    # An attempt may have met a wall, and not drifted.
    may_have_cusps = model.has_moving_end and data.has_intervals and ending.commonest != Outcome.DIVERGED
    if model.has_undeclared_corners or may_have_cusps:
        return (
            "No attempt reached a smooth maximum. The support moves with the parameters, so the top may lie where its "
            "end meets a value in the data, and is then no root. Hold the parameter that sets that end with --fix."
        )
    if model.other_families and ending.outcomes[Outcome.STALLED] > ending.outcomes.total() / 2:
        return (
            "Most attempts stalled, and none was shown to be on a root. The top may be a kink, a limit, or a maximum "
            "at which the family's formulas lose too many digits to be differentiated. Other parameters, such as a "
            "location and a spread, may keep more."
        )
    moving = ending.drift.moving if ending.drift else []
    names = [each.name for each in moving or model.parameters if each.name not in model.parameters.fixed]
    known = f", or a known parameter: {if_known(names)}" if model.parameters.free > 1 else ""
    needs = "more informative data"
    birth = -np.inf if model.needs.above is None else model.origin
    if data.truncated_at is not None:
        cause = (
            "Right-truncated data show only the early part of life, and these do not show how small a part."
        )
        needs = "the number of units that have not failed"
    elif data.entry is not None and data.entry.max() > birth:
        cause = f"These data say too little of the ages before the units entered. {cause}".rstrip()
    if model.other_families:  # whose densities need not be smooth
        lead = "No attempt reached a smooth maximum. The top may be a kink, or the likelihood may level off"
        how = ending.drift.how if ending.drift else ""
        return " ".join(
            filter(None, [f"{lead}{how}.", cause, f"If it levels off, an estimate needs {needs}{known}."])
        )
    sentences = [str(ending.drift or "No attempt found a level place."), cause]
    return " ".join([*filter(None, sentences), f"An estimate needs {needs}{known}."])


def of_too_many(model: Model, data: Observations, ending: Ending) -> str:
    """Explain a mixture that has more components than the data can hold, and offer one with fewer."""
    fate = {
        Outcome.LEFT_DOMAIN: "a component empties",
        Outcome.UNBOUNDED: "a component collapses on a single value",
        Outcome.CONVERGED: "the likelihood ends on a ridge, where the data cannot tell parameters apart",
    }.get(ending.commonest, "a component runs off to where no data hold it")
    fewer = in_place_of(model, model.name, max(1, min(model.components - 1, data.failures // 5)))
    return f"From most starts {fate}.{offer(model, 'Fit fewer components', fewer)}"


TOO_NEAR = " A maximum may yet lie too near that failure to be found."


def _is_positive(data: Observations) -> bool:
    """Whether a model of positive values would take the data."""
    starts = np.r_[data.lower, data.window[0]]
    return bool(data.upper.min() > 0 and ((starts >= 0) | np.isinf(starts)).all())


@dataclass(frozen=True)
class ForOneFamily(Advice):
    """The advice for a single family that has no advice of its own."""

    family: Family

    def no_maximum(self, model: Model, data: Observations, ending: Ending) -> str:
        if ending.outcomes[Outcome.UNBOUNDED] and self.family.moving_end and self.family.is_ours:
            last = self.family.parameters[-1].stem
            known = "" if last in model.parameters.fixed else f": {if_known([last])}"
            return (
                "The end of the support runs to the most extreme failure, where the likelihood has no bound. "
                f"An estimate needs a known {last} that keeps the density finite there{known}."
            )
        if ending.commonest == Outcome.UNBOUNDED and free_spreads(model):
            return (
                f"The fit collapses on a single value, where {narrowing(self.family)}. "
                f"An estimate needs more failures{a_known_spread(model)}"
            )
        return of_a_drift(model, data, ending)


def _corner_level(minima: Observations) -> str:
    """The log-likelihood at shape 1 with the threshold on the first failure, where it has a closed form."""
    failures = minima.census["exact"]
    if failures < minima.failures or minima.truncated:
        return ""
    exposure = np.maximum(minima.lower - minima.groups[0].lower.min(), 0) @ minima.count
    return f" (log-likelihood {-failures * (np.log(exposure / failures) + 1):.4f})" if exposure else ""


@dataclass(frozen=True)
class ForTheGev(Advice):
    """The advice for the GEV, whose attempts run to the shape 1 corner or collapse on the values at the other end."""

    family: Gev

    def no_maximum(self, model: Model, data: Observations, ending: Ending) -> str:
        of_minima, shape = self.family.pole_side > 0, self.family.parameters[2].stem
        all_free = not model.parameters.fixed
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
        level = _corner_level(data if of_minima else data.mirrored) if all_free else ""
        # The Weibull is the law of minima that ends at 0, and its shape may be under 1.
        weibull = of_minima and all_free and _is_positive(data)
        other = offer_model(model, "weibull", "Or fit {}, which ends at 0") if weibull else gumbel
        return (
            f"The likelihood runs to the shape 1 corner ({corner}), where the end of the support meets the "
            f"{edge}{level}, and has no bound beyond it. An estimate needs a known shape short of that corner: "
            f"{if_known([shape])}.{other}"
        )


@dataclass(frozen=True)
class ForAThreshold(Advice):
    """The advice for a three-parameter family, whose attempts run to the corner or to the limit at k = 0."""

    family: Threshold
    bent: Likelihood  # of the bent law, of which the family is one side

    def _runs_straight(self, data: Observations, ending: Ending) -> bool:
        """Whether, from the best fit at k = 0, the likelihood falls toward this family's side."""
        if ending.simpler is None:
            return False
        rise = self.bent.derivatives(np.append(ending.simpler.params, 0.0)[None], data).gradient[0, 2]
        return bool(rise * self.family.side < 0)

    def no_maximum(self, model: Model, data: Observations, ending: Ending) -> str:
        family = self.family
        if ending.simpler and self._runs_straight(data, ending):
            return self._of_the_limit(model, ending.simpler.loglik)
        if THRESHOLD.stem in model.parameters.fixed:
            return of_a_drift(model, data, ending)
        if family.side < 0:
            limit = offer_model(model, family.straight.name, "Or fit {}, its limit")
            return of_a_drift(model, data, ending) + limit
        return self._of_the_corner(model, data, ending)

    def _of_the_limit(self, model: Model, loglik: float) -> str:
        family = self.family
        offers = offer_model(model, family.straight.name)
        if isinstance(family.bent, Gev):
            beyond = "frechet3" if family.side > 0 else "weibull3"
            offers += offer_model(model, beyond, "Or fit {}, which lies beyond it")
        return (
            f"{narrowing(family.distance).capitalize()}: the likelihood runs to the {family.straight.label} limit "
            f"(log-likelihood {loglik:.4f}).{offers}"
        )

    def _of_the_corner(self, model: Model, data: Observations, ending: Ending) -> str:
        family, is_weibull, fixed = self.family, isinstance(self.family.bent, Gev), model.parameters.fixed
        at_zero = ""
        if _is_positive(data):
            at_zero = offer_model(model, family.distance.name, "Or fit {}, whose threshold is 0")
        # The lognormal's corner is too narrow for most attempts to enter.
        unseen_corner = not is_weibull and data.census["exact"] and not data.truncated
        if not (len(ending.collapses) or unseen_corner):
            return of_a_drift(model, data, ending) + at_zero
        remedy = f"An estimate needs a known threshold: {if_known([THRESHOLD.stem])}.{at_zero}"
        if is_weibull and family.width in fixed:
            return (
                "With the shape fixed at 1 or less, the likelihood rises until the threshold meets the first "
                f"failure. {remedy}"
            )
        corner = "shape 1 corner" if is_weibull else "corner"
        level = _corner_level(data) if is_weibull and not fixed else ""
        is_in_doubt = ending.commonest == Outcome.ITERATION_LIMIT or not family.is_easier_bent(data)
        unsettled = TOO_NEAR if is_in_doubt and not is_weibull else ""
        return (
            f"The likelihood runs to the {corner}, where the threshold meets the first failure"
            f"{level}, and has no bound beyond it.{unsettled} {remedy}"
        )


@dataclass(frozen=True)
class ForAUsersModel(Advice):
    """The advice for a user's model, of which only the attempts' outcomes are known."""

    def no_maximum(self, model: Model, data: Observations, ending: Ending) -> str:
        if ending.commonest == Outcome.CONVERGED:
            said = (
                "Every root found is a saddle or a ridge. Check that the data can determine each parameter."
            )
        else:
            how = ending.commonest.word
            said = (
                f"Most attempts ended as {how}, so there may be no maximum. If you expect one, give a start with "
                "--start, or a guess() in the model."
            )
        if data.covariates:
            said += " A covariate far from 0, such as a year, can hide a true maximum: subtract its mean in the model."
        return said


@dataclass(frozen=True)
class ForAMixture(Advice):
    """The advice for a mixture of one family with itself."""

    def no_maximum(self, model: Model, data: Observations, ending: Ending) -> str:
        return of_too_many(model, data, ending)


@dataclass(frozen=True)
class ForAComposition(Advice):
    """The advice for any other composition of families, where the data record no causes."""

    limited: bool  # whether only a share of the whole population can fail

    def no_maximum(self, model: Model, data: Observations, ending: Ending) -> str:
        if self.limited and np.isfinite(data.window[1]).all() and SHARE.stem not in model.parameters.fixed:
            rest = Suggestion(str(formula_of(model.name, model).parts[0]), fix=model.parameters.fixed)
            other = ""
            if model.parameters.free > 1:
                other = offer(model, "Or fit the lives of those that do fail", rest)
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

    def _otherwise(self, model: Model, data: Observations, ending: Ending) -> str:
        if ending.drift is None and ending.outcomes[Outcome.UNBOUNDED]:
            return (
                "From every start a component collapses on a single value. "
                f"An estimate needs a simpler model{a_known_spread(model)}"
            )
        return of_a_drift(model, data, ending, "The data do not determine every parameter.")


@dataclass(frozen=True)
class ForRecordedCauses(ForAComposition):
    """The advice for competing risks with recorded causes, which names the cause that is in trouble."""

    moving_end: bool  # whether a cause's support depends on its parameters

    def _otherwise(self, model: Model, data: Observations, ending: Ending) -> str:
        if ending.outcomes[Outcome.UNBOUNDED] and self.moving_end:
            return (
                "The end of a cause's support runs to its most extreme failure, where the likelihood has no bound. "
                "Fix the parameter that sets that end, or fit a family without one."
            )
        counts = [data.surely_failed_by(cause) for cause in range(len(data.causes))]

        def named(cause: int) -> str:
            failures = "1 failure" if counts[cause] == 1 else f"{counts[cause]} failures"
            return (
                f"The cause {data.causes[cause]} (component {cause + 1}) has {failures} known to be its own."
            )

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
        moving = ending.drift.moving if ending.drift else []
        if ending.drift and (whole := [each.name for each in ending.drift.rising if each.stem == SHARE.stem]):
            every = Suggestion(model.name, fix={**model.parameters.fixed, whole[0]: 1.0})
            return f"{ending.drift} The data do not show that any unit is spared: {every}."
        causes = " ".join(map(named, sorted({each.component[0] - 1 for each in moving if each.component})))
        return of_a_drift(model, data, ending, causes)


def _collapsed(model: Model, points: Floats) -> list[Parameter]:
    """The free spread of the component that is the narrowest at most of these points."""
    assert model.distribution is not None
    free, records = free_spreads(model), model.parameters.records
    leaves = [leaf for leaf in model.distribution.leaves if set(records[leaf.columns]) & set(free)]
    if not leaves:
        return []
    narrowest = np.argmin([leaf.family.place(points[:, leaf.columns]).sigma for leaf in leaves], axis=0)
    return [each for each in records[leaves[int(np.bincount(narrowest).argmax())].columns] if each in free]


@dataclass(frozen=True)
class ForThePerturbedWeibull(Advice):
    """The advice for the perturbed Weibull, in which the uniform part may explain all the values or none."""

    cutoff: float

    def no_maximum(self, model: Model, data: Observations, ending: Ending) -> str:
        if data.lower.max() <= self.cutoff:
            return "No value lies beyond the cutoff, so the uniform may explain them all. Check the cutoff."
        rising = [each.name for each in ending.drift.rising] if ending.drift else []
        if not ending.outcomes[Outcome.LEFT_DOMAIN] or "phi" in rising:
            return of_a_drift(model, data, ending)
        level = f" (log-likelihood {ending.simpler.loglik:.4f})" if ending.simpler else ""
        return f"phi runs to 0{level}: the data show no uniform part.{offer_model(model, 'weibull')}"

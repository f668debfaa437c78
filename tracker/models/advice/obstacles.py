"""What in the data leaves a likelihood without a maximum, whichever the family. It is asked before any other cause."""

from typing import TYPE_CHECKING

import numpy as np

from tracker.data.observations import Observations
from tracker.models.families.family import Family, Place
from tracker.models.likelihood import General
from tracker.models.parameter import Parameter
from tracker.models.suggestion import if_known

if TYPE_CHECKING:
    from tracker.models.model import Model


def free_spreads(model: "Model") -> list[Parameter]:
    """The parameters by which a component can narrow to a point, other than those that are fixed."""
    records, found = model.parameters.records, []
    if model.factors:
        found = [each for each in records if each.domain == "positive" and each.stem in ("shape", "sigma")]
    elif isinstance(model.likelihood, General):
        for leaf in model.likelihood.distribution.leaves:
            found += [each for each in records[leaf.columns] if each.stem == leaf.family.width]
    return [each for each in found if each.name not in model.parameters.fixed]


def a_known_spread(model: "Model") -> str:
    """The end of a list of remedies."""
    stems = list(dict.fromkeys(each.stem for each in free_spreads(model)))
    return f", or a known spread: {if_known(stems, every=True)}." if stems else "."


def narrowing(family: Family) -> str:
    """How a collapse shows in the family's parameters."""
    column = [each.stem for each in family.parameters].index(str(family.width))
    narrow, wide = family.placed(Place(np.zeros(2), np.array([0.01, 1.0])), np.zeros(2))[column]
    name = family.width if family.width == "sigma" else f"the {family.width}"
    return f"{name} {'grows without bound' if narrow > wide else 'shrinks to zero'}"


def _collapse(model: "Model") -> str:
    family = model.likelihood.distribution if isinstance(model.likelihood, General) else None
    return (
        narrowing(family) if isinstance(family, Family) and not family.leans else "the spread shrinks to zero"
    )


def _one_age(model: "Model", data: Observations) -> str | None:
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
    return (
        f"Every unit may have failed {when}, so {_collapse(model)}. "
        f"An estimate needs failures in more intervals or exact times{known}"
    )


def _no_rise(model: "Model", data: Observations) -> str | None:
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


def about_the_data(model: "Model", data: Observations) -> str | None:
    if data.failures == 0:
        alone = model.components == 1 and model.parameters.free == 2 and not model.factors
        spread = [each.name for each in free_spreads(model)] * alone
        return (
            "There are no failures, so the likelihood rises without end as life grows. "
            "There is nothing to estimate from; a zero-failure demonstration (Weibayes) is the method for such data."
        ) + f" It needs a known spread: {if_known(spread)}." * bool(spread)
    floor = -np.inf if model.needs.above is None else model.needs.above
    if not data.census["right"] and data.lower.max() <= floor and data.truncated_at is None:
        return "Every unit had failed when first seen, so nothing bounds life from below. Inspect earlier."
    spread_is_known = isinstance(model.likelihood, General) and not free_spreads(model)
    return None if spread_is_known else _one_age(model, data) or _no_rise(model, data)

"""Explanations of a missing maximum that several models share."""

from collections import Counter

from tracker.data.observations import Observations

LEVELS_OFF = (
    "The likelihood rises toward a limit, where the spread is zero or endless, and never turns. "
    "An estimate needs failures in more intervals, or exact times."
)


def about_the_data(data: Observations) -> str | None:
    """What no model can get past."""
    if data.failures == 0:
        return (
            "There are no failures, so the likelihood rises without end as life grows. "
            "There is nothing to estimate from; a zero-failure demonstration (Weibayes) is the method for such data."
        )
    if data.census["left"] == data.units:
        return "Every unit had failed when first seen, so nothing bounds life from below. Inspect earlier."
    if len(data.ends) == 1:
        return (
            "All values are equal, so the data hold no information on the spread. "
            "Record them more finely, or add observations at another time."
        )
    return None


def too_many_components(components: int, data: Observations, outcomes: Counter[str]) -> str:
    fate = {
        "left-domain": "a component empties",
        "unbounded": "a component collapses on a single value",
        "converged": "the likelihood ends on a ridge, where the data cannot tell parameters apart",
    }.get(outcomes.most_common(1)[0][0], "a component runs off to where no data hold it")
    return f"From most starts {fate}. Fit fewer components: try {max(1, min(components - 1, data.failures // 5))}."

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
            "These data can bound the reliability from below, but cannot give an estimate."
        )
    if len(data.ends) == 1:
        return (
            "All values are equal, so the data hold no information on the spread. "
            "Record them more finely, or add observations at another time."
        )
    return None


def too_many_components(components: int, outcomes: Counter[str]) -> str:
    fate = {
        "left-domain": "a component empties",
        "unbounded": "a component collapses on a single value",
        "converged": "the likelihood ends on a ridge, where the data cannot tell parameters apart",
    }.get(outcomes.most_common(1)[0][0], "a component runs off to where no data hold it")
    return f"From most starts {fate}. Fit fewer components: try {components - 1}."

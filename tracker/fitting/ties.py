"""Whether a collapse on equal values is the reason that a fit is not clear."""

from typing import NamedTuple

import numpy as np

from tracker.data.observations import Observations
from tracker.inference.resampling.rounding import tally
from tracker.models.model import Model
from tracker.models.vocabulary import Outcome
from tracker.roots.edges import Edge
from tracker.roots.findings import Findings
from tracker.roots.spurious import CHANCE


class Tie(NamedTuple):
    value: float
    units: int
    cluster: bool  # whether they are more than rounding would put there, and so a group of their own


def _beyond_rounding(value: float, count: int, data: Observations, simpler: Edge) -> bool:
    half = np.diff(data.ends).min() / 2
    cdf = simpler.model.curves.cdf(simpler.params[None], value + np.array([-half, half]))[0]
    due = max(float(cdf[1] - cdf[0]) * data.units, 1e-300)
    # Rounding to digits makes the cells wider than the least gap, so the fellow ties are the surer guide.
    others = data.count[data.kinds["exact"] & (data.lower != value)]
    due = max(due, float(others.max(initial=0)) / 2)
    return count > due and count * np.log(count / due) - count + due > CHANCE


def collapse(
    model: Model, data: Observations, findings: Findings, edges: list[Edge], regular: bool
) -> Tie | None:
    """The tie that draws most attempts, if it is a cluster or else, with no `regular` maximum, ties draw most."""
    attempts = findings.attempts
    ends = attempts.end[attempts.outcome == Outcome.UNBOUNDED]
    if not len(ends) or not data.census["exact"]:
        return None
    values, counts = tally(data)
    drawn = (model.geometry.collapses(ends, data) == values[counts > 1, None]).sum(axis=1)
    if not drawn.any():
        return None
    value, count = float(values[counts > 1][drawn.argmax()]), int(counts[counts > 1][drawn.argmax()])
    simpler = next((edge for edge in edges if edge.lacks and not edge.model.factors), None)
    cluster = simpler is not None and _beyond_rounding(value, count, data, simpler)
    return (
        Tie(value, count, cluster) if cluster or (not regular and 2 * drawn.sum() > len(attempts)) else None
    )

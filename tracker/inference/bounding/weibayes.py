"""The bound that data with no failures give, where only the scale is free.

It is the least life at which so long a run without failures still has the chance with which the bound may miss.
"""

from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, bisect
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference.bounding.bounds import Answer, Bounds, Request
from tracker.inference.bounding.targets import Target
from tracker.models.model import Model
from tracker.models.surface import Surface

REACH = 700.0  # in scales
NOTE = "No unit has failed, so there is no estimate, and the bound holds only if the fixed values are right."


def applies(model: Model, data: Observations) -> bool:
    """Whether no unit has failed, and the one free parameter can make life as long or as short as it likes."""
    alone = model.parameters.free == 1 and model.components == 1 and model.has_cdf and not model.factors
    return data.failures == 0 and alone and _limit(model, data, 0.1) is not None


@np.errstate(all="ignore")
def _limit(model: Model, data: Observations, chance: float) -> Floats | None:
    """The point at which so long a run without failures has this chance."""
    surface = Surface(model, data)
    start = surface.at_params(model.starts.estimates(data)[:1])

    def point(step: Floats) -> Floats:
        return surface.coordinates.params(start.theta + step[:, None] * start.scale)

    def unlikely(step: Floats) -> Floats:
        return np.log(chance) - model.likelihood.loglik(point(step), data)

    ladder = np.sinh(np.linspace(-1, 1, 61) * np.arcsinh(REACH))
    excess = unlikely(ladder)
    crossings = np.flatnonzero(excess[:-1] * excess[1:] <= 0)
    if len(crossings) != 1 or not np.nanmin(excess) < np.log(chance) + 1e-6:
        return None
    (first,) = crossings.tolist()
    step = bisect(
        lambda x: unlikely(x) * excess[first] > 0, ladder[first : first + 1], ladder[first + 1 : first + 2]
    )
    return point(step)[0]


def limits(model: Model, data: Observations, tail: float) -> Floats:
    """The point at the bound, and one that the data make likelier, which shows on which side the bound is."""
    points = [_limit(model, data, chance) for chance in (tail, np.sqrt(tail))]
    if any(point is None for point in points):
        raise InputError(
            "No value of the free parameter makes these data so unlikely. Ask for a lower level."
        )
    return np.array(points)


def bounds(model: Model, points: Floats, targets: Sequence[Target], request: Request) -> Answer:
    answer = Answer(method="weibayes", notes=[NOTE])
    for target in targets:
        at_bound, likelier = target.value(model, points).tolist()
        side = -1 if likelier >= at_bound else 1
        ends = {sign: target.natural(at_bound) if sign == side else sign * np.inf for sign in request.signs}
        answer.bounds.append(Bounds(np.nan, ends.get(-1), ends.get(1)))
    return answer

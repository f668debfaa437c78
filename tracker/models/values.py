"""Parameter values that the user gives by name: a point, or a box of starts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tracker import limits
from tracker.arrays import Floats
from tracker.errors import InputError, pick
from tracker.models.catalog import checked_value
from tracker.models.protocol import Model


def point(model: Model, given: Mapping[str, Any]) -> Floats:
    """Fixed parameters may be left out, and so may one weight, since they sum to 1."""
    named = {pick("parameter", name, model.names): value for name, value in given.items()}
    values = {**{name: checked_value(model, name, value) for name, value in named.items()}, **model.fixed}
    weights = [name for name, domain in model.parameters.items() if domain == "weight"]
    if len(open_weights := [name for name in weights if name not in values]) == 1:
        values[open_weights[0]] = 1 - sum(values.get(name, 0.0) for name in weights)
    if missing := [name for name in model.names if name not in values]:
        raise InputError(
            f"No value is given for {', '.join(missing)}. The parameters are {', '.join(model.names)}."
        )
    if weights and (
        abs(sum(values[name] for name in weights) - 1) > 0.005 or min(map(values.__getitem__, weights)) <= 0
    ):
        raise InputError(f"{', '.join(weights)} must be positive and sum to 1.")
    return model.pin(np.array([[values[name] for name in model.names]]))[0]


def box(model: Model, given: Mapping[str, Any]) -> dict[str, list[float]]:
    """Ranges, as pairs or as LOW:HIGH. A name without its number stands for every component's."""
    free = [name for name in model.names if name not in model.fixed]
    stems = {name: name.rstrip("0123456789") for name in free}
    ranges = {}
    for key, value in given.items():
        name = pick("free parameter", key, dict.fromkeys([*free, *stems.values()]))
        ends = value.split(":") if isinstance(value, str) else value
        if not isinstance(ends, Sequence) or len(ends) != 2:
            raise InputError(f"The range of {name} must be LOW:HIGH, not {value!r}.")
        low, high = (limits.real(name, end) for end in ends)
        if not low < high:
            raise InputError(f"The range of {name} must run from low to high, not from {low:g} to {high:g}.")
        for member in [name] if name in free else [each for each in free if stems[each] == name]:
            for end, inward in ((low, high), (high, low)):  # an end may lie on the edge of the domain
                checked_value(model, member, np.nextafter(end, inward))
            ranges[member] = [low, high]
    return ranges

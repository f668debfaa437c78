"""Parameter values that the user gives by name: a point, or a box of starts."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tracker import limits
from tracker.arrays import Floats
from tracker.errors import InputError, pick
from tracker.models.parameter import Domain
from tracker.models.parameters import Parameters


def within_domain(name: str, domain: Domain, value: object) -> float:
    number = limits.real(name, value)
    low, high = (-math.inf if domain == "real" else 0), (1 if domain in ("unit", "weight") else math.inf)
    if not low < number < high:
        raise InputError(f"{name} must be {'between 0 and 1' if high == 1 else 'positive'}, not {number:g}.")
    return number


def point(parameters: Parameters, given: Mapping[str, object]) -> Floats:
    """Fixed parameters may be left out, and so may one weight of each mixture, since they sum to 1."""
    names = parameters.names
    named = {pick("parameter", name, names): value for name, value in given.items()}
    free = {name: value for name, value in named.items() if name not in parameters.fixed}
    values = {name: within_domain(name, parameters[name].domain, value) for name, value in free.items()}
    values |= parameters.fixed
    mixtures = [[names[column] for column in weights.every] for weights in parameters.weights]
    for weights in mixtures:
        if len(open_weights := [name for name in weights if name not in values]) == 1:
            values[open_weights[0]] = 1 - sum(values.get(name, 0.0) for name in weights)
    if missing := [name for name in names if name not in values]:
        raise InputError(
            f"No value is given for {', '.join(missing)}. The parameters are {', '.join(names)}."
        )
    for weights in mixtures:
        if (
            abs(sum(values[name] for name in weights) - 1) > 0.005
            or min(values[name] for name in weights) <= 0
        ):
            raise InputError(f"{', '.join(weights)} must be positive and sum to 1.")
    return parameters.pin(np.array([[values[name] for name in names]]))[0]


def box(parameters: Parameters, given: Mapping[str, object]) -> dict[str, list[float]]:
    """Ranges, as pairs or as LOW:HIGH. A name without its number stands for every component's."""
    # A user's own model does not declare its components, but may number its parameters all the same.
    stems = {
        each.name: each.stem.rstrip("0123456789") for each in parameters if each.name not in parameters.fixed
    }
    ranges = {}
    for key, value in given.items():
        name = pick("free parameter", key, dict.fromkeys([*stems, *stems.values()]))
        ends = value.split(":") if isinstance(value, str) else value
        if not isinstance(ends, Sequence) or len(ends) != 2:
            raise InputError(f"The range of {name} must be LOW:HIGH, not {value!r}.")
        low, high = (limits.real(name, end) for end in ends)
        if not low < high:
            raise InputError(f"The range of {name} must run from low to high, not from {low:g} to {high:g}.")
        for member in [name] if name in stems else [each for each in stems if stems[each] == name]:
            for end, inward in ((low, high), (high, low)):  # an end may lie on the edge of the domain
                within_domain(member, parameters[member].domain, np.nextafter(end, inward))
            ranges[member] = [low, high]
    return ranges

"""How life can depend on a covariate: linearly in some function of it, or by group."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.data.needs import Covariate
from tracker.errors import pick

KELVIN = 273.15
PER_ELECTRONVOLT = 11605.0  # kelvins, so that an Arrhenius slope is an activation energy in eV
GROUPS = "groups"


class Relation(NamedTuple):
    transform: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    above: float | None = None  # the covariate must lie above this


RELATIONS = {
    "linear": Relation(np.asarray, np.asarray),
    "power": Relation(np.log, np.exp, 0.0),
    "arrhenius": Relation(
        lambda x: PER_ELECTRONVOLT / (x + KELVIN), lambda u: PER_ELECTRONVOLT / u - KELVIN, -KELVIN
    ),
    "arrhenius-kelvin": Relation(lambda x: PER_ELECTRONVOLT / x, lambda u: PER_ELECTRONVOLT / u, 0.0),
}


def wanted(regress: Mapping[str, str]) -> tuple[Covariate, ...]:
    """What these relations, by column, ask of the data."""
    named = {column: pick("relation", relation, [*RELATIONS, GROUPS]) for column, relation in regress.items()}
    return tuple(
        Covariate(column, name, grouping=True)
        if name == GROUPS
        else Covariate(column, name, RELATIONS[name].above)
        for column, name in named.items()
    )

"""Models by name. Nothing here imports a user's code: an own model must be handed in."""

import math
from collections.abc import Mapping
from typing import Any

from tracker import limits
from tracker.errors import InputError, pick
from tracker.models import likelihood
from tracker.models.gev import GevMax, GevMin
from tracker.models.mixture import GumbelMax, GumbelMin, Lognormal, Normal, Weibull
from tracker.models.own import Own
from tracker.models.perturbed import PerturbedWeibull
from tracker.models.power_law import PowerLaw
from tracker.models.protocol import Model
from tracker.models.threshold import Frechet3, Weibull3

_FAMILIES: list[type[Model]] = [Weibull, Lognormal, Normal, Weibull3, Frechet3, GumbelMin, GumbelMax]
_FAMILIES += [GevMin, GevMax, PerturbedWeibull, PowerLaw]
MODELS = {family.name: family for family in _FAMILIES}

OwnModels = Mapping[str, likelihood.Model]


def family(name: str, components: int, own: OwnModels, fixed: Mapping[str, float] | None = None) -> Model:
    """The model, with no check of what is fixed."""
    if ":" in name and name not in own:
        raise InputError(f"{name} is your own code, which runs only when you name it: add --model {name}.")
    kind = None if name in own else MODELS[pick("model", name, MODELS)]
    most = kind.most_components if kind else 1
    if most == 1 and components != 1:
        raise InputError(f"{name} has one component, not {components!r}.")
    count = limits.whole(f"The number of {name} components", components, 1, most)
    return kind(count, fixed) if kind else Own(name, own[name], fixed)


def checked_value(model: Model, name: str, value: Any) -> float:
    number = limits.real(name, value)
    domain = model.parameters.get(name, "positive" if name == "cutoff" else "real")
    low, high = (-math.inf if domain == "real" else 0), (1 if domain in ("unit", "weight") else math.inf)
    if not low < number < high:
        raise InputError(f"{name} must be {'between 0 and 1' if high == 1 else 'positive'}, not {number:g}.")
    return number


def make_model(
    name: str, components: int = 1, fix: Mapping[str, Any] | None = None, own: OwnModels | None = None
) -> Model:
    free = family(name, components, own or {})
    given = {
        pick("parameter", key, [*free.names, *free.constants]): value for key, value in (fix or {}).items()
    }
    model = family(
        name, components, own or {}, {key: checked_value(free, key, v) for key, v in given.items()}
    )
    if "cutoff" in model.constants and "cutoff" not in model.fixed:
        raise InputError(f"{model.name} needs the end of its uniform part: add --fix cutoff=S.")
    if free.columns("weight").size and (
        model.free_weight <= 0 if model.columns("weight").size else abs(model.free_weight) > 1e-9
    ):
        raise InputError("The weights must sum to 1. Fix all but one of them, and leave that one some room.")
    if not model.free:
        raise InputError("Every parameter is fixed, so there is nothing to fit.")
    return model

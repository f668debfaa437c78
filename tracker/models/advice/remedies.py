"""Sentences that the advice for several kinds of model shares."""

from typing import TYPE_CHECKING

import numpy as np

from tracker.data.observations import Observations
from tracker.models.advice.ending import Ending
from tracker.models.outcome import Outcome
from tracker.models.suggestion import Suggestion, if_known, in_place_of

if TYPE_CHECKING:
    from tracker.models.model import Model


def offer(model: "Model", lead: str, instead: Suggestion | None) -> str:
    """A sentence that ends in a command, and owns up to any fixed value that the command lacks."""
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


def offer_model(model: "Model", name: str, lead: str = "Fit {} instead") -> str:
    return offer(model, lead.format(name), in_place_of(model.parameters, name))


def of_a_drift(model: "Model", data: Observations, ending: Ending, cause: str = "") -> str:
    """The likelihood levels off. Truncation is the likelier reason, where there is any."""
    moving = [*ending.drift.rising, *ending.drift.falling] if ending.drift else []
    names = [each.name for each in moving or model.parameters if each.name not in model.parameters.fixed]
    known = f"a known parameter: {if_known(names)}" if model.parameters.free > 1 else ""
    needs = "more informative data"
    if data.truncated_at is not None:
        cause = (
            "Right-truncated data show only the early part of life, and these do not show how small a part."
        )
        needs = "the number of units that have not failed"
    elif data.entry is not None and data.entry.max() > (
        -np.inf if model.needs.above is None else model.origin
    ):
        cause = f"These data say too little of the ages before the units entered. {cause}".rstrip()
    sentences = [str(ending.drift or "No attempt found a level place."), cause]
    return " ".join([*filter(None, sentences), f"An estimate needs {needs}{', or ' * bool(known)}{known}."])


def of_too_many(model: "Model", data: Observations, ending: Ending) -> str:
    fate = {
        Outcome.LEFT_DOMAIN: "a component empties",
        Outcome.UNBOUNDED: "a component collapses on a single value",
        Outcome.CONVERGED: "the likelihood ends on a ridge, where the data cannot tell parameters apart",
    }.get(ending.commonest, "a component runs off to where no data hold it")
    fewer = in_place_of(model.parameters, model.name, max(1, min(model.components - 1, data.failures // 5)))
    return f"From most starts {fate}.{offer(model, 'Fit fewer components', fewer)}"

"""Models by name."""

from tracker.errors import pick
from tracker.models.mixture import Lognormal, Normal, Weibull
from tracker.models.protocol import Model

MODELS = {model.name: model for model in (Weibull, Lognormal, Normal)}


def make_model(name: str, components: int = 1) -> Model:
    return MODELS[pick("model", name, MODELS)](components)

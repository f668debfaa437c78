"""The asymptotic test of fit at a root (Perera, section 5.4)."""

from dataclasses import dataclass

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.inference import edf, kernel
from tracker.inference.imhof import tail_probability
from tracker.models.protocol import Model
from tracker.roots.classify import Root


@dataclass(frozen=True)
class Test:
    root: int
    statistic: str
    method: str
    information: str | None
    value: float
    p_value: float


def obstacle(model: Model, data: Observations, params: Floats) -> str | None:
    """Why the asymptotic test does not apply, if it does not."""
    if not model.has_cdf:
        return "the model has no cdf method"
    if model.has_covariate:
        return "the asymptotic test does not cover a model with a covariate"
    if not data.complete:
        return "the asymptotic test needs complete data, and these are censored or grouped"
    if len(data) <= model.free:
        return "there are no more distinct values than parameters"
    return model.irregularity(params)


def asymptotic(model: Model, data: Observations, number: int, root: Root) -> Test:
    assert root.covariance is not None, "only a maximum can be tested"
    value = edf.cramer_von_mises(model.cdf(root.params[None], data.lower)[0], data.count)
    weights = kernel.eigenvalues(model, root.params, root.covariance * data.units)
    return Test(number, "cvm", "asymptotic", "observed", value, tail_probability(weights, value))

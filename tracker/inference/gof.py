"""Tests of fit at a root: asymptotic (Perera, section 5.4) or by the bootstrap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.inference import bootstrap, edf, kernel
from tracker.inference.fitted import Fitted, Spread, spread_here
from tracker.inference.imhof import tail_probability

METHODS = ("asymptotic", "bootstrap")
INFORMATIONS = ("observed", "expected")
RESAMPLES = 999
HEAVY_TIES = 0.005  # what ties alone add to W^2, whose mean under a true model is about 0.05
MANY_LOST = 0.05  # of the resamples


@dataclass(frozen=True)
class Test:
    root: int
    statistic: str
    method: str | None  # None where there is no p-value
    information: str | None
    value: float
    p_value: float | None
    mc_error: float | None = None
    note: str | None = None
    settings: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    """Without a method, the asymptotic one is used where it can serve, and else the bootstrap."""

    statistics: Sequence[str] = ()  # none means all
    method: str | None = None
    information: str = INFORMATIONS[0]
    resamples: int = RESAMPLES


class Obstacle(NamedTuple):
    reason: str  # why the asymptotic test does not apply
    bootstrap: bool = True  # whether the bootstrap may


def obstacle(fitted: Fitted, root: int) -> Obstacle | None:
    model, data, params = fitted.model, fitted.data, fitted.params[root]
    if not model.has_cdf:
        return Obstacle("the model has no cdf method", bootstrap=False)
    if model.factors:
        return Obstacle("the asymptotic test does not cover a model with a covariate")
    if not data.complete:
        kind = "truncated" if data.truncated else "censored or grouped"
        return Obstacle(f"the asymptotic test needs complete data, and these are {kind}")
    if len(data) <= model.parameters.free:
        return Obstacle("there are no more distinct values than parameters", bootstrap=False)
    if model.causes:
        return Obstacle("the asymptotic test does not cover recorded causes")
    if model.curves.levels_off(params):
        return Obstacle("the asymptotic test does not cover a population that partly never fails")
    why = model.geometry.irregularity(params)
    return Obstacle(why) if why else None


def _ties(fitted: Fitted) -> str | None:
    tied = fitted.data.count[fitted.data.kinds["exact"]].astype(float)
    if (tied**3 - tied).sum() / (12 * float(fitted.data.units) ** 2) < HEAVY_TIES:
        return None
    return (
        "The p-values are in doubt: the data are heavily tied. If they are rounded, give them as intervals."
    )


def doubt(fitted: Fitted) -> str | None:
    """Why asymptotic p-values are in doubt, if they are."""
    small = "The p-values are in doubt: they assume a sample large enough for the model."
    return small if fitted.verdict == "unreliable" else _ties(fitted)


def _values(fitted: Fitted, root: int) -> dict[str, float]:
    values = edf.statistics(fitted.working, fitted.points([root])[0], fitted.data)
    return dict(zip(edf.STATISTICS, values.tolist(), strict=True))


def asymptotic(fitted: Fitted, root: int, statistics: Sequence[str], information: str) -> list[Test]:
    model, found, values = fitted.working, fitted.root(root), _values(fitted, root)
    assert found.covariance is not None, "only a maximum can be tested"
    observed = information == "observed"
    inverse = (
        found.covariance * fitted.data.units
        if observed
        else kernel.expected_inverse_information(model, found.params)
    )
    settings = {"grid": len(kernel.GRID)}
    gradients, tests = kernel.psi(model, found.params), []
    for name in statistics:
        if name in edf.QUADRATIC:
            p_value = tail_probability(kernel.eigenvalues(gradients, inverse, name), values[name])
            tests.append(
                Test(
                    root,
                    name,
                    "asymptotic",
                    information,
                    values[name],
                    p_value,
                    None,
                    doubt(fitted),
                    settings,
                )
            )
        else:
            tests.append(Test(root, name, None, None, values[name], None))
    return tests


def _monte_carlo(
    fitted: Fitted, root: int, name: str, value: float, null: Floats, resamples: int, **more: Any
) -> Test:
    p_value = float(1 + (null >= value - 1e-12).sum()) / (len(null) + 1)
    lost, note = resamples - len(null), _ties(fitted)
    if lost > MANY_LOST * resamples:
        note = f"{lost} of {resamples} resamples had no root to choose. The p-values are for samples that have one."
    settings = {
        "resamples": resamples,
        "no_maximum": lost,
        "rule": fitted.rule,
        "thresholds": vars(fitted.thresholds),
    }
    error = float(np.sqrt(p_value * (1 - p_value) / (len(null) + 1)))
    return Test(root, name, "bootstrap", None, value, p_value, error, note, {**settings, **more})


def bootstrapped(
    fitted: Fitted,
    root: int,
    statistics: Sequence[str],
    resamples: int,
    seed: np.random.SeedSequence,
    spread: Spread,
) -> list[Test]:
    values = _values(fitted, root)
    null = bootstrap.replicates(fitted, root, bootstrap.edf_statistics(fitted), resamples, seed, spread)
    return [
        _monte_carlo(fitted, root, name, values[name], null[:, edf.STATISTICS.index(name)], resamples)
        for name in statistics
    ]


def method_for(fitted: Fitted, root: int, request: Request) -> str | None:
    """The method that will be used; None at a root that has statistics but no p-values."""
    if not fitted.model.has_cdf:
        raise InputError(f"{fitted.model.name} needs a cdf method to be tested.")
    if len(fitted.data) <= fitted.model.parameters.free:
        raise InputError(
            "There are no more distinct observations than parameters, so nothing is left to test."
        )
    if (kind := fitted.root(root).kind) != "maximum":
        if request.method:
            raise InputError(f"Root {root} is no maximum ({kind}), so it has no p-value. Leave out --method.")
        return None
    why = found.reason if (found := obstacle(fitted, root)) else None
    if suprema := [name for name in request.statistics if name not in edf.QUADRATIC]:
        why = why or f"{suprema[0]} has no asymptotic p-value with estimated parameters"
    if why and request.method == "asymptotic":
        raise InputError(f"{why[0].upper()}{why[1:]}. Use --method bootstrap.")
    return request.method or ("bootstrap" if why else "asymptotic")


@np.errstate(all="ignore")
def run(
    fitted: Fitted, root: int, request: Request, seed: np.random.SeedSequence, spread: Spread = spread_here
) -> list[Test]:
    method, statistics = method_for(fitted, root, request), request.statistics or edf.STATISTICS
    if method == "asymptotic":
        return asymptotic(fitted, root, statistics, request.information)
    if method == "bootstrap":
        return bootstrapped(fitted, root, statistics, request.resamples, seed, spread)
    values, note = _values(fitted, root), "Only a maximum is an estimate, so there are no p-values here."
    return [Test(root, name, None, None, values[name], None, note=note) for name in statistics]


def likelihood_ratio(
    smaller: Fitted, larger: Fitted, resamples: int, seed: np.random.SeedSequence, spread: Spread
) -> Test:
    """The test of g against g + 1 components, at the chosen roots. The chi-squared limit does not hold for it."""
    null, alternative = smaller.contenders[0], larger.contenders[0]
    value = max(0.0, 2 * (larger.root(alternative).loglik - smaller.root(null).loglik))
    ratios = bootstrap.replicates(smaller, null, bootstrap.likelihood_ratios(larger), resamples, seed, spread)
    return _monte_carlo(
        larger, alternative, "lr", value, ratios[:, 0], resamples, against=smaller.model.components
    )

"""Tests of fit at a root: asymptotic (Perera, section 5.4) or by the bootstrap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.inference.fitted import Fitted, Spread, spread_here
from tracker.inference.proportions import monte_carlo_interval
from tracker.inference.resampling import bootstrap, schemes
from tracker.inference.resampling.rounding import judged, mark_of, marked
from tracker.inference.testing import edf, freedom, kernel, ties
from tracker.roots.choose import HIGHER

METHODS = ("asymptotic", "bootstrap")
INFORMATIONS = ("observed", "expected")
RESAMPLES = 999
MANY_LOST = 0.05  # of the resamples
EQUAL = 1e-6  # the relative error that a climb leaves in a statistic


@dataclass(frozen=True)
class Test:
    root: int | None  # None for a likelihood ratio whose larger model has no chosen root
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
    firm: bool = True  # whether it is refused even to one who asks for it by name


def _nothing_to_test(fitted: Fitted, root: int) -> str | None:
    model, floor = fitted.working, fitted.working.curves.floor(fitted.points([root])[0])
    return freedom.lacking(judged(fitted.data, ties.rounding_at(fitted, root)), model.parameters.free, floor)


def _no_resamples(fitted: Fitted, root: int) -> str | None:
    rounding = ties.rounding_at(fitted, root)
    return schemes.obstacle(marked(fitted.data, rounding) if rounding else fitted.data)


def _not_asymptotic(fitted: Fitted, root: int) -> Obstacle | None:
    model, data, params = fitted.model, fitted.data, fitted.params[root]
    if model.factors:
        return Obstacle("the asymptotic test does not cover a model with a covariate")
    if not data.complete:
        kind = "truncated" if data.truncated else "censored or grouped"
        return Obstacle(f"the asymptotic test needs complete data, and these are {kind}")
    if model.causes:
        return Obstacle("the asymptotic test does not cover recorded causes")
    if model.curves.levels_off(params):
        return Obstacle("the asymptotic test does not cover a population that partly never fails")
    if why := model.geometry.irregularity(params):
        return Obstacle(why)
    if (rounding := ties.rounding_at(fitted, root)) and rounding.coarse:
        why = f"the asymptotic test does not allow for rounding to {rounding}, by which the data are heavily tied"
        return Obstacle(why, firm=False)
    return None


def obstacle(fitted: Fitted, root: int) -> Obstacle | None:
    if not fitted.model.has_cdf:
        return Obstacle("the model has no cdf method", bootstrap=False)
    if why := _nothing_to_test(fitted, root):
        return Obstacle(why, bootstrap=False)
    found = _not_asymptotic(fitted, root)
    if found and (why := _no_resamples(fitted, root)):
        return Obstacle(why, bootstrap=False)
    return found


def doubt(fitted: Fitted) -> str | None:
    """Why asymptotic p-values are in doubt, if they are."""
    small = "The p-values are in doubt: they assume a sample large enough for the model."
    return small if fitted.verdict == "unreliable" else ties.note(fitted.data)


def _values(fitted: Fitted, root: int) -> dict[str, float]:
    data = judged(fitted.data, mark_of(fitted.data))
    values = edf.statistics(fitted.working, fitted.points([root])[0], data)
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
    gradients, settings, note = kernel.psi(model, found.params), {"grid": len(kernel.GRID)}, doubt(fitted)

    def test(name: str, value: float) -> Test:
        if name not in edf.QUADRATIC:
            return Test(root, name, None, None, value, None)
        p_value = kernel.p_value(gradients, inverse, name, value)
        return Test(root, name, "asymptotic", information, value, p_value, None, note, settings)

    return [test(name, values[name]) for name in statistics]


def _pooled(fitted: Fitted) -> str | None:
    if fitted.model.factors:
        return "The test pools the conditions, so it can miss a wrong relation; `tracker plot` shows each."
    return (
        "The test pools the causes, so it can miss a wrong law for one of them."
        if fitted.model.causes
        else None
    )


def _monte_carlo(
    fitted: Fitted, root: int | None, name: str, value: float, null: Floats, resamples: int, **more: Any
) -> Test:
    # A ratio of 0 is common, and has only rounding error. Other statistics are tiny where few units fail.
    least, draws = value - (1e-12 if name == "lr" else EQUAL * value), len(null)
    p_value = float(1 + (null >= least).sum()) / (draws + 1)
    lost, notes = resamples - draws, [ties.note(fitted.data), None if name == "lr" else _pooled(fitted)]
    if lost > MANY_LOST * resamples:
        notes.append(
            f"{lost} of {resamples} resamples had no root to choose. The p-values are for samples that have one."
        )
    settings = {
        "resamples": resamples,
        "no_maximum": lost,
        "rule": fitted.rule,
        "thresholds": vars(fitted.thresholds),
        "mc_interval": list(monte_carlo_interval(p_value, draws)),
    }
    if rounding := mark_of(fitted.data):
        settings["rounding"] = {
            "step": rounding.step,
            "digits": rounding.digits,
            "as_intervals": rounding.coarse,
        }
    share = min(p_value, draws / (draws + 1))  # a p of 1 is no surer than the least possible one
    error, note = float(np.sqrt(share * (1 - share) / (draws + 1))), " ".join(filter(None, notes)) or None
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
    null = bootstrap.edf_statistics(fitted, root, resamples, seed, spread)
    return [
        _monte_carlo(fitted, root, name, values[name], null[:, edf.STATISTICS.index(name)], resamples)
        for name in statistics
    ]


def without_p_values(fitted: Fitted, root: int, statistics: Sequence[str]) -> list[Test]:
    values, note = _values(fitted, root), "Only a maximum is an estimate, so there are no p-values here."
    return [Test(root, name, None, None, values[name], None, note=note) for name in statistics]


def method_for(fitted: Fitted, root: int, request: Request) -> str | None:
    """The method that will be used; None at a root that has statistics but no p-values."""
    if not fitted.model.has_cdf:
        raise InputError(f"{fitted.model.name} needs a cdf method to be tested.")
    if why := _nothing_to_test(fitted, root):
        raise InputError(f"No test of fit is possible: {why}.")
    if (kind := fitted.root(root).kind) != "maximum":
        if request.method:
            raise InputError(f"Root {root} is no maximum ({kind}), so it has no p-value. Leave out --method.")
        return None
    found = _not_asymptotic(fitted, root)
    suprema = [name for name in request.statistics if name not in edf.QUADRATIC]
    if suprema and not (found and found.firm):
        found = Obstacle(f"{suprema[0]} has no asymptotic p-value with estimated parameters")
    method = request.method or ("bootstrap" if found else "asymptotic")
    if method == "asymptotic" and not (found and found.firm):
        return method
    if why := _no_resamples(fitted, root):
        raise InputError(f"These data cannot be resampled for a test of fit: {why}.")
    if found and method == "asymptotic":
        raise InputError(f"{found.reason[0].upper()}{found.reason[1:]}. Use --method bootstrap.")
    return method


@np.errstate(all="ignore")
def run(
    fitted: Fitted, root: int, request: Request, seed: np.random.SeedSequence, spread: Spread = spread_here
) -> list[Test]:
    method, statistics = method_for(fitted, root, request), request.statistics or edf.STATISTICS
    if method == "asymptotic":
        return asymptotic(fitted, root, statistics, request.information)
    if method == "bootstrap":
        return bootstrapped(ties.allowed_for(fitted, root), root, statistics, request.resamples, seed, spread)
    return without_p_values(fitted, root, statistics)


def likelihood_ratio(
    smaller: Fitted, larger: Fitted, resamples: int, seed: np.random.SeedSequence, spread: Spread
) -> Test:
    """The test of a simpler model by the two tops. The chi-squared limit does not hold for it."""
    null, alternative = smaller.landscape, larger.landscape
    if null is None or alternative is None:
        raise InputError("One of the two has neither a regular maximum nor an edge.")
    value = max(0.0, 2 * (alternative.top.loglik - null.top.loglik))
    ratios = bootstrap.likelihood_ratios(null, alternative, resamples, seed, spread)
    # Ratios that differ only by how far a climb went toward a common edge are equal.
    ratios[np.abs(ratios - value) < 2 * HIGHER] = value
    against = {"against": smaller.model.components, "against_model": smaller.model.name}
    return _monte_carlo(larger, larger.chosen, "lr", value, ratios, resamples, **against)

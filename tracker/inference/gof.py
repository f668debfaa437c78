"""Tests of fit at a root, asymptotic or by the bootstrap, and the test of a simpler model against a larger one.

The asymptotic test (Perera, sections 3.5, 5.2 and 5.4) needs complete data. It rests on the covariance kernel
of the empirical process with estimated parameters, rho(s, t) = min(s, t) - st - psi(s)' I^-1 psi(t). Here
psi(s) is the gradient of the distribution function at its own s-quantile, and I is the information in one
observation.

Tied values inflate the statistics. Where the ties show that the values were rounded, the bootstrap rounds its
resamples in the same way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference import bootstrap, edf, schemes
from tracker.inference.closed_form import monte_carlo_interval
from tracker.inference.fitted import Fitted
from tracker.inference.imhof import tail_probability
from tracker.inference.options import INFORMATIONS, QUADRATIC, RESAMPLES, STATISTICS
from tracker.inference.rounding import Rounding, judged, mark_of, marked, rounding_of, tally
from tracker.models.coordinates import Unconstrained
from tracker.models.model import Model
from tracker.roots.rounds import Spread, spread_here
from tracker.roots.rules import DEFAULT_RULE, HIGHER, RULES

MANY_LOST = 0.05  # a note is made if more than this share of the resamples has no root to choose
EQUAL = 1e-6  # the relative error that a climb leaves in a statistic

# The midpoints at which the kernel is evaluated. Perera's 100 points leave an error of 0.005 in a p-value near 0.1.
GRID = (np.arange(400) + 0.5) / 400
_CELLS = 1 / (1 + np.exp(-np.linspace(-20, 20, 4001)))  # a finer grid, for the expected information

# What ties may add to W^2 and to A^2: a tenth of their means under a true model.
HEAVY_CVM = 0.005
HEAVY_AD = 0.04
HEAPED = 5  # pairs of equal values for each pair that is a step apart; a smooth density gives about one
TIES_NOTE = (
    "The p-values are in doubt: the data are heavily tied. If they are rounded, give them as intervals."
)


@dataclass(frozen=True)
class GofRequest:
    """Which tests of fit to make, and how.

    Without a `method`, the asymptotic test is used where it can serve, and otherwise the bootstrap.
    """

    statistics: Sequence[str] = ()  # none means all
    method: str | None = None
    information: str = INFORMATIONS[0]
    resamples: int = RESAMPLES


@dataclass(frozen=True)
class HypothesisTest:
    """One statistic at one root, with its p-value if it has one."""

    root: int | None  # None for a likelihood ratio whose larger model has no chosen root
    statistic: str
    method: str | None  # None where there is no p-value
    information: str | None  # one of INFORMATIONS, for the asymptotic method
    value: float
    p_value: float | None
    mc_error: float | None = None  # the Monte Carlo standard error of a bootstrap p-value
    note: str | None = None
    settings: Mapping[str, object] = field(default_factory=dict)


class Obstacle(NamedTuple):
    """Why the asymptotic test does not apply."""

    reason: str
    bootstrap: bool = True  # whether the bootstrap can be used instead
    firm: bool = True  # whether the test is refused even to a user who asks for it by name


def psi(model: Model, params: Floats, s: Floats = GRID) -> Floats:
    """Return the gradient of the cdf at each of its s-quantiles, with a row for each s."""
    return model.curves.cdf_gradient(params[None], model.curves.quantile(params[None], s)[0])[0]


def expected_inverse_information(model: Model, params: Floats) -> Floats:
    """Return the inverse of the expected information in one observation.

    The score at the s-quantile is psi'(s), so the information is the integral of its square.
    """
    coordinates = Unconstrained(model.parameters)
    jacobian = coordinates.jacobian(coordinates.theta(params[None]), params[None])[0]
    scores = np.diff(psi(model, params, _CELLS) @ jacobian, axis=0) / np.sqrt(np.diff(_CELLS))[:, None]
    size = np.linalg.norm(scores, axis=0)
    jacobian, scores = jacobian / size, scores / size
    return jacobian @ np.linalg.pinv(scores.T @ scores, rcond=1e-13, hermitian=True) @ jacobian.T


def _weighed(columns: Floats, statistic: str) -> Floats:
    """Weight functions on the grid as the statistic does: A^2 scales them, and Watson's U^2 centres them."""
    if statistic == "ad":
        return columns / np.sqrt(GRID * (1 - GRID))[:, None]
    return columns - columns.mean(axis=0) if statistic == "watson" else columns


@cache
def _bridge(statistic: str) -> tuple[Floats, Floats]:
    """Return the kernel's eigenvalues and eigenvectors with nothing estimated, which are the Brownian bridge's."""
    kernel = np.minimum.outer(GRID, GRID) - np.outer(GRID, GRID)
    with threadpool_limits(1):  # threads change the last bits, and any caller may be the first
        return np.linalg.eigh(_weighed(_weighed(kernel, statistic).T, statistic) / len(GRID))


def on_eigenvectors(gradients: Floats, inverse_information: Floats, statistic: str) -> tuple[Floats, Floats]:
    """Return the kernel in the form diag(weights) - W W' that `imhof` takes, as the weights and W.

    The weights are the Brownian bridge's eigenvalues. `gradients` is psi on the grid.
    """
    weights, vectors = _bridge(statistic)
    basis, triangle = np.linalg.qr(vectors.T @ _weighed(gradients, statistic))  # which cancels the units
    values, turn = np.linalg.eigh(triangle @ inverse_information @ triangle.T / len(GRID))
    return weights, basis @ turn * np.sqrt(np.maximum(values, 0.0))


def asymptotic_p_value(gradients: Floats, inverse_information: Floats, statistic: str, value: float) -> float:
    """Return the p-value of a quadratic statistic. `gradients` is psi on the grid."""
    weights, less = on_eigenvectors(gradients, inverse_information, statistic)
    return tail_probability(weights, value, less)


def heavily_tied(data: Observations) -> bool:
    """Whether ties would move the statistics markedly, were the failures a complete sample.

    A cell of chance h adds n h^3 / 12 to W^2, and t (t - 1) (t - 2) / n^3 estimates h^3 from its t units.
    """
    failed, n = ~data.kinds["right"], float(data.failures)
    count = data.count[failed].astype(float)
    added = data.kinds["exact"][failed] * count * (count - 1) * (count - 2) / (12 * n**2)
    z = (np.cumsum(count) - count / 2) / n
    return bool(added.sum() >= HEAVY_CVM or (added / (z * (1 - z))).sum() >= HEAVY_AD)


def _heaped(data: Observations, rounding: Rounding) -> bool:
    """Whether values tie far more often than this rounding explains, as the times of uneven inspections do."""
    values, count = tally(data)
    adjacent = np.diff(values) < 1.5 * np.maximum(rounding.width(values[:-1]), rounding.width(values[1:]))
    return bool(count @ (count - 1) > HEAPED * ((count[:-1] * count[1:]) @ adjacent + 2))


def _floor(fitted: Fitted, root: int) -> float | None:
    return fitted.working.curves.floor(fitted.points([root])[0])


def _rounding_at(fitted: Fitted, root: int) -> Rounding | None:
    """Return how the data were rounded, if their ties show it."""
    data = fitted.data
    if (found := rounding_of(data, _floor(fitted, root))) is None:
        return None
    return replace(found, coarse=heavily_tied(data) and not _heaped(data, found))


def _allowing_for_rounding(fitted: Fitted, root: int) -> Fitted:
    """Return the fit with its data marked, so that their resamples will be rounded as they were.

    Coarse rounding biases the estimates, and in a large sample the test would reject for that alone. So the
    root then moves to the maximum for the intervals that the values stand for.
    """
    if (rounding := _rounding_at(fitted, root)) is None:
        return fitted
    params = dict(fitted.params)
    if rounding.coarse:
        moved, loglik = fitted.chooser.choose([rounding.undone(fitted.data)], [fitted.points([root])])
        if np.isfinite(loglik[0]):
            params[root] = fitted.model.outward(moved)[0]
    return replace(fitted, data=marked(fitted.data, rounding), params=params)


def _note_on_ties(data: Observations) -> str | None:
    """Say what a test of these data did about their ties, or failed to do."""
    rounding = mark_of(data)
    if heavily_tied(data) and not (rounding and rounding.coarse):
        return TIES_NOTE
    if rounding is None:
        return None
    said = f"The values seem rounded to {rounding}, so the resamples are rounded too."
    return f"{said} The test takes each value for the interval around it." if rounding.coarse else said


def _independent_shares(data: Observations, floor: float | None) -> int:
    """Count the chances that data without exact values can estimate: at each condition, its cells less one."""
    bounds = np.r_[data.lower, data.upper, *data.window].clip(-np.inf if floor is None else floor)
    condition = np.unique(schemes.covariate_levels(data), axis=0, return_inverse=True)[1].ravel()
    distinct = len(np.unique(np.column_stack([np.tile(condition, 4), bounds]), axis=0))
    return (distinct - 2 * (int(condition.max()) + 1)) * max(len(data.causes), 1)


def _nothing_to_test(fitted: Fitted, root: int) -> str | None:
    """Say in a clause why the parameters can match all that the data say, or return None if they cannot."""
    data, free = judged(fitted.data, _rounding_at(fitted, root)), fitted.working.parameters.free
    if len(data) <= free:
        return "there are no more distinct observations than parameters, so nothing is left to test"
    if data.census["exact"] or (found := _independent_shares(data, _floor(fitted, root))) > free:
        return None
    shares = "share" if found == 1 else "shares"
    parameters = "parameter" if free == 1 else "parameters"
    return (
        f"the cells give only {found} independent {shares} of failures, which the model's "
        f"{free} {parameters} can match, so nothing is left to test"
    )


def _no_resamples(fitted: Fitted, root: int) -> str | None:
    rounding = _rounding_at(fitted, root)
    return schemes.why_not_resampled(marked(fitted.data, rounding) if rounding else fitted.data)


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
    if (rounding := _rounding_at(fitted, root)) and rounding.coarse:
        why = f"the asymptotic test does not allow for rounding to {rounding}, by which the data are heavily tied"
        return Obstacle(why, firm=False)
    return None


def obstacle(fitted: Fitted, root: int) -> Obstacle | None:
    """Return what stops the asymptotic test at this maximum, or None if nothing does."""
    if not fitted.model.has_cdf:
        return Obstacle("the model has no cdf method", bootstrap=False)
    if why := _nothing_to_test(fitted, root):
        return Obstacle(why, bootstrap=False)
    found = _not_asymptotic(fitted, root)
    if found and (why := _no_resamples(fitted, root)):
        return Obstacle(why, bootstrap=False)
    return found


def _values(fitted: Fitted, root: int) -> dict[str, float]:
    data = judged(fitted.data, mark_of(fitted.data))
    values = edf.statistics(fitted.working, fitted.points([root])[0], data)
    return dict(zip(STATISTICS, values.tolist(), strict=True))


def asymptotic(
    fitted: Fitted, root: int, statistics: Sequence[str], information: str
) -> list[HypothesisTest]:
    """Make the asymptotic test of each statistic at a maximum. Only quadratic statistics get a p-value.

    `information` is one of INFORMATIONS. The caller must have made sure that the test applies.
    """
    model, found, values = fitted.working, fitted.root(root), _values(fitted, root)
    if found.covariance is None:  # as when a user's family has been edited since the fit
        raise InputError(f"Root {root} is no maximum of this model, so it cannot be tested.")
    if information == "observed":
        inverse = found.covariance * fitted.data.units
    else:
        inverse = expected_inverse_information(model, found.params)
    gradients, settings = psi(model, found.params), {"grid": len(GRID)}
    note: str | None
    if fitted.verdict == "unreliable":
        note = "The p-values are in doubt: they assume a sample large enough for the model."
    else:
        note = _note_on_ties(fitted.data)

    def test(name: str, value: float) -> HypothesisTest:
        if name not in QUADRATIC:
            return HypothesisTest(root, name, None, None, value, None)
        p_value = asymptotic_p_value(gradients, inverse, name, value)
        return HypothesisTest(root, name, "asymptotic", information, value, p_value, None, note, settings)

    return [test(name, values[name]) for name in statistics]


def _pooled(fitted: Fitted) -> str | None:
    if fitted.model.factors:
        return "The test pools the conditions, so it can miss a wrong relation; `tracker plot` shows each."
    if fitted.model.causes:
        return "The test pools the causes, so it can miss a wrong law for one of them."
    return None


def _monte_carlo(
    fitted: Fitted, root: int | None, name: str, value: float, null: Floats, resamples: int, **more: Any
) -> HypothesisTest:
    """Return the bootstrap test of a statistic's `value` against its `null` distribution.

    `resamples` were drawn, of which `null` has those that had a root. `more` goes into the settings.
    """
    # A ratio of 0 is common, and has only rounding error. Other statistics are tiny where few units fail.
    least, draws = value - (1e-12 if name == "lr" else EQUAL * value), len(null)
    p_value = float(1 + (null >= least).sum()) / (draws + 1)
    lost, notes = resamples - draws, [_note_on_ties(fitted.data), None if name == "lr" else _pooled(fitted)]
    if lost > MANY_LOST * resamples:
        notes.append(
            f"{lost} of {resamples} resamples had no root to choose. The p-values are for samples that have one."
        )
    if fitted.rule not in RULES:
        notes.append(f"The resamples' roots were chosen by {DEFAULT_RULE}, and not by {fitted.rule}.")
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
    return HypothesisTest(root, name, "bootstrap", None, value, p_value, error, note, {**settings, **more})


def _bootstrapped(
    fitted: Fitted,
    root: int,
    statistics: Sequence[str],
    resamples: int,
    seed: np.random.SeedSequence,
    spread: Spread,
) -> list[HypothesisTest]:
    values = _values(fitted, root)
    null = bootstrap.edf_statistics(fitted, root, resamples, seed, spread)
    return [
        _monte_carlo(fitted, root, name, values[name], null[:, STATISTICS.index(name)], resamples)
        for name in statistics
    ]


def without_p_values(fitted: Fitted, root: int, statistics: Sequence[str]) -> list[HypothesisTest]:
    """Return the statistics alone, for a root that is not a maximum."""
    values, note = _values(fitted, root), "Only a maximum is an estimate, so there are no p-values here."
    return [HypothesisTest(root, name, None, None, values[name], None, note=note) for name in statistics]


def _method_for(fitted: Fitted, root: int, request: GofRequest) -> str | None:
    """Return the method that will be used, or None at a root that has statistics but no p-values."""
    if not fitted.model.has_cdf:
        raise InputError(f"{fitted.model.name} needs a cdf method to be tested.")
    if why := _nothing_to_test(fitted, root):
        raise InputError(f"No test of fit is possible: {why}.")
    if (kind := fitted.root(root).kind) != "maximum":
        if request.method:
            raise InputError(f"Root {root} is no maximum ({kind}), so it has no p-value. Leave out --method.")
        return None
    found = _not_asymptotic(fitted, root)
    suprema = [name for name in request.statistics if name not in QUADRATIC]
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
    fitted: Fitted, root: int, request: GofRequest, seed: np.random.SeedSequence, spread: Spread = spread_here
) -> list[HypothesisTest]:
    """Test the fit at a root, and return a result for each statistic.

    Raises `InputError` if no test is possible, or if the method that is asked for does not apply.
    """
    method, statistics = _method_for(fitted, root, request), request.statistics or STATISTICS
    if method == "asymptotic":
        found = asymptotic(fitted, root, statistics, request.information)
    elif method == "bootstrap":
        found = _bootstrapped(
            _allowing_for_rounding(fitted, root), root, statistics, request.resamples, seed, spread
        )
    else:
        found = without_p_values(fitted, root, statistics)
    if any(np.isnan(test.value) for test in found):
        raise InputError(
            f"The distribution function of {fitted.model.name} is not a chance at every value in the data."
        )
    return found


def named_as_null(smaller: Model, larger: Model) -> dict[str, Any]:
    """Return the settings by which a stored likelihood ratio names its smaller model, with any ties of its own."""
    ties = [each for each in smaller.parameters.equal if each not in larger.parameters.equal]
    name = f"{smaller.name} with equal {' and '.join(ties)}" if ties else smaller.name
    return {"against": smaller.components, "against_model": name}


def likelihood_ratio(
    smaller: Fitted, larger: Fitted, resamples: int, seed: np.random.SeedSequence, spread: Spread
) -> HypothesisTest:
    """Test a `smaller` model against a `larger` one on the same data, by the likelihood ratio of their tops.

    The p-value comes from the bootstrap, since the chi-squared limit does not hold at a boundary.
    """
    null, alternative = smaller.landscape, larger.landscape
    if null is None or alternative is None:
        raise InputError("One of the two has neither a regular maximum nor an edge.")
    value = max(0.0, 2 * (alternative.top.loglik - null.top.loglik))
    ratios = bootstrap.likelihood_ratios(null, alternative, resamples, seed, spread)
    # Ratios that differ only by how far a climb went toward a common edge are equal.
    ratios[np.abs(ratios - value) < 2 * HIGHER] = value
    against = named_as_null(smaller.model, larger.model)
    return _monte_carlo(larger, larger.chosen, "lr", value, ratios, resamples, **against)

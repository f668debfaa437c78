"""The chance that each of several competing leaves is the one to fail a unit within an interval.

It is the integral of that leaf's density times the others' survival, which has no closed form. Gauss-Legendre
panels are laid between each leaf's own quantiles within the interval, so that neither a narrow leaf nor a pole
at 0 slips between the nodes. The integrals only divide the interval's exact chance among the leaves, so their
error, which is about 1e-8 unless a pole is steep, can never add to the likelihood.
"""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from tracker.arrays import Floats
from tracker.models import jets
from tracker.models.distribution import Distribution, Span
from tracker.models.jets import Jet, Jets, Values

_CUTS = np.array([1e-11, 1e-6, 1e-3, 0.05, 0.5, 0.95, 1 - 1e-3, 1 - 1e-6, 1 - 1e-11])
ORDER = 6  # nodes in each panel
FINE_ORDER = 20  # for a figure that is reported, whose span may be the whole of a law with a steep pole
_rule = cache(leggauss)


def nodes(distribution: Distribution, order: int = ORDER) -> int:
    """The number of nodes in each interval."""
    return (len(_CUTS) * len(distribution.leaves) + 1) * order


def _repeated(params: Jets, rows: int, times: int) -> Jets:
    """Repeat the value of any parameter that differs by row, so that it serves so many values in each row."""

    def repeat(part: Values) -> Values:
        return np.repeat(part, times, axis=-1) if np.shape(part)[-1:] == (rows,) and rows > 1 else part

    return [each.linear(repeat) for each in params]


def _edges(distribution: Distribution, params: Jets, span: Span) -> Floats:
    """The panels' edges, with axes (point, row, edge)."""
    points, rows = len(params[0].value), span.upper.shape[-1]
    lower = np.full(rows, -np.inf) if span.lower is None else span.lower
    low, high = (np.broadcast_to(end, (points, rows))[:, :, None] for end in (lower, span.upper))
    edges = [low, high]
    for leaf in distribution.leaves:
        own = [Jet(each.value) for each in params[leaf.columns]]
        first, last = (
            np.exp(leaf.family.log_failure(own, Span(None, end[:, :, 0])).value)[:, :, None]
            for end in (low, high)
        )
        cuts = leaf.family.quantile(
            _repeated(own, rows, len(_CUTS)), (first + (last - first) * _CUTS).reshape(points, -1)
        )
        edges.append(np.fmax(np.fmin(cuts.reshape(points, rows, -1), high), low))
    found = np.concatenate(edges, axis=2)
    is_usable = np.isfinite(np.log(found) if distribution.positive else found)
    return np.sort(np.where(is_usable, found, found[:, :, 1:2]), axis=2)


def _log_integral(log_terms: Jet, shape: tuple[int, ...]) -> Jet:
    """The log of the sum over each row's nodes. `shape` is (points, rows, nodes)."""
    terms = log_terms.linear(lambda part: np.broadcast_to(part, log_terms.value.shape).reshape(shape))
    top = np.maximum(terms.value.max(axis=2), -1e300)
    total = jets.exp(terms - top[:, :, None]).linear(lambda part: part.sum(axis=2))
    return jets.log(total + 1e-100) + top


def log_failures(distribution: Distribution, params: Jets, span: Span, order: int = ORDER) -> list[Jet]:
    """Return, for each leaf, the log of the chance that it fails a unit within the span.

    The nodes follow the parameters, but are constants to the derivatives.
    """
    distribution, params = distribution.unmapped(params)
    edges, (places, weights) = _edges(distribution, params, span), _rule(order)
    # A law of positive values may have a pole at 0, so beside one every panel above 0 is laid on the log axis.
    left, right = edges[:, :, :-1, None], edges[:, :, 1:, None]
    is_logged = (left > 0) & any(leaf.family.logged for leaf in distribution.leaves)
    left, right = (np.where(is_logged, np.log(each), each) for each in (left, right))
    half = (right - left) / 2
    y = left + half * (places + 1)
    log_weights = (np.log(half * weights) + y * is_logged).reshape(len(edges), -1)
    at_nodes = _repeated(params, edges.shape[1], nodes(distribution, order))
    densities = distribution.log_failures(
        at_nodes, Span.at(np.where(is_logged, np.exp(y), y).reshape(len(edges), -1))
    )
    integrals = [_log_integral(density + log_weights, (*edges.shape[:2], -1)) for density in densities]
    correction = distribution.log_failure(params, span) - jets.log_sum(integrals)
    return [integral + correction for integral in integrals]

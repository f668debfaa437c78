"""The one likelihood. It alone knows censoring, counts, truncation and causes, and it takes any distribution.

A row's chance is a sum of terms, one for each way in which it can have come about. A recorded cause rules some
terms out. EM and the memberships rest on the same terms. With truncation, the log-likelihood is that of the
rows less that of their windows.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Protocol

import numpy as np

from tracker import stopping
from tracker.arrays import Floats, Mask
from tracker.data.observations import Group, Observations
from tracker.data.stack import Sample
from tracker.models import jets, quadrature
from tracker.models.coordinates import Derivatives
from tracker.models.distribution import Distribution, Span
from tracker.models.jets import CERTAIN, IMPOSSIBLE, Jet, Jets, Values
from tracker.models.parameters import Parameters

# Minus the log of a window's chance, beyond which subtracting it leaves only rounding error.
UNSEEN = 1e7
SLIMMEST = np.log(1e-10)  # of a window's chance over that of the smaller tail which holds it

# The log-likelihood of each row of a group at some of the points, from their parameters and their places.
_OfRows = Callable[[Jets, slice, Group], Jet]


class Likelihood(Protocol):
    """What a search needs. Values are on the scale of the data, with a row per point."""

    def derivatives(self, params: Floats, data: Sample) -> Derivatives:
        """Return the log-likelihood at each point, with its gradient and Hessian by the model's parameters."""

    def loglik(self, params: Floats, data: Sample) -> Floats:
        """Return the log-likelihood at each point."""

    def layout(self, data: Observations) -> Hashable:
        """What samples must have in common to be stacked. It is never None."""


def _counted(each: Values, count: Floats) -> Floats:
    return np.vecdot(each, count) if np.shape(each)[-1:] == count.shape[-1:] else (each * count).sum(axis=-1)


def _shares(terms: Jets) -> list[Floats]:
    total = np.maximum(jets.log_sum(terms).value, -1e300)
    return [np.exp(term.value - total) for term in terms]


class General:
    """The likelihood of any distribution. It is exact for every model; `fast_paths.py` is quicker for some."""

    def __init__(self, distribution: Distribution, parameters: Parameters, origin: float = 0.0) -> None:
        """The distribution is that of the values less `origin`."""
        self.distribution, self.parameters, self.origin = distribution, parameters, origin

    def _terms(self, params: Jets, group: Group, by_leaf: bool) -> list[Jet]:
        """With `by_leaf`, each term of a failure is that of one leaf, even where that takes an integral."""
        distribution = self.distribution.given(group.covariates)
        if group.kind == "right":
            return distribution.log_survivals(params, group.lower)
        span = Span(None if group.kind == "left" else group.lower, group.upper, group.kind == "exact")
        suspects = group.suspects if distribution.causes else None
        if distribution.competes and not span.exact and (by_leaf or suspects is not None):
            terms = quadrature.log_failures(distribution, params, span)
        else:
            terms = distribution.log_failures(params, span)
        if suspects is None:
            return terms
        allowed = (suspects >> (leaf.cause or 0) & 1 == 1 for leaf in distribution.leaves)
        return [jets.where(rows, term, IMPOSSIBLE) for rows, term in zip(allowed, terms, strict=True)]

    def _depth(self, data: Sample, by_leaf: bool = False) -> int:
        """The values that a work array holds for each point and row."""
        integrates = self.distribution.competes and (by_leaf or bool(self.distribution.causes))
        return quadrature.nodes(self.distribution) if integrates and data.has_intervals else 1

    def _log_chance(self, params: Jets, rows: slice, group: Group) -> Jet:
        return jets.log_sum(self._terms(params, group, by_leaf=False))

    def _cancels(self, params: Jets, windows: Group, log_chance: Values) -> Mask | bool:
        """Mark the windows whose chance is the difference of two tails that agree in nearly all their digits.

        Such a chance can come out far too small, and dividing by it would give any height to the likelihood.
        """
        if windows.kind in ("left", "right") or not np.any(log_chance < SLIMMEST):
            return False
        point = [Jet(each.value) for each in params]
        distribution = self.distribution.given(windows.covariates)
        later = distribution.log_survival(point, windows.lower).value
        earlier = distribution.log_failure(point, Span(None, windows.upper)).value
        return log_chance < np.minimum(later, earlier) + SLIMMEST

    def _summed(self, params: Floats, data: Sample, of_rows: _OfRows, differentiate: bool) -> Derivatives:
        total = Derivatives.zeros(*params.shape)
        for rows, group in data.blocks(len(params), self._depth(data)):
            stopping.check()
            each = of_rows(jets.variables(params[rows], ~self.parameters.held & differentiate), rows, group)
            total.value[rows] += _counted(each.value, group.count)
            for i, slope in each.first.items():
                total.gradient[rows, i] += _counted(slope, group.count)
            for (i, j), bend in each.second.items():
                total.hessian[rows, i, j] += _counted(bend, group.count)
                total.hessian[rows, j, i] = total.hessian[rows, i, j]
        return total

    @np.errstate(all="ignore")
    def _within_windows(
        self, params: Floats, data: Sample, of_rows: _OfRows, differentiate: bool
    ) -> Derivatives:
        data = data.beyond(self.origin)
        seen = self._summed(params, data, of_rows, differentiate)
        if not data.truncated:
            return seen

        def of_windows(params: Jets, rows: slice, group: Group) -> Jet:
            window = self._log_chance(params, rows, group)
            is_lost = (window.value < -UNSEEN) | self._cancels(params, group, window.value)
            return window + np.where(is_lost, np.nan, 0.0)

        windows = self._summed(params, data.windows, of_windows, differentiate)
        value, gradient, hessian = map(np.subtract, seen, windows)
        return Derivatives(np.where(seen.value == -np.inf, -np.inf, value), gradient, hessian)

    def derivatives(self, params: Floats, data: Sample) -> Derivatives:
        return self._within_windows(params, data, self._log_chance, differentiate=True)

    def loglik(self, params: Floats, data: Sample) -> Floats:
        return self._within_windows(params, data, self._log_chance, differentiate=False).value

    def layout(self, data: Observations) -> Hashable:
        view = data.beyond(self.origin)
        parts = [view, view.windows] if view.truncated else [view]
        return tuple(tuple(part.rows_by_kind) for part in parts)

    def _completed(self, anchor: Floats, params: Jets, rows: slice, group: Group) -> Jet:
        shares = _shares(self._terms(jets.constants(anchor[rows]), group, by_leaf=False))
        pairs = zip(shares, self._terms(params, group, by_leaf=False), strict=True)
        return sum((jets.where(share > 0, term, CERTAIN) * share for share, term in pairs), CERTAIN)

    def expected(self, params: Floats, anchor: Floats, data: Sample) -> Derivatives:
        """EM's Q function: each term's log, weighted by its share of its row's chance at `anchor`."""
        return self._within_windows(params, data, partial(self._completed, anchor), differentiate=True)

    def m_step(self, params: Floats, data: Observations) -> Floats | None:
        """Return the maximum of EM's Q function, or None where that has no closed form."""
        return None

    def _failure_shares(self, params: Floats, data: Sample) -> Iterator[tuple[slice, Group, int, Floats]]:
        """For each block of failures and each leaf, the chance that they are that leaf's."""
        for rows, group in data.beyond(self.origin).blocks(len(params), self._depth(data, by_leaf=True)):
            if group.kind != "right":
                for leaf, share in enumerate(_shares(self._terms(jets.constants(params[rows]), group, True))):
                    yield rows, group, leaf, share

    @np.errstate(all="ignore")
    def _accounts(self, params: Floats, data: Sample, weight: Floats | float = 1.0) -> Floats:
        """For each point and leaf: its failures, and the log of the factor by which it raises their chances.

        Then the same two for the repeats of one exact value, where they are greatest. `weight` scales the leaf.
        """
        found = np.zeros((4, len(params), len(self.distribution.leaves)))
        weight = np.broadcast_to(weight, found.shape[1:])
        for rows, group, leaf, share in self._failure_shares(params, data):
            odds = share / np.maximum(1 - share, 1e-12)
            for place, each in enumerate((share, np.log1p(weight[rows, leaf, None] * odds))):
                found[place, rows, leaf] += _counted(each, group.count)
                if group.kind == "exact" and not group.single:
                    most = found[2 + place, rows, leaf]
                    np.maximum(most, (each * (group.count - 1)).max(axis=-1), out=most)
        return found

    def failures_and_gains(self, params: Floats, data: Sample) -> tuple[Floats, Floats]:
        """At each point, the number of failures that each leaf accounts for, and what it adds to the likelihood.

        The gain is that of a Poisson process over the one that the other leaves make. A heap of rounded values is
        no sign of a group, so the leaf's heaviest tie counts as one unit, and the leaf is lightened to match.
        """
        failures, raised, repeats, _ = self._accounts(params, data)
        if not repeats.any():
            return failures, raised - failures
        rest = failures - repeats
        _, raised, _, by_repeats = self._accounts(params, data, rest / np.maximum(failures, 1e-300))
        return failures, raised - by_repeats - rest

    @np.errstate(all="ignore")
    def failures(self, params: Floats, data: Sample) -> Floats:
        """Return the number of failures that each leaf accounts for, with axes (point, leaf)."""
        found = np.zeros((len(params), len(self.distribution.leaves)))
        for rows, group, leaf, share in self._failure_shares(params, data):
            found[rows, leaf] += _counted(share, group.count)
        return found

    @np.errstate(all="ignore")
    def memberships(self, params: Floats, data: Observations) -> Floats:
        """The chance that each row came from each component, with axes (point, row, component).

        Under competing risks that is the chance of each cause, so a survivor has NaN.
        """
        components = self.distribution.kinds_of_unit
        owners = [(*leaf.component, 1)[0] - 1 for leaf in self.distribution.leaves]
        chances = np.full((len(params), len(data), components), np.nan)
        for rows, group in data.beyond(self.origin).blocks(len(params), self._depth(data, by_leaf=True)):
            shares = _shares(self._terms(jets.constants(params[rows]), group, by_leaf=True))
            if group.kind != "right" or len(shares) == components:
                chances[rows, group.rows] = 0.0
                for owner, share in zip(
                    range(components) if group.kind == "right" else owners, shares, strict=True
                ):
                    chances[rows, group.rows, owner] += share
        return chances

"""A proof, by branch and bound, that no point of a region fits better than a root.

The region is divided into boxes. A box whose upper bound is below the root's log-likelihood plus MARGIN is dropped,
and any other is halved. When no box is left, the root is proved. A point that is higher than that refutes it.

A mixture's likelihood has no bound, so the region keeps the smaller spread to at least a share of the larger, as in
Hathaway, "A constrained formulation of maximum-likelihood estimation for normal mixture distributions". It also has a
least weight. The work is done in rounds whose tasks do not depend on the workers, and so neither does the result.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Mask, ParallelArrays
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.models.two_parts import MU, B, TwoParts
from tracker.models.vocabulary import Outcome
from tracker.roots.rounds import Spread, may_be_top, spread_here
from tracker.roots.rules import HIGHER, Thresholds
from tracker.roots.verify import Chunk, attempt, describe
from tracker.solvers.newton import Safeguarded

MARGIN = 0.01
SPREAD_RATIO = 0.1
LEAST_UNITS = 5  # in a component, by default
NARROWING = 1.2  # a limit of the region is raised to this multiple of its value at a spurious point

ROWS_AT_ONCE = 12_000  # boxes times rows in one array
ROWS_IN_TASK = 500_000  # boxes times rows, which take about a quarter of a second
TASKS = 8  # in a round, once there are boxes enough


class Region(NamedTuple):
    """The limits of a region. One is None if the model has no use for it, or if it is yet to be chosen."""

    spread_ratio: float | None = None
    min_weight: float | None = None


class Better(NamedTuple):
    """A point that refutes a root."""

    params: Floats
    loglik: float
    kind: str  # stored-root, new-root or border
    root: int | None = None  # the number of a stored root
    spurious: bool = False  # whether it is a spurious maximum, or lies on the flank of one


class Proof(NamedTuple):
    """The outcome of an attempt at a proof: proved, refuted or undecided."""

    outcome: str
    region: Region
    upper: float  # no log-likelihood in the region exceeds this
    better: Better | None
    boxes: int  # that were examined
    narrowed: bool  # whether the default region was narrowed to leave out spurious maxima
    holds_root: bool  # whether the root itself lies in the region


@dataclass
class _Boxes(ParallelArrays):
    """Boxes that are yet to be examined, each with the bound of the box from which it was cut."""

    sides: Floats
    upper: Floats


class _Examined(NamedTuple):
    """What one task has done."""

    left: _Boxes
    boxes: int
    dropped: float  # the highest bound of a box that it dropped
    point: Floats | None  # that beats the level, and at which it stopped


@dataclass(frozen=True)
class _Pruner:
    """Drops and halves the boxes of one region. It can be sent to a worker."""

    parts: TwoParts
    region: Region
    weights: tuple[float, float]  # the range of the first
    level: float  # below which a box is dropped

    def _cut_to_region(self, boxes: _Boxes) -> _Boxes:
        """Shrink the boxes to the region, and to one order of components that can trade places."""
        sides = boxes.sides.copy()
        if ratio := self.region.spread_ratio:
            others = sides[:, ::-1, B] * (self.parts.deviations / self.parts.deviations[::-1])[:, None]
            sides[:, :, B, 0] = np.maximum(sides[:, :, B, 0], others[:, :, 0] * ratio * (1 - 1e-12))
            sides[:, :, B, 1] = np.minimum(sides[:, :, B, 1], others[:, :, 1] / ratio * (1 + 1e-12))
        if self.parts.model.geometry.exchangeable:
            sides[:, 0, MU, 1] = sides[:, :, MU, 1].min(axis=1)
            sides[:, 1, MU, 0] = sides[:, :, MU, 0].max(axis=1)
        return _Boxes(sides, boxes.upper)[(sides[..., 0] <= sides[..., 1]).all(axis=(1, 2))]

    def _centres(self, sides: Floats) -> Floats:
        """Return the point at which each box would be halved. A side without an end is cut at growing distances."""
        first, last = self.parts.view.ends[[0, -1]]
        span = (last - first) or 1.0
        (low, high), (least, most) = np.moveaxis(sides, (2, 3), (0, 1))
        mu = np.select(
            [np.isinf(low) & np.isinf(high), np.isinf(low), np.isinf(high)],
            [
                (first + last) / 2,
                high - np.maximum(last - high, span / 2),
                low + np.maximum(low - first, span / 2),
            ],
            (low + high) / 2,
        )
        b = np.select(
            [least == 0, np.isinf(most)], [np.minimum(most / 4, 1 / span), 4 * least], np.sqrt(least * most)
        )
        return np.stack([mu, b], axis=-1)

    def _halved(self, boxes: _Boxes, centres: Floats, slack: Floats) -> _Boxes:
        """Halve each box, in the component with the most slack and on the side that changes z the most."""
        rows, component = np.arange(len(boxes)), slack.argmax(axis=1)
        own, centre = boxes.sides[rows, component], centres[rows, component]
        (low, high), (least, most) = np.moveaxis(own, (1, 2), (0, 1))
        far = np.abs(centre[:, MU, None] - self.parts.view.ends[[0, -1]]).max(axis=1)
        length = np.where(np.isinf(high - low), 2 * far, high - low)
        # While b is still vague, a fine division of mu would be repeated for every range of b.
        by_mu = length * np.where(most > 2 * least, least, centre[:, B])
        side = np.where(np.log(most / least) > by_mu, B, MU)
        lower, upper = boxes.copy(), boxes.copy()
        lower.sides[rows, component, side, 1] = upper.sides[rows, component, side, 0] = centre[rows, side]
        return _Boxes.join([lower, upper])

    def holds(self, centres: Floats) -> Mask:
        """Whether the spreads at each of these points are within the region."""
        return self.parts.spread_ratios(centres) >= (self.region.spread_ratio or 0.0)

    @np.errstate(all="ignore")
    def __call__(self, queue: _Boxes) -> _Examined:
        """Examine boxes, oldest first, until none is left, one task's work is done, or a point beats the level."""
        rows = len(self.parts.view)
        size, count, dropped = max(1, ROWS_AT_ONCE // rows), 0, -np.inf
        while len(queue) and count * rows < ROWS_IN_TASK:
            boxes, queue = self._cut_to_region(queue[:size]), queue[size:]
            if not len(boxes):
                continue
            centres = self._centres(boxes.sides)
            found = self.parts.bound(boxes.sides, centres, self.weights, self.level)
            count, boxes.upper = count + len(boxes), np.minimum(boxes.upper, found.upper)
            is_open = boxes.upper >= self.level
            dropped = boxes.upper[~is_open].max(initial=dropped)
            queue = _Boxes.join([queue, self._halved(boxes[is_open], centres[is_open], found.slack[is_open])])
            heights = np.where(self.holds(centres) & (found.central > self.level), found.central, -np.inf)
            if heights[best := heights.argmax()] > -np.inf:
                return _Examined(
                    queue, count, dropped, self.parts.params_of(centres[best], found.weight[best])
                )
        return _Examined(queue, count, dropped, None)


def _rounded_down(value: float, digits: int = 2) -> float:
    place = digits - 1 - math.floor(math.log10(value))
    return math.floor(value * 10**place) / 10**place


class Prover:
    """An attempt to prove that the root of one `number`, among all a fit's `roots`, is the best in a region.

    A limit that is not `given` has its default, and is raised as far as is needed to leave out spurious maxima. Making
    a `Prover` raises an `InputError` if no proof is possible.
    """

    def __init__(
        self,
        model: Model,
        data: Observations,
        roots: Floats,
        number: int,
        thresholds: Thresholds,
        given: Region,
    ) -> None:
        self.parts, self.model, self.data, self.roots = TwoParts(model, data), model, data, roots
        self.thresholds, self.given, self.root = thresholds, given, roots[number - 1]
        self.heights = self.model.likelihood.loglik(roots, data)
        self.level = float(self.heights[number - 1]) + MARGIN
        self.whole = self.parts.whole_box(self.root)
        self.region = self._first_region()

    def _place(self, params: Floats) -> tuple[float, float]:
        """Return the two values of a point that a region limits."""
        weight = self.parts.weight_of(params)
        return float(self.parts.spread_ratios(self.parts.centre_of(params))), min(weight, 1 - weight)

    def _first_region(self) -> Region:
        """Return the limits that were given, and for the others the defaults, widened if need be to hold the root."""
        can_narrow = len(self.whole) == 2 and np.isinf(self.whole[:, B, 1]).any()
        applies = (can_narrow, self.parts.is_mixture and self.parts.has_free_weight)
        defaults = (SPREAD_RATIO, min(LEAST_UNITS / self.data.units, 0.25))
        limits: list[float | None] = []
        for name, given, default, at_root, is_of_use in zip(
            Region._fields, self.given, defaults, self._place(self.root), applies, strict=True
        ):
            if given is not None and not is_of_use:
                raise InputError(
                    f"This fit needs no --{name.replace('_', '-')}: its model has nothing that it limits."
                )
            own = default if default <= at_root else _rounded_down(at_root / NARROWING)
            limits.append((own if given is None else given) if is_of_use else None)
        return Region(*limits)

    def _holds(self, params: Floats) -> bool:
        return all(
            value >= (limit or 0) for value, limit in zip(self._place(params), self.region, strict=True)
        )

    @property
    def _weights(self) -> tuple[float, float]:
        if not self.parts.has_free_weight:
            return self.parts.weight_of(self.root), self.parts.weight_of(self.root)
        least = self.region.min_weight or 0.0
        return least, 1 - least

    def _top_near(self, params: Floats) -> Floats:
        """Climb from a point of the region without leaving the region."""
        from scipy.optimize import minimize  # slow to import

        first = self.parts.centre_of(params)
        is_free = self.whole[..., 0] < self.whole[..., 1]

        def centre(x: Floats) -> Floats:
            """`x` has the change of each mu in its spread and of each log b, and then the weight."""
            shift, stretch = (x[:-1].reshape(first.shape) * is_free).T
            return np.column_stack([first[:, MU] + shift / first[:, B], first[:, B] * np.exp(stretch)])

        def loss(x: Floats) -> float:
            point = self.parts.params_of(centre(x), x[-1])
            return -float(self.model.likelihood.loglik(point[None], self.data)[0]) / self.data.units

        def room(x: Floats) -> float:
            return (
                float(np.log(self.parts.spread_ratios(centre(x)) / (self.region.spread_ratio or 1e-300)))
                - 1e-6
            )

        start = np.r_[np.zeros(first.size), self.parts.weight_of(params)]
        limits = [(-20, 20)] * first.size + [self._weights]
        within = {"type": "ineq", "fun": room}
        end = minimize(loss, start, method="SLSQP", bounds=limits, constraints=within, tol=1e-10).x
        top = self.parts.params_of(centre(end), end[-1])
        return top if loss(end) < loss(start) and room(end) > -1e-6 else params

    def _explained(self, params: Floats) -> Better:
        """Say what a point that beats the level is on the way to."""
        top = self._top_near(params)
        free = attempt(Chunk(Safeguarded(), np.zeros(1, dtype=np.int64), top[None]), self.model, self.data)
        spurious = (
            free.outcome[0] == Outcome.UNBOUNDED
            or not may_be_top(self.model, free.end, self.data, self.thresholds)[0]
        )
        if free.outcome[0] == Outcome.CONVERGED and (not spurious or self._holds(free.end[0])):
            surface = Surface(self.model, self.data)
            (root,) = describe(surface, surface.at_params(free.end))
            known = np.flatnonzero(np.abs(self.heights - root.loglik) < HIGHER / 100).tolist()
            if known and self._holds(free.end[0]):
                return Better(self.roots[known[0]], root.loglik, "stored-root", known[0] + 1, bool(spurious))
            if not known and root.kind == "maximum":
                return Better(root.params, root.loglik, "new-root", None, bool(spurious))
        top = self.model.geometry.order(top[None])
        return Better(
            top[0], float(self.model.likelihood.loglik(top, self.data)[0]), "border", None, bool(spurious)
        )

    def _narrowed(self, params: Floats) -> Region | None:
        """Raise the default limit that a point is nearest to, so that it is left out and the root is not."""
        choices = []
        for name, limit, given, at_point, at_root in zip(
            Region._fields, self.region, self.given, self._place(params), self._place(self.root), strict=True
        ):
            raised = min(_rounded_down(NARROWING * at_point), _rounded_down(at_root, 3)) if limit else 0.0
            if limit and given is None and raised > max(at_point, limit):
                choices.append((at_point / limit, self.region._replace(**{name: raised})))
        return min(choices, key=lambda choice: choice[0])[1] if choices else None

    def _refutation(self, points: Sequence[Floats]) -> Better | None:
        """Return what refutes the root, among points above the level. Spurious ones narrow the region instead."""
        for point in filter(self._holds, points):
            while self._holds(point):
                better = self._explained(point)
                if not better.spurious or (region := self._narrowed(better.params)) is None:
                    return better
                self.region = region
        return None

    @np.errstate(all="ignore")
    def run(self, seconds: float, spread: Spread, progress: Callable[[int, int], None]) -> Proof:
        """Work until the root is proved or refuted, or until a round ends after so many `seconds`.

        `progress` is told the number of boxes that were examined, and that number plus those that wait.
        """
        began, first_region, whole = time.monotonic(), self.region, self.whole.copy()
        dropped = self.level - 2 * MARGIN  # is above every point that is too sharp for the first box
        greatest = self.parts.greatest_b(dropped, self.region.spread_ratio or self._place(self.root)[0])
        whole[:, B, 1] = np.where(np.isinf(whole[:, B, 1]), greatest, whole[:, B, 1])
        queue, count = _Boxes(whole[None], np.array([np.inf])), 0
        better = self._refutation(list(self.roots[self.heights > self.level]))
        while better is None and len(queue) and time.monotonic() - began < seconds:
            prune = _Pruner(self.parts, self.region, self._weights, self.level)
            # A few boxes are soon done with, and are not worth sending anywhere.
            is_wide = len(queue) * len(self.parts.view) >= ROWS_IN_TASK
            shares = [(queue[first::TASKS],) for first in range(TASKS)] if is_wide else [(queue,)]
            done = list((spread if is_wide else spread_here)(prune, shares))
            queue = _Boxes.join([each.left for each in done])
            count, dropped = (
                count + sum(each.boxes for each in done),
                max(dropped, *(each.dropped for each in done)),
            )
            better = self._refutation([each.point for each in done if each.point is not None])
            progress(count, count + len(queue))
        outcome = "refuted" if better else "undecided" if len(queue) else "proved"
        upper = float(queue.upper.max(initial=dropped))
        return Proof(
            outcome, self.region, upper, better, count, self.region != first_region, self._holds(self.root)
        )

"""A family that is known only by the values of its log density and its log survival function.

Our own families give their derivatives, quantiles and scales by formula. For a user's family, or one of SciPy's,
`NumericalFamily` finds the same things numerically, so that no other code need know the difference:

- quantiles, by repeatedly subdividing a bracket;
- the place on probability paper, from the quartiles;
- each parameter's scale, from how fast it moves the distribution function at the quartiles;
- derivatives, by differences of fourth order whose steps are a fixed share of those scales;
- parameters that put the family at a wanted place, by Newton's method on its quartiles.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.errors import InputError
from tracker.models import jets
from tracker.models.coordinates import Unconstrained
from tracker.models.distribution import Family, Place
from tracker.models.jets import Jet, Jets
from tracker.models.laws import Gaussian, LargestExtreme, Logistic, SmallestExtreme
from tracker.models.parameters import Parameters
from tracker.models.vocabulary import Parameter

# Takes x and an array for each parameter, which broadcast together, and returns a log.
LogFunction = Callable[[Floats, Sequence[Floats]], Floats]

QUARTILES = np.array([0.25, 0.5, 0.75])

# Quantiles are sought on an axis t, with x = exp(t) or sinh(t), and are matched in the log of the cumulative hazard.
# The search begins in the middle of the axis, since a formula may give anything, or never return, at absurd values.
MIDDLE, FARTHEST = 12.0, 700.0
_SECTIONS = np.linspace(0, 1, 17)
MOST_ROUNDS = 30
# The change of log hazard across the last bracket. Interpolation within it leaves an error of about its square.
FINE, ROUGH = 1e-6, 0.1
LONGEST_STEP = 10.0  # in the log or the logit of a parameter, unless that is already larger
AT_ONCE = 4000  # quantiles

# In scales. Truncation leaves an error of order STEP^4, and rounding one of 1e-16 / STEP^2, in a second derivative.
STEP = 2e-3
# Below these logs, only the direction of a slope can matter. A tail that is computed as 1 - cdf is mostly noise there.
NEGLIGIBLE_DENSITY, NEGLIGIBLE_TAIL = -200.0, -14.0
# A fourth difference over a second one. Above the first, a shorter step is tried. Above the second, none is valid.
UNEVEN, KINKED = 1e-3, 0.05
# The least effect of any joint change of the parameters over the greatest, below which they lie in a narrow valley.
NARROW_VALLEY = 0.02


def _differences(
    function: LogFunction, x: Floats, point: Floats, steps: Floats, value: Floats, step: float = STEP
) -> tuple[Floats, Floats, Floats]:
    """Return first and second derivatives along each of the `steps`, per step, and how uneven the function is.

    `point` has the parameters on its first axis. `steps` and the derivatives have one more before it, for directions.
    `step` is the length of the steps in scales.
    """
    times = np.array([-2.0, -1.0, 1.0, 2.0]).reshape(4, *[1] * steps.ndim)
    far_down, down, up, far_up = function(x, list(np.moveaxis(point + times * steps, 2, 0))) - value
    near, far = up + down, far_up + far_down
    slope, bend = (8 * (up - down) - (far_up - far_down)) / 12, (16 * near - far) / 12
    return slope, bend, (np.abs(far - 4 * near) / (np.abs(bend) + step**2)).max(axis=0)


def _derivatives(
    function: LogFunction, x: Floats, point: Floats, steps: Floats, value: Floats, negligible: float
) -> tuple[Floats, Floats]:
    """Return `_differences`, with shorter steps where the function changes abruptly, as near the end of its support.

    At a kink there is no derivative, and the result is NaN, so that the point cannot pass for a smooth maximum.
    """
    slope, bend, unevenness = _differences(function, x, point, steps, value)
    if (unevenness < UNEVEN).all():
        return slope, bend
    matters = ~(value < negligible)
    doubtful = matters & ~(unevenness < UNEVEN)
    for shorter in (16, 256):
        if not doubtful.any():
            break
        finer_slope, finer_bend, left = _differences(
            function, x, point, steps / shorter, value, STEP / shorter
        )
        mended = doubtful & (left < UNEVEN)
        slope, bend = (
            np.where(mended, finer_slope * shorter, slope),
            np.where(mended, finer_bend * shorter**2, bend),
        )
        doubtful &= ~mended
    invalid = doubtful & ~(unevenness < KINKED)
    overflowed = ~matters & ~(np.abs(bend).max(axis=0) < 1e130)  # jets need finite derivatives there
    filling = np.where(invalid, np.nan, 0.0)
    return np.where(invalid | overflowed, filling, slope), np.where(invalid | overflowed, filling, bend)


class _Survey(NamedTuple):
    """What a family is like at some points, with a row for each."""

    quartiles: Floats
    alone: Floats  # the change in each parameter that alters the distribution markedly, with the others held
    scales: Floats  # the same, where the others may make up for it in part
    effects: Floats  # of a change by `alone`, on the log hazard at each quartile: axes (point, parameter, quartile)
    room: Floats  # see `NumericalFamily._room`


@lru_cache(64)
def _survey(family: "NumericalFamily", points: bytes) -> _Survey:
    """Survey the points whose parameters are these bytes. One step of a solver asks about them several times."""
    return family.survey(np.frombuffer(points).reshape(-1, len(family.parameters)))


def _inflation(changes: Floats) -> Floats:
    """Return the factor, from 1 to 10, by which each parameter can move further if the others make up for it.

    `changes` are the effects of the parameters, with axes (point, parameter, quartile). Without this factor, a
    solver would creep along the narrow valley of a law such as exp(-rate * x^shape).
    """
    effects = np.nan_to_num(changes / np.linalg.norm(changes, axis=2, keepdims=True))
    correlations = effects @ effects.transpose(0, 2, 1) + 0.01 * np.eye(effects.shape[1])
    return np.sqrt(np.linalg.inv(correlations).diagonal(axis1=1, axis2=2)).clip(1, 10)


def _along_the_valley(survey: _Survey, varied: Sequence[int]) -> Floats | None:
    """Return directions in which to take differences, if at some point the parameters nearly make up for each other.

    The curvature along such a valley is a small difference of large ones along the axes, and would be lost in their
    rounding. So it is measured by a long step along the valley itself. The axes of the result are (point, direction,
    parameter), and its unit is each parameter's scale. A point without a valley keeps the parameters' own axes.
    """
    effects = survey.effects[:, varied]
    squares, directions = np.linalg.eigh(effects @ effects.transpose(0, 2, 1))
    is_narrow = squares[:, 0] < NARROW_VALLEY**2 * squares[:, -1]
    if len(varied) > len(QUARTILES) or not is_narrow.any():
        return None
    directions = directions.transpose(0, 2, 1)
    allowed = (survey.room / survey.alone)[:, None, varied] / np.abs(directions)
    lengths = np.fmin(1 / np.sqrt(squares.clip(1e-8)), np.nan_to_num(allowed, nan=1.0).min(axis=2))
    lengths = (lengths / 8).clip(1)  # a longer step would leave a valley that bends
    return np.where(is_narrow[:, None, None], directions * lengths[:, :, None], np.eye(len(varied)))


class NumericalFamily(Family):
    """A family with a numerical stand-in for all but its logs of the density and of the two tails.

    A subclass gives `evaluate`. Arrays called `params` have a row for each point.
    """

    mixes = True
    is_ours = False

    @np.errstate(all="ignore")
    def __init__(self, name: str, parameters: Sequence[Parameter], positive: bool) -> None:
        self.name = self.label = name
        self.parameters, self.logged, self.leans = tuple(parameters), positive, len(parameters) > 2
        self.centres = tuple(each.stem for each in parameters)
        self._coordinates = Unconstrained(Parameters(parameters, {}))
        self._domains = np.array([each.domain for each in parameters])
        self.law = SmallestExtreme()
        usable = self.trial_points[np.isfinite(self._median_and_spread(self.trial_points)).all(axis=1)]
        if not len(usable):
            raise InputError(
                f"{name} has no quartiles at any parameters that were tried. Its logsf must be the log of the chance "
                "of exceeding x, which falls from 0 to minus infinity. If some units never fail, give the law of the "
                "others, and fit limited(FAMILY)."
            )
        self._typical = usable[:1]
        self.law, self.width = self._straightest_law(), self._width()
        self.moving_end = self._has_an_end(usable)

    def evaluate(self, function: str, x: Floats, columns: Sequence[Floats]) -> Floats:
        """Return "logpdf", "logcdf" or "logsf" at x, in the shape to which x and the parameters broadcast."""
        raise NotImplementedError

    # What the family is like, which is learned once

    @property
    def trial_points(self) -> Floats:
        """Some moderate values of the parameters. The first is the plainest, with 1 for each that is positive."""
        size = len(self.parameters)
        scattered = np.random.default_rng(0).uniform(-1.5, 1.5, (11, size))
        return self._coordinates.params(np.vstack([np.zeros(size), scattered]))

    def _straightest_law(self) -> Any:
        """The standard law whose skewness is most like the family's, for its probability paper."""
        shares = np.array([0.05, 0.5, 0.95])

        def skewness(values: Floats) -> float:
            return float((values[2] - values[1]) / (values[2] - values[0]))

        own = skewness(self._on_paper(self.inverse(self._typical, shares, ROUGH))[0])
        laws = [Gaussian(), SmallestExtreme(), LargestExtreme(), Logistic()]
        return min(laws, key=lambda law: round(abs(skewness(law.quantile(shares)) - own), 3))

    def _width(self) -> str | None:
        """The parameter that changes the spread most, if any does."""
        theta = self._coordinates.theta(self._typical)
        changes = np.nan_to_num(np.abs(self._slopes(theta, self._median_and_spread(self._typical))[0, 1]))
        return self.parameters[int(changes.argmax())].stem if changes.max() > 0.05 else None

    def _has_an_end(self, params: Floats) -> bool:
        """Whether the density vanishes just beyond an extreme quantile, at any of these points."""
        low, high = self._on_paper(self.inverse(params, np.array([1e-9, 1 - 1e-9]), ROUGH)).T
        step = self.place(params).sigma / 2
        beyond = np.column_stack([low - step, high + step])
        x = np.exp(beyond) if self.logged else beyond
        density = self._log_density(x, list(params.T[:, :, None]))
        return bool((np.isfinite(beyond) & (np.abs(x) < 1e100) & (x != 0) & (density == -np.inf)).any())

    # Values and derivatives

    def _log_density(self, x: Floats, columns: Sequence[Floats]) -> Floats:
        """The log density. Far out in a tail, a formula may give infinity times zero where it means zero."""
        value = self.evaluate("logpdf", x, columns)
        if not (lost := np.isnan(value)).any():
            return value
        log_sf = self.evaluate("logsf", x, columns)
        return np.where(lost & ((log_sf < -700) | (log_sf > -1e-300)), -np.inf, value)

    def _log_tail(self, function: str, side: int, x: Floats, columns: Sequence[Floats]) -> Floats:
        """The log of the upper (1) or the lower (-1) tail. Where that has lost its digits, the density gives it.

        A tail that is computed as 1 - cdf ends at 1e-16, which would give a heavy tail a finite mean. Out there the
        density is taken to be a power of x. That is exact where it matters, and any lighter tail is negligible there.
        """
        value = self.evaluate(function, x, columns)
        overflowed = ~(value < 0) & (side > 0)  # far enough out, a formula may give 1 or NaN
        if not ((far := value < -28) | overflowed).any():
            return value
        last_bits = np.exp(value) * 2.0**53  # a whole number, if the tail was found by subtracting from 1
        is_rounded = (last_bits > 0.5) & (np.abs(last_bits - last_bits.round()) < 1e-8)
        if not (lost := overflowed | (far & (is_rounded | (value == -np.inf)))).any():
            return value
        here, further = (self.evaluate("logpdf", each, columns) for each in (x, x * np.exp(1e-3)))
        decay = -side * np.sign(x) * ((further - here) / 1e-3 + 1)
        tail = here + np.log(np.abs(x) / decay)
        # The density has overflowed there too.
        tail = np.where(overflowed & (x > 1e100) & ~np.isfinite(here + further), -np.inf, tail)
        return np.where(lost & (tail < -25), tail, value)

    def _jet(
        self, function: LogFunction, params: Jets, x: Floats, negligible: float = NEGLIGIBLE_TAIL
    ) -> Jet:
        columns = np.broadcast_arrays(*(np.atleast_2d(each.value) for each in params))
        value = function(x, columns)
        if not (varied := [i for i, each in enumerate(params) if each.first]):
            return Jet(value)
        point = np.stack(columns)
        survey = _survey(self, point.reshape(len(point), -1).T.tobytes())
        step = (
            point + STEP * survey.alone.T.reshape(point.shape)
        ) - point  # exactly the step that is divided by
        count, axes = len(varied), np.eye(len(point))[varied][:, :, None, None]
        if (valley := _along_the_valley(survey, varied)) is not None:
            turned = np.moveaxis(valley, 0, 2).reshape(count, count, *point.shape[1:])
            axes = np.einsum("ij...,jk->ik...", turned, axes[:, :, 0, 0])
        pairs = list(combinations(range(count), 2))
        directions = np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)])
        slope, bend = _derivatives(function, x, point, directions * step, value, negligible)
        second = {(i, i): bend[i] for i in range(count)}
        for (i, j), both in zip(pairs, bend[count:], strict=True):
            second[i, j] = second[j, i] = (both - bend[i] - bend[j]) / 2
        if valley is not None:  # turn the derivatives back to the axes
            back = np.moveaxis(np.linalg.inv(valley), 0, 2).reshape(turned.shape)
            slope = np.array([sum(back[i, k] * slope[k] for k in range(count)) for i in range(count)])
            second = {
                (i, j): sum(back[i, k] * back[j, m] * second[k, m] for k, m in second) for i, j in second
            }
        slopes = {own: slope[i] / step[own] for i, own in enumerate(varied)}
        bends = {
            (varied[i], varied[j]): each / step[varied[i]] / step[varied[j]]
            for (i, j), each in second.items()
            if i <= j
        }
        return jets.of_many(value, params, slopes, bends)

    def log_density(self, params: Jets, x: Floats) -> Jet:
        return self._jet(self._log_density, params, x, NEGLIGIBLE_DENSITY)

    def log_cdf(self, params: Jets, x: Floats) -> Jet:
        return self._jet(partial(self._log_tail, "logcdf", -1), params, x)

    def log_sf(self, params: Jets, x: Floats) -> Jet:
        return self._jet(partial(self._log_tail, "logsf", 1), params, x)

    # Quantiles

    def _on_paper(self, x: Floats) -> Floats:
        return np.log(x) if self.logged else x

    def _from_axis(self, t: Floats) -> Floats:
        return np.exp(t) if self.logged else np.sinh(t)

    def _log_hazard(self, x: Floats, params: Floats) -> Floats:
        """The log of the cumulative hazard, with a row of x for each point."""
        return np.log(np.maximum(-self.evaluate("logsf", x, list(params.T[:, :, None])), 0.0))

    def _bracketed(self, params: Floats, wanted: Floats, tolerance: float) -> Floats:
        """Return for each point the x at which the log hazard is as `wanted`, or NaN if it has no distribution."""
        found, rows = np.full(len(params), np.nan), np.arange(len(params))
        low, high = np.full(len(params), -MIDDLE), np.full(len(params), MIDDLE)
        for _ in range(MOST_ROUNDS):
            grid = low[:, None] * (1 - _SECTIONS) + high[:, None] * _SECTIONS
            excess = self._log_hazard(self._from_axis(grid), params[rows]) - wanted[rows, None]
            below, each = excess < 0, np.arange(len(rows))  # a NaN counts as lying beyond the quantile
            crossings = below[:, :-1] & ~below[:, 1:]
            last = crossings.argmax(axis=1)
            low, high, under, over = (part[each, last + step] for part in (grid, excess) for step in (0, 1))
            found[rows] = np.where(
                np.isfinite(over - under), low + (high - low) * under / (under - over), high
            )
            going = ~(over - under < tolerance) & (high - low > 4e-16 * np.abs(high))
            if (
                outside := np.flatnonzero(~crossings.any(axis=1))
            ).size:  # go on to the next stretch of the axis
                end = np.where(below[outside, -1], grid[outside, -1], grid[outside, 0])
                further = np.clip(3 * end, -FARTHEST, FARTHEST)
                low[outside], high[outside] = np.minimum(end, further), np.maximum(end, further)
                is_lost = np.isnan(excess[outside]).all(axis=1)
                found[rows[outside]] = np.where(is_lost, np.nan, np.inf * np.sign(end))
                going[outside] = ~is_lost & (further != end)
            if not going.any():
                break
            rows, low, high = rows[going], low[going], high[going]
        return self._from_axis(found)

    @np.errstate(all="ignore")
    def inverse(self, params: Floats, q: Floats, tolerance: float = FINE) -> Floats:
        """Return the quantiles, with a row for each point. `q` serves all the points, or has a row for each."""
        wanted = np.log(-np.log1p(-q)) + np.zeros((len(params), 1))
        each, flat = np.repeat(params, wanted.shape[1], axis=0), wanted.ravel()
        found = np.empty(len(flat))
        for first in range(0, len(flat), AT_ONCE):
            part = slice(first, first + AT_ONCE)
            found[part] = self._bracketed(each[part], flat[part], tolerance)
        return found.reshape(wanted.shape)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        columns = np.broadcast_arrays(*(np.atleast_2d(each.value) for each in params), q)
        points = np.column_stack([column.ravel() for column in columns[:-1]])
        return self.inverse(points, columns[-1].reshape(-1, 1)).reshape(columns[-1].shape)

    # Places and scales

    def _place_of(self, quartiles: Floats) -> Place:
        low, median, high = self._on_paper(quartiles).T
        z_low, z_median, z_high = self.law.quantile(QUARTILES)
        sigma = (high - low) / (z_high - z_low)
        return Place(median - sigma * z_median, sigma)

    @np.errstate(all="ignore")
    def place(self, params: Floats) -> Place:
        return self._place_of(_survey(self, params.tobytes()).quartiles)

    def scales(self, params: Floats) -> Floats:
        return _survey(self, params.tobytes()).scales.copy()

    def _room(self, params: Floats, quartiles: Floats) -> Floats:
        """Each parameter's distance from the end of its domain; for a real one, its own size or the distribution's."""
        spread = np.nan_to_num(quartiles[:, 2:] - quartiles[:, :1], nan=1.0).clip(1e-100, 1e100)
        sizes = 10 * np.maximum(np.abs(params), np.maximum(spread, 1 / spread))
        return np.where(
            self._domains == "real", sizes, np.where(self._domains == "unit", 1 - params, 1) * params
        )

    @np.errstate(all="ignore")
    def survey(self, params: Floats) -> _Survey:
        """Find the quartiles, and the change in each parameter that would change the log hazard at one of them by 1."""
        quartiles, size = self.inverse(params, QUARTILES, ROUGH), params.shape[1]
        room, here = self._room(params, quartiles), self._log_hazard(quartiles, params)
        step = 1e-7 * np.where(self._domains == "real", np.maximum(np.abs(params), 1.0), room)
        for _ in range(8):  # until each step is short enough to be linear, and long enough to show
            moved = (params[:, None] + step[:, :, None] * np.eye(size)).reshape(-1, size)
            there = self._log_hazard(quartiles.repeat(size, axis=0), moved).reshape(len(params), size, 3)
            changes = there - here[:, None]
            largest = np.abs(changes).max(axis=2)
            alone = np.fmin(step / largest, room)
            too_long = ~(largest < 0.1) & np.isfinite(here).all(axis=1, keepdims=True)
            too_short = (largest < 1e-11) & (step < 1e-8 * room)
            if not (too_long | too_short).any():
                break
            step = step * np.select([too_long, too_short], [1e-4, 1e4], 1.0)
        # A parameter that has little effect of its own gains no room from the others.
        most = np.maximum(room, 10 * room * (largest / step * room).clip(0, 1) ** 2)
        effects = np.nan_to_num(changes * (alone / step)[:, :, None], posinf=0, neginf=0)
        return _Survey(quartiles, alone, np.fmin(alone * _inflation(changes), most), effects, room)

    def _median_and_spread(self, params: Floats) -> Floats:
        """The median, and the log of the distance between the quartiles, both on the family's paper."""
        low, median, high = self._on_paper(self.inverse(params, QUARTILES, ROUGH)).T
        return np.column_stack([median, np.log(high - low)])

    def _slopes(self, theta: Floats, here: Floats) -> Floats:
        """The derivatives of `_median_and_spread`, which is `here`, with axes (point, figure, coordinate)."""
        params, each = self._coordinates.params(theta), self._coordinates.each
        step = (
            0.1
            * _survey(self, params.tobytes()).alone
            / self._coordinates.jacobian(theta, params)[:, each, each]
        )
        moved = (theta[:, None] + step[:, :, None] * np.eye(len(each))).reshape(-1, len(each))
        there = self._median_and_spread(self._coordinates.params(moved)).reshape(*theta.shape, 2)
        return ((there - here[:, None]) / step[:, :, None]).transpose(0, 2, 1)

    def _newton_steps(self, theta: Floats, slopes: Floats, miss: Floats) -> Floats:
        """Newton's step in each parameter alone and in each pair. The axes are (point, step, theta).

        Nothing says which parameters are the location and the spread, so the caller tries them all.
        """
        size, steps = slopes.shape[2], []
        for chosen in (*combinations(range(size), 1), *combinations(range(size), 2)):
            some, step = slopes[:, :, chosen], np.zeros((len(miss), size))
            lengths = np.linalg.norm(some, axis=1).clip(1e-300)  # so that no parameter's unit matters
            step[:, chosen] = -(np.linalg.pinv(some / lengths[:, None]) @ miss[:, :, None])[:, :, 0] / lengths
            excess = (np.abs(step) / np.maximum(np.abs(theta), LONGEST_STEP))[:, self._domains != "real"]
            steps.append(step / excess.max(axis=1, initial=1.0)[:, None])
        return np.stack(steps, axis=1)

    def _approach(self, theta: Floats, wanted: Floats, leeway: Floats) -> None:
        """Move the points, in place, toward their `wanted` median and spread. The median is judged in `leeway`s."""

        def faults(found: Floats, rows: Ints) -> Floats:
            """How far candidates are from what is wanted. The axes of `found` are (row, candidate, figure)."""
            median, spread = np.moveaxis(found - wanted[rows, None], 2, 0)
            return np.nan_to_num(
                np.arcsinh(median / leeway[rows, None]) ** 2 + spread**2, nan=np.inf, posinf=np.inf
            )

        here, rows = self._median_and_spread(self._coordinates.params(theta)), np.arange(len(theta))
        fault, length = faults(here[:, None], rows)[:, 0], np.ones(len(theta))
        for _ in range(MOST_ROUNDS):
            rows = rows[np.isfinite(fault[rows]) & (fault[rows] > 0.01) & (length[rows] > 0.01)]
            if not rows.size:
                break
            unit = np.column_stack([np.exp(here[rows, 1]), np.ones(len(rows))])
            slopes = np.nan_to_num(
                self._slopes(theta[rows], here[rows]) / unit[:, :, None], posinf=0, neginf=0
            )
            miss = (here - wanted)[rows] / unit * length[rows, None]
            trials = theta[rows, None] + self._newton_steps(theta[rows], slopes, miss)
            found = self._median_and_spread(self._coordinates.params(trials.reshape(-1, theta.shape[1])))
            found = found.reshape(len(rows), -1, 2)
            tried = faults(found, rows)
            better = np.flatnonzero(tried.min(axis=1) < fault[rows] - 1e-3)
            best, moved = tried[better].argmin(axis=1), rows[better]
            theta[moved], here[moved] = trials[better, best], found[better, best]
            fault[moved] = tried[better, best]
            length[rows] /= 5
            length[moved] = np.minimum(10 * length[moved], 1.0)

    @np.errstate(all="ignore")
    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        z_low, z_median, z_high = self.law.quantile(QUARTILES)
        wanted = np.column_stack([place.loc + place.sigma * z_median, np.log(place.sigma * (z_high - z_low))])
        theta = self._coordinates.theta(self._typical).repeat(len(wanted), axis=0)
        if self.leans:  # each further shape runs over its likely values, at a pace of its own
            leaning = theta + 1.5 * np.sin(np.outer(lean, np.pi * (0.5 + self._coordinates.each)))
            is_valid = np.isfinite(self._median_and_spread(self._coordinates.params(leaning))).all(axis=1)
            theta[is_valid] = leaning[is_valid]
        # The spread comes first. A step that changes it may throw the median far out, which is soon mended.
        self._approach(theta, wanted, 100 * np.maximum(place.sigma, self.place(self._typical).sigma))
        self._approach(theta, wanted, place.sigma / 30)
        return list(self._coordinates.params(theta).T)

    def at_a_limit(self, params: Floats) -> Mask:
        """The parameters have gone so far that the quartiles are no longer numbers."""
        return np.isinf(_survey(self, params.tobytes()).quartiles).min(axis=1)

    @np.errstate(all="ignore")
    def has_a_moving_pole(self, params: Floats) -> Mask:
        """Whether the density rises without bound toward an end of the support that can close in on a value."""
        found = np.zeros(len(params), dtype=bool)
        if not self.moving_end:
            return found
        # A weak pole shows only far out in a tail, where a strong one has left no digits.
        near, far = np.array([1e-2, 1e-3, 1e-4]), np.array([1e-5, 1e-6, 1e-7])
        for q, has_digits in ((near, True), (1 - near, True), (far, False), (1 - far, False)):
            x = self.inverse(params, q)
            first, second = np.diff(self._log_density(x, list(params.T[:, :, None]))).T
            is_at_zero = self.logged & (x[:, 2] < x[:, 1] / 2)
            # Beside a pole the density gains as much at each step. Beside a bounded end its gains dwindle.
            gains = (first > 0) & (second > first / 2)
            found |= ~is_at_zero & np.where(np.isfinite(second), gains, has_digits)
        return found

    @np.errstate(all="ignore")
    def spikes_on(self, params: Floats, x: Floats) -> Mask:
        """Whether the density at one of these values is so vast that a part of the family has collapsed on it."""
        spread = np.diff(_survey(self, params.tobytes()).quartiles[:, ::2], axis=1)
        width = np.minimum(spread, x) if self.logged else spread  # a density may rightly be vast near 0
        height = self._log_density(x, list(params.T[:, :, None])) + np.log(width)
        return (height > np.log(1e4)).max(axis=1, initial=False)

    def irregularity(self, params: Floats, held: Mask) -> str | None:
        return "the end of its support may move with its parameters" if self.moving_end else None

"""Starts for the power-law. The data here are in logs, where each group is a straight line."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.families.laws import SmallestExtreme
from tracker.models.geometry.labels import Labels
from tracker.models.parameters import Parameters
from tracker.models.starts.sketches import moments
from tracker.models.starts.starts import Precursor, Starts, usual_count
from tracker.models.structures.power_law import Fan, LogLinear

if TYPE_CHECKING:
    from tracker.models.model import Model

# Where a common point is tried, in standard deviations of the log covariate from its mean.
PIVOTS = np.array([-8.0, -4.0, -2.5, -1.5, 0.0, 2.0, 4.0])
LARGEST_LOG = 700.0  # of a number, with a little room


def design(data: Observations) -> tuple[float, float]:
    """The mean and standard deviation of the covariate's log."""
    assert data.covariate is not None
    centre, spread = moments(np.log(data.covariate), data.count.astype(float))
    return centre, spread if spread > 1e-12 else 1.0


def _regression(data: Observations) -> tuple[Fan, Floats]:
    """The least-squares line, pivoted at the mean covariate, and its residuals."""
    assert data.covariate is not None
    centre, spread = design(data)
    x, y = np.log(data.covariate) - centre, data.midpoints
    level = np.average(y, weights=data.count)
    slope = np.average(x * (y - level), weights=data.count) / spread**2
    residuals = y - level - slope * x
    deviation = max(moments(residuals, data.count.astype(float))[1], np.ptp(residuals) / 20, data.span / 1e3)
    sigma = deviation / SmallestExtreme.deviation
    line = [sigma, centre, level - SmallestExtreme.mean * sigma, [-slope], [1.0]]
    return Fan(*(np.array([value]) for value in line)), residuals


def _opened(line: Fan, data: Observations, pivots: Floats, offsets: Floats, weight: Floats) -> Fan:
    """Fans from a pivot on a line. `offsets` part their lines from it amid the data."""
    centre, spread = design(data)
    x0 = centre + pivots * spread
    lever = np.where(pivots > 0, -spread, spread) * np.hypot(pivots, 1)
    y0 = line.y0 - line.m[:, 0] * (x0 - line.x0)
    sigma = np.broadcast_to(line.sigma / np.sqrt(offsets.shape[1]), x0.shape)
    return Fan(sigma, x0, y0, line.m - offsets / lever[:, None], weight / weight.sum(axis=1, keepdims=True))


def _random(data: Observations, groups: int, count: int, rng: np.random.Generator) -> Fan:
    line, residuals = _regression(data)
    draws = rng.random((count, 3 + 2 * groups))
    (pivot, width, level), where, share = draws[:, :3].T, draws[:, 3::2], draws[:, 4::2]
    # A fan that opens toward larger covariates is the physical case, and gets most of the starts.
    pivots = np.interp(pivot, [0, 0.75, 1], [-7, -1, 5])
    offsets = np.interp(where, np.linspace(0, 1, len(residuals)), np.sort(residuals))
    fan = _opened(line, data, pivots, offsets, 0.3 - np.log1p(-share))
    fan.sigma = fan.sigma * 2 ** (2 * width - 1)
    fan.y0 = fan.y0 + line.sigma * (level - 0.5)
    return fan


def _evenly(line: Fan, data: Observations, groups: int) -> Fan:
    offsets = np.tile(np.linspace(-1, 1, groups) * line.sigma[0], (len(PIVOTS), 1))
    return _opened(line[:1], data, PIVOTS, offsets, np.ones_like(offsets))


def _from_regression(data: Observations, groups: int) -> Fan:
    line, _ = _regression(data)
    return line if groups == 1 else _evenly(line, data, groups)


def _constrained(line: Fan, data: Observations, m: float | None, pinned: Fan) -> Fan:
    """Single lines turned about the middle of the data, to a fixed m or else through the pinned point."""
    centre, _ = design(data)
    level = line.y0 - line.m[:, 0] * (centre - line.x0)
    slope = np.full(len(line), m) if m is not None else (pinned.y0 - level) / (centre - pinned.x0[0] or 1.0)
    sigma = np.hypot(line.sigma, (slope - line.m[:, 0]) * design(data)[1])
    return Fan(sigma, np.full(len(line), centre), level, slope[:, None], line.weight)


def _held_in_range(line: Fan, data: Observations, x0: Floats) -> Fan:
    """Single lines turned about the middle of the data, where need be, so that a number can hold their k at x0."""
    centre, _ = design(data)
    level = line.y0 - line.m[:, 0] * (centre - line.x0)
    log_k = level + line.m[:, 0] * (centre - x0)
    m = line.m[:, 0] + (log_k.clip(-LARGEST_LOG, LARGEST_LOG) - log_k) / (centre - x0[0] or 1.0)
    return Fan(line.sigma, np.full(len(line), centre), level, m[:, None], line.weight)


def _divided(fewer: Fan, data: Observations) -> Fan:
    """One more line: each in turn parts in two, or sheds a small one to either side."""
    if fewer.m.shape[1] == 1:
        return _evenly(fewer, data, 2)
    centre, spread = design(data)
    step = fewer.sigma / np.hypot(centre - fewer.x0, spread)
    fans = []
    for line in range(fewer.m.shape[1]):
        for offset, share in [(0.6, 0.5), (1.2, 0.5), (1.5, 0.15), (-1.5, 0.15), (3.0, 0.05), (-3.0, 0.05)]:
            fan = fewer.copy()
            fan.sigma *= 1 - share / 2
            fan.m[:, line] -= offset * step * share / (1 - share)
            fan.weight[:, line] *= 1 - share
            fan.m = np.column_stack([fan.m, fewer.m[:, line] + offset * step])
            fan.weight = np.column_stack([fan.weight, fewer.weight[:, line] * share])
            fans.append(fan)
    return Fan.join(fans)


class OneLineStarts(Starts):
    def __init__(self, distribution: LogLinear, parameters: Parameters) -> None:
        self.distribution, self.parameters, self.groups = distribution, parameters, len(distribution.leaves)
        self.usual = usual_count(self.groups)

    def _params(self, fan: Fan, data: Observations) -> Floats:
        if self.groups == 1:
            pinned = self.distribution.fan(self.parameters.pin(np.ones((1, len(self.parameters)))))
            if (fixed := self.parameters.fixed).keys() & {"m", "k"}:
                fan = _constrained(fan, data.logged, fixed.get("m"), pinned)
            fan = _held_in_range(fan, data.logged, pinned.x0)
        return self.parameters.pin(self.distribution.params_of(fan))

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self._params(_random(data.logged, self.groups, count, rng), data)

    def estimates(self, data: Observations) -> Floats:
        return self._params(_from_regression(data.logged, self.groups), data)

    def precursor(self, data: Observations) -> Precursor | None:
        """The paper's path (section 4.1) reaches grouped data by way of their midpoints."""
        if not data.logged.census["interval"]:
            return None
        lower, upper = (
            np.where(data.logged.kinds["interval"], data.midpoints, end) for end in (data.lower, data.upper)
        )
        return Precursor(
            None,
            Observations.of(
                lower, upper, data.count, data.covariate, entry=data.entry, truncated_at=data.truncated_at
            ),
        )

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        return {"warm": maxima}


class SeveralLinesStarts(OneLineStarts):
    """On exact values, the paper's path adds one group after another."""

    def __init__(
        self,
        distribution: LogLinear,
        parameters: Parameters,
        fewer: LogLinear,
        make_fewer: Callable[[], "Model"],
    ) -> None:
        super().__init__(distribution, parameters)
        self.fewer, self.make_fewer = fewer, make_fewer
        self._turns = self.groups if Labels(parameters, distribution.leaves).matter else 1

    def precursor(self, data: Observations) -> Precursor | None:
        return super().precursor(data) or Precursor(self.make_fewer(), data)

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        return super().grow(maxima, data) if data.logged.census["interval"] else self.one_more(maxima, data)

    def one_more(self, fewer: Floats, data: Observations) -> dict[str, Floats]:
        fan = _divided(self.fewer.fan(fewer), data.logged)
        turned = (
            Fan(fan.sigma, fan.x0, fan.y0, np.roll(fan.m, shift, axis=1), np.roll(fan.weight, shift, axis=1))
            for shift in range(self._turns)
        )
        return {"warm": self._params(Fan.join(list(turned)), data)}

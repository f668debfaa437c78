"""The geometry of the power laws, whose groups are straight lines in logs."""

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.data.sample import Sample
from tracker.models.fast_paths import StraightLines
from tracker.models.geometry.geometry import EMPTY, FAR, Geometry
from tracker.models.geometry.labels import Labels
from tracker.models.outcome import Outcome
from tracker.models.starts.power_law import design
from tracker.models.support import Support

PARALLEL = 30  # spans of the log covariate, beyond which the common point has gone and the lines are parallel


class OneLine(Geometry):
    def __init__(self, likelihood: StraightLines) -> None:
        self.likelihood, self.fan = likelihood, likelihood.distribution.fan

    def scales(self, params: Floats, data: Observations) -> Floats:
        sigma = self.fan(params).sigma
        return np.column_stack([params[:, 0], sigma / design(data)[1], params[:, 2] * sigma])

    def _far(self, params: Floats, data: Observations) -> Mask:
        """A fixed value sets a length of its own, which may dwarf the span of the data."""
        fan, span = self.fan(params), data.logged.span
        far = FAR * (max(span, 1.0) if self.likelihood.parameters.fixed else span)
        return np.maximum(fan.sigma, np.abs(fan.m).max(axis=1) * design(data)[1]) > far

    def runaway(self, params: Floats, data: Observations) -> Ints:
        fan, outcome = self.fan(params), np.zeros(len(params), dtype=np.int64)
        outcome[self._far(params, data)] = Outcome.DIVERGED
        outcome[fan.sigma < 1e-9 * data.logged.span] = (
            Outcome.UNBOUNDED if data.census["exact"] else Outcome.DIVERGED
        )
        outcome[(fan.weight * data.units < EMPTY).any(axis=1)] = Outcome.LEFT_DOMAIN
        return outcome

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """A line that no failure holds, or a fit so sharp that every row is certain."""
        unheld = self.likelihood.failures(params, data).min(axis=1) < EMPTY
        return unheld | (np.abs(self.likelihood.loglik(params, data)) < EMPTY)


class SeveralLines(OneLine):
    def __init__(self, likelihood: StraightLines) -> None:
        super().__init__(likelihood)
        self.labels = Labels(likelihood.parameters, likelihood.distribution.leaves)

    def scales(self, params: Floats, data: Observations) -> Floats:
        fan, (centre, spread) = self.fan(params), design(data)
        lever = np.hypot(centre - fan.x0, spread)
        scales = params.copy()
        scales[:, 1] *= np.minimum(fan.sigma / np.abs(fan.m).max(axis=1), lever)
        scales[:, 2] *= fan.sigma
        scales[:, 3::2] = (fan.sigma / lever)[:, None]
        scales[:, 4::2] *= 1 - fan.weight
        return scales

    def _far(self, params: Floats, data: Observations) -> Mask:
        centre, spread = design(data)
        return super()._far(params, data) | (np.abs(self.fan(params).x0 - centre) > PARALLEL * 4 * spread)

    def arrangements(self, params: Floats) -> Floats:
        return self.labels.arrangements(params)

    def order(self, params: Floats) -> Floats:
        return self.labels.order(params, self.fan(params).m)

    def supports(self, params: Floats, data: Sample) -> list[list[Support]]:
        """The groups share one shape, so only the count can make a maximum spurious."""
        return [
            [Support(each, 1.0, False) for each in row]
            for row in self.likelihood.failures(params, data).tolist()
        ]

"""A likelihood with all its regular branches and edges, and the same for many resamples at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tracker.arrays import Floats, Ints, Mask, ParallelArrays
from tracker.data.observations import Observations
from tracker.inference.bounding.targets import Target
from tracker.models.model import Model
from tracker.roots.ascent import Climber, Ends
from tracker.roots.edges import IDLE
from tracker.roots.spurious import Thresholds, flag

FRESH_STARTS = 4  # on each resample, for a mixture; one for other models
DISTINCT = 1e-3  # in log-likelihood


class Branch(NamedTuple):
    """One model in its working form, with the known tops of its likelihood, highest first."""

    model: Model
    params: Floats
    loglik: Floats


class Peak(NamedTuple):
    model: Model
    params: Floats
    loglik: float


@dataclass(frozen=True)
class Landscape:
    data: Observations
    branches: Sequence[Branch]  # the fit's own model comes first
    top: Peak
    thresholds: Thresholds | None  # by which a spike is told; None if the top is one itself
    whole: bool = True  # else it is the neighbourhood of one root, and no other is sought

    def own_model(self, owner: Model) -> Self:
        """Without the simpler models, whose parameters are others. `owner` is the fit's model.

        Its working form is best far from a threshold, and its own parameters near one, so both are climbed.
        """
        own = self.branches[0]
        top = (
            self.top if self.top.model is own.model else Peak(own.model, own.params[0], float(own.loglik[0]))
        )
        plain = [Branch(owner, owner.outward(own.params), own.loglik)] if owner.working else []
        return replace(self, branches=[own, *plain], top=top)

    @cached_property
    def late(self) -> "Summits | None":
        """Tops of its own model that fit as an edge does, but part from it as soon as the data end."""
        if not self.whole or (starts := self.branches[0].model.starts.late(self.data)) is None:
            return None
        return summits(self.climbers[0], starts, np.zeros(len(starts), dtype=np.int64), self.thresholds)

    @cached_property
    def climbers(self) -> list[Climber]:
        return [Climber(branch.model, self.data) for branch in self.branches]

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "climbers"}


@dataclass
class Summits(ParallelArrays):
    """Where climbs ended, for several samples."""

    owner: Ints
    params: Floats
    loglik: Floats
    regular: Mask  # else a broad component rests on few failures: it cannot be the top, but a bound heeds it


def standing(climber: Climber, ends: Ends, owner: Ints, thresholds: Thresholds | None) -> tuple[Mask, Mask]:
    """Which ends are bounded and no spikes, and which of those are regular too."""
    sound = np.isfinite(ends.loglik)
    regular = sound.copy()
    if thresholds is not None and climber.model.components > 1:
        found = np.flatnonzero(sound)
        for rows, sample in climber.by_layout(owner[found]):
            supports = climber.model.geometry.supports(ends.params[found[rows]], sample(np.arange(len(rows))))
            flags = [flag(each, thresholds, IDLE) for each in supports]
            sound[found[rows]] = [not (each.narrow or each.set_aside) for each in flags]
            regular[found[rows]] = [not each.spurious for each in flags]
    return sound, regular


def summits(climber: Climber, starts: Floats, owner: Ints, thresholds: Thresholds | None) -> Summits:
    """Each sample's distinct ends that are no spikes, highest first."""
    ends = climber(starts, owner)
    order = np.lexsort([-ends.loglik, owner])
    ends, owner = ends[order], owner[order]
    new = np.r_[True, (np.diff(owner) != 0) | (np.abs(np.diff(ends.loglik)) > DISTINCT)][: len(owner)]
    ends, owner = ends[new], owner[new]
    sound, regular = standing(climber, ends, owner, thresholds)
    return Summits(owner, climber.model.geometry.order(ends.params), ends.loglik, regular)[sound]


def held_to(
    climber: Climber, targets: Sequence[Target], which: Ints, values: Floats, starts: Floats, owner: Ints
) -> Ends:
    """Climbs, each of which keeps one of the targets at a value."""

    def gap(params: Floats, rows: Ints) -> Floats:
        gaps, own = np.empty(len(rows)), which[rows]
        for target in np.unique(own).tolist():
            here = own == target
            gaps[here] = targets[target].gap(climber.model, params[here], values[rows[here]])
        return gaps

    return climber(starts, owner, gap)


# From a sample's position and the sample, to more starts in the fit's own model.
MoreStarts = Callable[[int, Observations], Floats]


class Survey:
    """The top of each of many resamples: its highest regular maximum or edge."""

    def __init__(
        self,
        landscape: Landscape,
        samples: Sequence[Observations],
        rng: np.random.Generator,
        more: MoreStarts | None = None,
    ) -> None:
        self.landscape, self.samples = landscape, samples
        self.climbers = [Climber(branch.model, landscape.data, samples) for branch in landscape.branches]
        self.summits = []
        self.loglik = np.full(len(samples), -np.inf)  # which stays where no climb found a bound
        self._branch, self._row = np.full((2, len(samples)), -1)
        for place, climber in enumerate(self.climbers):
            starts = [self._starts(place, position, rng, more) for position in range(len(samples))]
            owner = np.repeat(np.arange(len(samples)), [len(each) for each in starts])
            found = summits(climber, np.concatenate(starts), owner, landscape.thresholds)
            self.summits.append(found)
            rows = np.flatnonzero(found.regular & (found.loglik > self.loglik[found.owner]))[::-1]
            whose = found.owner[rows]  # the highest is written last
            self.loglik[whose], self._branch[whose], self._row[whose] = found.loglik[rows], place, rows

    def _starts(self, place: int, position: int, rng: np.random.Generator, more: MoreStarts | None) -> Floats:
        (model, known, _), sample = self.landscape.branches[place], self.samples[position]
        starts = [model.starts.covering(known, sample)]
        if not place and sample.failures:
            starts.append(model.starts.random(sample, FRESH_STARTS if model.components > 1 else 1, rng))
            starts += [more(position, sample)] if more else []
        return np.concatenate(starts)

    def at_tops(self, function: Callable[[Model, Floats], Floats]) -> Floats:
        """A value at each sample's top; NaN where it has none."""
        values = np.full(len(self.samples), np.nan)
        for place, (climber, found) in enumerate(zip(self.climbers, self.summits, strict=True)):
            if (here := self._branch == place).any():
                values[here] = function(climber.model, found.params[self._row[here]])
        return values

"""What a likelihood may ask of its data, and stacks of samples that are evaluated side by side.

A likelihood is evaluated at many points at once. With `Observations`, every point has the same data. With a
`Stack`, each point has its own sample, so that a whole bootstrap runs in one array.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from copy import copy
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import BLOCK, Group, Memoized, Neighbourhoods, Observations


class Sample(Protocol):
    """The data for an evaluation at many points: the same for every point, or each point's own."""

    def blocks(self, points: int, depth: int) -> Iterator[tuple[slice, Group]]:
        """Split an evaluation into blocks that fit the cache, each a slice of the points with a group of rows.

        `depth` is the number of values that a work array holds for each point and row.
        """

    def for_each(self, points: int) -> Iterable["Observations"]:
        """Return the observations of each of so many points."""

    def beyond(self, origin: float) -> Self:
        """Return the same rows, measured from another origin."""

    @property
    def logged(self) -> Self:
        """The same rows on the log scale. A lower bound of 0 is open there."""

    @property
    def log_sum(self) -> Floats | float:
        """The sum of the logs of the exact values: what the logs' log-likelihood exceeds that of the values by."""

    @property
    def has_intervals(self) -> bool:
        """Whether any failure is known only to lie in an interval, which may be open below."""

    @property
    def truncated(self) -> bool:
        """Whether any unit could be seen only within a window of ages."""

    @property
    def windows(self) -> Self:
        """Each unit's window as an interval: all that was sure about the unit before it was seen."""


def _padded(groups: Sequence[Group]) -> Group:
    """Stack one group from each sample. Short groups repeat their last row, with a count of 0."""
    lengths = np.array([len(group.count) for group in groups])
    place = np.arange(lengths.max())
    index = np.minimum(place, lengths[:, None] - 1) + (np.cumsum(lengths) - lengths)[:, None]

    def table(column: Callable[[Group], Any]) -> NDArray[Any]:
        return np.concatenate([column(group) for group in groups])[index]

    return Group(
        groups[0].kind,
        table(lambda group: group.rows),
        table(lambda group: group.lower),
        table(lambda group: group.upper),
        table(lambda group: group.count) * (place < lengths[:, None]),
        {
            name: np.concatenate([group.covariates[name] for group in groups])[index]
            for name in groups[0].covariates
        },
        None if groups[0].suspects is None else table(lambda group: group.suspects),
    )


class Stack(Memoized):
    """A `Sample` in which the i-th point has the i-th of these samples.

    The samples must have the same kinds of observation, as `Likelihood.layout` tells.
    """

    def __init__(self, samples: Sequence[Observations]) -> None:
        self._samples = samples
        self._owners = np.arange(len(samples))
        self._made = {}  # shared by all that `pick` makes

    def pick(self, owners: Ints) -> Self:
        """Return the data for an evaluation whose i-th point belongs to the sample `owners[i]`."""
        picked = copy(self)
        picked._owners = owners
        return picked

    def _view(self, key: Hashable, change: Callable[[Observations], Observations]) -> Self:
        view = self.once(key, lambda: type(self)([change(sample) for sample in self._samples]))
        return view.pick(self._owners)

    @property
    def logged(self) -> Self:
        return self._view("logged", lambda sample: sample.logged)

    def beyond(self, origin: float) -> Self:
        return self._view(origin, lambda sample: sample.beyond(origin)) if origin else self

    @property
    def has_intervals(self) -> bool:
        return self._samples[0].has_intervals

    @property
    def truncated(self) -> bool:
        return self._samples[0].truncated

    @property
    def windows(self) -> Self:
        return self._view("windows", lambda sample: sample.windows)

    @property
    def log_sum(self) -> Floats:
        return self.once("log_sum", lambda: np.array([each.log_sum for each in self._samples]))[self._owners]

    def for_each(self, points: int) -> Iterable[Observations]:
        return (self._samples[owner] for owner in self._owners.tolist())

    def blocks(self, points: int, depth: int) -> Iterator[tuple[slice, Group]]:
        def padded() -> list[Group]:
            return [_padded(each) for each in zip(*(sample.groups for sample in self._samples), strict=True)]

        for group in self.once("groups", padded):
            height = max(1, BLOCK // (depth * group.count.shape[1]))
            for top in range(0, points, height):
                yield slice(top, top + height), group.part(self._owners[top : top + height])


class UnpaddedStack(Stack):
    """A stack of samples that have one `shape`.

    No sample is padded, so each point gets, to the last bit, what its sample alone would give.
    """

    @staticmethod
    def shape(data: Observations) -> Hashable:
        """Return a key that is equal for samples which can be stacked without padding."""
        groups = tuple((group.kind, len(group.count), group.single) for group in data.groups)
        return groups, data.units, len(data.ends), tuple(data.covariates), data.cause is None

    @property
    def first(self) -> Observations:
        """The first sample, which stands for all in whatever their shape decides."""
        return self._samples[0]

    def part(self, points: Ints | Mask) -> Self:
        """Return the data for only these points."""
        return self.pick(self._owners[points])

    @property
    def units(self) -> int:
        """The number of units in each sample."""
        return self.first.units

    @property
    def span(self) -> Floats:
        """The span of each point's sample, as a column."""
        return self.once("span", lambda: np.array([[each.span] for each in self._samples]))[self._owners]

    @property
    def has_distinct_failures(self) -> Mask:
        """As `Observations.has_distinct_failures`, for each point's own sample."""
        return np.array([each.has_distinct_failures for each in self._samples])[self._owners]

    def nearest(self, x: Floats) -> Neighbourhoods:
        """As `Observations.nearest`, for x with a row per point, each in its own sample."""
        every = self.once(
            "ends", lambda: Neighbourhoods.join([each.neighbourhoods for each in self._samples])
        )
        reach = every.reach.reshape(len(self._samples), -1)[self._owners, None, :-1]
        passed = (~(x[:, :, None] <= reach)).sum(axis=2)
        return every[self._owners[:, None] * len(self.first.ends) + passed]

"""What a likelihood may ask of its data, which are one dataset or a stack of resamples."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Protocol, Self

from tracker.arrays import Floats
from tracker.data.group import Group

if TYPE_CHECKING:
    from tracker.data.observations import Observations


class Sample(Protocol):
    """The data for an evaluation at many points: the same for every point, or each point's own."""

    def blocks(self, points: int, depth: int) -> Iterator[tuple[slice, Group]]:
        """The work in pieces: some points, and some rows. Each point and row is to take `depth` values."""

    def for_each(self, points: int) -> Iterable["Observations"]:
        """The observations of each point."""

    def beyond(self, origin: float) -> Self:
        """The same rows, measured from another origin."""

    @property
    def logged(self) -> Self:
        """The same rows on the log scale. A lower bound of 0 is open there."""

    @property
    def log_sum(self) -> Floats | float:
        """What a log-likelihood of the logs exceeds that of the values by."""

    @property
    def has_intervals(self) -> bool:
        """Whether any failure is known only to lie in an interval, which may be open below."""

    @property
    def truncated(self) -> bool:
        """Whether any unit could be seen only within a window of ages."""

    @property
    def windows(self) -> Self:
        """Each unit's window as an interval: all that was sure about the unit before it was seen."""

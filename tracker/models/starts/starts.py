"""What a search asks of a model's starts. They come with the fixed values put in."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations

if TYPE_CHECKING:
    from tracker.models.model import Model


class Precursor(NamedTuple):
    """An easier problem, on whose maxima a search can build."""

    model: "Model | None"  # None is the same model
    data: Observations


def usual_count(components: int) -> int:
    return max(20, 100 * (components - 1))


class Starts(ABC):
    usual = usual_count(1)  # random starts in two rounds of the default search

    @abstractmethod
    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        """Starts spread over the region that the data make plausible."""

    @abstractmethod
    def estimates(self, data: Observations) -> Floats:
        """Starts from rough estimators."""

    def precursor(self, data: Observations) -> Precursor | None:
        return None

    def grow(self, maxima: Floats, data: Observations) -> dict[str, Floats]:
        """Starts by origin, made from the leading maxima of the precursor."""
        return {}

    def one_more(self, fewer: Floats, data: Observations) -> dict[str, Floats]:
        """Starts by origin, made from maxima with one component fewer."""
        return self.grow(fewer, data)

    def late(self, data: Observations) -> Floats | None:
        """Starts at which a component fails no unit in the data, and every one of its own just afterwards."""
        return None

    def covering(self, params: Floats, data: Observations) -> Floats:
        """The same points, moved where need be so that their support holds the data."""
        return params

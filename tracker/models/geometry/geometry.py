"""What a search must know of a likelihood beyond its values."""

from abc import ABC, abstractmethod

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.data.sample import Sample
from tracker.models.support import Support

EMPTY = 1e-3  # units in a component that has emptied
FAR = 1e4  # spans of the data, beyond which a location or spread has run off


class Geometry(ABC):
    @abstractmethod
    def scales(self, params: Floats, data: Observations) -> Floats:
        """The change in each parameter that alters the distribution markedly.

        Steps, tolerances, eigenvalues and distances are measured in these, so that none of them depends on
        the unit of time or on how narrow a component is.
        """

    @abstractmethod
    def runaway(self, params: Floats, data: Observations) -> Ints:
        """The outcome of each row that has gone where no root can be, and 0 for the others."""

    def order(self, params: Floats) -> Floats:
        """The same points with exchangeable components in the model's order."""
        return params

    def arrangements(self, params: Floats) -> Floats:
        """One point, with its exchangeable components in every order."""
        return params[None]

    def belongs(self, params: Floats) -> Mask:
        """Whether each point of a working form is one of the model that it stands in for."""
        return np.ones(len(params), dtype=bool)

    def limits(self, data: Observations) -> Floats | None:
        """The least and the greatest of each parameter, in two rows, if a climb must be kept from passing them."""
        return None

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """Whether the data have lost their hold on each point, so that it is on its way to a limit."""
        return np.zeros(len(params), dtype=bool)

    def has_ridges(self, data: Observations) -> bool:
        """Whether different points can fit these data equally. If not, wherever it is flat is a plateau."""
        return True

    def supports(self, params: Floats, data: Sample) -> list[list[Support]]:
        """For each point, what its components rest on. Empty where no maximum can be spurious."""
        return [[] for _ in params]

    def collapses(self, params: Floats, data: Observations) -> Floats:
        """At each point, the value in the data that lies nearest to the narrowest component; NaN if none can tell."""
        return np.full(len(params), np.nan)

    def irregularity(self, params: Floats) -> str | None:
        """Why large-sample theory fails at this maximum, if it does."""
        return None

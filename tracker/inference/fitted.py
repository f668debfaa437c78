"""A fit as inference needs it, whether it was just made or comes from the store."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.roots.classify import Root, describe
from tracker.roots.resamples import Chooser
from tracker.roots.spurious import Thresholds

# Calls a function with each of these arguments, wherever it likes, and gives the results in order.
Spread = Callable[[Callable[..., Any], Sequence[Sequence[Any]]], Iterable[Any]]


def spread_here(function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> Iterable[Any]:
    return (function(*arguments) for arguments in calls)


@dataclass(frozen=True)
class Fitted:
    model: Model
    data: Observations
    params: Mapping[int, Floats]  # by root
    contenders: Sequence[int]  # the chosen root, the best regular one and its rivals
    rule: str
    thresholds: Thresholds
    verdict: str

    @property
    def working(self) -> Model:
        """The model in which all is computed. Distributions do not depend on the choice."""
        return self.model.solved

    def points(self, roots: Iterable[int]) -> Floats:
        """These roots, in the working model's parameters."""
        return self.model.inward(np.array([self.params[root] for root in roots]))

    def root(self, number: int) -> Root:
        surface = Surface(self.working, self.data)
        with np.errstate(all="ignore"):
            return describe(surface, surface.at_params(self.points([number])))[0]

    @property
    def chooser(self) -> Chooser:
        return Chooser(self.working, self.data, self.rule, self.thresholds)

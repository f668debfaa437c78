"""How a search that found no maximum ended, and what every kind of model must make of that."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.outcome import Outcome
from tracker.models.parameter import Parameter

if TYPE_CHECKING:
    from tracker.models.model import Model


SAME_HEIGHT = 1e-3


class SimplerTop(NamedTuple):
    """The best maximum of a simpler model."""

    name: str  # as --model takes it
    params: Floats
    loglik: float
    fix: Mapping[str, float]  # by its own names


class Drift(NamedTuple):
    """The highest attempt that did not collapse, and the parameters that it was still moving."""

    loglik: float
    rising: list[Parameter]
    falling: list[Parameter]

    def __str__(self) -> str:
        moves = [f"{each.name} grows" for each in self.rising] + [
            f"{each.name} falls" for each in self.falling
        ]
        return f"The likelihood rises to {self.loglik:.4f}{' as ' * bool(moves)}{' and '.join(moves)}, and never turns."


class Ending(NamedTuple):
    outcomes: Counter[Outcome]
    simpler: SimplerTop | None
    drift: Drift | None
    collapses: Floats  # the points at which attempts ended as unbounded

    @property
    def commonest(self) -> Outcome:
        return self.outcomes.most_common(1)[0][0]

    @property
    def runs_to_simpler(self) -> bool:
        return self.simpler is not None and (
            self.drift is None or self.drift.loglik < self.simpler.loglik + SAME_HEIGHT
        )


@dataclass(frozen=True, kw_only=True)
class Advice(ABC):
    @abstractmethod
    def no_maximum(self, model: "Model", data: Observations, ending: Ending) -> str: ...

"""What a search is asked to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tracker.arrays import Floats
from tracker.models.model import Model
from tracker.roots.basins import BasinOptions
from tracker.roots.box import SAMPLINGS
from tracker.roots.choose import DEFAULT_RULE
from tracker.roots.spurious import Thresholds
from tracker.solvers.driver import Solver
from tracker.solvers.newton import Safeguarded


class Inherited(NamedTuple):
    """The starts that a refit has from its parent."""

    maxima: Sequence[Floats] = ()
    others: Sequence[Floats] = ()  # saddles and minima
    followed: Sequence[Floats] = ()  # where maxima arrived, on being followed to these data


@dataclass(frozen=True)
class SearchOptions:
    solvers: Sequence[Solver] = (Safeguarded(),)
    starts: int | None = None  # random ones; None is rounds as needed, or none beside the user's own
    user: Sequence[Floats] = ()
    box: Mapping[str, Sequence[float]] = field(default_factory=dict)  # of the random starts
    sampling: str = SAMPLINGS[0]
    thresholds: Thresholds = field(default_factory=Thresholds)
    rule: str = DEFAULT_RULE
    probes: bool = True
    basins: BasinOptions | None = None
    inherited: Inherited = field(default_factory=Inherited)
    bins: bool = True  # whether large data may be searched in bins

    @property
    def user_only(self) -> bool:
        return len(self.user) > 0 and self.starts is None

    @property
    def in_rounds(self) -> bool:
        return self.starts is None and not self.user_only

    def random_starts(self, model: Model) -> int:
        """In the first round."""
        if self.starts is not None:
            return self.starts
        return 0 if self.user_only else model.starts.usual // 2

    @property
    def probing(self) -> bool:
        return self.probes and not self.user_only

    @property
    def may_bin(self) -> bool:
        """Starts and solvers that the user asks for are run on the data as they are."""
        by_default = self.starts is None and list(self.solvers) == [Safeguarded()] and not self.basins
        return self.bins and by_default and self.probing

    def planned_attempts(self, model: Model) -> int:
        """All but the probes' and later rounds', which depend on what is found."""
        if self.basins:
            return self.random_starts(model) + (self.basins.points**2 + self.basins.trials) * len(
                self.solvers
            )
        return (self.random_starts(model) + len(self.user)) * len(self.solvers)

"""Solvers run one after another, each from where the last one stopped."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.vocabulary import UNDECIDED, Outcome
from tracker.solvers.driver import Paths, Solver
from tracker.solvers.trace import continued


@dataclass(frozen=True)
class Chain(Solver):
    links: tuple[Solver, ...]
    title: str | None = None  # of a published method that is a chain

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.title or "+".join(link.name for link in self.links)

    @property
    def ignores_start(self) -> bool:  # type: ignore[override]
        return self.links[0].ignores_start

    @property
    def stages(self) -> list[str]:
        return [stage for link in self.links for stage in link.stages]

    def settings(self) -> dict[str, Any]:
        return {"links": [{"solver": link.name, **link.settings()} for link in self.links]}

    def objection(self, model: Model, data: Observations) -> str | None:
        return next(filter(None, (link.objection(model, data) for link in self.links)), None)

    def handover(self, paths: Paths) -> tuple[Ints, Floats]:
        """The rows that go on to the next link, and where they start."""
        rows = np.flatnonzero(np.isin(paths.outcome, UNDECIDED))
        return rows, paths.end[rows]

    def solve(self, model: Model, data: Observations, starts: Floats) -> Paths:
        paths = self.links[0].solve(model, data, starts)
        first_stage = len(self.links[0].stages)
        for link in self.links[1:]:
            rows, starts = self.handover(paths)
            if not rows.size:
                break
            more = link.solve(model, data, starts)
            paths.end[rows], paths.outcome[rows] = more.end, more.outcome
            paths.turns[rows] += more.turns
            for row, trace in zip(rows, more.traces, strict=True):
                trace["stage"] += first_stage
                paths.traces[row] = continued(paths.traces[row], trace)
            first_stage += len(link.stages)
        return paths


@dataclass(frozen=True)
class Retries(Chain):
    """Each link runs only where those before it failed, from the highest point that they reached."""

    def handover(self, paths: Paths) -> tuple[Ints, Floats]:
        rows = np.flatnonzero(paths.outcome != Outcome.CONVERGED)
        traces = (paths.traces[row] for row in rows)
        return rows, np.array([t["params"][np.nan_to_num(t["loglik"], nan=-np.inf).argmax()] for t in traces])

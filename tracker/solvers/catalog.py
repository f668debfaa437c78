"""Solvers by name, and the chains that run several solvers one after another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Ints
from tracker.data.observations import Observations
from tracker.errors import InputError, pick
from tracker.models.model import Model
from tracker.models.vocabulary import UNDECIDED, Outcome
from tracker.solvers.baselines import BFGS, ProfileGrid, Simplex
from tracker.solvers.continuation import Euler, GumbelStart, OffTheCurve, PredictorCorrector, Restarting
from tracker.solvers.driver import Paths, Solver
from tracker.solvers.fixed_point import EM, FirstPhase, FirstScheme, SecondScheme
from tracker.solvers.newton import Newton, Safeguarded, Shifted
from tracker.solvers.trace import continued


@dataclass(frozen=True)
class Chain(Solver):
    """Solvers that run one after another, each from where the last one stopped."""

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
        """Return the rows that go on to the next link, and the points at which they start it."""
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
    """A chain whose links run only where those before failed, from the highest point that was reached."""

    def handover(self, paths: Paths) -> tuple[Ints, Floats]:
        rows = np.flatnonzero(paths.outcome != Outcome.CONVERGED)
        traces = (paths.traces[row] for row in rows)
        return rows, np.array([t["params"][np.nan_to_num(t["loglik"], nan=-np.inf).argmax()] for t in traces])


_AS_PUBLISHED = Chain((PredictorCorrector(), Newton()), "predictor-corrector")
_SECOND_TRY = Chain((OffTheCurve(), PredictorCorrector(300, 0.05), Newton()))

_ALL: list[Solver] = [
    Safeguarded(),
    Shifted(),
    Newton(),
    Simplex(),
    BFGS(),
    EM(),
    FirstScheme(),
    SecondScheme(),
    Chain((FirstPhase(), SecondScheme()), "kaylan-harris-3"),
    Chain((Euler(), Newton()), "naive-continuation"),
    _AS_PUBLISHED,
    Retries((_AS_PUBLISHED, _SECOND_TRY), "continuation"),
    Chain((GumbelStart(), Restarting()), "gumbel-continuation"),
    Chain((ProfileGrid(), Newton()), "profile-grid"),
]
SOLVERS = {solver.name: solver for solver in _ALL}
_LINKS = {**SOLVERS, GumbelStart.name: GumbelStart()}  # alone, `gumbel` would solve nothing


def make_solver(name: str) -> Solver:
    """Return the solver of this name, or a chain of them such as simplex+continuation+newton."""
    parts = str(name).split("+")
    if len(parts) == 1:
        return SOLVERS[pick("solver", name, SOLVERS)]
    limits.whole("The number of solvers in a chain", len(parts), 2, limits.LINKS)
    return Chain(tuple(_LINKS[pick("solver", part, _LINKS)] for part in parts))


def suited(model: Model, data: Observations) -> list[str]:
    """List the names of the solvers that can run this model on these data."""
    return [name for name, solver in SOLVERS.items() if solver.objection(model, data) is None]


def require_suited(solver: Solver, model: Model, data: Observations) -> None:
    """Raise an `InputError`, which names the solvers that would do, unless this solver suits the problem."""
    if needs := solver.objection(model, data):
        raise InputError(
            f"The solver {solver.name} needs {needs}. "
            f"Those that suit {model.name} on these data are: {', '.join(suited(model, data))}."
        )

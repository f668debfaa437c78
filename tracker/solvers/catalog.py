"""Solvers by name."""

from tracker import limits
from tracker.data.observations import Observations
from tracker.errors import InputError, pick
from tracker.models.model import Model
from tracker.solvers.baselines import BFGS, ProfileGrid, Simplex
from tracker.solvers.chain import Chain
from tracker.solvers.continuation import CONTINUATION, LITERAL, NAIVE, GumbelStart, Restarting
from tracker.solvers.driver import Solver
from tracker.solvers.fixed_point import EM, FirstPhase, FirstScheme, SecondScheme
from tracker.solvers.newton import Newton, Safeguarded, Shifted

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
    NAIVE,
    LITERAL,
    CONTINUATION,
    Chain((GumbelStart(), Restarting()), "gumbel-continuation"),
    Chain((ProfileGrid(), Newton()), "profile-grid"),
]
SOLVERS = {solver.name: solver for solver in _ALL}
_LINKS = {**SOLVERS, GumbelStart.name: GumbelStart()}  # alone, `gumbel` would solve nothing


def make_solver(name: str) -> Solver:
    """One solver, or a chain such as simplex+continuation+newton."""
    parts = str(name).split("+")
    if len(parts) == 1:
        return SOLVERS[pick("solver", name, SOLVERS)]
    limits.whole("The number of solvers in a chain", len(parts), 2, limits.LINKS)
    return Chain(tuple(_LINKS[pick("solver", part, _LINKS)] for part in parts))


def suited(model: Model, data: Observations) -> list[str]:
    return [name for name, solver in SOLVERS.items() if solver.objection(model, data) is None]


def require_suited(solver: Solver, model: Model, data: Observations) -> None:
    if needs := solver.objection(model, data):
        raise InputError(
            f"The solver {solver.name} needs {needs}. "
            f"Those that suit {model.name} on these data are: {', '.join(suited(model, data))}."
        )

"""Solvers by name."""

from tracker.errors import pick
from tracker.solvers.driver import Solver
from tracker.solvers.em import EM
from tracker.solvers.newton import Newton
from tracker.solvers.safeguarded import Safeguarded

SOLVERS: dict[str, Solver] = {solver.name: solver for solver in (Safeguarded(), Newton(), EM())}


def make_solver(name: str) -> Solver:
    return SOLVERS[pick("solver", name, SOLVERS)]

"""Solvers by name, and the chains that run several solvers one after another."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tracker import limits, methods
from tracker.arrays import Floats, Ints
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.methods import Kind, Method, OwnCode
from tracker.models.model import Model
from tracker.models.threshold_starts import FIRST_K
from tracker.models.vocabulary import UNDECIDED, Outcome
from tracker.solvers.baselines import BFGS, ProfileGrid, Simplex
from tracker.solvers.continuation import Euler, GumbelStart, OffTheCurve, PredictorCorrector, Restarting
from tracker.solvers.driver import Paths, Solver
from tracker.solvers.fixed_point import EM, FirstPhase, FirstScheme, SecondScheme
from tracker.solvers.newton import Newton, Safeguarded, Shifted
from tracker.solvers.problem import FunctionSolver, scipy_solver
from tracker.solvers.trace import continued


@dataclass(frozen=True)
class Chain(Solver):
    """Solvers that run one after another, each from where the last one stopped."""

    links: tuple[Solver, ...]
    title: str | None = None  # of a published method that is a chain

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.title or "+".join(link.label for link in self.links)

    @property
    def ignores_start(self) -> bool:  # type: ignore[override]
        return self.links[0].ignores_start

    @property
    def stages(self) -> list[str]:
        return [stage for link in self.links for stage in link.stages]

    def settings(self) -> dict[str, Any]:
        return {"links": [{"solver": link.label, **link.settings()} for link in self.links]}

    def objection(self, model: Model, data: Observations) -> str | None:
        return next(filter(None, (link.objection(model, data) for link in self.links)), None)

    def handover(self, paths: Paths) -> tuple[Ints, Floats]:
        """Return the rows that go on to the next link, and the points at which they start it."""
        rows = np.flatnonzero(np.isin(paths.outcome, UNDECIDED))
        return rows, paths.end[rows]

    def solve(self, model: Model, data: Observations, starts: Floats) -> Paths:
        began = time.perf_counter()
        paths = self.links[0].solve(model, data, starts)
        seconds, errors = paths.timed(began), dict(paths.errors)
        first_stage = len(self.links[0].stages)
        for link in self.links[1:]:
            rows, starts = self.handover(paths)
            if not rows.size:
                break
            began = time.perf_counter()
            more = link.solve(model, data, starts)
            seconds[rows] += more.timed(began)
            errors |= {int(rows[row]): error for row, error in more.errors.items()}
            paths.end[rows], paths.outcome[rows] = more.end, more.outcome
            paths.evaluations[rows] += more.evaluations
            for row, trace in zip(rows, more.traces, strict=True):
                trace["stage"] += first_stage
                paths.traces[row] = continued(paths.traces[row], trace)
            first_stage += len(link.stages)
        return paths._replace(errors=errors, seconds=seconds)


@dataclass(frozen=True)
class Retries(Chain):
    """A chain whose links run only where those before failed, from the highest point that was reached."""

    def handover(self, paths: Paths) -> tuple[Ints, Floats]:
        rows = np.flatnonzero(paths.outcome != Outcome.CONVERGED)
        traces = (paths.traces[row] for row in rows)
        return rows, np.array([t["params"][np.nan_to_num(t["loglik"], nan=-np.inf).argmax()] for t in traces])


# Our solvers. The arguments of each function are the settings that users can give, as in em(tol=1e-4).


def _safeguarded(steps: int = 300, reach: float = 1.0) -> Solver:
    return Safeguarded(steps, reach=reach)


def _shifted(steps: int = 300, margin: float = 5.0) -> Solver:
    return Shifted(steps, margin=margin)


def _newton(steps: int = 50) -> Solver:
    return Newton(steps)


def _simplex(steps_per_parameter: int = 200, tol: float = 1e-4) -> Solver:
    return Simplex(steps_per_parameter, tol)


def _bfgs(steps_per_parameter: int = 200, tol: float = 1e-5) -> Solver:
    return BFGS(steps_per_parameter, tol)


def _em(steps: int = 1000, tol: float = 1e-8, m_steps: int = 20) -> Solver:
    return EM(steps, tol, m_steps)


def _first_scheme(steps: int = 250, tol: float = 1e-3) -> Solver:
    return FirstScheme(steps, gradient_bound=tol)


def _second_scheme(steps: int = 250, tol: float = 1e-3) -> Solver:
    return SecondScheme(steps, gradient_bound=tol)


def _third_scheme(steps: int = 250, tol: float = 1e-3) -> Solver:
    return Chain((FirstPhase(steps), _second_scheme(steps, tol)), "kaylan-harris-3")


def _naive_continuation(delta: float = 0.1, steps: int = 300) -> Solver:
    return Chain((Euler(steps, delta), Newton()), "naive-continuation")


def _predictor_corrector(delta: float = 0.1, steps: int = 150) -> Solver:
    return Chain((PredictorCorrector(steps, delta), Newton()), "predictor-corrector")


def _continuation(delta: float = 0.1, steps: int = 150, retry_delta: float = 0.05) -> Solver:
    second_try = Chain((OffTheCurve(), PredictorCorrector(2 * steps, retry_delta), Newton()))
    return Retries((_predictor_corrector(delta, steps), second_try), "continuation")


def _gumbel(k: float = FIRST_K) -> Solver:
    return GumbelStart(k)


def _gumbel_continuation(
    delta: float = 0.05, reach: float = 0.1, steps: int = 1000, k: float = FIRST_K
) -> Solver:
    return Chain((GumbelStart(k), Restarting(steps, delta, reach)), "gumbel-continuation")


def _profile_grid(points: int = 201) -> Solver:
    return Chain((ProfileGrid(points), Newton()), "profile-grid")


_ONLY_A_LINK = "gumbel"  # alone, it would solve nothing
SOLVER = Kind(
    "solver",
    "tracker.solvers",
    ("problem", "start"),
    {
        "safeguarded": _safeguarded,
        "shifted": _shifted,
        "newton": _newton,
        "simplex": _simplex,
        "bfgs": _bfgs,
        "em": _em,
        "kaylan-harris-1": _first_scheme,
        "kaylan-harris-2": _second_scheme,
        "kaylan-harris-3": _third_scheme,
        "naive-continuation": _naive_continuation,
        "predictor-corrector": _predictor_corrector,
        "continuation": _continuation,
        "gumbel-continuation": _gumbel_continuation,
        "profile-grid": _profile_grid,
        _ONLY_A_LINK: _gumbel,
    },
    scipy_solver,
)


def find_links(name: str, own: OwnCode | None = None) -> list[Method]:
    """Return the method of a solver's name, or of each link in a chain such as simplex+continuation+newton."""
    parts = methods.links(str(name))
    if len(parts) > 1:
        limits.whole("The number of solvers in a chain", len(parts), 2, limits.LINKS)
    found = [SOLVER.find(part, own) for part in parts]
    if [each.name.reference for each in found] == [_ONLY_A_LINK]:
        raise InputError(
            f"{_ONLY_A_LINK} only begins a chain, as in gumbel+newton. Did you mean gumbel-continuation?"
        )
    return found


def _solver(method: Method, model: Model | None) -> Solver:
    if method.name.reference not in SOLVER.ours:
        assert model is not None, "a function is given its problem in the model's own parameters"
        return FunctionSolver(method, model)
    solver: Solver = method()
    return replace(solver, spelled=str(method.name)) if method.name.settings else solver


def make_solver(name: str, model: Model | None = None, own: OwnCode | None = None) -> Solver:
    """Return the solver or the chain of this name. One that is not ours needs the `model` that it is to solve."""
    solvers = [_solver(method, model) for method in find_links(name, own)]
    return solvers[0] if len(solvers) == 1 else Chain(tuple(solvers))


def suited(model: Model, data: Observations) -> list[str]:
    """List the names of our solvers that can run this model on these data."""
    names = (name for name in SOLVER.ours if name != _ONLY_A_LINK)
    return [name for name in names if make_solver(name).objection(model, data) is None]


def require_suited(solver: Solver, model: Model, data: Observations) -> None:
    """Raise an `InputError`, which names the solvers that would do, unless this solver suits the problem."""
    if needs := solver.objection(model, data):
        raise InputError(
            f"The solver {solver.label} needs {needs}. "
            f"Those that suit {model.name} on these data are: {', '.join(suited(model, data))}."
        )

"""The `problem` that a user's solver or start scheme is given, and the solver that runs such a function.

SciPy's optimisers are such functions too, so they are counted, traced and verified just as the user's are.
"""

import re
import time
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tracker import limits, methods, stopping
from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.errors import InputError, pick
from tracker.methods import Method, Name
from tracker.models.model import Model
from tracker.models.parameters import checked_point
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import Outcome
from tracker.solvers.driver import Paths, Solver, stalled, terminate
from tracker.solvers.trace import trace_of


def copy_for_user(data: Observations) -> Observations:
    """Copy the data, so that a user's code which changes them in place cannot change any likelihood."""
    return Observations(**{each.name: deepcopy(getattr(data, each.name)) for each in fields(data)})


class Problem:
    """A log-likelihood as a function of one vector `x` of unconstrained coordinates. Your solver is given one.

    A coordinate is the log of a positive parameter, the logit of a share, the log of a weight's ratio to the last
    free weight, or a real parameter itself. Fixed parameters have none.

    Attributes:
        names: the parameter that each coordinate stands for. The last free weight of a mixture is not among them.
        data: the observations, with the arrays `lower`, `upper` and `count`. Equal bounds are an exact value, and an
            open bound is infinite.

    Example:
        >>> import numpy as np
        >>> def newton(problem, x, steps=20):
        ...     for _ in range(steps):
        ...         x = x - np.linalg.solve(problem.hessian(x), problem.gradient(x))
        ...         problem.record(x)
        ...     return x
        >>> fit = tracker.fit([2, 4, 4, 6], model="exponential", solvers=newton, start={"scale": 3}, seed=1)
        >>> round(fit["roots"][0]["params"]["scale"], 6)
        4.0
    """

    def __init__(self, model: Model, data: Observations) -> None:
        self._surface = Surface(model, data)
        self._model, self._coordinates = model, self._surface.coordinates
        self.names = [model.parameters.names[column] for column in self._coordinates.kept]
        self.data = copy_for_user(data)
        self._iterates: list[Floats] = []
        self._evaluations = 0
        self._ran_out = False  # of iterations, as one of SciPy's methods can say
        # The last point that was asked about, what was asked there, and its derivatives once they are known.
        self._last = np.empty(0)
        self._asked: set[str] = set()
        self._point: Point | None = None

    def __deepcopy__(self, memo: object = None) -> "Problem":
        """A copy is the problem itself, so that what a solver does with the copy is counted and traced."""
        return self

    __copy__ = __deepcopy__

    def _vector(self, x: ArrayLike, what: str = "x") -> Floats:
        """Return a copy of a point that the user's code gave, or raise if it is no vector of our coordinates."""
        try:
            vector = None if np.iscomplexobj(x) else np.array(x, dtype=float)
        except (TypeError, ValueError):
            vector = None
        if x is None or vector is None or np.atleast_1d(vector).shape != (len(self.names),):
            given = type(x).__name__ if x is None or vector is None else f"an array of shape {vector.shape}"
            given = "complex numbers" if isinstance(x, np.ndarray) and x.dtype.kind == "c" else given
            raise ValueError(
                f"{what} must be a vector of {len(self.names)} coordinates, not {given}. "
                "problem.point(params) makes one from parameters."
            )
        return np.atleast_1d(vector)

    def _counted(self, x: ArrayLike, asked: str) -> Floats:
        """Count an evaluation. The value, gradient and Hessian at one point, asked in a row, count as one."""
        stopping.check()
        vector = self._vector(x)
        is_new = not np.array_equal(vector, self._last)
        if is_new:
            self._last, self._point = vector, None
        if is_new or asked in self._asked:
            self._evaluations += 1
            self._asked = set()
        self._asked.add(asked)
        return vector

    @np.errstate(all="ignore")
    def _at(self, x: Floats) -> Point:
        if self._point is None:
            self._point = self._surface.at(x[None])
        return self._point

    @np.errstate(all="ignore")
    def loglik(self, x: ArrayLike) -> float:
        """Return the log-likelihood at x. It is minus infinity where it cannot be computed."""
        params = self._coordinates.params(self._counted(x, "loglik")[None])
        if not (np.isfinite(params).all() and self._surface.allows(params)[0]):
            return -np.inf
        value = float(self._model.likelihood.loglik(params, self._surface.data)[0])
        return value if np.isfinite(value) else -np.inf

    @np.errstate(all="ignore")
    def gradient(self, x: ArrayLike) -> Floats:
        """Return the gradient of the log-likelihood by the coordinates, at x."""
        return self._at(self._counted(x, "gradient")).raw_gradient[0]

    @np.errstate(all="ignore")
    def hessian(self, x: ArrayLike) -> Floats:
        """Return the Hessian of the log-likelihood by the coordinates, at x."""
        return self._at(self._counted(x, "hessian")).raw_hessian[0]

    @np.errstate(all="ignore")
    def params(self, x: ArrayLike) -> dict[str, float]:
        """Return every parameter at x by name, fixed ones included."""
        values = self._coordinates.params(self._vector(x)[None])[0]
        return dict(zip(self._model.parameters.names, values.tolist(), strict=True))

    def point(self, params: Mapping[str, Any]) -> Floats:
        """Return the x of these parameters. Fixed ones may be left out, and so may one weight of a mixture."""
        return self._coordinates.theta(checked_point(self._model.parameters, params)[None])[0]

    def record(self, x: ArrayLike, *ignored: object) -> None:
        """Add x to the attempt's trace. It counts as no evaluation, and can serve as SciPy's `callback`."""
        vector = self._vector(x)
        if len(self._iterates) < limits.STEPS:
            self._iterates.append(vector)


@dataclass(frozen=True)
class FunctionSolver(Solver):
    """A solver that is a function `solve(problem, start)`, and so takes one start at a time.

    The function works on `model`, in the parameters that the user knows. The search may run in that model's working
    form, so starts and iterates are converted.
    """

    method: Method
    model: Model

    @property
    def name(self) -> str:  # type: ignore[override]
        return str(self.method.name)

    def settings(self) -> dict[str, Any]:
        return dict(self.method.settings)

    def _path(self, problem: Problem, start: Floats) -> tuple[list[Floats], str | None]:
        """Run the function from one start. Returns the iterates that follow the start, and any error."""
        try:
            end = problem._vector(self.method(problem, start.copy()), "The end point")
        except (Exception, SystemExit) as error:
            return problem._iterates, methods.error_text(error)
        if not np.isfinite(end).all():
            return problem._iterates, "The end point is not finite."
        is_recorded = np.array_equal(end, [start, *problem._iterates][-1])
        return problem._iterates if is_recorded else [*problem._iterates, end], None

    @np.errstate(all="ignore")
    def solve(self, model: Model, data: Observations, starts: Floats) -> Paths:
        surface, coordinates = Surface(model, data), Surface(self.model, data).coordinates
        end, count = surface.at_params(starts), len(starts)
        evaluations, seconds = np.zeros(count, dtype=np.int64), np.zeros(count)
        traces, errors, claimed = [], {}, stalled(np.ones(count, dtype=bool))
        for row, start in enumerate(coordinates.theta(self.model.outward(starts))):
            path = end[[row]]
            if np.isfinite(start).all():  # a map of basins has starts outside the domain
                began, problem = time.perf_counter(), Problem(self.model, data)
                iterates, error = self._path(problem, start)
                evaluations[row], seconds[row] = problem._evaluations, time.perf_counter() - began
                path = surface.at_params(self.model.inward(coordinates.params(np.array([start, *iterates]))))
                end[row] = path[-1]
                if error:
                    errors[row] = error
                if problem._ran_out:
                    claimed[row] = Outcome.ITERATION_LIMIT
            traces.append(trace_of(path))
        outcome = terminate(surface, end, claimed, np.zeros(count, dtype=bool))
        outcome[list(errors)] = Outcome.ERROR
        return Paths(end.params, outcome, evaluations, traces, errors, seconds)


# SciPy's optimisers


_TRUST = "maxiter gtol initial_trust_radius max_trust_radius eta"
# For each method of `scipy.optimize.minimize`: how many derivatives it takes, and the options that may be set. Left
# out are those that print, start processes, or apply to constraints and to finite differences.
SCIPY_METHODS = {
    "nelder-mead": (0, "maxiter maxfev xatol fatol adaptive"),
    "powell": (0, "maxiter maxfev xtol ftol"),
    "cobyla": (0, "maxiter rhobeg"),
    "cobyqa": (0, "maxiter maxfev initial_tr_radius final_tr_radius"),
    "cg": (1, "maxiter gtol norm c1 c2"),
    "bfgs": (1, "maxiter gtol norm xrtol c1 c2"),
    "l-bfgs-b": (1, "maxiter maxfun maxcor maxls ftol gtol"),
    "tnc": (1, "maxfun maxCGit eta stepmx accuracy ftol xtol gtol rescale"),
    "slsqp": (1, "maxiter ftol"),
    "newton-cg": (2, "maxiter xtol c1 c2"),
    "dogleg": (2, _TRUST),
    "trust-ncg": (2, _TRUST),
    "trust-exact": (2, _TRUST),
    "trust-krylov": (2, f"{_TRUST} inexact"),
    "trust-constr": (2, "maxiter gtol xtol initial_tr_radius"),
}


def _minimize(
    method: str, functions: list[Any], start: Floats, settings: Mapping[str, Any], **more: Any
) -> Any:
    """Call SciPy with a function and as many of its two derivatives as the method takes."""
    from scipy.optimize import minimize  # slow to import

    derivatives = dict(zip(("jac", "hess"), functions[1 : 1 + SCIPY_METHODS[method][0]], strict=False))
    options = {key: value for key, value in settings.items() if key != "tol"}
    return minimize(
        functions[0], start, method=method, tol=settings.get("tol"), options=options, **derivatives, **more
    )


def _by_scipy(method: str, problem: Problem, start: Floats, **settings: Any) -> Floats:
    """Solve by one of SciPy's methods, in units of the start's scales, so that the unit of time does not matter."""
    scale = problem._surface.at(start[None]).scale[0]

    def x(z: Floats) -> Floats:
        """SciPy always starts from ones, since several methods take a first step in proportion to the start."""
        return start + (z - 1) * scale

    functions = [
        lambda z: -problem.loglik(x(z)),
        lambda z: -problem.gradient(x(z)) * scale,
        lambda z: -problem.hessian(x(z)) * np.outer(scale, scale),
    ]
    ones = np.ones(len(start))
    found = _minimize(method, functions, ones, settings, callback=lambda z, *_: problem.record(x(z)))
    # Each method numbers its statuses in its own way, but all have one of these words for a limit.
    problem._ran_out = not found.success and bool(re.search("max|limit", found.message, re.IGNORECASE))
    return x(found.x)


def scipy_solver(name: Name) -> Method:
    """Return the method of a name such as scipy.powell(maxiter=50), once SciPy has accepted its settings."""
    reference = pick("solver", name.reference, (methods.SCIPY + each for each in SCIPY_METHODS))
    method = reference.removeprefix(methods.SCIPY)
    methods.require_known(name, ["tol", *SCIPY_METHODS[method][1].split()])
    for key, value in name.settings.items():
        if not isinstance(value, int | float) or not 0 <= value <= limits.STEPS:
            raise InputError(f"The setting {key} of {reference} must be a number from 0 to {limits.STEPS:,}.")
    if name.settings:
        _require_accepted(name, method)
    return Method("solver", name, partial(_by_scipy, method), name.settings)


def _require_accepted(name: Name, method: str) -> None:
    """Try the settings on a parabola, where only they can be to blame for an error."""
    parabola = [lambda x: x @ x, lambda x: 2 * x, lambda x: 2 * np.eye(2)]
    brief = {
        key: min(value, 5) if key in ("maxiter", "maxfev") else value for key, value in name.settings.items()
    }
    try:
        _minimize(method, parabola, np.ones(2), brief)
    except Exception as error:
        raise InputError(f"SciPy does not accept {name}: {error}") from None

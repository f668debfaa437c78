"""Checks for the authors of methods, to call from their own tests. Our own solvers and families pass them too.

    def test_my_solver():
        tracker.testing.check_solver(nelder)

Each check raises an `AssertionError` that says what is wrong. Nothing is stored, and no worker is started.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.batches.planning.own_code import Loader
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models.distribution import Family, Place
from tracker.models.family_checks import require_sound
from tracker.models.model import Model
from tracker.models.numerical import NumericalFamily
from tracker.models.request import ModelRequest, make_model
from tracker.models.surface import Surface
from tracker.models.vocabulary import Outcome
from tracker.roots.search import search
from tracker.roots.starts import SearchOptions
from tracker.roots.verify import Chunk, Root, attempt
from tracker.solvers.catalog import make_solver
from tracker.solvers.driver import Solver
from tracker.solvers.problem import Problem

__all__ = ["Problem", "check_family", "check_solver"]

UNITS = 200  # in a sample
NEARBY = 0.05  # scales from the maximum, at which a solver is started
_USUAL_MODELS = (("weibull", 1), ("weibull", 2), ("gev-min", 1))


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)


@contextmanager
def _refusals_as_faults() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise AssertionError(str(error)) from None


def _truth(model: Model) -> Floats:
    """Parameters at which the model's components overlap a little, and have equal weights."""
    if model.distribution is None or model.causes or model.factors:
        raise InputError(
            f"No sample can be made for {model.name}. Name a family, or a structure of families."
        )
    params = np.full((1, len(model.parameters)), 0.7)
    for position, leaf in enumerate(model.distribution.leaves):
        loc, sigma = (3.0 + 1.1 * position, 0.3) if leaf.family.logged else (20.0 + 11 * position, 3.0)
        if leaf.exposed:  # a risk that came later than another would hardly ever be seen
            loc, sigma = (3.0, 1.0 / 4**position) if leaf.family.logged else (20.0, 10.0 / 4**position)
        place = Place(np.array([loc]), np.array([sigma]))
        params[:, leaf.columns] = np.column_stack(leaf.family.placed(place, np.array([0.2])))
    return model.parameters.pin(params)[0]


def _sample(model: Model, truth: Floats, censored: float = 0.0) -> Observations:
    """The quantiles of the distribution, which are the least noisy sample. The share `censored` outlasts the test."""
    lives = model.curves.quantile(truth[None], (np.arange(UNITS) + 0.5) / UNITS)[0]
    failed = lives[np.isfinite(lives)]
    end = failed[int((1 - censored) * (len(failed) - 1))]
    return Observations.of(np.minimum(lives, end), np.where(lives <= end, lives, np.inf))


def _maximum(model: Model, data: Observations, truth: Floats) -> Root:
    """The maximum that our default solver reaches from the true parameters."""
    roots = search(model, data, SearchOptions(user=[truth]), np.random.SeedSequence(0)).roots
    _require(
        roots and roots[0].kind == "maximum",
        f"The likelihood of {model.name} has no smooth maximum near the parameters of its own sample. "
        "The data may not determine every parameter.",
    )
    return roots[0]


def _check_on(solver: Solver, model: Model, data: Observations, root: Root) -> None:
    surface = Surface(model.solved, data)
    centre = surface.at_params(model.inward(root.params[None]))
    offsets = NEARBY * np.random.default_rng(0).uniform(-1, 1, (3, centre.theta.shape[1]))
    starts = surface.coordinates.params(centre.theta + offsets * centre.scale)
    first, again = (attempt(Chunk(solver, np.arange(3), starts), model.solved, data) for _ in range(2))
    where = f"On a sample of {model.name} with {model.components} component(s), {solver.label}"
    for error, outcome, loglik in zip(first.error, first.outcome, first.loglik, strict=True):
        _require(error is None, f"{where} failed: {error}")
        _require(np.isfinite(loglik), f"{where} ended where the data are impossible.")
        _require(
            outcome == Outcome.CONVERGED and abs(loglik - root.loglik) < 0.01,
            f"{where} did not reach the maximum from close beside it. It ended as {Outcome(outcome).word}, "
            f"{root.loglik - loglik:.3g} below the maximum's log-likelihood.",
        )
    _require(
        all(one.tobytes() == other.tobytes() for one, other in zip(first.trace, again.trace, strict=True)),
        f"{where} took another path when it was run again, so its fits could not be replayed. "
        "Seed any random numbers from its start or its settings.",
    )


def check_solver(solver: Any, model: Any = None, components: int = 1) -> None:
    """Check that a solver can be sent to a worker, reaches a maximum from close beside it, and does so repeatably.

    `solver` is a function or a name. It is tried on one Weibull, two Weibulls and a GEV, as far as those suit it. For
    a solver that is written for one model, name that `model`, by default the Weibull, and its number of `components`.

    Example:
        >>> from scipy.optimize import minimize
        >>> def powell(problem, start):
        ...     return minimize(lambda x: -problem.loglik(x), start, method="Powell", tol=1e-8).x
        >>> tracker.testing.check_solver(powell, model="weibull")
    """
    with _refusals_as_faults():
        loader, tried = Loader(), 0
        name = loader.name("solvers", solver)
        is_named = model is not None or components != 1
        for each, count in (
            [(loader.name("model", model or "weibull"), components)] if is_named else _USUAL_MODELS
        ):
            made = make_model(each, count, own=loader.own)
            found, truth = make_solver(name, made, loader.own), _truth(made)
            if found.objection(made, data := _sample(made, truth)) is None:
                _check_on(found, made, data, _maximum(made, data, truth))
                tried += 1
        _require(tried, f"{name} does not suit that model.")


def check_family(family: Any) -> None:
    """Check that a family's density matches its survival function, and that a fit finds the law of its own sample.

    `family` is a subclass of `tracker.Family`, an instance of one, or a name. The first check is also made before
    any fit. The second shows whether the likelihood is smooth, and whether data can determine every parameter.

    Example:
        >>> tracker.testing.check_family("scipy.fisk")
    """
    with _refusals_as_faults():
        loader = Loader()
        model = ModelRequest(loader.name("model", family), own=loader.own).make()
        _require(isinstance(model.distribution, Family), f"{model.name} is not one family.")
        assert isinstance(model.distribution, Family)
        require_sound(model.distribution)
        truth, shares = _truth(model), np.array([0.1, 0.5, 0.8])
        try:
            root = _maximum(model, _sample(model, truth, censored=0.1), truth)
        except AssertionError:
            # A family that is never so narrow, such as Lomax's, comes nearest at a limit where it has no maximum.
            if not isinstance(model.distribution, NumericalFamily):
                raise
            truth = model.distribution.trial_points[0]
            root = _maximum(model, _sample(model, truth, censored=0.1), truth)
        fitted = model.curves.cdf(root.params[None], model.curves.quantile(truth[None], shares))[0]
        _require(
            np.allclose(fitted, shares, atol=0.02),
            f"A fit of {model.name} does not find the law of its own sample.",
        )

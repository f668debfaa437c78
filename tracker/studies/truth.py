"""The true values that the fits of a simulation estimate, and which fitted component estimates which true one."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NotRequired, TypedDict

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.errors import InputError
from tracker.fitting.evidence import b_lives
from tracker.models.model import Model
from tracker.models.request import ModelRequest
from tracker.studies.simulation import LANDMARKS, Recipe, same_landmarks

MOST_RELABELLED = 6  # components, whose every order is tried
SAMPLE_ROWS = 200  # are enough for the scales of a model

Components = list[list[str]]  # that may trade places, each as the names of the parameters that are matched


class Truth(TypedDict):
    """What the fits of one model to one kind of simulated data estimate. It is stored with each of those fits.

    Attributes:
        params: the true value of each free parameter, and then of any fixed one whose component may trade places.
            All are None unless the model is the simulated one.
        estimands: the true component's name for a parameter, where a fixed value gives the fit's another number.
        lives: the true B1 and B10, if the fitted model has those.
        exchangeable: each set of components that may trade places, outermost first.
        axes: the domain and the natural scale of each parameter of those components, by which they are matched.
    """

    params: dict[str, float | None]
    estimands: NotRequired[dict[str, str]]
    lives: dict[str, float | None]
    exchangeable: list[Components]
    axes: dict[str, tuple[str, float]]


def estimand_names(truth: Truth) -> dict[str, str]:
    """Return the name as an estimand of each parameter."""
    return {name: truth.get("estimands", {}).get(name, name) for name in truth["params"]}


@np.errstate(all="ignore")
def _same_in_each_part(recipe: Recipe, population: Model, model: Model, point: Floats) -> bool:
    """Whether a model at this point has the population's cumulative hazard at the quantiles of each of its families.

    The quantiles of the whole say nothing of a part that very few units have.
    """
    first, true = recipe.first_unit(), np.array([recipe.params])
    ages = np.concatenate(population.curves.given(first).landmarks(true, LANDMARKS), axis=None)
    ages = ages[np.isfinite(ages)]
    ours = population.curves.given(first).log_hazard(true, ages)
    theirs = model.curves.given(first).log_hazard(point[None], ages)
    has_digits = (ours > -20) & (ours < 3)  # even in a user's plain cdf
    return np.allclose(ours[has_digits], theirs[has_digits], rtol=0, atol=1e-4)


def _same_point(recipe: Recipe, population: Model, model: Model) -> Floats | None:
    """Return the true values in the order of a fitted model's parameters, if they mean the same in that model.

    They do if it has the same parameters and gives the same quantiles, as a user's own Weibull does for ours.
    """
    true = dict(zip(population.parameters.names, recipe.params, strict=True))
    relations = [[(each.column, each.relation) for each in one.factors] for one in (population, model)]
    if (
        set(model.parameters.names) != set(true)
        or sorted(relations[0]) != sorted(relations[1])
        or not model.has_cdf
    ):
        return None
    point = [true[name] for name in model.parameters.names]
    ours, theirs = recipe.landmarks_under(population), replace(recipe, params=point).landmarks_under(model)
    is_same = same_landmarks(ours, theirs) and _same_in_each_part(recipe, population, model, np.array(point))
    return np.array(point) if is_same else None


def _unfixed(model: Model, request: ModelRequest) -> Model:
    """Return a model of several components with its parameters all free, if it can have them so, and else as it is."""
    parameters = model.parameters
    if parameters.held.any() and model.components > 1:
        constants = {name: value for name, value in parameters.fixed.items() if name not in parameters.names}
        with suppress(InputError):
            return replace(request, fix=constants).make()
    return model


def _orders(point: Floats, model: Model, unfixed: Model) -> tuple[Ints, Floats]:
    """Return each order of the true values with components exchanged, and how far it is from the fixed values."""
    orders = np.arange(len(point))[None]
    if unfixed is not model and unfixed.geometry.exchangeable and model.components <= MOST_RELABELLED:
        orders = np.vstack([orders, unfixed.geometry.arrangements(orders[0]).astype(np.int64)])
    return orders, np.abs(point[orders] - model.parameters.pin(point[orders]))[:, model.parameters.held].sum(
        axis=1
    )


def _exchangeable(model: Model, unfixed: Model) -> list[Components]:
    """Return the sets of components that are to be matched, outermost first.

    A fixed value does not say which true component a fitted one has found. So the components are matched as if nothing
    were fixed, and a fixed value goes with its component.
    """
    names, sets = model.parameters.names, unfixed.geometry.exchangeable
    return [[[names[i] for i in each] for each in found] for found in sets[::-1]]


def true_values(recipe: Recipe, request: ModelRequest) -> tuple[Floats, list[str]] | None:
    """Return the true parameters as a point of the fitted model, and the name that each has in the simulated one.

    The result is None if the fitted model is not the simulated one.
    """
    model = request.make()
    if (point := _same_point(recipe, recipe.make_model(request.own), model)) is None:
        return None
    # These components are not matched to a fit's later, so they must be in the order that fits give them.
    if model.base and not model.geometry.exchangeable:
        point = model.geometry.order(point[None])[0]
    orders, misses = _orders(point, model, _unfixed(model, request))
    order = orders[misses.argmin()]
    return point[order], [model.parameters.names[column] for column in order]


@np.errstate(all="ignore")
def truth_for(recipe: Recipe, request: ModelRequest) -> Truth:
    """Return what fits of the model in `request` estimate on data from this recipe."""
    model, known = request.make(), true_values(recipe, request)
    names = model.parameters.names
    free = [name for name in names if name not in model.parameters.fixed]
    truth: Truth = {"params": dict.fromkeys(free), "lives": {}, "exchangeable": [], "axes": {}}
    if model.has_cdf and not model.factors:
        lives = b_lives(recipe.make_model(request.own), np.array([recipe.params]))[0].tolist()
        truth["lives"] = {
            name: life if math.isfinite(life) else None
            for name, life in zip(("b1", "b10"), lives, strict=True)
        }
    if known is None:
        return truth
    point, true_names = known
    truth["estimands"] = {name: true for name, true in zip(names, true_names, strict=True) if name != true}
    sets = _exchangeable(model, _unfixed(model, request))
    free += [name for name in names if name not in free and any(name in each for one in sets for each in one)]
    truth["params"] = {name: float(point[names.index(name)]) for name in free}
    if sets:
        sample = replace(recipe, n=min(recipe.n, SAMPLE_ROWS)).draw(0, 0, 1, request.own)
        scales = model.geometry.scales(point[None], model.view(sample))[0].tolist()
        truth["exchangeable"] = sets
        truth["axes"] = {name: (model.parameters[name].domain, scales[names.index(name)]) for name in free}
    return truth


def _distance(truth: Truth, name: str, estimate: float) -> float:
    """The squared distance of an estimate from a true value in natural scales, by logs and logits where those apply."""
    true, (domain, scale) = truth["params"][name], truth["axes"][name]
    assert true is not None, "only components with true values are matched"
    if domain == "real":
        gap = estimate - true
    elif domain == "positive":
        gap = true * math.log(estimate / true)
    else:
        gap = true * (1 - true) * math.log(estimate * (1 - true) / true / max(1 - estimate, 1e-300))
    return min(abs(gap) / scale, 1e100) ** 2


def _arranged(
    truth: Truth, estimates: Mapping[str, float], sources: Mapping[str, str], sets: Sequence[Components]
) -> dict[str, str]:
    """Rearrange `sources`, which gives the fitted parameter for each true one, within these sets of components."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    found, left = dict(sources), list(sets)
    while left:
        components, choices = left.pop(0), []
        for true in components:
            inner = [each for each in left if each[0] and each[0][0] in true]
            left = [each for each in left if each not in inner]
            pairings = ({a: found[b] for a, b in zip(true, fitted, strict=True)} for fitted in components)
            choices.append([_arranged(truth, estimates, pairing, inner) for pairing in pairings])
        costs = [
            [sum(_distance(truth, name, estimates[source]) for name, source in each.items()) for each in row]
            for row in choices
        ]
        for row, column in zip(*linear_sum_assignment(costs), strict=True):
            found |= choices[row][column]
    return found


def matched(truth: Truth, estimates: Mapping[str, float]) -> dict[str, str]:
    """Return, for each true parameter, the name of the fitted parameter that estimates it.

    Components that may trade places are paired with the true ones so that the sum of the squared distances is least.
    """
    as_they_are = {name: name for name in truth["params"]}
    if not truth["exchangeable"]:
        return as_they_are
    return _arranged(truth, estimates, as_they_are, truth["exchangeable"])

"""From a spec's `simulate` table to its scenarios, each checked so that every sample can be drawn.

A scenario is one kind of dataset: a sample size, with one level of each other factor.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import Any

import numpy as np

from tracker.batches.planning.spec_format import Data
from tracker.data import observations
from tracker.errors import InputError, pick
from tracker.methods import OwnCode
from tracker.models import parameters
from tracker.models.factors import wanted
from tracker.models.model import Model
from tracker.models.request import ModelRequest
from tracker.store.records import STUDY_COLUMNS
from tracker.store.values import finite
from tracker.store.writing import Use
from tracker.studies.simulation import Recipe


def _require_covariates(recipe: Recipe) -> None:
    if set(recipe.regress) != set(recipe.covariates):
        raise InputError("simulate.regress and simulate.covariates must name the same columns.")
    for asked in wanted(recipe.regress):
        given = recipe.covariates[asked.column]
        numbers = [value for value in given if not isinstance(value, str)]
        if len(numbers) not in (len(given), 0 if asked.grouping else None):
            raise InputError(
                f"simulate.covariates.{asked.column} must hold numbers, or for groups only words."
            )
        if any(isinstance(value, str) and not value.strip() for value in given):
            raise InputError(f"simulate.covariates.{asked.column} has a blank group. Give it a name.")
        if asked.above is not None and min(numbers) <= asked.above:
            raise InputError(
                f"simulate.covariates.{asked.column} must be above {asked.above:g} for {asked.relation}."
            )


def _require_causes(recipe: Recipe, recorded: bool) -> None:
    if recorded and (len(recipe.causes) < 2 or tuple(recipe.causes) != observations.named_in(recipe.causes)):
        raise InputError(
            f'{recipe.model} needs simulate.causes: two or more names in sorted order, as in ["a", "b"].'
        )
    if not recorded and (recipe.causes or recipe.masked):
        raise InputError(
            f"{recipe.model} records no causes. The model that does is competing(weibull), or its like."
        )


def _require_observable(recipe: Recipe, model: Model) -> None:
    """Every unit must fail or be censored, and within its window."""
    entry, truncated_at = recipe.window() or (np.full(1, -np.inf), np.full(1, np.inf))
    if (entry >= truncated_at).any() or (
        model.needs.above is not None and truncated_at.min() <= model.needs.above
    ):
        raise InputError("Each simulate.truncated_at must lie above its entry, and where a unit can fail.")
    if recipe.censor and recipe.truncated_at:
        raise InputError(
            "Right-truncated data hold only failures, so simulate.truncated_at does not go with censor."
        )
    earliest = min([recipe.censor.get("time", np.inf), *recipe.censor.get("uniform", ())])
    if recipe.entry and (earliest <= entry.max() or "failures" in recipe.censor):
        raise InputError(
            "With simulate.entry, censor needs a time, or a uniform range, beyond every entry. "
            "A censor.fraction must be small enough to give such a time, and censor.failures gives none."
        )
    ends = (
        (model.factors and not model.mixing)
        or recipe.truncated_at
        or earliest < np.inf
        or "edges" in recipe.group
    )
    if not ends and model.curves.given(recipe.first_unit()).levels_off(np.array(recipe.params)):
        raise InputError(f"Some units of {model.name} never fail, so the test needs an end: add censor.time.")


@np.errstate(all="ignore")
def _require_drawable(recipe: Recipe, model: Model) -> None:
    """Each window must hold some of the distribution, and each condition must give lives that a number can hold."""
    point, curves = np.array([recipe.params]), model.curves.given(recipe.columns())
    if model.factors:
        medians = np.concatenate(curves.landmarks(point, np.array([0.5])), axis=None)
        if not np.isfinite(medians).all() or (model.accelerates and medians.min() <= 0):
            raise InputError(
                "These simulate.params give lives too large or too small to hold. Check the intercept and slopes."
            )
    if (window := recipe.window()) is not None:
        shares = curves.cdf_within(point, np.minimum(window.truncated_at, 1e150), window)[0]
        medians = curves.quantile_within(point, np.full(recipe.n, 0.5), window)[0]
        if np.isnan(shares).any() or not (medians > window.entry).all():
            raise InputError(
                f"No unit of this {model.name} can be seen in one of its windows. "
                "Check simulate.entry and simulate.truncated_at against simulate.params."
            )


def stream_of(*identity: object) -> int:
    """Return a number from which to spawn seeds, which depends only on these values. JSON holds it exactly."""
    return 1 + int(hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:12], 16)


def _require_factors(entry: Data, model: Model, by_factors: bool) -> None:
    """Each factor must vary something, and have a name and levels by which the results can be told apart."""
    names = [name for _, name, _ in entry.factors]
    sizes: list[float] = list(entry.n or ())
    for part, name, levels in [("n", "n", sizes), *entry.factors] if by_factors else ():
        if len(set(levels)) < len(levels):
            raise InputError(
                f"The factor {name} has a level twice. For more samples of it, raise replicates."
            )
        if (
            part == "params"
            and (spelled := pick("parameter", name, model.parameters.names)) in model.parameters.fixed
        ):
            raise InputError(
                f"simulate.fix holds {spelled}, so its levels in simulate.params would change nothing."
            )
        if part == "params" and (name in ("n", *STUDY_COLUMNS) or names.count(name) > 1):
            raise InputError(
                f"A study's results have another column named {name}, so no factor can have that name."
            )


def _with_truth(recipe: Recipe, model: Model, given: Mapping[str, float], by_factors: bool) -> Recipe:
    """Complete a recipe with its true values. Seeded by its factors, it keeps the components as they were written."""
    params = parameters.checked_point(model.parameters, given)[None]
    params = params if by_factors else model.geometry.order(params)
    b10 = None if model.factors else finite(float(model.curves.quantile(params, np.array([0.1]))[0, 0]))
    known = {"model": model.name, "components": model.components, "fix": model.parameters.fixed}
    censor = {key: value for key, value in recipe.censor.items() if (key, value) != ("fraction", 0)}
    recipe = replace(recipe, params=params[0].tolist(), censor=censor, **known)  # type: ignore[arg-type]
    stream = stream_of({key: value for key, value in asdict(recipe).items() if value}) if by_factors else None
    if fraction := censor.get("fraction"):
        others = {key: value for key, value in censor.items() if key != "fraction"}
        _require_drawable(replace(recipe, censor=others), model)
        end = recipe.time_survived_by(fraction, model)
        recipe = replace(recipe, censor=others | {"time": end})
        if not np.isfinite(end):
            raise InputError(
                f"So many units of this {model.name} never fail that no test ends with only {fraction:g} of them "
                "surviving. Raise censor.fraction above the share that never fails."
            )
    _require_observable(recipe, model)
    _require_drawable(recipe, model)
    return replace(recipe, b10=b10, stream=stream, landmarks=recipe.landmarks_under(model))


def simulated_uses(
    entry: Data,
    name: str,
    own: OwnCode,
    by_factors: bool,
    label: str | None,
    varied: Sequence[tuple[str, str]],
) -> Iterator[Use]:
    """Yield a use for each scenario of an entry of `[[datasets]]`, whose model has this `name`.

    `by_factors` says how the spec is seeded. `label` is the entry's level of the factor `dataset`, if there is one.
    `varied` has the table and key of each factor in the whole spec. A single value of such a key is a level too.
    """
    assert entry.simulate and entry.n
    simulate, group = entry.simulate, entry.group.model_dump(exclude_none=True) if entry.group else {}
    shared = simulate.model_dump(exclude={"model", "params", "causes"})
    for n in entry.n:
        recipe = Recipe(
            name, params=[], n=n, censor={}, group=group, b10=None, causes=simulate.causes or [], **shared
        )
        _require_covariates(recipe)
        needs = ModelRequest(name, simulate.components, simulate.fix, simulate.regress, own).needs()
        _require_causes(recipe, needs.causes)
        model = recipe.make_model(own)
        if not model.has_cdf:
            raise InputError(f"{name} needs a cdf method to be simulated.")
        if needs.covariate != bool(simulate.covariate):
            raise InputError(f"{model.name} {'needs' if needs.covariate else 'takes no'} simulate.covariate.")
        _require_factors(entry, model, by_factors)
        for chosen in product(*(levels for _, _, levels in entry.factors)):
            tables: dict[str, dict[str, Any]] = {"params": dict(simulate.params), "censor": entry.censoring}
            factors: dict[str, Any] = {"n": n}
            for (part, key, _), level in zip(entry.factors, chosen, strict=True):
                tables[part][key] = factors[key] = level
            one = _with_truth(replace(recipe, censor=tables["censor"]), model, tables["params"], by_factors)
            traits = {
                "truncated": simulate.entry or simulate.truncated_at,
                "censored": one.censor,
                "grouped": group,
            }
            kind = ", ".join([f"simulated {model.name}", *(word for word, given in traits.items() if given)])
            title = ", ".join(
                [entry.name or kind, *(f"{key}={level:.12g}" for key, level in factors.items())]
            )
            truth = dict(zip(model.parameters.names, one.params, strict=True))
            factors |= {key: tables[part][key] for part, key in varied if key in tables[part]}
            stored = ({"dataset": label} if label else {}) | factors if by_factors else None
            yield Use(title, "simulation", "simulated", None, asdict(one), truth, factors=stored)

"""From a spec's `simulate` table to the recipes of its datasets, checked so that every sample can be drawn."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from tracker.batches.planning.simulation import Recipe
from tracker.batches.planning.spec_format import Data
from tracker.data import causes as modes
from tracker.errors import InputError
from tracker.models import values
from tracker.models.model import Model
from tracker.models.relations import wanted
from tracker.models.request import ModelRequest, OwnModels
from tracker.store.values import finite
from tracker.store.writing.batches import Use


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
    if recorded and (len(recipe.causes) < 2 or tuple(recipe.causes) != modes.named_in(recipe.causes)):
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
        raise InputError("With simulate.entry, censor needs a time, or a uniform range, beyond every entry.")
    ends = model.factors or recipe.truncated_at or earliest < np.inf or "edges" in recipe.group
    if not ends and model.curves.levels_off(np.array(recipe.params)):
        raise InputError(f"Some units of {model.name} never fail, so the test needs an end: add censor.time.")


@np.errstate(all="ignore")
def _require_drawable(recipe: Recipe, model: Model) -> None:
    """Each window must hold some of the distribution, and each condition must give lives that a number can hold."""
    point, curves = np.array([recipe.params]), model.curves.given(recipe.columns())
    if model.factors:
        medians = curves.quantile(point, np.array([0.5]))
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


def uses(entry: Data, name: str, own: OwnModels) -> Iterator[Use]:
    """One for each sample size."""
    assert entry.simulate and entry.n
    simulate = entry.simulate
    censor, group = (
        part.model_dump(exclude_none=True) if part else {} for part in (entry.censor, entry.group)
    )
    shared = simulate.model_dump(exclude={"model", "params", "causes"})
    for n in entry.n:
        recipe = Recipe(
            name, params=[], n=n, censor=censor, group=group, b10=None, causes=simulate.causes or [], **shared
        )
        _require_covariates(recipe)
        needs = ModelRequest(name, simulate.components, simulate.fix, simulate.regress, own).needs()
        _require_causes(recipe, needs.causes)
        model = recipe.make_model(own)
        if not model.has_cdf:
            raise InputError(f"{name} needs a cdf method to be simulated.")
        if needs.covariate != bool(simulate.covariate):
            raise InputError(f"{model.name} {'needs' if needs.covariate else 'takes no'} simulate.covariate.")
        params = model.geometry.order(values.point(model.parameters, simulate.params)[None])
        b10 = None if model.factors else finite(float(model.curves.quantile(params, np.array([0.1]))[0, 0]))
        truth = dict(zip(model.parameters.names, params[0].tolist(), strict=True))
        recipe = replace(
            recipe,
            model=model.name,
            components=model.components,
            fix=model.parameters.fixed,
            params=list(truth.values()),
            b10=b10,
        )
        _require_observable(recipe, model)
        _require_drawable(recipe, model)
        traits = {"truncated": simulate.entry or simulate.truncated_at, "censored": censor, "grouped": group}
        kind = ", ".join([f"simulated {model.name}", *(word for word, given in traits.items() if given)])
        yield Use(f"{entry.name or kind}, n={n}", "simulation", "simulated", None, asdict(recipe), truth)

"""How often a cell's bounds miss the truth of its simulation."""

from collections.abc import Sequence
from math import inf, nan

import numpy as np

from tracker.batches.planning import plan
from tracker.batches.planning.simulation import Recipe
from tracker.errors import InputError
from tracker.inference.closed_form import wilson
from tracker.models import factors
from tracker.models.catalog import is_own
from tracker.store.batch_results import BoundKind, Cell, CellRecipe, StoredBounds
from tracker.store.records import BoundSummary, Rate, as_rate
from tracker.store.values import finite

_USUAL = (0.1, 0.95, "both")


def _true_life(stored: CellRecipe, quantile: float, at: dict[str, object]) -> float:
    """NaN where it is not known: a summary runs no user's code."""
    if quantile == 0.1 and stored["b10"] is not None:
        return stored["b10"]
    if is_own(stored["model"]):
        return nan
    recipe = Recipe(**stored)  # type: ignore[call-arg]
    model = recipe.make_model({})
    try:
        curves = model.curves.given(factors.as_covariates(factors.condition(model.factors, at)))
    except InputError:
        return nan
    with np.errstate(all="ignore"):
        return float(curves.quantile(np.array([recipe.params]), np.array([quantile]))[0, 0])


def _end(found: StoredBounds, side: str) -> float:
    value, open_end = (found.lower, -inf) if side == "lower" else (found.upper, inf)
    if value is not None:
        return value
    return {"not-found": nan, "never": inf}.get(found.missing.get(side, ""), open_end)


def _holds(found: StoredBounds, side: str, truth: float) -> bool:
    return _end(found, side) <= truth if side == "lower" else _end(found, side) >= truth


def _summary(kind: BoundKind, found: Sequence[StoredBounds], fits: int, truth: float) -> BoundSummary:
    sides = [side for side in ("lower", "upper") if kind.side in (side, "both")]
    misses = {
        side: as_rate(wilson(fits - sum(_holds(each, side, truth) for each in found), fits)) for side in sides
    }
    return {
        "method": kind.method,
        "quantile": kind.quantile,
        "level": kind.level,
        "side": kind.side,
        "truth": finite(truth),
        "lower_misses": misses.get("lower"),
        "upper_misses": misses.get("upper"),
        "not_found": fits - sum("not-found" not in each.missing.values() for each in found),
    }


def misses(cell: Cell) -> list[BoundSummary]:
    """Over every fit that is done, whether or not it gave a bound."""
    recipe, fits = cell.about["recipe"], cell.states["done"]
    summaries = []
    for asked in map(plan.wanted_bounds, cell.about["options"]["bounds"]) if recipe and fits else ():
        assert recipe is not None
        for quantile in asked.quantiles:
            kind = BoundKind(asked.request.method, quantile, asked.request.level, asked.request.side)
            if not np.isnan(truth := _true_life(recipe, quantile, dict(asked.at))):
                summaries.append(_summary(kind, cell.bounds.get(kind, []), fits, truth))
    return summaries


def of_b10(cell: Cell, truth: float) -> dict[str, Rate]:
    """By method, the share of 95% two-sided bounds on B10 that hold it, among those at the choice in force."""
    rates = {}
    for kind, found in cell.bounds.items():
        kept = [each for each in found if each.in_force]
        if kind[1:] == _USUAL and kept:
            held = sum(_holds(each, "lower", truth) and _holds(each, "upper", truth) for each in kept)
            rates[kind.method] = as_rate(wilson(held, len(kept)))
    return rates

"""The table `estimates`, which sets what each fit of simulated data estimated beside the truth.

Its rows are for the root that the fit's rule chose, so no later decision changes them. They follow from the other
tables, and are stored so that queries and users' own SQL read the same matching of components.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, and_, delete, exists, select

from tracker.errors import InputError
from tracker.inference.closed_form import Z_95
from tracker.models.factors import Factor
from tracker.models.request import ModelRequest
from tracker.store import bulk
from tracker.store.decisions import first_choice
from tracker.store.records import NORMAL
from tracker.store.schema import OF_USE, bounds, dataset_uses, estimates, fits, root_params, roots
from tracker.store.values import IDS, finite, in_pages
from tracker.studies.simulation import Recipe
from tracker.studies.truth import Truth, estimand_names, matched, truth_for

_SHARES = {"b1": 0.01, "b10": 0.1}


class StoredBounds(NamedTuple):
    """One fit's confidence bounds on a quantile. `missing` says why a bound that was asked for is None."""

    lower: float | None
    upper: float | None
    missing: Mapping[str, str]

    def holds(self, side: str, truth: float) -> bool:
        """Whether one end lies on its own side of the truth. An end that was not found does not."""
        value, why = self.lower if side == "lower" else self.upper, self.missing.get(side)
        if value is None:
            if why == "not-found":
                return False
            value = math.inf if why == "never" or side == "upper" else -math.inf
        return value <= truth if side == "lower" else value >= truth


class Estimate(NamedTuple):
    """A row of `estimates`, without its key."""

    estimand: str
    truth: float | None
    estimate: float | None = None
    stderr: float | None = None
    lower: float | None = None
    upper: float | None = None
    covers: bool | None = None
    bounded_by: str = NORMAL


_IS_DUE = and_(fits.c.state == "done", dataset_uses.c.recipe.is_not(None))
_CHOSEN = first_choice(fits.c.id)
_FITS = (
    select(
        *fits.c[
            "id", "batch_id", "cell", "model", "components", "options", "param_names", "truth", "life_stderr"
        ]
    )
    .add_columns(*dataset_uses.c["recipe", "true_params"], *roots.c["number", "b1", "b10"])
    .select_from(
        fits.join(dataset_uses, OF_USE).outerjoin(
            roots, and_(roots.c.fit_id == fits.c.id, roots.c.number == _CHOSEN)
        )
    )
    .where(fits.c.id.in_(IDS), _IS_DUE)
)
_PARAMS = (
    select(*root_params.c["fit_id", "name", "value", "stderr"])
    .join_from(fits, root_params, and_(root_params.c.fit_id == fits.c.id, root_params.c.root == _CHOSEN))
    .where(fits.c.id.in_(IDS))
)
_BOUNDS = select(bounds).where(bounds.c.fit_id.in_(IDS))


def _older_truth(fit: Row[Any]) -> Truth:
    """The truth of a fit from before it was stored. Without the user's code, only equal names show an equal model."""
    options, recipe = fit.options, Recipe(**fit.recipe)
    factors = [Factor(**each) for each in options.get("factors", ())]
    asked: Any = options["fix"], options.get("regress", {}), {}, options.get("causes", ()), factors
    try:
        return truth_for(recipe, ModelRequest(fit.model, fit.components, *asked))
    except InputError:
        is_same = (recipe.model, recipe.components) == (fit.model, fit.components)
        known = fit.true_params if is_same and not (fit.components > 1 and options["fix"]) else {}
        params = {name: known.get(name) for name in fit.param_names if name not in options["fix"]}
        return {"params": params, "lives": {"b1": None, "b10": recipe.b10}, "exchangeable": [], "axes": {}}


def life_estimand(life: str, params: Collection[str]) -> str:
    """The name of B1 or B10 as an estimand. A mixture of a family with a parameter b has a b1 of its own."""
    return f"{life}-life" if life in params else life


def _by_stderr(estimand: str, truth: float | None, value: float | None, stderr: float | None) -> Estimate:
    if value is None or stderr is None:
        return Estimate(estimand, truth, value)
    lower, upper = value - Z_95 * stderr, value + Z_95 * stderr
    covers = None if truth is None else lower <= truth <= upper
    return Estimate(estimand, truth, value, stderr, finite(lower), finite(upper), covers)


def _asked_for(options: Mapping[str, Any], share: float) -> tuple[str, float, str] | None:
    """The method, level and side of the first bounds on a quantile that a fit's plan asks for."""
    for entry in options["bounds"]:
        if isinstance(entry, str) and share == 0.1:
            return entry, 0.95, "both"
        if not isinstance(entry, str) and share in entry["quantiles"]:
            return entry["method"], entry["level"], entry["side"]
    return None


def _with_bounds(found: Estimate, asked: tuple[str, float, str], stored: StoredBounds | None) -> Estimate:
    """Put the bounds that the plan asked for in place of the interval.

    They count even where the estimate is infinite or an edge gave them. A fit that gave none is a miss.
    """
    method, level, side = asked
    found = found._replace(bounded_by=f"{100 * level:g}% {method}" + ("" if side == "both" else f", {side}"))
    stored = stored or StoredBounds(None, None, {"lower": "not-found"})
    covers = (
        None if found.truth is None else all(stored.holds(end, found.truth) for end in ("lower", "upper"))
    )
    return found._replace(lower=stored.lower, upper=stored.upper, covers=covers)


def _of_fit(
    fit: Row[Any], truth: Truth, params: Mapping[str, Row[Any]], bounded: Mapping[Any, StoredBounds]
) -> Iterator[Estimate]:
    sources = matched(truth, {name: each.value for name, each in params.items()}) if params else {}
    for name, estimand in estimand_names(truth).items():
        own = params[sources[name]] if params else None
        yield _by_stderr(estimand, truth["params"][name], *((own.value, own.stderr) if own else (None, None)))
    for life, true in truth["lives"].items():
        stderr = (fit.life_stderr or {}).get(life)
        found = _by_stderr(life_estimand(life, fit.param_names), true, getattr(fit, life), stderr)
        asked = _asked_for(fit.options, _SHARES[life])
        yield _with_bounds(found, asked, bounded.get((_SHARES[life], *asked))) if asked else found


def _derived(
    connection: Connection, fit_ids: Collection[int], truths: dict[tuple[int, int], Truth]
) -> list[tuple[Any, ...]]:
    """The rows that these fits must have. `truths` keeps those of older fits by batch and cell, for further calls."""
    if not (due := connection.execute(_FITS, {"ids": list(fit_ids)}).all()):
        return []
    ids = {"ids": [fit.id for fit in due]}
    params: dict[int, dict[str, Row[Any]]] = defaultdict(dict)
    for row in connection.execute(_PARAMS, ids):
        params[row.fit_id][row.name] = row
    bounded: dict[int, dict[Any, StoredBounds]] = defaultdict(dict)
    for row in connection.execute(_BOUNDS, ids):
        kind = row.quantile, row.method, row.level, row.side
        bounded[row.fit_id][kind] = StoredBounds(row.lower, row.upper, row.missing or {})
    rows = []
    for fit in due:
        cell = fit.batch_id, fit.cell
        if fit.truth is None and cell not in truths:
            truths[cell] = _older_truth(fit)
        found = _of_fit(fit, fit.truth or truths[cell], params[fit.id], bounded[fit.id])
        rows += [(fit.id, position, *each) for position, each in enumerate(found, start=1)]
    return rows


def add(connection: Connection, fit_ids: Collection[int]) -> None:
    """Store the estimates of fits that have just finished. Those of data that were not simulated have none."""
    bulk.insert(connection, estimates, _derived(connection, fit_ids, {}))


def refresh(connection: Connection, fit_ids: Iterable[int]) -> None:
    """Work out the estimates of these fits again."""
    truths: dict[tuple[int, int], Truth] = {}
    for page in in_pages(fit_ids):
        connection.execute(delete(estimates).where(estimates.c.fit_id.in_(page)))
        bulk.insert(connection, estimates, _derived(connection, page, truths))


def _agree(stored: Estimate, found: Estimate, is_older: bool) -> bool:
    """Only the truth of an older fit may differ: it is computed anew, and another machine may give other last bits."""
    if is_older and stored.truth and found.truth and math.isclose(stored.truth, found.truth, rel_tol=1e-9):
        found = found._replace(truth=stored.truth)
    return stored == found


def stale(connection: Connection) -> list[int]:
    """The fits whose estimates are missing, or do not follow from their record."""
    due = (
        select(fits.c.id)
        .join_from(fits, dataset_uses, OF_USE)
        .where(_IS_DUE)
        .union(select(estimates.c.fit_id))
    )
    wrong: set[int] = set()
    truths: dict[tuple[int, int], Truth] = {}
    for page in in_pages(sorted(connection.scalars(due))):
        rows = connection.execute(select(estimates).where(estimates.c.fit_id.in_(page)))
        stored = {row[:2]: Estimate(*row[2:]) for row in rows}
        found = {row[:2]: Estimate(*row[2:]) for row in _derived(connection, page, truths)}
        older = {fit.id for fit in connection.execute(_FITS, {"ids": list(page)}) if fit.truth is None}
        for key in stored.keys() | found.keys():
            if key not in stored or key not in found or not _agree(stored[key], found[key], key[0] in older):
                wrong.add(key[0])
    return sorted(wrong)


def require_present(connection: Connection, these: ColumnElement[bool]) -> None:
    """Refuse to measure fits that lack their estimates, as after a migration by Alembic alone."""
    lacking = select(fits.c.id).join_from(fits, dataset_uses, OF_USE).where(these, _IS_DUE)
    if fit_id := connection.scalar(lacking.where(~exists().where(estimates.c.fit_id == fits.c.id)).limit(1)):
        raise InputError(
            f"The estimates of fit {fit_id} have not been set beside the truth. Run `tracker db upgrade`."
        )

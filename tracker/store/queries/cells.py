"""A batch's results by cell of its grid: one kind of dataset, met by one planned fit."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict

from sqlalchemy import ColumnElement, Connection, Table, and_, case, func, select

from tracker.store.lookup import require
from tracker.store.queries.annotations import is_retracted
from tracker.store.queries.decisions import in_force
from tracker.store.records.fits import FitOptions, ModelName
from tracker.store.schema import (
    OF_USE,
    batches,
    bounds,
    dataset_uses,
    datasets,
    decisions,
    fits,
    root_params,
    roots,
    tests,
)

_CHOSEN = fits.join(decisions, in_force(fits.c.id))


class CellRecipe(TypedDict):
    """Some of the keys of a `batches.planning.simulation.Recipe`."""

    model: str
    components: int
    n: int
    b10: float | None


class CellAbout(ModelName):
    """What the fits of a cell share, as its first fit has it."""

    cell: int
    name: str
    units: int | None
    options: FitOptions
    recipe: CellRecipe | None
    true_params: dict[str, float]  # empty unless the data were simulated


class Estimate(NamedTuple):
    value: float
    stderr: float | None


class TestKind(NamedTuple):
    statistic: str
    method: str
    information: str | None


class BoundKind(NamedTuple):
    method: str
    quantile: float
    level: float
    side: str


class StoredBounds(NamedTuple):
    lower: float | None
    upper: float | None
    missing: dict[str, str]
    in_force: bool  # whether they are of the root that is chosen now


@dataclass
class Cell:
    about: CellAbout
    states: Counter[str] = field(default_factory=Counter)
    verdicts: Counter[str] = field(default_factory=Counter)
    concerns: Counter[str] = field(default_factory=Counter)
    bounds: dict[BoundKind, list[StoredBounds]] = field(default_factory=lambda: defaultdict(list))
    fits_with: Counter[str] = field(default_factory=Counter)  # each sort of root
    # At the chosen roots: estimates by name, in the order of the fits; p-values by fit.
    estimates: dict[str, list[Estimate]] = field(default_factory=lambda: defaultdict(list))
    p_values: dict[TestKind, dict[int, float]] = field(default_factory=lambda: defaultdict(dict))


def _cells(connection: Connection, of_batch: ColumnElement[bool]) -> dict[int, Cell]:
    f, u = fits.c, dataset_uses.c
    first = select(func.min(f.id)).where(of_batch).group_by(f.cell).correlate(None)
    query = (
        select(f.cell, u.name, datasets.c.units, f.model, f.components, f.options, u.recipe, u.true_params)
        .select_from(fits.join(dataset_uses, OF_USE).outerjoin(datasets, datasets.c.id == u.dataset_id))
        .where(f.id.in_(first))
    )
    cells = {
        row.cell: Cell(
            {
                "cell": row.cell,
                "name": row.name,
                "units": row.units,
                "model": row.model,
                "components": row.components,
                "options": row.options,
                "recipe": row.recipe,
                "true_params": row.true_params or {},
            }
        )
        for row in connection.execute(query.order_by(f.cell))
    }
    counts = (
        select(f.cell, f.state, f.verdict, func.count()).where(of_batch).group_by(f.cell, f.state, f.verdict)
    )
    for cell, state, verdict, count in connection.execute(counts):
        cells[cell].states[state] += count
        cells[cell].verdicts[verdict] += count
    for cell, concerns in connection.execute(
        select(f.cell, f.concerns).where(of_batch, f.verdict != "clear")
    ):
        cells[cell].concerns.update(concerns or ())
    return cells


def _count_roots(connection: Connection, of_batch: ColumnElement[bool], cells: dict[int, Cell]) -> None:
    r = roots.c
    sorts = (and_(r.kind == "maximum", ~r.spurious), r.spurious, r.kind == "saddle")
    query = select(fits.c.cell, *(func.sum(case((sort, 1), else_=0)) for sort in sorts)).join_from(
        fits, roots
    )
    for cell, regular, spurious, saddles in connection.execute(
        query.where(of_batch).group_by(fits.c.id, fits.c.cell)
    ):
        cells[cell].fits_with.update(
            several_maxima=regular > 1, spurious_maxima=spurious > 0, saddles=saddles > 0
        )


def _at_chosen(table: Table, number: str, *columns: ColumnElement[Any]) -> Any:
    source = _CHOSEN.join(table, and_(table.c.fit_id == fits.c.id, table.c[number] == decisions.c.root))
    return select(fits.c.cell, *columns).select_from(source)


def _add_bounds(connection: Connection, of_batch: ColumnElement[bool], cells: dict[int, Cell]) -> None:
    query = select(fits.c.cell, bounds, decisions.c.root.label("chosen"))
    for row in connection.execute(
        query.select_from(_CHOSEN.join(bounds, bounds.c.fit_id == fits.c.id)).where(of_batch)
    ):
        found = StoredBounds(row.lower, row.upper, row.missing or {}, row.root == row.chosen)
        cells[row.cell].bounds[BoundKind(row.method, row.quantile, row.level, row.side)].append(found)


def gather(connection: Connection, batch_id: int) -> list[Cell]:
    of_batch = (fits.c.batch_id == require(connection, batches, batch_id).id) & ~is_retracted(fits.c.id)
    cells = _cells(connection, of_batch)
    _count_roots(connection, of_batch, cells)
    p, t = root_params.c, tests.c
    estimates = _at_chosen(root_params, "root", p.name, p.value, p.stderr).where(of_batch)
    for cell, name, value, stderr in connection.execute(estimates.order_by(fits.c.id, p.position)):
        cells[cell].estimates[name].append(Estimate(value, stderr))
    lives = _at_chosen(roots, "number", roots.c.b10).where(of_batch, roots.c.b10.is_not(None))
    for cell, b10 in connection.execute(lives.order_by(fits.c.id)):
        cells[cell].estimates["B10"].append(Estimate(b10, None))
    _add_bounds(connection, of_batch, cells)
    tested = _at_chosen(tests, "root", t.fit_id, t.p_value, t.statistic, t.method, t.information).where(
        of_batch
    )
    for cell, fit_id, p_value, *test in connection.execute(
        tested.where(t.method.is_not(None)).order_by(t.id)
    ):
        cells[cell].p_values[TestKind(*test)][fit_id] = p_value  # a repeated test counts once
    return list(cells.values())

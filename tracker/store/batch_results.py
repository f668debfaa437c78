"""What the fits of a batch concluded, fit by fit or cell by cell, in a few queries however many fits there are."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict

from sqlalchemy import ColumnElement, Connection, Row, Select, Table, and_, case, func, select

from tracker.roots.rules import FIRST_RULES
from tracker.store.annotations import is_retracted
from tracker.store.attempts import successes
from tracker.store.decisions import first_choice, in_force, overridden
from tracker.store.lookup import require
from tracker.store.records import FitName, FitOptions, MaximumRecord, ModelName, Tally
from tracker.store.schema import (
    OF_USE,
    batches,
    bounds,
    dataset_uses,
    datasets,
    decisions,
    edges,
    fits,
    root_params,
    roots,
    tallies,
    tests,
)


@dataclass
class FitAsMade:
    """A fit with the root that its rule first chose. Its later decisions only set `overridden`.

    `maxima` and `stderr` are keyed by the root's number, and `tallies` by the solver.
    """

    name: FitName
    state: str
    retracted: bool
    verdict: str | None
    concerns: list[str] | None  # None under the first rules, which knew none
    options: Mapping[str, Any]
    software: Mapping[str, object]
    rules: int  # their version, if it is done
    chosen: int | None
    overridden: bool
    edge: str | None  # the kind of the one that answers, where no root is chosen
    maxima: dict[int, MaximumRecord] = field(default_factory=dict)
    stderr: dict[int, dict[str, float | None]] = field(default_factory=lambda: defaultdict(dict))
    tallies: dict[str, Tally] = field(default_factory=dict)


def _result(row: Row[Any], batch: Row[Any]) -> FitAsMade:
    used = row.software or {"versions": batch.versions, "search_version": batch.search_version}
    name: FitName = {
        "fit": row.id,
        "batch": batch.id,
        "dataset": row.dataset_id,
        "name": row.name,
        "model": row.model,
        "components": row.components,
        "regress": row.options.get("regress", {}),
    }
    return FitAsMade(
        name=name,
        state=row.state,
        retracted=row.retracted,
        verdict=row.verdict,
        concerns=row.concerns,
        options={**row.options, "seed": batch.seed},
        software={**used["versions"], "search": used["search_version"]},
        rules=row.rules_version or FIRST_RULES,
        chosen=row.chosen,
        overridden=row.overridden,
        edge=None if row.chosen else row.edge,
    )


def _conclusions() -> Select[Any]:
    f = fits.c
    favoured = select(edges.c.kind).where(edges.c.fit_id == f.id, edges.c.favoured).limit(1)
    return (
        select(f.id, f.model, f.components, f.options, f.state, f.verdict, f.concerns)
        .add_columns(f.software, f.rules_version, dataset_uses.c.dataset_id, dataset_uses.c.name)
        .add_columns(is_retracted(f.id).label("retracted"), favoured.label("edge"))
        .add_columns(first_choice(f.id).label("chosen"), overridden(f.id).label("overridden"))
        .select_from(fits.join(dataset_uses, OF_USE).outerjoin(decisions, in_force(f.id)))
        .order_by(f.position)
    )


def _maxima() -> Select[Any]:
    """The query of fits' maxima, with a row for each parameter."""
    r, p = roots.c, root_params.c
    return (
        select(r.fit_id, r.number, r.loglik, r.spurious, r.b10, p.name, p.value, p.stderr)
        .select_from(fits.join(roots).join(root_params, and_(p.fit_id == r.fit_id, p.root == r.number)))
        .where(r.kind == "maximum")
        .order_by(r.fit_id, r.number, p.position)
    )


def _tallies() -> Select[Any]:
    t = tallies.c
    sums = select(t.fit_id, t.solver, func.sum(t.attempts), *successes(first_choice(fits.c.id)))
    return sums.join_from(fits, tallies).group_by(t.fit_id, t.solver).order_by(t.fit_id, t.solver)


def by_fit(connection: Connection, batch_id: int) -> list[FitAsMade]:
    """Every fit of a batch as it was made, retracted or not, in the order of the batch's plan."""
    batch = require(connection, batches, batch_id)
    these = fits.c.batch_id == batch.id
    found = {row.id: _result(row, batch) for row in connection.execute(_conclusions().where(these))}
    for row in connection.execute(_maxima().where(these)):
        result = found[row.fit_id]
        maximum = result.maxima.setdefault(
            row.number,
            {
                "root": row.number,
                "loglik": row.loglik,
                "spurious": row.spurious,
                "b10": row.b10,
                "params": {},
            },
        )
        maximum["params"][row.name], result.stderr[row.number][row.name] = row.value, row.stderr
    for row in connection.execute(_tallies().where(these)):
        found[row.fit_id].tallies[row.solver] = Tally._make(row[2:])
    return list(found.values())


# Results by cell.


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


class ParameterEstimate(NamedTuple):
    """One fit's estimate of a parameter or of B10. B10 has no standard error."""

    value: float
    stderr: float | None


class TestKind(NamedTuple):
    """What sets one kind of test apart from the others in a cell."""

    statistic: str
    method: str
    information: str | None


class BoundKind(NamedTuple):
    """What sets one kind of confidence bounds apart from the others in a cell."""

    method: str
    quantile: float
    level: float
    side: str


class StoredBounds(NamedTuple):
    """One fit's confidence bounds on a quantile. `missing` says why a bound that was asked for is None."""

    lower: float | None
    upper: float | None
    missing: dict[str, str]
    in_force: bool  # whether they are of the root that is chosen now


@dataclass
class Cell:
    """The results in one cell of a batch's grid, which is one kind of dataset met by one planned fit.

    The counters count fits.
    """

    about: CellAbout
    states: Counter[str] = field(default_factory=Counter)
    verdicts: Counter[str] = field(default_factory=Counter)
    concerns: Counter[str] = field(default_factory=Counter)
    bounds: dict[BoundKind, list[StoredBounds]] = field(default_factory=lambda: defaultdict(list))
    fits_with: Counter[str] = field(default_factory=Counter)  # several_maxima, spurious_maxima or saddles
    # At the chosen roots: estimates by name, in the order of the fits; p-values by fit.
    estimates: dict[str, list[ParameterEstimate]] = field(default_factory=lambda: defaultdict(list))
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
    """The query of these columns at each fit's chosen root. `number` names the table's column for the root."""
    source = _CHOSEN.join(table, and_(table.c.fit_id == fits.c.id, table.c[number] == decisions.c.root))
    return select(fits.c.cell, *columns).select_from(source)


def _add_bounds(connection: Connection, of_batch: ColumnElement[bool], cells: dict[int, Cell]) -> None:
    query = select(fits.c.cell, bounds, decisions.c.root.label("chosen"))
    for row in connection.execute(
        query.select_from(_CHOSEN.join(bounds, bounds.c.fit_id == fits.c.id)).where(of_batch)
    ):
        found = StoredBounds(row.lower, row.upper, row.missing or {}, row.root == row.chosen)
        cells[row.cell].bounds[BoundKind(row.method, row.quantile, row.level, row.side)].append(found)


def by_cell(connection: Connection, batch_id: int) -> list[Cell]:
    """The results of each cell of a batch, under the decisions in force and without retracted fits."""
    of_batch = (fits.c.batch_id == require(connection, batches, batch_id).id) & ~is_retracted(fits.c.id)
    cells = _cells(connection, of_batch)
    _count_roots(connection, of_batch, cells)
    p, t = root_params.c, tests.c
    estimates = _at_chosen(root_params, "root", p.name, p.value, p.stderr).where(of_batch)
    for cell, name, value, stderr in connection.execute(estimates.order_by(fits.c.id, p.position)):
        cells[cell].estimates[name].append(ParameterEstimate(value, stderr))
    lives = _at_chosen(roots, "number", roots.c.b10).where(of_batch, roots.c.b10.is_not(None))
    for cell, b10 in connection.execute(lives.order_by(fits.c.id)):
        cells[cell].estimates["B10"].append(ParameterEstimate(b10, None))
    _add_bounds(connection, of_batch, cells)
    tested = _at_chosen(tests, "root", t.fit_id, t.p_value, t.statistic, t.method, t.information).where(
        of_batch
    )
    for cell, fit_id, p_value, *test in connection.execute(
        tested.where(t.method.is_not(None)).order_by(t.id)
    ):
        cells[cell].p_values[TestKind(*test)][fit_id] = p_value  # a repeated test counts once
    return list(cells.values())

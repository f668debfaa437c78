"""What the fits of a batch concluded, fit by fit or cell by cell, in a few queries however many fits there are."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, Select, Table, and_, case, func, select

from tracker.roots.rules import FIRST_RULES
from tracker.store.annotations import is_retracted
from tracker.store.attempts import successes
from tracker.store.decisions import first_choice, in_force, overridden
from tracker.store.estimates import StoredBounds, require_present
from tracker.store.records import FitName, FitOptions, MaximumRecord, ModelName, Tally, ties_in
from tracker.store.schema import (
    OF_USE,
    bounds,
    dataset_uses,
    datasets,
    decisions,
    edges,
    estimates,
    fits,
    root_params,
    roots,
    standings,
    tallies,
)
from tracker.store.studies import TestKind, batches_of, is_first_of_cell, of_study, p_values, planned_tests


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
        **ties_in(row.options),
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
        select(f.id, f.batch_id, f.model, f.components, f.options, f.state, f.verdict, f.concerns)
        .add_columns(f.software, f.rules_version, dataset_uses.c.dataset_id, dataset_uses.c.name)
        .add_columns(is_retracted(f.id).label("retracted"), favoured.label("edge"))
        .add_columns(first_choice(f.id).label("chosen"), overridden(f.id).label("overridden"))
        .select_from(fits.join(dataset_uses, OF_USE).outerjoin(decisions, in_force(f.id)))
        .order_by(dataset_uses.c.series, dataset_uses.c.replicate, f.position)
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


def by_fit(connection: Connection, batch_id: int, whole_study: bool) -> list[FitAsMade]:
    """Every fit of a batch or of its study as it was made, retracted or not, in the order of the plan."""
    of_id = {batch.id: batch for batch in batches_of(connection, batch_id)}
    these = of_study(connection, batch_id) if whole_study else fits.c.batch_id == batch_id
    found = {
        row.id: _result(row, of_id[row.batch_id]) for row in connection.execute(_conclusions().where(these))
    }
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


_CHOSEN = first_choice(fits.c.id)
_IN_ORDER = dataset_uses.c.replicate, fits.c.id


class CellAbout(ModelName):
    """What the fits of a cell share, as its first fit has it."""

    cell: int
    name: str
    units: int | None
    options: FitOptions
    arm: str | None
    recipe: dict[str, Any] | None  # the fields of a `Recipe`, if the data were simulated


class ParameterEstimate(NamedTuple):
    """One fit's estimate of a parameter or of B10. B10 has no standard error."""

    value: float
    stderr: float | None


class PValue(NamedTuple):
    """A p-value, and the distance between those that its test can give, which is 0 unless it is a bootstrap."""

    value: float
    step: float


class BoundKind(NamedTuple):
    """What sets one kind of confidence bounds apart from the others in a cell."""

    method: str
    quantile: float
    level: float
    side: str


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
    fits_with: Counter[str] = field(default_factory=Counter)  # a sort of root, no_estimate or overridden
    # At the rule's choices: the truth and the estimates by name, in the order of the replicates; p-values by fit.
    truth: dict[str, float | None] = field(default_factory=dict)
    estimates: dict[str, list[ParameterEstimate]] = field(default_factory=lambda: defaultdict(list))
    p_values: dict[TestKind, dict[int, PValue]] = field(default_factory=lambda: defaultdict(dict))


def _cells(connection: Connection, of_batch: ColumnElement[bool]) -> dict[int, Cell]:
    f, u = fits.c, dataset_uses.c
    query = (
        select(f.cell, u.name, datasets.c.units, f.model, f.components, f.options, f.arm, u.recipe)
        .select_from(fits.join(dataset_uses, OF_USE).outerjoin(datasets, datasets.c.id == u.dataset_id))
        .where(is_first_of_cell(of_batch))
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
                "arm": row.arm,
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


def _count_choices(connection: Connection, these: ColumnElement[bool], cells: dict[int, Cell]) -> None:
    query = select(fits.c.cell, _CHOSEN, standings.c.overridden).join_from(fits, standings)
    for cell, root, is_overridden in connection.execute(query.where(these, fits.c.state == "done")):
        cells[cell].fits_with.update(no_estimate=root is None, overridden=is_overridden)


def _with_uses(table: Table, *columns: ColumnElement[Any]) -> Any:
    """The query of these columns of a table after the cell, for fits that are done and in the order of replicates."""
    source = fits.join(dataset_uses, OF_USE).join(table, table.c.fit_id == fits.c.id)
    return (
        select(fits.c.cell, *columns).select_from(source).where(fits.c.state == "done").order_by(*_IN_ORDER)
    )


def _add_estimates(connection: Connection, these: ColumnElement[bool], cells: dict[int, Cell]) -> None:
    """Those of simulated data come with their truth, to which their components are matched."""
    require_present(connection, these)
    e, p = estimates.c, root_params.c
    matched = _with_uses(estimates, e.position, e.estimand, e.truth, e.estimate, e.stderr).where(these)
    is_first = is_first_of_cell(these & (fits.c.state == "done"))
    names = select(fits.c.cell, fits.c.param_names).where(is_first)
    free = {
        cell: [name for name in own if name not in cells[cell].about["options"]["fix"]]
        for cell, own in connection.execute(names)
    }
    for cell, position, name, truth, value, stderr in connection.execute(matched.order_by(e.position)):
        # A cell has its own model's names, which a fixed value may have changed.
        if position <= len(free[cell]):
            name = free[cell][position - 1]
        elif name.startswith("b10"):
            name, stderr = "B10", None
        else:
            continue
        cells[cell].truth[name] = truth
        if value is not None:
            cells[cell].estimates[name].append(ParameterEstimate(value, stderr))
    given = these & dataset_uses.c.recipe.is_(None)
    own = _with_uses(root_params, p.name, p.value, p.stderr).where(given, p.root == _CHOSEN)
    for cell, name, value, stderr in connection.execute(own.order_by(p.position)):
        cells[cell].estimates[name].append(ParameterEstimate(value, stderr))
    b10 = _with_uses(roots, roots.c.b10).where(given, roots.c.number == _CHOSEN, roots.c.b10.is_not(None))
    for cell, value in connection.execute(b10):
        cells[cell].estimates["B10"].append(ParameterEstimate(value, None))


def by_cell(connection: Connection, batch_id: int) -> list[Cell]:
    """The results of each cell of a batch's study, at the roots that the rule chose and without retracted fits."""
    these = of_study(connection, batch_id) & ~is_retracted(fits.c.id)
    cells = _cells(connection, these)
    _count_roots(connection, these, cells)
    _count_choices(connection, these, cells)
    _add_estimates(connection, these, cells)
    for row in connection.execute(_with_uses(bounds, *bounds.c).where(these)):
        found = StoredBounds(row.lower, row.upper, row.missing or {})
        cells[row.cell].bounds[BoundKind(row.method, row.quantile, row.level, row.side)].append(found)
    planned = {number: planned_tests(cell.about["options"]) for number, cell in cells.items()}
    for test in p_values(connection, these):
        kind = TestKind.of(test.statistic, test.method, test.information, test.settings.get("resamples"))
        if kind not in planned[test.cell]:  # then its resamples do not make it another test
            kind = kind._replace(resamples=None)
            kind = next((each for each in planned[test.cell] if each._replace(resamples=None) == kind), kind)
        draws = test.settings.get("resamples", 0) - test.settings.get("no_maximum", 0)
        step = 1 / (draws + 1) if test.method == "bootstrap" else 0.0
        cells[test.cell].p_values[kind].setdefault(test.fit_id, PValue(test.p_value, step))
    return list(cells.values())

"""Reading how the solvers fared: their attempts, traces, domains of attraction and rates of success."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple, cast

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    FromClause,
    Row,
    Select,
    Text,
    and_,
    case,
    func,
    or_,
    select,
)
from sqlalchemy.sql.elements import NamedColumn

from tracker import limits, methods
from tracker.errors import InputError
from tracker.inference.closed_form import clustered_rate, clustered_sign_test
from tracker.store import batch_status, studies
from tracker.store.annotations import is_retracted
from tracker.store.decisions import first_choice, in_force
from tracker.store.fits import show
from tracker.store.lookup import FitRef, require, require_in_fit
from tracker.store.records import (
    Attempt,
    Basins,
    Iterate,
    Pairing,
    RateGroup,
    SolverBasin,
    SolverRates,
    TracedIterate,
    as_rate,
    name_of,
)
from tracker.store.schema import (
    OF_USE,
    attempts,
    batches,
    dataset_uses,
    datasets,
    decisions,
    fits,
    pairings,
    roots,
    starts,
    tallies,
    traces,
)
from tracker.store.search import Condition, Filter
from tracker.store.values import finite, named, storable


def _as_stored(solver: str) -> list[str]:
    """The names under which a solver may be stored. Ours are in lower case, and settings have one spelling."""
    try:
        names = [methods.parse(link) for link in methods.links(storable(solver))]
    except InputError:
        return []
    lowered = [
        name if ":" in name.reference else name._replace(reference=name.reference.lower()) for name in names
    ]
    return ["+".join(map(str, each)) for each in (names, lowered)]


def listing(
    connection: Connection,
    fit_id: FitRef,
    solver: str | None = None,
    outcome: str | None = None,
    root: int | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[Attempt]:
    """A fit's attempts in the order of their numbers: all, or those with this solver, outcome or root."""
    fit, a = require(connection, fits, fit_id), attempts.c
    query = (
        select(a.number, a.solver, starts.c.origin, a.start, a.outcome, a.root, a.loglik)
        .add_columns(a.iterations, a.seconds, starts.c.params, a.evaluations, a.error)
        .join(starts, and_(starts.c.fit_id == a.fit_id, starts.c.number == a.start))
        .where(a.fit_id == fit.id)
        .order_by(a.number)
        .limit(limit or None)
        .offset(offset or None)
    )
    if solver is not None:
        query = query.where(a.solver.in_(_as_stored(solver)))
    if outcome is not None:
        query = query.where(a.outcome == outcome)
    if root is not None:
        query = query.where(a.root == require_in_fit(connection, roots, fit.id, root).number)
    return [
        {
            "attempt": row.number,
            "solver": row.solver,
            "origin": row.origin,
            "start": row.start,
            "outcome": row.outcome,
            "root": row.root,
            "loglik": row.loglik,
            "iterations": row.iterations,
            "seconds": row.seconds,
            "start_params": row.params,
            "evaluations": row.evaluations,
            "error": row.error,
        }
        for row in connection.execute(query)
    ]


def trace(connection: Connection, fit_id: FitRef, number: int) -> list[Iterate]:
    """The stored iterates of one attempt. If its traces were pruned or never kept, InputError says which."""
    fit = require(connection, fits, fit_id)
    attempt = require_in_fit(connection, attempts, fit.id, number)
    stored = select(traces.c.iterates).where(traces.c.fit_id == fit.id, traces.c.attempt == attempt.number)
    content = connection.scalar(stored)
    if content is None:
        pruned = batch_status.pruned(connection, fit.batch_id) if fit.trace_bytes else []
        why = f"were pruned at {pruned[0]['at']} by {pruned[0]['by']}" if pruned else "were not kept"
        raise InputError(
            f"The traces of fit {fit.id} {why}. `tracker attempts {fit.id}` has its starts and outcomes."
        )
    return _iterates(content, fit, attempt)


def _iterates(content: bytes, fit: Row[Any], attempt: Row[Any]) -> list[Iterate]:
    from tracker.store import traces as codec  # it needs NumPy, and other queries do not

    iterates = codec.decode(content, len(fit.param_names))
    stages = fit.search["solvers"][attempt.solver]["stages"]
    return [
        {
            "iteration": iteration,
            "stage": stages[stage],
            "loglik": finite(loglik),
            "gradient_norm": finite(norm),
            "step": finite(step),
            "params": named(fit.param_names, params.tolist()),
            "thinned": len(iterates) <= attempt.iterations,
        }
        for iteration, stage, loglik, norm, step, params in iterates.tolist()
    ]


def _every_trace(connection: Connection, wanted: Select[Any], solver: str | None) -> Iterator[TracedIterate]:
    a = attempts.c
    query = select(attempts, starts.c.origin, traces.c.iterates).select_from(attempts.join(traces))
    query = query.join(starts, and_(starts.c.fit_id == a.fit_id, starts.c.number == a.start)).order_by(
        a.number
    )
    if solver is not None:
        query = query.where(a.solver.in_(_as_stored(solver)))
    for number in connection.scalars(wanted).all():
        fit = require(connection, fits, number)
        for each in connection.execute(query.where(a.fit_id == number)).all():
            about = {"fit": number, "attempt": each.number}
            about |= {key: getattr(each, key) for key in ("solver", "start", "origin", "outcome", "root")}
            for iterate in _iterates(each.iterates, fit, each):
                yield cast(TracedIterate, about | iterate)


def many_traces(
    connection: Connection,
    fit_id: FitRef | None,
    where: Filter,
    solver: str | None,
    limit: int | None,
    offset: int,
) -> list[TracedIterate]:
    """The stored iterates of the matching fits, by fit and attempt. `fit_id` narrows the match to one fit."""
    wanted = (
        select(fits.c.id).where(*where.conditions(connection), fits.c.trace_bytes > 0).order_by(fits.c.id)
    )
    if fit_id is not None:
        wanted = wanted.where(fits.c.id == require(connection, fits, fit_id).id)
    return list(islice(_every_trace(connection, wanted, solver), offset, offset + limit if limit else None))


def basins(connection: Connection, fit_id: FitRef) -> Basins:
    """Each solver's domain of attraction around a root, from the attempts of a fit made by `tracker basins`.

    The attempts from the grid of starts give the map. The trials that follow them give the safe radius, which is
    the least distance from which a start missed the root.
    """
    fit = show(connection, fit_id)
    asked, layout = fit["options"]["basins"], fit["search"].get("basins") if fit["search"] else None
    if asked is None or layout is None:
        lacking = (
            f"it has no root {asked['root']}"
            if asked and asked["root"]
            else f"it has no chosen root. {fit['advice']}"
        )
        why = (fit["error"] or lacking) if asked else "`tracker basins` makes them"
        raise InputError(f"Fit {fit['fit']} has no domains of attraction: {why.rstrip('.')}.")
    a, reached = attempts.c, defaultdict(list)
    mapped = (
        select(a.solver, a.root).where(a.fit_id == fit["fit"], a.start >= layout["first"]).order_by(a.number)
    )
    for solver, root in connection.execute(mapped):
        reached[solver].append(root)
    width, height = map(len, layout["axes"].values())
    solvers: list[SolverBasin] = []
    for solver, ends in reached.items():
        grid, trials = ends[: width * height], ends[width * height :]
        failures = (
            radius for radius, root in zip(layout["radii"], trials, strict=True) if root != layout["root"]
        )
        solvers.append(
            {
                "solver": solver,
                "share": grid.count(layout["root"]) / len(grid),
                "safe_radius": min(failures, default=None),
                "map": [grid[row * width : (row + 1) * width] for row in range(height)],
            }
        )
    return {
        **name_of(fit),
        "root": layout["root"],
        "params": fit["roots"][layout["root"] - 1]["params"],
        "axes": layout["axes"],
        "radius": asked["radius"],
        "trials": len(layout["radii"]),
        "solvers": solvers,
    }


# Rates of success. They are read from the tallies, so that the attempts are never scanned.


Results = Counter[tuple[int, int]]  # datasets, by their successes and attempts
MOST_TIMED = 200_000
MEASURES = ("converged", "reached_maximum", "reached_chosen")
_BATCH, _COMPONENTS = fits.c.batch_id.label("batch"), fits.c.components
# What tells one sample from another. Two replicates may by chance have equal data, which are then stored once.
_DATASET = (dataset_uses.c.dataset_id.cast(BigInteger) * (limits.FITS + 1) + dataset_uses.c.replicate).label(
    "sample"
)
GROUPINGS: dict[str, list[NamedColumn[Any]]] = {
    "dataset": [dataset_uses.c.dataset_id.label("dataset")],
    "model": [fits.c.model, _COMPONENTS],
    "n": [datasets.c.units.label("n")],
    "batch": [_BATCH],
    "cell": [studies.first_batch().label("batch"), fits.c.cell, dataset_uses.c.name, fits.c.arm],
}


class TimedAttempt(NamedTuple):
    """How long a solver took from one start, and whether it reached the chosen root."""

    race: tuple[Any, ...]  # equal for attempts from one start on one likelihood, in any arm of a study
    solver: str
    seconds: float
    reached_chosen: bool


def _group(by: str | None, row: Row[Any]) -> RateGroup:
    """The values of a grouping's columns in this row."""
    match by:
        case "dataset":
            return {"dataset": row.dataset}
        case "model":
            return {"model": row.model, "components": row.components}
        case "n":
            return {"n": row.n}
        case "batch":
            return {"batch": row.batch}
        case "cell":
            return {"batch": row.batch, "cell": row.cell, "name": row.name, "arm": row.arm}
    return {}


def successes(chosen: ColumnElement[int]) -> list[ColumnElement[int]]:
    """For each of MEASURES, the sum over `tallies` of the attempts that succeeded. `chosen` is the chosen root."""
    t = tallies.c
    measures = (t.outcome == "converged", t.at_maximum, t.root == chosen)
    return [
        func.sum(case((holds, t.attempts), else_=0)).label(name)
        for name, holds in zip(MEASURES, measures, strict=True)
    ]


def _solver_record(
    by: str | None, rows: list[Row[Any]], results: Mapping[str, Results], paired: list[Pairing]
) -> SolverRates:
    """One solver's rates in one group, from a row for each outcome and root."""
    attempts, iterations = (sum(int(getattr(row, key)) for row in rows) for key in ("attempts", "iterations"))
    seconds = math.fsum(row.seconds for row in rows)
    counts = {name: sum(int(getattr(row, name)) for row in rows) for name in MEASURES}
    failed: Counter[str] = Counter()
    for row in sorted(rows, key=lambda row: row.outcome):
        if row.outcome != "converged":
            failed[row.outcome] += int(row.attempts)
    hits, rates = counts["reached_chosen"], {name: clustered_rate(each) for name, each in results.items()}
    evaluations = sum(int(row.evaluations or 0) for row in rows)
    counted = sum(int(row.counted or 0) for row in rows)
    counted_hits = sum(int(row.counted_hits or 0) for row in rows)
    return {
        **_group(by, rows[0]),
        "solver": rows[0].solver,
        "attempts": attempts,
        "converged": counts["converged"],
        "reached_maximum": counts["reached_maximum"],
        "reached_chosen": hits,
        "rates": {name: as_rate(each) for name, each in rates.items()},
        "failures": dict(failed.most_common()),
        "mean_iterations": iterations / attempts,
        "mean_seconds": seconds / attempts,
        "iterations_per_success": iterations / hits if hits else None,
        "seconds_per_success": seconds / hits if hits else None,
        "paired": sorted(paired, key=lambda pairing: pairing["other"]),
        "mean_evaluations": evaluations / counted if evaluations else None,
        "evaluations_per_success": evaluations / counted_hits if evaluations and counted_hits else None,
        "datasets": results["converged"].total(),
        "mcse": {name: each["mcse"] for name, each in rates.items()},
    }


def _grouped(
    table: FromClause, by: str | None, conditions: list[Condition], *keys: ColumnElement[Any]
) -> Select[Any]:
    """The query that groups a table's rows, for the fits that meet the conditions, by `by` and further keys."""
    source = fits.join(decisions, in_force(fits.c.id)).join(table, table.c.fit_id == fits.c.id)
    source = source.join(dataset_uses, OF_USE).join(batches, batches.c.id == fits.c.batch_id)
    if by == "n":
        source = source.join(datasets, datasets.c.id == dataset_uses.c.dataset_id)
    keys = (*(GROUPINGS[by] if by else ()), *keys)
    return select(*keys).select_from(source).where(*conditions).group_by(*keys)


def _paired(
    connection: Connection, by: str | None, conditions: list[Condition]
) -> dict[tuple[Any, ...], list[Pairing]]:
    """Each solver against every other on their common starts, by group and solver."""
    p = pairings.c
    counted = [func.sum(case((p.root == 0, p.both), else_=0))]
    counted += [
        func.sum(case((p.root == 0, 0), else_=p[key])) for key in ("both", "only_solver", "only_other")
    ]
    query = _grouped(pairings, by, conditions, p.solver, p.other, _DATASET)
    query = query.add_columns(*(each.label(f"count{place}") for place, each in enumerate(counted)))
    *keys, _, starts, both, ours, theirs = (
        query.where(or_(p.root == 0, p.root == decisions.c.root)).subquery().c
    )
    totals = map(func.sum, (starts, both, ours, theirs, (ours - theirs) * (ours - theirs)))
    found: dict[tuple[Any, ...], list[Pairing]] = defaultdict(list)
    for row in connection.execute(select(*keys, *totals, func.count()).group_by(*keys)):
        *group, first, second = row[:-6]
        common, at_both, *alone, squared_leads, samples = map(int, row[-6:])
        for solver, other, (wins, losses) in ((first, second, alone), (second, first, alone[::-1])):
            found[*group, solver].append(
                {
                    "other": other,
                    "starts": common,
                    "both": at_both,
                    "wins": wins,
                    "losses": losses,
                    "p_value": clustered_sign_test(wins, losses, squared_leads, samples),
                }
            )
    return found


def _results(
    connection: Connection, by: str | None, conditions: list[Condition]
) -> dict[tuple[Any, ...], dict[str, Results]]:
    """By group and solver, and for each of MEASURES, how many datasets had so many successes in so many attempts."""
    query = _grouped(tallies, by, conditions, tallies.c.solver, _DATASET)
    query = query.add_columns(func.sum(tallies.c.attempts).label("trials"), *successes(decisions.c.root))
    each = query.subquery().c
    counts = [each[name] for name in ("trials", *MEASURES)]
    keys = list(each)[: -len(counts) - 1]  # the group and the solver, without the dataset that follows them
    found: dict[tuple[Any, ...], dict[str, Results]] = defaultdict(lambda: defaultdict(Counter))
    for row in connection.execute(
        select(*keys, *counts, func.count().label("samples")).group_by(*keys, *counts)
    ):
        for name in MEASURES:
            found[tuple(row[: len(keys)])][name][int(getattr(row, name)), int(row.trials)] += row.samples
    return found


def solver_rates(
    connection: Connection, fit_id: FitRef | None, where: Filter, by: str | None = None
) -> list[SolverRates]:
    """Each solver's rates of success from random and user starts, in the fits that match.

    `fit_id` narrows the match to one fit. `by` is a key of GROUPINGS, and gives a row for each group and solver.
    """
    t = tallies.c
    conditions = where.conditions(connection)
    if fit_id is not None:
        conditions.append(fits.c.id == require(connection, fits, fit_id).id)
    has_count = t.evaluations.is_not(None)
    # By root too, so that one fit's seconds are added here, and not in an order that each database chooses.
    query = _grouped(tallies, by, conditions, t.solver, t.outcome, t.root).add_columns(
        *(func.sum(t[name]).label(name) for name in ("attempts", "iterations", "seconds", "evaluations")),
        *successes(decisions.c.root),
        func.sum(case((has_count, t.attempts))).label("counted"),
        func.sum(case((has_count & (t.root == decisions.c.root), t.attempts))).label("counted_hits"),
    )
    keys = [*(column.name for column in (GROUPINGS[by] if by else ())), "solver"]
    groups = defaultdict(list)
    for row in connection.execute(query):
        groups[tuple(row[: len(keys)])].append(row)
    results, paired = _results(connection, by, conditions), _paired(connection, by, conditions)
    return [_solver_record(by, rows, results[key], paired[key]) for key, rows in sorted(groups.items())]


def timed_attempts(connection: Connection, batch_id: int, cell: int | None) -> list[TimedAttempt]:
    """The first MOST_TIMED attempts from random and user starts in a batch's study, or in one cell of it.

    Solvers that race must have one goal. If their arms chose different roots, it is the highest of those, and a
    spurious one only if all are.
    """
    a, f, u = attempts.c, fits.c, dataset_uses.c
    source = fits.join(dataset_uses, OF_USE).join(attempts, a.fit_id == f.id)
    source = source.join(starts, and_(starts.c.fit_id == a.fit_id, starts.c.number == a.start))
    reached, chosen = roots.alias(), roots.alias()
    source = source.outerjoin(reached, and_(reached.c.fit_id == f.id, reached.c.number == a.root))
    source = source.outerjoin(chosen, and_(chosen.c.fit_id == f.id, chosen.c.number == first_choice(f.id)))
    # Only named arms share their starts, and they share the numbers of those too.
    fit = case((f.arm.is_(None), f.id), else_=0)
    race = (
        u.series,
        u.replicate,
        fit,
        f.model,
        f.components,
        f.free_params,
        a.start,
        starts.c.params.cast(Text),
    )
    query = select(
        *race,
        *a["solver", "seconds"],
        (a.root == chosen.c.number).label("at_choice"),
        reached.c.loglik.label("height"),
        chosen.c.loglik.label("choice"),
        chosen.c.spurious,
    ).select_from(source)
    query = query.where(
        studies.of_study(connection, batch_id), ~is_retracted(f.id), starts.c.origin.in_(("random", "user"))
    )
    if cell is not None:
        query = query.where(f.cell == cell)
    query = query.order_by(u.replicate, a.fit_id, a.start).limit(MOST_TIMED)
    rows = connection.execute(query).all()
    choices = defaultdict(list)
    for row in rows:
        if row.choice is not None:
            choices[row[: len(race)]].append((not row.spurious, row.choice))
    found = []
    for row in rows:
        key = row[: len(race)]
        _, goal = max(choices[key], default=(False, None))
        success = row.at_choice if _same_height(row.choice, goal) else _same_height(row.height, goal)
        found.append(TimedAttempt(key, row.solver, row.seconds, bool(success)))
    return found


def _same_height(one: float | None, other: float | None) -> bool:
    """Whether two fits of one likelihood found the same root, to judge by their log-likelihoods."""
    return one is not None and other is not None and abs(one - other) < studies.SAME_ROOT

"""How the solvers fared, from the tallies."""

from collections import defaultdict
from math import sqrt
from typing import Any

from sqlalchemy import Connection, case, func, select

from tracker.store.fits import Filter, in_force
from tracker.store.lookup import require
from tracker.store.schema import decisions, fits, tallies
from tracker.store.values import Record

Z_95 = 1.959963984540054


def wilson(successes: int, trials: int) -> Record:
    """A rate with its 95% score interval, which stays inside [0, 1]."""
    centre = (successes + Z_95**2 / 2) / (trials + Z_95**2)
    half = Z_95 * sqrt(successes * (trials - successes) / trials + Z_95**2 / 4) / (trials + Z_95**2)
    lower = centre - half if successes else 0.0
    return {"rate": successes / trials, "lower": lower, "upper": centre + half if successes < trials else 1.0}


def _record(rows: list[Any]) -> Record:
    attempts = sum(int(row.attempts) for row in rows)
    counts = {
        "converged": sum(int(row.attempts) for row in rows if row.outcome == "converged"),
        "reached_maximum": sum(int(row.reached_maximum) for row in rows),
        "reached_chosen": sum(int(row.reached_chosen) for row in rows),
    }
    failed = sorted(
        (row for row in rows if row.outcome != "converged"), key=lambda row: (-row.attempts, row.outcome)
    )
    return {
        "attempts": attempts,
        **counts,
        "rates": {name: wilson(count, attempts) for name, count in counts.items()},
        "failures": {row.outcome: int(row.attempts) for row in failed},
        "mean_iterations": sum(int(row.iterations) for row in rows) / attempts,
        "mean_seconds": sum(row.seconds for row in rows) / attempts,
    }


def solvers(connection: Connection, fit_id: int | None, where: Filter) -> list[Record]:
    t = tallies.c
    conditions = where.conditions(connection)
    if fit_id is not None:
        conditions.append(fits.c.id == require(connection, fits, fit_id).id)
    query = (
        select(
            t.solver,
            t.outcome,
            *(func.sum(t[name]).label(name) for name in ("attempts", "iterations", "seconds")),
            func.sum(case((t.at_maximum, t.attempts), else_=0)).label("reached_maximum"),
            func.sum(case((t.root == decisions.c.root, t.attempts), else_=0)).label("reached_chosen"),
        )
        .select_from(fits)
        .join(decisions, in_force(fits.c.id))
        .join(tallies, t.fit_id == fits.c.id)
        .where(*conditions)
        .group_by(t.solver, t.outcome)
    )
    by_solver = defaultdict(list)
    for row in connection.execute(query):
        by_solver[row.solver].append(row)
    return [{"solver": solver, **_record(rows)} for solver, rows in sorted(by_solver.items())]

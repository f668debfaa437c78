"""Queries of attempts and their traces."""

from sqlalchemy import Connection, and_, select

from tracker.errors import InputError
from tracker.store.lookup import FitRef, require, require_in_fit
from tracker.store.queries import status
from tracker.store.records.search import Attempt, Iterate
from tracker.store.schema import attempts, fits, roots, starts, traces
from tracker.store.values import finite, named


def listing(
    connection: Connection,
    fit_id: FitRef,
    solver: str | None = None,
    outcome: str | None = None,
    root: int | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[Attempt]:
    fit, a = require(connection, fits, fit_id), attempts.c
    query = (
        select(a.number, a.solver, starts.c.origin, a.start, a.outcome, a.root, a.loglik)
        .add_columns(a.iterations, a.seconds, starts.c.params)
        .join(starts, and_(starts.c.fit_id == a.fit_id, starts.c.number == a.start))
        .where(a.fit_id == fit.id)
        .order_by(a.number)
        .limit(limit or None)
        .offset(offset or None)
    )
    if solver is not None:
        query = query.where(a.solver == solver.lower())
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
        }
        for row in connection.execute(query)
    ]


def trace(connection: Connection, fit_id: FitRef, number: int) -> list[Iterate]:
    from tracker.store import traces as codec  # it needs NumPy, and other queries do not

    fit = require(connection, fits, fit_id)
    attempt = require_in_fit(connection, attempts, fit.id, number)
    stored = select(traces.c.iterates).where(traces.c.fit_id == fit.id, traces.c.attempt == attempt.number)
    content = connection.scalar(stored)
    if content is None:
        pruned = status.pruned(connection, fit.batch_id) if fit.trace_bytes else []
        why = f"were pruned at {pruned[0]['at']} by {pruned[0]['by']}" if pruned else "were not kept"
        raise InputError(
            f"The traces of fit {fit.id} {why}. `tracker attempts {fit.id}` has its starts and outcomes."
        )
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

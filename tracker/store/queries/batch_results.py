"""What every fit of a batch concluded, in a few queries however many fits there are."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection, Row, Select, and_, func, select

from tracker.roots.rules import FIRST_RULES
from tracker.store.lookup import require
from tracker.store.queries.annotations import is_retracted
from tracker.store.queries.decisions import first_choice, in_force, overridden
from tracker.store.queries.rates import successes
from tracker.store.records.batch_comparison import MaximumRecord, Tally
from tracker.store.records.fits import FitName
from tracker.store.schema import (
    OF_USE,
    batches,
    dataset_uses,
    decisions,
    edges,
    fits,
    root_params,
    roots,
    tallies,
)


@dataclass
class Result:
    """A fit as it was made. Its later decisions only set `overridden`."""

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


def _result(row: Row[Any], batch: Row[Any]) -> Result:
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
    return Result(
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
    """A row for each parameter."""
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


def of_batch(connection: Connection, batch_id: int) -> list[Result]:
    """In the order of the batch's plan."""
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

"""What every fit of a batch concluded, in a few queries however many fits there are."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection, Row, Select, and_, select

from tracker.roots.choose import FIRST_RULES
from tracker.store.lookup import require
from tracker.store.queries.annotations import is_retracted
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
    chosen: int | None = None
    edge: str | None = None
    overridden: bool = False
    maxima: dict[int, MaximumRecord] = field(default_factory=dict)
    stderr: dict[int, dict[str, float | None]] = field(default_factory=lambda: defaultdict(dict))
    tallies: dict[str, Tally] = field(default_factory=dict)


def _result(row: Any, batch: Row[Any]) -> Result:
    used = row.software or {"versions": batch.versions, "search_version": batch.search_version}
    rules = row.rules_version or FIRST_RULES
    name: FitName = {
        "fit": row.id,
        "batch": batch.id,
        "dataset": row.dataset_id,
        "name": row.name,
        "model": row.model,
        "components": row.components,
        "regress": row.options.get("regress", {}),
    }
    software = {**used["versions"], "search": used["search_version"]}
    options = {**row.options, "seed": batch.seed}
    return Result(name, row.state, row.retracted, row.verdict, row.concerns, options, software, rules)


def of_batch(connection: Connection, batch_id: int) -> list[Result]:
    """In the order of the batch's plan."""
    batch, f = require(connection, batches, batch_id), fits.c
    withdrawn = is_retracted(f.id)
    own = (
        f.id,
        f.model,
        f.components,
        f.options,
        f.state,
        f.verdict,
        f.concerns,
        f.software,
        f.rules_version,
    )
    listed = select(*own, dataset_uses.c.dataset_id, dataset_uses.c.name, withdrawn.label("retracted"))
    listed = listed.select_from(fits.join(dataset_uses, OF_USE)).where(f.batch_id == batch.id)
    found = {row.id: _result(row, batch) for row in connection.execute(listed.order_by(f.position))}
    done = {number: each for number, each in found.items() if each.state == "done"}

    def by_fit(query: Select[Any]) -> Iterator[tuple[Result, Any]]:
        """The first column is the fit's id. One that has finished since the list was read is passed over."""
        of_these = query.selected_columns[0].in_(select(f.id).where(f.batch_id == batch.id))
        return ((done[row[0]], row) for row in connection.execute(query.where(of_these)) if row[0] in done)

    d, decided = decisions.c, set()
    for result, row in by_fit(select(d.fit_id, d.root, d.rule).order_by(d.decided_at, d.uuid)):
        if row.fit_id not in decided:
            decided.add(row.fit_id)
            result.chosen = row.root
        result.overridden = row.rule is None or row.root != result.chosen
    for result, row in by_fit(select(edges.c.fit_id, edges.c.kind).where(edges.c.favoured)):
        result.edge = None if result.chosen else row.kind

    r, p = roots.c, root_params.c
    points = select(r.fit_id, r.number, r.loglik, r.spurious, r.b10, p.name, p.value, p.stderr)
    points = points.join(root_params, and_(p.fit_id == r.fit_id, p.root == r.number)).where(
        r.kind == "maximum"
    )
    for result, (_, root, loglik, spurious, b10, name, value, stderr) in by_fit(
        points.order_by(r.fit_id, r.number, p.position)
    ):
        if root not in result.maxima:
            result.maxima[root] = {
                "root": root,
                "loglik": loglik,
                "spurious": spurious,
                "b10": b10,
                "params": {},
            }
        result.maxima[root]["params"][name], result.stderr[root][name] = value, stderr

    t = tallies.c
    for result, row in by_fit(select(t.fit_id, t.solver, t.outcome, t.root, t.at_maximum, t.attempts)):
        counts = (True, row.outcome == "converged", row.at_maximum, row.root == result.chosen)
        so_far = result.tallies.get(row.solver, Tally(0, 0, 0, 0))
        result.tallies[row.solver] = Tally(
            *(n + row.attempts * holds for n, holds in zip(so_far, counts, strict=True))
        )
    return list(found.values())

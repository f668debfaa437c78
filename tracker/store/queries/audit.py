"""The audit trail of a fit: who launched it, what was decided, and why each root was or was not chosen."""

from collections.abc import Sequence

from sqlalchemy import Connection

from tracker.roots.rules import RULES, choose
from tracker.store import schema
from tracker.store.lookup import FitRef, require
from tracker.store.queries import annotations, edges, fits, status
from tracker.store.queries.decisions import history
from tracker.store.records.fits import Audit, Decision, Software
from tracker.store.records.roots import LIVES, EdgeRecord, Life, RootRecord

_NOT_A_MAXIMUM = {
    "saddle": "a saddle: the likelihood rises from it in some direction",
    "minimum": "a minimum: the likelihood rises from it in every direction",
    "degenerate": "degenerate: a ridge, along which the data do not fix the parameters",
}


def _why(root: RootRecord, best: RootRecord | None, top: EdgeRecord | None, decision: Decision) -> str:
    remark = f" ({'spurious: ' * root['spurious']}{root['note']})" if root["note"] else ""
    if root["chosen"]:
        how = "" if decision["rule"] else f" by {decision['by']}"
        return f"chosen{how}: {decision['reason']}{remark}"
    if root["kind"] != "maximum":
        return _NOT_A_MAXIMUM[root["kind"]]
    if root["spurious"] or best is None:
        return f"spurious: {root['note']}"
    gap = (top or best)["loglik"] - root["loglik"]
    if root is best:
        fate = f"but {gap:.2f} below edge {top['edge']}" if top else "passed over"
        return f"the highest regular maximum, {fate}{remark}"
    if root["rival"]:
        return f"a rival: {gap:.2f} lower, inside the 95% likelihood-ratio region{remark}"
    return f"regular, but {gap:.2f} lower{remark}"


def _range(points: Sequence[RootRecord | EdgeRecord], life: Life) -> list[float] | None:
    values = [value for point in points if (value := point[life]) is not None]
    return [min(values), max(values)] if len(values) > 1 else None


def audit(connection: Connection, fit_id: FitRef) -> Audit:
    fit = fits.show(connection, fit_id)
    batch = require(connection, schema.batches, fit["batch"])
    launched_with: Software = {"versions": batch.versions, "search_version": batch.search_version}
    software: Software = require(connection, schema.fits, fit["fit"]).software or launched_with
    made = history(connection, fit["fit"])
    best = next((root for root in fit["roots"] if root["kind"] == "maximum" and not root["spurious"]), None)
    contending: list[RootRecord | EdgeRecord] = [
        *fits.contenders(fit),
        *(e for e in fit["edges"] if e["role"]),
    ]
    top = next((edge for edge in fit["edges"] if edge["role"] == "top"), None)
    return {
        **fit,
        "roots": [{**root, "why": _why(root, best, top, made[-1])} for root in fit["roots"]],
        "by": batch.launched_by,
        **software,
        "pruned": status.pruned(connection, batch.id),
        "rules": {
            rule: choose(fits.maxima(fit["roots"]), edges.levels(fit["edges"]), rule)[0] for rule in RULES
        },
        "rival_range": {life: _range(contending, life) for life in LIVES},
        "decisions": made,
        **annotations.trail(connection, fit["fit"]),
    }

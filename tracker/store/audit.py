"""The story of a fit: who launched it, what was decided, and why each root was or was not chosen."""

from sqlalchemy import Connection, select

from tracker.roots.choose import RULES, Maximum, choose
from tracker.store import fits, schema, status
from tracker.store.lookup import require
from tracker.store.schema import batches, decisions
from tracker.store.values import Record, stamp

_NOT_A_MAXIMUM = {
    "saddle": "a saddle: the likelihood rises from it in some direction",
    "minimum": "a minimum: the likelihood rises from it in every direction",
    "degenerate": "degenerate: a ridge, along which the data do not fix the parameters",
}


def _why(root: Record, fit: Record, decision: Record) -> str:
    remark = f" ({root['note']})" if root["note"] else ""
    if root["chosen"]:
        return f"chosen: {decision['reason']}{remark}"
    if root["kind"] != "maximum":
        return _NOT_A_MAXIMUM[root["kind"]]
    if root["spurious"]:
        return f"spurious: {root['note']}"
    gap = fit["loglik"] - root["loglik"]
    if root["rival"]:
        return f"a rival: {gap:.2f} lower, inside the 95% likelihood-ratio region{remark}"
    return f"regular, but {gap:.2f} lower{remark}"


def audit(connection: Connection, fit_id: int) -> Record:
    fit = fits.show(connection, fit_id)
    batch = require(connection, batches, fit["batch"])
    software = require(connection, schema.fits, fit["fit"]).software
    made = select(decisions).where(decisions.c.fit_id == fit["fit"]).order_by(decisions.c.number)
    history = [
        {
            **{key: getattr(row, key) for key in ("root", "rule", "thresholds", "reason")},
            "by": row.decided_by,
            "at": stamp(row.decided_at),
        }
        for row in connection.execute(made)
    ]
    maxima = [Maximum(r["root"], r["loglik"], r["spurious"]) for r in fit["roots"] if r["kind"] == "maximum"]
    return {
        **fit,
        "roots": [{**root, "why": _why(root, fit, history[-1])} for root in fit["roots"]],
        "by": batch.launched_by,
        **(software or {"versions": batch.versions, "search_version": batch.search_version}),
        "pruned": status.pruned(connection, batch.id),
        "rules": {rule: choose(maxima, rule)[0] for rule in RULES},
        "decisions": history,
    }

"""Queries of the fits that repeat one another on newer data."""

from collections import Counter
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, and_, select

from tracker.roots.rules import FOLLOWED
from tracker.store.lookup import FitRef, require
from tracker.store.records.fits import Fit
from tracker.store.records.lineage import Continuation, ParentRoot
from tracker.store.schema import attempts, batches, fits, starts


class Member(NamedTuple):
    fit: int
    uuid: str
    parent: str | None  # its UUID
    generation: int


def family(connection: Connection, fit: FitRef) -> list[Member]:
    """The fit's oldest ancestor here and all that descend from it, oldest first.

    Where that one's own parent is absent, the other fits that repeat it belong too.
    """
    f = fits.c
    rows = select(f.id, f.uuid, f.parent, batches.c.created_at).join(batches).order_by(f.uuid)
    oldest = connection.execute(rows.where(f.id == require(connection, fits, fit).id)).one()
    seen = {oldest.uuid}  # an archive could make a ring of them
    while oldest.parent and oldest.parent not in seen:
        if (parent := connection.execute(rows.where(f.uuid == oldest.parent)).first()) is None:
            break
        seen.add(parent.uuid)
        oldest = parent
    found: dict[str, Member] = {}
    made: dict[str, datetime] = {}  # never before its parent, whatever the clocks said
    wanted, generation = f.parent == oldest.parent if oldest.parent else f.id == oldest.id, 1
    while new := [row for row in connection.execute(rows.where(wanted)) if row.uuid not in found]:
        found |= {row.uuid: Member(row.id, row.uuid, row.parent, generation) for row in new}
        made |= {row.uuid: max(row.created_at, made.get(row.parent, row.created_at)) for row in new}
        wanted, generation = f.parent.in_([row.uuid for row in new]), generation + 1
    return sorted(found.values(), key=lambda member: made[member.uuid])


def continuations(connection: Connection, fit: Fit) -> list[Continuation]:
    """What became of the parent's maxima. One that arrived is the root which the attempt from there reached."""
    planned: list[ParentRoot] = require(connection, fits, fit["fit"]).options.get("parent_roots", [])
    of_start = and_(attempts.c.fit_id == starts.c.fit_id, attempts.c.start == starts.c.number)
    followed = select(attempts.c.root).select_from(starts.join(attempts, of_start)).order_by(starts.c.number)
    reached = connection.scalars(followed.where(starts.c.fit_id == fit["fit"], starts.c.origin == FOLLOWED))
    ends = dict(zip((root["root"] for root in planned if root["arrived"]), reached, strict=False))
    # Two paths cannot meet at a maximum. If they seem to, one has strayed, and neither is believed.
    maxima, arrivals = {r["root"] for r in fit["roots"] if r["kind"] == "maximum"}, Counter(ends.values())
    sure = {old: new for old, new in ends.items() if new in maxima and arrivals[new] == 1}
    return [
        {
            "parent_root": root["root"],
            "fate": "lost" if root["arrived"] and root["root"] not in sure else root["fate"],
            "way": root["way"] or 0.0,
            "root": sure.get(root["root"]),
        }
        for root in sorted(planned, key=lambda root: root["root"])
        if root["fate"] is not None
    ]


def signs_of_other_data(connection: Connection, fit: Fit) -> list[str]:
    """What `growth.signs` found when the refit was launched."""
    return list(require(connection, batches, fit["batch"]).spec.get("no_later_state", []))

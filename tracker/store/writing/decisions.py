"""Writing decisions. They are only ever added."""

from uuid import uuid4

from sqlalchemy import Connection, func, insert, select

from tracker.store.schema import decisions
from tracker.store.values import now_after, storable, user
from tracker.store.writing import seals, standings


def add(
    connection: Connection,
    fit_id: int,
    root: int | None,
    rule: str | None,
    thresholds: dict[str, float] | None,
    reason: str,
) -> None:
    seals.hold(connection, fit_id)
    last = connection.execute(
        select(func.max(decisions.c.decided_at)).where(decisions.c.fit_id == fit_id)
    ).scalar_one()
    moment = now_after(last)
    choice = {"root": root, "rule": rule, "thresholds": thresholds, "reason": storable(reason)}
    uuid = str(uuid4())
    connection.execute(
        insert(decisions).values(uuid=uuid, fit_id=fit_id, decided_by=user(), decided_at=moment, **choice)
    )
    seals.added(connection, [fit_id], [uuid])
    standings.refresh(connection, [fit_id])

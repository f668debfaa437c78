"""Decisions. They are only ever added, and the latest is in force."""

from collections.abc import Sequence
from datetime import timedelta
from functools import cache
from uuid import uuid4

from sqlalchemy import ColumnElement, Connection, func, insert, select

from tracker.store.schema import decisions, fits
from tracker.store.values import Record, now, stamp, storable, user


def _one(fit_id: ColumnElement[int], latest: bool) -> ColumnElement[int]:
    # By time and not by id, so that two databases that have exchanged decisions agree on which is in force.
    each = decisions.alias()
    order = [column.desc() if latest else column for column in (each.c.decided_at, each.c.uuid)]
    return (
        select(each.c.id)
        .where(each.c.fit_id == fit_id)
        .order_by(*order)
        .limit(1)
        .correlate_except(each)
        .scalar_subquery()
    )


@cache
def in_force(fit_id: ColumnElement[int]) -> ColumnElement[bool]:
    """The condition that joins a fit to its latest decision."""
    return decisions.c.id == _one(fit_id, latest=True)


@cache
def overridden(fit_id: ColumnElement[int]) -> ColumnElement[bool]:
    """Of a fit joined to its latest decision: a person made that, or it moved from the fit's first choice."""
    first = decisions.alias()
    root = (
        select(first.c.root)
        .where(first.c.id == _one(fit_id, latest=False))
        .correlate_except(first)
        .scalar_subquery()
    )
    return decisions.c.id.is_not(None) & (
        decisions.c.rule.is_(None) | decisions.c.root.is_distinct_from(root)
    )


def history(connection: Connection, fit_id: int) -> list[Record]:
    """Oldest first."""
    made = (
        select(decisions)
        .where(decisions.c.fit_id == fit_id)
        .order_by(decisions.c.decided_at, decisions.c.uuid)
    )
    return [
        {
            **{key: getattr(row, key) for key in ("root", "rule", "thresholds", "reason")},
            "by": row.decided_by,
            "at": stamp(row.decided_at),
        }
        for row in connection.execute(made)
    ]


def last_ruled(made: Sequence[Record]) -> Record:
    """The latest decision that a rule made. Its thresholds say what is spurious."""
    return next(decision for decision in reversed(made) if decision["rule"])


def add(
    connection: Connection,
    fit_id: int,
    root: int | None,
    rule: str | None,
    thresholds: Record | None,
    reason: str,
) -> None:
    connection.execute(select(fits.c.id).where(fits.c.id == fit_id).with_for_update(key_share=True))
    last = connection.execute(
        select(func.max(decisions.c.decided_at)).where(decisions.c.fit_id == fit_id)
    ).scalar_one()
    moment = max(now(), last + timedelta(microseconds=1))  # even if this machine's clock is behind
    choice = {"root": root, "rule": rule, "thresholds": thresholds, "reason": storable(reason)}
    connection.execute(
        insert(decisions).values(
            uuid=str(uuid4()), fit_id=fit_id, decided_by=user(), decided_at=moment, **choice
        )
    )

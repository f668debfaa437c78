"""Queries of decisions. A fit's latest is in force."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, select

from tracker.store.lookup import rows_of_fit
from tracker.store.records.fits import Decision
from tracker.store.schema import decisions
from tracker.store.values import stamp


def _decision_id(fit_id: ColumnElement[int], latest: bool) -> ColumnElement[int]:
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
    return decisions.c.id == _decision_id(fit_id, latest=True)


@cache
def first_choice(fit_id: ColumnElement[int]) -> ColumnElement[int]:
    """The root that a fit's rule chose when the fit was made."""
    first = decisions.alias()
    made = select(first.c.root).where(first.c.id == _decision_id(fit_id, latest=False))
    return made.correlate_except(first).scalar_subquery()


@cache
def overridden(fit_id: ColumnElement[int]) -> ColumnElement[bool]:
    """The condition that a person made the joined decision, or that it moved from the fit's first choice."""
    d = decisions.c
    return d.id.is_not(None) & (d.rule.is_(None) | d.root.is_distinct_from(first_choice(fit_id)))


def history(connection: Connection, fit_id: int) -> list[Decision]:
    """A fit's decisions, oldest first."""
    return [
        {
            "root": row.root,
            "rule": row.rule,
            "thresholds": row.thresholds,
            "reason": row.reason,
            "by": row.decided_by,
            "at": stamp(row.decided_at),
        }
        for row in rows_of_fit(connection, decisions, fit_id, "decided_at", "uuid")
    ]


class Ruling(NamedTuple):
    rule: str
    thresholds: dict[str, float]


def last_ruling(made: Sequence[Decision]) -> Ruling:
    """The rule and thresholds of the latest decision that a rule made. They say what is spurious."""
    return next(Ruling(each["rule"], each["thresholds"] or {}) for each in reversed(made) if each["rule"])

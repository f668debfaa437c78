"""Changing a database as its owner can, past foreign keys and triggers."""

import json
from contextlib import ExitStack, contextmanager
from datetime import timedelta

from sqlalchemy import JSON, Boolean, Double, Integer, LargeBinary, text

from tracker.store.database import Database
from tracker.store.schema import Moment
from tracker.store.values import now


@contextmanager
def as_owner(db):
    """A transaction after which the guards are back, so that only the change itself can be found."""
    with Database(db) as database, ExitStack() as stack:
        if database.is_sqlite:
            database.outside_transaction("PRAGMA foreign_keys = OFF")
        connection = stack.enter_context(database.writing())
        if not database.is_sqlite:
            connection.execute(text("SET LOCAL session_replication_role = replica"))
            yield connection
            return
        triggers = connection.execute(
            text("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'")
        ).all()
        for name, _ in triggers:
            connection.exec_driver_sql(f"DROP TRIGGER {name}")
        yield connection
        for _, definition in triggers:
            connection.exec_driver_sql(definition)


def tamper(db, *statements):
    with as_owner(db) as connection:
        for statement in statements:
            assert connection.exec_driver_sql(statement).rowcount


def _other_json(value, random):
    if isinstance(value, dict | list) and value and random.random() < 0.8:
        changed = json.loads(json.dumps(value))
        place = random.choice(list(changed) if isinstance(changed, dict) else range(len(changed)))
        changed[place] = _other_json(changed[place], random)
        return changed
    return value + 1 if isinstance(value, float) else {"other": 1}


def another(column, value, random):
    """A different value that the column can hold, and often a very near one."""
    kind = column.type
    if value is not None and column.nullable and random.random() < 0.25:
        return None
    if isinstance(kind, JSON):
        return _other_json(value, random)
    if isinstance(kind, Boolean):
        return random.random() < 0.5 if value is None else not value
    if isinstance(kind, Double):
        return random.choice([1.5, value * (1 + 2**-51)] if value and value != 1.5 else [2.5])
    if isinstance(kind, Integer):
        return (value or 0) + random.choice([1, 1, -1, 1000])
    if isinstance(kind, LargeBinary):
        place = random.randrange(len(value))
        return value[:place] + bytes([value[place] ^ 1]) + value[place + 1 :]
    if isinstance(kind, Moment):
        return (value or now()) + timedelta(microseconds=1)
    if column.name == "state":
        return random.choice([state for state in ("pending", "done", "failed") if state != value])
    return random.choice([f"{value or ''} ", "1" + (value or "")])

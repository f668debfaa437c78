"""An expression as a condition on `fits`. Its values are bound, so no text of the user's becomes SQL."""

import json
import operator
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Double, Grouping, and_, false, func, literal, or_, select, true

from tracker.errors import InputError, pick
from tracker.models.catalog import is_own
from tracker.models.formula import parse, spellings
from tracker.roots.rules import CONCERNS, VERDICTS
from tracker.store.queries.annotations import has_tag
from tracker.store.schema import fits
from tracker.store.search.expressions import Comparison, Expression, Junction, Mistake, Negation, Value, Word
from tracker.store.search.keys import Key, Source
from tracker.store.values import storable

STATES = ("pending", "done", "failed", "removed")
_WORDS = {"verdict": ("verdict", VERDICTS), "state": ("state", STATES), "concerns": ("concern", CONCERNS)}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_EQUALITIES = ("=", "!=", "in", "not in")
# For each kind of key: the type of its values, those in words, and its operators.
_TAKES: dict[str, tuple[type, str, tuple[str, ...]]] = {
    "number": (float, "a number, without quotes", (*_EQUALITIES, *_ORDERS, "is null")),
    "text": (str, "text in quotes", (*_EQUALITIES, *_ORDERS, "like", "not like", "is null")),
    "time": (str, "a date in quotes", (*_EQUALITIES, *_ORDERS)),
    "truth": (bool, "true or false", _EQUALITIES),
    "list": (str, "text in quotes", _EQUALITIES),
}

Condition = ColumnElement[bool]


def _span(text: str) -> tuple[datetime, timedelta]:
    if len(text) <= len("2026-01-31"):
        return datetime.combine(date.fromisoformat(text), time()), timedelta(days=1)
    # Python takes any character for the T, and so would read a date's zone as a time of day.
    if not (clock := re.fullmatch(r"[\dW-]+[Tt ]([\d:]+).*", text)):
        raise ValueError
    digits = len(clock[1].replace(":", ""))
    return datetime.fromisoformat(text), timedelta(seconds={2: 3600, 4: 60}.get(digits, 1))


def moment(when: str | date, end: bool = False) -> datetime:
    """The moment that a date names, local unless it has a zone. With `end`, just after that day, minute or second."""
    text = str(when).strip()
    try:
        start, length = _span(text)
        return (start + length * end).astimezone().astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a date. Write it as 2026-01-31 or 2026-01-31T14:30.") from None


def is_model(text: str) -> Condition:
    def spelled(name: str, components: int | None) -> Condition:
        named = func.lower(fits.c.model) == name.lower()
        return named if components is None else named & (fits.c.components == components)

    return or_(*(spelled(*each) for each in spellings(storable(text))))


@contextmanager
def _at(word: Word) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Mistake(word.place, str(error)) from None


def _holds(source: Source, key: Key, member: str) -> Condition:
    """For a list that is stored as JSON. There are few distinct ones, and they are looked into here."""
    texts = source.connection.scalars(select(key.column).select_from(source.joined).distinct())
    having = [text for text in texts if text and member in json.loads(text)]
    return key.column.in_(having) if having else false()


def _equal(source: Source, name: str, key: Key, value: Value) -> Condition:
    if name in _WORDS:
        value = pick(_WORDS[name][0], str(value), _WORDS[name][1])
    if name == "model":
        return is_model(str(value if is_own(str(value)) else parse(str(value))))  # a slip is no empty list
    if key.kind == "list":
        return has_tag(str(value)) if name == "tags" else _holds(source, key, str(value))
    if key.kind == "time":
        return (key.column >= moment(str(value))) & (key.column < moment(str(value), end=True))
    return key.column == _bound(value)


def _bound(value: Value) -> Any:
    return literal(value, Double) if isinstance(value, float) else value


def _ordered(key: Key, sign: str, value: Value) -> Condition:
    if key.kind == "time":  # a day, or a minute, is the whole of it
        limit = moment(str(value), end=sign in ("<=", ">"))
        return key.column < limit if "<" in sign else key.column >= limit
    found: Condition = _ORDERS[sign](key.column, _bound(value))
    return found


def _like(source: Source, key: Key, pattern: str) -> Condition:
    """The case of A to Z is passed over, as SQLite does. No character escapes another."""
    if source.connection.dialect.name == "sqlite":
        return key.column.like(pattern)
    return key.column.ilike(pattern.replace("\\", "\\\\"))


def _opposite(condition: Condition) -> Condition:
    """SQL's NOT would drop a fit that lacks the value from both sides."""
    return Grouping(condition).is_not(true())


def _comparison(source: Source, asked: Comparison) -> Condition:
    with _at(asked.key):
        name = source.name(str(asked.key.value))
        key = source.key(name)
    (kind, wanted, operators), sign = _TAKES[key.kind], str(asked.operator.value)
    if sign not in operators:
        raise Mistake(asked.operator.place, f"{asked.key.value} takes only {', '.join(operators)}.")
    if sign == "is null":
        return key.column.is_(None)
    parts = []
    for word in asked.values:
        if type(word.value) is not kind:
            raise Mistake(word.place, f"{asked.key.value} is compared with {wanted}.")
        with _at(word):
            if sign in _ORDERS:
                parts.append(_ordered(key, sign, word.value))
            elif sign in _EQUALITIES:
                parts.append(_equal(source, name, key, word.value))
            else:
                parts.append(_like(source, key, str(word.value)))
    if sign not in ("!=", "not in", "not like"):
        return or_(*parts)
    return _opposite(or_(*parts)) if key.kind == "list" else ~or_(*parts)


def condition(source: Source, expression: Expression) -> Condition:
    if isinstance(expression, Negation):
        return _opposite(condition(source, expression.part))
    if isinstance(expression, Junction):
        join = and_ if expression.word == "and" else or_
        return join(*(condition(source, part) for part in expression.parts))
    return _comparison(source, expression)

"""The syntax of a filter, such as `verdict = 'clear' and b10 > 100`: from its text to a tree.

Nothing here knows what the keys mean. `search` turns the tree into SQL.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple

from tracker.errors import InputError
from tracker.store.values import storable

CHARACTERS = 4_000
COMPARISONS = 200  # each value after `in` is one
DEPTH = 10  # of parentheses and `not`. SQLite's own parser has a small stack

_GRAMMAR = r"""
?either: both (_OR both)*
?both: term (_AND term)*
?term: NOT term | group | comparison | membership | pattern | absence | flag
!group: "(" either ")"
comparison: KEY SIGN _value
membership: KEY [NOT] IN "(" _value ("," _value)* ")"
pattern: KEY [NOT] LIKE TEXT
absence: KEY IS [NOT] _NULL
flag: KEY
_value: NUMBER | TEXT | TRUTH

_OR.2: /or\b/i
_AND.2: /and\b/i
NOT.2: /not\b/i
IN.2: /in\b/i
IS.2: /is\b/i
LIKE.2: /like\b/i
_NULL.2: /null\b/i
TRUTH.2: /(true|false)\b/i
SIGN: /<=|>=|!=|<>|==|=|<|>/
NUMBER: /[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?(?![\w.]|-[0-9])/i
TEXT: /'([^']|'')*'|"([^"]|"")*"/
KEY: /[^\W\d]\w*(\.(`([^`]|``)+`|[\w.]+(\[[^\]]*\])?))?/
%ignore /\s+/
"""
# What may come next, by one of the parser's names for it. The first that fits is said.
_WANTED = {
    "KEY": "a key, such as p_value",
    "NUMBER": "a number, or text in quotes",
    "TEXT": "text in quotes",
    "SIGN": "a comparison: =, !=, <, <=, >, >=, in, like or is null",
    "_NULL": "null",
    "IN": "in or like",
    "LPAR": "a list in parentheses",
    "COMMA": "a comma or `)`",
    "RPAR": "`and`, `or` or `)`",
    "_AND": "`and`, `or` or the end",
}
_SIGNS = {"==": "=", "<>": "!="}

Value = float | str | bool


class Word(NamedTuple):
    """A key, an operator or a value, with its place in the filter's text."""

    value: Value
    place: int  # in the text, from 0


@dataclass(frozen=True)
class Predicate:
    """One test of one key, such as `b10 > 100` or `model in ('weibull', 'gamma')`."""

    key: Word
    operator: Word  # a sign, in, not in, like, not like, or is null
    values: Sequence[Word]


@dataclass(frozen=True)
class Negation:
    """The opposite of an expression."""

    part: "Expression"


@dataclass(frozen=True)
class Junction:
    """Several expressions joined by `and`, or by `or`."""

    word: Literal["and", "or"]
    parts: Sequence["Expression"]


Expression = Predicate | Negation | Junction


class FilterMistake(Exception):
    """A problem at one place in a filter's text."""

    def __init__(self, place: int, problem: str) -> None:
        self.place, self.problem = place, problem

    def within(self, text: str) -> InputError:
        """The error for the user, with an excerpt of the text and a pointer to the place."""
        first = max(0, self.place - 36)
        excerpt = "".join(each if each.isprintable() else " " for each in text[first : first + 72])
        pointer = " " * (self.place - first) + "^"
        return InputError(
            f"The filter, at character {self.place + 1}: {self.problem}\n  {excerpt}\n  {pointer}"
        )


@cache
def _parser() -> Any:
    from lark import Lark  # it is slow to import, and only a filter needs it

    return Lark(_GRAMMAR, start="either", parser="lalr", lexer="basic")


def _word(token: Any) -> Word:
    value: Value = _SIGNS.get(token, token.lower())
    if token.type == "KEY":
        value = str(token)
    elif token.type == "TEXT":
        value = storable(token[1:-1].replace(2 * token[0], token[0]))
    elif token.type == "TRUTH":
        value = token.lower() == "true"
    elif token.type == "NUMBER" and not math.isfinite(value := float(token)):
        raise FilterMistake(token.start_pos, "this number is too large.")
    return Word(value, token.start_pos)


def _expression(node: Any, depth: int) -> Expression:
    first, *rest = node.children
    if node.data in ("either", "both"):
        parts = [_expression(child, depth) for child in node.children]
        return Junction("or" if node.data == "either" else "and", parts)
    if node.data in ("term", "group"):
        if depth == DEPTH:
            raise FilterMistake(first.start_pos, f"parentheses and `not` may nest {DEPTH} deep.")
        inner = _expression(rest[0], depth + 1)
        return Negation(inner) if node.data == "term" else inner
    key, here = _word(first), first.start_pos
    if node.data == "flag":
        return Predicate(key, Word("=", here), [Word(True, here)])
    if node.data == "comparison":
        return Predicate(key, _word(rest[0]), [_word(rest[1])])
    if node.data == "absence":
        absent = Predicate(key, Word("is null", rest[0].start_pos), [])
        return Negation(absent) if rest[1] else absent
    negated, operator, *values = rest
    sign = f"not {operator.lower()}" if negated else operator.lower()
    return Predicate(key, Word(sign, operator.start_pos), list(map(_word, values)))


def predicates(expression: Expression) -> list[Predicate]:
    """All the predicates in an expression, from left to right."""
    if isinstance(expression, Predicate):
        return [expression]
    parts = [expression.part] if isinstance(expression, Negation) else expression.parts
    return [each for part in parts for each in predicates(part)]


def _unexpected(text: str, error: Any) -> FilterMistake:
    """The parser's error in the user's terms."""
    token = getattr(error, "token", None)
    if token is None:
        letter = text[error.pos_in_stream]
        hints = {"&": " Write `and`.", "|": " Write `or`.", "!": " Write `not`."}
        hints |= dict.fromkeys("0123456789", " A date, like any text, goes in quotes.")
        problem = f"{letter!r} cannot be read here.{hints.get(letter, '')}"
        return FilterMistake(
            error.pos_in_stream, "this quote is never closed." if letter in "'\"" else problem
        )
    wanted = next((words for name, words in _WANTED.items() if name in error.accepts), "the end")
    if token.type == "$END":
        return FilterMistake(len(text.rstrip()), f"it ends too soon. Expected {wanted}.")
    hint = " To find a missing value, write KEY is null." if token.type == "_NULL" else ""
    return FilterMistake(token.start_pos, f"expected {wanted}, but found `{token[:40]}`.{hint}")


@lru_cache(8)  # a table asks again, for the keys that it is to show
def parse(text: str) -> Expression:
    """The tree of a filter. A text that is ungrammatical, too long or too deeply nested raises FilterMistake."""
    from lark import UnexpectedInput

    if len(text) > CHARACTERS:
        raise FilterMistake(CHARACTERS, f"a filter may have {CHARACTERS:,} characters.")
    try:
        expression = _expression(_parser().parse(text), 0)
    except UnexpectedInput as error:
        raise _unexpected(text, error) from None
    counted = [word for each in predicates(expression) for word in each.values or [each.key]]
    if len(counted) > COMPARISONS:
        raise FilterMistake(counted[COMPARISONS].place, f"a filter may make {COMPARISONS} comparisons.")
    return expression

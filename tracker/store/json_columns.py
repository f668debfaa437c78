r"""The type of our JSON columns, from which SQL takes a member alike on both databases.

To take any member, Postgres first decodes every string of the document. It then fails on \u0000, on half of a
surrogate pair, and on a letter that its encoding lacks, although it stores all of those. So on Postgres each \u is
hidden while the member is taken.
"""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import JSON, ColumnElement, Integer, Text, cast, func
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

_ESCAPE = "\\u"
_HIDDEN = (
    "\\/\x7f"  # valid wherever \u is, and never stored, since our JSON has the character DEL as an escape
)


class _ByDatabase(FunctionElement[str]):
    """The first of two expressions on SQLite, and the second on Postgres."""

    type = Text()
    inherit_cache = True


@compiles(_ByDatabase)
def _compiled(element: _ByDatabase, compiler: SQLCompiler, **options: Any) -> str:
    on_sqlite, on_postgres = element.clauses
    return compiler.process(on_postgres if compiler.dialect.name == "postgresql" else on_sqlite, **options)


@dataclass(frozen=True)
class Member:
    """What `column[key]` gives: the value under one key of a JSON object, or NULL if there is none."""

    column: ColumnElement[Any]
    key: str

    def as_string(self) -> ColumnElement[str]:
        """A list, an object or a number as its JSON text, or a string of ASCII without its quotes."""
        hidden = cast(func.replace(cast(self.column, Text), _ESCAPE, _HIDDEN), JSON)
        return _ByDatabase(
            cast(func.json_extract(self.column, f'$."{self.key}"'), Text),
            func.replace(hidden[self.key].as_string(), _HIDDEN, _ESCAPE),
        )

    def as_integer(self) -> ColumnElement[int]:
        """The value as a whole number."""
        return cast(self.as_string(), Integer)


class JsonColumn(JSON):
    """JSON whose members are taken as `Member` says."""

    class Comparator(JSON.Comparator[Any]):
        def __getitem__(self, key: Any) -> Any:
            return Member(self.expr, key)

    comparator_factory = Comparator

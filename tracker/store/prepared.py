"""Statements that every fit runs. Each is built and compiled once, and then goes straight to the driver.

SQLAlchemy takes many times as long to build and run a small statement as SQLite does to answer it.
Nothing is kept on the server, so PgBouncer is no obstacle.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import cache, lru_cache
from typing import Any, ParamSpec

from sqlalchemy import (
    BindParameter,
    Connection,
    Dialect,
    Row,
    SelectBase,
    UpdateBase,
    bindparam,
    result_tuple,
)
from sqlalchemy.sql.compiler import SQLCompiler

P = ParamSpec("P")
Statement = SelectBase | UpdateBase
Values = Mapping[str, object]

IDS: BindParameter[Any] = bindparam("ids", expanding=True)


class _Compiled:
    """A statement in one dialect, with the conversions that its types ask for."""

    def __init__(self, statement: Statement, dialect: Dialect, keys: Sequence[str]) -> None:
        compiled = statement.compile(dialect=dialect, column_keys=list(keys))
        assert isinstance(compiled, SQLCompiler)
        self._compiled, self._dialect, self._columns = compiled, dialect, statement.exported_columns
        binds = {name: bind for bind, name in compiled.bind_names.items()}
        assert binds.keys() >= set(keys), "each value has a place in the statement"
        self._constants = {name: bind.effective_value for name, bind in binds.items() if not bind.required}
        self._lists = [name for name, bind in binds.items() if bind.expanding]
        self._writers = [
            (name, write)
            for name, bind in binds.items()
            if not bind.expanding and (write := bind.type.dialect_impl(dialect).bind_processor(dialect))
        ]
        self._blank: dict[str, Any] = dict.fromkeys(binds)
        self._form = lru_cache(16)(self._expanded)
        self._readers: list[tuple[int, Callable[[Any], Any]]] | None = None
        self._row = result_tuple([str(key) for key in self._columns.keys()])  # noqa: SIM118

    def _expanded(self, *lengths: int) -> tuple[str, Sequence[str] | None, Mapping[str, Sequence[str]]]:
        """For lists of these lengths: the text, the order of its parameters, and their names in each list."""
        lists = {name: [None] * length for name, length in zip(self._lists, lengths, strict=True)}
        state = self._compiled.construct_expanded_state(self._blank | lists)
        return state.statement, state.positiontup, state.parameter_expansion

    def call(self, values: Values) -> tuple[str, Any]:
        """The text and the parameters that the driver takes."""
        given: dict[str, Any] = {**self._constants, **values}
        for name, write in self._writers:
            given[name] = write(given[name])
        text, order, places = self._form(*(len(given[name]) for name in self._lists))
        for name in self._lists:
            given.update(zip(places[name], given.pop(name), strict=True))
        return text, given if order is None else [given[name] for name in order]

    def rows(self, cursor: Any) -> list[Row[Any]]:
        if self._readers is None:
            described = enumerate(zip(self._columns, cursor.description, strict=True))
            self._readers = [
                (place, read)
                for place, (column, (_, code, *_)) in described
                if (read := column.type.dialect_impl(self._dialect).result_processor(self._dialect, code))
            ]
        found = []
        for row in map(list, cursor.fetchall()):
            for place, reader in self._readers:
                row[place] = reader(row[place])
            found.append(self._row(row))
        return found


def _execute(connection: Connection, cursor: Any, text: str, parameters: Any) -> None:
    """As SQLAlchemy does, let a listener run it. The web view's stops a request that was given up."""
    if not any(
        listener(cursor, text, parameters, None) for listener in connection.dialect.dispatch.do_execute
    ):
        cursor.execute(text, parameters)


class Prepared:
    """Values go to its `bindparam`s by name. Those of an INSERT or an UPDATE may also name the columns to set."""

    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self._forms: dict[tuple[str, ...], _Compiled] = {}

    def _compiled(self, connection: Connection, values: Values) -> _Compiled:
        key = (connection.dialect.name, *values)
        if key not in self._forms:
            self._forms[key] = _Compiled(self._statement, connection.dialect, list(values))
        return self._forms[key]

    def rows(self, connection: Connection, /, **values: object) -> list[Row[Any]]:
        compiled = self._compiled(connection, values)
        with closing(connection.connection.cursor()) as cursor:
            _execute(connection, cursor, *compiled.call(values))
            return compiled.rows(cursor)

    def pages(
        self, connection: Connection, size: int, /, **values: object
    ) -> Iterator[list[tuple[Any, ...]]]:
        """Many rows, as the driver gives them: no type converts its values."""
        with closing(connection.connection.cursor()) as cursor:
            _execute(connection, cursor, *self._compiled(connection, values).call(values))
            while page := cursor.fetchmany(size):
                yield list(page)

    def first(self, connection: Connection, /, **values: object) -> Row[Any] | None:
        return next(iter(self.rows(connection, **values)), None)

    def one(self, connection: Connection, /, **values: object) -> Row[Any]:
        (row,) = self.rows(connection, **values)
        return row

    def run(self, connection: Connection, /, **values: object) -> None:
        with closing(connection.connection.cursor()) as cursor:
            _execute(connection, cursor, *self._compiled(connection, values).call(values))

    def run_each(self, connection: Connection, many: Iterable[Values]) -> None:
        """Run it for each of these, which have the same keys and hold no list of ids."""
        if many := list(many):
            texts, parameters = zip(*map(self._compiled(connection, many[0]).call, many), strict=True)
            with closing(connection.connection.cursor()) as cursor:
                cursor.executemany(texts[0], parameters)


def prepared(build: Callable[P, Statement]) -> Callable[P, Prepared]:
    """Decorates a function that builds a statement, so that it does so once for the same arguments."""

    def once(*arguments: P.args, **named: P.kwargs) -> Prepared:
        return Prepared(build(*arguments, **named))

    return cache(once)  # type: ignore[return-value]

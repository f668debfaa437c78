"""Many rows at once, past SQLAlchemy's work on each value. JSON goes in as text; times are not handled."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import cache
from itertools import chain, groupby, islice, repeat
from typing import Any

from sqlalchemy import BigInteger, Connection, Double, Integer, LargeBinary, Table

RawRows = Iterable[Sequence[Any]]
# By name: a list of values, a range in steps of 1, or one number for all rows.
Columns = Mapping[str, list[Any] | range | int]

ROWS_IN_STATEMENT = 100  # SQLite stores them in half the time that it takes for as many statements
_INSERT = (
    "INSERT OR FAIL INTO"  # so SQLite keeps no journal for the statement. Its transaction is undone anyway
)
_BINARY = {Integer: "int4", BigInteger: "int8", Double: "float8", LargeBinary: "bytea"}


@cache
def _target(table: Table, names: tuple[str, ...]) -> str:
    quoted = ", ".join(f'"{name}"' for name in names)
    return f"{table.name} ({quoted})"


def _copy(cursor: Any, table: Table, names: tuple[str, ...], rows: RawRows) -> None:
    """In binary where it can be. Text cannot, since it may need escapes for the database's encoding."""
    kinds = [_BINARY.get(type(table.c[name].type)) for name in names]
    with cursor.copy(f"COPY {_target(table, names)} FROM STDIN{' (FORMAT BINARY)' * all(kinds)}") as copy:
        if all(kinds):
            copy.set_types(kinds)
        for row in rows:
            copy.write_row(row)


def _insert_rows(cursor: Any, table: Table, names: tuple[str, ...], rows: RawRows) -> None:
    statement, row = f"{_INSERT} {_target(table, names)} VALUES ", f"({','.join('?' * len(names))})"
    rest = iter(rows)
    while len(part := list(islice(rest, ROWS_IN_STATEMENT))) == ROWS_IN_STATEMENT:
        cursor.execute(statement + ",".join([row] * len(part)), list(chain.from_iterable(part)))
    if part:
        cursor.executemany(statement + row, part)


def insert(
    connection: Connection, table: Table, rows: Sequence[Sequence[Any]], names: Sequence[str] = ()
) -> None:
    """Insert rows that have a value for each of the named columns, or else for each column of the table."""
    if rows:
        write = _insert_rows if connection.dialect.name == "sqlite" else _copy
        with closing(connection.connection.cursor()) as cursor:
            write(cursor, table, tuple(names or table.c.keys()), rows)


def rows_of(columns: Columns) -> Iterator[tuple[Any, ...]]:
    return zip(*(repeat(each) if isinstance(each, int) else each for each in columns.values()), strict=False)


@cache
def _numbered_rows(count: int, width: int) -> str:
    return ",".join(f"({place}{',?' * width})" for place in range(count))


def _insert_columns(cursor: Any, table: Table, columns: Columns) -> None:
    """Handing SQLite a value costs as much as storing it, so it gets no number or list twice."""
    lists = {id(each): each for each in columns.values() if isinstance(each, list)}
    places = {key: f"column{place}" for place, key in enumerate(lists, start=2)}
    others = [each for each in columns.values() if not isinstance(each, list)]
    selected = ", ".join(
        places.get(id(each), "? + column1" if isinstance(each, range) else "?") for each in columns.values()
    )
    statement = f"{_INSERT} {_target(table, tuple(columns))} SELECT {selected} FROM (VALUES "
    values, width = list(chain.from_iterable(zip(*lists.values(), strict=True))), len(lists)
    for first in range(0, len(values) // width, ROWS_IN_STATEMENT):
        part = values[first * width : (first + ROWS_IN_STATEMENT) * width]
        numbers = [each[first] if isinstance(each, range) else each for each in others]
        cursor.execute(f"{statement}{_numbered_rows(len(part) // width, width)})", numbers + part)


def insert_columns(connection: Connection, table: Table, parts: Iterable[Columns]) -> None:
    """Insert rows that are given column by column, in parts that each have at least one list."""
    with closing(connection.connection.cursor()) as cursor:
        if connection.dialect.name == "sqlite":
            for part in parts:
                _insert_columns(cursor, table, part)
        else:
            for names, alike in groupby(parts, key=tuple):
                _copy(cursor, table, names, chain.from_iterable(map(rows_of, alike)))

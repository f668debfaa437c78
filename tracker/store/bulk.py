"""Inserting many rows at once: by COPY on Postgres, and with many rows to a statement on SQLite.

The values go to the driver as they are, without SQLAlchemy's conversion of each one. So JSON must be given as text,
and a column of times cannot be filled this way.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, groupby, islice, repeat
from typing import Any

from sqlalchemy import BigInteger, Connection, Double, Integer, LargeBinary, Table

RawRows = Iterable[tuple[Any, ...]]
# Columns by name. Each is a list of values, a range in steps of 1, or one number for all rows.
Columns = Mapping[str, list[Any] | range | int]

ROWS_IN_STATEMENT = 100  # SQLite stores them in half the time that it takes for as many statements
# With OR FAIL, SQLite keeps no journal for the statement. After an error the whole transaction is undone anyway.
_INSERT = "INSERT OR FAIL INTO"
_BINARY = {Integer: "int4", BigInteger: "int8", Double: "float8", LargeBinary: "bytea"}


@cache
def _target(table: Table, names: tuple[str, ...]) -> str:
    quoted = ", ".join(f'"{name}"' for name in names)
    return f"{table.name} ({quoted})"


def _copy(connection: Connection, table: Table, names: tuple[str, ...], rows: RawRows) -> None:
    """COPY rows into Postgres, in binary unless there is text, which may need escapes for the database's encoding."""
    kinds = [_BINARY.get(type(table.c[name].type)) for name in names]
    is_binary = all(kinds)
    statement = f"COPY {_target(table, names)} FROM STDIN"
    if is_binary:
        statement += " (FORMAT BINARY)"
    driver: Any = connection.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy(statement) as copy:
        if is_binary:
            copy.set_types(kinds)
        for row in rows:
            copy.write_row(row)


def _insert_rows(connection: Connection, table: Table, names: tuple[str, ...], rows: RawRows) -> None:
    statement, row = f"{_INSERT} {_target(table, names)} VALUES ", f"({','.join('?' * len(names))})"
    rest = iter(rows)
    while len(part := list(islice(rest, ROWS_IN_STATEMENT))) == ROWS_IN_STATEMENT:
        connection.exec_driver_sql(statement + ",".join([row] * len(part)), tuple(chain.from_iterable(part)))
    if part:
        connection.exec_driver_sql(statement + row, part)


def insert(
    connection: Connection, table: Table, rows: Sequence[tuple[Any, ...]], names: Sequence[str] = ()
) -> None:
    """Insert rows that have a value for each of the named columns, or else for each column of the table."""
    if rows:
        write = _insert_rows if connection.dialect.name == "sqlite" else _copy
        write(connection, table, tuple(names or table.c.keys()), rows)


def rows_of(columns: Columns) -> Iterator[tuple[Any, ...]]:
    """The rows that these columns make up."""
    return zip(*(repeat(each) if isinstance(each, int) else each for each in columns.values()), strict=False)


@cache
def _numbered_rows(count: int, width: int) -> str:
    return ",".join(f"({place}{',?' * width})" for place in range(count))


def _insert_columns(connection: Connection, table: Table, columns: Columns) -> None:
    """Insert columns into SQLite, binding each distinct list once and each range or constant as one number.

    Handing SQLite a value costs as much as storing it. The lists go into a VALUES table whose first column counts
    its rows, and a SELECT makes the other columns from that table.
    """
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
        text = f"{statement}{_numbered_rows(len(part) // width, width)})"
        connection.exec_driver_sql(text, (*numbers, *part))


def insert_columns(connection: Connection, table: Table, parts: Iterable[Columns]) -> None:
    """Insert rows that are given column by column, in parts that each have at least one list."""
    if connection.dialect.name == "sqlite":
        for part in parts:
            _insert_columns(connection, table, part)
    else:
        for names, alike in groupby(parts, key=tuple):
            _copy(connection, table, names, chain.from_iterable(map(rows_of, alike)))

"""Many rows at once, past SQLAlchemy's work on each value. JSON goes in as text; times are not handled."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Table


def insert(
    connection: Connection, table: Table, rows: Sequence[Sequence[Any]], columns: Sequence[str] = ()
) -> None:
    """Insert rows that have a value for each of `columns`, or else for each column of the table, in order."""
    if not rows:
        return
    quote = connection.dialect.identifier_preparer.quote
    names = list(columns or table.c.keys())
    target = f"{quote(table.name)} ({', '.join(map(quote, names))})"
    cursor = connection.connection.cursor()
    if connection.dialect.name == "sqlite":
        cursor.executemany(f"INSERT INTO {target} VALUES ({', '.join('?' * len(names))})", rows)
    else:
        with cursor.copy(f"COPY {target} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
    cursor.close()

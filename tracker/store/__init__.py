"""The database, in SQLite or Postgres: its schema, and everything that writes to it or answers from it.

`schema` has the tables, `database` opens them, and `records` types what the queries return. Each other module has
one subject. Most functions take a connection, and leave the transaction to their caller.

Queries start quickly because only `observations`, `traces`, `rows`, `writing` and `archives` import NumPy.
"""

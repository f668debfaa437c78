"""Let Postgres hold tags and solvers' names of any length, as SQLite does.

An entry of a Postgres index may have about 2,700 bytes. So each primary key that holds such a text gives way to a
constraint that keeps the rows as distinct, and whose index holds a hash of the text. No row changes.
"""

from alembic import op

revision = "0011"
down_revision = "0010"

KEYS = {
    "tags": ["batch_id", "hashtextextended(tag, 0)"],
    "tallies": ["fit_id", "hashtextextended(solver, 0)", "outcome", "root"],
    "pairings": ["fit_id", "hashtextextended(solver, 0)", "hashtextextended(other, 0)", "root"],
}


def upgrade() -> None:
    if op.get_bind().dialect.name != "postgresql":
        return
    for table, parts in KEYS.items():
        equal = ", ".join(f"({part}) WITH =" for part in parts)
        op.execute(f"ALTER TABLE {table} DROP CONSTRAINT pk_{table}")
        op.execute(f"ALTER TABLE {table} ADD CONSTRAINT ex_{table} EXCLUDE USING btree ({equal})")
        op.execute(f"ALTER TABLE {table} REPLICA IDENTITY FULL")  # logical replication needs that, or a key

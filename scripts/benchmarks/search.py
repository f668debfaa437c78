"""A filtered and sorted search of 100,000 fits, against the plain listing."""

import tempfile
from typing import Any

from sqlalchemy import Column, Connection, Table, Text, cast, func, insert, literal, select, text, update

import tracker
from scripts import postgres
from scripts.benchmarks.timing import TRACKER, command, race
from tracker.store import decisions, schema
from tracker.store.database import open_database

FITS = 100_000
FIRST = 25  # real fits, which are then copied
SEARCHES = [
    ["--where", "p_value < 0.05 and (params.shape1 > 3 or verdict = 'ambiguous')", "--sort=-b10"],
    ["--where", "p_value > 0.05 and (params.shape1 > 3 or verdict = 'ambiguous')", "--sort=-b10"],
    ["--where", "concern != 'spike' and model = 'weibull' and not tag = 'old'", "--sort", "params.scale2"],
    ["--where", "units >= 30 and name like '%weibull%'", "--sort=user,-p_value", "--columns=fit,b10,params"],
]
# No listing reads these, so they are not copied.
_UNREAD = ("starts", "attempts", "traces", "tallies", "root_eigenvalues", "edges", "seals")


def _copy(connection: Connection, table: Table, held: int, more: int) -> None:
    def value(column: Column[Any]) -> Any:
        if column.name == "uuid":
            return func.substr(column, 1, 24, type_=Text) + cast(key + held, Text) + literal("-copy")
        if column.name in ("id", "fit_id"):
            return column + (held if column is key else connection.scalar(select(func.max(column))))
        return column

    key = table.c.id if table is schema.fits else table.c.fit_id
    rows = select(*map(value, table.c)).where(key <= more)
    connection.execute(insert(table).from_select(table.c.keys(), rows))


def fill(db: str) -> None:
    mixture = {"shape1": 4, "scale1": 1, "weight1": 0.4, "shape2": 1.3, "scale2": 2.3}
    data = {"n": 60, "replicates": FIRST, "simulate": {"components": 2, "params": mixture}}
    tracker.run(
        {
            "seed": 1,
            "traces": "none",
            "datasets": data,
            "fits": {"components": 2, "starts": 20, "probes": False},
        },
        db=db,
    )
    tables = [each for each in schema.metadata.sorted_tables if each is schema.fits or "fit_id" in each.c]
    with open_database(db) as database:
        with database.writing() as connection:
            held = FIRST
            while more := min(held, FITS - held):
                for table in (
                    each for each in tables if each.name not in _UNREAD and each not in schema.DERIVED
                ):
                    _copy(connection, table, held, more)
                held += more
            # So that the copies do not tie.
            varied = schema.roots.c.b10 * (1 + schema.roots.c.fit_id * 7919 % 1000 / 1000.0)
            connection.execute(update(schema.roots).values(b10=varied))
            if not database.is_sqlite:
                connection.execute(text("ANALYZE"))
            decisions.refresh_standings(connection, range(1, FITS + 1))
        if not database.is_sqlite:
            database.outside_transaction("VACUUM ANALYZE")  # as its autovacuum would have


def measure(name: str, db: str) -> None:
    print(f"{name}, {FITS:,} fits; the first page against that of plain `fits`:")
    plain, *times = race(*(command(TRACKER, "fits", *each, "--db", db) for each in [[], *SEARCHES]), rounds=7)
    for search, seconds in zip(SEARCHES, times, strict=True):
        found = len(tracker.History(db).fits(where=search[1], limit=41))
        print(
            f"  {seconds / plain:.2f} times as long, {'a full page' if found > 40 else found}: {' '.join(search)}"
        )


def searching() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryDirectory() as own,
        postgres.Server(own, durable=False) as server,
    ):
        for name, db in (("SQLite", f"{folder}/fits.db"), ("Postgres", server.url())):
            fill(db)
            measure(name, db)

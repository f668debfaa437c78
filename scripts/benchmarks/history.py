"""The store: queries as history grows, the start of a command, and how fast one coordinator writes."""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import tracker
from scripts import postgres
from scripts.benchmarks.timing import TRACKER, command, race
from tracker.batches.planning import spec
from tracker.fitting.evidence import gather
from tracker.store.migrate import open_database
from tracker.store.seals.digests import Body
from tracker.store.writing import results, rows, seals


def fill(db: str, attempts: int) -> tuple[int, float, float]:
    """Store one fit of perera-1 over and over. Gives the attempts, and the seconds to make and write each."""
    plan = {"seed": 1, "datasets": [{"example": "perera-1"}], "fits": {"components": 2}}
    planned = spec.load(plan, db, None, None, None)
    data = planned.series[0].use.observations
    assert data is not None
    evidence = [gather(planned.series[0].plans[0].problem(data, 1, 0)) for _ in range(2)][1]
    each = len(evidence.findings.attempts)
    fits, writing = -(-attempts // each), 0.0
    with open_database(db, create=True) as database:
        replace(planned, series=[replace(planned.series[0], replicates=fits)]).register(database)
        one = rows.done(0, evidence)
        for first in range(1, fits + 1, 10):
            finished = [
                replace(
                    one,
                    fit_id=n,
                    tables={name: [(n, *row[1:]) for row in table] for name, table in one.tables.items()},
                    body=Body.of(one.tables),
                )
                for n in range(first, min(first + 10, fits + 1))
            ]
            began = time.perf_counter()
            with database.writing() as connection:
                results.save(connection, finished, "benchmark", 1)
            writing += time.perf_counter() - began
    return fits * each, evidence.seconds / each, writing / (fits * each)


def queries() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = f"{folder}/small.db", f"{folder}/large.db"
        fill(small, 1)
        print(f"with {fill(large, 10**6)[0]:,} attempts stored, against one fit:")
        for query in (["fits"], ["show", "1"], ["roots", "1"], ["audit", "1"], ["solvers"]):
            few, many = race(*(command(TRACKER, *query, "--db", db) for db in (small, large)))
            print(f"  {query[0]:8} {many / few:.2f} times as long")


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:
        fill(db := f"{folder}/small.db", 1)
        imports = command(sys.executable, "-c", "import sqlalchemy.orm, typer")
        base, fits, usage = race(
            imports, command(TRACKER, "fits", "--db", db), command(TRACKER, "--help"), rounds=7
        )
    print(
        f"against importing SQLAlchemy and Typer: fits {fits / base:.2f}, --help {usage / base:.2f} times as long"
    )


@contextmanager
def _timed(owner: object, name: str) -> Iterator[list[float]]:
    """The seconds of each call of this function."""
    function, seconds = getattr(owner, name), []

    def timed(*arguments: object) -> object:
        began = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - began)
        return result

    with mock.patch.object(owner, name, timed):
        yield seconds


def writing() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryDirectory() as own,
        postgres.Server(own) as server,
    ):
        for name, db in (("SQLite", f"{folder}/fits.db"), ("Postgres", server.url())):
            with _timed(seals, "finished") as sealing, _timed(Body, "of") as taken:
                attempts, making, storing = fill(db, 60_000)
            size = tracker.History(db).info()["bytes"] / attempts
            rate, workers = 1 / storing, making / storing
            print(
                f"{name}: {rate:,.0f} attempts per second, {size:,.0f} bytes each: enough for {workers:.0f} workers"
            )
            linking, digesting = (sum(spent) / attempts for spent in (sealing, taken))
            print(
                f"  sealing is {linking / storing:.1%} of that writing; the digests that workers take are "
                f"{digesting / making:.1%} of their fitting, and would be {digesting / storing:.1%} of the writing"
            )

"""The store: queries as history grows, the start of a command, and how fast one coordinator writes."""

import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from unittest import mock

from sqlalchemy import Connection

import tracker
from scripts import postgres
from scripts.benchmarks.timing import TRACKER, command, race
from tracker.batches.ledger import Ledger
from tracker.batches.planning import spec
from tracker.fitting.evidence import Evidence, gather
from tracker.store import rows, seals
from tracker.store import writing as results
from tracker.store.database import open_database
from tracker.store.digests import Body
from tracker.store.values import in_pages

PLAN = {"seed": 1, "datasets": [{"example": "perera-1"}], "fits": {"components": 2}}
LOT = 10  # fits that are stored together


@cache
def _one_fit() -> Evidence:
    """The second, which is warm."""
    (series,) = spec.load(PLAN, None, None, None, None).series
    assert series.use.observations is not None
    return [gather(series.plans[0].problem(series.use.observations, 1, 0)) for _ in range(2)][1]


def _lots(db: str, attempts: int) -> Iterator[tuple[int, float]]:
    """Store one fit of perera-1 over and over. Gives the attempts of each lot, and the seconds to write them."""
    one, each = rows.done(0, _one_fit()), len(_one_fit().findings.attempts)
    planned, fits = spec.load(PLAN, db, None, None, None), -(-attempts // each)
    planned = replace(planned, series=[replace(planned.series[0], replicates=fits)])
    with open_database(db, create=True) as database, Ledger.of_new(database, planned) as ledger:
        for numbers in in_pages(range(1, fits + 1), LOT):
            finished = [
                replace(
                    one,
                    fit_id=n,
                    tables={name: [(n, *row[1:]) for row in table] for name, table in one.tables.items()},
                )
                for n in numbers
            ]
            began = time.perf_counter()
            ledger.save(finished, "benchmark", 1)
            yield len(finished) * each, time.perf_counter() - began


def fill(db: str, attempts: int) -> int:
    return sum(stored for stored, _ in _lots(db, attempts))


def queries() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = f"{folder}/small.db", f"{folder}/large.db"
        fill(small, 1)
        print(f"with {fill(large, 10**6):,} attempts stored, against one fit:")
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
def _timed(owner: object, name: str) -> Iterator[dict[str, float]]:
    """The seconds in a function whose first argument is a connection, by dialect."""
    function, seconds = getattr(owner, name), defaultdict[str, float](float)

    def timed(connection: Connection, *arguments: object, **named: object) -> None:
        began = time.perf_counter()
        function(connection, *arguments, **named)
        seconds[connection.dialect.name] += time.perf_counter() - began

    with mock.patch.object(owner, name, timed):
        yield seconds


def writing() -> None:
    evidence = _one_fit()
    making = evidence.seconds / len(evidence.findings.attempts)
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryDirectory() as own,
        postgres.Server(own) as server,
        _timed(results, "save_fits") as saving,
        _timed(seals, "seal_finished") as sealing,
    ):
        targets = {"SQLite": f"{folder}/fits.db", "Postgres": server.url()}
        turns = list(zip(*(_lots(db, 60_000) for db in targets.values()), strict=True))
        rates = []
        for (name, db), lots in zip(targets.items(), zip(*turns, strict=True), strict=True):
            attempts, seconds = map(sum, zip(*lots, strict=True))
            rates.append(attempts / seconds)
            print(
                f"{name}: {rates[-1]:,.0f} attempts per second, "
                f"{tracker.History(db).info()['bytes'] / attempts:,.0f} bytes each: "
                f"enough for {making * rates[-1]:.0f} workers"
            )
    print(f"Postgres has {rates[1] / rates[0]:.2f} of SQLite's rate")
    for dialect, spent in saving.items():
        print(f"sealing is {sealing[dialect] / spent:.1%} of the saving on {dialect}")
    (digesting,) = race(partial(Body.of, rows.done(0, evidence).tables))
    print(f"the digests that workers take are {digesting / evidence.seconds:.1%} of their fitting")

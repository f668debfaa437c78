"""A coordinator that has many fits to store sends them to Postgres over several connections."""

import threading
from contextlib import contextmanager

import pytest

from scripts.outcomes import contents
from tests.support import evidence, new_postgres_database, sql
from tracker.batches.ledger import Ledger
from tracker.batches.planning import spec as specs
from tracker.store import leases, rows, writing
from tracker.store.database import open_database

FITS = 7
STATES = "SELECT state, count(*) FROM fits GROUP BY state"
# A row's xmin is the transaction that wrote it.
TRANSACTIONS = "SELECT count(DISTINCT CAST(xmin AS text)) FROM attempts"


@pytest.fixture(scope="module")
def finished():
    fit = evidence("example:rockette")
    return [rows.done(number, fit) for number in range(1, FITS + 1)]


@pytest.fixture
def server(postgres, monkeypatch):
    monkeypatch.setattr(writing, "ROWS_IN_PART", 1)
    return new_postgres_database(postgres)


@contextmanager
def holding(db):
    planned = specs.load({"datasets": {"example": "rockette"}, "fits": [{}] * FITS}, db, 1, None, None)
    with open_database(db, create=True) as database, Ledger.of_new(database, planned) as ledger:
        yield ledger


@pytest.mark.slow
def test_they_store_what_one_would(server, finished, cli):
    for db in (server, "one.db"):
        with holding(db) as ledger:
            ledger.save(finished, "tester", 1)
    assert sql(server, TRANSACTIONS) == [(4,)]
    assert contents(server) == contents("one.db")
    assert cli.json("db", "check", "--db", server)["ok"]


def test_a_few_small_fits_take_one_transaction(postgres, finished):
    with holding(db := new_postgres_database(postgres)) as ledger:
        ledger.save(finished, "tester", 1)
    assert sql(db, TRANSACTIONS) == [(1,)]


def test_what_the_other_connections_lose_is_stored_by_the_first(server, finished, monkeypatch, cli):
    save, cut_off = writing.save_fits, []

    def save_and_die(connection, **given):
        save(connection, **given)
        if threading.current_thread() is not threading.main_thread():
            cut_off.extend(given["finished"])
            connection.exec_driver_sql("SELECT pg_terminate_backend(pg_backend_pid())")

    monkeypatch.setattr(writing, "save_fits", save_and_die)
    with holding(server) as ledger:
        ledger.save(finished, "tester", 1)
    assert len(cut_off) == 5
    assert sql(server, STATES) == [("done", FITS)]
    assert cli.json("db", "check", "--db", server)["ok"]


def test_none_writes_once_the_lease_is_lost(server, finished):
    with holding(server) as ledger:
        before = set(threading.enumerate())
        sql(server, "UPDATE batches SET lease_holder = 'another 1 1 elsewhere'")
        with pytest.raises(leases.Taken):
            ledger.save(finished, "tester", 1)
        for thread in set(threading.enumerate()) - before:
            thread.join(30)
    assert sql(server, STATES) == [("pending", FITS)]

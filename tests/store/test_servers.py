"""Postgres as teams run it, and SQLite as people share it."""

import os
import signal
import socket
import sqlite3
import threading
import time
from contextlib import closing
from uuid import uuid4

import psycopg
import pytest
from sqlalchemy import make_url

import tracker
from scripts.outcomes import contents
from tests.batches.support import spec, started, status, undisturbed
from tests.store.between import Network, pgbouncer
from tests.support import new_postgres_database, sql, until
from tracker import waiting
from tracker.batches.planning import spec as specs
from tracker.store import database, leases, patience
from tracker.store.database import Database, DatabaseError, open_database

FEW = {"replicates": 5, "workers": 0}
NAMES = "\u03b2 \u00e9 &#946; \U0001f600 \u00a5\u301c\u2212\u00a3\u5bff"


def as_undisturbed(db):
    return contents(db) == undisturbed(5)


def administer(postgres, *statements):
    with psycopg.connect(postgres.url(), autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)


def cut_off(name):
    return f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(waiting, "FIRST_WORD_SECONDS", 0.3)
    monkeypatch.setattr(database, "TRY_SECONDS", 1.0)
    monkeypatch.setattr(database, "OUTAGE_SECONDS", 60.0)


def everything_works(db, cli):
    """With text that few encodings hold, and numbers that need all their digits."""
    data = {"time": [1 / 3, 2 / 3, 0.1 + 0.2, 1.7, 2.9, 3.3], NAMES: [NAMES, "b"] * 3}
    options = {"regress": {NAMES: "groups"}, "tags": NAMES, "seed": 1, "starts": 2}
    fit, plain = (tracker.fit(data, db=place, **options) for place in (db, "plain.db"))
    assert (fit["roots"], fit["tags"], fit["data"]) == (plain["roots"], [NAMES], plain["data"])
    assert tracker.choose(1, 1, reason=NAMES, db=db)["decisions"][1]["reason"] == NAMES
    assert [row["fit"] for row in cli.json("fits", "--tag", NAMES, "--since", "2020-01-02", "--db", db)] == [
        1
    ]
    tracker.run(spec(), replicates=1, db=db)
    cli.text("db", "prune", 2, "--vacuum", "--db", db)
    tracker.export_archive("all.gz", db=db)
    tracker.import_archive("all.gz", db="copy.db")
    assert tracker.History(db).audit(1) == tracker.History("copy.db").audit(1)
    assert (tracker.check(db=db)["problems"], tracker.resume(2, db=db)["state"]) == ([], "done")


@pytest.mark.parametrize(
    "encoding",
    ["LATIN1", *(pytest.param(each, marks=pytest.mark.slow) for each in ("UTF8", "SQL_ASCII", "EUC_JP"))],
)
def test_any_encoding_date_style_and_float_setting(encoding, postgres, cli, caplog):
    name = f"test_{uuid4().hex}"
    settings = {
        "DateStyle": "SQL, DMY",
        "TimeZone": "Asia/Kathmandu",
        "extra_float_digits": "0",
        "bytea_output": "escape",
        "default_transaction_isolation": "serializable",
    }
    administer(
        postgres,
        f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0",
        *(f"ALTER DATABASE {name} SET {key} = '{value}'" for key, value in settings.items()),
    )
    everything_works(postgres.url(name), cli)
    assert [record.message for record in caplog.records if record.name == "psycopg"] == []


@pytest.mark.slow
def test_pgbouncer_in_transaction_mode(postgres, cli):
    db = new_postgres_database(postgres)
    with pgbouncer(postgres, db) as pooled:
        everything_works(f"{pooled}&schema=lab", cli)
        assert sql(pooled, "SELECT current_setting('search_path')") == [('"$user", public',)]
    assert sql(db, "SELECT count(*), to_regclass('public.fits') FROM lab.fits") == [(3, None)]


def failure(db, statement="SELECT 1"):
    with pytest.raises(DatabaseError) as caught, Database(db) as database, database.writing() as connection:
        connection.exec_driver_sql(statement)
    return caught.value


def is_refused(url):
    try:
        psycopg.connect(url.render_as_string()).close()
    except psycopg.OperationalError:
        return True
    return False


def test_errors_that_waiting_does_not_mend(postgres):
    db, role = new_postgres_database(postgres), f"role_{uuid4().hex}"
    rules = postgres.data / "pg_hba.conf"
    rules.write_text(f"local all {role} scram-sha-256\n{rules.read_text()}")
    administer(postgres, f"CREATE ROLE {role} LOGIN PASSWORD 'right'", "SELECT pg_reload_conf()")
    url = make_url(db)
    until(lambda: is_refused(url.set(username=role)))  # the server has read its new rules
    wrong = {
        "password authentication failed": url.set(username=role, password="wrong"),
        "no password supplied": url.set(username=role),
        "database .* does not exist": url.set(database="absent"),
        "role .* does not exist": url.set(username="nobody"),
        "invalid sslmode": url.update_query_dict({"sslmode": "maybe"}),
    }
    for cause, each in wrong.items():
        with pytest.raises(DatabaseError, match=cause) as caught:
            database.patiently(Database(each.render_as_string(hide_password=False)).reading, print)
        assert not caught.value.passing
    assert not failure(db, "SELECT 1 / 0").passing
    administer(postgres, f"ALTER DATABASE {url.database} SET default_transaction_read_only = on")
    assert not failure(db, "CREATE TABLE never (a int)").passing


@pytest.mark.slow
def test_errors_that_are_worth_waiting_for(postgres):
    db = new_postgres_database(postgres)
    assert failure(f"{db}&port=1").passing
    assert failure(db, "SELECT pg_terminate_backend(pg_backend_pid())").passing
    assert failure(db, "SET LOCAL statement_timeout = 1; SELECT pg_sleep(1)").passing
    with pytest.raises(DatabaseError) as caught, patience.at_most(0.1), Database(db).writing() as connection:
        time.sleep(0.5)  # idle in its transaction
        connection.exec_driver_sql("SELECT 1")
    assert caught.value.passing


def test_an_action_is_repeated_after_its_connection_is_lost(postgres):
    tries = []

    def action(connection):
        tries.append(connection.exec_driver_sql("SHOW application_name").scalar())
        if len(tries) == 1:
            connection.exec_driver_sql("SELECT pg_terminate_backend(pg_backend_pid())")
        return "stored"

    with Database(new_postgres_database(postgres)) as opened:
        assert database.patiently(opened.writing, action, "ours") == "stored"
    assert tries == ["root-tracker ours"] * 2


@pytest.mark.slow
def test_a_failover_to_a_copy_that_lags_and_is_read_only_at_first(postgres, hurried, caplog, monkeypatch):
    monkeypatch.setattr("tracker.batches.run.TASK_FITS", 1)  # so that writes follow the failover
    db = new_postgres_database(postgres)
    name, steps = make_url(db).database, []

    def promote():
        until(lambda: "read-only transaction" in caplog.text)
        administer(postgres, f"ALTER DATABASE {name} RESET default_transaction_read_only")

    def fail_over(what, done, total):
        if done and not steps:
            steps.append(done)
            administer(postgres, cut_off(name), f"CREATE DATABASE {name}_copy TEMPLATE {name}")
        elif len(steps) == 1 and done > steps[0]:
            steps.append(done)
            administer(
                postgres,
                f"ALTER DATABASE {name}_copy SET default_transaction_read_only = on",
                f"DROP DATABASE {name} WITH (FORCE)",
                f"ALTER DATABASE {name}_copy RENAME TO {name}",
            )
            threading.Thread(target=promote).start()

    assert tracker.run(spec(), db=db, progress=fail_over, **FEW)["state"] == "done"
    assert (len(steps), as_undisturbed(db), tracker.check(db=db)["ok"]) == (2, True, True)
    assert "read-only transaction" in caplog.text


@pytest.mark.parametrize(
    "after",
    [[b"COPY fits"], [b"INSERT INTO batches", b"COMMIT"], [b"COPY attempts"], [b"COPY attempts", b"COMMIT"]],
    ids=["within registering", "after registering", "within a write", "before the answer to a commit"],
)
@pytest.mark.slow
def test_a_network_that_falls_silent(after, postgres, hurried, monkeypatch, caplog):
    db = new_postgres_database(postgres)
    with Network(postgres, db) as network:
        network.silence_after += after
        assert tracker.run(spec(), db=network.url, **FEW)["state"] == "done"
        assert network.silenced
    assert "has not answered" in caplog.text
    ((batch,),) = sql(db, "SELECT id FROM batches")
    assert contents(db, batch) == undisturbed(5)


@pytest.mark.slow
def test_a_test_is_stored_once_through_an_outage(postgres, hurried):
    db = new_postgres_database(postgres)
    tracker.fit("example:rockette", db=db)
    with Network(postgres, db) as network:
        network.silence_after += [b"INSERT INTO tests", b"COMMIT"]
        (made,) = tracker.gof(1, statistics="ad", db=network.url)
        assert network.silenced
    assert sql(db, "SELECT p_value FROM tests WHERE statistic = 'ad'") == [(made["p_value"],)]
    assert tracker.check(db=db)["ok"]


def test_sockets_have_short_keepalives(postgres):
    db = new_postgres_database(postgres)
    with (
        Network(postgres, db) as network,
        Database(network.url) as database,
        database.reading() as connection,
    ):
        link = socket.socket(fileno=os.dup(connection.connection.driver_connection.fileno()))
        with link:
            assert 0 < link.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) <= 30
            assert 0 < link.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) <= 60_000


FREEZE_IN_A_COPY = """
import os, signal, psycopg
write = psycopg.Copy.write_row
def frozen(copy, row):
    if isinstance(row[-1], bytes) and row[0] > 2:
        os.kill(os.getpid(), signal.SIGSTOP)
    write(copy, row)
psycopg.Copy.write_row = frozen
"""


@pytest.mark.slow
def test_resume_takes_over_from_a_coordinator_frozen_in_a_write(postgres, hurried, monkeypatch, caplog):
    monkeypatch.setenv("TRACKER_DB", db := new_postgres_database(postgres))
    monkeypatch.setattr(leases, "SECONDS", 2.0)
    with started(
        "run", spec(), "--replicates", "5", timers={"store.leases.SECONDS": 2}, first=FREEZE_IN_A_COPY
    ):
        until(lambda: status()["state"] == "stalled")
        assert tracker.resume()["state"] == "done"
    assert "waiting to see whether the process" in caplog.text
    assert as_undisturbed(db)


def test_ctrl_c_within_the_driver_is_not_taken_for_an_error(postgres):
    with Database(new_postgres_database(postgres)) as database:
        with pytest.raises(KeyboardInterrupt), database.writing() as connection:
            connection.connection.driver_connection.pgconn.send_query(b"SELECT 1")
            raise KeyboardInterrupt
        with database.reading() as connection:
            assert connection.exec_driver_sql("SELECT 2").scalar() == 2


@pytest.mark.slow
def test_a_long_read_of_sqlite_leaves_a_batch_alive(hurried, monkeypatch, cli, caplog):
    monkeypatch.setattr(leases, "SECONDS", 1.0)
    readers, seen = [], []

    def look_on():
        until(lambda: status()["state"] != "running")
        seen.append(status()["state"])
        until(lambda: "locked" in caplog.text)
        readers[0].close()

    def read(what, done, total):
        if done and not readers:
            readers.append(sqlite3.connect("tracker.db", check_same_thread=False, isolation_level=None))
            readers[0].executescript("BEGIN; SELECT count(*) FROM fits")
            threading.Thread(target=look_on).start()

    assert tracker.run(spec(), progress=read, **FEW)["state"] == "done"
    assert (seen, as_undisturbed("tracker.db")) == (["stalled"], True)


@pytest.mark.parametrize("holder", ["here", "elsewhere"])
def test_a_clock_that_is_ahead_does_not_free_a_live_batch(holder, cli, monkeypatch):
    monkeypatch.setattr(leases, "SECONDS", 3.0)
    name = leases.new_holder() if holder == "here" else "x 1 0 elsewhere"
    with open_database("tracker.db", create=True) as database:
        specs.load({"datasets": {"example": "rockette"}, "fits": {}}, None, 1, None, None).register(database)
    stop = threading.Event()

    def renew():
        sql("tracker.db", f"UPDATE batches SET lease_holder = '{name}', lease_expires = {time.time() - 57}")

    def keep_renewing():
        while not stop.wait(0.1):
            renew()

    renew()
    (thread := threading.Thread(target=keep_renewing)).start()
    try:
        assert status()["state"] == "stalled"
        assert "is running" in cli.refused("db", "prune", 1)
        assert "running already" in cli("resume").err
    finally:
        stop.set()
        thread.join()


@pytest.mark.slow
def test_ctrl_c_ends_a_wait_for_sqlite():
    tracker.fit("example:rockette")
    with closing(sqlite3.connect("tracker.db", isolation_level=None)) as link:
        link.execute("BEGIN EXCLUSIVE")
        with started("fits", timers={"waiting.FIRST_WORD_SECONDS": 0.1}) as process:
            assert "which another program has locked" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(20) != 0

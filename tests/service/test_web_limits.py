"""The web view under heavy requests, signals and a busy database. Each test has a server process of its own."""

import os
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import func, literal, make_url, select

import tracker
from tests.service.servers import SOON, forked
from tests.support import sql
from tracker.store.database import CannotOpen, Database

pytestmark = pytest.mark.slow

WEB = "tracker.service"
MIXTURE, SINGLE = 1, 2


def quantiles(count):
    return "&".join(f"quantile={share:.4f}" for share in np.linspace(0.01, 0.99, count))


ENDLESS = f"/api/fits/{MIXTURE}/predict?method=profile&{quantiles(2000)}"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    db = str(tmp_path_factory.mktemp("web") / "fits.db")
    tracker.fit("example:perera-1", components=2, starts=5, seed=1, db=db)
    tracker.fit([3.1, 4.6, 5.6, 6.8], seed=1, db=db)
    tracker.fit([3.1, 4.6, 5.6], seed=1, db=db)
    return db


@pytest.fixture
def serving():
    with ExitStack() as stack:
        yield lambda db, patches=(), options=(): stack.enter_context(forked(db, *options, patches=patches))


def status_of(link):
    with link, link.makefile("rb") as answer:
        return int(answer.readline().split()[1])


def test_too_many_things_are_refused_with_the_command_to_use(serving, stored):
    server = serving(stored, {"tracker.limits.WEB_ROWS": 2})
    for path, remedy in {
        f"/api/fits/1/predict?method=profile&{quantiles(4000)}": "`tracker predict 1`",
        f"/api/fits/1/predict?{quantiles(1999)}&time=1&return_period=2": "not 2,001",
        "/api/compare?" + "root=1&" * 1001: "`tracker compare`",
        "/compare?" + "root=1&" * 1001: "`tracker compare`",
        "/api/fits": "`tracker fits`",
        "/api/fits?limit=0": "`tracker fits`",
        "/api/fits?limit=3": "`tracker fits`",
        "/api/batches": "`tracker batches`",
        "/api/datasets": "`tracker datasets`",
        "/api/datasets/3": "`tracker datasets 3 --format json`",
        "/api/fits/1/attempts": "`tracker attempts 1`",
    }.items():
        response = server.get(path)
        assert (response.status_code, remedy in response.text) == (400, True), path[:50]
    for path in ("fits?limit=2", "fits?offset=1", "fits?offset=1&limit=99", "datasets?limit=2"):
        assert len(server.get(f"/api/{path}").json()) == 2
    assert "offset must be" in server.get("/api/fits?offset=-1").text


def test_heavy_requests_delay_no_light_one_and_end_when_their_clients_leave(serving, stored):
    server = serving(stored)
    links = [server.ask(ENDLESS) for _ in range(45)]  # more than the server has threads
    server.until_at_work()
    for path in ("/", "/api/fits", f"/api/fits/{SINGLE}/predict?method=wald"):
        assert server.get(path).status_code == 200
    for link in links:
        link.close()
    assert server.comes_to_rest()
    assert server.get(f"/api/fits/{SINGLE}/predict?method=profile").status_code == 200


def test_a_request_ends_at_its_deadline_and_gives_no_part_of_an_answer(serving, stored):
    server = serving(stored, {f"{WEB}.workload.WORK_SECONDS": 0.2})
    for path, command in {
        ENDLESS: "`tracker predict 1`",
        ENDLESS.replace("profile", "wald"): "`tracker predict 1`",
        "/fits/1/report": "`tracker report 1`",
        "/api/compare?" + "root=1&" * 1000: "`tracker compare`",
    }.items():
        response = server.get(path)
        assert (response.status_code, command in response.text) == (504, True), path[:50]
    assert server.comes_to_rest()


def test_a_request_that_gets_no_turn_is_told_to_try_again(serving, stored):
    server = serving(stored, {f"{WEB}.workload.TURN_SECONDS": 0.2})
    with server.ask(ENDLESS), server.ask(ENDLESS):
        server.until_at_work()
        response = server.get(f"/api/fits/{SINGLE}/predict")
    assert (response.status_code, response.headers["retry-after"]) == (503, "5")


def _stuck(*_):
    """As within a library that never looks at the signal to stop."""
    while True:
        pass


@pytest.mark.parametrize(
    ("sent", "patches", "status"),
    [
        (signal.SIGTERM, {f"{WEB}.server.GRACE_SECONDS": 999}, -signal.SIGTERM),
        (signal.SIGINT, {f"{WEB}.server.GRACE_SECONDS": 999}, 0),
        (signal.SIGINT, {f"{WEB}.server.GRACE_SECONDS": 1, "tracker.answers.predictions.answer": _stuck}, 0),
    ],
    ids=["SIGTERM", "Ctrl-C", "Ctrl-C while stuck"],
)
def test_a_signal_ends_the_server_at_work(sent, patches, status, serving, stored):
    server = serving(stored, patches)
    links = [server.ask(ENDLESS) for _ in range(3)]  # the last waits for its turn
    server.until_at_work()
    os.kill(server.process.pid, sent)
    assert list(map(status_of, links)) == [503] * 3
    server.process.join(SOON)
    assert server.process.exitcode == status


def test_head_and_the_letter_case_of_bearer(serving, stored):
    server = serving(stored, options=("--token", "open-sesame"))
    assert server.client.head("/").status_code == 401
    given = {"bearer open-sesame": 200, "BEARER  open-sesame": 200, "bearer OPEN-SESAME": 401, "bearer": 401}
    assert {each: server.get("/", headers={"Authorization": each}).status_code for each in given} == given
    server.client.headers["Authorization"] = "Bearer open-sesame"
    for path in ("/batches", "/api/fits/1", "/api/fits/99"):
        head, get = server.client.head(path), server.get(path)
        assert (head.status_code, head.headers["content-length"]) == (get.status_code, str(len(get.content)))
    assert server.client.post("/api/fits").headers["allow"] == "GET, HEAD"


@contextmanager
def locked(db):
    with Database(db) as database, database.writing() as connection:
        if not database.is_sqlite:  # there a writer alone keeps no reader out
            connection.exec_driver_sql("LOCK TABLE fits, batches")
        yield


@contextmanager
def unreachable(db):
    if "://" not in db:
        Path(db).rename("away.db")
        yield
        Path("away.db").rename(db)
    else:
        name = make_url(db).database
        other = db.replace(name, "postgres")
        sql(other, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false", autocommit=True)
        yield
        sql(other, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true", autocommit=True)


def test_a_busy_or_unreachable_database_is_a_reason_to_try_again(serving, db, cli):
    cli.text("db", "upgrade")
    server = serving(
        db, {f"{WEB}.workload.LOCK_SECONDS": 0.5, "tracker.store.backends.sqlite.TRY_SECONDS": 0.1}
    )
    paths = ["/", "/fits/1", "/batches/1/report", "/api/fits"]
    for outage in (locked, unreachable):
        with outage(db), ThreadPoolExecutor(4) as pool:
            # More than could each wait for the lock in turn, and be answered soon.
            links = [server.ask("/api/fits/1/predict") for _ in range(120 if outage is locked else 0)]
            answers = list(pool.map(server.get, paths))
            began = time.monotonic()
            assert list(map(status_of, links)) == [503] * len(links)
            assert time.monotonic() - began < SOON
        assert [(each.status_code, each.headers.get("retry-after")) for each in answers] == [(503, "5")] * 4
        assert answers[0].headers["refresh"] == "5"
        assert server.get("/api/fits").json() == []


def _long_statement(connection):
    if connection.dialect.name != "sqlite":
        return select(func.pg_sleep(0.8).label("slept"))
    ones = select(literal(1).label("one")).cte(recursive=True)
    return select(func.count().label("ones")).select_from(ones.union_all(select(ones.c.one)))


def _long_query(history) -> dict:
    with history._reading() as connection:
        connection.execute(_long_statement(connection))
    return {}


@pytest.mark.parametrize("db", ["postgres"], indirect=True)
def test_a_long_query_is_not_taken_for_an_outage(serving, db, cli):
    cli.text("db", "upgrade")
    server = serving(
        db, {f"{WEB}.workload.LOCK_SECONDS": 0.2, "tracker.operations.history.History.info": _long_query}
    )
    assert server.get("/api/db").json() == {}


def test_a_query_of_sqlite_ends_when_its_client_leaves(serving, stored):
    server = serving(stored, {"tracker.operations.history.History.info": _long_query})
    with server.ask("/api/db"):
        server.until_at_work()
    assert server.comes_to_rest()


def _locked_by_now(db, *_):
    raise CannotOpen(Database(db), sqlite3.OperationalError("database is locked"))


def test_a_page_is_not_sent_without_the_parts_that_a_lock_kept_from_it(serving, stored):
    server = serving(stored, {"tracker.documents.plots.subjects.load": _locked_by_now})
    assert server.get(f"/fits/{SINGLE}").status_code == 503

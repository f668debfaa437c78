import hashlib
import json
import socket
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import make_url

import tracker
from tests.support import FILES, censored_every_way, evidence, new_postgres_database, sql
from tracker.batches.planning import spec as specs
from tracker.data.observations import Observations
from tracker.reading.dataset import load
from tracker.store import bulk, observations, rows, traces, writing
from tracker.store.database import open_database


@pytest.mark.slow
def test_both_databases_hold_the_same_roots(postgres):
    one, other = (
        tracker.fit("example:perera-1", components=2, seed=5, db=db)
        for db in ("a.db", new_postgres_database(postgres))
    )
    assert one["roots"] == other["roots"]
    assert one["loglik"] == pytest.approx(-136.52208, abs=1e-5)


def test_a_dataset_comes_back_whole_and_is_stored_once(db):
    bounds = {
        "lower": [np.nan, 0, 1 / 3, 4, 9],
        "upper": [2, 3, 1 / 3, 6, np.nan],
        "count": [1, 2, 3, 4, 10**11],
    }
    first, again = tracker.fit(bounds), tracker.fit("dataset:1", model="lognormal")
    assert first["dataset"] == again["dataset"]
    assert again["data"]["source"] == "dataset:1"
    with open_database(db) as database, database.reading() as connection:
        assert observations.load_observations(connection, 1).hash == load(bounds).observations.hash


def test_a_fit_is_written_whole_or_not_at_all_and_only_once(db):
    fit = evidence("example:rockette")
    with open_database(db, create=True) as database:
        specs.load({"datasets": {"example": "rockette"}, "fits": {}}, db, 1, None, None).register(database)
        with pytest.raises(KeyboardInterrupt), database.writing() as connection:
            writing.save_fits(connection, [rows.done(1, fit)], "tester", 1)
            raise KeyboardInterrupt
        assert sql(db, "SELECT state, (SELECT count(*) FROM attempts) FROM fits") == [("pending", 0)]
        assert tracker.History().audit(1)["decisions"] == []
        for _ in range(2):
            with database.writing() as connection:
                writing.save_fits(connection, [rows.done(1, fit)], "tester", 1)
    assert sql(db, "SELECT state, (SELECT count(*) FROM decisions) FROM fits") == [("done", 1)]


def test_a_seal_can_be_made_from_the_manual_alone():
    fit = tracker.fit("example:rockette", tags=["b", "\u03b2"], solvers=["newton", "bfgs"])
    local = [
        "id",
        "fit_id",
        "batch_id",
        "dataset_id",
        "unsealed",
        "held",
        "finished_before",
        "lease_activity",
    ]

    def digest(*parts):
        return hashlib.sha256(json.dumps(parts, separators=(",", ":")).encode()).hexdigest()

    def columns(table):
        about = sql("tracker.db", f"SELECT name, type, pk FROM pragma_table_info('{table}') ORDER BY pk")
        key, found = ", ".join(f'"{name}"' for name, _, place in about if place), {}
        for name, kind, _ in sorted(about):
            values = [value for (value,) in sql("tracker.db", f'SELECT "{name}" FROM {table} ORDER BY {key}')]
            if name not in local and set(values) - {None}:
                found[name] = (
                    [f"{v.replace(' ', 'T')}+00:00" for v in values] if kind == "DATETIME" else values
                )
        return found

    batch = [digest(table, columns(table)) for table in ("batches", "tags")]
    head = digest(columns("fits"), columns("dataset_uses"), fit["data"]["hash"], batch)
    tables = [
        "starts",
        "attempts",
        "roots",
        "root_params",
        "root_eigenvalues",
        "edges",
        "bounds",
        "tallies",
        "pairings",
    ]
    body = digest({table: found for table in tables if (found := columns(table))})
    stored = sql("tracker.db", "SELECT attempt, length(iterates), iterates FROM traces ORDER BY attempt")
    traced = hashlib.sha256(b"".join(b"%d %d %b" % row for row in stored)).hexdigest()
    seal = digest("fit", "", None, traced, [None, None], [head, body])
    for kind in ("decision", "test"):
        row = columns(f"{kind}s")
        seal = digest(kind, seal, *row["uuid"], None, [None, None], digest(f"{kind}s", row))
    assert tracker.History().audit(1)["seal"] == seal


@pytest.mark.parametrize("db", ["sqlite", "postgres"], indirect=True)
def test_many_datasets_of_every_shape_are_stored_together(db):
    """Their lengths lie about the number of rows in one statement."""
    random, most = np.random.default_rng(1), bulk.ROWS_IN_STATEMENT
    exact = [Observations.of(random.random(n)) for n in (1, most - 1, most, 2 * most + 1)]
    censored = censored_every_way(random.random(most + 1), random)
    late = Observations.of([3.0, 4.0], count=[2, 1], entry=[-np.inf, 1.0], cause=["a", ""])
    many = [*exact[:2], late, censored, *exact]
    with open_database(db, create=True) as database, database.writing() as connection:
        (known,) = observations.save(connection, [censored])
        ids = observations.save(connection, many)
        back = [observations.load_observations(connection, each) for each in ids]
    assert (ids, known) == ([2, 3, 4, 1, 2, 3, 5, 6], 1)
    assert [data.hash for data in back] == [data.hash for data in many]
    numbered = sql(db, "SELECT min(number), max(number) - count(*) FROM observations GROUP BY dataset_id")
    assert numbered == [(1, 0)] * 6


def test_a_file_that_is_replaced_between_calls_is_noticed_and_none_stays_open():
    for db, tag in (("a.db", "first"), ("b.db", "second")):
        tracker.fit("example:rockette", tags=tag, db=db)
    history = tracker.History("a.db")
    assert history.show(1)["tags"] == ["first"]
    assert [each for each in psutil.Process().open_files() if Path(each.path).parent == Path.cwd()] == []
    Path("b.db").replace("a.db")
    assert history.show(1)["tags"] == ["second"]
    Path("a.db").unlink()
    with pytest.raises(tracker.InputError, match="no database"):
        history.show(1)


def test_a_long_seed_and_an_attempt_without_a_likelihood(db, cli):
    fit = cli.json(
        "fit", "example:rockette", "--seed", 2**100, "--solver", "newton", "--start", "shape=6,scale=8"
    )
    assert fit["seed"] == str(2**100)
    (attempt,) = cli.json("attempts", 1)
    assert (attempt["outcome"], attempt["loglik"]) == ("left-domain", None)
    assert cli.json("trace", 1, 1)[-1]["loglik"] is None


@pytest.mark.slow
def test_a_read_only_role_can_query(postgres, cli):
    db = new_postgres_database(postgres)
    tracker.fit(FILES / "layouts" / "clean.csv", db=db)
    role = make_url(db).database
    sql(db, f"CREATE ROLE {role} LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}")
    reader = make_url(db).set(username=role).render_as_string()
    assert cli.json("audit", 1, "--db", reader)["verdict"] == "clear"
    denied = cli("fit", "example:rockette", "--db", reader)
    assert denied.status == 1
    assert "permission denied" in denied.err


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@127.0.0.1:{port}/lab",
        "postgresql://me:hunter2%25@127.0.0.1:{port}/lab",
        "postgresql://me@127.0.0.1:{port}/lab?password=hunter2",
        "postgresql://me:a@hunter2@127.0.0.1:{port}/lab",
        "postgresql://me:hunter2/lab",
        "mysql://me:hunter2@127.0.0.1:{port}/lab",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_an_unreachable_database_is_refused_without_its_password(url, cli):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        message = cli.refused("fit", "example:rockette", "--db", url.format(port=deaf.getsockname()[1]))
    assert "database" in message
    assert "hunter2" not in message


def test_a_file_that_is_no_database_is_left_as_it_was(cli):
    Path("notes.csv").write_text("time\n1\n2\n" * 50)
    assert "not a database" in cli.refused("fit", "example:rockette", "--db", "notes.csv")
    assert Path("notes.csv").read_text() == "time\n1\n2\n" * 50


def test_odd_characters_in_a_path(cli):
    cli.text("fit", "example:rockette", "--db", "100% a?b#c.db")
    assert [path.name for path in Path().iterdir()] == ["100% a?b#c.db"]


@given(st.binary(max_size=120), st.booleans())
def test_any_bytes_decode_or_give_a_clear_error(content, versioned):
    stored = traces.VERSION * versioned + content
    try:
        assert traces.encode(traces.decode(stored, 2)) == stored
    except tracker.TrackerError as error:
        assert "damaged" in str(error)

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

from tests.support import ROOT, TRACKER, new_postgres_database, run, sql, until
from tracker.store import schema
from tracker.store.database import (
    Database,
    DatabaseError,
    alembic_config,
    migrating,
    open_database,
    usable_revision,
)


def key_of(connection, table):
    """The columns that tell a table's rows apart. On Postgres, a key with long texts is an exclusion constraint."""
    if connection.dialect.name == "postgresql" and table in ("tags", "tallies", "pairings"):
        query = f"SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conname = 'ex_{table}'"
        definition = re.sub(
            r"hashtextextended\((\w+), \(0\)::bigint\)", r"\1", connection.exec_driver_sql(query).scalar_one()
        )
        return re.findall(r"(\w+) WITH =", definition)
    return inspect(connection).get_pk_constraint(table)["constrained_columns"]


def test_migrations_make_exactly_the_tables(db):
    with open_database(db, create=True) as database, database.reading() as connection:
        options = {"version_table": schema.VERSION_TABLE, "compare_server_default": True}
        assert compare_metadata(MigrationContext.configure(connection, opts=options), schema.metadata) == []
        for name, table in schema.metadata.tables.items():  # Alembic does not compare these
            assert key_of(connection, name) == table.primary_key.c.keys()


def test_the_program_knows_every_revision():
    scripts = ScriptDirectory.from_config(alembic_config()).walk_revisions()
    assert [script.revision for script in scripts][::-1] == list(schema.REVISIONS)


def test_migrations_import_no_live_code():
    for script in (ROOT / "migrations" / "versions").glob("*.py"):
        assert "tracker." not in script.read_text()


@pytest.mark.slow
def test_alembic_upgrades_from_a_checkout(db, cli):
    run(sys.executable, "-m", "alembic", "upgrade", "head", cwd=ROOT)
    assert cli.json("db", "info")["revision"] == schema.REVISIONS[-1]


def test_upgrade_sets_up_once(db, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")  # so that the length of the path cannot break the line
    assert cli.json("db", "upgrade")["previous"] is None
    assert "up to date" in cli.text("db", "upgrade")
    assert cli.json("fits") == cli.json("datasets") == cli.json("solvers") == []


@pytest.mark.slow
def test_processes_meeting_an_empty_database_do_not_race(db):
    started = [subprocess.Popen([*TRACKER, "db", "upgrade"], stdout=subprocess.DEVNULL) for _ in range(4)]
    assert [process.wait() for process in started] == [0] * 4
    assert sql(db, "SELECT version_num FROM tracker_version") == [(schema.REVISIONS[-1],)]


def test_one_connection_is_enough_to_set_up(postgres):
    with Database(new_postgres_database(postgres), create=True) as database:
        assert usable_revision(database, create=True) is None
        sessions = f"SELECT count(*) FROM pg_stat_activity WHERE datname = '{database.url.database}'"
        with migrating(database):
            until(lambda: sql(postgres.url(), sessions) == [(1,)])


def test_foreign_keys_hold_even_just_after_setting_up(db):
    with open_database(db, create=True) as database:
        orphan = schema.tags.insert().values(batch_id=7, tag="x")
        with pytest.raises(DatabaseError, match=r"(?i)foreign key"), database.writing() as connection:
            connection.execute(orphan)


@pytest.mark.slow
def test_another_projects_alembic_table_is_left_alone(db, cli):
    sql(db, "CREATE TABLE alembic_version (version_num TEXT)")
    sql(db, "INSERT INTO alembic_version VALUES ('theirs')")
    cli.text("fit", "example:rockette")
    assert sql(db, "SELECT * FROM alembic_version") == [("theirs",)]


def test_a_table_of_the_same_name_is_refused(db, cli):
    sql(db, "CREATE TABLE tests (id INTEGER)")
    assert "already has tables named tests" in cli.refused("fit", "example:rockette")
    assert "no root-tracker tables" in cli.refused("fits")


def test_a_newer_database_is_refused(db, cli):
    cli.text("db", "upgrade")
    sql(db, "UPDATE tracker_version SET version_num = '9999'")
    for command in (["fits"], ["fit", "example:rockette"], ["db", "upgrade"]):
        assert "Upgrade the program" in cli.refused(*command)


def test_a_query_creates_nothing(cli):
    assert "no database at tracker.db" in cli.refused("fits")
    assert list(Path().iterdir()) == []


def test_threads_can_each_make_a_database_at_once():
    def made(number):
        with open_database(f"{number}.db", create=True):
            return sql(f"{number}.db", "SELECT count(*) FROM fits")

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(made, range(4))) == [[(0,)]] * 4

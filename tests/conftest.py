import gc
import json
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple
from uuid import uuid4

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.support import new_postgres_database, postgres_server
from tracker.cli.main import main
from tracker.store import database

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

gc.set_threshold(50_000)  # as the command does


def pytest_collection_finish():
    gc.freeze()  # the libraries and the collected tests are never garbage, so spare looking through them


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    import scipy.linalg  # noqa: F401  (it brings its own BLAS)

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TRACKER_DB", raising=False)
    monkeypatch.setenv("TRACKER_USER", "tester")
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture(scope="session")
def migrated_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("migrated") / "empty.db"
    with database.open_database(path, create=True):
        return path


@pytest.fixture(autouse=True, scope="module")
def copied_schema(request, migrated_file):
    """Migrating costs more than a small fit, so a new SQLite file is a copy of one that was migrated.

    The store's own tests, Postgres, older files and other processes still run the migrations.
    """
    upgrade = database.upgrade_schema

    def copy_if_new(database):
        if not database.is_sqlite or database.path.stat().st_size:
            return upgrade(database)
        with (
            closing(sqlite3.connect(migrated_file)) as source,
            closing(sqlite3.connect(database.path)) as new,
        ):
            return source.backup(new)

    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name != "store":
            patch.setattr(database, "upgrade_schema", copy_if_new)
        yield


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


def _new_database(request, folder):
    if request.param == "sqlite":
        return str(folder / f"{uuid4().hex[:6]}.db")
    return new_postgres_database(request.getfixturevalue("postgres"))


@pytest.fixture(params=["sqlite", "postgres"])
def db(request, tmp_path, monkeypatch):
    """An empty database of each kind, which commands use by default."""
    target = _new_database(request, tmp_path)
    monkeypatch.setenv("TRACKER_DB", target)
    return target


@pytest.fixture(params=["sqlite", "postgres"], scope="module")
def module_db(request, tmp_path_factory):
    return _new_database(request, tmp_path_factory.mktemp("store"))


class Result(NamedTuple):
    status: int
    out: str
    err: str


class Command:
    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, *arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Result(ended.value.code, *self.capsys.readouterr())

    def text(self, *arguments):
        result = self(*arguments)
        assert (result.status, result.err) == (0, "")
        return result.out

    def json(self, *arguments):
        return json.loads(self.text(*arguments, "--format", "json"), parse_constant=pytest.fail)

    def refused(self, *arguments):
        """The message for bad input."""
        result = self(*arguments)
        assert (result.status, result.out) == (2, "")
        return result.err


@pytest.fixture
def cli(capsys):
    return Command(capsys)


@pytest.fixture
def module(monkeypatch):
    """Writes a user's module in the current folder. Writing it again stands for a later run, after an edit."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(text, name="mine"):
        names.add(name)
        sys.modules.pop(name, None)
        Path(f"{name}.py").write_text(dedent(text))

    yield write
    for name in names:
        sys.modules.pop(name, None)

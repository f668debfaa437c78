import shutil
from uuid import uuid4

import psycopg
import pytest
from sqlalchemy import make_url

DATABASES = ["sqlite", pytest.param("postgres", marks=pytest.mark.slow)]


@pytest.fixture(params=DATABASES)
def db(db):
    """As everywhere, but Postgres is left to the second tier unless a test gives its own parameters."""
    return db


@pytest.fixture(params=DATABASES, scope="module")
def module_db(module_db):
    return module_db


@pytest.fixture
def use_copy(request, tmp_path, monkeypatch):
    """Copies a database that a module has filled, and makes the copy the default."""

    def use(source):
        if "://" in source:
            server, name = request.getfixturevalue("postgres"), f"test_{uuid4().hex}"
            with psycopg.connect(server.url(), autocommit=True) as connection:
                connection.execute(f"CREATE DATABASE {name} TEMPLATE {make_url(source).database}")
            copy = server.url(name)
        else:
            copy = str(shutil.copy(source, tmp_path / "copy.db"))
        monkeypatch.setenv("TRACKER_DB", copy)
        return copy

    return use

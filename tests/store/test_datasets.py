"""Windows, causes and named covariates, through the store and its archives."""

import csv
import io
import shutil
from dataclasses import replace
from uuid import uuid4

import numpy as np
import pytest
from alembic import command

import tracker
from tests.service.test_web import serving
from tests.support import FILES, sql
from tracker.data.observations import Observations
from tracker.store import observations, rows, writing
from tracker.store.database import Database, alembic_config, migrating, open_database

FIELD = Observations.of(
    [1 / 3, 2, 3, 4, 5],
    [1 / 3, 2, 3, 6, np.inf],
    [1, 2, 9, 3, 40],
    covariate=[1, 2, 3, 4, 5],
    covariates={"volts": [0.1, 1e-300, 1e22, -4, 5], "_sample": ["7", 'a\t"b"\\N', "é", "7", "null"]},
    entry=[-np.inf, 0, 1, -np.inf, 2],
    truncated_at=[9, np.inf, np.inf, 8, np.inf],
    cause=["1", "wear|1", "", "wear", ""],
)
KINDS = {
    "all": FIELD,
    "plain": Observations.of([1, 2], covariate=[3, 4]),
    "entry": Observations.of([1, 2], entry=[0, -np.inf]),
    "truncated": Observations.of([1, 2], truncated_at=[np.inf, 3]),
    "causes": Observations.of([1, 2, 3], cause=["10", "007", "\\N"]),
    "groups called covariate": Observations.of([1, 2], covariates={"covariate": ["1.5", "2"]}),
    "names of our own columns": Observations.of([1, 2], covariates={"entry": [1, 2], "count": ["a", "b"]}),
}


def store(db, data):
    """The data, with a failed fit, so that an archive carries them."""
    with open_database(db, create=True) as database, database.writing() as connection:
        batch = writing.create_batch(connection, str(uuid4()), "made up", {}, 1, 1, ())
        planned = rows.PlannedFit("weibull", 1, 2, {"fix": {}})
        writing.add_fits(connection, batch, [writing.Use("field", "a test", "made up", data)], [[planned]])
        writing.save_fits(connection, [rows.failed(batch, "not run")], "tester", 1)


@pytest.fixture(scope="module")
def holding_field(module_db):
    store(module_db, FIELD)
    return module_db


def columns(data):
    own = (data.lower, data.upper, data.count, data.entry, data.truncated_at, data.cause)
    arrays = [None if x is None else (x.dtype, x.tolist()) for x in (*own, *data.covariates.values())]
    return data.hash, data.causes, list(data.covariates), arrays


def loaded(db, number):
    with open_database(db) as database, database.reading() as connection:
        return observations.load_observations(connection, number)


def test_every_kind_of_data_comes_back_equal_and_through_an_archive(db, monkeypatch):
    monkeypatch.setattr(observations, "ROWS_AT_ONCE", 2)
    monkeypatch.setattr(observations, "_ROWS_READ_AT_ONCE", 2)
    for data in KINDS.values():
        store(db, data)
    tracker.export_archive("all.gz")
    assert tracker.import_archive("all.gz")["added"]["datasets"] == 0
    tracker.import_archive("all.gz", db="copy.db")
    for target in (db, "copy.db"):
        for number, (kind, data) in enumerate(KINDS.items(), start=1):
            assert columns(loaded(target, number)) == columns(data), kind
        assert tracker.check(db=target)["ok"]
    assert tracker.History("copy.db").datasets() == tracker.History().datasets()


def test_an_archive_brings_the_columns_to_either_database(db):
    store("source.db", FIELD)
    tracker.export_archive("field.gz", db="source.db")
    tracker.import_archive("field.gz")
    assert columns(loaded(db, 1)) == columns(FIELD)


def test_windows_that_would_not_come_back_are_refused(db):
    with pytest.raises(ValueError, match="all open"):
        store(db, replace(KINDS["plain"], entry=np.full(2, -np.inf)))
    assert tracker.History().datasets() == []


def test_the_census_and_the_rows_are_shown(holding_field, cli, monkeypatch):
    monkeypatch.setenv("TRACKER_DB", holding_field)
    census = {
        "left_truncated": 51,
        "right_truncated": 4,
        "causes": ["1", "wear"],
        "covariates": ["_sample", "volts"],
    }
    found = cli.json("datasets", 1)
    for record in (found, cli.json("datasets")[0], cli.json("show", 1)["data"], cli.json("audit", 1)["data"]):
        assert record.items() >= census.items()
    assert found["observations"] == list(FIELD.records())
    written = list(csv.DictReader(io.StringIO(cli.text("datasets", 1, "--format", "csv"))))
    assert [row["cause"] for row in written] == ["1", "1|wear", "", "wear", ""]
    monkeypatch.setenv("COLUMNS", "160")
    text = cli.text("datasets", 1)
    assert (
        "12 failures of 2 causes, 40 right-censored, 3 interval-censored; "
        "51 left-truncated, 4 right-truncated; covariates _sample and volts"
    ) in text
    assert ["3", "3", "9", "1", "é", "3", "1e+22"] in [line.split() for line in text.splitlines()]


@pytest.mark.slow
def test_the_web_api_drops_and_coerces_nothing(cli):
    store("tracker.db", FIELD)
    with serving("tracker.db") as server:
        for path, query in (("datasets/1", ("datasets", 1)), ("fits/1", ("show", 1))):
            assert repr(server.get(f"/api/{path}").json()) == repr(cli.json(*query))


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ("UPDATE observations SET entry = 0.5 WHERE number = 3", "its hash"),
        ("UPDATE observations SET truncated_at = NULL", "its hash"),
        ("UPDATE observations SET cause = NULL WHERE number = 3", "its hash"),
        ("UPDATE observations SET covariates = NULL WHERE number = 3", "its hash"),
        ("UPDATE observations SET covariates = '[1]'", "its hash"),
        ("""UPDATE observations SET covariates = '{"volts": {}}'""", "its hash"),
        ("DELETE FROM observations", "its hash"),
        ("UPDATE datasets SET left_truncated = 0", "its counts"),
        ("UPDATE datasets SET right_truncated = 5", "its counts"),
        ("UPDATE datasets SET causes = NULL", "its lists"),
        ("""UPDATE datasets SET covariates = '["volts"]'""", "its lists"),
    ],
)
def test_check_finds_an_altered_column(change, problem, holding_field, use_copy):
    sql(use_copy(holding_field), change)
    (found,) = tracker.check()["problems"]
    assert found["where"] == "dataset 1"
    assert problem in found["problem"]


def test_an_archive_with_the_wrong_causes_is_refused(cli):
    store("source.db", FIELD)
    sql("source.db", "UPDATE datasets SET causes = '[1]'")
    tracker.export_archive("field.gz", db="source.db")
    assert "other causes" in cli.refused("import", "field.gz")


def test_the_migration_keeps_rows_and_triggers(db, cli):
    with Database(db, create=True) as database, migrating(database) as connection:
        config = alembic_config()
        config.attributes["connection"] = connection
        command.upgrade(config, "0002")
    data = Observations.of([2.5])
    sql(db, f"INSERT INTO datasets VALUES (1, '{data.hash}', 1, 1, 0, 0, 0, '2026-01-31 00:00:00')")
    sql(db, "INSERT INTO observations VALUES (1, 1, 2.5, 2.5, 1, NULL)")
    cli.text("db", "upgrade")
    assert columns(loaded(db, 1)) == columns(data)
    assert sql(db, "SELECT left_truncated, right_truncated, causes, covariates FROM datasets") == [
        (0, 0, None, None)
    ]
    assert tracker.check()["ok"]


@pytest.mark.parametrize("name", ["schema-0002.sqlite", "archive-1.jsonl.gz"])
@pytest.mark.slow
def test_released_datasets_merge_with_new_readings(name, cli):
    if name.endswith("sqlite"):
        shutil.copy(FILES / "formats" / name, "tracker.db")
        cli.text("db", "upgrade")
    else:
        cli.text("import", FILES / "formats" / name)
    before = cli.json("datasets")
    for dataset in before:
        found = cli.json("datasets", dataset["dataset"])["observations"]
        again = tracker.fit({key: [row[key] for row in found] for key in found[0]}, starts=1)
        assert again["dataset"] == dataset["dataset"]
    assert len(cli.json("datasets")) == len(before)

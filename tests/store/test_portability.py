"""What SQLite accepts, Postgres accepts too, so that any archive moves between them."""

import gzip
import random
import sys
from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest
from sqlalchemy import select, update

import tracker
from tests.batches.support import SMALL
from tests.store.test_datasets import loaded, store
from tests.store.test_servers import administer
from tests.support import sql
from tracker import limits
from tracker.batches.planning import spec as specs
from tracker.batches.planning import spec_format
from tracker.data.observations import Observations
from tracker.store.database import DatabaseError, open_database
from tracker.store.schema import fits


def noise(length, seed=1):
    """Text that Postgres cannot compress to fit an index."""
    return random.Random(seed).randbytes(length // 2).hex()


@pytest.fixture(
    params=["UTF8", *(pytest.param(each, marks=pytest.mark.slow) for each in ("LATIN1", "SQL_ASCII"))]
)
def team(request, postgres):
    name = f"test_{uuid4().hex}"
    administer(postgres, f"CREATE DATABASE {name} ENCODING '{request.param}' TEMPLATE template0")
    return postgres.url(name)


def there_and_back(team, cli):
    """Move all of tracker.db to Postgres and back, and require that every seal holds and no row changes."""
    for source, target in (("tracker.db", team), (team, "back.db")):
        tracker.export_archive("moved.gz", force=True, db=source)
        tracker.import_archive("moved.gz", db=target)
        assert cli.json("db", "check", "--db", target)["problems"] == []
    assert tracker.History("back.db").audit(1) == tracker.History(team).audit(1) == tracker.History().audit(1)


@pytest.mark.parametrize("command", [["fit", "example:rockette"], ["select", "example:rockette"]])
def test_a_long_tag_is_refused_before_anything_is_stored(command, cli):
    assert "A tag may have 200 characters, and this one has 201" in cli.refused(*command, "--tag", "x" * 201)
    assert not Path("tracker.db").exists()


def test_a_spec_s_tag_has_the_same_limit(db):
    with pytest.raises(tracker.InputError, match="A tag may have 200 characters"):
        tracker.run(SMALL | {"tags": noise(5000)})
    assert tracker.run(SMALL | {"tags": noise(200)})["tags"] == [noise(200)]


def test_a_long_tag_of_an_earlier_release_moves_and_its_study_can_be_extended(team, cli, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(limits, "TAG_CHARACTERS", 5000)
        tracker.run(SMALL | {"tags": [noise(5000), noise(4998)]})
    there_and_back(team, cli)
    assert len(tracker.History(team).fits(tag=noise(5000))) == 2
    assert noise(5000) in tracker.extend(1, replicates=3, db=team)["tags"]
    with pytest.raises(DatabaseError) as refused:
        sql(team, "INSERT INTO tags SELECT * FROM tags")
    assert refused.value.is_constraint


def test_solvers_with_long_names_move(team, cli, module):
    module("def stay(problem, start, note=''):\n    return start\n")
    chains = [
        "+".join([*(f"mine:stay(note='{noise(450, 10 * chain + link)}')" for link in range(8)), "newton"])
        for chain in range(2)
    ]
    tracker.fit("example:rockette", solvers=chains, starts=2, seed=1)
    assert min(sql("tracker.db", "SELECT length(solver), length(other) FROM pairings")[0]) > 3000
    there_and_back(team, cli)


def test_a_parameter_whose_name_no_index_can_hold_is_refused():
    name = noise(4000)
    with pytest.raises(tracker.InputError, match="too long to be stored"):
        tracker.run(regression_on(name))


def regression_on(name):
    regress, params = {name: "linear"}, {"shape": 2, "intercept": 1, name: 1}
    simulate = {"regress": regress, "covariates": {name: [1, 2]}, "params": params}
    return {"seed": 1, "datasets": {"n": 20, "simulate": simulate}, "fits": {"regress": regress}}


def test_the_longest_name_of_a_parameter_moves(team, cli):
    tracker.run(regression_on(noise(limits.NAME_BYTES)))
    there_and_back(team, cli)


@pytest.mark.parametrize("name", ["lo\0ad", "lo\udc80ad"], ids=ascii)
def test_a_spec_cannot_give_a_name_that_is_no_text(name):
    with pytest.raises(tracker.InputError, match="has a character that cannot be stored"):
        tracker.run(regression_on(name))


def test_a_nul_in_a_name_of_an_earlier_release_moves(team, cli, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(spec_format, "storable", str)
        tracker.run(regression_on("lo\0ad"))
    there_and_back(team, cli)
    assert "lo\0ad" in tracker.History(team).show(1)["roots"][0]["params"]


def test_any_text_and_any_number_moves(team, cli):
    causes = ["a\0b", "\ufdd0", "\ufdd0\ufdd1", "\ufdd0\0", "&#946;\\N", "\U0001f527"]
    values = [5e-324, 2.2e-308, 1 / 3, 1e22, 1e23, sys.float_info.max]
    data = Observations.of(
        values, count=[limits.COUNT] * 6, cause=causes, covariates={"x\0": np.negative(values)}
    )
    store("tracker.db", data)
    there_and_back(team, cli)
    assert loaded(team, 1).hash == data.hash


@pytest.mark.parametrize("cause", ["a\0", "aβ", "a\U0001f527", "a\\u0041", "a\\/\x7f"], ids=ascii)
def test_a_filter_reads_json_whatever_its_strings_hold(cause, team):
    planned = specs.load(SMALL, None, None, None, None)
    for db in ("tracker.db", team):
        with open_database(db, create=True) as database:
            planned.register(database)
            planned.register(database)
            with database.writing() as connection:
                options = connection.scalar(select(fits.c.options).where(fits.c.id == 3))
                options |= {"causes": [cause, "b"], "note": "half \udc80 of a pair"}
                connection.execute(update(fits).where(fits.c.id == 3).values(options=options))
        history = tracker.History(db)
        assert [row["fit"] for row in history.fits(where="cause = 'b'")] == [3]
        if "\0" not in cause:
            assert [row["fit"] for row in history.fits(where=f"cause = '{cause}'")] == [3]


@pytest.mark.parametrize(
    "where", ["fit < 99999999999999999999", "units > -1e308", "loglik < 1e308", "params.scale > 1e-320"]
)
def test_a_filter_takes_numbers_beyond_a_column_s_range(where, db):
    tracker.fit("example:rockette", seed=1)
    assert len(tracker.History().fits(where=where)) == 1


def test_an_export_writes_no_line_that_an_import_refuses(monkeypatch):
    tracker.fit("example:rockette", starts=1, seed=1)
    for seed in range(8):
        tracker.note(1, noise(10_000, seed))
    monkeypatch.setattr(limits, "ARCHIVE_LINE", 30_000)
    tracker.export_archive("notes.gz")
    assert max(map(len, gzip.decompress(Path("notes.gz").read_bytes()).splitlines())) <= 30_000
    assert tracker.import_archive("notes.gz", db="copy.db")["added"]["annotations"] == 8

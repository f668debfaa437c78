import gzip
import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import tracker
from tests.release.recorded import without_the_correction
from tests.support import FILES, new_postgres_database, sql
from tracker.batches.planning import spec as specs
from tracker.store import rows, writing
from tracker.store.database import open_database
from tracker.store.schema import metadata


def counts(db):
    (row,) = sql(db, "SELECT " + ", ".join(f"(SELECT count(*) FROM {name})" for name in metadata.tables))
    return dict(zip(metadata.tables, row, strict=True))


def story(db, fit):
    history = tracker.History(db)
    return (
        {**history.audit(fit), "fit": 0, "batch": 0, "dataset": 0},
        history.attempts(fit),
        history.trace(fit, 2),
        history.solvers(fit),
    )


def test_to_postgres_and_back(postgres, cli):
    tracker.fit("example:rockette")
    tracker.fit("example:perera-1", components=2, solvers=["safeguarded", "newton"], tags="pumps")
    tracker.gof(2, statistics="ks", resamples=9)
    tracker.choose(2, 3, reason="two wear-out modes")
    team = new_postgres_database(postgres)
    assert cli.json("export", "one.gz", "--fit", 2)["fits"] == 1
    assert cli.json("import", "one.gz", "--db", team)["fits"] == [{"was": 2, "fit": 1}]
    assert story(team, 1) == story("tracker.db", 2)
    assert cli.json("replay", 1, "--db", team)["agrees"]
    assert cli.json("db", "check", "--db", team)["ok"]

    before = counts(team)
    assert "here already" in cli.text("import", "one.gz", "--db", team)
    assert counts(team) == before

    tracker.choose(2, 3, reason="still so")
    tracker.choose(1, 1, reason="the teardown was wrong", db=team)
    assert "exists" in cli.refused("export", "one.gz", "--db", team)
    cli.text("export", "one.gz", "--db", team, "--force")
    cli.text("export", "two.gz", "--batch", 2)
    assert cli.json("import", "one.gz")["added"] == {
        "datasets": 0,
        "batches": 0,
        "fits": 0,
        "tests": 0,
        "decisions": 1,
        "annotations": 0,
    }
    cli.text("import", "two.gz", "--db", team)
    assert story(team, 1) == story("tracker.db", 2)
    assert tracker.History().show(2)["chosen"] == 1


def test_a_batch_can_arrive_in_parts(db):
    simulate = {"params": {"shape": 2, "scale": 3}}
    tracker.run(
        {"datasets": {"n": 20, "replicates": 3, "simulate": simulate}, "fits": {"bounds": "wald"}},
        db="source.db",
    )
    for fits in ([1], [1, 2, 3]):
        tracker.export_archive("part.gz", fits=fits, force=True, db="source.db")
        tracker.import_archive("part.gz")
    assert counts(db) == counts("source.db")
    assert tracker.History().summary(1) == tracker.History("source.db").summary(1)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    tracker.fit("example:rockette", starts=1, db=folder / "source.db")
    tracker.export_archive(folder / "good.gz", db=folder / "source.db")
    return (folder / "good.gz").read_bytes()


def resigned(archive, old, new):
    """Altered, but with the checksum put right."""
    *lines, _ = gzip.decompress(archive).splitlines(keepends=True)
    body = b"".join(lines).replace(old, new)
    return gzip.compress(body + json.dumps({"sha256": hashlib.sha256(body).hexdigest()}).encode())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda good: good[:-40], "damaged"),
        (lambda good: b"time\n1\n", "not a root-tracker archive"),
        (lambda good: gzip.compress(gzip.decompress(good).replace(b"clear", b"cleer")), "checksum"),
        (lambda good: resigned(good, b'"version":', b'"version":9'), "Upgrade root-tracker"),
        (lambda good: resigned(good, b"3.1,3.1", b"3.2,3.2"), "does not match its hash"),
        (lambda good: resigned(good, b"3.1,3.1", b'"x",3.1'), "wrong kind"),
        (lambda good: resigned(good, b'[1,1,"maximum"', b'[1,2,"maximum"'), "damaged"),
        (lambda good: gzip.compress(b"0" * 10**6) * 100, "unpacks to more"),
    ],
)
def test_a_bad_archive_writes_nothing(spoil, message, archive, module_db, cli):
    cli.text("db", "upgrade", "--db", module_db)
    Path("bad.gz").write_bytes(spoil(archive))
    assert message in cli.refused("import", "bad.gz", "--db", module_db)
    assert set(counts(module_db).values()) == {0}


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(
    st.floats(0, 0.999),
    st.integers(1, 6),
    st.sampled_from([b"", b"0", b"-1", b"null", b'"', b"[]", b"1e999", b"\xff", b"9" * 30]),
)
@pytest.mark.slow
def test_any_change_imports_or_gives_a_clear_error(archive, migrated_file, where, length, new):
    text = gzip.decompress(archive)
    at = int(where * (len(text) - 100))
    Path("changed.gz").write_bytes(resigned(archive, text[at : at + 30], new + text[at + length : at + 30]))
    shutil.copy(migrated_file, "tracker.db")
    try:
        assert tracker.import_archive("changed.gz")["added"]["fits"] == 1
    except tracker.InputError as error:
        assert "archive" in str(error)


def holds(found, expected):
    """Later versions may add keys, but may not change or drop one."""
    if isinstance(expected, dict):
        return all(holds(found[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == expected


@pytest.mark.parametrize("name", ["schema-0002.sqlite", "archive-1.jsonl.gz"])
def test_what_was_released_opens_whole(name, db, cli):
    """These files are never made again. A new format gets new ones beside them."""
    if name.endswith("sqlite"):
        db = shutil.copy(FILES / "formats" / name, "old.db")
        cli.text("db", "upgrade", "--db", db)
    else:
        cli.text("import", FILES / "formats" / name)
    for query, expected in json.loads(
        gzip.decompress((FILES / "formats" / "answers-1.json.gz").read_bytes())
    ).items():
        assert holds(without_the_correction(cli.json(*query.split(), "--db", db), expected), expected), query
    assert cli.json("db", "check", "--db", db)["ok"]


@pytest.mark.slow
def test_more_named_fits_than_an_expression_can_hold(db, cli):
    plan = {"datasets": {"example": "rockette"}, "fits": {}}
    planned = specs.load(plan, db, 1, None, None)
    with open_database(db, create=True) as database:
        replace(planned, series=[replace(planned.series[0], replicates=1101)]).register(database)
        with database.writing() as connection:
            writing.save_fits(connection, [rows.failed(fit, "no") for fit in range(1, 1102)], "tester", 1)
    assert tracker.export_archive("many.gz", fits=range(1, 1101))["fits"] == 1100

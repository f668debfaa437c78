"""No change to a finished fit goes unseen, and no honest upkeep raises an alarm."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from random import Random

import pytest
from sqlalchemy import and_, delete, insert, select, update

import tracker
from tests.audit.tampering import another, as_owner, tamper
from tests.support import FILES, new_postgres_database, sql
from tracker.audit import check
from tracker.batches.planning import spec as specs
from tracker.documents import pages
from tracker.store import upkeep
from tracker.store.database import Database, DatabaseError, open_database
from tracker.store.schema import metadata
from tracker.store.seals import verify

LEASES = {"lease_holder", "lease_expires", "lease_taken", "lease_activity", "finished_before"}
LEASES |= {"queued_at", "cancelled_by", "cancelled_at", "setbacks"}
SIMULATED = {"n": 12, "replicates": 2, "simulate": {"params": {"shape": 2, "scale": 3}}}
FIELD = {
    "time": [3.0, 5, 6, 8, 9, 12, 4, 7],
    "entry": [0.0, 1, 0, 2, 0, 0, 1, 0],
    "lot": list("aaaabbbb"),
}


class Broken(tracker.Model):
    parameters = {"rate": "positive"}

    def loglik(self, params, data):
        raise RuntimeError("it cannot be computed")


def prune(db, batch):
    with open_database(db) as database:
        upkeep.prune(database, [batch])


def seal_of(fit, db=None):
    return tracker.History(db).audit(fit)["seal"]


def alarms(db=None):
    return [f"{each['where']}: {each['problem']}" for each in tracker.check(db=db)["problems"]]


def move(source, target, **which):
    tracker.export_archive("moved.gz", force=True, db=source, **which)
    return tracker.import_archive("moved.gz", db=target)


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """An archive with rows in all tables, a failed fit, a pruned batch, a tombstone, a late seal and a joined fork."""
    folder = tmp_path_factory.mktemp("history")
    db, other, archive = folder / "one.db", folder / "other.db", folder / "all.gz"
    mixture = {
        "components": 2,
        "starts": 3,
        "probes": False,
        "solvers": ["safeguarded", "newton"],
        "bounds": "wald",
    }
    tracker.run({"seed": 1, "tags": "pumps", "datasets": {"example": "perera-1"}, "fits": mixture}, db=db)
    tracker.run({"seed": 1, "datasets": SIMULATED, "fits": {"starts": 1}}, db=db)
    tracker.fit(FIELD, regress={"lot": "groups"}, starts=1, seed=1, db=db)
    tracker.select("example:rockette", models=Broken, components=1, db=db)
    tracker.gof(2, statistics="ks", resamples=9, db=db)
    tracker.predict(2, method="wald", save=True, db=db)
    tracker.fit("example:epoxy-1", starts=1, db=db)
    tracker.retract(6, reason="a slip", db=db)
    with open_database(db) as database:
        upkeep.remove_retracted(database)
    prune(db, 2)
    tamper(str(db), "DELETE FROM seals WHERE fit_id = 4", "UPDATE fits SET unsealed = true WHERE id = 4")
    assert tracker.seal(db=db)["sealed"] == 1
    shutil.copy(db, other)
    for place in (db, other):
        tracker.choose(1, 1, reason=f"as seen from {place.name}", db=place)
    tracker.export_archive(archive, db=other)
    tracker.import_archive(archive, db=db)
    tracker.export_archive(archive, force=True, db=db)
    return archive


def changes(db, random):
    """For each column a change of one cell, and for each table the loss of one row; each with its undoing."""
    for table in metadata.sorted_tables:
        with Database(db) as database, database.reading() as connection:
            rows = [
                dict(row) for row in connection.execute(select(table).order_by(*table.primary_key)).mappings()
            ]
        assert rows, f"{table.name} is not put to the test"

        def at(row, table=table):
            return and_(*(column == row[column.name] for column in table.primary_key))

        row = random.choice(rows)
        yield f"a row of {table.name}: {row}", row, delete(table).where(at(row)), insert(table).values(row)
        for column in (column for column in table.c if column.name not in LEASES):
            filled = [row for row in rows if row[column.name] is not None]
            row = random.choice(filled if filled and random.random() < 0.8 else rows)
            new = {column.name: another(column, row[column.name], random)}
            undo = update(table).where(at(row | new)).values({column.name: row[column.name]})
            yield f"{column} of {row} to {new}", row, update(table).where(at(row)).values(new), undo


def alarms_of_one_seal(fit):
    """The check without the other fits and the database's integrity. It is quicker, and can only find less."""

    def verify_one(connection, number):
        return verify(connection, number) if number == fit else ({"alterations": []}, set())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tracker.audit.integrity.checks", lambda _: {})
        patch.setattr("tracker.audit.check.verify", verify_one)
        return alarms()


@pytest.mark.slow
def test_a_change_to_any_cell_or_row_is_found(history, db, monkeypatch):
    tracker.import_archive(history)
    assert alarms() == []
    monkeypatch.setattr(check, "discrepancies", lambda stored: ())  # it is slow, and must not be needed
    monkeypatch.setattr("tracker.audit.check.StoredFit.load", lambda *_: None)
    random, tried = Random(os.environ.get("TRACKER_TEST_SEED", 13)), 0
    every = list(changes(db, random))
    for what, row, change, undo in random.sample(every, 50) if "://" in db else every:
        try:
            with as_owner(db) as connection:
                assert connection.execute(change).rowcount == 1
        except DatabaseError as error:
            assert error.is_constraint  # the new key is another row's
            continue
        fit = row.get("id" if change.table.name == "fits" else "fit_id")
        assert (fit and alarms_of_one_seal(fit)) or alarms(), what
        with as_owner(db) as connection:
            connection.execute(undo)
        tried += 1
        assert tried % 10 or alarms() == []
    assert alarms() == alarms_of_one_seal(1) == []
    assert tried > (40 if "://" in db else 0.85 * len(every))


@pytest.mark.parametrize(
    ("statements", "named"),
    [
        (["UPDATE roots SET rival = NOT rival WHERE fit_id = 1"], "fit 1: its results"),
        (["UPDATE tests SET p_value = 0.049 WHERE statistic = 'ks'"], "fit 2: the test of"),
        (["UPDATE root_params SET stderr = 1 WHERE fit_id = 2"], "fit 2: its results"),
        (["UPDATE root_params SET name = 'form' WHERE fit_id = 2 AND name = 'shape'"], "fit 2: its results"),
        (["UPDATE batches SET seed = '2' WHERE id = 1"], "fit 1: its results, options, batch"),
        (["UPDATE decisions SET reason = 'a teardown' WHERE rule IS NULL"], "fit 1: the decision of"),
        (["DELETE FROM decisions WHERE rule IS NULL"], "fit 1: a decision that was sealed is gone"),
        (["DELETE FROM seals WHERE fit_id = 1"], "fit 1: its seal is gone"),
        (["DELETE FROM traces WHERE fit_id = 1"], "fit 1: its traces"),
        (
            ["DELETE FROM seals WHERE fit_id = 5", "DELETE FROM fits WHERE id = 5"],
            "batch 4: it has 0 fits, and should have 1",
        ),
    ],
)
def test_the_check_says_what_was_altered(statements, named, history, cli):
    tracker.import_archive(history)
    tamper("tracker.db", *statements)
    assert [alarm for alarm in alarms() if alarm.startswith(named)]
    assert cli("db", "check").status == 3


def test_a_damaged_file_is_found(history, cli):
    tracker.import_archive(history)
    with closing(sqlite3.connect("tracker.db")) as link:
        ((page, size),) = link.execute(
            "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = 'traces'"
        )
    with Path("tracker.db").open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))
    result = cli("db", "check")
    assert (result.status, result.err) == (3, "")
    assert "malformed" in result.out


@pytest.mark.slow
def test_upkeep_keeps_every_seal(history, postgres, cli):
    tracker.import_archive(history)
    before = [seal_of(fit) for fit in range(1, 7)]
    assert all(before)
    team = new_postgres_database(postgres)
    move("tracker.db", team, fits=[3])  # a part of a batch
    assert alarms(team) == []
    cli.text("db", "prune", 1, 3, "--vacuum")
    move("tracker.db", team)
    move(team, "tracker.db")
    move(team, "third.db")
    for db in ("tracker.db", team, "third.db"):
        assert alarms(db) == []
        assert {seal_of(fit, db) for fit in range(1, 7)} == set(before)
    said = " ".join(cli.text("db", "check").split())
    assert "6 seals" in said
    assert "the file's own integrity" in said


def test_a_seal_in_a_report_holds_while_the_record_is_only_added_to(db, cli, monkeypatch):
    monkeypatch.setattr(pages, "pictures", lambda subject: {})  # they and the bounds are slow
    monkeypatch.setattr(pages, "_bounded", lambda *_: ([], None))
    tracker.fit("example:rockette", starts=1)
    first = seal_of(1)
    assert first in tracker.report(1)
    assert first in cli.text("audit", 1)
    assert cli.json("audit", 1, "--seal", first.upper())["against_seal"] == "same"
    tracker.gof(1, statistics="cvm")
    second = tracker.choose(1, 1, reason="it is the only one")["seal"]
    assert second == seal_of(1) != first
    assert "has since been added to" in cli.text("audit", 1, "--seal", first)
    assert cli("audit", 1, "--seal", "0" * 64).status == 3
    assert "64 hexadecimal" in cli.refused("audit", 1, "--seal", first[:12])
    # The owner takes the override back without a trace. Only the seal that was handed over tells.
    tamper(db, f"DELETE FROM seals WHERE digest = '{second}'", "DELETE FROM decisions WHERE rule IS NULL")
    tamper(db, "UPDATE standings SET overridden = false")
    assert alarms() == []
    assert (cli("audit", 1, "--seal", first).status, cli("audit", 1, "--seal", second).status) == (0, 3)
    tamper(db, "UPDATE observations SET lower = 3, upper = 3 WHERE number = 1")
    assert cli("audit", 1, "--seal", first).status == 3


def test_an_altered_fit_shows_no_seal_and_cannot_be_sealed_back_into_the_old_one(db, cli):
    tracker.fit("example:rockette", starts=1)
    handed_over = seal_of(1)
    tamper(db, "UPDATE tests SET p_value = 0.99")
    assert (seal_of(1), "BROKEN" in cli.text("audit", 1)) == (None, True)
    tracker.choose(1, 1, reason="to launder it")
    move(db, "other.db")
    assert (cli("db", "seal").status, bool(alarms()), bool(alarms("other.db"))) == (3, True, True)
    tamper(db, "DELETE FROM seals", "UPDATE fits SET unsealed = true")
    cli.text("db", "seal")
    assert "After the event" in cli.text("audit", 1)
    assert cli("audit", 1, "--seal", handed_over).status == 3


def test_a_fork_is_joined_alike_on_both_sides():
    tracker.fit("example:rockette", starts=1, db="a.db")
    move("a.db", "b.db")
    ever = []
    for turn in range(2):
        ever += [
            tracker.choose(1, 1, reason=f"{db} in turn {turn}", db=db)["seal"] for db in ("a.db", "b.db")
        ]
        move("a.db", "b.db")
        ever.append(seal_of(1, "b.db"))
    move("b.db", "a.db")
    assert seal_of(1, "a.db") == seal_of(1, "b.db")
    for db in ("a.db", "b.db"):
        assert alarms(db) == []
        assert [tracker.History(db).audit(1, seal=seal)["against_seal"] for seal in ever] == [
            "added-to"
        ] * 5 + ["same"]


def test_released_fits_are_unsealed_until_they_are_sealed_as_of_now(db, cli):
    old, archive = (
        shutil.copy(FILES / "formats" / "schema-0002.sqlite", "old.db"),
        FILES / "formats" / "archive-1.jsonl.gz",
    )
    cli.text("db", "upgrade", "--db", old)
    tracker.import_archive(archive)
    found = tracker.check()
    assert (found["ok"], found["sealed"], found["unsealed"]) == (
        True,
        0,
        [row["fit"] for row in cli.json("fits")][::-1],
    )
    assert "unsealed" in cli.text("db", "check")
    assert "older than seals" in cli.text("audit", 1)
    assert cli("audit", 1, "--seal", "0" * 64).status == 3
    tracker.choose(1, 1, reason="before any seal", db=old)
    assert cli.json("db", "seal")["sealed"] == len(found["unsealed"])
    assert (cli.json("db", "seal")["sealed"], tracker.History().audit(1)["sealed_late"]["by"]) == (
        0,
        "tester",
    )
    sealed = seal_of(1)
    # Each side takes what the other has, whichever of them is sealed.
    shutil.copy(old, "older.db")
    move(db, old)
    move("older.db", db)
    for place in (db, old):
        assert (alarms(place), tracker.check(db=place)["unsealed"]) == ([], [])
        assert tracker.History(place).audit(1, seal=sealed)["against_seal"] == "added-to"


def test_a_batch_that_was_finished_in_two_places_merges_without_an_alarm():
    with open_database("a.db", create=True) as database:
        specs.load({"datasets": SIMULATED, "fits": {"starts": 1}}, None, 1, None, None).register(database)
    for copy in ("b.db", "waiting.db"):
        shutil.copy("a.db", copy)
    for db in ("a.db", "b.db"):
        tracker.resume(db=db)
    for db, differing in (("b.db", [1, 2]), ("waiting.db", [])):
        assert (move("a.db", db)["differing"], alarms(db)) == (differing, [])
    assert sql("waiting.db", "SELECT count(*) FROM fits WHERE state = 'pending'") == [(0,)]


def test_a_failed_fit_that_is_run_again_is_sealed_again(db):
    tracker.select("example:rockette", models=Broken, components=1)
    first = seal_of(1)
    tracker.resume(retry_failed=True, models=[Broken])
    assert (alarms(), bool(first), seal_of(1) in (None, first)) == ([], True, False)


@pytest.mark.parametrize(("version", "fits"), [(5, 5), (6, 4)])
def test_seals_that_were_handed_over_hold_in_every_later_version(version, fits, db):
    """These files are never made again."""
    tracker.import_archive(FILES / "formats" / f"archive-{version}.jsonl.gz")
    handed_over = (FILES / "formats" / f"seals-{version}.txt").read_text().split()
    assert [seal_of(fit) for fit in range(1, fits + 1)] == handed_over


@pytest.mark.parametrize(
    "change",
    ["UPDATE tests SET p_value = 0.62 WHERE statistic = 'ad'", "DELETE FROM seals WHERE kind = 'test'"],
)
def test_an_import_does_not_seal_what_was_altered(change):
    tracker.fit("example:rockette", starts=1, db="a.db")
    move("a.db", "b.db")
    before = seal_of(1, "b.db")
    tracker.gof(1, statistics="ad", db="a.db")
    tamper("a.db", change)
    with pytest.raises(tracker.InputError, match="does not match its seal"):
        move("a.db", "b.db")
    assert seal_of(1, "b.db") == before


def test_nothing_is_sealed_beside_a_faulty_dataset():
    tracker.import_archive(FILES / "formats" / "archive-1.jsonl.gz")
    tamper("tracker.db", "UPDATE datasets SET hash = 'v1:00' WHERE id = 1")
    assert tracker.seal()["sealed"] == 0

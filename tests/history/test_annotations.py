"""Names, tags, notes, saved figures, retraction and removal."""

import csv
import gzip
import io
from pathlib import Path

import pytest

import tracker
from tests.support import sql
from tracker.batches.planning import spec as specs
from tracker.documents import pages
from tracker.store.database import DatabaseError, open_database
from tracker.store.schema import metadata
from tracker.store.values import acting_as

NASTY = "=cmd|'x' \x1b[2J[bold]<img src=x onerror=alert(1)>'); DROP TABLE fits; --"
SECRET = [1234.5678, 2345.6789, 3456.789, 4567.891]
SIMULATED = {"n": 8, "replicates": 3, "simulate": {"params": {"shape": 2, "scale": 3}}}
STUDY = {"seed": 1, "datasets": SIMULATED, "fits": {"starts": 2, "probes": False}}


def fit(data="example:rockette", **options):
    return tracker.fit(data, starts=2, seed=1, **options)


def listed(db=None, **options):
    return [row["fit"] for row in tracker.History(db).fits(**options)]


def move(source, target, **which):
    tracker.export_archive("moved.gz", force=True, db=source, **which)
    return tracker.import_archive("moved.gz", db=target)


def sound(*dbs):
    return [each for db in dbs for each in tracker.check(db=db)["problems"]] == []


@pytest.fixture
def quick_report(monkeypatch):
    monkeypatch.setattr(pages, "pictures", lambda subject: {})  # they and the bounds are slow
    monkeypatch.setattr(pages, "_bounded", lambda *_: ([], None))


@pytest.mark.slow
def test_a_fit_is_named_by_last_or_its_uuid(db, cli, quick_report):
    first, _ = fit(), fit("example:epoxy-1")
    for name, number in (("last", 2), (f"uuid:{first['uuid'][:13].upper()}", 1)):
        for command, *rest in (
            ["show"],
            ["audit"],
            ["attempts"],
            ["trace", 1],
            ["solvers"],
            ["compare"],
            ["replay"],
        ):
            assert cli.json(command, name, *rest) == cli.json(command, number, *rest)
        assert cli.json("predict", name, "--method=wald") == cli.json("predict", number, "--method=wald")
        assert cli.json("choose", name, 1, "--reason", "why not")["fit"] == number
        assert cli.json("compare", f"{name}:1")[0]["fit"] == number
        assert f"fit-{number}.html" in cli.text("report", name)
    assert "fit-2-pp.png" in cli.text("plot", "last", "--kind", "pp")
    assert cli.json("export", "one.gz", "--fit", "last")["fits"] == 1
    assert "names no fit" in cli.refused("show", "uuid:%")
    sql(db, "UPDATE fits SET uuid = 'ab' || uuid")
    assert "fits 1, 2 start with ab" in cli.refused("show", "uuid:ab")
    assert "No fit's UUID" in cli.refused("show", "uuid:ba")


def test_a_dataset_is_found_by_name_but_never_guessed(db, cli):
    Path("Pumps.csv").write_text("time\n3\n5\n8\n")
    fit("Pumps.csv"), fit()
    assert cli.json("datasets", "pumps") == cli.json("datasets", "Pumps.csv") == cli.json("datasets", 1)
    assert fit("dataset:rockette")["dataset"] == 2
    assert tracker.run({"datasets": {"dataset": "Pumps.csv"}, "fits": {}}, dry_run=True)["fits"] == 1
    assert "Did you mean Pumps.csv?" in cli.refused("datasets", "Pump.csv")
    Path("Pumps.csv").write_text("time\n3\n5\n8\n13\n")
    fit("Pumps.csv")
    assert listed(dataset="Pumps.csv") == [4, 1]
    for command in (["datasets", "pumps"], ["fit", "dataset:Pumps.csv"]):
        assert "3 (4 units" in cli.refused(*command)


def test_later_tags_come_and_go_on_one_fit_of_a_batch(db, cli):
    tracker.run(STUDY | {"tags": "draft"})
    cli.text("tag", 1, "draft", "--remove")
    cli.text("tag", 2, "final")
    seal = tracker.tag(2, "final")["seal"]
    assert (listed(tag="draft"), listed(tag="final")) == ([3, 2], [2])
    assert tracker.tag(2, "final")["seal"] == seal  # nothing is added twice
    assert "Its tags are: draft." in cli.refused("tag", 3, "final", "--remove")
    assert "cannot be empty" in cli.refused("tag", 3, " ")
    assert [(each["tag"], each["removed"]) for each in tracker.tag(1, "draft")["taggings"]] == [
        ("draft", True),
        ("draft", False),
    ]
    assert listed(tag="draft") == [3, 2, 1]
    assert sound(db)


def test_text_stays_text(db, cli, quick_report):
    fit()
    with acting_as(NASTY):
        tracker.note(1, NASTY), tracker.tag(1, NASTY)
    assert [(each["text"], each["by"]) for each in cli.json("audit", 1)["notes"]] == [(NASTY, NASTY)]
    assert listed(where="tag = '{}'".format(NASTY.replace("'", "''"))) == [1]
    rows = list(csv.DictReader(io.StringIO(cli.text("note", 1, NASTY, "--format", "csv"))))
    assert [row["text"][:5] for row in rows] == ["'=cmd"] * 2
    shown = [
        cli.text("fits"),
        cli.text("fits", "--columns", "tags,user"),
        cli.refused("fits", "--where", NASTY),
    ]
    cli.text("retract", 1, "--reason", NASTY)
    for text in (*shown, cli.text("audit", 1), cli.text("show", 1), cli.text("fits", "--retracted")):
        assert "\x1b" not in text
        assert "[bold]" in "".join(text.split()) or "[bo" in text
    assert ("<img src=x" in tracker.report(1), "&lt;img src=x" in tracker.report(1)) == (False, True)


@pytest.mark.parametrize("change", ["UPDATE annotations SET text = 'no'", "DELETE FROM annotations"])
def test_annotations_are_append_only(change, db):
    fit()
    tracker.note(1, "yes")
    with pytest.raises(DatabaseError, match="append-only"):
        sql(db, change)


def test_a_saved_figure_is_sealed_and_says_when_the_choice_has_moved(cli, quick_report):
    rival = next(
        r["root"] for r in tracker.fit("example:perera-1", components=2, seed=1)["roots"] if r["rival"]
    )
    before = cli.json("audit", 1)["seal"]
    rows = cli.json("predict", 1, "--quantile", 0.1, "--method", "wald", "--level", 0.9, "--save")
    audit = cli.json("audit", 1, "--seal", before)
    assert ([each["rows"] for each in audit["saved_predictions"]], audit["against_seal"]) == (
        [rows],
        "added-to",
    )
    assert "choice has changed" not in cli.text("audit", 1)
    tracker.choose(1, rival, reason="teardown")
    for text in (" ".join(cli.text("audit", 1).split()), tracker.report(1)):
        assert "90% two-sided Wald" in text
        assert f"it was root 1, and is root {rival}" in text
    assert "--memberships" in cli.refused("predict", 1, "--memberships", "--save")


def test_a_retracted_fit_leaves_listings_and_rates_and_warns_wherever_it_is_shown(db, cli, quick_report):
    tracker.run(STUDY)
    assert cli.json("retract", "last", "--reason", "wrong units")["fit"] == 3
    assert (listed(), listed(retracted=True), listed(where="retracted or fit = 1")) == ([2, 1], [3], [3, 1])
    assert (cli.json("solvers")[0]["attempts"], cli.json("summary", 1)[0]["fits"]) == (4, 2)
    assert [row["fits"] for row in cli.json("datasets")] == [0, 1, 1]
    assert (cli.json("show", "last")["fit"], cli.json("solvers", 3)[0]["attempts"]) == (2, 2)
    for command in (["show"], ["roots"], ["audit"], ["predict", "--method=wald"], ["compare"]):
        assert "wrong units" in cli.text(*command, 3), command
    assert "wrong units" in tracker.report(3)
    assert [[text.get_text() for text in tracker.plot(n, "pp").texts].count("RETRACTED") for n in (2, 3)] == [
        0,
        1,
    ]
    assert "no figure can be quoted" in cli.refused("predict", 3, "--save")
    assert "retracted already" in cli.refused("retract", 3, "--reason", "again")
    result = cli.json("retract", "--batch", 1, "--reason", "all of it")
    assert (result["fits"], result["before"], listed(), cli.json("summary", 1)) == (2, 1, [], [])
    assert "no last fit" in cli.refused("show", "last")
    assert "all of it" in tracker.report(1)
    assert "Batch 1" in tracker.report(batch=1)
    assert sound(db)


def test_the_pending_fits_of_a_retracted_batch_never_run(db, cli):
    with open_database(db, create=True) as database:
        specs.load(STUDY, db, None, None, None).register(database)
    tracker.note(1, "while it waits")
    assert "--batch 1" in cli.refused("retract", 1, "--reason", "a slip")
    sql(db, "UPDATE batches SET lease_holder = 'x 1 0 elsewhere', lease_expires = 1e12")
    assert "tracker cancel 1" in cli.refused("retract", "--batch", 1, "--reason", "a slip")
    sql(db, "UPDATE batches SET lease_holder = NULL")
    assert tracker.retract(batch=1, reason="a slip")["not_run"] == 3
    assert tracker.resume(1, retry_failed=True)["done"] == 0
    assert sound(db)
    cli.text("db", "prune", "--retracted")
    assert sound(db)


def test_removal_frees_the_data_and_leaves_a_tombstone(db, cli):
    fit(), fit(SECRET), fit(SECRET, model="lognormal")
    tracker.note(2, "1234.5678 is confidential")
    cli.text("db", "prune", 2)
    handed_over = tracker.History().audit(2)["seal"]
    tracker.retract(2, reason="not ours to keep")
    assert cli.json("db", "prune", "--retracted") == [
        {"batch": 2, "fits": 1, "datasets": 0, "datasets_kept": [2]}
    ]
    tracker.retract(3, reason="nor this")
    assert cli.json("db", "prune", "--retracted", "--vacuum")[0]["datasets"] == 1
    for table in (each for each in metadata.tables.values() if "fit_id" in each.c):
        left = sql(db, f"SELECT count(*) FROM {table.name} WHERE fit_id > 1")
        assert left == [({"annotations": 4, "seals": 6}.get(table.name, 0),)], table.name
    assert sql(db, "SELECT count(*) FROM observations WHERE lower > 1000") == [(0,)]
    assert "://" in db or b"1234.5678" not in Path(db).read_bytes()
    assert [batch["batch"] for batch in cli.json("db", "info")["batches"]] == [1]
    told = cli("audit", 2, "--seal", handed_over)
    assert (told.status, "removed for good" in told.out, "not ours to keep" in told.out) == (3, True, True)
    assert listed(retracted=True) == listed(state="removed") == [3, 2]
    for command in (["note", 2, "more"], ["predict", 2], ["plot", 2], ["choose", 2, 1, "--reason", "x"]):
        assert "removed" in cli.refused(*command)
    assert "not ours to keep" in tracker.report(2)
    newer = fit("example:epoxy-1")
    assert (newer["fit"], newer["dataset"]) == (4, 3)  # no number comes to mean something else
    assert sound(db)


@pytest.mark.slow
def test_archives_carry_annotations_and_both_sides_agree(db):
    fit(tags="draft", db="a.db")
    move("a.db", db)
    tracker.note(1, "here"), tracker.tag(1, "draft", remove=True)
    tracker.note(1, "there", db="a.db"), tracker.predict(1, method="wald", save=True, db="a.db")
    tracker.retract(1, reason="a slip", db="a.db")
    assert move("a.db", db)["added"]["annotations"] == 3
    move(db, "a.db")
    here, there = (tracker.History(each).audit(1) for each in (db, "a.db"))
    assert here == there
    assert ([note["text"] for note in here["notes"]], here["tags"], listed()) == (["here", "there"], [], [])
    assert sound(db, "a.db")


@pytest.mark.slow
def test_an_import_neither_brings_back_what_was_removed_nor_removes_anything(db, cli):
    tracker.select(SECRET, models=["weibull", "lognormal"], components=1, starts=2)
    move(db, "copy.db")
    tracker.note(1, "only in the copy", db="copy.db")
    tracker.retract(1, reason="a slip")
    cli.text("db", "prune", "--retracted")
    move(db, "new.db", fits=[1])
    assert b"1234.5678" not in gzip.decompress(Path("moved.gz").read_bytes())
    assert tracker.History("new.db").audit(1) == tracker.History().audit(1)
    assert move(db, "new.db")["added"]["datasets"] == 1  # the other fit brings them
    tracker.retract(2, reason="a slip")
    cli.text("db", "prune", "--retracted")
    refused = move("copy.db", db)
    assert (any(refused["added"].values()), refused["removed_here"]) == (False, [1, 2])
    assert (cli.json("datasets"), listed(state="removed")) == ([], [2, 1])
    assert move(db, "copy.db")["differing"] == []
    assert listed("copy.db", retracted=True, state="done") == [2, 1]
    assert tracker.History("copy.db").audit(2)["sealed_late"]["whole"] is False
    assert sound(db, "new.db", "copy.db")


def test_a_note_on_a_pending_fit_is_sealed_when_its_result_comes():
    with open_database("a.db", create=True) as database:
        specs.load(STUDY, None, None, None, None).register(database)
    Path("b.db").write_bytes(Path("a.db").read_bytes())
    for db in ("a.db", "b.db"):
        tracker.note(1, f"waiting in {db}", db=db)
    tracker.resume(db="a.db")
    move("a.db", "b.db")
    assert len(tracker.History("b.db").audit(1)["notes"]) == 2
    assert sound("a.db", "b.db")


def test_upgrading_again_mends_what_searches_read(db, cli):
    fit()
    for table in ("standings", "standing_params"):
        sql(db, f"DELETE FROM {table}")
    assert "tracker db upgrade" in tracker.check()["problems"][0]["problem"]
    cli.text("db", "upgrade")
    assert (listed(where="b10 > 0 and params.shape > 0"), sound(db)) == ([1], True)


@pytest.mark.slow
def test_a_batch_that_was_retracted_in_one_copy_and_run_in_another_merges_soundly(db):
    tracker.run(STUDY | {"fits": {"model": ["weibull", "lognormal"], "starts": 1}}, detach=True, db="ran.db")
    for copy in ("retracted.db", "waiting.db"):
        Path(copy).write_bytes(Path("ran.db").read_bytes())
    tracker.retract(batch=1, reason="a slip", db="retracted.db")
    tracker.resume(1, db="ran.db")
    for target in (db, "waiting.db"):
        move("retracted.db", target)
        assert tracker.History(target).status(1)["pending"] == 0
        move("ran.db", target, fits=[2])  # with the data of fit 1, which were not drawn when it was sealed
    assert sound(db, "waiting.db")


def test_last_is_not_an_older_fit_that_was_imported_later():
    fit(db="theirs.db"), fit("example:epoxy-1")
    move("theirs.db", None)
    assert tracker.History().show("last")["name"] == "example:epoxy-1"


def test_saved_acceleration_factors_are_shown(cli, quick_report):
    fit({"time": [9.0, 12, 15, 11, 3, 4, 6, 5], "volts": [1] * 4 + [2] * 4}, regress={"volts": "power"})
    tracker.predict(1, at={"volts": 0.5}, method="wald", save=True)
    assert "acceleration factor" in cli.text("audit", 1)
    assert "acceleration factor" in tracker.report(1)

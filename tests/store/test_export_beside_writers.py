"""An export lets SQLite's writers go on, and its archive is sound whatever they do."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import tracker
from tests.batches.support import SMALL
from tests.store.test_archives import counts
from tests.support import sql
from tracker.store import archives
from tracker.store.backends import sqlite
from tracker.store.database import open_database


@pytest.fixture(autouse=True)
def four_fits_in_pages_of_one(monkeypatch):
    monkeypatch.setattr(archives, "PAGE_ITEMS", 1)
    tracker.run(SMALL, replicates=4)


def export_with(monkeypatch, action, pause):
    """Export, and do an action in one of the pauses, after the lock is given up. Returns the result."""
    lock, reading, pauses = sqlite._lock, [], []

    def locking(link, writes):
        if not reading:
            reading.append(link)
        if link is reading[0]:
            pauses.append(link)
            if len(pauses) == pause + 1:
                action()
        lock(link, writes)

    with open_database(None) as database, monkeypatch.context() as patch:
        patch.setattr(sqlite, "_lock", locking)
        with database.reading() as connection:
            exported = archives.export(connection, Path("all.gz"), (), (), replace=False)
    assert len(pauses) == 10  # the first lock, and then one batch, four datasets and four fits
    return exported


def test_a_writer_need_not_wait_for_the_end(monkeypatch):
    def write():
        with closing(sqlite3.connect("tracker.db", timeout=0, isolation_level=None)) as link:
            link.execute("BEGIN EXCLUSIVE")

    assert export_with(monkeypatch, write, pause=8)["fits"] == 4
    tracker.import_archive("all.gz", db="copy.db")
    assert counts("copy.db") == counts("tracker.db")
    assert sql("copy.db", "SELECT id, hash FROM datasets") == sql(
        "tracker.db", "SELECT id, hash FROM datasets"
    )


def add_to_every_fit(cli):
    for fit in range(1, 5):
        cli.text("note", fit, "seen")


def prune(cli):
    cli.text("db", "prune", 1)


def remove(cli):
    cli.text("retract", "--batch", 1, "--reason", "a wrong file")
    cli.text("db", "prune", "--retracted")


def launch_more(cli):
    cli.text("fit", "example:rockette")


@pytest.mark.parametrize("pause", [4, 8], ids=["among the datasets", "among the fits"])
@pytest.mark.parametrize("change", [add_to_every_fit, prune, remove, launch_more])
def test_the_archive_is_sound_whatever_is_written_meanwhile(change, pause, monkeypatch, cli):
    assert export_with(monkeypatch, lambda: change(cli), pause)["fits"] == 4
    assert tracker.import_archive("all.gz", db="copy.db")["added"]["fits"] == 4
    assert cli.json("db", "check", "--db", "copy.db")["problems"] == []

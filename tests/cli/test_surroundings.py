"""The command among faults that are not in its data: a full disk, an unusable path, an old SQLite."""

import os
import sqlite3
import subprocess
from pathlib import Path

import pytest

import tracker
from tests.batches.support import SMALL
from tests.support import ROOT, TRACKER

LONG = "x" * 300
full_disk = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
either_buffering = pytest.mark.parametrize("unbuffered", ["", "1"], ids=["buffered", "unbuffered"])


def ended(*arguments, unbuffered="", **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": unbuffered}
    options = {"stderr": subprocess.PIPE} | options
    return subprocess.run([*TRACKER, *arguments], env=environment, text=True, **options)


@full_disk
@either_buffering
@pytest.mark.parametrize(
    "arguments",
    [["--version"], ["--help"], pytest.param(["read", "example:rockette"], marks=pytest.mark.slow)],
    ids=" ".join,
)
def test_output_to_a_full_disk_ends_with_one_line(arguments, unbuffered):
    with Path("/dev/full").open("w") as full:
        done = ended(*arguments, unbuffered=unbuffered, stdout=full)
    assert done.returncode == 1
    assert done.stderr == "Cannot write the output, so it is incomplete: No space left on device.\n"


@pytest.mark.slow
@either_buffering
def test_output_that_is_only_partly_written_is_noticed(unbuffered):
    resource = pytest.importorskip("resource")

    def allow_100_bytes():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    with Path("out.json").open("w") as out:
        arguments = ["read", "example:rockette", "--format", "json"]
        done = ended(*arguments, unbuffered=unbuffered, stdout=out, preexec_fn=allow_100_bytes)
    assert (done.returncode, Path("out.json").stat().st_size) == (1, 100)
    assert done.stderr == "Cannot write the output, so it is incomplete: File too large.\n"


@full_disk
@pytest.mark.slow
def test_messages_to_a_full_disk_do_not_change_the_status():
    with Path("/dev/full").open("w") as full:
        assert ended("--version", stdout=full, stderr=full).returncode == 1
        assert ended("fits", stderr=full).returncode == 2


@pytest.mark.slow
def test_a_reader_that_has_gone_is_passed_over_in_silence():
    reading, writing = os.pipe()
    os.close(reading)
    done = ended("read", "example:rockette", stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, "")


def test_a_closed_output_is_named(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", None)
        result = cli("read", "example:rockette", "--format", "json")
    assert result.status == 1 and "standard output is closed" in result.err


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", f"{LONG}.csv"],
        ["fit", "example:rockette", "--db", f"{LONG}.db"],
        ["fits", "--db", f"sqlite:///{LONG}.db"],
        ["db", "upgrade", "--db", f"{LONG}/x.db"],
        ["run", f"{LONG}.toml"],
        ["export", f"{LONG}.gz"],
        ["import", f"{LONG}.gz"],
        ["report", "1", "--output", f"{LONG}.html"],
    ],
    ids=lambda arguments: " ".join(arguments).replace(LONG, "LONG"),
)
def test_a_name_that_is_too_long_for_a_file_is_refused(arguments, cli):
    tracker.fit("example:rockette", starts=1)
    message = cli.refused(*arguments)
    assert message.endswith(": File name too long.\n") and "damaged" not in message


def test_an_archive_may_have_the_longest_name_that_a_file_may():
    tracker.fit("example:rockette", starts=1)
    assert tracker.export_archive("x" * os.pathconf(".", "PC_NAME_MAX"))["fits"] == 1


def test_a_home_folder_that_does_not_exist_is_refused(cli):
    assert "no home folder for ~nobody-here" in cli.refused("fits", "--db", "~nobody-here/x.db")
    with pytest.raises(tracker.InputError, match="no home folder for ~nobody-here"):
        tracker.run({"datasets": {"file": "~nobody-here/x.csv"}, "fits": {}})


def test_a_database_s_path_cannot_hold_a_nul():
    with pytest.raises(tracker.InputError, match="a character that no file's name can have"):
        tracker.fit("example:rockette", db="a\0.db")


@pytest.mark.parametrize(
    ("ends", "fault"),
    [([-1e308, 1e308], "wider than a number can hold"), ([5, 1], "lower end of the range first")],
)
def test_censoring_times_that_cannot_be_drawn_are_refused(ends, fault):
    with pytest.raises(tracker.InputError, match=rf"censor\.uniform: .*{fault}"):
        tracker.run(SMALL | {"datasets": SMALL["datasets"] | {"censor": {"uniform": ends}}})
    assert not Path("tracker.db").exists()


@pytest.mark.parametrize(
    "extreme",
    [{"group": {"width": 1e-320}}, {"simulate": {"params": {"shape": 2, "scale": 3}, "entry": 1e308}}],
)
def test_a_simulation_whose_values_overflow_is_refused(extreme):
    with pytest.raises(tracker.InputError, match="values that no number can hold"):
        tracker.run(SMALL | {"datasets": SMALL["datasets"] | extreme})


def test_an_old_sqlite_can_be_read_and_says_what_writing_needs(cli, monkeypatch):
    tracker.fit("example:rockette", starts=1)
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    assert "needs SQLite 3.35 or later, and this Python has 3.34.1" in cli.refused("fit", "example:rockette")
    assert len(cli.json("fits")) == 1
    assert "SQLite 3.35" in (ROOT / "README.md").read_text()


@pytest.mark.parametrize("command", [[], ["fit"], ["db"], ["db", "prune"]], ids=" ".join)
def test_help_shows_no_value_for_a_flag(command, cli):
    text = cli.text(*command, "--help")
    assert "--help" in text and "bool" not in text.lower()

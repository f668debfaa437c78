import csv
import io
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support import TRACKER, hard, run
from tracker.models.starts import SketchedStarts

ROCKETTE = "example:rockette"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "no such file"),
        (["."], "cannot be read"),
        (["example:perera"], "Did you mean perera-"),
        ([hard("zero-time")], "zero-time.csv, line 4: time is 0"),
        ([ROCKETTE, "--model", "wiebull"], "Did you mean weibull"),
        ([ROCKETTE, "--solver", "magic"], "Unknown solver"),
        ([ROCKETTE, "--rule", "best"], "Unknown rule"),
        ([ROCKETTE, "--components", 0], "components must be"),
        ([ROCKETTE, "--starts", -1], "starts must be"),
        ([ROCKETTE, "--seed", -1], "seed must be"),
        ([ROCKETTE, "--workers", -1], "workers must be"),
        ([ROCKETTE, "--start", "shape=2"], "No value is given for scale"),
        ([ROCKETTE, "--start", "shape=2,scale=-1"], "scale must be positive"),
        ([ROCKETTE, "--start", "shape=2,scale=nan"], "must be a number"),
        ([ROCKETTE, "--start", "2,3"], "NAME=VALUE"),
        ([ROCKETTE, "--threshold", "min-failure=3"], "Did you mean min_failures"),
        ([ROCKETTE, "--db", "absent/lab.db"], "no folder absent"),
    ],
)
def test_bad_input_leaves_nothing(arguments, message, cli):
    assert message in cli.refused("fit", *arguments)
    assert list(Path().iterdir()) == []


def test_a_stored_dataset_is_checked_against_the_new_model(cli):
    cli.text("fit", hard("zero-time"), "--model", "normal")
    assert "must be positive" in cli.refused("fit", "dataset:1")


def test_a_drawn_seed_repeats_the_fit(cli):
    first = cli.json("fit", "example:perera-1", "--components", 2)
    assert cli.json("fit", "dataset:1", "--components", 2, "--seed", first["seed"])["roots"] == first["roots"]


def test_thresholds_are_applied_and_stored(cli):
    lenient = ["--threshold", "min-failures=1,narrow-failures=1"]
    fit = cli.json("fit", "example:perera-1", "--components", 2, "--starts", 5, *lenient)
    assert not fit["roots"][1]["spurious"]
    assert cli.json("audit", 1)["decisions"][0].items() >= {"by": "tester"}.items()
    assert cli.json("audit", 1)["decisions"][0]["thresholds"]["narrow_failures"] == 1


def test_a_fit_that_raises_is_stored_as_failed(db, cli, monkeypatch):
    monkeypatch.setattr(SketchedStarts, "estimates", lambda *_: 1 / 0)
    result = cli("fit", ROCKETTE)
    assert result.status == 3
    assert "ZeroDivisionError" in result.out
    assert [fit["state"] for fit in cli.json("fits")] == ["failed"]


def test_users_text_stays_text(db, cli):
    name = "=[red]x\x1b[2J.csv"
    Path(name).write_text("1\n2\n4\n")
    assert "=[red]x\\x1b[2J.csv" in cli.text("fit", name, "--tag", "'); DROP TABLE fits; --")
    (row,) = csv.DictReader(io.StringIO(cli.text("fits", "--format", "csv")))
    assert row["name"].startswith("'=[red]")
    assert cli.json("fits")[0].items() >= {"name": name, "tags": ["'); DROP TABLE fits; --"]}.items()


@pytest.mark.slow
def test_standard_input():
    fit = json.loads(run(*TRACKER, "fit", "-", "--format", "json", input="3.1\n4.6\n5.6\n6.8\n"))
    assert fit["roots"][0]["params"] == pytest.approx({"shape": 4.31300, "scale": 5.53935}, abs=1e-5)


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    command = [*TRACKER, "fit", ROCKETTE, "--starts", "3000", "--format", "json"]
    with Path("out.json").open("w") as out:
        process = subprocess.Popen(command, stdout=out, stderr=theirs, env={**os.environ, "TERM": "xterm"})
    os.close(theirs)
    screen = b""
    with suppress(OSError):
        while part := os.read(ours, 4096):
            screen += part
    assert process.wait() == 0
    assert b"3001/3001" in screen
    assert json.loads(Path("out.json").read_text())["verdict"] == "clear"


def test_a_query_imports_nothing_heavy(cli):
    cli.text("fit", ROCKETTE)
    command = [sys.executable, "-X", "importtime", *TRACKER[1:], "audit", "1"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "sqlalchemy" in imported
    assert not imported & {"numpy", "scipy", "distributed", "alembic", "matplotlib"}

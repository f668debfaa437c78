"""`tracker read`, questions on a terminal and elsewhere, and what is said of pooled data."""

import os
import pty
import re
import shlex
import subprocess
from pathlib import Path

import pytest

import tracker
from tests.reading.support import printed
from tests.support import FILES, TRACKER

CODED = FILES / "misread" / "r-status.csv"
POOLED = "hours,status,Lot,Temp (C),mode\n" + "".join(
    f"{40 + 13 * n % 170},F,{'AB'[n % 2]},{85 + 20 * (n % 3)},{('seal', 'shaft')[n // 8]}\n"
    for n in range(16)
)


def test_read_accounts_for_each_column_and_stores_nothing(cli):
    found = cli.json("read", FILES / "layouts" / "letters.csv")
    assert [(each["column"], each["role"]) for each in found["columns"]] == [
        ("Serial", None),
        ("Hours", "time"),
        ("F/S", "status"),
    ]
    assert all(each["reason"] for each in found["columns"])
    assert found["rows"][0].keys() == {"line", "lower", "upper", "count"}
    assert re.search(
        r"Serial +not used +it labels the rows.*7 failures, 4 right",
        cli.text("read", FILES / "layouts" / "letters.csv"),
        re.DOTALL,
    )
    assert not Path("tracker.db").exists()
    assert found["hash"] == cli.json("fit", FILES / "layouts" / "letters.csv")["data"]["hash"]


@pytest.mark.parametrize("command", ["read", "fit", "select", "basins"])
def test_without_a_terminal_a_doubt_is_a_message(command, cli):
    assert printed(cli.refused(command, CODED)) == [{"failed": ["2"]}, {"failed": ["1"]}]
    assert not Path("tracker.db").exists()


@pytest.mark.parametrize(
    ("typed", "status", "said"),
    [
        ("7\n2\n", 0, "Next time, give: --failed 1"),
        pytest.param("q\n", 2, "Nothing was read", marks=pytest.mark.slow),
    ],
)
def test_on_a_terminal_a_doubt_is_a_numbered_question(typed, status, said):
    ours, theirs = pty.openpty()
    os.write(ours, typed.encode())
    done = subprocess.run(
        [*TRACKER, "read", CODED], stdin=theirs, stderr=theirs, stdout=subprocess.PIPE, text=True, timeout=120
    )
    screen = os.read(ours, 10_000).decode()
    os.close(ours), os.close(theirs)
    assert (done.returncode, said in screen, "1 to 2" in screen) == (status, True, True)
    assert ("2 failures, 3 right-censored" in done.stdout) == (status == 0)


def test_a_spec_is_answered_in_its_own_keys(cli):
    spec = f'[[fits]]\n[[datasets]]\nfile = "{FILES / "misread" / "dates.csv"}"\n'
    Path("study.toml").write_text(spec)
    keys = re.findall(r"^ +(\w+ = .*)$", cli.refused("run", "study.toml"), re.MULTILINE)
    Path("study.toml").write_text(spec + "\n".join(keys).replace('"2022-06-30"', "2022-12-31"))
    cli.text("run", "study.toml")
    assert cli.json("datasets", 1)["observations"][-1]["lower"] == 698


def test_pooling_is_said_with_options_that_end_it(cli):
    Path("lots.csv").write_text(POOLED)
    sentences = cli.json("fit", "lots.csv")["data"]["pooled"]
    assert [re.search("Lot|Temp|mode", each)[0] for each in sentences] == ["Lot", "Temp", "mode"]
    for text in (
        cli.text("show", 1),
        cli.text("audit", 1),
        cli.text("select", "lots.csv", "--components", 1),
        cli.text("fit", "dataset:1"),
    ):
        assert "pooled over 2 values of Lot" in " ".join(text.split())
    for sentence in sentences:
        then = cli.json("read", "lots.csv", *shlex.split(sentence.partition("give ")[2].rstrip(".")))
        left = (then[0] if isinstance(then, list) else then)["pooled"]
        assert (len(left), sentence in left) == (2, False)


def test_a_stored_stress_that_a_model_leaves_out_is_pooled_too():
    Path("lots.csv").write_text(POOLED)
    assert "Temp" not in str(tracker.fit("lots.csv", regress="Temp (C)=arrhenius")["data"]["pooled"])
    assert "3 levels of Temp (C)" in str(tracker.read("dataset:1")["pooled"])

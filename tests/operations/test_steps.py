"""A next step is data, and each front end's words for it do the same thing."""

import copy
import re
import shlex
import shutil

import pytest

import tracker
from tests.operations.samples import CALLS
from tests.service.service_support import in_process
from tests.support import answer
from tracker.documents.tree import NextStep, QuotedCommand, step
from tracker.operations.catalog import OPERATIONS
from tracker.operations.steps import as_call, as_command, as_data
from tracker.service.places import PLACES, as_link


@pytest.mark.parametrize(
    ("suggested", "command", "call", "address"),
    [
        (step("audit", fit=3), "tracker audit 3", "tracker.History().audit(3)", "/fits/3/audit"),
        (
            step("resume", batch=2, retry_failed=True),
            "tracker resume 2 --retry-failed",
            "tracker.resume(2, retry_failed=True)",
            None,
        ),
        (step("plot", batch=2), "tracker plot --batch 2", "tracker.plot(batch=2)", "/batches/2/plot"),
        (
            step("plot", fit=1, kind="pp"),
            "tracker plot 1 --kind pp",
            "tracker.plot(1, 'pp')",
            "/fits/1/plot?kind=pp",
        ),
        (
            step("compare", roots=["1:3", 2]),
            "tracker compare 1:3 2",
            "tracker.History().compare('1:3', 2)",
            "/compare?roots=1%3A3&roots=2",
        ),
        (
            step("predict", fit=1, at={"it's; hot": 40}),
            """tracker predict 1 --at 'it'"'"'s; hot=40'""",
            """tracker.predict(1, at={"it's; hot": 40})""",
            "/fits/1/predict?at=it%27s%3B+hot%3D40",
        ),
        (
            step("db prune", retracted=True),
            "tracker db prune --retracted",
            "tracker db prune --retracted",
            None,
        ),
        (QuotedCommand("tracker status 4"), "tracker status 4", "tracker.History().status(4)", "/batches/4"),
        (QuotedCommand("tracker choose"), "tracker choose", "tracker.choose", None),
        (
            QuotedCommand("tracker compare --batch 1"),
            "tracker compare --batch 1",
            "tracker compare --batch 1",
            None,
        ),
        (
            QuotedCommand("tracker show '//x?'"),
            "tracker show '//x?'",
            "tracker.History().show('//x?')",
            "/fits/%2F%2Fx%3F",
        ),
    ],
)
def test_each_front_end_has_its_own_words(suggested, command, call, address):
    assert (as_command(suggested).text, as_call(suggested).text, as_link(suggested).address) == (
        command,
        call,
        address,
    )


@pytest.mark.parametrize(
    "name", [name for name, each in OPERATIONS.items() if not each.no_command and name != "select"]
)
def test_a_command_is_read_back_as_the_step_that_it_words(name):
    given = NextStep(name, CALLS[name])
    assert as_command(as_data(QuotedCommand(as_command(given).text))) == as_command(given)


def test_stored_advice_is_a_command_in_the_shell_and_the_same_fit_in_python(cli):
    fit = tracker.fit(answer("one-weibull.txt"), components=2, starts=10, seed=1)
    (command,) = re.findall(r"`tracker (fit [^`]*)`", fit["advice"])
    assert f"`tracker {command}`" in " ".join(cli.text("show", 1).split())
    (call,) = re.findall(r"`(tracker\.fit[^`]*)`", " ".join(repr(fit).split()))
    called, typed = eval(call), cli.json(*shlex.split(command))
    assert (called["model"], called["options"], called["dataset"]) == (
        typed["model"],
        typed["options"],
        typed["dataset"],
    )


def test_every_link_leads_to_a_page(afresh, monkeypatch):
    monkeypatch.setattr("tracker.documents.pages.pictures", lambda *_: {})
    monkeypatch.setattr("tracker.documents.pages._bounded", lambda *_: ([], "Not asked for."))
    values = {"fit": 2, "batch": 3, "attempt": 1, "dataset": 1}
    # A ranking, measures or basins exist only for some subjects, and their pages then say so.
    may_lack = ("ranking", "measures", "results", "stored basins")
    with in_process("tracker.db") as client:
        for place in (each for each in PLACES if each.operation != "report"):
            arguments = place.arguments_for(values[place.kind]) if place.kind else {}
            arguments |= {"attempt": 1} if place.operation == "trace" else {}
            assert arguments.keys() <= OPERATIONS[place.operation].arguments.keys()
            address = as_link(NextStep(place.operation, arguments), may_write=True).address
            assert address == place.path.format_map(values)
            assert client.get(address).status_code in (
                (200, 400) if place.operation in may_lack else (200,)
            ), address
        assert 'There is no fit 99. <a href="/">' in client.get("/fits/99").text


def test_a_step_acts_on_the_database_that_the_user_named(afresh, cli):
    shutil.copy("tracker.db", "my lab.db")
    tracker.choose(1, 2, reason="a teardown", db="my lab.db")
    with pytest.warns(UserWarning, match="was not carried over"):
        refit = tracker.refit(1, "later.csv", seed=1, db="my lab.db")
    (call,) = re.findall(r"tracker\.choose\(.*\)", repr(copy.copy(refit)))
    assert eval(call)["overridden"] and tracker.History("my lab.db").show(refit["fit"])["chosen"] == 2
    assert "tracker.History('my lab.db').audit(1)" in repr(tracker.History("my lab.db").roots(1))
    assert "`tracker audit 1 --db 'my lab.db'`" in " ".join(cli.text("roots", 1, "--db", "my lab.db").split())
    assert "--db 'my lab.db'" in tracker.History("my lab.db").roots(1).to_markdown()
    assert "--db 'my lab.db'" in cli.text("roots", 1, "--db", "my lab.db", "--format", "markdown")
    with in_process("my lab.db") as client:  # a server's own database is no business of its visitors
        assert "--db" not in client.get("/api/fits/1/roots?format=markdown").raise_for_status().text
    named = as_command(step("audit", fit=1), "postgresql://me:secret@localhost/lab").text
    assert named == "tracker audit 1 --db postgresql://me@localhost/lab"

"""What programs send to `serve --accept`."""

import inspect
import json
import sqlite3
import sys
import threading
from contextlib import closing
from dataclasses import fields
from pathlib import Path

import pytest

import tracker
from tests.service.service_support import PERERA, SECOND, TIMES, in_process, rows_stored
from tests.support import FILES, until
from tracker import limits, stopping
from tracker.reading.options import Reading
from tracker.service import intake, workload
from tracker.store import writing

DB = "tracker.db"
SIMULATED = "[[datasets]]\nsimulate.params = {shape = 2, scale = 3}\n"


@pytest.fixture
def client():
    with in_process(DB) as client:
        yield client


def fit(client, content=TIMES, name="pumps.csv", **options):
    return client.post("/api/fits", files={"data": (name, content)}, data=options)


def run(client, spec, files=(), **options):
    parts = [("spec", ("study.toml", spec)), *(("files", each) for each in files)]
    return client.post("/api/batches", files=parts, data=options)


def refusal(answer, status=400):
    """Its sentence. Nothing has been stored."""
    assert answer.status_code == status, answer.text
    assert not any(rows_stored(DB).values())
    return answer.json()["error"]


def test_a_fit_is_queued_as_the_command_would_plan_it_and_names_its_person(db, cli):
    Path("perera.csv").write_bytes(PERERA)
    options = {"components": "2", "fix": "shape1=2,scale1=1", "starts": "3", "seed": "7", "time-limit": "600"}
    options |= {"solver": "newton", "threshold": "min-failures=4", "tag": "a", "box": "shape2=1:5"}
    options |= {
        "start": "shape2=2,scale2=3,weight1=0.5",
        "rule": "largest",
        "traces": "none",
        "lines": "1-60",
    }
    with in_process(db) as client:
        answer = client.post(
            "/api/fits", files={"data": ("perera.csv", PERERA)}, data=options, headers=SECOND
        )
        assert (answer.status_code, answer.json()) == (
            202,
            {"batch": 1, "name": "perera.csv", "fits": 1, "seed": "7"},
        )
        queued = client.get(answer.headers["location"]).json()
        cancelled = client.post("/api/batches/1/cancel").json()
    assert (queued["state"], queued["by"], queued["tags"]) == ("queued", "second engineer", ["a"])
    assert (cancelled["state"], cancelled["cancelled"]["by"]) == ("cancelled", "first engineer")
    del options["time-limit"]  # which would start processes
    cli.json("fit", "perera.csv", *(f"--{name}={value}" for name, value in options.items()))
    (sent,), (typed,) = (cli.json("status", batch)["spec"]["fits"] for batch in (1, 2))
    assert sent == typed | {"time_limit": 600}
    assert cli.json("show", 1)["data"] == cli.json("show", 2)["data"] | {"source": "upload of perera.csv"}


def test_every_option_of_a_fit_is_a_field_unless_it_says_where_to_run(client):
    (body,) = (
        client.get("/openapi.json").json()["paths"]["/api/fits"]["post"]["requestBody"]["content"].values()
    )
    assert {each.name for each in fields(Reading)} < body["schema"]["properties"].keys()
    assert inspect.signature(tracker.fit).parameters.keys() - body["schema"]["properties"].keys() == {
        *("db", "workers", "scheduler", "client", "progress")
    }


def test_notes_and_decisions_name_their_person(db):
    tracker.fit("example:perera-1", components=2, seed=1)
    with in_process(db) as client:
        noted = client.post("/api/fits/1/notes", data={"text": "a\r\n<b>"}).json()
        chosen = client.post(
            "/api/fits/1/decisions", data={"root": 3, "reason": "why"}, headers=SECOND
        ).json()
        before = rows_stored(db)
        for path, sent, status in [
            ("1/notes", {"text": " "}, 400),
            ("1/decisions", {"root": 3}, 400),
            ("1/decisions", {"root": 999, "reason": "why"}, 404),
            ("2/notes", {"text": "a"}, 404),
        ]:
            assert client.post(f"/api/fits/{path}", data=sent).status_code == status
    assert [(note["text"], note["by"]) for note in noted["notes"]] == [("a\n<b>", "first engineer")]
    assert (chosen["chosen"], chosen["decisions"][-1]["by"]) == (3, "second engineer")
    assert chosen == tracker.History().audit(1)
    assert rows_stored(db) == before


def test_a_nul_is_no_outage(db):
    spec = f'name = "a\\u0000"\ntags = "\\u0000"\n{SIMULATED}n = 5\nname = "\\u0000"\n[[fits]]'
    with in_process(db) as client:
        assert run(client, spec).status_code == 202
        assert client.get("/api/batches/1").json()["name"] == "a\ufffd"
        for path in ("fits/1/attempts?solver=%00", "datasets/%00"):
            assert "NUL character" in client.get(f"/api/{path}").json()["error"]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((FILES / "misread").iterdir()), ids=lambda path: path.name)
def test_a_file_and_each_answer_to_its_question_are_read_as_by_the_command(path, client):
    def compare(options):
        answer = client.post("/api/read", files={"data": (path.name, path.read_bytes())}, data=options)
        try:
            expected = json.loads(json.dumps(tracker.read(path, **options)))
        except tracker.InputError as error:
            assert refusal(answer) == str(error)
            offers = [each.reading for each in getattr(error, "offers", ())]
            assert [Reading(**each["options"]) for each in answer.json().get("answers", ())] == offers
            return answer.json().get("answers", ())
        assert answer.json() == expected | {"source": f"upload of {path.name}"}
        return ()

    for each in compare({}):
        compare(each["options"])


def test_a_fit_gets_the_question_too(client):
    answer = fit(client, b"time,status\n1,0\n2,1\n3,2\n4,1\n")
    assert answer.json()["question"] in refusal(answer)
    again = fit(client, b"time,status\n1,0\n2,1\n3,2\n4,1\n", **answer.json()["answers"][0]["options"])
    assert again.status_code == 202


def test_no_field_is_passed_over(client):
    for options, words in [
        ({"db": "other.db"}, "Unknown field 'db'"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "Unknown field 'scheduler'"),
        ({"workers": 2}, "Unknown field 'workers'"),
        ({"component": 2}, "Did you mean components?"),
        ({"model": ["weibull", "gamma"]}, "given twice"),
        ({"starts": "many"}, "starts: "),
        ({"fix": "shape=2,scale"}, "NAME=VALUE, not 'scale'"),
        ({"time_limit": "nan"}, "time_limit: "),
        ({"tags": "a\0"}, "NUL"),
        ({"tags": "a" * 10_001}, "at most 10,000 characters"),
    ]:
        assert words in refusal(fit(client, **options))
    assert "not in the address" in refusal(client.post("/api/fits?model=gamma", files={"data": TIMES}))
    assert "must hold text" in refusal(client.post("/api/fits", files={"data": TIMES, "model": b"gamma"}))
    assert "data is required" in refusal(client.post("/api/fits"))
    assert "as a form" in refusal(client.post("/api/fits", json={"data": [1, 2]}), 415)
    assert "Unknown field 'reason'" in refusal(client.post("/api/batches/1/cancel", data={"reason": "x"}))
    assert "does not name it" in refusal(run(client, SIMULATED + "n = 5\n[[fits]]", [("a.csv", TIMES)]))


def test_a_request_names_no_file_of_the_servers(client, monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    (own := Path("own.csv").absolute()).write_bytes(b"time\n11\n12\n13\n")
    for name in ("own.csv", str(own), "~/own.csv", f"../{own.parent.name}/own.csv", "-"):
        spec = f"[[datasets]]\nfile = '{name}'\n[[fits]]"
        assert "opens none of its own" in refusal(run(client, spec))
        assert "opens none of its own" in refusal(client.post("/api/fits", data={"data": name}))
    assert "Unknown example" in refusal(run(client, "[[datasets]]\nexample = '../../own'\n[[fits]]"))
    assert "not valid TOML" in refusal(client.post("/api/batches", data={"spec": str(own)}))
    assert "same name" in refusal(run(client, spec, [("-", TIMES), ("-", PERERA)]))

    for name in (str(own), "../own.csv", "-", "example:perera-1", "dataset:1"):
        assert fit(client, name=name).status_code == 202
    assert run(client, f"[[datasets]]\nfile = '{own}'\n[[fits]]", [(str(own), TIMES)]).status_code == 202
    assert [each["units"] for each in tracker.History().datasets()] == [4]
    assert own.read_bytes() == b"time\n11\n12\n13\n"


def test_a_request_imports_nothing(client, monkeypatch):
    Path("planted.py").write_text("open('imported', 'w').close()")
    monkeypatch.syspath_prepend(Path.cwd())
    path = list(sys.path)
    for model in ("planted:Model", "planted.py:Model", "mixture(planted:Model, weibull)"):
        for answer in (
            fit(client, model=model),
            client.post("/api/read", files={"data": TIMES}, data={"model": model}),
            run(client, f"{SIMULATED}n = 5\n[[fits]]\nmodel = ['weibull', '{model}']"),
            run(client, f"{SIMULATED}n = 5\nsimulate.model = '{model}'\n[[fits]]"),
        ):
            assert "runs no code" in refusal(answer)
        page = client.post("/uploads", files={"data": TIMES}).url
        assert "runs no code" in client.get(page, params={"formula": model}).text
        assert "runs no code" in client.post(page, data={"formula": model}).text
    assert (Path("imported").exists(), sys.path) == (False, path)


def test_a_spec_is_queued_with_its_files_and_a_time_limit(client):
    spec = (
        "[[datasets]]\nfile = 'a/x.csv'\n[[datasets]]\nfile = 'b/x.csv'\n[[fits]]\n[[fits]]\ntime_limit = 5"
    )
    files = [("one", ("a/x.csv", TIMES)), ("two", ("b/x.csv", PERERA))]
    assert client.post("/api/batches", data={"spec": spec}, files=files).json()["fits"] == 4
    with closing(sqlite3.connect(DB)) as stored:
        options = [json.loads(text) for (text,) in stored.execute("SELECT options FROM fits ORDER BY id")]
    assert [each["time_limit"] for each in options] == [600, 5, 600, 5]
    assert [tracker.History().show(number)["data"]["units"] for number in (1, 3)] == [4, 100]


def test_too_much_work_is_refused(client, monkeypatch):
    small = SIMULATED + "n = 5\n"
    for answer, words in [
        (fit(client, starts=10_001), "10,000 starts"),
        (fit(client, starts=5_001, solvers=["newton", "bfgs"]), "10,000 starts"),
        (fit(client, time_limit=601), "600 seconds"),
        (run(client, "time_limit = 1e300\n" + small + "[[fits]]"), "600 seconds"),
        (run(client, small + "replicates = 10_001\n[[fits]]"), "10,000 fits"),
        (run(client, f"seed = {'9' * 5000}"), "1,000 digits"),
        (run(client, f"{small}[[fits]]\nstarts = 0x{'f' * 5000}"), "1,000 digits"),
        (run(client, small + "[[fits]]", replicates=10_001), "10,000 fits"),
        (run(client, small + "replicates = 5_001\n[[fits]]\ncomponents = [1, 2]"), "10,000 fits"),
        (run(client, SIMULATED + "n = 100_000\nreplicates = 21\n[[fits]]"), "2,000,000 rows"),
        (run(client, f"{small}[[fits]]\nstarts = {list(range(501))}"), "500 pairs"),
        (run(client, small + "[[fits]]\nbounds = {resamples = 10_001}"), "10,000 resamples"),
        (run(client, small + "[[fits]]\ntests = {statistic = 'ks', resamples = 10_001}"), "10,000 resamples"),
    ]:
        assert words in refusal(answer)
    monkeypatch.setattr(limits, "REQUEST_ROWS", 3)
    assert "3 rows" in refusal(fit(client))
    assert "number of files" in refusal(run(client, "", [(f"{n}.csv", TIMES) for n in range(50)]))


def test_a_full_queue_refuses_until_there_is_room(client, monkeypatch):
    monkeypatch.setattr(limits, "QUEUE_BATCHES", 2)
    monkeypatch.setattr(limits, "QUEUE_FITS", 5)
    five = SIMULATED + "n = 5\nreplicates = 5\n[[fits]]"
    answers = [fit(client), run(client, five), fit(client), fit(client)]
    assert [each.status_code for each in answers] == [202, 429, 202, 429]
    assert "at most 2 batches" in answers[-1].json()["error"] and answers[-1].headers["retry-after"]
    client.post("/api/batches/1/cancel")
    assert fit(client).json()["batch"] == 3


@pytest.mark.slow
def test_a_request_that_was_given_up_stores_nothing(client, monkeypatch):
    require_room, reached = intake.require_room, threading.Event()

    def late(db, fits=None):
        require_room(db)
        if fits:
            until(stopping.wanted)
            reached.set()

    monkeypatch.setattr(intake, "require_room", late)
    monkeypatch.setattr(workload, "WORK_SECONDS", 2)
    answer = fit(client)
    assert reached.wait(60)
    with intake._admitting:  # the request's thread has left
        assert "at most 2 seconds" in refusal(answer, 504)


def test_a_write_that_has_begun_is_answered_truly(client, monkeypatch):
    """The server is told to stop between the first row of a batch and its commit."""

    add_fits = writing.add_fits

    def stop(*arguments):
        client.stop_server()
        add_fits(*arguments)

    monkeypatch.setattr(writing, "add_fits", stop)
    answers = [fit(client), fit(client)]
    assert [each.status_code for each in answers] == [202, 503]
    assert rows_stored(DB)["fits"] == 1


def test_a_locked_database_refuses_a_write(client, monkeypatch):
    monkeypatch.setattr(workload, "WRITE_LOCK_SECONDS", 0.1)
    monkeypatch.setattr("tracker.store.backends.sqlite.TRY_SECONDS", 0.1)
    with closing(sqlite3.connect(DB)) as other:
        other.execute("BEGIN IMMEDIATE")
        answers = [fit(client), client.post("/api/fits/1/decisions", data={"root": 1, "reason": "why"})]
    assert all("locked" in refusal(answer, 503) for answer in answers)

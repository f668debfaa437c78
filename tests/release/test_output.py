"""The fixture holds a session of release 0.1: each command with the keys and types of its JSON and its CSV
header, then each web route with its query parameters and the keys and types of its answer. It is never remade.

It leaves out the keys that count each way in which attempts failed, since which occur is a matter of luck.
"""

import csv
import json
import re
import shlex
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from tests.release.surface import lost, query_parameters, released
from tests.support import TRACKER, sql
from tracker.answers import predictions
from tracker.cli.main import main

pytestmark = pytest.mark.slow

RELEASED = released("output")


def outcome(words):
    """The status, the output and the messages. Typer's own test runner would build every command anew."""
    out, err = StringIO(), StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main(words)
    return SimpleNamespace(status=ended.value.code, out=out.getvalue(), err=err.getvalue())


def remembering(answer):
    """Bounds take seconds and are not stored, so both formats print the same rows.

    Their keys and types do not depend on the number of resamples. The web's routes draw all of them.
    """
    answers = {}

    def remembered(stored, asked, request, root, seed, spread, **options):
        question = repr((stored.record["fit"], stored.record["chosen"], asked, request, root, seed, options))
        if question not in answers:
            fewer = replace(request, resamples=min(request.resamples, 99))
            answers[question] = answer(stored, asked, fewer, root, seed, spread, **options)
        return answers[question]

    return remembered


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The folder that the commands ran in, and by each command what it printed in each format."""
    printed, folder = {}, tmp_path_factory.mktemp("session")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.delenv("TRACKER_DB", raising=False)
        patch.setenv("TRACKER_USER", "tester")
        patch.setattr(predictions, "answer", remembering(predictions.answer))
        for name, text in RELEASED["files"].items():
            Path(name).write_text(text)
        for output in ("json", "csv"):
            patch.setenv("TRACKER_DB", f"{output}.db")
            for command in RELEASED["commands"]:
                words = shlex.split(command.replace("FORMAT", output))
                printed[command, output] = outcome([*words, "--format", output])
    return folder, printed


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_prints_what_it_printed(command, session):
    then, (_, printed) = RELEASED["commands"][command], session
    for output in ("json", "csv"):
        assert printed[command, output].status == then["status"], printed[command, output].err
    assert not lost(json.loads(printed[command, "json"].out, parse_constant=pytest.fail), then["json"])
    header = next(csv.reader(printed[command, "csv"].out.splitlines()), [])
    assert [name for name in header if name in then["csv"]] == then["csv"]


def test_a_failed_check_prints_what_it_printed(cli):
    cli.text("fit", "example:rockette", "--starts", 1)
    sql("tracker.db", "UPDATE roots SET loglik = 0")
    as_json, as_csv = (cli("db", "check", "--format", output) for output in ("json", "csv"))
    assert (as_json.status, as_csv.status) == (3, 3)
    assert not lost(json.loads(as_json.out), {"$.problems[].where": ["str"], "$.problems[].problem": ["str"]})
    assert {"where", "problem"} <= set(next(csv.reader(as_csv.out.splitlines())))


@pytest.fixture(scope="module")
def web(session):
    command = [*TRACKER, "serve", "--port", "0", "--db", session[0] / "json.db"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = re.search(r"http://\S+(?=/)", process.stderr.readline())[0]
            with httpx.Client(base_url=url, trust_env=False, timeout=120) as client:
                yield client
        finally:
            process.kill()


def test_the_api_takes_what_it_took(web):
    now = query_parameters(web.get("/openapi.json").json())
    for path, then in RELEASED["routes"].items():
        assert {name: now[path].get(name) for name in then} == then, path
        assert not [name for name in now[path].keys() - then if now[path][name]["required"]], path


@pytest.mark.parametrize("path", RELEASED["api"])
def test_the_api_answers_as_it_did(path, web):
    then, response = RELEASED["api"][path], web.get(path)
    assert response.status_code == then["status"]
    assert not lost(response.json(), then["json"])


@pytest.mark.parametrize("path", RELEASED["pages"])
def test_a_page_is_still_served(path, web):
    response = web.get(path)
    assert [response.status_code, response.headers["content-type"].partition(";")[0]] == RELEASED["pages"][
        path
    ]


@pytest.mark.parametrize("path", RELEASED["filters"])
def test_a_page_still_heeds_its_filter(path, web):
    """Pages ignore parameters that they do not know, so each of these must change the rows."""
    filtered, whole = (web.get(each) for each in (path, path.partition("?")[0]))
    assert (filtered.status_code, whole.status_code) == (200, 200)
    assert filtered.text.count("<tr") != whole.text.count("<tr")

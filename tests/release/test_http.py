"""Release 0.2's routes must take the same input and give the same answers, with and without `--accept`."""

import json
from contextlib import ExitStack

import pytest

from tests.release.recorded import lab, recorded, require_close, require_same, routes, send, serving

pytestmark = pytest.mark.slow

RELEASED = recorded("http")
TOKEN = "a-token-for-the-tests"


def served(folder, *options):
    with ExitStack() as running:
        with lab(folder, stored=True):
            client = running.enter_context(serving(*options))
        client.folder = folder
        yield client


@pytest.fixture(scope="module")
def reading(tmp_path_factory):
    yield from served(tmp_path_factory.mktemp("reading"))


@pytest.fixture(scope="module")
def accepting(tmp_path_factory):
    for client in served(tmp_path_factory.mktemp("accepting"), "--accept", "--agents", "0", "--token", TOKEN):
        client.headers["Authorization"] = f"Bearer {TOKEN}"
        yield client


def body(response, client, status=200):
    assert response.status_code == status, response.text
    return json.loads(response.text.replace(str(client.folder), "/lab"))


def require_routes(client, released):
    now = routes(client.get("/openapi.json").json())
    assert not released.keys() - now.keys()
    for route, then in released.items():
        for name, field in then.items():
            # A field may have become optional, and a default that was left unstated may now be stated.
            assert now[route][name]["repeatable"] == field["repeatable"], (route, name)
            assert now[route][name]["required"] <= field["required"], (route, name)
            assert field["default"] in (None, now[route][name]["default"]), (route, name)
        assert not [name for name in now[route].keys() - then if now[route][name]["required"]], route


def test_the_routes_take_what_they_took(reading, accepting):
    require_routes(reading, RELEASED["routes"])
    require_routes(accepting, RELEASED["accepting routes"])


@pytest.mark.parametrize("path", RELEASED["read"])
def test_what_is_stored_is_served_to_the_last_digit(path, reading):
    require_same(body(reading.get(path), reading), RELEASED["read"][path])


@pytest.mark.parametrize("path", RELEASED["computed"])
def test_what_is_computed_on_demand_agrees(path, reading):
    require_close(body(reading.get(path), reading), RELEASED["computed"][path])


@pytest.mark.parametrize("path", RELEASED["refused"])
def test_a_bad_query_is_still_refused(path, reading):
    assert body(reading.get(path), reading, RELEASED["refused"][path])["error"]


def test_a_post_needs_accept_and_a_token(reading, accepting):
    note = {"url": "/api/fits/2/notes", "data": {"text": "Not to be stored"}}
    assert reading.post(**note).status_code in (404, 405)
    assert accepting.post(**note, headers={"Authorization": "Bearer another"}).status_code == 401


@pytest.mark.parametrize("path", RELEASED["pages"])
def test_a_page_is_still_served(path, accepting):
    response = accepting.get(path, follow_redirects=True)  # progress leads on, once its batch is cancelled
    assert [response.status_code, response.headers["content-type"].partition(";")[0]] == RELEASED["pages"][
        path
    ]


def test_posts_are_answered_as_they_were(accepting, monkeypatch):
    """They build on each other. The wording of a refusal may change, but not its question and answers."""
    monkeypatch.chdir(accepting.folder)
    for then in RELEASED["posts"]:
        response = send(accepting, *then["request"])
        now = body(response, accepting, then["status"])
        assert response.headers.get("location") == then["location"]
        assert ("error" in now) == ("error" in then["json"])
        require_close({**now, "error": None}, {**then["json"], "error": None})


def test_the_forms_of_the_site_are_still_taken(accepting, monkeypatch):
    monkeypatch.chdir(accepting.folder)
    for then in RELEASED["forms"]:
        response = send(accepting, *then["request"])
        assert response.status_code == then["status"], then["request"]
    assert accepting.get(response.headers["location"]).status_code == 200  # the upload's own page

"""Who may write to `serve --accept`, and from where."""

import re
from functools import cache
from pathlib import Path

import pytest

import tracker
from tests.service.service_support import PEOPLE, SECOND, TIMES, in_process, rows_stored
from tracker import limits
from tracker.service import uploads
from tracker.service.access import Tokens
from tracker.service.api import Api
from tracker.service.site import Site
from tracker.service.workload import Workload

DB = "tracker.db"
# What each route that writes would take.
POSTS = {
    "/api/fits": {"files": {"data": TIMES}},
    "/api/batches": {"data": {"spec": "[[datasets]]\nexample = 'rockette'\n[[fits]]"}},
    "/api/read": {"files": {"data": TIMES}},
    "/uploads": {"files": {"data": TIMES}},
    "/uploads/{key}": {},
    "/specs": {"data": {"spec": "[[datasets]]\nexample = 'rockette'\n[[fits]]"}},
    "/fits/{fit}/likelihood-ratios": {"data": {"small": 1}},
    "/fits/{fit}/refits": {"files": {"data": TIMES}},
    "/fits/{fit}/tags": {"data": {"text": "a"}},
    "/batches/{batch}/extend": {"data": {"replicates": 2}},
    **{f"/{whose}/retraction": {"data": {"reason": "why"}} for whose in ("fits/{fit}", "batches/{batch}")},
    **{f"/{path}": {"files": {"data": TIMES}} for path in ("selections", "verifications", "basins")},
    **{f"/datasets/{{dataset}}/{path}": {} for path in ("fits", "selections", "verifications", "basins")},
    **{f"/fits/{{fit}}/{job}": {} for job in ("tests", "proofs", "predict")},
    **{path: {} for path in ("/batches/{batch}/resume", "/jobs/{job}/cancel")},
    "/api/verifications": {"files": {"data": TIMES}, "data": {"claim": "shape=2,scale=5"}},
    "/api/selections": {"files": {"data": TIMES}},
    "/api/basins": {"files": {"data": TIMES}},
    "/api/likelihood-ratios": {"data": {"small": 1, "large": 2}},
    "/api/fits/{fit}/refits": {"files": {"data": TIMES}},
    "/api/batches/{batch}/extend": {"data": {"replicates": 2}},
    "/api/fits/{fit}/tags": {"data": {"text": "a"}},
    "/api/fits/{fit}/forecast": {"data": {"horizon": 1}},
    **{
        f"/api/{whose}/retraction": {"data": {"reason": "why"}} for whose in ("fits/{fit}", "batches/{batch}")
    },
    **{f"/api/fits/{{fit}}/{job}": {} for job in ("tests", "proofs", "predict", "replay", "report")},
    **{
        f"/api/{path}": {}
        for path in ("batches/{batch}/resume", "batches/{batch}/report", "db/check", "jobs/{job}/cancel")
    },
    **{
        prefix + path: {"data": data}
        for prefix in ("", "/api")
        for path, data in {
            "/fits/{fit}/notes": {"text": "a"},
            "/fits/{fit}/decisions": {"root": 1, "reason": "why"},
            "/batches/{batch}/cancel": {},
        }.items()
    },
}


@cache
def paths(method):
    """Those of every route that a server with --accept has, pages included."""
    load = Workload()
    held = uploads.Held()
    routers = [Api(DB, load, True).router, Site(DB, load, held, True).router, uploads.routes(DB, load, held)]
    return {route.path for router in routers for route in router.routes if method in route.methods}


def post_everywhere(client, **headers):
    assert set(POSTS) == paths("POST")
    return {
        client.post(
            path.format(fit=1, batch=2, dataset=1, key="k", job="j"), headers=headers, **sent
        ).status_code
        for path, sent in POSTS.items()
    }


@pytest.fixture
def stored():
    """The counts of rows, with a fit that is done and a batch that is queued."""
    tracker.fit([3.1, 4.6, 5.6, 6.8])
    tracker.run({"datasets": {"example": "rockette"}, "fits": {}}, detach=True)
    return rows_stored(DB)


@pytest.fixture
def browser():
    with in_process(DB) as client:
        del client.headers["Authorization"]
        yield client


def test_without_accept_no_route_writes(stored, monkeypatch):
    monkeypatch.setattr("tracker.documents.pages.pictures", lambda *_: {})  # they take most of the time
    before = Path(DB).read_bytes()
    with in_process(DB, accepting=False) as client:
        assert post_everywhere(client) == {404, 405}
        assert "without --accept" in client.post("/api/fits").json()["error"]
        for path in paths("GET"):
            path = path.format(fit=1, batch=2, dataset=1, attempt=1, kind="pp", key="k", job="j")
            assert {client.request(method, path).status_code for method in ("POST", "PUT", "DELETE")} <= {
                404,
                405,
            }
            if not path.endswith(("1/report", "1/predict")):  # the fit's page again, and JSON. Both are slow
                assert 'method="post"' not in client.get(path).text
        described = client.get("/openapi.json").json()["paths"]
    assert {method for methods in described.values() for method in methods} == {"get"}
    assert (rows_stored(DB), Path(DB).read_bytes()) == (stored, before)
    assert tracker.History().status(2)["state"] == "queued"


def test_with_accept_the_description_has_every_route_for_programs(browser):
    described = browser.get("/openapi.json", headers=SECOND).json()["paths"]
    assert {path for path in described if "post" in described[path]} == {
        path for path in POSTS if path.startswith("/api/")
    }


def test_a_write_needs_a_token_and_a_cookie_counts_only_from_our_pages(stored, browser):
    ours = {"Origin": "http://127.0.0.1"}
    assert post_everywhere(browser, **ours) == {401}
    assert post_everywhere(browser, Authorization="Bearer token-of-nobody") == {401}
    assert "Bearer" in browser.post("/api/fits?token=token-of-first", **POSTS["/api/fits"]).json()["error"]
    browser.get("/batches?token=token-of-first")
    for headers in (
        {},
        {"Origin": "null"},
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:9"},
        {"Sec-Fetch-Site": "same-site", **ours},
        {"Sec-Fetch-Site": "cross-site", "Authorization": "Bearer token-of-nobody"},
    ):
        assert post_everywhere(browser, **headers) == {403}
    assert rows_stored(DB) == stored
    # The last two are as a proxy passes them on, with a Host of its own.
    for headers in (ours, {"Sec-Fetch-Site": "same-origin"}, {"Origin": "https://life.example"}):
        assert browser.post("/api/fits", headers=headers, **POSTS["/api/fits"]).status_code == 202


def test_a_new_token_replaces_the_cookie_and_behind_tls_it_is_secure(browser):
    for name, token in PEOPLE.items():
        page = browser.get(f"/batches?token={token}")
        assert f"for {name}" in page.text and token not in str(page.url)
    assert "not known here" in browser.get("/batches?token=token-of-nobody").text
    for scheme in ("http", "https"):
        answer = browser.get(
            "/?token=token-of-first", headers={"X-Forwarded-Proto": scheme}, follow_redirects=False
        )
        flags = answer.headers["set-cookie"].lower().split("; ")
        assert ("httponly" in flags, "secure" in flags) == (True, scheme == "https")
        assert answer.headers["location"] == "/"


def test_held_uploads_are_private_bounded_and_expire(monkeypatch):
    monkeypatch.setattr(limits, "HELD_UPLOADS", 2)
    monkeypatch.setattr(limits, "HELD_BYTES", 3 * len(TIMES))
    with in_process(DB) as client:

        def upload(content=TIMES, **options):
            return client.post("/uploads", files={"data": content}, **options)

        pages = [upload().url for _ in range(3)]
        assert [client.get(page).status_code for page in pages] == [404, 200, 200]
        assert {client.request(how, pages[2], headers=SECOND).status_code for how in ("GET", "POST")} == {404}
        assert upload(TIMES + b"7\n", headers=SECOND).status_code == 429
        assert client.get(pages[1]).status_code == 200
        monkeypatch.setattr(limits, "HELD_SECONDS", 0)
        assert "Upload the file again" in client.get(pages[1]).text
    assert not any(rows_stored(DB).values())


def test_what_the_command_refuses(cli):
    assert "--accept needs a token" in cli.refused("serve", "--accept")
    assert "only with --accept" in cli.refused("serve", "--agents", 2)
    assert "no such file" in cli.refused("serve", "--accept", "--tokens", "tokens.toml")
    for text, words in {
        "": "names nobody",
        "one secret-one": "line 1",
        "one = 'secret-one'\none = 'secret-two'\n": "line 2",
        "one = 'secret'": "at least 8",
        "secret-one = 'A Name'": "entry 1",
        "one = 'secret-one'\ntwo = 'secret-one'": "their own",
        "one = 'secret-shared'": "their own",
        "'shared token' = 'secret-one'": "cannot be a name",
    }.items():
        Path("tokens.toml").write_text(text)
        said = re.sub(
            r"\s+", " ", cli.refused("serve", "--tokens", "tokens.toml", "--token", "secret-shared")
        )
        assert words in said and "secret" not in said
    assert not Path(DB).exists()


def test_the_shared_token_names_nobody():
    Path("tokens.toml").write_text("one = 'secret-one'")
    tokens = Tokens.of("secret-shared", Path("tokens.toml"))
    given = ("secret-one", "secret-shared", "secret", "", None)
    assert list(map(tokens.holder, given)) == ["one", "shared token", None, None, None]

import html
import os
import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

import tracker
from tests.service.servers import forked
from tests.support import sql

NASTY = "<img src=x onerror=alert(1)>"


@contextmanager
def serving(db, *options):
    with forked(db, *options, timeout=120) as server:
        assert {link.laddr.ip for link in server.watched.net_connections()} == {"127.0.0.1"}
        yield server


@pytest.fixture(scope="module")
def site(module_db):
    simulated = {"n": 10, "replicates": 55, "simulate": {"params": {"shape": 2, "scale": 3}}}
    tracker.run({"datasets": simulated, "fits": {"starts": 1, "probes": False, "tests": []}}, db=module_db)
    tracker.fit("example:perera-1", components=2, seed=1, tags=NASTY, db=module_db)
    with serving(module_db) as server:
        yield server


@pytest.mark.parametrize(
    ("path", "command"),
    [
        ("fits?verdict=ambiguous", "fits --verdict ambiguous"),
        ("fits/56", "show 56"),
        ("fits/56/audit", "audit 56"),
        ("fits/56/attempts?root=3&limit=2", "attempts 56 --root 3 --limit 2"),
        ("fits/56/attempts/1/trace", "trace 56 1"),
        ("fits/56/predict?quantile=0.1&method=wald", "predict 56 --quantile 0.1 --method wald"),
        ("compare?root=56&root=1:1", "compare 56 1:1"),
        ("solvers?by=n", "solvers --by n"),
        ("batches/1/summary", "summary 1"),
        ("datasets/2", "datasets 2"),
        ("datasets/perera-1", "datasets 56"),
        ("fits/last/lineage", "lineage 56"),
        (
            "fits?where=b10<1&sort=-b10&columns=fit,params&limit=9",
            "fits --where b10<1 --sort=-b10 --columns fit,params --limit 9",
        ),
        ("solvers?where=rivals>0", "solvers --where rivals>0"),
    ],
)
def test_the_api_returns_what_the_commands_return(path, command, site, module_db, cli):
    assert site.get(f"/api/{path}").json() == cli.json(*command.split(), "--db", module_db)


@pytest.mark.parametrize("module_db", ["sqlite"], indirect=True)
def test_the_api_calibrates_bounds_as_the_command_does(site, module_db, cli):
    (row,) = site.get("/api/fits/1/predict?quantile=0.1").json()
    assert row["method"] == "calibrated" and row["resamples"]
    assert [row] == cli.json("predict", 1, "--quantile", 0.1, "--db", module_db)


def test_errors_hosts_and_writes(site):
    client = site.client
    assert {method for path in client.get("/openapi.json").json()["paths"].values() for method in path} == {
        "get"
    }
    assert client.get("/api/fits/999").json() == {"error": "There is no fit 999. `tracker fits` lists them."}
    statuses = {
        path: client.get(path).status_code
        for path in ("/fits/999", "/fits/x", "/?page=0", "/compare?run=yes", "/docs")
    }
    assert list(statuses.values()) == [404, 400, 400, 400, 404]
    assert client.post("/api/fits").status_code == 405
    hosts = {
        "localhost:1": 200,
        "[::1]": 200,
        "rebound.example": 400,
        "127.0.0.1.rebound.example:80": 400,
    }
    assert {host: client.get("/api/db", headers={"Host": host}).status_code for host in hosts} == hosts


def test_beyond_loopback_a_token_is_needed(cli):
    cli.text("db", "upgrade")
    assert "needs a token" in cli.refused("serve", "--host", "0.0.0.0")
    with serving("tracker.db", "--token", "open-sesame") as (_, client):
        assert [client.get(path).status_code for path in ("/", "/api/fits", "/?token=wrong")] == [401] * 3
        assert client.get("/api/fits", headers={"Authorization": "Bearer open-sesame"}).json() == []
        assert client.get("/batches?token=open-sesame", follow_redirects=True).url.query == b""
        assert client.get("/").status_code == 200


@pytest.fixture
def page():
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        assert not os.environ.get("TRACKER_REQUIRE_BROWSER"), "Chromium is required here, but is not on PATH"
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=["--disable-quic"]).new_page()
        page.set_default_timeout(120_000)
        yield page


@contextmanager
def running_again(db):
    """The first batch, as it was before its last fit."""
    lease = "lease_holder = 'x 1 0 elsewhere', lease_taken = 1, lease_expires = 1e12"
    sql(db, "UPDATE fits SET state = 'pending' WHERE id = 55")
    sql(db, f"UPDATE batches SET {lease} WHERE id = 1")
    yield
    sql(db, "UPDATE fits SET state = 'done' WHERE id = 55")


@pytest.mark.slow
@pytest.mark.parametrize("module_db", ["sqlite"], indirect=True)
def test_clicking_through(page, site, module_db):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(site.url)
    expect(page.locator("tbody tr")).to_have_count(50)
    page.get_by_role("button", name="Next").click()
    expect(page.locator("tbody tr")).to_have_count(6)
    page.get_by_text("Search and filter").click()
    page.get_by_label("Where").fill("rivals > 0 and pvalue < 1")
    page.get_by_role("button", name="Filter").click()
    expect(page.get_by_role("alert")).to_contain_text("Did you mean p_value?")
    page.get_by_label("Where").fill(f"tag = '{NASTY}'")
    page.get_by_label("Columns").fill("tags,params.shape1")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("tbody td")).to_have_text(["56", NASTY, "4.154"])
    page.goto(site.url)
    page.get_by_text("Search and filter").click()
    page.get_by_label("Verdict").select_option("ambiguous")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("tbody tr")).to_contain_text([NASTY])
    page.get_by_role("link", name="Fit 56").click()
    expect(page.locator(".caution")).to_contain_text("Root 3 fits almost as well")
    page.wait_for_load_state()
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 8
    page.get_by_role("button", name="Compare the ticked roots").click()
    expect(page.locator("tr", has_text="loglik")).to_contain_text("-136.52208-137.35778")
    page.goto(f"{site.url}/fits/56/attempts?root=3")
    page.locator("tbody a").first.click()
    expect(page.locator("tbody tr").last).to_contain_text("-137.35778")
    page.get_by_role("link", name="Solvers", exact=True).click()
    expect(page.locator("tbody tr")).to_contain_text([re.compile(r"safeguarded\s*155")])

    with running_again(module_db):
        page.get_by_role("link", name="Batches").click()
        expect(page.locator("tbody tr").last).to_contain_text(re.compile(r"running\s*54 of 55"))
    expect(page.locator("tbody tr").last).to_contain_text(
        re.compile(r"done\s*55 of 55"), timeout=30_000
    )  # it reloads itself
    assert all(url.startswith((site.url, "data:")) for url in asked)


@pytest.mark.slow
@pytest.mark.parametrize("module_db", ["postgres"], indirect=True)
def test_the_same_pages_from_postgres(site, module_db):
    """A browser adds nothing that depends on the database."""

    def rows(path, **query):
        body = site.get(path, params=query).raise_for_status().text.partition("</thead>")[2]
        cells = (re.sub("<[^>]*>", " ", row) for row in re.findall("(?s)<tr.*?</tr>", body))
        return [html.unescape(" ".join(each.split())) for each in cells]

    assert (len(rows("/")), len(rows("/", page=2))) == (50, 6)
    assert "Did you mean p_value?" in site.get("/", params={"where": "rivals > 0 and pvalue < 1"}).text
    assert rows("/", where=f"tag = '{NASTY}'", columns="tags,params.shape1") == [f"56 {NASTY} 4.154"]
    assert [NASTY in row for row in rows("/", verdict="ambiguous")] == [True]
    shown = site.get("/fits/56").text
    assert "Root 3 fits almost as well" in shown and shown.count('<img src="data:image/svg') == 8
    assert "loglik -136.52208 -137.35778" in rows("/compare", root=["56:1", "56:3"])
    attempt = rows("/fits/56/attempts", root=3)[0].split()[0]
    assert "-137.35778" in rows(f"/fits/56/attempts/{attempt}")[-1]
    assert rows("/solvers")[0].startswith("safeguarded 155")
    with running_again(module_db):
        assert "running 54 of 55" in rows("/batches")[-1]
    assert "done 55 of 55" in rows("/batches")[-1]

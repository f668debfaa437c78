"""The pages that lead from an upload to a report."""

import html
import re

import pytest
from playwright.sync_api import expect

import tracker
from tests.reading.test_workbooks import workbook
from tests.service.servers import one_picture
from tests.service.service_support import in_process, rows_stored, running
from tests.service.test_web import NASTY, page  # noqa: F401  (a fixture)

DB = "tracker.db"
MODES = b"hours,status,mode,volts\n" + b"".join(
    b"%d,failed,%s,%d\n" % (100 + 37 * n, b"seal" if n % 3 else b"shaft", 10 + 10 * (n % 2))
    for n in range(18)
)


@pytest.fixture
def client():
    with in_process(DB) as client:
        yield client


def seen(answer):
    return re.search(r'name="seen" value="(\w+)"', answer.text)[1]


@pytest.mark.slow
def test_from_a_workbook_with_a_question_to_a_report_and_an_override(page):  # noqa: F811
    # Two components can share three clusters in two ways. With so many failures a report draws no resamples.
    hours = [centre + step for centre in (100, 200, 310) for step in (-15, -6, 0, 5, 14)]
    fleet = [["hours", "count"], *([each, 700] for each in hours)]
    content = workbook(Fleet=fleet, Trial=[["hours"], [5], [7], [8]])
    asked, wide = [], []
    page.set_viewport_size({"width": 375, "height": 700})
    page.on("request", lambda request: asked.append(request.url))

    def press(role, name):
        page.wait_for_load_state()
        wide.append(page.evaluate("document.documentElement.scrollWidth"))
        page.get_by_role(role, name=name, exact=not name.startswith("If")).first.click()

    with running(DB, "--workers", "1", patches={"tracker.documents.pages.pictures": one_picture}) as (
        _,
        client,
    ):
        page.goto(str(client.base_url))
        page.get_by_label("Your token").fill("token-of-second")
        press("button", "Sign in")
        press("link", "New fit")
        page.get_by_label("Data file").set_input_files(
            {"name": f"{NASTY}.xlsx", "mimeType": "application/octet-stream", "buffer": content}
        )
        press("button", "Upload")
        expect(page.locator(".caution")).to_contain_text(f"{NASTY}.xlsx has the sheets Fleet and Trial")
        press("button", "If the data are on the sheet Fleet")
        expect(page.locator(".caution")).to_contain_text("Read 10,500 failures")
        assert not any(rows_stored(DB).values())

        page.locator("[name=structure]").select_option(label="Mixture of 2 populations")
        page.locator("[name=family]").select_option("normal")
        page.get_by_label("Tags").fill(NASTY)
        page.get_by_text("More options").click()
        page.get_by_label("Seed").fill("1")
        press("button", "Fit")
        page.wait_for_url("**/fits/1")  # by way of the page that reloads itself
        expect(page.locator(".cautions")).to_contain_text("Verdict: ")

        page.get_by_label("Note", exact=True).fill(NASTY)
        press("button", "Add the note")
        page.get_by_label("Root to choose").select_option("2")
        page.get_by_label("Reason").fill("the teardown shows two modes")
        press("button", "Choose this root")
        press("link", "Report")
        expect(page.locator("footer")).to_contain_text("Made by root-tracker", timeout=120_000)
        expect(page.locator(".cautions")).to_contain_text(
            "second engineer chose root 2, overriding the rule: the teardown shows two modes"
        )
        expect(page.locator("form, img[onerror]")).to_have_count(0)
        assert all(url.startswith((str(client.base_url), "data:")) for url in asked)
    assert max(wide) <= 375
    audit = tracker.History().audit(1)
    assert (audit["by"], audit["tags"]) == ("second engineer", [NASTY])
    assert (audit["model"], audit["components"], audit["chosen"]) == ("normal", 2, 2)
    assert [(note["text"], note["by"]) for note in audit["notes"]] == [(NASTY, "second engineer")]
    assert audit["data"]["hash"] == tracker.read({"time": hours, "count": [700] * 15})["hash"]


@pytest.mark.parametrize(
    "choice", [{"structure": "causes"}, {"regress": "volts=power"}, {"group_by": "volts"}, {"lines": "1-9"}]
)
def test_only_what_was_shown_is_fitted(choice, client):
    shown = client.post("/uploads", files={"data": MODES})
    again = client.post(shown.url, data={"seen": seen(shown), **choice})
    assert again.status_code == 409 and "read in another way" in again.text
    assert not any(rows_stored(DB).values())
    waiting = client.post(shown.url, data={"seen": seen(again), **choice})
    assert waiting.url.path == "/batches/1/progress" and 'http-equiv="refresh"' in waiting.text
    cancelled = client.post("/batches/1/cancel")
    assert "takes none" in client.post("/batches/1/cancel", data={"reason": "x"}).text
    assert "Cancelled" in cancelled.text and 'http-equiv="refresh"' not in cancelled.text
    assert client.get(waiting.url).url.path == "/batches/1"


def test_questions_come_in_turn_and_keep_the_model(client, monkeypatch):
    monkeypatch.setattr("tracker.reading.dataset.SMALL", 0)  # so that no answer is tried ahead
    coded = [["time", "status"], [1, 0], [2, 1], [3, 2], [4, 1], [5, 1]]
    address = client.post("/uploads", files={"data": workbook(A=coded, B=[["x"], [1]])}).url
    shown, questions = client.get(address, params={"family": "gamma"}), 0
    while answer := re.search(r'class="answer" name="answer" value="(.*?)"', shown.text):
        assert 'formmethod="post"' not in shown.text
        assert "<option selected>gamma" in shown.text
        pressed = {"family": "gamma", "answer": html.unescape(answer[1])}
        shown, questions = client.get(address, params=pressed), questions + 1
    assert questions == 2
    assert "<option selected>gamma" in shown.text and 'formmethod="post"' in shown.text


def test_a_fault_leaves_the_options_to_mend_it(client):
    shown = client.post("/uploads", files={"data": b"time\n1\n2\n3\nsee 4 above\n5\n"})
    assert "line 5" in shown.text and "<details open><summary>Reading options" in shown.text
    for wrong in ({"lines": "x"}, {"statuses": "x"}, {"structure": "x"}, {"formula": "("}):
        assert 'name="lines"' in client.get(shown.url, params=wrong).text
    assert "Both a formula" in client.get(shown.url, params={"formula": "gamma", "family": "normal"}).text
    mended = client.get(shown.url, params={"lines": "1-4"})
    assert "Read 3 failures" in mended.text
    refused = client.post(
        shown.url, data={"seen": seen(mended), "lines": "1-4", "fix": "shap=2", "tags": "kept"}
    )
    assert (
        refused.status_code == 400 and "Did you mean shape" in refused.text and 'value="kept"' in refused.text
    )


@pytest.mark.slow
def test_a_regression_is_reported_at_the_condition_that_its_form_gives(client, monkeypatch):
    monkeypatch.setattr("tracker.documents.pages.pictures", lambda *_: {})  # they take most of the time
    rows = [line.split(",") for line in MODES.decode().split()[1:]]
    tracker.fit({"time": [row[0] for row in rows], "volts": [row[3] for row in rows]}, regress="volts=power")
    assert 'name="at:volts"' in client.get("/fits/1").text
    assert "volts 5" in client.get("/fits/1/report/at?column=volts&value=5").text
    assert client.get("/fits/1/report/at?column=volts&value=5&value=6").status_code == 400


def test_every_page_of_a_retracted_fit_says_so(client, monkeypatch):
    monkeypatch.setattr("tracker.documents.pages.pictures", lambda *_: {})
    tracker.fit("example:rockette", starts=1)
    paths = ["/fits/1", "/fits/1/attempts", "/fits/1/attempts/1", "/solvers?fit=1"]
    assert not any("RETRACTED" in client.get(path).raise_for_status().text for path in paths)
    tracker.retract(1, reason="<a slip>")
    assert all(re.search("RETRACTED .*: &lt;a slip&gt;", client.get(path).text) for path in paths)

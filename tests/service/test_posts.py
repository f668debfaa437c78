"""Forms as programs send them, sent twice, and the pages' answers that need no browser."""

import errno
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tracker
from tests.service.service_support import SECOND, TIMES, in_process, rows_stored
from tests.service.test_service_work import endless  # noqa: F401  (a fixture)
from tests.support import until
from tracker.documents.tree import Table, short
from tracker.service.tables import Tables

DB = "tracker.db"
ENCODED = {"Content-Type": "application/x-www-form-urlencoded"}
BROWSER = {"Accept": "text/html"}
PART = b'--cut\r\nContent-Disposition: form-data; name="text"\r\n\r\nwhole\r\n'


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setattr("tracker.documents.pages.pictures", lambda *_: {})
    tracker.fit([3.1, 4.6, 5.6, 6.8], traces="none")
    with in_process(DB) as client:
        yield client


def notes():
    return [note["text"] for note in tracker.History().audit(1)["notes"]]


@pytest.mark.parametrize(
    ("body", "text"),
    [
        ("text=β = 2, 85 °C".encode(), "β = 2, 85 °C"),
        (b"text=%CE%B2+%3D+2", "β = 2"),
        ("text=85 °C".encode("latin-1"), "85 °C"),
        (b"text=85+%B0C", "85 °C"),
    ],
)
def test_a_text_is_stored_as_it_was_meant(body, text, client):
    client.post("/api/fits/1/notes", content=body, headers=ENCODED).raise_for_status()
    assert notes() == [text]


@pytest.mark.parametrize(
    ("media", "body"),
    [
        ("Application/X-WWW-Form-Urlencoded", b"text=whole"),
        ("MULTIPART/FORM-DATA; boundary=cut", PART + b"--cut--"),
    ],
)
def test_a_content_type_has_no_letter_case(media, body, client):
    client.post("/api/fits/1/notes", content=body, headers={"Content-Type": media}).raise_for_status()
    assert notes() == ["whole"]


@pytest.mark.parametrize(
    "end", [b"", b"--cut\r\n", b"--cut\r\nContent-Disposition: form-data; name=x\r\n\r\ny"]
)
def test_a_form_that_was_cut_short_is_refused(end, client):
    headers = {"Content-Type": "multipart/form-data; boundary=cut"}
    answer = client.post("/api/fits/1/notes", content=PART + end, headers=headers)
    assert (answer.status_code, notes()) == (400, [])
    assert "closing boundary" in answer.json()["error"]


def test_a_full_temporary_folder_is_named(client, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.SpooledTemporaryFile.rollover", full)
    answer = client.post("/api/fits", files={"data": TIMES + b"1\n" * 600_000})
    assert answer.status_code == 507 and "temporary folder: No space left" in answer.json()["error"]


@pytest.mark.parametrize("path", ["fits/1/predict?confidence=0.9", "fits?verdic=ambiguous"])
def test_an_unknown_parameter_is_refused(path, client):
    assert client.get(f"/api/{path}").status_code == 400


def test_a_post_that_repeats_its_key_acts_once(client):
    def launch(key, data=TIMES, **headers):
        return client.post("/api/fits", files={"data": data}, headers={"Idempotency-Key": key, **headers})

    assert launch("a", b"nothing").status_code == 400  # a refusal does not use up its key
    with ThreadPoolExecutor(3) as pool:
        assert [each.json()["batch"] for each in pool.map(launch, "aaa")] == [2] * 3
    assert launch("a", TIMES + b"7\n").status_code == 422
    assert [launch("b").json()["batch"], launch("a", **SECOND).json()["batch"]] == [3, 4]


def test_a_form_that_is_sent_twice_acts_once_unless_it_is_changed(client):
    once = re.search(r'name="once" value="(.*?)"', client.get("/fits/1").text)[1]
    for text in ("first", "first", "second"):
        client.post("/fits/1/notes", data={"text": text, "once": once}).raise_for_status()
    assert notes() == ["first", "second"]


def test_a_page_that_only_shows_a_form_stores_nothing(client):
    before = rows_stored(DB)
    for path in (
        "notes?text=a&run=yes",
        "retraction?reason=a&run=yes",
        "tests?run=yes",
        "predict?save=yes&method=wald",
    ):
        client.get(f"/fits/1/{path}").raise_for_status()
    assert rows_stored(DB) == before


def test_a_long_query_shows_its_progress_and_can_be_stopped(endless, client, monkeypatch):  # noqa: F811
    monkeypatch.setattr("tracker.service.operation_pages.PATIENCE_SECONDS", 0)
    keys = {re.search(r"job=([\w-]+)", client.get("/fits/1/predict?run=yes").text)[1] for _ in range(3)}
    (key,) = keys  # a reload begins no other
    assert client.post(f"/jobs/{key}/cancel").url.path == "/fits/1"
    until(lambda: "This work was stopped" in client.get(f"/fits/1/predict?job={key}").text)


def test_a_browser_gets_a_report_by_way_of_a_job(client, monkeypatch):
    monkeypatch.setattr("tracker.service.site.PATIENCE_SECONDS", 0)
    again = re.search(r'content="1; url=(.*?)"', client.get("/fits/1/report", headers=BROWSER).text)[1]
    until(lambda: "Made by root-tracker" in client.get(f"/fits/1/report{again}", headers=BROWSER).text)
    tracker.retract(1, reason="a slip")
    monkeypatch.setattr("tracker.service.site.PATIENCE_SECONDS", 60)
    assert "a slip" in client.get(f"/fits/1/report{again}", headers=BROWSER).text


def test_a_result_is_not_shown_for_other_arguments_or_after_a_retraction(client):
    key = re.search(r"job=([\w-]+)", client.get("/fits/1/predict?method=wald&times=4").text)[1]
    assert "R(5)" in client.get(f"/fits/1/predict?method=wald&times=5&job={key}").text
    tracker.retract(1, reason="a slip")
    assert "RETRACTED" in client.get(f"/fits/1/predict?method=wald&times=4&job={key}").text


def test_an_attempt_without_a_trace_has_a_page(client):
    page = client.get("/fits/1/attempts/1").raise_for_status().text
    assert "converged on root 1" in page and "were not kept" in page


@pytest.mark.parametrize(
    ("query", "status", "words"),
    [
        ("model=weibul", 400, "Did you mean weibull"),
        ("model=weibull x2", 200, "No fit matches"),
        ("model=weibul x2", 400, "Did you mean weibull"),
        ("overridden=no", 200, "Fit 1"),
        ("overridden=yes", 200, "No fit matches"),
        ("sort=launched&columns=data,launched", 200, "1 fit."),
        ("where=verdic = 'clear'", 400, "verdic = &#39;clear&#39;"),
    ],
)
def test_filters_of_the_list_of_fits(query, status, words, client):
    answer = client.get(f"/?{query}")
    assert answer.status_code == status and words in answer.text


def test_a_regression_is_shown_at_a_condition_with_a_warning_of_extrapolation(client):
    table = {"time": [900, 700, 1100, 300, 420, 250], "celsius": [10] * 3 + [80] * 3}
    tracker.fit(table, regress="celsius=arrhenius")
    assert "celsius is 283 here, and from 10 to 80 in the data" in client.get("/fits/2?at:celsius=283").text
    assert "extrapolation" not in client.get("/fits/2?at:celsius=40").text
    assert 'value="hot"' in client.get("/fits/2?at:celsius=hot").text
    assert [row["fit"] for row in tracker.History().fits(model="weibull by celsius")] == [2]
    tracker.refit(2, {"time": [*table["time"], 500], "celsius": [*table["celsius"], 80]})
    assert 'href="/fits/2"' in (page := client.get("/fits/3").text) and 'href="/fits/3/lineage"' in page
    assert 'name="at:celsius"' in client.get("/fits/3/lineage").text
    assert "B-lives are at celsius 40" in client.get("/fits/3/lineage?at:celsius=40").text


def test_a_refits_page_says_that_an_override_was_not_carried_over(client):
    tracker.fit("example:perera-1", components=2, seed=1)
    tracker.choose(2, 3, reason="a teardown")
    with pytest.warns(UserWarning, match="not carried over|Is it the right file"):
        tracker.refit(2, "dataset:2", seed=1)
    page = client.get("/fits/3").text
    assert "Not carried over: in fit 2" in page and 'href="/fits/3/decisions?root=3' in page


def test_real_groups_have_bounds_and_causes_have_names(client):
    tracker.fit({"time": [3, 4, 6, 7, 5, 6, 8, 11], "lot": list("AAAABBBB")}, group_by="lot", starts=1)
    page = client.get("/batches/2").text
    assert (
        "profile-likelihood bounds" in page and ">truth<" not in page + client.get("/batches/2/summary").text
    )
    tracker.fit("example:valves-simulated", model="competing(weibull)")
    assert re.search(r"surge: shape=.*\nwear: shape=", client.get("/fits/4").text)


def test_any_table_sorts_by_its_figures_with_empty_cells_last():
    rng = np.random.default_rng(1)
    values = (rng.normal(size=40) * 10.0 ** rng.integers(-6, 9, 40)).tolist()
    rows = [[f"Fit {number}", f"{value:,.4g}"] for number, value in enumerate(values)] + [["Fit 99", None]]
    table, expected = Table([short("fit"), "value"], rows), [f"{value:,.4g}" for value in sorted(values)]

    def column(order):
        return [row[abs(order) - 1] for row in Tables([("order", str(order))]).arranged([table])[0].rows]

    assert (column(2), column(-2)) == ([*expected, None], [*expected[::-1], None])
    assert column(-1) == [row[0] for row in rows[::-1]]


def test_a_table_as_csv_keeps_its_numbers_and_runs_no_formula(client):
    assert (
        ",-" in client.get("/fits/1?table=2&csv=yes").text
        and "'-" not in client.get("/fits/1?table=2&csv=yes").text
    )
    tracker.fit({"time": [3, 4, 6, 5, 6, 8], "lot": ["=1+1"] * 3 + ["B"] * 3}, group_by="lot", starts=1)
    assert "\n'=1+1," in client.get("/batches/2?table=1&csv=yes").text
    assert client.get("/fits/1?table=99&csv=yes").status_code == 400


def test_estimates_within_a_text_sort_as_numbers():
    rows = [[f"shape={value}"] for value in (-2, -1.5, "1e-5", 0.9983, 1.012, 1.0346, 1.146, 12)]
    (table,) = Tables([("order", "1")]).arranged([Table([short("parameters")], rows[::-1])])
    assert table.rows == rows


@pytest.mark.parametrize(
    "path", ["predict?method=wald&", "roots?", "audit?", "attempts?", "solvers?", "lineage?"]
)
def test_every_download_carries_the_cautions(path, client):
    tracker.fit("example:perera-1", components=2, starts=20, seed=1)
    tracker.choose(
        2, next(root["root"] for root in tracker.History().roots(2) if root["rival"]), reason="a teardown"
    )
    downloads = ["csv=yes"] if "lineage" in path else ["csv=yes", "format=csv", "format=json"]
    for download in downloads:
        text = client.get(f"/fits/2/{path}{download}").text
        assert "<html" not in text and "overridden" in text and "ambiguous" in text
    tracker.retract(2, reason="a slip")
    for download in downloads:
        text = client.get(f"/fits/2/{path}{download}").text
        assert "<html" not in text and "overridden" in text and "RETRACTED" in text
    assert client.get("/?retracted=yes&columns=b10&format=csv").text.endswith('"RETRACTED, overridden"\n')


def test_a_table_of_predictions_is_downloaded_with_what_it_means(client):
    text = client.get("/fits/1/predict?method=wald&level=0.9&side=lower&times=2; 3, 4&csv=yes").text
    assert re.findall(r"R\((.)\)", text) == list("234") and "90% one-sided Wald" in text


def test_a_ranking_or_a_prediction_that_pools_stresses_says_so(client):
    tracker.fit(
        {"time": [900, 700, 1100, 300, 420, 250], "volts": [10] * 3 + [80] * 3}, regress="volts=power"
    )
    tracker.select("dataset:2", components=1)
    (pooled,) = tracker.History().show(3)["data"]["pooled"]
    for path in ("/batches/3", "/datasets/3", "/fits/3/predict?method=wald"):
        assert pooled[:30] in client.get(path).text

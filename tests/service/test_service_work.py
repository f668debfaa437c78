"""Long work over HTTP: batches that an agent runs, and jobs that the server runs."""

import re
import threading
from functools import partial

import pytest

import tracker
from tests.service.service_support import SECOND, TIMES, in_process, rows_stored
from tests.support import answer, sql, until
from tracker import limits, stopping
from tracker.answers import predictions
from tracker.service import intake, jobs

DB = "tracker.db"
LIVES = [3.1, 4.6, 5.6, 6.8]


@pytest.fixture
def client():
    with in_process(DB) as client:
        yield client


@pytest.fixture
def no_time_limit(monkeypatch):
    """A time limit needs a worker process, which takes seconds to start."""
    monkeypatch.setattr(intake, "_allowed_plan", lambda plan: plan)


def ended(client, queued, **query):
    assert queued.status_code == 202, queued.text
    until(lambda: client.get(queued.headers["location"]).status_code != 202)
    return client.get(queued.headers["location"], params=query)


def test_a_queued_selection_ranks_as_the_function_does_with_the_models_that_edges_name(client, no_time_limit):
    path, options = answer("never-fail-select.csv"), {"starts": 10, "seed": 1}
    queued = client.post(
        "/api/selections",
        files={"data": (path.name, path.read_bytes())},
        data={"components": "1-2", **options},
    )
    assert (queued.status_code, queued.json()["fits"]) == (202, 2)
    assert "has not finished" in client.get("/api/batches/1/ranking").json()["error"]
    tracker.agent(once=True)
    expected = tracker.select(path, components=[1, 2], by="aic", db="other.db", **options)
    ranked = client.get("/api/batches/1/ranking?by=aic").json()
    assert [(row["model"], row["aic"]) for row in ranked] == [(row["model"], row["aic"]) for row in expected]
    assert "limited(weibull)" in [row["model"] for row in ranked]
    tracker.retract(ranked[0]["fit"], reason="a slip")
    assert (
        f"Fit {ranked[0]['fit']} was RETRACTED" in client.get("/api/batches/1/ranking?format=markdown").text
    )


def test_fits_of_other_data_are_not_ranked(cli):
    samples = {"n": 8, "replicates": 2, "simulate": {"params": {"shape": 2, "scale": 3}}}
    tracker.run({"datasets": samples, "fits": {"starts": 1}})
    assert "not all of the same data" in cli.refused("ranking", 1)
    tracker.retract(batch=1, reason="a trial")
    assert "nothing to rank" in cli.refused("ranking", 1)
    assert "no batch 2" in cli.refused("ranking", 2)


def test_a_queued_refit_reads_the_file_as_its_parent_did_and_says_so(client, no_time_limit):
    may = b"time,code\n3,0\n4,0\n6,0\n7,1\n"
    client.post("/api/fits", files={"data": ("may.csv", may)}, data={"status_column": "code", "failed": 0})
    tracker.agent(once=True)
    queued = client.post("/api/fits/1/refits", files={"data": ("june.csv", may + b"9,0\n")})
    assert queued.json()["remarks"] == ["Read as before, with --status-column code --failed 0."]
    tracker.agent(once=True)
    assert [row["failures"] for row in client.get("/api/fits/1/lineage").json()] == [3, 4]


def test_a_cancelled_batch_is_resumed_by_an_agent(client, no_time_limit, monkeypatch):
    client.post("/api/fits", files={"data": TIMES})
    client.post("/api/batches/1/cancel")
    assert tracker.agent(once=True) == []
    with monkeypatch.context() as patch:
        patch.setattr(limits, "QUEUE_FITS", 0)
        assert client.post("/api/batches/1/resume").status_code == 429
    resumed = client.post("/api/batches/1/resume")
    assert (resumed.status_code, resumed.json()["state"]) == (202, "queued")
    assert [batch["done"] for batch in tracker.agent(once=True)] == [1]
    assert "nothing to run" in client.post("/api/batches/1/resume").json()["error"]


def test_a_retraction_and_a_job_name_their_person(db):
    for _ in range(2):
        tracker.fit(LIVES, starts=1)
    with in_process(db) as client:
        saved = client.post("/api/fits/last/predict", data={"method": "wald", "save": "true"}, headers=SECOND)
        assert ended(client, saved, format="csv").text.startswith("root,kind,")
        assert (
            client.post("/api/fits/1/retraction", data={"reason": "a slip"}, headers=SECOND).json()["fits"]
            == 1
        )
        assert client.post("/api/batches/2/retraction", data={"reason": "why", "fit": 1}).status_code == 400
    history = tracker.History()
    assert (
        history.show(1)["retracted"]["by"]
        == history.audit(2)["saved_predictions"][0]["by"]
        == "second engineer"
    )
    assert history.show(2)["retracted"] is None


def test_a_get_stores_nothing_and_no_route_takes_code_or_a_place_to_run(client):
    tracker.fit(LIVES, starts=1)
    before = rows_stored(DB)
    for query in ("save=true", "model=mine:Model", "scheduler=a", "db=other.db", "workers=2"):
        assert "Unknown field" in client.get(f"/api/fits/1/predict?method=wald&{query}").json()["error"]
    assert (
        "runs no code"
        in client.post("/api/selections", files={"data": TIMES}, data={"model": ["gamma", "a:B"]}).text
    )
    assert "10,000 resamples" in client.post("/api/fits/1/tests", data={"resamples": 10_001}).text
    assert (
        "10,000 resamples"
        in client.post("/api/selections", files={"data": TIMES}, data={"resamples": 10_001}).text
    )
    assert client.post("/api/fits/9/tests").status_code == client.get("/api/jobs/none").status_code == 404
    assert rows_stored(DB) == before


def test_a_job_tells_of_its_progress(client):
    tracker.fit(LIVES, starts=1)
    queued = client.post("/api/fits/1/tests", data={"method": "bootstrap", "resamples": 19})
    assert ended(client, queued).json()[0]["resamples"] == 19
    status = client.post(f"{queued.headers['location']}/cancel").json()  # too late to change anything
    assert (status["state"], status["progress"]["done"]) == ("ended", status["progress"]["total"])
    assert client.get(queued.headers["location"]).status_code == 200


def test_a_job_that_fails_gives_its_refusal(client):
    tracker.fit(LIVES, starts=1)
    refused = ended(client, client.post("/api/fits/1/forecast", data={"horizon": 5}))
    assert (refused.status_code, "still running" in refused.json()["error"]) == (400, True)


@pytest.fixture
def endless(monkeypatch):
    """Predictions that go on until they are stopped. The event is set when one has begun."""
    begun = threading.Event()

    def never(*_):
        begun.set()
        until(stopping.wanted)
        stopping.check()

    tracker.fit(LIVES, starts=1)
    monkeypatch.setattr(predictions, "answer", never)
    return begun


def test_jobs_wait_their_turn_within_a_limit_and_can_be_cancelled(endless, monkeypatch):
    monkeypatch.setattr(jobs, "AT_ONCE", 1)
    monkeypatch.setattr(limits, "JOBS", 2)
    with in_process(DB) as client:
        first, second, third = (client.post("/api/fits/1/predict", data={"save": 1}) for _ in range(3))
        assert third.status_code == 429 and endless.wait(60)
        assert [client.get(each.headers["location"]).json()["state"] for each in (first, second)] == [
            "running",
            "queued",
        ]
        for each in (second, first):
            client.post(f"{each.headers['location']}/cancel")
        assert [ended(client, each).status_code for each in (first, second)] == [409, 409]
    assert sql(DB, "SELECT count(*) FROM annotations") == [(0,)]


def test_a_job_ends_at_its_deadline(endless, client, monkeypatch):
    monkeypatch.setattr(limits, "JOB_SECONDS", 0)
    assert ended(client, client.post("/api/fits/1/predict")).status_code == 504


@pytest.mark.parametrize("path", ["fits/1/predict", "batches/1/report"])
@pytest.mark.parametrize(
    "change",
    [
        partial(tracker.retract, 1, reason="a slip"),
        partial(tracker.choose, 1, thresholds={"min-failures": 2}),
    ],
)
def test_a_jobs_result_is_not_served_once_it_is_out_of_date(path, change, client, monkeypatch):
    monkeypatch.setattr("tracker.documents.pages.pictures", lambda *_: {})
    tracker.fit(LIVES, starts=1)
    queued = client.post(f"/api/{path}", data={"method": "wald"} if "predict" in path else {})
    tracker.note(1, "which changes no figure")
    assert ended(client, queued).status_code == 200
    change()
    assert ended(client, queued).status_code == 409


def test_a_refits_report_is_not_served_once_its_parent_is_retracted(client, monkeypatch):
    monkeypatch.setattr("tracker.documents.pages.pictures", lambda *_: {})
    tracker.fit(LIVES, starts=1)
    tracker.refit(1, [*LIVES, max(LIVES) + 1])
    tracker.fit(LIVES, model="lognormal", starts=1)
    queued = client.post("/api/fits/2/report")
    assert ended(client, queued).status_code == 200
    tracker.retract(3, reason="another fit altogether")
    assert ended(client, queued).status_code == 200
    tracker.retract(1, reason="a slip")
    assert ended(client, queued).status_code == 409


def test_views_of_a_selection_say_what_a_retraction_leaves_out_and_what_it_leaves_alone(client, cli):
    for resamples in (9, None):
        tracker.select(
            LIVES, models=["exponential"], components=[1, 2], resamples=resamples, seed=1, workers=1
        )
    assert "Left out" not in cli.text("summary", 1)
    tracker.retract(1, reason="a slip")
    assert "Left out: 1 retracted fit." in cli.text("summary", 1)
    ranking = client.get("/api/batches/1/ranking?format=markdown").text
    assert "1 against 2" in ranking and "No later decision or retraction changes it." in ranking
    (unpaired,) = tracker.History().compare_batches(1, 2)["unpaired"]
    assert unpaired["fit"] == 3 and "in batch 1 is retracted" in unpaired["why"]


@pytest.mark.parametrize("word", ["false", "No", "off", "0"])
def test_a_word_that_turns_a_switch_off_in_a_request_does_so_in_python(word, client):
    tracker.fit(LIVES, starts=1)
    assert len(client.get(f"/api/fits?retracted={word}").json()) == 1
    assert len(tracker.History().fits(retracted=word)) == 1
    assert len(tracker.predict(1, method="wald", save=word, mean=word)) == 2
    assert sql(DB, "SELECT count(*) FROM annotations") == [(0,)]


def test_memberships_name_the_options_that_they_do_not_use(cli):
    tracker.fit("example:perera-1", components=2, seed=1, starts=3)
    assert "no effect" not in cli("predict", 1, "--memberships", "--root", 1).err
    warned = cli("predict", 1, "--memberships", "--level", 0.9, "--at", "volts=3").err
    assert re.findall(r"(--\w+) has no effect", warned) == ["--at", "--level"]


def test_an_empty_upload_is_called_empty_and_not_missing(client):
    refused = client.post("/api/fits", files={"data": ("lives.csv", b"")})
    assert refused.is_client_error and "lives.csv is empty" in refused.text


def test_a_ranking_says_if_the_tests_that_were_asked_for_are_missing(client, no_time_limit):
    fields = {"model": ["weibull", "exponential"], "components": 1, "resamples": 9}
    client.post("/api/selections", files={"data": TIMES}, data=fields)
    tracker.agent(once=True)
    assert "no model was tested" in client.get("/api/batches/1/ranking?format=markdown").text


def test_an_empty_filter_matches_nothing_and_an_offset_is_not_passed_over(client, cli):
    tracker.fit(LIVES, starts=1)
    assert client.get("/api/fits?verdict=").json() == cli.json("fits", "--state=") == []
    assert "--offset" in cli.refused("datasets", 1, "--offset", 2)


def test_removing_a_fit_brings_back_no_jobs_result(client, cli):
    tracker.fit(LIVES, starts=1)
    tracker.choose(1, 1, reason="by hand")
    before = client.post("/api/fits/1/predict", data={"method": "wald"})
    assert ended(client, before).status_code == 200
    tracker.retract(1, reason="a slip")
    after = client.post("/api/fits/1/predict", data={"method": "wald"})
    assert [ended(client, each).status_code for each in (before, after)] == [409, 200]
    cli.text("db", "prune", "--retracted")
    assert [ended(client, each).status_code for each in (before, after)] == [409, 409]


def test_a_fit_that_is_removed_while_it_is_tested_says_so(cli):
    tracker.fit(LIVES, starts=1)
    tracker.retract(1, reason="a slip")
    with pytest.raises(tracker.InputError, match="removed for good while it was being tested"):
        tracker.gof(1, method="bootstrap", resamples=9, progress=lambda *_: cli("db", "prune", "--retracted"))


def test_the_next_page_keeps_every_key_of_the_order(client, monkeypatch):
    monkeypatch.setattr("tracker.service.site.PAGE", 2)
    for scale, model in [(3, "weibull"), (1, "weibull"), (4, "normal"), (2, "normal")]:
        tracker.fit([scale * each for each in LIVES], model=model, starts=1)
    first = client.get("/?sort=model&sort=b10").text
    kept = re.findall(r'type="hidden" name="(\w+)" value="(.*?)"', first)
    second = client.get("/", params=[*kept, ("page", 2)]).text
    assert re.findall(r">Fit (\d)<", first + second) == ["4", "3", "2", "1"]
    assert re.findall(r'<input name="sort" value="(\w+)"', second) == ["model", "b10"]

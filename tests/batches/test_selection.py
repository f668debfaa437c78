"""The second stage of a selection is part of seeing its batch through, whoever does that."""

from dataclasses import replace
from pathlib import Path

import pytest

import tracker
from scripts.outcomes import contents
from tests.batches.troublesome import Rate
from tests.support import sql
from tracker.batches import coordinator, queue, selection, tasks
from tracker.batches.ledger import Ledger
from tracker.batches.planning import spec as specs
from tracker.batches.where import Where
from tracker.errors import InputError
from tracker.store.values import acting_as

# Most of these units never fail, so the edge limited(weibull) wins in the mixture, and is added as fit 3.
DATA = {"time": [1, 2, 3, 4, 5, 6, 7, 8, *[100] * 12], "status": ["failed"] * 8 + ["right"] * 12}
RATE = "tests.batches.troublesome:Rate"
RATIOS = "SELECT fit_id, value, p_value, seed, tested_by FROM tests WHERE statistic = 'lr' ORDER BY id"
FITS = "SELECT position, cell, model, components, CAST(options AS TEXT) FROM fits ORDER BY id"


def selecting(resamples=9, models=({"components": [1, 2]},), **more):
    Path("data.csv").write_text("\n".join(["time,status", *map("{},{}".format, *DATA.values())]))
    fits = [{"starts": 4, **each} for each in models]
    spec = {"seed": 1, "datasets": {"file": "data.csv"}, "fits": fits, **more}
    planned = specs.load(spec, None, None, None, None)
    return replace(planned, spec={**planned.spec, "select": {"resamples": resamples}})


def launch(planned, progress=None):
    return coordinator.launch(planned, None, Where(), progress)


def outcome(db="tracker.db"):
    return contents(db), sql(db, FITS), sql(db, RATIOS)


def status():
    return tracker.History().status(1)


@pytest.fixture(scope="module")
def selected(tmp_path_factory):
    """What `select` stores when nothing disturbs it."""
    db = str(tmp_path_factory.mktemp("selected") / "selected.db")
    with acting_as("tester"):
        tracker.select(DATA, components=[1, 2], starts=4, resamples=9, seed=1, db=db)
    return outcome(db)


def test_a_selection_is_not_done_until_it_has_its_edges_and_its_tests(db, selected, monkeypatch):
    seen, write = [], Ledger.write

    def write_and_poll(ledger, change):
        made = write(ledger, change)
        seen.append((status()["state"], status()["fits"], len(sql(db, RATIOS))))
        return made

    monkeypatch.setattr(Ledger, "write", write_and_poll)
    launch(selecting())
    assert list(dict.fromkeys(seen)) == [("running", 2, 0), ("running", 3, 0), ("done", 3, 2)]
    assert outcome(db) == selected
    assert [fit[2] for fit in sql(db, FITS)] == ["weibull", "weibull", "limited(weibull)"]
    assert tracker.check()["ok"]


@pytest.mark.parametrize(
    ("step", "finish"),
    [
        pytest.param("_additions", tracker.resume, marks=pytest.mark.slow),
        pytest.param("nested_tests", tracker.resume, marks=pytest.mark.slow),
        ("_store_tests", lambda: tracker.agent(once=True)),
    ],
)
def test_an_interrupted_second_stage_is_finished_by_another(step, finish, selected, monkeypatch):
    def ctrl_c(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(selection, step, ctrl_c)
        launch(selecting())
    assert (status()["state"], status()["pending"]) == ("interrupted", 1)
    with acting_as("an agent"):
        finish()
    assert outcome() == selected


@pytest.mark.slow
@pytest.mark.parametrize("failing", [1, 2, 3])
def test_a_retry_adds_and_tests_only_what_is_missing(failing, selected, monkeypatch, recwarn):
    problem = tasks.Job.problem
    with monkeypatch.context() as patch:
        patch.setattr(tasks.Job, "problem", lambda job: 1 / 0 if job.fit_id == failing else problem(job))
        launch(selecting())
        tracker.resume(1, retry_failed=True)
    assert (status()["state"], status()["failed"]) == ("done", 1)
    tracker.resume(1, retry_failed=True)
    assert outcome() == selected
    assert tracker.check()["ok"]


@pytest.mark.slow
def test_a_write_whose_answer_was_lost_is_not_made_twice(selected, monkeypatch):
    write = Ledger.write
    monkeypatch.setattr(Ledger, "write", lambda ledger, change: [write(ledger, change) for _ in "12"][1])
    launch(selecting())
    assert outcome() == selected


@pytest.mark.slow
def test_a_lone_fit_gets_its_edge_fitted_under_the_same_time_limit_and_no_test_unasked():
    launch(selecting(None, [{"components": 2}], time_limit=60))
    assert [tracker.History().show(fit)["options"]["time_limit"] for fit in (1, 2)] == [60, 60]
    assert (status()["state"], sql("tracker.db", RATIOS)) == ("done", [])


def test_warnings_reach_the_caller_and_an_agents_log(caplog):
    with pytest.warns(UserWarning, match="Nothing was tested"):
        launch(selecting(models=[{}]))
    queue.enqueue(selecting(models=[{}]), None), queue.enqueue(selecting(models=[{}]), None)
    with pytest.warns(UserWarning, match="Nothing was tested"):
        tracker.resume(2)
    tracker.agent(once=True)
    assert "Batch 3: Nothing was tested" in caplog.text


def test_a_test_that_cannot_be_made_is_a_warning(monkeypatch):
    def refuse(*_):
        raise InputError("Neither has a top.")

    monkeypatch.setattr(selection.gof, "likelihood_ratio", refuse)
    with pytest.warns(UserWarning) as said:
        launch(selecting())
    assert str(said[0].message) == "No test of fit 1 against fit 2. Neither has a top."
    assert status()["state"] == "done"


def test_an_agent_leaves_a_selection_whose_finished_fits_need_a_model_that_it_lacks(monkeypatch, caplog):
    def ctrl_c(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(selection, "conclude", ctrl_c)
        launch(selecting(None, [{"model": "exponential"}, {"model": RATE, "tests": []}]))
    assert sql("tracker.db", "SELECT model FROM fits WHERE state = 'pending'") == [("exponential",)]
    assert tracker.agent(once=True) == []
    assert f"it needs --model {RATE}" in caplog.text
    assert tracker.agent(once=True, models=Rate)[0]["state"] == "done"

"""Extending a study, merging its batches, and reading it by SQL."""

import signal
from pathlib import Path

import pandas as pd
import pytest

import tracker
from tests.batches.support import slow_on_postgres, started
from tests.methods.made_up import NELDER
from tests.release.recorded import lab
from tests.studies.made_up import ARMS, QUICK, flowing, results, weibulls, without_fits
from tests.support import sql, until
from tracker import build


def everything(batch, db=None):
    """What queries say of a study, without the numbers of fits and batches, and without times."""
    history = tracker.History(db)
    solvers = [(row["cell"], row["solver"], row["rates"]) for row in history.solvers(batch=batch, by="cell")]
    return (
        without_fits(history.results(batch)),
        list(history.measures(batch)),
        list(history.summary(batch)),
        solvers,
    )


@slow_on_postgres
def test_an_extended_study_equals_one_launched_at_that_size(db):
    tracker.run(weibulls(2))
    assert tracker.extend(1, replicates=3, dry_run=True)["fits"] == 12
    assert tracker.extend(1, replicates=3)["done"] == 12
    assert tracker.extend(2, replicates=5)["done"] == 24
    tracker.run(weibulls(5))
    assert everything(1) == everything(2) == everything(3) == everything(4)
    history = tracker.History()
    assert len(history.fits(batch=2)) == 60 and len(history.fits(where="batch = 2")) == 12
    compared = history.compare_batches(2, 4)
    assert (compared["pairs"], compared["differences"], compared["unpaired"]) == (60, [], [])
    assert tracker.replay(history.fits(where="batch = 3")[2]["fit"])["agrees"] and tracker.check()["ok"]
    with pytest.warns(UserWarning, match="has the first 4 replicates already"):
        assert tracker.extend(1, replicates=4)["batch"] == 1


@pytest.mark.slow
def test_from_50_to_200_replicates_on_any_number_of_workers():
    spec = weibulls(50, n=(10,), fits=ARMS[:2])
    tracker.run(spec, replicates=200, db="whole.db")
    tracker.run(spec, workers=1)
    tracker.extend(1, replicates=200, workers=2)
    assert everything(2) == everything(1, "whole.db")


def test_a_spec_without_names_is_extended_exactly_if_it_has_one_scenario_and_else_says_how_not():
    for sizes, db in (((10,), "one.db"), ((10, 20), "two.db")):
        spec = weibulls(2, n=sizes, shape=2, fits={"model": ["weibull", "gamma"], "starts": 3})
        tracker.run(spec, db=db)
        tracker.run(spec, replicates=4, db=db)
    tracker.extend(1, replicates=4, db="one.db")
    assert everything(1, "one.db") == everything(2, "one.db")
    with pytest.warns(UserWarning, match="other random starts"):
        tracker.extend(1, replicates=4, db="two.db")
    assert results(1, "two.db").estimate.tolist() == pytest.approx(
        results(2, "two.db").estimate.tolist(), rel=1e-6
    )


def test_only_the_simulations_of_a_mixed_spec_are_extended_and_measured(cli):
    spec = weibulls(2, n=(10,), shape=2, fits=ARMS[0])
    tracker.run(spec | {"datasets": [{"example": "rockette"}, spec["datasets"]]})
    assert tracker.extend(1, replicates=3)["fits"] == 1
    assert [cell["fits"] for cell in tracker.History().summary(2)] == [1, 3]
    assert cli.text("measures", 1).startswith("Left out as not of simulated data: 1 fit.")


def test_batches_of_one_study_merge_with_no_replicate_counted_twice(db):
    tracker.run(weibulls(5), db="whole.db")
    tracker.run(weibulls(2))
    tracker.extend(1, replicates=3)
    tracker.run(weibulls(4) | {"name": "elsewhere"}, db="there.db")
    tracker.export_archive("there.gz", db="there.db")
    tracker.import_archive("there.gz")
    assert tracker.extend(1, replicates=5)["fits"] == 12
    assert everything(1) == everything(3) == everything(1, "whole.db")
    rows = sql(db, "SELECT fit_id, estimand, estimate, truth FROM study_results WHERE study = 1")
    expected = [
        (row["fit"], row["estimand"], row["estimate"], row["truth"]) for row in tracker.History().results(3)
    ]
    assert sorted(rows, key=lambda row: row[:2]) == sorted(expected, key=lambda row: row[:2])
    assert tracker.History().compare_batches(1, 3)["pairs"] == 24 and tracker.check()["ok"]


@pytest.mark.parametrize("other", [{"seed": 2}, {"fits": ARMS[:2]}, {"shape": (1, 4)}])
def test_another_design_is_another_study(other):
    tracker.run(weibulls(1))
    tracker.run(weibulls(2, **other), db="there.db")
    tracker.export_archive("there.gz", db="there.db")
    tracker.import_archive("there.gz")
    assert (results(1).replicate.max(), results(2).replicate.max()) == (1, 2)


def test_a_part_of_a_study_that_lacks_whole_cells_is_not_extended(cli):
    tracker.run(weibulls(2), db="there.db")
    tracker.export_archive("part.gz", fits=range(1, 8), db="there.db")
    tracker.import_archive("part.gz")
    assert "brought only a part" in cli.refused("extend", 1, "--replicates", 3)


def test_a_retracted_fit_stays_missing_but_a_retracted_extension_is_run_again(cli):
    tracker.run(weibulls(2, n=(10,), shape=2, fits=ARMS[0]))
    tracker.retract(1, reason="a slip")
    tracker.extend(1, replicates=4)
    tracker.retract(batch=2, reason="the wrong machine")
    assert tracker.extend(1, replicates=4)["fits"] == 2
    assert results().replicate.unique().tolist() == [2, 3, 4]
    told = flowing(cli.text("measures", 1))
    assert "Left out as retracted: 1 fit." in told and "by another batch's run: 2 fits." in told
    told = flowing(cli.text("summary", 1))
    assert "Left out: 1 retracted fit." in told and "by another batch's run: 2 retracted fits." in told
    tracker.retract(batch=3, reason="the wrong machine again")
    assert "Left out as retracted: 3 fits." in flowing(cli.text("measures", 1))


def test_other_software_is_refused_unless_forced_and_is_then_told(monkeypatch, cli):
    tracker.run(weibulls(1))
    monkeypatch.setitem(build.versions(), "numpy", "99")
    assert (
        "then 99" in flowing(cli.refused("extend", 1, "--replicates", 2))
        and len(tracker.History().batches()) == 1
    )
    assert "then 99" in cli.json("extend", 1, "--replicates", 2, "--force")["spec"]["extension"]["despite"][0]
    for query in ("measures", "results", "summary"):
        assert flowing(cli.text(query, 1)).startswith("Batch 2 extended this study with --force.")
    assert "mixed software or code" in tracker.plot(batch=1, measure="bias").get_suptitle()


SPEC = """seed = 1
[[datasets]]
n = 10
simulate = { params = { shape = 2, scale = 5 } }
[[fits]]
name = "mine"
solvers = "mine:nelder"
starts = 2
"""


def test_a_users_code_must_be_named_again_and_be_unchanged(module, cli):
    module(NELDER)
    Path("spec.toml").write_text(SPEC)
    cli.text("run", "spec.toml")
    assert "add --method mine:nelder" in flowing(cli.refused("extend", 1, "--replicates", 2))
    assert cli.json("extend", 1, "--replicates", 2, "--method", "mine:nelder")["done"] == 1
    module(f"{NELDER}# edited\n")
    asked = ["extend", 1, "--replicates", 3, "--method", "mine:nelder"]
    assert "The code of mine:nelder has changed" in flowing(cli.refused(*asked))
    cli.text(*asked, "--force")
    assert "different versions of mine:nelder" in flowing(cli.text("measures", 1))


def test_a_batch_of_the_release_is_extended_only_by_force(tmp_path):
    with lab(tmp_path, stored=True):
        with pytest.raises(tracker.InputError, match="The software is not that of"):
            tracker.extend(8, replicates=4)
        with pytest.warns(UserWarning, match="other random starts"):
            tracker.extend(8, replicates=4, force=True)
        whole = tracker.run("study.toml", replicates=4)["batch"]
        assert results(8).estimate.tolist() == pytest.approx(results(whole).estimate.tolist(), rel=1e-5)
        assert tracker.check()["ok"]


def test_an_unfinished_extension_is_said_to_be_and_is_resumed(cli):
    tracker.run(weibulls(3), db="whole.db")
    tracker.run(weibulls(1))
    tracker.cancel(tracker.extend(1, replicates=3, detach=True)["batch"])
    assert cli.text("measures", 1).startswith("The study is unfinished, with 24 fits pending.")
    assert "tracker resume 2" in flowing(cli.refused("extend", 1, "--replicates", 3))
    tracker.resume(2)
    assert everything(1) == everything(1, "whole.db")


@pytest.mark.slow
def test_an_extension_that_is_killed_resumes_as_any_batch_does():
    spec = weibulls(2, n=(10,), fits=ARMS[:2])
    tracker.run(spec, replicates=150, db="whole.db")
    tracker.run(spec)
    with started("extend", "1", "--replicates", "150", "--workers", "0") as process:
        until(lambda: sql("tracker.db", "SELECT count(*) FROM fits WHERE state = 'done'")[0][0] > 20)
        process.send_signal(signal.SIGKILL)
        process.wait()
    assert tracker.History().status(2)["pending"] and not tracker.resume()["pending"]
    assert everything(1) == everything(1, "whole.db")


def test_estimates_that_were_altered_or_lost_are_found_and_mended(cli):
    tracker.run(weibulls(1))
    before = everything(1)
    sql("tracker.db", "UPDATE estimates SET estimate = 1 WHERE fit_id = 2")
    assert [each["where"] for each in tracker.check()["problems"]] == ["fit 2"]
    sql("tracker.db", "DELETE FROM estimates WHERE fit_id = 3")
    assert "Run `tracker db upgrade`" in flowing(cli.refused("measures", 1))
    cli.text("db", "upgrade")
    assert everything(1) == before and tracker.check()["ok"]


def test_the_views_follow_the_decision_in_force_and_leave_out_retracted_fits(db):
    fit = tracker.fit("example:perera-1", components=2, starts=10, seed=1)
    tracker.run(weibulls(2, n=(10,), shape=2, fits={"name": "a", **QUICK}))
    rival = next(root for root in fit["roots"] if root["rival"])
    tracker.choose(1, rival["root"], reason="a teardown")
    tracker.retract(2, reason="a slip")
    assert (
        dict(sql(db, "SELECT parameter, estimate FROM chosen_estimates WHERE fit_id = 1")) == rival["params"]
    )
    attempts = [
        (each["solver"], each["origin"], each["outcome"], each["root"] == rival["root"])
        for each in tracker.History().attempts(1)
    ]
    assert (
        sql(
            db,
            "SELECT solver, origin, outcome, reached_chosen FROM solver_attempts WHERE fit_id = 1 ORDER BY attempt",
        )
        == attempts
    )
    for view, fits in (("chosen_estimates", {1, 3}), ("solver_attempts", {1, 3}), ("study_results", {3})):
        assert {fit for (fit,) in sql(db, f"SELECT fit_id FROM {view}")} == fits


def test_many_traces_are_one_table(db):
    tracker.run(
        weibulls(2, n=(10,), shape=2, fits={"solvers": ["newton", "simplex"], **QUICK}) | {"traces": "full"}
    )
    history = tracker.History()
    table = history.traces(batch=1).to_frame()
    for (fit, attempt), rows in table.groupby(["fit", "attempt"]):
        alone = history.trace(int(fit), int(attempt)).to_frame()
        pd.testing.assert_frame_equal(rows[alone.columns].reset_index(drop=True), alone, check_dtype=False)
    assert len(table.groupby(["fit", "attempt"])) == 8
    assert (
        history.traces(2, solver="Simplex", limit=3, offset=1)
        == [row for row in history.traces() if (row["fit"], row["solver"]) == (2, "simplex")][1:4]
    )
    tracker.retract(1, reason="a slip")
    assert {row["fit"] for row in history.traces(batch=1)} == {2}

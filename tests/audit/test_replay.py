"""A replay compares the verdict, the rivals and the tests too."""

import re
import shutil
from dataclasses import replace

import pytest

import tracker
from tests.audit.tampering import tamper
from tests.support import FILES
from tracker.audit import replay


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    db = tmp_path_factory.mktemp("replay") / "stored.db"
    tracker.fit("example:perera-1", components=2, seed=1, starts=20, db=db)
    tracker.gof(1, root=3, statistics="ad", information="expected", db=db)
    tracker.gof(1, root=4, statistics="ks", db=db)
    tracker.gof(1, statistics=["ks", "cvm"], method="bootstrap", resamples=19, seed=1, db=db)
    return db


def test_every_stored_test_is_made_again(stored):
    found = tracker.replay(1, db=stored)
    assert (found["agrees"], found["rivals"]) == (True, {"stored": [3], "replayed": [3]})
    assert [(test["root"], test["statistic"], test["agrees"]) for test in found["tests"]] == [
        (1, "cvm", True),
        (3, "cvm", True),
        (3, "ad", True),
        (4, "ks", True),
        (1, "ks", True),
        (1, "cvm", True),
    ]


@pytest.mark.parametrize(
    ("change", "part", "said"),
    [
        ("UPDATE roots SET rival = false", "rivals_agree", "differ: stored none; replayed root 3"),
        (
            "UPDATE fits SET verdict = 'clear'",
            "verdict_agrees",
            "differs: stored clear and replayed ambiguous",
        ),
        ("UPDATE tests SET p_value = p_value + 0.001 WHERE id = 1", "tests_agree", "differ: cvm at root 1"),
        ("UPDATE tests SET value = 2 * value WHERE id = 3", "tests_agree", "differ: ad at root 3"),
        ("UPDATE tests SET p_value = p_value - 0.05 WHERE id = 5", "tests_agree", "differ: ks at root 1"),
        ("DELETE FROM tests WHERE id = 2", "tests_agree", "stored as missing"),
    ],
)
def test_what_was_altered_does_not_agree(change, part, said, stored):
    tamper(shutil.copy(stored, "tracker.db"), change)
    found = tracker.replay(1)
    assert [key for key, value in found.items() if "agree" in key and not value] == ["agrees", part]
    assert said in " ".join(repr(found).split())


def test_later_decisions_do_not_make_a_replay_differ(stored):
    shutil.copy(stored, "tracker.db")
    tracker.choose(1, 3, reason="a teardown")
    tracker.choose(1, rule="largest", thresholds={"min-failures": 1, "narrow-failures": 0})
    assert tracker.replay(1)["agrees"]


def test_another_search_may_miss_a_maximum_that_does_not_matter(cli, monkeypatch):
    # Two components can share three clusters in two ways, of which one is far the better.
    hours = [centre + step for centre in (100, 200, 310) for step in (-15, -6, 0, 5, 14)]
    fit = tracker.fit({"time": hours, "count": [700] * 15}, model="normal", components=2, starts=10, seed=1)
    best, lower, *_ = (root for root in fit["roots"] if root["kind"] == "maximum" and not root["spurious"])
    assert best["chosen"] and not lower["rival"]
    asked = replay.problem
    monkeypatch.setattr("tracker.roots.starts.FEWEST_STARTS", 0)  # so that one start counts as a search,
    monkeypatch.setattr("tracker.roots.rounds.Rounds.scan", lambda _: None)  # and finds only its own root

    def search_only_from(root):
        def problem(stored):
            plan = replace(stored.job.plan, start=[root["params"]], starts=0, probes=False)
            return asked(replace(stored, job=replace(stored.job, plan=plan)))

        monkeypatch.setattr(replay, "problem", problem)

    search_only_from(best)
    assert not tracker.replay(1)["agrees"]
    tamper("tracker.db", "UPDATE batches SET search_version = search_version - 1")
    found = tracker.replay(1)
    assert (found["agrees"], found["maxima_agree"], list(found["versions"])) == (True, False, ["search"])
    assert {"root": lower["root"], "replayed": None, "loglik": lower["loglik"]} in found["maxima"]
    assert "differ, as the search has changed" in cli.text("replay", 1)
    # That excuses neither another choice, nor a stored maximum that is none.
    search_only_from(lower)
    assert not tracker.replay(1)["agrees"]
    search_only_from(best)
    tamper("tracker.db", f"UPDATE root_params SET value = 1.01 * value WHERE root = {lower['root']}")
    assert not tracker.replay(1)["agrees"]


def test_other_software_may_change_the_last_digits_of_a_p_value(stored):
    last_digits = "UPDATE tests SET p_value = p_value * 1.00001 WHERE method = 'asymptotic'"
    tamper(shutil.copy(stored, "tracker.db"), last_digits)
    assert not tracker.replay(1)["tests_agree"]
    tamper("tracker.db", "UPDATE batches SET versions = json_set(versions, '$.build', 'older')")
    found = tracker.replay(1)
    assert (found["agrees"], list(found["versions"])) == (True, ["build"])


def test_a_retracted_fit_is_replayed_as_such(cli):
    tracker.fit("example:rockette", starts=1)
    assert tracker.replay(1)["retracted"] is None
    tracker.retract(1, reason="a slip")
    assert re.search("was RETRACTED by tester .*: a slip", cli.text("replay", 1))


def test_a_likelihood_ratio_is_made_again_where_both_fits_are():
    tracker.select("example:perera-1", components=[1, 2], starts=10, resamples=9, seed=1)
    assert tracker.replay(2)["tests"][-1].items() >= {"statistic": "lr", "agrees": True}.items()
    tracker.export_archive("one.gz", fits=[2])
    tracker.import_archive("one.gz", db="alone.db")
    alone = tracker.replay(1, db="alone.db")
    assert (alone["agrees"], alone["tests"][-1]["agrees"]) == (True, None)
    tamper("tracker.db", "UPDATE tests SET p_value = 0.9 WHERE statistic = 'lr'")
    assert not tracker.replay(2)["tests_agree"]


def test_released_fits_still_agree():
    tracker.import_archive(FILES / "formats" / "archive-1.jsonl.gz")
    done = tracker.History().fits(state="done")
    assert [tracker.replay(row["fit"])["agrees"] for row in done] == [True] * len(done)

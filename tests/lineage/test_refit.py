"""What a refit takes from its parent: its plan, its roots and the way that its file was read."""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.lineage.fleets import write
from tests.support import FILES, sql
from tracker.batches import coordinator
from tracker.batches.coordinator import launch
from tracker.batches.planning.one_dataset import plan_fit
from tracker.batches.where import Where
from tracker.documents import lineage
from tracker.documents.tree import sentence
from tracker.store.database import open_database

LIVES = (1000 * np.random.default_rng(3).weibull(2, 60)).round(1)
SITES, MODES = np.array(["east", "west"] * 30), np.array(["seal", "wear", "bearing"] * 20)


def weibull(times, failed=True):
    failed = np.broadcast_to(failed, len(times))
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(times[failed], right=times[~failed]), floc=0)
    return pytest.approx({"shape": shape, "scale": scale}, rel=1e-3)


def chosen(fit):
    return fit["roots"][fit["chosen"] - 1]["params"]


@pytest.fixture
def files():
    """In which 0 is a failure, though the title would say otherwise."""
    for name, units in (("may.csv", 40), ("june.csv", 60)):
        write(
            name, hours=np.minimum(LIVES, 1200)[:units], failed=1 * (LIVES > 1200)[:units], site=SITES[:units]
        )
    return weibull(np.minimum(LIVES, 1200)[SITES == "west"], (LIVES <= 1200)[SITES == "west"])


def fit_may(**options):
    """Without the bounds and the test that `fit` would add to groups."""
    launch(plan_fit("may.csv", "weibull", 1, failed=0, **options), None, Where(None, None, None), None)


def forget_reading():
    sql(None, "UPDATE batches SET spec = json_remove(spec, '$.reading')")


def test_it_is_the_same_fit_with_further_starts_that_no_rate_counts():
    asked = {
        "solvers": ["newton", "bfgs"],
        "starts": 7,
        "fix": {"shape": 2},
        "thresholds": {"min-failures": 8},
    }
    first = tracker.fit(LIVES[:40], rule="largest", **asked)
    second, plain = tracker.refit(1, LIVES, seed=5), tracker.fit(LIVES, rule="largest", seed=5, **asked)
    assert chosen(second)["scale"] == pytest.approx(np.sqrt(np.mean(LIVES**2)))
    assert {key: second["options"][key] for key in first["options"]} == first["options"]
    assert "parent_roots" not in plain["options"]
    assert second["search"]["starts"] == {**plain["search"]["starts"], "parent": 1, "followed": 1}
    history = tracker.History()
    starts = [[(a["origin"], a["start_params"]) for a in history.attempts(fit)] for fit in (2, 3)]
    assert starts[0][:-2] == starts[1] and starts[0][-2] == ("parent", chosen(first))
    assert {row["solver"]: row["attempts"] for row in history.solvers(2)} == {"newton": 7, "bfgs": 7}


def test_an_interrupted_refit_is_resumed_and_replayed_without_its_parent(monkeypatch):
    @contextmanager
    def only_registered(planned, target, *_):
        with open_database(target) as database:
            yield database, planned.register(database)

    tracker.fit(LIVES[:40])
    monkeypatch.setattr(coordinator, "launched", only_registered)
    assert tracker.refit(1, LIVES)["state"] == "pending"
    tracker.resume()
    assert [row["moved"] for row in tracker.History().lineage(2)] == [None, False]
    tracker.export_archive("child.jsonl.gz", fits=[2])
    tracker.import_archive("child.jsonl.gz", db="other.db")
    assert tracker.replay(1, db="other.db")["agrees"] and not tracker.check(db="other.db")["problems"]
    (row,) = tracker.History("other.db").lineage(1)
    assert (row["parent"], row["moved"]) == (None, None) and "not in this database" in row["branch"]


@pytest.mark.parametrize("which", [["--only", "site=west"], ["--group-by", "site"]])
def test_the_new_file_is_read_as_the_old_one_was(cli, files, which):
    fit_may(**{which[0][2:].replace("-", "_"): which[1]})
    found = cli.json("refit", "last", "june.csv")
    assert chosen(found) == files and found["carried"] == ["--failed", "0", *which]
    assert found["group"] == ("west" if "--group-by" in which else None)
    assert sentence(f"Read as before, with --failed 0 {' '.join(which)}.") in lineage.refit(found)


def test_a_spec_or_a_stored_dataset_says_how_its_file_was_read(files):
    entries = [
        {"file": "may.csv", "failed": 1, "only": "site=east"},
        {"file": "may.csv", "failed": 0, "group_by": "site"},
    ]
    tracker.run({"datasets": entries, "fits": [{"model": "weibull"}]})
    assert chosen(tracker.refit(3, "june.csv")) == files
    stored = tracker.fit(f"dataset:{tracker.History().show(3)['dataset']}")
    assert chosen(tracker.refit(stored["fit"], "june.csv")) == files


def test_options_that_are_given_replace_the_old(cli, files):
    tracker.fit("may.csv", failed=0, only="site=east")
    assert (
        chosen(json.loads(cli("refit", 1, "june.csv", "--only", "site=west", "--format=json").out)) == files
    )
    write("bare.csv", hours=LIVES)
    refusal = cli.refused("refit", 1, "bare.csv")
    assert "with --failed 0 --only site=east" in refusal and "--as-given" in refusal
    assert chosen(cli.json("refit", 1, "bare.csv", "--as-given")) == weibull(LIVES)


def test_a_date_or_a_last_line_is_never_reused(cli):
    ends = ["2025-02-01", "2025-03-01", "2025-04-11", "2025-09-01", ""]
    write("dates.csv", installed=["2025-01-01"] * 5, failed=ends)
    dated = {"start_date_column": "installed", "end_date_column": "failed"}
    tracker.fit("dates.csv", as_of="2025-06-01", lines="1-6", **dated)
    assert "Give --lines and --as-of for the new file" in cli.refused("refit", 1, "dates.csv")
    later = tracker.refit(1, "dates.csv", as_of="2026-01-01", lines="1-")
    assert chosen(later) == weibull(np.array([31, 59, 100, 243, 365]), np.arange(5) < 4)
    forget_reading()
    assert "Give --as-of" in cli.refused("refit", 2, "dates.csv", "--lines", "1-")


def test_an_older_fit_does_not_lose_its_options_unnoticed(cli, files):
    tracker.fit("may.csv", failed=0, only="site=west")
    fit_may(group_by="site")
    forget_reading()
    assert "Give --only" in cli.refused("refit", 1, "june.csv", "--failed", 0)
    assert "Give --failed or --status" in cli.refused("refit", 1, "june.csv", "--only", "site=west")
    found = tracker.refit(3, "june.csv", failed=0)
    assert chosen(found) == files and "did not store how its file was read" in found["remarks"][0]
    sql(None, "UPDATE dataset_uses SET note = 'from columns hours and failed; failed 0 is a failure'")
    assert "Give --failed or --status" in cli.refused("refit", 3, "june.csv")


@pytest.mark.parametrize(
    ("data", "said"),
    [
        ({"hours": LIVES[:40]}, "exactly those of fit 1"),
        ({"hours": LIVES[:30]}, "30 units, down from 40"),
        ({"hours": LIVES, "status": ["right"] * 21 + ["failed"] * 39}, "39 failures, down from 40"),
        ({"hours": LIVES / 24}, "lack 40 of its 40 failure times"),
        ({"cycles": LIVES}, "of 'cycles', not 'hours'"),
    ],
)
def test_data_that_are_no_later_state_bring_a_warning(data, said):
    tracker.fit({"hours": LIVES[:40]})
    with pytest.warns(UserWarning, match=said):
        assert said in tracker.refit(1, data)["refit"]["cautions"][0]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            {"lower": [1, 2, 3, 5], "upper": [2, 3, 4, 6]},
            {"lower": [24, 48, 72, 120], "upper": [48, 72, 96, 144]},
            "4 of its 4",
        ),
        ({"time": [5, 5, 8, 40, 40]}, {"time": [5, 8, 8, 40, 40]}, "lack 1 of its 3 failure times"),
        ({"time": [3, 5, 8, 40, 40]}, {"time": [3, 5, 8, 6, 50]}, "1 of its units are younger"),
        (
            {"time": [3, 5, 8, 9, 9], "temp": [40, 80, 40, 80, 40]},
            {"temp": [104, 176, 104, 176, 104]},
            "2 values of temp",
        ),
    ],
)
def test_other_units_and_earlier_dates_bring_a_warning(old, new, said):
    old = old | ({"status": ["failed"] * 3 + ["right"] * 2} if "time" in old else {})
    tracker.fit(old, starts=1, regress={"temp": "linear"} if "temp" in old else None)
    with pytest.warns(UserWarning, match=said):
        tracker.refit(1, old | new)


def test_a_part_of_a_stored_dataset_stays_that_part(files):
    tracker.fit("may.csv", failed=0, only=["site=east", "site=west"], regress={"site": "groups"}, starts=1)
    tracker.fit("dataset:1", only="site=west", starts=1)
    assert chosen(tracker.refit(2, "june.csv")) == files


def test_a_filter_on_one_column_keeps_those_on_the_others():
    for name, units in (("may.csv", 40), ("june.csv", 60)):
        write(name, hours=LIVES[:units], site=SITES[:units], make=MODES[:units])
    tracker.fit("may.csv", only=["site=west", "make=seal"], starts=1)
    found = tracker.refit(1, "june.csv", only="make=seal")
    assert chosen(found) == weibull(LIVES[(SITES == "west") & (MODES == "seal")])


def test_a_status_that_is_new_is_not_censored_unasked(cli):
    states = np.array(["Replaced", "In service"] * 20 + ["Swapped"] * 20)
    write("may.csv", hours=LIVES[:40], state=states[:40]), write("june.csv", hours=LIVES, state=states)
    tracker.fit("may.csv", failed="Replaced", starts=1)
    assert "'swapped'" in cli.refused("refit", 1, "june.csv")
    assert chosen(tracker.refit(1, "june.csv", failed="Replaced")) == weibull(LIVES, states == "Replaced")


def test_a_later_rule_is_offered_and_not_carried_over(cli):
    tracker.fit(LIVES[:40])
    ruled = tracker.choose(1, rule="largest", thresholds={"min-failures": 8})["decisions"][-1]
    result = cli("refit", 1, write("june.csv", time=LIVES))
    command = "choose 2 --rule largest --threshold min-failures=8"
    assert "not carried over" in result.err and f"  tracker {command}\n" in result.out
    assert tracker.History().audit(2)["decisions"][-1]["rule"] == "largest-regular"
    cli.text(*command.split())
    assert tracker.History().audit(2)["decisions"][-1]["thresholds"] == ruled["thresholds"]


def test_a_fixed_value_stays_with_its_cause_when_another_appears():
    def failures(kept):
        return {"time": LIVES[kept], "status": ["failed"] * kept.sum(), "cause": MODES[kept]}

    tracker.fit(failures(MODES != "bearing"), model="competing(weibull)", fix={"shape2": 3})
    found = tracker.refit(1, failures(MODES != ""))
    assert found["causes"] == ["bearing", "seal", "wear"] and found["options"]["fix"] == {"shape3": 3}
    assert found["refit"]["moved"] is None and "parameters have changed" in found["refit"]["branch"]
    with pytest.raises(tracker.InputError, match="Spell the cause as before"):
        tracker.refit(1, failures(MODES != "wear"))


def test_a_regression_is_compared_at_a_condition(cli):
    def lots(kept):
        return {"time": LIVES[kept], "lot": MODES[kept]}

    def b10(kept):
        groups = [np.log(LIVES[kept & (lot == MODES)]) for lot in sorted(set(MODES[kept]))]
        sigma = np.concatenate([each - each.mean() for each in groups]).std()
        return pytest.approx(np.exp(groups[-1].mean() + stats.norm.ppf(0.1) * sigma))

    states = [(MODES != "bearing") & (np.arange(60) < 40), MODES != "bearing", MODES != ""]
    asked = {"model": "lognormal", "regress": {"lot": "groups"}}
    tracker.fit(lots(states[0]), **asked)
    with pytest.raises(tracker.InputError, match="Unknown covariate"):
        tracker.refit(1, lots(states[1]), at="volts=3")
    assert [tracker.refit("last", lots(kept))["refit"]["moved"] for kept in states[1:]] == [False, None]
    assert [row["b10"] for row in cli.json("lineage", 1, "--at", "lot=wear")] == list(map(b10, states))
    assert [bool(row["b10"]) for row in cli.json("lineage", 1, "--at", "lot=bearing")] == [False, False, True]
    assert "tracker lineage 3 --at lot=VALUE" in " ".join(cli.text("lineage", 1).split())
    assert "Unknown group" in cli.refused("lineage", 1, "--at", "lot=shaft")
    tracker.fit(lots(states[1]), fix={"lot[wear]": 0.1}, **asked)
    with pytest.raises(tracker.InputError, match="would mean something else"):
        tracker.refit("last", lots(states[2]))


def test_a_model_of_ones_own_is_named_again(cli):
    Path("rates.py").write_text(
        "import numpy as np, tracker\n"
        "class Rate(tracker.Model):\n"
        "    parameters = {'rate': 'positive'}\n"
        "    def loglik(self, p, data): return data.count @ (np.log(p[0]) - p[0] * data.lower)\n"
    )
    tracker.fit(LIVES[:40] / 1000, model="rates:Rate", starts=2)
    write("june.csv", time=LIVES / 1000)
    assert "add --model rates:Rate" in cli.refused("refit", 1, "june.csv")
    found = cli.json("refit", 1, "june.csv", "--model", "rates:Rate")
    assert chosen(found)["rate"] == pytest.approx(1000 / LIVES.mean(), rel=1e-5)
    assert [row["moved"] for row in cli.json("lineage", 2)] == [None, False]
    tracker.fit(LIVES[:40])
    assert "keeps the model of fit 3" in cli.refused("refit", 3, "june.csv", "--model", "lognormal")


def test_a_fit_of_the_first_release_is_repeated_by_todays_thresholds(cli):
    shutil.copy(FILES / "formats" / "schema-0002.sqlite", "tracker.db")
    cli.text("db", "upgrade")
    old = tracker.History().show(1)
    with pytest.warns(UserWarning):
        found = tracker.refit(1, f"dataset:{old['dataset']}", seed=1)
    assert found["options"]["thresholds"]["chance_spread"] == 0.1  # as docs/roots.md has it
    assert "older rules" in found["remarks"][0]
    # On the same data every maximum stays where it is.
    levels = [found["roots"][each["root"] - 1]["loglik"] for each in found["refit"]["continuations"]]
    assert levels == pytest.approx([root["loglik"] for root in old["roots"]])

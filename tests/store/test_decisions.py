from pathlib import Path

import pytest
from alembic import command

import tracker
from tests.support import sql
from tracker.roots.search import SEARCH_VERSION
from tracker.store.database import Database, DatabaseError, alembic_config, migrating
from tracker.store.values import acting_as


@pytest.fixture(scope="module")
def original(module_db):
    with acting_as("tester"):
        tracker.fit("example:perera-1", components=2, seed=1, db=module_db)
    return module_db


@pytest.fixture
def fitted(original, use_copy):
    return use_copy(original)


def test_every_query_follows_an_override(fitted, cli, monkeypatch):
    monkeypatch.setenv("TRACKER_USER", "reviewer")
    assert cli.json("fits", "--overridden") == []
    assert "needs a reason" in cli.refused("choose", 1, 3)
    assert "needs a reason" in cli.refused("choose", 1, 3, "--reason", " ")
    assert "Only a maximum" in cli.refused("choose", 1, 4, "--reason", "a saddle")
    after = cli.json("choose", 1, 3, "--reason", "two wear-out modes")
    assert (after["chosen"], after["verdict"], after["loglik"]) == (
        3,
        "ambiguous",
        pytest.approx(-137.35778, abs=1e-5),
    )
    assert [(d["root"], d["rule"], d["by"]) for d in after["decisions"]] == [
        (1, "largest-regular", "tester"),
        (3, None, "reviewer"),
    ]
    assert [row["chosen"] for row in cli.json("fits", "--overridden")] == [3]
    random = [a for a in cli.json("attempts", 1, "--root", 3) if a["origin"] == "random"]
    assert cli.json("solvers")[0]["reached_chosen"] == len(random)
    assert [row["root"] for row in cli.json("predict", 1, "--quantile", 0.1, "--resamples", 39)] == [3, 1]
    assert cli.json("gof", 1, "--statistic", "cvm")[0]["root"] == 3
    assert after["rival_range"]["b1"] == pytest.approx([0.08795, 0.17275], abs=1e-5)
    assert "passed over" in after["roots"][0]["why"]
    assert cli.json("replay", 1)["agrees"]


def test_a_spurious_root_is_chosen_with_a_warning(fitted, cli):
    result = cli("choose", 1, 2, "--reason", "to see")
    assert (result.status, result.err) == (
        0,
        "Warning: Root 2 is spurious: component 1 rests on 2.0 failures, fewer than 5.\n",
    )


def test_predictions_from_a_spurious_root_say_so(fitted, cli):
    assert "Root 2 is spurious" in cli.text("predict", 1, "--root", 2)


def test_another_rule_or_thresholds_without_refitting(db, cli):
    first = tracker.fit("example:perera-2", components=2, seed=1)
    assert cli("choose", 1, "--rule", "largest").status == 0
    assert cli.json("show", 1)["loglik"] == pytest.approx(-160.50718, abs=1e-5)
    lenient = cli.json("choose", 1, "--rule", "largest-regular", "--threshold", "narrow-failures=0")
    assert lenient["loglik"] == pytest.approx(-163.44902, abs=1e-5)
    assert (lenient["verdict"], lenient["roots"][1]["spurious"], lenient["overridden"]) == (
        "unreliable",
        False,
        True,
    )
    cli.text("choose", 1, "--threshold", "narrow-failures=10")
    assert cli.json("show", 1) == first
    assert cli.json("db", "check")["ok"]


def test_a_rule_or_a_threshold_that_is_not_given_stays_as_it_was(db):
    tracker.fit("example:perera-2", components=2, seed=1, rule="largest")
    with pytest.warns(UserWarning, match="Root 1 is spurious"):
        same_rule = tracker.choose(1, thresholds={"narrow-failures": 0})
    assert same_rule["loglik"] == pytest.approx(-160.50718, abs=1e-5)
    same_thresholds = tracker.choose(1, rule="largest-regular")
    assert same_thresholds["loglik"] == pytest.approx(-163.44902, abs=1e-5)


def test_the_database_refuses_to_change_a_decision(fitted):
    erase = (
        "TRUNCATE decisions"
        if "://" in fitted
        else "INSERT OR REPLACE INTO decisions SELECT * FROM decisions"
    )
    for statement in ("UPDATE decisions SET root = 3", "DELETE FROM decisions", erase):
        with pytest.raises(DatabaseError, match="append-only"):
            sql(fitted, statement)


@pytest.mark.slow
def test_a_replay_matches_roots_by_their_parameters(fitted, cli):
    assert cli.json("replay", 1).items() >= {"agrees": True, "versions": {}}.items()
    sql(fitted, "UPDATE batches SET search_version = 0, seed = '2'")
    assert (
        cli.json("replay", 1).items()
        >= {"agrees": True, "versions": {"search": {"stored": 0, "now": SEARCH_VERSION}}}.items()
    )
    sql(fitted, "UPDATE root_params SET value = 2.5 WHERE root = 3 AND name = 'shape1'")
    result = cli("replay", 1)
    assert (result.status, "does not agree" in result.out) == (3, True)
    assert len(cli.json("fits")) == 1


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("UPDATE observations SET count = 2 WHERE number = 5", "dataset 1: its observations do not match"),
        (
            "UPDATE roots SET loglik = -130 WHERE number = 3",
            "fit 1: root 3: its log-likelihood is stored as -130",
        ),
        (
            "UPDATE roots SET kind = 'maximum' WHERE number = 4",
            "fit 1: root 4: its kind is stored as maximum, but is saddle",
        ),
        ("UPDATE roots SET b10 = 0.6 WHERE number = 1", "fit 1: root 1: its B-lives"),
        ("UPDATE roots SET spurious = false WHERE number = 2", "fit 1: root 2: it is not flagged"),
        (
            "UPDATE root_params SET value = 5 WHERE root = 1 AND name = 'shape1'",
            "fit 1: root 1: its parameters are no root",
        ),
        ("UPDATE fits SET verdict = 'clear'", "fit 1: its verdict is stored as clear"),
        ("UPDATE fits SET model = 'os:system'", None),
        ("DELETE FROM root_params WHERE name = 'shape1'", "fit 1: it cannot be read back"),
    ],
)
@pytest.mark.slow
def test_check_names_what_was_altered(change, named, fitted, cli):
    sql(fitted, change)
    result = tracker.check()
    if named is None:
        assert result["skipped"] == [1]
    else:
        assert any(f"{each['where']}: {each['problem']}".startswith(named) for each in result["problems"])
        assert cli("db", "check").status == 3


def test_check_finds_broken_references_and_missing_guards(fitted):
    with Database(fitted) as database, migrating(database) as connection:
        if not database.is_sqlite:
            connection.exec_driver_sql("SET LOCAL session_replication_role = replica")
        connection.exec_driver_sql("DELETE FROM starts WHERE number = 7")
    sql(
        fitted,
        "DROP TRIGGER decisions_append_only ON decisions"
        if "://" in fitted
        else "DROP TRIGGER decisions_no_update",
    )
    assert [(each["where"], each["problem"][:27]) for each in tracker.check()["problems"]] == [
        ("decisions", "the triggers that keep them"),
        ("attempts", "rows with fit_id 1, start 7"),
        ("fit 1", "its results, options, batch"),
    ]


def test_an_older_database_is_backed_up_and_upgraded(db, cli):
    with Database(db, create=True) as database, migrating(database) as connection:
        config = alembic_config()
        config.attributes["connection"] = connection
        command.upgrade(config, "0001")
    assert "tracker db upgrade" in cli.refused("fits")
    backup = cli.json("db", "upgrade")["backup"]
    assert cli.json("db", "check")["ok"]
    if "://" not in db:
        assert (Path(backup).name, sql(backup, "SELECT * FROM tracker_version")) == (
            f"{Path(db).name}.0001.bak",
            [("0001",)],
        )

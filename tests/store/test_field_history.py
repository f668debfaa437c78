"""Fits of truncated data, causes, limited populations and regressions, once they are stored."""

import shutil

import numpy as np
import pytest

import tracker
from tests.cli import made_up
from tests.cli.made_up import chosen
from tests.support import new_postgres_database, sql

MODES = made_up.two_causes(masked=0.2)
OVEN = made_up.oven_test(end=2500)
REGRESS = {"celsius": "arrhenius", "design": "groups"}
FITS = [
    (MODES, {"model": "competing(weibull)"}),
    (OVEN, {"model": "lognormal", "regress": REGRESS}),
    (made_up.few_defective(), {"model": "limited(weibull)"}),
    (made_up.late_entries(), {"model": "gamma"}),
    (made_up.returns(), {"model": "mixture(weibull, lognormal)"}),
]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("field") / "field.db"
    for data, options in FITS:
        tracker.fit(data, starts=4, seed=1, db=path, **options)
    return path


@pytest.fixture(autouse=True)
def history(original, own_folder):
    shutil.copy(original, "tracker.db")


@pytest.mark.slow
def test_they_move_to_postgres_and_replay_there(postgres, cli):
    team = new_postgres_database(postgres)
    cli.text("export", "all.gz")
    assert cli.json("import", "all.gz", "--db", team)["added"]["fits"] == len(FITS)
    assert cli.json("db", "check", "--db", team).items() >= {"ok": True, "checked": len(FITS)}.items()
    for number in range(1, len(FITS) + 1):
        assert cli.json("audit", number, "--db", team) == cli.json("audit", number)
        assert cli.json("datasets", number, "--db", team) == cli.json("datasets", number)
        assert cli.json("replay", number, "--db", team)["agrees"]
    use = {"celsius": 40, "design": "Old"}
    assert tracker.predict(2, at=use, resamples=39, db=team) == tracker.predict(2, at=use, resamples=39)


def test_the_check_finds_an_altered_slope(cli):
    assert cli.json("db", "check")["ok"]
    sql("tracker.db", "UPDATE root_params SET value = 0 WHERE name = 'design[Old]'")
    assert {problem["where"] for problem in tracker.check()["problems"]} == {"fit 2"}


def test_thresholds_spare_recorded_causes_and_a_limited_family(cli):
    for number in (1, 3):
        assert cli.json("choose", number, "--threshold", "min-failures=100")["chosen"] == 1
    assert cli.json("choose", 5, "--threshold", "min-failures=100")["chosen"] is None
    assert cli.json("db", "check")["ok"]


@pytest.mark.slow
def test_a_stored_dataset_is_refitted_with_the_columns_that_the_model_uses(cli):
    times = {"time": MODES["time"], "status": MODES["status"]}
    plain = cli.json("fit", "dataset:1")
    assert plain["data"]["hash"].startswith("v1:")
    assert plain["dataset"] == tracker.fit(times)["dataset"] != 1
    assert chosen(plain)["loglik"] == pytest.approx(made_up.weibull_fit(times)[1])
    assert cli.json("fit", "dataset:1", "--model", "competing(lognormal)", "--starts", 2)["dataset"] == 1
    by_heat = cli.json("fit", "dataset:2", "--regress", "Celsius=arrhenius")
    assert by_heat["dataset"] == tracker.fit(OVEN, regress={"celsius": "arrhenius"})["dataset"] != 2
    truncated = cli.json("fit", "dataset:4")
    assert truncated["dataset"] == 4
    assert chosen(truncated)["loglik"] == pytest.approx(made_up.weibull_fit(made_up.late_entries())[1])


def test_a_stored_dataset_that_does_not_suit_is_refused(cli):
    for options, message in [
        (["dataset:3", "--model", "competing(weibull)"], "cause"),
        (["dataset:2", "--regress", "volts=power"], "volts"),
        (["dataset:2", "--regress", "design=linear"], "groups"),
        (["dataset:4", "--entry-column", "none"], "stored"),
    ]:
        assert message in cli.refused("fit", *options)
    assert len(cli.json("fits")) == len(FITS)


def test_gaps_are_only_between_fits_of_one_likelihood(cli):
    models = ["competing(weibull)", "competing(exponential)", "weibull"]
    tracker.run({"datasets": {"dataset": 1}, "fits": {"model": models, "starts": 2}, "seed": 1})
    rows = cli.json("compare", "6:1", "7:1", "8:1", "2:1")
    failed = MODES["status"] == "failed"
    counts = np.array([(MODES["cause"] == name).sum() for name in ("seal", "wear")])
    constant = failed.sum() * (np.log(failed.sum() / MODES["time"].sum()) - 1) + counts @ np.log(
        counts / counts.sum()
    )
    assert [row["gap"] for row in rows] == pytest.approx([0, rows[0]["loglik"] - constant, 0, 0])
    assert "causes" in cli.text("compare", "6:1", "8:1")

"""Units that have several rows, through the store, its archives and its checks."""

import pytest

import tracker
from tests.data.test_histories import STEPPED, start_stop
from tests.store.test_datasets import loaded, store
from tests.support import sql

DATA = start_stop(STEPPED)


def test_units_are_counted_once_and_come_back_through_an_archive(db, cli):
    store(db, DATA)
    tracker.export_archive("all.gz")
    tracker.import_archive("all.gz", db="copy.db")
    for target in (db, "copy.db"):
        assert loaded(target, 1).unit.tolist() == DATA.unit.tolist()
        (found,) = cli.json("datasets", "--db", target)
        counts = [found[key] for key in ("units", "exact", "right_censored", "left_truncated")]
        assert (found["hash"], counts) == (DATA.hash, [8, 7, 1, 0])
        cli.text("db", "check", "--db", target)


@pytest.mark.parametrize(
    "change", ["unit = unit + 1 WHERE number = 1", "unit = NULL WHERE number = 1", "unit = NULL"]
)
def test_a_row_that_is_given_to_another_unit_is_noticed(db, cli, change):
    store(db, DATA)
    sql(db, f"UPDATE observations SET {change}")
    result = cli("db", "check")
    assert result.status == 3 and "its observations do not match its hash" in " ".join(result.out.split())


def test_a_stored_dataset_is_fitted_and_forecast_by_its_units(db, cli):
    store(db, DATA)
    store(db, start_stop(STEPPED, identified=False))
    options = {"regress": {"load": "linear"}, "seed": 1, "workers": 0}
    by_unit, by_row = (tracker.fit(f"dataset:{number}", **options) for number in (1, 2))
    assert (by_unit["dataset"], by_unit["data"]["units"]) == (1, 8)
    assert by_unit["loglik"] == pytest.approx(by_row["loglik"])
    (ahead,) = tracker.forecast(by_unit["fit"], horizon=200, workers=0)
    assert (ahead["running"], ahead["upper"]) == (1, 1)
    assert ahead["expected"] == pytest.approx(0.99, abs=0.005)
    cli.text("replay", by_unit["fit"], "--workers", 0)

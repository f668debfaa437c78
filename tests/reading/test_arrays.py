import numpy as np
import pandas as pd
import pytest

from tracker import InputError
from tracker.reading.cells import StoredNumber
from tracker.reading.columns.search import Contents
from tracker.reading.dataset import load


@pytest.mark.parametrize(
    "columns",
    [
        {"time": [5, 6], "event": [True, False]},
        {"time": [5, 6], "event": [1.0, 0.0]},
        {"time": pd.array([5, 6], dtype="Int64"), "censored": pd.array([False, True], dtype="boolean")},
        {"time": [5, 6], "status": pd.Categorical(["F", "S"]), "day": pd.to_datetime(["2024", "2025"])},
        {"lower": [5, 6], "upper": pd.array([5, pd.NA], dtype="Float64")},
        {"lower": [5, 6], "upper": pd.Series([5, pd.NA], dtype=object)},
        {"lower": [5, 6], "upper": [5, None]},
        {"time": [5.0, "6+"]},
    ],
)
@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_columns(columns, kind):
    data = load(kind(columns)).observations
    assert (data.lower.tolist(), data.upper.tolist()) == ([5, 6], [5, np.inf])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({"time": pd.to_datetime(["2024-01-05"])}), "row 1.*date"),
        (pd.Series(pd.to_datetime(["2024-01-05"], utc=True)), "row 1.*date"),
        (np.array([5], dtype="timedelta64[h]"), "row 1.*plain number"),
        (np.ma.array([5.0, 6.0], mask=[False, True]), "row 2.*missing"),
        ({"time": [5, 6], "event": pd.array([True, pd.NA], dtype="boolean")}, "row 2.*missing"),
        ({"time": [5, 6], "event": [1, np.nan]}, "row 2.*missing"),
        ({"time": [5, 6], "status": [True, False]}, "--failed"),
        ([True, False], "not a number"),
        ({"failures": [False, True], "censored": [5.5, 6.5]}, "not a number"),
        ([1j], "not a number"),
        ([10**400], "range"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        load(data)


@pytest.mark.parametrize(
    "values",
    [
        [1.5, 2.0, np.nan, np.nan, 2.0, np.inf, -np.inf, 1e-7, 1e22],
        [0.0, -0.0, 1.0],
        [np.nan, np.nan],
        [1, 2, 2],
        [20240131, 20240229, 7],
        [20240131.0, 20240229.0],
        [45000.5, 45100.0],
        [2**60, 2**60 + 1],
        np.array([0.1, 0.2], dtype=np.float32),
    ],
)
@pytest.mark.parametrize("titled_date", [False, True])
def test_an_array_is_judged_as_its_cells_would_be(values, titled_date):
    cells = [StoredNumber(value + 0) for value in np.array(values).tolist()]  # which makes -0.0 into 0.0
    quick, by_cells = (Contents(column, None, titled_date) for column in (np.array(values), cells))
    for name in ("blank", "levels", "words", "values", "dates", "has_numbers", "marked"):
        np.testing.assert_array_equal(getattr(quick, name), getattr(by_cells, name), err_msg=name)


def test_one_survivor_among_many_rows_is_seen():
    rows = np.arange(20_000)
    with pytest.raises(InputError, match="flag might say which units failed"):
        load({"time": 1.5 + rows**1.5, "flag": (rows != 10_003) * 1})

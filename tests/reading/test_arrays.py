import numpy as np
import pandas as pd
import pytest

from tracker import InputError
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
        ([1j], "not a number"),
        ([10**400], "range"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        load(data)

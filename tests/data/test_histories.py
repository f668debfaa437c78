"""Start-stop data: rows that share an identifier are one unit."""

import hashlib
import pickle
import struct

import numpy as np
import pytest

from tracker.batches.planning.plan import FitPlan
from tracker.data import bins
from tracker.data.observations import Observations
from tracker.errors import InputError

# Identifier, start, stop, whether it failed, and load. Only unit 6 is still running.
STEPPED = [
    (1, 0, 100, 0, 1),
    (1, 100, 260, 1, 2),
    (2, 0, 150, 0, 1),
    (2, 150, 340, 1, 2),
    (3, 0, 80, 0, 1),
    (3, 80, 190, 1, 2),
    (4, 0, 200, 0, 1),
    (4, 200, 410, 1, 2),
    (5, 0, 120, 0, 1),
    (5, 120, 300, 1, 2),
    (6, 0, 90, 0, 1),
    (6, 90, 500, 0, 2),
    (7, 0, 220, 1, 1),
    (8, 0, 130, 1, 1),
]


def start_stop(rows, identified=True, **further):
    unit, start, stop, failed, load = zip(*rows, strict=True)
    return Observations.of(
        stop,
        np.where(failed, stop, np.inf),
        covariates={"load": load},
        entry=start,
        unit=unit if identified else None,
        **further,
    )


def test_each_unit_counts_once_and_runs_only_in_its_last_row():
    units = start_stop(STEPPED).per_unit
    assert (units.units, units.census) == (8, {"exact": 7, "right": 1, "left": 0, "interval": 0})
    running = units.rows(units.kinds["right"])
    assert (running.lower.tolist(), running.covariates["load"].tolist()) == ([500], [2])
    assert units.entry.tolist() == [0] * 8


def test_the_likelihood_takes_each_row_by_itself():
    rows = [*STEPPED, (9, 0, 100, 0, 1), (9, 100, 120, 0, 2)]  # its first row is equal to unit 1's
    _, start, stop, failed, _ = np.array(rows, dtype=float).T
    shape, scale = 2.5, 300
    hazards = np.log(shape / scale * (stop / scale) ** (shape - 1))
    by_hand = failed @ hazards - ((stop / scale) ** shape - (start / scale) ** shape).sum()
    found = FitPlan("weibull").make_model().likelihood.loglik(np.array([[shape, scale]]), start_stop(rows))
    assert found == pytest.approx([by_hand])


@pytest.mark.parametrize("unit", [["a", "b", "c"], [None, None, 1], ["", "", "a"], [np.nan] * 3])
def test_identifiers_that_do_not_repeat_change_nothing(unit):
    data = Observations.of([5, 5, 7], entry=[1, 1, 2], unit=unit)
    assert data.unit is None and data.per_unit is data and data.count.tolist() == [2, 1]
    assert data.hash == Observations.of([5, 5, 7], entry=[1, 1, 2]).hash


def test_the_hash_depends_on_neither_spelling_nor_order():
    data, rng = start_stop(STEPPED), np.random.default_rng(1)
    for _ in range(5):
        names = [f"pump {number}" for number in rng.permutation(9)]
        renamed = [(names[unit], *rest) for unit, *rest in STEPPED]
        other = start_stop([renamed[row] for row in rng.permutation(len(renamed))])
        assert (other.hash, other.unit.tolist()) == (data.hash, data.unit.tolist())
    assert pickle.loads(pickle.dumps(data)).hash == data.hash != start_stop(STEPPED, identified=False).hash


def test_the_hash_depends_on_which_rows_belong_together():
    rows = [(0, 10, 0, 1), (0, 10, 0, 2), (10, 20, 1, 3), (10, 30, 1, 3)]
    one, other = (
        start_stop([(unit, *row) for unit, row in zip(units, rows, strict=True)])
        for units in ("abab", "abba")
    )
    assert one.hash != other.hash


def test_the_hash_is_as_documented():
    data = Observations.of([9, 4, 2], [9, np.inf, 2], entry=[4, 0, 0], unit=["x", "x", "y"])
    content = struct.pack("<6d3q", 2, 4, 9, 2, np.inf, 9, 1, 1, 1)
    content += b'"entry"' + struct.pack("<3d", 0, 0, 4) + b'"unit"' + struct.pack("<3q", 1, 2, 2)
    assert data.hash == f"v3:{hashlib.sha256(content).hexdigest()}"


def test_units_that_are_alike_throughout_share_their_rows():
    history = [(0, 10, 0, 1), (10, 20, 0, 2)]
    apart = start_stop([(unit, *row) for unit in "abc" for row in history])
    assert (apart.count.tolist(), apart.per_unit.units) == ([3, 3], 3)
    assert apart.hash == start_stop([("lot", *row) for row in history], count=[3, 3]).hash


def test_the_data_s_own_columns_give_the_same_data():
    data = start_stop(STEPPED)
    columns = data.columns()
    load = columns.pop("load")
    assert Observations.of(**columns, covariates={"load": load}).hash == data.hash


def test_a_covariate_called_unit_keeps_its_title_unless_that_is_taken():
    plain = Observations.of([1, 2], [np.inf, 2], covariates={"unit": [3, 4]}, entry=[0, 1])
    linked = Observations.of([1, 2], [np.inf, 2], covariates={"unit": [3, 4]}, entry=[0, 1], unit=[1, 1])
    assert plain.columns()["unit"].tolist() == linked.columns()["covariate unit"].tolist() == [3, 4]


def test_units_outlast_pooling_and_the_dropping_of_covariates():
    data = start_stop(STEPPED)
    assert data.keeping([], causes=False).per_unit.census == data.per_unit.census
    plain = start_stop([(1, 0, 50, 0, 1), (2, 0, 60, 0, 1)])
    pooled = Observations.joined([data, plain, data]).per_unit
    assert (pooled.units, pooled.census["right"]) == (18, 4)


def test_large_start_stop_data_can_be_binned():
    lives = 10 + np.random.default_rng(1).weibull(2, 6000)
    rows = [row for unit, life in enumerate(lives) for row in ((unit, 0, 10, 0, 1), (unit, 10, life, 1, 2))]
    binned = bins.binned(start_stop(rows), 0.0)
    assert binned.census == {"exact": 6000, "right": 6000, "left": 0, "interval": 0}


@pytest.mark.parametrize(
    ("rows", "further", "fault"),
    [
        ([(0, 10, 0), (5, 20, 1)], {}, "has rows that overlap in age"),
        ([(0, 10, 0), (0, 10, 0)], {}, "has rows that overlap in age"),
        ([(-np.inf, 10, 0), (-np.inf, 20, 1)], {}, "has several rows with no entry age"),
        ([(0, 10, 1), (10, 20, 0)], {}, "has a row after its failure"),
        ([(0, 10, 0), (10, 20, 1)], {"count": [1, 3, 1]}, "has rows with different counts"),
        ([(0, 10, 0), (10, 20, 1)], {"truncated_at": [30] * 3}, "has several rows and is right-truncated"),
    ],
)
def test_rows_that_cannot_be_one_unit_s_are_refused_by_its_name(rows, further, fault):
    with pytest.raises(InputError, match=f"Unit B7 {fault}"):
        start_stop([("A1", 0, 4, 1, 1), *(("B7", *row, 1) for row in rows)], **further)
